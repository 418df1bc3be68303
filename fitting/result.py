"""What a fit found, and how sure that is."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..models.series.dlm import DLM
from ..values.arrays import Floats
from ..values.display import Displayed, Table
from .search import Search

if TYPE_CHECKING:
    import pandas as pd

# An estimate is at a bound if it is this near to it, both in its chart and in standard errors.
_NEAR, _NEAR_IN_ERRORS = 0.05, 0.03
# A direction with less information than this, on the scale of correlations, is not determined.
_FLAT = 1e-7


class Estimate(NamedTuple):
    """The `note` says why there is no `se`."""

    name: str
    value: float
    se: float
    note: str


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Displayed):
    """The `model` with its estimates, after this many `evaluations` of the likelihood.

    `aic` and `bic` count the estimated parameters and the diffuse states, and `bic` the steps that have a value.
    """

    model: DLM
    log_likelihood: float
    converged: bool
    evaluations: int
    aic: float
    bic: float
    _search: Search

    @property
    def parameters(self) -> "pd.DataFrame":
        """A DataFrame of the `estimate` and `se` of each, by name. One at a bound, or not determined, has no se."""
        import pandas as pd

        names, values, errors, _ = zip(*self._estimates, strict=True)
        return pd.DataFrame({"estimate": values, "se": errors}, pd.Index(names, name="parameter"))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_estimates": self._estimates, "_held": self._held, "_search": None}

    @cached_property
    def _estimates(self) -> list[Estimate]:
        """They take two gradients for each parameter, so they wait until they are asked for."""
        search = self._search
        values = self._search.best
        names = search.objective.unknowns.names
        errors = np.full(len(values), np.nan)
        notes = ["not converged"] * len(values)
        if self.converged:
            search.objective.resume()
            search.budget, search.top = math.inf, math.inf
            with np.errstate(all="ignore"):
                errors, notes = _errors(search)
        free = sorted(place for chart in search.charts for place in chart.places.tolist())
        return [Estimate(names[k], values.item(k), errors.item(k), notes[k]) for k in free]

    @cached_property
    def _held(self) -> dict[str, tuple[float, str]]:
        return self._search.objective.unknowns.held

    def _table(self) -> Table:
        state = "converged" if self.converged else "NOT converged"
        held = [(name, value, "", f"held: {why}" if why else "held") for name, (value, why) in self._held.items()]
        rows = [*((name, value, "" if note else se, note) for name, value, se, note in self._estimates), *held]
        title = (
            f"Fit with log-likelihood {self.log_likelihood:.6f}, {state} after {self.evaluations} evaluations; "
            f"AIC {self.aic:.3f}, BIC {self.bic:.3f}"
        )
        return Table(title, ("parameter", "estimate", "se", ""), len(rows), rows.__getitem__)


def values_of(result: Fit) -> Floats:
    """Those of all the model's parameters, free or held."""
    return result._search.best


def with_errors(result: Fit) -> Fit:
    """Work out its standard errors now."""
    _ = result._estimates
    return result


def _errors(search: Search) -> tuple[Floats, list[str]]:
    """From the observed information, with whatever is at a bound held there."""
    assert search.maximum is not None
    point = search.maximum.point
    information = search.information()
    count = len(search.best)
    search.height(point)
    slope = search.slope()
    assert slope is not None
    derivatives = np.zeros((len(point), count))
    distances = []
    is_bound = np.zeros(count, bool)
    first = 0
    for chart, own in zip(search.charts, search.derivatives, strict=True):
        run = slice(first, first + chart.size)
        first = first + chart.size
        derivatives[run, chart.places] = np.diag(own) if chart.separable else own
        distances.append(chart.to_bounds(point[run]))
    gaps = np.concatenate(distances)
    curvatures = np.abs(information.diagonal())
    at_bound = ((gaps < _NEAR) & (gaps**2 * curvatures < _NEAR_IN_ERRORS**2)) | np.isnan(curvatures)
    first = 0
    for chart in search.charts:
        marks = at_bound[first : first + chart.size]
        first = first + chart.size
        is_bound[chart.places] = marks if chart.separable else marks.any()
    # Units come from the typical curvature where there is none, so that rounding cannot pass for information.
    units = np.sqrt(np.maximum(curvatures[~at_bound], 1e-3))
    values, vectors = np.linalg.eigh(information[np.ix_(~at_bound, ~at_bound)] / units / units[:, None])
    responses = vectors.T @ (derivatives[~at_bound] / units[:, None])
    # Whatever slope is left passes through the charts' own curvature, and looks like a little information.
    is_flat = values < _FLAT + 4 * (np.abs(slope[~at_bound]) / units**2) @ vectors**2
    is_loose = np.linalg.norm(responses[is_flat], axis=0) > 1e-3 * np.linalg.norm(responses, axis=0)
    errors = np.linalg.norm(responses[~is_flat] / np.sqrt(values[~is_flat, None]), axis=0)
    notes = np.where(is_bound, "at a bound", np.where(is_loose, "not determined", ""))
    return np.where(is_bound | is_loose, np.nan, errors), list(map(str, notes))
