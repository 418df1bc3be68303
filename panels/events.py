"""Finds how large each series' most surprising term is. Only the leading series then need a closer look at events."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..coordinator.explaining.events import MOST_EVENTS
from ..values.arrays import Floats
from ..values.errors import DataError, warn
from . import recipes
from .chosen import Chosen
from .clock import by_clock
from .exact import ExactSeries
from .kernels import reads as panel_reads
from .predictions import shock_sizes
from .shocks import LASTS
from .stored import Modeller, PanelData

# Less than this share of what is resolved of a term at other steps is rounding.
_UNRESOLVED = 1e-10


class Event(NamedTuple):
    series: int
    variable: str
    kind: str
    step: int
    effect: float
    z: float


def events_of(chosen: Chosen, series: int, count: int) -> list[Event]:
    """Those that a coordinator of this series would list, if its model did not allow for its shocks."""
    if chosen.recipe.trend == recipes.SHARP:
        return sorted(_sharp_events(chosen, series), key=lambda each: -abs(each.z))[:count]
    data = chosen.modelled(chosen.stored.adjusted(chosen.modeller.design, shocks=False))
    events = []
    with suppress(DataError):  # Its values do not suit its model, as the table of fits says.
        table = ExactSeries(chosen.bare, data).surprises(min(count, MOST_EVENTS))
        for name, kind, step, effect, z, _ in table.itertuples(name=None):
            variable = "nu" if kind == "outlier" else f"omega{name.partition(']')[2]}"
            events.append(Event(series, variable, kind, chosen.first + step - 1, effect, z))
    if len(events) == MOST_EVENTS < count:
        warn(f"Only the first {MOST_EVENTS:,} events of any one series are listed.")
    return events


def _sharp_events(chosen: Chosen, series: int) -> list[Event]:
    """Its states are too many to smooth for this. So these are its shocks, and its largest other innovation."""
    stored = chosen.stored
    z = chosen.modeller.family(chosen.recipe).whitened(chosen.batch)[0]
    sd = chosen.values[0] ** 0.5
    place = int(np.abs(z).argmax())
    events = [Event(series, "nu", "outlier", chosen.first + place, sd * z[place], z[place])]
    for (kind, start, _, _), size in zip(stored.estimates.shocks[0], shock_sizes(stored)[0], strict=True):
        what = ("omega.level", "break") if kind == LASTS else ("nu", "outlier")
        events += [Event(series, *what, int(start), size, size / sd)] if kind else []
    return events


class LargestZ(NamedTuple):
    def of(self, stored: PanelData, modeller: Modeller) -> Floats:
        """It is zero for a series without a model, and inf where the kernels cannot tell."""
        stored, modeller = by_clock(stored, modeller)
        largest = np.zeros(len(stored.rows.firsts))
        for recipe, family, chosen, batch in stored.groups(modeller, stored.adjusted(modeller.design, shocks=False)):
            if recipe.trend == recipes.SHARP:
                for k in chosen.tolist():
                    largest[k] = max(
                        (abs(each.z) for each in events_of(Chosen.of(stored, modeller, k), k, 1)), default=0
                    )
                continue
            means, resolved = family.smooth(batch, panel_reads.RESOLVED)
            lengths = np.diff(batch.spans)[:, 0]
            chosen = chosen[lengths > 0]
            lengths = lengths[lengths > 0]
            starts = lengths.cumsum() - lengths
            floors = _UNRESOLVED * np.maximum.reduceat(resolved, starts).repeat(lengths, axis=0)
            sizes = np.where(resolved > floors, np.abs(means) / np.sqrt(resolved), 0.0).max(axis=1)
            is_trusted = family.has_fresh_noise & np.isfinite(means[starts, 0])
            largest[chosen] = np.where(is_trusted, np.maximum.reduceat(sizes, starts), np.inf)
        return largest
