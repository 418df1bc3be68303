"""The models that a series may be given: their components, their priors, and their names in words.

Saved panels hold only recipes and values, so what a recipe means must never change. The priors may.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..models.series.components import ARMA, Seasonal, Trend
from ..models.series.dlm import DLM, chain_of
from ..models.series.spec import Spec
from ..values.arrays import Floats
from .estimates import Recipe
from .family import Family
from .kernels.fits import Hints
from .sharp import SharpFamily

LEVEL, DRIFT, DAMPED, CONSTANT, PASSING, SURGING, SHARP, WANDERING, CALM = range(9)
MOST_PARAMETERS, MOST_HARMONICS = 10, 12

# What is left after a step of a damped slope, and of an error or a surge that passes.
_DAMPINGS, _PERSISTENCE = {DAMPED: 0.9, WANDERING: 0.98}, 0.7
_TRENDS = (
    "a level",
    "a level with a steady drift",
    "a damped trend",
    "a constant",
    "a level with a steady drift and errors that pass",
    "a level with a steady drift and surges in its slope",
    "a level with errors that pass",
    "a lightly damped trend",
    "a level",
)
_COMPONENTS: dict[str, Any] = {"trend": Trend, "arma": ARMA, "seasonal": Seasonal}
_SEASONS = "seasonal", "seasonal2", "seasonal3"
# The prior for each variance is log-normal: its median, as a share of the mean squared change, and its log's sd.
_NOISE, _LEVEL, _DRIFT, _SLOPE = (0.2, 1.5), (0.3, 1.5), (0.02, 1.0), (0.005, 1.0)
_PRIORS = {
    DRIFT: {"drift_size": _DRIFT},
    DAMPED: {"slope_variance": _SLOPE},
    CALM: {"V": (0.5, 1.0), "level_variance": (0.001, 2.2)},
    WANDERING: {"slope_variance": (0.001, 1.0)},
    PASSING: {"level_variance": (0.1, 1.5), "drift_size": _DRIFT, "passing_variance": (0.3, 1.5)},
    SURGING: {"V": (0.08, 1.5), "drift_size": _DRIFT, "surge_variance": (0.03, 1.5)},
}
_SEASON = 0.5, 2.5
# The median for a season's drift is for a whole cycle, or for 12 steps if that is longer.
_CYCLE_DRIFT, _DRIFT_SD = 0.012, 1.5
# No variance goes below this share of its median, so that a series without noise has a best fit too.
_FLOOR = 1e-9
# A search stops where no variance promises to add so much to the score, for each value.
_GAIN_ENOUGH = 1e-4


def describe(recipe: Recipe) -> str:
    words = [_TRENDS[int(recipe.trend)]]
    if recipe.periods:
        periods = " and ".join(f"{period:.5g}" for period in recipe.periods)
        words.append(f"with {'seasons' if len(recipe.periods) > 1 else 'a season'} of {periods}")
    if recipe.trend == SHARP:
        words.append("position by position")
    if recipe.logs:
        words.append("in logarithms")
    return ", ".join(words)


def sections(recipe: Recipe, values: Floats) -> tuple[float, list[dict[str, Any]]]:
    """V, and each component's kind and arguments, as a config has them."""
    noise, level, *rest = values.tolist()
    trend: dict[str, Any] = {"order": 1, "variance": level, "prior_variance": np.inf}
    if recipe.trend in (DRIFT, PASSING, SURGING):
        trend = {"order": 2, "variance": [level, 0.0], "prior_variance": [np.inf, rest.pop(0)]}
    elif recipe.trend in _DAMPINGS:
        damping = _DAMPINGS[int(recipe.trend)]
        slope = rest.pop(0)
        trend = {"order": 2, "variance": [level, slope], "damping": damping}
        trend["prior_variance"] = [np.inf, slope / (1 - damping**2)]
    found = [{"kind": "trend", **trend}]
    if recipe.trend in (PASSING, SURGING):
        variance = rest.pop(0)
        steady = variance / (1 - _PERSISTENCE**2)
        passing = {"kind": "arma", "ar": [_PERSISTENCE], "variance": variance, "prior_variance": steady}
        surge = {"kind": "trend", "order": 2, "variance": [0.0, variance], "damping": _PERSISTENCE, "name": "surge"}
        found.append(passing if recipe.trend == PASSING else surge | {"prior_variance": [0.0, steady]})
    for period, size, drift in zip(recipe.periods, rest[::2], rest[1::2], strict=False):
        harmonics = min(int(period // 2), MOST_HARMONICS)
        states = 2 * harmonics
        if states == period:  # The fastest wave has no sine.
            states -= 1
        harmonic_of_state = 1 + np.arange(states) // 2
        # Slow waves are expected to be the larger, and between them they have the season's whole variance.
        shares = 1 / harmonic_of_state
        priors = (size * shares / shares[::2].sum()).tolist()
        season = {"period": period, "harmonics": harmonics, "variance": drift / harmonics, "prior_variance": priors}
        found.append({"kind": "seasonal", **season})
    return noise, found


def family_of(recipe: Recipe) -> Family:
    return _family_of(Recipe(recipe.trend, 0.0, *recipe.periods))


@lru_cache(1024)
def _family_of(recipe: Recipe) -> Family:
    if recipe.trend == SHARP:
        return SharpFamily(recipe.periods)
    priors = {"V": _NOISE, "level_variance": _LEVEL} | _PRIORS.get(int(recipe.trend), {})
    for name, period in zip(_SEASONS, recipe.periods, strict=False):
        priors |= {f"{name}_size": _SEASON, f"{name}_variance": (_CYCLE_DRIFT / max(period, 12), _DRIFT_SD)}
    medians, sds = np.array(list(priors.values())).T.copy()
    recurs = np.array([not name.endswith("_size") for name in priors], float)
    hints = Hints(np.empty(0), medians, _FLOOR * medians, sds**-2, recurs, _GAIN_ENOUGH)
    return Family(partial(_spec_at, recipe), list(priors), hints)


def _spec_at(recipe: Recipe, values: Floats) -> Spec:
    noise, found = sections(recipe, values)
    parts = [_COMPONENTS[each.pop("kind")](**each) for each in found]
    return chain_of(DLM.from_components(parts, noise)).spec
