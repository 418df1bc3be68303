"""Finds and counts bytes in a large text, a part at a time so that the work stays in the cache."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...values.arrays import Ints
from ...values.threads import in_parts

_PART_BYTES = 2**20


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
    ends = before(stops)
    apart = np.flatnonzero(starts[1:] != stops[:-1]) + 1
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
