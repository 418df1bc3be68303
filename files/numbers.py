"""Numbers as people write them: decimal commas, thousands separators and markers for missing values."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..beliefs.arrays import Floats

MISSING = ("", "NA", "NaN", "N/A", "#N/A", "null", ".", "-", "<NA>", "–", "—")

_SPACERS = " '’\u00a0\u202f\u2009"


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


def readings(text: str) -> list[str]:
    """The decimal marks with which this is a number."""
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]


def is_number(cell: Any) -> bool:
    return (
        bool(readings(cell.strip())) if isinstance(cell, str) else isinstance(cell, Real) and not isinstance(cell, bool)
    )


class Marks:
    """What some cells show about the decimal mark: which ones they prove, and one that reads both ways."""

    def __init__(self, cells: Iterable[Any]) -> None:
        self.proven: dict[str, int] = {}
        self.doubtful: str | None = None
        for cell in cells:
            marks = readings(cell := cell.strip()) if isinstance(cell, str) else []
            if len(marks) == 1:
                self.proven[marks[0]] = self.proven.get(marks[0], 0) + 1
            elif marks and ("." in cell or "," in cell):
                self.doubtful = self.doubtful or cell

    @property
    def decimal(self) -> str | None:
        return max(self.proven, key=self.proven.__getitem__, default=None)


class Markers:
    """The spellings of a missing value. A numeric marker, such as -999, matches by value."""

    def __init__(self, extra: Iterable[Any]) -> None:
        given = [str(each).strip() for each in extra]
        texts = [*MISSING, *given]
        self.spellings = sorted({each for text in texts for each in (text, text.lower(), text.upper())})
        self._folded = {text.casefold() for text in texts}
        self._values = [float(text.translate(_PLAIN["."])) for text in given if "." in readings(text)]

    def __contains__(self, cell: Any) -> bool:
        return cell.strip().casefold() in self._folded if isinstance(cell, str) else bool(pd.isna(cell))

    def numbers(self, column: pd.Series, decimal: str) -> tuple[Floats, Any]:
        """A column's values, and a mask of the cells that are neither finite numbers nor missing."""
        if column.dtype.kind in "fiu":
            values = column.to_numpy(float, na_value=np.nan)
        else:
            pattern, plain = _PATTERNS[decimal], _PLAIN[decimal]

            def value(cell: Any) -> float:
                if cell in self:
                    return np.nan
                if isinstance(cell, str):
                    return float(cell.translate(plain)) if pattern.fullmatch(cell.strip()) else np.inf
                return float(cell) if is_number(cell) or type(cell).__name__ == "Decimal" else np.inf

            values = np.fromiter(map(value, column.to_numpy(object)), float, len(column))
        return np.where(np.isin(values, self._values), np.nan, values) if self._values else values, np.isinf(values)
