"""Finds the files of a scan and their columns, from the footers alone."""

import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from ..values.display import counted
from ..values.errors import DataError, listing, suggestion
from ..values.frames import require_distinct
from .pieces import Piece, frame_of
from .stores import located, naming, opened, shown

_FOOTERS_AT_ONCE = 8
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


class File(NamedTuple):
    """`groups` has the rows of each row group, and `ranges` each column's least and greatest value, where known."""

    path: str
    groups: tuple[int, ...]
    types: dict[str, Any]
    ranges: dict[str, tuple[Any, Any]]


@dataclass(frozen=True, repr=False)
class Scan:
    """Parquet files that stay where they are. `columns` are all but that of the `time`."""

    location: str
    files: tuple[File, ...]
    time: str | None
    columns: tuple[str, ...]

    def __len__(self) -> int:
        return sum(sum(file.groups) for file in self.files)

    def __repr__(self) -> str:
        return (
            f"Scan of {counted(len(self), 'row')} in {counted(len(self.files), 'file')} at {shown(self.location)}, "
            f"with the columns {listing(self.columns)}"
        )

    def head(self, rows: int, columns: Sequence[str]) -> Any:
        """So many of the first rows, in this process."""
        pieces = []
        for file in self.files:
            if count := min(rows, sum(file.groups)):
                pieces.append(Piece(file.path, 0, count))
                rows -= count
        return frame_of(self.location, pieces, columns)

    def require_numbers(self, columns: Sequence[str]) -> None:
        import pyarrow as pa

        kinds = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean, pa.types.is_null
        for name in columns:
            file = next((each for each in self.files if not pa.types.is_null(each.types[name])), self.files[0])
            if not any(is_kind(file.types[name]) for is_kind in kinds):
                raise DataError(
                    f"The column {name!r} of {shown(self.location, file.path)} holds {file.types[name]}, not numbers. "
                    "Give scan the columns of the series, and any of times as its time."
                )


def scan(path: str | os.PathLike[str], *, time: str | None = None, columns: Sequence[str] | None = None) -> Scan:
    """Name data that stay where they are, for `observe_series`, `fit` or a `Panel`. Only footers are read now.

        c.observe_series(bl.scan("readings/", time="ts"))

    path: a Parquet file, a folder of them, or a URI that pyarrow opens. Names that start with _ or . are skipped.
    time: the column of times, by whose values the files are put in order. By default they follow the natural order
        of their names, and a lone column of dates is the time.
    columns: those to read, by default all. They are matched to series by name, and a null is missing.
    """
    location = located(path)
    columns = [columns] if isinstance(columns, str) else columns
    if not isinstance(time, str | None) or not _are_names(columns):
        raise DataError(f"time must be a column's name and columns a list of names, not {time!r} and {columns!r:.60}.")
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        files = list(pool.map(lambda own: _footer(location, own), _paths(location)))
    files = [file for file in files if sum(file.groups)]
    if not files:
        raise DataError(f"There are no rows in Parquet files at {shown(location)}.")
    found = list(dict.fromkeys(name for file in files for name in file.types))
    dated = [name for name in found if any(_is_temporal(file.types.get(name)) for file in files[:1])]
    is_ordered_by_time = time is not None
    if time is None and len(dated) == 1:
        time = dated[0]
    if columns is None:
        columns = [name for name in found if not _PANDAS_INDEX.fullmatch(name)]
    columns = [name for name in dict.fromkeys(columns) if name != time]
    if not columns:
        raise DataError(f"{shown(location)} has no column of values.")
    for name in columns if time is None else [time, *columns]:
        _require_alike(location, files, name)
    if is_ordered_by_time and all(time in file.ranges for file in files):
        files.sort(key=lambda file: file.ranges[str(time)])
    return Scan(location, tuple(files), time, tuple(columns))


def _are_names(given: Any) -> bool:
    return given is None or (hasattr(given, "__len__") and all(isinstance(name, str) for name in given))


def _paths(location: str) -> list[str]:
    from pyarrow import fs

    store, root = opened(location)
    with naming(location, "read"):
        kind = store.get_file_info(root).type
        if kind == fs.FileType.NotFound:
            raise DataError(f"There is no file or folder {shown(location)}.")
        if kind == fs.FileType.File:
            return [root]
        found = [each.path for each in store.get_file_info(fs.FileSelector(root, recursive=True)) if each.is_file]
    return sorted((path for path in found if not re.search(r"/[_.]", path[len(root) :])), key=_natural)


def _natural(path: str) -> list[Any]:
    """So that part-2 comes before part-10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", path))]


def _footer(location: str, path: str) -> File:
    import pyarrow.parquet as pq

    with naming(location, "read the Parquet file", path), opened(location)[0].open_input_file(path) as source:
        file = pq.ParquetFile(source)
        schema = file.schema_arrow
        groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
    try:
        require_distinct(schema.names)
    except DataError as error:
        raise DataError(f"{shown(location, path)}: {error}") from None
    ranges = {}
    for place, column in enumerate(file.schema):
        if column.physical_type in ("DOUBLE", "FLOAT") and len(schema) > 100:  # A wide table's series need none.
            continue
        known = [group.column(place).statistics for group in groups if group.num_rows]
        if known and all(each is not None and each.has_min_max for each in known):
            ranges[column.path] = min(each.min_raw for each in known), max(each.max_raw for each in known)
    return File(
        path, tuple(group.num_rows for group in groups), dict(zip(schema.names, schema.types, strict=True)), ranges
    )


def _is_temporal(kind: Any) -> bool:
    return str(kind).startswith(("timestamp", "date", "extension<pandas.period"))


def _require_alike(location: str, files: Sequence[File], name: str) -> None:
    """A column that has only nulls has no type."""
    for file in files:
        if name not in file.types:
            raise DataError(f"{shown(location, file.path)} has no column {name!r}.{suggestion(name, file.types)}")
    typed = [file for file in files if str(file.types[name]) != "null"]
    for one, other in pairwise(typed):
        if _family(one.types[name]) != _family(other.types[name]):
            raise DataError(
                f"The column {name!r} holds {other.types[name]} in {shown(location, other.path)}, but "
                f"{one.types[name]} in {shown(location, one.path)}. Write it with one type in all."
            )


def _family(kind: Any) -> str:
    """Writers differ in how they lay out text."""
    return str(getattr(kind, "value_type", kind)).removeprefix("large_").removesuffix("_view")
