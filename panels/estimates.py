"""What is known of each series' model, and the two ways to come by it."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .design import Design
from .kernels.filter import Batch


class Fault(IntEnum):
    """Saved panels have these numbers."""

    NONE = 0
    EMPTY = 1
    UNDETERMINED = 2
    NO_LIKELIHOOD = 3
    CONSTANT = 4
    TOO_FEW = 5
    NOT_CONVERGED = 6


FAULTS = {
    Fault.EMPTY: "It has no values.",
    Fault.UNDETERMINED: "Its values are too few, or too regularly missing, to determine the model's states.",
    Fault.NO_LIKELIHOOD: "Its values are too large or too small to be squared, or the model gives one no variance.",
    Fault.CONSTANT: "It is constant, so its variances cannot be estimated. They are all but zero.",
    Fault.TOO_FEW: "It has too few values to estimate the variances, so its bands are a guess.",
    Fault.NOT_CONVERGED: "The fit did not converge. The model may reproduce its values exactly.",
}


class Recipe(NamedTuple):
    """Which model was chosen. A season that it lacks has a period of zero. With a given model, all is zero."""

    trend: float = 0.0
    logs: float = 0.0
    first_period: float = 0.0
    second_period: float = 0.0
    third_period: float = 0.0

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(filter(None, self[PERIODS:]))


TREND, LOGS, PERIODS = range(3)
# The columns of `bands`.
FREEDOM, FACTOR, GROWTH, BINDS, FADE = range(5)
# The columns of `holidays`. A holiday without noise is an ordinary day.
WEIGHTS, COVARIANCE, NOISE, LIKE_DAY = slice(3), slice(3, 9), 9, 10


# The candidates that are averaged with the weightiest, and the shocks that one series may have.
MOST_OTHERS, MOST_SHOCKS = 4, 8


class Estimates(NamedTuple):
    """A row for each series. `scales` are typical changes. One without a scale has no model.

    The first five are of the weightiest candidate. docs/checkpoints.md gives the columns of the rest.
    """

    recipes: Floats
    values: Floats
    scales: Floats
    log_likelihood: Floats
    faults: Floats
    others: Floats
    shocks: Floats
    coefficients: Floats
    bands: Floats
    ages: Floats
    covariances: Floats
    holidays: Floats
    per_day: Floats

    @classmethod
    def none(cls, count: int, parameters: int, design: Design | None = None) -> "Estimates":
        """Only chosen models have a `design`."""
        is_chosen = design is not None
        design = design or Design()
        return cls(
            recipes=np.zeros((count, len(Recipe._fields))),
            values=np.full((count, parameters), np.nan),
            scales=np.full(count, np.nan),
            log_likelihood=np.full(count, np.nan),
            faults=np.full(count, float(Fault.EMPTY)),
            others=np.zeros((count, MOST_OTHERS if is_chosen else 0, 2 + len(Recipe._fields) + parameters)),
            shocks=np.zeros((count, MOST_SHOCKS if is_chosen else 0, 4)),
            coefficients=np.zeros((count, 2, len(design.names))),
            bands=np.tile([np.inf, 1.0, 0.0, 0.0, 0.0], (count, 1)),
            ages=np.zeros((count, 2)),
            covariances=np.zeros((count, len(design.regressors), len(design.regressors))),
            holidays=np.zeros((count, len(design.holidays), LIKE_DAY + 1)),
            per_day=np.zeros(count),
        )

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def are_logs(self) -> Any:
        return self.recipes[:, LOGS] > 0

    def candidates(self) -> Iterator[tuple[Floats, "Estimates"]]:
        """The weights and the models in each place, from the weightiest. Some series may have none there."""
        yield 1 - self.others[:, :, 0].sum(axis=1), self
        for own in self.others.swapaxes(0, 1):
            weights, scales, recipes, values = np.split(own, [1, 2, 2 + len(Recipe._fields)], axis=1)
            if weights.any():
                scales = np.where(weights > 0, scales, np.nan)[:, 0]
                yield weights[:, 0], self._replace(recipes=recipes, values=values, scales=scales)

    @property
    def have_models(self) -> Any:
        return np.isfinite(self.scales)

    @property
    def have_allowances(self) -> Any:
        """Whether each series' model is of other values than its own: it has shocks, effects or a rate per day."""
        tables = self.shocks, self.coefficients, self.holidays
        return np.any([self.per_day > 0, *(each.any(axis=(1, 2)) for each in tables)], axis=0)

    def with_allowances_of(self, other: "Estimates") -> "Estimates":
        names = "shocks", "coefficients", "covariances", "holidays", "per_day"
        return self._replace(**{name: getattr(other, name) for name in names})

    def copy(self) -> "Estimates":
        return Estimates._make(each.copy() for each in self)

    def part(self, chosen: Any) -> "Estimates":
        return Estimates._make(each[chosen] for each in self)

    def write(self, chosen: Any, other: "Estimates") -> None:
        for own, new in zip(self, other, strict=True):
            own[chosen] = new

    def groups(self, chosen: Ints | None = None) -> Iterator[tuple[Recipe, Ints]]:
        """The series that share each recipe: the chosen ones, or else all that have a model."""
        return grouped(self.recipes, np.flatnonzero(self.have_models) if chosen is None else chosen)

    def note_likelihoods(self, chosen: Ints, found: Floats) -> None:
        """A series without one has no model."""
        self.log_likelihood[chosen] = np.where(np.isfinite(found), found, np.nan)
        self.scales[chosen[~np.isfinite(found)]] = np.nan
        self.faults[chosen[~np.isfinite(found)]] = Fault.NO_LIKELIHOOD


def grouped(recipes: Floats, chosen: Ints) -> Iterator[tuple[Recipe, Ints]]:
    while len(chosen):
        is_same = (recipes[chosen] == recipes[chosen[0]]).all(axis=1)
        yield Recipe(*recipes[chosen[0]].tolist()), chosen[is_same]
        chosen = chosen[~is_same]


def in_logs(values: Floats) -> Floats:
    """The values of a series that cannot have logarithms are never read."""
    return np.log(np.where(values <= 0, 1.0, values))


def transformed(values: Floats, are_logs: Any) -> Floats:
    return np.where(are_logs, in_logs(values), values) if np.any(are_logs) else values


def batch_of(data: Floats, spans: Ints, estimates: Estimates, size: int, chosen: Ints) -> Batch:
    """For the chosen series, whose recipe has so many parameters."""
    values = np.ascontiguousarray(estimates.values[chosen, :size])
    return Batch(data[:, None], spans[chosen], estimates.scales[chosen], values)
