"""Swaps true beliefs about a port for the assumed ones under which a shard has already been adjusted.

In the assumed units the port is `w`, with unit variance. Beliefs adjusted from the truth are those adjusted from
the assumption, times the true density of `w`, over the unit one. So the true `w` is tied to the adjusted `w` by exact
observations, and the unit precision is then taken away. The truth is no vaguer, so that step is well conditioned.
"""

import numpy as np

from ...values.arrays import Floats
from ..blocks import Block, observe, without_port
from ..kernels.thresholds import MOST_GROWTH


def swapped(focus: Block, key: int, assumed: Block, truth: Block) -> tuple[Block, Floats] | None:
    """The focus as if `truth` had come through the port with this `key`; and what that adds to the round's score.

    The `assumed` beliefs have a diagonal factor. None if digits would be lost.
    """
    sds = assumed.factor.diagonal()[:, None]
    own = focus.port(key)
    centre = (truth.mean - assumed.mean) / sds
    spread = truth.factor / sds
    if (np.abs(own.mean) > MOST_GROWTH * np.abs(np.hstack((centre, spread))).sum(axis=1, keepdims=True)).any():
        return None
    size, width = spread.shape
    rest = without_port(focus, key)
    first = len(rest.mean)
    # The rows are the ties, the true w, the block's own, and the port's new coordinates.
    mean = np.concatenate((centre - own.mean, centre, rest.mean, np.zeros((width, 1))))
    factor = np.zeros((len(mean), width + own.factor.shape[1]))
    factor[: 2 * size, :width] = np.tile(spread, (2, 1))
    factor[2 * size + first :, :width] = np.eye(width)
    factor[:size, width:] = -own.factor
    factor[2 * size : 2 * size + first, width:] = rest.factor
    tied, errors, norms = observe(Block(mean, factor), np.arange(size), np.zeros((size, 1)))
    if not (norms * MOST_GROWTH > 1).all():
        return None
    level = tied.mean[size : 2 * size]
    mean = tied.mean[2 * size :]
    factor = tied.factor[size:]
    left, sizes, right = np.linalg.svd(factor[:size], full_matrices=False)
    kept = 1 - sizes**2
    factor = factor[size:]
    if not (np.square(level).sum() < MOST_GROWTH and (kept * MOST_GROWTH > 1).all()):
        return None
    pull = sizes * (left.T @ level)[:, 0]
    along = factor @ right.T
    mean = mean + along @ (pull / kept)[:, None]
    factor = factor + along * (kept**-0.5 - 1) @ right
    discrepancy = np.square(errors).sum() - np.square(level).sum() - pull @ (pull / kept)
    score = np.array([discrepancy, np.log(norms).sum() + np.log(kept).sum() / 2, 0])
    return Block(mean, factor, ports={**rest.ports, key: (first, first + width)}), score
