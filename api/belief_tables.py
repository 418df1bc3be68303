"""A DLM's beliefs as the rows of beliefs.csv, a part at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .coordinator.coordinator import Coordinator
from .coordinator.evidence import Step
from .models.series.dlm import DLM
from .values.errors import DataError
from .values.results import SeriesBeliefs, step_labels

_NAMES = "theta", "x", "nu", "omega"
# Each read walks from the data to its steps, so reads are few and long. Frames are short, to show progress.
_ROWS_READ, _ROWS_WRITTEN = 8_000_000, 100_000
_NUMBER_BYTES, _TIME_BYTES = 19, 11


class BeliefTable:
    def __init__(self, model: DLM, first: int, last: int) -> None:
        self._model, self._first, self._last = model, first, last

    @property
    def size(self) -> int:
        """About how many bytes it takes."""
        others = len(f"[{self._last}].") + 2 * _NUMBER_BYTES + _TIME_BYTES * (self._model.index is not None)
        step = sum(len(name) + len(column) + others for name in _NAMES for column in self._columns(name))
        return (self._last - self._first) * step

    def __len__(self) -> int:
        """The number of frames."""
        return sum(len(range(0, len(steps), self._length(name))) for name, steps in self._reads())

    def frames(self, c: Coordinator) -> Iterator[pd.DataFrame]:
        for name, steps in self._reads():
            series, length = c.series(name, Step(steps[0]), Step(steps[-1]), full_variance=False), self._length(name)
            for start in range(0, len(steps), length):
                part, own = slice(start, start + length), steps[start : start + length]
                variables = [f"{name}[{step}].{column}" for step in own for column in series.columns]
                numbers = {"expectation": series.expectation[part].ravel(), "sd": series.sd[part].ravel()}
                frame = pd.DataFrame({"variable": variables, **numbers})
                if self._model.index is not None:
                    frame["time"] = np.repeat(self._times(series, own), len(series.columns))
                yield frame

    def _columns(self, name: str) -> tuple[str, ...]:
        return self._model.series if name in ("x", "nu") else self._model.states

    def _length(self, name: str) -> int:
        return max(1, _ROWS_WRITTEN // len(self._columns(name)))

    def _reads(self) -> Iterator[tuple[str, range]]:
        for name in _NAMES:
            length = self._length(name) * (_ROWS_READ // _ROWS_WRITTEN)
            for first in range(max(self._first, name != "theta"), self._last + 1, length):
                yield name, range(first, min(first + length, self._last + 1))

    def _times(self, series: SeriesBeliefs, steps: range) -> Any:
        """Steps that the index cannot label, past an uneven one or the range of dates, get no time."""
        try:
            return step_labels(series, steps[0], steps[-1]).astype(str)
        except (DataError, ValueError, OverflowError, NotImplementedError):
            labels = self._model.index[max(steps[0] - 1, 0) : steps[-1]].astype(str).tolist()
            return ([""] * (steps[0] == 0) + labels + [""] * len(steps))[: len(steps)]
