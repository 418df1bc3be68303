"""Steps whose records would take too much memory. They keep their ends, and are worked out again when read."""

from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..factors import triangular
from ..kernels.dense import padded
from .diffuse import Errors, Information, combined
from .groups import Groups
from .kernels.unwind import unwind
from .kernels.walks import NOTHING, VARIANCES
from .segment import Port, Segment, State, advance, log_for
from .system import SystemMatrices
from .values import Patched, Source


class Boundaries(NamedTuple):
    """A whole segment without its records: its states at both ends, its values, and the totals of its steps.

    It has `information` if it follows a diffuse start. If its groups were swept apart it has those, unless scanned.
    """

    system: SystemMatrices
    start: int
    stop: int
    first: State
    last: State
    kept: Floats | Patched
    score: Floats
    information: Information | None
    is_apart: bool = False
    apart: Groups | None = None

    @property
    def values(self) -> Floats:
        return self.kept.load() if isinstance(self.kept, Patched) else self.kept


class Recomputed(NamedTuple):
    """Steps `start` to `stop` between some `boundaries`. It offers what a `Segment` does."""

    start: int
    stop: int
    boundaries: Boundaries

    @classmethod
    def of(cls, system: SystemMatrices, segment: Segment, first: State, kept: Floats | Patched) -> "Recomputed":
        """Its first state is shared with the segment before, so that is copied only if it is a view."""
        first, last = (
            State(*(each if each.base is None else each.copy() for each in own))
            for own in (first, segment.state(segment.stop))
        )
        start, stop = segment[:2]
        information = combined([segment.information(system)]) if segment.responds else None
        return cls(start, stop, Boundaries(system, start, stop, first, last, kept, segment.score, information))

    @classmethod
    def of_groups(cls, system: SystemMatrices, apart: Groups, kept: Floats | Patched) -> "Recomputed":
        start, stop = apart.segments[0][:2]
        first, last = (apart.state(system, step) for step in (start, stop))
        boundaries = Boundaries(system, start, stop, first, last, kept, apart.scores.sum(axis=1), None, is_apart=True)
        return cls(start, stop, boundaries if system.is_scanned else boundaries._replace(apart=apart))

    @property
    def unwinds(self) -> bool:
        """Whether undoing its rotations is quicker than working out its records."""
        system = self.boundaries.system
        return system.skims and system.noises * (self.stop - self.start) <= 8 * system.states

    def unwound(self, port: Port, weights: Floats | None) -> tuple[Floats, Floats]:
        """Walk the port back. Returns the means and transposed factors of F theta, for the states with `weights`."""
        system, start, _, first = self.boundaries[:4]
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
    def sides(self) -> int:
        return int(self.boundaries.kept.shape[1])

    @property
    def width(self) -> int:
        return int(self.boundaries.kept.shape[2])

    @property
    def scans(self) -> tuple[Source, ...]:
        kept = self.boundaries.kept
        return kept.scans if isinstance(kept, Patched) else ()

    @property
    def responds(self) -> bool:
        return self.boundaries.information is not None

    @property
    def score(self) -> Floats:
        if self._is_whole:
            return self.boundaries.score
        apart = self.boundaries.apart
        return self.in_full().score if apart is None else np.asarray(apart.scores[:, self._steps].sum(axis=1))

    def state(self, step: int) -> State:
        boundaries = self.boundaries
        if step == boundaries.stop:
            return boundaries.last
        return boundaries.first if step == boundaries.start else self._whole().state(step)

    def predictions(self) -> tuple[Floats, Floats]:
        return self.in_full().predictions()

    def in_full(self) -> Segment:
        return self._whole().cut(self.start, self.stop)

    def cut(self, start: int, stop: int) -> "Recomputed":
        return Recomputed(max(start, self.start), min(stop, self.stop), self.boundaries)

    def start_errors(self, system: SystemMatrices) -> Errors:
        return self.in_full().start_errors(system)

    def information(self, system: SystemMatrices) -> Information:
        assert self.boundaries.information is not None
        return self.boundaries.information if self._is_whole else self.in_full().information(system)

    def expand(self, system: SystemMatrices, steps: Ints) -> tuple[Floats, Floats]:
        return self._whole().expand(system, steps)

    def retreat(self, system: SystemMatrices, port: Port, output: int, means: Floats, spreads: Floats) -> None:
        own = self.boundaries
        apart = own.apart
        if own.is_apart and apart is None and output >= VARIANCES:
            apart = Groups.of(system, own.start, own.first, own.values)
        if output == NOTHING and self.unwinds:
            self.unwound(port, None)
        elif not (apart and apart.retreat(system, range(self.start, self.stop), port, output, means, spreads)):
            self.in_full().retreat(system, port, output, means, spreads)

    def settled(self, system: SystemMatrices) -> "Recomputed":
        own = self.boundaries
        sides = 1 + system.unknowns if self.responds else 1
        if self.sides == sides:
            return self
        first, last = (State(each.mean[:sides].copy(), each.factor) for each in (own.first, own.last))
        kept = own.kept.narrowed(sides) if isinstance(own.kept, Patched) else own.kept[:, :sides].copy()
        information = own.information and own.information.settled()
        return self._replace(boundaries=own._replace(first=first, last=last, kept=kept, information=information))

    @property
    def _steps(self) -> slice:
        return slice(self.start - self.boundaries.start, self.stop - self.boundaries.start)

    @property
    def _is_whole(self) -> bool:
        return (self.start, self.stop) == (self.boundaries.start, self.boundaries.stop)

    def _whole(self) -> Segment:
        """The system keeps the latest, since a read goes through a segment a few steps at a time."""
        own = self.boundaries
        system = own.system
        if system.recalled is None or system.recalled[0] is not own.kept:
            system.recalled = None
            with np.errstate(all="ignore"):
                whole = advance(system, own.start, own.first, own.values, self.responds)[0]
            if self.responds:
                whole.scores[0] = 0.0
            system.recalled = own.kept, whole
        segment: Segment = system.recalled[1]
        return segment
