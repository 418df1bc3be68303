"""Sweeps series that share nothing apart, each group with its own small blocks."""

from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats
from .kernels import walks as chain
from .segment import Port, Segment, State, advance
from .system import SystemMatrices

_STEPS_IN_CACHE = 32


class Groups(NamedTuple):
    """The same steps for each of a system's groups."""

    segments: list[Segment]

    @classmethod
    def of(cls, system: SystemMatrices, start: int, state: State, values: Floats) -> "Groups | None":
        """None unless the groups are still uncorrelated, and all stays finite and regular.

        A regular factor is unique, so the groups' ports then have the coordinates that whole blocks would give.
        """
        if values.shape[1:] != (1, system.series) or not system.groups or not _is_apart(system, state.factor):
            return None
        segments = []
        for states, series, own in system.groups:
            first = State(state.mean[:1, states], state.factor[states[:, None], states])
            segment, finite = advance(own, start, first, values.take(series, axis=2))
            if not (finite and first.factor.diagonal().all() and segment.state(segment.stop).factor.diagonal().all()):
                return None
            segments.append(segment)
        return cls(segments)

    @property
    def scores(self) -> Floats:
        return np.asarray(sum(each.scores for each in self.segments))

    def state(self, system: SystemMatrices, step: int) -> State:
        mean = np.empty((1, system.states))
        factor = np.zeros((system.states,) * 2)
        for (states, _, _), segment in zip(system.groups, self.segments, strict=True):
            mean[:, states], factor[states[:, None], states] = segment.state(step)
        return State(mean, factor)

    def retreat(
        self, system: SystemMatrices, steps: range, port: Port, output: int, means: Floats, spreads: Floats
    ) -> bool:
        """As for a `Segment`, if theta is wanted and the port leaves the groups uncorrelated. Returns whether so."""
        if output < chain.VARIANCES or len(port.mean) > 1 or not _is_apart(system, port.factor):
            return False
        is_full = output == chain.VARIANCES
        found = []
        for (states, _, own), segment in zip(system.groups, self.segments, strict=True):
            block = (states[:, None], states)
            size = len(states)
            part = Port(port.mean[:, states].T)
            arrays = (np.empty((len(steps), rows, size)) for rows in (1, size**is_full))
            part.factor[:] = port.factor[block]
            found.append(results := tuple(arrays))
            segment.cut(steps.start, steps.stop).retreat(own, part, output, *results)
            port.mean[:, states] = part.mean
            port.factor[block] = part.factor
        order = np.concatenate([states for states, _, _ in system.groups])
        places = (
            [(each[:, None] * system.states + each).ravel() for each, _, _ in system.groups] if is_full else [order]
        )
        means[:, 0, order] = np.concatenate([each[:, 0] for each, _ in found], axis=1)
        flat = spreads.reshape(len(steps), -1)
        entries = np.concatenate([each.reshape(len(steps), -1) for _, each in found], axis=1)
        where = np.concatenate(places)
        for first in range(0, len(steps), _STEPS_IN_CACHE):
            rows = flat[first : first + _STEPS_IN_CACHE]
            rows[:] = 0.0
            rows[:, where] = entries[first : first + _STEPS_IN_CACHE]
        return True


def _is_apart(system: SystemMatrices, factor: Floats) -> bool:
    labels = system.sparsity.labels[: system.states]
    return not factor[labels[:, None] != labels].any()
