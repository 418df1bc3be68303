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
from .cells import Cells
from .estimates import Estimates
from .index import PanelIndex, joined_names
from .part import Plan
from .reads import PanelData
from .rows import Rows


class PanelState(NamedTuple):
    """`infinite` has the step of such a value for each series that was given one, and else zero."""

    plan: Plan
    names: pd.Index
    times: pd.Index | None
    stored: PanelData
    infinite: Ints

    @classmethod
    def unfitted(cls, cells: Cells, plan: Plan, times: pd.Index | None = None) -> "PanelState":
        """The `times` are those that these series share with others."""
        index, added = PanelIndex.of(cells, chain_in(plan.model), None if times is None else Timeline(times))
        times = index.timeline.index if index.timeline else None
        if plan.model is None and times is not None:
            plan = plan._replace(periods=periods_of(times))
        estimates = Estimates.none(len(index.names), plan.modeller().parameters)
        return cls(plan, index.names, times, PanelData(added.rows, estimates), added.infinite)

    @classmethod
    def joined(cls, parts: Sequence["PanelState"]) -> "PanelState":
        rows = Rows.joined([each.stored.rows for each in parts])
        estimates = Estimates._make(map(np.concatenate, zip(*(each.stored.estimates for each in parts), strict=True)))
        return parts[0]._replace(
            names=joined_names([each.names for each in parts]),
            stored=PanelData(rows, estimates),
            infinite=np.concatenate([each.infinite for each in parts]),
        )

    def taken(self, places: Ints) -> "PanelState":
        stored = PanelData(self.stored.rows.taken(places), self.stored.estimates.part(places))
        return self._replace(names=self.names[places], stored=stored, infinite=self.infinite[places])

    def indexed(self) -> PanelIndex:
        return PanelIndex(self.names, None if self.times is None else Timeline(self.times), chain_in(self.plan.model))


def chain_in(record: Mapping[str, Any] | None) -> Chain | None:
    model = record and restored_model(record)
    return chain_of(model) if isinstance(model, DLM) else None
