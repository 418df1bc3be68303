"""Seasons too sharp and long for a few harmonics. Each position has its own value, and all noises share one source."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..models.series.dlm import DLM, chain_of
from ..models.series.spec import Spec
from ..values.arrays import Floats, Ints
from .family import Family, Fitted
from .kernels import positions
from .kernels.filter import Batch
from .kernels.positions import COUNT, LOOKS, MISSES, SQUARES, States, Trial
from .kernels.reads import Moments

# The filter takes at most so many of the last long cycles, or steps if that is more.
_CYCLES, _STEPS = 8, 3000
_NEVER, _JOINT_STEPS = 1e9, 3
_GRID = np.array(
    [
        (level, level * slope, short, long, persistence, head_start)
        for level, slope, short, (long, head_start), persistence in product(
            [0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.7],
            [0.0, 0.003],
            [0.0, 0.1, 0.25, 0.5, 0.9],
            [(0.0, _NEVER), (0.0, 3.0), (0.1, 0.0), (0.3, 0.0), (0.5, 0.0)],
            [0.0, 0.5, 0.8, 0.9, 0.96, 0.99],
        )
        if level or not slope
    ]
).T.copy()
# One cycle takes the long one's place, with the short one's gains.
_GRID_OF_ONE = _GRID[:, _GRID[positions.HEAD_START] == _NEVER][[0, 1, 3, 2, 4, 3]].copy()
_PLAIN = np.array([[0.03], [0.0], [0.1], [0.2], [0.8], [0.0]])
# The best settings are much alike, so those that are kept are so many places apart.
_APART = 20
# About so many forecasts are tried. Beside the innovations, the DLM's noise has this share of variance.
_TRIALS, _FAINT = 90, 1e-6


class SharpFamily(Family):
    """The values are the innovations' variance, and then a setting of the kernel. One period is the long cycle."""

    has_fresh_noise = True

    def __init__(self, periods: Sequence[float]) -> None:
        self._short, self._long = int(periods[0]) if len(periods) > 1 else 1, int(periods[-1])
        self.names = "V", "level_gain", "slope_gain", "short_gain", "long_gain", "persistence", "head_start"
        self.spec_at = self._spec_at

    @cached_property
    def spec(self) -> Spec:  # type: ignore[override]
        return self._spec_at(np.append(1.0, _PLAIN))

    def search(self, data: Floats, weights: Floats, horizon: int, count: int) -> tuple[Floats, Floats]:
        """The values of so many settings with the least mean miss over this horizon, and those misses."""
        grid = _GRID if self._short > 1 else _GRID_OF_ONE
        totals = self._tracked(data, grid, weights, horizon)[1]
        misses = totals[MISSES] / totals[LOOKS, 0]
        best = np.argsort(misses, kind="stable")[: count * _APART : _APART]
        return np.vstack((totals[SQUARES] / totals[COUNT, 0], grid))[:, best].T, misses[best]

    def miss(self, data: Floats, horizon: int, first: int) -> float:
        """The mean miss of a plain setting, by which periods can be compared. It counts from the step `first`."""
        totals = self._tracked(data, _PLAIN, (np.arange(len(data)) >= first).astype(float), horizon)[1]
        return float(totals[MISSES, 0])

    def fit(self, batch: Batch, searches: bool = False) -> Fitted:
        """The first long cycle counts as if it were foreseen as well as the rest."""
        counts = np.array([np.count_nonzero(data == data) for data, _ in _each(batch)])
        heights = -counts * (np.log(2 * np.pi * batch.values[:, 0]) + 1) / 2
        return Fitted(batch.values, heights, heights, np.ones(len(heights)))

    def seasons(self, batch: Batch) -> Floats:
        """Those of the first long cycle are foreseen from the later values, or they would have its noise in them."""
        found = []
        for data, values in _each(batch):
            onward, back = self._steps(data, values)[0], self._steps(data[::-1], values)[0][::-1]
            joint = slice(self._long, self._long + _JOINT_STEPS)
            found += [back[: self._long] + (onward - back)[joint].mean(), onward[self._long :]]
        return np.concatenate(found)

    def signal(self, batch: Batch) -> Floats:
        """The seasons, and the mean of what they leave over the long cycle around each step."""
        seasons = self.seasons(batch)
        levels = []
        for (data, _), own in zip(_each(batch), np.split(seasons, np.diff(batch.spans)[:-1, 0].cumsum()), strict=True):
            level = pd.Series(data - own).rolling(self._long, min_periods=1, center=True).mean()
            levels.append(level.interpolate(limit_direction="both").to_numpy())
        return np.asarray(seasons + np.concatenate(levels))

    def whitened(self, batch: Batch) -> tuple[Floats, Floats]:
        errors = np.concatenate([self._steps(data, values)[1] / values[0] ** 0.5 for data, values in _each(batch)])
        return errors, errors

    def smooth(self, batch: Batch, kind: int, states: slice = slice(None)) -> Moments:
        raise NotImplementedError("A coordinator smooths this model.")

    def forecast(self, batch: Batch, horizon: int, damping: Floats | None = None) -> Moments:
        out = Moments(*np.full((2, len(batch.spans), horizon), np.nan))
        for k, (data, values) in enumerate(_each(batch)):
            data = data[-max(_CYCLES * self._long, _STEPS) :]
            if len(data) < self._long:
                continue
            setting = values[1:, None].copy()
            (level, slope, error), short, long = (each[:, 0] for each in self._tracked(data, setting)[0][:3])
            gap = int((data == data)[::-1].argmax())
            responses = self._responses(setting, gap + horizon)[:, 0]
            steps = len(data) + np.arange(horizon)
            growth = slope * np.cumsum(np.ones(horizon) if damping is None else damping[k].cumprod())
            out.means[k] = level + growth + short[steps % len(short)] + long[steps % len(long)]
            out.means[k] += error * setting[positions.PERSISTENCE] * responses[:horizon]
            out.variances[k] = values[0] * np.cumsum(responses**2)[gap:]
        return out

    def sum_variances(self, batch: Batch, sds: Floats, periods: Ints) -> Floats:
        """Errors at the steps h and h + lag have the covariance sum(r[i] r[i + lag] for i <= h), for responses r."""
        horizon = len(periods)
        responses = self._responses(batch.values[:, 1:].T, horizon).T
        weights = sds / np.sqrt(np.cumsum(responses**2, axis=1))
        terms = sds**2
        for lag in range(1, np.bincount(periods).max()):
            covariances = np.cumsum(responses[:, :-lag] * responses[:, lag:], axis=1)
            share_a_period = periods[:-lag] == periods[lag:]
            terms[:, :-lag] += 2 * weights[:, :-lag] * weights[:, lag:] * covariances * share_a_period
        return np.asarray(np.add.reduceat(terms, np.unique(periods, return_index=True)[1], axis=1))

    def correlated(self, batch: Batch, normals: Floats) -> Floats:
        """Each error is the innovations so far, convolved with the responses."""
        horizon = normals.shape[1]
        responses = self._responses(batch.values[:, 1:].T, horizon).T[..., None]
        spectra = np.fft.rfft(normals, 2 * horizon, axis=1) * np.fft.rfft(responses, 2 * horizon, axis=1)
        return np.asarray(np.fft.irfft(spectra, axis=1)[:, :horizon] / np.sqrt(np.cumsum(responses**2, axis=1)))

    def _steps(self, data: Floats, values: Floats) -> Floats:
        return self._tracked(data, values[1:, None].copy())[2]

    def _tracked(
        self, data: Floats, settings: Floats, weights: Floats | None = None, horizon: int = 0
    ) -> tuple[States, Floats, Floats]:
        """The positions start from the first long cycle."""
        count = settings.shape[1]
        is_seen = data[: self._long] == data[: self._long]
        level = data[: self._long][is_seen].sum() / max(is_seen.sum(), 1)
        rest = np.where(is_seen, data[: self._long] - level, 0.0)
        places = np.arange(self._long) % self._short
        short_counts = np.bincount(places, is_seen, self._short).astype(float)
        short = np.bincount(places, rest, self._short) / np.maximum(short_counts, 1)
        long = np.where(is_seen, rest - short[places], 0.0)[:, None] / (1 + settings[positions.HEAD_START])
        trend = np.array([[level], [0.0], [0.0]]).repeat(count, axis=1)
        states = States(trend, short[:, None].repeat(count, axis=1), long, short_counts, is_seen.astype(float))
        steps = np.zeros((2, len(data)))
        steps[0, : self._long] = short[places] + long[:, 0]
        totals = np.zeros((4, count))
        if weights is None:
            trial = Trial(data, np.empty((0, count)), 0, 1.0)
        else:
            carried = settings[positions.PERSISTENCE] * self._responses(settings, horizon)
            trial = Trial(weights, carried, max((len(data) - self._long) // _TRIALS, 1) | 1, len(data) / 2.5)
        positions.track(
            np.array(data), settings, states, trial._replace(weights=np.array(trial.weights)), totals, steps
        )
        return states, totals, steps

    def _responses(self, settings: Floats, horizon: int) -> Floats:
        """What an innovation adds to its own value and to later ones, (horizon, K)."""
        level, slope, short, long, persistence, _ = settings
        errors = persistence ** np.arange(horizon)[:, None]
        sums = errors.cumsum(axis=0) - errors
        found = errors + level * sums + slope * sums.cumsum(axis=0)
        for gain, period in (short, self._short), (long, self._long):
            echoes = np.zeros_like(errors)
            for start in range(period, horizon if gain.any() else 0, period):
                earlier = slice(start - period, min(start, horizon - period))
                echoes[start : start + period] = echoes[earlier] + errors[earlier]
            found += gain * (1 - level) * echoes
        return np.asarray(found)

    def _spec_at(self, values: Floats) -> Spec:
        """Each cycle's states are its positions from the present one on, before the present error moves them."""
        variance, level, slope, short, long, persistence, head_start = values.tolist()
        spans = {"trend": (0, 2), "arma": (2, 3)}
        states = ["level", "slope", "arma"]
        cycles = [(self._short, short, 1.0), (self._long, long, 1 / head_start if head_start else 1.0)]
        cycles = cycles if self._short > 1 else cycles[1:]
        d = 3 + sum(period for period, _, _ in cycles)
        F, G = np.zeros(d), np.zeros((d, d))
        F[[0, 2]] = 1
        G[:3, :3] = [[1, 1, level + slope], [0, 1, slope], [0, 0, persistence]]
        C0 = [np.inf, 0.0, variance / (1 - persistence**2)]
        for name, (period, gain, share) in zip(("seasonal", "seasonal2"), cycles, strict=False):
            first = len(states)
            own = first + np.arange(period)
            F[first] = 1
            G[own, np.roll(own, -1)] = 1
            G[own[-1], 2] = gain * (1 - level)
            spans[name] = first, first + period
            states += [name, *(f"{name}_ahead{k}" for k in range(1, period))]
            C0 += [C0[2] * (1e4 if share == 1 else share)] * period
        W = np.where(np.arange(d) == 2, variance, 0.0)
        return chain_of(DLM(F, G, _FAINT * variance, W, np.zeros(d), C0, states=states)).spec._replace(spans=spans)


def _each(batch: Batch) -> Iterator[tuple[Floats, Any]]:
    return (
        (batch.data[start:stop, 0], values) for (start, stop), values in zip(batch.spans, batch.values, strict=True)
    )
