"""The shards' first look at a scan. All that the caller learns of the values is a short summary of each piece."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..values.errors import DataError, warn
from ..values.progress import meter
from .footers import File
from .pieces import Piece, Reader, ScannedRows
from .scan import Scan
from .stores import shown

# A piece is in memory whole. Row groups are joined up to this, and a larger one is cut, at the cost of decoding its
# start again for each later piece.
_MOST_VALUES, _JOINED_ROWS = 2**23, 2**20
# Whether times are even where two pieces meet is judged from so many on each side.
_EDGE_TIMES = 20
_UNEVEN = "Each row counts as one step, so a season or a slope slips there. Give the model an index to keep the gaps."


class Summary(NamedTuple):
    """A piece, whose steps count from 0 unless an index gave them. With times: its first and last, and any `gaps`."""

    piece: Piece
    head: Any = None
    tail: Any = None
    gaps: str = ""


class Survey(NamedTuple):
    """The job of summarising some pieces."""

    reader: Reader
    pieces: Sequence[Piece]

    def run(self) -> list[Summary]:
        found = []
        total = sum(piece.rows for piece in self.pieces)
        done = 0
        for piece in self.pieces:
            found.append(self._summary(piece))
            meter.note("Reading", done := done + piece.rows, total)
        return found

    def _summary(self, piece: Piece) -> Summary:
        reader = self.reader
        where = shown(reader.location, piece.path)
        values, times, checksum = reader.decoded(piece)
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise DataError(
                f"The value of {reader.columns[column]!r} in row {piece.offset + row + 1:,} of {where} is infinite. "
                "Use a null for a missing value."
            )
        steps = np.arange(piece.rows)
        if times is not None:
            _require_order(times, where)
            steps = steps if reader.timeline is None else reader.steps(times, piece)
        is_present = values == values
        filled = steps[is_present.any(axis=1)]
        counts = int(np.count_nonzero(is_present)), len(filled), int(filled.max(initial=-1))
        piece = Piece(*piece[:3], steps.item(0), steps.item(-1) + 1, checksum, *counts)
        if times is None:
            return Summary(piece)
        gaps = "" if reader.timeline else _gaps_in(times, where)
        return Summary(piece, times[:_EDGE_TIMES].copy(deep=True), times[-_EDGE_TIMES:].copy(deep=True), gaps)


def planned(scan: Scan, reader: Reader, first: int) -> ScannedRows:
    """The scan's rows from step `first`, before they have been surveyed."""
    width = len(reader.columns) + (3 if reader.time else 0)  # Times take some room to check.
    longest = max(_MOST_VALUES // width, 1)
    pieces = [piece for file in scan.files for piece in pieces_of(file, longest)]
    return ScannedRows(reader, pieces, first, first + len(scan))


def is_surveyed(rows: ScannedRows) -> bool:
    return rows.pieces[0].stop > 0


def surveyed(rows: ScannedRows, shards: int, run: Callable[[list[Any]], list[Any]]) -> ScannedRows:
    """Have so many shards `run` a job each, and give every piece its steps."""
    reader = rows.reader
    bounds = pairwise(len(rows.pieces) * k // shards for k in range(shards + 1))
    summaries = [each for found in run([Survey(reader, rows.pieces[a:b]) for a, b in bounds]) for each in found]
    pieces = []
    step = rows.start
    for piece, *_ in summaries:
        shift = 0 if reader.timeline else step
        last = piece.last + shift if piece.filled else 0
        pieces.append(piece._replace(start=piece.start + shift, stop=piece.stop + shift, last=last))
        step = pieces[-1].stop
    gaps = [each.gaps for each in summaries]
    for one, other in pairwise(summaries) if reader.time else ():
        files = dict.fromkeys(shown(reader.location, each.piece.path) for each in (one, other))
        _require_order(times := one.tail.append(other.head), where := " and then ".join(files))
        gaps.append("" if reader.timeline else _gaps_in(times, where))
    for words in list(filter(None, gaps))[:1]:
        warn(words)
    return ScannedRows(reader, pieces, pieces[0].start, pieces[-1].stop)


def pieces_of(file: File, longest: int) -> Iterator[Piece]:
    offset = rows = 0
    for group in file.groups:
        if rows and rows + group > min(longest, _JOINED_ROWS):
            yield Piece(file.path, offset, rows)
            offset += rows
            rows = 0
        rows += group
        while rows > longest:
            yield Piece(file.path, offset, longest)
            offset += longest
            rows -= longest
    if rows:
        yield Piece(file.path, offset, rows)


def _require_order(times: Any, where: str) -> None:
    if len(faulty := np.flatnonzero(times[1:] <= times[:-1])):
        earlier, later = times[faulty[0] : faulty[0] + 2]
        raise DataError(
            f"The times are out of order in {where}: {later} follows {earlier}. One long series needs a row for each "
            "time, in order. A table with rows of many series is for a Panel."
        )


def _gaps_in(times: Any, where: str) -> str:
    from ..models.series.calendars import skipped_in

    skipped = skipped_in(times)
    return f"The times in {where} skip {skipped}. {_UNEVEN}" if skipped else ""
