"""Some series' values, their models and their own regressors, and the two ways to come by the models."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..values.arrays import Floats, Ints
from .design import Design, runs_at
from .estimates import NOISE, Estimates, Recipe, batch_of, in_logs
from .family import Family
from .kernels.filter import Batch
from .rows import Rows, runs
from .shocks import LASTS, PASSES


class PanelData(NamedTuple):
    rows: Rows
    estimates: Estimates
    regressors: Sequence[Rows] = ()

    @classmethod
    def joined(cls, parts: Sequence["PanelData"]) -> "PanelData":
        rows, estimates, regressors = zip(*parts, strict=True)
        return cls(
            Rows.joined(rows), Estimates.joined(estimates), list(map(Rows.joined, zip(*regressors, strict=True)))
        )

    def part(self, chosen: range) -> "PanelData":
        estimates = self.estimates.part(slice(chosen.start, chosen.stop))
        return PanelData(self.rows.part(chosen), estimates, [each.part(chosen) for each in self.regressors])

    def taken(self, places: Ints) -> "PanelData":
        regressors = [each.taken(places) for each in self.regressors]
        return PanelData(self.rows.taken(places), self.estimates.part(places), regressors)

    def groups(self, modeller: "Modeller", data: Floats) -> Iterator[tuple[Recipe, Family, Ints, Batch]]:
        """The series that have a model, by recipe. `data` stand for their values."""
        spans = self.rows.spans(modeller.from_first_value)
        logs = in_logs(data) if self.estimates.are_logs.any() else data
        for recipe, chosen in self.estimates.groups():
            family = modeller.family(recipe)
            own = logs if recipe.logs else data
            yield recipe, family, chosen, batch_of(own, spans, self.estimates, len(family.names), chosen)

    def effects(self, design: Design, series: Ints, steps: Ints, given: Floats | None = None) -> tuple[Floats, Floats]:
        """What the design adds to these series at these steps, and its variance. Regressors may be `given`, (k, steps).

        A regressor counts from its first value, so that the series keeps its size.
        """
        means, variances = np.zeros((2, len(series)))
        regressors = dict[int, Floats]()
        firsts = self.first_regressors(design) if design.regressors else np.empty((0, 0))
        for j in np.flatnonzero(self.estimates.coefficients[:, 1, : len(design.names)].any(axis=0)).tolist():
            is_given = given is not None and j < len(given)
            column = given[j] if given is not None and is_given else design.column(j, self.regressors, series, steps)
            if j < len(design.regressors):
                column = column - firsts[j, series]
                for i, earlier in regressors.items():
                    variances += 2 * column * earlier * self.estimates.covariances[series, j, i]
                regressors[j] = column
            means += column * self.estimates.coefficients[series, 0, j]
            variances += column**2 * self.estimates.coefficients[series, 1, j]
        return means, variances

    def first_regressors(self, design: Design) -> Floats:
        """Each one at each series' first value, (regressors, series)."""
        series, starts = np.arange(len(self.rows.firsts)), self.rows.starts()
        return np.array([design.column(j, self.regressors, series, starts) for j in range(len(design.regressors))])

    def ordinary(self, design: Design) -> Floats:
        """The values without any holidays that have effects, and for months of the mean length if they are per day."""
        is_special = self.estimates.holidays[:, :, NOISE] > 0
        if not (is_special.any() or self.estimates.per_day.any()):
            return self.rows.values
        series, steps = self.rows.labels()
        values = self.rows.values / np.where(self.estimates.per_day[series] > 0, design.lengths_at(steps), 1.0)
        every_step = np.arange(steps.max(initial=0) + 1)
        for j in np.flatnonzero(is_special.any(axis=0)).tolist():
            is_on = runs_at(design.holidays[j].edges, every_step) > 0
            values[is_on[steps] & is_special[series, j]] = np.nan
        return values

    def adjusted(self, design: Design, shocks: bool = True) -> Floats:
        """The `ordinary` values with their `corrections`, which is what the models are of."""
        values = self.ordinary(design)
        if not (self.estimates.coefficients.any() or (shocks and self.estimates.shocks.any())):
            return values
        return self.moved(values, self.corrections(design, shocks))

    def corrections(self, design: Design, shocks: bool = True) -> Floats:
        """What takes the design's effects out of each value. Unless not `shocks`, it is NaN for those that pass, and
        brings the rest to the level that the last step left."""
        offsets = self.rows.offsets
        changes = -self.effects(design, *self.rows.labels())[0]
        for kinds, starts, spans, sizes in self.estimates.shocks[:, : None if shocks else 0].transpose(1, 2, 0):
            places = self.rows.places(np.arange(len(kinds)), starts.astype(np.int64))
            earlier = (places - offsets[:-1])[kinds == LASTS]
            changes[runs(offsets[:-1][kinds == LASTS], earlier)] += sizes[kinds == LASTS].repeat(earlier)
            changes[runs(places[kinds == PASSES], spans[kinds == PASSES].astype(np.int64))] = np.nan
        return changes

    def moved(self, values: Floats, changes: Floats) -> Floats:
        """The changes are on the scale of each series' model."""
        are_logs = self.estimates.are_logs.repeat(np.diff(self.rows.offsets))
        return np.where(are_logs, values * np.exp(np.where(are_logs, changes, 0.0)), values + changes)


class Modeller(Protocol):
    """Gives each series a model, which may start `from_first_value`."""

    from_first_value: bool
    design: Design
    floor: float | str | None

    def blank(self, count: int) -> Estimates:
        """For so many series that have no model yet."""

    def estimate(self, stored: PanelData, chosen: Ints) -> Estimates:
        """Those of the chosen series."""

    def scored(self, stored: PanelData) -> Estimates:
        """With the log-likelihoods, which `estimate` gives only if it searches."""

    def family(self, recipe: Recipe) -> Family: ...

    def describe(self, recipe: Recipe) -> str: ...
