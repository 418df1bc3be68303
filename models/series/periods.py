"""The one way to gather times into periods, such as hours, weeks or months, and to tell if the last is unfinished."""

from typing import Any

import numpy as np
import pandas as pd

from ...values.errors import DataError
from .zones import clock_times, localized

EPOCH = pd.Timestamp("1970-01-01").as_unit("s")
_STARTS = {"M": "MS", "Q": "QS", "Y": "YS", "A": "YS", "H": "h"}
_DAY = pd.offsets.Day()
# A period is unfinished if its rows stop earlier in it than in all but this share of the others, by this share of it.
_RARELY, _MARGIN = 0.05, 0.05


def offset_of(period: Any, what: str = "period") -> Any:
    try:
        offset = pd.tseries.frequencies.to_offset(_STARTS.get(period, period))
    except (TypeError, ValueError):
        offset = None
    if offset is None or offset.n < 1 or not (length_of(offset) or (offset.n == 1 and offset.rule_code[0] in "WMQY")):
        raise DataError(f"{what} must be a period such as 'h', 'D', 'W', 'MS', 'QS' or 'YS', not {period!r:.60}.")
    return offset


def length_of(offset: Any) -> pd.Timedelta | None:
    """That of so many days or less. Weeks, months and years are tied to the calendar instead."""
    if isinstance(offset, pd.offsets.Day):
        return pd.Timedelta(days=offset.n).as_unit("s")
    return pd.Timedelta(offset) if isinstance(offset, pd.offsets.Tick) else None


def follows_clock(period: str | None) -> bool:
    """Periods of an hour or less count elapsed time, so that an hour which the clocks repeat is two."""
    if period is None:
        return False
    length = length_of(offset_of(period))
    return length is None or length > pd.Timedelta(hours=1)


def as_dates(times: pd.Index) -> pd.DatetimeIndex:
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if not isinstance(times, pd.DatetimeIndex):
        raise DataError(
            f"Only dates can be gathered into periods, and the times are such as {times[:1].tolist()[0]!r}."
        )
    return times


def in_periods(times: pd.Index, period: str, origin: pd.Timestamp = EPOCH) -> pd.DatetimeIndex:
    """Each time's period, labelled as pandas does when it resamples. Any of a fixed length count from the `origin`.

    That is a time on the local clock.
    """
    times = as_dates(times)
    offset = offset_of(period)
    if not follows_clock(period):
        start = localized(pd.DatetimeIndex([origin]), times.tz)[0]
        return _floored(times, start, length_of(offset))
    local = times.tz_localize(None)
    if length := length_of(offset):
        labels = _floored(local, origin, length)
    elif _is_labelled_by_start(offset):
        labels = local.normalize() + _DAY - offset
    else:
        labels = local.normalize() - _DAY + offset
    return localized(labels, times.tz)


def period_range(labels: pd.DatetimeIndex, period: str) -> pd.DatetimeIndex:
    """Every period from the first of these rising labels to the last."""
    if labels.tz is None or not follows_clock(period):
        return pd.date_range(labels[0], labels[-1], freq=period, unit=labels.unit)
    return localized(period_range(clock_times(labels), period), labels.tz).unique()


def shares_reached(times: pd.DatetimeIndex, period: str, origin: pd.Timestamp = EPOCH) -> Any:
    """For each period in order, the share of it that had passed at the latest of these times."""
    offset = offset_of(period)
    latest = pd.Series(times.tz_localize(None), in_periods(times, period, origin)).groupby(level=0).max()
    labels = clock_times(latest.index)
    if length_of(offset) or _is_labelled_by_start(offset):
        starts, stops = labels, labels + offset
    else:
        starts, stops = labels - offset + _DAY, labels + _DAY
    return np.asarray((pd.DatetimeIndex(latest) - starts) / (stops - starts))


def usual_share(shares: Any) -> float:
    """How far into a finished period its rows can be relied on to reach."""
    return float(np.quantile(shares[:-1], _RARELY, method="lower")) if len(shares) > 1 else 0.0


def unfinished(
    latest: pd.Timestamp, period: str, share: float, usual: float, advice: str = "If so, leave its rows out."
) -> str:
    """Words for it, if the `latest` time is at a smaller `share` of its period than is `usual`."""
    if share >= usual - _MARGIN:
        return ""
    length = length_of(offset_of(period))
    when = f"{latest:%Y-%m-%d %H:%M}" if length and length <= pd.Timedelta(days=1) else f"{latest:%Y-%m-%d}"
    return f"The rows stop on {when}, so their last period's sum may be too low. {advice}"


def _floored(times: pd.DatetimeIndex, origin: pd.Timestamp, length: Any) -> pd.DatetimeIndex:
    if times.tz is None and (origin - EPOCH) % length == pd.Timedelta(0):
        return times.floor(length)  # This is quicker.
    return (times - (times - origin) % length).as_unit(times.unit)


def _is_labelled_by_start(offset: Any) -> bool:
    return bool(offset.rule_code[1:2] == "S")
