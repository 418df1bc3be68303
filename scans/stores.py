"""Where files are: on a local disk, or at a URI that pyarrow opens."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..values.errors import DataError

_URI = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)


def is_uri(location: Any) -> bool:
    return isinstance(location, str) and bool(_URI.match(location))


def located(given: Any) -> str:
    """A URI as it is, or else an absolute path, which means the same to every actor."""
    if not isinstance(given, str | os.PathLike):
        raise DataError(f"The place of the files must be a path or a URI, not {given!r:.60}.")
    if find_spec("pyarrow") is None:
        raise DataError("Parquet files need pyarrow. Run 'pip install pyarrow', or install bayeslin[parquet].")
    return str(given) if is_uri(given) else Path(given).expanduser().resolve().as_posix()


def without_secrets(location: str) -> str:
    """A URI may hold keys, which must reach neither a message nor a checkpoint."""
    return re.sub(r"(?<=://)[^/:@]*:[^@]*@", "", location, count=1)


def shown(location: str, path: str | None = None) -> str:
    """The name, for a message, of the location or of a file in its store."""
    if not is_uri(location):
        return path or location
    scheme, _, rest = without_secrets(location).partition("://")
    return f"{scheme}://{path or rest.partition('?')[0]}"


@lru_cache(16)
def opened(location: str) -> tuple[Any, str]:
    """pyarrow's file system, and the path within it."""
    from pyarrow import fs

    if not is_uri(location):
        return fs.LocalFileSystem(), location
    with naming(location, "open"):
        store, path = fs.FileSystem.from_uri(location)
    return store, path.rstrip("/")


@contextmanager
def naming(location: str, verb: str, path: str | None = None) -> Iterator[None]:
    """Whatever goes wrong with a file is a DataError that names it."""
    import pyarrow as pa

    try:
        yield
    except (OSError, pa.ArrowException) as error:
        if isinstance(error, MemoryError):
            raise
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error)
        cause = cause.replace(location, shown(location)).strip().rstrip(".")
        raise DataError(f"Could not {verb} {shown(location, path)}: {cause}.") from None
