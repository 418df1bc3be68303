"""Gives each series its candidates, its effects and its shocks, each of which is found given the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..values.arrays import Floats, Ints
from . import recipes
from .calendar_fits import fit_holidays, leave_out_holidays, take_per_day
from .clock import Clock, by_clock, moved_shocks
from .contest import Contest
from .design import MONTH_DAY, Design
from .effects import Regression
from .estimates import BINDS, LOGS, Estimates, Recipe, batch_of, in_logs
from .family import Family
from .predictions import Forecast
from .rows import Summary
from .shocks import LASTS, PASSES, Hunch, shocks_in
from .stored import PanelData

# The choice rests on at most so many of the last steps, or on so many cycles of the longest season.
_LATEST_STEPS, _LATEST_CYCLES = 3000, 4
_ROUNDS = 2
# A floor is named if a band reaches it within so many steps.
_NEAR_STEPS = 12


class Chooser:
    """`periods` are those that the dates suggest, or None if there are no dates. The values may be known as sums."""

    parameters, from_first_value = recipes.MOST_PARAMETERS, True

    def __init__(
        self, periods: Sequence[float] | None, design: Design, floor: float | str | None, are_sums: bool
    ) -> None:
        self._are_sums = are_sums
        self.floor = floor
        self._periods = periods
        self.design = design

    def blank(self, count: int) -> Estimates:
        return Estimates.none(count, self.parameters, self.design)

    def family(self, recipe: Recipe) -> Family:
        return recipes.family_of(recipe)

    def describe(self, recipe: Recipe) -> str:
        return recipes.describe(recipe)

    def scored(self, stored: PanelData) -> Estimates:
        return stored.estimates

    def estimate(self, stored: PanelData, chosen: Ints) -> Estimates:
        stored = stored.taken(chosen)._replace(estimates=self.blank(len(chosen)))
        if clock := Clock.of(self.design):
            stored, modeller = by_clock(stored, self)
            found = modeller.estimate(stored, np.arange(len(chosen)))
            return found._replace(shocks=moved_shocks(found.shocks, clock.steps))
        rows, found, _ = stored
        spans = rows.spans(True)
        latest = spans.copy()
        length = max([_LATEST_STEPS, *(_LATEST_CYCLES * period for period in self._periods or ())])
        latest[:, 0] = np.maximum(spans[:, 0], spans[:, 1] - length)
        is_still = Summary.of(rows.values, latest).changes == 0
        latest[is_still] = spans[is_still]
        are_positive = Summary.of(rows.values, spans).least > 0
        changed = np.arange(len(chosen))
        leave_out_holidays(stored, self)
        self._size_holidays_first(stored, latest)
        self._compete(stored, latest, are_positive, changed)
        self._compete(stored, latest, are_positive, take_per_day(stored, self, latest, self._are_sums))
        for _ in range(_ROUNDS):
            have_ordinary_days = fit_holidays(stored, self, changed)
            changed = np.union1d(self._explain(stored, latest, are_positive, changed), have_ordinary_days)
            self._compete(stored, latest, are_positive, changed)
        fit_holidays(stored, self, changed)
        for recipe, family, own, batch in stored.groups(self, stored.adjusted(self.design)):
            heights = family.fit(batch, searches=False).log_likelihood
            if recipe.logs:  # So that it is the density of the values themselves.
                logs = Summary.of(batch.data[:, 0], batch.spans)
                heights = heights - logs.counts * logs.means
            found.note_likelihoods(own, heights)
        if self.floor is not None:
            weightiest = stored._replace(estimates=found._replace(others=found.others[:, :0]))
            found.bands[:, BINDS] = Forecast(_NEAR_STEPS).of(weightiest, self).reach_floors()
        return found

    def _compete(self, stored: PanelData, spans: Ints, are_positive: Any, chosen: Ints) -> None:
        """An effect is a sum or a ratio, so a series that has one keeps to its values or to their logarithms."""
        if not len(chosen):
            return
        own = stored.estimates.part(chosen)
        allowed = np.column_stack((np.ones(len(chosen), bool), are_positive[chosen]))
        is_bound = own.coefficients.any(axis=(1, 2)) | (own.shocks[:, :, 0] == LASTS).any(axis=1)
        allowed[is_bound] = own.are_logs[is_bound, None] == [False, True]
        found = Contest(stored.adjusted(self.design), spans[chosen], self._periods, allowed).held()
        stored.estimates.write(chosen, found.with_allowances_of(own))

    def _size_holidays_first(self, stored: PanelData, spans: Ints) -> None:
        """In weeks, a season would otherwise take a fixed holiday for its own, and then miss it by a week."""
        if self.design.lengths is not None or all(name.endswith(MONTH_DAY) for name in self.design.calendar):
            return
        only_values = np.tile([True, False], (len(spans), 1))
        models = Contest(stored.rows.values, spans, self._periods, only_values).without_seasons()
        for k in np.flatnonzero(models.have_models).tolist():
            self._regress(stored, models, k, spans[k], is_positive=False, may_switch=False)

    def _explain(self, stored: PanelData, spans: Ints, are_positive: Any, chosen: Ints) -> Ints:
        """Find these series' effects and shocks anew, given their models. Returns those that need another fit."""
        found = stored.estimates
        chosen = chosen[found.have_models[chosen]]
        before = found.copy()
        for k in chosen.tolist() if self.design.names else ():
            self._regress(stored, before, k, spans[k], are_positive[k], may_switch=False)
        adjusted, kept = stored.adjusted(self.design), stored.adjusted(self.design, shocks=False)
        for recipe, own in before.groups(chosen):
            family = self.family(recipe)
            data, whole = (in_logs(each) if recipe.logs else each for each in (adjusted, kept))
            seasons = family.seasons(batch_of(data, spans, before, len(family.names), own))
            for k, season in zip(own.tolist(), np.split(seasons, np.diff(spans[own])[:-1, 0].cumsum()), strict=True):
                self._find_shocks(stored, k, spans[k], whole[slice(*spans[k])], season, recipe)
        is_shocked = found.shocks[chosen, 0, 0] > 0
        for k in chosen[is_shocked | found.coefficients[chosen].any(axis=(1, 2))].tolist():
            self._regress(stored, before, k, spans[k], are_positive[k], may_switch=True)
        is_new = (found.shocks[:, :, :3] != before.shocks[:, :, :3]).any(axis=(1, 2)) | (
            found.are_logs != before.are_logs
        )
        moves = (found.coefficients[:, 0] - before.coefficients[:, 0]) ** 2 > found.coefficients[:, 1]
        return np.flatnonzero(is_new | moves.any(axis=1))

    def _find_shocks(
        self, stored: PanelData, k: int, span: Ints, data: Floats, seasons: Floats, recipe: Recipe
    ) -> None:
        values = stored.rows.values[slice(*span)]
        table = stored.estimates.shocks[k]
        table[:] = 0.0
        for row, shock in zip(
            table,
            sorted(shocks_in(data, seasons, recipe.periods or self._periods or (), Hunch.of(values))),
            strict=False,
        ):
            row[:] = shock
            row[1] += stored.rows.step_at(k, span[0])
            if shock.kind == PASSES:  # What was to be expected means the same with or without logarithms.
                value = values[shock.start + int((values == values)[shock.start :].argmax())]
                row[3] = value / np.exp(shock.effect) if recipe.logs else value - shock.effect

    def _regress(
        self, stored: PanelData, models: Estimates, k: int, span: Ints, is_positive: bool, may_switch: bool
    ) -> None:
        """Write a series' coefficients and the sizes of its steps. If it `may_switch`, also whether they are ratios."""
        found = stored.estimates
        steps = stored.rows.step_at(k, np.arange(*span))
        values = stored.part(range(k, k + 1)).ordinary(self.design)[slice(*span - stored.rows.offsets[k])].copy()
        kinds, starts, lengths, _ = found.shocks[k].T
        for start, length in zip(starts[kinds == PASSES], lengths[kinds == PASSES], strict=True):
            values[(steps >= start) & (steps < start + length)] = np.nan
        logs = int(models.are_logs[k])
        responses = np.array([values, in_logs(values)])
        family = self.family(Recipe(*models.recipes[k].tolist()))
        regression = Regression(family, models.values[k, : len(family.names)], models.scales[k], values)
        names = self.design.names
        series = np.full(len(steps), k)
        columns = np.array([self.design.column(j, stored.regressors, series, steps) for j in range(len(names))])
        columns = np.nan_to_num(columns.reshape(len(names), len(steps)))
        given = len(self.design.regressors)
        is_new = ~columns[given:, ~np.isnan(values)].any(axis=1)
        is_used = (found.coefficients[k, 1] > 0) | (np.arange(len(names)) < given)
        if len(names) > given and not may_switch:
            rest = responses[logs] - found.coefficients[k, 0] @ columns
            is_used[given + regression.standing_out(rest, names[given:], columns[given:])] = True
        columns = np.vstack((columns[is_used], steps >= starts[kinds == LASTS, None]))
        if not len(columns) or np.nanmin(values) == np.nanmax(values):
            return
        used = int(is_used.sum())
        plain, logged = regression.fitted(responses, columns, used)
        if may_switch and is_positive and used:
            jacobian = np.nanmean(responses[1])
            logs = int(logged.log_sd + jacobian < plain.log_sd)
        means, covariance, _ = logged if logs else plain
        found.recipes[k, LOGS] = logs
        found.coefficients[k][:, is_used] = means[:used], covariance.diagonal()[:used]
        found.covariances[k] = np.tril(covariance[:given, :given], -1)
        if len(effects := found.coefficients[k, 0, given:][~is_new]):
            # A holiday that has never come may depart from the rest as far as those that have.
            found.coefficients[k, 1, given:][is_new] = np.mean(effects**2)
        found.shocks[k, kinds == LASTS, 3] = means[used:]
