"""The part of a panel's report in which any series or total can be looked up by name."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ..models.series.calendars import in_words
from ..panels.backtests import Backtest
from ..panels.local import Request
from ..panels.panel import Panel, census_of, sample_of
from . import pages

# It holds as many series as fit in so many bytes. Totals may take a share of those.
_MOST_BYTES, _BYTES_A_NUMBER, _BYTES_A_SERIES, _TOTALS_SHARE = 5_000_000, 7, 150, 0.3
# A series has so many of its last values, or five horizons of them; or fewer, so that more series fit.
_LAST_VALUES, _FEWEST_LAST_VALUES = 150, 60
_BAND = ["expectation", "lower", "upper"]

_FORM = """<p><label>Series
<input id="lookup" autocomplete="off" size="40" placeholder="Any words of its name"></label></p>
<div id="found" aria-live="polite"></div>"""


def shown_past(horizon: int) -> int:
    """How many of a series' last values are drawn beside its forecast."""
    return max(_LAST_VALUES, 5 * horizon)


def section(
    panel: Panel, fits: pd.DataFrame, request: Request, test: Backtest | None, totals: pd.DataFrame | None
) -> str:
    """`totals` is indexed by each total's name."""
    horizon = request.horizon
    fixed = _BYTES_A_SERIES + _BYTES_A_NUMBER * 3 * horizon
    total_count = 0 if totals is None else len(totals) // horizon
    kept_totals = min(total_count, int(_TOTALS_SHARE * _MOST_BYTES // fixed))
    room = _MOST_BYTES - kept_totals * fixed
    length = (room // len(fits) - fixed) // _BYTES_A_NUMBER
    length = int(np.clip(length, _FEWEST_LAST_VALUES, shown_past(horizon)))
    kept = fits[: max(room // (fixed + _BYTES_A_NUMBER * length), 1)]
    sample = sample_of(panel, kept.index)
    rows = sample.state.stored.rows
    stops = rows.stops
    end = int(census_of(panel)[0].lasts.max()) + 1
    steps = np.unique(np.unique(np.append(stops, end))[:, None] + np.arange(-length, horizon))
    steps = steps[steps > 0]
    times = pd.Index(sample.index.times(steps))
    figures = sample.forecast(request)[_BAND].to_numpy().reshape(len(kept), horizon, 3)
    scores = {} if test is None else test.scores[["mase", "naive_mase"]].dropna().round(2).T.to_dict("list")
    entries = []
    for k, (name, model, error) in enumerate(kept[["model", "error"]].itertuples(name=None)):
        past = rows.values[max(rows.offsets[k + 1] - length, rows.offsets[k]) : rows.offsets[k + 1]]
        stop = stops[k]
        notes = [each for each in (model, error) if isinstance(each, str)]
        notes += ["It ends before the others, and is forecast from there."] * bool(stop < end)
        entries.append([str(name), notes, scores.get(name), int(steps.searchsorted(stop)), *_rounded(past, figures[k])])
    for k in range(kept_totals):
        assert totals is not None
        total = totals[k * horizon : (k + 1) * horizon]
        figures = total[_BAND].to_numpy()
        entries.append([f"Total of {total.index[0]}", [], None, int(steps.searchsorted(end)), *_rounded([], figures)])
    words = f"All {len(kept):,} series are here." if len(kept) == len(fits) else ""
    words = words or f"The first {len(kept):,} of {len(fits):,} series are here. The table of forecasts has the others."
    if total_count:
        which = "all" if kept_totals == total_count else f"the first {kept_totals:,} of"
        words += f' So are {which} {total_count:,} totals, whose names start with "Total".'
    table = json.dumps({"times": in_words(times, times), "entries": entries}, separators=(",", ":"))
    data = f'<script id="forecasts" type="application/json">{table.replace("<", chr(92) + "u003c")}</script>'
    script = f"<script>{pages.asset('lookup.js')}</script>"
    return "".join((pages.heading("Look up a series"), _FORM, pages.note(words), data, script))


def _rounded(past: Any, figures: Any) -> list[list[float | None]]:
    """The past, which is only drawn, to four digits of its range. The figures keep six, their cents, and the band's."""
    past = np.asarray(past, float)
    with np.errstate(all="ignore"):
        spread = np.fmax.reduce(past, initial=-np.inf) - np.fmin.reduce(past, initial=np.inf)
        size = np.fmax.reduce(np.abs(figures[:, 0]))
        decimals = max(_decimals(size, 6), _decimals(figures[0, 2] - figures[0, 1], 2), 2)
        return [
            _listed(past, _decimals(spread, 4) if spread > 0 else decimals),
            *(_listed(each, decimals) for each in figures.T),
        ]


def _decimals(size: float, digits: int) -> int:
    return digits - 1 - int(np.floor(np.log10(size))) if 0 < size < np.inf else 0


def _listed(values: Any, decimals: int) -> list[float | None]:
    numbers = (round(each, decimals) if np.isfinite(each) else None for each in values.tolist())
    return [int(each) if each is not None and each.is_integer() and abs(each) < 1e15 else each for each in numbers]
