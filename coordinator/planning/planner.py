"""What the coordinator asks of the part of it that knows which shard holds which blocks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ...actors.messages import VersionName
from ...beliefs.blocks import Block, responses_to
from ...beliefs.diagnostics import sds_of, variance_of
from ...beliefs.joint import Carried, Piece, assemble
from ...beliefs.known import Conflict, Freedom
from ...models.compiled import Compiled, Places
from ...values.arrays import Floats, Ints
from ...values.errors import ContradictionError
from ..rounds.evidence import Evidence, grouped
from .dispatch import Dispatcher


class Outcome(NamedTuple):
    """A round's `score` is its discrepancy, the log of the product of its values' sds, and its rank.

    `lost` counts values that are not redundant, but whose variance rounding has left no trace of.
    """

    score: Floats
    lost: int


class Planner(ABC):
    """Tells each shard its own evidence and whom to expect messages from. It relays none of them."""

    # That of the values which the loaded blocks already hold.
    initial_score: Floats = np.zeros(3)

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    @property
    @abstractmethod
    def blocks(self) -> int:
        """How many blocks there are now."""

    @abstractmethod
    def load(self, extent: int) -> None:
        """Divide the model among the shards, and give them their prior blocks. Data reach block `extent`."""

    @abstractmethod
    def adjust(self, base: VersionName, evidence: Evidence, strict: bool, responses: Floats | None = None) -> Outcome:
        """Build the open blocks from the "prior" or "current" ones. Redundant values are left out.

        If `strict`, one that contradicts what is known is a ContradictionError. `responses` are further columns
        for the values of `evidence.singles()`.
        """

    def trace(self, evidence: Evidence, strict: bool) -> Outcome:
        """Adjust the current blocks, with further columns of means: their shift, then a factor of what is resolved."""
        evidence = evidence.as_singles()
        blocks, rows, values = evidence.singles()
        forecast = self.joint("current", blocks.tolist(), rows.tolist())
        return self.adjust("current", evidence, strict, responses_to(values, forecast))

    @abstractmethod
    def absorb(self) -> None:
        """Make the open blocks current."""

    def discard(self) -> None:
        self._dispatcher.discard()

    @abstractmethod
    def close(self) -> None:
        """Free what `load` and the rounds have built."""

    @abstractmethod
    def marginals(self, version: VersionName, blocks: Places) -> Mapping[int, Block]:
        """Beliefs about the variables of each of these distinct blocks."""

    @abstractmethod
    def joint(self, version: VersionName, blocks: Places, rows: Places) -> Block:
        """Joint beliefs about these rows, each of its own block."""

    def variance(self, blocks: Places, rows: Places) -> tuple[Floats, Floats]:
        """The current expectations and joint variance of these rows."""
        beliefs = self.joint("current", blocks, rows)
        if not math.isfinite(np.vdot(beliefs.factor, beliefs.factor)):
            return np.full(len(rows), np.nan), beliefs.factor
        return beliefs.mean[:, 0], variance_of(beliefs)

    def moments(self, blocks: Ints, rows: Ints) -> tuple[Floats, Floats]:
        """The current expectation and sd of each of these rows."""
        wanted = grouped(blocks.tolist(), rows.tolist())
        means = np.empty(len(rows))
        sds = np.empty(len(rows))
        found = self.marginals("current", list(wanted))
        for block, (own, places) in wanted.items():
            means[places] = found[block].mean[own, 0]
            sds[places] = sds_of(found[block])[own]
        return means, sds

    @abstractmethod
    def freedom(self, version: VersionName, blocks: Places, rows: Places) -> Freedom:
        """How these rows can vary under "prior" or "current" beliefs. The shards are not asked."""

    @abstractmethod
    def shard_of(self, block: int) -> int: ...

    @abstractmethod
    def cliques_held(self) -> list[int]:
        """The number of cliques in each shard."""

    def reach(self, evidence: Evidence) -> range:
        """The blocks whose `freedom` may have changed with these values, which have just been observed and absorbed."""
        return range(self.blocks)

    def is_outgrown(self, evidence: Evidence) -> bool:
        """Whether dividing the model again would share out this round's work much better."""
        return False


def contradiction(model: Compiled, conflict: Conflict) -> ContradictionError:
    return ContradictionError(
        f"The value {conflict.value:.12g} for {model.variable(conflict.block, conflict.row)!r} contradicts what is "
        f"already known: it can only be {conflict.known + 0.0:.12g}. To correct an absorbed value, use revise."
    )


def total_score(results: Iterable[Floats]) -> Floats:
    return reduce(add, results)


def gathered_marginals(results: Iterable[Mapping[int, Block]]) -> dict[int, Block]:
    return {number: beliefs for found in results for number, beliefs in found.items()}


def gathered_joint(results: Iterable[tuple[Carried | None, Sequence[Piece]]]) -> Block:
    pieces: list[Piece] = []
    for rows, own in results:
        pieces += own
        if rows is not None:  # Only the shard with the focus returns them.
            carried = rows
    return assemble(carried, pieces)
