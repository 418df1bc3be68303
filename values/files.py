"""The one way to write files whole: a draft reaches the disk, and only then takes its file's name."""

import glob
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex

from .errors import DataError


def local_path(given: str | os.PathLike[str]) -> Path:
    """A URI is refused, since it would become a folder that is named for any secret in it."""
    if uri := re.match(r"([a-z][a-z0-9+]+):[/\\]", os.fspath(given), re.IGNORECASE):
        raise DataError(f"This needs a path on a disk, not a {uri[1]}:// URI. Only Parquet data can be at a URI.")
    return Path(given)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """An empty, hidden file beside `path`, which nobody can read who cannot read that. It is gone afterwards."""
    draft = path.with_name(f".{path.name}.{token_hex(4)}.part")
    draft.touch(mode=0o600 if path.exists() else 0o666, exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def write(path: Path, content: bytes) -> None:
    with draft_of(path) as draft:
        draft.write_bytes(content)
        replace(path, draft)


def clear_drafts(path: Path) -> None:
    """Remove those that killed processes have left. Only whoever has the file to itself may."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            draft.unlink()


def replace(path: Path, draft: Path) -> None:
    """The draft becomes the file, with the permissions of any earlier one."""
    with draft.open("r+b") as file:
        sync(file.fileno())
    if path.exists():
        if sys.platform != "win32":
            with suppress(OSError):  # Only a member can give a file to a group.
                os.chown(draft, -1, path.stat().st_gid)
        with suppress(OSError):  # Some disks have no permissions.
            shutil.copymode(path, draft)
    draft.replace(path)


def replace_all(drafts: Mapping[Path, Path | None], copies: Mapping[Path, Path]) -> None:
    """Replace each file by its draft, or remove it for None; or else change none, and keep the drafts.

    `copies` has one of each file that exists. An OSError names the file that could not be changed.
    """
    done: list[Path] = []
    try:
        for path, draft in drafts.items():
            if draft is None:
                path.unlink()
            else:
                replace(path, draft)
            done.append(path)
    except BaseException as problem:
        for each in done:
            if (draft := drafts[each]) is not None:
                with suppress(OSError):  # The earlier file matters more.
                    duplicate(each, draft)
            if each in copies:
                copies[each].replace(each)
            else:
                each.unlink()
        if isinstance(problem, OSError):
            raise OSError(problem.errno, problem.strerror or str(problem), str(path)) from None
        raise


def duplicate(source: Path, target: Path) -> None:
    """Give a file a second name, or where the disk cannot, copy it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copy(source, target)


def sync(descriptor: int) -> None:
    """Wait until the file is on the disk itself. On macOS, fsync leaves it in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # Not every file system has this.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """So that a power cut cannot undo a rename. Windows needs none."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
