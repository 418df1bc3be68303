"""The checkpoint file as a stream of checksummed msgpack records. docs/checkpoints.md gives the format."""

import math
import re
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import msgpack
import numpy as np

from ...values import files
from ...values.errors import DataError
from ...values.limits import MAX_FILE_BYTES

FORMAT, VERSION = "bayeslin checkpoint", 4

_ARRAY = 1
_SECTOR_BYTES = 512
# A msgpack extension has a length of 32 bits, and the shape takes a little of it.
_MOST_ARRAY_BYTES = 2**32 - 64
_PREFIX = msgpack.packb({"format": FORMAT, "version": 0})[:-1]
# A msgpack bin of 16 bytes: the record's length and CRC-32, then the CRC-32 of those.
_FRAME, _FRAME_TAG = struct.Struct(">2sQII"), b"\xc4\x10"


class Contents(NamedTuple):
    """The whole records. A record that is `cut` or `zeroed` may follow them."""

    records: list[Any]
    cut: bool = False
    zeroed: bool = False


def encoded(value: Any) -> bytes:
    def encode(array: Any) -> Any:
        if isinstance(array, np.generic):
            return array.item()
        if 8 * array.size > _MOST_ARRAY_BYTES:
            raise DataError(
                f"An array of shape {array.shape} takes {8 * array.size / 2**30:.1f} GiB, past the limit of 4 GiB for "
                "one in a checkpoint. Give the data in smaller rounds."
            )
        return msgpack.ExtType(_ARRAY, msgpack.packb(array.shape) + np.asarray(array, "<f8").tobytes())

    return bytes(msgpack.packb(value, default=encode))


def framed(record: Any) -> bytes:
    payload = encoded(record)
    checked = _FRAME.pack(_FRAME_TAG, len(payload), zlib.crc32(payload), 0)[:-4]
    return checked + zlib.crc32(checked).to_bytes(4) + payload


def write(path: Path, records: Iterable[Any]) -> None:
    """Write a whole file or nothing: it takes the name `path` only once it is on disk."""
    try:
        with files.draft_of(path) as draft:
            with draft.open("wb") as file:
                file.write(_PREFIX + msgpack.packb(VERSION))
                file.writelines(map(framed, records))
                require_size(file.tell(), path)
            files.replace(path, draft)
    except OSError as error:
        raise DataError(
            f"Could not write the checkpoint {path}: {error.strerror}. No earlier file was changed."
        ) from error
    try:
        files.sync_folder(path.parent)
    except OSError as error:
        raise DataError(
            f"The new checkpoint {path} is whole and in place, but its folder could not be synced: {error.strerror}. "
            "A power cut may still bring back what was there before."
        ) from error


def upgrade(file: BinaryIO) -> None:
    """Give an open file the latest version, which has all that earlier ones do."""
    file.seek(len(_PREFIX))
    file.write(msgpack.packb(VERSION))


def require_size(size: int, path: Path) -> None:
    if size > MAX_FILE_BYTES:
        raise DataError(f"{path} takes {size:,} bytes, past the limit of {MAX_FILE_BYTES:,} for a file.")


def read(path: Path) -> Contents:
    try:
        size = path.stat().st_size
        require_size(size, path)
        with path.open("rb") as file:
            _require_version(file, path)
            return _records(file, size, path)
    except OSError as error:
        raise DataError(f"Could not read the checkpoint {path}: {error.strerror}.") from error


def damaged(path: Path, cause: object) -> DataError:
    return DataError(f"The checkpoint {path} is damaged: {str(cause).rstrip('.')}.")


def _require_version(file: BinaryIO, path: Path) -> None:
    if file.read(len(_PREFIX)) != _PREFIX:
        raise DataError(f"{path} is not a bayeslin checkpoint, or its start is damaged.")
    version = file.read(1)
    if version > msgpack.packb(VERSION):
        number = version[0] if version[0] < 128 else "128 or later"
        raise DataError(
            f"{path} has checkpoint format version {number}, newer than this bayeslin's {VERSION}. Upgrade bayeslin."
        )
    if version < msgpack.packb(1):
        raise damaged(path, "it has no format version")


def _records(file: BinaryIO, size: int, path: Path) -> Contents:
    records: list[Any] = []
    while (start := file.tell()) < size:
        frame = file.read(_FRAME.size)
        if len(frame) < _FRAME.size:
            return Contents(records, cut=True)
        _, length, checksum, _ = _FRAME.unpack(frame)
        if _is_sound(frame) and length > size - file.tell():
            return Contents(records, cut=True)
        payload = file.read(length) if _is_sound(frame) else None
        if payload is None or zlib.crc32(payload) != checksum:
            if _is_zeroed(frame + (payload or b""), file.read()):
                return Contents(records, zeroed=True)
            part = "the frame of record" if payload is None else "record"
            raise damaged(path, f"{part} {len(records)}, at byte {start:,}, fails its checksum")
        try:
            records.append(msgpack.unpackb(payload, ext_hook=_decode_array, use_list=False))
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise damaged(path, f"record {len(records)} cannot be read: {error}") from error
    return Contents(records)


def _is_sound(frame: bytes) -> bool:
    return len(frame) == _FRAME.size and zlib.crc32(frame[:-4]).to_bytes(4) == frame[-4:]


def _is_zeroed(record: bytes, rest: bytes) -> bool:
    """After a power cut, a file may have its new length, but zeros for any part of its last record."""
    if record.endswith(b"\0") and rest.count(0) == len(rest):
        return True
    # Later sectors may have reached the disk before earlier ones. A later record shows that this was not the last.
    tail = record + rest
    later = (found.start() for found in re.finditer(re.escape(_FRAME_TAG), tail[1:]))
    is_last = not any(_is_sound(tail[1 + place : 1 + place + _FRAME.size]) for place in later)
    return is_last and (tail.startswith(b"\0") or bytes(_SECTOR_BYTES) in tail)


def _decode_array(code: int, data: bytes) -> Any:
    header = msgpack.Unpacker(max_buffer_size=64)
    header.feed(data[:64])
    shape = header.unpack()
    if code != _ARRAY or not all(isinstance(length, int) and length >= 0 for length in shape):
        raise ValueError("an array has no shape")
    if 8 * math.prod(shape) != len(data) - header.tell():
        raise ValueError(f"an array claims the shape {shape}, but has {len(data) - header.tell():,} bytes")
    return np.frombuffer(data, "<f8", offset=header.tell()).reshape(shape)
