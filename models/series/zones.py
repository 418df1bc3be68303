"""Between moments in a time zone, and what its clocks show."""

from typing import Any

import numpy as np
import pandas as pd

_SECOND = pd.Timedelta(seconds=1).as_unit("s")
# Clocks change on a multiple of this.
_QUARTER_HOUR = pd.Timedelta(minutes=15).as_unit("s")


def localized(local: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """A time that the clocks show twice is the first of the two, and one that they skip is the moment of the change."""
    if zone is None:
        return local
    times = local.tz_localize(zone, ambiguous=np.ones(len(local), bool), nonexistent="NaT")
    if not times.hasnans:
        return times
    later = local.where(times.notna(), local.floor(_QUARTER_HOUR) + _QUARTER_HOUR)
    return localized(later, zone)


def clock_times(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The inverse of `localized`. The moment of a change stands for a skipped time of day, if other days have that."""
    local = times.tz_localize(None)
    if times.tz is None:
        return local
    starts = before_change(times)
    is_change = starts < local
    if not is_change.any():
        return local
    days = local.normalize()
    usual = (local - days)[~is_change].unique()
    found = local.to_numpy().copy()
    for k in np.flatnonzero(is_change & ~(local - days).isin(usual)):
        candidates = starts[k].normalize() + usual
        skipped = candidates[(candidates >= starts[k]) & (candidates < local[k])]
        if len(skipped):
            found[k] = skipped[0]
    return pd.DatetimeIndex(found, name=times.name)


def before_change(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """What the clocks would show, if any change at that very moment had not been made."""
    return (times - _SECOND).tz_localize(None) + _SECOND


def clock_changes(first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
    """The moments between these two at which clocks change, and after each, how far they have moved since the first."""
    start = first.tz_convert("UTC")
    days = pd.date_range(start, last.tz_convert("UTC") + pd.Timedelta(days=1), freq="24h", unit="s")
    eves = days[:-1][np.diff(_offsets(days, first.tz).asi8) != 0].floor(_QUARTER_HOUR)
    quarters = np.arange(98)
    moments = eves.repeat(len(quarters)) + np.tile(quarters, len(eves)) * _QUARTER_HOUR
    offsets = _offsets(moments, first.tz).asi8.reshape(len(eves), len(quarters))
    changes = moments[np.arange(len(eves)) * len(quarters) + (offsets != offsets[:, :1]).argmax(axis=1)]
    return changes, _offsets(changes, first.tz) - first.utcoffset()


def _offsets(moments: pd.DatetimeIndex, zone: Any) -> pd.TimedeltaIndex:
    return moments.tz_convert(zone).tz_localize(None) - moments.tz_localize(None)
