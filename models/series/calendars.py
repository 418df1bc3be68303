"""What takes one label of an index to the next, and a warning where the labels are not evenly spaced in time."""

from typing import Any

import numpy as np
import pandas as pd

from ...values.display import counted
from ...values.errors import listing, warn
from .cycles import cycle_of
from .zones import clock_times


def spacing_of(index: pd.Index) -> Any:
    """A number, a duration or a pandas offset, or None if the labels are irregular."""
    if isinstance(index, pd.DatetimeIndex):
        return _date_spacing(index)
    if isinstance(index, pd.PeriodIndex) and len(index) == 1:
        return index.freq.n
    if isinstance(index, pd.RangeIndex):
        return index.step
    if index.inferred_type == "string":
        return None
    gaps = np.diff(index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy())
    if index.dtype.kind == "f":
        return gaps.mean() if len(gaps) and np.allclose(gaps, gaps.mean(), rtol=1e-6, atol=0) else None
    return gaps[0] if len(gaps) and (gaps == gaps[0]).all() else None


def warn_unless_even(index: pd.Index, what: str) -> None:
    """A DLM takes each label for one step, so a skipped time makes seasons and slopes slip."""
    is_time = index.dtype.kind in "mM" or isinstance(index, pd.PeriodIndex)
    if len(index) < 2 or index.hasnans or not (is_time or index.dtype.kind in "iuf"):
        return
    if not index.is_monotonic_increasing:
        order = "descends, so time runs backward" if index.is_monotonic_decreasing else "is not in order"
        warn(f"{what} {order}. Steps follow the rows. If the labels are times, sort them, as with sort_index().")
        return
    if index.is_unique and (skipped := skipped_in(index)):
        fix = "data.asfreq(...)" if index.dtype.kind in "mM" else "data.reindex(...)"
        warn(
            f"{what} skips {skipped}. Each row counts as one step, so a season or a slope slips there. Add rows of NaN "
            f"for the missing times, as with {fix}."
        )


def skipped_in(index: pd.Index) -> str:
    """Words for the steps that these rising times skip, if any."""
    if len(index) < 2 or spacing_of(index) is not None:
        return ""
    gaps = np.diff(cycle.ordinals(index)[0] if (cycle := cycle_of(index)) else _positions(index))
    skipped = np.maximum(np.round(gaps / np.sort(gaps)[(len(gaps) - 1) // 2]) - 1, 0)
    if not skipped.any():
        return ""
    gaps_after = index[np.flatnonzero(skipped)].astype(str).tolist()
    return f"{counted(int(skipped.sum()), 'step')}, in gaps after {listing(gaps_after, 4)}"


def _positions(index: pd.Index) -> Any:
    """The labels as numbers. Dates that never fall on a weekend are counted in working days."""
    if index.dtype.kind in "iuf":
        return index.to_numpy(float)
    if isinstance(index, pd.DatetimeIndex):
        days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
        if (index.day_of_week < 5).all() and (np.diff(days) > np.timedelta64(0)).all():
            return np.busday_count(days[0], days)
    return index.asi8


def _date_spacing(index: pd.DatetimeIndex) -> Any:
    known = index.freq or pd.DatetimeIndex(index, freq="infer").freq
    if isinstance(known, pd.offsets.BusinessHour) and index.freq is None and (index.day_of_week > 4).any():
        return None  # pandas guesses that from the gaps alone.
    # pandas takes three months of 31 days for "31D", and its plain offset of months forgets the day after February.
    guessed = index.freq is None and isinstance(known, pd.offsets.Day | pd.offsets.Week | pd.offsets.Tick)
    if known is None or guessed or (type(known) is pd.DateOffset and known.kwds.keys() <= {"months", "years"}):
        known = _months(index) or known
    if known is None and len(index) > 1 and (index[:-1] + (gap := index[1] - index[0]) == index[1:]).all():
        return pd.tseries.frequencies.to_offset(gap)
    if known is None and index.tz is not None and (local := clock_times(index)).is_unique:
        return _date_spacing(local)
    return known


def _months(index: pd.DatetimeIndex) -> Any:
    """The spacing of dates on one day of the month, or on the last day of months that are too short for it."""
    if len(index) < 2 or index[1] - index[0] < pd.Timedelta(days=27):
        return None
    local = index.tz_localize(None)
    gaps = np.diff(12 * local.year + local.month)
    day = int(local.day.max())
    if gaps[0] < 1 or (gaps != gaps[0]).any() or (local - local.normalize()).nunique() > 1:
        return None
    if local.is_month_end.all():
        return pd.offsets.MonthEnd(int(gaps[0]))
    return (
        pd.DateOffset(months=int(gaps[0]), day=day)
        if (local.day == np.minimum(local.days_in_month, day)).all()
        else None
    )


def in_words(labels: pd.Index, index: pd.Index) -> list[str]:
    """Some of an index's labels, no finer than its spacing: the first day of each month is just the month."""
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1 and (gap := index[1] - index[0]) >= pd.Timedelta(days=28):
        start = index[:99]
        if (start.day == 1).all() or (start.day == start.days_in_month).all():
            return list(labels.strftime("%Y" if gap >= pd.Timedelta(days=365) else "%Y-%m"))
    return list(labels.astype(str))
