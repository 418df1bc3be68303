"""Seasons follow the local clock. So where clocks change, a model sees a series by the clock, and not step by step.

In that view, a time that the clocks skip is a missing value, and of one that they repeat only the first counts.
"""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.series.timeline import Timeline
from ..models.series.zones import clock_changes
from ..values.arrays import Floats, Ints
from .design import Design
from .rows import Rows, runs
from .stored import Modeller, PanelData

# Changes are known for so long past the data.
_FURTHER = pd.Timedelta(days=50 * 365)
_DAY = pd.Timedelta(days=1)


class Clock(NamedTuple):
    """From each of the `starts` on, the clock is so many steps further on than the count of steps: its `leads`."""

    starts: Ints
    leads: Ints

    @classmethod
    def of(cls, design: Design) -> "Clock | None":
        return None if design.clock is None else cls(*design.clock.astype(np.int64))

    def places(self, steps: Any) -> Ints:
        """Where these steps are by the clock."""
        return np.asarray(np.maximum(steps + self.leads[self.starts.searchsorted(steps, "right") - 1], 1))

    def steps(self, places: Any) -> Ints:
        """The first step at each of these places, or for one that is skipped the next step."""
        ends = self.starts[1:] + self.leads[:-1]
        stretch = ends.searchsorted(places, "right")
        return np.asarray(np.maximum(places - self.leads[stretch], self.starts[stretch]))

    def laid_out(self, rows: Rows) -> Rows:
        firsts = self.places(rows.firsts)
        stops = np.where(rows.stops > rows.firsts, self.places(rows.stops - 1) + 1, firsts)
        lengths = np.maximum(stops - firsts, 0)
        places = runs(firsts, lengths)
        steps = self.steps(places)
        values = rows.at(np.arange(len(firsts)).repeat(lengths), steps)
        values[self.places(steps) != places] = np.nan
        return Rows(values, np.append(0, lengths.cumsum()), firsts)


def clock_table(timeline: Timeline | None) -> Floats | None:
    """A `Clock` as a `Design` holds it, or None if no change of clocks moves these steps."""
    if timeline is None or (step := timeline.elapsed_step) is None or step >= _DAY:
        return None
    times = timeline.index
    first, last = times[[0, -1]].as_unit("s")
    moments, shifts = clock_changes(first, last + _FURTHER.as_unit("s"))
    leads = np.round(shifts / step)
    if not leads.any() or len(times) < 2:
        return None
    return np.array([np.append(1, 1 + np.ceil((moments - first) / step)), np.append(0, leads)])


def by_clock(stored: PanelData, modeller: Modeller) -> tuple[PanelData, Modeller]:
    """The series as their models see them, and a modeller for that view."""
    design = modeller.design
    if (clock := Clock.of(design)) is None:
        return stored, modeller
    shared = design.shared
    if shared is not None and shared.size:
        places = np.arange(1, int(clock.places(shared.shape[1])) + 1)
        shared = shared[:, np.minimum(clock.steps(places), shared.shape[1]) - 1]
    calendar = {name: np.sort(clock.places(edges)).astype(float) for name, edges in design.calendar.items()}
    holidays = [each._replace(edges=np.sort(clock.places(each.edges)).astype(float)) for each in design.holidays]
    modeller = copy(modeller)
    modeller.design = design._replace(shared=shared, calendar=calendar, clock=None, holidays=holidays)
    estimates = stored.estimates._replace(shocks=moved_shocks(stored.estimates.shocks, clock.places))
    return PanelData(clock.laid_out(stored.rows), estimates, list(map(clock.laid_out, stored.regressors))), modeller


def moved_shocks(shocks: Floats, move: Any) -> Floats:
    """With their first and last steps put where `move` says."""
    kinds, starts, lengths, _ = shocks.transpose(2, 0, 1)
    is_shock = kinds > 0
    firsts, lasts = (move(each[is_shock]) for each in (starts, starts + np.maximum(lengths, 1) - 1))
    moved = shocks.copy()
    moved[is_shock, 1] = firsts
    moved[is_shock, 2] = np.maximum(lasts - firsts + 1, 1) * (lengths[is_shock] > 0)
    return moved
