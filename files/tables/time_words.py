"""What names and cells look like when they are times."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, time
from typing import Any, NamedTuple

import pandas as pd

from .numbers import as_text, folded

# A column with one of these names is a time even if it only counts.
_COUNTING = {
    **{name: name for name in ("year", "quarter", "month", "week", "day", "date", "t")},
    **dict.fromkeys(("time", "datetime", "timestamp", "period", "step", "ds", "time_period"), "time"),
}
# These are other things' names too, so their cells must look the part.
_WORDS = {
    "year": "year yyyy yy yr jahr annee ano anno ar aar vuosi rok jaar ev yil tahun год рік 年 年份 年度 연도",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal квартал 季度",
    "month": "month mm mo mon mn monat mois mes mese maand manad maned kuukausi miesiac mesic месяц 月 月份",
    "week": "week wk woche kw semaine semana settimana vecka uge uke viikko неделя",
    "day": "day dd dy tag jour dia giorno dag dzien день 日",
    "doy": "doy yday jday dayofyear julianday yearday",
    "hour": "hour hh hr hhmm stunde heure hora ora uur timme час",
    "minute": "minute min mi minuto minuut",
    "second": "second sec ss sekunde seconde segundo",
    "date": "date datum fecha data dato paiva tarih tanggal yyyymmdd yyyymm дата 日期 日付 年月 날짜",
    "time": "time timestamp datetime period timeperiod zeit zeitraum uhrzeit temps tiempo tempo tijd tid "
    "aika czas periode periodo perioden время 时间 時間",
}
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro janv",
    "february februar fevrier febrero febbraio februari fevereiro fevr",
    "march marz maerz mrz mars marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho juil",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro sept",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)


def _bare(text: Any) -> str:
    """Folded, and without accents."""
    return "".join(each for each in unicodedata.normalize("NFD", folded(text)) if not unicodedata.combining(each))


_ROLES = {_bare(word): role for role, words in _WORDS.items() for word in words.split()}
_MONTH_NUMBERS = {
    form: number
    for number, words in enumerate(_MONTHS, 1)
    for word in words.split()
    for form in (word, word[:3])
    if form != "jui"
}

_MONTH = rf"(?:{'|'.join(sorted({form[:3] for form in _MONTH_NUMBERS}))}|m[äa]r|f[ée]v|ao[ûu]|d[ée]c)[^\W\d]*\.?"
_TAIL = r"(?:\ ?(?:[*#†]+|[pre]|\([a-z]{1,3}\)))?"
# In some countries a clock has dots. Alone, that could be a date.
DOTTED_CLOCK = r"(?:[01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d"
CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:\ ?[ap]m)?"
YEAR = rf"(?:fy|yr?|x)?\ ?(?P<year>[12]\d{{3}})(?:\ ?\[yr\d{{4}}\])?{_TAIL}"
SHORT_YEAR = r"fy\ ?'?(?P<year>\d\d)"
FISCAL_YEAR = r"(?:fy\ ?)?(?P<year>\d{4})[-/–](?P<next>\d\d|\d{4})"
QUARTERS = (
    rf"(?P<year>\d{{4}})[-/\ :]?(?:q|k|t|kw)0?(?P<quarter>[1-4]){_TAIL}",
    r"q(?P<quarter>[1-4])[-/\ ']?(?P<year>\d{4}|\d\d)",
    r"(?P<quarter>[1-4])q[-/\ ]?(?P<year>\d{4}|\d\d)",
)
HALF_YEAR = r"(?P<year>\d{4})[-/\ ]?[hs](?P<half>[12])"
WEEK = r"(?P<year>\d{4})[-\ ]?w(?P<week>\d\d?)"
PERIODS = FISCAL_YEAR, YEAR, SHORT_YEAR, *QUARTERS, HALF_YEAR, WEEK


def _any(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(re.sub(r"\?P<\w+>", "?:", each) for each in patterns), re.IGNORECASE | re.VERBOSE)


_KINDS = {
    "day": _any(
        rf"""(?:\d{{1,4}}[-/.]\ ?\d{{1,2}}[-/.]\ ?\d{{1,4}}
            | (?:[a-z]+,?\ )?\d{{1,2}}\.?[-/\ ]?{_MONTH}[-/\ ,]*\d{{2,4}}
            | (?:[a-z]+,?\ )?{_MONTH}\ \d{{1,2}},?\ \d{{4}} | \d{{4}}[-/\ ]{_MONTH}[-/\ ]\d\d?)
          (?:[T\ ,_]+(?:{CLOCK}|{DOTTED_CLOCK})\ ?(?:z|[a-z]{{3,4}}|[-+]\d\d(?::?\d\d)?)?)?""",
        r"[12]\d{7}(?:[T\ ]\d\d:\d\d(?::\d\d)?|[T_:]\d{4}(?:\d\d)?)z?",
        WEEK,
    ),
    "quarter": _any(*QUARTERS, HALF_YEAR),
    "month": _any(
        rf"""\d{{4}}[-/\ ]?mm?\d\d? | \d{{4}}[-/]\d\d? | \d\d?[-/]\d{{4}} | {_MONTH}[-/\ ]?\d{{2,4}}
        | \d{{4}}[-/\ ]?{_MONTH} | \d\d-{_MONTH}"""
    ),
    "year": _any(YEAR, SHORT_YEAR, FISCAL_YEAR),
}
_CLOCK = re.compile(CLOCK, re.IGNORECASE)
_SPAN = re.compile(r"(.{6,}?)(?: (?:to|bis|au|al|a|[-–—]) |[–—]|(?<=\d{4}-\d\d-\d\d)/)(.{6,})", re.IGNORECASE)
# Fewer numbered columns than this are likelier to be series than steps.
FEWEST_STEPS = 6
_NUMBERED = re.compile(r"(\D*)(\d+)")
# What the names of numbered steps start with, as in d_1 and W0.
_STEP_WORDS = {"", "d", "w", "m", "q", "y", "h", "t", "p", "step"}


class Role(NamedTuple):
    """What a name says that its column holds. It `counts` if that may be any whole numbers."""

    kind: str
    counts: bool = False
    is_exact: bool = True


def role_of(name: str) -> Role | None:
    """A name is not exact if it has other words too, as in "fiscal year"."""
    if (plain := folded(name)) in _COUNTING:
        return Role(_COUNTING[plain], counts=True)
    plain = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))  # As in WeekEnding.
    words = re.findall(r"[^\W\d_]+", plain if plain.isascii() else _bare(plain))
    if kind := _ROLES.get("".join(words)):
        return Role(kind, is_exact=not re.search(r"\d", plain))
    kinds = [_ROLES[word] for word in words if word in _ROLES and len(word) > 3]
    return Role(kinds[0], is_exact=False) if kinds else None


def month_number(cell: Any) -> int | None:
    return _MONTH_NUMBERS.get(_bare(cell).rstrip("."))


def kind_of(cell: Any) -> str | None:
    """Whether a cell is written like a "year", "quarter", "month" or "day"."""
    if isinstance(cell, date | pd.Period):
        return "day"
    return _kind_of(start_of(as_text(cell)))


def start_of(text: str) -> str:
    """The first of two times, as in "2024-01-01 to 2024-01-07". Other text stays as it is."""
    span = _SPAN.fullmatch(text) if len(text) > 12 else None
    return span[1] if span and _kind_of(span[1]) and _kind_of(span[2]) else text


def _kind_of(text: str) -> str | None:
    return next((kind for kind, pattern in _KINDS.items() if pattern.fullmatch(text)), None)


class Numbered(NamedTuple):
    """Names such as d_1, d_2, ...: their `places`, their first number, and whether their prefix `means_time`."""

    places: range
    first: int
    means_time: bool


def numbered(names: Sequence[str]) -> Numbered:
    """The longest run of names that count up by one after the same prefix."""
    longest = Numbered(range(0), 0, False)
    start = 0
    previous = None
    for place, name in enumerate(names):
        match = _NUMBERED.fullmatch(name)
        if not match:
            previous = None
            continue
        prefix = match[1]
        number = int(match[2])
        if previous != (prefix, number - 1):
            start = place
        previous = prefix, number
        if place - start == len(longest.places):
            word = folded(prefix).strip("_-. ")
            means_time = word in _STEP_WORDS or word in _ROLES or word in _COUNTING
            longest = Numbered(range(start, place + 1), number - (place - start), means_time)
    return longest


def looks_like_time(cell: Any) -> bool:
    """A bare year does not, since it may be any number."""
    return isinstance(cell, str | date | pd.Period) and not as_text(cell).isdigit() and kind_of(cell) is not None


def is_clock(cell: Any) -> bool:
    return isinstance(cell, time) or (isinstance(cell, str) and bool(_CLOCK.fullmatch(cell.strip())))
