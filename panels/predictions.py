"""What is believed of each series' next values: the candidates' average, with effects and honest bands."""

from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats
from .clock import Clock, by_clock
from .distributions import Predictions, Traits
from .estimates import BINDS, FADE, transformed
from .growth import damping, fading
from .holiday_effects import Baseline, effects_of, steps_beyond
from .shocks import LASTS, PASSES
from .stored import Modeller, PanelData

# Few things grow by ratios for long, so what the horizon adds to a variance of logarithms slows from 1 over this.
_CURB = 3.0
# Shocks may come again. One counts for at most so many sds of the next value, or this share of its size.
_MOST_SDS, _LEAST_SHARE = 6.0, 0.1


class Forecast(NamedTuple):
    """The regressors' values at those steps may be `given`, (regressors, series, horizon)."""

    horizon: int
    given: Floats | None = None

    def of(self, stored: PanelData, modeller: Modeller) -> Predictions:
        with np.errstate(all="ignore"):
            return self._of(stored, modeller)

    def _of(self, stored: PanelData, modeller: Modeller) -> Predictions:
        rows, estimates, _ = stored
        count = len(rows.firsts)
        ahead = np.arange(1, self.horizon + 1)
        design = modeller.design
        has_holidays = estimates.holidays.any(axis=(1, 2))
        further = steps_beyond(design) if has_holidays.any() else 0
        moments = Forecast(self.horizon + further)._by_clock(stored, modeller)
        means, variances = moments[:, :, : self.horizon].copy()
        steps = rows.stops[:, None] + ahead - 1
        freedom, factors, growth = estimates.bands.T[:BINDS]
        excess = np.maximum(variances - variances[:, :1], 0.0)
        grown = excess * (1 + growth[:, None] * ahead * fading(estimates.bands[:, FADE], ahead))
        is_curbed = estimates.are_logs & (growth > 0)
        grown[is_curbed] = np.log1p(_CURB * grown[is_curbed]) / _CURB
        variances = factors[:, None] * (variances - excess + grown)
        if estimates.coefficients.any():
            series = np.arange(count).repeat(self.horizon)
            given = None if self.given is None else self.given.reshape(len(self.given), len(series))
            effects = stored.effects(design, series, steps.ravel(), given)
            means += effects[0].reshape(means.shape)
            variances += effects[1].reshape(means.shape)
        kinds, _, _, _ = estimates.shocks.transpose(2, 0, 1)
        sizes = np.abs(shock_sizes(stored))
        squares = np.minimum(sizes, np.maximum(_MOST_SDS * np.sqrt(variances[:, :1]), _LEAST_SHARE * sizes)) ** 2
        passing, lasting = (np.where(kinds == kind, squares, 0.0).sum(axis=1)[:, None] for kind in (PASSES, LASTS))
        variances += (passing + lasting * ahead) / np.maximum(rows.counts(), 1)[:, None]
        usual = variances[:, 0].copy()
        for k in np.flatnonzero(has_holidays).tolist():
            baseline = Baseline.of(steps[k], means[k], moments[0, k], estimates.are_logs[k])
            shifts, noises, kept = effects_of(estimates.holidays[k], design, baseline)
            means[k] += shifts
            # A holiday's own variance has the noise of a day in it.
            variances[k] = kept * variances[k] + np.maximum(noises - kept * usual[k], 0.0)
        if (are_per_day := estimates.per_day > 0).any():
            lengths = np.where(are_per_day[:, None], design.lengths_at(steps), 1.0)
            means = np.where(estimates.are_logs[:, None], means + np.log(lengths), means * lengths)
        return Predictions(
            means,
            np.maximum(variances, 0.0),
            freedom,
            estimates.are_logs,
            doubts(stored),
            Traits.of(rows, modeller.floor),
        )

    def _by_clock(self, stored: PanelData, modeller: Modeller) -> Floats:
        if (clock := Clock.of(modeller.design)) is None:
            return self._averaged(stored, modeller)
        places = clock.places(stored.rows.stops[:, None] + np.arange(self.horizon))
        stored, modeller = by_clock(stored, modeller)
        rows = stored.rows.shortened(places.min(axis=1))  # The clocks may be about to go back.
        leads = np.maximum(places - rows.stops[:, None], 0)
        moments = Forecast(int(leads.max()) + 1)._averaged(stored._replace(rows=rows), modeller)
        return np.take_along_axis(moments, leads[None], axis=2)

    def _averaged(self, stored: PanelData, modeller: Modeller) -> Floats:
        """Means and variances (2, series, horizon), which have the candidates' disagreement in them."""
        data = stored.adjusted(modeller.design)
        are_logs = stored.estimates.are_logs
        # A later value may have ruled logarithms out.
        is_spoilt = np.diff(np.flatnonzero(data <= 0).searchsorted(stored.rows.offsets)) > 0
        totals = np.zeros((3, len(are_logs), self.horizon))
        for place, (weights, models) in enumerate(stored.estimates.candidates()):
            own = np.full((2, len(are_logs), self.horizon), np.nan)
            for recipe, family, chosen, batch in stored._replace(estimates=models).groups(modeller, data):
                kept = damping(models.bands[chosen, FADE], bool(recipe.logs), self.horizon)
                own[:, chosen] = moments = family.forecast(batch, self.horizon, kept)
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
