"""A filter with fixed gains, in which each position of two cycles has its own value. A step costs O(1).

It runs K settings side by side. Each error moves the level, the slope and the two positions by their own shares of it.
A position's share is at least that which makes it a running mean, as a Kalman filter's would be from a vague start.
"""

import math
from typing import NamedTuple

from ...beliefs.kernels.compiling import Floats1, Floats2, helper, kernel

# The rows of the settings. The long cycle's positions start as if `HEAD_START` earlier cycles had been all zeros.
LEVEL_GAIN, SLOPE_GAIN, SHORT_GAIN, LONG_GAIN, PERSISTENCE, HEAD_START = range(6)
# The rows of `States.trend`, and of the totals.
LEVEL, SLOPE, ERROR = range(3)
MISSES, SQUARES, LOOKS, COUNT = range(4)


class States(NamedTuple):
    """A column for each setting. Each position also has the count of values that it has seen."""

    trend: Floats2
    short: Floats2
    long: Floats2
    short_counts: Floats1
    long_counts: Floats1


class Trial(NamedTuple):
    """Forecasts are tried from every `stride`-th step, if that is not zero, and each miss has its value's weight.

    `carried` (horizon, K) is what an error adds to each. A miss counts for less by the factor e after `memory` steps.
    """

    weights: Floats1
    carried: Floats2
    stride: int
    memory: float


@helper
def _try(data: Floats1, t: int, states: States, trial: Trial, totals: Floats2) -> None:
    trend, misses = states.trend, totals[MISSES]
    share = math.exp((t - len(data)) / trial.memory)
    for h in range(min(len(trial.carried), len(data) - t)):
        value, weight, carried = data[t + h], share * trial.weights[t + h], trial.carried[h]
        if value == value:
            short, long = states.short[(t + h) % len(states.short)], states.long[(t + h) % len(states.long)]
            totals[LOOKS, 0] += share
            for k in range(len(misses)):
                forecast = (
                    trend[LEVEL, k] + (h + 1) * trend[SLOPE, k] + short[k] + long[k] + carried[k] * trend[ERROR, k]
                )
                misses[k] += weight * abs(value - forecast)


@kernel
def track(data: Floats1, settings: Floats2, states: States, trial: Trial, totals: Floats2, steps: Floats2) -> None:
    """Filter from the end of the first long cycle. `steps` (2, T) gets the first setting's season and innovation."""
    trend, first = states.trend, len(states.long)
    for t in range(first, len(data)):
        if trial.stride and t >= first + len(states.short) // 2 and (len(data) - t) % trial.stride == 0:
            _try(data, t, states, trial, totals)
        i, j, value = t % len(states.short), t % first, data[t]
        short, long, is_seen = states.short[i], states.long[j], value == value
        states.short_counts[i] += is_seen
        states.long_counts[j] += is_seen
        totals[COUNT, 0] += is_seen
        least, cycles = 1 / max(states.short_counts[i], 1.0), max(states.long_counts[j], 1.0)
        steps[0, t], before = short[0] + long[0], trend[ERROR, 0]
        for k in range(settings.shape[1]):
            foreseen = settings[PERSISTENCE, k] * trend[ERROR, k]
            error = value - trend[LEVEL, k] - trend[SLOPE, k] - short[k] - long[k] if is_seen else foreseen
            left = (1 - settings[LEVEL_GAIN, k]) * error
            totals[SQUARES, k] += (error - foreseen) * (error - foreseen)
            trend[LEVEL, k] += trend[SLOPE, k] + error - left
            trend[SLOPE, k] += settings[SLOPE_GAIN, k] * error
            trend[ERROR, k] = error
            short[k] += max(settings[SHORT_GAIN, k], least) * left
            long[k] += max(settings[LONG_GAIN, k], 1 / (cycles + settings[HEAD_START, k])) * left
        steps[1, t] = trend[ERROR, 0] - settings[PERSISTENCE, 0] * before
