"""Smoothed beliefs about one batch of series."""

from typing import NamedTuple

import numpy as np

from ..models.series.spec import Spec
from ..values.arrays import Floats, Ints
from . import recipes
from .chosen import Chosen
from .clock import Clock, by_clock
from .estimates import TREND, transformed
from .exact import ExactSeries
from .family import Family
from .kernels import reads as panel_reads
from .kernels.filter import Batch
from .rows import runs
from .stored import Modeller, PanelData


class Smooth(NamedTuple):
    name: str

    def of(self, stored: PanelData, modeller: Modeller) -> tuple[Floats, Floats]:
        """Means and sds, series by series, with a row for each of its variables at each step."""
        if (clock := Clock.of(modeller.design)) is None:
            return self._by_step(stored, modeller)[:2]
        seen, modeller = by_clock(stored, modeller)
        means, sds, widths = self._by_step(seen, modeller)
        own, theirs = stored.rows.spans(True), seen.rows.spans(True)
        lengths = np.where(widths > 0, np.diff(own)[:, 0], 0)
        series = np.arange(len(widths)).repeat(lengths)
        positions = runs(own[:, 0], lengths)
        places = seen.rows.places(series, clock.places(stored.rows.step_at(series, positions)))
        places = np.clip(places, theirs[series, 0], theirs[series, 1] - 1) - theirs[series, 0]
        sizes = np.diff(theirs)[:, 0] * widths
        entries = runs((sizes.cumsum() - sizes)[series] + places * widths[series], widths[series])
        means, sds = means[entries], sds[entries]
        if self.name == "x":  # The model sees only the first value of a time that is repeated.
            values = transformed(stored.rows.values[positions], stored.estimates.are_logs[series])
            means[values == values], sds[values == values] = values[values == values], 0.0
        return means, sds

    def _by_step(self, stored: PanelData, modeller: Modeller) -> tuple[Floats, Floats, Ints]:
        """Also returns each series' number of variables."""
        spans = stored.rows.spans(modeller.from_first_value)
        widths = np.zeros(len(stored.rows.firsts), np.int64)
        parts = []
        estimates = stored.estimates
        # The kernels take only constant matrices, and few states.
        is_plain = ~estimates.have_allowances & (estimates.recipes[:, TREND] != recipes.SHARP)
        plain = stored._replace(estimates=estimates._replace(scales=np.where(is_plain, estimates.scales, np.nan)))
        for _, family, chosen, batch in plain.groups(modeller, stored.rows.values):
            if (reading := readings_of(family.spec).get(self.name)) is not None:
                widths[chosen] = len(reading.variables)
                parts.append((chosen, [each.ravel() for each in self._moments(family, batch, reading)]))
        for k in np.flatnonzero(estimates.have_models & ~is_plain).tolist():
            own = Chosen.of(stored, modeller, k)
            if (reading := readings_of(spec := own.whole).get(self.name)) is not None:
                widths[k] = len(reading.variables)
                parts.append(
                    (np.array([k]), list(ExactSeries(spec, own.modelled()).smoothed(self.name).reshape(2, -1)))
                )
        lengths = (spans[:, 1] - spans[:, 0]) * widths
        if len(parts) == 1:
            means, variances = parts[0][1]
        else:
            means, variances = np.empty((2, lengths.sum()))
            starts = lengths.cumsum() - lengths
            for chosen, moments in parts:
                places = runs(starts[chosen], lengths[chosen])
                means[places], variances[places] = moments
        return means, np.sqrt(np.maximum(variances, 0.0, out=variances), out=variances), widths

    def _moments(self, family: Family, batch: Batch, reading: "Reading") -> tuple[Floats, Floats]:
        means, variances = (each[:, reading.columns] for each in family.smooth(batch, reading.kind, reading.states))
        lengths = np.diff(batch.spans)[:, 0]
        stops = lengths.cumsum()
        has_failed = np.zeros(len(lengths), bool)
        has_failed[lengths > 0] = np.isnan(means[stops[lengths > 0] - 1, 0])
        for k, exact in family.exactly(batch, has_failed, lambda own: own.smoothed(self.name)):
            own = slice(stops[k] - lengths[k], stops[k])
            means[own], variances[own] = np.broadcast_to(exact, (2, *means[own].shape))
        return means, variances


class Reading(NamedTuple):
    """What `Family.smooth` is asked, which of its `columns` are wanted, and their names."""

    kind: int
    states: slice
    columns: slice
    variables: tuple[str, ...]


def readings_of(spec: Spec) -> dict[str, Reading]:
    every = slice(None)
    return {
        "theta": Reading(panel_reads.THETA, every, every, spec.states),
        "x": Reading(panel_reads.X, every, every, ("x",)),
        "nu": Reading(panel_reads.NOISES, every, slice(1), ("nu",)),
        "omega": Reading(panel_reads.NOISES, every, slice(1, None), spec.states),
        "signal": Reading(panel_reads.SIGNAL, every, every, ("signal",)),
        **{name: Reading(panel_reads.PART, slice(*span), every, (name,)) for name, span in spec.spans.items()},
    }
