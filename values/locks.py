"""The right to write a file, which one process has at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...values.errors import DataError


class _Lock(FileLock):  # type: ignore[misc,valid-type,unused-ignore]
    """A forked child shares its parent's lock, so releasing it there would release it for both."""

    owner = 0

    def release(self, force: bool = False) -> None:
        if self.owner == os.getpid():
            super().release(force)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the right to write `path`. The system frees it if this process dies."""
    if not path.parent.is_dir():
        raise DataError(f"Could not write the checkpoint {path}: there is no folder {path.parent}.")
    lock = _Lock(path.with_name(f".{path.name}.lock"), thread_local=False)
    lock.owner = os.getpid()
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise DataError(f"The checkpoint {path} is in use by another coordinator. Close that one first.") from None
    except OSError as error:
        raise DataError(f"Could not write the checkpoint {path}: {error.strerror}.") from error
    try:
        yield
    finally:
        if lock.owner == os.getpid():
            with suppress(OSError):
                os.unlink(lock.lock_file)
        lock.release()
