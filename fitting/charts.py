"""Charts: coordinates for some parameters, in which every point is valid and a unit is a large step.

A bound is reached at a finite point, where the map folds back. So a maximum at a bound is an ordinary one, which
a search nears as fast as any other. Far from it the maps are logarithmic, so the units of the data do not matter.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..beliefs.kernels.thresholds import KNEE, OFF_THE_FOLD
from ..values.arrays import Floats, Ints

_TINY = 1e-30


class OutsideError(Exception):
    """These parameters give no model."""


class Chart(ABC):
    """For the parameters at `places`. If it is `separable`, each depends on one coordinate."""

    separable = True
    is_variance = False

    def __init__(self, places: Ints) -> None:
        self.places = places
        self.size = len(places)

    @abstractmethod
    def locate(self, values: Floats) -> Floats:
        """The coordinates of these values. It may lay the chart out anew around them."""

    @abstractmethod
    def values(self, point: Any) -> Any:
        """For complex points (..., size) too."""

    def to_bounds(self, point: Floats) -> Floats:
        """How far each coordinate is from a fold."""
        return np.full(self.size, np.inf)

    def escapes(self, values: Floats, slopes: Floats) -> Iterator[Floats]:
        """Values to try in the place of those near a bound, where the slope in the coordinates says nothing."""
        return iter(())

    def with_derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The values and their derivatives: one each, or else (size, values). A complex step finds those exactly."""
        found = self.values(point + (_TINY * 1j if self.separable else _TINY * 1j * np.eye(self.size)))
        return found.real if self.separable else found.real[0], found.imag / _TINY


class Unbounded(Chart):
    """Any numbers, with these typical `sizes`."""

    def __init__(self, places: Ints, sizes: Floats) -> None:
        super().__init__(places)
        self._sizes = sizes

    def locate(self, values: Floats) -> Floats:
        return np.arcsinh(values / self._sizes)

    def values(self, point: Any) -> Any:
        return self._sizes * np.sinh(point)


class HalfBounded(Chart):
    """Numbers on one side of their `ends`, such as variances. `sizes` are typical differences from those."""

    def __init__(self, places: Ints, sizes: Floats, ends: Floats | None = None) -> None:
        super().__init__(places)
        self.is_variance = ends is None
        self._ends = 0.0 if ends is None else ends
        self._units = KNEE**2 * sizes

    def locate(self, values: Floats) -> Floats:
        return np.arcsinh(np.sqrt(np.maximum((values - self._ends) / self._units, OFF_THE_FOLD**2)))

    def values(self, point: Any) -> Any:
        return self._ends + self._units * np.sinh(point) ** 2

    def with_derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """Nearly every fit has this chart, and a small one would notice the complex step."""
        return self.values(point), self._units * np.sinh(point + point)

    def to_bounds(self, point: Floats) -> Floats:
        return np.abs(point)

    def escapes(self, values: Floats, slopes: Floats) -> Iterator[Floats]:
        shares = (values - self._ends) / self._units
        for k in np.flatnonzero(shares < 1).tolist():
            for share in _ladder(shares[k], slopes[k] * self._units[k]):
                yield np.where(np.arange(self.size) == k, self._ends + share * self._units, values)


class Bounded(Chart):
    """Numbers between `lows` and `highs`."""

    def __init__(self, places: Ints, lows: Floats, highs: Floats) -> None:
        super().__init__(places)
        self._lows = lows
        self._widths = highs - lows

    def locate(self, values: Floats) -> Floats:
        shares = np.clip((values - self._lows) / self._widths, OFF_THE_FOLD**2, 1 - 1e-14)
        return 2 * np.arcsin(np.sqrt(shares))

    def values(self, point: Any) -> Any:
        return self._lows + self._widths * np.sin(point / 2) ** 2

    def to_bounds(self, point: Floats) -> Floats:
        return np.abs((point + math.pi / 2) % math.pi - math.pi / 2)

    def escapes(self, values: Floats, slopes: Floats) -> Iterator[Floats]:
        shares = (values - self._lows) / self._widths
        for k in np.flatnonzero(np.minimum(shares, 1 - shares) < 1e-4).tolist():
            for inward in 0.2, 0.02, 1e-3:
                moved = self._lows + self._widths * (inward if shares[k] < 0.5 else 1 - inward)
                yield np.where(np.arange(self.size) == k, moved, values)


class Polynomial(Chart):
    """The coefficients of a stationary autoregression, or with `sign` -1 of an invertible moving average.

    The coordinates give its partial autocorrelations, which are at most `limit`.
    """

    separable = False

    def __init__(self, places: Ints, sign: float, limit: float) -> None:
        super().__init__(places)
        self._sign, self._limit = sign, limit

    def locate(self, values: Floats) -> Floats:
        partials = np.clip(partial_correlations(self._sign * values) / self._limit, -1 + 1e-9, 1 - 1e-9)
        return np.asarray(np.arcsin(partials))

    def values(self, point: Any) -> Any:
        coefficients = self._limit * np.sin(point)
        for k in range(1, self.size):
            coefficients[..., :k] = coefficients[..., :k] - coefficients[..., k, None] * coefficients[..., k - 1 :: -1]
        return self._sign * coefficients

    def to_bounds(self, point: Floats) -> Floats:
        return np.abs(point % math.pi - math.pi / 2)


class Multiple(Chart):
    """The entries of a singular variance, which keeps its `shape` and has only a size."""

    separable, is_variance = False, True

    def __init__(self, places: Ints, shape: Floats) -> None:
        super().__init__(places)
        self.size = 1
        self._shape = KNEE**2 * shape
        self._largest = int(np.abs(shape).argmax())

    def locate(self, values: Floats) -> Floats:
        return np.arcsinh(np.sqrt([max(values[self._largest] / self._shape[self._largest], OFF_THE_FOLD**2)]))

    def values(self, point: Any) -> Any:
        return self._shape * np.sinh(point) ** 2

    def to_bounds(self, point: Floats) -> Floats:
        return np.abs(point)

    def escapes(self, values: Floats, slopes: Floats) -> Iterator[Floats]:
        if (now := values[self._largest] / self._shape[self._largest]) < 1:
            yield from (share * self._shape for share in _ladder(now, float(slopes @ self._shape)))


class Covariance(Chart):
    """The entries of a variance at these `rows` and `columns` of its lower triangle, through its Cholesky factor.

    Its other entries stay as in `given`. If there are none, the largest variables are put first each time it is
    laid out, so that a singular maximum is reached in any order.
    """

    separable, is_variance = False, True

    def __init__(self, places: Ints, rows: Ints, columns: Ints, given: Floats, sds: Floats) -> None:
        super().__init__(places)
        self._entries = (rows, columns)
        self._scales = sds[rows] * sds[columns]
        self._given = given / np.outer(sds, sds)
        is_free = np.zeros(given.shape, bool)
        is_free[rows, columns] = True
        self._held = np.argwhere(np.tri(len(sds), dtype=bool) & ~is_free).tolist()
        self._is_diagonal = rows == columns

    def locate(self, values: Floats) -> Floats:
        matrix = self._matrix(values / self._scales, self._given)
        self._order = np.arange(len(self._given))
        lower = np.zeros_like(matrix)
        rest = matrix.copy()
        for k in range(len(matrix)):
            if not self._held:
                best = k + int(rest.diagonal()[self._order[k:]].argmax())
                self._order[[k, best]] = self._order[[best, k]]
            pivot = self._order[k]
            later = self._order[k:]
            floor = 1e-13 * matrix[pivot, pivot] + (KNEE * OFF_THE_FOLD) ** 2
            if rest[pivot, pivot] < -1e4 * floor:
                raise OutsideError
            rest[pivot, pivot] = max(rest[pivot, pivot], floor)
            lower[later, k] = rest[later, pivot] / math.sqrt(rest[pivot, pivot])
            rest -= np.outer(lower[:, k], lower[:, k])
        lower = lower[self._order]
        sds = np.maximum(np.linalg.norm(lower, axis=1), 1e-3 * KNEE)[self._entries[0]]
        self._units = np.where(self._is_diagonal, np.minimum(KNEE, sds / 3), sds)
        return np.asarray(np.arcsinh(lower[self._entries] / self._units))

    def values(self, point: Any) -> Any:
        lower = np.zeros((*point.shape[:-1], *self._given.shape), point.dtype)
        lower[(..., *self._entries)] = self._units * np.sinh(point)
        for i, j in self._held:
            rest = self._given[i, j] - (lower[..., i, :j] * lower[..., j, :j]).sum(axis=-1)
            if i == j and (rest.real <= 0).any():
                raise OutsideError
            lower[..., i, j] = np.sqrt(rest) if i == j else rest / lower[..., j, j]
        lower = lower[..., np.argsort(self._order), :]
        return (lower @ lower.mT)[(..., *self._entries)] * self._scales

    def to_bounds(self, point: Floats) -> Floats:
        return np.where(self._is_diagonal, np.abs(point), np.inf)

    def escapes(self, values: Floats, slopes: Floats) -> Iterator[Floats]:
        """At a maximum, adding variance in any direction loses."""
        matrix = self._matrix(values / self._scales, self._given)
        rows, columns = self._entries
        slope = self._matrix(slopes * self._scales / np.where(self._is_diagonal, 1, 2), np.zeros_like(matrix))
        directions = np.eye(len(matrix))[rows[self._is_diagonal]]
        if not self._held:
            directions = np.vstack((np.linalg.eigh(slope)[1].T[-1], np.linalg.eigh(matrix)[1].T))
        precision = np.linalg.pinv(matrix + 1e-20 * np.eye(len(matrix)), 0)
        for each in directions:
            now = max(1 / (each @ precision @ each), 0) / KNEE**2
            if now < 1:
                for share in _ladder(now, each @ slope @ each * KNEE**2):
                    yield values + share * KNEE**2 * each[rows] * each[columns] * self._scales

    def _matrix(self, entries: Floats, others: Floats) -> Floats:
        matrix = others.copy()
        matrix[self._entries] = matrix[self._entries[::-1]] = entries
        return matrix


def partial_correlations(coefficients: Floats) -> Floats:
    """Those of an autoregression. It is stationary if all are less than 1 in size."""
    partials = np.array(coefficients, float)
    for k in range(len(partials) - 1, 0, -1):
        partials[:k] = (partials[:k] + partials[k] * partials[k - 1 :: -1]) / max(1 - partials[k] ** 2, 1e-15)
    return partials


def _ladder(now: float, slope: float) -> Iterator[float]:
    """Shares of a knee's variance to try: large ones for another maximum, and small ones if there is a slope."""
    for share in 100.0, 1.0, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12:
        if share > 10 * now and (share >= 1e-2 or share * slope > 1e-7):
            yield share
