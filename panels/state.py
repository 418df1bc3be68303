"""All that a panel knows, as one value that is never changed in place."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.kinds import restored_model
from ..models.series.chain import Chain
from ..models.series.dlm import DLM, chain_of
from ..models.series.timeline import Timeline
from ..values.arrays import Ints
from .calendar import periods_of
from .cells import Cells, cells_of
from .holidays import calendar_columns
from .index import PanelIndex, joined_names
from .part import Plan, Wishes
from .regressors import require_past, shared_values
from .stored import PanelData


class PanelState(NamedTuple):
    """`infinite` has the step of such a value for each series that was given one, and else zero."""

    plan: Plan
    names: pd.Index
    times: pd.Index | None
    stored: PanelData
    infinite: Ints

    @classmethod
    def unfitted(cls, cells: Cells, wishes: Wishes, times: pd.Index | None = None) -> "PanelState":
        """The `times` are those that these series share with others."""
        plan = wishes.plan
        timeline = None if times is None else Timeline(times)
        index, added = PanelIndex.of(cells, chain_in(plan.model), timeline, len(plan.design.regressors))
        plan = completed(wishes, index)
        stored = PanelData(added.rows, plan.modeller().blank(len(index.names)), added.regressors)
        require_past(stored, plan.design, index)
        return cls(plan, index.names, index.timeline.index if index.timeline else None, stored, added.infinite)

    @classmethod
    def joined(cls, parts: Sequence["PanelState"]) -> "PanelState":
        return parts[0]._replace(
            names=joined_names([each.names for each in parts]),
            stored=PanelData.joined([each.stored for each in parts]),
            infinite=np.concatenate([each.infinite for each in parts]),
        )

    def taken(self, places: Ints) -> "PanelState":
        return self._replace(names=self.names[places], stored=self.stored.taken(places), infinite=self.infinite[places])

    def indexed(self) -> PanelIndex:
        return PanelIndex(self.names, None if self.times is None else Timeline(self.times), chain_in(self.plan.model))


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
