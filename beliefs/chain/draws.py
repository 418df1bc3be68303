"""The random numbers of a DLM's draws, which must not depend on how its steps are shared out or were rotated.

So they are weights on the model's own noises, made uncorrelated with unit variance. Whatever a random sum of those
has as its covariance with the variables, given the data, has just the variables' adjusted variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats
from ..blocks import Block
from ..factors import symmetric_root
from .system import SystemMatrices

# The numbers for a run of steps come from one generator, and there are about so many.
_RUN = 2**15
# A direction of a noise with a smaller share of its sd is rounding.
_UNFELT = 1e-10
_STEPS, _FIRST_PORT, _LAST_PORT, _START = range(4)


class NoiseSource(NamedTuple):
    """For `size` draws, from this `entropy`."""

    entropy: Sequence[int]
    size: int

    def weights(self, system: SystemMatrices, start: int, stop: int) -> Floats:
        """Those on the rows of these steps' blocks."""
        length = max(1, _RUN // (self.size * max(system.noises, 1)))
        runs = range(start // length, -(-stop // length))
        numbers = np.concatenate([self._normal(_STEPS, run, length, self.size, system.noises) for run in runs])
        numbers = numbers[start - runs[0] * length :][: stop - start]
        weights = np.zeros((stop - start, self.size, system.rows.following))
        rows = system.rows
        V, W = system.roots(start, stop)
        for own, root, first in (numbers[:, :, : V.shape[1]], V, rows.nu), (numbers[:, :, V.shape[1] :], W, rows.omega):
            sds = np.linalg.norm(root, axis=1, keepdims=True)
            sds[sds == 0] = np.inf
            whitening = np.linalg.pinv(root / sds, _UNFELT).mT / sds
            if len(root) == 1:  # One product is far quicker than one for each step.
                own = own.reshape((stop - start) * self.size, -1)
                whitening = whitening[0]
            weights[:, :, first : first + root.shape[2]] = (own @ whitening).reshape(stop - start, self.size, -1)
        return weights

    def first_port(self, factor: Floats) -> Floats:
        """Weights (size, d) on the coordinates of a state with this factor."""
        return np.asarray(self._normal(_FIRST_PORT, 0, self.size, len(factor)) @ _orientation(factor))

    def last_port(self, factor: Floats, port: Block, shares: Floats) -> Floats:
        """Draws from beliefs about the coordinates of a state with this factor, given these `shares` of their mean."""
        turn = _orientation(factor)
        sides = min(port.mean.shape[1], shares.shape[1])
        left, sizes, _ = np.linalg.svd(turn @ port.factor, full_matrices=False)
        spread = self._normal(_LAST_PORT, 0, self.size, len(factor)) @ (left * sizes) @ left.T @ turn
        return np.asarray(spread + shares[:, :sides] @ port.mean[:, :sides].T)

    def shares(self, mean: Floats, factor: Floats) -> Floats:
        """Of the columns of the mean: 1, and a draw of a diffuse start that has this mean and factor."""
        start = mean + self._normal(_START, 0, self.size, len(mean)) @ symmetric_root(factor).T
        return np.column_stack((np.ones(self.size), start))

    def _normal(self, purpose: int, run: int, *shape: int) -> Floats:
        return np.random.default_rng([*self.entropy, purpose, run]).standard_normal(shape)


def _orientation(factor: Floats) -> Floats:
    """The rotation from a factor's own coordinates to those of the symmetric root of its correlations."""
    sds = np.linalg.norm(factor, axis=1, keepdims=True)
    left, _, right = np.linalg.svd(factor / np.where(sds > 0, sds, 1.0))
    return np.asarray(left @ right)
