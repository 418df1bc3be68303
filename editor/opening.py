"""Reads a config and its table of values as a document."""

from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from ..files.configs.loading import beside, load_model, read_config
from ..files.configs.schema import DAGSection, DataSection
from ..files.tables.reading import read_observations
from ..models.graphs.equations import Equation
from ..models.kinds import model_record
from ..values.arrays import Floats
from ..values.errors import DataError, ModelError, suggestion
from ..values.history import Graph, GraphNode
from ..viz.layout import MOST_DRAWN, moral_places
from .document import Arrow, Document, Node, Value

# In pixels: the smallest sheet, and how far a typical node is from the nearest other.
_SHEET, _APART, _MOST_GROWTH = np.array([900.0, 600.0]), 165.0, 20.0


class Opened(NamedTuple):
    """The `document`, the table's `rows` by round, the config's `data` section, and each node's location if it has one.

    `parts` has the node and the part that each name of a variable stands for.
    """

    document: Document
    rows: list[dict[str, float]]
    data: DataSection
    locations: dict[str, tuple[float, float] | None]
    parts: dict[str, tuple[int, int]]

    @property
    def rounds(self) -> list[dict[str, float]]:
        return with_values(self.rows)


def with_values(rows: list[dict[str, float]]) -> list[dict[str, float]]:
    """Without missing values, or rounds that have no others."""
    return list(filter(None, ({name: value for name, value in own.items() if value == value} for own in rows)))


def opened(path: Path) -> Opened:
    """A file that is not there, or has only comments, has no nodes."""
    equations = list[Equation]()
    data = DataSection()
    if path.exists() and not is_blank(path.read_bytes().decode("utf-8-sig", "replace")):
        if not isinstance((config := read_config(path)).model, DAGSection):
            raise ModelError(f"The editor draws a DAG, and the model of {path} is a {config.model.kind}.")
        equations = model_record(load_model(path))["nodes"]
        data = config.data
    if len(equations) > MOST_DRAWN:
        raise ModelError(f"{path} has {len(equations):,} nodes, past the limit of {MOST_DRAWN:,} for the editor.")
    ids = {each.name: k for k, each in enumerate(equations)}
    for child, parent in ((each.name, parent) for each in equations for parent in each.parents if parent not in ids):
        raise ModelError(f"{path}: node {child!r} has the unknown parent {parent!r}.{suggestion(parent, ids)}")
    places, size = _places(equations, ids)
    nodes = [_node(each, ids, place) for each, place in zip(equations, places.tolist(), strict=True)]
    parts = {name: (ids[each.name], part) for each in equations for part, name in enumerate(each.variables)}
    parts = {each.name: (ids[each.name], 0) for each in equations if len(each.variables) == 1} | parts
    rows = [] if data.file is None else _rows(beside(path, data.file), data, parts)
    values = [
        [Value(node=parts[name][0], part=parts[name][1], value=value) for name, value in own.items()]
        for own in with_values(rows)
    ]
    document = Document(nodes=nodes, rounds=values, open=[], target=None, size=tuple(size.tolist()))
    return Opened(document, rows, data, {each.name: each.location for each in equations}, parts)


def is_blank(text: str) -> bool:
    return all(line.strip()[:1] in ("", "#") for line in text.splitlines())


def _node(equation: Equation, ids: dict[str, int], place: list[float]) -> Node:
    """Components that are only numbered follow the variance, if that changes its size."""
    name, variance, intercept, parents, components, label, _ = equation
    is_numbered = (
        components is not None
        and len(components) > 1
        and components == tuple(str(k + 1) for k in range(len(components)))
    )
    return Node(
        id=ids[name],
        name=name,
        intercept=np.asarray(intercept).tolist(),
        variance=np.asarray(variance).tolist(),
        parents=[
            Arrow(parent=ids[parent], coefficient=np.asarray(slope).tolist()) for parent, slope in parents.items()
        ],
        components=None if components is None or is_numbered else list(components),
        label=label,
        x=place[0],
        y=place[1],
    )


def _places(equations: list[Equation], ids: dict[str, int]) -> tuple[Floats, Floats]:
    """In pixels, with the size of a sheet on which they are far enough apart."""
    if not equations:
        return np.empty((0, 2)), _SHEET
    arcs = [(ids[parent], ids[each.name]) for each in equations for parent in each.parents]
    depths = dict[int, int]()
    (network := nx.DiGraph(arcs)).add_nodes_from(ids.values())
    if nx.is_directed_acyclic_graph(network):
        for k in nx.topological_sort(network):
            depths[k] = 1 + max((depths[parent] for parent in network.predecessors(k)), default=-1)
    nodes = tuple(GraphNode(each.name, "", None, each.location, depths.get(k)) for k, each in enumerate(equations))
    places = moral_places(Graph(nodes, tuple(arcs))) * _SHEET
    nearest = np.quantile(KDTree(places).query(places, 2)[0][:, 1], 0.2) if len(places) > 1 else _APART
    growth = min(max(_APART / max(nearest, 1.0), 1.0), _MOST_GROWTH)
    return places * growth, _SHEET * growth


def _rows(path: Path, options: DataSection, known: dict[str, Any]) -> list[dict[str, float]]:
    def check_name(name: str) -> None:
        if name not in known:
            raise DataError(f"The model has no variable {name!r}.{suggestion(name, known)}")

    return read_observations(path, options, check_name).rounds if path.exists() else []
