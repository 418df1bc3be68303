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
from ..values.errors import warn
from .cells import Cells
from .layouts import Form
from .strays import are_near, are_usual, have_values, warn_of_a_leap

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_YEAR = 365.25 * _DAY
_WORKING_DAYS = 5.0, 365.25 * 5 / 7
# A longer season would need too many steps to be fitted. The level follows it instead.
_LONGEST_PERIOD, _MOST_SEASONS = 2100, 3


def timeline_of(times: pd.Index, form: Form) -> Timeline:
    return Timeline(times, gathering.follows_clock(form.period))


def times_for(cells: Cells, form: Form) -> pd.Index:
    """The steps that all the series share. A time of the week at which none ever has a value is no step."""
    assert cells.times is not None
    has_values = have_values(cells)
    is_usual = (are_near if form.is_version_3 else are_usual)(cells.times, has_values)
    usual = cells.times[is_usual].sort_values()
    occurring = cells.times[is_usual & has_values].sort_values()
    warn_of_a_leap(occurring, form)
    if cycle := cycle_of(occurring):
        return cycle.between(usual)
    if form.period is None or (len(occurring) > 9 and isinstance(spacing_of(occurring), pd.offsets.BusinessDay)):
        return evenly_spaced(usual)
    return gathering.period_range(usual, form.period)


def origin_of(times: pd.Index, has_values: Any, like: pd.Index | None, form: Form) -> pd.Timestamp:
    """Where periods such as "7D" count from: the first of any times `like`, or else the first day of these."""
    if isinstance(like, pd.DatetimeIndex):
        return clock_times(like[:100])[0]
    return first_start(times[are_usual(times, has_values)], str(form.period), form)


def first_start(times: pd.Index, period: str, form: Form) -> pd.Timestamp:
    """By the clock, the start of the first day; or in version 3, of the first period that is counted from 1970."""
    first = gathering.as_dates(times).min().tz_localize(None)
    length = gathering.length_of(gathering.offset_of(period))
    return first.floor(length) if form.is_version_3 and length else first.normalize()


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
    kept = has_values & are_usual(cells.times, has_values)
    if not kept.any():
        return None
    moments = pd.DatetimeIndex(latest[kept].astype(np.int64).astype("datetime64[us]"))
    moments = moments if cells.times.tz is None else moments.tz_localize("UTC").tz_convert(cells.times.tz)
    origin = clock_times((cells.times[kept].sort_values() if like is None else like)[:100])[0]
    return moments.max(), gathering.shares_reached(moments, str(form.period), origin)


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
