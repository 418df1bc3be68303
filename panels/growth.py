"""Keeps growth near the evidence: a slope fades beyond the data's span, and a short series leans on a straight line."""

import numpy as np

from ..values.arrays import Floats, Ints
from . import recipes
from .estimates import TREND, Estimates
from .rows import Summary

# The places of a steady drift's parameters.
_NOISE, _LEVEL, _DRIFT = range(3)
# Up to so many values, the line may weigh as much as all the other candidates. Its weight then falls by this power.
_LINE_VALUES, _LINE_POWER, _LEAST_WEIGHT = 12, 1.5, 0.04
# The line has this share of the fitted noise, so that it starts near the last value.
_LINE_NOISE = 0.1
# A slope fades less if a steady drift leaves under this share of the series' changes.
_STRAIGHT = 0.05
# Few things grow by ratios for long, so a slope in logarithms fades so many times as fast.
_IN_LOGS = 2.0


def straight_line(drifts: Estimates, counts: Floats) -> tuple[Estimates, Floats]:
    """The drift method, from fitted steady drifts; and its weight beside the others', which have 1 between them.

    A short series cannot show which trend it has. One whose changes are mostly noise needs no line.
    """
    line = drifts.copy()
    noise_shares = 2 * drifts.values[:, _NOISE] / drifts.scales**2
    line.values[:, _NOISE] *= _LINE_NOISE
    line.values[:, _DRIFT] = drifts.scales**2  # So wide a prior does not shrink the drift.
    weights = np.minimum(_LINE_VALUES / counts, 1.0) ** _LINE_POWER * (1 - noise_shares**2)
    return line, np.where((weights > _LEAST_WEIGHT) & (drifts.recipes[:, TREND] == recipes.DRIFT), weights, 0.0)


def fade_rates(drifts: Estimates, data: Floats, spans: Ints, summary: Summary) -> Floats:
    """Half of a slope is left after as many steps as the series has values."""
    counts, changes, _, _ = summary
    present = np.flatnonzero(~np.isnan(data))
    values = np.append(data[present], np.nan)
    firsts, stops = present.searchsorted(spans).T
    mean_changes = (values[stops - 1] - values[firsts]) / (counts - 1)
    # The model allows for seasons, but in a short series its priors keep its variances from zero.
    by_model = (drifts.values[:, _NOISE] + drifts.values[:, _LEVEL]) / drifts.scales**2
    unexplained = np.sqrt(np.fmin(by_model, np.abs(1 - (mean_changes / changes) ** 2)))
    return np.asarray(np.fmin(unexplained / _STRAIGHT, 1.0) / np.maximum(counts, 1))


def fading(rates: Floats, leads: Ints) -> Floats:
    """The share of each series' slope that is left after so many steps."""
    return np.asarray(1 / (1 + (rates[:, None] * leads) ** 2))


def damping(rates: Floats, is_in_logs: bool, horizon: int) -> Floats | None:
    """The share of each series' slope that each step keeps, or None if all keep all of it."""
    if not rates.any():
        return None
    left = fading(rates * (_IN_LOGS if is_in_logs else 1.0), np.arange(horizon + 1))
    return left[:, 1:] / left[:, :-1]
