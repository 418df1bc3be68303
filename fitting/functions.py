"""The parameters of a user's own function, which builds a model from them."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..beliefs.chain.layout import Layout
from ..models.series.dlm import DLM, chain_of
from ..models.series.spec import Spec, stacks_of
from ..values.arrays import Floats, Ints
from ..values.errors import ModelError, suggestion
from ..values.inputs import real_array
from .charts import Bounded, HalfBounded, OutsideError, Unbounded
from .choices import Choices
from .unknowns import GrownError, Unknowns

# The matrices are differenced, not the likelihood, so a small step loses few digits.
_STEP = 1e-6


class Function(Unknowns):
    """If it is `made_diffuse`, each model's default priors are."""

    def __init__(
        self, build: Callable[..., Any], start: Any, bounds: Any, choices: Choices, made_diffuse: bool
    ) -> None:
        if not isinstance(start, Mapping) or not start or not all(isinstance(name, str) for name in start):
            raise ModelError('To fit a function, start must give each parameter a number, as in {"rho": 0.5}.')
        self._build = build
        self._made_diffuse = made_diffuse
        self.names = list(start)
        values = real_array(list(start.values()), "The values of start", ModelError)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise ModelError("Each value of start must be one finite number.")
        self._lows, self._highs = lows, highs = _limits(bounds, self.names, values)
        is_free = np.array([choices.is_free([name], [], by_default=True) for name in start]) & (lows < highs)
        self.held = {name: (value, "") for name, value, free in zip(start, values, is_free, strict=True) if not free}
        self._free = np.flatnonzero(is_free).tolist()
        self._sizes = np.where(values != 0, np.abs(values), 1.0)
        sides = np.isfinite(lows).astype(int) + np.isfinite(highs)
        ends = np.where(np.isfinite(lows), lows, highs)
        unbounded, half_bounded, bounded = (np.flatnonzero(is_free & (sides == count)) for count in range(3))
        reach = np.where(values != ends, values - ends, np.where(np.isfinite(lows), self._sizes, -self._sizes))
        self._sizes[half_bounded] = np.abs(reach[half_bounded])
        charts = (
            Unbounded(unbounded, self._sizes[unbounded]),
            HalfBounded(half_bounded, reach[half_bounded], ends[half_bounded]),
            Bounded(bounded, lows[bounded], highs[bounded]),
        )
        self.charts = [chart for chart in charts if chart.size]
        self.starts = [values]
        self.spec = self.spec_at(values)
        self.changing = {}
        self._first = stacks_of(self.spec)
        for k in self._free:
            self._around(values, k, self._noted)

    def attach(self, layout: Layout, numbers: Floats) -> Ints:
        self._layout, self._numbers = layout, numbers
        places = [layout.places(name, *mask.nonzero()).ravel() for name, mask in self.changing.items()]
        self._places = np.concatenate([np.empty(0, np.int64), *places])
        return self._places

    def write(self, values: Floats) -> None:
        self._numbers[self._places] = self._numbers_at(values)
        self._values = values

    def pull(self, gradient: Floats) -> Floats:
        slopes = np.zeros(len(self.names))
        for k in self._free:
            (low, below), (high, above) = self._around(self._values, k, self._numbers_at)
            slopes[k] = (above - below) @ gradient[self._places] / (high - low)
        return slopes

    def spec_at(self, values: Floats) -> Spec:
        model = self._build(**dict(zip(self.names, values.tolist(), strict=True)))
        if not isinstance(model, DLM):
            raise ModelError(f"The function to fit must return a DLM, not a {type(model).__name__}.")
        return chain_of(model).spec.made_diffuse() if self._made_diffuse else chain_of(model).spec

    def _around(self, values: Floats, k: int, measure: Callable[[Floats], Any]) -> list[tuple[float, Any]]:
        """A little below and above one of the values, as far as its bounds and the function allow."""
        room = min(values[k] - self._lows[k], self._highs[k] - values[k], max(abs(values[k]), 1e-3 * self._sizes[k]))
        step = _STEP * max(room, 1e-3 * abs(values[k]), 1e-9 * self._sizes[k])
        found = []
        for moved in max(values[k] - step, self._lows[k]), min(values[k] + step, self._highs[k]):
            try:
                found.append((moved, measure(np.where(np.arange(len(values)) == k, moved, values))))
            except OutsideError:
                found.append((values[k], measure(values)))
        return found

    def _numbers_at(self, values: Floats) -> Floats:
        before = sum(mask.sum() for mask in self.changing.values())
        stacks = self._noted(values)
        if sum(mask.sum() for mask in self.changing.values()) > before:
            raise GrownError
        return np.asarray(self._layout.gathered(stacks)[self._places])

    def _noted(self, values: Floats) -> Mapping[str, Floats]:
        """The matrices at these values, with a note of each entry that differs from the first model's."""
        try:
            stacks = stacks_of(self.spec_at(values))
        except (ModelError, ArithmeticError) as error:
            raise OutsideError from error
        if any(stacks[name].shape != first.shape for name, first in self._first.items()):
            raise ModelError("The function to fit must always return matrices of the same shapes.")
        # Likelihoods with other diffuse states do not compare, and a stationary start must stay one.
        if (np.isinf(stacks["C0"]) != np.isinf(self._first["C0"])).any():
            raise OutsideError
        for name, first in self._first.items():
            if (differs := (stacks[name] != first).any(axis=0)).any():
                self.changing[name] = differs | self.changing.get(name, False)
        return stacks


def _limits(bounds: Any, names: list[str], values: Floats) -> tuple[Floats, Floats]:
    limits = np.tile([-math.inf, math.inf], (len(names), 1))
    if bounds is not None and not isinstance(bounds, Mapping):
        raise ModelError('bounds must map names to pairs, as in {"rho": (-1, 1)}.')
    for name, given in (bounds or {}).items():
        if name not in names:
            raise ModelError(f"bounds has {name!r}, which start does not.{suggestion(str(name), names)}")
        k = names.index(name)
        pair = real_array(given, f"The bounds of {name!r}", ModelError)
        if pair.shape != (2,):
            raise ModelError(f"The bounds of {name!r} must be a pair (low, high), with None for no bound.")
        limits[k] = np.where(np.isnan(pair), limits[k], pair)
        if not limits[k, 0] <= values[k] <= limits[k, 1]:
            raise ModelError(f"The start of {name!r}, {values[k]:g}, is outside its bounds, {given!r:.60}.")
    return limits[:, 0], limits[:, 1]
