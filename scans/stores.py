"""Where files are: on a local disk, or at a URI that pyarrow opens."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple
from urllib.parse import unquote

from ..values.errors import DataError
from ..values.files import local_path

_URI = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
# Their hosts may have ports, and the name before an @ is a user or a container. In others it is half of a key.
_WITH_PORTS = "abfs", "abfss", "hdfs", "viewfs", "wasb", "wasbs"
_HARMLESS = re.compile(
    r"(region|scheme|endpoint_override|allow_bucket_\w+|allow_delayed_open|tls_\w+|smart_defaults|location|project_id"
    r"|retry_limit_seconds|(blob|dfs)_storage_authority|enable_tls|credential_kind|background_writes|user|replication"
    r"|buffer_size|default_block_size|use_mmap)=[^@?]*"
)
# Shorter text is found in a message by chance.
_SHORTEST_SECRET = 6


def is_uri(location: Any) -> bool:
    return isinstance(location, str) and bool(_URI.match(location))


def located(given: Any) -> str:
    """A URI as it is, or else an absolute path, which means the same to every actor."""
    if not isinstance(given, str | os.PathLike):
        raise DataError(f"The place of the files must be a path or a URI, not {given!r:.60}.")
    if find_spec("pyarrow") is None:
        raise DataError("Parquet files need pyarrow. Run 'pip install pyarrow', or install bayeslin[parquet].")
    return str(given) if is_uri(given) else local_path(given).expanduser().resolve().as_posix()


class _Uri(NamedTuple):
    """Its parts that anyone may see, and the `secrets` that it also had."""

    scheme: str
    place: str
    options: list[str]
    secrets: list[str]


def _parsed(location: str) -> _Uri:
    scheme, _, rest = location.partition("://")
    authority = re.split("[/?#]", rest, maxsplit=1)[0]
    path, _, query = rest[len(authority) :].partition("#")[0].partition("?")
    credentials, at, host = authority.partition("@")
    if not at:
        credentials, host = "", authority
    user, colon, password = credentials.partition(":")
    has_port = scheme.lower() in _WITH_PORTS and re.fullmatch(r".*:\d+", host)
    if "@" in host or ((colon or (":" in host and not has_port)) and "@" in rest[len(authority) :]):
        raise DataError(
            f"This {scheme}:// URI has an @ after its host, so its secret cannot be told from the rest. In a secret "
            "or a path, write @ as %40. In a secret, also write / as %2F, ? as %3F and # as %23."
        )
    is_public = bool(user) and (scheme.lower() in _WITH_PORTS or user == "anonymous")
    secrets = [password] if is_public else [user, password]
    options = []
    for option in filter(None, query.split("&")):
        if _HARMLESS.fullmatch(unquote(option)):
            options.append(option)
        else:
            secrets.append(option.partition("=")[2] or option)
    return _Uri(scheme, f"{user}@{host}{path}" if is_public else host + path, options, secrets)


def without_secrets(location: str) -> str:
    """A URI may hold keys, which must reach neither a message nor a checkpoint."""
    if not is_uri(location):
        return location
    scheme, place, options, _ = _parsed(location)
    return f"{scheme}://{place}?{'&'.join(options)}".removesuffix("?")


def shown(location: str, path: str | None = None) -> str:
    """The name, for a message, of the location or of a file in its store."""
    if not is_uri(location):
        return path or location
    uri = _parsed(location)
    return f"{uri.scheme}://{path or uri.place}"


@lru_cache(16)
def opened(location: str) -> tuple[Any, str]:
    """pyarrow's file system, and the path within it."""
    from pyarrow import fs

    if not is_uri(location):
        return fs.LocalFileSystem(), location
    _parsed(location)  # Read in another way, part of a secret could go out as the name of a host.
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
        for secret in _parsed(location).secrets if is_uri(location) else ():
            if len(secret) >= _SHORTEST_SECRET:
                cause = cause.replace(secret, "***").replace(unquote(secret), "***")
        raise DataError(f"Could not {verb} {shown(location, path)}: {cause}.") from None
