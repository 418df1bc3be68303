"""Questions about one batch of series, and their answers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..models.series.spec import Spec
from ..values.arrays import Floats, Ints
from .estimates import Estimates, Modeller, Recipe, batch_of
from .family import Family
from .kernels import reads as panel_reads
from .kernels.filter import Batch
from .rows import Rows, runs


class PanelData(NamedTuple):
    rows: Rows
    estimates: Estimates

    def groups(self, modeller: Modeller) -> Iterator[tuple[Recipe, Family, Ints, Batch]]:
        """The series that have a model, by recipe."""
        spans = self.rows.spans(modeller.from_first_value)
        for recipe, chosen in self.estimates.groups():
            family = modeller.family(recipe)
            yield recipe, family, chosen, batch_of(self.rows, spans, self.estimates, recipe, family, chosen)


class Forecast(NamedTuple):
    horizon: int

    def of(self, stored: PanelData, modeller: Modeller) -> Floats:
        """Means and variances (2, series, horizon), of the logarithms where the model is of those."""
        found = np.full((2, len(stored.rows.firsts), self.horizon), np.nan)
        for _, family, chosen, batch in stored.groups(modeller):
            found[:, chosen] = moments = family.forecast(batch, self.horizon)
            has_failed = np.isnan(moments.means[:, 0])
            for k, exact in family.exactly(batch, has_failed, lambda own: own.forecast(self.horizon)):
                found[:, chosen[k]] = exact
        return found


class Smooth(NamedTuple):
    name: str

    def of(self, stored: PanelData, modeller: Modeller) -> tuple[Floats, Floats]:
        """Means and sds, series by series, with a row for each of its variables at each step."""
        spans = stored.rows.spans(modeller.from_first_value)
        widths = np.zeros(len(stored.rows.firsts), np.int64)
        parts = []
        for _, family, chosen, batch in stored.groups(modeller):
            if (reading := readings_of(family.spec).get(self.name)) is not None:
                widths[chosen] = len(reading.variables)
                parts.append((chosen, [each.ravel() for each in self._moments(family, batch, reading)]))
        lengths = (spans[:, 1] - spans[:, 0]) * widths
        if len(parts) == 1:
            means, variances = parts[0][1]
        else:
            means, variances = np.empty((2, lengths.sum()))
            starts = lengths.cumsum() - lengths
            for chosen, own in parts:
                places = runs(starts[chosen], lengths[chosen])
                means[places], variances[places] = own
        return means, np.sqrt(np.maximum(variances, 0.0, out=variances), out=variances)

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
