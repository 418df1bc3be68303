"""The report on a panel: totals, forecasts, how those would have done, the most surprising events, and the failures."""

from typing import Any

import numpy as np
import pandas as pd

from ..coordinator.coordinator import Coordinator
from ..coordinator.rounds.evidence import Step
from ..models.series.calendars import in_words
from ..models.series.dlm import chain_of, dlm_of
from ..panels import recipes
from ..panels.backtests import Backtest
from ..panels.local import LocalPanel, Request
from ..panels.panel import Panel, census_of, sample_of
from ..values.display import counted
from ..viz import series as series_plots
from ..viz.outlook import Forecast, drawn_forecasts
from ..viz.strips import Event
from . import events, lookup, pages
from .findings import Findings
from .reporting import Background, report

_MOST_DRAWN, _MOST_ROWS, _MOST_NAME = 12, 30, 60
_BAND = "forecast", "95% from", "to"
# A picture has so many of a series' last values, or five horizons of them.
_LAST_VALUES = 150


def render(
    title: str, panel: Panel, fits: pd.DataFrame, request: Request, test: Backtest | None, totals: pd.DataFrame | None
) -> str:
    """One series gets the report that `run` would give it, unless its model has too many states."""
    horizon = request.horizon
    checks = _backtest(test, len(fits), horizon) if test else []
    if len(fits) == 1 and (sample := sample_of(panel, fits.index)).chosen(0).recipe.trend != recipes.SHARP:
        return _lone(title, sample, fits["model"].iloc[0], request, checks)
    census, index = census_of(panel)
    ends = pd.Index(index.times(np.array([census.firsts.min(), census.lasts.max()])))
    times = index.known_times if index.timeline else ends
    prefix = "step " if times.dtype.kind in "iu" and times[0] == 1 else ""
    values = int(census.counts.sum())
    surprises = panel.surprises()[["series", "variable", "kind", "time", "effect", "z", "tail_probability"]]
    surprises = surprises.assign(when=[prefix + each for each in in_words(pd.Index(surprises["time"]), times)])
    told = events.to_tell([_event(row, fits["model"][row.series], values) for row in surprises.itertuples()])
    fitted = fits.index[fits["model"].notna()]
    leading = [
        row.series for row in surprises.itertuples() if _chance(row.tail_probability, values) < events.STANDS_OUT
    ]
    drawn = list(dict.fromkeys([*leading * (len(fitted) > _MOST_DRAWN), *fitted[:_MOST_DRAWN]]))[:_MOST_DRAWN]
    first, last = in_words(ends, times)
    facts = [
        ("Data", f"{counted(values, 'value')} of {len(fits):,} series, from {prefix}{first} to {last}"),
        ("Forecast", f"{counted(horizon, 'step')} ahead, for {len(fitted):,} series"),
    ]
    which = (
        "" if len(drawn) == len(fitted) else f"{len(drawn)} of the {len(fits):,} series, the most surprising first. "
    )
    body = [pages.facts(facts), *([] if totals is None else _totals(totals, times)), pages.heading("Forecasts")]
    body += _pictured(sample_of(panel, drawn), request, surprises[: len(told)], which), *checks
    body += lookup.section(panel, fits, request), events.section(told, values, {})
    return pages.page(title, "\n".join([*body, *_models(fits)]))


def _lone(title: str, sample: LocalPanel, words: str, request: Request, checks: list[str]) -> str:
    """Its shocks are left in, so that they show among the surprises."""
    horizon = request.horizon
    forecast = sample.forecast(request).iloc[sorted({*range(min(horizon, 4)), horizon - 1})]
    times = pd.Index(forecast["time"])
    rows = zip(
        in_words(times, times), *(forecast[key].tolist() for key in ("expectation", "lower", "upper")), strict=True
    )
    outlook = [
        pages.heading("Forecast"),
        _pictured(sample, request, None, ""),
        pages.table(("time", *_BAND), rows),
        *checks,
    ]
    outlook.append(pages.note("The forecast averages several models. What follows is of the weightiest."))
    sample = LocalPanel(sample.state.by_clock())
    chosen = sample.chosen(0)
    timeline = chain_of(sample.model(0)).spec.timeline
    data = chosen.modelled(chosen.stored.adjusted(chosen.modeller.design, shocks=False))
    model = dlm_of(chosen.bare._replace(series=(str(sample.state.names[0]),), timeline=timeline, steps=len(data)))
    with Coordinator(model, watch=[]) as c:
        c.observe_series(data)
        c.absorb()
        background = Background(None, f"Chosen from the data: {words}", bool(chosen.recipe.logs), "".join(outlook))
        return report(c, Findings(c, background.in_logs), title, None, Step(len(data) + horizon), background)


def _totals(totals: pd.DataFrame, like: pd.Index) -> list[str]:
    """The grand total at each step, and each other one at the first step and the last."""
    keys = totals.iloc[:, : list(totals).index("time")]
    horizon = totals["time"].nunique()
    steps = np.arange(len(totals)) % horizon
    is_shown = (np.arange(len(totals)) < min(horizon, _MOST_DRAWN)) | (steps == 0) | (steps == horizon - 1)
    shown = totals[is_shown][: 2 * _MOST_ROWS]
    names = [
        ", ".join(f"{key} {own}" for key, own in row.dropna().items()) or "all"
        for _, row in keys.loc[shown.index].iterrows()
    ]
    figures = (shown[key].tolist() for key in ("expectation", "lower", "upper"))
    rows = zip(map(_short, names), in_words(pd.Index(shown["time"]), like), *figures, strict=True)
    note = "These are means, which add up. totals.csv has every total at every step."
    return [pages.heading("Totals"), pages.table(("total", "time", *_BAND), rows), pages.note(note)]


def _backtest(test: Backtest, count: int, horizon: int) -> list[str]:
    scores = test.scores.dropna(subset=["mase", "naive_mase"])
    heading = pages.heading("How the forecasts would have done")
    if not len(scores):
        return [heading, pages.paragraph("The data are too short, or too still, for a back-test of this horizon.")]
    mase, naive, cover = scores[["mase", "naive_mase", "cover"]].mean()
    which = "" if count == 1 else f" of {len(scores):,} of the {count:,} series"
    words = (
        f"In a back-test{which}, models were chosen again from earlier values alone, and forecast "
        f"{counted(horizon, 'step')}. Their scaled error (MASE) was {mase:.2f}, where repeating the last season had "
        f"{naive:.2f}. {cover:.0%} of the values were in their 95% bands."
    )
    losing = scores.query("mase > naive_mase").eval("loss = mase / naive_mase").sort_values("loss", ascending=False)
    if not len(losing):
        return [heading, pages.paragraph(f"{words} No series lost to that naive forecast.")]
    rows = [(_short(name), *own) for name, *own in losing[["mase", "naive_mase"]][:_MOST_DRAWN].itertuples(name=None)]
    words += f" {len(losing):,} lost to that naive forecast{', and these by the most' * (len(losing) > len(rows))}:"
    return [heading, pages.paragraph(words), pages.table(("series", "MASE", "naive MASE"), rows)]


def _models(fits: pd.DataFrame) -> list[str]:
    body = [pages.heading("Models")]
    if len(fits) <= _MOST_ROWS:
        body.append(pages.table(("series", "model"), fits["model"].fillna("none").rename(_short).items()))
    else:
        counts = fits["model"].fillna("none").str.partition(";")[0].value_counts()
        rows = [
            *counts[:_MOST_ROWS].items(),
            *([("others", int(counts[_MOST_ROWS:].sum()))] if len(counts) > _MOST_ROWS else []),
        ]
        body.append(pages.table(("model", "series"), rows))
    body.append(
        pages.note("Each is the weightiest of several, as fits.csv shows. In logarithms, the default is the median.")
    )
    if len(errors := fits["error"].dropna()):
        body.append(pages.heading(f"Problems, in {len(errors):,} series"))
        body.append(pages.table(("series", "problem"), errors[:_MOST_ROWS].rename(_short).items()))
        body.append(
            pages.note(f"fits.csv has the other {len(errors) - _MOST_ROWS:,}." if len(errors) > _MOST_ROWS else "")
        )
    return body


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


def _pictured(sample: LocalPanel, request: Request, surprises: pd.DataFrame | None, which: str) -> str:
    horizon = request.horizon
    table = sample.forecast(request)
    forecasts = {}
    for k, name in enumerate(sample.state.names):
        data = sample.data(k)[-max(_LAST_VALUES, 5 * horizon) :]
        own = table[k * horizon : (k + 1) * horizon]
        times = series_plots.drawable(data.index.append(pd.Index(own["time"])).rename(data.index.name))
        marked = () if surprises is None else data.index.isin(surprises["time"][surprises["series"] == name])
        means, lower, upper = (own[key].to_numpy() for key in ("expectation", "lower", "upper"))
        forecasts[name] = Forecast(times, data.to_numpy(), means, (lower, upper), np.flatnonzero(marked))
    caption = f"{which}The latest data, and what is to come."
    if any(len(each.marked) for each in forecasts.values()):
        caption += " Red rings mark the events below."
    return pages.picture(drawn_forecasts(forecasts), caption)
