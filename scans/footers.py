"""What a Parquet file says of its columns, and the one type in which a column of many files can be read."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ..values.errors import DataError, suggestion
from ..values.frames import require_distinct
from .partitions import folder_values
from .stores import naming, opened, shown

_UTC = "UTC", "+00:00", "Etc/UTC", "Z", "utc", "GMT"


class File(NamedTuple):
    """`groups` has the rows of each row group, and `ranges` each column's least and greatest value, where known.

    `folders` has what its folders' names say. The `types` are those of the file's own columns.
    """

    path: str
    groups: tuple[int, ...]
    types: dict[str, Any]
    ranges: dict[str, tuple[Any, Any]]
    folders: dict[str, Any]

    def type_of(self, name: str) -> Any:
        import pyarrow as pa

        return self.types[name] if name in self.types else pa.scalar(self.folders[name]).type

    def range_of(self, name: str, kind: Any) -> tuple[Any, Any] | None:
        """When the column is read as this type."""
        import pyarrow as pa

        if name in self.types or self.folders[name] is None:
            return self.ranges.get(name)
        value = pa.scalar(self.folders[name]).cast(kind).as_py()
        return (value.encode(),) * 2 if isinstance(value, str) else (value, value)


def footer(location: str, path: str) -> File:
    import pyarrow.parquet as pq

    store, root = opened(location)
    with naming(location, "read the Parquet file", path), store.open_input_file(path) as source:
        folders = folder_values(root, path)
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
            is_text = column.physical_type == "BYTE_ARRAY"  # Its bounds may be cut within a letter.
            with suppress(OverflowError, ValueError):  # Python has no such date.
                lows, highs = zip(*((x.min_raw, x.max_raw) if is_text else (x.min, x.max) for x in known), strict=True)
                ranges[column.path] = min(lows), max(highs)
    types = dict(zip(schema.names, schema.types, strict=True))
    return File(path, tuple(group.num_rows for group in groups), types, ranges, folders)


def common_type(location: str, files: Sequence[File], name: str) -> tuple[Any, bool]:
    """Also returns whether some files need a cast to it. A column that has only nulls has no type."""
    import pyarrow as pa

    examples: dict[Any, File] = {}
    for file in files:
        if name not in file.types and name not in file.folders:
            raise DataError(f"{shown(location, file.path)} has no column {name!r}.{suggestion(name, file.types)}")
        examples.setdefault(file.type_of(name), file)
    typed = [kind for kind in examples if not pa.types.is_null(kind)] or [pa.null()]
    if len(set(map(_plain, typed))) == 1:
        return typed[0], False
    if not any(name in file.types for file in files):
        return pa.string(), True
    common = typed[0]
    for kind in typed[1:]:
        try:
            schemas = [pa.schema([(name, _in_utc(_plain(each)))]) for each in (common, kind)]
            common = pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except pa.ArrowException:
            raise DataError(
                f"The column {name!r} holds {kind} in {shown(location, examples[kind].path)}, but {typed[0]} in "
                f"{shown(location, examples[typed[0]].path)}. Write it with one type in all."
            ) from None
    return pa.float64() if pa.types.is_floating(common) else common, True


def _plain(kind: Any) -> Any:
    """Writers differ in how they lay out text."""
    import pyarrow as pa

    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return {"string": pa.string(), "binary": pa.binary()}.get(
        str(kind).removeprefix("large_").removesuffix("_view"), kind
    )


def _in_utc(kind: Any) -> Any:
    import pyarrow as pa

    return pa.timestamp(kind.unit, "UTC") if pa.types.is_timestamp(kind) and kind.tz in _UTC else kind
