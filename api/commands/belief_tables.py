"""A DLM's beliefs as the rows of beliefs.csv and series.csv, a part at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..coordinator.coordinator import Coordinator
from ..coordinator.inspection import Inspection
from ..coordinator.rounds.evidence import Step
from ..models.series.dlm import DLM, chain_of
from ..values.errors import DataError
from ..viz.outlook import Z95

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
            series = c.series(name, Step(steps[0]), Step(steps[-1]), full_variance=False)
            length = self._length(name)
            for start in range(0, len(steps), length):
                part = slice(start, start + length)
                own = steps[start : start + length]
                variables = [f"{name}[{step}].{column}" for step in own for column in series.columns]
                numbers = {"expectation": series.expectation[part].ravel(), "sd": series.sd[part].ravel()}
                frame = pd.DataFrame({"variable": variables, **numbers})
                if self._model.index is not None:
                    frame["time"] = np.repeat(_times(self._model, own), len(series.columns))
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


class SeriesTable:
    """A row for each step. A known value has its forecast from the step before, and any other from all the data."""

    def __init__(self, model: DLM, first: int, last: int) -> None:
        self._model = model
        self._parts = ["signal", *(model.components if len(model.components) > 1 else ())]
        self._width = len(model.series) * (5 + len(self._parts))
        self._steps = range(max(first, 1), last + 1)
        self._length = max(1, 10 * _ROWS_WRITTEN // self._width)

    @property
    def size(self) -> int:
        return len(self._steps) * (self._width * _NUMBER_BYTES + 2 * _TIME_BYTES)

    def __len__(self) -> int:
        return len(self._steps[:: self._length])

    def frames(self, c: Coordinator) -> Iterator[pd.DataFrame]:
        for start in range(0, len(self._steps), self._length):
            steps = self._steps[start : start + self._length]
            ends = (Step(steps[0]), Step(steps[-1]))
            values = Inspection(c).rows(steps[0], steps[-1])
            ahead, later = (read("x", *ends, full_variance=False) for read in (c.filtered, c.series))
            sds = np.where(values == values, ahead.sd, later.sd)
            means = np.where(sds == np.inf, np.nan, np.where(values == values, ahead.expectation, later.expectation))
            tables = {
                "value": values,
                "forecast": means,
                "sd": sds,
                "lower": means - Z95 * sds,
                "upper": means + Z95 * sds,
            }
            for name in self._parts:
                part = c.series(name, *ends, full_variance=False)
                tables[name + ("_part" if name in tables else "")] = np.where(
                    part.sd == np.inf, np.nan, part.expectation
                )
            columns = {
                "step": np.array(steps),
                **({} if self._model.index is None else {"time": _times(self._model, steps)}),
            }
            prefixes = [f"{name}_" for name in self._model.series] if len(self._model.series) > 1 else [""]
            names = [*columns, *(prefix + key for prefix in prefixes for key in tables)]
            arrays = [*columns.values(), *(table[:, k] for k in range(len(prefixes)) for table in tables.values())]
            yield pd.DataFrame(dict(enumerate(arrays))).set_axis(names, axis=1)


def _times(model: DLM, steps: range) -> Any:
    """Steps that the index cannot label, past an uneven one or the range of dates, get no time."""
    timeline = chain_of(model).spec.timeline
    assert timeline is not None
    try:
        return timeline.labels(steps[0], steps[-1]).astype(str)
    except (DataError, ValueError, OverflowError, NotImplementedError):
        labels = timeline.index[max(steps[0] - 1, 0) : steps[-1]].astype(str).tolist()
        return (([""] if steps[0] == 0 else []) + labels + [""] * len(steps))[: len(steps)]
