"""Decides which days a series' model leaves out as holidays, and whether it takes its months per day."""

import numpy as np

from ..values.arrays import Ints
from . import holiday_effects
from .chosen import Chosen
from .design import Pool, runs_at
from .estimates import NOISE, Fault, batch_of, in_logs
from .stored import Modeller, PanelData

# Months are taken per day if that adds so much to the log-likelihood. For known sums it may lose as much.
_PER_DAY_GAIN = 3.0
# Holidays are left out only if so many ordinary values remain.
_FEWEST_ORDINARY = 4


def leave_out_holidays(stored: PanelData, modeller: Modeller) -> None:
    """Until their effects are known. The days around them are left in if that would lose half of the values."""
    if not modeller.design.holidays:
        return
    series, steps = stored.rows.labels()
    counts = stored.rows.counts()
    is_ordinary = ~np.isnan(stored.rows.values)
    for pool, members in modeller.design.pools.items():
        for j in members:
            is_ordinary &= runs_at(modeller.design.holidays[j].edges, steps) == 0
        left = np.bincount(series, is_ordinary, len(counts))
        is_enough = left >= np.maximum(_FEWEST_ORDINARY, counts / 2 * (pool >= Pool.EVES))
        stored.estimates.holidays[:, members, NOISE] = is_enough[:, None]


def fit_holidays(stored: PanelData, modeller: Modeller, chosen: Ints) -> Ints:
    """Find their effects anew. Returns the series in which some days have turned out to be ordinary."""
    tables = stored.estimates.holidays
    were_special = tables[:, :, NOISE] > 0
    for k in chosen[were_special[chosen].any(axis=1) & stored.estimates.have_models[chosen]].tolist():
        one = Chosen.of(stored, modeller, k)
        baseline = one.baseline(one.effects(len(one.data)))
        has_passed = np.isnan(one.stored.corrections(modeller.design))[-len(one.data) :]
        variance = modeller.family(one.recipe).forecast(one.batch, 1).variances.item()
        values = np.where(has_passed, np.nan, one.data)
        tables[k] = holiday_effects.fitted(tables[k], modeller.design, baseline, values, variance)
    return np.flatnonzero((were_special != (tables[:, :, NOISE] > 0)).any(axis=1))


def take_per_day(stored: PanelData, modeller: Modeller, spans: Ints, are_sums: bool) -> Ints:
    """Mark and return the series whose models suit them better once each month is divided by its length."""
    found = stored.estimates
    if modeller.design.lengths is None:
        return np.arange(0)
    versions = stored.rows.values, stored.rows.values / modeller.design.lengths_at(stored.rows.labels()[1])
    for recipe, own in found.groups():
        family = modeller.family(recipe)
        batches = (
            batch_of(in_logs(data) if recipe.logs else data, spans, found, len(family.names), own) for data in versions
        )
        whole, per_day = (family.fit(batch, searches=False).log_likelihood for batch in batches)
        is_varied = found.faults[own] != Fault.TOO_FEW
        found.per_day[own] = is_varied & (per_day - whole > (-1 if are_sums else 1) * _PER_DAY_GAIN)
    return np.flatnonzero(found.per_day)
