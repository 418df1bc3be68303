"""Forecasts from past cutoffs, by models that are chosen and fitted from the earlier values alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..values.arrays import Floats
from .distributions import Predictions
from .estimates import PERIODS
from .predictions import Forecast
from .stored import Modeller, PanelData


@dataclass(frozen=True, repr=False)
class Backtest:
    """How a panel's forecasts would have done.

    forecasts: series, cutoff, time, actual, expectation, sd, lower and upper.
    scores: by series, the mean absolute error `mae`; that over the seasonal naive forecast's before the cutoff, `mase`;
        the same of the seasonal naive forecast itself, `naive_mase`; and the share of values in the band, `cover`.
    """

    forecasts: pd.DataFrame
    scores: pd.DataFrame

    def __repr__(self) -> str:
        _, mase, naive, cover = self.scores.mean()
        return (
            f"Backtest of {self.scores['mae'].count():,} series: a MASE of {mase:.3g}, where the seasonal naive "
            f"forecast has {naive:.3g}; {cover:.1%} of the values are in their bands"
        )


class Window(NamedTuple):
    """For each series, the naive forecast, and the mean size of its errors before the cutoff."""

    predictions: Predictions
    naive: Floats
    scales: Floats


class Past(NamedTuple):
    """The job of forecasting from so many steps `back`. Without a `period` from dates, the naive one is the model's."""

    back: int
    horizon: int
    period: int | None

    def of(self, stored: PanelData, modeller: Modeller) -> Window:
        rows = stored.rows.shortened(stored.rows.ends() - self.back)
        count = len(rows.firsts)
        earlier = PanelData(rows, modeller.blank(count), stored.regressors)
        if len(begun := np.flatnonzero(rows.counts())):
            earlier.estimates.write(begun, modeller.estimate(earlier, begun))
        naive = np.full((count, self.horizon), np.nan)
        scales = np.full(count, np.nan)
        for k, (start, stop) in enumerate(rows.spans(True).tolist()):
            data = rows.values[start:stop]
            period = self.period or round(next(filter(None, earlier.estimates.recipes[k, PERIODS:]), 1))
            errors = np.abs(data[period:] - data[:-period])
            if np.isnan(errors).all():
                period = 1
                errors = np.abs(np.diff(data))
            if not np.isnan(errors).all():
                scales[k] = np.nanmean(errors)
                naive[k] = np.resize(_last_cycle(data, period), self.horizon)
        return Window(Forecast(self.horizon).of(earlier, modeller), naive, scales)


def _last_cycle(data: Floats, period: int) -> Floats:
    """The latest value at each position, or else the latest of all."""
    cycles = np.append(np.full(-len(data) % period, np.nan), data).reshape(-1, period)[::-1]
    latest = cycles[(cycles == cycles).argmax(axis=0), np.arange(period)]
    return np.asarray(np.where(latest == latest, latest, data[data == data][-1]))


def scores_of(actual: Floats, columns: dict[str, Floats], naive: Floats, scales: Floats) -> dict[str, Floats]:
    """From arrays (series, windows, horizon), and scales (series, windows). Both forecasts count at the same steps."""
    errors = np.abs(actual - columns["expectation"])
    counted = (errors == errors) & (naive == naive)
    scales = np.where(scales > 0, scales, np.nan)[..., None]
    found = {
        "mae": errors,
        "mase": errors / scales,
        "naive_mase": np.abs(actual - naive) / scales,
        "cover": (columns["lower"] <= actual) & (actual <= columns["upper"]),
    }
    counts = {name: counted & (each == each) for name, each in found.items()}
    return {
        name: np.where(counts[name], each, 0.0).sum(axis=(1, 2)) / counts[name].sum(axis=(1, 2))
        for name, each in found.items()
    }
