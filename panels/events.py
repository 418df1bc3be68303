"""Finds how large each series' most surprising term is. Only the leading series then need a closer look at events."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..coordinator.explaining.events import MOST_EVENTS
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, warn
from . import recipes
from .chosen import Chosen
from .clock import by_clock
from .distributions import Predictions, Traits
from .estimates import transformed
from .exact import ExactSeries
from .kernels import reads as panel_reads
from .predictions import shock_sizes
from .rows import runs
from .shocks import LASTS
from .stored import Modeller, PanelData

# Less than this share of what is resolved of a term at other steps is rounding.
_UNRESOLVED = 1e-10
# A smaller z in a sparse series is not worth the finding of its true odds.
_HIGH = 2.0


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
        events = sorted(_sharp_events(chosen, series), key=lambda each: -abs(each.z))[:count]
    else:
        events = _smoothed_events(chosen, series, count)
    if events and (traits := Traits.of(chosen.stored.rows, chosen.modeller.floor)).are_sparse[0]:
        events = [each._replace(z=_sparse_event_z(each, chosen, traits)) for each in events]
    return events


def _smoothed_events(chosen: Chosen, series: int, count: int) -> list[Event]:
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


def _sparse_event_z(event: Event, chosen: Chosen, traits: Traits) -> float:
    """A break counts as a high sum, on one side of it, of as many values as would give its standard error."""
    if not (event.z > 0 if event.kind == "outlier" else event.z and not chosen.recipe.logs):
        return event.z
    value, sd, z = chosen.data[event.step - chosen.first], event.effect / event.z, abs(event.z)
    if event.kind == "break":
        noise = chosen.values[0] ** 0.5
        count = max((noise / sd) ** 2, 1.0)
        traits, sd = traits._replace(means=count * traits.means), noise * count**0.5
        value = traits.means[0] + z * sd
    size = _sparse_z(
        np.array([value]), np.array([sd]), np.array([z]), chosen.stored.rows.counts(), bool(chosen.recipe.logs), traits
    )
    return math.copysign(size[0], event.z)


def _sparse_z(values: Floats, sds: Floats, z: Floats, counts: Ints, is_in_logs: bool, traits: Traits) -> Floats:
    """For values that are z sds too high, the z that has their odds under the distribution that their bands use.

    Each is one of so many in its series, whose variance is taken without it.
    """
    from scipy.special import ndtri

    means = transformed(values, is_in_logs) - z * sds
    variances = sds**2 * np.maximum(1 - z**2 / counts, 1 / counts)
    # Chance alone can make Poisson's variance look smaller, and a binomial would then call a count impossible.
    may_be_poisson = traits.are_counts & (sds**2 > traits.means / 2) & (not is_in_logs)
    variances = np.where(may_be_poisson, np.maximum(variances, traits.means), variances)
    are_logs, zeros = np.full(len(z), is_in_logs), np.zeros(len(z))
    expected = Predictions(means[:, None], variances[:, None], zeros + np.inf, are_logs, zeros, traits)
    with np.errstate(all="ignore"):
        return np.asarray(np.fmin(np.maximum(-ndtri(expected.upper_tails(values[:, None])[:, 0]), 0.0), z))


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
        traits, counts = Traits.of(stored.rows, modeller.floor), stored.rows.counts()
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
            z = np.where(resolved > floors, means / np.sqrt(resolved), 0.0)
            series = chosen.repeat(lengths)
            if (is_high := traits.are_sparse[series] & (z[:, 0] > _HIGH)).any():
                values = stored.rows.values[runs(batch.spans[:, 0], np.diff(batch.spans)[:, 0])][is_high]
                sds = stored.estimates.values[series[is_high], 0] / np.sqrt(resolved[is_high, 0])
                own = Traits._make(each[series[is_high]] for each in traits)
                z[is_high, 0] = _sparse_z(values, sds, z[is_high, 0], counts[series[is_high]], bool(recipe.logs), own)
            sizes = np.abs(z).max(axis=1)
            is_trusted = family.has_fresh_noise & np.isfinite(means[starts, 0])
            largest[chosen] = np.where(is_trusted, np.maximum.reduceat(sizes, starts), np.inf)
        return largest
