"""Splits delimited text. The delimiter is worked out from the first lines, and pandas' parser reads the table."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ...values.arrays import Ints
from ...values.errors import DataError
from ...values.threads import in_parts
from ..text import as_utf8
from .advice import Attempt
from .numbers import Marks, Spelling, is_plain_number
from .scanning import cell_counts, places_of
from .sheets import SAMPLE_COLUMNS, SAMPLE_ROWS, Cells, Row, Sheet, is_wanted
from .time_words import is_clock, looks_like_time

_COMMENT = re.compile(rb'^[ \t]*(?:"?#(?!N/A|n/a|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|%).*$', re.MULTILINE)
_QUOTED = re.compile(rb'(?:^|(?<=[,;\t| ]))"[^"]*(?:""[^"]*)*"', re.MULTILINE)
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# No text has this, so with it each line is one cell.
_NO_DELIMITER = "\x1f"
_SAMPLE_CHARACTERS = 4000
_MANY_ROWS = 50_000
_PLAIN_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?")


class Delimited(Sheet):
    """A row is a line, unless a quoted cell runs over several."""

    unit = "line"
    delimiter: str
    # The table's rows, its width, which rows are longer, and the parser's settings, once `cells` has found them.
    _layout: tuple[Ints, int, Any, dict[str, Any]]

    def __init__(self, raw: bytes, attempt: Attempt, spelling: Spelling) -> None:
        options = attempt.options
        self._attempt = attempt
        self._spelling = spelling
        try:
            text, encoding, signs = as_utf8(raw, attempt.path, DataError, options.encoding)
        except DataError as problem:
            remedies = ({"encoding": each} for each in ("utf-8", "cp1252") if options.encoding)
            attempt.refuse(str(problem).removeprefix(f"{attempt.path} "), *remedies)
        if options.encoding is None and not encoding.startswith("utf"):
            attempt.doubts.append(
                f"It is not UTF-8, and is read as {encoding}. If names look garbled, set encoding to its code page."
            )
        declared = re.match(rb'"?sep=(.)"?\n', text, re.IGNORECASE)
        text = b"#" + text if declared else text
        self._has_quotes = b'"' in signs
        self._comments = list(_comments(text)) if declared or b"#" in signs or b"%" in signs else []
        self._find_rows(text)
        records = (self._record(k)[:_SAMPLE_CHARACTERS] for k in range(len(self.lines)))
        sample = list(islice((each for each in records if each.strip()), SAMPLE_ROWS))
        if not sample:
            attempt.refuse("has no data")
        self.delimiter = options.delimiter or (declared[1].decode() if declared else self._likely_delimiter(sample))
        separated = f"separated by {_NAMES.get(self.delimiter, self.delimiter)}"
        attempt.facts.append(
            f"Text in {encoding}, {'in one column' if self.delimiter == _NO_DELIMITER else separated}."
        )

    def row(self, place: int) -> Row:
        record = self._record(place)
        return self._split(record, self.delimiter) if record.strip(" ") else []

    def comments(self, width: int) -> dict[int, Row]:
        splits = {line: [self._split(text, each) for each in (self.delimiter, ",")] for line, text in self._comments}
        return {line: next((row for row in rows if len(row) == width), rows[0]) for line, rows in splits.items()}

    def irregular(self, width: int, starts_with_text: bool) -> Ints:
        codes = np.frombuffer(self._text, np.uint8)
        quotes = self._has_quotes and self._attempt.options.quotes
        markers = [f"{each}{self.delimiter}".encode() for each in self._spelling.markers if each[:1] >= "A"]

        def among(part: slice) -> Ints:
            starts = self._starts[part]
            is_odd = cell_counts(codes, starts, self._stops[part], self.delimiter, quotes) != width
            if not starts_with_text:
                is_odd[_worded(codes, starts, markers)] = True
            return np.asarray(part.start + np.flatnonzero(is_odd))

        return np.concatenate(in_parts(among, len(self.lines), _MANY_ROWS))

    def cells(self, rows: Ints, width: int, long: Sequence[int] = ()) -> Cells:
        options = self._attempt.options
        is_long = np.zeros(len(rows), bool)
        is_long[list(long)] = True
        sample = [self._start_of(place) for place in rows[:SAMPLE_ROWS].tolist()]
        decimal = options.decimal or Marks(self._spelling.written(cell) for row in sample for cell in row).decimal
        settings: dict[str, Any] = {
            "sep": r"\s+" if self.delimiter == " " else self.delimiter,
            "names": range(width),
            "decimal": "." if decimal in (None, self.delimiter) else decimal,
            "quoting": csv.QUOTE_MINIMAL if options.quotes else csv.QUOTE_NONE,
            "na_values": self._spelling.markers,
            "skipinitialspace": any(cell.startswith(" ") for row in sample for cell in row) or self._has_quotes,
            "low_memory": len(rows) > width,
            **_exact_parsing(),
        }
        # Beside semicolons, 1.234 may be a thousand and more, so the cells must be seen as they were written.
        if decimal is None and self.delimiter == ";" and self._text.find(b".", self._starts[rows[0]]) >= 0:
            settings["dtype"] = object
        # The parser is quicker at plain dates than any later step.
        is_plain = options.time is not False and options.date_format is None and "dtype" not in settings
        if is_plain and len(rows) > _MANY_ROWS and all(row and _PLAIN_DATE.fullmatch(row[0]) for row in sample):
            settings |= {"parse_dates": [0], "date_format": "ISO8601"}

        self._layout = rows, width, is_long, settings
        frames = self._frames(settings)
        if sum(map(len, frames)) != len(rows):
            self._attempt.refuse("cannot be split into rows: a quotation mark may be unclosed", {"quotes": False})
        return Cells.of(frames, decimal)

    def written(self, rows: Ints, column: int) -> pd.Series:
        parsed, _, _, settings = self._layout
        as_text = {"dtype": object, "na_values": None, "parse_dates": False}
        # The parser picks a column only from rows that have all their cells.
        frames = self._frames({**settings, **as_text, "usecols": [column]})
        if sum(map(len, frames)) != len(parsed):
            frames = self._frames({**settings, **as_text})
        return pd.concat([frame[column] for frame in frames]).iloc[parsed.searchsorted(rows)]

    def _frames(self, settings: dict[str, Any]) -> list[pd.DataFrame]:
        rows, width, is_long, _ = self._layout

        def parsed(part: slice) -> pd.DataFrame:
            return _parsed(self._joined(rows[part], width, is_long[part]), settings)

        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return in_parts(parsed, len(rows), 5 * _MANY_ROWS)

    def _find_rows(self, text: bytes) -> None:
        self._text = text = text if text.endswith(b"\n") else text + b"\n"
        stops = places_of(text, "\n", shift=1)
        lines = np.arange(1, len(stops) + 1)
        starts = np.append(0, stops[:-1])
        wanted = is_wanted(lines, self._attempt.options)
        wanted[[line - 1 for line, _ in self._comments]] = False
        for first, last in list(self._open_quotes(starts, stops, wanted))[::-1]:
            stops[first] = stops[last]
            wanted[first + 1 : last + 1] = False
        kept = _as_slice(wanted)
        self.lines = lines[kept]
        self._starts = starts[kept]
        self._stops = stops[kept]

    def _open_quotes(self, starts: Ints, stops: Ints, wanted: Ints) -> Iterator[tuple[int, int]]:
        """The first and last line of each quoted cell that has several."""
        if not self._attempt.options.quotes or not self._has_quotes:
            return
        quotes = places_of(self._text, '"')
        done = 0
        for line in np.flatnonzero((quotes.searchsorted(stops) - quotes.searchsorted(starts)) % 2 * wanted).tolist():
            position = max(done, starts[line])
            while (match := _QUOTED.search(self._text, position)) and match.start() < stops[line]:
                position = done = match.end()
                if done > stops[line]:
                    yield line, int(stops.searchsorted(done, "right"))

    def _record(self, place: int) -> str:
        return self._text[self._starts[place] : self._stops[place] - 1].decode()

    def _start_of(self, place: int) -> list[str]:
        record = self._record(place)
        cells = self._split(record[:_SAMPLE_CHARACTERS], self.delimiter)
        return cells[: min(SAMPLE_COLUMNS, len(cells) - (len(record) > _SAMPLE_CHARACTERS))]

    def _split(self, record: str, delimiter: str) -> list[str]:
        if delimiter == " ":
            record = record.replace("\t", " ").strip(" ")
        if '"' not in record or not self._attempt.options.quotes:
            return [cell for cell in record.split(" ") if cell] if delimiter == " " else record.split(delimiter)
        try:
            return next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [record]

    def _joined(self, rows: Ints, width: int, is_long: Any) -> bytes:
        """The text of these rows, with any cells beyond the width cut off."""
        starts = self._starts[rows]
        stops = self._stops[rows]
        breaks = np.flatnonzero((starts[1:] != stops[:-1]) | is_long[1:] | is_long[:-1]) + 1
        pieces: list[bytes | memoryview] = []
        for first, last in zip([0, *breaks.tolist()], [*(breaks - 1).tolist(), len(rows) - 1], strict=True):
            if is_long[first]:
                cells = self.row(rows[first])[:width]
                quoted = ('"' + cell.replace('"', '""') + '"' for cell in cells)
                pieces.append(f"{self.delimiter.join(quoted if self._attempt.options.quotes else cells)}\n".encode())
            else:
                pieces.append(memoryview(self._text)[starts[first] : stops[last]])
        return b"".join(pieces)

    def _likely_delimiter(self, records: list[str]) -> str:
        """Tabs and semicolons occur only as delimiters. Commas and spaces also occur inside numbers."""
        numeric = [record for record in records if re.search(r"\d", record)] or records
        later = numeric[len(numeric) // 2 :]
        shares = {}
        for delimiter in _NAMES:
            rows = [self._split(record, delimiter)[:SAMPLE_COLUMNS] for record in later]
            if 2 * sum(len(row) > 1 for row in rows) >= len(rows):
                shares[delimiter] = np.mean([self._is_value(cell) for row in rows for cell in row])
        # A tab may also be only one of the blanks in a table that is lined up with spaces.
        if shares.get(" ", 0) == 1 > shares.get("\t", 1) and not any("\t\t" in record for record in later):
            return " "
        # One of them may also be a stray, among cells that commas plainly separate.
        if certain := [each for each, share in shares.items() if each in "\t;|" and share > shares.get(",", 0) - 0.4]:
            return certain[0]
        whole = [self._is_value(record.strip().strip('"')) for record in records]
        best = max(shares, key=shares.__getitem__, default=_NO_DELIMITER)
        is_row = (
            all(map(self._is_value, self._split(each, best)))
            for each, own in zip(records, whole, strict=True)
            if not own
        )
        if all(whole[len(records) // 2 :]) and shares and not any(is_row):
            # Unbounded like 1,5 are two cells only if the others, and the header, are two cells as well.
            header = max(len(whole) - 1 - whole[::-1].index(False), 0) if False in whole else 0
            widths = {len(self._split(record, best)) for record in records[header:]}
            if len(widths) > 1 or not any(map(is_plain_number, later)) or best == self._attempt.options.decimal:
                return _NO_DELIMITER
        return best

    def _is_value(self, cell: str) -> bool:
        spelling = self._spelling
        return spelling.is_number(cell) or spelling.is_missing(cell) or looks_like_time(cell) or is_clock(cell)


def _worded(codes: Any, starts: Ints, markers: Sequence[bytes]) -> Ints:
    """The rows that start with a word, other than these markers of a missing value."""
    first = codes.take(starts)
    quoted = np.flatnonzero(first == ord('"'))
    first[quoted] = codes[starts[quoted] + 1]
    worded = np.flatnonzero(first >= ord("A"))
    for marker in markers if len(worded) else ():
        alike = worded
        for k, byte in enumerate(marker):
            alike = alike[codes.take(starts[alike] + k, mode="clip") == byte]
        worded = np.setdiff1d(worded, alike, assume_unique=True) if len(alike) else worded
    return worded


def _as_slice(mask: Any) -> Any:
    """A slice if the mask is of one run, so that indexing by it copies nothing."""
    first = int(mask.argmax())
    count = np.count_nonzero(mask)
    return slice(first, first + count) if mask[first : first + count].all() else mask


@cache
def _exact_parsing() -> dict[str, str]:
    """An older pandas drops digits unless it is told not to, and a newer one warns if it is."""
    hard = 0.00012345678901234567
    return {} if pd.read_csv(io.StringIO(f"a\n{hard!r}")).iloc[0, 0] == hard else {"float_precision": "round_trip"}


def _parsed(text: bytes, settings: dict[str, Any]) -> pd.DataFrame:
    """It has no rows if the text cannot be split."""
    try:
        return pd.read_csv(io.BytesIO(text), header=None, keep_default_na=False, skip_blank_lines=False, **settings)
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return pd.DataFrame()


def _comments(text: bytes) -> Iterator[tuple[int, str]]:
    """Each comment's line and words."""
    matches = list(_COMMENT.finditer(text))
    line = 1
    counted = 0
    percents = sum(match[0].lstrip()[0] == ord("%") for match in matches)
    for match in matches:
        line = line + text.count(b"\n", counted, match.start())
        counted = match.start()
        # One line that starts with % may be a header, as in "% change,price".
        if percents == 1 and match[0].lstrip()[0] == ord("%"):
            following = text[match.end() + 1 : match.end() + _SAMPLE_CHARACTERS].partition(b"\n")[0]
            if any(0 < match[0].count(each) == following.count(each) for each in b",;\t"):
                continue
        yield line, match[0].decode().strip(' \t"#%')
