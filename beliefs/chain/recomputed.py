"""Steps whose records would take too much memory. They keep their ends, and are worked out again when read."""

from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..factors import triangular
from ..kernels.dense import padded
from .diffuse import Errors
from .groups import Groups
from .kernels.unwind import unwind
from .kernels.walks import NOTHING
from .segment import Port, Segment, State, advance, log_for
from .system import SystemMatrices


class Boundaries(NamedTuple):
    """A whole segment without its records: its states at both ends, and its `errors` if it follows a diffuse start."""

    system: SystemMatrices
    start: int
    first: State
    last: State
    values: Floats
    scores: Floats
    errors: Errors | None
    apart: Groups | None = None


class Recomputed(NamedTuple):
    """Steps `start` to `stop` between some `boundaries`. It offers what a `Segment` does."""

    start: int
    stop: int
    boundaries: Boundaries

    @classmethod
    def of(cls, system: SystemMatrices, segment: Segment, first: State) -> "Recomputed":
        """Its first state is shared with the segment before, so that is copied only if it is a view."""
        first, last = (
            State(*(each if each.base is None else each.copy() for each in own))
            for own in (first, segment.state(segment.stop))
        )
        errors = None if segment.errors is None else segment.start_errors(system)
        boundaries = Boundaries(system, segment.start, first, last, segment.values, segment.scores, errors)
        return cls(segment.start, segment.stop, boundaries)

    @classmethod
    def of_groups(cls, system: SystemMatrices, apart: Groups, values: Floats) -> "Recomputed":
        start, stop = apart.segments[0][:2]
        first, last = (apart.state(system, step) for step in (start, stop))
        return cls(start, stop, Boundaries(system, start, first, last, values, apart.scores, None, apart))

    @property
    def unwinds(self) -> bool:
        """Whether undoing its rotations is quicker than working out its records."""
        system = self.boundaries.system
        return system.skims and system.noises * (self.stop - self.start) <= 8 * system.states

    def unwound(self, port: Port, weights: Floats | None) -> tuple[Floats, Floats]:
        """Walk the port back. Returns the means and transposed factors of F theta, for the states with `weights`."""
        system, start, first = self.boundaries[:3]
        values = self.boundaries.values[: self.stop - start]
        skipped = self.start - start
        sides, d = port.mean.shape
        rotations = log_for(system, values, weights)
        with np.errstate(all="ignore"):
            expected = advance(system, start, first, values, rotations=rotations)[0].expected
        columns = d + system.noises
        coordinates = np.zeros(
            (2, columns + d + values.shape[2], padded(sides + d + system.noises * (self.stop - self.start)))
        )
        coordinates[0, :d, :sides] = port.mean.T
        coordinates[0, :d, sides : sides + d] = port.factor.T
        rows = np.zeros((*rotations.loads.shape[:2], coordinates.shape[2]))
        unwind(rotations, skipped, values.shape[1], columns, sides + d, coordinates, rows)
        port.mean[:] = coordinates[0, :d, :sides].T
        port.factor[:] = triangular(coordinates[0, :d, sides:]).T
        means, factors = np.split(rows[skipped:].mT, [sides], axis=1)
        if weights is not None:
            loadings = system.observation(self.start, self.stop)[0] * weights[:, None]
            means[:, : values.shape[1]] += expected[skipped:-1] @ loadings
        return means, factors

    @property
    def values(self) -> Floats:
        return self.boundaries.values[self._steps]

    @property
    def scores(self) -> Floats:
        return self.boundaries.scores[:, self._steps]

    @property
    def errors(self) -> Errors | None:
        return self.boundaries.errors and Errors._make(each[self._steps] for each in self.boundaries.errors)

    def state(self, step: int) -> State:
        boundaries = self.boundaries
        if step == boundaries.start + len(boundaries.values):
            return boundaries.last
        return boundaries.first if step == boundaries.start else self._whole().state(step)

    def predictions(self) -> tuple[Floats, Floats]:
        return self.in_full().predictions()

    def in_full(self) -> Segment:
        return self._whole().cut(self.start, self.stop)

    def cut(self, start: int, stop: int) -> "Recomputed":
        return Recomputed(max(start, self.start), min(stop, self.stop), self.boundaries)

    def start_errors(self, system: SystemMatrices) -> Errors:
        assert self.errors is not None
        return self.errors

    def expand(self, system: SystemMatrices, steps: Ints) -> tuple[Floats, Floats]:
        return self._whole().expand(system, steps)

    def retreat(self, system: SystemMatrices, port: Port, output: int, means: Floats, spreads: Floats) -> None:
        apart = self.boundaries.apart
        if output == NOTHING and self.unwinds:
            self.unwound(port, None)
        elif not (apart and apart.retreat(system, range(self.start, self.stop), port, output, means, spreads)):
            self.in_full().retreat(system, port, output, means, spreads)

    def settled(self, system: SystemMatrices) -> "Recomputed":
        _, _, first, last, values, _, errors, _ = boundaries = self.boundaries
        sides = 1 if errors is None else 1 + system.unknowns
        if values.shape[1] == sides:
            return self
        first, last = (State(each.mean[:sides].copy(), each.factor) for each in (first, last))
        errors = errors and errors._replace(columns=errors.columns[:, :, :sides].copy())
        return self._replace(
            boundaries=boundaries._replace(first=first, last=last, values=values[:, :sides].copy(), errors=errors)
        )

    @property
    def _steps(self) -> slice:
        return slice(self.start - self.boundaries.start, self.stop - self.boundaries.start)

    def _whole(self) -> Segment:
        """The system keeps the latest, since a read goes through a segment a few steps at a time."""
        system, start, first, _, values, *_ = self.boundaries
        if system.recalled is None or system.recalled[0] is not values:
            system.recalled = None
            with np.errstate(all="ignore"):
                system.recalled = values, advance(system, start, first, values)[0]
        segment: Segment = system.recalled[1]
        return segment
