"""Finds out from the zeros of a DLM's matrices whether plane rotations would beat reflections."""

from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints

# A smaller block fits in a few vector registers, where its zeros cost nothing.
_FEWEST_ROWS = 32
# A plane rotation costs about as much as this many columns of a reflection.
_ROTATION_COST = 6


class Sparsity(NamedTuple):
    """Whether few rotations restore a step's triangle, and whether its states are also in small groups `apart`."""

    is_sparse: bool = False
    apart: bool = False
    labels: Ints = np.empty(0, np.int64)  # The group of each state, and then of each series.

    @classmethod
    def of(cls, F: Floats, G: Floats, V: Floats, W: Floats) -> "Sparsity":
        """From stacks of F, G and factors of V and W."""
        n, d = F.shape[1:]
        if n + d < _FEWEST_ROWS:
            return cls()
        from scipy.sparse.csgraph import connected_components

        loads, moves, errors, shocks = (stack.any(axis=0).astype(float) for stack in (F, G, V, W))
        links = np.block([[moves + shocks @ shocks.T, loads.T], [loads, errors @ errors.T]])
        count, groups = connected_components(links, directed=False)
        sizes = np.bincount(groups[:d], minlength=count)
        is_same = groups[:d, None] == groups[:d]
        # Each series, each noise, and each row that reaches past the diagonal takes a sweep across its group.
        reach = (moves * np.arange(d)).max(axis=1)
        behind = np.zeros(count)
        np.maximum.at(behind, groups[:d], np.tril((reach > np.arange(d)[:, None]) & is_same).sum(axis=1))
        sweeps = behind + np.bincount(np.append(groups[d:], groups[shocks.argmax(axis=0)]), minlength=count)
        rotations = np.count_nonzero(errors) + sizes @ sweeps
        largest = int(sizes.max())
        is_sparse = bool(_ROTATION_COST * rotations < (n + d) * (d + V.shape[2] + W.shape[2]) / 2)
        return cls(is_sparse, is_sparse and 8 * largest <= d, groups)
