"""Finds a maximum of an objective, and makes sure that it is one."""

import logging
import math
import time
from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from ..beliefs.kernels.thresholds import WORTHWHILE
from ..values.arrays import Floats
from ..values.errors import DataError
from .ascent import Maximum, ascend
from .charts import OutsideError
from .objective import Objective

log = logging.getLogger("bayeslin")

_SECONDS_BETWEEN_NOTICES = 10.0
# Saddles are looked for among up to this many coordinates.
_MOST_CURVED = 60


class _OutOfEvaluationsError(Exception):
    pass


class Search:
    """`best` are the highest values so far, with their `log_likelihood`. It is the surface that `ascend` climbs."""

    maximum: Maximum | None = None

    def __init__(self, objective: Objective, budget: float, keeps_best: bool, spent: int = 0) -> None:
        """If it `keeps_best`, Ctrl-C only ends the search."""
        self._keeps_best = keeps_best
        self.objective, self.budget, self.evaluations = objective, budget, spent
        self.charts = objective.unknowns.charts
        self.best = objective.unknowns.starts[0]
        self._runs = [slice(*run) for run in pairwise(accumulate((chart.size for chart in self.charts), initial=0))]
        self.top = self.log_likelihood = -math.inf
        self.converged = self.is_interrupted = False
        self._count = 1.0
        self._notice = time.monotonic() + _SECONDS_BETWEEN_NOTICES

    def run(self) -> "Search":
        try:
            with np.errstate(all="ignore"):
                self._begin()
                self.converged = self._converge()
        except _OutOfEvaluationsError:
            pass
        except KeyboardInterrupt:
            if self.top == -math.inf or not self._keeps_best:
                raise
            self.is_interrupted = True
        return self

    def height(self, point: Floats) -> float:
        values = self.best.copy()
        self.derivatives = []
        try:
            for chart, run in zip(self.charts, self._runs, strict=True):
                values[chart.places], derivatives = chart.with_derivatives(point[run])
                self.derivatives.append(derivatives)
        except OutsideError:
            return -math.inf
        return self._height_at(values)

    def slope(self) -> Floats | None:
        if (slopes := self.objective.slopes()) is None:
            return None
        parts = [
            own * slopes[chart.places] if chart.separable else own @ slopes[chart.places]
            for chart, own in zip(self.charts, self.derivatives, strict=True)
        ]
        slope = parts[0] if len(parts) == 1 else np.concatenate(parts)
        self._slopes = slopes
        return slope if math.isfinite(slope.dot(slope)) else None

    def information(self) -> Floats:
        """Minus the Hessian at the maximum, from differences of the gradient. It is NaN where there is no model."""
        assert self.maximum is not None
        point = self.maximum.point
        steps = np.minimum(1e-3 * np.sqrt(np.abs(self.maximum.spread.diagonal())), 1e-4)

        def slope_at(moved: Floats) -> Floats:
            slope = self.slope() if self.height(moved) > -math.inf else None
            return np.full(len(point), np.nan) if slope is None else slope

        differences = np.array([slope_at(point - step) - slope_at(point + step) for step in np.diag(steps)])
        rows = differences / (2 * steps[:, None])
        return np.asarray((rows + rows.T) / 2)

    def _height_at(self, values: Floats) -> float:
        if self.evaluations >= self.budget:
            raise _OutOfEvaluationsError
        self.evaluations += 1
        if (now := time.monotonic()) > self._notice and self.budget < math.inf:
            self._notice = now + _SECONDS_BETWEEN_NOTICES
            hint = " Ctrl-C keeps it." if self._keeps_best else ""
            log.warning(
                "Fitting: log-likelihood %.4f after %d evaluations.%s", self.log_likelihood, self.evaluations, hint
            )
        self._density = density = self.objective.evaluate(values)
        if density is None:
            return -math.inf
        if density.log_density > self.top:
            self.best = values
            self.top = density.log_density
            self.log_likelihood = density.log_density - self.objective.tilt
        return density.log_density

    def _begin(self) -> None:
        """Try each start, and the last also with its variances scaled to fit the data."""
        for values in self.objective.unknowns.starts:
            self._height_at(values)
        if density := self._density:
            self._count = max(density.present, 1.0)
            scaled = values.copy()
            for chart in self.charts:
                scaled[chart.places] *= density.discrepancy / self._count if chart.is_variance else 1.0
            self._height_at(scaled)
        if self.top == -math.inf:
            raise DataError(
                "The data have no likelihood at the starting values: a value has no variance there, or beliefs "
                "overflow. Check the units, and start from larger variances."
            )

    def _converge(self) -> bool:
        """Climb until nothing is gained by new charts, by leaving a bound, or along a saddle."""
        before = -math.inf
        while True:
            try:
                start = np.concatenate([chart.locate(self.best[chart.places]) for chart in self.charts])
            except OutsideError:
                return False
            self.maximum = maximum = ascend(self, start, self._spread_at(start), self._count)
            reached = self.top
            is_stuck = self.top < before + WORTHWHILE
            if is_stuck and not maximum.is_level:
                return False
            if maximum.is_level and (is_stuck or all(chart.separable for chart in self.charts)):
                for values in self._escapes():
                    self._height_at(values)
                if self.top < reached + WORTHWHILE:
                    self._leave_saddle(maximum)
                if self.top < reached + WORTHWHILE:
                    return True
            before = reached

    def _spread_at(self, point: Floats) -> Floats:
        """A guess at the inverse curvature. Unless the parameters know better, each value adds about 1 to it."""
        spread = np.eye(len(point)) / self._count
        if (known := self.objective.unknowns.rough_variance(self.best)) is not None:
            places, variance = known
            coordinates = np.full(len(self.best), -1)
            slopes = np.zeros(len(self.best))
            for chart, run in zip(self.charts, self._runs, strict=True):
                if chart.separable:
                    coordinates[chart.places] = np.arange(run.start, run.stop)
                    slopes[chart.places] = chart.with_derivatives(point[run])[1]
            kept = (coordinates[places] >= 0) & (slopes[places] != 0)
            own = coordinates[places[kept]]
            slopes = slopes[places[kept]]
            spread[np.ix_(own, own)] = variance[np.ix_(kept, kept)] / slopes / slopes[:, None]
        return spread

    def _escapes(self) -> Iterator[Floats]:
        best = self.best
        slopes = self._slopes
        for chart in self.charts:
            for own in chart.escapes(best[chart.places], slopes[chart.places]):
                values = best.copy()
                values[chart.places] = own
                yield values

    def _leave_saddle(self, maximum: Maximum) -> None:
        """Variances have none but at their bounds. A loading of zero, say, may be one."""
        if len(maximum.point) <= _MOST_CURVED and not all(chart.is_variance for chart in self.charts):
            values, vectors = np.linalg.eigh(np.nan_to_num(self.information()))
            for length in (1.0, -1.0, 0.1, -0.1, 0.01, -0.01) if values[0] < -WORTHWHILE else ():
                self.height(maximum.point + length * vectors[:, 0])
