"""The partial and global moral plots."""

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

from ..values.errors import DataError
from ..values.history import History, graph_of
from .canvas import BLUE, DARK, GREY, RED, Diagram, rounds_until
from .layout import moral_layout
from .rings import SrMap, rings, round_colour

_MOST_IN_KEY = 40


def plot_moral(
    history: History,
    kind: str = "partial",
    round: int | None = None,
    ax: Axes | None = None,
    diagnostics: bool = True,
    labels: bool = True,
    outlines: bool = True,
    radius: float | None = None,
    sr_map: SrMap = None,
) -> Figure:
    """Draw the watched nodes of a `history` after a `round`, by default the latest, and return the figure.

    kind: "partial" has a ring for each round, whose area is its resolution, and "global" one ring for all.
    ax: matplotlib axes to draw in. By default there is a new figure, which pyplot does not track.
    diagnostics, labels, outlines: whether to draw the red and blue wedges, the names and the discs' edges.
    radius: the discs' size, as a share of the picture's shorter side.
    sr_map: a function from a size ratio to a shading in (-1, 1), or "tail" to shade only the outer 2.5%.
    """
    if kind not in ("partial", "global"):
        raise DataError(f"kind must be 'partial' or 'global', not {kind!r}.")
    if radius is not None and not 0 < radius <= 0.5:
        raise DataError(f"radius must be above 0 and at most 0.5, not {radius!r}.")
    rounds = rounds_until(history, round)
    graph = graph_of(history)
    drawn = rings(rounds, kind, sr_map)
    centres, size, width, height = moral_layout(graph)
    size = size if radius is None else radius * min(width, height)
    key: list[list[tuple[str | None, str]]] = [[(DARK, "unresolved")]]
    if kind == "global":
        key[0].append((GREY, "resolved so far"))
    elif rounds:
        key.append(
            [
                (None, "resolved in round"),
                *((round_colour(each.number), str(each.number)) for each in rounds[-_MOST_IN_KEY:]),
            ]
        )
    if diagnostics:
        extreme = " (outer 2.5%)" if sr_map == "tail" else ""
        key[0] += [(RED, f"change larger than expected{extreme}"), (BLUE, "smaller than expected")]
    title = (
        "Before any round"
        if not rounds
        else rounds[-1].title
        if kind == "partial"
        else f"Round {rounds[-1].number}: all rounds so far"
    )
    diagram = Diagram(ax, width, height, title, key)

    bands, wedges, tints = [], [], []
    for ring in drawn:
        centre = tuple(centres[ring.node])
        outer = size * ring.outer
        thickness = size * (ring.outer - ring.inner)
        bands.append(Wedge(centre, outer, 0, 360, width=thickness))
        if diagnostics and ring.shading:
            wedges.append(Wedge(centre, outer, *sorted((90, 90 + 180 * ring.shading)), width=thickness))
            tints.append(RED if ring.shading > 0 else BLUE)
    inner = dict.fromkeys(range(len(centres)), 1.0) | {ring.node: ring.inner for ring in drawn}
    cores = [Circle(tuple(centres[node]), size * share) for node, share in inner.items() if share > 0]
    discs = [Circle(tuple(centre), size) for centre in centres]
    arcs = [centres[list(arc)] for arc in graph.arcs]
    diagram.ax.add_collection(LineCollection(arcs, colors=GREY, linewidths=0.9, zorder=1, gid="arcs"), autolim=False)
    for name, patches, colours in (
        ("discs", discs, ["white"]),
        ("rings", bands, [ring.colour for ring in drawn]),
        ("wedges", wedges, tints),
        ("centres", cores, [DARK]),
    ):
        diagram.ax.add_collection(
            PatchCollection(patches, facecolors=colours, linewidths=0, zorder=2, gid=name), autolim=False
        )
    if outlines:
        edges = PatchCollection(
            discs, facecolors="none", edgecolors="#666666", linewidths=0.6, zorder=3, gid="outlines"
        )
        diagram.ax.add_collection(edges, autolim=False)
    for node, (x, y) in zip(graph.nodes, centres, strict=True) if labels else ():
        diagram.label(x, y - size - 0.04, node.label)
    return diagram.figure
