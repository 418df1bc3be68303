"""The clique-tree plot: one round's flow of information."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..values.errors import DataError
from ..values.history import Flow, Graph, History, flow_of, graph_of
from .canvas import BLUE, DARK, FAINT, RED, Diagram, rounds_until
from .layout import clique_labels, clique_layout
from .rings import shading

CARRIED, RECEIVED = "#8b919a", "#f2c230"


class Band(NamedTuple):
    """An edge in one round. The widths are shares of the widest; `shading` is for the receiver's size ratio."""

    sender: int
    receiver: int
    capacity: float
    carried: float
    shading: float


def bands(graph: Graph, flow: Flow) -> list[Band]:
    """Information flows away from the cliques with data, or, if those are not drawn, from the most resolved."""
    tree = nx.Graph(list(graph.edges))
    resolved = np.nan_to_num(flow.resolved)  # Nothing can be measured in a clique that was undetermined.
    distances: dict[int, float] = {}
    for part in nx.connected_components(tree):
        sources = [clique for clique in part if flow.received[clique]] or [max(part, key=lambda k: resolved[k])]
        distances |= nx.multi_source_dijkstra_path_length(tree, sources)
    widest = max(flow.capacities.max(initial=0.0), 1.0)
    result = []
    for edge, capacity in zip(graph.edges, flow.capacities.tolist(), strict=True):
        sender, receiver = sorted(edge, key=lambda clique: (distances[clique], -resolved[clique], clique))
        carried = min(float(resolved[receiver]), capacity)
        result.append(
            Band(
                sender, receiver, capacity / widest, carried / widest, shading(flow.size_ratios[receiver], np.nan, None)
            )
        )
    return result


def plot_tree(history: History, round: int | None = None, ax: Axes | None = None) -> Figure:
    """Draw how a `round` of a `history`, by default the latest, flowed through the cliques of the watched nodes.

    Each edge shows what it could carry and what it did. Returns the figure, which is new unless `ax` gives axes.
    """
    rounds = rounds_until(history, round)
    graph = graph_of(history)
    if not rounds:
        raise DataError("There is no round to draw yet.")
    if not graph.cliques:
        raise DataError("The watched nodes lie in too many cliques to draw. Watch fewer.")
    flow = flow_of(rounds[-1])
    centres, radius, width, height = clique_layout(graph)
    key: list[list[tuple[str | None, str]]] = [
        [(RECEIVED, "received the data"), (FAINT, "the most an edge could carry"), (CARRIED, "what it carried")],
        [(RED, "change larger than expected"), (BLUE, "smaller than expected")],
    ]
    if flow is None:
        key = [[(None, "A correction replays the data, so nothing flows from one clique.")]]
    diagram = Diagram(ax, width, height, rounds[-1].title, key)
    shapes: dict[str, list[tuple[object, str]]] = {"capacity": [], "carried": [], "surprise": []}
    for band in bands(graph, flow) if flow else [Band(*edge, 0.0, 0.0, 0.0) for edge in graph.edges]:
        start = centres[band.sender]
        end = centres[band.receiver]
        along = (end - start) / np.hypot(*(end - start))
        side = np.array([-along[1], along[0]]) * 0.8 * radius
        rim = end - along * radius
        shaded = rim - abs(band.shading) * (end - start - 2 * radius * along)
        for name, a, b, share, colour in (
            ("capacity", start, end, max(band.capacity, 0.03), FAINT),
            ("carried", start, end, band.carried, CARRIED),
            ("surprise", shaded, end, band.carried * bool(band.shading), RED if band.shading > 0 else BLUE),
        ):
            shapes[name].append(([a - share * side, b - share * side, b + share * side, a + share * side], colour))
    for name, drawn in shapes.items():
        corners, colours = zip(*drawn, strict=True) if drawn else ((), ())
        diagram.ax.add_collection(PolyCollection(corners, facecolors=colours, linewidths=0, gid=name), autolim=False)
    fills = [RECEIVED if flow and flow.received[k] else "white" for k in range(len(centres))]
    discs = [Circle(tuple(centre), radius) for centre in centres]
    diagram.ax.add_collection(
        PatchCollection(discs, facecolors=fills, edgecolors=DARK, linewidths=0.8, zorder=2, gid="cliques"),
        autolim=False,
    )
    for label, (x, y) in zip(clique_labels(graph), centres, strict=True):
        diagram.label(x, y - radius - 0.04, label)
    return diagram.figure
