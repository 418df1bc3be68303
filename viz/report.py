"""The report: one HTML file that needs no network, and whose size is bounded however long the run."""

import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..values.arrays import Floats
from ..values.history import FIGURES, Graph, History, Round, figures_of, flow_of, graph_of, numbers_of
from ..values.results import SeriesBeliefs, first_columns
from . import pages, surprises
from . import series as series_plots
from .canvas import FAINT
from .layout import Layout, clique_labels, clique_layout, moral_layout
from .rings import resolved_so_far, round_colour
from .tree import bands

MOST_COLUMNS = 12
_MOST_NODES, _MOST_ROUNDS, _MOST_FIGURES = 400, 300, 12_000


class Observed(NamedTuple):
    """A DLM's data (steps, series) from the first step of their one-step forecasts, those, and what is to be drawn."""

    data: Floats
    forecasts: SeriesBeliefs
    plots: Sequence[SeriesBeliefs]


def render(title: str, facts: Sequence[tuple[str, str]], history: History, observed: Observed | None) -> str:
    sections = {"Rounds": surprises.round_findings(history), "Watched nodes": surprises.node_findings(history)}
    pictures, caution = [], ""
    if observed:
        data, forecasts, plots = observed
        errors = (data - forecasts.expectation) / np.where(
            (forecasts.sd > 0) & (forecasts.sd < np.inf), forecasts.sd, np.nan
        )
        sections = {"Values": surprises.value_findings(forecasts, data, errors), **sections}
        caution = f" Among {int(np.isfinite(data).sum()):,} values, a few rare ones are to be expected."
        pictures = [_series_picture(each, data) for each in plots] + [_error_picture(forecasts, errors)]
    found = "".join(
        f"<h3>{name}</h3><ol>{''.join(map(_item, items))}</ol>" for name, items in sections.items() if items
    )
    explorer, notice = _explorer(history)
    assets = files(__package__)
    body = Template((assets / "report.html").read_text("utf-8")).substitute(
        findings=found or "<p>Nothing was: no change was larger than would happen 1 time in 40.</p>",
        caution=caution,
        notice=notice,
        series="<h2>Series</h2>" + "".join(pictures) if pictures else "",
        # No "<" survives in the JSON, so no name can close the script element.
        data=json.dumps(explorer, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=(assets / "report.js").read_text("utf-8"),
    )
    return pages.page(title, pages.facts(facts) + body)


def _item(finding: surprises.Finding) -> str:
    link = f' <a href="#explorer" data-round="{finding.round}">Show</a>' if finding.round else ""
    return f"<li>{escape(finding.text)}{link}</li>"


def _explorer(history: History) -> tuple[dict[str, Any] | None, str]:
    """What the page's script draws, and a notice of anything left out."""
    graph = graph_of(history)
    if not history or not 0 < len(graph.nodes) <= _MOST_NODES:
        cause = "No round has been recorded" if not history else f"{len(graph.nodes):,} nodes are watched"
        return None, f"{cause}. To step through the rounds here, watch from 1 to {_MOST_NODES} nodes."
    most = min(_MOST_ROUNDS, _MOST_FIGURES // len(graph.nodes))
    held = numbers_of(history)
    numbers = set(held)
    if len(history) > most:
        striking = [each.number for each in surprises.most_surprising_rounds(history, most // 3)]
        striking += [finding.round for finding in surprises.node_findings(history) if finding.round]
        numbers = {*held[: most // 3], *striking, *held[len(held) - most // 3 :]}
    notice = f"Of {len(history):,} rounds, the first, the last and the most surprising are shown." * (
        len(history) > most
    )
    shares = np.pad(resolved_so_far(history), ((0, 0), (1, 0)))
    moral = _placed(moral_layout(graph), [node.label for node in graph.nodes], [node.name for node in graph.nodes])
    return {
        "figures": FIGURES,
        "moral": {**moral, "arcs": graph.arcs},
        "tree": _placed(clique_layout(graph), clique_labels(graph), graph.cliques) if graph.cliques else None,
        "rounds": [_round(graph, history[k], shares[:, k : k + 2]) for k in map(held.index, sorted(numbers))],
    }, notice


def _placed(layout: Layout, labels: Sequence[str], names: Sequence[str]) -> dict[str, Any]:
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


def _series_picture(series: SeriesBeliefs, data: Floats) -> str:
    figure = series_plots.drawn_series(
        first_columns(series, MOST_COLUMNS),
        data[:, :MOST_COLUMNS] if series.name == "signal" else None,
        None,
        series.first,
    )
    meaning = {
        "signal": "The signal, F theta, with the data",
        "theta": "The states",
        "nu": "The observation noise",
        "omega": "The changes in the states",
        "x": "The series",
    }
    return _embedded(figure, meaning.get(series.name, f"The contribution of {series.name}"), len(series.columns))


def _error_picture(forecasts: SeriesBeliefs, errors: Floats) -> str:
    names, times = forecasts.columns[:MOST_COLUMNS], series_plots.time_axis(forecasts)
    panels = series_plots.new_panels(len(names))
    for column, (name, ax) in enumerate(zip(names, panels, strict=True)):
        ax.axhspan(-2, 2, color=FAINT, linewidth=0, label="± 2 sd")
        series_plots.points(ax, times, errors[:, column], "residual")
        series_plots.dress(ax, name, times)
    figure = series_plots.figure_of(panels[0])
    series_plots.finish(figure, "Standardised one-step forecast errors", times)
    return _embedded(
        figure, "Residuals: about 19 in 20 should lie in the band, without a pattern", len(forecasts.columns)
    )


def _embedded(figure: Figure, caption: str, columns: int) -> str:
    more = f" (the first {MOST_COLUMNS} of {columns} columns)." if columns > MOST_COLUMNS else "."
    return pages.picture(figure, caption + more)
