"""Steps whose records would take too much memory. They keep their ends, and are worked out again when read."""

from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..factors import triangular
from ..kernels.dense import padded
from .diffuse import Errors
from .groups import Apart
from .kernels.unwind import unwind
from .kernels.walks import NOTHING
from .segment import Port, State, Stretch, advance, trail_for
from .system import Template


class Outline(NamedTuple):
    """A whole stretch without its records: its states at both ends, and its `errors` if it follows a diffuse start."""

    template: Template
    start: int
    first: State
    last: State
    values: Floats
    scores: Floats
    errors: Errors | None
    apart: Apart | None = None


class Sketch(NamedTuple):
    """Steps `start` to `stop` of an outline. It offers what a `Stretch` does."""

    start: int
    stop: int
    outline: Outline

    @classmethod
    def of(cls, template: Template, stretch: Stretch, first: State) -> "Sketch":
        """The state that it was made from is shared with the sketch before, so it is copied only if it is a view."""
        first, last = (
            State(*(each if each.base is None else each.copy() for each in own))
            for own in (first, stretch.state(stretch.stop))
        )
        errors = None if stretch.errors is None else stretch.start_errors(template)
        outline = Outline(template, stretch.start, first, last, stretch.values, stretch.scores, errors)
        return cls(stretch.start, stretch.stop, outline)

    @classmethod
    def of_groups(cls, template: Template, apart: Apart, values: Floats) -> "Sketch":
        start, stop = apart.stretches[0][:2]
        first, last = (apart.state(template, step) for step in (start, stop))
        return cls(start, stop, Outline(template, start, first, last, values, apart.scores, None, apart))

    @property
    def unwinds(self) -> bool:
        """Whether undoing its rotations is quicker than working out its records."""
        template = self.outline.template
        return template.skims and template.noises * (self.stop - self.start) <= 8 * template.states

    def unwound(self, port: Port, weights: Floats | None) -> tuple[Floats, Floats]:
        """Walk the port back. Returns the means and transposed factors of F theta, for the states with `weights`."""
        template, start, first = self.outline[:3]
        values, skipped, (sides, d) = self.outline.values[: self.stop - start], self.start - start, port.mean.shape
        trail = trail_for(template, values, weights)
        with np.errstate(all="ignore"):
            expected = advance(template, start, first, values, trail=trail)[0].expected
        columns = d + template.noises
        coordinates = np.zeros(
            (2, columns + d + values.shape[2], padded(sides + d + template.noises * (self.stop - self.start)))
        )
        coordinates[0, :d, :sides], coordinates[0, :d, sides : sides + d] = port.mean.T, port.factor.T
        rows = np.zeros((*trail.loads.shape[:2], coordinates.shape[2]))
        unwind(trail, skipped, values.shape[1], columns, sides + d, coordinates, rows)
        port.mean[:], port.factor[:] = coordinates[0, :d, :sides].T, triangular(coordinates[0, :d, sides:]).T
        means, factors = np.split(rows[skipped:].mT, [sides], axis=1)
        if weights is not None:
            loadings = template.observation(self.start, self.stop)[0] * weights[:, None]
            means[:, : values.shape[1]] += expected[skipped:-1] @ loadings
        return means, factors

    @property
    def values(self) -> Floats:
        return self.outline.values[self._steps]

    @property
    def scores(self) -> Floats:
        return self.outline.scores[:, self._steps]

    @property
    def errors(self) -> Errors | None:
        return self.outline.errors and Errors._make(each[self._steps] for each in self.outline.errors)

    def state(self, step: int) -> State:
        outline = self.outline
        if step == outline.start + len(outline.values):
            return outline.last
        return outline.first if step == outline.start else self._whole().state(step)

    def predictions(self) -> tuple[Floats, Floats]:
        return self.in_full().predictions()

    def in_full(self) -> Stretch:
        return self._whole().cut(self.start, self.stop)

    def cut(self, start: int, stop: int) -> "Sketch":
        return Sketch(max(start, self.start), min(stop, self.stop), self.outline)

    def start_errors(self, template: Template) -> Errors:
        assert self.errors is not None
        return self.errors

    def expand(self, template: Template, steps: Ints) -> tuple[Floats, Floats]:
        return self._whole().expand(template, steps)

    def retreat(self, template: Template, port: Port, output: int, means: Floats, spreads: Floats) -> None:
        apart = self.outline.apart
        if output == NOTHING and self.unwinds:
            self.unwound(port, None)
        elif not (apart and apart.retreat(template, range(self.start, self.stop), port, output, means, spreads)):
            self.in_full().retreat(template, port, output, means, spreads)

    def settled(self, template: Template) -> "Sketch":
        _, _, first, last, values, _, errors, _ = outline = self.outline
        sides = 1 if errors is None else 1 + template.unknowns
        if values.shape[1] == sides:
            return self
        first, last = (State(each.mean[:sides].copy(), each.factor) for each in (first, last))
        errors = errors and errors._replace(columns=errors.columns[:, :, :sides].copy())
        return self._replace(
            outline=outline._replace(first=first, last=last, values=values[:, :sides].copy(), errors=errors)
        )

    @property
    def _steps(self) -> slice:
        return slice(self.start - self.outline.start, self.stop - self.outline.start)

    def _whole(self) -> Stretch:
        """The template keeps the latest, since a read goes through a stretch a few steps at a time."""
        template, start, first, _, values, *_ = self.outline
        if template.recalled is None or template.recalled[0] is not values:
            template.recalled = None
            with np.errstate(all="ignore"):
                template.recalled = values, advance(template, start, first, values)[0]
        stretch: Stretch = template.recalled[1]
        return stretch
