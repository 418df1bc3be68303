"""The report on a panel: totals, forecasts, how those would have done, the most surprising events, and the failures."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..coordinator.coordinator import Coordinator
from ..coordinator.rounds.evidence import Step
from ..models.series.calendars import in_words
from ..models.series.dlm import DLM, chain_of, dlm_of
from ..panels import recipes
from ..panels.backtests import Backtest
from ..panels.local import LocalPanel, Request
from ..panels.panel import Panel, census_of, leading_events, sample_of
from ..values.arrays import Floats
from ..values.display import counted
from ..values.limits import MAX_STEPS
from ..viz import series as series_plots
from ..viz.outlook import Forecast, drawn_forecasts
from ..viz.strips import Event
from . import events, lookup, pages
from .findings import Findings
from .pictures import picture
from .reporting import Background, report

_MOST_DRAWN, _MOST_ROWS = 12, 30
_BAND = "forecast", "95% from", "to"
# So many events are looked at, with at most so many of one series.
_EVENTS, _EVENTS_A_SERIES = 20, 2
_EVENT_COLUMNS = ["series", "variable", "kind", "time", "when", "effect", "z", "tail_probability"]
_MASE = (
    "MASE is the mean size of the errors, over that of repeating the last season in the earlier data. Lower is "
    "better. Repeating the last season, or else the last value, is the naive forecast."
)
_ACROSS = (
    f"At most {_EVENTS_A_SERIES} events of a series are told. One that comes with a clear event in another series is "
    "judged only among the values of such times."
)
_BANDS = "If the models are right, 95% of the values to come will be in their bands."


class Results(NamedTuple):
    """What has been worked out of a panel, with the `warnings` of its data and its fits, and those of the totals."""

    fits: pd.DataFrame
    request: Request
    test: Backtest | None
    totals: pd.DataFrame | None
    warnings: Sequence[str]
    warnings_of_totals: Sequence[str]


def render(title: str, panel: Panel, results: Results) -> str:
    """One series gets the report that `run` would give it, unless its model has too many states."""
    fits, request, test, totals, *_ = results
    horizon = request.horizon
    checks = _backtest(test, len(fits), horizon) if test else []
    if len(fits) == 1 and (sample := sample_of(panel, fits.index)).chosen(0).recipe.trend != recipes.SHARP:
        return _lone(title, sample, results, checks)
    census, index = census_of(panel)
    ends = pd.Index(index.times(np.array([census.firsts.min(), census.lasts.max()])))
    times = index.known_times if index.timeline else ends
    prefix = "step " if times.dtype.kind in "iu" and times[0] == 1 else ""
    values = int(census.counts.sum())
    surprises = leading_events(panel, _EVENTS, _EVENTS_A_SERIES if len(fits) > 1 else _EVENTS)
    surprises = surprises.assign(when=[prefix + each for each in in_words(pd.Index(surprises["time"]), times)])
    surprises = _with_chances(surprises[_EVENT_COLUMNS], values, len(fits))
    found = [_event(row, fits["model"][row.series]) for row in surprises.itertuples()]
    fitted = fits.index[fits["model"].notna()]
    leading = surprises["series"][surprises["chance"] < events.STANDS_OUT].tolist()
    drawn = list(dict.fromkeys([*leading * (len(fitted) > _MOST_DRAWN), *fitted[:_MOST_DRAWN]]))[:_MOST_DRAWN]
    first, last = in_words(ends, times)
    facts = [
        ("Data", f"{counted(values, 'value')} of {len(fits):,} series, from {prefix}{first} to {last}"),
        ("Forecast", f"{counted(horizon, 'step')} ahead, for {len(fitted):,} series"),
    ]
    which = (
        "" if len(drawn) == len(fitted) else f"{len(drawn)} of the {len(fits):,} series, the most surprising first. "
    )
    body = [pages.facts(facts), pages.cautions(results.warnings)]
    if totals is not None:
        totals = _named(totals, horizon)
        body += _totals(totals, horizon, times, results.warnings_of_totals)
    marked = surprises[: len(events.to_tell(found))]
    body += pages.heading("Forecasts"), _pictured(sample_of(panel, drawn), request, marked, which), *checks
    body += lookup.section(panel, fits, request, test, totals), events.section(found, values, {})
    body.append(pages.note(_ACROSS if len(fits) > 1 else ""))
    return pages.page(title, "\n".join([*body, *_models(fits)]))


def _lone(title: str, sample: LocalPanel, results: Results, checks: list[str]) -> str:
    """All is of its weightiest candidate. Shocks are measured before that allows for them, or none would show."""
    horizon, fit = results.request.horizon, results.fits.iloc[0]
    forecast = sample.forecast(results.request).iloc[sorted({*range(min(horizon, _MOST_DRAWN)), horizon - 1})]
    times = pd.Index(forecast["time"])
    rows = zip(
        in_words(times, times), *(forecast[key].tolist() for key in ("expectation", "lower", "upper")), strict=True
    )
    cut = f"The table has the first {_MOST_DRAWN} of the {horizon:,} steps, and the last. forecast.csv has all."
    outlook = [pages.heading("Forecast"), _pictured(sample, results.request, None, "")]
    outlook += pages.table(("time", *_BAND), rows), pages.note(cut if len(forecast) < horizon else ""), *checks
    outlook.append(pages.note("The forecast averages several models. What follows is of the weightiest."))
    sample = LocalPanel(sample.state.by_clock())
    chosen = sample.chosen(0)
    names = (str(sample.state.names[0]),)
    model = dlm_of(chain_of(sample.model(0)).spec._replace(series=names))
    is_in_logs = bool(chosen.recipe.logs)
    words = f"Chosen from the data: {fit['model']}"
    background = Background(None, words, is_in_logs, "".join(outlook), results.warnings, fit["log_likelihood"])
    with ExitStack() as coordinators:
        c = before = coordinators.enter_context(_adjusted(model, chosen.modelled()))
        if chosen.stored.estimates.have_allowances[0]:
            data = chosen.modelled(chosen.stored.adjusted(chosen.modeller.design, shocks=False))
            bare = chosen.bare._replace(series=names, timeline=chain_of(model).spec.timeline, steps=len(data))
            before = coordinators.enter_context(_adjusted(dlm_of(bare), data))
        last = Step(min(len(chosen.data) + horizon, chain_of(model).last or MAX_STEPS))
        return report(c, Findings(before, is_in_logs), title, None, last, background)


def _adjusted(model: DLM, data: Floats) -> Coordinator:
    c = Coordinator(model, watch=[])
    c.observe_series(data)
    c.absorb()
    return c


def _named(totals: pd.DataFrame, horizon: int) -> pd.DataFrame:
    keys = totals.iloc[::horizon, : list(totals).index("time")].astype(object)
    names = [
        ", ".join(f"{key} {value}" for key, value in row.items() if not pd.isna(value)) or "all"
        for row in keys.to_dict("records")
    ]
    return totals.set_axis(pd.Index(names).repeat(horizon))


def _totals(totals: pd.DataFrame, horizon: int, like: pd.Index, warnings: Sequence[str]) -> list[str]:
    """The grand total at its first steps, and each total at the first step and the last."""
    places, steps = np.divmod(np.arange(len(totals)), horizon)
    is_shown = ((places == 0) & (steps < _MOST_DRAWN)) | (steps == 0) | (steps == horizon - 1)
    shown = totals[is_shown & (places <= _MOST_ROWS)]
    figures = (shown[key].tolist() for key in ("expectation", "lower", "upper"))
    rows = zip(shown.index, in_words(pd.Index(shown["time"]), like), *figures, strict=True)
    note = "These are means, which add up."
    if places[-1] > _MOST_ROWS:
        note += f" The table has the first {_MOST_ROWS + 1} of the {places[-1] + 1:,} totals."
    if not is_shown.all():
        note += f" It has only some of the {horizon:,} steps."
    note += " Look any total up below, or see totals.csv."
    table = pages.table(("total", "time", *_BAND), rows)
    return [pages.heading("Totals"), pages.cautions(warnings), pages.note(note), table]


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
    body = [heading, pages.paragraph(words), pages.note(_MASE)]
    if len(test.scores) < count:
        names = "; ".join(map(str, test.scores.index))
        body.append(pages.note("To test every series, run the command again with --backtest 2."))
        body.append(pages.folded(f"These {len(test.scores):,} series were drawn at random.", names))
    losing = scores.query("mase > naive_mase").eval("loss = mase / naive_mase").sort_values("loss", ascending=False)
    if not len(losing):
        return [*body, pages.paragraph("No series lost to that naive forecast.")]
    rows = [(str(name), *own) for name, *own in losing[["mase", "naive_mase"]][:_MOST_DRAWN].itertuples(name=None)]
    which = f", and these {len(rows)} by the most" if len(losing) > len(rows) else ""
    words = f"{len(losing):,} lost to that naive forecast{which}:"
    return [*body, pages.paragraph(words), pages.table(("series", "MASE", "naive MASE"), rows)]


def _models(fits: pd.DataFrame) -> list[str]:
    body = [pages.heading("Models")]
    if len(fits) <= _MOST_ROWS:
        body.append(pages.table(("series", "model"), fits["model"].fillna("none").rename(str).items()))
    else:
        counts = fits["model"].fillna("none").str.partition(";")[0].value_counts()
        rows = [
            *counts[:_MOST_ROWS].items(),
            *([("others", int(counts[_MOST_ROWS:].sum()))] if len(counts) > _MOST_ROWS else []),
        ]
        body.append(pages.table(("model", "series"), rows))
    note = "Each is the weightiest of several that are averaged. fits.csv has every series' own."
    body.append(pages.note(f"{note} A model in logarithms grows by ratios, and by default its forecast is the median."))
    if len(errors := fits["error"].dropna()):
        body.append(pages.heading(f"Problems, in {len(errors):,} series"))
        body.append(pages.table(("series", "problem"), errors[:_MOST_ROWS].rename(str).items()))
        body.append(
            pages.note(f"fits.csv has the other {len(errors) - _MOST_ROWS:,}." if len(errors) > _MOST_ROWS else "")
        )
    return body


def _with_chances(surprises: pd.DataFrame, values: int, series: int) -> pd.DataFrame:
    """In order of the chance of one as rare. Any value could be an outlier, or start a break.

    But at a time when another series clearly has an event, there is only one value of each series to look at.
    """
    tails = surprises["tail_probability"]
    chances = np.array([events.anywhere(tail, 2 * values) for tail in tails])
    clear = surprises[chances < events.STANDS_OUT]
    for k, (name, time, tail) in enumerate(zip(surprises["series"], surprises["time"], tails, strict=True)):
        if ((clear["time"] == time) & (clear["series"] != name)).any():
            chances[k] = min(chances[k], events.anywhere(tail, 2 * series * clear["time"].nunique()))
    return surprises.assign(chance=chances).sort_values("chance", kind="stable")


def _event(row: Any, model: str) -> Event:
    name = str(row.series)
    when = events.at_time(row.when)
    in_logs = "logarithms" in model
    if row.kind == "outlier":
        text = events.outlier(name, row.effect, when, in_logs)
    else:
        text = events.shift(row.variable.removeprefix("omega."), f" of {name}", row.effect, when, in_logs)
    return Event(text, row.z, row.chance)


def _pictured(sample: LocalPanel, request: Request, surprises: pd.DataFrame | None, which: str) -> str:
    horizon = request.horizon
    table = sample.forecast(request)
    forecasts = {}
    for k, name in enumerate(sample.state.names):
        data = sample.data(k)[-lookup.shown_past(horizon) :]
        own = table[k * horizon : (k + 1) * horizon]
        times = series_plots.drawable(data.index.append(pd.Index(own["time"])).rename(data.index.name))
        marked = () if surprises is None else data.index.isin(surprises["time"][surprises["series"] == name])
        means, lower, upper = (own[key].to_numpy() for key in ("expectation", "lower", "upper"))
        forecasts[name] = Forecast(times, data.to_numpy(), means, (lower, upper), np.flatnonzero(marked))
    caption = f"{which}The latest data, and what is to come. {_BANDS}"
    if any(len(each.marked) for each in forecasts.values()):
        caption += " Red rings mark the events below."
    return picture(drawn_forecasts(forecasts), caption)
