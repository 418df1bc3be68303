"""A folder of results that shards fill, and that appears whole or not at all."""

import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from typing import Any, NamedTuple

from ..values import files
from ..values.errors import DataError
from ..values.interrupts import Uninterrupted
from ..values.locks import locked
from .stores import is_uri, located, naming, opened, shown

MARKER = "_SUCCESS"
RESULT_FILE = re.compile(rf"part-\d{{12}}\.parquet|{MARKER}")
_OF_SYSTEMS = re.compile(r"\..*|Thumbs\.db|desktop\.ini|lost\+found")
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
        self._name = shown(self._location)
        self._store, self._path = opened(self._location)
        self._is_local = isinstance(self._store, fs.LocalFileSystem)
        with naming(self._location, "write"):
            if self._store.get_file_info(self._path).is_file:
                raise DataError(f"{self._name} is a file, and the results need a folder.")
            self._earlier = self._results()
        if any(path.startswith(f"{self._path}/") for path in being_read):
            raise DataError(f"{self._name} holds the files that were scanned. Choose another folder for the results.")
        for other in (each for each in self._earlier if not RESULT_FILE.fullmatch(each)):
            raise DataError(f"{self._name} holds {other}, which is not an earlier result. Choose another folder.")
        if self._earlier and not overwrite:
            raise DataError(f"{self._name} holds earlier results. Pass overwrite=True to replace them.")
        parent, _, own = self._path.rpartition("/")
        is_closed_above = os.path.isdir(self._path) and not os.access(parent or "/", os.W_OK)
        # Drafts lie beside the folder, so that one rename can replace it, or else within it.
        self._is_beside = self._is_local and not os.path.ismount(self._path) and not is_closed_above
        self._hidden = f"{parent}/.{own}." if self._is_beside else f"{self._path}/."
        self._draft = Draft(self._location, "")

    def attempt(self) -> Draft:
        """Each has a new folder, so that an actor which was thought lost cannot add to it."""
        self._discard()
        self._draft = Draft(self._location, f"{self._hidden}unfinished-{token_hex(4)}")
        if self._is_local:
            with naming(self._location, "write"):
                self._store.create_dir(self._draft.path)
        return self._draft

    def filled(self, write: Callable[[], Sequence[tuple[str, int]]]) -> None:
        """`write` makes attempts until one succeeds, and returns the names and sizes of that one's parts."""
        with self._locked():
            try:
                parts = dict(write())
                with naming(self._location, "write"):
                    if self._results() != self._earlier:
                        raise DataError(f"Another run has written to {self._name} meanwhile. Its results are kept.")
                    self._require_all(parts)
                    with Uninterrupted():
                        if not self._renamed():
                            self._move(list(parts))
                self._clear("unfinished|earlier")
            finally:
                self._discard()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """An object store has no locks. There the first writer to finish wins."""
        if not self._is_local:
            yield
            return
        with naming(self._location, "write"):
            self._store.create_dir(self._hidden.rpartition("/")[0] or "/")
        with locked(Path(self._path) if self._is_beside else Path(self._path, MARKER), self._name):
            self._clear("unfinished")
            yield

    def _require_all(self, parts: Mapping[str, int]) -> None:
        paths = [f"{self._draft.path}/{name}" for name in parts]
        for info, size in zip(self._store.get_file_info(paths), parts.values(), strict=True):
            if info.size != size:
                raise DataError(
                    f"An actor wrote {shown(self._location, info.path)}, but it is not here. Every node must see the "
                    "same folder, as on a shared disk or in an object store."
                )

    def _renamed(self) -> bool:
        """Put the draft in the folder's place, unless the folder itself must stay."""
        target, draft = Path(self._path), Path(self._draft.path)
        aside = Path(f"{self._hidden}earlier-{token_hex(4)}")
        if not self._is_beside:
            return False
        if target.exists():
            if target.samefile(".") or len(os.listdir(target)) > len(self._earlier):
                return False
            draft.chmod(target.stat().st_mode)
        (draft / MARKER).touch()
        files.sync_folder(draft)
        try:
            if target.exists():
                target.rename(aside)
        except OSError:  # It may be mounted from the same disk, or be open in another program.
            return False
        try:
            draft.rename(target)
        except OSError:
            if aside.exists():
                aside.rename(target)
            raise
        files.sync_folder(target.parent)
        return True

    def _move(self, parts: list[str]) -> None:
        """One part at a time. Until the marker is there, the folder does not count."""
        store = self._store
        move = shutil.move if self._is_local else store.move
        for name in sorted(set(self._earlier) - set(parts)):  # The marker sorts first.
            store.delete_file(f"{self._path}/{name}")
        for name in parts:
            move(f"{self._draft.path}/{name}", f"{self._path}/{name}")
        store.open_output_stream(f"{self._path}/{MARKER}").close()

    def _discard(self) -> None:
        if self._draft.path:
            with suppress(OSError):
                self._store.delete_dir(self._draft.path)

    def _clear(self, kinds: str) -> None:
        """Remove hidden folders that killed or beaten writers have left, or that this one has replaced."""
        from pyarrow import fs

        pattern = re.compile(rf"{re.escape(self._hidden)}({kinds})-[0-9a-f]{{8}}")
        with suppress(OSError):
            for info in self._store.get_file_info(fs.FileSelector(self._hidden.rpartition("/")[0] or "/")):
                if pattern.fullmatch(info.path):
                    self._store.delete_dir(info.path)

    def _results(self) -> dict[str, Any]:
        """When each was written. What a system keeps in any folder is none."""
        from pyarrow import fs

        found = self._store.get_file_info(fs.FileSelector(self._path, allow_not_found=True))
        return {each.base_name: each.mtime_ns for each in found if not _OF_SYSTEMS.fullmatch(each.base_name)}
