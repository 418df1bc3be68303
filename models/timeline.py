"""A DLM's index: the labels of its steps, which continue past their end if they are regular."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..beliefs.arrays import Ints
from ..beliefs.errors import DataError, ModelError, listing
from ..beliefs.limits import MAX_STEPS


class Timeline:
    def __init__(self, labels: Any) -> None:
        try:
            index = pd.Index(labels)
        except (TypeError, ValueError) as error:
            raise ModelError(f"The index must be a sequence of labels: {error}") from None
        if index.inferred_type in ("date", "datetime"):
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
        index = self.index
        if isinstance(index, pd.DatetimeIndex):
            return index.freq or pd.DatetimeIndex(index, freq="infer").freq or _calendar_spacing(index)
        if isinstance(index, pd.PeriodIndex) and len(index) == 1:
            return index.freq.n
        if isinstance(index, pd.RangeIndex):
            return index.step
        if index.inferred_type == "string":
            return None
        gaps = np.diff(index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy())
        if index.dtype.kind == "f":
            return gaps.mean() if len(gaps) and np.allclose(gaps, gaps.mean(), rtol=1e-6, atol=0) else None
        return gaps[0] if len(gaps) and (gaps == gaps[0]).all() else None

    def labels(self, first: int, last: int) -> pd.Index:
        """The labels of these steps. Step 0 is the one before the index starts."""
        index = self.index
        if first >= 1 and last <= len(index):
            return index[first - 1 : last]
        if self.spacing is None:
            raise DataError(
                f"The index labels steps 1 to {len(index):,} and is not regular, so step "
                f"{last if first else 0:,} has no label. Give the model a longer index."
            )
        try:
            before = self._from(index[0], 2, -1)[1:] if first < 1 else index[:0]
            after = self._from(index[-1], max(last - len(index), 0) + 1, 1)[1:]
        except (OverflowError, ValueError) as error:
            raise DataError(f"Step {last:,} is past the range of dates: {error}") from None
        offset = 1 - len(before)
        return before.append([index, after])[first - offset : last - offset + 1].rename(index.name)

    def steps(self, labels: Any) -> Ints:
        """The step of each label. One that the index lacks, even when continued, is an error."""
        labels, index = pd.Index(labels), self.index
        try:
            if labels.inferred_type in ("string", "date", "datetime") and index.dtype.kind == "M":
                labels = pd.DatetimeIndex(labels)
                labels = labels.tz_localize(index.tz) if labels.tz is None else labels
            elif labels.inferred_type == "string" and isinstance(index, pd.PeriodIndex):
                labels = pd.PeriodIndex(labels, freq=index.freq)
            places = index.get_indexer(labels)
            if (places < 0).any() and self.spacing is not None:
                longer = self.labels(1, self._steps_to_cover(labels))
                close = {"method": "nearest", "tolerance": abs(self.spacing) / 1e4} if index.dtype.kind == "f" else {}
                places = longer.get_indexer(labels, **close)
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

    def require_aligned(self, regressors: Any) -> None:
        """Regressors go by position, so labels of their own must be those of the steps."""
        if isinstance(regressors, pd.Series | pd.DataFrame) and not isinstance(regressors.index, pd.RangeIndex):
            count = min(len(regressors), len(self.index))
            if not regressors.index[:count].equals(self.index[:count]):
                raise ModelError("The regressors' index differs from the model's. To go by position, pass an array.")

    def state(self) -> dict[str, Any]:
        index, name = self.index, None if self.index.name is None else str(self.index.name)
        if index.dtype.kind in "mM" or isinstance(index, pd.PeriodIndex):
            zone = getattr(index, "tz", None)
            kind = (
                f"{'datetime' if index.dtype.kind == 'M' else 'timedelta'}64[{index.unit}]"
                if index.dtype.kind in "mM"
                else "period"
            )
            freq = index.freqstr if kind == "period" else _frequency_name(index.freq)
            return {"kind": kind, "labels": index.asi8.tolist(), "name": name, "freq": freq, "zone": zone and str(zone)}
        return {"kind": "plain", "labels": index.tolist(), "name": name}

    @staticmethod
    def index_from(state: dict[str, Any]) -> pd.Index:
        labels = list(state["labels"])
        if state["kind"] == "plain":
            return pd.Index(labels, name=state["name"])
        if state["kind"] == "period":
            return pd.PeriodIndex.from_ordinals(labels, freq=state["freq"], name=state["name"])
        index = pd.Index(np.array(labels, np.int64).view(state["kind"]), name=state["name"])
        index = index.tz_localize("UTC").tz_convert(state["zone"]) if state["zone"] else index
        return type(index)(index, freq=state["freq"]) if state["freq"] else index

    def _from(self, start: Any, count: int, direction: int) -> pd.Index:
        if isinstance(self.index, pd.DatetimeIndex):
            return pd.date_range(start, periods=count, freq=direction * self.spacing, unit=self.index.unit)
        moves = np.arange(count) * direction * self.spacing
        if isinstance(self.index, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(start.ordinal + moves, freq=self.index.freq)
        return pd.Index([start] * count) + moves

    def _steps_to_cover(self, labels: pd.Index) -> int:
        """An estimate from above, so that a far-off label is refused before any labels are made."""
        ahead = self._from(self.index[-1], 9, 1)
        ends = pd.Index([labels.min(), labels.max()])
        if isinstance(ahead, pd.PeriodIndex):
            ahead, ends = ahead.asi8, pd.PeriodIndex(ends).asi8
        reach = max(float(8 * ((end - ahead[0]) / (ahead[-1] - ahead[0]))) for end in ends)
        if reach > MAX_STEPS:
            raise DataError(f"The label {labels.max()} lies past the limit of {MAX_STEPS:,} steps.")
        return len(self.index) + int(1.2 * max(reach, 0)) + 8


def _calendar_spacing(index: pd.DatetimeIndex) -> Any:
    """The spacing of two dates, or of dates on one day of the month, neither of which pandas infers."""
    if len(index) < 2:
        return None
    months = int(12 * (index.year[1] - index.year[0]) + index.month[1] - index.month[0])
    candidates = [pd.offsets.MonthEnd(months), pd.DateOffset(months=months)] if months else []
    for offset in [*candidates, pd.tseries.frequencies.to_offset(index[1] - index[0])]:
        if (index[:-1] + offset == index[1:]).all():
            return offset
    return None


def _frequency_name(offset: Any) -> str | None:
    """The offset's name, if that says all there is to know about it."""
    try:
        return str(offset.freqstr) if offset and pd.tseries.frequencies.to_offset(offset.freqstr) == offset else None
    except ValueError:
        return None
