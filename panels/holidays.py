"""What the calendar says of each step: its holidays, its day of the month, and its length."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..models.series.periods import offset_of
from ..models.series.timeline import Timeline
from ..values.arrays import Floats, Ints
from ..values.errors import DataError
from .design import MONTH_DAY, Design, Holiday, Pool
from .holiday_dates import HolidayDates, dates_of
from .strays import are_dates

_DAY = pd.Timedelta(days=1)
# The calendar reaches so many years past the data, and at most so many steps.
_YEARS, _MOST_STEPS = 50, 10**6
_FEWEST_DAYS = 150


def with_calendar(design: Design, timeline: Timeline | None, holidays: Any, period: str | None) -> Design:
    """`period` is that into which the rows were gathered, if any."""
    times = pd.Index([]) if timeline is None else timeline.index
    if timeline is None or len(times) < 2 or not are_dates(times):
        if holidays is not None:
            raise DataError("Holidays need data with dates. Give the rows times, or leave holidays out.")
        return design
    try:
        step = np.median(np.diff(_moments(times[:50])))
        is_daily = step == _DAY and len(times) >= _FEWEST_DAYS
        if holidays is None and not is_daily and not 28 * _DAY <= step <= 92 * _DAY:
            return design
        further = min(int(_YEARS * 365.25 * _DAY / step), _MOST_STEPS)
        moments = _moments(timeline.labels(1, len(times) + further))
    except (ValueError, OverflowError):  # Periods may lie outside the range of dates.
        if holidays is None:
            return design
        raise DataError("These times lie too far from today to have holidays. Leave holidays out.") from None
    months = _starts_of_months(moments)
    if months is not None:
        days = np.diff(months) / _DAY
        design = design._replace(lengths=np.asarray(days / days.mean(), float))
    columns = _days_of_the_month(moments) if is_daily else {}
    if holidays is not None:
        dates = dates_of(holidays, range(moments[0].year, moments[-1].year + 1))
        if step <= _DAY:
            design = design._replace(holidays=list(_holidays(moments, dates)), week=_week(moments))
        else:
            is_labelled = period is not None or isinstance(times, pd.PeriodIndex)
            readings = [months] if months is not None else _starts(moments, step, period, is_labelled)
            columns = _counts(readings, dates)
    return design._replace(calendar={name: edges for name, edges in columns.items() if len(edges)})


def _moments(times: pd.Index) -> pd.DatetimeIndex:
    """By the clock on the wall."""
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times.tz_localize(None)


def _edges(is_on: Any) -> Floats:
    return np.asarray(1 + np.flatnonzero(np.diff(is_on, prepend=False, append=False)), float)


def _days_of_the_month(moments: pd.DatetimeIndex) -> dict[str, Floats]:
    is_first = np.append(moments[0].day == 1, np.diff(moments.month) != 0)
    columns = {"the first day": is_first, "the last day": np.roll(is_first, -1)}
    columns |= {f"day {day}": moments.day == day for day in range(2, 31)}
    return {f"{name} {MONTH_DAY}": _edges(is_on) for name, is_on in columns.items()}


def _holidays(moments: pd.DatetimeIndex, dates: HolidayDates) -> Iterator[Holiday]:
    """For steps of a day or less. A day is only in the first pool that has it.

    An eve is the last earlier day that has steps, such as the Friday in business days.
    """
    day_of_step, days = moments.normalize().factorize(sort=True)
    names = dates.in_lieu | dates.holidays
    off = dates.holidays | {"a day in lieu": pd.DatetimeIndex([]).append(list(dates.in_lieu.values()))}
    off = {name: own[own >= days[0] - _DAY] for name, own in off.items()}
    pools = {
        Pool.HOLIDAYS: {name: days.get_indexer(dates.holidays.get(name, days[:0])) for name in names},
        Pool.DAYS_IN_LIEU: {name: days.get_indexer(own) for name, own in dates.in_lieu.items()},
        Pool.WORKING_WEEKENDS: {"": days.get_indexer(dates.worked)},
        Pool.EVES: {name: days.searchsorted(own[own <= days[-1]]) - 1 for name, own in off.items()},
        Pool.DAYS_AFTER: {name: days.searchsorted(own, "right") for name, own in off.items()},
    }
    is_taken = np.zeros(len(days), bool)
    for pool, places in pools.items():
        is_free = ~is_taken
        for name, own in places.items():
            is_on = np.isin(np.arange(len(days)), own) & is_free
            is_taken |= is_on
            if is_on.any() or pool == Pool.HOLIDAYS:  # Days in lieu start from their holiday's effect.
                yield Holiday(pool, name, _edges(is_on[day_of_step]))


def _week(moments: pd.DatetimeIndex) -> tuple[int, int] | None:
    """As a `Design` has it."""
    step = moments[1] - moments[0]
    if step <= pd.Timedelta(0) or _DAY % step or moments[:: _DAY // step][:15].day_of_week.nunique() < 7:
        return None
    return _DAY // step, 1 - (moments[0] - moments[0].normalize()) // step


def _starts_of_months(moments: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """If each step is so many whole months, their starts and the last one's end. A month's last day ends its step."""
    months = moments.to_numpy().astype("datetime64[M]")
    length = months[1] - months[0]
    if not length or (np.diff(months) != length).any():
        return None
    first = months[0] + np.timedelta64(1, "M") - length if moments.is_month_end.all() else months[0]
    return pd.DatetimeIndex((first + length * np.arange(len(months) + 1)).astype("datetime64[s]"))


def _starts(moments: pd.DatetimeIndex, step: Any, period: str | None, is_labelled: bool) -> list[pd.DatetimeIndex]:
    """Each step's first day. A date by itself does not say if it starts its step or ends it, so then there are two."""
    starting = moments.normalize()
    ending = starting[:-1].insert(0, starting[0] - step) + _DAY
    if not is_labelled:
        return [starting, ending]
    return [ending if period and isinstance(offset_of(period), pd.offsets.Week) else starting]


def _counts(readings: list[pd.DatetimeIndex], dates: HolidayDates) -> dict[str, Floats]:
    """For steps of more than a day: how many days off each has, and which holidays' own."""

    def edges(days: pd.DatetimeIndex, starts: pd.DatetimeIndex, shift: int = 0) -> Floats:
        steps: Ints = starts.searchsorted(days[days >= starts[0]].sort_values(), "right") + shift
        steps = steps[(steps > 0) & (steps < len(starts))]
        return np.column_stack((steps, steps + 1.0)).ravel()

    off = pd.DatetimeIndex([]).append([*dates.holidays.values(), *dates.in_lieu.values()]).unique()
    is_weekend = off.day_of_week.isin(dates.weekend)
    named = {"holidays": off[~is_weekend], "holidays at weekends": off[is_weekend], **dates.holidays}
    columns = dict[str, Floats]()
    for starts, words in zip(readings, ("", " up to the step's date"), strict=False):
        columns |= {f"{name}{words}": edges(days, starts) for name, days in named.items()}
    for name, days in dates.holidays.items():
        columns[f"the step before {name}"] = edges(days, readings[0], -1)
        columns[f"the step after {name}"] = edges(days, readings[-1], 1)
    return columns
