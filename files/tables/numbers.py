"""Numbers as people write them: decimal commas, thousands, signs of units, flags, and markers for missing values."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .options import TableOptions

MISSING = (
    "",
    "NA",
    "NaN",
    "N/A",
    "#N/A",
    "n.a.",
    "null",
    "<NA>",
    ".",
    "..",
    "...",
    "…",
    ":",
    "-",
    "--",
    "---",
    "–",
    "—",
)

_SPACERS = " '’\u00a0\u202f\u2009"
_CURRENCY = r"(?:[A-Z]{0,3}\$|[¢£¤¥\u20a0-\u20c0])"
# Only letters that statistical offices use as flags, so that a unit such as "kg" or "m" is never dropped.
_FLAG = r"(?:\s*[*#†‡]+|\s*[(\[][A-Za-z]{1,3}[)\]]|\s+[bcdefinprsuz]{1,3}|\s+[AEFS]|\s*[prPR]|e)"
_DECORATED = re.compile(
    rf"(?P<sign>[-+−]?)(?P<before>{_CURRENCY})?\s*(?P<open>\()?(?P<inside>{_CURRENCY})?\s*"
    rf"(?P<digits>[-+−]?[\d.,](?:[\d.,{_SPACERS}]*\d)?)(?P<times>[KMB])?\s*(?P<after>[%‰]|{_CURRENCY})?"
    rf"(?(open)\))(?P<flag>{_FLAG})?"
)
_FLAGGED_GAP = re.compile(rf"(?::|\.\.|\*\*+){_FLAG}?")
_NARROW = {ord(each) + 0xFEE0: each for each in "0123456789.,+-%"}  # From the full-width forms.
_MULTIPLES = {None: 1.0, "K": 1e3, "M": 1e6, "B": 1e9}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{3}})+|[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    mark: str.maketrans({mark: ".", other: None, "−": "-", **dict.fromkeys(_SPACERS)}) for mark, other in (".,", ",.")
}


def folded(name: Any) -> str:
    """A name without the differences of case, spacing and Unicode form that do not show."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).replace("\u200b", "").casefold().split())


def as_text(cell: Any) -> str:
    """A cell as its file shows it."""
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}" if abs(cell) < 1e15 else f"{cell:.0f}"
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell).strip()


def is_plain_number(cell: Any) -> bool:
    return (
        bool(_readings(cell.strip()))
        if isinstance(cell, str)
        else isinstance(cell, Real) and not isinstance(cell, bool)
    )


def _readings(digits: str) -> list[str]:
    """The decimal marks with which this is a number."""
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(digits)]


class Written(NamedTuple):
    """A number taken apart. The `scale` has any sign or multiple that stood outside its digits."""

    digits: str
    marks: list[str]
    scale: float = 1.0
    unit: str = ""
    flag: str = ""
    guess: str = ""  # What had to be assumed, in words.

    def value(self, decimal: str) -> float:
        """inf if it is no number with this decimal mark."""
        return self.scale * float(self.digits.translate(_PLAIN[decimal])) if decimal in self.marks else np.inf


class Spelling:
    """How a file spells numbers and missing values. A numeric marker, such as -999, matches by value."""

    def __init__(self, options: TableOptions) -> None:
        given = [str(each).strip() for each in options.missing or ()]
        texts = [*MISSING, *given]
        self.markers = sorted({each for text in texts for each in (text, text.lower(), text.upper())})
        values = [Written(text, ["."]).value(".") for text in given if "." in _readings(text)]
        # A file may have held its numbers in single precision.
        self.marker_values = [*values, *(float(np.float32(each)) for each in values if 1e-38 < abs(each) < 3e38)]
        self._folded = {text.casefold() for text in texts}
        self._strip = options.strip

    def is_missing(self, cell: Any) -> bool:
        if not isinstance(cell, str):
            return bool(pd.isna(cell))
        return (cell := cell.strip()).casefold() in self._folded or bool(_FLAGGED_GAP.fullmatch(cell))

    def written(self, cell: Any) -> Written | None:
        """None if the cell is not text that spells a number."""
        if not isinstance(cell, str):
            return None
        for each in self._strip:
            cell = cell.replace(each, "")
        cell = cell.strip() if cell.isascii() else cell.strip().translate(_NARROW)
        if marks := _readings(cell):
            return Written(cell, marks)
        match = _DECORATED.fullmatch(cell)
        if not match or not (marks := _readings(match["digits"])):
            return None
        unit = match["before"] or match["inside"] or match["after"] or ""
        scale = _MULTIPLES[match["times"]] * (-1 if match["open"] or match["sign"] in ("-", "−") else 1)
        guess = "K, M and B are read as thousands, millions and billions" if match["times"] else ""
        guess = "A number in brackets is read as negative" if match["open"] and not unit else guess
        return Written(match["digits"], marks, scale, unit, (match["flag"] or "").strip(), guess)

    def is_number(self, cell: Any) -> bool:
        return self.written(cell) is not None if isinstance(cell, str) else is_plain_number(cell)

    def value(self, cell: Any, written: Written | None, decimal: str) -> float:
        """NaN if the cell is missing, and inf if it is no finite number."""
        if self.is_missing(cell):
            return np.nan
        if isinstance(cell, str):
            return written.value(decimal) if written else np.inf
        return float(cell) if is_plain_number(cell) or isinstance(cell, Decimal) else np.inf


class Marks:
    """What some numbers show about the decimal mark: which one most prove, and one that reads both ways."""

    def __init__(self, numbers: Iterable[Written | None]) -> None:
        proven = {".": 0, ",": 0}
        self.doubtful: str | None = None
        for digits, marks, *_ in filter(None, numbers):
            if len(marks) == 1:
                proven[marks[0]] += 1
            elif "." in digits or "," in digits:
                self.doubtful = self.doubtful or digits
        self.decimal = max(proven, key=proven.__getitem__) if any(proven.values()) else None
