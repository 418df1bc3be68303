"""Adjusts the forecasts of series by those of their totals, so that all add up."""

from collections.abc import Sequence

import numpy as np

from ..values.arrays import Floats, Ints
from ..values.errors import DataError

_TOLERANCE, _MOST_ROUNDS = 1e-14, 20_000


def reconciled(means: Floats, variances: Floats, groupings: Sequence[tuple[Ints, Floats, Floats]]) -> Floats:
    """The series' means (series, steps), given each total's forecast as a noisy reading of the sum of its series.

    A grouping has each series' group, and the groups' means and variances (groups, steps). This is the Bayes linear
    adjustment `means + D S' inv(S D S' + R) (totals - S means)`, which conjugate gradients solve for all steps at once.
    """
    from scipy import sparse

    if not groupings:
        return means
    every = np.arange(len(means))
    sums = sparse.vstack(
        [sparse.csr_array((np.ones(len(every)), (own, every)), (len(found), len(every))) for own, found, _ in groupings]
    ).tocsr()
    spread = sums.T.tocsr()
    totals, noises = (np.vstack([each[k] for each in groupings]) for k in (1, 2))
    # A total that has no forecast tells nothing.
    scales = np.nan_to_num(1 / np.sqrt(sums @ variances + noises), posinf=0.0) * np.isfinite(totals)
    noises = np.nan_to_num(noises, posinf=0.0)
    residuals = scales * np.nan_to_num(totals - sums @ means)
    weights = np.zeros_like(residuals)
    directions = residuals.copy()
    squares = np.square(residuals).sum(axis=0)
    enough = _TOLERANCE**2 * squares
    for _ in range(_MOST_ROUNDS):
        if not (is_open := squares > enough).any():
            return np.asarray(means + variances * (spread @ (scales * weights)))
        pulls = scales * directions
        images = scales * (sums @ (variances * (spread @ pulls)) + noises * pulls)
        lengths = np.where(is_open, squares / (directions * images).sum(axis=0), 0.0)
        weights += lengths * directions
        residuals -= lengths * images
        before, squares = squares, np.square(residuals).sum(axis=0)
        directions = residuals + np.where(is_open, squares / before, 0.0) * directions
    raise DataError("These groupings are too many or too large to solve together. Ask for fewer at a time.")
