"""Explanations of a DLM, by walks through the shards that hold its steps."""

from functools import partial

import numpy as np

from ...actors.messages import VersionName
from ...beliefs.blocks import Block
from ...beliefs.chain.draws import NoiseSource
from ...beliefs.chain.readings import Reading, Selection
from ...beliefs.chain.sums import Listed, Picked, Picks
from ...beliefs.tree.elimination import Entries
from ...models.series.chain import Chain
from ...values.arrays import Floats, Ints
from ..planning.chain_planner import ChainPlanner
from ..planning.engine import Engine
from ..rounds.evidence import Evidence
from .noises import Noises
from .walks import undetermined, warn_if_vague

_NONE = np.empty(0, np.int64)
# Less than this share of a typical change is rounding in an sd.
_ROUNDING = 1e-12
# Draws are made so many at a time that their ports have about this many numbers.
_MOST_PORTS = 2**25


class ChainWalks:
    def __init__(self, chain: Chain, engine: Engine) -> None:
        assert isinstance(engine.planner, ChainPlanner)
        self._chain = chain
        self._engine = engine
        self._planner = engine.planner
        warn_if_vague(_vagueness(chain), "Make it inf, for a diffuse start.")

    def total(self, weights: Entries) -> Block:
        return self._weighed("current", weights, None, False)[0]

    def covariances(self, version: VersionName, weights: Entries, blocks: Ints, rows: Ints) -> Floats:
        order = np.argsort(blocks, kind="stable")
        found = np.empty((len(rows), weights.values.shape[1]))
        found[order] = self._picked(version, weights, Picks(blocks[order], rows[order]), False).singles
        return found

    def influence(self, version: VersionName, weights: Entries, values: Evidence) -> tuple[Floats, Floats]:
        steps, rows, _ = values.singles()
        picks = Picks(steps, rows, values.first, values.first + len(values.series), Selection(0, self._chain.rows.nu))
        singles, series = self._picked(version, weights, picks, True)
        return singles[:, 0], series[:, 0]

    def draws(self, blocks: Ints, rows: Ints, count: int, entropy: list[int]) -> Floats:
        if self._is_flat() and np.isinf(self._engine.ask(lambda: self._planner.moments(blocks, rows))[1]).any():
            raise undetermined("all of these variables")
        order = np.argsort(blocks, kind="stable")
        found = np.empty((count, len(rows)))
        found[:, order] = np.concatenate(
            [each.singles.T for each in self._drawn(Picks(blocks[order], rows[order]), count, entropy)]
        )
        return found

    def series_draws(self, reading: Reading, count: int, entropy: list[int]) -> Floats:
        """(count, steps, columns)."""
        if self._is_flat() and np.isinf(self._engine.ask(lambda: self._planner.series(reading))[1]).any():
            raise undetermined("this series at every step")
        parts = self._drawn(Picks(_NONE, _NONE, *reading[:3]), count, entropy)
        return np.concatenate([each.series.transpose(1, 0, 2) for each in parts])

    def floors(self, rows: Ints) -> Floats:
        return _ROUNDING * self._chain.units[rows]

    def terms(self) -> Noises:
        return Noises(self._chain, self._engine, self._planner)

    def _is_flat(self) -> bool:
        return bool(self._engine.ask(lambda: self._planner.start("current").flat.any()))

    def _weighed(
        self, version: VersionName, weights: Entries, picks: Picks | None, weighs: bool
    ) -> tuple[Block, Picked]:
        listed = Listed._make(each[np.argsort(weights.blocks, kind="stable")] for each in weights)
        return self._engine.ask(lambda: self._planner.weighed(version, listed, picks, weighs))

    def _picked(self, version: VersionName, weights: Entries, picks: Picks, weighs: bool) -> Picked:
        total, picked = self._weighed(version, weights, picks, weighs)
        if total.given:
            raise undetermined("the target")
        return picked

    def _drawn(self, picks: Picks, count: int, entropy: list[int]) -> list[Picked]:
        steps = max(picks.ends) - min(picks.ends) + 1
        size = max(1, _MOST_PORTS // (steps * len(self._chain.spec.states)))
        source = [NoiseSource([*entropy, first], min(size, count - first)) for first in range(0, count, size)]
        return [self._engine.ask(partial(self._planner.drawn, each, picks)) for each in source]


def _vagueness(chain: Chain) -> float:
    """The second largest stated prior sd, in typical changes. It takes two to cancel. Defaults have their own check."""
    sds = np.sqrt(chain.spec.C0.diagonal()) / chain.units[chain.rows.theta : chain.rows.following]
    stated = np.delete(sds, chain.spec.vague)
    return float(np.sort(np.append([0.0, 0.0], stated[np.isfinite(stated)]))[-2])
