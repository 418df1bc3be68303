"""What is known of each series' model, and the two ways to come by it."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..values.arrays import Floats, Ints
from .family import Family
from .kernels.filter import Batch
from .rows import Rows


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
        return tuple(filter(None, self[2:]))


class Estimates(NamedTuple):
    """A row for each series. `scales` are typical changes. One without a scale has no model."""

    recipes: Floats
    values: Floats
    scales: Floats
    log_likelihood: Floats
    faults: Floats

    @classmethod
    def none(cls, count: int, parameters: int) -> "Estimates":
        recipes = np.zeros((count, len(Recipe._fields)))
        values = np.full((count, parameters), np.nan)
        return cls(recipes, values, np.full(count, np.nan), np.full(count, np.nan), np.full(count, float(Fault.EMPTY)))

    @property
    def have_models(self) -> Any:
        return np.isfinite(self.scales)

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


class Modeller(Protocol):
    """Gives each series a model with at most so many `parameters`, which may start `from_first_value`."""

    parameters: int
    from_first_value: bool

    def estimate(self, rows: Rows, chosen: Ints) -> Estimates:
        """Those of the chosen series."""

    def scored(self, rows: Rows, estimates: Estimates) -> Estimates:
        """With the log-likelihoods, which `estimate` gives only if it searches."""

    def family(self, recipe: Recipe) -> Family: ...

    def describe(self, recipe: Recipe) -> str: ...


def in_logs(values: Floats) -> Floats:
    """The values of a series that cannot have logarithms are never read."""
    return np.log(np.where(values <= 0, 1.0, values))


def batch_of(rows: Rows, spans: Ints, estimates: Estimates, recipe: Recipe, family: Family, chosen: Ints) -> Batch:
    """For the chosen series, which share this recipe."""
    data = in_logs(rows.values) if recipe.logs else rows.values
    values = estimates.values[chosen, : len(family.names)]
    return Batch(data[:, None], spans[chosen], estimates.scales[chosen], np.ascontiguousarray(values))
