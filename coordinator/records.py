"""The checkpoint file as a stream of checksummed msgpack records. docs/checkpoints.md gives the format."""

import glob
import math
import os
import struct
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from secrets import token_hex
from typing import Any, BinaryIO, NamedTuple

import msgpack
import numpy as np

from ..values.errors import DataError
from ..values.limits import MAX_FILE_BYTES

FORMAT, VERSION = "bayeslin checkpoint", 2

_ARRAY = 1
# A msgpack extension has a length of 32 bits, and the shape takes a little of it.
_MOST_ARRAY_BYTES = 2**32 - 64
_PREFIX = msgpack.packb({"format": FORMAT, "version": 0})[:-1]
# A msgpack bin of 16 bytes: the record's length and CRC-32, then the CRC-32 of those.
_FRAME, _FRAME_TAG = struct.Struct(">2sQII"), b"\xc4\x10"


class Contents(NamedTuple):
    """The whole records, and the bytes that they take. A torn record may follow them."""

    records: list[Any]
    length: int
    torn: bool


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
    draft = path.with_name(f".{path.name}.{token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            file.write(_PREFIX + msgpack.packb(VERSION))
            file.writelines(map(framed, records))
            require_size(file.tell(), path)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        if os.name == "posix":
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise DataError(
            f"Could not write the checkpoint {path}: {error.strerror}. No earlier file was changed."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def clear_drafts(path: Path) -> None:
    """Remove what a killed `write` has left. Only whoever holds the file's lock may."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            draft.unlink()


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
        # After a power cut, a file may have its new length but only zeros there.
        if len(frame) < _FRAME.size or not (any(frame) or any(file.read())):
            return Contents(records, start, torn=True)
        _, length, checksum, own_checksum = _FRAME.unpack(frame)
        if zlib.crc32(frame[:-4]) != own_checksum:
            raise damaged(path, f"the frame of record {len(records)}, at byte {start:,}, fails its checksum")
        if length > size - file.tell():
            return Contents(records, start, torn=True)
        payload = file.read(length)
        if zlib.crc32(payload) != checksum:
            raise damaged(path, f"record {len(records)}, at byte {start:,}, fails its checksum")
        try:
            records.append(msgpack.unpackb(payload, ext_hook=_decode_array, use_list=False))
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise damaged(path, f"record {len(records)} cannot be read: {error}") from error
    return Contents(records, size, torn=False)


def _decode_array(code: int, data: bytes) -> Any:
    header = msgpack.Unpacker(max_buffer_size=64)
    header.feed(data[:64])
    shape = header.unpack()
    if code != _ARRAY or not all(isinstance(length, int) and length >= 0 for length in shape):
        raise ValueError("an array has no shape")
    if 8 * math.prod(shape) != len(data) - header.tell():
        raise ValueError(f"an array claims the shape {shape}, but has {len(data) - header.tell():,} bytes")
    return np.frombuffer(data, "<f8", offset=header.tell()).reshape(shape)
