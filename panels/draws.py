"""How each series' errors at different steps go together, and draws of whole paths."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .clock import by_clock
from .distributions import CHANCE_OF_REAL, Predictions
from .stored import Modeller, PanelData


class SumSds(NamedTuple):
    """The job of summing forecasts with these `sds` (series, steps) over the steps' `periods`.

    In this job and the next, steps go together as in the weightiest candidate. Where the kernels cannot tell, they go
    wholly together, which errs on the wide side.
    """

    sds: Floats
    periods: Ints

    def of(self, stored: PanelData, modeller: Modeller) -> Floats:
        stored, modeller = by_clock(stored, modeller)
        together = np.add.reduceat(self.sds, np.unique(self.periods, return_index=True)[1], axis=1)
        sds = np.full_like(together, np.nan)
        with np.errstate(all="ignore"):
            for _, family, chosen, batch in stored.groups(modeller, stored.adjusted(modeller.design)):
                sds[chosen] = np.sqrt(family.sum_variances(batch, self.sds[chosen], self.periods))
        return np.where(np.isfinite(sds), sds, together)


class Normals(NamedTuple):
    """The job of drawing standard normal paths. Each series' name seeds it, so that it does not depend on others."""

    names: Sequence[Any]
    horizon: int
    draws: int
    seed: int

    def of(self, stored: PanelData, modeller: Modeller) -> tuple[Floats, Any]:
        """The paths (series, steps, draws), and for each whether a last value that was left out is real."""
        stored, modeller = by_clock(stored, modeller)
        normals = np.empty((len(self.names), self.horizon, self.draws))
        is_real = np.empty((len(self.names), self.draws), bool)
        for k, name in enumerate(self.names):
            rng = np.random.default_rng([self.seed, zlib.crc32(str(name).encode(errors="replace"))])
            normals[k] = rng.standard_normal((self.draws, self.horizon)).T
            is_real[k] = rng.random(self.draws) < CHANCE_OF_REAL
        with np.errstate(all="ignore"):
            for _, family, chosen, batch in stored.groups(modeller, stored.adjusted(modeller.design)):
                correlated = family.correlated(batch, normals[chosen])
                is_sound = np.isfinite(correlated).all(axis=(1, 2), keepdims=True)
                normals[chosen] = np.where(is_sound, correlated, normals[chosen, :1])
        return normals, is_real


def paths(predictions: Predictions, normals: Floats, is_real: Any) -> Floats:
    """The values at these standard normal ones, (series, steps, draws)."""
    normals = normals.transpose(2, 0, 1)
    values = predictions.drawn(normals)
    if predictions.doubt.any():
        real = predictions._replace(means=predictions.means + predictions.doubt[:, None])
        values = np.where(is_real.T[..., None], real.drawn(normals), values)
    return values.transpose(1, 2, 0)
