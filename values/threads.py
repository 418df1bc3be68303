"""Shares out work on large arrays. numpy and pandas' parser let other threads run meanwhile."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .arrays import Floats

Result = TypeVar("Result")

_MOST_THREADS, _COPIED_BYTES = 8, 2**24


def in_parts(work: Callable[[slice], Result], count: int, length: int) -> list[Result]:
    """The results for runs of at most this `length`."""
    if count <= length:
        return [work(slice(0, count))]
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    parts = threads * -(-count // (length * threads))
    with ThreadPoolExecutor(threads) as pool:
        runs = (slice(count * k // parts, count * (k + 1) // parts) for k in range(parts))
        return list(pool.map(work, (run for run in runs if run.start < run.stop)))


def concatenated(
    parts: Sequence[Floats], shape: tuple[int, ...] = (), write: Callable[[Floats, Floats], None] = np.copyto
) -> Floats:
    """Fresh memory is slow to touch, and several threads can touch it at once.

    Rows may get another `shape`, as `write(target, source)` fills them in.
    """
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    result = np.empty((starts[-1], *(shape or parts[0].shape[1:])))

    def copy(rows: slice) -> None:
        for start, part in zip(starts, parts, strict=False):
            own = part[max(rows.start - start, 0) : max(rows.stop - start, 0)]
            write(result[max(rows.start, start) :][: len(own)], own)

    in_parts(copy, len(result), 1 + _COPIED_BYTES // max(result[:1].nbytes, 1))
    return result
