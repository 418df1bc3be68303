"""What a coordinator needs from any model: where each name lives among the numbered belief blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, overload

from ..values.arrays import Ints
from ..values.results import Info

Places: TypeAlias = Sequence[int] | Ints


class Located(NamedTuple):
    """Variables, with the block and row of each."""

    variables: Sequence[str]
    blocks: Places
    rows: Places


class Node(NamedTuple):
    """A moral node, as rows of one block. `depth` is its generation in a DAG."""

    label: str
    block: int
    rows: Places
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

    def locate_variables(self, names: Sequence[str]) -> tuple[Ints, Ints] | None:
        """A quick way to the blocks and rows of many names, if a model has one and they are all variables."""
        return None

    def locate_all(self, names: Sequence[str]) -> Located:
        if len(names) == 1:
            return self.locate(names[0])
        if (places := self.locate_variables(names)) is not None:
            return Located(names, *places)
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

    @abstractmethod
    def names_at(self, blocks: Ints, rows: Ints) -> Sequence[str]:
        """Those of many rows."""


class Names(Sequence[str]):
    """A long list of names that takes no memory."""

    def __init__(self, count: int, name: Callable[[int], str]) -> None:
        self._count, self._name = count, name

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, place: int) -> str: ...
    @overload
    def __getitem__(self, place: slice) -> list[str]: ...
    def __getitem__(self, place: int | slice) -> str | list[str]:
        chosen = range(self._count)[place]
        return self._name(chosen) if isinstance(chosen, int) else list(map(self._name, chosen))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(other) == len(self) and list(other) == self[:]

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) <= 20 else f"{repr(self[:9])[:-1]}, ..., {self[-1]!r}]"
