"""Works out all that the page shows of a document. A fault leaves whatever can still be shown."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from ..coordinator.coordinator import Coordinator
from ..coordinator.inspection import Inspection
from ..models.graphs.block_tree import BlockTree
from ..models.graphs.dag import DAG
from ..models.graphs.lists import one_list
from ..models.kinds import compiled, model_record
from ..reports.explorer import placed
from ..values.errors import BayesLinError, DataError
from ..values.history import FIGURES, NODE_FIGURES, Graph, History, figures_of, graph_of
from ..viz.layout import clique_labels, clique_layout
from ..viz.rings import resolved_so_far, round_colour
from .document import Document, Value, arguments_of

_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_RATIO = FIGURES.index("size_ratio")


class Figures:
    """`shown` is the page's JSON. `rounds` has each one's values by variable, if there are no `faults`.

    Watching every node through every round is most of the work, so without `rings` it is left out, and with it the
    moral graph.
    """

    def __init__(self, document: Document, view: str = "dag", rings: bool = True) -> None:
        self._document = document
        self._names = document.names()
        self._variables: dict[int, list[str]] = {}
        self._nodes: dict[int, dict[str, Any]] = {}
        self.faults, self.rounds = list[dict[str, Any]](), list[dict[str, Any]]()
        self.shown: dict[str, Any] = {"nodes": self._nodes, "faults": self.faults, "rounds": [], "notices": []}
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as found:
            dag = self._dag()
            if document.nodes and not self.faults:
                with self._noting(), Coordinator(dag, watch="all" if rings else []) as c:
                    if view == "tree":
                        self._show_tree(dag)
                    self._show_beliefs(c)
                    if rings:
                        self._show_history(c.history)
        self.shown["notices"] += dict.fromkeys(str(each.message) for each in found if each.category is UserWarning)

    def _dag(self) -> DAG:
        dag = DAG()
        added = []
        for node in self._document.nodes:
            with self._noting([node.id]):
                dag.add(**arguments_of(node, self._names))
                added.append(node.id)
        for number, equation in zip(added, model_record(dag)["nodes"], strict=True):
            self._variables[number] = equation.variables
            self._nodes[number] = {"variables": equation.variables}
        return dag

    def _show_tree(self, dag: DAG) -> None:
        tree = compiled(dag)
        assert isinstance(tree, BlockTree)
        cliques = range(len(tree.cliques))
        edges = [(k, other) for k in cliques for other in one_list(tree.neighbours, k).tolist() if other > k]
        self.shown["tree"] = _tree(tuple(tree.cliques), tuple(edges))

    def _show_beliefs(self, c: Coordinator) -> None:
        document = self._document
        for values in document.rounds:
            if not self._absorb(c, values):
                break
        self._show_moments(c, "before")
        if document.open and not self.faults and self._absorb(c, document.open, is_open=True):
            self._show_moments(c, "after")
        if document.target is not None:
            try:
                shares = Inspection(c).explanations.resolutions(
                    self._names[document.target], list(self._names.values())
                )
            except DataError as error:
                self.shown["notices"].append(str(error))
            else:
                for own, share in zip(self._nodes.values(), shares.tolist(), strict=True):
                    own["resolves"] = share

    def _absorb(self, c: Coordinator, values: Sequence[Value], is_open: bool = False) -> bool:
        given = {}
        for each in values:
            with self._noting([each.node]):
                if each.part >= len(self._variables[each.node]):
                    raise DataError(f"{self._names[each.node]!r} has a value for a variable that it no longer has.")
                given[self._variables[each.node][each.part]] = each.value
        if not self.faults:
            with self._noting():
                c.observe(given)
                c.absorb()
                if not is_open:
                    self.rounds.append(given)
        return not self.faults

    def _show_moments(self, c: Coordinator, key: str) -> None:
        table = c.summary([variable for own in self._variables.values() for variable in own])
        moments = iter(map(_plain, table.to_numpy().tolist()))
        for number, own in self._nodes.items():
            own[key] = [next(moments) for _ in self._variables[number]]

    def _show_history(self, history: History) -> None:
        """Each ring is as `drawRings` takes it. The figures are those of the last round."""
        ids = list(self._names)
        self.shown["moral"] = [(ids[one], ids[other]) for one, other in graph_of(history).arcs]
        if not history:
            return
        rounds = list(history)
        colours = [round_colour(each.number) for each in history]
        shares = resolved_so_far(rounds).tolist()
        ratios = [_plain(figures_of(each)[:, _RATIO].tolist()) for each in rounds]
        for k, (own, last) in enumerate(zip(self._nodes.values(), figures_of(rounds[-1]).tolist(), strict=True)):
            rings = zip([0.0, *shares[k]], shares[k], colours, (each[k] for each in ratios), strict=False)
            own["rings"] = [ring for ring in rings if ring[1] - ring[0] > 1e-6]
            own["resolved"] = shares[k][-1]
            own["figures"] = dict(zip(NODE_FIGURES, _plain(last), strict=False))
        self.shown["rounds"] = [
            {
                "colour": colour,
                "discrepancy": each.discrepancy,
                "rank": each.rank,
                "tail": _plain([each.tail_probability])[0],
            }
            for each, colour in zip(rounds, colours, strict=True)
        ]

    @contextmanager
    def _noting(self, nodes: Sequence[int] = ()) -> Iterator[None]:
        """An error becomes a fault at these nodes, or else at those that it names."""
        try:
            yield
        except BayesLinError as error:
            named = set(_QUOTED.findall(str(error)))
            found = [
                k for k, name in self._names.items() if named & set(map(repr, [name, *self._variables.get(k, ())]))
            ]
            self.faults.append({"text": str(error), "nodes": list(nodes) or found})


@lru_cache(8)
def _tree(cliques: tuple[str, ...], edges: tuple[tuple[int, int], ...]) -> dict[str, Any]:
    graph = Graph(cliques=cliques, edges=edges)
    return {**placed(clique_layout(graph), clique_labels(graph), cliques), "edges": edges}


def _plain(numbers: list[float]) -> list[float | None]:
    return [each if math.isfinite(each) else None for each in numbers]
