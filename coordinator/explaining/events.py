"""Lists each event once. One outlier or break also raises its neighbours' z, so each that is listed is taken out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...values.arrays import Floats, Ints
from .walks import Terms

# Terms are weighed against each other so many at a time, beside those that are wanted; and at most so many times.
_AT_ONCE, _MOST_BATCHES = 100, 100
MOST_EVENTS = 2000
MOST_WEIGHED = 2 * MOST_EVENTS + _AT_ONCE * _MOST_BATCHES
# A z of which the listed events leave less than this share of the variance is one of them again.
_SAME = 1e-6
# A term has been touched by the events before it if they change its expectation by more than this share.
_TOUCHED = 0.25
# What they leave of it is then an event only if it is this many sds.
_PLAIN = 4.0
# At the last step an outlier and a break look the same, and it is called an outlier.
_OUTLIER_FIRST = 1 + 1e-7


def leading(terms: Terms, count: int) -> tuple[Ints, Floats]:
    """The places of at most so many terms, and the z by which each is listed."""
    sizes = np.abs(np.nan_to_num(terms.z, nan=0.0))
    size = 2 * count + _AT_ONCE
    room = min(len(sizes), 2 * count + _AT_ONCE * _MOST_BATCHES)
    order = np.sort(np.argpartition(-sizes, room - 1)[:room]) if room else np.empty(0, np.int64)
    order = order[sizes[order] > 0]
    # Terms that the data cannot tell apart differ only by rounding, which must not decide between them.
    lateness = np.arange(len(order)) / max(len(order), 1)
    edges = np.where(terms.are_outliers(order), _OUTLIER_FIRST, 1.0) * (1 - 1e-8 * lateness)
    ranked = np.argsort(-sizes[order] * edges, kind="stable")
    pool = np.empty(0, np.int64)
    taken = 0
    while len(pool := np.append(pool, ranked[taken : taken + size])):
        taken = taken + size
        size = _AT_ONCE
        least = sizes[order[ranked[taken]]] if taken < len(ranked) else 0.0
        listed, z, is_echo = _picked(terms.z[order[pool]], terms.correlations(order[pool]), edges[pool], count, least)
        if len(listed) == count or taken >= len(ranked):
            first = np.argsort(-np.abs(z), kind="stable")
            return order[pool[listed]][first], z[first]
        pool = pool[~is_echo]
    return pool, np.empty(0)


def _picked(
    own: Floats, correlations: Callable[[int], Floats], edges: Floats, count: int, least: float
) -> tuple[Ints, Floats, Any]:
    """Those of a pool that are listed before any z under `least`, with their z; and which are only their echoes."""
    left = own.copy()
    shares = np.ones(len(own))
    factor = np.zeros((min(count, len(own)), len(own)))
    listed = list[int]()
    found = list[float]()
    while True:
        z = np.where(shares > _SAME, _standing(own, left), 0.0)
        if len(listed) == len(factor) or not abs(z[k := int((np.abs(z) * edges).argmax())]) > least:
            is_echo = z == 0
            is_echo[listed] = False
            return np.array(listed, np.int64), np.array(found), is_echo
        factor[len(listed)] = row = (correlations(k) - factor[:, k] @ factor) / np.sqrt(shares[k])
        left -= row * left[k] / np.sqrt(shares[k])
        shares -= row**2
        shares[k] = 0.0
        listed.append(k)
        found.append(z[k])


def _standing(own: Floats, left: Floats) -> Floats:
    """The z by which terms are listed, from their `own` and from what is `left` of it without the listed events."""
    is_touched = np.abs(left - own) > _TOUCHED * np.abs(own)
    return np.where(is_touched & (np.abs(left) > _PLAIN), left, np.where(is_touched & (left / own < 1), 0.0, own))
