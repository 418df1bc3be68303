"""The evenly spaced times that all of a panel's series share, and the seasons that those suggest."""

import numpy as np
import pandas as pd

from ..models.series.calendars import spacing_of
from ..models.series.cycles import cycle_of
from ..models.series.ticks import evenly_spaced
from ..models.series.timeline import Timeline
from ..values.errors import listing, warn
from .cells import Cells

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_YEAR = 365.25 * _DAY
_WORKING_DAYS = 5.0, 365.25 * 5 / 7
# A longer season would need too many steps to be fitted. The level follows it instead.
_LONGEST_PERIOD, _MOST_SEASONS = 2100, 3
# Strays are at most this many times, or 1 in 100, beyond a gap of so many steps that is longer than all the rest.
_FEW_STRAYS, _STRAY_STEPS, _FEWEST_GAPS = 3, 200, 5


def times_for(cells: Cells, period: str | None) -> pd.Index:
    """The steps that all the series share. A time of the week at which none ever has a value is no step."""
    assert cells.times is not None
    usual = _usual_times(cells).sort_values()
    has_values = np.bincount(cells.rows, cells.values == cells.values, len(cells.times)) > 0
    occurring = usual[usual.isin(cells.times[has_values])]
    if cycle := cycle_of(occurring):
        return cycle.between(usual)
    if period is None or isinstance(spacing_of(occurring) if len(occurring) > 9 else None, pd.offsets.BusinessDay):
        return evenly_spaced(usual)
    return pd.date_range(usual[0], usual[-1], freq=period, unit=usual.unit)


def _usual_times(cells: Cells) -> pd.Index:
    """A few rows far before or after all others, as at 1970-01-01, would stretch the calendar that all share."""
    times = cells.times
    assert times is not None
    if not _are_dates(times):
        return times
    has_values = np.bincount(cells.rows, cells.values == cells.values, len(times)) > 0
    ticks = np.sort(times.asi8[has_values]).astype(float)
    gaps = np.diff(ticks)
    if len(gaps) < _FEWEST_GAPS or gaps.max() < _STRAY_STEPS * np.median(gaps):
        return times
    # The rest lie between the nearest long gaps on either side of the middle.
    few = min(max(len(ticks) // 100, _FEW_STRAYS), len(ticks) // 5)
    least = max(ticks[-1 - few] - ticks[few], _STRAY_STEPS * np.median(gaps))
    before = np.flatnonzero(gaps[:few] > least)
    after = len(gaps) - few + np.flatnonzero(gaps[-few:] > least)
    first = ticks[before[-1] + 1] if len(before) else -np.inf
    last = ticks[after[0]] if len(after) else np.inf
    return times[(times.asi8 >= first) & (times.asi8 <= last)]


def without_strays(cells: Cells, names: pd.Index, timeline: Timeline) -> Cells:
    times = cells.times
    if times is None or not _are_dates(times):
        return cells
    is_inside = (times >= timeline.index[0]) & (times <= timeline.index[-1])
    if timeline.cycle:
        is_inside &= timeline.cycle.ordinals(times)[1]
    if is_inside.all():
        return cells
    kept = is_inside[cells.rows]
    if len(strays := np.flatnonzero(~kept & (cells.values == cells.values))):
        warn(
            f"The series {listing(names[np.unique(cells.series[strays])].tolist(), 3)} have values far from all other "
            f"times, as at {times[cells.rows[strays[:1]]].astype(str)[0]}. Those are left out."
        )
    cells = cells.only(kept)
    return cells._replace(times=times[is_inside], rows=(is_inside.cumsum() - 1)[cells.rows])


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
