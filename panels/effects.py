"""What is known ahead, and its effects: regressors, holidays and days of the month; and the sizes of lasting steps."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .family import Family
from .kernels.filter import Batch
from .rows import Rows

# A column of the calendar is fitted only if its steps stand out by so many sds. There are many days in a month.
_HOLIDAY_Z, _MONTH_DAY_Z, _CLIPPED_SDS = 2.0, 4.0, 4.0
MONTH_DAY = "of the month"
_ROUNDS = 8


class Design(NamedTuple):
    """The `regressors`' names, and any values that all series share, (regressors, steps) from step 1.

    For each column of the `calendar`, the first step of each of its runs and the step after that, in one rising list.
    Where clocks change, `clock` has the two arrays of a `Clock`.
    """

    regressors: Sequence[str] = ()
    shared: Floats | None = None
    calendar: Mapping[str, Floats] = {}
    clock: Floats | None = None

    @property
    def names(self) -> list[str]:
        return [*self.regressors, *self.calendar]

    def column(self, j: int, own: Sequence[Rows], series: Ints, steps: Ints) -> Floats:
        """Its value for each of these series at its step, or NaN. A series' `own` value counts before a shared one."""
        if j >= len(self.regressors):
            return (self.calendar[self.names[j]].searchsorted(steps, "right") % 2).astype(float)
        found = own[j].at(series, steps)
        if self.shared is not None and self.shared.size:
            is_shared = np.isnan(found) & (steps <= self.shared.shape[1])
            found[is_shared] = self.shared[j, steps[is_shared] - 1]
        return found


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

    def fitted(self, responses: Floats, columns: Floats, shrunk: int) -> list[tuple[float, Floats, Floats]]:
        """For each response: the log of its errors' sd, and the coefficients with their variances.

        Each of the first so many has a prior whose size is estimated, so that a useless one shrinks away.
        """
        left, right = self._whitened(np.vstack((responses, columns)))
        products = left @ right.T
        products = (products + products.T) / 2
        first = len(responses)
        sizes = np.sqrt(np.maximum(products.diagonal()[first:], 0.0))
        # A column that the model's own states absorb has only rounding left.
        sizes[np.ptp(columns[:, self._is_seen], axis=1) == 0] = np.inf
        sizes[sizes == 0] = np.inf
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
            found.append((np.log(variance) / 2, means / sizes, variance * inverse.diagonal() / sizes**2))
        return found

    def _whitened(self, rows: Floats) -> tuple[Floats, Floats]:
        count, length = rows.shape
        rows = np.where(self._is_seen, rows - rows[:, self._is_seen].mean(axis=1, keepdims=True), np.nan)
        spans = length * (np.arange(count)[:, None] + np.arange(2))
        batch = Batch(rows.reshape(-1, 1), spans, np.full(count, self._scale), np.tile(self._values, (count, 1)))
        left, right = self._family.whitened(batch)
        return left.reshape(rows.shape), right.reshape(rows.shape)
