"""Weighs each series' candidates, and works out how much wider than theirs its bands must be."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..values.arrays import Floats, Ints
from . import growth, recipes
from .estimates import FACTOR, FADE, FREEDOM, GROWTH, LOGS, MOST_OTHERS, TREND, Estimates, batch_of
from .rows import Summary, runs

# What logarithms or a season must add to the score.
GAIN = 1.5
# A weight has this power of the score, as if there were at most so many values, or this number over the horizon.
_TEMPER, _MOST_VALUES, _FAR = 0.5, 60, 800
# It has these logs of prior odds.
_ODDS = {recipes.WANDERING: -1.5, recipes.CALM: 1.0}
# Where many values are zero, a slope is seldom to be believed.
_SPARSE_ODDS = dict.fromkeys((recipes.DRIFT, recipes.PASSING, recipes.SURGING, recipes.WANDERING), -5.0)
_SPARSE_ODDS[recipes.LEVEL] = -3.0
# It has the inverse of the mean miss to a power, which is this share of the number of horizons, and at most so much.
_MISS_POWER, _MOST_POWER = 0.25, 6.0
_LEAST_WEIGHT, _SPARSE = 0.02, 0.1
# Forecasts are tried from so many past steps, or more in a long series.
_ORIGINS, _MOST_ORIGINS, _STEPS_AN_ORIGIN = 4, 16, 40
# What the horizon adds to a variance grows by this share over one as long as the series, for all that models lack.
_GROWTH = 2.5
# The candidates' own variances count as so many horizons of trial forecasts.
_TRUST = 8.0
# A rare large error says little of where a band should end, so it counts as so many sds.
_MOST_SDS = 3.5


class Weighing:
    """For these `spans` of the `data` and of their logarithms."""

    def __init__(self, data: tuple[Floats, Floats], spans: Ints, summary: Summary) -> None:
        self._data, self._spans, self._summary = data, spans, summary
        self._lengths = spans[:, 1] - spans[:, 0]
        zeros = np.flatnonzero(data[0] == 0).searchsorted(spans)
        self.are_sparse = zeros[:, 1] - zeros[:, 0] > _SPARSE * summary.counts

    def weighed(self, scored: Sequence[tuple[Estimates, Floats]], horizons: Ints) -> Estimates:
        """Every candidate is scored alike: by its likelihood, and by how it would have forecast from past steps.

        The first is the steady drift, from which a short series also gets a straight line.
        """
        counts = np.maximum(self._summary.counts, 1)
        entries = [each for each, _ in scored]
        scores = np.nan_to_num(
            [own - GAIN * each.recipes[:, LOGS] for each, own in scored], nan=-np.inf, neginf=-np.inf
        )
        is_sparse = self.are_sparse
        odds = np.zeros(scores.shape)
        for is_kind, known in (~is_sparse, _ODDS), (is_sparse, _SPARSE_ODDS):
            for trend, log_odds in known.items():
                odds[np.array([each.recipes[:, TREND] == trend for each in entries]) & is_kind] = log_odds
        merits = _TEMPER * np.minimum(np.minimum(_MOST_VALUES, _FAR / horizons) / counts, 1.0) * scores + odds
        # One that is far behind in likelihood may still forecast well, if there are many horizons to show it.
        power = np.minimum(_MISS_POWER * counts / horizons, _MOST_POWER)
        is_running = merits > merits.max(axis=0) + np.log(_LEAST_WEIGHT) - power
        misses, surprises = np.swapaxes(
            [self._tried(*each, horizons) for each in zip(entries, is_running, strict=True)], 0, 1
        )
        is_tried = (np.isfinite(misses) | ~is_running).all(axis=0)
        power[is_sparse] = 0.0  # There, the least miss is that of forecasting none.
        merits = np.where(is_running, merits - np.where(is_tried, power * np.log(misses), 0.0), -np.inf)
        order = np.argsort(-merits, axis=0, kind="stable")[: 1 + MOST_OTHERS]
        series = np.arange(len(counts))
        weights = np.nan_to_num(np.exp(merits[order, series] - merits.max(axis=0)))
        weights[weights < _LEAST_WEIGHT] = 0.0
        weights /= np.maximum(weights.sum(axis=0), 1.0)
        surprise = np.where(is_tried, np.where(weights > 0, weights * surprises[order, series], 0.0).sum(axis=0), 1.0)
        line, line_weights = growth.straight_line(entries[0], counts)
        has_line = (line_weights > 0) & ~is_sparse & (weights[0] > 0)
        order[-1, has_line], weights[-1, has_line] = len(entries), line_weights[has_line]  # In the last place.
        weights[:, has_line] /= weights[:, has_line].sum(axis=0)
        every = Estimates.joined([*entries, line])
        found, *others = (every.part(own * len(series) + series) for own in order)
        found.scales[weights[0] == 0] = np.nan
        table = np.zeros((len(series), MOST_OTHERS, found.others.shape[2]))
        for place, (weight, own) in enumerate(zip(weights[1:], others, strict=True)):
            table[weight > 0, place] = np.column_stack((weight, own.scales, own.recipes, own.values))[weight > 0]
        trials = np.minimum(self._lengths / 2 / horizons, _MOST_ORIGINS)
        found.bands[:, FREEDOM] = np.maximum(counts - 3, 3)
        found.bands[:, FACTOR] = surprise ** (trials / (trials + _TRUST))
        found.bands[:, GROWTH] = _GROWTH / counts
        found.bands[:, FADE] = growth.fade_rates(entries[0], self._data[0], self._spans, self._summary)
        return found._replace(others=table)

    def _tried(self, entry: Estimates, who: Any, horizons: Ints) -> Floats:
        """The mean size of its misses, in the data's units, and their mean square in its own sds."""
        totals = np.zeros((3, len(who)))
        origins = np.clip(self._lengths // _STEPS_AN_ORIGIN, _ORIGINS, _MOST_ORIGINS)
        for recipe, own in entry.groups(np.flatnonzero(who)):
            family = recipes.family_of(recipe)
            data = self._data[int(recipe.logs)]
            places = runs(np.zeros(len(own), np.int64), origins[own])
            series = own.repeat(origins[own])
            remaining = origins[series] - places  # The earliest comes first, so that one pass serves all.
            back = np.maximum((self._lengths[series] // 2 * remaining / origins[series]).astype(np.int64), 1)
            batch = batch_of(data, self._spans, entry, len(family.names), series)
            batch.spans[:, 1] -= back
            steps = np.arange(horizons[own].max())
            means, variances = family.forecast(batch, len(steps))
            later = np.minimum(batch.spans[:, 1:] + steps, len(data) - 1)
            counted = (steps < np.minimum(back, horizons[series])[:, None]) & (data[later] == data[later])
            misses = np.abs((np.exp(means) if recipe.logs else means) - self._data[0][later])
            squares = np.minimum((means - data[later]) ** 2 / variances, _MOST_SDS**2)
            for total, each in zip(totals, (counted, misses, squares), strict=True):
                total += np.bincount(series, np.where(counted, each, 0.0).cumsum(axis=1)[:, -1], len(who))
        least = np.array([1e-9 * self._summary.changes, np.full(len(who), 0.1)])
        return np.asarray(np.maximum(totals[1:] / totals[0], least))
