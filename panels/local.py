"""A panel whose data and fits are in this process. Any actors only do its arithmetic."""

from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.series.dlm import DLM, dlm_of
from ..models.series.timeline import Timeline
from ..scans.folders import Draft
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing, warn
from ..values.interrupts import Uninterrupted
from . import ageing, regressors, storage
from .answers import Answers
from .cells import Cells
from .chosen import Chosen
from .clock import Clock
from .estimates import FAULTS, Estimates, Fault
from .index import Added
from .part import Estimate, Plan
from .pool import ShardPool
from .predictions import doubts
from .rows import runs
from .state import PanelState
from .stored import PanelData
from .totals import Outlook, Reach, histories, observed_sums


class Census(NamedTuple):
    """For each series: whether it had an error, its count of values, the steps of its first and last rows, and
    for how many steps after those it has rows of regressors."""

    is_faulty: Any
    counts: Ints
    firsts: Ints
    lasts: Ints
    known_ahead: Ints


class Request(NamedTuple):
    """What is asked of a forecast."""

    horizon: int
    level: float = 0.95
    future: Cells | None = None
    point: str | None = None


class LocalPanel:
    files: tuple[str, ...] = ()

    def __init__(self, state: PanelState, actors: int = 0, address: str | None = None) -> None:
        self.state = state
        self.index = state.indexed()
        self._modeller = state.plan.modeller()
        self._pool = ShardPool(state.plan, state.stored, actors, address)
        self.transport = self._pool.transport

    @property
    def plan(self) -> Plan:
        return self.state.plan

    def names(self) -> tuple[pd.Index, pd.DataFrame | None]:
        return self.state.names, self.state.keys

    def census(self) -> Census:
        rows, estimates, own = self.state.stored
        is_faulty = (estimates.faults != Fault.NONE) | (self.state.infinite > 0)
        return Census(
            is_faulty, rows.counts(), rows.firsts, rows.stops - 1, (own[0] if own else rows).stops - rows.stops
        )

    def fit(self, places: Ints | None = None) -> None:
        places = np.arange(len(self.state.names)) if places is None else np.unique(places)
        self._change(self.state, places[:0], places)

    def observe(self, cells: Cells | None, refits: bool, is_unfinished: bool, stop: int = 0) -> None:
        """Where absent rows are zeros, every series is filled up to the `stop`, or to that of these cells.

        A last period that `is_unfinished` is judged by a new fit, as it would be in a new panel.
        """
        before = self.state.stored
        index = self.index if cells is None else self.index.with_series(cells)
        added = Added.nothing(before.rows, before.regressors, self.state.provisional)
        if cells is not None:
            added = index.added(added, cells, self.plan.form)
        if self.plan.form.absent == "zero":
            added = added.with_zeros(before.rows.stops, max(stop, int(added.rows.ends().max())))
        new = len(index.names) - len(self.index.names)
        estimates = before.estimates
        longest = int((added.rows.stops[: len(before.rows.stops)] - before.rows.stops).max())
        with np.errstate(all="ignore"):
            if longest and self.state.plan.searches:
                predictions = self._answers.predictions(
                    horizon := min(longest, ageing.JUDGED_STEPS), self._later(added, horizon)
                )
                estimates = estimates._replace(ages=ageing.strained(before, predictions, added.rows))
            after = PanelData(added.rows, Estimates.joined([estimates, self._modeller.blank(new)]), added.regressors)
            again, spoilt = ageing.unsound(after, added.touched)
            if refits and self.state.plan.searches:
                again = np.union1d(again, added.touched if is_unfinished else ageing.outgrown(before, after))
            if self.state.plan.searches:
                again = np.union1d(again, ageing.undermined(before, added.replaced))
        regressors.require_past(after, self._modeller.design, index)
        infinite = np.where(added.infinite > 0, added.infinite, np.pad(self.state.infinite, (0, new)))
        state = self.state._replace(
            names=index.names, keys=index.keys, stored=after, infinite=infinite, provisional=added.provisional
        )
        self._change(state, added.touched, np.union1d(again, spoilt))
        if len(spoilt):
            names = listing(index.names[spoilt].tolist(), 3)
            warn(
                f"A value of {names} is not positive, so a model without logarithms is chosen in the place of its own."
            )
        if added.infinite.any():
            warn(f"The infinite values of {listing(index.names[added.infinite > 0].tolist(), 3)} are left out.")

    def fits(self) -> pd.DataFrame:
        return self._answers.fits(self.state.infinite)

    def forecast(self, request: Request) -> pd.DataFrame:
        return self._answers.forecast(request.horizon, request.level, request.point, self._ahead(request))

    def draws(self, request: Request, count: int, seed: int) -> pd.DataFrame:
        return self._answers.draws(request.horizon, count, seed, self._ahead(request))

    def histories(self, groups: Ints, count: int, stop: int) -> Floats:
        """Without the effects of regressors, which a sum cannot have."""
        stored, design = self.state.stored, self._modeller.design
        values = stored.rows.values
        if design.regressors:
            effects = stored.effects(design._replace(calendar={}), *stored.rows.labels())[0]
            values = stored.moved(values, -effects)
        return histories(stored.rows._replace(values=values), groups, count, stop)

    def outlook(self, reach: Reach) -> Outlook:
        stored = self.state.stored
        count, horizon = len(self.state.names), len(reach.periods)
        if (stored.rows.stops < reach.start).any():
            stored = stored._replace(rows=stored.rows.lengthened(np.full(count, reach.start)))
            return LocalPanel(self.state._replace(stored=stored)).outlook(reach)
        given = self._ahead(Request(horizon, future=reach.future))
        predictions = self._answers.predictions(horizon, given)
        means, sds, lower, upper = predictions.columns(reach.level, "mean").values()
        effects, shares = np.zeros((2, count, horizon))
        if given is not None:
            unmoved = stored.first_regressors(self._modeller.design)[..., None].repeat(horizon, axis=2)
            plain_means, plain_sds, *_ = self._answers.predictions(horizon, unmoved).columns(0.95, "mean").values()
            effects, shares = means - plain_means, np.nan_to_num(np.maximum(1 - (plain_sds / sds) ** 2, 0.0))
        summed, below, above = sds, means - lower, upper - means
        observed = np.zeros(count)
        if reach.is_summed:
            summed = self._answers.sum_sds(sds, reach.periods)
            below = above = summed * NormalDist().inv_cdf((1 + reach.level) / 2)
        if reach.earlier:
            observed = observed_sums(stored.rows, reach.start - reach.earlier, reach.start)
        floors, _, _, are_counts = predictions.traits
        starts = stored.rows.starts()
        return Outlook(means, sds**2, summed, below, above, observed, floors, are_counts, effects, shares, starts)

    def backtest(self, horizon: int, windows: int, step: int, level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._answers.backtest(horizon, windows, step, level)

    def write_forecast(self, draft: Draft, part: int, request: Request) -> list[tuple[str, int]]:
        table = self.forecast(request)
        for name, column in table.select_dtypes("category").items():  # Or the parts could not be read as one.
            table[name] = column.cat.categories.take(column.cat.codes)
        return [draft.write(part, table)]

    def series(self, name: str) -> pd.DataFrame:
        return self._answers.series(name)

    def surprises(self, count: int, most_of_one: int) -> pd.DataFrame:
        return self._answers.surprises(count, most_of_one)

    def taken(self, places: Ints) -> PanelState:
        return self.state.taken(places)

    def save(self, path: Path, overwrite: bool) -> None:
        storage.save(path, self.state, overwrite)

    def chosen(self, series: int) -> Chosen:
        estimates = self.state.stored.estimates
        if not estimates.have_models[series]:
            name = self.state.names[series : series + 1].tolist()[0]
            raise DataError(f"The series {name!r} has no model. {FAULTS[Fault(estimates.faults[series])]}")
        return Chosen.of(self.state.stored, self._modeller, series)

    def data(self, series: int) -> pd.Series:
        """One series from its model's first step."""
        first, values = self.chosen(series)[2:4]
        times = pd.Index(self.index.times(first + np.arange(len(values))))
        return pd.Series(values, times.rename(self.index.known_times.name if self.index.timeline else "step"))

    def model(self, series: int) -> DLM:
        chosen = self.chosen(series)
        first, data = chosen[2:4]
        spec = chosen.whole
        clock = Clock.of(self.plan.design)
        if clock and chosen.recipe.periods and np.ptp(clock.places(steps := first + np.arange(len(data))) - steps):
            warn(
                "The panel's seasons follow the local clock, which changes within these data. A DLM counts steps, so "
                "the seasons of this one slip there."
            )
        if spec.timeline is None and (timeline := self.index.timeline):
            spec = spec._replace(timeline=Timeline(timeline.labels(first, first + max(len(data), 2) - 1)))
        return dlm_of(spec._replace(steps=max(len(data), 1)))

    @property
    def _answers(self) -> Answers:
        return Answers(self._pool, self.index, self._modeller)

    def _change(self, state: PanelState, touched: Ints, refitted: Ints) -> None:
        """Take this state, with new models for some series, or else stay as before."""

        def own(batch: range) -> Ints:
            return refitted[slice(*refitted.searchsorted((batch.start, batch.stop)))]

        pool = self._pool
        stored = state.stored._replace(estimates=state.stored.estimates.copy())
        try:
            pool.replace(stored, touched)
            jobs = pool.run("Fitting", lambda batch: Estimate(own(batch) - batch.start), pool.holding(refitted))
            for batch, found in jobs:
                stored.estimates.write(own(batch), found)
            self.state, self.index = state._replace(stored=stored), state.indexed()
        except BaseException:
            with Uninterrupted():
                pool.replace(self.state.stored, np.union1d(touched, refitted))
            raise
        if len(doubtful := refitted[doubts(stored)[refitted] != 0]):
            warn(
                f"The last value of {listing(state.names[doubtful].tolist(), 3)} is far from those before, as if its "
                "period were not over. The forecast leaves it out, and the band allows for its being real."
            )

    def _ahead(self, request: Request) -> Floats | None:
        return regressors.ahead(self.state.stored, self._modeller.design, self.index, request.horizon, request.future)

    def _later(self, added: Added, horizon: int) -> Floats | None:
        """The regressors of new rows, as a forecast from before them takes those."""
        design = self._modeller.design
        stops = self.state.stored.rows.stops
        series = np.arange(len(stops)).repeat(horizon)
        steps = runs(stops, np.full(len(stops), horizon))
        found = [design.column(j, added.regressors, series, steps) for j in range(len(design.regressors))]
        return np.reshape(found, (len(found), len(stops), horizon))
