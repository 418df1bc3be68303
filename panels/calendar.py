"""The evenly spaced times that all of a panel's series share, and the seasons that those suggest."""

from typing import Any

import numpy as np
import pandas as pd

from ..models.series import periods as gathering
from ..models.series.calendars import spacing_of
from ..models.series.cycles import cycle_of
from ..models.series.ticks import evenly_spaced
from ..models.series.timeline import Timeline
from ..models.series.zones import clock_times
from ..values.arrays import Floats
from ..values.errors import listing, warn
from .cells import Cells
from .layouts import Form

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_YEAR = 365.25 * _DAY
_WORKING_DAYS = 5.0, 365.25 * 5 / 7
# A longer season would need too many steps to be fitted. The level follows it instead.
_LONGEST_PERIOD, _MOST_SEASONS = 2100, 3
# Strays are at most this many times, or 1 in 100, beyond a gap of so many steps that is longer than all the rest.
_FEW_STRAYS, _STRAY_STEPS, _FEWEST_GAPS = 3, 200, 5


def timeline_of(times: pd.Index, form: Form) -> Timeline:
    return Timeline(times, gathering.follows_clock(form.period))


def times_for(cells: Cells, form: Form) -> pd.Index:
    """The steps that all the series share. A time of the week at which none ever has a value is no step."""
    assert cells.times is not None
    has_values = have_values(cells)
    is_usual = (_are_near if form.is_version_3 else _are_usual)(cells.times, has_values)
    usual = cells.times[is_usual].sort_values()
    occurring = cells.times[is_usual & has_values].sort_values()
    _warn_of_a_leap(occurring, form)
    if cycle := cycle_of(occurring):
        return cycle.between(usual)
    if form.period is None or (len(occurring) > 9 and isinstance(spacing_of(occurring), pd.offsets.BusinessDay)):
        return evenly_spaced(usual)
    return gathering.period_range(usual, form.period)


def origin_of(times: pd.Index, has_values: Any, like: pd.Index | None, form: Form) -> pd.Timestamp:
    """Where periods such as "7D" count from: the first of any times `like`, or else the first day of these."""
    if isinstance(like, pd.DatetimeIndex):
        return clock_times(like[:100])[0]
    return first_start(times[_are_usual(times, has_values)], str(form.period), form)


def first_start(times: pd.Index, period: str, form: Form) -> pd.Timestamp:
    """By the clock, the start of the first day; or in version 3, of the first period that is counted from 1970."""
    first = gathering.as_dates(times).min().tz_localize(None)
    length = gathering.length_of(gathering.offset_of(period))
    return first.floor(length) if form.is_version_3 and length else first.normalize()


def without_strays(cells: Cells, names: pd.Index, timeline: Timeline) -> Cells:
    """Those of a new panel that are outside its timeline."""
    times = cells.times
    if times is None or not _are_dates(times):
        return cells
    is_inside = (times >= timeline.index[0]) & (times <= timeline.index[-1])
    if timeline.cycle:
        is_inside &= timeline.cycle.ordinals(times)[1]
    return _at_only(cells, names, is_inside)


def without_later_strays(cells: Cells, names: pd.Index, known: pd.Index, form: Form) -> Cells:
    """Those that a new panel would leave out, if it had these cells and values at the `known` times."""
    times = cells.times
    if times is None or not _are_dates(times):
        return cells
    if getattr(times, "tz", None) and getattr(known, "tz", None):
        times = times.tz_convert(known.tz)
    together = times.append(known)
    has_values = np.append(have_values(cells), np.ones(len(known), bool))
    is_usual = _are_usual(together, has_values)
    if form.absent == "zero" and (is_usual & has_values)[: len(times)].any():
        _warn_of_a_leap(together[is_usual & has_values].unique().sort_values(), form, known[-1])
    return _at_only(cells, names, is_usual[: len(times)])


def usual_share_of(cells: Cells, form: Form) -> float:
    """How far the rows of a new panel reach into its periods. It warns if those of the last fall short."""
    if (reached := _reached(cells, None, form)) is None:
        return form.usual_share
    latest, shares = reached
    usual = gathering.usual_share(shares)
    if words := gathering.unfinished(latest, str(form.period), shares[-1], usual):
        warn(words)
    return usual


def is_unfinished(cells: Cells, known: pd.Index, form: Form) -> bool:
    """Whether these later rows stop short of the end of the panel's last period, which gets a warning."""
    if (reached := _reached(cells, known, form)) is None:
        return False
    latest, shares = reached
    words = gathering.unfinished(latest, str(form.period), shares[-1], form.usual_share, "Its other rows can follow.")
    if words:
        warn(words)
    return bool(words)


def in_microseconds(moments: pd.DatetimeIndex) -> Floats:
    return np.asarray(moments.as_unit("us").asi8, float)


def _reached(cells: Cells, like: pd.Index | None, form: Form) -> tuple[pd.Timestamp, Floats] | None:
    """For sums over periods, the latest moment, and the share of each period that its rows reach."""
    if cells.spans is None or form.repeated not in ("sum", "count") or not isinstance(cells.times, pd.DatetimeIndex):
        return None
    latest = np.full(len(cells.times), np.nan)
    np.fmax.at(latest, cells.rows, np.where(cells.values == cells.values, cells.spans[1], np.nan))
    has_values = latest == latest
    kept = has_values & _are_usual(cells.times, has_values)
    if not kept.any():
        return None
    moments = pd.DatetimeIndex(latest[kept].astype(np.int64).astype("datetime64[us]"))
    moments = moments if cells.times.tz is None else moments.tz_localize("UTC").tz_convert(cells.times.tz)
    origin = clock_times((cells.times[kept].sort_values() if like is None else like)[:100])[0]
    return moments.max(), gathering.shares_reached(moments, str(form.period), origin)


def have_values(cells: Cells) -> Any:
    """Which of their times do."""
    assert cells.times is not None
    found = np.zeros(len(cells.times), bool)
    found[cells.rows[cells.values == cells.values]] = True
    return found


def _are_usual(times: pd.Index, has_values: Any) -> Any:
    """A few rows far before or after all others, as at 1970-01-01, would stretch the calendar that all share."""
    return _are_near(times, has_values) & _are_near(times, slice(None))


def _are_near(times: pd.Index, are_counted: Any) -> Any:
    ticks = _distinct_ticks(times[are_counted]).astype(float) if _are_dates(times) else np.empty(0)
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


def _warn_of_a_leap(times: pd.Index, form: Form, after: Any = None) -> None:
    """A mistyped date that is too near to count as a stray would still give every series many zeros."""
    if form.absent != "zero" or not _are_dates(times) or len(times) <= _FEWEST_GAPS:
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


def _are_dates(times: pd.Index) -> bool:
    return times.dtype.kind == "M" or isinstance(times, pd.PeriodIndex)


def periods_of(index: pd.Index) -> list[float] | None:
    """The lengths in steps of the hour, the day, the week and the year, where those could be seasons.

    Without dates it is None.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index[:50].asfreq("s" if index.freqstr[-1] in "hnsHTS" else "D", "start")
        gaps = np.diff(index.asi8) * (_DAY if index.freqstr == "D" else pd.Timedelta(seconds=1))
    elif spacing_of(index) is None and (cycle := cycle_of(index)):
        return [period for period in cycle.periods if 2 <= period <= _LONGEST_PERIOD]
    elif index.dtype.kind in "mM":
        if isinstance(spacing := spacing_of(index), pd.offsets.BusinessDay) and spacing.n == 1:
            return list(_WORKING_DAYS)
        gaps = index[1:50] - index[:-1][:49]
    else:
        return None
    if not len(gaps) or not (step := sorted(gaps)[len(gaps) // 2]):
        return []
    if step > 27 * _DAY:
        periods = [12 / round(12 * (step / _YEAR))]
    else:
        lengths = [_DAY, 7 * _DAY, _YEAR]
        if step <= _HOUR / 12:
            lengths.insert(0, _HOUR)
        periods = [length / step for length in lengths]
    return [float(period) for period in periods if 2 <= period <= _LONGEST_PERIOD][:_MOST_SEASONS]
