"""All that a panel knows, as one value that is never changed in place."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.kinds import restored_model
from ..models.series.chain import Chain
from ..models.series.dlm import DLM, chain_of
from ..models.series.timeline import Timeline
from ..values.arrays import Floats, Ints
from .calendar import periods_of
from .cells import Cells
from .effects import Design
from .holidays import calendar_columns
from .index import PanelIndex, joined_names
from .part import Plan, Wishes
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
    keys: pd.DataFrame | None = None

    @classmethod
    def unfitted(cls, cells: Cells, wishes: Wishes, times: pd.Index | None = None, stop: int = 0) -> "PanelState":
        """The `times` are those that these series share with others, whose values end before the step `stop`."""
        plan = wishes.plan
        timeline = None if times is None else Timeline(times)
        index, added = PanelIndex.of(cells, chain_in(plan.model), timeline, len(plan.design.regressors), plan.form)
        if plan.form.absent == "zero":
            added = added.with_zeros(added.rows.firsts, max(stop, int(added.rows.ends().max())))
        plan = completed(wishes, index)
        stored = PanelData(added.rows, plan.modeller().blank(len(index.names)), added.regressors)
        require_past(stored, plan.design, index)
        return cls(
            plan, index.names, index.timeline.index if index.timeline else None, stored, added.infinite, index.keys
        )

    @classmethod
    def joined(cls, parts: Sequence["PanelState"]) -> "PanelState":
        return parts[0]._replace(
            names=joined_names([each.names for each in parts]),
            stored=PanelData.joined([each.stored for each in parts]),
            infinite=np.concatenate([each.infinite for each in parts]),
            keys=None if parts[0].keys is None else pd.concat([each.keys for each in parts], ignore_index=True),
        )

    def taken(self, places: Ints) -> "PanelState":
        keys = None if self.keys is None else self.keys.iloc[places].reset_index(drop=True)
        return PanelState(
            self.plan, self.names[places], self.times, self.stored.taken(places), self.infinite[places], keys
        )

    def of_sums(self, values: Floats, firsts: Ints) -> "PanelState":
        """Unfitted series with these values from step 1, which start at their `firsts`, on the same calendar."""
        count, steps = values.shape
        rows = Rows(
            values[np.arange(1, steps + 1) >= firsts[:, None]], np.append(0, (steps + 1 - firsts).cumsum()), firsts
        )
        plan = self.plan._replace(design=Design(calendar=self.plan.design.calendar))
        plan = plan._replace(floor="auto" if self.plan.floor in ("auto", 0) else None)
        if not plan.searches:  # The given variances are those of one series.
            periods = None if self.times is None else periods_of(self.times)
            plan = plan._replace(model=None, searches=True, periods=periods)
        stored = PanelData(rows, plan.modeller().blank(count))
        return PanelState(plan, pd.RangeIndex(count, name="series"), self.times, stored, np.zeros(count, np.int64))

    def indexed(self) -> PanelIndex:
        return PanelIndex(
            self.names, None if self.times is None else Timeline(self.times), chain_in(self.plan.model), self.keys
        )


def completed(wishes: Wishes, index: PanelIndex) -> Plan:
    """With all that follows from the times. A plan that has it already stays as it is."""
    plan, shared, holidays = wishes
    times = index.timeline.index if index.timeline else None
    if plan.model is not None or plan.periods is not None:
        return plan
    design = plan.design._replace(calendar=calendar_columns(times, holidays))
    if shared is not None:
        design = design._replace(shared=shared_values(cells_of(shared, index.known_times), design.regressors, index, 1))
    return plan._replace(periods=None if times is None else periods_of(times), design=design)


def chain_in(record: Mapping[str, Any] | None) -> Chain | None:
    model = record and restored_model(record)
    return chain_of(model) if isinstance(model, DLM) else None
