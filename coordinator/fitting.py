"""Estimates a DLM's V and W by maximum Gaussian likelihood.

One smoothing pass gives the likelihood and the noises' second moments, and those give both an EM step and the
exact gradient. EM steps pull a poor start into range, and a quasi-Newton search then finishes quickly.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..beliefs.arrays import Floats
from ..beliefs.display import Displayed, Table
from ..beliefs.errors import DataError, ModelError
from ..beliefs.inputs import whole_number
from ..models.dlm import DLM
from ..models.variances import Unknowns
from .coordinator import Coordinator
from .evidence import series_values

_EM_STEPS = 3
# A gain in log-likelihood that is worth going on for.
_GAIN = 1e-6
# Converged means that no log sd, or regression between noises, has a steeper slope for each root step.
_SLOPE = 1e-4
# How far a log sd may move in one search.
_REACH = 12.0


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Displayed):
    """The `model` with its estimated V and W, after this many `evaluations` of the likelihood."""

    model: DLM
    log_likelihood: float
    converged: bool
    evaluations: int

    def _table(self) -> Table:
        model, state = self.model, "converged" if self.converged else "NOT converged"
        parts = (("V", model.V, model.series), ("W", model.W, model.states))
        rows = [
            (f"{key}[{name}]", matrix[k, k])
            for key, matrix, names in parts
            if matrix.ndim == 2
            for k, name in enumerate(names)
        ]
        title = f"Fit with log-likelihood {self.log_likelihood:.6f}, {state} after {self.evaluations} evaluations"
        return Table(title, ("variance", "estimate"), len(rows), rows.__getitem__)


def fit(model: DLM, data: Any, max_evaluations: int = 2000) -> Fit:
    """Estimate V and W from `data`, which is as for `observe_series`. The model's own are the starting values.

    Zeros stay zero, a variance that a component shares stays shared, and a time-varying V or W stays as it is.
    If the search does not converge, there is a warning, and the best model so far is returned.
    """
    if not isinstance(model, DLM):
        raise ModelError(f"fit estimates the V and W of a DLM, and this model is a {type(model).__name__}.")
    evidence = series_values(model._chain, data, None)
    if not evidence.present():
        raise DataError("Every value is missing, so there is nothing to fit.")
    budget = whole_number(max_evaluations, "max_evaluations", 1, 10**9, DataError)
    search = _Search(Unknowns(model, evidence.series), evidence.series, evidence.first, budget)
    try:
        converged = search.run()
    except _OutOfEvaluationsError:
        converged = False
    if not converged:
        warnings.warn(
            f"fit has not converged after {search.evaluations} evaluations. Raise max_evaluations, or check that "
            "the model does not reproduce the data exactly, in which case the likelihood has no maximum.",
            stacklevel=2,
        )
    return Fit(search.unknowns.model_at(search.best), search.height, converged, search.evaluations)


class _OutOfEvaluationsError(Exception):
    pass


class _Search:
    def __init__(self, unknowns: Unknowns, data: Floats, first: int, budget: int) -> None:
        self.unknowns, self._data, self._first, self._budget = unknowns, data, first, budget
        self.best, self.height, self.evaluations = unknowns.given, -np.inf, 0
        self._rank = 0
        self._slope = np.full(len(self.best), np.inf)

    def run(self) -> bool:
        self._evaluate(self.unknowns.given, strict=True)
        point = self.unknowns.typical
        for _ in range(_EM_STEPS):
            point = self._evaluate(point)[2]
        while True:
            before = self.height
            self._climb()
            flat = np.abs(self._slope).max() <= _SLOPE * len(self._data) ** 0.5
            if not self._revive() and (flat or self.height - before < _GAIN):
                return bool(flat)

    def _climb(self) -> None:
        from scipy.optimize import minimize

        def downhill(point: Floats) -> tuple[float, Floats]:
            height, slope, _ = self._evaluate(point)
            return (-height, -slope) if np.isfinite(height) else (1e30, np.zeros_like(point))

        reach = np.where(self.unknowns.is_log_sd, _REACH, np.inf)
        options = {"ftol": 1e-14, "gtol": _SLOPE / 10, "maxcor": 30}
        bounds = list(zip(self.best - reach, self.best + reach, strict=True))
        minimize(downhill, self.best, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    def _revive(self) -> bool:
        """A variance near zero has no slope in its logarithm, even where it should grow. Try it larger."""
        start, before = self.best, self.height
        for k in np.flatnonzero(self.unknowns.is_log_sd):
            for log_sd in self.unknowns.typical[k] - np.arange(0.0, 15.0, 3.0):
                if log_sd > start[k] + 2:
                    self._evaluate(np.where(np.arange(len(start)) == k, log_sd, start), moments=False)
        if self.height > before:
            self._evaluate(self.best)
        return self.height > before + _GAIN

    def _evaluate(self, point: Floats, strict: bool = False, moments: bool = True) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient, and the point that an EM step leads to."""
        if self.evaluations >= self._budget:
            raise _OutOfEvaluationsError
        self.evaluations += 1
        slope, onward, last = np.zeros_like(point), point, self._first + len(self._data) - 1
        try:
            with np.errstate(all="ignore"), Coordinator(self.unknowns.model_at(point), watch=()) as c:
                c.observe_series(self._data, self._first)
                rank = c.absorb().rank
                self._rank = max(self._rank, rank)
                if rank < self._rank:
                    return -np.inf, slope, point  # A variance has collapsed, and values no longer count.
                height = c.log_likelihood
                if moments:
                    slope, onward = self.unknowns.score(
                        point, lambda name: c.series(name, *((0, 0) if name == "theta" else (1, last)))
                    )
        except (DataError, ModelError, np.linalg.LinAlgError):
            if strict:
                raise
            return -np.inf, slope, point
        if height >= self.height:
            self.best, self.height, self._slope = point.copy(), height, slope
        return height, slope, onward
