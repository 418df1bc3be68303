"""Explanations of a DLM, by walks through the shards that hold its steps."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...actors.messages import VersionName
from ...beliefs.blocks import Block
from ...beliefs.chain.draws import NoiseSource
from ...beliefs.chain.readings import Reading, Selection
from ...beliefs.chain.sums import Listed, Picked, Picks
from ...beliefs.chain.system import SystemMatrices
from ...beliefs.tree.elimination import Entries
from ...models.series.chain import Chain
from ...models.series.spec import stacks_of
from ...values.arrays import Floats, Ints
from ...values.errors import DataError, listing, warn
from ..planning.chain_planner import ChainPlanner
from ..planning.engine import Engine
from ..rounds.evidence import Evidence
from .faint import FaintNoises
from .walks import undetermined, warn_if_vague

_NONE = np.empty(0, np.int64)
# Less than this share of a typical change is rounding in an sd, and less than this share of a variance is unresolved.
_ROUNDING, _UNRESOLVED = 1e-12, 1e-9
# A noise is faint if less than this share of its variance is resolved at most steps, in a sample of so many.
_FAINT, _SAMPLED_STEPS = 1e-6, 500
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

    def terms(self) -> "Noises":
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


class Noises:
    """nu and omega. The `table` of z has a row for each block from `first`: its own step's nu, and the next's omega."""

    def __init__(self, chain: Chain, engine: Engine, planner: ChainPlanner) -> None:
        self._chain, self._engine, self._planner = chain, engine, planner
        rows = chain.rows
        self.first = first = max(chain.first_kept - 1, 0)
        stop = max(engine.last_observed(), first) + 1
        self._system = SystemMatrices(chain.stacks(first, stop), first)
        reading = Reading(first, stop, Selection(rows.nu, rows.theta), "all", "sds")
        means, sds = engine.ask(lambda: planner.series(reading))
        V, W = (np.square(root).sum(axis=1) for root in self._system.roots(first, stop))
        length = max(len(V), len(W))
        priors = np.hstack([np.broadcast_to(each, (length, each.shape[1])) for each in (V, W)])
        priors = np.broadcast_to(priors, means.shape)
        resolved = np.subtract(priors, np.square(sds, out=sds), out=sds)
        # The noise of a value that is missing is only inferred from that of others.
        absorbed = engine.absorbed()
        is_unseen = ~_are_seen(absorbed, first, stop, rows.nu)
        is_unseen[0] = True
        means[:, : rows.nu][is_unseen] = 0.0
        is_faint = _are_faint(means, resolved, priors)
        resolved[resolved <= _UNRESOLVED * priors] = np.nan
        resolved[:, : rows.nu][is_unseen] = np.nan
        self._priors = priors
        self._sds = np.sqrt(resolved, out=resolved)
        self.table = np.divide(means, self._sds, out=means)
        self._faint: FaintNoises | None = None
        if is_faint.any():
            try:
                self._faint = faint = self._faint_noises(absorbed, stop)
                self._faint_sds = faint.sds()
                self._faint_sds[:, : rows.nu][is_unseen] = np.nan
                self.table[:, is_faint] = (faint.scores / self._faint_sds)[:, is_faint]
                self._is_faint = is_faint
            except DataError as error:
                names = [f"nu.{name}" for name in chain.spec.series] + [f"omega.{name}" for name in chain.spec.states]
                faint_names = listing(np.array(names)[is_faint].tolist(), 3)
                warn(f"Events in {faint_names} may be missed, since those noises have nearly no variance. {error}")
        self.z = self.table.ravel()

    def effects(self, chosen: Ints) -> Floats:
        places = np.divmod(chosen, self.table.shape[1])
        errors = self._priors[places] / self._sds[places]
        if self._faint:
            errors = np.where(self._is_faint[places[1]], 1 / self._faint_sds[places], errors)
        return np.asarray(self.z[chosen] * errors)

    def correlations(self, chosen: Ints) -> Callable[[int], Floats]:
        if faint := self._faint:
            sds = self._faint_sds.ravel()[chosen]
            return lambda k: np.nan_to_num(faint.covariances(int(chosen[k]), chosen) / sds / sds[k])
        blocks, rows = self._places(chosen)
        n = self._chain.rows.nu
        resolved = -self._engine.ask(lambda: self._engine.planner.variance(blocks.tolist(), rows.tolist()))[1]
        for block in np.unique(blocks).tolist():
            for root, first in zip(self._system.roots(block, block + 1), (n, 2 * n), strict=True):
                own = np.flatnonzero((blocks == block) & (rows >= first) & (rows < first + root.shape[2]))
                factor = root[0][:, rows[own] - first]
                resolved[np.ix_(own, own)] += factor.T @ factor
        sds = self._sds.ravel()[chosen]
        return lambda k: resolved[k] / sds / sds[k]

    def are_outliers(self, chosen: Ints) -> Any:
        return self._places(chosen)[1] < self._chain.rows.omega

    def names(self, chosen: Ints) -> Sequence[str]:
        return self._chain.names_at(*self._places(chosen))

    def steps(self, chosen: Ints) -> Ints:
        return np.asarray(self._places(chosen)[0] + np.where(self.are_outliers(chosen), 0, 1))

    def times(self, chosen: Ints) -> Any:
        steps = self.steps(chosen)
        timeline = self._chain.spec.timeline
        with suppress(DataError):  # An uneven index may end before the data do.
            if timeline:
                return timeline.index[:0].append([timeline.labels(step, step) for step in steps.tolist()]).array
        return steps

    def _faint_noises(self, absorbed: Evidence, stop: int) -> FaintNoises:
        """For the steps after the first block, from beliefs there given the data up to it."""
        chain = self._chain
        first = self.first
        rows = self._chain.rows
        blocks, own_rows, values = absorbed.since(first).as_singles().singles()
        if (own_rows >= rows.nu).any():
            raise DataError("That cannot be made up for where other variables than x have values.")
        data = np.full((stop - first, rows.nu), np.nan)
        data[blocks - first, own_rows] = values
        stacks = {
            name: each[first : stop - 1] if len(each) > 1 else each for name, each in stacks_of(chain.spec).items()
        }
        if first:
            reading = Reading(first, first + 1, Selection(rows.theta, rows.following), "so far", "variances")
            means, stacks["C0"] = self._engine.ask(lambda: self._planner.series(reading))
            stacks["m0"] = means[..., None]
            if np.isinf(stacks["C0"]).any():
                raise DataError("That cannot be made up for while forgotten steps leave a state undetermined.")
        return FaintNoises(stacks, chain.units[rows.theta : rows.following], data[1:])

    def _places(self, chosen: Ints) -> tuple[Ints, Ints]:
        steps, columns = np.divmod(chosen, self.table.shape[1])
        return steps + self.first, columns + self._chain.rows.nu


def _vagueness(chain: Chain) -> float:
    """The second largest stated prior sd, in typical changes. It takes two to cancel. Defaults have their own check."""
    sds = np.sqrt(chain.spec.C0.diagonal()) / chain.units[chain.rows.theta : chain.rows.following]
    stated = np.delete(sds, chain.spec.vague)
    return float(np.sort(np.append([0.0, 0.0], stated[np.isfinite(stated)]))[-2])


def _are_faint(means: Floats, resolved: Floats, priors: Floats) -> Any:
    """A mask of the noises that the data move, but resolve nearly nothing of."""
    sample = slice(None, None, 1 + len(means) // _SAMPLED_STEPS)
    is_moved = means[sample] != 0
    is_faint = is_moved & (resolved[sample] < _FAINT * priors[sample])
    return 2 * is_faint.sum(axis=0) > is_moved.sum(axis=0)


def _are_seen(absorbed: Evidence, first: int, stop: int, series: int) -> Any:
    """Whether x or nu has a value, for each of these steps and each series."""
    seen = np.zeros((stop - first, series), bool)
    steps, rows, _ = absorbed.singles()
    table = absorbed.series[max(first - absorbed.first, 0) : max(stop - absorbed.first, 0)]
    seen[max(absorbed.first - first, 0) :][: len(table), : table.shape[1]] = table == table
    is_own = (rows < 2 * series) & (steps >= first)
    seen[steps[is_own] - first, rows[is_own] % series] = True
    return seen
