"""What the coordinator and the shards say to each other, and its msgpack encoding."""

import sys
from collections.abc import Callable, Generator
from importlib import import_module
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import msgpack
import numpy as np

Result = TypeVar("Result")

# The epoch, which each rebuild of the shards advances, and the number of the operation.
Stamp: TypeAlias = tuple[int, int]
# The three versions of a shard's blocks: before any data, with the absorbed rounds, and with the open round too.
VersionName: TypeAlias = Literal["prior", "current", "open"]
# A shard's work is a generator: it yields the tag of a message that it needs, and is resumed with its body.
Work: TypeAlias = Generator[str, Any, Result]
# Sends (to a neighbouring shard, under a tag, a body) without waiting.
Send: TypeAlias = Callable[[int, str, Any], None]
# A msgpack document, alone or with its large arrays and tables beside it, which Ray's object store carries.
Packed: TypeAlias = bytes | tuple[bytes, list[Any]]

_INLINE, _ATTACHED = 1, 2
_LARGE_BYTES = 100_000
_RECORD = "record"


class Command(NamedTuple):
    """From the coordinator: a `request`, which is one of a part's records, about one `version` of its blocks.

    `open` is the stamp of the open round, and `absorbed` that of the last absorbed one that reached this shard.
    """

    stamp: Stamp
    request: Any
    version: VersionName
    open: Stamp | None
    absorbed: Stamp | None


class Message(NamedTuple):
    """From one shard to a neighbour. Each `tag` is used once in an operation."""

    stamp: Stamp
    tag: str
    body: Any


class Reply(NamedTuple):
    """To the coordinator: the request's `result`, unless beliefs overflowed near the block `overflow`.

    A `refusal` says what is wrong with data that the shard had to read or write.
    """

    result: Any = None
    overflow: int | None = None
    refusal: str | None = None

    @property
    def has_failed(self) -> bool:
        return self.overflow is not None or self.refusal is not None


class Task(NamedTuple):
    """A request that needs no blocks. Its `job` is a record with a method `run`, whose result is the reply."""

    job: Any


class Resident(NamedTuple):
    """As a `Task`, but `run` is given a dictionary that the shard keeps for as long as it lives."""

    job: Any


def pack(message: Any) -> Packed:
    arrays: list[Any] = []

    def encode(value: Any) -> Any:
        if isinstance(value, tuple):
            kind = type(value)
            return list(value) if kind is tuple else {_RECORD: [kind.__module__, kind.__name__, *value]}
        if isinstance(value, np.generic):
            return value.item()
        is_array = isinstance(value, np.ndarray) and value.dtype != object
        if not is_array or value.nbytes >= _LARGE_BYTES:
            arrays.append(np.ascontiguousarray(value) if is_array else value)
            return msgpack.ExtType(_ATTACHED, msgpack.packb(len(arrays) - 1))
        return msgpack.ExtType(_INLINE, msgpack.packb((value.dtype.str, value.shape, value.tobytes())))

    document = bytes(msgpack.packb(message, default=encode, strict_types=True))
    return (document, arrays) if arrays else document  # Ray passes bytes on without pickling.


def unpack(packed: Packed) -> Any:
    """Records come back as their own types, other sequences as tuples, and arrays read-only."""
    document, arrays = (packed, []) if isinstance(packed, bytes) else packed

    def decode(code: int, data: bytes) -> Any:
        if code == _ATTACHED:
            return arrays[msgpack.unpackb(data)]
        dtype, shape, content = msgpack.unpackb(data)
        return np.frombuffer(content, dtype).reshape(shape)

    return msgpack.unpackb(document, ext_hook=decode, object_hook=_typed, use_list=False, strict_map_key=False)


def _typed(mapping: dict[Any, Any]) -> Any:
    if _RECORD not in mapping:
        return mapping
    module, name, *fields = mapping[_RECORD]
    return getattr(sys.modules.get(module) or import_module(module), name)._make(fields)
