"""Questions about named variables, answered from the blocks that the shards hold."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...actors.messages import VersionName
from ...beliefs import diagnostics
from ...beliefs.blocks import Block
from ...models.compiled import Compiled, Located
from ...values.arrays import Floats, Ints
from ...values.errors import DataError, listing, warn
from ...values.limits import MAX_JOINT_VARIABLES
from ...values.results import Adjustment, Beliefs, Info, belief_frame
from ..planning.engine import Engine
from ..rounds.evidence import Evidence, names_in, unvalued

if TYPE_CHECKING:
    import pandas as pd

_BASES: tuple[VersionName, ...] = "prior", "current"
_VERSIONS: tuple[VersionName, ...] = *_BASES, "open"
# Past this, rounding may reach the third digit of a figure.
_MOST_GROWTH = 1e13


class Questions:
    def __init__(self, model: Compiled, engine: Engine) -> None:
        self._model, self._engine = model, engine

    def beliefs(self, what: Any) -> Beliefs:
        located = self._located(names_in(what))
        mean, variance = self._engine.ask(lambda: self._engine.planner.variance(located.blocks, located.rows))
        _require_finite(sum(mean.tolist()), "current", located)
        return Beliefs(tuple(located.variables), mean, variance)

    def covariance(self, what: Any, other: Any) -> Floats:
        names = names_in(what)
        others = names_in(other)
        count = len(self._located(names).rows)
        located = self._located(names + others)
        return self.beliefs(located.variables).variance[:count, count:].copy()

    def adjustment(self, what: Any, relative_to: str) -> Adjustment:
        if relative_to not in _BASES:
            raise DataError(f"relative_to must be 'prior' or 'current', not {relative_to!r}.")
        located = self._located(names_in(what))
        engine = self._engine
        engine.trace()
        prior, before, after = engine.ask(lambda: [self._joint(version, located) for version in _VERSIONS])
        assert engine.pending is not None
        change = diagnostics.Change(before, after, engine.pending.traced, engine.pending.entry.kind == "plan")
        at_first, now = engine.ask(lambda: [engine.planner.freedom(each, *located[1:]) for each in _BASES])
        overall = diagnostics.Baseline.of(prior, at_first)
        freedom, baseline = at_first, overall
        if relative_to == "current" or overall is None:
            freedom = now
            baseline = diagnostics.Baseline.of(before, now)
        if baseline is not None and baseline.growth > _MOST_GROWTH:
            warn(
                f"The diagnostics of {listing(located.variables, 3)} have few digits: a combination of them has "
                f"{1 / baseline.growth:.0e} of their sds. In a DLM, use a diffuse start in place of a very vague one."
            )
        return diagnostics.adjustment(
            tuple(located.variables), change.only(now.varies), freedom.rank, baseline, overall
        )

    def summary(self, what: Any) -> "pd.DataFrame":
        variables, blocks, rows = self._model.locate_all(names_in(what))
        return belief_frame(variables, *self._marginals(np.asarray(blocks, np.int64), np.asarray(rows, np.int64)))

    def expected(self, what: Any) -> Evidence:
        """Values for a planned round. What it resolves does not depend on them."""
        evidence = unvalued(self._model, what)
        return evidence._replace(values=self._marginals(evidence.blocks, evidence.rows)[0])

    def _marginals(self, blocks: Ints, rows: Ints) -> tuple[Floats, Floats]:
        """The current expectation and sd of each row."""
        return self._engine.ask(lambda: self._engine.planner.moments(blocks, rows)) if len(rows) else (np.empty(0),) * 2

    def info(self, name: str) -> Info:
        described, block = self._model.info(names_in([name])[0])
        return replace(described, shard=self._engine.planner.shard_of(block))

    def _located(self, names: list[str]) -> Located:
        located = self._model.locate_all(names[: MAX_JOINT_VARIABLES + 1])
        if not len(located.rows):
            raise DataError("Name at least one variable, node or clique.")
        if len(located.rows) > MAX_JOINT_VARIABLES:
            raise DataError(
                f"These {len(names):,} names are past the limit of {MAX_JOINT_VARIABLES:,} variables for a joint "
                "variance. Use summary for expectations and sds, or series for a DLM."
            )
        return located

    def _joint(self, version: VersionName, located: Located) -> Block:
        beliefs = self._engine.planner.joint(version, located.blocks, located.rows)
        _require_finite(np.vdot(beliefs.factor, beliefs.factor) + sum(beliefs.mean[:, 0].tolist()), version, located)
        return beliefs


def _require_finite(total: float, version: VersionName, located: Located) -> None:
    if not math.isfinite(total):
        raise DataError(f"The {version} beliefs about {listing(located.variables, 3)} overflow. Use larger units.")
