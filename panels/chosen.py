"""One series' weightiest candidate as a whole DLM, with its effects and its shocks in it."""

from typing import NamedTuple

import numpy as np

from ..models.series.spec import Spec
from ..values.arrays import Floats
from ..values.results import frozen
from .estimates import Recipe, in_logs
from .holiday_effects import Baseline, effects_of, steps_beyond
from .kernels.filter import Batch
from .predictions import shock_sizes
from .shocks import LASTS, PASSES
from .stored import Modeller, PanelData

# Effects and shocks make matrices that vary with time. They reach so many steps past the data, if regressors do.
_FURTHER_STEPS = 1000
# A value that is left out has a noise whose sd is so many times its shock.
_IGNORED = 1e4


class Chosen(NamedTuple):
    """One series' `recipe` and the `values` of its parameters; and its `data` from its model's `first` step.

    It is `stored` alone.
    """

    recipe: Recipe
    values: Floats
    first: int
    data: Floats
    stored: PanelData
    modeller: Modeller

    @classmethod
    def of(cls, stored: PanelData, modeller: Modeller, series: int) -> "Chosen":
        own = stored.part(range(series, series + 1))
        recipe = Recipe(*own.estimates.recipes[0].tolist())
        start = int(own.rows.spans(modeller.from_first_value)[0, 0])
        values = own.estimates.values[0, : len(modeller.family(recipe).names)]
        return cls(recipe, values, int(own.rows.firsts[0]) + start, own.rows.values[start:], own, modeller)

    def modelled(self, values: Floats | None = None) -> Floats:
        """Its data, or these values that stand for all of its rows, as its model takes them."""
        data = self.data if values is None else values[len(values) - len(self.data) :]
        return in_logs(data) if self.recipe.logs else data

    @property
    def bare(self) -> Spec:
        """The model of the adjusted values."""
        return self.modeller.family(self.recipe).spec_at(self.values)

    @property
    def whole(self) -> Spec:
        """The model of the values themselves."""
        spec = self.bare
        estimates = self.stored.estimates
        if not estimates.have_allowances[0]:
            return spec
        effects = self.effects(len(self.data) + _FURTHER_STEPS)
        count = len(self.data) + int(np.isnan(np.append(effects[len(self.data) :], np.nan)).argmax())
        V = np.tile(spec.V, (count, 1, 1))
        moves = np.zeros((count, len(spec.states)))
        for (kind, start, length, _), size in zip(estimates.shocks[0], shock_sizes(self.stored)[0], strict=True):
            place = int(start) - self.first
            if kind == LASTS:
                moves[place, 0] = size
            elif kind == PASSES:
                V[place : place + int(length)] += (_IGNORED * max(abs(size), estimates.scales[0])) ** 2
        effects = np.nan_to_num(effects[:count])
        design = self.modeller.design
        if estimates.holidays.any():
            holidays = effects_of(estimates.holidays[0], design, self.baseline(effects))
            effects += holidays.shifts
            V[:, 0, 0] = np.maximum(V[:, 0, 0], holidays.variances)
        if estimates.per_day[0]:
            lengths = design.lengths_at(self.first + np.arange(count))
            effects += np.log(lengths) if self.recipe.logs else (lengths - 1) * self.baseline(effects).values
        intercepts = frozen(effects[:, None])
        return spec._replace(V=frozen(V), series_intercept=intercepts, state_intercept=frozen(moves), last=count)

    def effects(self, count: int) -> Floats:
        """What its design's columns add at so many steps from its first."""
        return self.stored.effects(self.modeller.design, np.zeros(count, np.int64), self.first + np.arange(count))[0]

    def baseline(self, effects: Floats) -> Baseline:
        """What it would be on ordinary days, from its first step on, with these `effects` of its design at each."""
        family, design = self.modeller.family(self.recipe), self.modeller.design
        batch = self.batch
        steps = self.first + np.arange(len(effects))
        further = len(effects) + steps_beyond(design) - len(self.data)
        bare = np.append(family.signal(batch), family.forecast(batch, max(further, 1)).means[0])
        kinds, starts, _, sizes = self.stored.estimates.shocks[0].T
        to_come = (steps[:, None] < starts[kinds == LASTS]) @ sizes[kinds == LASTS]
        return Baseline.of(steps, bare[: len(steps)] + effects - to_come, bare, bool(self.recipe.logs))

    @property
    def batch(self) -> Batch:
        """Its adjusted values, as its family takes them."""
        data = self.modelled(self.stored.adjusted(self.modeller.design))
        return Batch(data[:, None], np.array([[0, len(data)]]), self.stored.estimates.scales, self.values[None])
