"""What a track's steps tell of a diffuse start, kept as running totals so that a round pays only for its own steps."""

from bisect import bisect_right
from operator import itemgetter
from typing import NamedTuple

from .diffuse import Information
from .trajectory import Track

_FEWEST_STEPS_APART = 1024


class Ledger(NamedTuple):
    """Ascending steps, each with the information in the track's steps before it."""

    totals: tuple[tuple[int, Information], ...]

    @property
    def total(self) -> Information:
        return self.totals[-1][1]

    def until(self, track: Track, step: int) -> "Ledger":
        """A ledger that ends at this step."""
        return self.redone(track, step, step)

    def redone(self, track: Track, changed: int, stop: int) -> "Ledger":
        """The ledger, as far as `stop`, of a track that has changed from this step on."""
        totals = list(self.totals[: bisect_right(self.totals, changed, 1, key=itemgetter(0))])
        step, total = totals[-1]
        for stretch in track.between(step, stop):
            if stretch.errors is not None:
                total = total.after(stretch.start_errors(track.template))
            if len(totals) > 1 and (totals[-1][0] - totals[-2][0] < _FEWEST_STEPS_APART or total is totals[-2][1]):
                totals.pop()
            totals.append((stretch.stop, total))
        return Ledger(tuple(totals))

    def settled(self) -> "Ledger":
        if self.total.settled() is self.total:
            return self
        return Ledger(tuple((step, total.settled()) for step, total in self.totals))
