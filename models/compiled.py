"""What a coordinator needs from any model: where each name lives among the numbered belief blocks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..values.results import Info


class Located(NamedTuple):
    """Variables, with the block and row of each."""

    variables: Sequence[str]
    blocks: Sequence[int]
    rows: Sequence[int]


class Node(NamedTuple):
    """A moral node, as rows of one block. `depth` is its generation in a DAG."""

    label: str
    block: int
    rows: Sequence[int]
    neighbours: Sequence[str]
    location: tuple[float, float] | None = None
    depth: int | None = None


class Edge(NamedTuple):
    """Neighbouring cliques, by block, and the rows of the first that both have."""

    block: int
    other: int
    shared: Sequence[int]


class Compiled(ABC):
    nodes: Sequence[str]
    cliques: Sequence[str]

    @abstractmethod
    def locate(self, name: str) -> Located:
        """The variables of a variable, node or clique. An unknown name is a DataError."""

    def locate_all(self, names: Sequence[str]) -> Located:
        if len(names) == 1:
            return self.locate(names[0])
        found = [self.locate(name) for name in names]
        return Located._make([each for part in found for each in part[k]] for k in range(3))

    @abstractmethod
    def info(self, name: str) -> tuple[Info, int]:
        """A description, and the block that it is held in."""

    @abstractmethod
    def watched(self, names: Sequence[str]) -> list[Node]:
        """These nodes, laid out together."""

    @abstractmethod
    def subtree(self, blocks: Sequence[int], most: int) -> tuple[dict[int, str], list[Edge]]:
        """The cliques of these blocks by name, with those that join them unless that makes more than `most`."""

    @abstractmethod
    def clique_rows(self, block: int) -> Sequence[int]:
        """The rows of a block that are its clique's variables."""

    @abstractmethod
    def variable(self, block: int, row: int) -> str:
        """The name of a row."""
