"""BFGS, uphill. scipy's costs more for each step than a small likelihood does, and cannot back away from a point."""

from typing import NamedTuple, Protocol

import numpy as np

from ..values.arrays import Floats

# The top is reached when no more than this gain is foreseen, and no slope is steeper than this.
_GAIN, _SLOPE = 1e-8, 1e-2
# The rounding in a height, for each value.
_ROUNDING = 1e-13
_LONGEST_STEP, _MOST_TRIALS = 2.5, 25


class Hill(Protocol):
    def height(self, point: Floats) -> float:
        """It is -inf where there is no model."""

    def slope(self) -> Floats | None:
        """At the point whose height was asked for last."""


class Summit(NamedTuple):
    """Where an ascent ended, whether it `is_level` there, and the inverse curvature that it learnt on the way."""

    point: Floats
    height: float
    is_level: bool
    spread: Floats


def ascend(hill: Hill, point: Floats, count: float) -> Summit:
    """The height is a sum of about `count` terms, each of which has a curvature near 1."""
    height, spread = hill.height(point), np.eye(len(point)) / count
    slope, rounding = hill.slope() if height > -np.inf else None, _ROUNDING * (count + abs(height))
    while slope is not None:
        direction = spread.dot(slope)
        gain = slope.dot(direction)
        if gain < rounding / 10 or (gain < _GAIN and np.abs(slope).max() < _SLOPE):
            return Summit(point, height, True, spread)
        found = _along(hill, point, height, direction, gain, rounding)
        if found is None:
            return Summit(point, height, gain < max(100 * _GAIN, 100 * rounding), spread)
        step, height, onward = found
        point, change, slope = point + step, slope - onward, onward
        if (bend := step.dot(change)) > 0:
            turned = spread.dot(change)
            if (
                excess := bend / change.dot(turned)
            ) > 1.5:  # BFGS is slow to learn that a hill is flatter than it thought.
                spread, turned = spread * excess, turned * excess
            half = step[:, None] * ((0.5 + change.dot(turned) / (2 * bend)) * step - turned) / bend
            spread = spread + half + half.T
    return Summit(point, height, False, spread)


def _along(
    hill: Hill, point: Floats, height: float, direction: Floats, gain: float, rounding: float
) -> tuple[Floats, float, Floats] | None:
    """A step that gains and flattens the slope, or else the best that gains; with the height and slope there."""
    longest = _LONGEST_STEP / np.abs(direction).max()
    low, high, length, best = 0.0, np.inf, min(1.0, longest), None
    for _ in range(_MOST_TRIALS):
        step = length * direction
        reached = hill.height(point + step)
        slope = hill.slope() if reached >= height + 1e-4 * length * gain - rounding else None
        left = -np.inf if slope is None else slope.dot(direction)
        # Within rounding, only the slope can tell that a step has gone too far.
        if slope is not None and left > -np.inf and (reached > height + rounding or left > -0.9 * gain):
            best = step, reached, slope
            if left < 0.9 * gain or length >= longest or high < np.inf:
                return best
            low, length = length, min(4 * length, longest)
        elif low:
            return best
        else:
            shortfall = length * gain - (reached - height)
            high, length = (
                length,
                length * min(max(length * gain / (2 * shortfall) if shortfall > 0 else 0.5, 0.1), 0.5),
            )
    return best
