"""The steps from a file to columns of values, which tables of series and of variables share."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..beliefs.errors import DataError, listing, suggestion
from .binary import read_parquet, read_workbook
from .dates import TIME_NAMES, looks_like_time
from .delimited import read_delimited
from .numbers import Markers, Marks, folded
from .options import TableOptions
from .text import read_bytes


class Reader:
    def __init__(self, path: Path, options: TableOptions, wanted: Sequence[str]) -> None:
        raw, self._options, self._markers = read_bytes(path, DataError), options, Markers(options.missing)
        if raw.startswith(b"\xd0\xcf\x11\xe0"):
            raise DataError(f"{path} is an old xls workbook, or has a password. Save it as xlsx or CSV.")
        if raw.startswith(b"PAR1"):
            self.grid = read_parquet(raw, path)
        else:
            read = read_workbook if raw.startswith(b"PK\x03\x04") else read_delimited
            self.grid = read(raw, path, options, self._markers, wanted)
        grid = self.grid
        written = [column for column in grid.cells if grid.name(column) or grid.cells[column].notna().any()]
        if not written or grid.cells.empty:
            raise DataError(f"{path} has no rows of data.")
        self.columns: list[int] = written
        for column in written[1:] if grid.header is not None else ():
            if not grid.name(column):
                row = int(grid.cells[column].notna().argmax())
                grid.refuse([row], f"the header has no name for the cell {grid.cells[column].iloc[row]!s:.40}", column)
        grid.facts.append(
            f"The header names {listing([name for name in grid.header if name])}."
            if grid.header
            else "There is no header."
        )

    def time_columns(self, series: Sequence[str]) -> list[int]:
        grid, choice = self.grid, self._options.time
        if choice is False:
            return []
        if isinstance(choice, str):
            return self.matched([choice], self.columns)
        if choice is not None:
            if choice - 1 not in self.columns:
                raise DataError(f"time is column {choice}, but {grid.path} has no such column.")
            return [choice - 1]
        taken = {folded(name) for name in series}
        free = {column: folded(grid.name(column)) for column in self.columns if folded(grid.name(column)) not in taken}
        if len(self.columns) < 2:
            return []
        for column in free:
            if any(map(looks_like_time, grid.cells[column].iloc[:50])):
                return [column]
        named = {name: column for column, name in free.items() if name in TIME_NAMES}
        for parts in ("year", "month", "day"), ("year", "month"), ("year", "quarter"):
            if named.keys() >= set(parts):
                return [named[part] for part in parts]
        return list(named.values())[:1]

    def drop_empty_rows(self, are_steps: bool) -> None:
        """Where rows are steps, an empty one among them is a step without values, unless the user says not."""
        grid, choice = self.grid, self._options.empty_rows
        empty = np.zeros(len(grid.cells), bool)
        for row in np.flatnonzero(grid.cells.isna().all(axis=1)).tolist():
            empty[row] = grid.is_empty(grid.cells.index[row])
        if empty.all():
            raise DataError(f"{grid.path} has no rows of data.")
        if are_steps and choice != "skip":
            inner = np.flatnonzero(empty[: np.flatnonzero(~empty)[-1]])
            empty[inner] = False
            if len(inner) and choice is None:
                grid.doubts.append(
                    f"Each empty {grid.unit} among the data ({listing(grid.lines[inner].tolist(), 3)}) is read as a "
                    "step with missing values. Set empty_rows to 'skip' if not, or to 'missing' to confirm."
                )
        if empty.any():
            grid.keep(~empty)

    def matched(self, names: Sequence[str], columns: Sequence[int]) -> list[int]:
        grid, found = self.grid, []
        for name in names:
            exact = [column for column in columns if grid.name(column) == name]
            alike = [column for column in columns if folded(grid.name(column)) == folded(name)]
            # Case tells columns apart only where it tells the model's names apart.
            matches = exact if sum(folded(other) == folded(name) for other in names) > 1 else alike
            if len(matches) > 1:
                raise DataError(f"{grid.path} has {len(matches)} columns named {name!r}: {[k + 1 for k in matches]}.")
            if not matches:
                present = [grid.name(column) for column in columns]
                spare = [each for each in present if folded(each) not in map(folded, names)]
                self.finish()  # A doubt about the encoding or the header may explain it.
                raise DataError(
                    f"{grid.path} has no column {name!r}; its columns are {listing(present)}.{suggestion(name, spare)}"
                )
            found += matches
        return found

    def used(self, names: Sequence[str], columns: Sequence[int]) -> list[int]:
        """The columns of these names. The others are reported."""
        found = self.matched(names, columns)
        if unused := [self.grid.name(column) or f"column {column + 1}" for column in columns if column not in found]:
            self.grid.doubts.append(f"Unused columns: {listing(unused)}.")
        return found

    def by_position(self, columns: list[int], wanted: Sequence[str] | int | None) -> dict[Any, int]:
        grid = self.grid
        count = len(columns) if wanted is None else wanted if isinstance(wanted, int) else len(wanted)
        if grid.header is None and len(columns) < count == grid.cells.shape[1]:
            columns = list(grid.cells)  # A series may have no values at all.
        if len(columns) != count:
            advice = "Set time = 1 if the first holds times, or decimal if commas are decimal marks."
            raise DataError(
                f"{grid.path} has {len(columns)} columns of values, and the model has {count} series. "
                + (advice if grid.header is None else "Name the model's series, to pick columns by name.")
            )
        if isinstance(wanted, Sequence):
            return dict(zip(wanted, columns, strict=True))
        if grid.header is None:
            return dict(enumerate(columns))
        self.matched(names := [grid.name(column) for column in columns], columns)
        return {name or "index": column for name, column in zip(names, columns, strict=True)}

    def values(self, chosen: dict[Any, int], text_allowed: bool = False) -> dict[Any, Any]:
        """Each column as numbers. If `text_allowed`, one that is mostly text stays so."""
        grid, result = self.grid, {}
        decimal = self._decimal([grid.cells[column] for column in chosen.values()])
        for name, column in chosen.items():
            cells = grid.cells[column]
            result[name], faulty = self._markers.numbers(cells, decimal)
            if text_allowed and faulty.sum() > 2 * np.isfinite(result[name]).sum() and cells.dtype.kind != "f":
                result[name] = cells.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).to_numpy()
            elif faulty.any():
                cell = str(cells.iloc[row := int(faulty.argmax())]).strip()
                hint = (
                    f" with {decimal!r} as the decimal mark"
                    if Marks([cell]).decimal
                    else ". If it marks a missing value, list it in missing"
                )
                grid.refuse([row], f"{cell!r:.60} is not a finite number{hint}", column)
        if decimal == ",":
            grid.facts.append("The decimal mark is a comma.")
        return result

    def finish(self) -> list[str]:
        for doubt in self.grid.doubts:
            warnings.warn(f"{self.grid.path}: {doubt}", stacklevel=4)
        return self.grid.facts

    def _decimal(self, columns: list[pd.Series]) -> str:
        grid = self.grid
        if settled := self._options.decimal or grid.decimal:
            return settled
        marks = Marks(cell for column in columns if column.dtype.kind not in "fiu" for cell in column.to_numpy(object))
        has_points = any(column.dtype.kind == "f" and (column % 1 > 0).any() for column in columns) and grid.delimiter
        if has_points or marks.decimal or marks.doubtful is None:
            return "." if has_points else marks.decimal or "."
        if grid.delimiter != ";" and "." in marks.doubtful:
            return "."
        if grid.delimiter == ",":  # Where commas separate cells, the point is the usual decimal mark.
            grid.doubts.append(
                f"The comma in {marks.doubtful!r} is read as marking thousands. If not, set decimal to ','."
            )
            return "."
        column = next(column for column in columns if (column.astype(str).str.strip() == marks.doubtful).any())
        row = int((column.astype(str).str.strip() == marks.doubtful).argmax())
        grid.refuse([row], f"{marks.doubtful!r} may have decimals or thousands. Set decimal to '.' or ','", column.name)
