"""The questions that explain a coordinator's beliefs, with their answers as tables."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...actors.messages import VersionName
from ...beliefs.blocks import Block
from ...beliefs.chain.readings import Reading, Selection
from ...beliefs.diagnostics import variance_of
from ...beliefs.factors import symmetric_root
from ...beliefs.tree.elimination import Entries
from ...models.graphs.block_tree import BlockTree
from ...models.series.chain import Chain
from ...values.arrays import Floats, Ints
from ...values.errors import DataError
from ...values.inputs import whole_number
from ...values.limits import MAX_JOINT_VARIABLES, require_gatherable, require_memory
from ...values.results import Beliefs
from ...values.tails import two_sided
from ..planning.chain_planner import ChainPlanner
from ..planning.engine import Engine
from ..questions.series import reading_of
from ..rounds.evidence import Evidence, names_in
from .design import Design, whitening
from .events import MOST_EVENTS, leading
from .of_chain import ChainWalks
from .of_tree import TreeWalks
from .targets import target_of, weights_of
from .walks import Terms, Walks, undetermined

if TYPE_CHECKING:
    import pandas as pd

# The joint factor of this many variables is quicker than a walk, since it passes over the blocks between them.
_FEW = 300
_MOST_DRAWS = 10**9
_FEWER_STEPS = "Ask for fewer steps with first and last."


class Explanations:
    def __init__(self, model: BlockTree | Chain, engine: Engine) -> None:
        self._model, self._engine = model, engine

    @cached_property
    def walks(self) -> Walks:
        model = self._model
        return ChainWalks(model, self._engine) if isinstance(model, Chain) else TreeWalks(model, self._engine)

    def close(self) -> None:
        vars(self).pop("walks", None)

    def surprises(self, count: Any, terms: Terms | None = None) -> "pd.DataFrame":
        count = whole_number(count, "count", 1, 10**18, DataError)
        with np.errstate(all="ignore"):
            terms = terms or self.walks.terms()
            if (count := min(count, terms.looks)) > MOST_EVENTS:
                raise DataError(f"count must be at most {MOST_EVENTS:,} for so large a model.")
            chosen, z = leading(terms, count)
            columns = {"kind": np.where(terms.are_outliers(chosen), "outlier", "break"), "time": terms.times(chosen)}
            effects = terms.effects(chosen) * z / terms.z[chosen]
        return _table(terms.names(chosen), {**columns, "effect": effects, "z": z, "tail_probability": two_sided(z)})

    def influence(self, target: Any, since: int = 0) -> "pd.DataFrame":
        """That of the values from this step on."""
        weights = target_of(self._model, target)
        absorbed = self._engine.absorbed()
        model = self._model
        first = max(model.first_kept, since) if isinstance(model, Chain) else 0
        # The block before the first kept step has that step's omega.
        absorbed = absorbed.between(first - 1) if first else absorbed
        absorbed = self._engine.read(absorbed, "influence", "Observe a part as an array, or let keep bound the steps.")
        blocks, rows, values, found = self._weighed("current", weights, absorbed)
        if first and isinstance(model, Chain):
            is_kept = (blocks >= first) | ((rows >= model.rows.omega) & (rows < model.rows.theta))
            blocks = blocks[is_kept]
            rows = rows[is_kept]
            values = values[is_kept]
            found = found[is_kept]
        return _table(self._model.names_at(blocks, rows), {"value": values, "weight": found})

    def news(self, target: Any) -> "pd.DataFrame":
        assert self._engine.pending is not None
        weights = target_of(self._model, target)
        kind, evidence = self._engine.pending.entry
        evidence = self._engine.read(evidence, "news", "Absorb the scan, and ask about a later, smaller round.")
        blocks, rows, values, found = self._weighed("open", weights, evidence)
        expected, sds = self._engine.ask(lambda: self._forecasts(blocks, rows))
        values = values + np.nan if kind == "plan" else values
        found = np.where(sds > 0, found, 0.0)
        expected = np.where(sds < np.inf, expected, np.nan)
        columns = {"value": values, "expected": expected, "weight": found, "impact": found * (values - expected)}
        return _table(self._model.names_at(blocks, rows), columns)

    def combination(self, weights: Any) -> Beliefs:
        total = self._total(weights_of(self._model, weights))
        if not np.isfinite(total.mean[0, 0] + np.vdot(total.factor, total.factor)):
            raise DataError("Beliefs about this sum overflow. Use smaller weights, or larger units.")
        return Beliefs(("combination",), total.mean[:, 0].copy(), variance_of(total))

    def design(self, target: Any, candidates: Any, count: Any) -> "pd.DataFrame":
        if not (names := list(dict.fromkeys(names_in(candidates)))):
            raise DataError("Name at least one candidate.")
        count = whole_number(count, "count, among these candidates,", 1, len(names), DataError)
        chosen, shares = Design(self._model, self._engine, self.walks, self._whitened(target), names).best(count)
        return _table(chosen, {"resolution": shares, "total_resolution": np.cumsum(shares)}, "candidate")

    def resolutions(self, target: Any, candidates: list[str]) -> Floats:
        """The first step of a design, for every candidate."""
        return Design(self._model, self._engine, self.walks, self._whitened(target), candidates).gains("current")

    def draws(self, what: Any, count: Any, seed: Any, first: Any, last: Any) -> Floats:
        count = whole_number(count, "count", 1, _MOST_DRAWS, DataError)
        entropy = _entropy(seed)
        if (
            isinstance(self.walks, ChainWalks)
            and isinstance(self._model, Chain)
            and isinstance(what, str)
            and "[" not in what
        ):
            reading, columns, _ = reading_of(self._model, self._engine, what, first, last)
            numbers = count * (reading.stop - reading.start) * len(columns)
            if self._engine.has_scans:
                require_gatherable(numbers, f"{count:,} draws of {what!r}", _FEWER_STEPS)
            require_memory(16 * numbers, f"{count:,} draws of {what!r}")
            return _finite(self.walks.series_draws(reading, count, entropy))
        if first is not None or last is not None:
            raise DataError(f"first and last are for a DLM's series, such as 'theta', and not for {what!r:.60}.")
        blocks, rows = self._located(what)
        require_memory(24 * count * len(rows), f"{count:,} draws of {len(rows):,} variables")
        if len(rows) > _FEW:
            return _finite(self.walks.draws(blocks, rows, count, entropy))
        if (joint := self._joint(blocks, rows)).given:
            raise undetermined("all of these variables")
        factor = _finite(joint.factor) * (np.linalg.norm(joint.factor, axis=1) > self.walks.floors(rows))[:, None]
        return np.asarray(
            joint.mean[:, 0]
            + np.random.default_rng(entropy).standard_normal((count, len(rows))) @ symmetric_root(factor).T
        )

    def _located(self, what: Any) -> tuple[Ints, Ints]:
        _, blocks, rows = self._model.locate_all(names_in(what))
        if not len(rows):
            raise DataError("Name at least one variable, node or clique.")
        return np.asarray(blocks, np.int64), np.asarray(rows, np.int64)

    def _joint(self, blocks: Ints, rows: Ints) -> Block:
        return self._engine.ask(lambda: self._engine.planner.joint("current", blocks.tolist(), rows.tolist()))

    def _total(self, weights: Entries) -> Block:
        """What cancels in a sum of undetermined variables is only seen by the walk."""
        walks = self.walks  # Making them warns of a vague prior.
        if len(weights.rows) > _FEW or (joint := self._joint(weights.blocks, weights.rows)).given:
            return walks.total(weights)
        with np.errstate(all="ignore"):
            return Block(weights.values.T @ joint.mean[:, :1], weights.values.T @ joint.factor)

    def _whitened(self, target: Any) -> Entries:
        """Uncorrelated sums with unit variance, which between them are the target."""
        if hasattr(target, "items"):
            blocks, rows, values = weights = weights_of(self._model, target)
            beliefs = self._total(weights)
            floors = self.walks.floors(rows) @ np.abs(values)
        else:
            blocks, rows = self._located(target)
            if len(rows) > MAX_JOINT_VARIABLES:
                raise DataError(f"The target is past the limit of {MAX_JOINT_VARIABLES:,} variables.")
            values = np.eye(len(rows))
            beliefs = self._joint(blocks, rows)
            floors = self.walks.floors(rows)
        if beliefs.given:
            raise undetermined("the target")
        if not len(sums := whitening(beliefs._replace(factor=_finite(beliefs.factor)), floors)):
            raise DataError("The target is already known exactly, so there is nothing left to resolve.")
        return Entries(blocks, rows, values @ sums.T)

    def _weighed(self, version: VersionName, weights: Entries, evidence: Evidence) -> tuple[Ints, Ints, Floats, Floats]:
        """The block, row, value and weight of each of these values, in order and once each."""
        singles, series = self.walks.influence(version, weights, evidence)
        is_there = evidence.series == evidence.series
        steps, rows = is_there.nonzero()
        found = steps + evidence.first, rows, evidence.series[is_there], series[is_there] if len(steps) else singles[:0]
        if not len(singles):
            return found
        both: list[Any] = list(zip(found, (*evidence.singles(), singles), strict=True))
        blocks, rows, values, own = map(np.concatenate, both)
        kept = np.unique(blocks << 16 | rows, return_index=True)[1]
        return blocks[kept], rows[kept], values[kept], own[kept]

    def _forecasts(self, blocks: Ints, rows: Ints) -> tuple[Floats, Floats]:
        """Current expectations and sds. Many close values of a DLM's x are read as a series."""
        planner = self._engine.planner
        model = self._model
        is_dense = len(rows) > _FEW and np.ptp(blocks) < 50 * len(rows)
        if is_dense and isinstance(planner, ChainPlanner) and isinstance(model, Chain) and rows.max() < model.rows.nu:
            first = blocks.item(0)
            means, sds = planner.series(Reading(first, blocks.item(-1) + 1, Selection(0, model.rows.nu), "all", "sds"))
            return means[blocks - first, rows], sds[blocks - first, rows]
        return planner.moments(blocks, rows) if len(rows) else (np.empty(0), np.empty(0))


def _table(names: Any, columns: dict[str, Any], by: str = "variable") -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns, pd.Index(names, dtype=str, name=by), copy=False)


def _entropy(seed: Any) -> list[int]:
    if not isinstance(seed, np.random.Generator | None):
        seed = whole_number(seed, "seed", 0, 2**128, DataError)
    return list(np.random.default_rng(seed).integers(2**32, size=4).tolist())


def _finite(numbers: Floats) -> Floats:
    if not np.isfinite(numbers).all():
        raise DataError("These beliefs overflow. The model explodes, so ask for fewer steps.")
    return numbers
