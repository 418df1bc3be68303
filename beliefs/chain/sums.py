"""Carries weighted sums along a trajectory, a chunk of steps at a time. It skips those that no sum reaches."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from .kernels import scalar_blocks as chain_scalar_blocks
from .kernels import sums as chain_sums
from .kernels.sums import Sums
from .readings import Selection
from .recomputed import Recomputed
from .segment import Segment
from .system import SystemMatrices
from .trajectory import Steps, Trajectory

_CHUNK_BYTES = 2**21

# The weights (steps, K, observable rows) from one step to another, or None if they are all zero.
Weighing = Callable[[int, int], Floats | None]


class Listed(NamedTuple):
    """The `values` (count, K) of the weights on some `rows`, at ascending `steps`."""

    steps: Ints
    rows: Ints
    values: Floats

    def between(self, start: int, stop: int) -> "Listed":
        own = slice(*self.steps.searchsorted((start, stop)))
        return Listed(self.steps[own], self.rows[own], self.values[own])

    def table(self, width: int, start: int, stop: int) -> Floats | None:
        steps, rows, values = self.between(start, stop)
        if not len(steps):
            return None
        table = np.zeros((stop - start, values.shape[1], width))
        np.add.at(table.transpose(0, 2, 1), (steps - start, rows), values)
        return table


class Picks(NamedTuple):
    """What is wanted: some `rows` at ascending `steps`, and a `selection` at every step from `start` to `stop`."""

    steps: Ints
    rows: Ints
    start: int = 0
    stop: int = 0
    selection: Selection = Selection(0, 0)

    def between(self, start: int, stop: int) -> "Picks":
        own = slice(*self.steps.searchsorted((start, stop)))
        first = max(self.start, start)
        return Picks(self.steps[own], self.rows[own], first, max(min(self.stop, stop), first), self.selection)

    @property
    def ends(self) -> list[int]:
        """Steps among which are the first and the last that are wanted."""
        return [
            *self.steps[:1].tolist(),
            *self.steps[-1:].tolist(),
            *(self.start, self.stop - 1) * (self.start < self.stop),
        ]


class Picked(NamedTuple):
    """For K sums: `singles` (count, K), and the selection as a `series` (steps, K, columns)."""

    singles: Floats
    series: Floats

    @classmethod
    def zeros(cls, system: SystemMatrices, picks: Picks, count: int) -> "Picked":
        first, last, states, _ = picks.selection
        columns = last - first if states is None else system.series
        return cls(np.zeros((len(picks.steps), count)), np.zeros((picks.stop - picks.start, count, columns)))


class Passage:
    """The way of K sums through the steps from `start` to `stop`: first `pull`, and then `push`."""

    def __init__(self, trajectory: Trajectory, start: int, stop: int, count: int, weighing: Weighing) -> None:
        self._system = trajectory.system
        self._weighing = weighing
        self._count = count
        length = max(1, _CHUNK_BYTES // (8 * count * trajectory.system.rows.following))
        self._chunks = [
            each.cut(step, step + length)
            for each in trajectory.between(start, stop)
            for step in range(each.start, each.stop, length)
        ]
        self._ports: dict[int, Floats] = {}
        self._spare = np.zeros((3, 2 * trajectory.system.rows.total + trajectory.system.noises + 32))

    def pull(self, port: Floats, totals: Floats) -> Floats:
        """From the weights (K, d) on the first port to those on the last. `totals` are as the kernel has them."""
        for each in self._chunks:
            if (weights := self._weighing(each.start, each.stop)) is not None or port.any():
                self._ports[each.start] = ports = np.empty((each.stop - each.start + 1, *port.shape))
                ports[0], port = port, ports[-1]
                kernels, arguments = self._call(each, weights)
                kernels.pull(*arguments, totals)
        return port.copy()

    def push(self, carried: Floats, shares: Floats, weighs: bool, picks: Picks, picked: Picked) -> None:
        """Walk back as the kernel does, and fill in what is `picked`."""
        for each in reversed(self._chunks):
            responds = shares[:, 0].any() or (each.responds and shares.any())
            if each.start in self._ports or responds or carried.any():
                out = np.zeros((each.stop - each.start, self._count, self._system.rows.following))
                kernels, arguments = self._call(each, self._weighing(each.start, each.stop))
                kernels.push(*arguments, shares, carried, weighs, out)
                self._pick(each.start, out, picks, picked)

    def _call(self, steps: Steps, weights: Floats | None) -> tuple[ModuleType, tuple[Any, ...]]:
        """The kernels for these steps, and their first arguments."""
        system = self._system
        length = steps.stop - steps.start
        segment: Segment = steps.in_full() if isinstance(steps, Recomputed) else steps
        weights = np.zeros((length, self._count, system.rows.following)) if weights is None else weights
        ports = self._ports.get(steps.start)
        ports = np.zeros((length + 1, self._count, system.states)) if ports is None else ports
        matrices = system.matrices(steps.start)
        sums = Sums(weights, ports, self._spare)
        if system.is_scalar_for(segment.values):
            return chain_scalar_blocks, (matrices, segment.records, sums)
        return chain_sums, (matrices, system.scratch(True), segment.records, sums)

    def _pick(self, start: int, out: Floats, picks: Picks, picked: Picked) -> None:
        steps, rows, first, stop, selection = picks.between(start, start + len(out))
        picked.singles[picks.steps.searchsorted(start) :][: len(steps)] = out[steps - start, :, rows]
        if first < stop:
            own = out[first - start : stop - start, :, selection.start : selection.stop]
            if selection.states is not None:
                own = own @ (self._system.observation(first, stop)[0] * selection.states[:, None])
                own += self._system.series_intercepts(first, stop)[:, None] * selection.is_signal
            picked.series[first - picks.start : stop - picks.start] = own
