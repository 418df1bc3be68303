"""Moves times that stand for whole seconds, weeks or months onto those. Each returns others as they are."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...values.arrays import Ints
from .zones import clock_times, localized

# Series on more days of the month than this are not looked through for one day each.
_MOST_DAYS = 8
_HOUR, _DAY = pd.Timedelta(hours=1).as_unit("s"), pd.Timedelta(days=1).as_unit("s")


def without_drift(times: pd.Index) -> pd.Index:
    """A spreadsheet that adds 1/24 again and again drifts off the second, by a trifle beside its step."""
    if not isinstance(times, pd.DatetimeIndex):
        return times
    second = pd.Timedelta(seconds=1) // pd.Timedelta(1, times.unit)
    drifts = (times.asi8 + second // 2) % second - second // 2
    if len(times) < 2 or not np.ptp(drifts):
        return times
    whole = times.asi8 - drifts
    gaps = np.diff(np.unique(whole))
    is_trifle = len(gaps) and np.abs(drifts).max() <= gaps.min() / 1000 and (gaps % gaps.min() == 0).all()
    return times - pd.to_timedelta(drifts, times.unit) if is_trifle else times


def at_one_time_of_day(times: pd.Index, like: pd.Index | None = None) -> pd.Index:
    """A row a day may move by an hour twice a year, as local midnight does in UTC. All take the latest time of day.

    If they join the times `like`, they take the time of day of those.
    """
    known = times.unique().sort_values() if like is None else like[-100:]
    if not (isinstance(times, pd.DatetimeIndex) and isinstance(known, pd.DatetimeIndex)) or len(known) < 3:
        return times
    if (times.tz is None) != (known.tz is None) or (known[1:] - known[:-1]).min() < _DAY - _HOUR:
        return times
    zoned = times if known.tz is None else times.tz_convert(known.tz)
    latest = clock_times(known)[-1]

    def moves(local: pd.DatetimeIndex) -> pd.TimedeltaIndex:
        return (local - latest + _DAY / 2) % _DAY - _DAY / 2

    changes = np.count_nonzero(np.diff(moves(clock_times(known)).asi8))
    most_changes = 0 if like is not None else 2 + 2 * (known[-1] - known[0]).days // 365
    is_even_in_utc = not ((known.append(zoned) - known[0]) % _DAY).asi8.any()
    local = clock_times(zoned.append(known))[: len(times)]
    if (
        changes > most_changes
        or is_even_in_utc
        or abs(moves(local)).unique().drop(0 * _HOUR, "ignore").tolist() != [_HOUR]
    ):
        return times
    return localized(local - moves(local), known.tz).as_unit(times.unit)


def near_even(times: pd.Index) -> pd.Index:
    """Dates that move a little, as the last trading day does, become months, or move to their usual weekday."""
    if not isinstance(times, pd.DatetimeIndex):
        return times
    local = times.tz_localize(None)
    days = local.to_numpy().astype("datetime64[D]")
    if np.ptp(local.to_numpy() - days):
        return times
    gaps = np.diff(np.unique(days)).astype(int)
    if len(gaps) < 2 or np.gcd.reduce(gaps) == gaps.min():
        return times
    if local.is_month_end.all() or local.day.min() == local.day.max() <= 28:
        return times
    count = len(gaps) + 1
    months = local.to_period("M")
    if months.nunique() == count and min(np.ptp(local.day), np.ptp(local.days_in_month - local.day)) <= 6:
        return months
    weekdays = np.bincount(local.day_of_week)
    if count > 4 and local.to_period("W").nunique() == count and weekdays.max() >= 0.75 * len(times):
        moved = local + pd.to_timedelta(weekdays.argmax() - local.day_of_week, "D")
        return localized(moved, times.tz).as_unit(times.unit)
    return times


def shared_periods(times: pd.Index, cells: Callable[[], tuple[Ints, Ints]]) -> pd.Index:
    """Series that each keep to a day of the month, but not all to one, share months, quarters or years.

    `cells` gives each value's place among the times, and its series.
    """
    if not isinstance(times, pd.DatetimeIndex) or not times.is_normalized:
        return times
    days = times.day.to_numpy()
    days_left = (times.days_in_month - times.day).to_numpy()
    if not np.ptp(days) or not 1 < len(np.unique(days[days_left > 0])) + (days_left == 0).any() <= _MOST_DAYS:
        return times
    rows, series = cells()
    months = (12 * times.year + times.month).to_numpy()[rows]
    by_series = pd.DataFrame({"day": days[rows], "left": days_left[rows], "month": months}).groupby(series)
    moves = by_series.max() - by_series.min()
    if not 1 < len(moves) <= len(rows) / 3 or moves[["day", "left"]].min(axis=1).any():
        return times
    stride = np.gcd.reduce(months - by_series["month"].transform("min").to_numpy())
    return times.tz_localize(None).to_period("Y" if stride % 12 == 0 else "Q" if stride % 3 == 0 else "M")
