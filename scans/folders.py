"""A folder of results that shards fill, and that appears whole or not at all."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from secrets import token_hex
from typing import Any, NamedTuple

from ..values import files
from ..values.errors import DataError
from ..values.interrupts import Uninterrupted
from .stores import is_uri, located, naming, opened, shown

_MARKER = "_SUCCESS"
_OURS = re.compile(rf"part-\d{{12}}\.parquet|{_MARKER}")
# These are in order, so they take little room as differences, and their statistics let a reader skip files.
_ORDERED = "step", "time"


class Draft(NamedTuple):
    """The hidden folder at `path` in the store of the `location`, for one attempt."""

    location: str
    path: str

    def write(self, number: int, columns: Any) -> tuple[str, int]:
        """Write one part. Returns its name and size."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        store = opened(self.location)[0]
        table = pa.table(columns) if isinstance(columns, Mapping) else pa.Table.from_pandas(columns, None, False)
        name = f"part-{number:012}.parquet"
        whole = [each.name for each in table.schema if each.name in _ORDERED and each.type.equals(pa.int64())]
        options = {
            "compression": "none",  # Doubles do not compress.
            "use_dictionary": [each.name for each in table.schema if "string" in str(each.type)],
            "column_encoding": dict.fromkeys(whole, "DELTA_BINARY_PACKED"),
            "write_statistics": [each.name for each in table.schema if not pa.types.is_floating(each.type)],
        }
        with naming(self.location, "write", path := f"{self.path}/{name}"):
            pq.write_table(table, path, filesystem=store, **options)
            if not is_uri(self.location):
                with open(path, "r+b") as file:
                    files.sync(file.fileno())
            return name, store.get_file_info(path).size


class Folder:
    """Nothing is written until `filled`. It must not hold any of the files that are `being_read`."""

    def __init__(self, given: Any, overwrite: bool, being_read: Sequence[str]) -> None:
        from pyarrow import fs

        self._location = located(given)
        self._store, self._path = opened(self._location)
        self._can_rename = isinstance(self._store, fs.LocalFileSystem)
        name = shown(self._location)
        with naming(self._location, "write"):
            if self._store.get_file_info(self._path).is_file:
                raise DataError(f"{name} is a file, and the results need a folder.")
            earlier = self._names_in(self._path)
        if any(path.startswith(f"{self._path}/") for path in being_read):
            raise DataError(f"{name} holds the files that were scanned. Choose another folder for the results.")
        for other in (each for each in earlier if not _OURS.fullmatch(each)):
            raise DataError(f"{name} holds {other}, which is not an earlier result. Choose another folder.")
        if earlier and not overwrite:
            raise DataError(f"{name} holds earlier results. Pass overwrite=True to replace them.")
        parent, _, own = self._path.rpartition("/")
        # A bucket has no parent.
        self._hidden = f"{parent}/.{own}.unfinished-" if self._can_rename else f"{self._path}/.unfinished-"
        self._draft = Draft(self._location, "")

    def attempt(self) -> Draft:
        """Each has a new folder, so that an actor which was thought lost cannot add to it."""
        self._discard()
        self._draft = Draft(self._location, self._hidden + token_hex(4))
        if self._can_rename:
            with naming(self._location, "write"):
                self._store.create_dir(self._draft.path)
        return self._draft

    def filled(self, write: Callable[[], Sequence[tuple[str, int]]]) -> None:
        """`write` makes attempts until one succeeds, and returns the names and sizes of that one's parts."""
        try:
            parts = dict(write())
            with naming(self._location, "write"):
                self._require_all(parts)
                with Uninterrupted():
                    self._rename() if self._can_rename else self._move(list(parts))
        finally:
            self._discard()

    def _require_all(self, parts: Mapping[str, int]) -> None:
        paths = [f"{self._draft.path}/{name}" for name in parts]
        for info, size in zip(self._store.get_file_info(paths), parts.values(), strict=True):
            if info.size != size:
                raise DataError(
                    f"An actor wrote {shown(self._location, info.path)}, but it is not here. Every node must see the "
                    "same folder, as on a shared disk or in an object store."
                )

    def _rename(self) -> None:
        target = Path(self._path)
        draft = Path(self._draft.path)
        aside = target.with_name(f".{target.name}.earlier-{token_hex(4)}")
        (draft / _MARKER).touch()
        files.sync_folder(draft)
        if target.exists():
            draft.chmod(target.stat().st_mode)
            target.rename(aside)
        try:
            draft.rename(target)
        except OSError:
            if aside.exists():
                aside.rename(target)
            raise
        files.sync_folder(target.parent)
        with suppress(OSError):
            self._store.delete_dir(os.fspath(aside))

    def _move(self, parts: list[str]) -> None:
        """The store copies each part within itself. Until the marker is there, the folder does not count."""
        store = self._store
        earlier = self._names_in(self._path)
        for name in sorted(set(earlier) - set(parts)):  # The marker sorts first.
            store.delete_file(f"{self._path}/{name}")
        for name in parts:
            store.move(f"{self._draft.path}/{name}", f"{self._path}/{name}")
        store.open_output_stream(f"{self._path}/{_MARKER}").close()

    def _discard(self) -> None:
        """This attempt's folder, and any that a killed process has left."""
        from pyarrow import fs

        with suppress(OSError):
            parent = fs.FileSelector(self._hidden.rpartition("/")[0] or "/", allow_not_found=True)
            for info in self._store.get_file_info(parent):
                if info.path.startswith(self._hidden):
                    self._store.delete_dir(info.path)

    def _names_in(self, path: str) -> list[str]:
        from pyarrow import fs

        found = self._store.get_file_info(fs.FileSelector(path, allow_not_found=True))
        return [each.base_name for each in found if not each.base_name.startswith(".unfinished-")]
