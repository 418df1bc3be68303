"""Lists each event once. One outlier or break also raises its neighbours' z, so each that is listed is taken out."""

import numpy as np

from ..values.arrays import Floats

# A term has been touched by the events before it if they change its expectation by more than this share.
_TOUCHED = 0.25
# What they leave of it is then an event only if it is this many sds.
_PLAIN = 4.0
# At the last step an outlier and a break look the same, and it is called an outlier.
OUTLIER_FIRST = 1 + 1e-7


def standing(own: Floats, left: Floats) -> Floats:
    """The z by which terms are listed, from their `own` and from what is `left` of it without the listed events."""
    is_touched = np.abs(left - own) > _TOUCHED * np.abs(own)
    return np.where(is_touched & (np.abs(left) > _PLAIN), left, np.where(is_touched & (left / own < 1), 0.0, own))
