"""A DLM's index: the labels of its steps, which continue past their end if they are regular."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...values.arrays import Ints
from ...values.errors import DataError, ModelError, listing, warn
from ...values.frames import from_columnar, plain_labels
from ...values.labels import is_positional
from ...values.limits import MAX_STEPS
from .calendars import spacing_of
from .cycles import Cycle, cycle_of
from .zones import clock_changes, clock_times, localized

_NEAR = 8


def _plain(labels: Any) -> Any:
    """pandas would read an xarray coordinate or a column of polars or Arrow without its zone."""
    if hasattr(labels, "to_index"):
        return labels.to_index()
    converted = from_columnar(labels)
    return labels if converted is None else converted


class Timeline:
    """Zoned times that are hours apart go on in elapsed time, unless they are known to go `by_clock`."""

    def __init__(self, labels: Any, by_clock: bool = False) -> None:
        self._by_clock = by_clock
        try:
            index = plain_labels(pd.Index(_plain(labels)))
        except (TypeError, ValueError) as error:
            raise ModelError(f"The index must be a sequence of labels: {error}") from None
        if index.inferred_type in ("date", "datetime") or index.dtype.kind == "M":
            index = pd.DatetimeIndex(index)
        known = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex
        if not (isinstance(index, known) or index.inferred_type in ("integer", "floating", "string")) or index.hasnans:
            raise ModelError("The index must hold dates, periods, durations, numbers or strings, with none missing.")
        if index.empty or not index.is_unique:
            repeated = listing([str(label) for label in index[index.duplicated()]])
            raise ModelError(
                f"The index needs one label for each step, but {f'repeats {repeated}' if repeated else 'is empty'}."
            )
        if isinstance(index, known) and not index.is_monotonic_increasing:
            raise ModelError("The index is not in order of time. Sort it, and the data with it.")
        self.index = index

    @cached_property
    def spacing(self) -> Any:
        """What takes one label to the next, or None if they are irregular."""
        return spacing_of(self.index)

    @cached_property
    def cycle(self) -> Cycle | None:
        """That of dates which are not evenly spaced, but skip no step of a calendar with holes."""
        cycle = cycle_of(self.index) if self.spacing is None else None
        return cycle if cycle and len(cycle.between(self.index)) == len(self.index) else None

    @cached_property
    def elapsed_step(self) -> pd.Timedelta | None:
        """The time from each step to the next, if they have a zone and take no notice of its clocks."""
        index = self.index
        is_fixed = isinstance(self.spacing, pd.offsets.Tick) and not isinstance(self.spacing, pd.offsets.Day)
        if not is_fixed or getattr(index, "tz", None) is None or self._by_clock:
            return None
        return pd.Timedelta(self.spacing) if len(np.unique(np.diff(index.asi8))) < 2 else None

    def first_clock_change(self) -> pd.Timestamp | None:
        """The first that moves these steps against the local clock, within the index or as long again after it."""
        if self.elapsed_step is None or self.elapsed_step >= pd.Timedelta(days=1):
            return None
        first, last = self.index[[0, -1]].as_unit("s")
        return next(iter(clock_changes(first, last + (last - first))[0].tz_convert(first.tz)), None)

    @cached_property
    def _local(self) -> "Timeline | None":
        """The same steps without their zone, if they keep to the local clock."""
        index = self.index
        if getattr(index, "tz", None) is None or self.spacing is None or self.elapsed_step is not None:
            return None
        local = Timeline(clock_times(index))
        local.spacing = self.spacing
        return local

    def labels(self, first: int, last: int) -> pd.Index:
        """The labels of these steps. Step 0 is the one before the index starts."""
        index = self.index
        if first >= 1 and last <= len(index):
            return index[first - 1 : last]
        if self.cycle:
            origin = self.cycle.ordinals(index[:1])[0].item() - 1
            return self.cycle.times(origin + first, origin + last, index)
        if self.spacing is None:
            raise DataError(
                f"The index labels steps 1 to {len(index):,} and is not regular, so step "
                f"{last if first else 0:,} has no label. Give the model a longer index."
            )
        if self._local:
            return localized(self._local.labels(first, last), index.tz)
        try:
            before = self._from(index[0], 2, -1)[1:] if first < 1 else index[:0]
            after = self._after(max(first - len(index), 1), last - len(index)) if last > len(index) else index[:0]
        except (OverflowError, ValueError, NotImplementedError):
            raise DataError(f"Step {last if first else 0:,} is past the range of dates.") from None
        return before.append([index[max(first - 1, 0) : last], after]).rename(index.name)

    def steps(self, labels: Any) -> Ints:
        """The step of each label. One that the index lacks, even when continued, is an error."""
        labels = pd.Index(labels)
        index = self.index
        try:
            labels = self.comparable(labels)
            places = index.get_indexer(labels)
            if (places < 0).any() and self.cycle and isinstance(labels, pd.DatetimeIndex):
                ordinals, is_on = self.cycle.ordinals(labels.tz_convert(index.tz) if labels.tz else labels)
                places = np.where(is_on, ordinals - self.cycle.ordinals(index[:1])[0], -1)
            elif (places < 0).any() and self.spacing is not None:
                first, last = (self._step_near(each) for each in (labels.min(), labels.max()))
                first = 1 if first <= len(index) + _NEAR else first - _NEAR
                longer = self.labels(first, last + _NEAR)
                close = {"method": "nearest", "tolerance": abs(self.spacing) / 1e4} if index.dtype.kind == "f" else {}
                places = longer.get_indexer(labels, **close)
                places = np.where(places < 0, places, places + first - 1)
        except (TypeError, ValueError) as error:
            if isinstance(error, DataError):
                raise
            places = np.full(len(labels), -1)
        if (places < 0).any():
            raise DataError(
                f"The model's index, which runs from {index[0]} to {index[-1]}, has no label "
                f"{listing([str(label) for label in labels[places < 0][:9]], 3)}. To go by position, pass an array."
            )
        return np.asarray(places + 1, np.int64)

    def rows_for_steps(self, labels: Any, what: str) -> Ints | slice:
        """Which rows of something that varies with time belong to steps 1, 2, ..., given their labels."""
        index = self.index
        # Row numbers, such as those of a slice of a table, are times only beside an index of numbers.
        if is_positional(labels) or (isinstance(labels, pd.RangeIndex) and index.dtype.kind not in "iuf"):
            return slice(None)
        count = min(len(labels), len(index))
        if labels[:count].equals(index[:count]):
            if self.spacing is not None and not labels.equals(self.labels(1, len(labels))):
                warn(f"Past the model's index, the labels of {what} do not continue it. Those rows go by position.")
            return slice(None)
        try:
            wanted = index if self.spacing is None else self.labels(1, max(len(labels), len(index)))
            rows = self.comparable(labels).get_indexer(wanted)
        except (TypeError, ValueError, pd.errors.InvalidIndexError):
            rows = np.array([-1])
        found = int(np.append(rows, -1).argmin())
        if found < len(index):
            raise ModelError(
                f"In {what}, the index differs from the model's, and has no single row for {index[found]}. "
                "To go by position, pass an array."
            )
        return np.asarray(rows[:found], np.int64)

    def could_mean_label(self, step: int) -> bool:
        """Whether a step past the index is also one of its labels, or a little past those, like a year."""
        index = self.index
        if step <= len(index) or index.dtype.kind not in "iuf" or index.min() <= 1:
            return False
        return bool(index.min() <= step <= 2 * index.max() - index.min())

    def comparable(self, labels: pd.Index) -> pd.Index:
        """Text and dates as labels of the index's own kind."""
        index = self.index
        is_text = labels.inferred_type == "string"
        if (is_text or labels.inferred_type in ("date", "datetime")) and index.dtype.kind == "M":
            labels = pd.DatetimeIndex(labels)
            return labels.tz_localize(index.tz) if labels.tz is None else labels
        if is_text and isinstance(index, pd.PeriodIndex):
            return pd.PeriodIndex(labels, freq=index.freq)
        return pd.to_numeric(labels) if is_text and index.dtype.kind in "iuf" else labels

    def _from(self, start: Any, count: int, direction: int) -> pd.Index:
        if isinstance(self.index, pd.DatetimeIndex):
            return pd.date_range(start, periods=count, freq=direction * self.spacing, unit=self.index.unit)
        moves = np.arange(count) * direction * self.spacing
        if isinstance(self.index, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(start.ordinal + moves, freq=self.index.freq)
        return pd.Index([start] * count) + moves

    def _after(self, first: int, last: int) -> pd.Index:
        """The labels from so many steps past the index. Those before them are made only if the calendar needs it."""
        start = self.index[-1]
        spacing = self.spacing
        if type(spacing) is pd.DateOffset and spacing.kwds.keys() - {"months", "day"}:
            return self._from(start, last + 1, 1)[first:]
        return self._from(start + first * spacing, last - first + 1, 1)

    def _step_near(self, label: Any) -> int:
        """A step within `_NEAR` of this label's, if that is past the index. Only a few labels are made on the way."""
        index = self.index

        def distance(later: Any) -> Any:
            return later.ordinal - index[-1].ordinal if isinstance(index, pd.PeriodIndex) else later - index[-1]

        low = len(index)
        high = MAX_STEPS + 1
        step = len(index) + _NEAR
        while high - low > _NEAR:
            ratio = float(distance(label) / distance(self.labels(step, step)[0]))
            guess = len(index) + int(min((step - len(index)) * max(ratio, 0.0), MAX_STEPS))
            low, high = (step, high) if ratio >= 1 else (low, step)
            if guess > MAX_STEPS:
                raise DataError(f"The label {label} lies past the limit of {MAX_STEPS:,} steps.")
            # Steps of a calendar are uneven, so a guess counts only once labels on both sides of it are seen.
            step = guess + (_NEAR // 2 if ratio >= 1 else -_NEAR // 2)
            step = min(max(step, low + 1), high - 1)
        return low
