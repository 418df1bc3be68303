"""A panel whose data and fits are in this process. Any actors only do its arithmetic."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.series.dlm import DLM, dlm_of
from ..models.series.timeline import Timeline
from ..scans.folders import Draft
from ..values.arrays import Ints
from ..values.errors import DataError, listing, warn
from ..values.interrupts import Uninterrupted
from . import recipes, storage
from .answers import Answers, Chosen
from .cells import Cells
from .estimates import FAULTS, Fault
from .part import Estimate
from .pool import ShardPool
from .reads import PanelData
from .rows import Rows, Summary
from .state import PanelState


class Census(NamedTuple):
    """For each series: whether it had an error, its count of values, and the steps of its first and last rows."""

    names: pd.Index
    is_faulty: Any
    counts: Ints
    firsts: Ints
    lasts: Ints


class LocalPanel:
    files: tuple[str, ...] = ()

    def __init__(self, state: PanelState, actors: int = 0, address: str | None = None) -> None:
        self.state = state
        self.index = state.indexed()
        self._modeller = state.plan.modeller()
        self._pool = ShardPool(state.plan, state.stored, actors, address)
        self.transport = self._pool.transport

    def names(self) -> pd.Index:
        return self.state.names

    def census(self) -> Census:
        rows, estimates = self.state.stored
        is_faulty = (estimates.faults != Fault.NONE) | (self.state.infinite > 0)
        counts = np.diff(np.flatnonzero(rows.values == rows.values).searchsorted(rows.offsets))
        return Census(self.state.names, is_faulty, counts, rows.firsts, rows.stops - 1)

    def fit(self) -> None:
        every = np.arange(len(self.state.names))
        self._change(self.state, every[:0], every)

    def observe(self, cells: Cells) -> None:
        before = self.state
        added = self.index.added(before.stored.rows, cells)
        infinite = np.where(added.infinite > 0, added.infinite, before.infinite)
        after = before._replace(stored=PanelData(added.rows, before.stored.estimates), infinite=infinite)
        self._change(after, added.touched, self._outgrown(added.rows, added.touched))
        if added.infinite.any():
            warn(f"The infinite values of {listing(after.names[added.infinite > 0].tolist(), 3)} are left out.")

    def fits(self) -> pd.DataFrame:
        return self._answers.fits(self.state.infinite)

    def forecast(self, horizon: int, level: float) -> pd.DataFrame:
        return self._answers.forecast(horizon, level)

    def write_forecast(self, draft: Draft, part: int, *request: Any) -> list[tuple[str, int]]:
        table = self.forecast(*request)
        for name, column in table.select_dtypes("category").items():  # Or the parts could not be read as one.
            table[name] = column.cat.categories.take(column.cat.codes)
        return [draft.write(part, table)]

    def series(self, name: str) -> pd.DataFrame:
        return self._answers.series(name)

    def surprises(self, count: int) -> pd.DataFrame:
        return self._answers.surprises(count)

    def taken(self, places: Ints) -> PanelState:
        return self.state.taken(places)

    def save(self, path: Path, overwrite: bool) -> None:
        storage.save(path, self.state, overwrite)

    def chosen(self, series: int) -> Chosen:
        estimates = self.state.stored.estimates
        if not estimates.have_models[series]:
            name = self.state.names[series : series + 1].tolist()[0]
            raise DataError(f"The series {name!r} has no model. {FAULTS[Fault(estimates.faults[series])]}")
        return self._answers.chosen(series)

    def data(self, series: int) -> pd.Series:
        """One series from its model's first step."""
        _, _, first, values = self.chosen(series)
        times = pd.Index(self.index.times(first + np.arange(len(values))))
        return pd.Series(values, times.rename(self.index.known_times.name if self.index.timeline else "step"))

    def model(self, series: int) -> DLM:
        recipe, values, first, data = self.chosen(series)
        spec = self._modeller.family(recipe).spec_at(values)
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
        stored = PanelData(state.stored.rows, state.stored.estimates.copy())
        try:
            pool.replace(stored, touched)
            jobs = pool.run("Fitting", lambda batch: Estimate(own(batch) - batch.start), pool.holding(refitted))
            for batch, found in jobs:
                stored.estimates.write(own(batch), found)
            self.state = state._replace(stored=stored)
        except BaseException:
            with Uninterrupted():
                pool.replace(self.state.stored, np.union1d(touched, refitted))
            raise

    def _outgrown(self, rows: Rows, touched: Ints) -> Ints:
        """Those of these series whose models cannot take their new rows."""
        estimates = self.state.stored.estimates.part(touched)
        trends, logs = estimates.recipes.T[:2]
        is_unsound = (estimates.faults != Fault.NONE) & (estimates.faults != Fault.NOT_CONVERGED)
        is_unsound |= ~estimates.have_models | (trends == recipes.CONSTANT)
        in_logs = touched[logs > 0]
        with np.errstate(all="ignore"):
            spoilt = in_logs[Summary.of(rows.values, rows.spans(False)[in_logs]).least <= 0]
        if len(spoilt):
            names = listing(self.state.names[spoilt].tolist(), 3)
            warn(
                f"A value of {names} is not positive, so a model without logarithms is chosen in the place of its own."
            )
        return np.union1d(touched[is_unsound], spoilt)
