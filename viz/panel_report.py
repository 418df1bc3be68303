"""The report on a panel. It stays small for any number of series: a summary, the failures and the most surprising."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..values.display import counted
from . import events, pages
from . import series as series_plots
from .canvas import INK, RED

MOST_DRAWN = 12
_MOST_ROWS, _MOST_NAME = 30, 60


class Outlook(NamedTuple):
    """A panel's `fits`, `forecast` and `surprises`, with `when` in words; its count of `values`; and `data` to draw."""

    fits: pd.DataFrame
    forecast: pd.DataFrame
    surprises: pd.DataFrame
    values: int
    data: Mapping[Any, pd.Series]


def standing_out(surprises: pd.DataFrame, values: int) -> pd.DataFrame:
    """With the `chance` of each among so many values, any of which could be an outlier or start a break."""
    chances = np.array([events.anywhere(tail, 2 * values) for tail in surprises["tail_probability"]])
    return surprises.assign(chance=chances)[chances < events.STANDS_OUT]


def render(title: str, facts: Sequence[tuple[str, str]], outlook: Outlook) -> str:
    fits, surprises = outlook.fits, standing_out(outlook.surprises, outlook.values)
    body = [pages.facts(facts), *_forecasts(outlook, surprises), pages.heading("What was surprising")]
    texts = [_in_words(row, fits["model"][row.series]) for row in surprises.itertuples()]
    nothing = f"Nothing stands out from what chance would give among {counted(outlook.values, 'value')}."
    body += pages.numbered(texts) if texts else pages.paragraph(nothing), pages.heading("Models")
    if len(fits) <= _MOST_ROWS:
        body.append(pages.table(("series", "model"), fits["model"].fillna("none").rename(_short).items()))
    else:
        counts = fits["model"].fillna("none").value_counts()
        rows = [
            *counts[:_MOST_ROWS].items(),
            *[("others", int(counts[_MOST_ROWS:].sum()))] * (len(counts) > _MOST_ROWS),
        ]
        body.append(pages.table(("model", "series"), rows))
    body.append(pages.note("fits.csv has each series' parameters. In logarithms, the forecast is the median."))
    if len(errors := fits["error"].dropna()):
        body.append(pages.heading(f"Problems, in {len(errors):,} series"))
        body.append(pages.table(("series", "problem"), errors[:_MOST_ROWS].rename(_short).items()))
        body.append(pages.note(f"fits.csv has the other {len(errors) - _MOST_ROWS:,}." * (len(errors) > _MOST_ROWS)))
    return pages.page(title, "\n".join(body))


def _short(name: object) -> str:
    return text if len(text := str(name)) <= _MOST_NAME else f"{text[: _MOST_NAME - 1]}…"


def _in_words(row: Any, model: str) -> str:
    name, when, in_logs = _short(row.series), events.at_time(row.when), "logarithms" in model
    if row.kind == "outlier":
        text = events.outlier(name, row.effect, when, in_logs)
    else:
        text = events.shift(row.variable.removeprefix("omega."), f" of {name}", row.effect, when, in_logs)
    return f"{text} {events.rarity(row.z, row.chance)}"


def _forecasts(outlook: Outlook, surprises: pd.DataFrame) -> list[str]:
    if not outlook.data:
        return []
    panels = series_plots.new_panels(len(outlook.data))
    for ax, (name, data) in zip(panels, outlook.data.items(), strict=True):
        own = outlook.forecast[outlook.forecast["series"] == name]
        times = series_plots.drawable(data.index.append(pd.Index(own["time"])).rename(data.index.name))
        past, future = times[: len(data)], times[len(data) :]
        series_plots.line(ax, past, data.to_numpy(), INK, "data")
        bounds = own["lower"].to_numpy(), own["upper"].to_numpy()
        series_plots.band(ax, future, own["expectation"].to_numpy(), bounds, series_plots.FORECAST, "95% band")
        marked = np.flatnonzero(data.index.isin(surprises["time"][surprises["series"] == name]))
        ax.plot(past[marked].to_numpy(), data.to_numpy()[marked], "o", color=RED, fillstyle="none", markersize=9)
        series_plots.dress(ax, _short(name), times)
    figure = series_plots.figure_of(panels[0])
    series_plots.finish(figure, "", times)
    is_all = len(outlook.data) == outlook.fits["model"].count()
    which = "" if is_all else f"{len(outlook.data)} of the {len(outlook.fits):,} series, the most surprising first. "
    caption = f"{which}forecast.csv has the figures.{' Red rings mark the events below.' * bool(len(surprises))}"
    return [pages.heading("Forecasts"), pages.picture(figure, caption)]
