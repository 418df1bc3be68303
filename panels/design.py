"""What is known ahead of each step: regressors, the calendar, and the clock."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .rows import Rows

# The names of the columns for days of the month end so.
MONTH_DAY = "of the month"


class Pool(IntEnum):
    """Days that share one effect, from which each may depart. Saved panels have these numbers."""

    HOLIDAYS = 0
    DAYS_IN_LIEU = 1
    WORKING_WEEKENDS = 2
    EVES = 3
    DAYS_AFTER = 4


class Holiday(NamedTuple):
    """The days of one pool that go with the holiday of this name."""

    pool: int
    name: str
    edges: Floats


class Design(NamedTuple):
    """The `regressors`' names, and any values that all series share, (regressors, steps) from step 1.

    The `calendar` has the edges of columns that count as regressors do. Where clocks change, `clock` has the two arrays
    of a `Clock`. Steps of a day or less may have `holidays`. If all seven days have steps, `week` has the number in a
    day, and one that starts a day. Steps of whole months have their `lengths` from step 1, as shares of the mean.
    """

    regressors: Sequence[str] = ()
    shared: Floats | None = None
    calendar: Mapping[str, Floats] = {}
    clock: Floats | None = None
    holidays: Sequence[Holiday] = ()
    week: Sequence[int] | None = None
    lengths: Floats | None = None

    @property
    def names(self) -> list[str]:
        return [*self.regressors, *self.calendar]

    @property
    def pools(self) -> dict[Pool, list[int]]:
        """The places of each pool's holidays, in the pools' order."""
        pools = dict[Pool, list[int]]()
        for place, holiday in enumerate(self.holidays):
            pools.setdefault(Pool(holiday.pool), []).append(place)
        return dict(sorted(pools.items()))

    def column(self, j: int, own: Sequence[Rows], series: Ints, steps: Ints) -> Floats:
        """Its value for each of these series at its step, or NaN. A series' `own` value counts before a shared one."""
        if j >= len(self.regressors):
            return runs_at(self.calendar[self.names[j]], steps).astype(float)
        found = own[j].at(series, steps)
        if self.shared is not None and self.shared.size:
            is_shared = np.isnan(found) & (steps <= self.shared.shape[1])
            found[is_shared] = self.shared[j, steps[is_shared] - 1]
        return found

    def lengths_at(self, steps: Ints) -> Floats:
        lengths = np.append(() if self.lengths is None else self.lengths, 1.0)
        return np.asarray(lengths[np.minimum(steps, len(lengths)) - 1])


def runs_at(edges: Floats, steps: Ints) -> Ints:
    """How many runs each step is in. The `edges` are each run's first step and the step after its last, in order."""
    return np.asarray(edges[::2].searchsorted(steps, "right") - edges[1::2].searchsorted(steps, "right"))
