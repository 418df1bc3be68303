"""What the coordinator asks of the part of it that knows which shard holds which blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any

from ..beliefs.arrays import Floats
from ..beliefs.blocks import Block
from ..beliefs.joint import Carried, Piece, assemble
from .evidence import Evidence


class Planner(ABC):
    """Tells each shard its own evidence and whom to expect messages from. It relays none of them."""

    @property
    @abstractmethod
    def blocks(self) -> int:
        """How many blocks there are now."""

    @abstractmethod
    def load(self, extent: int) -> None:
        """Divide the model among the shards, and give them their prior blocks. Data reach block `extent`."""

    @abstractmethod
    def adjust(self, base: str, evidence: Evidence, responses: Floats | None = None) -> Floats:
        """Build the open blocks from the "prior" or "current" ones, and return the round's score.

        `responses` are further columns for the values of `evidence.singles()`.
        """

    @abstractmethod
    def absorb(self) -> None:
        """Note that the open blocks have become current."""

    @abstractmethod
    def marginals(self, version: str, blocks: Sequence[int]) -> dict[int, Block]:
        """Beliefs about the variables of each of these distinct blocks."""

    @abstractmethod
    def joint(self, version: str, blocks: Sequence[int], rows: Sequence[int]) -> Block:
        """Joint beliefs about these rows, each of its own block."""

    @abstractmethod
    def shard_of(self, block: int) -> int: ...

    @abstractmethod
    def cliques_held(self) -> list[int]:
        """The number of cliques in each shard."""

    def is_outgrown(self, evidence: Evidence) -> bool:
        """Whether dividing the model again would share out this round's work much better."""
        return False


def total_score(results: Iterable[Floats]) -> Floats:
    return reduce(add, results)


def gathered_marginals(results: Iterable[Mapping[int, Any]]) -> dict[int, Block]:
    return {number: Block(*beliefs) for found in results for number, beliefs in found.items()}


def gathered_joint(results: Iterable[Sequence[Any]]) -> Block:
    pieces: list[Piece] = []
    for rows, own in results:
        pieces += own
        if rows is not None:  # Only the shard with the focus returns them.
            carried = Carried(*rows)
    return assemble(carried, pieces)
