"""Puts rows on evenly spaced times: sorts them, and makes a step of each skipped period."""

import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from ...models.series.cycles import cycle_of
from ...models.series.snapping import near_even
from ...models.series.ticks import are_too_sparse, stray_gap, ticks_of
from ...values.arrays import Ints
from .advice import Remedy, settings
from .numbers import as_text
from .time_columns import epoch_hint
from .times import Reader, are_years

# Uneven rows may be transactions if there are so many a day.
_BUSY = 2
# One zone for each of the common rules for changing the clocks.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago"),
)


def in_zone(times: pd.Index, keys: Ints, reader: Reader) -> pd.Index:
    """Apply the option `timezone`. Of an hour that a series has twice, the earlier comes first."""
    name = reader.attempt.options.timezone
    if name is None or not isinstance(times, pd.DatetimeIndex):
        return times
    try:
        zone = zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        reader.attempt.refuse(f"cannot be read in the time zone {name!r}, which is not a name like Europe/Berlin")
    if times.tz is not None:
        return times.tz_convert(zone)
    is_first = ~pd.DataFrame({"time": times, "key": keys}).duplicated(keep="last" if times[0] > times[-1] else "first")
    local = times.tz_localize(zone, ambiguous=is_first.to_numpy(), nonexistent="NaT")
    if len(faulty := np.flatnonzero(local.isna())):
        reader.refuse(faulty[:1], f"the clocks in {name} skip {shown(times[faulty[0]])}", strays=faulty)
    return local


def zones_that_repeat(time: Any) -> list[Remedy]:
    """The remedies of naming a zone whose clocks show this time twice."""
    if not isinstance(time, pd.Timestamp) or time.tz is not None:
        return []
    return [{"timezone": zone} for zone in _ZONES if time.tz_localize(zone, "NaT", "shift_forward") is pd.NaT]


def shown(time: Any) -> str:
    return as_text(time).removesuffix(" 00:00:00")


def spaced(times: pd.Index, reader: Reader) -> tuple[pd.Index, Ints]:
    """Evenly spaced times that include all of these, and the place of each on them."""
    attempt = reader.attempt
    hint = epoch_hint(times)
    if hint:
        attempt.doubts.append(f"The times are read as counts. If they run from 1970, set {settings(hint)}.")
    if attempt.options.uneven:
        index = times.unique().sort_values()
        return index, index.searchsorted(times)
    if isinstance(times, pd.DatetimeIndex) and len(early := np.flatnonzero(times.year < 1)):
        reader.refuse(early[:1], "there is no year 0", strays=early)
    counts, make = ticks_of(_snapped(times, reader))
    distinct = counts if (np.diff(counts) > 0).all() else np.unique(counts)
    gaps = np.diff(distinct)
    keep_them = {**hint, "uneven": True}
    step = int(np.gcd.reduce(gaps)) if len(gaps) else 1

    def around(gap: Any) -> list[int]:
        return [int((counts == each).argmax()) for each in distinct[gap : gap + 2]]

    stray = stray_gap(gaps, step)
    if (stray is not None or attempt.is_for_panel) and (cycle := cycle_of(occurring := times.unique().sort_values())):
        attempt.facts.append(f"The times are the same in each {cycle.unit}, and others are no steps.")
        index = cycle.between(occurring)
        return index, index.searchsorted(times)
    if stray is not None:
        is_busy = isinstance(times, pd.DatetimeIndex) and len(times) > _BUSY * (times.max() - times.min()).days > 0
        cause = reader.where(around(stray)) + "the times are not evenly spaced"
        daily_sums = {"repeated": "sum", "period": "day"} | ({"absent": "zero"} if attempt.is_for_panel else {})
        attempt.refuse(cause, keep_them, *[daily_sums] * is_busy, is_choice=is_busy)
    if are_too_sparse(gaps, step):
        cause = f"the times are {gaps.max() // step:,} steps apart, which looks like a typing error"
        reader.refuse(around(gaps.argmax()), cause, keep_them)
    places = (counts - distinct[0]) // step
    index = make(int(places.max()) + 1, step)
    if skipped := len(index) - len(distinct):
        attempt.facts.append(f"Skipped periods, taken as steps with missing values: {skipped:,}.")
        if attempt.options.uneven is None:
            _warn_of_gaps(index, places, len(distinct), reader)
    return index, places


def warn_if_sorted(times: pd.Index, places: Ints, reader: Reader) -> None:
    """Full dates leave no doubt if they are only backward, or if sorting leaves no gap."""
    steps = np.diff(places)
    if (steps < 0).any():
        reader.attempt.facts.append("The rows were out of order, and are sorted.")
        is_count = times.dtype.kind in "if" and not are_years(times.to_numpy())
        is_plain = not is_count and ((steps <= 0).all() or places.max() < len(places))
        if not is_plain and reader.attempt.options.time is None:
            back = int((steps < 0).argmax())
            reader.attempt.doubts.append(
                f"The rows are sorted by time, since {shown(times[back + 1])} follows {shown(times[back])}. "
                "To keep the file's order, set time = false."
            )


def _warn_of_gaps(index: pd.Index, places: Ints, count: int, reader: Reader) -> None:
    skipped = len(index) - count
    if skipped > max(3, count / 4):
        reader.attempt.doubts.append(
            f"The {count:,} times leave out {skipped:,} steps between {shown(index[0])} and {shown(index[-1])}, which "
            "are added with missing values. Set uneven = true to keep only those times, or uneven = false to confirm."
        )
    elif isinstance(index, pd.DatetimeIndex) and index.tz is None and index[1] - index[0] <= pd.Timedelta(hours=1):
        missing = index.delete(places)
        for zone in _ZONES:
            lost = missing[missing.tz_localize(zone, ambiguous=True, nonexistent="NaT").isna()]
            if len(lost) and not index[places].tz_localize(zone, ambiguous=True, nonexistent="NaT").hasnans:
                reader.attempt.doubts.append(
                    f"There is no row for {shown(lost[0])}, when some clocks go forward, and it is added as a step. "
                    f"If these are local times, name their zone, as in {settings({'timezone': zone})}."
                )
                return


def _snapped(times: pd.Index, reader: Reader) -> pd.Index:
    moved = near_even(times)
    if moved is times:
        return times
    if isinstance(moved, pd.PeriodIndex):
        reader.attempt.facts.append("The dates are at about the same place in their months, and are read as months.")
    else:
        first = int((moved != times).argmax())
        reader.attempt.doubts.append(
            f"The dates are read as weeks, so {shown(times[first])} counts as {shown(moved[first])}. "
            "To keep them as they are, set uneven = true."
        )
    return moved


def is_rising(times: pd.Index) -> bool:
    """A quick way to see that no time repeats."""
    return bool(times.is_monotonic_increasing and times.is_unique)
