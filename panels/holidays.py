"""The columns of a calendar's effects: holidays with the steps on each side, and days of the month."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from ..models.series.timeline import Timeline
from ..values.arrays import Floats
from ..values.errors import DataError, ModelError
from .effects import MONTH_DAY

_DAY = pd.Timedelta(days=1)
# The columns reach so many years past the data, and at most so many steps.
_YEARS, _MOST_STEPS = 50, 10**6
_FEWEST_DAYS = 150


def calendar_columns(timeline: Timeline | None, holidays: Any) -> dict[str, Floats]:
    """As a `Design` has them."""
    times = pd.Index([]) if timeline is None else timeline.index
    if timeline is None or len(times) < 2 or not (times.dtype.kind == "M" or isinstance(times, pd.PeriodIndex)):
        if holidays is not None:
            raise DataError("Holidays need data with dates. Give the rows times, or leave holidays out.")
        return {}
    is_daily = False
    with suppress(ValueError, OverflowError):  # Periods may lie outside the range of dates.
        step = np.median(np.diff(_moments(times[:50])))
        is_daily = step == _DAY and len(times) >= _FEWEST_DAYS
    if holidays is None and not is_daily:
        return {}
    further = min(int(_YEARS * 365.25 * _DAY / step), _MOST_STEPS)
    moments = _moments(timeline.labels(1, len(times) + further))
    columns = dict[str, Any]()
    for name, days in _dates(holidays, range(moments[0].year, moments[-1].year + 1)).items():
        for words, shift in (name, 0), (f"the eve of {name}", -1), (f"the step after {name}", 1):
            if step <= _DAY:
                columns[words] = moments.normalize().isin(days + shift * _DAY)
            else:  # A date stands for the step that it starts, unless it ends a month.
                ends = moments.is_month_end.all()
                places = moments.searchsorted(days, "left" if ends else "right") - (not ends)
                columns[words] = np.isin(np.arange(len(moments)), places[places >= 0] + shift)
    if is_daily:
        is_first = np.append(moments[0].day == 1, np.diff(moments.month) != 0)
        columns[f"the first day {MONTH_DAY}"] = is_first
        columns[f"the last day {MONTH_DAY}"] = np.roll(is_first, -1)
        columns |= {f"day {day} {MONTH_DAY}": moments.day == day for day in range(2, 31)}
    edges = {name: 1 + np.diff(own, prepend=False, append=False).nonzero()[0] for name, own in columns.items()}
    return {name: own.astype(float) for name, own in edges.items() if len(own)}


def _moments(times: pd.Index) -> pd.DatetimeIndex:
    """By the clock on the wall."""
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times.tz_localize(None)


def _dates(holidays: Any, years: range) -> dict[str, pd.DatetimeIndex]:
    if isinstance(holidays, str):
        holidays = _of_country(holidays, years)
    if not isinstance(holidays, Mapping | None):
        raise ModelError(f"holidays must be a country's code or a mapping of names to dates, not {holidays!r:.60}.")
    found = {}
    for name, dates in (holidays or {}).items():
        try:
            listed = list(dates) if isinstance(dates, Iterable) and not isinstance(dates, str) else [dates]
            if any(isinstance(each, int | float) for each in listed):
                raise ValueError("a number is no date")
            found[str(name)] = pd.DatetimeIndex(listed).tz_localize(None).normalize()
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"holidays must map names to dates, and those of {name!r} cannot be read: {error}."
            ) from None
    return found


def _of_country(code: str, years: range) -> dict[str, list[Any]]:
    if find_spec("holidays") is None:
        raise DataError("A country's holidays need the package holidays. Run pip install 'bayeslin[holidays]'.")
    import holidays

    country, _, part = code.upper().partition("-")
    try:
        known = holidays.country_holidays(country, subdiv=part or None, years=years, language="en_US")
    except NotImplementedError:
        raise ModelError(f"No holidays are known for {code!r}. Give a code such as 'US' or 'DE-BY'.") from None
    found = dict[str, list[Any]]()
    for day in sorted(known):
        for name in known.get_list(day):
            found.setdefault(name, []).append(day)
    return found
