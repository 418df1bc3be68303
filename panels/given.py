"""Gives every series one model, as the user stated it, with its own variances or with that model's."""

import warnings

import numpy as np

from ..fitting.charts import HalfBounded
from ..fitting.choices import Choices
from ..fitting.fit import fit_to_the_end
from ..fitting.result import values_of
from ..fitting.structure import Structure
from ..fitting.unknowns import Scales
from ..models.series.dlm import DLM, chain_of, dlm_of
from ..models.series.spec import Spec
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, ModelError
from .design import Design
from .estimates import Estimates, Fault, Recipe, batch_of
from .exact import ExactSeries
from .family import CONSTANT_SCALE, Family, state_units
from .kernels.fits import Hints
from .rows import Rows, Summary
from .stored import PanelData


class Given:
    """A default prior is made diffuse, since no finite one suits series in all units."""

    from_first_value = False
    design = Design()

    def __init__(self, model: DLM, searches: bool, floor: float | str | None) -> None:
        self.floor = None if floor == "auto" else floor
        spec = chain_of(model).spec.made_diffuse()
        self._searches = searches
        if len(spec.series) > 1:
            raise ModelError(f"A panel needs a model of one series, and this one has {len(spec.series)}.")
        if any(term.kind == "factors" for term in spec.terms):
            raise ModelError("Factors are common to several series, and a panel keeps each apart. Use fit instead.")
        self._model = dlm_of(spec)
        self._unit = chain_of(model).units.item(0)
        scales = Scales(np.ones(1), state_units(spec))
        self._structure = own = Structure(spec, np.zeros((1, 1)), scales, Choices((), ()), identifies=False)
        self._free = np.sort(np.concatenate([np.arange(0), *(chart.places for chart in own.charts)]))
        self.parameters = len(self._free)
        if searches and not self.parameters:
            raise ModelError("There is nothing to fit: every variance is zero or varies with time. Pass fit=False.")
        given, typical = (values[self._free] for values in own.starts)
        hints = Hints(given, typical, *np.zeros((3, self.parameters)))
        names = [own.names[k] for k in self._free]
        self._family = Family(self._spec_at, names, hints, 0.0 if searches else self._unit)

    def blank(self, count: int) -> Estimates:
        return Estimates.none(count, self.parameters)

    def family(self, recipe: Recipe) -> Family:
        return self._family

    def describe(self, recipe: Recipe) -> str:
        return " + ".join(self._model.components) or "the given DLM"

    def estimate(self, stored: PanelData, chosen: Ints) -> Estimates:
        rows = stored.rows
        spans = rows.spans(False)[chosen]
        found = self.blank(len(chosen))
        if self._searches:
            self._search(rows, spans, Summary.of(rows.values, spans), found)
            return self._with_likelihoods(rows, spans, found)
        found.values[:] = self._family.hints.given
        found.scales[:] = self._unit
        found.faults[:] = Fault.NONE
        return found

    def scored(self, stored: PanelData) -> Estimates:
        rows, estimates, _ = stored
        return estimates if self._searches else self._with_likelihoods(rows, rows.spans(False), estimates.copy())

    def _with_likelihoods(self, rows: Rows, spans: Ints, found: Estimates) -> Estimates:
        chosen = np.flatnonzero(found.faults != Fault.EMPTY)
        batch = batch_of(rows.values, spans, found, self.parameters, chosen)
        heights = self._family.fit(batch, searches=False).log_likelihood
        is_partial = np.zeros(len(chosen), bool)

        def likelihood(own: ExactSeries) -> tuple[float, bool]:
            return own.log_likelihood, not own.can_forecast

        for k, exact in self._family.exactly(batch, ~np.isfinite(heights), likelihood):
            heights[k], is_partial[k] = exact if isinstance(exact, tuple) else (-np.inf, False)
        found.note_likelihoods(chosen, heights)
        found.faults[chosen[is_partial]] = Fault.UNDETERMINED
        return found

    def _search(self, rows: Rows, spans: Ints, summary: Summary, found: Estimates) -> None:
        family = self._family
        is_constant = (summary.changes == 0) & (summary.counts > 1)
        sizes = np.where(summary.means == 0, 1.0, np.abs(summary.means)) * np.where(is_constant, CONSTANT_SCALE, 1.0)
        present = summary.counts > 0
        found.scales[present] = np.where(summary.changes > 0, summary.changes / 2, sizes)[present]
        found.faults[present] = Fault.NONE
        found.values[:] = family.hints.typical * found.scales[:, None] ** 2
        are_few = summary.counts - np.count_nonzero(np.isinf(family.spec.C0)) < max(self.parameters, 2)
        found.faults[are_few & present] = Fault.TOO_FEW
        found.faults[is_constant] = Fault.CONSTANT
        chosen = np.flatnonzero(found.faults == Fault.NONE)
        if family.has_fresh_noise and all(isinstance(chart, HalfBounded) for chart in self._structure.charts):
            fitted = family.fit(batch_of(rows.values, spans, found, self.parameters, chosen))
            found.values[chosen] = fitted.values
            found.faults[chosen[fitted.converged == 0]] = Fault.NOT_CONVERGED
            chosen = chosen[np.isnan(fitted.log_likelihood)]
        # Only `fit` takes correlated noises, undetermined states and redundant values.
        with warnings.catch_warnings(action="ignore"):
            for k in chosen.tolist():
                try:
                    result = fit_to_the_end(self._model, rows.values[slice(*spans[k])])
                except DataError:
                    found.faults[k] = Fault.NOT_CONVERGED
                else:
                    found.values[k] = values_of(result)[self._free]
                    found.faults[k] = Fault.NONE if result.converged else Fault.NOT_CONVERGED

    def _spec_at(self, free: Floats) -> Spec:
        values = self._structure.starts[0].copy()
        values[self._free] = free
        return self._structure.spec_at(values) if self.parameters else chain_of(self._model).spec
