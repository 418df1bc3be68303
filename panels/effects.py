"""Sizes the effects of a design's columns, and of lasting steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .design import MONTH_DAY
from .family import Family
from .kernels.filter import Batch

# A column of the calendar is fitted only if its steps stand out by so many sds. There are many days in a month.
_HOLIDAY_Z, _MONTH_DAY_Z, _CLIPPED_SDS = 3.5, 4.0, 4.0
_ROUNDS = 8
# A column tells nothing new if earlier ones leave less than this share of it.
_REDUNDANT = 1e-8


class Coefficients(NamedTuple):
    """Their means and their covariance, and the log of the sd of the errors that they leave."""

    means: Floats
    covariance: Floats
    log_sd: float


class Regression:
    """Generalised least squares for one series' `data`, whose errors follow a model with these `values`."""

    def __init__(self, family: Family, values: Floats, scale: float, data: Floats) -> None:
        self._family, self._values, self._scale = family, values, scale
        self._is_seen = data == data

    def standing_out(self, data: Floats, names: Sequence[str], columns: Floats) -> Ints:
        """Which of these columns of the calendar are worth fitting."""
        errors = self._whitened(data[None])[1][0]
        sd = errors[self._is_seen].std()
        errors = np.clip(errors, -_CLIPPED_SDS * sd, _CLIPPED_SDS * sd)
        counts = columns @ self._is_seen
        sizes = np.abs(columns @ errors) / (errors[self._is_seen].std() * np.sqrt(np.maximum(counts, 1)))
        return np.flatnonzero(sizes > [_MONTH_DAY_Z if name.endswith(MONTH_DAY) else _HOLIDAY_Z for name in names])

    def fitted(self, responses: Floats, columns: Floats, shrunk: int) -> list[Coefficients]:
        """For each response. Each of the first so many has a prior whose size is estimated, so that a useless one
        shrinks away. One that earlier columns make up is zero."""
        left, right = self._whitened(np.vstack((responses, columns)))
        products = left @ right.T
        products = (products + products.T) / 2
        first = len(responses)
        sizes = np.sqrt(np.maximum(products.diagonal()[first:], 0.0))
        # A column that the model's own states absorb has only rounding left.
        sizes[np.ptp(columns[:, self._is_seen], axis=1) == 0] = np.inf
        sizes[sizes == 0] = np.inf
        sizes[_redundant(products[first:, first:] / sizes / sizes[:, None])] = np.inf
        gram = products[first:, first:] / sizes / sizes[:, None]
        found = []
        for k in range(first):
            pulls = products[first:, k] / sizes
            precisions = np.full(len(columns), 1e-6)
            for _ in range(_ROUNDS):
                inverse = np.linalg.inv(gram + np.diag(precisions))
                means = inverse @ pulls
                variance = max(products[k, k] - means @ pulls, 1e-12 * products[k, k]) / self._is_seen.sum()
                resolved = 1 - precisions * inverse.diagonal()
                precisions[:shrunk] = np.clip(np.nan_to_num(variance * resolved / means**2, nan=1e6), 1e-9, 1e6)[
                    :shrunk
                ]
                precisions[shrunk:] = 1e-12
            found.append(Coefficients(means / sizes, variance * inverse / sizes / sizes[:, None], np.log(variance) / 2))
        return found

    def _whitened(self, rows: Floats) -> tuple[Floats, Floats]:
        count, length = rows.shape
        rows = np.where(self._is_seen, rows - rows[:, self._is_seen].mean(axis=1, keepdims=True), np.nan)
        spans = length * (np.arange(count)[:, None] + np.arange(2))
        batch = Batch(rows.reshape(-1, 1), spans, np.full(count, self._scale), np.tile(self._values, (count, 1)))
        left, right = self._family.whitened(batch)
        return left.reshape(rows.shape), right.reshape(rows.shape)


def _redundant(gram: Floats) -> list[int]:
    """The columns that earlier ones make up, given the products of columns of unit size."""
    left, redundant = gram.copy(), []
    for j in range(len(gram)):
        if left[j, j] > _REDUNDANT:
            left -= np.outer(left[j], left[j] / left[j, j])
        else:
            redundant.append(j)
    return redundant
