"""A table's cells below its header, before they are read as numbers; and how the header is found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from ..beliefs.arrays import Ints
from ..beliefs.errors import DataError
from .dates import TIME_NAMES, looks_like_time
from .numbers import Markers, folded, is_number

SAMPLE_ROWS = 300


@dataclass
class Grid:
    """`lines` are the rows' numbers in the file, and `is_empty` says whether a row has nothing written in it.

    `facts` say how the file was read; `doubts` are those that the user should be warned of.
    """

    path: Path
    header: list[str] | None
    cells: pd.DataFrame
    lines: Ints
    is_empty: Callable[[int], bool]
    unit: str = "line"
    delimiter: str | None = None
    decimal: str | None = None
    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def keep(self, rows: Any) -> None:
        self.cells, self.lines = self.cells.loc[rows], self.lines[rows]

    def name(self, column: int) -> str:
        return self.header[column] if self.header and column < len(self.header) else ""

    def refuse(self, rows: Sequence[int], cause: str, column: int | None = None) -> NoReturn:
        shown = [str(self.lines[row]) for row in rows[:5]]
        where = (
            f"{self.unit} {shown[0]}" if len(shown) == 1 else f"{self.unit}s {', '.join(shown[:-1])} and {shown[-1]}"
        )
        if column is not None:
            where += f", column {column + 1}" + (f" ({self.name(column)})" if self.name(column) else "")
        raise DataError(f"{self.path}, {where}: {cause}{'' if cause.endswith('?') else '.'}")


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else cell is None


def is_value(cell: Any) -> bool:
    return is_number(cell) or looks_like_time(cell)


@dataclass
class Top:
    """What stands above the data: the `header` row and the first `data` row, as places in the sample."""

    header: int | None
    data: int
    doubts: list[str]


def find_top(
    rows: Sequence[Sequence[Any]],
    lines: Sequence[int],
    path: Path,
    header: bool | None,
    markers: Markers,
    wanted: Sequence[str],
) -> Top:
    """Tell titles, header and data apart in the first rows that are not blank lines."""
    filled = [k for k, row in enumerate(rows) if not all(map(is_blank, row))]
    if not filled:
        raise DataError(f"{path} has no data.")
    later = [rows[k] for k in filled[len(filled) // 2 :]]
    numeric = {j for row in later for j, cell in enumerate(row) if is_value(cell)}
    used = {j for row in later for j, cell in enumerate(row) if not is_blank(cell)}

    def texts(k: int) -> list[int]:
        return [j for j, cell in enumerate(rows[k]) if not is_value(cell) and cell not in markers]

    def is_full(k: int) -> bool:
        """Whether the row names every column, except perhaps a first one of labels."""
        return set(sorted(used)[len(used) > 1 :]) <= {j for j, cell in enumerate(rows[k]) if not is_blank(cell)}

    def is_data(k: int) -> bool:
        """Whether the row has something in a column of numbers, and text only in columns of text."""
        written = any(j in numeric and not is_blank(cell) for j, cell in enumerate(rows[k]))
        return written and len(rows[k]) >= max(used) and all(j in used - numeric for j in texts(k))

    start = next((k for k in filled if is_data(k)), filled[-1] + 1)
    above = [k for k in filled if k < start]
    full = [k for k in above if is_full(k) and texts(k)]
    if header is True and not full:
        return Top(start, start + 1, []) if start < len(rows) else Top(above[-1], start, [])
    names = {folded(name) for name in wanted}
    named = [k for k in above if names and names <= set(map(folded, rows[k]))]
    pure = [k for k in full if not any(map(is_value, rows[k]))]
    if header is not False and (chosen := named[-1:] or pure[-1:]):
        rivals = [k for k in pure if k < chosen[0] and lines[k] + 1 == lines[chosen[0]] and not named]
        return Top(
            chosen[0],
            chosen[0] + 1,
            [f"Line {lines[k]} was taken for a title, and the next for the header." for k in rivals],
        )
    # What is left with some text and some numbers may be a header, or data with a fault in it.
    mixed = [k for k in above if any(map(is_value, rows[k])) and len(rows[k]) > max(used)] or full
    if mixed and header is not False:
        if header or any(folded(cell) in TIME_NAMES for cell in rows[mixed[-1]]):
            return Top(mixed[-1], mixed[-1] + 1, [])
        column = texts(mixed[0])[0]
        raise DataError(
            f"{path}, line {lines[mixed[0]]}, column {column + 1}: {rows[mixed[0]][column]!r} is not a number, but its "
            "row has numbers too. Correct it, or set header = true if that row names the columns."
        )
    partial = [k for k in above if len(texts(k)) > 1 and len(rows[k]) >= max(used) and header is None]
    if partial:  # A header that lacks a name; the column without one is reported later.
        return Top(partial[-1], partial[-1] + 1, [])
    titles = [k for k in above if texts(k)]
    return Top(None, mixed[0] if mixed else titles[-1] + 1 if titles else 0, [])
