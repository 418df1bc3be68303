"""Reads a text file in whatever encoding and line ends it was saved with."""

import codecs
from pathlib import Path

from ..values.errors import BayesLinError
from ..values.limits import MAX_FILE_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, error: type[BayesLinError]) -> bytes:
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise error(f"{path} takes {size:,} bytes, past the limit of {MAX_FILE_BYTES:,} for a file.")
        return path.read_bytes()
    except OSError as problem:
        raise error(f"Could not read {path}: {problem.strerror}.") from None


def as_utf8(raw: bytes, path: Path, error: type[BayesLinError], encoding: str | None = None) -> tuple[bytes, str]:
    """The text as UTF-8 with plain line ends and no byte-order mark, and the encoding that it had."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(raw)
    try:
        text = raw if encoding == "utf-8" and raw.isascii() else raw.decode(encoding).lstrip("\ufeff").encode()
    except LookupError:
        raise error(f"{path} cannot be read as {encoding!r}, since there is no such encoding.") from None
    except UnicodeError:
        raise error(f"{path} is not {encoding} text.") from None
    if b"\0" in text:
        raise error(f"{path} is not a text file.")
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.removesuffix(b"\x1a"), encoding


def _unmarked_encoding(raw: bytes) -> str:
    """Code pages cannot be told apart, but they agree on digits, so a wrong one can only garble a name."""
    start = raw[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for encoding in "utf-8", "cp1252":
        try:
            if raw.isascii() or raw.decode(encoding):
                return encoding
        except UnicodeError:
            pass
    return "latin-1"
