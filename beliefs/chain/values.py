"""The values that a sweep observes: in memory, or in sources that are read a range of steps at a time."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...values.arrays import Floats, Ints
from ...values.limits import MAX_STEPS


class Mask(NamedTuple):
    """Marks `marked` entries of a table (steps, rows) that runs from `start` to `stop`, in few bytes."""

    start: int
    stop: int
    marked: int
    bits: bytes

    @classmethod
    def of(cls, start: int, is_marked: Any) -> "Mask":
        bits = zlib.compress(np.packbits(is_marked.T).tobytes(), 1)
        width = is_marked.shape[1].to_bytes(4)
        return cls(start, start + len(is_marked), int(np.count_nonzero(is_marked)), width + bits)

    def table(self) -> Any:
        width = int.from_bytes(self.bits[:4])
        bits = np.frombuffer(zlib.decompress(self.bits[4:]), np.uint8)
        return np.unpackbits(bits, count=width * (self.stop - self.start)).view(bool).reshape(width, -1).T

    def clear(self, first: int, values: Floats) -> None:
        """Make the marked entries NaN, in a table that starts at step `first`."""
        low = max(self.start, first)
        high = min(self.stop, first + len(values))
        if low < high:
            is_marked = self.table()[low - self.start : high - self.start, : values.shape[1]]
            values[low - first : high - first, : is_marked.shape[1]][is_marked] = np.nan


class Source(Protocol):
    """Rows of x from step `start` to `stop`, which can be read again at any time."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...

    def present(self) -> int: ...

    def rows(self, start: int, stop: int) -> Floats:
        """Those of any steps, with NaN where it has no value. They must not be written to."""

    def between(self, start: int, stop: int) -> "Source": ...

    def without(self, masks: Sequence[Mask]) -> "Source": ...


class Values(NamedTuple):
    """Rows of x from step `first` (NaN where missing), single values (count, K) at `steps` and `rows`, and `scans`."""

    first: int
    series: Floats
    steps: Ints
    rows: Ints
    values: Floats
    scans: tuple[Source, ...] = ()

    @classmethod
    def none(cls, sides: int) -> "Values":
        return cls(0, np.empty((0, 0)), np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, sides)))

    @property
    def start(self) -> int:
        """The first step with new values, or else past any step."""
        start = self.first if len(self.series) else MAX_STEPS + 1
        return min([start, *self.steps[:1].tolist(), *(scan.start for scan in self.scans)])

    @property
    def stop(self) -> int:
        """The step after the last one with new values."""
        stop = self.first + len(self.series) if len(self.series) else 0
        if len(self.steps):
            stop = max(stop, self.steps.item(-1) + 1)
        return max([stop, *(scan.stop for scan in self.scans)])

    def present(self) -> int:
        scanned = sum(scan.present() for scan in self.scans)
        return len(self.steps) + int(np.count_nonzero(self.series == self.series)) + scanned

    def between(self, start: int, stop: int) -> "Values":
        own = slice(*self.steps.searchsorted((start, stop)))
        series = self.series[max(start - self.first, 0) : max(stop - self.first, 0)]
        scans = tuple(scan.between(start, stop) for scan in overlapping(self.scans, start, stop))
        return Values(max(self.first, start), series, self.steps[own], self.rows[own], self.values[own], scans)

    def without(self, masks: Sequence[Mask]) -> "Values":
        if not masks:
            return self
        series = self.series.copy()
        is_kept = np.ones(len(self.steps), bool)
        for mask in masks:
            mask.clear(self.first, series)
            own = np.arange(*self.steps.searchsorted((mask.start, mask.stop)))
            if len(own):
                is_marked = mask.table()
                own = own[self.rows[own] < is_marked.shape[1]]
                is_kept[own[is_marked[self.steps[own] - mask.start, self.rows[own]]]] = False
        scans = tuple(scan.without(masks) for scan in self.scans)
        return Values(self.first, series, self.steps[is_kept], self.rows[is_kept], self.values[is_kept], scans)


class Patched(NamedTuple):
    """Values (T, K, rows) from step `start`, kept as the `entries` at the `places` where they differ from `scans`."""

    scans: tuple[Source, ...]
    start: int
    shape: tuple[int, ...]
    places: tuple[Ints, ...] = (np.empty(0, np.int64),) * 3
    entries: Floats = np.empty(0)

    def matching(self, values: Floats) -> "Patched":
        base = self.load()
        if np.may_share_memory(base, values):
            return self
        places = np.nonzero((values != base) & ~(np.isnan(values) & np.isnan(base)))
        return self._replace(places=places, entries=values[places])

    def load(self) -> Floats:
        steps, sides, width = self.shape
        parts = [scan.rows(self.start, self.start + steps) for scan in self.scans]
        if len(parts) == sides == 1 and parts[0].shape[1] == width and not len(self.entries):
            return parts[0][:, None]
        values = np.zeros(self.shape)
        values[:, 0] = np.nan
        for part in parts:
            overlay(values[:, 0], part)
        values[self.places] = self.entries
        return values

    def narrowed(self, sides: int) -> "Patched":
        """With only so many columns of means."""
        is_kept = self.places[1] < sides
        places = tuple(each[is_kept] for each in self.places)
        return self._replace(shape=(self.shape[0], sides, self.shape[2]), places=places, entries=self.entries[is_kept])


def overlapping(scans: Sequence[Source], start: int, stop: int) -> tuple[Source, ...]:
    return tuple(scan for scan in scans if scan.start < stop and start < scan.stop)


def overlay(table: Floats, rows: Floats) -> None:
    """Write those that are not NaN over the table's first steps and rows."""
    np.copyto(table[: len(rows), : rows.shape[1]], rows, where=rows == rows)
