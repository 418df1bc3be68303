"""Calendars with holes, such as six-day weeks, opening hours, half months, or every 16 days from each 1 January."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...values.arrays import Ints
from .zones import before_change, clock_times, localized

_DAY = 86_400
_SECONDS = {"week": 7 * _DAY, "day": _DAY}
# Weeks are counted from a Monday.
_SHIFT = 3 * _DAY
# A slot stands for the end of a month if it is this.
_MONTH_END = 31 * _DAY
_FEWEST_CYCLES, _FEWEST_TIMES, _FEWEST_DAYS_APART = 3, 8, 5
# Slots of a month or a year must be this full. Those of a week or a day may be empty by chance, but not this rarely.
_FULL, _CHANCE, _LEAST_EMPTY = 0.9, 1e-3, 0.02


class Cycle(NamedTuple):
    """Steps are at the same `slots` of each year, month, week or day: seconds from its start, by the clock."""

    unit: str
    slots: Ints

    @property
    def periods(self) -> list[float]:
        """The lengths in steps of the seasons that it suggests."""
        count = len(self.slots)
        if self.unit in ("year", "month"):
            return [float(count)] if self.unit == "year" else [float(count), 12.0 * count]
        daily = np.unique(self.slots // _DAY, return_counts=True)[1]
        week = count * (7.0 if self.unit == "day" else 1.0)
        days = [float(daily[0])] if daily.min() == daily.max() > 1 else []
        return [*days, week, week * 365.25 / 7]

    def ordinals(self, times: pd.DatetimeIndex) -> tuple[Ints, Any]:
        """The number of the first step that is not before each time, and whether it is at that time."""
        ordinals, is_on = self._ordinals(local := times.tz_localize(None))
        if times.tz is not None:  # A step that the clocks skip is at the moment of their change.
            earlier, is_skipped = self._ordinals(starts := before_change(times))
            is_skipped &= ~is_on & (starts < local)
            return np.where(is_skipped, earlier, ordinals), is_on | is_skipped
        return ordinals, is_on

    def _ordinals(self, local: pd.DatetimeIndex) -> tuple[Ints, Any]:
        numbers, seconds = _placed(local, self.unit, self.slots[-1] == _MONTH_END)
        places = self.slots.searchsorted(seconds)
        return numbers * len(self.slots) + places, np.append(self.slots, -1)[places] == seconds

    def times(self, first: int, last: int, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
        numbers, places = np.divmod(np.arange(first, last + 1), len(self.slots))
        slots = self.slots[places]
        if self.unit in _SECONDS:
            seconds = numbers * _SECONDS[self.unit] - _SHIFT + slots
        else:
            are_ends = (slots == _MONTH_END) & (self.unit == "month")
            starts = (numbers + are_ends).astype(f"datetime64[{self.unit[0].upper()}]").astype("datetime64[s]")
            seconds = starts.view(np.int64) + np.where(are_ends, -_DAY, slots)
        times = pd.DatetimeIndex(seconds.astype("datetime64[s]"), name=like.name).as_unit(like.unit)
        return localized(times, like.tz)

    def between(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The steps from the first of these rising times to the last."""
        (first, last), is_on = self.ordinals(times[[0, -1]])
        return self.times(first, last - (not is_on[1]), times)


def cycle_of(times: pd.Index) -> Cycle | None:
    """That of these rising times, if they keep to one and are not simply even with some skipped."""
    if not isinstance(times, pd.DatetimeIndex) or len(times) < _FEWEST_TIMES or (times.microsecond != 0).any():
        return None
    local = clock_times(times)
    gaps = np.diff(local.as_unit("s").asi8)
    step = int(np.gcd.reduce(gaps))
    if gaps.min() <= 0 or gaps.max() == step:
        return None
    if np.median(gaps) < _FEWEST_DAYS_APART * _DAY:
        return _of_clock(local, "week", step) or _of_clock(local, "day", step)
    if step == np.median(gaps) or local.day.nunique() == 1 or local.is_month_end.all() or not local.is_normalized:
        return None
    for unit, has_ends in ("month", False), ("month", True), ("year", False):
        cycle, counts, share = _tried(local, unit, has_ends)
        has_enough = np.median(counts) >= (_FEWEST_CYCLES if unit == "month" else 2)
        fits = unit == "year" or ((cycle.slots < 28 * _DAY) | (cycle.slots == _MONTH_END)).all()
        if len(counts) > 1 and has_enough and fits and share >= _FULL:
            return cycle
    return None


def _of_clock(local: pd.DatetimeIndex, unit: str, step: int) -> Cycle | None:
    room, rest = divmod(_SECONDS[unit], step)
    cycle, counts, share = _tried(local, unit, False)
    cycles = (local[-1] - local[0]).total_seconds() / _SECONDS[unit]
    is_working_week = unit == "week" and (cycle.slots // _DAY).tolist() == [0, 1, 2, 3, 4] and step == _DAY
    if rest or step % 60 or len(counts) in (1, room) or is_working_week or round(cycles) < _FEWEST_CYCLES:
        return None
    return cycle if room * max(1 - share, _LEAST_EMPTY) ** cycles < _CHANCE else None


def _tried(local: pd.DatetimeIndex, unit: str, has_ends: bool) -> tuple[Cycle, Ints, float]:
    """The cycle with the slots that these times have, the count in each, and the share of its steps that they fill."""
    slots, counts = np.unique(_placed(local, unit, has_ends)[1], return_counts=True)
    cycle = Cycle(unit, slots)
    first, last = cycle.ordinals(local[[0, -1]])[0]
    return cycle, counts, len(local) / (last - first + 1)


def _placed(local: pd.DatetimeIndex, unit: str, has_ends: bool) -> tuple[Ints, Ints]:
    moments = local.to_numpy().astype("datetime64[s]")
    if unit in _SECONDS:
        return np.divmod(moments.view(np.int64) + _SHIFT, _SECONDS[unit])
    starts = moments.astype(f"datetime64[{unit[0].upper()}]")
    seconds = (moments - starts).view(np.int64)
    return starts.view(np.int64), np.where(local.is_month_end & (has_ends and unit == "month"), _MONTH_END, seconds)
