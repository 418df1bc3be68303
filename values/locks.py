"""The right to write a file or a folder, which one process has at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from .errors import DataError


class _Lock(FileLock):  # type: ignore[misc,valid-type,unused-ignore]
    """A forked child shares its parent's lock, so releasing it there would release it for both."""

    owner = 0

    def release(self, force: bool = False) -> None:
        if self.owner == os.getpid():
            super().release(force)


@contextmanager
def locked(path: Path, name: str) -> Iterator[None]:
    """Hold the right to write `path`, which errors call by this `name`. The system frees it if this process dies."""
    if not path.parent.is_dir():
        raise DataError(f"Could not write {name}: there is no folder {path.parent}.")
    lock = _Lock(path.with_name(f".{path.name}.lock"), thread_local=False)
    lock.owner = os.getpid()
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise DataError(f"Could not write {name}: it is in use by another run. Let that end, or close it.") from None
    except OSError as error:
        raise DataError(f"Could not write {name}: {error.strerror}.") from error
    try:
        yield
    finally:
        if lock.owner == os.getpid():
            with suppress(OSError):
                os.unlink(lock.lock_file)
        lock.release()
