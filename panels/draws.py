"""How each series' errors at different steps go together, and draws of whole paths."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..values.arrays import Floats
from .distributions import CHANCE_OF_REAL, Predictions
from .kernels.filter import Batch
from .rows import Rows, runs
from .stored import Modeller, PanelData

# The correlations rest on so many of the last steps, or on so many cycles of the longest season.
_STEPS, _CYCLES = 300, 4


class Correlations(NamedTuple):
    horizon: int

    def of(self, stored: PanelData, modeller: Modeller) -> Floats:
        """Triangular factors (series, horizon, horizon) of those of the weightiest candidate.

        A column is what one innovation adds to the later forecasts, which a series of zeros and a last 1 shows.
        """
        factors = np.tile(np.eye(self.horizon), (len(stored.rows.firsts), 1, 1))
        for recipe, family, chosen, batch in stored.groups(modeller, stored.adjusted(modeller.design)):
            lengths = np.diff(batch.spans)[:, 0]
            if family.spec.last is None:
                lengths = np.minimum(lengths, int(max([_STEPS, *(_CYCLES * each for each in recipe.periods)])))
            values = batch.data[runs(batch.spans[:, 1] - lengths, lengths), 0]
            rows = Rows(0 * values, np.append(0, lengths.cumsum()), np.zeros(len(chosen), np.int64))
            for h in range(self.horizon):
                own = Batch(rows.values[:, None], rows.spans(False), batch.scales, batch.values)
                means, variances = family.forecast(own, self.horizon - h)
                factors[chosen, h, h] = np.sqrt(variances[:, 0])
                if h:
                    factors[chosen, h:, h - 1] = means * factors[chosen, h - 1, h - 1, None]
                    rows.values[rows.offsets[1:] - 1] = 0.0
                rows = rows.lengthened(rows.stops + 1)
                rows.values[rows.offsets[1:] - 1] = 1.0
        factors /= np.linalg.norm(factors, axis=2, keepdims=True)
        # Where the kernels cannot tell, steps go wholly together, which errs on the wide side.
        factors[~np.isfinite(factors).all(axis=(1, 2))] = np.eye(1, self.horizon)
        return factors


def paths(predictions: Predictions, factors: Floats, names: pd.Index, count: int, seed: int) -> Floats:
    """(series, steps, draws). Each series has its own stream of numbers, so its draws do not depend on the others."""
    normals = np.empty((count, *predictions.means.shape))
    is_real = np.empty((count, len(names), 1), bool)
    for k, name in enumerate(names):
        rng = np.random.default_rng([seed, zlib.crc32(str(name).encode(errors="replace"))])
        normals[:, k] = rng.standard_normal((count, factors.shape[1])) @ factors[k].T
        is_real[:, k, 0] = rng.random(count) < CHANCE_OF_REAL
    values = predictions.drawn(normals)
    if predictions.doubt.any():
        real = predictions._replace(means=predictions.means + predictions.doubt[:, None])
        values = np.where(is_real, real.drawn(normals), values)
    return values.transpose(1, 2, 0)
