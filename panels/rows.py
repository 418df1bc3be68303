"""The values of many series of different lengths, end to end in one array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints


class Rows(NamedTuple):
    """Series k has the `values` from `offsets[k]` to `offsets[k + 1]`, of which the first is at step `firsts[k]`."""

    values: Floats
    offsets: Ints
    firsts: Ints

    @classmethod
    def none(cls, firsts: Ints) -> "Rows":
        return cls(np.empty(0), np.zeros(len(firsts) + 1, np.int64), firsts)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        lengths = np.concatenate([np.diff(each.offsets) for each in parts])
        values, _, firsts = map(np.concatenate, zip(*parts, strict=True))
        return cls(values, np.append(0, lengths.cumsum()), firsts)

    @property
    def stops(self) -> Ints:
        """The step after each one's last row."""
        return self.firsts + np.diff(self.offsets)

    def part(self, chosen: range) -> "Rows":
        offsets = self.offsets[chosen.start : chosen.stop + 1]
        return Rows(
            self.values[offsets[0] : offsets[-1]], offsets - offsets[0], self.firsts[chosen.start : chosen.stop]
        )

    def taken(self, places: Ints) -> "Rows":
        lengths = np.diff(self.offsets)[places]
        values = self.values[runs(self.offsets[places], lengths)]
        return Rows(values, np.append(0, lengths.cumsum()), self.firsts[places])

    def lengthened(self, stops: Ints) -> "Rows":
        """A copy in which each series reaches at least its stop, with missing values."""
        added = np.maximum(stops - self.stops, 0)
        offsets = self.offsets + np.append(0, added.cumsum())
        if not len(self.values):
            return Rows(np.full(offsets[-1], np.nan), offsets, self.firsts)
        return Rows(np.insert(self.values, self.offsets[1:].repeat(added), np.nan), offsets, self.firsts)

    def places(self, series: Ints, steps: Ints) -> Ints:
        places: Ints = (self.offsets[:-1] - self.firsts).take(series)
        places += steps
        return places

    def step_at(self, series: Any, places: Any) -> Any:
        return places - self.offsets[series] + self.firsts[series]

    def labels(self) -> tuple[Ints, Ints]:
        """Each value's series and step."""
        lengths = np.diff(self.offsets)
        return np.arange(len(lengths)).repeat(lengths), runs(self.firsts, lengths)

    def at(self, series: Ints, steps: Ints) -> Floats:
        """NaN outside a series' rows."""
        is_inside = (steps >= self.firsts[series]) & (steps < self.stops[series])
        found = np.full(len(series), np.nan)
        found[is_inside] = self.values[self.places(series[is_inside], steps[is_inside])]
        return found

    def shortened(self, stops: Ints) -> "Rows":
        lengths = np.clip(stops - self.firsts, 0, np.diff(self.offsets))
        return Rows(self.values[runs(self.offsets[:-1], lengths)], np.append(0, lengths.cumsum()), self.firsts)

    def starts(self) -> Ints:
        """The step of each one's first value."""
        return np.asarray(self.step_at(np.arange(len(self.firsts)), self.spans(True)[:, 0]))

    def ends(self) -> Ints:
        """The step after each one's last value."""
        present = np.append(-1, np.flatnonzero(self.values == self.values))
        places = np.maximum(present[present.searchsorted(self.offsets[1:]) - 1] + 1, self.offsets[:-1])
        return np.asarray(self.firsts + places - self.offsets[:-1])

    def counts(self) -> Ints:
        """Of each series' values."""
        return np.diff(np.flatnonzero(self.values == self.values).searchsorted(self.offsets))

    def spans(self, from_first_value: bool) -> Ints:
        """Each series' run of the values, (series, 2)."""
        starts = self.offsets[:-1]
        stops = self.offsets[1:]
        if from_first_value:
            present = np.append(np.flatnonzero(self.values == self.values), len(self.values))
            starts = np.minimum(present[present.searchsorted(starts)], stops)
        return np.column_stack((starts, stops))


def runs(starts: Ints, lengths: Ints) -> Ints:
    """Each start, and the numbers that follow it, to that length."""
    ends = lengths.cumsum()
    return np.asarray(np.arange(ends[-1] if len(ends) else 0) + (starts - ends + lengths).repeat(lengths))


class Summary(NamedTuple):
    """For each span: the count of its values, the root mean square of their changes, their mean, and the least."""

    counts: Floats
    changes: Floats
    means: Floats
    least: Floats

    @classmethod
    def of(cls, values: Floats, spans: Ints) -> "Summary":
        count = len(spans)
        lengths = spans[:, 1] - spans[:, 0]
        own = values[runs(spans[:, 0], lengths)]
        series = np.arange(count).repeat(lengths)
        is_present = ~np.isnan(own)
        own = own[is_present]
        series = series[is_present]
        counts = np.bincount(series, minlength=count).astype(float)
        least = np.full(count, np.inf)
        squares = np.bincount(series[1:], np.where(np.diff(series), 0.0, np.diff(own)) ** 2, count)
        np.minimum.at(least, series, own)
        means = np.bincount(series, own, count) / np.maximum(counts, 1)
        return cls(counts, np.sqrt(squares / np.maximum(counts - 1, 1)), means, least)
