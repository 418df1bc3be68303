"""Splits a sheet of an xlsx, xls or ods workbook, or a Parquet file."""

import html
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
from .advice import Attempt
from .numbers import Spelling
from .sheets import Cells, Row, Sheet, is_blank, is_wanted

_MOST_SHEETS_TRIED = 8
# An xlsx cell with an error, or with a formula that was never calculated.
_FAULTY_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]*t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]+)</v>'
    rb'|(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>)'
)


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


class ParquetTable(Sheet):
    """It has a header and nothing but data, so there is no table to find."""

    def __init__(self, raw: bytes, attempt: Attempt) -> None:
        try:
            import pyarrow  # noqa: F401
        except ImportError:
            attempt.refuse("needs pyarrow. Run 'pip install pyarrow', or install bayeslin[parquet]")
        try:
            frame = pd.read_parquet(io.BytesIO(raw))
        except Exception as problem:  # A damaged file can raise nearly anything.
            attempt.refuse(f"cannot be read as Parquet: {problem}")
        if frame.index.name is not None or frame.index.dtype.kind not in "iu":
            names = frame.index.names if any(frame.index.names) else "time"
            frame = frame.reset_index(names=names, allow_duplicates=True)
        self.header, self._frame = [str(name).strip() for name in frame.columns], frame
        lines = np.arange(1, len(frame) + 1)
        self.lines = lines[is_wanted(lines, attempt.options)]
        attempt.facts.append("A Parquet file.")

    def row(self, place: int) -> Row:
        return [np.nan] * len(self.header)  # Only asked of a row without values, which is then no empty one.

    def irregular(self, width: int, starts_with_text: bool) -> Ints:
        return np.empty(0, np.int64)

    def cells(self, rows: Ints, width: int, long: Sequence[int] = ()) -> Cells:
        return Cells.of([self._frame.iloc[self.lines[rows] - 1]])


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
    for letters, row, error, formula in (
        _FAULTY_CELL.findall(content) if b"<f" in content or b't="e"' in content else ()
    ):
        column = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
        yield int(row) - 1, column - 1, html.unescape((error or b"=" + formula).decode())
