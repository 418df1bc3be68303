"""The matrices from which the kernels build every step of a DLM."""

from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats
from ..kernels.chain_step import Matrices
from ..kernels.dense import padded, with_slack, workspace
from ..kernels.rotations import Scratch, reflection_space
from .diffuse import Diffuse


class Rows(NamedTuple):
    """Where each node starts in the block of step t. `following` is theta[t+1]; `omega` is omega[t+1]."""

    x: int
    nu: int
    omega: int
    theta: int
    following: int
    port: int
    total: int

    @classmethod
    def of(cls, series: int, states: int) -> "Rows":
        return cls(0, series, *(2 * series + k * states for k in range(5)))


class Stacks(NamedTuple):
    """F, G and lower triangular factors of V and W, for some blocks. A constant matrix is a stack of one.

    A block has its own step's F and V, and the next step's G and W. `noisy` says that V always has full rank.
    """

    F: Floats
    G: Floats
    V: Floats
    W: Floats
    noisy: bool
    diffuse: Diffuse


class Template:
    """The stacks for the blocks from `first` on, laid out for the kernels."""

    def __init__(self, stacks: Stacks, first: int) -> None:
        F, G, V, W, noisy, diffuse = stacks
        self.series: int = F.shape[1]
        self.states: int = F.shape[2]
        self.noises: int = V.shape[2] + W.shape[2]
        self.diffuse = diffuse
        self.unknowns: int = diffuse.reach.shape[1]
        self.rows = Rows.of(self.series, self.states)
        self.record_size = self.states * (2 * self.states + self.noises) + 1  # At most.
        self.is_scalar = noisy and self.series == self.states == 1
        self.varies = len(F) + len(G) + len(V) + len(W) > 4
        self._first = first
        self._layouts = self._layout(self.series + 2 * self.states), self._layout(self.rows.total)
        self._stacks = tuple(column_major(stack) for stack in (F, G, V, W))

    def matrices(self, step: int) -> Matrices:
        """For a kernel that starts at this step."""
        F, G, V, W = self._stacks
        return Matrices(F, G, V, W, step - self._first)

    def scratch(self, full: bool) -> Scratch:
        stride, size = self._layouts[full]
        return Scratch(stride, workspace(size), np.empty(2 * stride, np.int64))

    def observation(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """The transposes of F and of V's factor for these blocks, as stacks that broadcast."""
        chosen = slice(start - self._first, stop - self._first)
        F, V = (stack if len(stack) == 1 else stack[chosen] for stack in self._stacks[::2])
        return F, V

    def _layout(self, rows: int) -> tuple[int, int]:
        """The stride of a block with so many rows, and the scratch that `lay_out` divides."""
        stride, columns = padded(rows), self.states + self.noises
        return stride, (2 * columns + self.states + 6) * stride + reflection_space(columns)


def column_major(stack: Floats) -> Floats:
    result = with_slack(len(stack), stack.shape[2], stack.shape[1])
    result[:] = stack.transpose(0, 2, 1)
    return result
