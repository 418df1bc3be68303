"""The ways in which dates, clocks and zones are written, and parsing by them."""

import re
from datetime import datetime
from typing import Any

import pandas as pd

from . import time_words
from .advice import Remedy

MONTH_FORMATS = (
    *("%Y-%m", "%Y/%m", "%YM%m", "%Y M%m", "%Y-M%m", "%YMM%m", "%m/%Y", "%m-%Y"),
    *(form for gap in (" ", "-", "/", "") for form in (f"%b{gap}%Y", f"%Y{gap}%b", f"%b{gap}%y")),
    "%y-%b",
)
DAY_FORMATS = (
    *(
        gap.join(order)
        for gap in ("/", ".", "-", ". ")
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year))
    ),
    *("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%Y-%b-%d", "%Y/%b/%d", "%Y %b %d", "%Y%m%d"),
    *(gap.join(("%d", "%b", year)) for gap in (" ", "-", "/", "") for year in ("%Y", "%y")),
    *("%d. %b %Y", "%d %b, %Y", "%b %d, %Y", "%b %d %Y"),
)
CLOCKS = (
    *("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p", " %I:%M%p"),
    *(" %H%M", " %H%M%S", " %H.%M.%S"),
)
_ENGLISH = "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
ZONE = re.compile(r"(?<=[\dM]) ?(Z|[-+]\d\d(?::?\d\d)?|(?<= )[A-Z]{3,4})$")
# Only names that mean one thing. CST is both American and Chinese.
ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9}


def tidied(texts: pd.Series) -> pd.Series:
    """Without weekdays, with English months, and with one space before the time of day."""
    if re.search(r"[^\W\d]{3}", texts.iloc[0]):
        texts = texts.str.replace(_WEEKDAY, "", regex=True).str.replace(
            r"[^\W\d]{3,}\.?",
            lambda word: _ENGLISH[number - 1] if (number := time_words.month_number(word[0])) else word[0],
            regex=True,
        )
    if re.search(gap := r"(?<=\d)(?:[T_]|, +|  +)(?=\d\d?:)|(?<=^\d{8})[T_:]", texts.iloc[0]):
        texts = texts.str.replace(re.compile(gap), " ", regex=True).str.removesuffix("Z")
    return texts


def fitting(text: str, forms: Any) -> list[str]:
    found = []
    for form in forms:
        try:
            datetime.strptime(text.replace(" 24:00", " 00:00"), form)
        except ValueError:
            continue
        found.append(form)
    return found


def parsed(texts: pd.Series, form: str, clocks: list[str]) -> pd.DatetimeIndex:
    """NaT where a text fits with none of the clocks. A spreadsheet leaves the clock out at midnight."""
    times = pd.to_datetime(texts, format=form + clocks[0], errors="coerce", utc="%z" in form)
    for clock in clocks[1:]:
        left = texts[times.isna()]
        if len(left) and fitting(left.iloc[0], [form + clock]):
            times = times.fillna(pd.to_datetime(left, format=form + clock, errors="coerce"))
    if len(late := texts[times.isna()]) and len(late := late[late.str.contains("[ T]24:00")]):
        midnights = parsed(late.str.replace("24:00", "00:00", n=1), form, clocks) + pd.Timedelta(days=1)
        times = times.fillna(pd.Series(midnights, late.index))
    return pd.DatetimeIndex(times)


def guessed_formats(text: str) -> list[Remedy]:
    """Formats that fit the digits in the text, taken from the year down."""
    runs = re.findall(r"\d+", text)
    if not runs or len(runs[0]) != 4 or len(runs) > 6:
        return []
    codes = iter("YmdHMS")
    return [{"date_format": re.sub(r"\d+", lambda _: f"%{next(codes)}", text.replace("%", "%%"))}]
