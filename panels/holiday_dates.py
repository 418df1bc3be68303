"""The dates of holidays, from a country's code, a calendar of the package holidays, or a mapping."""

import re
import warnings
from collections.abc import Iterable, Mapping
from copy import deepcopy
from datetime import date
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..values.errors import DataError, ModelError, warn
from ..values.frames import is_a

_SATURDAY_AND_SUNDAY = frozenset({5, 6})


class HolidayDates(NamedTuple):
    """The `holidays` by name, and by the same names any days off `in_lieu` of them.

    The `weekend` has its days of the week, from Monday as 0. Some of those days may be `worked`.
    """

    holidays: dict[str, pd.DatetimeIndex]
    in_lieu: dict[str, pd.DatetimeIndex]
    worked: pd.DatetimeIndex
    weekend: frozenset[int] = _SATURDAY_AND_SUNDAY


def dates_of(holidays: Any, years: range) -> HolidayDates:
    if isinstance(holidays, str):
        return _of_calendar(_of_country(holidays), years)
    if is_a(holidays, "holidays", "HolidayBase"):
        return _of_calendar(deepcopy(holidays), years)
    if not isinstance(holidays, Mapping):
        raise ModelError(f"holidays must be a country's code or a mapping of names to dates, not {holidays!r:.60}.")
    if all(isinstance(key, date | np.datetime64) for key in holidays):
        holidays = _by_name(holidays.items())
    return HolidayDates({str(name): _days(name, dates) for name, dates in holidays.items()}, {}, pd.DatetimeIndex([]))


def _days(name: Any, dates: Any) -> pd.DatetimeIndex:
    try:
        listed = list(dates) if isinstance(dates, Iterable) and not isinstance(dates, str) else [dates]
        if any(isinstance(each, int | float) for each in listed):
            raise ValueError("a number is no date")
        return pd.DatetimeIndex(listed).tz_localize(None).normalize().dropna().unique()
    except (TypeError, ValueError) as error:
        raise ModelError(f"holidays must map names to dates, and those of {name!r} cannot be read: {error}.") from None


def _by_name(pairs: Iterable[tuple[Any, Any]]) -> dict[str, pd.DatetimeIndex]:
    dates = dict[str, list[Any]]()
    for day, name in pairs:
        dates.setdefault(str(name), []).append(day)
    return {name: _days(name, days) for name, days in dates.items()}


def _of_country(code: str) -> Any:
    if find_spec("holidays") is None:
        raise DataError("A country's holidays need the package holidays. Run pip install 'bayeslin[holidays]'.")
    import holidays

    country, _, part = code.partition("-")
    try:
        whole = holidays.country_holidays(country.upper())
        spellings = {name.casefold(): name for name in (*whole.subdivisions, *whole.subdivisions_aliases)}
        subdivision = spellings.get(part.casefold(), part) or None
        return holidays.country_holidays(country.upper(), subdiv=subdivision, language="en_US")
    except NotImplementedError:
        raise ModelError(f"No holidays are known for {code!r}. Give a code such as 'US' or 'DE-BY'.") from None


def _of_calendar(calendar: Any, years: range) -> HolidayDates:
    """Such a calendar works out a year's holidays when it is first asked about that year."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for year in years:
            calendar.get(date(year, 1, 1))
    for words in dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning):
        warn(f"The package holidays says: {words}")
    holidays: list[tuple[date, str]] = []
    in_lieu: list[tuple[date, str]] = []
    for day in sorted(calendar):
        for label in calendar.get_list(day):
            name, is_in_lieu = _plain_name(label, calendar)
            (in_lieu if is_in_lieu else holidays).append((day, name))
    worked = pd.DatetimeIndex(sorted(calendar.weekend_workdays))
    return HolidayDates(_by_name(holidays), _by_name(in_lieu), worked, frozenset(calendar.weekend))


def _plain_name(label: str, calendar: Any) -> tuple[str, bool]:
    """A holiday's name without the marks that change from year to year, and whether this is a day in lieu of it."""
    for part in getattr(calendar, "holidays", [calendar]):  # A sum of calendars has several.
        for kind in "observed_estimated", "observed", "estimated", "substituted":
            template = part.tr(getattr(part, f"{kind}_label", None) or "%s")
            before, _, after = map(re.escape, template.partition("%s"))
            if (before or after) and (match := re.fullmatch(f"{before}(.+){after}", label)):
                if kind == "substituted":  # These are named by their dates.
                    return "a day off", True
                name, is_in_lieu = _plain_name(match[1], part)
                return name, is_in_lieu or kind != "estimated"
    return label, False
