"""Names the files of a scan and their columns, without reading their rows."""

import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from ..values.display import counted
from ..values.errors import DataError, listing
from .footers import File, common_type, footer
from .listing import paths_at
from .partitions import is_time_name, tells_series_apart
from .pieces import Piece, frame_of
from .stores import located, shown

_FOOTERS_AT_ONCE = 8
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


@dataclass(frozen=True, repr=False)
class Scan:
    """Parquet files that stay where they are. `columns` are all but that of the `time`."""

    location: str
    files: tuple[File, ...]
    time: str | None
    columns: tuple[str, ...]
    # Whether the files are known to follow one another.
    is_ordered: bool = True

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
        return frame_of(self.location, pieces, columns, casts_for(self, columns))

    def require_numbers(self, columns: Sequence[str]) -> None:
        import pyarrow as pa

        kinds = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean, pa.types.is_null
        for name in columns:
            kind = common_type(self.location, self.files, name)[0]
            if not any(is_kind(kind) for is_kind in kinds):
                file = next((each for each in self.files if each.type_of(name) == kind), self.files[-1])
                raise DataError(
                    f"The column {name!r} of {shown(self.location, file.path)} holds {kind}, not numbers. "
                    "Give scan the columns of the series, and any of times as its time."
                )


def scan(path: str | os.PathLike[str], *, time: str | None = None, columns: Sequence[str] | None = None) -> Scan:
    """Name data that stay where they are, for `observe_series`, `fit` or a `Panel`. Their rows are read later.

        c.observe_series(bl.scan("readings/", time="ts"))

    path: a Parquet file, a folder of them, a Delta table, or a URI that pyarrow opens. Names that start with _ or .
        are skipped. A folder such as store=north gives a column.
    time: the column of times, by whose values the files are put in order. By default they follow the natural order
        of their names, and a lone column of dates is the time.
    columns: those to read, by default all. They are matched to series by name, and a null is missing.
    """
    location = located(path)
    columns = [columns] if isinstance(columns, str) else columns
    if not isinstance(time, str | None) or not _are_names(columns):
        raise DataError(f"time must be a column's name and columns a list of names, not {time!r} and {columns!r:.60}.")
    paths, is_ordered = paths_at(location)
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        files = [file for file in pool.map(lambda own: footer(location, own), paths) if sum(file.groups)]
    if not files:
        raise DataError(f"There are no rows in Parquet files at {shown(location)}.")
    found = Scan(location, tuple(files), None, (), is_ordered)
    goes_by_time = time is not None or not is_ordered
    time = _lone_time(found) if time is None else time
    if columns is None:
        own = (name for file in files for name in file.types if not _UNNAMED_INDEX.fullmatch(name))
        columns = [*own, *folder_keys(found)]
    columns = [name for name in dict.fromkeys(columns) if name != time]
    if not columns:
        raise DataError(f"{shown(location)} has no column of values.")
    for name in columns if time is None else [time, *columns]:
        common_type(location, files, name)
    found = replace(found, time=time, columns=tuple(columns))
    return _in_order(found, time) if time is not None and goes_by_time else found


def folder_keys(data: Scan) -> list[str]:
    """The columns of the folders that tell series apart."""
    return [name for name, values in _folders(data).items() if tells_series_apart(name, values)]


def folder_time(data: Scan) -> str | None:
    """The one column of dates in the folders' names, if the files have no times of their own."""
    first = data.files[0]
    if any(_is_temporal(kind) or is_time_name(name) for name, kind in first.types.items() if name not in first.folders):
        return None
    dated = [name for name in first.folders if _is_temporal(first.type_of(name))]
    return dated[0] if len(dated) == 1 else None


def require_one_sequence(data: Scan) -> None:
    """Refuse files that cannot simply be joined end to end."""
    for name in folder_keys(data)[:1]:
        example = shown(data.location, data.files[0].path.rpartition("/")[0])
        raise DataError(
            f"The folders of {shown(data.location)} differ in their {name!r}, so they hold different series. Scan one "
            f"of them, such as {example}. Or give them all to a Panel, and name its keys, time and value."
        )
    if not data.is_ordered:
        raise DataError(f"The files of the Delta table {shown(data.location)} have no order. Give scan their time.")


def casts_for(data: Scan, columns: Sequence[str], numbers: Sequence[str] = ()) -> bytes | None:
    """The stored schema of those columns that must be cast, if any. Decimals that are `numbers` become doubles."""
    import pyarrow as pa

    fields = []
    for name in columns:
        kind, differs = common_type(data.location, data.files, name)
        if name in numbers and pa.types.is_decimal(kind):
            fields.append((name, pa.float64()))
        elif differs:
            fields.append((name, kind))
    return bytes(pa.schema(fields).serialize()) if fields else None


def _are_names(given: Any) -> bool:
    return given is None or (hasattr(given, "__len__") and all(isinstance(name, str) for name in given))


def _folders(data: Scan) -> dict[str, set[Any]]:
    names = dict.fromkeys(name for file in data.files for name in file.folders)
    return {name: {file.folders.get(name) for file in data.files} for name in names}


def _lone_time(data: Scan) -> str | None:
    """A date in the folders' names is the time of one series only if it has a row for each."""
    dated = [name for name, kind in data.files[0].types.items() if _is_temporal(kind)]
    if dated:
        return dated[0] if len(dated) == 1 else None
    name = folder_time(data)
    return name if name and len(_folders(data)[name]) == len(data) else None


def _in_order(data: Scan, time: str) -> Scan:
    """Some footers give no range, as for Spark's INT96 times. Then the files go by their first rows."""
    kind = common_type(data.location, data.files, time)[0]
    starts: list[Any] = [file.range_of(time, kind) for file in data.files]
    if None in starts and len(starts) > 1:
        pieces = [Piece(file.path, 0, 1) for file in data.files]
        firsts = frame_of(data.location, pieces, [time], casts_for(data, [time]))[time]
        if firsts.hasnans:  # Reading will say where.
            return data
        starts = firsts.tolist()
    order = sorted(range(len(starts)), key=starts.__getitem__)
    return replace(data, files=tuple(data.files[k] for k in order), is_ordered=True)


def _is_temporal(kind: Any) -> bool:
    return str(kind).startswith(("timestamp", "date", "extension<pandas.period"))
