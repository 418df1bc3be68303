"""One round's sweep of the focus through a shard of a DLM, from the earliest step that it changes.

Earlier work is reused from the first step at which the new state agrees with it to rounding. That makes a
late value cheap, and lets a shard speculate before its neighbour has finished. Speculative steps are only ever
trusted from where the true state confirms them, so a model whose guess goes wrong merely waits its turn.
"""

from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats
from ...values.progress import meter
from ..blocks import Block, observe, pseudo_observations, widened
from ..factors import triangular, upper_triangle
from ..kernels.thresholds import DECAYED, LARGEST_SQUARED, SAME_STATE
from .groups import Groups
from .recomputed import Recomputed
from .segment import NO_LOG, State, advance, log_for, score_of
from .trajectory import FIRST_WINDOW, Steps, Trajectory, longest_segment
from .values import Patched, Values, overlapping, overlay

# Fewer steps are not worth a call for each group.
_FEWEST_APART = 32


class Summary(NamedTuple):
    """A shard between its boundaries: its last state, and its standardised errors, as functions of the first."""

    end: State
    errors: Floats

    def applied(self, start: State) -> State:
        d = len(start.factor)
        pseudo, values = pseudo_observations(self.errors)
        count = len(pseudo)
        slopes = np.concatenate((pseudo[:, :d], self.end.mean[1:].T))
        mean = slopes @ start.mean.T
        mean[count:, 0] += self.end.mean[0]
        noise = np.zeros((count + d, count + d))
        noise[:count, :count] = pseudo[:, d:]
        noise[count:, count:] = self.end.factor
        block = Block(mean, np.concatenate((slopes @ start.factor, noise), axis=1))
        block = observe(block, np.arange(count), values)[0]
        return State(block.mean[count:].T, triangular(block.factor[count:]))


class Sweep:
    def __init__(self, base: Trajectory, values: Values, stop: int) -> None:
        self._base, self._new, self._stop = base, values, stop
        self._system = base.system
        self._sides = values.values.shape[1]
        self._unknowns = self._system.unknowns
        # Segments that may be reused, and the step from which their values are the right ones.
        self._reusable = base
        self._trusted = values.stop

    def is_large(self, start: int) -> bool:
        return self._sides == 1 and self._trusted - start >= 2 * FIRST_WINDOW

    def run(self, start: int, state: State) -> tuple[Trajectory, Floats]:
        """Sweep from the true state at `start`. Returns the new trajectory, and the change in its score."""
        segments, rejoined = self._sweep(start, state, strict=True)
        trajectory = self._base.continued(start, segments)
        stop = rejoined if self._reusable is self._base else self._stop
        if start >= self._base.stop:
            return trajectory, score_of(segments)
        return trajectory, score_of(trajectory.between(start, stop)) - score_of(self._base.between(start, stop))

    def speculate_from(self, start: int, guess: State) -> None:
        self._reusable = Trajectory(self._system, self._sweep(start, guess, strict=False)[0])
        self._trusted = start

    def speculate_unknown(self, start: int) -> State | Summary | None:
        """Sweep with the state at `start` unknown: the mean gains a column for each of its entries.

        If those decay, the rest is swept without them, and the last state is returned. If they
        grow without bound, nothing is.
        """
        d = self._system.states
        state = State(np.eye(1 + d, d, -1), np.zeros((d, d)))
        condensed = np.zeros((0, 1 + d))
        length = FIRST_WINDOW
        first = start
        while start < self._stop:
            meter.note("Summarising", start - first, self._stop - first)
            if np.abs(state.mean[1:]).max() < DECAYED:
                self.speculate_from(start, state._replace(mean=state.mean[:1]))
                return self._reusable.state(self._stop) if self._reusable.stop == self._stop else None
            stop = min(start + length, self._stop)
            segment = advance(self._system, start, state, self._values(start, stop, 1 + d), keep_errors=True)[0]
            state = segment.state(stop)
            if not np.abs(state.mean).max() < LARGEST_SQUARED:
                return None
            assert segment.errors is not None
            errors = segment.errors[:, :-1].transpose(0, 2, 1).reshape(-1, 1 + d)
            condensed = upper_triangle(np.concatenate((condensed, np.roll(errors, -1, axis=1))))
            start = stop
            length = min(2 * length, longest_segment(self._system, 1 + d))
        return Summary(state, np.roll(condensed, 1, axis=1))

    def _sweep(self, start: int, state: State, strict: bool) -> tuple[list[Steps], int]:
        """Returns the segments, and the step from which they are all reused.

        Unless `strict`, an overflow only ends the sweep early.
        """
        segments: list[Steps] = []
        length = FIRST_WINDOW
        rejoined = self._stop
        q = self._unknowns
        first = start
        while start < self._stop:
            meter.note("Filtering", start - first, self._stop - first)
            if self._trusted <= start < self._reusable.stop and _agree(state, self._reusable.state(start), q):
                segments += self._reusable.between(start, self._stop)
                if segments[-1].stop == self._stop:
                    rejoined = start
                start = segments[-1].stop
                state = segments[-1].state(segments[-1].stop)
                continue
            responding = q > 0 and responds(state, q)
            sides = max(self._sides, 1 + q * responding)
            is_bulky = self._system.is_bulky(self._stop, sides)
            stop = min(start + longest_segment(self._system, sides, is_bulky and not self._system.groups), self._stop)
            if responding:  # Look again soon, since further columns cost time and memory.
                stop = min(stop, start + 2 * length)
                length = 2 * length
            elif max(start, self._trusted) < self._reusable.stop:
                stop = min(stop, max(start, self._trusted) + length)
                length = 2 * length
            values = self._values(start, stop, sides)
            if stop - start >= _FEWEST_APART and (apart := Groups.of(self._system, start, state, values)):
                segments.append(Recomputed.of_groups(self._system, apart, self._kept(start, values)))
                start = stop
                state = segments[-1].state(stop)
                continue
            is_bulky = is_bulky and stop - start > 1
            rotations = log_for(self._system, values) if is_bulky and self._system.skims else NO_LOG
            segment, finite = advance(self._system, start, state, values, responding, rotations)
            if not strict and not finite:
                break
            if not finite:
                sound = np.isfinite(segment.expected[1:].sum(axis=(1, 2)) + segment.scores[:2].sum(axis=0))
                raise OverflowError(start + int(np.append(sound[:-1], False).argmin()))
            if responding:
                segment.scores[0] = 0.0
            if is_bulky:
                segments.append(Recomputed.of(self._system, segment, state, self._kept(start, values)))
            else:  # A view would keep the whole piece of a scan in memory.
                segments.append(segment._replace(values=values.copy()) if self._new.scans else segment)
            del segment  # Its records must be gone before the next are made.
            start = stop
            state = segments[-1].state(stop) if stop < self._stop else state
        return segments, rejoined

    def _values(self, start: int, stop: int, sides: int) -> Floats:
        """Absorbed and new values together, (T, K, rows)."""
        first, series, steps, rows, singles, _ = self._new
        scans = overlapping(self._new.scans, start, stop)
        low = max(start, first)
        high = min(stop, first + len(series))
        n = self._system.series
        absorbed = self._base.between(start, stop)
        if len(steps):
            chosen = slice(*steps.searchsorted((start, stop)))
            steps = steps[chosen] - start
            rows = rows[chosen]
            singles = singles[chosen]
        if not absorbed and not len(steps) and sides == 1:
            if (low, high) == (start, stop):
                return series[low - first : high - first, None]
            if low >= high and len(scans) == 1:
                return scans[0].rows(start, stop)[:, None]
        full = (len(rows) and rows.max() >= n) or any(each.width > n for each in absorbed)
        values = np.zeros((stop - start, sides, self._system.rows.following if full else n))
        real = values[:, 0]
        real[:] = np.nan
        if low < high:
            real[low - start : high - start, :n] = series[low - first : high - first]
        for scan in scans:
            overlay(real, scan.rows(start, stop))
        values[steps, : self._sides, rows] = singles
        for each in absorbed:
            overlay(real[each.start - start :], each.values[:, 0])
        return values

    def _kept(self, start: int, values: Floats) -> Floats | Patched:
        """What can be read again is not kept. Nor, beside scans, are steps that have no values."""
        if not self._system.is_scanned:
            return values
        stop = start + len(values)
        earlier = [scan for each in self._base.between(start, stop) for scan in each.scans]
        scans = tuple({id(scan): scan for scan in overlapping([*self._new.scans, *earlier], start, stop)}.values())
        if scans or np.isnan(values[:, 0]).all():
            return Patched(scans, start, values.shape).matching(values)
        return values


def responds(state: State, unknowns: int) -> bool:
    """Whether the state still depends on a diffuse start."""
    return bool((np.abs(state.mean[1 : 1 + unknowns]) > DECAYED * np.abs(state.factor).max(axis=1)).any())


def _agree(state: State, other: State, unknowns: int) -> bool:
    sds = np.diag(other.factor)
    sizes = np.maximum(np.abs(other.factor), sds[:, None])
    return bool(
        (np.abs(state.factor - other.factor) <= SAME_STATE * sizes).all()
        and (np.abs(state.mean[0] - other.mean[0]) <= SAME_STATE * (sds + np.abs(other.mean[0]) / 1000)).all()
        and (np.abs(state.mean[1 + unknowns :]) <= DECAYED * sds).all()
        and (not unknowns or _respond_alike(state, other, unknowns))
    )


def _respond_alike(state: State, other: State, unknowns: int) -> bool:
    """A diffuse start may be any number of sds from zero, so a response is judged beside its own size."""
    own, others = (widened(each.mean.T, 1 + unknowns)[:, 1 : 1 + unknowns] for each in (state, other))
    sds = np.abs(other.factor).max(axis=1, keepdims=True)
    sizes = (np.abs(others) / np.where(sds > 0, sds, np.inf)).max(axis=0)
    return bool((np.abs(own - others) <= (SAME_STATE * sizes + DECAYED) * sds).all())
