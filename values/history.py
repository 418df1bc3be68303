"""The record of rounds: each one's diagnostics, and the watched graph that they are drawn on."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np

from .arrays import Floats
from .display import Displayed, Table, counted
from .tails import tail_probabilities

if TYPE_CHECKING:
    import pandas as pd


class GraphNode(NamedTuple):
    """A watched node. `depth` is its generation in a DAG, which guides the layout."""

    name: str
    label: str
    clique: int | None
    location: tuple[float, float] | None
    depth: int | None


class Graph(NamedTuple):
    """The watched nodes, and the cliques that hold and join them. Bounded and edges are pairs of positions."""

    nodes: tuple[GraphNode, ...] = ()
    arcs: tuple[tuple[int, int], ...] = ()
    cliques: tuple[str, ...] = ()
    edges: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class NodeDiagnostics:
    """One round's effect on one node, relative to the node's prior variance."""

    resolution: float
    size: float
    size_ratio: float
    tail_probability: float
    global_resolution: float
    global_size: float
    global_size_ratio: float


NODE_FIGURES = tuple(each.name for each in fields(NodeDiagnostics))
# The columns that a round keeps for each node. Only the pictures use the last.
FIGURES = (*NODE_FIGURES, "global_tail_probability")
# A node with an infinite prior variance has no global figures. This in the last column says that it is now fixed.
FIXED = -1.0


class Flow(NamedTuple):
    """One round on the clique tree, relative to beliefs just before it.

    For each clique: whether it `received` data, the trace that the round `resolved`, and its size ratio.
    For each edge: its `capacity`, the most that it could have carried.
    """

    received: Floats
    resolved: Floats
    size_ratios: Floats
    capacities: Floats


@dataclass(frozen=True, repr=False, eq=False)
class Round(Displayed):
    """A round of `kind` "observe", "plan", "revise" or "retract", on the quantities that `label` names.

    `discrepancy` is the squared standardised distance of its values from what was expected just before,
    and has the expectation `rank`. Only observing has one.
    """

    number: int
    kind: str
    label: str
    discrepancy: float
    rank: int
    _graph: Graph
    _figures: Floats
    _flow: Flow | None

    @cached_property
    def nodes(self) -> Mapping[str, NodeDiagnostics]:
        """Each watched node's `resolution`, `size`, `size_ratio`, `tail_probability` and global figures."""
        rows = zip(self._graph.nodes, self._figures[:, : len(NODE_FIGURES)].tolist(), strict=True)
        return MappingProxyType({node.name: NodeDiagnostics(*row) for node, row in rows})

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # `nodes` is made again.

    @property
    def tail_probability(self) -> float:
        """The chance of so large a discrepancy, were the values Gaussian."""
        return float(tail_probabilities(self.discrepancy / self.rank, 2 / self.rank)) if self.rank else np.nan

    @property
    def title(self) -> str:
        """A line that names the round, as the pictures show it."""
        return f"Round {self.number}: {self.kind} {self.label}"

    def _table(self) -> Table:
        data = f"; discrepancy {self.discrepancy:.4g}, rank {self.rank}" if self.kind == "observe" else ""
        names = list(self.nodes)
        header = ("node", *NODE_FIGURES[:5])
        return Table(self.title + data, header, len(names), lambda k: (names[k], *self._figures[k, :5]))


class History(Displayed, Sequence[Round]):
    """The rounds so far, as a sequence of `Round`, from `Coordinator.history`. It does not change with later ones.

    The last may be recorded but not yet absorbed. `to_frame` gives all the figures, and `plot_moral` draws them.
    With `keep` it has only the latest rounds, which keep their numbers.
    """

    def __init__(self, graph: Graph, absorbed: Sequence[Round], recorded: Round | None = None, first: int = 0) -> None:
        # The coordinator only ever appends to `absorbed`, so its length now is a snapshot at no cost.
        self._graph, self._absorbed, self._recorded = graph, absorbed, recorded
        self._first = first
        self._count = len(absorbed) - first

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (self._graph, self[:])

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the watched nodes."""
        return tuple(node.name for node in self._graph.nodes)

    def __len__(self) -> int:
        return self._count + (self._recorded is not None)

    @overload
    def __getitem__(self, place: int) -> Round: ...
    @overload
    def __getitem__(self, place: slice) -> list[Round]: ...
    def __getitem__(self, place: int | slice) -> Round | list[Round]:
        if isinstance(place, slice):
            return [self[k] for k in range(len(self))[place]]
        place = range(len(self))[place]
        is_recorded = place == self._count
        return self._recorded if self._recorded is not None and is_recorded else self._absorbed[self._first + place]

    def __iter__(self) -> Iterator[Round]:
        return map(self.__getitem__, range(len(self)))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each round and watched node. If none is watched, a row for each round."""
        import pandas as pd

        nodes = self.nodes or (None,)
        rounds = pd.DataFrame(
            [(each.number, each.kind, each.label, each.discrepancy, each.rank) for each in self],
            columns=["round", "kind", "label", "discrepancy", "rank"],
        )
        frame = rounds.loc[rounds.index.repeat(len(nodes))].reset_index(drop=True)
        frame.insert(1, "node", nodes * len(self))
        figures = np.reshape([each._figures for each in self], (-1, len(FIGURES)))[:, :-1] if self.nodes else np.nan
        frame[list(NODE_FIGURES)] = figures
        return frame[["round", "node", *NODE_FIGURES, "kind", "label", "discrepancy", "rank"]]

    def _table(self) -> Table:
        def row(k: int) -> tuple[object, ...]:
            each = self[k]
            return each.number, each.kind, each.label, each.discrepancy, each.rank, each.tail_probability

        title = f"History of {counted(len(self), 'round')}, watching {counted(len(self.nodes), 'node')}"
        return Table(title, ("round", "kind", "of", "discrepancy", "rank", "tail probability"), len(self), row)


def numbers_of(history: History) -> range:
    """Those of its rounds, which start at 1 unless some have been forgotten."""
    first = history[0].number if history else 1
    return range(first, first + len(history))


def graph_of(history: History) -> Graph:
    return history._graph


def figures_of(recorded: Round) -> Floats:
    """A row of `FIGURES` for each watched node."""
    return recorded._figures


def flow_of(recorded: Round) -> Flow | None:
    return recorded._flow


def relabelled(history: History, rename: Callable[[str], str], labels: Sequence[str]) -> History:
    """With other names for its nodes and cliques, and these labels for its rounds."""
    graph = history._graph
    nodes = tuple(node._replace(name=rename(node.name), label=rename(node.label)) for node in graph.nodes)
    graph = graph._replace(nodes=nodes, cliques=tuple(map(rename, graph.cliques)))
    return History(
        graph, [replace(each, label=label, _graph=graph) for each, label in zip(history, labels, strict=True)]
    )
