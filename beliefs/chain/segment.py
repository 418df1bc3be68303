"""A segment: the blocks of consecutive steps of a DLM, held as a few flat arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...values.arrays import Floats, Ints
from ..blocks import widened
from ..factors import triangular
from ..kernels.dense import SLACK, padded, with_slack, workspace
from ..kernels.rotations import Scratch, reflection_space
from .diffuse import Errors, Information
from .kernels import scalar, scalar_blocks
from .kernels import walks as chain
from .kernels.unwind import RotationLog
from .kernels.walks import Output, PortArrays, Records
from .system import SystemMatrices
from .values import Source

NO_LOG = RotationLog(np.empty(0), np.empty((0, 2), np.int64), np.empty(0), np.empty((0, 0, 0)))


class State(NamedTuple):
    """The focus as it reaches step t: beliefs about theta[t] given earlier data. It is the DLM's message.

    `mean` is (K, d), and `factor` (d, d) lower triangular.
    """

    mean: Floats
    factor: Floats


class Port:
    """Beliefs about the port between two steps, in the layout that `Segment.retreat` updates in place."""

    def __init__(self, mean: Floats, factor: Floats | None = None) -> None:
        size, sides = mean.shape
        self.mean = with_slack(sides, size)
        self.factor = with_slack(size, size)
        self.mean[:] = mean.T
        self.factor[:] = 0.0 if factor is None else triangular(factor).T

    def widened(self, sides: int) -> "Port":
        return Port(widened(self.mean.T, sides), self.factor.T)


class Segment(NamedTuple):
    """Steps `start` to `stop`, each given the port to the next. kernels/walks.py describes the arrays.

    The `errors` are kept while the means respond to an unknown start. The discrepancy is then not in the `scores`.
    """

    start: int
    stop: int
    values: Floats
    arena: Floats
    offsets: Ints
    expected: Floats
    shifts: Floats
    scores: Floats
    errors: Floats | None

    @property
    def records(self) -> Records:
        return Records(self.values, self.arena, self.offsets, self.expected, self.shifts)

    @property
    def sides(self) -> int:
        """The number of columns of means."""
        return int(self.values.shape[1])

    @property
    def width(self) -> int:
        """The number of rows that may have values."""
        return int(self.values.shape[2])

    @property
    def scans(self) -> tuple[Source, ...]:
        return ()

    @property
    def responds(self) -> bool:
        """Whether the means follow a diffuse start."""
        return self.errors is not None

    @property
    def score(self) -> Floats:
        return self.scores[:, 0] if self.stop - self.start == 1 else np.asarray(self.scores.sum(axis=1))

    def state(self, step: int) -> State:
        d = self.expected.shape[2]
        record = self.offsets[step - self.start]
        factor = self.arena[record : record + d * d].reshape(d, d).T
        return State(self.expected[step - self.start], factor)

    def predictions(self) -> tuple[Floats, Floats]:
        """Each step's theta given earlier data: means (T, K, d) and transposed factors (T, d, d)."""
        d = self.expected.shape[2]
        return self.expected[:-1], sliding_window_view(self.arena, d * d)[self.offsets[:-1]].reshape(-1, d, d)

    def cut(self, start: int, stop: int) -> "Segment":
        """A view of the steps that lie between `start` and `stop`."""
        if start <= self.start and stop >= self.stop:
            return self
        start = max(start, self.start)
        stop = min(stop, self.stop)
        a = start - self.start
        b = stop - self.start
        steps = (self.values[a:b], self.arena, self.offsets[a : b + 1], self.expected[a : b + 1], self.shifts[a:b])
        return Segment(start, stop, *steps, self.scores[:, a:b], None if self.errors is None else self.errors[a:b])

    def settled(self, system: SystemMatrices) -> "Segment":
        """The segment without the columns that followed an open round."""
        sides = 1 if self.errors is None else 1 + system.unknowns
        if self.values.shape[1] == sides:
            return self
        return self._replace(
            values=self.values[:, :sides].copy(),
            expected=_stacked([self.expected[:, :sides]]),
            shifts=_stacked([self.shifts[:, :sides]]),
            errors=None if self.errors is None else self.errors[:, [*range(sides), -1]],
        )

    def start_errors(self, system: SystemMatrices) -> Errors:
        assert self.errors is not None
        return Errors.of(system.diffuse, self.start, self.errors, self.expected[:-1])

    def information(self, system: SystemMatrices) -> Information:
        return Information.of(self.start_errors(system))

    def expand(self, system: SystemMatrices, steps: Ints) -> tuple[Floats, Floats]:
        """Full blocks given the next port: means (S, K, rows) and transposed factors (S, columns, rows)."""
        sides = self.values.shape[1]
        means = np.empty((len(steps), sides, system.rows.total))
        factors = np.zeros((len(steps), system.states + system.noises, system.rows.total))
        matrices = system.matrices(self.start)
        rest = (self.records, steps - self.start, means, factors)
        if system.is_scalar_for(self.values):
            scalar_blocks.expand(matrices, *rest)
        else:
            chain.expand(matrices, system.scratch(True), *rest)
        return means, factors

    def retreat(self, system: SystemMatrices, port: Port, output: int, means: Floats, spreads: Floats) -> None:
        """Turn beliefs about the port after this segment into beliefs about the one before it."""
        d = system.states
        widest = system.noises
        arrays = PortArrays(port.mean, port.factor)
        out = Output(output, means, spreads)
        if d == len(port.mean) == 1 and output != chain.NOTHING:
            scalar.retreat(self.records, arrays, out)
            return

        def by_kernel(held: Records, out: Output) -> None:
            stride = padded(d)
            space = workspace((4 * d + widest + 4) * stride + reflection_space(d + widest))
            slots = np.empty(4 * d + 2 * widest + stride, np.int64)
            chain.retreat(held, arrays, out, Scratch(stride, space, slots), widest, system.sparsity.apart)

        if system.is_wide and len(port.mean) == 1:
            from . import wide  # scipy is slow to import.

            wide.retreat(self.records, arrays, out, by_kernel)
        else:
            by_kernel(self.records, out)


def advance(
    system: SystemMatrices,
    start: int,
    state: State,
    values: Floats,
    keep_errors: bool = False,
    rotations: RotationLog = NO_LOG,
) -> tuple[Segment, bool]:
    """Carry the focus through one step for each row of `values` (T, K, rows), which the segment keeps.

    Also returns whether all is still finite. With a `rotations` the segment has no records, and only its last state.
    """
    steps, sides, width = values.shape
    d = system.states
    arena = np.empty((1 if len(rotations.marks) else steps + 1) * system.record_size + SLACK)
    arena[: d * d] = state.factor.T.ravel()
    expected = with_slack(steps + 1, sides, d)
    expected[0] = state.mean if len(state.mean) == sides else widened(state.mean[:sides].T, sides).T
    errors = np.zeros((steps if keep_errors else 1, sides + 1, width))
    held = Records(values, arena, np.empty(steps + 1, np.int64), expected, with_slack(steps, sides, d))
    scores = np.empty((3, steps))

    def by_kernel(first: int, held: Records, scores: Floats) -> bool:
        return chain.advance(
            system.matrices(first), system.scratch(width > system.series), held, scores, errors, rotations
        )

    if system.is_scalar_for(values) and not len(rotations.marks):
        finite = scalar.advance(system.matrices(start), held, scores)
    elif system.is_wide and (sides, width) == (1, system.series) and not keep_errors:
        from . import wide

        finite = wide.advance(system, start, held, scores, by_kernel)
    else:
        finite = by_kernel(start, held, scores)
    return Segment(start, start + steps, *held, scores, errors if keep_errors else None), finite


def log_for(system: SystemMatrices, values: Floats, weights: Floats | None = None) -> RotationLog:
    """Room for any number of rotations. The pages that are not reached cost nothing."""
    steps, sides, width = values.shape
    d = system.states
    turns = np.empty(steps * (width + d) * (4 * (d + system.noises + 1) + sides) + SLACK)
    loads = np.zeros((steps, 0 if weights is None else system.series, d))
    return RotationLog(turns, np.empty((steps + 1, 2), np.int64), np.zeros(d) if weights is None else weights, loads)


def score_of(segments: Sequence[Any]) -> Floats:
    """The total discrepancy, log sd and rank."""
    totals = [each.score for each in segments]
    return sum(totals[1:], totals[0]) if totals else np.zeros(3)


def joined(system: SystemMatrices, segments: Sequence[Segment]) -> Segment:
    """One segment with the steps of several consecutive ones, whose values have the same shape."""
    arenas = []
    offsets = []
    used = 0
    for each in segments:
        first = int(each.offsets[0])
        last = int(each.offsets[-1])
        # The last record is only a state, which the next segment repeats, unless steps share it.
        whole = each is segments[-1] or (each.stop > each.start and each.offsets[-2] == last)
        arenas.append(each.arena[first : last + system.record_size * whole])
        offsets.append((each.offsets if each is segments[-1] else each.offsets[:-1]) + (used - first))
        used += len(arenas[-1])
    return Segment(
        segments[0].start,
        segments[-1].stop,
        np.concatenate([each.values for each in segments]),
        _stacked(arenas),
        np.concatenate(offsets),
        _stacked([*(each.expected[:-1] for each in segments), segments[-1].expected[-1:]]),
        _stacked([each.shifts for each in segments]),
        np.concatenate([each.scores for each in segments], axis=1),
        np.concatenate(errors) if (errors := [each.errors for each in segments if each.errors is not None]) else None,
    )


def _stacked(arrays: Sequence[Floats]) -> Floats:
    return np.concatenate(arrays, out=with_slack(sum(map(len, arrays)), *arrays[0].shape[1:]))
