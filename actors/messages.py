"""The msgpack encoding of messages, and the words in which a shard's work sends and awaits them."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

import msgpack
import numpy as np

Result = TypeVar("Result")

Message: TypeAlias = dict[str, Any]
# The epoch, which each rebuild of the shards advances, and the number of the operation.
Stamp: TypeAlias = tuple[int, int]
# A shard's work is a generator: it yields the tag of a message that it needs, and is resumed with its body.
Work: TypeAlias = Generator[str, Any, Result]
# Sends (to a neighbouring shard, under a tag, a body) without waiting.
Post: TypeAlias = Callable[[int, str, Any], None]

_INLINE, _ATTACHED = 1, 2
_LARGE_BYTES = 100_000


class Packed(NamedTuple):
    """A msgpack document. Large arrays stay beside it, so that Ray's object store carries them uncopied."""

    document: bytes
    arrays: list[Any]


def pack(message: Any) -> Packed:
    arrays: list[Any] = []

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value.nbytes >= _LARGE_BYTES:
            arrays.append(np.ascontiguousarray(value))
            return msgpack.ExtType(_ATTACHED, msgpack.packb(len(arrays) - 1))
        return msgpack.ExtType(_INLINE, msgpack.packb((value.dtype.str, value.shape, value.tobytes())))

    return Packed(msgpack.packb(message, default=encode), arrays)


def unpack(packed: Packed) -> Any:
    """Sequences come back as tuples, and arrays read-only."""

    def decode(code: int, data: bytes) -> Any:
        if code == _ATTACHED:
            return packed.arrays[msgpack.unpackb(data)]
        dtype, shape, content = msgpack.unpackb(data)
        return np.frombuffer(content, dtype).reshape(shape)

    return msgpack.unpackb(packed.document, ext_hook=decode, use_list=False, strict_map_key=False)
