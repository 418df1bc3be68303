"""Explanations of a DAG or a clique tree. The caller has its prior blocks and its values, so no shard is needed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...actors.messages import VersionName
from ...beliefs.blocks import Block
from ...beliefs.tree.elimination import Elimination, Entries
from ...beliefs.tree.relations import Relations
from ...models.graphs.block_tree import BlockTree, NoiseTerms
from ...values.arrays import Floats, Ints
from ...values.errors import DataError
from ..planning.engine import Engine
from ..rounds.evidence import Evidence
from .walks import warn_if_vague

# A noise with less than this share of its sd resolved has only rounding resolved.
_UNRESOLVED = 1e-10


class TreeWalks:
    def __init__(self, tree: BlockTree, engine: Engine) -> None:
        self._tree, self._engine = tree, engine
        self._latest: tuple[object, Elimination, Entries] | None = None

    def total(self, weights: Entries) -> Block:
        means = self._engine.ask(lambda: self._engine.planner.moments(weights.blocks, weights.rows))[0]
        on_free = self._eliminated("current")[0].coordinates(weights)[1]
        return Block(means[None] @ weights.values, np.concatenate(list(on_free.values())).T)

    def covariances(self, version: VersionName, weights: Entries, blocks: Ints, rows: Ints) -> Floats:
        elimination = self._eliminated(version)[0]
        on_free = elimination.coordinates(weights)[1]
        return elimination.spread(blocks, rows, lambda number, _: on_free[number], weights.values.shape[1])

    def influence(self, version: VersionName, weights: Entries, values: Evidence) -> tuple[Floats, Floats]:
        elimination, counted = self._eliminated(version)
        by_variable = np.zeros(len(self._tree.variables.names))
        by_variable[self._tree.members(*counted[:2])] = elimination.weights(elimination.coordinates(weights)[0])[:, 0]
        return by_variable[self._tree.members(*values.singles()[:2])], np.zeros_like(values.series)

    def draws(self, blocks: Ints, rows: Ints, count: int, entropy: list[int]) -> Floats:
        means, sds = self._engine.ask(lambda: self._engine.planner.moments(blocks, rows))
        rng = np.random.default_rng(entropy)
        moves = self._eliminated("current")[0].spread(
            blocks, rows, lambda _, size: rng.standard_normal((size, count)), count
        )
        return np.asarray(means + np.where(sds > 0, moves.T, 0.0))

    def floors(self, rows: Ints) -> Floats:
        """What is fixed has no variance at all."""
        return np.zeros(len(rows))

    def terms(self) -> "_Own | _Values":
        elimination, counted = self._eliminated("current")
        if self._tree.noises is None:
            return _Values(self._tree, elimination, counted)
        return _Own(
            self._tree, elimination, self._tree.noises(), self._tree.members(*self._engine.absorbed().singles()[:2])
        )

    def _eliminated(self, version: VersionName) -> tuple[Elimination, Entries]:
        """With the values that count in it. It is kept until they change."""
        pending = self._engine.pending if version == "open" else None
        key = (
            len(self._engine.log),
            None if pending is None else [each.tobytes() for each in pending.entry.evidence.singles()],
        )
        if self._latest is None or self._latest[0] != key:
            known = Relations(self._tree.rules)
            parts = []
            self._latest = None
            for evidence in [self._engine.absorbed(), *([pending.entry.evidence] if pending else [])]:
                blocks, rows, values = evidence.singles()
                counts = known.observe("current", self._tree.members(blocks, rows), values)[0]
                parts.append((blocks[counts], rows[counts], values[counts, None]))
                known.settle()
            counted = Entries._make(map(np.concatenate, zip(*parts, strict=True)))
            try:
                with np.errstate(divide="raise", invalid="raise", over="raise"):
                    self._latest = key, Elimination(self._tree.prior, self._tree.root, counted), counted
            except (FloatingPointError, np.linalg.LinAlgError):
                raise DataError(
                    "Rounding has left nothing of the variance of some values, so they cannot be told apart. Look for "
                    "a prior variance far above the noise."
                ) from None
            warn_if_vague(1 / self._latest[1].least_share, "Give a smaller one.")
        return self._latest[1:]


class _TreeTerms:
    """Terms that each belong to a variable, at one of these `rows` of these `blocks`."""

    z: Floats

    def __init__(self, tree: BlockTree, elimination: Elimination, blocks: Ints, rows: Ints) -> None:
        self._tree, self._elimination, self._blocks, self._rows = tree, elimination, blocks, rows

    @property
    def looks(self) -> int:
        return int(np.count_nonzero(self.z == self.z))

    def names(self, chosen: Ints) -> Sequence[str]:
        return self._tree.names_at(self._blocks[chosen], self._rows[chosen])

    def times(self, chosen: Ints) -> Any:
        return np.full(len(chosen), np.nan)


class _Own(_TreeTerms):
    """Each node's own noise. It is an outlier if the node has a value."""

    def __init__(self, tree: BlockTree, elimination: Elimination, noises: NoiseTerms, observed: Ints) -> None:
        super().__init__(tree, elimination, *tree.homes)
        self._noises = noises
        self._observed = observed
        count = len(noises.variances)
        order = np.argsort(noises.blocks, kind="stable")
        ends = noises.blocks[order].searchsorted(np.arange(len(tree.held.starts)))
        means = np.zeros(count)
        sds = np.zeros(count)
        for number, responses in elimination.responses():
            if len(own := order[ends[number] : ends[number + 1]]):
                variables, places = np.unique(noises.variables[own], return_inverse=True)
                weights = np.zeros((len(variables), len(responses)))
                weights[places, noises.rows[own]] = noises.weights[own]
                found = weights @ responses
                means[variables] = found[:, 0]
                sds[variables] = np.linalg.norm(found[:, 1:], axis=1)
        self._sds = np.where((noises.variances > 0) & (sds > _UNRESOLVED * np.sqrt(noises.variances)), sds, np.nan)
        self.z = means / self._sds

    def effects(self, chosen: Ints) -> Floats:
        return np.asarray(self.z[chosen] / self._sds[chosen] * self._noises.variances[chosen])

    def correlations(self, chosen: Ints) -> Callable[[int], Floats]:
        noises = self._noises
        columns = np.full(len(self.z), -1)
        columns[chosen] = np.arange(len(chosen))
        own = np.flatnonzero(columns[noises.variables] >= 0)
        values = np.zeros((len(own), len(chosen)))
        weights = noises.weights / self._sds[noises.variables]
        values[np.arange(len(own)), columns[noises.variables[own]]] = weights[own]
        return _products(self._elimination.coordinates(Entries(noises.blocks[own], noises.rows[own], values))[0])

    def are_outliers(self, chosen: Ints) -> Any:
        return np.isin(chosen, self._observed)


class _Values(_TreeTerms):
    """Each value, against all the others."""

    def __init__(self, tree: BlockTree, elimination: Elimination, counted: Entries) -> None:
        super().__init__(tree, elimination, counted.blocks, counted.rows)
        self._precisions = elimination.precisions()
        self.z = elimination.weights(elimination.errors)[:, 0] / self._precisions

    def effects(self, chosen: Ints) -> Floats:
        return np.asarray(self.z[chosen] / self._precisions[chosen])

    def correlations(self, chosen: Ints) -> Callable[[int], Floats]:
        values = np.zeros((len(self.z), len(chosen)))
        values[chosen, np.arange(len(chosen))] = 1 / self._precisions[chosen]
        return _products(self._elimination.standardised(values))

    def are_outliers(self, chosen: Ints) -> Any:
        return np.ones(len(chosen), bool)


def _products(on_errors: dict[int, Floats]) -> Callable[[int], Floats]:
    stacked = np.concatenate(list(on_errors.values()))
    return lambda k: stacked[:, k] @ stacked
