"""Links that a trajectory has worked out, so that a walk back from a growing series pays only for the new steps."""

from bisect import bisect_right
from operator import itemgetter

import numpy as np

from ..blocks import Block, substitute
from ..kernels.thresholds import FORGOTTEN, NEGLIGIBLE

_MOST_STARTS = 16

_STOP = itemgetter(0)


def no_steps(states: int) -> Block:
    """The link from a port to itself."""
    return Block(np.zeros((states, 1)), np.eye(states), states)


def extended(link: Block, further: Block) -> Block:
    """One link followed by another. Once the far port is forgotten, its slope is exactly zero."""
    link = substitute(link, further).narrowed()
    d = further.given
    sizes = np.abs(link.factor)
    if (sizes[:, :d].max(axis=1) <= FORGOTTEN * sizes[:, d:].max(axis=1, initial=0.0) + NEGLIGIBLE).all():
        link.factor[:, :d] = 0.0
    return link


class Links:
    """For a few starts, the link as far as some ascending stops. Those lie closer together toward the last."""

    def __init__(self, known: dict[int, list[tuple[int, Block]]] | None = None) -> None:
        self._known = known or {}

    def longest(self, start: int, stop: int) -> tuple[int, Block] | None:
        """The link from `start` that goes furthest without passing `stop`, and where it stops."""
        own = self._known.get(start, [])
        place = bisect_right(own, stop, key=_STOP)
        return own[place - 1] if place else None

    def add(self, start: int, stop: int, link: Block) -> None:
        own = self._known.get(start, [])
        if own and own[-1][0] >= stop:
            return
        own = [*own, (stop, link)]
        for k in range(len(own) - 2, 0, -1):
            if own[k + 1][0] - own[k - 1][0] <= stop - own[k + 1][0]:
                del own[k]
        self._known[start] = own
        if len(self._known) > _MOST_STARTS:  # The shortest is the cheapest to work out again.
            del self._known[min(self._known, key=lambda each: self._known[each][-1][0] - each)]

    def until(self, step: int) -> "Links":
        """Those that still hold when the steps from this one on have changed."""
        kept = ((start, own[: bisect_right(own, step, key=_STOP)]) for start, own in self._known.items())
        return Links({start: own for start, own in kept if own})

    def settled(self, sides: int) -> "Links":
        """Without the columns that followed an open round."""

        def cut(link: Block) -> Block:
            return link if link.mean.shape[1] <= sides else link._replace(mean=link.mean[:, :sides].copy())

        return Links({start: [(stop, cut(link)) for stop, link in own] for start, own in self._known.items()})
