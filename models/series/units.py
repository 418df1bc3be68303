"""A typical change in each state and series of a DLM, from its noises and loadings.

These follow any change of units, and the prior enters only where there is no noise at all. They make rows
comparable, and no answer depends on them beyond rounding.
"""

import numpy as np

from ...values.arrays import Floats


def typical_changes(F: Floats, G: Floats, V: Floats, W: Floats, prior_sds: Floats) -> tuple[Floats, Floats]:
    """Those of the series and of the states, given stacks of F, G and factors of V and W. All are positive."""
    loadings = typical(F)
    transition = typical(G)
    noises = _reached(np.linalg.norm(typical(W), axis=1), transition)
    series = np.maximum(np.linalg.norm(typical(V), axis=1), (loadings * noises).max(axis=1))
    states = np.maximum(state_changes(loadings, transition, series), noises)
    # What is left has no noise to go by. One series at a time sets the scale of all that it is linked to.
    while not series.all():
        series = np.where(series > 0, series, (loadings * states).max(axis=1))
        if not series.all():
            k = int(series.argmin())
            series[k] = (loadings[k] * prior_sds).max() or 1.0
        states = np.where(states > 0, states, state_changes(loadings, transition, series))
    states = _reached(states, transition)
    return series, np.where(states > 0, states, np.where(prior_sds > 0, prior_sds, 1.0))


def state_changes(loadings: Floats, transition: Floats, series: Floats) -> Floats:
    """For each state, the change that moves some series by its own, at the first step that it does; or zero."""
    steepest = _reached((loadings / np.where(series > 0, series, np.inf)[:, None]).max(axis=0), transition.T)
    return np.asarray(1 / np.where(steepest > 0, steepest, np.inf))


def typical(stack: Floats) -> Floats:
    """The root mean square of each entry over the steps."""
    return np.asarray(
        np.abs(stack[0]) if len(stack) == 1 else np.sqrt(np.einsum("tij,tij->ij", stack, stack) / len(stack))
    )


def _reached(sizes: Floats, links: Floats) -> Floats:
    """Fill each zero with the largest size that first reaches it along the links (to, from)."""
    fresh = sizes > 0
    while fresh.any() and not sizes.all():
        arrived = np.where(sizes > 0, 0.0, (links[:, fresh] * sizes[fresh]).max(axis=1))
        sizes = sizes + arrived
        fresh = arrived > 0
    return sizes
