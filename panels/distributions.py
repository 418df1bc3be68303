"""The distribution of each series' next values, from their moments: in logarithms, on a floor, or counts."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..values.arrays import Floats
from .rows import Rows

# The chance that a last value which was left out is real after all.
CHANCE_OF_REAL = 0.25
# A series is sparse if this share of its values are zero. Whole numbers are also counts if their mean is small.
_SPARSE, _SMALL = 0.1, 10.0
# The mean of a sparse series is at least this share of its sd.
_LEAST_MEAN = 0.02


class Traits(NamedTuple):
    """For each series: its floor or -inf, its mean, and whether its values are mostly far from zero, or counts."""

    floors: Floats
    means: Floats
    are_sparse: Any
    are_counts: Any

    @classmethod
    def of(cls, rows: Rows, floor: float | str | None) -> "Traits":
        def shares(own: Any) -> Floats:
            return np.diff(np.flatnonzero(own).searchsorted(rows.offsets)) / counts

        counts = np.maximum(rows.counts(), 1)
        series = np.arange(len(counts)).repeat(np.diff(rows.offsets))
        means = np.bincount(series, np.nan_to_num(rows.values), len(counts)) / counts
        is_never_negative = shares(rows.values < 0) == 0
        floors = np.full(len(counts), -np.inf if floor is None or isinstance(floor, str) else floor)
        if floor == "auto":
            floors[is_never_negative] = 0.0
        is_on_zero = (floors == 0) & is_never_negative
        are_sparse = is_on_zero & (shares(rows.values == 0) >= _SPARSE)
        are_counts = is_on_zero & (shares(rows.values % 1 > 0) == 0) & (are_sparse | (means <= _SMALL))
        return cls(floors, means, are_sparse | are_counts, are_counts)


class Predictions(NamedTuple):
    """For each series and step, Student's t with these `means`, `variances` as its squared scale, and `freedom`.

    That is of the logarithms where `are_logs`. If a series' last value is real, all move by its `doubt`. What is under
    a floor counts as that. A sparse series has instead a distribution on 0, 1, 2, ..., or a gamma, with those moments.
    """

    means: Floats
    variances: Floats
    freedom: Floats
    are_logs: Any
    doubt: Floats
    traits: Traits

    @classmethod
    def joined(cls, parts: list["Predictions"]) -> "Predictions":
        *arrays, traits = zip(*parts, strict=True)
        return cls._make([*map(np.concatenate, arrays), Traits._make(map(np.concatenate, zip(*traits, strict=True)))])

    def columns(self, level: float, point: str | None = None) -> dict[str, Floats]:
        """In the data's units, (series, steps). By default the `point` is the median for logarithms."""
        tail = (1 - level) / 2
        lower, median, upper = (self._quantiles(chance) for chance in (tail, 0.5, 1 - tail))
        if self.doubt.any() and tail < CHANCE_OF_REAL:
            real = self._replace(means=self.means + self.doubt[:, None])
            own = self.doubt != 0
            lower[own] = np.minimum(lower, real._quantiles(tail / CHANCE_OF_REAL))[own]
            upper[own] = np.maximum(upper, real._quantiles(1 - tail / CHANCE_OF_REAL))[own]
        means, sds = self.moments()
        moves = np.where(self.are_logs[:, None], median * np.expm1(self.doubt[:, None]), self.doubt[:, None])
        sds[self.doubt != 0] = np.hypot(sds, np.sqrt(CHANCE_OF_REAL) * moves)[self.doubt != 0]
        are_medians = (
            self.are_logs & ~self.traits.are_sparse if point is None else np.full(len(means), point == "median")
        )
        return {"expectation": np.where(are_medians[:, None], median, means), "sd": sds, "lower": lower, "upper": upper}

    def reach_floors(self) -> Any:
        with np.errstate(all="ignore"):
            return (self._quantiles(0.025) <= self.traits.floors[:, None]).any(axis=1) | self.traits.are_sparse

    def moments(self) -> tuple[Floats, Floats]:
        """Means and sds."""
        floors, usual, are_sparse, _ = self.traits
        means = self.means.copy()
        variances = self._spread()
        logs = self.are_logs
        means[logs] = np.exp(means[logs] + variances[logs] / 2)
        variances[logs] = means[logs] ** 2 * np.expm1(variances[logs])
        sds = np.sqrt(variances)
        # The noise of a rate follows that rate.
        means[are_sparse] = np.maximum(means, _LEAST_MEAN * sds * (usual[:, None] > 0))[are_sparse]
        is_rate = are_sparse & (usual > 0) & ~logs
        sds[is_rate] *= np.sqrt(means[is_rate] / usual[is_rate, None])
        depths = (floors[:, None] - means) / sds
        if (is_cut := (depths > -8) & ~(are_sparse | logs)[:, None]).any():
            from scipy.special import ndtr

            depth = np.minimum(depths[is_cut], 8.0)
            density, above = np.exp(-(depth**2) / 2) / np.sqrt(2 * np.pi), ndtr(-depth)
            first, second = density - depth * above, (1 + depth**2) * above - depth * density
            means[is_cut] = np.broadcast_to(floors[:, None], means.shape)[is_cut] + sds[is_cut] * first
            sds[is_cut] *= np.sqrt(np.maximum(second - first**2, 0.0))
        return np.maximum(means, floors[:, None]), sds

    def drawn(self, normals: Floats) -> Floats:
        """The values at these standard normal ones, (draws, series, steps). Those of logarithms need thin tails."""
        from scipy.special import ndtr

        values = self._in_units(self.means + np.sqrt(self._spread()) * normals)
        values[:, self.traits.are_sparse] = self._sparse_quantiles(ndtr(normals[:, self.traits.are_sparse]))
        return values

    def _spread(self) -> Floats:
        return self.variances / (1 - 2 / self.freedom[:, None])

    def _quantiles(self, chance: float) -> Floats:
        reach = np.full(len(self.freedom), NormalDist().inv_cdf(chance))
        if chance != 0.5 and (is_finite := self.freedom < np.inf).any():
            from scipy.special import stdtrit

            reach[is_finite] = stdtrit(self.freedom[is_finite], chance)
        values = self._in_units(self.means + reach[:, None] * np.sqrt(self.variances))
        values[self.traits.are_sparse] = self._sparse_quantiles(chance)
        return values

    def _in_units(self, values: Floats) -> Floats:
        values[..., self.are_logs, :] = np.exp(values[..., self.are_logs, :])
        return np.maximum(values, self.traits.floors[:, None])

    def _sparse_quantiles(self, chances: Any) -> Floats:
        if not self.traits.are_sparse.any():
            return np.empty(np.broadcast_shapes(np.shape(chances), (0, self.means.shape[1])))
        chances, means, sds, are_counts = np.broadcast_arrays(np.clip(chances, 1e-12, 1 - 1e-12), *self._of_sparse())
        found = np.where(are_counts, np.round(means), means)
        for places, distribution, parameters in _sparse_distributions(means, sds, are_counts):
            found[places] = distribution.ppf(chances[places], *parameters)
        return found

    def upper_tails(self, values: Floats) -> Floats:
        """For series that are all sparse, the chance of these values or greater ones. It is NaN without a spread."""
        values, means, sds, are_counts = np.broadcast_arrays(values, *self._of_sparse())
        below = np.where(are_counts, np.round(values) - 1, values)
        tails = np.full(values.shape, np.nan)
        for places, distribution, parameters in _sparse_distributions(means, sds, are_counts):
            tails[places] = distribution.sf(below[places], *parameters)
        return tails

    def _of_sparse(self) -> tuple[Floats, Floats, Any]:
        """The sparse series' means and sds, and whether each is of counts."""
        means, sds = self.moments()
        are_sparse = self.traits.are_sparse
        return means[are_sparse], sds[are_sparse], self.traits.are_counts[are_sparse, None]


def _sparse_distributions(means: Floats, sds: Floats, are_counts: Any) -> Iterator[tuple[Any, Any, tuple[Any, ...]]]:
    """Counts are negative binomial, or binomial if their variance is under their mean. Other values are gamma."""
    from scipy import stats

    ratios = sds**2 / means
    varies = (means > 0) & (ratios > 1e-9 * means)
    places = varies & ~are_counts
    yield places, stats.gamma, (means[places] / ratios[places], 0.0, ratios[places])
    places = varies & are_counts & (ratios > 1 + 1e-6)
    yield places, stats.nbinom, (means[places] / (ratios[places] - 1), 1 / ratios[places])
    places = varies & are_counts & ~places
    trials = np.ceil(means[places] / np.maximum(1 - ratios[places], 1e-6))
    yield places, stats.binom, (trials, means[places] / trials)
