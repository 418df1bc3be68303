"""Finds and counts bytes in a large text, a part at a time so that the work stays in the cache."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from ...values.arrays import Ints

Result = TypeVar("Result")

_PART_BYTES, _MOST_THREADS = 2**20, 8


def in_parts(work: Callable[[slice], Result], count: int, length: int) -> list[Result]:
    """The results for runs of at most this `length`. numpy and pandas' parser let other threads run meanwhile."""
    if count <= length:
        return [work(slice(0, count))]
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    parts = threads * -(-count // (length * threads))
    with ThreadPoolExecutor(threads) as pool:
        runs = (slice(count * k // parts, count * (k + 1) // parts) for k in range(parts))
        return list(pool.map(work, (run for run in runs if run.start < run.stop)))


def places_of(text: bytes, byte: str, shift: int = 0) -> Ints:
    codes = np.frombuffer(text, np.uint8)

    def places(part: slice) -> Ints:
        found = _true_places(codes[part] == ord(byte))
        found += part.start + shift
        return found

    return np.concatenate(in_parts(places, len(codes), _PART_BYTES))


def cell_counts(codes: Any, starts: Ints, stops: Ints, delimiter: str, quotes: bool) -> Ints:
    """How many cells each row has, but for oddly placed quotation marks. A space stands for any run of blanks."""
    codes, starts, stops = codes[starts[0] : stops[-1]], starts - starts[0], stops - starts[0]
    if is_spaced := delimiter == " ":
        is_gap = codes <= ord(" ")
        before = _counter(np.append(True, is_gap[:-1]) & ~is_gap)
    else:
        before = _counter(codes == delimiter.encode()[0])
    ends, apart = before(stops), np.flatnonzero(starts[1:] != stops[:-1]) + 1
    counts = np.diff(ends, prepend=0)
    counts[apart] = ends[apart] - before(starts[apart])
    if quotes:
        places = np.flatnonzero(codes == ord('"'))
        rows = starts.searchsorted(places, "right") - 1
        is_opening = (np.arange(len(places)) - places.searchsorted(starts)[rows]) % 2 == 0
        pairs = np.flatnonzero(is_opening[:-1] & (places[1:] < stops[rows[:-1]]))
        inside = before(places[pairs + 1] + 1) - before(places[pairs] + 1)
        counts -= np.bincount(rows[pairs], inside, len(starts)).astype(np.int64)
    return counts + (not is_spaced)


def _true_places(marks: Any) -> Ints:
    """numpy is several times as quick on a dense mask, as a sparse one is once it has been packed."""
    bits = np.packbits(marks, bitorder="little")
    places = np.flatnonzero(bits != 0)
    if len(places) != np.count_nonzero(marks):
        return np.flatnonzero(marks)
    return np.asarray(8 * places + np.bitwise_count(bits.take(places) - np.uint8(1)))


def _counter(marks: Any) -> Callable[[Ints], Ints]:
    """A function that counts the marks before any places. Bits in words are far quicker than a list of marks."""
    bits = np.packbits(marks, bitorder="little")
    words = np.append(bits, np.zeros(16 - len(bits) % 8, np.uint8)).view("<u8")
    totals = np.cumsum(np.bitwise_count(words), dtype=np.int64)

    def before(places: Ints) -> Ints:
        word = places >> 6
        return np.asarray(totals.take(word) - np.bitwise_count(words.take(word) >> (places & 63).view(np.uint64)))

    return before
