"""A scan as rows of one long series: pieces that are read when needed, and must always read the same."""

import time
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.chain.values import Mask
from ..values.arrays import Floats, Ints
from ..values.errors import DataError
from .partitions import folder_values
from .stores import is_uri, naming, opened, shown

_BATCH_ROWS, _BUFFER_BYTES = 2**16, 2**20
# Asking a distant store whether a file has changed takes longer than sweeping some thousand steps.
_SECONDS_TRUSTED = 1.0


class Piece(NamedTuple):
    """`rows` of a file from its row `offset`, which are at the steps from `start` to `stop`.

    They have so many values `present`, at so many steps `filled`, of which the `last` is given, or 0.
    """

    path: str
    offset: int
    rows: int
    start: int = 0
    stop: int = 0
    checksum: int = 0
    present: int = 0
    filled: int = 0
    last: int = 0


def batches(location: str, piece: Piece, columns: Sequence[str]) -> Iterator[Any]:
    """The piece's rows of these columns, some thousands at a time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    store, root = opened(location)
    with naming(location, "read", piece.path), store.open_input_file(piece.path) as source:
        file = pq.ParquetFile(source, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True)
        ends = np.cumsum([0, *(file.metadata.row_group(k).num_rows for k in range(file.num_row_groups))])
        lacking = set(columns) - set(file.schema_arrow.names)
        folders = folder_values(root, piece.path) if lacking else {}
        if ends[-1] < piece.offset + piece.rows or not lacking <= set(folders):
            raise changed(location, piece)
        groups = range(ends.searchsorted(piece.offset, "right") - 1, ends.searchsorted(piece.offset + piece.rows))
        ahead = piece.offset - int(ends[groups.start])
        left = piece.rows
        stored = [name for name in columns if name not in lacking]
        for batch in file.iter_batches(_BATCH_ROWS, groups, stored, use_threads=False):
            for name in lacking:
                batch = batch.append_column(name, pa.repeat(folders[name], len(batch)))
            own = batch.slice(min(ahead, len(batch)), left)
            ahead = max(ahead - len(batch), 0)
            yield own
            if not (left := left - len(own)):
                break


def frame_of(location: str, pieces: Sequence[Piece], columns: Sequence[str], casts: bytes | None = None) -> Any:
    """These pieces' rows as one pandas table. `casts` is a stored schema of the types that some columns are to have."""
    import pandas as pd
    import pyarrow as pa

    frames = []
    for piece in pieces:
        with naming(location, "read", piece.path):
            table = pa.Table.from_batches(list(batches(location, piece, columns))).select(list(columns))
            for field in pa.ipc.read_schema(pa.py_buffer(casts)) if casts else ():
                column = table[field.name].cast(field.type, safe=not pa.types.is_floating(field.type))
                table = table.set_column(table.column_names.index(field.name), field, column)
            frames.append(table.replace_schema_metadata().to_pandas(date_as_object=False, use_threads=False))
    return pd.concat(frames, ignore_index=True)


def changed(location: str, piece: Piece) -> DataError:
    return DataError(f"{shown(location, piece.path)} has changed since it was scanned. Restore it, or start again.")


class Reader(NamedTuple):
    """Reads these `columns`. If there is a column of `time`, the model's stored `timeline` may give each its step."""

    location: str
    columns: tuple[str, ...]
    time: str | None
    timeline: Mapping[str, Any] | None

    def decoded(self, piece: Piece) -> tuple[Floats, Any, int]:
        """The values, the times or None, and their checksum."""
        import pyarrow as pa

        values = np.empty((piece.rows, len(self.columns)))
        times = []
        done = 0
        for batch in batches(self.location, piece, [*self.columns, self.time] if self.time else self.columns):
            with naming(self.location, "read", piece.path):
                for k, name in enumerate(self.columns):
                    column = batch[name].cast(pa.float64(), safe=False)
                    values[done : done + len(batch), k] = column.to_numpy(zero_copy_only=False)
            if self.time:
                times.append(batch[self.time])
            done += len(batch)
        checksum = zlib.crc32(values.data)
        if not self.time:
            return values, None, checksum
        labels = self._labels(pa.chunked_array(times), piece)
        return values, labels, zlib.crc32(np.ascontiguousarray(getattr(labels, "asi8", labels)).data, checksum)

    def steps(self, times: Any, piece: Piece) -> Ints:
        from ..models.series import stored_index
        from ..models.series.timeline import Timeline

        assert self.timeline is not None
        timeline = Timeline(stored_index.restored(dict(self.timeline)))
        try:
            first, last = timeline.steps(times[[0, -1]]).tolist()
            if last - first + 1 == len(times) and timeline.labels(first, last).equals(times):
                return np.arange(first, last + 1)
            return timeline.steps(times)
        except DataError as error:
            raise DataError(f"{shown(self.location, piece.path)}: {str(error).partition(' To go by')[0]}") from None

    def _labels(self, column: Any, piece: Piece) -> Any:
        import pandas as pd

        where = f"The column {self.time!r} of {shown(self.location, piece.path)}"
        labels = pd.Index(column.to_pandas(date_as_object=False))
        if labels.hasnans:
            raise DataError(f"{where} lacks a time in row {piece.offset + labels.isna().argmax() + 1:,}.")
        if labels.dtype.kind in "mMiuf" or isinstance(labels, pd.PeriodIndex):
            return labels
        try:
            return pd.to_datetime(labels, format="ISO8601")
        except (TypeError, ValueError):
            raise DataError(f"{where} must hold dates, periods or numbers.") from None


class _Loaded(NamedTuple):
    """`steps` are those of the rows, if some are skipped."""

    key: Any
    stamp: Any
    values: Floats
    times: Any
    steps: Ints | None


class _Cache:
    """A sweep goes through a piece some thousand steps at a time, so a process keeps the latest."""

    latest: _Loaded | None = None
    _trusted_until = 0.0

    def get(self, reader: Reader, piece: Piece) -> _Loaded:
        key = reader[:3], piece
        latest = self.latest
        if latest and latest.key == key and time.monotonic() < self._trusted_until:
            return latest
        with naming(reader.location, "read", piece.path):
            info = opened(reader.location)[0].get_file_info(piece.path)
        stamp = info.size, info.mtime_ns
        self._trusted_until = time.monotonic() + _SECONDS_TRUSTED if is_uri(reader.location) else 0.0
        if latest and (latest.key, latest.stamp) == (key, stamp):
            return latest
        self.latest = latest = None
        values, times, checksum = reader.decoded(piece)
        if checksum != piece.checksum:
            raise changed(reader.location, piece)
        values.flags.writeable = False
        steps = None if piece.stop - piece.start == piece.rows else reader.steps(times, piece)
        self.latest = latest = _Loaded(key, stamp, values, times, steps)
        return latest


cache = _Cache()


class ScannedRows(NamedTuple):
    """The steps from `start` to `stop` of these pieces, without the values that the `masks` withdraw."""

    reader: Reader
    pieces: Sequence[Piece]
    start: int
    stop: int
    masks: Sequence[Mask] = ()

    def present(self) -> int:
        return sum(piece.present for piece in self.pieces) - sum(mask.marked for mask in self.masks)

    def between(self, start: int, stop: int) -> "ScannedRows":
        start = max(start, self.start)
        stop = max(min(stop, self.stop), start)
        masks = [mask for mask in self.masks if mask.start < stop and start < mask.stop]
        return ScannedRows(self.reader, self._reaching(start, stop), start, stop, masks)

    def without(self, masks: Sequence[Mask]) -> "ScannedRows":
        return self._replace(masks=(*self.masks, *masks)).between(self.start, self.stop)

    def rows(self, start: int, stop: int) -> Floats:
        own = self.between(start, stop)
        if len(own.pieces) == 1 and not own.masks and (own.start, own.stop) == (start, stop):
            (piece,) = own.pieces
            if piece.start <= start and stop <= piece.stop == piece.start + piece.rows:
                return cache.get(self.reader, piece).values[start - piece.start : stop - piece.start]
        found = np.full((stop - start, len(self.reader.columns)), np.nan)
        for loaded, rows, steps in own._parts():
            found[steps - start] = loaded.values[rows]
        for mask in own.masks:
            mask.clear(start, found)
        return found

    def times(self, start: int, stop: int) -> list[tuple[Ints, Any]]:
        """Some of these steps, with the times that the files give them."""
        return [(steps, loaded.times[rows]) for loaded, rows, steps in self.between(start, stop)._parts()]

    def _reaching(self, start: int, stop: int) -> Sequence[Piece]:
        first = bisect_right(self.pieces, start, key=attrgetter("stop"))
        return self.pieces[first : bisect_right(self.pieces, stop - 1, key=attrgetter("start"))] if start < stop else ()

    def _parts(self) -> Any:
        """Each piece, which of its rows are wanted, and their steps. A walk back has the last one in the cache."""
        is_backward = bool(cache.latest and self.pieces and cache.latest.key[1] == self.pieces[-1])
        for piece in reversed(self.pieces) if is_backward else self.pieces:
            loaded = cache.get(self.reader, piece)
            if loaded.steps is None:
                steps = np.arange(max(self.start, piece.start), min(self.stop, piece.stop))
                yield loaded, slice(steps[0] - piece.start, steps[-1] + 1 - piece.start), steps
            else:
                rows = slice(*loaded.steps.searchsorted((self.start, self.stop)))
                yield loaded, rows, loaded.steps[rows]


class Read(NamedTuple):
    """The job of reading a few rows for the caller."""

    scanned: Any
    start: int
    stop: int

    def run(self) -> Floats:
        return np.array(self.scanned.rows(self.start, self.stop))
