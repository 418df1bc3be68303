"""Finds the files that hold a scan's rows. In a table that keeps a log, only some of its folder's files do."""

import re
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote

from ..values.errors import DataError, listing
from .partitions import folder_values
from .stores import is_uri, naming, opened, shown

_PASSED_OVER = re.compile(r"/[_.]|_\$folder\$$")
# What shows that a folder is a table of each format.
_SIGNS = {
    "Delta": re.compile(r"/_delta_log(/|$)"),
    "Hudi": re.compile(r"/\.hoodie(/|$)"),
    "Iceberg": re.compile(r"/metadata/[^/]*\.metadata\.json(\.gz)?$"),
}
# With these features of Delta, a file's rows are as they are written, unless one of the last two is in use.
_PLAIN_FEATURES = "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "deletionVectors", "columnMapping"
_EXPORT = "Write its rows to plain Parquet files, and scan those."


def paths_at(location: str) -> tuple[list[str], bool]:
    """Also returns whether the order of their names can be that of their rows."""
    from pyarrow import fs

    store, root = opened(location)
    with naming(location, "read"):
        kind = store.get_file_info(root).type
        if kind == fs.FileType.NotFound:
            raise DataError(f"There is no file or folder {shown(location)}.")
        if kind == fs.FileType.File:
            return [root], True
        found = [each.path for each in store.get_file_info(fs.FileSelector(root, recursive=True)) if each.is_file]
    paths = {path for path in found if not _PASSED_OVER.search(path[len(root) :])}
    tables = _tables([*found, *_signs_above(store, root)])
    tables = {table: name for table, name in tables.items() if not _PASSED_OVER.search(table[len(root) :])}
    for table, name in tables.items():
        if name != "Delta":
            raise DataError(
                f"{shown(location, table)} is a table of {name}, whose files include rows that were removed. {_EXPORT}"
            )
        paths = {path for path in paths if not path.startswith(f"{table}/")}
        paths |= {path for path in _live_files(location, table) if path.startswith(f"{root}/")}
    return sorted(paths, key=_natural), not tables or len(paths) < 2


def _natural(path: str) -> list[Any]:
    """So that part-2 comes before part-10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", path))]


def _tables(paths: Sequence[str]) -> dict[str, str]:
    """The folder of each table among these files, with its format. Iceberg's records may lie beside Delta's."""
    tables: dict[str, str] = {}
    for name, sign in _SIGNS.items():
        for found in filter(None, map(sign.search, paths)):
            tables.setdefault(found.string[: found.start()], name)
    return tables


def _signs_above(store: Any, root: str) -> list[str]:
    """The root may be a part of a table. The user need not have the right to look above it."""
    from pyarrow import fs

    signs = []
    below = PurePosixPath(root)
    for folder in (each for each in below.parents if each.name):
        with suppress(OSError):
            infos = store.get_file_info([f"{folder}/_delta_log", f"{folder}/.hoodie"])
            signs += [each.path for each in infos if each.type == fs.FileType.Directory]
            if below.is_relative_to(folder / "data"):
                signs += [each.path for each in store.get_file_info(fs.FileSelector(f"{folder}/metadata"))]
    return signs


def _live_files(location: str, table: str) -> list[str]:
    """deltalake reads only the log, and a copy of it if it is remote, so that it needs no keys of its own."""
    name = shown(location, table)
    if find_spec("deltalake") is None:
        raise DataError(f"{name} is a Delta table, whose log needs deltalake. Run pip install 'bayeslin[delta]'.")
    import pyarrow as pa
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError

    with naming(location, "read", table), TemporaryDirectory() as copy:
        if is_uri(location):
            _copy_log(opened(location)[0], table, copy)
        try:
            log = DeltaTable(copy if is_uri(location) else table)
            written = pa.table(log.get_add_actions())["path"].to_pylist()
        except DeltaError as error:
            raise DataError(f"Could not read the log of the Delta table {name}: {error}") from None
        settings, features = log.metadata().configuration, log.protocol().reader_features or ()
        partitioned = set(log.metadata().partition_columns)
        obstacles = [each for each in features if each not in _PLAIN_FEATURES and "variant" not in each]
        if settings.get("delta.columnMapping.mode", "none") != "none":
            obstacles.append("columnMapping")
        if "deletionVectors" in features and _has_deletion_vectors(log):
            obstacles.append("deletionVectors")
    paths = [f"{table}/{unquote(each)}" for each in written]
    if any(re.match(r"/|\w+:/", each) for each in written):
        obstacles.append("files outside its folder")
    elif not all(partitioned <= set(folder_values(table, path)) for path in paths):
        obstacles.append("partitions that are not folders")
    if obstacles:
        raise DataError(f"The Delta table {name} has {listing(obstacles)}, which a scan cannot follow. {_EXPORT}")
    return paths


def _has_deletion_vectors(log: Any) -> bool:
    """They mark rows of a live file as removed. One that cannot be read counts too."""
    try:
        return any(batch.num_rows for batch in log.deletion_vectors())
    except Exception:
        return True


def _copy_log(store: Any, table: str, folder: str) -> None:
    from pyarrow import fs

    fs.LocalFileSystem().create_dir(target := f"{folder}/_delta_log")
    fs.copy_files(f"{table}/_delta_log", target, source_filesystem=store, destination_filesystem=fs.LocalFileSystem())
