"""What is believed of each series' next values: the candidates' average, with effects and honest bands."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..values.arrays import Floats
from .estimates import transformed
from .shocks import LASTS, PASSES
from .stored import Modeller, PanelData

# The chance that a last value which was left out is real after all.
_CHANCE_OF_REAL = 0.25
# Few things grow by ratios for long, so what the horizon adds to a variance of logarithms slows from 1 over this.
_CURB = 3.0
# Shocks may come again. One counts for at most so many sds of the next value, or this share of its size.
_MOST_SDS, _LEAST_SHARE = 6.0, 0.1


class Predictions(NamedTuple):
    """For each series and step, Student's t with these `means`, `variances` as its squared scale, and `freedom`.

    That is of the logarithms where `are_logs`. If a series' last value is real, all move by its `doubt`.
    """

    means: Floats
    variances: Floats
    freedom: Floats
    are_logs: Any
    doubt: Floats

    @classmethod
    def joined(cls, parts: list["Predictions"]) -> "Predictions":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def columns(self, level: float) -> dict[str, Floats]:
        """In the data's units, one series after another."""
        tail = (1 - level) / 2
        scales = np.sqrt(self.variances)
        reach = _quantiles(1 - tail, self.freedom) * scales
        lower, upper = self.means - reach, self.means + reach
        doubt = self.doubt[:, None]
        if doubt.any() and tail < _CHANCE_OF_REAL:
            reach = _quantiles(1 - tail / _CHANCE_OF_REAL, self.freedom) * scales
            lower, upper = np.minimum(lower, self.means + doubt - reach), np.maximum(upper, self.means + doubt + reach)
        means = self.means.copy()
        variances = self.variances / (1 - 2 / self.freedom[:, None])
        logs = self.are_logs
        for each in means, lower, upper:
            each[logs] = np.exp(each[logs])
        variances[logs] = means[logs] ** 2 * np.exp(variances[logs]) * np.expm1(variances[logs])
        moves = np.where(logs[:, None], means * np.expm1(doubt), doubt)
        sds = np.hypot(np.sqrt(variances), np.sqrt(_CHANCE_OF_REAL) * np.where(doubt, moves, 0.0))
        return {"expectation": means.ravel(), "sd": sds.ravel(), "lower": lower.ravel(), "upper": upper.ravel()}


def _quantiles(chance: float, freedom: Floats) -> Floats:
    """As a column."""
    found = np.full(len(freedom), NormalDist().inv_cdf(chance))
    if (is_finite := freedom < np.inf).any():
        from scipy.special import stdtrit

        found[is_finite] = stdtrit(freedom[is_finite], chance)
    return found[:, None]


class Forecast(NamedTuple):
    """The regressors' values at those steps may be `given`, (regressors, series, horizon)."""

    horizon: int
    given: Floats | None = None

    def of(self, stored: PanelData, modeller: Modeller) -> Predictions:
        rows, estimates, _ = stored
        count = len(rows.firsts)
        ahead = np.arange(1, self.horizon + 1)
        means, variances = self._averaged(stored, modeller)
        freedom, factors, growth = estimates.bands.T
        excess = np.maximum(variances - variances[:, :1], 0.0)
        grown = excess * (1 + growth[:, None] * ahead)
        is_curbed = estimates.are_logs & (growth > 0)
        grown[is_curbed] = np.log1p(_CURB * grown[is_curbed]) / _CURB
        variances = factors[:, None] * (variances - excess + grown)
        if estimates.coefficients.any():
            series = np.arange(count).repeat(self.horizon)
            given = None if self.given is None else self.given.reshape(len(self.given), len(series))
            effects = stored.effects(modeller.design, series, (rows.stops[:, None] + ahead - 1).ravel(), given)
            means += effects[0].reshape(means.shape)
            variances += effects[1].reshape(means.shape)
        kinds, _, _, _ = estimates.shocks.transpose(2, 0, 1)
        sizes = np.abs(shock_sizes(stored))
        squares = np.minimum(sizes, np.maximum(_MOST_SDS * np.sqrt(variances[:, :1]), _LEAST_SHARE * sizes)) ** 2
        passing, lasting = (np.where(kinds == kind, squares, 0.0).sum(axis=1)[:, None] for kind in (PASSES, LASTS))
        variances += (passing + lasting * ahead) / np.maximum(rows.counts(), 1)[:, None]
        return Predictions(means, np.maximum(variances, 0.0), freedom, estimates.are_logs, doubts(stored))

    def _averaged(self, stored: PanelData, modeller: Modeller) -> Floats:
        """Means and variances (2, series, horizon), which have the candidates' disagreement in them."""
        data = stored.adjusted(modeller.design)
        are_logs = stored.estimates.are_logs
        # A later value may have ruled logarithms out.
        is_spoilt = np.diff(np.flatnonzero(data <= 0).searchsorted(stored.rows.offsets)) > 0
        totals = np.zeros((3, len(are_logs), self.horizon))
        for place, (weights, models) in enumerate(stored.estimates.candidates()):
            own = np.full((2, len(are_logs), self.horizon), np.nan)
            for _, family, chosen, batch in stored._replace(estimates=models).groups(modeller, data):
                own[:, chosen] = moments = family.forecast(batch, self.horizon)
                has_failed = np.isnan(moments.means[:, 0])
                for k, exact in family.exactly(batch, has_failed, lambda own: own.forecast(self.horizon)):
                    own[:, chosen[k]] = exact
            if not place:
                lead = own[0].copy()
            # A candidate in other units counts by its ratio to the weightiest.
            to_logs, to_values = are_logs & ~models.are_logs, models.are_logs & ~are_logs
            ratios = np.maximum(own[0, to_logs] / np.exp(lead[to_logs]), 0.25)
            own[:, to_logs] = lead[to_logs] + np.log(ratios), np.log1p(own[1, to_logs] / np.exp(2 * lead[to_logs]))
            own[:, to_values] = np.exp(own[0, to_values]), own[1, to_values] * np.exp(2 * own[0, to_values])
            counts = ((weights > 0) & np.isfinite(own).all(axis=(0, 2)) & ~(to_values & is_spoilt)) | (place == 0)
            gaps = own[0] - lead
            totals[:, counts] += (
                weights[counts, None] * np.array([np.ones_like(gaps), gaps, own[1] + gaps**2])[:, counts]
            )
        gaps, squares = totals[1:] / totals[0]
        return np.array([lead + gaps, squares - gaps**2])


def shock_sizes(stored: PanelData) -> Floats:
    """(series, shocks), in logarithms for a model of those."""
    rows, estimates, _ = stored
    kinds, starts, _, sizes = estimates.shocks.transpose(2, 0, 1)
    series, places = np.nonzero(kinds == PASSES)
    values = rows.at(series, starts[series, places].astype(np.int64))
    are_logs = estimates.are_logs[series]
    expected = np.where(are_logs, np.maximum(sizes[series, places], values / 1000), sizes[series, places])
    sizes = sizes.copy()
    sizes[series, places] = np.nan_to_num(transformed(values, are_logs) - transformed(expected, are_logs))
    return np.asarray(sizes)


def doubts(stored: PanelData) -> Floats:
    """The size of each series' last value's shock, if that has been left out."""
    kinds, starts, lengths, _ = stored.estimates.shocks.transpose(2, 0, 1)
    is_last = (kinds == PASSES) & (starts + lengths >= stored.rows.ends()[:, None])
    return np.asarray(np.where(is_last, shock_sizes(stored), 0.0).sum(axis=1))
