"""Finds how large each series' most surprising term is. Only the leading series then need a closer look."""

from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats
from .estimates import Modeller
from .kernels import reads as panel_reads
from .reads import PanelData

# Less than this share of what is resolved of a term at other steps is rounding.
_UNRESOLVED = 1e-10


class LargestZ(NamedTuple):
    def of(self, stored: PanelData, modeller: Modeller) -> Floats:
        """It is zero for a series without a model, and inf where the kernels cannot tell."""
        largest = np.zeros(len(stored.rows.firsts))
        for _, family, chosen, batch in stored.groups(modeller):
            means, resolved = family.smooth(batch, panel_reads.RESOLVED)
            lengths = np.diff(batch.spans)[:, 0]
            chosen = chosen[lengths > 0]
            lengths = lengths[lengths > 0]
            starts = lengths.cumsum() - lengths
            floors = _UNRESOLVED * np.maximum.reduceat(resolved, starts).repeat(lengths, axis=0)
            sizes = np.where(resolved > floors, np.abs(means) / np.sqrt(resolved), 0.0).max(axis=1)
            is_trusted = family.has_fresh_noise & np.isfinite(means[starts, 0])
            largest[chosen] = np.where(is_trusted, np.maximum.reduceat(sizes, starts), np.inf)
        return largest
