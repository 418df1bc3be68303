"""The matrices from which the kernels build every step of a DLM."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..kernels.dense import padded, with_slack, workspace
from ..kernels.rotations import Scratch, reflection_space
from .diffuse import Diffuse
from .kernels.step import Matrices
from .sparsity import Sparsity

# Records of at least this size are not kept past this many bytes of them.
_BULKY_RECORD, _MOST_BYTES = 1000, 2**28
# From so many states BLAS is quicker than the kernels. Its records take as much room as three full variances.
_WIDE_STATES, _MOST_WIDE_BYTES = 200, 2**31
_NOT_DIFFUSE = Diffuse(np.empty(0), np.empty((0, 0)))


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
    A row of `intercepts` has those of a block's x and of its next theta.
    """

    F: Floats
    G: Floats
    V: Floats
    W: Floats
    intercepts: Floats
    noisy: bool
    sparsity: Sparsity
    diffuse: Diffuse


class SystemMatrices:
    """The stacks for the blocks from `first` on, laid out for the kernels."""

    def __init__(self, stacks: Stacks, first: int) -> None:
        F, G, V, W, intercepts, noisy, self.sparsity, diffuse = stacks
        self.series: int = F.shape[1]
        self.states: int = F.shape[2]
        self.noises: int = V.shape[2] + W.shape[2]
        self.diffuse = diffuse
        self.unknowns: int = diffuse.reach.shape[1]
        self.rows = Rows.of(self.series, self.states)
        self.record_size = self.states * (2 * self.states + self.noises) + 1  # At most.
        self.varies = len(F) + len(G) + len(V) + len(W) + len(intercepts) > 5
        self.skims = self.sparsity.is_sparse and not self.sparsity.apart
        self.is_wide = (
            self.states >= _WIDE_STATES and not self.sparsity.is_sparse and noisy and W.shape[2] == self.states
        )
        self._is_noisy = noisy
        self.recalled: tuple[Any, Any] | None = None  # A recomputed segment's values, and its records.
        self.is_scanned = False  # Once a shard has values from a scan, it keeps no records.
        self._first = first
        self._intercepts = with_slack(*intercepts.shape)
        self._intercepts[:] = intercepts
        self._layouts = self._layout(self.series + 2 * self.states), self._layout(self.rows.total)
        self._stacks = tuple(column_major(stack) for stack in (F, G, V, W))

    def matrices(self, step: int) -> Matrices:
        """For a kernel that starts at this step."""
        F, G, V, W = self._stacks
        return Matrices(F, G, V, W, self._intercepts, step - self._first, self.sparsity.is_sparse)

    def scratch(self, full: bool) -> Scratch:
        stride, size = self._layouts[full]
        return Scratch(stride, workspace(size), np.empty(3 * stride + 2 * (self.states + self.noises), np.int64))

    def observation(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """The transposes of F and of V's factor for these blocks, as stacks that broadcast."""
        chosen = slice(start - self._first, stop - self._first)
        F, V = (stack if len(stack) == 1 else stack[chosen] for stack in self._stacks[::2])
        return F, V

    def roots(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """The transposed factors of V and W for these blocks, as stacks that broadcast."""
        chosen = slice(start - self._first, stop - self._first)
        V, W = (stack if len(stack) == 1 else stack[chosen] for stack in self._stacks[2:])
        return V, W

    def series_intercepts(self, start: int, stop: int) -> Floats:
        """Those of these blocks, as a stack of rows that broadcasts."""
        stack = self._intercepts
        chosen = stack if len(stack) == 1 else stack[start - self._first : stop - self._first]
        return chosen[:, : self.series]

    def is_scalar_for(self, values: Floats) -> bool:
        """Whether the scalar kernels can take steps with these values (T, K, rows)."""
        return self._is_noisy and self.states == values.shape[1] == values.shape[2] == 1

    def is_bulky(self, stop: int, sides: int) -> bool:
        """Whether the records up to this step are too large to keep, or slower to read than to do without."""
        is_wasteful = self.skims and self.record_size >= 4 * _BULKY_RECORD
        most = _MOST_WIDE_BYTES if self.is_wide else _MOST_BYTES
        size = self.record_size + 2 * sides * self.states
        return self.is_scanned or is_wasteful or are_bulky(size, stop - self._first, most)

    @cached_property
    def groups(self) -> "list[tuple[Ints, Ints, SystemMatrices]]":
        """The states, series and system of each group that shares nothing, if they can be swept apart."""
        F, G, V, W = (stack.mT for stack in self._stacks)
        labels = self.sparsity.labels
        found = []
        for label in np.unique(labels) if self.sparsity.apart and self._is_noisy and len(G) == len(W) == 1 else ():
            states, series = (np.flatnonzero(each == label) for each in np.split(labels, [self.states]))
            roots = [each[:, :, each.any(axis=(0, 1))] for each in (V[:, series], W[:, states])]
            if not (len(states) and len(series)) or any(
                each.shape[1] < each.shape[2] or (len(each[0]) > 1 and np.triu(each, 1).any()) for each in roots
            ):
                return []
            intercepts = self._intercepts[:, np.append(series, self.series + states)]
            stacks = Stacks(
                F[:, series[:, None], states],
                G[:, states[:, None], states],
                roots[0],
                roots[1],
                intercepts,
                True,
                Sparsity(),
                _NOT_DIFFUSE,
            )
            found.append((states, series, SystemMatrices(stacks, self._first)))
        return found

    def _layout(self, rows: int) -> tuple[int, int]:
        """The stride of a block with so many rows, and the scratch that `lay_out` divides."""
        stride = padded(rows)
        columns = self.states + self.noises
        return stride, (2 * columns + self.states + 7) * stride + reflection_space(columns)


def are_bulky(size: int, steps: int, most: int = _MOST_BYTES) -> bool:
    """Whether so many records of so many numbers are too large to keep."""
    return size >= _BULKY_RECORD and 8 * size * steps > most


def column_major(stack: Floats) -> Floats:
    result = with_slack(len(stack), stack.shape[2], stack.shape[1])
    result[:] = stack.transpose(0, 2, 1)
    return result
