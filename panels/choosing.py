"""Chooses a model for each series. docs/panels.md gives the method and its reasons."""

from collections.abc import Sequence

import numpy as np

from ..values.arrays import Floats, Ints
from . import recipes
from .estimates import Estimates, Fault, Recipe, batch_of, grouped, in_logs
from .family import CONSTANT_SCALE, Family
from .kernels.filter import Batch
from .rows import Rows, Summary
from .seasons import likely_periods

_TREND, _LOGS, _PERIODS = range(3)
# A season is tried if the series has this many of its cycles.
_FEWEST_CYCLES = 1.75
# What logarithms or a season must add to the score, and a season that no dates suggest.
_GAIN, _CLEAR_GAIN = 1.5, 6.0
# The choice and the variances rest on at most so many of the last steps, or on two cycles of the longest season.
_LATEST_STEPS = 3000
# With fewer values there is only a level.
_FEWEST_TO_CHOOSE = 4


class Chooser:
    """`periods` are those that the dates suggest, or None if there are no dates."""

    parameters, from_first_value = recipes.MOST_PARAMETERS, True

    def __init__(self, periods: Sequence[float] | None) -> None:
        self._periods = periods

    def family(self, recipe: Recipe) -> Family:
        return recipes.family_of(recipe._replace(logs=0.0))

    def describe(self, recipe: Recipe) -> str:
        return recipes.describe(recipe)

    def scored(self, rows: Rows, estimates: Estimates) -> Estimates:
        return estimates

    def estimate(self, rows: Rows, chosen: Ints) -> Estimates:
        spans = rows.spans(True)[chosen]
        whole = Summary.of(rows.values, spans)
        latest = spans.copy()
        length = max([_LATEST_STEPS, *(2 * period for period in self._periods or ())])
        latest[:, 0] = np.maximum(spans[:, 0], spans[:, 1] - length)
        is_still = Summary.of(rows.values, latest).changes == 0
        latest[is_still] = spans[is_still]
        contest = _Contest(self, rows, latest)
        self._hold(contest, whole)
        found = contest.best
        for recipe, own in found.groups():
            batch = batch_of(rows, spans, found, recipe, family := self.family(recipe), own)
            heights = family.fit(batch, searches=False).log_likelihood
            if recipe.logs:  # So that it is the density of the values themselves.
                logs = Summary.of(batch.data[:, 0], batch.spans)
                heights = heights - logs.counts * logs.means
            found.note_likelihoods(own, heights)
        return found

    def _hold(self, contest: "_Contest", whole: Summary) -> None:
        """Settle the seasons, then logarithms, and then the trend."""
        best = contest.best
        still = np.flatnonzero((whole.changes == 0) & (whole.counts > 0))
        is_single = whole.counts[still] == 1
        best.recipes[still, _TREND] = np.where(is_single, recipes.LEVEL, recipes.CONSTANT)
        best.scales[still] = np.where(whole.means == 0, 1.0, np.abs(whole.means))[still]
        best.scales[still] *= np.where(is_single, 1.0, CONSTANT_SCALE)
        best.values[still, :2] = self.family(Recipe()).hints.typical * best.scales[still, None] ** 2
        best.faults[still] = np.where(is_single, Fault.TOO_FEW, Fault.NONE)
        moves = whole.changes != 0
        lengths = contest.spans[:, 1] - contest.spans[:, 0]
        is_long = moves & (whole.counts >= _FEWEST_TO_CHOOSE)
        contest.enter(moves, _TREND, np.where(is_long, recipes.DRIFT, recipes.LEVEL))
        if self._periods is None:
            periods = likely_periods(contest.data[0], contest.spans)
            contest.enter(is_long & (periods > 0), _PERIODS, periods, _CLEAR_GAIN)
        for place, period in enumerate(self._periods or ()):
            contest.enter(is_long & (lengths >= _FEWEST_CYCLES * period), _PERIODS + place, period, _GAIN)
        contest.enter(is_long & (whole.least > 0), _LOGS, 1.0, _GAIN)
        for trend in recipes.DAMPED, recipes.LEVEL:
            contest.enter(is_long, _TREND, trend)
        # A slow season may only have stood in for a changing slope.
        for place in range(_PERIODS, len(Recipe._fields)):
            is_suspect = (best.recipes[:, _TREND] == recipes.DAMPED) & (best.recipes[:, place] > 0)
            contest.enter(is_suspect, place, 0.0, -_GAIN)


class _Contest:
    """Keeps each series' `best` model so far."""

    def __init__(self, chooser: Chooser, rows: Rows, spans: Ints) -> None:
        self._chooser = chooser
        self.spans = spans
        self.data = (rows.values, in_logs(rows.values))
        self._summaries = [Summary.of(each, spans) for each in self.data]
        self.best = Estimates.none(len(spans), chooser.parameters)
        self._scores = np.full(len(spans), -np.inf)

    def enter(self, who: Floats, place: int, value: Floats | float, margin: float = 0.0) -> None:
        """Fit their best recipes with one entry changed, and keep those that gain more than the margin."""
        best = self.best
        changed = self.best.recipes.copy()
        changed[:, place] = value
        for recipe, own in grouped(changed, np.flatnonzero(who)):
            family = self._chooser.family(recipe)
            logs = int(recipe.logs)
            counts, scales, means, _ = (each[own] for each in self._summaries[logs])
            values = np.ones((len(own), len(family.names)))
            fitted = family.fit(Batch(self.data[logs][:, None], self.spans[own], scales, values))
            # One value goes on the diffuse level, so the others' density has this Jacobian in any units.
            scores = fitted.score - logs * (counts - 1) * means
            best.faults[own[self._scores[own] == -np.inf]] = Fault.NO_LIKELIHOOD
            gains = scores > self._scores[own] + margin
            won = own[gains]
            self._scores[won] = scores[gains]
            best.recipes[won] = recipe
            best.scales[won] = scales[gains]
            best.values[won] = np.nan
            best.values[won, : values.shape[1]] = fitted.values[gains]
            best.faults[won] = np.where(fitted.converged[gains], Fault.NONE, Fault.NOT_CONVERGED)
