"""Numbered records in their prior, current and open versions, and the scratch that the kernels work in."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..blocks import Block
from .kernels import blocks as fields
from .kernels.arena import TOUCHED, USED, Arena, compact
from .kernels.blocks import NOWHERE, Work

_FIRST_ROOM = 2**14
# A rotation takes about 16 numbers for each column, and no block has a tenth as many columns as this allows.
_MOST_FOR_ROTATION = 2**24


class Records(NamedTuple):
    """Records one after another, and the offset of each by its number, or -1."""

    content: Floats
    offsets: Ints


class Store:
    """The open version's records follow the current ones in the pool, so dropping them costs nothing."""

    def __init__(self, prior: Records, room: int = _FIRST_ROOM) -> None:
        self._prior = prior
        self._offsets = prior.offsets
        self._pool = np.empty(room)  # Memory is not taken until it is written.
        self._changes = np.zeros(len(prior.offsets), np.int64)
        self._touched = np.empty(len(prior.offsets), np.int64)
        self._counts = np.zeros(2, np.int64)
        self._settled = 0
        self._compacted = 0
        self._opens_prior = False

    def arena(self, version: str) -> Arena:
        is_prior = version == "prior" or (version == "open" and self._opens_prior)
        offsets = self._prior.offsets if is_prior else self._offsets
        return Arena(
            self._prior.content, self._pool, offsets, self._changes, self._touched, self._counts, version == "open"
        )

    def open(self, base: str) -> None:
        """Start an open version as a copy of the "prior" or "current" one."""
        self._changes[self._touched[: self._counts[TOUCHED]]] = 0
        self._counts[:] = (self._settled, 0)
        self._opens_prior = base == "prior"

    def settle(self) -> None:
        """Make the open version current. The cost is that of the records that it changed."""
        if self._opens_prior or self._offsets is self._prior.offsets:
            self._offsets = self._prior.offsets.copy()
        touched = self._touched[: self._counts[TOUCHED]]
        self._offsets[touched] = self._changes[touched] - 1
        self._settled = int(self._counts[USED])
        if self._settled > 2 * max(self._compacted, len(self._prior.content)) + len(self._offsets) + _FIRST_ROOM:
            pool = np.empty(len(self._pool))
            self._settled = self._compacted = compact(self.arena("current"), pool)
            self._pool = pool
        self.open("current")

    @contextmanager
    def trial(self, version: str) -> Iterator["Store"]:
        """A second open version of the "prior" or "current" one, which is dropped afterwards."""
        trial = copy(self)
        trial._changes, trial._touched = self._spare
        trial._counts = np.array([self._counts[USED], 0])
        trial._opens_prior = version == "prior"
        try:
            yield trial
        finally:
            trial._changes[trial._touched[: trial._counts[TOUCHED]]] = 0
            self._pool = trial._pool

    @cached_property
    def _spare(self) -> tuple[Ints, Ints]:
        return np.zeros(len(self._changes), np.int64), np.empty(len(self._changes), np.int64)

    def grow(self, needed: int) -> None:
        """Make sure of so much room in the pool."""
        used = self._counts[USED]
        if used + 2 * needed > len(self._pool):
            self._pool, old = np.empty(2 * (used + needed)), self._pool
            self._pool[:used] = old[:used]

    def finished(self) -> Records:
        """The open version of a store that has no prior records."""
        return Records(self._pool[: self._counts[USED]], self._changes - 1)

    def block(self, number: int) -> Block:
        """From the open version."""
        offset = self._changes[number] - 1 if self._changes[number] else self.arena("open").offsets[number]
        size = len(self._prior.content)
        return unpacked(self._prior.content[offset:] if offset < size else self._pool[offset - size :])

    def put(self, number: int, block: Block) -> None:
        """Into the open version."""
        content = packed(block)
        self.grow(len(content))
        used, count = self._counts
        self._pool[used : used + len(content)] = content
        if not self._changes[number]:
            self._touched[count] = number
            self._counts[TOUCHED] = count + 1
        self._changes[number] = len(self._prior.content) + used + 1
        self._counts[USED] = used + len(content)


def ample(needed: int, times: int) -> int:
    """So many times the space, to spare retries. Unwritten memory is free, but a vast request may be refused."""
    return min(times * needed, needed + needed // 4 + 2**24)


def new_work(size: int = _FIRST_ROOM) -> Work:
    """Scratch of which the kernels may use so much. A little more lets them start on a cache line."""
    focus, message, stack, floors, norms = (np.empty(size + 64)[:size] for _ in range(5))
    return Work(
        focus,
        message,
        stack,
        np.empty(min(4 * size, _MOST_FOR_ROTATION)),
        floors,
        norms,
        np.empty(size, np.int64),
        np.empty(size, np.int64),
    )


def packed(block: Block) -> Floats:
    """A block as a record. kernels/blocks.py describes it."""
    rows, columns = block.factor.shape
    sides = block.mean.shape[1]
    start = fields.FIELDS // 2 + len(block.ports)
    content = np.concatenate((np.zeros(start), block.factor.T.ravel(), block.mean.T.ravel()))
    toward = NOWHERE if block.toward is None else block.toward
    ports = (each for key, (first, stop) in block.ports.items() for each in (key, stop - first))
    header = len(content), rows, rows, columns, sides, block.given, toward, block.size, len(block.ports), start
    content[:start].view(np.int32)[:] = *header, *ports
    return content


def unpacked(content: Floats) -> Block:
    """A copy of the block whose record starts here."""
    _, rows, _, columns, sides, given, toward, row, count, start = content[: fields.FIELDS // 2].view(np.int32).tolist()
    ports = {}
    for key, size in content[fields.FIELDS // 2 :][:count].view(np.int32).reshape(-1, 2).tolist():
        ports[key] = (row, row + size)
        row = row + size
    both = content[start : start + rows * (columns + sides)].reshape(columns + sides, rows).T.copy()
    return Block(both[:, columns:], both[:, :columns], given, None if toward == NOWHERE else toward, ports)
