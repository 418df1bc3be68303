"""What the steps tell of a diffuse start, as running totals, so that a round pays only for its own steps."""

from bisect import bisect_right
from operator import itemgetter
from typing import NamedTuple

from .diffuse import Information, combined
from .trajectory import Trajectory

_FEWEST_STEPS_APART = 1024


class RunningTotals(NamedTuple):
    """Ascending steps, each with the information in the trajectory's steps before it."""

    totals: tuple[tuple[int, Information], ...]

    @property
    def total(self) -> Information:
        return self.totals[-1][1]

    def until(self, trajectory: Trajectory, step: int) -> "RunningTotals":
        """Those that end at this step."""
        return self.redone(trajectory, step, step)

    def redone(self, trajectory: Trajectory, changed: int, stop: int) -> "RunningTotals":
        """The totals, as far as `stop`, of a trajectory that has changed from this step on."""
        totals = list(self.totals[: bisect_right(self.totals, changed, 1, key=itemgetter(0))])
        step, total = totals[-1]
        for segment in trajectory.between(step, stop):
            if segment.responds:
                total = combined((total, segment.information(trajectory.system)))
            if len(totals) > 1 and (totals[-1][0] - totals[-2][0] < _FEWEST_STEPS_APART or total is totals[-2][1]):
                totals.pop()
            totals.append((segment.stop, total))
        return RunningTotals(tuple(totals))

    def settled(self) -> "RunningTotals":
        if self.total.settled() is self.total:
            return self
        return RunningTotals(tuple((step, total.settled()) for step, total in self.totals))
