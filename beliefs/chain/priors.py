"""How the likelihood's kernels take a prior: what is wide or diffuse goes into columns of the mean."""

from typing import Any

import numpy as np

from ...values.arrays import Floats
from ..factors import square_roots
from ..kernels.thresholds import FIT_UNDETERMINED, KEPT_PRIOR, WIDE_PRIOR
from .likelihood import Initialisation


def wide_states(prior: Floats, units: Floats) -> Any:
    """A mask of those whose variance is far above their typical change, and of those correlated with them."""
    return with_correlated(prior, prior.diagonal() > (WIDE_PRIOR * units) ** 2)


def with_correlated(prior: Floats, states: Any) -> Any:
    is_diagonal = np.count_nonzero(prior) == np.count_nonzero(prior.diagonal())
    while not is_diagonal and (prior[states].any(axis=0) > states).any():
        states = states | prior[states].any(axis=0)
    return states


def initialisation_of(prior: Floats, units: Floats, is_wide: Any, left_out: Any) -> tuple[Initialisation, float]:
    """That of the wide states, with the diffuse ones first; and what it adds to the log density.

    A diffuse state that is `left_out` keeps only a small variance.
    """
    is_diffuse = prior.diagonal() == np.inf
    small = KEPT_PRIOR * units
    free = np.flatnonzero(is_diffuse & ~left_out)
    responses = np.diag(small)[free]
    variance = np.diag(np.where(is_diffuse, small**2, 0.0))
    constant = float(np.log(small[free]).sum())
    if not (is_finite := is_wide & ~is_diffuse).any():
        return Initialisation(responses, np.zeros(len(free)), variance), constant
    block = np.where(np.outer(is_finite, is_finite), prior, 0.0)
    is_diagonal = np.count_nonzero(block) == np.count_nonzero(block.diagonal())
    roots = np.sqrt(block[is_finite]) if is_diagonal else square_roots(block[None])[0][0].T
    shares = np.minimum(1 / np.abs(roots / small).max(axis=1), 0.5)
    roots = roots * shares[:, None]
    sharpness = shares / np.sqrt(1 - shares**2)
    initialisation = Initialisation(
        np.vstack((responses, roots)), np.append(np.zeros(len(free)), sharpness), variance + roots.T @ roots
    )
    return initialisation, constant + float(np.log(sharpness).sum())


def undetermined_states(prior: Floats, left_out: Any, triangle: Floats) -> Any:
    """A mask of the diffuse states that the data tell nothing new of, from the R of their errors."""
    free = np.flatnonzero((prior.diagonal() == np.inf) & ~left_out)
    is_lost = np.zeros(len(prior), bool)
    sizes = np.abs(triangle[: len(free), : len(free)])
    is_lost[free] = sizes.diagonal() <= FIT_UNDETERMINED * sizes.max(axis=0, initial=0.0)
    return is_lost
