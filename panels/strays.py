"""Finds the few dates that lie far from all the others, as a mistyped one does, and leaves their rows out."""

from typing import Any

import numpy as np
import pandas as pd

from ..models.series.timeline import Timeline
from ..values.errors import listing, warn
from .cells import Cells
from .layouts import Form

# Strays are at most this many times, or 1 in 100, beyond a gap of so many steps that is longer than all the rest.
_FEW_STRAYS, _STRAY_STEPS, _FEWEST_GAPS = 3, 200, 5


def without_strays(cells: Cells, names: pd.Index, timeline: Timeline) -> Cells:
    """Those of a new panel that are outside its timeline."""
    times = cells.times
    if times is None or not are_dates(times):
        return cells
    is_inside = (times >= timeline.index[0]) & (times <= timeline.index[-1])
    if timeline.cycle:
        is_inside &= timeline.cycle.ordinals(times)[1]
    return _at_only(cells, names, is_inside)


def without_later_strays(cells: Cells, names: pd.Index, known: pd.Index, form: Form) -> Cells:
    """Those that a new panel would leave out, if it had these cells and values at the `known` times."""
    times = cells.times
    if times is None or not are_dates(times):
        return cells
    if getattr(times, "tz", None) and getattr(known, "tz", None):
        times = times.tz_convert(known.tz)
    together = times.append(known)
    has_values = np.append(have_values(cells), np.ones(len(known), bool))
    is_usual = are_usual(together, has_values)
    if form.absent == "zero" and (is_usual & has_values)[: len(times)].any():
        warn_of_a_leap(together[is_usual & has_values].unique().sort_values(), form, known[-1])
    return _at_only(cells, names, is_usual[: len(times)])


def have_values(cells: Cells) -> Any:
    """Which of their times do."""
    assert cells.times is not None
    found = np.zeros(len(cells.times), bool)
    found[cells.rows[cells.values == cells.values]] = True
    return found


def are_usual(times: pd.Index, has_values: Any) -> Any:
    """A few rows far before or after all others, as at 1970-01-01, would stretch the calendar that all share."""
    return are_near(times, has_values) & are_near(times, slice(None))


def are_near(times: pd.Index, are_counted: Any) -> Any:
    ticks = _distinct_ticks(times[are_counted]).astype(float) if are_dates(times) else np.empty(0)
    gaps = np.diff(ticks)
    if len(gaps) < _FEWEST_GAPS or gaps.max() < _STRAY_STEPS * np.median(gaps):
        return np.ones(len(times), bool)
    # The rest lie between the nearest long gaps on either side of the middle.
    few = _few(len(ticks))
    least = max(ticks[-1 - few] - ticks[few], _STRAY_STEPS * np.median(gaps))
    before = np.flatnonzero(gaps[:few] > least)
    after = len(gaps) - few + np.flatnonzero(gaps[-few:] > least)
    first = ticks[before[-1] + 1] if len(before) else -np.inf
    last = ticks[after[0]] if len(after) else np.inf
    return (times.asi8 >= first) & (times.asi8 <= last)


def _distinct_ticks(times: pd.Index) -> Any:
    """They are nearly in order, which a stable sort makes use of."""
    ticks = np.sort(times.asi8, kind="stable")
    return ticks[np.diff(ticks, prepend=ticks[:1] - 1) > 0]


def _few(count: int) -> int:
    return min(max(count // 100, _FEW_STRAYS), count // 5)


def warn_of_a_leap(times: pd.Index, form: Form, after: Any = None) -> None:
    """A mistyped date that is too near to count as a stray would still give every series many zeros."""
    if form.absent != "zero" or not are_dates(times) or len(times) <= _FEWEST_GAPS:
        return
    gaps = np.diff(times.asi8)
    place = len(gaps) - 1 - gaps[::-1][: _few(len(times))].argmax()
    if gaps[place] > _STRAY_STEPS * np.median(gaps) and (after is None or times[place] >= after):
        first, last = times[place : place + 2].astype(str)
        warn(f"No row lies between {first} and {last}, so every series is zero there. Check that the later is right.")


def _at_only(cells: Cells, names: pd.Index, is_kept: Any) -> Cells:
    """The cells at some of their times. Any others that have values get a warning."""
    times = cells.times
    assert times is not None
    if is_kept.all():
        return cells
    kept = is_kept[cells.rows]
    if len(strays := np.flatnonzero(~kept & (cells.values == cells.values))):
        warn(
            f"The series {listing(names[np.unique(cells.series[strays])].tolist(), 3)} have values far from all other "
            f"times, as at {times[cells.rows[strays[:1]]].astype(str)[0]}. Those are left out."
        )
    cells = cells.only(kept)
    return cells._replace(times=times[is_kept], rows=(is_kept.cumsum() - 1)[cells.rows])


def are_dates(times: pd.Index) -> bool:
    return times.dtype.kind == "M" or isinstance(times, pd.PeriodIndex)
