"""Fits candidates to each of some series. docs/choosing.md gives the method and its reasons."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..values.arrays import Floats, Ints
from . import recipes
from .estimates import LOGS, PERIODS, TREND, Estimates, Fault, Recipe, batch_of, grouped, in_logs
from .family import CONSTANT_SCALE
from .kernels.filter import Batch
from .rows import Summary, runs
from .seasons import likely_periods, nested_periods
from .sharp import SharpFamily
from .weighing import GAIN, Weighing

# A season is tried if the series has this many of its cycles; one with a value for each position needs more.
_FEWEST_CYCLES, _FEWEST_SHARP_CYCLES = 1.75, 2.2
# What a season that no dates suggest must add to the score.
_CLEAR_GAIN = 6.0
# With fewer values there is only a level.
_FEWEST_TO_CHOOSE = 4
# Where logarithms gain or lose less than this, the weightiest trends are tried both ways.
_CLOSE = 6.0
# A level that hardly moves is tried if the usual one has less than this share of the noise's variance.
_CALM = 0.1
_SHARP_SETTINGS, _LONGEST_NESTED = 3, 72


class Contest:
    """The series are these `spans` of the `data`. `periods` are those that the dates suggest, or None without dates.

    `logs` says for each whether its candidates may be of the values, and whether of their logarithms, (series, 2).
    """

    def __init__(self, data: Floats, spans: Ints, periods: Sequence[float] | None, logs: Any) -> None:
        self._spans, self._periods, self._allowed = spans, periods, logs
        self._data = data, in_logs(data)
        self._summaries = [Summary.of(each, spans) for each in self._data]
        self._lengths = spans[:, 1] - spans[:, 0]
        self._weighing = Weighing(self._data, spans, self._summaries[0])
        counts, changes, means, _ = self._summaries[0]
        self._moves = changes > 1e-13 * np.abs(means)
        self._is_long = self._moves & (counts >= _FEWEST_TO_CHOOSE)
        self._best = self._blank()
        self._best.recipes[:, LOGS] = ~logs[:, 0]
        self._scores = np.full(len(spans), -np.inf)
        self._entries: list[tuple[Estimates, Floats]] = []

    def without_seasons(self) -> Estimates:
        """The plainest model of each series that moves."""
        self._enter(self._moves, TREND, np.where(self._is_long, recipes.DRIFT, recipes.LEVEL))
        return self._best

    def held(self) -> Estimates:
        """Settle the seasons, and then try each trend. The likelihoods are left to the caller."""
        moves, is_long = self._moves, self._is_long
        self.without_seasons()
        sharp = self._settle_seasons(is_long)
        self._entries = [(self._best.copy(), self._scores.copy())]
        before = self._scores.copy()
        may_change = is_long & np.all(self._allowed, axis=1)
        other = self._enter(may_change, LOGS, 1.0, GAIN)
        is_close = may_change & (np.abs(other - GAIN - before) < _CLOSE)
        steady = self._best.copy()
        self._borrow(is_long, steady, TREND, recipes.LEVEL)
        is_calm = (steady.values[:, 1] < _CALM * steady.values[:, 0]) | self._weighing.are_sparse
        self._fit(is_long & is_calm, _changed(steady.recipes, TREND, recipes.CALM))
        for trend in recipes.PASSING, recipes.SURGING:
            found, scores = self._fit(is_long, _changed(steady.recipes, TREND, trend))
            self._borrow(is_close, found, LOGS, ~found.are_logs)
        # A slope that surges may also wander.
        self._fit(is_long & (scores > self._scores), _changed(steady.recipes, TREND, recipes.WANDERING))
        self._fit_sharp(sharp)
        horizons = self._horizons(np.where(sharp[:, 1:] > 0, sharp, steady.recipes[:, PERIODS:-1]))
        found = self._weighing.weighed(self._entries, horizons)
        found.faults[moves & ~found.have_models] = Fault.NO_LIKELIHOOD
        self._hold_still(found, np.flatnonzero(~moves & (self._summaries[0].counts > 0)))
        return found

    def _settle_seasons(self, is_long: Any) -> Floats:
        """Returns the one or two periods, if any, whose positions are to be tried for each series."""
        sharp = np.zeros((len(is_long), 2))
        if self._periods is None:
            likely = np.where(is_long, likely_periods(self._data[0], self._spans), 0.0)
            for k in np.flatnonzero(likely).tolist():
                sharp[k] = nested_periods(self._data[0][slice(*self._spans[k])], int(likely[k]), _FEWEST_SHARP_CYCLES)
        for period in self._periods or ():
            has_enough = is_long & (self._lengths >= _FEWEST_SHARP_CYCLES * period)
            sharp[has_enough] = np.column_stack((sharp[has_enough, 1], np.full(has_enough.sum(), period)))
        sharp[sharp[:, 1] < 2 * recipes.MOST_HARMONICS] = 0.0
        # Where whole cycles nest, as hours do in days and weeks, harmonics cost much and seldom draw them.
        is_nested = (sharp[:, 0] > 0) & (sharp[:, 1] % np.maximum(sharp[:, 0], 1) == 0)
        is_open = is_long & ~(is_nested & (sharp[:, 1] > _LONGEST_NESTED))
        for place, period in enumerate(self._periods or ()):
            self._enter(is_open & (self._lengths >= _FEWEST_CYCLES * period), PERIODS + place, period, GAIN)
        if self._periods is None:
            self._enter(is_open & (likely > 0), PERIODS, likely, _CLEAR_GAIN)
        elif len(self._periods) < len(Recipe._fields) - PERIODS:
            rest = self._data[0].copy()
            for recipe, own in self._best.groups(np.flatnonzero(is_open & self._best.have_models)):
                family = recipes.family_of(recipe)
                seasons = family.seasons(
                    batch_of(self._data[int(recipe.logs)], self._spans, self._best, len(family.names), own)
                )
                places = runs(self._spans[own, 0], self._lengths[own])
                rest[places] = self._data[int(recipe.logs)][places] - seasons
            likely = likely_periods(rest, self._spans)
            is_new = (likely > 0) & ~np.isin(likely, np.round(self._periods))
            self._enter(is_open & is_new, PERIODS + len(self._periods), likely, _CLEAR_GAIN)
        return np.round(sharp)

    def _enter(self, who: Any, place: int, value: Floats | float, margin: float = 0.0) -> Floats:
        """Fit their best recipes with one entry changed, and keep those that gain more than the margin."""
        found, scores = self._fit(who, _changed(self._best.recipes, place, value))
        won = np.flatnonzero(scores > self._scores + margin)
        self._scores[won] = scores[won]
        self._best.write(won, found.part(won))
        return scores

    def _borrow(self, who: Any, source: Estimates, place: int, value: Any) -> None:
        """Enter these models with one entry changed, and with their variances as they are, which spares a fit."""
        self._fit(who & source.have_models, _changed(source.recipes, place, value), source)

    def _fit(self, who: Any, wanted: Floats, source: Estimates | None = None) -> tuple[Estimates, Floats]:
        found = self._blank()._replace(recipes=wanted.copy())
        scores = np.full(len(who), -np.inf)
        for recipe, own in grouped(wanted, np.flatnonzero(who)):
            family = recipes.family_of(recipe)
            logs = int(recipe.logs)
            scales = self._summaries[logs].changes[own]
            values = _shares(self._best if source is None else source, own, family.names) * scales[:, None] ** 2
            fitted = family.fit(Batch(self._data[logs][:, None], self._spans[own], scales, values), source is None)
            scores[own] = fitted.score - self._jacobian(logs)[own]
            found.scales[own] = scales
            found.values[own, : values.shape[1]] = fitted.values
            found.faults[own] = np.where(fitted.converged, Fault.NONE, Fault.NOT_CONVERGED)
        self._entries.append((found, scores))
        return found, scores

    def _fit_sharp(self, periods: Floats) -> None:
        for logs in 0, 1:
            entries = [(self._blank(), np.full(len(periods), -np.inf)) for _ in range(_SHARP_SETTINGS)]
            horizons = self._horizons(periods)
            for k in np.flatnonzero(periods.any(axis=1) & self._allowed[:, logs]).tolist():
                recipe = Recipe(recipes.SHARP, logs, *periods[k][periods[k] > 0].tolist())
                family = recipes.family_of(recipe)
                assert isinstance(family, SharpFamily)
                data, plain = (self._data[each][slice(*self._spans[k])] for each in (logs, 0))
                counts, scale = (each[k] for each in self._summaries[logs][:2])
                settings, misses = family.search(data, plain if logs else np.ones(len(data)), horizons[k], len(entries))
                settings[:, 0] = np.maximum(settings[:, 0], (CONSTANT_SCALE * scale) ** 2)
                for (found, scores), values in zip(entries, settings[np.isfinite(misses)], strict=False):
                    found.recipes[k], found.scales[k], found.faults[k] = recipe, scale, Fault.NONE
                    found.values[k, : len(values)] = values
                    scores[k] = -(counts - 1) * (np.log(2 * np.pi * values[0]) + 1) / 2 - self._jacobian(logs)[k]
                    scores[k] -= _CLEAR_GAIN  # It is the best of many settings, and has no priors.
            self._entries += entries if periods.any() else []

    def _horizons(self, periods: Floats) -> Ints:
        """Two of the shortest cycles, or a quarter of a long one."""
        shortest = np.where(periods > 0, periods, np.inf).min(axis=1)
        steps = np.where(shortest <= 48, 2 * shortest, np.where(shortest < np.inf, shortest / 4, 8))
        return np.maximum(np.minimum(steps, self._lengths // 3), 1).astype(np.int64)

    def _jacobian(self, logs: int) -> Floats:
        """One value goes on the diffuse level, so the others' density has this in any units."""
        counts, _, means, _ = self._summaries[1]
        return np.asarray((counts - 1) * means) if logs else np.zeros(len(counts))

    def _hold_still(self, found: Estimates, still: Ints) -> None:
        counts, _, means, _ = (each[still] for each in self._summaries[0])
        own = found.part(still)
        own.recipes[:] = 0.0
        own.recipes[:, TREND] = np.where(counts == 1, recipes.LEVEL, recipes.CONSTANT)
        own.recipes[:, LOGS] = is_log = ~self._allowed[still, 0]
        own.scales[:] = np.where((means == 0) | is_log, 1.0, np.abs(means)) * np.where(counts == 1, 1.0, CONSTANT_SCALE)
        own.values[:, :2] = recipes.family_of(Recipe()).hints.typical * own.scales[:, None] ** 2
        own.faults[:] = np.where(counts == 1, Fault.TOO_FEW, Fault.NONE)
        own.bands[:] = self._blank().bands[0]
        found.write(still, own)

    def _blank(self) -> Estimates:
        return Estimates.none(len(self._spans), recipes.MOST_PARAMETERS)


def _shares(source: Estimates, chosen: Ints, names: Sequence[str]) -> Floats:
    """These series' variances with those names, over their squared scales. One that a model lacks is zero."""
    shares = np.zeros((len(source.scales), len(names)))
    for recipe, own in source.groups(chosen[source.have_models[chosen]]):
        for place, name in enumerate(recipes.family_of(recipe).names):
            if name in names:
                shares[own, names.index(name)] = source.values[own, place] / source.scales[own] ** 2
    return shares[chosen]


def _changed(table: Floats, place: int, value: Any) -> Floats:
    changed = table.copy()
    changed[:, place] = value
    return changed
