"""Reads a text file in whatever encoding and line ends it was saved with."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..values.errors import BayesLinError
from ..values.files import local_path
from ..values.limits import MAX_FILE_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What most large files lack, and whose absence spares a search. The last stands for all that is not ASCII.
_SIGNS, _NOT_ASCII = b'\0\r"#%', 0x80
_PART = 2**18
_QUOTED_OR_RETURN = re.compile(rb'(?<![^,;\t|\n\r])"[^"]*(?:""[^"]*)*"(?![^,;\t|\n\r])|\r')
# Text that starts with apostrophes before such a sign gets one more, so that it reads back.
_FORMULA = re.compile(r"'*[-=+@\t\r]")


class Text(NamedTuple):
    """UTF-8 with plain line ends and no byte-order mark; the `encoding` that it had; and the rare `signs` in it."""

    content: bytes
    encoding: str
    signs: bytes


def read_bytes(path: Path, error: type[BayesLinError]) -> bytes:
    try:
        if (size := local_path(path).stat().st_size) > MAX_FILE_BYTES:
            raise error(f"{path} takes {size:,} bytes, past the limit of {MAX_FILE_BYTES:,} for a file.")
        return path.read_bytes()
    except OSError as problem:
        raise error(f"Could not read {path}: {problem.strerror}.") from None


def as_utf8(raw: bytes, path: Path, error: type[BayesLinError], encoding: str | None = None) -> Text:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    text = raw
    signs = _signs_in(raw)
    encoding = marked or encoding or _unmarked_encoding(raw, _NOT_ASCII not in signs)
    try:
        if encoding != "utf-8" or _NOT_ASCII in signs:
            signs = _signs_in(text := raw.decode(encoding).lstrip("\ufeff").encode())
    except LookupError:
        raise error(f"{path} cannot be read as {encoding!r}, since there is no such encoding.") from None
    except UnicodeError:
        raise error(f"{path} is not {encoding} text.") from None
    if b"\0" in signs:
        raise error(f"{path} is not a text file.")
    if b"\r" in signs:
        text = _with_plain_line_ends(text)
    return Text(text.removesuffix(b"\x1a"), encoding, signs)


def with_apostrophe(text: str) -> str:
    """So that a spreadsheet does not take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def without_apostrophe(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _with_plain_line_ends(text: bytes) -> bytes:
    """Among lines that end otherwise, a lone carriage return in a quoted cell is part of that cell."""
    text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
    if b"\r" not in text or b"\n" not in text:
        return text.replace(b"\r", b"\n")
    return _QUOTED_OR_RETURN.sub(lambda found: b"\n" if found[0] == b"\r" else found[0], text)


def _signs_in(raw: bytes) -> bytes:
    """All the searches of a part are made while it is in the cache."""
    codes = np.frombuffer(raw, np.uint8)
    found = set[int]()
    for start in range(0, len(raw), _PART):
        found.update(sign for sign in _SIGNS if raw.find(sign, start, start + _PART) >= 0)
        if codes[start : start + _PART].max() >= _NOT_ASCII:
            found.add(_NOT_ASCII)
    return bytes(found)


def _unmarked_encoding(raw: bytes, is_ascii: bool) -> str:
    """Code pages cannot be told apart, but they agree on digits, so a wrong one can only garble a name."""
    start = raw[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for encoding in "utf-8", "cp1252":
        try:
            if is_ascii or raw.decode(encoding):
                return encoding
        except UnicodeError:
            pass
    return "latin-1"
