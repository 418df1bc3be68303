"""One series' weightiest candidate as a whole DLM, with its effects and its shocks in it."""

from typing import NamedTuple

import numpy as np

from ..models.series.spec import Spec
from ..values.arrays import Floats
from ..values.results import frozen
from .estimates import Recipe, in_logs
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
        if not (estimates.shocks.any() or estimates.coefficients.any()):
            return spec
        steps = self.first + np.arange(len(self.data) + _FURTHER_STEPS)
        effects = self.stored.effects(self.modeller.design, np.zeros(len(steps), np.int64), steps)[0]
        count = len(self.data) + int(np.append(effects[len(self.data) :], np.nan).argmax())
        V = np.tile(spec.V, (count, 1, 1))
        moves = np.zeros((count, len(spec.states)))
        for (kind, start, length, _), size in zip(estimates.shocks[0], shock_sizes(self.stored)[0], strict=True):
            place = int(start) - self.first
            if kind == LASTS:
                moves[place, 0] = size
            elif kind == PASSES:
                V[place : place + int(length)] += (_IGNORED * max(abs(size), estimates.scales[0])) ** 2
        effects = np.nan_to_num(effects[:count, None])
        return spec._replace(V=frozen(V), series_intercept=frozen(effects), state_intercept=frozen(moves), last=count)
