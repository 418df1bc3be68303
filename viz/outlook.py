"""Pictures of forecasts, of the data that one rests on, and of how new values moved it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..values.arrays import Floats
from . import series as series_plots
from .canvas import INK, NAMED_ROWS, RED, Picture

Z95 = 1.959963984540054
_MOST_BARS = 400


class Forecast(NamedTuple):
    """A series' `data`, and at the `times` after them its `means` and 95% `bounds`. Some data may be `marked`."""

    times: Any
    data: Floats
    means: Floats
    bounds: tuple[Floats, Floats]
    marked: Any = ()


class Release(NamedTuple):
    """A new value, its `impact` on a target, and that target's `expectation` and `sd` after it."""

    name: str
    value: float
    expected: float
    impact: float
    expectation: float
    sd: float


def drawn_forecasts(forecasts: Mapping[str, Forecast]) -> Figure:
    panels = series_plots.new_panels(len(forecasts))
    for ax, (name, (times, data, means, bounds, marked)) in zip(panels, forecasts.items(), strict=True):
        past = times[: len(data)]
        marks = np.array(marked, np.int64)
        series_plots.line(ax, past, data, INK, "data")
        series_plots.band(ax, times[len(data) :], means, bounds, series_plots.FORECAST, "95% band")
        ax.plot(past[marks].to_numpy(), data[marks], "o", color=RED, fillstyle="none", markersize=9)
        series_plots.dress(ax, name, times)
    series_plots.finish(figure := series_plots.figure_of(panels[0]), "", times)
    return figure


def drawn_weights(names: Sequence[str], times: Any, weights: Floats) -> Figure:
    """`weights` are (times, series). All the panels have one scale."""
    panels = series_plots.new_panels(len(names))
    colour, *_ = series_plots.EXPECTATION
    reach = 1.08 * np.array([min(weights.min(), 0.0), max(weights.max(), 1e-300)])
    for ax, name, own in zip(panels, names, weights.T, strict=True):
        kept = series_plots.extremes(own) if len(own) > _MOST_BARS else np.arange(len(own))
        width = float(np.clip(250 / len(own) / (1 + (len(names) > 3)), 0.8, 7))
        ax.vlines(times[kept].to_numpy(), 0, own[kept], color=colour, linewidth=width, label="weight")
        ax.axhline(0, color=INK, linewidth=0.5)
        ax.set(ylim=tuple(reach))
        series_plots.dress(ax, name, times)
        ax.margins(x=0.03)
    series_plots.finish(figure := series_plots.figure_of(panels[0]), "", times)
    return figure


def drawn_releases(releases: Sequence[Release], start: tuple[float, float]) -> Figure:
    """From the `start`, an expectation and an sd, each release is a row."""
    ax = Picture(figsize=(9.5, 1.0 + 0.22 * len(releases)), layout="constrained").add_subplot()
    means, sds = np.array([start, *(each[-2:] for each in releases)]).T
    rows = np.arange(len(releases) + 1)
    colour, fill, *_ = series_plots.FORECAST
    ax.hlines(rows, means - Z95 * sds, means + Z95 * sds, color=fill, linewidth=7, label="95% band")
    ax.plot(means, rows, "o-", color=colour, markersize=4, linewidth=1, label="expectation")
    ax.set_yticks(rows, ["before", *(each.name for each in releases)], parse_math=False, usetex=False)
    ax.set(ylim=(len(releases) + 0.7, -0.7), gid=NAMED_ROWS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    (figure := series_plots.figure_of(ax)).legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return figure
