"""Finds periods that no dates suggest. It only proposes: a fit has to bear them out."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..values.arrays import Floats, Ints
from .sharp import SharpFamily

_FEWEST_CYCLES, _LONGEST, _HARMONICS = 3, 400, 12
# The spectrum is sampled this finely, and is compared with its median over bands of so many plain frequencies.
_FINENESS, _BAND = 4, 11
# Each harmonic adds the log of 1 + its power over that of its band, less a cost. A period needs this much in all.
_COST, _ENOUGH = 1.6, 1.5
# A cycle of at least so many steps may go so many times into a longer one, if that leaves this share of the misses.
_SHORTEST, _NESTED, _CLEARLY = 12, range(2, 9), 0.97


def likely_periods(values: Floats, spans: Ints) -> Floats:
    """For each span a whole period, or zero. Changes are used, since a trend would swamp the slow waves."""
    lengths = spans[:, 1] - spans[:, 0]
    periods = np.zeros(len(spans))
    for length in np.unique(lengths[lengths > 4 * _FEWEST_CYCLES]).tolist():
        chosen = np.flatnonzero(lengths == length)
        changes = np.diff(_bridged(values[spans[chosen, :1] + np.arange(length)]))
        changes -= changes.mean(axis=1, keepdims=True)
        changes /= np.abs(changes).max(axis=1, keepdims=True)
        power = np.abs(np.fft.rfft(changes, _FINENESS * length)) ** 2
        candidates, places, counts = _harmonics(length)
        gains = np.nan_to_num(np.log1p(power / _background(power)))[:, places] - _COST
        scores = np.where(counts, gains, 0.0).cumsum(axis=2).max(axis=2)
        periods[chosen] = np.where(scores.max(axis=1) > _ENOUGH, candidates[scores.argmax(axis=1)], 0)
    return periods


def nested_periods(data: Floats, period: int, fewest_cycles: float) -> tuple[int, int]:
    """A short and a long cycle, one of which is about this period, or zero and that one."""
    if period > _SHORTEST and (period + 1) * fewest_cycles <= len(data):  # The spectrum may be a step out.
        near = period, period - 1, period + 1
        period = near[int(np.argmin([SharpFamily([each]).miss(data, _SHORTEST, 2 * period) for each in near]))]
    pairs = [(period, period * k) for k in _NESTED] + [(period // k, period) for k in _NESTED if period % k == 0]
    pairs = [(short, long) for short, long in pairs if short >= _SHORTEST and long * fewest_cycles <= len(data)]
    if not pairs:
        return 0, period if period * fewest_cycles <= len(data) else 0
    first = max(long for _, long in pairs) + period
    misses = [SharpFamily(pair).miss(data, _SHORTEST, first) for pair in pairs]
    alone = SharpFamily([period]).miss(data, _SHORTEST, first)
    return pairs[int(np.argmin(misses))] if min(misses) < _CLEARLY * alone else (0, period)


def _bridged(table: Floats) -> Floats:
    """Each missing value is the one before it."""
    places = np.where(table == table, np.arange(table.shape[1]), (table == table).argmax(axis=1)[:, None])
    return np.take_along_axis(table, np.maximum.accumulate(places, axis=1), axis=1)


def _background(power: Floats) -> Floats:
    count = power.shape[1]
    bands = max(count // (_FINENESS * _BAND), 1)
    width = count // bands
    medians = np.median(power[:, : bands * width].reshape(len(power), bands, width), axis=2) / np.log(2)
    places = np.clip(np.arange(count) / width - 0.5, 0, bands - 1)
    lower = places.astype(int)
    share = places % 1
    between = medians[:, lower] * (1 - share) + medians[:, np.minimum(lower + 1, bands - 1)] * share
    return np.asarray(np.maximum(between, 1e-6 * power.max(axis=1, keepdims=True)))


@lru_cache(256)
def _harmonics(length: int) -> tuple[Ints, Ints, Any]:
    """The periods to try, the place in the spectrum of each one's harmonics, and which of those exist."""
    periods = np.arange(2, min(length // _FEWEST_CYCLES, _LONGEST) + 1)
    frequencies = np.arange(1, _HARMONICS + 1) / periods[:, None]
    return periods, (np.minimum(frequencies, 0.5) * _FINENESS * length).round().astype(int), frequencies <= 0.5
