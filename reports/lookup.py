"""The part of a panel's report in which any series can be looked up by name."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ..models.series.calendars import in_words
from ..panels.local import Request
from ..panels.panel import Panel, sample_of
from . import pages

# The report holds as many series as fit in so many bytes, each with so many of its last values.
_MOST_BYTES, _BYTES_A_NUMBER, _BYTES_A_SERIES, _LAST_VALUES = 5_000_000, 7, 150, 36

_FORM = """<p><label>Series <input id="lookup" list="names" autocomplete="off" size="40"></label></p>
<datalist id="names"></datalist><div id="found" aria-live="polite"></div>"""


def section(panel: Panel, fits: pd.DataFrame, request: Request) -> str:
    horizon = request.horizon
    names = fits.index[fits["model"].notna()]
    held = names[: max(_MOST_BYTES // (_BYTES_A_SERIES + _BYTES_A_NUMBER * (_LAST_VALUES + 3 * horizon)), 1)]
    sample = sample_of(panel, held)
    rows = sample.state.stored.rows
    figures = sample.forecast(request)[["expectation", "lower", "upper"]].to_numpy().reshape(len(held), -1, 3)
    steps = np.unique(np.unique(rows.stops)[:, None] + np.arange(horizon))
    times = pd.Index(sample.index.times(steps))
    series = {}
    for k, name in enumerate(held):
        past = rows.values[max(rows.offsets[k + 1] - _LAST_VALUES, rows.offsets[k]) : rows.offsets[k + 1]]
        first = int(steps.searchsorted(rows.offsets[k + 1] - rows.offsets[k] + rows.firsts[k]))
        series[str(name)] = [fits["model"].at[name], first, *map(_short, (past, *figures[k].T))]
    table = json.dumps({"times": in_words(times, times), "series": list(series.items())}, separators=(",", ":"))
    words = f"All {len(held):,} series that have a model are here."
    if len(held) < len(names):
        words = (
            f"The first {len(held):,} of {len(names):,} series are here, which keeps this part to about "
            f"{_MOST_BYTES // 10**6} MB. The table of forecasts has the others."
        )
    data = f'<script id="forecasts" type="application/json">{table.replace("<", chr(92) + "u003c")}</script>'
    script = f"<script>{pages.asset('lookup.js')}</script>"
    return "".join((pages.heading("Look up a series"), _FORM, pages.note(words), data, script))


def _short(values: Any) -> list[float | None]:
    numbers = (float(f"{each:.5g}") if np.isfinite(each) else None for each in values.tolist())
    return [int(each) if each is not None and each.is_integer() and abs(each) < 1e15 else each for each in numbers]
