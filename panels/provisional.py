"""The values that later rows may still change: zeros that stand for absent rows, and each series' last period."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .cells import Cells
from .rows import Rows, runs

STEP, EARLIEST, LATEST, COUNT = range(4)


class Provisional(NamedTuple):
    """`is_filled` marks those zeros among the rows' values.

    For each series, `last_periods` has the STEP of the last that has values, the moments of the EARLIEST and the LATEST
    of those, and their COUNT. They are zero unless rows are gathered into periods.
    """

    is_filled: Any
    last_periods: Floats

    @classmethod
    def none(cls, rows: Rows) -> "Provisional":
        return cls(np.zeros(len(rows.values), bool), np.zeros((len(rows.firsts), 4)))

    @classmethod
    def joined(cls, parts: Sequence["Provisional"]) -> "Provisional":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, rows: Rows, places: Ints) -> "Provisional":
        return Provisional(rows._replace(values=self.is_filled).taken(places).values, self.last_periods[places])

    def grown(self, before: Rows, after: Rows) -> "Provisional":
        """For rows that have since been lengthened, or gained series."""
        grown = Provisional.none(after)
        known = len(before.firsts)
        if self.is_filled.any():
            grown.is_filled[runs(after.offsets[:known], np.diff(before.offsets))] = self.is_filled
        grown.last_periods[:known] = self.last_periods
        return grown

    def admit(
        self, rows: Rows, regressors: Sequence[Rows], cells: Cells, steps: Ints, repeated: str | None
    ) -> tuple[Cells, Any]:
        """Note these cells, at these steps of their series. Returns them with what their periods had so far, and a mask
        of those that take the place of a value."""
        places = rows.places(cells.series, steps)
        replaces = self.is_filled[places]
        self.is_filled[places] = False
        if cells.spans is None or repeated is None:
            return cells, replaces
        earliest, latest, counts = cells.spans.copy()
        before = self.last_periods[cells.series].T
        is_same_period = (steps == before[STEP]) & (cells.values == cells.values)
        follows = np.flatnonzero(is_same_period & (earliest > before[LATEST]))
        # A period that comes again with further rows counts as it is given now.
        replaces |= is_same_period & (earliest <= before[EARLIEST]) & (latest > before[LATEST])
        replaces[follows] = True
        earliest[follows] = before[EARLIEST, follows]
        counts[follows] += before[COUNT, follows]
        weights = before[COUNT, follows] / counts[follows]
        values = cells.values.copy()
        values[follows] = _combined(rows.values[places[follows]], values[follows], weights, repeated)
        given = None if cells.regressors is None else cells.regressors.copy()
        for own, column in zip(regressors, () if given is None else given, strict=False):
            column[follows] = _combined(own.at(cells.series[follows], steps[follows]), column[follows], weights, "mean")
        is_later = (values == values) & ((steps > before[STEP]) | (is_same_period & replaces))
        later = np.flatnonzero(is_later)[np.argsort(steps[is_later], kind="stable")[::-1]]
        series, firsts = np.unique(cells.series[later], return_index=True)
        self.last_periods[series] = np.column_stack([each[later[firsts]] for each in (steps, earliest, latest, counts)])
        return cells._replace(values=values, regressors=given), replaces


def _combined(earlier: Floats, later: Floats, weights: Floats, repeated: str) -> Floats:
    """What two parts of a period gather to. `weights` has the earlier part's share of the rows."""
    if repeated in ("sum", "count"):
        combined = earlier + later
    elif repeated == "mean":
        combined = weights * earlier + (1 - weights) * later
    else:
        combined = earlier if repeated == "first" else later
    return np.where(earlier == earlier, combined, later)
