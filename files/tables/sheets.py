"""A file split into rows, before the table is found in it; and the grid of that table's cells."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ...values.arrays import Floats, Ints
from .advice import Attempt, Remedy
from .numbers import Spelling, as_text
from .options import TableOptions

# The layout is worked out from so many rows, and so many cells of each.
SAMPLE_ROWS, SAMPLE_COLUMNS = 300, 200

Row = Sequence[Any]


@dataclass
class Cells:
    """Columns that the parser read as `numbers` (rows, columns), and the others as `texts`, by column."""

    numbers: Floats
    texts: dict[int, pd.Series]
    decimal: str | None = None  # If the parser had to settle it.

    @classmethod
    def of(cls, frames: Sequence[pd.DataFrame], decimal: str | None = None) -> "Cells":
        """From the table's rows in one or more parts."""
        numbers = np.empty((sum(map(len, frames)), frames[0].shape[1]), order="F")
        texts = {}
        for place, items in enumerate(zip(*(frame.items() for frame in frames), strict=True)):
            arrays = [part.to_numpy() for _, part in items if part.dtype.kind in "fiu"]
            # Nanoseconds since 1970 have more digits than a double.
            if len(arrays) == len(items) and (arrays[0].dtype.kind == "f" or np.abs(arrays[0][:1]).sum() < 2**53):
                np.concatenate(arrays, out=numbers[:, place])
            else:
                numbers[:, place] = np.nan
                texts[place] = pd.concat([part for _, part in items], ignore_index=True)
        return cls(numbers, texts, decimal)

    @cached_property
    def filled(self) -> Any:
        """A mask of the cells that have something in them."""
        filled = self.numbers == self.numbers
        for column, texts in self.texts.items():
            filled[:, column] = texts.notna()
        return filled


class Sheet(ABC):
    """`lines` are the rows' numbers in the file. Comments and skipped lines are not rows."""

    unit = "row"
    delimiter: str | None = None
    lines: Ints

    @abstractmethod
    def row(self, place: int) -> Row:
        """A blank line has no cells at all."""

    @abstractmethod
    def irregular(self, width: int, starts_with_text: bool) -> Ints:
        """The rows that may be other than data. The rest need no closer look."""

    @abstractmethod
    def cells(self, rows: Ints, width: int, long: Sequence[int] = ()) -> Cells:
        """The first so many cells of these rows, of which those at the places `long` have more."""

    @abstractmethod
    def written(self, rows: Ints, column: int) -> pd.Series:
        """One column of some of those rows, before any cell was taken for a number or a missing value."""

    def name_in(self, cell: Any) -> str:
        return as_text(cell)

    def comments(self, width: int) -> dict[int, Row]:
        """The comments by line, split as a header would be."""
        return {}


def is_wanted(lines: Ints, options: TableOptions) -> Any:
    """A mask of the lines that the options do not pass over."""
    wanted = lines > options.skip if isinstance(options.skip, int) else ~np.isin(lines, options.skip)
    return wanted & (lines <= options.last_line) if options.last_line else wanted


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else cell is None


@dataclass
class Grid:
    """The table's cells below its header. `rows` are their places in the sheet."""

    attempt: Attempt
    sheet: Sheet
    spelling: Spelling
    header: list[str] | None
    rows: Ints
    cells: Cells
    _names: dict[int, Any] = field(default_factory=dict)

    @property
    def lines(self) -> Ints:
        return self.sheet.lines[self.rows]

    def keep(self, rows: Any) -> None:
        texts = {column: each[rows].reset_index(drop=True) for column, each in self.cells.texts.items()}
        self.rows, self.cells = self.rows[rows], Cells(self.cells.numbers[rows], texts, self.cells.decimal)
        self._names.clear()

    def name(self, column: int) -> str:
        return self.header[column] if self.header and column < len(self.header) else ""

    def option_for(self, column: int) -> str | int:
        """How an option names this column."""
        name = self.name(column)
        return name if name and self.header and self.header.count(name) == 1 else column + 1

    def option_for_all(self, columns: Sequence[int]) -> Any:
        """For an option that takes one column or a list."""
        names = [self.option_for(column) for column in columns]
        return names[0] if len(names) == 1 else names

    def column(self, column: int) -> pd.Series:
        return self.cells.texts[column] if column in self.cells.texts else pd.Series(self.cells.numbers[:, column])

    def labels(self, column: int) -> Any:
        """A column as an array of text."""
        codes, distinct = pd.factorize(self.column(column))
        return np.array([*map(as_text, distinct.tolist()), ""], dtype=object)[codes]

    def names(self, column: int) -> Any:
        """A column as an array of text, exactly as it was written: 007 is not 7, and NA is a name."""
        if column not in self._names:
            cells = self.column(column)
            if cells.hasnans or pd.api.types.infer_dtype(cells) != "string":
                cells = self.sheet.written(self.rows, column)
            codes, distinct = pd.factorize(cells)
            self._names[column] = np.array([*map(self.sheet.name_in, distinct.array), ""], dtype=object)[codes]
        return self._names[column]

    def without(self, rows: Any) -> list[Remedy]:
        """The remedy of passing over these rows, unless they are too many to be strays."""
        lines = self.lines[rows].tolist()
        skip = self.attempt.options.skip
        if len(lines) > min(50, len(self.rows) / 2):
            return []
        if lines == self.lines[-len(lines) :].tolist():
            return [{"last_line": lines[0] - 1}]
        return [{"skip": sorted({*(range(1, skip + 1) if isinstance(skip, int) else skip), *lines})}]

    def refuse(
        self, rows: Sequence[int], cause: str, *remedies: Remedy, column: int | None = None, is_choice: bool = False
    ) -> NoReturn:
        self.attempt.refuse(self.where(rows, column) + cause, *remedies, is_choice=is_choice)

    def place(self, rows: Any) -> str:
        return place_of(self.sheet.unit, self.sheet.lines[self.rows[rows]].tolist())

    def where(self, rows: Sequence[int], column: int | None = None) -> str:
        """What follows the file's name in a message about these cells."""
        where = self.place(list(rows[:5]))
        if column is not None:
            where += f", column {column + 1}" + (f" ({self.name(column)})" if self.name(column) else "")
        return f", {where}: "


def place_of(unit: str, lines: Sequence[int]) -> str:
    """As in "lines 2, 3 and 5"."""
    shown = [*map(str, lines[:5]), *([f"{len(lines) - 5:,} more"] if len(lines) > 5 else [])]
    return f"{unit} {shown[0]}" if len(shown) == 1 else f"{unit}s {', '.join(shown[:-1])} and {shown[-1]}"
