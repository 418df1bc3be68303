"""Finds and counts bytes in a large text, a part at a time so that the work stays in the cache."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...values.arrays import Ints

_PART = 2**18


def places_of(text: bytes, byte: str) -> Ints:
    return np.concatenate([start + np.flatnonzero(codes == ord(byte)) for start, codes in _parts(text)])


def cell_counts(text: bytes, starts: Ints, stops: Ints, delimiter: str, quotes: bool) -> Ints:
    """How many cells each row has, but for oddly placed quotation marks. A space stands for any run of blanks."""
    is_spaced = delimiter == " "

    def marks(start: int, codes: Any) -> Any:
        """Each delimiter, or the first byte after each run of blanks."""
        if not is_spaced:
            return codes == delimiter.encode()[0]
        is_gap = codes <= ord(" ")
        return np.append(not start or text[start - 1] <= ord(" "), is_gap[:-1]) & ~is_gap

    before = _counter(text, marks)
    counts = before(stops) - before(starts) + (not is_spaced)
    if quotes and b'"' in text:
        places = places_of(text, '"')
        rows = starts.searchsorted(places, "right") - 1
        is_opening = (np.arange(len(places)) - places.searchsorted(starts)[rows]) % 2 == 0
        pairs = np.flatnonzero(is_opening[:-1] & (rows[:-1] >= 0) & (places[1:] < stops[rows[:-1]]))
        inside = before(places[pairs + 1] + 1) - before(places[pairs] + 1)
        counts -= np.bincount(rows[pairs], inside, len(starts)).astype(np.int64)
    return counts


def _parts(text: bytes) -> Iterator[tuple[int, Any]]:
    codes = np.frombuffer(text, np.uint8)
    return ((start, codes[start : start + _PART]) for start in range(0, len(codes), _PART))


def _counter(text: bytes, marks: Callable[[int, Any], Any]) -> Callable[[Ints], Ints]:
    """A function that counts the marks before any places. Bits in words are far quicker than a list of marks."""
    bits = np.concatenate([np.packbits(marks(*part), bitorder="little") for part in _parts(text)])
    words = np.append(bits, np.zeros(16 - len(bits) % 8, np.uint8)).view("<u8")
    totals = np.append(0, np.cumsum(np.bitwise_count(words), dtype=np.int64))

    def before(places: Ints) -> Ints:
        word, masks = places >> 6, (np.uint64(1) << (places & 63).view(np.uint64)) - np.uint64(1)
        return np.asarray(totals[word] + np.bitwise_count(words[word] & masks))

    return before
