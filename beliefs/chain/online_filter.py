"""Filters a stream: it holds only the latest step, in arrays that every round uses again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...values.arrays import Floats
from ..blocks import Block, responses_to
from ..kernels.compiling import bound
from ..kernels.dense import SLACK, with_slack
from .kernels import walks as chain
from .segment import NO_LOG, State
from .system import SystemMatrices


class _Slot:
    """Room for one step, and the kernels' calls on it."""

    def __init__(self, system: SystemMatrices, sides: int) -> None:
        d = system.states
        n = system.series
        rows = system.rows.total
        arena = np.zeros(2 * system.record_size + SLACK)
        expected = with_slack(2, sides, d)
        expected[:] = 0.0
        values = np.empty((1, sides, n))
        shifts = with_slack(1, sides, d)
        self._records = chain.Records(values, arena, np.zeros(2, np.int64), expected, shifts)
        self._scores = np.empty((3, 1))
        self._errors = np.zeros((1, sides + 1, n))
        self._means = np.empty((1, sides, rows))
        self._factors = np.empty((1, d + system.noises, rows))
        self._system = system
        self._scratch = (system.scratch(False), system.scratch(True))
        self._values = values[0]
        self._mean = expected[0, :1]
        self._factor = arena[: d * d]
        self._calls: tuple[Callable[[], Any], ...] = ()

    def advance(self, step: int, mean: Floats, factor: Floats, values: Floats | float) -> Floats | None:
        """Returns the step's score, unless something overflows."""
        if not self._calls or self._system.varies:
            matrices = self._system.matrices(step)
            records = self._records
            small, full = self._scratch
            self._calls = (
                bound(chain.advance, matrices, small, records, self._scores, self._errors, NO_LOG),
                bound(chain.expand, matrices, full, records, np.zeros(1, np.int64), self._means, self._factors),
            )
        self._mean[:], self._factor[:], self._values[:] = mean, factor, values
        return self._scores[:, 0].copy() if self._calls[0]() else None

    def following(self) -> tuple[Floats, Floats]:
        """The next state's mean, and its factor by columns."""
        _, arena, offsets, expected, _ = self._records
        record = offsets.item(1)
        return expected[1, :1], arena[record : record + len(self._factor)]

    def link(self) -> Block:
        """The port before the step given the one after it."""
        d = self._system.states
        arena = self._records.arena
        columns = arena[d * d + 1 :][: d * (d + int(arena[d * d]))]
        return Block(self._records.shifts[0].T, columns.reshape(-1, d).T, d)

    def rows(self, chosen: slice | list[int]) -> Block:
        self._factors.fill(0.0)
        self._calls[1]()
        return Block(self._means[0, :1].T[chosen].copy(), self._factors[0].T[chosen].copy())


class OnlineFilter:
    """Carries the focus on from step `stop`, and keeps only the latest block. The state has one column of means."""

    def __init__(self, system: SystemMatrices) -> None:
        self._system = system
        self._slots: dict[int, tuple[_Slot, _Slot]] = {}
        self._current = self._open = self._spare(1, None)

    def restart(self, stop: int, state: State) -> None:
        self.stop = stop
        self._state = (state.mean[:1].copy(), state.factor.T.flatten())

    def open(self, values: Floats) -> Floats | None:
        """Observe the next step's x, (K, series). Returns the score, unless something overflows."""
        self._open = self._spare(len(values), self._current)
        return self._open.advance(self.stop, *self._state, values)

    def traced(self, row: Floats) -> Floats | None:
        """A row for `open`, with the further ones that trace it, unless the forecast overflows."""
        n = self._system.series
        if (forecast := self.forecast(slice(n))) is None:
            return None
        values = np.zeros((2 + n, n))
        responses = responses_to(row[0], forecast).T
        values[0], values[1 : 1 + len(responses)] = row, responses
        return values

    def link(self) -> Block:
        """The port before the open step given the one after it. It lasts only as long as that step is open."""
        return self._open.link()

    def absorb(self) -> None:
        self._current = self._open
        self.stop, self._state = self.stop + 1, self._current.following()

    def latest(self, rows: slice | list[int]) -> Block:
        """Rows of the block that was absorbed last."""
        return self._current.rows(rows)

    def forecast(self, rows: slice | list[int]) -> Block | None:
        """Rows of the next block, unless they overflow. This takes the place of an open step."""
        slot = self._spare(1, self._current)
        return None if slot.advance(self.stop, *self._state, np.nan) is None else slot.rows(rows)

    def _spare(self, sides: int, busy: _Slot | None) -> _Slot:
        if sides not in self._slots:
            self._slots[sides] = _Slot(self._system, sides), _Slot(self._system, sides)
        one, other = self._slots[sides]
        return other if one is busy else one
