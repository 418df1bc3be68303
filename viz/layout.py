"""Places discs and their labels so that none overlap. The same graph always gets the same places."""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..values.arrays import Floats
from ..values.errors import DataError
from ..values.history import Graph
from .canvas import text_width

MOST_DRAWN = 1000
_WIDEST_LAYER, _MOST_INCHES = 14, 150.0
_LINE = 0.14


class Layout(NamedTuple):
    """In inches, with the origin at the bottom left."""

    centres: Floats
    radius: float
    width: float
    height: float


def moral_layout(graph: Graph) -> Layout:
    count = len(graph.nodes)
    radius, gap = (0.45, 0.55) if count <= 12 else (0.34, 0.24) if count <= 60 else (0.25, 0.1)
    return _sized(moral_places(graph), [node.label for node in graph.nodes], radius, gap)


def moral_places(graph: Graph) -> Floats:
    """Each node's location, or one that is found for it, on (0, 1) from the top left."""
    count = len(graph.nodes)
    if count > MOST_DRAWN:
        raise DataError(f"{count:,} nodes are past the limit of {MOST_DRAWN:,} for one picture. Watch fewer.")
    places = np.array([node.location or (np.nan, np.nan) for node in graph.nodes])
    if np.isnan(places).any():
        depths = [node.depth for node in graph.nodes]
        free = _layered(depths, graph.arcs) if np.isnan(places).all() else None
        places = (
            _on_grid(np.where(np.isnan(places), _spread(count, graph.arcs), places), places) if free is None else free
        )
    return places


def clique_layout(graph: Graph) -> Layout:
    """Rows by distance from one end of the tree, with a long path folded back and forth."""
    tree = _network(len(graph.cliques), graph.edges)
    if max(degree for _, degree in tree.degree) <= 2:
        ends = sorted(tree, key=lambda clique: tree.degree[clique] == 2)
        order = list(dict.fromkeys(clique for end in ends for clique in nx.dfs_preorder_nodes(tree, end)))
        rows, columns = np.divmod(np.argsort(order), 10)
        places = _unit(np.column_stack((np.where(rows % 2, 9 - columns, columns), rows)))
    else:
        places = _tidy_tree(tree)
    return _sized(places, clique_labels(graph), 0.2, 0.5 if len(places) <= 60 else 0.25)


def clique_labels(graph: Graph) -> list[str]:
    most = 36 if len(graph.cliques) <= 60 else 14
    return [name if len(name) <= most else name[: most - 1] + "…" for name in graph.cliques]


def _network(count: int, arcs: Sequence[tuple[int, int]]) -> nx.Graph:
    network = nx.empty_graph(count)
    network.add_edges_from(arcs)
    return network


def _unit(places: Floats) -> Floats:
    """Stretch places to fill (0, 1), with half a step of margin."""
    steps = np.array([max(len(np.unique(axis)), 2) for axis in places.T])
    spans = np.ptp(places, axis=0)
    stretched = np.where(spans > 0, (places - places.min(axis=0)) / np.where(spans > 0, spans, 1), 0.5)
    return np.asarray((stretched * (steps - 1) + 0.5) / steps)


def _tidy_tree(tree: nx.Graph) -> Floats:
    """Each tree from its centre to the right, with leaves one below another, so that no edges cross."""
    places = np.zeros((len(tree), 2))
    leaves = 0
    for part in nx.connected_components(tree):
        root = min(nx.center(tree.subgraph(part)))
        outward = nx.bfs_tree(tree, root)
        depths = nx.shortest_path_length(tree, root)
        for clique in nx.dfs_postorder_nodes(outward, root):
            below = [places[other, 1] for other in outward[clique]]
            places[clique] = depths[clique], np.mean(below) if below else (leaves := leaves + 1)
    return (
        _unit(places) if leaves <= 24 else _on_grid(_spread(len(tree), list(tree.edges)), np.full_like(places, np.nan))
    )


def _layered(depths: Sequence[int | None], arcs: Sequence[tuple[int, int]]) -> Floats | None:
    """A DAG's generations as rows, each node near its neighbours above; or None if that is too wide or deep."""
    if None in depths:
        return None
    rows = np.unique(np.array(depths), return_inverse=True)[1]
    sizes = np.bincount(rows)
    if max(sizes.max(), len(sizes)) > _WIDEST_LAYER:
        return None
    network = _network(len(rows), arcs)
    across = np.zeros(len(rows))
    slots = np.arange(sizes.max(), dtype=float)
    for row, size in enumerate(sizes):
        members = np.flatnonzero(rows == row)
        centred = np.arange(size) + (len(slots) - size) / 2
        above = [[across[other] for other in network[k] if rows[other] < row] for k in members]
        wishes = np.array([np.mean(each) if each else default for each, default in zip(above, centred, strict=True)])
        choices = (
            centred if size > len(slots) / 2 else np.arange(0, len(slots) - 0.5, 0.5)[(len(slots) - size) % 2 :: 2]
        )
        across[members] = choices[linear_sum_assignment(np.square(wishes[:, None] - choices))[1]]
    return _unit(np.column_stack((across, rows)))


def _spread(count: int, arcs: Sequence[tuple[int, int]]) -> Floats:
    """Places on (0, 1) whose distances follow those in the graph."""
    if count < 3:
        return _unit(np.column_stack((np.arange(count), np.zeros(count))))
    network = _network(count, arcs)
    lengths = dict(nx.shortest_path_length(network))
    apart = 1 + max(max(each.values()) for each in lengths.values())
    distances = {a: {b: lengths[a].get(b, apart) for b in network} for a in network}
    places = np.array(list(nx.kamada_kawai_layout(network, distances).values()))
    return _unit(places @ np.linalg.svd(places - places.mean(axis=0), full_matrices=False)[2].T)


def _on_grid(wishes: Floats, fixed: Floats) -> Floats:
    """Move each place that is not `fixed` to a cell of its own, as near as can be."""
    free = np.isnan(fixed[:, 0])
    columns = int(np.ceil(np.sqrt(2.0 * len(wishes)))) + 1
    rows = int(np.ceil(1.5 * len(wishes) / columns)) + 1
    cells = (np.argwhere(np.ones((columns, rows))) + 0.5) / (columns, rows)
    costs = cdist(wishes[free], cells, "sqeuclidean")
    if not free.all():
        costs += 10 * (cdist(cells * (columns, rows), fixed[~free] * (columns, rows), "chebyshev").min(axis=1) < 0.9)
    places = fixed.copy()
    places[free] = cells[linear_sum_assignment(costs)[1]]
    return places


def _sized(places: Floats, labels: Sequence[str], radius: float, gap: float, gridded: bool = False) -> Layout:
    """The smallest canvas of a fair shape on which no two discs with their labels meet."""
    widths = np.array([max(2 * radius, text_width(label)) for label in labels]) + gap
    tall = 2 * radius + gap + _LINE * max(1 + label.count("\n") for label in labels) + 0.04
    first, second = np.triu_indices(len(places), 1)
    across, down = np.abs(places[first] - places[second]).T + 1e-9
    needed = (widths[first] + widths[second]) / 2 / across
    spans = np.ptp(places, axis=0)
    options = []
    for height in np.geomspace(tall, _MOST_INCHES, 150):
        width = needed[down * height < tall].max(initial=1.3 * height if len(places) <= 12 else 0.0)
        extent = width * spans[0] + widths.max(), height * spans[1] + tall
        if width <= 2 * _MOST_INCHES:
            options.append((extent[0] * extent[1] * max(1.0, extent[1] / extent[0]), width, height))
    if not options and not gridded:  # Some locations coincide, or nearly.
        return _sized(_on_grid(places, np.full_like(places, np.nan)), labels, radius, gap, gridded=True)
    if not options:
        raise DataError("The labels are too long to fit in one picture. Give the nodes shorter ones.")
    _, width, height = min(options)
    x = places[:, 0] * width
    y = (places[:, 1].max() - places[:, 1]) * height + tall - radius - gap / 2
    x += 0.1 - (x - widths / 2).min()
    return Layout(np.column_stack((x, y)), radius, float((x + widths / 2).max()) + 0.1, float(y.max()) + radius + gap)
