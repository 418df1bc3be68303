"""Reads a column of times, and puts its rows on a regular grid."""

import re
from collections.abc import Callable
from datetime import date, datetime
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..beliefs.arrays import Ints
from .options import TableOptions

# Raises an error about some rows, given by position.
Refuse = Callable[[list[int], str], NoReturn]

TIME_NAMES = frozenset(
    ("time", "date", "datetime", "timestamp", "period", "year", "quarter", "month", "week", "day", "step", "t")
)

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_QUARTERS = r"(?P<year>\d{4})[-/ :]?q(?P<quarter>[1-4])", r"q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})"
_LOOKS_LIKE_TIME = re.compile(
    rf"""(?:\d{{1,4}}[-/.]\ ?\d{{1,2}}[-/.]\ ?\d{{1,4}} | (?:[a-z]+,?\ )?\d{{1,2}}\.?[-/\ ]?{_MONTH}[-/\ ,]*\d{{2,4}}
        | (?:[a-z]+,?\ )?{_MONTH}\ \d{{1,2}},?\ \d{{4}})
      (?:[T\ ,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\ ?(?:[ap]m|z|[-+]\d\d(?::?\d\d)?)?)?
      | \d{{4}}[-/\ ]?m\d\d? | \d{{4}}[-/]\d\d? | \d\d?[-/]\d{{4}} | {_MONTH}[-/\ ]?\d{{2,4}} | \d{{4}}[-/\ ]{_MONTH}
      | \d{{4}}[-/\ :]?q[1-4] | q[1-4][-/\ ]?\d{{4}} | \d{{4}}-?w\d\d""",
    re.IGNORECASE | re.VERBOSE,
)
_MONTH_FORMATS = (
    *("%Y-%m", "%Y/%m", "%YM%m", "%Y M%m", "%Y-M%m", "%m/%Y", "%m-%Y"),
    *(form for name in "bB" for gap in " -/" for form in (f"%{name}{gap}%Y", f"%Y{gap}%{name}", f"%{name}{gap}%y")),
)
_DAY_FORMATS = (
    *(
        gap.join(order)
        for gap in ("/", ".", "-", ". ")
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year))
    ),
    *("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d"),
    *(gap.join(("%d", f"%{name}", year)) for name in "bB" for gap in (" ", "-", "/", "") for year in ("%Y", "%y")),
    *(f"{weekday}%{name} %d{comma} %Y" for weekday in ("", "%A, ", "%a, ") for name in "bB" for comma in (",", "")),
    *(f"{weekday}, %d %{name} %Y" for weekday in ("%A", "%a") for name in "bB"),
)
_CLOCKS = "", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"


def looks_like_time(cell: Any) -> bool:
    return (
        bool(_LOOKS_LIKE_TIME.fullmatch(cell.strip())) if isinstance(cell, str) else isinstance(cell, date | pd.Period)
    )


def parse_times(column: pd.Series, name: str, options: TableOptions, refuse: Refuse) -> pd.Index:
    """Dates, months or quarters as such; years and other counts as whole numbers."""
    for row in np.flatnonzero(column.isna())[:1]:
        refuse([row], "the time is missing")
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return pd.Index(column)
    if isinstance(column.iloc[0], date) and all(isinstance(cell, date) for cell in column):
        return pd.DatetimeIndex(column)
    first = column.iloc[0]
    if options.date_format is None and not looks_like_time(first):
        counts = pd.to_numeric(column, errors="coerce")
        for row in np.flatnonzero(counts.isna() | (counts % 1 != 0) | (counts.abs() > 2**53))[:1]:
            refuse([row], f"{column.iloc[row]!r} is not a date or a whole number. Set date_format, or time = false")
        if name == "date" and counts.between(10_000, 80_000).all():  # A spreadsheet's count of days.
            return pd.DatetimeIndex(pd.to_datetime(counts, unit="D", origin="1899-12-30"))
        return _from_counts(counts.to_numpy(np.int64), refuse)
    texts = column.astype(str).str.strip()
    if options.date_format is None:
        for pattern in _QUARTERS:
            if re.fullmatch(pattern, texts.iloc[0], re.IGNORECASE):
                parts = texts.str.extract(f"^{pattern}$", flags=re.IGNORECASE)
                _require_all(parts["year"], texts, "a quarter", refuse)
                return from_fields({key: parts[key].to_numpy(np.int64) for key in parts}, refuse)
        if re.fullmatch(r"\d{4}-?W\d\d", texts.iloc[0], re.IGNORECASE):
            return _by_format(texts.str.upper().str.replace("-", "") + "-1", ["%GW%V-%u"], refuse)
        if re.match(r"\d{4}-\d\d-\d\d", texts.iloc[0]):
            return _by_format(texts, ["ISO8601"], refuse)
    if options.date_format is not None:
        return _by_format(texts, [options.date_format], refuse)
    if months := _fitting(texts.iloc[0], _MONTH_FORMATS):
        return _by_format(texts, months, refuse).to_period("M")
    forms = _fitting(texts.iloc[0], [day + clock for day in _DAY_FORMATS for clock in _CLOCKS])
    if options.dayfirst is not None:
        forms = [form for form in forms if not re.match("%m" if options.dayfirst else r"%d\W+%m", form)]
    if not forms:
        refuse([0], f"{first!r} is not a date in a known form or the stated order. Set date_format")
    return _by_format(texts, forms, refuse)


def from_fields(fields: dict[str, Ints], refuse: Refuse) -> pd.Index:
    """Times from a year and a quarter, a year and a month, or a year, month and day."""
    if "day" in fields:
        times = pd.to_datetime(pd.DataFrame(fields), errors="coerce")
        for row in np.flatnonzero(times.isna())[:1]:
            refuse([row], "the year, month and day are not a date")
        return pd.DatetimeIndex(times)
    part, count = ("quarter", 4) if "quarter" in fields else ("month", 12)
    for row in np.flatnonzero((fields[part] < 1) | (fields[part] > count))[:1]:
        refuse([row], f"there is no {part} {fields[part][row]}")
    return pd.PeriodIndex.from_ordinals((fields["year"] - 1970) * count + fields[part] - 1, freq=part[0].upper())


def _from_counts(counts: Ints, refuse: Refuse) -> pd.Index:
    """20200131 is a date and 202001 a month, if all the numbers can be."""
    for year, fields in (
        (counts // 10_000, {"month": counts // 100 % 100, "day": counts % 100}),
        (counts // 100, {"month": counts % 100}),
    ):
        if 1600 <= year.min() <= year.max() <= 2300 and 1 <= fields["month"].min() <= fields["month"].max() <= 12:
            return from_fields({"year": year, **fields}, refuse)
    return pd.Index(counts)


def _fitting(text: str, forms: Any) -> list[str]:
    fitting = []
    for form in forms:
        try:
            datetime.strptime(text, form)
        except ValueError:
            continue
        fitting.append(form)
    return fitting


def _by_format(texts: pd.Series, forms: list[str], refuse: Refuse) -> pd.DatetimeIndex:
    zoned = bool(re.search(r":\d\d(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$", texts.iloc[0]))
    try:
        results = [pd.to_datetime(texts, format=form, errors="coerce", utc=zoned) for form in forms]
    except ValueError as problem:
        refuse([0], f"the times cannot be read: {str(problem).rstrip('.')}")
    results.sort(key=lambda times: times.isna().sum())
    _require_all(results[0], texts, "a time", refuse)
    for other in results[1:]:
        differing = np.flatnonzero(other != results[0])
        if len(differing) and other.notna().all():
            refuse(
                differing[:3].tolist(),
                f"day and month cannot be told apart: {texts.iloc[differing[0]]!r} may be "
                f"{results[0].iloc[differing[0]]:%d %B} or {other.iloc[differing[0]]:%d %B}. Set dayfirst",
            )
    return pd.DatetimeIndex(results[0])


def _require_all(parsed: pd.Series, texts: pd.Series, kind: str, refuse: Refuse) -> None:
    for row in np.flatnonzero(parsed.isna())[:1]:
        refuse([row], f"{texts.iloc[row]!r} is not {kind} in the form of {texts.iloc[0]!r}")


def regular_grid(times: pd.Index, refuse: Refuse) -> tuple[pd.Index, Ints]:
    """Evenly spaced times that include all of these, and the place of each on them."""
    if not times.is_unique:
        repeated = times[times.duplicated()][0]
        refuse(np.flatnonzero(times == repeated).tolist(), f"the time {repeated} is repeated")
    ticks, make = _ticks(times)
    order = np.argsort(ticks, kind="stable")
    gaps = np.diff(ticks[order])
    step = int(np.gcd.reduce(gaps)) if len(gaps) else 1
    if len(gaps):
        usual = int(np.quantile(gaps, 0.25, method="lower"))
        if usual > 3 * step:
            k = int(np.argmax(gaps % usual != 0))
            refuse(
                order[k : k + 2].tolist(),
                "the times are not evenly spaced. Correct them, or set time = false to take the rows as steps",
            )
        if gaps.sum() / step > 100 * len(ticks) + 100_000:
            k = int(gaps.argmax())
            refuse(
                order[k : k + 2].tolist(),
                f"the times are {gaps[k] // step:,} steps apart, which looks like a typing error",
            )
    places = (ticks - ticks.min()) // step
    return make(int(places.max()) + 1, step), places


def _ticks(times: pd.Index) -> tuple[Ints, Callable[[int, int], pd.Index]]:
    """The times as counts of their natural unit, and a maker of (count, step) such times from the first."""
    start = times.min()
    if isinstance(times, pd.PeriodIndex):
        return times.asi8, lambda count, step: pd.PeriodIndex.from_ordinals(
            start.ordinal + step * np.arange(count), freq=times.freq
        )
    if not isinstance(times, pd.DatetimeIndex):
        return times.to_numpy(), lambda count, step: pd.RangeIndex(start, start + count * step, step)

    def spaced(offset: Any) -> Callable[[int, int], pd.Index]:
        return lambda count, step: pd.date_range(start, periods=count, freq=offset(step), unit=times.unit)

    local = times.tz_localize(None).to_numpy()
    days = local.astype("datetime64[D]")
    if np.ptp(local - days):
        return times.asi8, spaced(lambda step: pd.Timedelta(step, times.unit))
    if len(times) > 1:
        months = local.astype("datetime64[M]").view(np.int64)
        if times.is_month_end.all():
            return months, spaced(pd.offsets.MonthEnd)
        if (times.day == start.day).all() and start.day <= 28:
            return months, spaced(pd.offsets.MonthBegin if start.day == 1 else lambda step: pd.DateOffset(months=step))
        # Rows on every weekday and on none of several weekends are business days.
        if np.is_busday(days).all() and len(set(times.day_of_week)) == 5 and np.ptp(days).astype(int) > 13:
            return np.busday_count(days.min(), days), spaced(pd.offsets.BusinessDay)
    return days.view(np.int64), spaced(pd.offsets.Day)
