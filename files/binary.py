"""Workbooks and Parquet files, which need optional libraries."""

import importlib
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..beliefs.errors import DataError, listing, suggestion
from .grids import SAMPLE_ROWS, Grid, find_top, is_blank
from .numbers import Markers
from .options import TableOptions


def _require(module: str, extra: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {path} needs {module}. Run 'pip install {module}', or install bayeslin[{extra}]."
        ) from None


def read_workbook(raw: bytes, path: Path, options: TableOptions, markers: Markers, wanted: Sequence[str]) -> Grid:
    openpyxl = _require("openpyxl", "excel", path)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # They are about styles.
            book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)
    except Exception as problem:  # A damaged archive can raise nearly anything.
        raise DataError(f"{path} cannot be read as an xlsx workbook: {problem}") from None
    names = [sheet.title for sheet in book.worksheets if any(cell is not None for row in sheet.values for cell in row)]
    if options.sheet is not None and options.sheet not in names:
        raise DataError(f"{path} has no sheet {options.sheet!r} with data in it.{suggestion(options.sheet, names)}")
    if options.sheet is None and len(names) != 1:
        raise DataError(
            f"{path} has the sheets {listing(names)}. Set sheet to one of them." if names else f"{path} has no data."
        )
    name = options.sheet or names[0]
    numbered = []
    for line, (row, written) in enumerate(zip(book[name].values, formulas[name].values, strict=False), 1):
        # A formula that was never calculated has no value, and must not pass for a missing one.
        cells = [written[j] if cell is None and j < len(written) else cell for j, cell in enumerate(row)]
        if not (
            isinstance(cells[0], str)
            and cells[0].startswith("#")
            and cells[0] not in markers
            and cells[0][-1] not in "!?"
        ):
            numbered.append((line, cells))
    lines, rows = [line for line, _ in numbered], [cells for _, cells in numbered]
    top = find_top(rows[:SAMPLE_ROWS], lines, path, options.header, markers, wanted)
    header = None if top.header is None else ["" if cell is None else str(cell).strip() for cell in rows[top.header]]
    first = top.data
    while top.header is None and first < len(rows) and all(map(is_blank, rows[first])):
        first += 1
    body = rows[first:]
    cells = pd.DataFrame(body, dtype=object)
    grid = Grid(
        path,
        header,
        cells,
        np.array(lines[first:]),
        lambda row: all(map(is_blank, body[row])),
        "row",
        doubts=top.doubts,
    )
    grid.facts.append(f"Sheet {name!r} of a workbook.")
    return grid


def read_parquet(raw: bytes, path: Path) -> Grid:
    _require("pyarrow", "parquet", path)
    try:
        frame = pd.read_parquet(io.BytesIO(raw))
    except Exception as problem:  # As for a workbook.
        raise DataError(f"{path} cannot be read as Parquet: {problem}") from None
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=frame.index.names if any(frame.index.names) else "time", allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    header = [str(name).strip() for name in frame.columns]
    return Grid(path, header, cells, np.arange(1, len(frame) + 1), lambda _: False, "row", facts=["A Parquet file."])
