"""The report on a panel. It stays small for any number of series: a summary, the failures and the most surprising."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..viz import series as series_plots
from ..viz.outlook import Forecast, drawn_forecasts
from ..viz.strips import Event
from . import events, pages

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
    return surprises[
        np.array([_chance(tail, values) < events.STANDS_OUT for tail in surprises["tail_probability"]], bool)
    ]


def render(title: str, facts: Sequence[tuple[str, str]], outlook: Outlook) -> str:
    fits = outlook.fits
    rows = outlook.surprises.itertuples()
    told = events.to_tell([_event(row, fits["model"][row.series], outlook.values) for row in rows])
    body = [pages.facts(facts), *_forecasts(outlook, outlook.surprises[: len(told)])]
    body += events.section(told, outlook.values, {}), pages.heading("Models")
    if len(fits) <= _MOST_ROWS:
        body.append(pages.table(("series", "model"), fits["model"].fillna("none").rename(_short).items()))
    else:
        counts = fits["model"].fillna("none").value_counts()
        rows = [
            *counts[:_MOST_ROWS].items(),
            *([("others", int(counts[_MOST_ROWS:].sum()))] if len(counts) > _MOST_ROWS else []),
        ]
        body.append(pages.table(("model", "series"), rows))
    body.append(pages.note("fits.csv has each series' parameters. In logarithms, the forecast is the median."))
    if len(errors := fits["error"].dropna()):
        body.append(pages.heading(f"Problems, in {len(errors):,} series"))
        body.append(pages.table(("series", "problem"), errors[:_MOST_ROWS].rename(_short).items()))
        body.append(
            pages.note(f"fits.csv has the other {len(errors) - _MOST_ROWS:,}." if len(errors) > _MOST_ROWS else "")
        )
    return pages.page(title, "\n".join(body))


def _short(name: object) -> str:
    return text if len(text := str(name)) <= _MOST_NAME else f"{text[: _MOST_NAME - 1]}…"


def _chance(tail_probability: float, values: int) -> float:
    """Any value could be an outlier, or start a break."""
    return events.anywhere(tail_probability, 2 * values)


def _event(row: Any, model: str, values: int) -> Event:
    name = _short(row.series)
    when = events.at_time(row.when)
    in_logs = "logarithms" in model
    if row.kind == "outlier":
        text = events.outlier(name, row.effect, when, in_logs)
    else:
        text = events.shift(row.variable.removeprefix("omega."), f" of {name}", row.effect, when, in_logs)
    return Event(text, row.z, _chance(row.tail_probability, values))


def _forecasts(outlook: Outlook, surprises: pd.DataFrame) -> list[str]:
    if not outlook.data:
        return []
    forecasts = {}
    for name, data in outlook.data.items():
        own = outlook.forecast[outlook.forecast["series"] == name]
        times = series_plots.drawable(data.index.append(pd.Index(own["time"])).rename(data.index.name))
        marked = np.flatnonzero(data.index.isin(surprises["time"][surprises["series"] == name]))
        means, lower, upper = (own[key].to_numpy() for key in ("expectation", "lower", "upper"))
        forecasts[name] = Forecast(times, data.to_numpy(), means, (lower, upper), marked)
    figure = drawn_forecasts(forecasts)
    is_all = len(outlook.data) == outlook.fits["model"].count()
    which = "" if is_all else f"{len(outlook.data)} of the {len(outlook.fits):,} series, the most surprising first. "
    caption = f"{which}The table of forecasts has the figures."
    if len(surprises):
        caption += " Red rings mark the events below."
    return [pages.heading("Forecasts"), pages.picture(figure, caption)]
