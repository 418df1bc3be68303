"""Divides a scan or a Ray dataset into shares of whole series, which shards read for themselves."""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..files.tables.keys import is_key_name
from ..scans.footers import File, common_type
from ..scans.pieces import Piece, changed, frame_of
from ..scans.scan import Scan, casts_for, folder_keys, folder_time, require_one_sequence
from ..scans.stores import shown
from ..scans.survey import pieces_of
from ..values.errors import DataError
from ..values.frames import is_a
from .cells import joined_keys
from .layouts import LONG_COLUMNS, Form, Layout, kinds_of

# A share of this many values is fitted in some seconds. Files that mix the rows of up to `_FEW_SHARES` are read
# whole by each shard, once, which is quicker than regrouping them.
SHARE_VALUES, _FEW_SHARES = 2**19, 8
_SLICE_VALUES = 2**23


class Slice(NamedTuple):
    """Some `columns` of a piece of a file, whose rows follow so many `earlier` ones in the scan.

    Any `casts` give some of the columns the types that they have in all the files.
    """

    location: str
    piece: Piece
    columns: Sequence[str]
    earlier: int
    checksum: int | None = None
    casts: bytes | None = None

    @property
    def name(self) -> str:
        return shown(self.location, self.piece.path)

    def read(self) -> pd.DataFrame:
        """Its index has the rows' places in the scan."""
        frame = frame_of(self.location, [self.piece], self.columns, self.casts)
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
    kinds, time = kinds_in(data, form, regressors)
    frame = data.head(len(data), list(kinds))
    if data.time is None or form.keys or folder_keys(data):
        return frame
    return frame if Layout.of(kinds, form._replace(time=time), regressors).keys else frame.set_index(data.time)


def kinds_in(scan: Scan, form: Form, regressors: Sequence[str]) -> tuple[dict[str, str], str | None]:
    """numpy's letter for each column of a scan that a panel may use, and any that is known to be the time."""
    import pyarrow as pa

    first = scan.files[0]
    named = [name for name in (*(form.keys or ()), form.time, form.value, *regressors) if name in first.folders]
    columns = list(dict.fromkeys(filter(None, [scan.time, *scan.columns, *named])))
    keys = [name for name in folder_keys(scan) if name in columns]
    own = {name for name in columns if name in first.types}
    if not form.gathers and any(own >= set(usual) for usual in LONG_COLUMNS):
        columns = [name for name in columns if name in own or name in named]  # The files name their series.
    kinds = kinds_of(scan.head(1, columns))
    for name in (name for name in columns if kinds[name] == "O"):  # Its first entry may be a null.
        kind = common_type(scan.location, scan.files, name)[0]
        if pa.types.is_decimal(kind) or pa.types.is_floating(kind) or pa.types.is_integer(kind):
            kinds[name] = "f"
    kinds |= {name: "O" for name in keys if name in kinds}
    time = form.time or scan.time
    is_long = form.gathers or form.keys or any(kinds[name] == "O" or is_key_name(name) for name in kinds)
    if time is None and is_long and (time := folder_time(scan)):
        kinds[time] = "M"
    return kinds, time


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


def divided(scan: Scan, layout: Layout, shards: int, can_regroup: bool) -> tuple[list[Slice], list[Share]]:
    """The shares are about as large as each other, and there are enough for so many shards."""
    if not layout.keys and (layout.time is None or set(folder_keys(scan)) & set(layout.values)):
        require_one_sequence(scan)
    scan.require_numbers([*layout.values, *layout.regressors])
    size = min(SHARE_VALUES, -(-len(scan) * max(len(layout.values), 1) // shards))
    width = max(size // len(scan), 1) if not layout.keys else 1
    slices: list[Slice] = []
    shares = []
    for start in range(0, max(len(layout.values), 1), width):
        columns = [*layout.labels, *layout.values[start : start + width], *layout.regressors]
        casts = casts_for(scan, columns, columns[len(layout.labels) :])
        places = dict[str, range]()
        earlier = 0
        for file in scan.files:
            first = len(slices)
            for piece in pieces_of(file, max(_SLICE_VALUES // len(columns), 1)):
                slices.append(Slice(scan.location, piece, columns, earlier, None, casts))
                earlier += piece.rows
            places[file.path] = range(first, len(slices))
        for files in _with_whole_series(scan, layout, size):
            own = sorted(place for file in files for place in places[file.path])
            count = max(round(_rows(files) / size), 1) if layout.keys else 1
            if count > _FEW_SHARES and can_regroup:
                count = -(-len(scan) // (size * shards)) * shards
                return slices, [Share((), number, count) for number in range(count)]
            count = min(count, shards)
            shares += [Share(own, number, count) for number in range(count)]
    return slices, shares


def _with_whole_series(scan: Scan, layout: Layout, size: int) -> Iterator[Sequence[File]]:
    """Sets of files that share no series with any other, as their footers show. Small ones are joined."""
    key = next((name for name in layout.keys if name in scan.files[0].folders), next(iter(layout.keys), None))
    kind = key and common_type(scan.location, scan.files, key)[0]
    ranges: list[Any] = [key and file.range_of(key, kind) for file in scan.files]
    if None in ranges:
        yield scan.files
        return
    waiting: list[File] = []
    rows = 0
    greatest = None
    for (least, most), file in sorted(zip(ranges, scan.files, strict=True), key=itemgetter(0)):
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
