"""Chooses what to observe next: take the candidate that resolves most of the target, adjust, and repeat."""

from collections.abc import Sequence

import numpy as np

from ...actors.messages import VersionName
from ...beliefs.blocks import Block
from ...beliefs.tree.elimination import Entries
from ...models.compiled import Compiled
from ...values.arrays import Floats, Ints
from ...values.errors import DataError
from ..planning.engine import Engine
from ..rounds.evidence import unvalued
from ..rounds.log import Entry
from .walks import Walks

# On the scale of correlations, a combination with a smaller sd is fixed.
_FIXED = 1e-11
# Resolutions that differ by a smaller share are the same, and the earlier candidate goes first.
_ALIKE = 1e-9


def whitening(beliefs: Block, floors: Floats) -> Floats:
    """Weights (combinations, rows) that give uncorrelated unit variables, for all that is determined and not fixed."""
    sds = np.linalg.norm(beliefs.factor[:, beliefs.given :], axis=1)
    basis = np.diag(1 / np.where(sds > floors, sds, np.inf))
    if beliefs.given:
        left, sizes, _ = np.linalg.svd(basis @ beliefs.factor[:, : beliefs.given])
        basis = left[:, np.count_nonzero(sizes > _FIXED * sizes.max()) :].T @ basis
    left, sizes, _ = np.linalg.svd(basis @ beliefs.factor[:, beliefs.given :], full_matrices=False)
    return np.asarray((left[:, sizes > _FIXED] / sizes[sizes > _FIXED]).T @ basis)


class Design:
    """The `target` is some uncorrelated sums with unit variance. It uses the engine's open round, and leaves none."""

    def __init__(
        self, model: Compiled, engine: Engine, walks: Walks, target: Entries, candidates: Sequence[str]
    ) -> None:
        self._model, self._engine, self._walks, self._target, self._candidates = (
            model,
            engine,
            walks,
            target,
            candidates,
        )
        blocks, rows = zip(*map(self._together, candidates), strict=True)
        self._starts = np.cumsum([0, *map(len, rows)])
        self._blocks = np.repeat(blocks, np.diff(self._starts))
        self._rows = np.concatenate(rows)

    def best(self, count: int) -> tuple[list[str], list[float]]:
        """So many candidates in turn, and the share of the target that each adds to what is resolved."""
        chosen = list[int]()
        shares = list[float]()
        try:
            for _ in range(count):
                if chosen:
                    self._plan([self._candidates[k] for k in chosen])
                gains = self.gains("open" if chosen else "current")
                gains[chosen] = -1.0
                chosen.append(int((gains >= gains.max() * (1 - _ALIKE)).argmax()))
                shares.append(gains.item(chosen[-1]))
        finally:
            self._engine.discard()
        return [self._candidates[k] for k in chosen], shares

    def _together(self, name: str) -> tuple[int, Ints]:
        """A block that has all of a candidate's variables, and their rows."""
        _, blocks, rows = self._model.locate(name)
        if len(rows) > 1:
            if self._model.info(name)[0].kind != "node":
                raise DataError(f"A candidate must be a variable or a node, and {name!r} is a clique.")
            (node,) = self._model.watched([name])
            blocks = [node.block]
            rows = node.rows
        return int(blocks[0]), np.asarray(rows, np.int64)

    def _plan(self, names: list[str]) -> None:
        engine = self._engine
        evidence = unvalued(self._model, names)
        engine.discard()
        expected = engine.ask(lambda: engine.planner.moments(evidence.blocks, evidence.rows))[0]
        engine.pending = engine.open(Entry("plan", evidence._replace(values=expected)), trace=False)

    def gains(self, version: VersionName) -> Floats:
        """The share of the target that each candidate would resolve by itself."""
        covariances = self._walks.covariances(version, self._target, self._blocks, self._rows)
        blocks = self._engine.ask(lambda: self._engine.planner.marginals(version, np.unique(self._blocks)))
        floors = self._walks.floors(self._rows)
        gains = np.zeros(len(self._candidates))
        for k, own in enumerate(map(slice, self._starts[:-1].tolist(), self._starts[1:].tolist())):
            beliefs = blocks[self._blocks.item(own.start)].rows(self._rows[own])
            if len(beliefs.mean) > 1:
                gains[k] = np.square(whitening(beliefs, floors[own]) @ covariances[own]).sum()
            elif not beliefs.given and (variance := np.vdot(beliefs.factor, beliefs.factor)) > floors[own.start] ** 2:
                gains[k] = np.vdot(covariances[own], covariances[own]) / variance
        return np.asarray(gains / self._target.values.shape[1])
