"""Delimited text. The layout is worked out from the first lines, and pandas' parser reads the rest."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..beliefs.arrays import Ints
from ..beliefs.errors import DataError
from .grids import SAMPLE_ROWS, Grid, find_top, is_value
from .numbers import Markers, Marks, folded, is_number
from .options import TableOptions
from .text import as_utf8

_COMMENT = re.compile(rb'^[ \t]*"?#(?!N/A|n/a|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!).*$', re.MULTILINE)
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# No text has this, so with it each line is one cell.
_NO_DELIMITER = "\x1f"


class _Records:
    """The file's records, without comments. A record is a line, unless a quoted cell runs over several."""

    def __init__(self, text: bytes) -> None:
        self.comments: list[tuple[int, str]] = []
        line, counted = 1, 0
        for match in _COMMENT.finditer(text) if b"#" in text else ():
            line, counted = line + text.count(b"\n", counted, match.start()), match.start()
            self.comments.append((line, match[0].decode().strip(' \t"#')))
        self.text = (_COMMENT.sub(b"", text) if self.comments else text).rstrip(b"\n") + b"\n"
        codes = np.frombuffer(self.text, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        closed = np.ones(len(ends), bool)
        if b'"' in self.text:
            for match in re.finditer(rb'(?:^|(?<=[,;\t| ]))"[^"]*(?:""[^"]*)*"', self.text, re.MULTILINE):
                if b"\n" in match[0]:
                    closed[slice(*ends.searchsorted(match.span()))] = False
        self.starts: Ints = np.concatenate(([0], ends[closed] + 1))
        self.lines: Ints = np.concatenate(([1], np.flatnonzero(closed)[:-1] + 2))

    def __getitem__(self, place: int) -> str:
        return self.text[self.starts[place] : self.starts[place + 1] - 1].decode()


def _split(record: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        record = record.replace("\t", " ").strip(" ")
    if '"' not in record:
        return [cell for cell in record.split(" ") if cell] if delimiter == " " else record.split(delimiter)
    try:
        return next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [record]


def _delimiter(records: list[str], markers: Markers, decimal: str | None) -> str:
    """Tabs and semicolons occur only as delimiters. Commas and spaces also occur inside numbers."""
    later = records[len(records) // 2 :]
    shares = {}
    for delimiter in _NAMES:
        rows = [_split(record, delimiter) for record in later]
        if 2 * sum(len(row) > 1 for row in rows) >= len(rows):
            if delimiter in "\t;|":
                return delimiter
            shares[delimiter] = np.mean([is_value(cell) or cell in markers for row in rows for cell in row])
    whole = [is_value(cell) or cell in markers for cell in (record.strip().strip('"') for record in records)]
    best = max(shares, key=shares.__getitem__, default=_NO_DELIMITER)
    if all(whole[len(records) // 2 :]) and shares:
        # Lines like 1,5 are two cells only if the others, and the header, are two cells as well.
        widths = {
            len(_split(record, best))
            for record in records[max(len(whole) - 1 - whole[::-1].index(False), 0) if False in whole else 0 :]
        }
        dated = not any(is_number(record) for record in later)
        if len(widths) > 1 or dated or (best == decimal):
            return _NO_DELIMITER
    return best


def read_delimited(raw: bytes, path: Path, options: TableOptions, markers: Markers, wanted: Sequence[str]) -> Grid:
    text, encoding = as_utf8(raw, path, DataError, options.encoding)
    declared = re.match(rb'"?sep=(.)"?\n', text, re.IGNORECASE)
    records = _Records(b"#" + text if declared else text)
    places = [k for k in range(min(len(records.lines), 20 * SAMPLE_ROWS)) if records[k].strip(" ")][:SAMPLE_ROWS]
    if not places:
        raise DataError(f"{path} has no data.")
    sample = [records[k] for k in places]
    delimiter = options.delimiter or (
        declared[1].decode() if declared else _delimiter(sample, markers, options.decimal)
    )
    rows, lines = [_split(record, delimiter) for record in sample], records.lines[places].tolist()
    top = find_top(rows, lines, path, options.header, markers, wanted)
    body = rows[top.data :]
    if not body:
        raise DataError(f"{path} has no rows of data.")
    header = None if top.header is None else [cell.strip() for cell in rows[top.header]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if header is None and options.header is None:
        header = _commented_header(records, lines[top.data], delimiter, width, wanted)
    first = places[top.header] + 1 if top.header is not None and width == 1 else places[top.data]
    marks = Marks(cell for row in body for cell in row)
    decimal = options.decimal or marks.decimal
    # Beside semicolons, 1.234 may be a thousand and more, so the cells must be seen as they were written.
    as_text = decimal is None and delimiter == ";" and text.find(b".", records.starts[first]) >= 0
    columns = max(map(len, [header or [], *body]))
    cells = _parse(
        records, first, path, delimiter, columns, "." if decimal in (None, delimiter) else decimal, markers, as_text
    )

    def is_empty(row: int) -> bool:
        return not any(cell.strip() for cell in _split(records[first + row], delimiter))

    separated = f"separated by {_NAMES.get(delimiter, repr(delimiter))}" if columns > 1 else "in one column"
    grid = Grid(path, header, cells, records.lines[first:], is_empty, "line", delimiter, decimal, doubts=top.doubts)
    if options.encoding is None and not encoding.startswith("utf"):
        grid.doubts.append(f"It is not UTF-8, and is read as {encoding}. If names look garbled, set encoding.")
    grid.facts.append(f"Text in {encoding}, {separated}; the data start on line {records.lines[first]}.")
    _drop_blank_lines(grid, records, first, max((k + 1 for k, name in enumerate(header or []) if name), default=width))
    return grid


def _commented_header(
    records: _Records, line: int, delimiter: str, width: int, wanted: Sequence[str]
) -> list[str] | None:
    """numpy writes the header as a comment. It is taken for one only if it has the names that are wanted."""
    for number, comment in records.comments:
        names = [cell.strip() for cell in _split(comment, delimiter)]
        if number < line and len(names) == width and wanted and {*map(folded, wanted)} <= {*map(folded, names)}:
            return names
    return None


def _parse(
    records: _Records,
    first: int,
    path: Path,
    delimiter: str,
    width: int,
    decimal: str | None,
    markers: Markers,
    as_text: bool,
) -> pd.DataFrame:
    source = io.BytesIO(records.text)
    source.seek(records.starts[first])
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                source,
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                names=range(width),
                dtype=object if as_text else None,
                decimal=decimal,
                na_values=markers.spellings,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as problem:
        if found := re.search(r"in line (\d+), saw (\d+)", str(problem)):
            line = records.lines[min(first + int(found[1]), len(records.lines)) - 1]
            raise DataError(
                f"{path}, line {line}: there are {found[2]} cells, where other rows have {width}."
            ) from None
        raise DataError(f"{path} cannot be split into cells; a quotation mark may be unclosed. ({problem})") from None
    if len(cells) != len(records.lines) - first:
        raise DataError(f"{path} cannot be split into rows; a quotation mark may be unclosed.")
    return cells


def _drop_blank_lines(grid: Grid, records: _Records, first: int, width: int) -> None:
    """Drop comments and blank lines, and refuse rows that lack cells. In one column, a blank line is a row."""
    assert grid.delimiter is not None
    keep = ~np.isin(grid.lines, [line for line, _ in records.comments])
    doubtful = np.flatnonzero(grid.cells[width - 1].isna() & keep) if width > 1 else np.empty(0, np.int64)
    # A row whose last cell is empty, but which has all its delimiters, needs no closer look.
    if grid.delimiter != " " and b'"' not in records.text:
        marks = np.flatnonzero(np.frombuffer(records.text, np.uint8) == grid.delimiter.encode()[0])
        starts, stops = (marks.searchsorted(records.starts[first + doubtful + k]) for k in (0, 1))
        doubtful = doubtful[stops - starts + 1 < width]
    for row in doubtful.tolist():
        record = records[first + row]
        if not record.strip(" "):
            keep[row] = False
        elif (count := len(_split(record, grid.delimiter))) < width and not grid.is_empty(row):
            grid.refuse(
                [row],
                f"there are {count} of {width} cells in {record!r:.60}. Mark missing values, and start notes with #",
            )
    if not keep.all():
        grid.keep(keep)
