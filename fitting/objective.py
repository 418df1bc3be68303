"""The log-likelihood as a function of the parameters' values."""

import math
from typing import Any

import numpy as np

from ..beliefs.chain.layout import Layout
from ..beliefs.chain.priors import initialisation_of, undetermined_states, wide_states, with_correlated
from ..coordinator.planning.likelihood import Density, Likelihood, LocalLikelihood
from ..models.series.spec import stacks_of
from ..values.arrays import Floats, Ints
from .charts import OutsideError
from .data import FitData
from .unknowns import GrownError, Scales, Unknowns


class Objective:
    """Its height is the log-likelihood, unless G changes for states of which nothing is known at first.

    A flat prior for theta[0] would then reward any G that shrinks it, without end. So the height has the `tilt`
    that makes the prior flat for theta[1] instead. It `is_exact` unless undetermined states shift it by a constant.
    """

    _likelihood: Likelihood
    _tilted: tuple[Ints, Ints, Ints] | None

    def __init__(self, unknowns: Unknowns, data: FitData, scales: Scales) -> None:
        self.unknowns, self._data, self._scales = unknowns, data, scales
        self._is_local = False
        self._left_out: Any = np.zeros(len(scales.states), bool)
        self.is_exact = True
        self.tilt = 0.0
        self._is_checked = False
        self._lay_out()

    def evaluate(self, values: Floats) -> Density | None:
        """None if these values give no model, or no density."""
        try:
            self.unknowns.write(values)
            density = self._likelihood.evaluate()
        except GrownError:
            self._lay_out()
            return self.evaluate(values)
        except (OutsideError, np.linalg.LinAlgError):
            return None
        if density and not self._is_checked and self._leaves_out_undetermined():
            return self.evaluate(values)
        if density and self._tilted is not None:
            self.tilt = float(np.linalg.slogdet(self._first_moves())[1])
        if density is None or not math.isfinite(height := density.log_density + self._constant + self.tilt):
            return None
        self._values = values
        return Density(height, density.discrepancy, density.present - self.diffuse)

    def slopes(self) -> Floats | None:
        """The gradient at the values that were evaluated last."""
        gradient = self._likelihood.gradient()
        if self._tilted is not None:
            rows, columns, places = self._tilted
            gradient[places] += np.linalg.inv(self._first_moves())[columns, rows]
        try:
            return self.unknowns.pull(gradient)
        except GrownError:
            self._lay_out()
            return self.evaluate(self._values) and self.slopes()
        except OutsideError:
            return None

    def start(self) -> tuple[Floats, Floats] | None:
        """The mean and a factor of theta[0]'s distance from its prior mean, if every default prior is a wide one."""
        if not set(self.unknowns.spec.vague) <= set(np.flatnonzero(self._initialisation.responses.any(axis=0))):
            return None
        triangle = self._likelihood.triangle
        factor = self._initialisation.responses.T @ np.linalg.inv(triangle[:-1, :-1])
        return -factor @ triangle[:-1, -1], factor

    def resume(self) -> None:
        """Go on after other work, without the shards unless the data are scanned."""
        if not isinstance(self._likelihood, LocalLikelihood):
            self._is_local = True
            self._lay_out()

    def _lay_out(self) -> None:
        unknowns = self.unknowns
        steps = self._data.steps
        stacks = stacks_of(unknowns.spec)
        changing = unknowns.changing
        masks = {name: stack.any(axis=0) | changing.get(name, False) for name, stack in stacks.items()}
        self._prior = prior = stacks["C0"][0]
        is_wide = wide_states(prior, self._scales.states)
        if "C0" in changing:
            is_wide &= ~with_correlated(prior, changing["C0"].any(axis=0))
        self._initialisation, self._constant = initialisation_of(prior, self._scales.states, is_wide, self._left_out)
        self.diffuse = np.count_nonzero(self._initialisation.sharpness == 0)
        masks["C0"][is_wide] = False
        tracked = np.zeros(len(is_wide), bool)
        for name in changing.keys() & {"F", "G"}:
            tracked |= changing[name].any(axis=0)
        layout = Layout(masks, {name: min(len(stack), steps) for name, stack in stacks.items()}, tracked.nonzero()[0])
        numbers = layout.gathered(stacks)
        places = unknowns.attach(layout, numbers)
        self._tilted = None
        self._likelihood = self._data.likelihood(layout, numbers, self._initialisation, places, self._is_local)
        if "G" in changing:
            is_flat = np.isinf(prior.diagonal())
            is_flat[list(unknowns.spec.vague)] = True
            self._tilt_for(layout, is_flat)

    def _tilt_for(self, layout: Layout, is_flat: Any) -> None:
        rows, columns, places = layout.listed("G")
        own = is_flat[rows] & is_flat[columns]
        order = np.cumsum(is_flat) - 1
        self._tilted = (order[rows[own]], order[columns[own]], places[0, own])
        self._flat = int(is_flat.sum())
        is_reached = self.unknowns.changing["G"][rows[own], columns[own]].any()
        if not is_reached or not np.linalg.slogdet(self._first_moves())[0]:
            self._tilted = None
            self.tilt = 0.0

    def _first_moves(self) -> Floats:
        assert self._tilted is not None
        moves = np.zeros((self._flat, self._flat))
        moves[self._tilted[:2]] = self._likelihood.numbers[self._tilted[2]]
        return moves

    def _leaves_out_undetermined(self) -> bool:
        """Such a state keeps a small finite variance, which changes the height by a constant."""
        is_lost = undetermined_states(self._prior, self._left_out, self._likelihood.triangle)
        self._is_checked = not is_lost.any()
        if not self._is_checked:
            self._left_out |= is_lost
            self.is_exact = False
            self._lay_out()
        return not self._is_checked
