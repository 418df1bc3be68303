"""Estimates a DLM's V and W by maximum Gaussian likelihood.

One smoothing pass gives the likelihood and the noises' second moments, and those give both an EM step and the
exact gradient. EM steps pull a poor start into range, and a quasi-Newton search then finishes quickly.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..coordinator.engine import adjusted
from ..coordinator.evidence import Evidence, Step, series_values
from ..coordinator.priors import DefaultPrior, Harm, warn_of_undetermined
from ..coordinator.series import read_series
from ..models.series.chain import Chain
from ..models.series.dlm import DLM, chain_of, dlm_of
from ..values.arrays import Floats
from ..values.display import Displayed, Table
from ..values.errors import DataError, ModelError, warn
from ..values.inputs import whole_number
from ..values.limits import within_memory
from ..values.results import SeriesBeliefs
from .variances import Unknowns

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


@within_memory
def fit(model: DLM, data: Any, max_evaluations: int = 2000) -> Fit:
    """Estimate the V and W of a DLM by maximum likelihood, starting from the `model`'s own.

        fitted = bl.fit(bl.DLM.from_components([bl.Trend()], V=1, diffuse=True), data)

    `data` is as for `Coordinator.observe_series`. The result has the fitted `model`, its `log_likelihood`, whether
    it `converged`, and the number of `evaluations`. After `max_evaluations` it warns, and returns the best so far.

    Zeros stay zero, a variance that a component shares stays shared, and a time-varying V or W stays as it is.
    If a component's default prior would move a state, there is a warning, and the fit has a diffuse start instead.
    """
    if not isinstance(model, DLM):
        raise ModelError(f"fit estimates the V and W of a DLM, and this model is a {type(model).__name__}.")
    evidence = series_values(chain_of(model), data, None)
    if not evidence.present():
        raise DataError("Every value is missing, so there is nothing to fit.")
    budget = whole_number(max_evaluations, "max_evaluations", 1, 10**9, DataError)
    search, harm = _searched(chain_of(model), evidence, budget)
    if harm:
        warn(
            f"{harm} fit has used a diffuse start instead, as with diffuse=True, and so does the model that it returns."
        )
    if not search.converged:
        warn(
            f"fit has not converged after {search.evaluations} evaluations. Raise max_evaluations, or check that "
            "the model does not reproduce the data exactly, in which case the likelihood has no maximum."
        )
    fitted = search.unknowns.chain_at(search.best)
    if fitted.unknowns:
        warn_of_undetermined(fitted, adjusted(fitted, evidence))
    return Fit(dlm_of(fitted.spec), search.height, search.converged, search.evaluations)


def _searched(chain: Chain, evidence: Evidence, budget: int) -> "tuple[_Search, Harm | None]":
    """The search with the model's own prior, or with a diffuse start and the reason for it."""
    plain = _Search(chain, evidence, budget)
    if not chain.spec.vague:
        return plain.run(), None

    def harm_at(point: Floats) -> Harm | None:
        fitted = plain.unknowns.chain_at(point)
        return DefaultPrior(fitted, adjusted(fitted, evidence)).harm()

    # Estimates can bend to a prior until it seems harmless, so a suspect one is first judged at the diffuse estimates.
    diffuse = _Search(Chain(chain.spec.made_diffuse()), evidence, budget)
    if harm_at(plain.unknowns.typical) and (harm := harm_at(diffuse.run().best)):
        return diffuse, harm
    if harm := harm_at(plain.run().best):
        return diffuse if diffuse.evaluations else diffuse.run(), harm
    return plain, None


class _OutOfEvaluationsError(Exception):
    pass


class _Search:
    def __init__(self, chain: Chain, evidence: Evidence, budget: int) -> None:
        self.unknowns, self._evidence, self._budget = Unknowns(chain, evidence.series), evidence, budget
        self.best, self.height, self.evaluations, self.converged = self.unknowns.given, -np.inf, 0, False
        self._rank = 0
        self._slope = np.full(len(self.best), np.inf)

    def run(self) -> Self:
        with suppress(_OutOfEvaluationsError):
            self.converged = self._converge()
        return self

    def _converge(self) -> bool:
        self._evaluate(self.unknowns.given, strict=True)
        point = self.unknowns.typical
        for _ in range(_EM_STEPS):
            point = self._evaluate(point)[2]
        while True:
            before = self.height
            self._climb()
            flat = np.abs(self._slope).max() <= _SLOPE * len(self._evidence.series) ** 0.5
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
        slope, onward = np.zeros_like(point), point

        def smoothed(name: str) -> SeriesBeliefs:
            first, last = (0, 0) if name == "theta" else (1, Step(self._evidence.extent))
            return read_series(chain, engine, name, first, last, full_variance=True, filtered=False)

        try:
            with np.errstate(all="ignore"):
                engine = adjusted(chain := self.unknowns.chain_at(point), self._evidence)
                height, rank = engine.log_likelihood, round(engine.score[2])
                self._rank = max(self._rank, rank)
                if rank < self._rank:
                    return -np.inf, slope, point  # A variance has collapsed, and values no longer count.
                if moments:
                    slope, onward = self.unknowns.score(point, smoothed)
        except (DataError, ModelError, np.linalg.LinAlgError):
            if strict:
                raise
            return -np.inf, slope, point
        if height >= self.height:
            self.best, self.height, self._slope = point.copy(), height, slope
        return height, slope, onward
