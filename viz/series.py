"""The series plot: expectations with a band of two sds, the data, and forecasts set apart."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..values.arrays import Floats, Ints
from ..values.display import counted
from ..values.errors import DataError, listing
from ..values.inputs import real_array
from ..values.labels import Axis, by_time
from ..values.results import SeriesBeliefs, step_labels
from .canvas import INK, Picture

# Solid colours, since EPS has no transparency.
EXPECTATION, FORECAST = ("#005a9e", "#cfe0f0", "-", "expectation"), ("#a85f00", "#f7e3c3", "--", "forecast")
# A longer series is drawn by the extremes of this many runs of steps, which keeps every spike.
_BUCKETS = 1500
MOST_PANELS, _MOST_LETTERS = 24, 110


def plot_series(series: SeriesBeliefs, data: Any = None, axes: Axes | Sequence[Axes] | None = None) -> Figure:
    """Draw each column of `series`, a result of `series` or `filtered`, with a band of two sds. Returns the figure.

    `data` are drawn as points: an array starts at step 1, and a labelled table is matched by its labels. `axes`
    has one for each column; by default there is a new figure, which pyplot does not track.
    """
    if not isinstance(series, SeriesBeliefs):
        raise DataError(f"Pass the result of series or filtered, not a {type(series).__name__}.")
    return drawn_series(series, data, axes, 1)


def drawn_series(
    series: SeriesBeliefs, data: Any, axes: Axes | Sequence[Axes] | None, first: int, is_titled: bool = True
) -> Figure:
    """An array of `data` starts at the step `first`. A page gives its own titles, and abridges names itself."""
    count = len(series.columns)
    if axes is None and count > MOST_PANELS:
        raise DataError(f"{count} columns are too many for one picture. Pass axes, one for each column.")
    values = None if data is None else _aligned(series, data, first)
    panels = new_panels(count) if axes is None else list(np.ravel(np.array(axes, dtype=object)))
    if len(panels) != count:
        raise DataError(f"The series has {count} columns, so it needs as many axes, not {len(panels)}.")
    times = time_axis(series)
    split = int(np.clip(series.last_observed - series.first + 1, 0, len(times)))
    for column, ax in enumerate(panels):
        means = np.where(np.isinf(series.sd[:, column]), np.nan, series.expectation[:, column])
        # The forecast starts from the last step with data, so that the bands join.
        parts = slice(0, split), slice(max(split - 1, 0), len(times) if split < len(times) else 0)
        for steps, style in zip(parts, (EXPECTATION, FORECAST), strict=True):
            reach = 2 * series.sd[steps, column]
            band(ax, times[steps], means[steps], (means[steps] - reach, means[steps] + reach), style, "± 2 sd")
        if (unknown := np.isnan(means)).any():
            note = "not determined by the data" + (
                "" if unknown.all() else f" at {counted(int(unknown.sum()), 'step')}"
            )
            ax.set_title(note, loc="right", fontsize=8, color=INK)
            span(ax, times)
        if values is not None:
            points(ax, times, values[:, column], "data")
        name = "" if series.columns == ("1",) else series.columns[column]
        dress(ax, name[:_MOST_LETTERS] if is_titled else name, times)
    figure = figure_of(panels[0])
    if axes is None:
        given = f"given the data up to step {series.last_observed:,}" if series.last_observed else "before any data"
        finish(figure, f"{series.name}, {given}" if is_titled else "", times)
    return figure


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def new_panels(count: int) -> list[Axes]:
    columns = 1 if count <= 3 else 2 if count <= 12 else 3
    rows = -(-count // columns)
    figure = Picture(figsize=(8 + 1.5 * columns, 1.3 + (2.6 if count == 1 else 1.8) * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def time_axis(series: SeriesBeliefs) -> Any:
    """The model's labels if they are numbers or times that can be drawn, and else the steps."""
    with suppress(DataError):  # An irregular index does not reach the forecasts.
        last = series.first + len(series.expectation) - 1
        if _can_be_drawn(step_labels(series, series.first, series.first), step_labels(series, last, last)):
            return drawable(series.index)
    return pd.RangeIndex(series.first, series.first + len(series.expectation), name="step")


def drawable(index: pd.Index) -> Any:
    """Labels as matplotlib takes them, or else their steps."""
    if not _can_be_drawn(index[:1], index[-1:]):
        return pd.RangeIndex(1, len(index) + 1, name="step")
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def _can_be_drawn(start: Any, end: Any) -> bool:
    """matplotlib knows only the years 1 to 9999, and ticks lie outside the data too."""
    if not isinstance(start, pd.PeriodIndex | pd.DatetimeIndex):
        return start.dtype.kind in "iuf"
    first = int(start.year[0])
    last = int(end.year[0])
    margin = 1 + (last - first) // 4
    return 1 < first - margin <= last + margin < 9999


def points(ax: Axes, times: Any, values: Floats, label: str) -> None:
    kept = extremes(values)
    ax.plot(
        times[kept].to_numpy(),
        values[kept],
        ".",
        color=INK,
        markersize=4 if len(kept) < 300 else 1.5,
        label=label,
        zorder=3,
    )


def span(ax: Any, times: Any) -> None:
    """Make the axis reach both ends, whatever is drawn."""
    ax.xaxis.update_units(ends := times[[0, -1]].to_numpy())
    ax.update_datalim([(ax.convert_xunits(each), 0) for each in ends], updatey=False)
    ax.autoscale_view()


def dress(ax: Axes, name: str, times: Any) -> None:
    ax.set_title(name, loc="left", fontsize=9, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    ax.margins(x=0.01)
    if times.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif times.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def finish(figure: Figure, title: str, times: Any) -> None:
    figure.suptitle(title, fontsize=11, parse_math=False, usetex=False)
    figure.axes[-1].set_xlabel(str(times.name or "time"), fontsize=8, parse_math=False, usetex=False)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize=8
    )


def line(ax: Axes, times: Any, values: Floats, colour: str, label: str) -> None:
    """It goes straight across gaps."""
    kept = extremes(values) if len(values) else np.arange(0)
    kept = kept[values[kept] == values[kept]]
    ax.plot(times[kept].to_numpy(), values[kept], ".-", color=colour, linewidth=0.8, markersize=1.5, label=label)


def band(
    ax: Axes, times: Any, means: Floats, bounds: tuple[Floats, Floats], style: tuple[str, str, str, str], width: str
) -> None:
    if not len(means):
        return
    colour, fill, dashes, label = style
    length = -(-len(means) // _BUCKETS)
    starts = np.arange(0, len(means), length)
    low = np.fmin.reduceat(bounds[0], starts)
    high = np.fmax.reduceat(bounds[1], starts)
    middles = times[np.minimum(starts + length // 2, len(means) - 1)].to_numpy()
    ax.fill_between(middles, low, high, color=fill, linewidth=0.5 if len(means) > 1 else 8, label=width)
    kept = extremes(means)
    ax.plot(
        times[kept].to_numpy(), means[kept], dashes if len(means) > 1 else "_", color=colour, linewidth=1.1, label=label
    )


def extremes(values: Floats) -> Ints:
    """The places of the least and the greatest value in each run of steps, and of both ends."""
    length = -(-len(values) // _BUCKETS)
    runs = np.append(values, np.full(-len(values) % length, np.nan)).reshape(-1, length)
    gaps = np.isnan(runs)
    starts = np.arange(0, len(values), length)
    lows = np.where(gaps, np.inf, runs).argmin(axis=1)
    highs = np.where(gaps, -np.inf, runs).argmax(axis=1)
    return np.unique(np.concatenate(([0, len(values) - 1], starts + lows, starts + highs)))


def _aligned(series: SeriesBeliefs, data: Any, first: int) -> Floats:
    """The data at the series' steps, (steps, columns)."""
    steps, count = series.expectation.shape
    table = by_time(data, time_axis(series), Axis(series.columns))
    if table.axes and not isinstance(data, pd.Series | pd.DataFrame):
        columns = table.axes[1] if len(table.axes) > 1 else None
        data = pd.DataFrame(np.asarray(table.values), table.axis(0), columns)
    if isinstance(data, pd.DataFrame) and set(series.columns) <= set(data.columns):
        data = data[list(series.columns)]
    elif isinstance(data, pd.DataFrame) and set(series.columns) & set(data.columns):
        raise DataError(
            f"The data have the columns {listing(list(data.columns))}, but the series has {listing(series.columns)}."
        )
    labelled = isinstance(data, pd.Series | pd.DataFrame) and series.index.name != "step" and data.index.is_unique
    labelled = labelled and bool(data.index.isin(series.index).any())
    values = real_array(data.reindex(series.index) if labelled else data, "The data", DataError)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != count:
        raise DataError(f"The data have shape {values.shape}, but need (steps, {count}).")
    if labelled:
        return values
    result = np.full((steps, count), np.nan)
    rows = values[max(series.first - first, 0) : series.first - first + steps]
    result[max(first - series.first, 0) :][: len(rows)] = rows
    return result
