"""The support of a DLM's state given its exact values: which values are redundant, and which rows can still vary."""

from bisect import bisect_right, insort
from collections.abc import Callable
from operator import attrgetter

import numpy as np

from ...values.arrays import Floats, Ints
from ..factors import without_rounding
from ..known import Conflict, Freedom
from .kernels import support
from .kernels.step import Matrices
from .kernels.support import Counted, Support
from .system import Rows, Stacks, column_major

# Steps at one go: enough to hide the overhead, few enough to answer Ctrl-C.
_FIRST_WINDOW, _MOST_WORK = 16, 10**8
_MOST_MARKS = 256

_STEP = attrgetter("step")


class Dynamics:
    """A DLM's matrices without the sizes of its variances. `units` has a typical change in each row of a block."""

    def __init__(self, matrices: Stacks, mean: Floats, factor: Floats, units: Floats) -> None:
        F, G, V, W = matrices[:4]
        self.rows = Rows.of(*F.shape[1:])
        F, G, V, W = map(column_major, (F, G, without_rounding(V), without_rounding(W)))
        self._matrices = Matrices(F, G, V, W, matrices.intercepts, 0, False)
        self._units = units
        self._columns = len(mean) + V.shape[1] + W.shape[1]
        self.longest = max(_FIRST_WINDOW, _MOST_WORK // (self._columns**2 * self.rows.port + 1000))
        self.start = Support(0, without_rounding(factor).T.copy(), np.stack((mean, np.abs(mean))))
        d = len(mean)
        after = self.follow(self.start, np.empty((1, 0)))[0]
        full = bool(self.start.basis.any(axis=1).all() and after.basis.any(axis=1).all())
        # If nothing but exact values ever narrows the support, it is the same at every step.
        self.whole = Support(0, np.eye(d), np.zeros((2, d))) if full and len(G) == len(W) == 1 else None

    def follow(
        self, start: Support, values: Floats, carried: Counted | None = None
    ) -> tuple[Support, bool, Conflict | None]:
        """Go through a step for each row of `values`, in which the redundant ones become NaN.

        Also returns whether later values could still fix a carried row, and the first contradiction.
        """
        carried = carried or _counted(np.empty((0, 2), np.int64))
        wanted = carried.wanted
        basis = np.zeros((len(start.basis), len(start.basis) + len(wanted)))
        anchor = start.anchor.copy()
        basis[:, : start.basis.shape[1]] = start.basis
        units = np.concatenate((self._units, self._units[wanted[:, 1]]))
        space = np.zeros((self._columns + 2) * len(units))
        given = values.copy()
        moves, step, row, known = support.follow(
            self._matrices, values, Support(start.step, basis, anchor), carried, units, space
        )
        conflict = Conflict(step, row, given[step - start.step, row], known) if step >= 0 else None
        return Support(start.step + len(values), basis, anchor), moves, conflict

    def freedom(self, start: Support, wanted: Ints, values: Callable[[int, int], Floats], horizon: int) -> Freedom:
        """How the `wanted` rows can vary. Values from step `horizon` on can fix nothing before their own step."""
        carried = _counted(wanted)
        here = start
        needed = int(wanted[:, 0].max()) + 1
        length = _FIRST_WINDOW
        moves = True
        while here.step < needed or (moves and here.step < horizon):
            stop = min(needed if here.step < needed else min(here.step + length, horizon), here.step + self.longest)
            here, moves, _ = self.follow(here, values(here.step, stop), carried)
            length = 2 * length
        directions = here.basis[:, len(here.basis) :].copy()
        support.finish(directions, carried, self._units[wanted[:, 1]])
        return Freedom(int(carried.pivots[0]), np.asarray(carried.store.any(axis=0)))


class KnownSupports:
    """Supports at some steps, from which any other is a short walk."""

    def __init__(self, dynamics: Dynamics, start: Support) -> None:
        self._dynamics = dynamics
        self._marks = [start]

    def at(self, step: int, values: Callable[[int, int], Floats]) -> Support:
        here = self._marks[bisect_right(self._marks, step, key=_STEP) - 1]
        while here.step < step:
            stop = min(step, here.step + self._dynamics.longest)
            self.add(here := self._dynamics.follow(here, values(here.step, stop))[0])
        return here

    def add(self, mark: Support) -> None:
        insort(self._marks, mark, key=_STEP)
        if len(self._marks) > _MOST_MARKS:
            del self._marks[1 : _MOST_MARKS // 2 : 2]

    def forget_after(self, step: int) -> None:
        del self._marks[bisect_right(self._marks, step, key=_STEP) :]


def _counted(wanted: Ints) -> Counted:
    return Counted(wanted, np.zeros((len(wanted), len(wanted))), np.zeros(1 + len(wanted), np.int64))
