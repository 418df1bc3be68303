"""Divides a scan or a Ray dataset into shares of whole series, which shards read for themselves."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..scans.pieces import Piece, changed, frame_of
from ..scans.scan import File, Scan
from ..scans.stores import shown
from ..scans.survey import pieces_of
from ..values.errors import DataError
from ..values.frames import is_a
from .cells import joined_keys
from .layouts import Form, Layout, kinds_of

# A share of this many values is fitted in some seconds. Up to `_FEW_SHARES` that have rows in the same files each read
# all of those, which is quicker than regrouping them.
SHARE_VALUES, _FEW_SHARES = 2**19, 8
_SLICE_VALUES = 2**23


class Slice(NamedTuple):
    """Some `columns` of a piece of a file, whose rows follow so many `earlier` ones in the scan."""

    location: str
    piece: Piece
    columns: Sequence[str]
    earlier: int
    checksum: int | None = None

    @property
    def name(self) -> str:
        return shown(self.location, self.piece.path)

    def read(self) -> pd.DataFrame:
        """Its index has the rows' places in the scan."""
        frame = frame_of(self.location, [self.piece], self.columns)
        frame.index += self.earlier
        if self.checksum is not None and self.checksum != checksum_of(frame):
            raise changed(self.location, self.piece)
        return frame


class Block(NamedTuple):
    """A table, or Ray's reference to one. If it is `numbered`, its last column has the rows' places in the scan."""

    table: Any
    numbered: bool = False
    name: str = "the dataset"

    def read(self) -> pd.DataFrame:
        table = self.table
        if not isinstance(table, pd.DataFrame):
            import ray

            table = ray.get(table)
        if not isinstance(table, pd.DataFrame):
            table = table.replace_schema_metadata().to_pandas(date_as_object=False, use_threads=False)
        return table.set_index(table.columns[-1]) if self.numbered else table


class Share(NamedTuple):
    """The series that have this `number`, when those in the slices at some `places` are dealt into `count` shares.

    Without places, all the rows are regrouped.
    """

    places: Sequence[int]
    number: int = 0
    count: int = 1  # type: ignore[assignment]


def gathered(data: Any, form: Form, regressors: Sequence[str]) -> Any:
    """A scan or a Ray dataset as one table in this process, and anything else as it is."""
    if is_a(data, "ray.data", "Dataset"):
        from ..actors import runtime

        with runtime.connection():
            return data.to_pandas()
    if not isinstance(data, Scan):
        return data
    frame = data.head(len(data), [*filter(None, [data.time]), *data.columns])
    is_wide = data.time and not Layout.of(kinds_of(frame), form._replace(time=form.time or data.time), regressors).keys
    return frame.set_index(data.time) if is_wide else frame


def dealt(frame: pd.DataFrame, keys: Sequence[str], count: int) -> Any:
    """Each row's share. It depends only on its keys as one text, so that series whose names would clash meet."""
    names = frame[list(keys)]
    if len(keys) > 1:
        groups = names.groupby(list(keys), sort=False, observed=True).ngroup().to_numpy()
        texts = joined_keys(names.iloc[np.unique(groups, return_index=True)[1]])
        return dealt(pd.DataFrame({"name": texts}), ["name"], count)[groups]
    return (_hashes(names) % np.uint64(count)).astype(np.int64)


def checksum_of(frame: pd.DataFrame, in_order: bool = True) -> int:
    hashes = _hashes(frame)
    return int((pd.util.hash_array(hashes + np.arange(len(frame), dtype=np.uint64)) if in_order else hashes).sum())


def _hashes(frame: pd.DataFrame) -> Any:
    hashes = np.zeros(len(frame), np.uint64)
    for name, column in frame.items():
        if column.dtype.kind == "O":  # Text is slow to hash, and most of it repeats.
            try:
                codes, distinct = pd.factorize(column, use_na_sentinel=False)
            except (TypeError, NotImplementedError):
                raise DataError(f"The column {name!r} holds lists or records, and needs one entry a row.") from None
            own = pd.util.hash_pandas_object(distinct).to_numpy()[codes]
        else:
            own = pd.util.hash_pandas_object(column, index=False).to_numpy()
        hashes = pd.util.hash_array(hashes) ^ own
    return hashes


def divided(scan: Scan, layout: Layout, shards: int) -> tuple[list[Slice], list[Share]]:
    """The shares are about as large as each other, and there are enough for so many shards."""
    size = min(SHARE_VALUES, -(-len(scan) * max(len(layout.values), 1) // shards))
    width = max(size // len(scan), 1) if not layout.keys else 1
    slices: list[Slice] = []
    shares = []
    for start in range(0, max(len(layout.values), 1), width):
        columns = [*layout.labels, *layout.values[start : start + width], *layout.regressors]
        places = dict[str, range]()
        earlier = 0
        for file in scan.files:
            first = len(slices)
            for piece in pieces_of(file, max(_SLICE_VALUES // len(columns), 1)):
                slices.append(Slice(scan.location, piece, columns, earlier))
                earlier += piece.rows
            places[file.path] = range(first, len(slices))
        for files in _with_whole_series(scan.files, layout, size):
            own = sorted(place for file in files for place in places[file.path])
            count = max(round(_rows(files) / size), 1) if layout.keys else 1
            if count > _FEW_SHARES:
                count = -(-len(scan) // (size * shards)) * shards
                return slices, [Share((), number, count) for number in range(count)]
            shares += [Share(own, number, count) for number in range(count)]
    return slices, shares


def _with_whole_series(files: Sequence[File], layout: Layout, size: int) -> Iterator[Sequence[File]]:
    """Sets of files that share no series with any other, as their footers show. Small ones are joined."""
    key = layout.keys[0] if layout.keys else None
    if key is None or not all(key in file.ranges for file in files):
        yield files
        return
    waiting: list[File] = []
    rows = 0
    greatest = None
    for file in sorted(files, key=lambda file: file.ranges[key]):
        least, most = file.ranges[key]
        if waiting and least > greatest and rows + _rows([file]) > size:
            yield waiting
            waiting = []
            rows = 0
        waiting.append(file)
        rows += _rows([file])
        greatest = most if greatest is None else max(greatest, most)
    yield waiting


def _rows(files: Sequence[File]) -> int:
    return sum(sum(file.groups) for file in files)
