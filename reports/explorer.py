"""The part of a report that steps through rounds. Its size is bounded however long the run."""

import json
from collections.abc import Sequence
from html import escape
from string import Template
from typing import Any, TypeAlias

import numpy as np

from ..values.arrays import Floats
from ..values.history import FIGURES, Graph, History, Round, figures_of, flow_of, graph_of, numbers_of
from ..viz.layout import Layout, clique_labels, clique_layout, moral_layout
from ..viz.rings import resolved_so_far, round_colour
from ..viz.tree import bands
from . import surprises
from .pages import asset

_MOST_NODES, _MOST_ROUNDS, _MOST_FIGURES = 400, 300, 12_000


# What the page's script draws of one history.
Scene: TypeAlias = dict[str, Any]


def section(scenes: Sequence[Scene], history: History) -> str:
    """The scenes of events, and then that of the rounds themselves if they can be drawn."""
    nodes = len(graph_of(history).nodes)
    found = []
    if history and 0 < nodes <= _MOST_NODES:
        found = surprises.round_findings(history) + surprises.node_findings(history)
        scenes = [*scenes, scene_of("The rounds in which the data came", history, history[-1].number)]
        notice = ""
    else:
        cause = "No round has been recorded" if not history else f"{nodes:,} nodes are watched"
        notice = f"{cause}. To step through the rounds here, watch from 1 to {_MOST_NODES} nodes." if not scenes else ""
    links = (
        f'<li>{escape(text)} <a href="#explorer" data-scene="{len(scenes) - 1}" data-round="{number}">Show</a></li>'
        for text, number in found
    )
    return Template(asset("explorer.html")).substitute(
        notice=notice,
        findings=f"<h3>Rounds and watched nodes that stand out</h3><ol>{''.join(links)}</ol>" if found else "",
        # No "<" survives in the JSON, so no name can close the script element.
        data=json.dumps(scenes, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=asset("discs.js") + asset("explorer.js"),
    )


def scene_of(title: str, history: History, first: int) -> Scene:
    """It opens at the round with the number `first`."""
    graph = graph_of(history)
    most = min(_MOST_ROUNDS, _MOST_FIGURES // len(graph.nodes))
    held = numbers_of(history)
    numbers = set(held)
    if len(history) > most:
        striking = [each.number for each in surprises.most_surprising_rounds(history, most // 3)]
        striking += [finding.round for finding in surprises.node_findings(history)]
        numbers = {*held[: most // 3], *striking, *held[len(held) - most // 3 :]}
    notice = (
        f"Of {len(history):,} rounds, the first, the last and the most surprising are shown."
        if len(history) > most
        else ""
    )
    shares = np.pad(resolved_so_far(history), ((0, 0), (1, 0)))
    moral = placed(moral_layout(graph), [node.label for node in graph.nodes], [node.name for node in graph.nodes])
    return {
        "title": title,
        "notice": notice,
        "first": first,
        "figures": FIGURES,
        "moral": {**moral, "arcs": graph.arcs},
        "tree": placed(clique_layout(graph), clique_labels(graph), graph.cliques) if graph.cliques else None,
        "rounds": [_round(graph, history[k], shares[:, k : k + 2]) for k in map(held.index, sorted(numbers))],
    }


def placed(layout: Layout, labels: Sequence[str], names: Sequence[str]) -> dict[str, Any]:
    centres = _plain(layout.centres * (1, -1) + (0, layout.height))
    return {**layout._asdict(), "centres": centres, "labels": labels, "names": names}


def _round(graph: Graph, recorded: Round, shares: Floats) -> dict[str, Any]:
    flow = flow_of(recorded)
    return {
        "number": recorded.number,
        "title": recorded.title,
        "colour": round_colour(recorded.number),
        "nodes": _plain(figures_of(recorded)),
        "shares": _plain(shares),
        "cliques": _plain(np.column_stack(flow[:3])) if flow else None,
        "bands": _plain(np.array(bands(graph, flow))) if flow else [],
    }


def _plain(table: Floats) -> list[list[float | None]]:
    return [[float(f"{value:.8g}") if np.isfinite(value) else None for value in row] for row in table.tolist()]
