"""Counts times in their natural unit, so that those which are skipped can be filled in."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...values.arrays import Ints
from ...values.errors import DataError
from .calendars import spacing_of
from .zones import clock_times, localized


class Ticks(NamedTuple):
    """Times as counts of their natural unit, and a maker of (count, step) such times from the first."""

    counts: Ints
    make: Callable[[int, int], pd.Index]


def ticks_of(times: pd.Index) -> Ticks:
    start = times.min()
    if isinstance(times, pd.PeriodIndex):
        first = start.ordinal
        freq = times.freq
        return Ticks(
            times.asi8, lambda count, step: pd.PeriodIndex.from_ordinals(first + step * np.arange(count), freq=freq)
        )
    if isinstance(times, pd.TimedeltaIndex):
        unit = times.unit
        return Ticks(times.asi8, lambda count, step: pd.timedelta_range(start, periods=count, freq=f"{step}{unit}"))
    if times.dtype.kind == "f":
        # Decimals are whole numbers of their last place.
        numbers = times.to_numpy()
        scale = next((10**k for k in range(9) if np.allclose(np.round(numbers, k), numbers, 1e-14, 0)), 10**9)
        counts = np.round(numbers * scale).astype(np.int64)
        return Ticks(counts, lambda count, step: pd.Index((counts.min() + step * np.arange(count)) / scale))
    if not isinstance(times, pd.DatetimeIndex):
        return Ticks(times.to_numpy(), lambda count, step: pd.RangeIndex(start, start + count * step, step))

    clock = clock_times(times)

    def by(offset: Any) -> Callable[[int, int], pd.Index]:
        def make(count: int, step: int) -> pd.Index:
            made = pd.date_range(clock.min(), periods=count, freq=offset(step), unit=times.unit)
            return made if times.tz is None else pd.DatetimeIndex(localized(made, times.tz), freq="infer")

        return make

    def elapsed(count: int, step: int) -> pd.Index:
        return pd.date_range(start, periods=count, freq=pd.Timedelta(step, times.unit), unit=times.unit)

    local = clock.to_numpy()
    days = local.astype("datetime64[D]")
    if np.ptp(local - days) or (times.tz is not None and len(np.unique(days)) < times.nunique()):
        if times.tz is not None and clock.nunique() == times.nunique() and _stride(clock) > _stride(times):
            return Ticks(clock.asi8, by(lambda step: pd.Timedelta(step, times.unit)))
        return Ticks(times.asi8, elapsed)
    distinct = np.unique(days)
    if len(distinct) > 1:
        months = local.astype("datetime64[M]").view(np.int64)
        if times.is_month_end.all():
            return Ticks(months, by(pd.offsets.MonthEnd))
        if (times.day == start.day).all() and start.day <= 28:
            return Ticks(
                months, by(pd.offsets.MonthBegin if start.day == 1 else lambda step: pd.DateOffset(months=step))
            )
        # Rows on every weekday and on none of several weekends are business days.
        if np.is_busday(days).all() and len(set(times.day_of_week)) == 5 and np.ptp(days).astype(int) > 13:
            return Ticks(np.busday_count(days.min(), days), by(pd.offsets.BusinessDay))
    return Ticks(days.view(np.int64), by(pd.offsets.Day))


def _stride(times: pd.DatetimeIndex) -> int:
    return int(np.gcd.reduce(times.asi8 - times.asi8[0]))


def stray_gap(gaps: Ints, step: int) -> int | None:
    """The place of a gap that shows the times to be uneven, rather than to skip some steps."""
    is_uneven = len(gaps) and (usual := int(np.quantile(gaps, 0.25, method="lower"))) > 3 * step
    return int(np.argmax(gaps % usual != 0)) if is_uneven else None


def are_too_sparse(gaps: Ints, step: int) -> bool:
    """Whether nearly every step would be a skipped one."""
    return bool(gaps.sum() / step > 100 * (len(gaps) + 1) + 100_000)


def evenly_spaced(times: pd.Index) -> pd.Index:
    """These distinct times in order, with any that they skip."""
    times = times.sort_values()
    if spacing_of(times) is not None:
        return times
    counts, make = ticks_of(times)
    gaps = np.diff(counts)
    step = int(np.gcd.reduce(gaps)) if len(gaps) else 1
    stray = int(gaps.argmax()) if are_too_sparse(gaps, step) else stray_gap(gaps, step)
    if stray is not None:
        raise DataError(
            f"The times are not evenly spaced: {times[stray + 1]} follows {times[stray]}. Put them on a regular "
            "grid, as with resample, or pass an array to go by position."
        )
    return make(int(counts[-1] - counts[0]) // step + 1, step) if len(gaps) or times.dtype.kind != "M" else times
