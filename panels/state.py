"""All that a panel knows, as one value that is never changed in place."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.kinds import restored_model
from ..models.series.chain import Chain
from ..models.series.checking import warn_if_seasons_slip
from ..models.series.dlm import DLM, chain_of
from ..values.arrays import Floats, Ints
from .calendar import periods_of, timeline_of
from .cells import Cells
from .clock import by_clock, clock_table
from .holidays import with_calendar
from .index import PanelIndex, joined_names
from .part import Plan, Wishes
from .provisional import Provisional
from .reading import cells_of
from .regressors import require_past, shared_values
from .rows import Rows
from .stored import PanelData


class PanelState(NamedTuple):
    """`infinite` has the step of such a value for each series that was given one, and else zero."""

    plan: Plan
    names: pd.Index
    times: pd.Index | None
    stored: PanelData
    infinite: Ints
    provisional: Provisional
    keys: pd.DataFrame | None = None

    @classmethod
    def unfitted(cls, cells: Cells, wishes: Wishes, times: pd.Index | None = None, stop: int = 0) -> "PanelState":
        """The `times` are those that these series share with others, whose values end before the step `stop`."""
        plan = wishes.plan
        timeline = None if times is None else timeline_of(times, plan.form)
        index, added = PanelIndex.of(cells, chain_in(plan.model), timeline, len(plan.design.regressors), plan.form)
        if plan.form.absent == "zero":
            added = added.with_zeros(added.rows.firsts, max(stop, int(added.rows.ends().max())))
        plan = completed(wishes, index)
        stored = PanelData(added.rows, plan.modeller().blank(len(index.names)), added.regressors)
        require_past(stored, plan.design, index)
        times = index.timeline.index if index.timeline else None
        return cls(plan, index.names, times, stored, added.infinite, added.provisional, index.keys)

    @classmethod
    def joined(cls, parts: Sequence["PanelState"]) -> "PanelState":
        return parts[0]._replace(
            names=joined_names([each.names for each in parts]),
            stored=PanelData.joined([each.stored for each in parts]),
            infinite=np.concatenate([each.infinite for each in parts]),
            provisional=Provisional.joined([each.provisional for each in parts]),
            keys=None if parts[0].keys is None else pd.concat([each.keys for each in parts], ignore_index=True),
        )

    def taken(self, places: Ints) -> "PanelState":
        keys = None if self.keys is None else self.keys.iloc[places].reset_index(drop=True)
        provisional = self.provisional.taken(self.stored.rows, places)
        stored = self.stored.taken(places)
        return PanelState(self.plan, self.names[places], self.times, stored, self.infinite[places], provisional, keys)

    def of_sums(self, values: Floats, firsts: Ints) -> "PanelState":
        """Unfitted series with these values from step 1, which start at their `firsts`, on the same calendar."""
        count, steps = values.shape
        rows = Rows(
            values[np.arange(1, steps + 1) >= firsts[:, None]], np.append(0, (steps + 1 - firsts).cumsum()), firsts
        )
        plan = self.plan._replace(design=self.plan.design._replace(regressors=(), shared=None))
        plan = plan._replace(floor="auto" if self.plan.floor in ("auto", 0) else None)
        if not plan.searches:  # The given variances are those of one series.
            periods = None if self.times is None else periods_of(self.times)
            plan = plan._replace(model=None, searches=True, periods=periods)
        stored = PanelData(rows, plan.modeller().blank(count))
        names = pd.RangeIndex(count, name="series")
        return PanelState(plan, names, self.times, stored, np.zeros(count, np.int64), Provisional.none(rows))

    def by_clock(self) -> "PanelState":
        """As its models see it, with times that have no zone. It is for reading, and not for further rows."""
        if self.plan.design.clock is None or self.times is None:
            return self
        stored, modeller = by_clock(self.stored, self.plan.modeller())
        step = self.times[1] - self.times[0]
        times = pd.date_range(self.times[0].tz_localize(None), periods=len(self.times), freq=step, name=self.times.name)
        plan = self.plan._replace(design=modeller.design)
        return self._replace(plan=plan, times=times, stored=stored, provisional=Provisional.none(stored.rows))

    def indexed(self) -> PanelIndex:
        timeline = None if self.times is None else timeline_of(self.times, self.plan.form)
        return PanelIndex(self.names, timeline, chain_in(self.plan.model), self.keys)


def completed(wishes: Wishes, index: PanelIndex) -> Plan:
    """With all that follows from the times. A plan that has it already stays as it is."""
    plan, shared, holidays = wishes
    times = index.timeline.index if index.timeline else None
    if (chain := chain_in(plan.model)) and not chain.spec.timeline:
        warn_if_seasons_slip(chain.spec._replace(timeline=index.timeline))
    if chain or plan.periods is not None:
        return plan
    design = with_calendar(plan.design, index.timeline, holidays, plan.form.period)
    design = design._replace(clock=clock_table(index.timeline))
    if shared is not None:
        design = design._replace(shared=shared_values(cells_of(shared, index.known_times), design.regressors, index, 1))
    return plan._replace(periods=None if times is None else periods_of(times), design=design)


def chain_in(record: Mapping[str, Any] | None) -> Chain | None:
    model = record and restored_model(record)
    return chain_of(model) if isinstance(model, DLM) else None
