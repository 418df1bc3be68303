"""Splits a sheet of an xlsx, xls or ods workbook, or a Parquet file."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from ...values.arrays import Ints
from ...values.errors import listing, suggestion
from ...values.frames import plain_labels
from .advice import Attempt
from .numbers import Spelling
from .sheets import Cells, Row, Sheet, is_blank, is_wanted
from .time_words import role_of
from .times import are_stamps

_MOST_SHEETS_TRIED = 8
# What the XML of a sheet has if any cell holds an error or a formula.
_MAY_BE_FAULTY = re.compile(rb"""t ?= ?["']e["']|[<:]f[ />]""")


class Worksheet(Sheet):
    def __init__(self, raw: bytes, attempt: Attempt, spelling: Spelling) -> None:
        name, rows = _chosen_sheet(raw, attempt)
        for row, column, text in _faulty_cells(raw, name):
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        lines = np.arange(1, len(rows) + 1)
        is_comment = [bool(row) and _is_comment(row[0], spelling) for row in rows]
        self.lines = lines[is_wanted(lines, attempt.options) & ~np.array(is_comment, bool)]
        width = max(map(len, rows))
        self._rows = [rows[line - 1] + [""] * (width - len(rows[line - 1])) for line in self.lines.tolist()]
        attempt.facts.append(f"Sheet {name!r} of a workbook.")

    def row(self, place: int) -> Row:
        return self._rows[place]

    def irregular(self, width: int, starts_with_text: bool) -> Ints:
        kinds = [tuple(map(type, row)) for row in self._rows]
        usual = kinds[len(kinds) // 2] if kinds else ()
        return np.flatnonzero([each != usual for each in kinds])

    def cells(self, rows: Ints, width: int, long: Sequence[int] = ()) -> Cells:
        table = np.array([self._rows[place][:width] for place in rows.tolist()], dtype=object)
        table[np.frompyfunc(is_blank, 1, 1)(table).astype(bool)] = None
        return Cells.of([pd.DataFrame(table).infer_objects()])

    def written(self, rows: Ints, column: int) -> pd.Series:
        return pd.Series([self._rows[place][column] for place in rows.tolist()], dtype=object)


class ParquetTable(Sheet):
    """It has a header and nothing but data, so there is no table to find."""

    def __init__(self, raw: bytes, attempt: Attempt) -> None:
        try:
            import pyarrow as pa
            import pyarrow.parquet
        except ImportError:
            attempt.refuse("needs pyarrow. Run 'pip install pyarrow', or install bayeslin[parquet]")
        try:
            table = pyarrow.parquet.ParquetFile(io.BytesIO(raw)).read()
            frame = table.to_pandas()
            exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
            for name, column in zip(table.column_names, table.columns, strict=True):
                if column.type in exact and column.null_count and name in frame:  # It has been rounded to doubles.
                    frame[name] = column.to_pandas(types_mapper=exact.get).array
        except Exception as problem:  # A damaged file can raise nearly anything.
            attempt.refuse(f"cannot be read as Parquet: {problem}")
        if nested := [field.name for field in table.schema if pa.types.is_nested(field.type)]:
            attempt.doubts.append(f"The columns {listing(nested)} hold lists or records, and are left out.")
            frame = frame.drop(columns=nested, errors="ignore")
        frame = _with_index_as_columns(frame)
        for place, kind in enumerate(frame.dtypes):
            if isinstance(kind, pd.ArrowDtype | pd.CategoricalDtype):
                frame.isetitem(place, plain_labels(pd.Index(frame.iloc[:, place])).array)
        self.header = [str(name).strip() for name in frame.columns]
        self._frame = frame
        lines = np.arange(1, len(frame) + 1)
        self.lines = lines[is_wanted(lines, attempt.options)]
        attempt.facts.append("A Parquet file.")

    def row(self, place: int) -> Row:
        return [np.nan] * len(self.header)  # Only asked of a row without values, which is then no empty one.

    def irregular(self, width: int, starts_with_text: bool) -> Ints:
        return np.empty(0, np.int64)

    def cells(self, rows: Ints, width: int, long: Sequence[int] = ()) -> Cells:
        return Cells.of([self._frame.iloc[self.lines[rows] - 1]])

    def written(self, rows: Ints, column: int) -> pd.Series:
        return self._frame.iloc[self.lines[rows] - 1, column]

    def name_in(self, cell: Any) -> str:
        if isinstance(cell, bytes):
            return cell.decode(errors="backslashreplace")
        return str(cell).removesuffix(".0") if isinstance(cell, float | np.floating) else str(cell)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index of whole numbers without a name only counts the rows, unless nothing else could be their time."""
    index = frame.index = frame.index if frame.index.nlevels > 1 else plain_labels(frame.index)
    if index.nlevels > 1 or index.name not in (None, "__null_dask_index__"):
        return frame.reset_index(allow_duplicates=True)
    if index.dtype.kind in "iu":
        has_time = any(kind.kind == "M" or role_of(str(name)) for name, kind in frame.dtypes.items())
        if has_time or not len(index) or index.hasnans or not are_stamps(index.to_numpy(np.int64)):
            return frame
    return frame.reset_index(names="time", allow_duplicates=True)


def _is_comment(cell: Any, spelling: Spelling) -> bool:
    return isinstance(cell, str) and cell.startswith("#") and not spelling.is_missing(cell) and cell[-1] not in "!?"


def _chosen_sheet(raw: bytes, attempt: Attempt) -> tuple[str, list[list[Any]]]:
    chosen = attempt.options.sheet
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [chosen] if chosen in book.sheet_names else book.sheet_names
        sheets = {name: sheet for name in names if (sheet := book.get_sheet_by_name(name)).height}
    except Exception as problem:  # As for Parquet.
        attempt.refuse(f"cannot be read as an xlsx, xls or ods workbook: {problem}")
    remedies = [{"sheet": name} for name in book.sheet_names[:_MOST_SHEETS_TRIED]]
    if chosen is not None and chosen not in sheets:
        cause = f"has no sheet {chosen!r} with data in it.{suggestion(chosen, book.sheet_names)}"
        attempt.refuse(cause, *remedies, is_choice=True)
    if len(sheets) != 1:
        attempt.refuse(
            f"has the sheets {listing(list(sheets))}" if sheets else "has no data", *remedies, is_choice=True
        )
    name, sheet = sheets.popitem()
    return name, sheet.to_python(skip_empty_area=False)


def _faulty_cells(raw: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of those that calamine reads as empty, and that must not pass for missing values."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            entry = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            keys = next(set(each.attrib.values()) for each in entry if each.get("name") == sheet)
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            target = next(link.attrib["Target"] for link in links if link.get("Id") in keys)
            content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, StopIteration):  # It is not an xlsx workbook.
        return
    if not _MAY_BE_FAULTY.search(content):
        return
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row = int(element.get("r", row + 2)) - 1
        column = -1
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789").encode()
            number = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
            column = number - 1 if letters else column + 1
            value = cell.findtext("{*}v")
            formula = cell.findtext("{*}f")
            if cell.get("t") == "e" and value:
                yield row, column, value
            elif formula is not None and not value and cell.get("t") not in ("str", "inlineStr"):
                yield row, column, f"={formula}"
        element.clear()
