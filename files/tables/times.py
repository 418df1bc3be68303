"""Reads cells as times: dates, periods, years or counts."""

import re
from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np
import pandas as pd

from ...values.arrays import Floats, Ints
from . import time_words
from .advice import Attempt, Remedy
from .date_formats import CLOCKS, DAY_FORMATS, MONTH_FORMATS, ZONE, ZONE_HOURS, fitting, guessed_formats, parsed, tidied
from .numbers import as_text

# A series of two-digit years may run this far into the future, as a projection does.
_YEARS_AHEAD = 15


class Refuse(Protocol):
    """Raises a refusal about some of the cells. If they are `strays`, passing over them is a remedy."""

    def __call__(
        self, cells: Any, cause: str, *remedies: Remedy, strays: Any = (), is_choice: bool = False
    ) -> NoReturn: ...


class Reader(NamedTuple):
    """Reads the times of one column, or of a header. `where` words the place of some of its cells."""

    attempt: Attempt
    refuse: Refuse
    where: Callable[[Any], str]

    def times(self, cells: pd.Series, kind: str | None = None) -> pd.Index:
        """`kind` is what the column's name says that it holds."""
        options = self.attempt.options
        self._require(cells.notna(), lambda _: "the time is missing")
        if cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype):
            return pd.Index(cells)
        if isinstance(cells.iloc[0], date) and all(isinstance(cell, date) for cell in cells):
            return pd.DatetimeIndex(cells)
        first = as_text(cells.iloc[0])
        if options.epoch or (options.date_format is None and re.fullmatch(r"-?\d+([.,]\d+)?", first)):
            numbers = self.numbers(cells)
            if options.epoch:
                return pd.DatetimeIndex(pd.to_datetime(numbers, unit=options.epoch, errors="coerce", utc=True))
            return self._from_numbers(numbers, kind)
        texts = cells.str.strip() if cells.dtype == "str" else cells.map(as_text).astype("str")
        if options.date_format is not None:
            if cells.dtype.kind == "f":  # A parser of numbers has dropped any leading zero.
                texts = texts.str.zfill(len(date(2000, 10, 10).strftime(options.date_format)))
            return self._by_format(texts, [options.date_format], [""])
        if time_words.start_of(first) != first:
            self.attempt.facts.append("Each span of time is known by its start.")
            texts = texts.map({text: time_words.start_of(text) for text in texts.unique()}).astype("str")
        if time_words.is_clock(first):
            clock = self.clock(cells)
            return clock + pd.to_timedelta(np.append(0, np.cumsum(np.diff(clock) < -np.timedelta64(12, "h"))), "D")
        periods = self._periods(texts)
        return self._dates(texts) if periods is None else periods

    def numbers(self, cells: pd.Series) -> Any:
        if cells.dtype.kind in "fiu":
            return cells.to_numpy()
        texts = cells.map(as_text).astype("str")
        marked = texts.str.extract(f"^{time_words.YEAR}$", flags=re.IGNORECASE)["year"]  # As in "2020*".
        numbers = pd.to_numeric(marked.fillna(texts.str.replace(",", ".")), errors="coerce")
        self._require(np.isfinite(numbers), lambda k: f"{texts.iloc[k]!r:.60} is not a date or a number")
        return numbers.to_numpy()

    def clock(self, cells: pd.Series) -> pd.TimedeltaIndex:
        """Times of day. 24:00 is the end of the day."""
        codes, texts = pd.factorize(cells)
        pattern = r"^(\d+)[:.](\d\d)(?:[:.](\d\d(?:\.\d+)?))? ?([AP]M)?$"
        parts = pd.Series(texts).map(as_text).astype("str").str.upper().str.extract(pattern)
        hours = parts[0].astype(float).where(parts[3].isna(), parts[0].astype(float) % 12 + 12 * (parts[3] == "PM"))
        seconds = np.append(3600 * hours + 60 * parts[1].astype(float) + parts[2].astype(float).fillna(0), np.nan)[
            codes
        ]
        self._require(seconds == seconds, lambda k: f"{as_text(cells.iloc[k])!r:.60} is not a time of day")
        return pd.to_timedelta(np.round(seconds * 1e6).astype(np.int64), "us")

    def from_fields(self, fields: dict[str, Ints]) -> pd.Index:
        """Times from a year, with a quarter, a month and perhaps a day, a week, or a day of the year."""
        year = fields["year"]
        for part, most in (("quarter", 4), ("month", 12), ("week", 53), ("day", 31), ("doy", 366)):
            if part in fields:
                own = fields[part]
                self._require((own >= 1) & (own <= most), lambda k, p=part: f"there is no {p} {fields[p][k]}")
        if "week" in fields:
            fourth = _first_day(year, 1) + 3  # Always in the first ISO week.
            days = fourth - (fourth.astype(np.int64) + 3) % 7 + 7 * (fields["week"] - 1)
            is_sound = days + 3 < _first_day(year + 1, 1)
            if not is_sound.all() and (counted := self._weeks_as_numbered(year, fields["week"])) is not None:
                days, is_sound = counted, np.ones(len(year), bool)
        elif "doy" in fields:
            is_sound = (days := _first_day(year, 1) + fields["doy"] - 1) < _first_day(year + 1, 1)
        elif "day" in fields:
            days = _first_day(year, fields["month"]) + fields["day"] - 1
            is_sound = days < _first_day(year, fields["month"] + 1)
        elif len(fields) > 1:
            part, count = ("quarter", 4) if "quarter" in fields else ("month", 12)
            return pd.PeriodIndex.from_ordinals((year - 1970) * count + fields[part] - 1, freq=part[0].upper())
        else:
            return pd.Index(year)
        self._require(is_sound, lambda k: "there is no " + ", ".join(f"{key} {own[k]}" for key, own in fields.items()))
        return pd.DatetimeIndex(days.astype("datetime64[us]"))

    def _weeks_as_numbered(self, year: Ints, week: Ints) -> Any:
        """The days on which weeks start, if several years show how those that are not ISO's are numbered."""
        long = np.unique(year[week == 53])
        if not np.ptp(year) or not (long < year.max()).any():
            return None
        if set(long) >= set(range(year.min(), year.max())) and len(long) > 1:
            self.attempt.facts.append("Every year has a week 53, so weeks are counted from each 1 January.")
            return _first_day(year, 1) + 7 * (week - 1)
        self.attempt.doubts.append("The weeks are not ISO's, and are taken to follow each other from the first year's.")
        fourth = _first_day(year[[year.argmin()]], 1) + 3
        return (
            fourth
            - (fourth.astype(np.int64) + 3) % 7
            + 7 * (52 * (year - year.min()) + long.searchsorted(year) + week - 1)
        )

    def in_century(self, years: Ints) -> Ints:
        """Two-digit years in full. They run on from row to row, and by default start no later than today."""
        steps = (np.diff(years) + 50) % 100 - 50
        if (steps >= 0).all() or (steps <= 0).all():
            years = years[0] + np.append(0, np.cumsum(steps))
        else:  # Out of order, they start after the longest gap.
            distinct = np.unique(years)
            start = distinct[np.diff(distinct, prepend=distinct[-1] - 100).argmax()]
            years = start + (years - start) % 100
        years = years - years.min() // 100 * 100
        if (century := self.attempt.options.century) is None:
            today = date.today().year
            century = min(today + 1 - years.min(), today + _YEARS_AHEAD - years.max()) // 100 * 100
            self.attempt.doubts.append(
                f"The years have two digits, and are read as starting in {century + years.min()}. "
                f"Set century = {century} to confirm, or to another century."
            )
        return np.asarray(years + century)

    def _require(self, is_sound: Any, cause: Any, *remedies: Remedy) -> None:
        if len(faulty := np.flatnonzero(~np.asarray(is_sound))):
            self.refuse(faulty[:1], cause(faulty[0]), *remedies, strays=faulty)

    def _from_numbers(self, numbers: Floats, kind: str | None) -> pd.Index:
        if kind == "date" and numbers.min() >= 10_000 and numbers.max() <= 80_000 and not _are_quarters(numbers):
            seconds = np.round(numbers * 86_400).astype("timedelta64[s]")  # A spreadsheet's count of days.
            return pd.DatetimeIndex((np.datetime64("1899-12-30") + seconds).astype("datetime64[us]"))
        if not are_whole(numbers):
            return self._from_decimal_years(numbers) if are_years(numbers) else pd.Index(numbers)
        counts = numbers.astype(np.int64)
        if fields := compact_fields(counts, kind):
            clock = sum(fields.pop(part, 0) * size for part, size in (("hour", 3600), ("minute", 60), ("second", 1)))
            times = self.from_fields(fields)
            return times + pd.to_timedelta(clock, "s") if np.ndim(clock) else times
        short = (
            compact_fields(counts + 20_000_000)
            if kind == "date" and 100_000 < counts.min() <= counts.max() < 10**6
            else None
        )
        if short:  # As in 240131.
            return self.from_fields(short | {"year": self.in_century(short["year"] % 100)})
        wraps = (
            kind == "year" and 0 <= counts.min() <= counts.max() <= 99 and np.abs(np.diff(counts)).max(initial=0) > 80
        )
        return pd.Index(self.in_century(counts) if wraps else counts)

    def _from_decimal_years(self, years: Floats) -> pd.Index:
        whole = years.astype(np.int64)
        hundredths = years % 1 * 100
        months = np.round(hundredths).astype(np.int64)
        if np.allclose(hundredths, months, atol=1e-6) and 1 <= months.min() < months.max() <= 12:  # As in 1871.01.
            return self.from_fields({"year": whole, "month": months})
        for count, part in (4, "quarter"), (12, "month"):
            # They may mark each period's start, its middle or its end.
            phase = np.angle(np.exp(2j * np.pi * years * count).mean()) / (2 * np.pi)
            ticks = years * count - (phase if phase > -0.15 else phase + 1)
            gaps = np.abs(np.diff(np.unique(np.round(ticks))))
            is_distinct = len(gaps) + 1 == len(np.unique(years))
            if np.abs(ticks - np.round(ticks)).max() < 0.012 * count and is_distinct and len(gaps):
                year, within = np.divmod(np.round(ticks).astype(np.int64), count)
                return self.from_fields({"year": year, part: within + 1})
        start = _first_day(whole, 1)
        days = years % 1 * (_first_day(whole + 1, 1) - start).astype(float)
        if np.diff(np.unique(years)).min(initial=1) < 0.002:
            return pd.Index(years)
        at_midnight = np.abs(days - np.round(days)).mean() < 0.2
        return pd.DatetimeIndex((start + np.floor(days + at_midnight / 2).astype(int)).astype("datetime64[us]"))

    def _periods(self, texts: pd.Series) -> pd.Index | None:
        """Years, quarters and weeks, or None for anything else."""
        for pattern in time_words.PERIODS:
            if not re.fullmatch(pattern, texts.iloc[0], re.IGNORECASE):
                continue
            parts = texts.str.extract(f"^{pattern}$", flags=re.IGNORECASE).astype(float)
            if pattern == time_words.FISCAL_YEAR:
                # 2001-02 may be a month. It is a year if each ends in the year after its start.
                if not ((parts.pop("next") - parts["year"]) % 100 == 1).all() or parts["year"].nunique() < 2:
                    continue
                self.attempt.facts.append("Each year that spans two is known by the first.")
            self._require(parts["year"].notna(), _unlike(texts))
            fields = {key: parts[key].to_numpy(np.int64) for key in parts}
            if "half" in fields:
                fields["month"] = 6 * fields.pop("half") - 5
            return self.from_fields(
                fields | ({"year": self.in_century(fields["year"])} if parts["year"].max() < 100 else {})
            )
        return None

    def _dates(self, texts: pd.Series) -> pd.Index:
        offsets = None
        first = texts.iloc[0]
        if ":" in first and ZONE.search(first):
            texts, offsets = self._without_offsets(texts)
        if re.match(r"\d{4}-\d\d-\d\d(?:[T ]\d\d(?::[\d:.]+)?)?$", texts.iloc[0]):
            times = self._by_format(texts, ["ISO8601"], [""])
        else:
            texts = tidied(texts)
            if months := fitting(texts.iloc[0], MONTH_FORMATS):
                return self._by_format(texts, months[:1], [""]).to_period("M")
            forms = [day for day in DAY_FORMATS if fitting(texts.iloc[0], [day + clock for clock in CLOCKS])]
            if (dayfirst := self.attempt.options.dayfirst) is not None:
                forms = [form for form in forms if not re.match("%m" if dayfirst else r"%d\W+%m", form)]
            if not forms:
                self.refuse([0], f"{first!r:.60} is not a date in a known form or order", *guessed_formats(first))
            own = [clock for clock in CLOCKS if fitting(texts.iloc[0], [forms[0] + clock])]
            times = self._by_format(texts, forms, [own[0], *(clock for clock in CLOCKS if clock != own[0])])
        if offsets is None:
            return times
        # Daily data keep their own calendar, unless a zone is named.
        clocks = np.unique(times - times.normalize())
        changes, attempt = len(np.unique(offsets)) > 1, self.attempt
        if len(clocks) == 1 and offsets.any() and (not clocks[0] or changes) and not attempt.options.timezone:
            return times
        if changes and attempt.is_for_panel and not attempt.options.timezone:
            attempt.doubts.append(
                "The times' offset changes, but names no zone. So seasons and periods go by UTC, and slip against the "
                'local clock. Set timezone = "Europe/Berlin", or whichever zone it is.'
            )
        return (times - offsets).tz_localize("UTC")

    def _without_offsets(self, texts: pd.Series) -> tuple[pd.Series, Any]:
        """The times without their zones, and each one's offset from UTC."""
        codes, ends = pd.factorize(texts.str[-8:])
        lengths = np.zeros(len(ends), int)
        minutes = np.full(len(ends), np.nan)
        for k, match in enumerate(map(ZONE.search, ends)):
            if match and match[1][0] in "+-":
                digits = match[1][1:].replace(":", "")
                lengths[k] = len(match[0])
                minutes[k] = int(f"{match[1][0]}1") * (60 * int(digits[:2]) + int(digits[2:] or 0))
            elif match:
                lengths[k] = len(match[0])
                minutes[k] = 60 * ZONE_HOURS.get(match[1], np.nan)
        if np.isnan(minutes).all() and lengths.all():
            self.attempt.doubts.append(f"The zone in {texts.iloc[0]!r} is not known, so times are read as they stand.")
        else:
            self._require(~np.isnan(minutes[codes]), _unlike(texts))
        for length in np.unique(lengths).tolist():
            texts = texts.mask(lengths[codes] == length, texts.str[:-length])
        return texts, None if np.isnan(minutes).all() else minutes.astype("timedelta64[m]")[codes]

    def _by_format(self, texts: pd.Series, forms: list[str], clocks: list[str]) -> pd.DatetimeIndex:
        try:
            results = sorted(
                ((parsed(texts, form, clocks), form) for form in forms), key=lambda each: each[0].isna().sum()
            )
        except (ValueError, re.error):
            self.refuse([0], f"the times are not all in the form {forms[0]}, with one zone or none")
        times, form = results[0]
        self._require(times.notna(), _unlike(texts))
        for other, _ in results[1:]:
            if other.notna().all() and len(differing := np.flatnonzero(other != times)):
                # Twelve days of each January are not what anyone records.
                spreads = [_spread(each) for each in (times, other)]
                if not (np.min(spreads) <= 1.5 and np.max(spreads) >= 10):
                    readings = (f"{each[differing[0]]:%d %B}" for each in (times, other))
                    cause = f"day and month cannot be told apart: {texts.iloc[differing[0]]!r} may be "
                    cause += " or ".join(readings)
                    self.refuse(differing[:3], cause, {"dayfirst": True}, {"dayfirst": False}, is_choice=True)
                times = times if spreads[0] < spreads[1] else other
        if "%y" in form:
            years = self.in_century(times.year.to_numpy(np.int64) % 100)
            fields = {"year": years, "month": times.month.to_numpy(np.int64), "day": times.day.to_numpy(np.int64)}
            times = self.from_fields(fields) + (times - times.normalize())
        return times


def are_whole(numbers: Floats | Ints) -> bool:
    return bool((np.floor(numbers) == numbers).all())


def are_years(numbers: Floats | Ints) -> bool:
    return bool(1000 <= numbers.min() <= numbers.max() <= 2300)


def are_stamps(numbers: Floats | Ints, kind: str | None = None) -> bool:
    """Whether they could be years, or dates as digits, under a name of this kind."""
    if are_years(numbers):
        return kind in (None, "year", "date", "time") and bool(numbers.min() >= 1500)
    return bool(are_whole(numbers) and numbers.max() < 1e15 and compact_fields(numbers.astype(np.int64), kind))


def compact_fields(counts: Ints, kind: str | None = None) -> dict[str, Ints] | None:
    """202001 is a month, 20200131 a date and 2020013123 an hour, if all the numbers can be."""
    digits = len(str(counts.max())) - 4
    if digits < 1 or not 1600 <= counts.min() // 10**digits <= counts.max() // 10**digits <= 2300:
        return None
    year, rest = np.divmod(counts, 10**digits)
    if digits == 1:
        is_quarter = 1 <= rest.min() <= rest.max() <= 4 and (kind == "quarter" or _are_quarters(counts))
        return {"year": year, "quarter": rest} if is_quarter else None
    if digits == 3:
        return {"year": year, "doy": rest} if 1 <= rest.min() <= rest.max() <= 366 and year.min() >= 1800 else None
    if digits == 2 and 1 <= rest.min() <= rest.max() <= 53 and (kind == "week" or (rest.max() >= 52 and np.ptp(year))):
        return {"year": year, "week": rest}
    parts = (("month", 1, 12), ("day", 1, 31), ("hour", 0, 24), ("minute", 0, 59), ("second", 0, 59))[: digits // 2]
    fields = {part: rest // 100 ** (len(parts) - 1 - k) % 100 for k, (part, _, _) in enumerate(parts)}
    fits = digits == 2 * len(parts) and all(
        low <= fields[part].min() <= fields[part].max() <= high for part, low, high in parts
    )
    return {"year": year, **fields} if fits else None


def _are_quarters(numbers: Floats | Ints) -> bool:
    return bool(np.isin(numbers % 10, (1, 2, 3, 4)).all() and np.ptp(numbers) > 3 and numbers.max() < 23_000)


def _first_day(year: Ints, month: Any) -> Any:
    return ((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]")


def _unlike(texts: pd.Series) -> Any:
    return lambda k: f"{texts.iloc[k]!r:.60} is not a time" + (f" in the form of {texts.iloc[0]!r:.60}" if k else "")


def _spread(times: pd.DatetimeIndex) -> float:
    """The longest gap between days as a multiple of the usual one. Too few gaps tell nothing."""
    gaps = np.diff(np.unique(times.normalize())).astype(float)
    return float(gaps.max() / np.quantile(gaps, 0.25, method="lower")) if len(gaps) > 2 else np.nan
