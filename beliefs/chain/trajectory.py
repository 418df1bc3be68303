"""A trajectory: the consecutive segments that one shard holds of a DLM, and walks back along them."""

from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter
from typing import TypeAlias

import numpy as np

from ..blocks import Block, substitute
from .kernels import walks as chain
from .links import Links, extended, no_steps
from .recomputed import Recomputed
from .segment import Port, Segment, State, joined
from .system import SystemMatrices

# Steps in the first of a run of windows that double in length.
FIRST_WINDOW = 64
# A recomputed segment keeps a state at each end, so even large steps go some at a time.
_FEWEST_STEPS = 32
_RECOMPUTED_BYTES, _SEGMENT_BYTES, _MOST_BYTES = 8 * 2**20, 64 * 2**20, 256 * 2**20
_JOINED_AT_ONCE, _MOST_JOINED_BYTES = 16, 4 * 2**20

Steps: TypeAlias = Segment | Recomputed

_START = attrgetter("start")


def longest_segment(system: SystemMatrices, sides: int = 1, is_recomputed: bool = False) -> int:
    """Steps to compute at one go: enough to hide the overhead, few enough to answer Ctrl-C.

    Records that are not kept are made a few at a time, so that they stay in the cache.
    """
    size = 8 * (system.record_size + sides * (2 * system.states + 2 * system.series))
    fewest = min(_FEWEST_STEPS, 1 + _MOST_BYTES // size)
    return max(fewest, (_RECOMPUTED_BYTES if is_recomputed else _SEGMENT_BYTES) // size)


class Trajectory:
    """Never changed in place, so that versions can share segments. Empty until a state reaches the shard."""

    def __init__(self, system: SystemMatrices, segments: Iterable[Steps] = (), links: Links | None = None) -> None:
        self.system = system
        self.segments = tuple(segments)
        self._links = links or Links()

    @property
    def stop(self) -> int:
        return self.segments[-1].stop if self.segments else 0

    def holding(self, step: int) -> Steps:
        return self.segments[bisect_right(self.segments, step, key=_START) - 1]

    def state(self, step: int) -> State:
        return self.holding(step).state(step)

    def between(self, start: int, stop: int) -> list[Steps]:
        """Views of the steps from `start` to `stop` that the trajectory has."""
        if not self.segments or max(start, self.segments[0].start) >= min(stop, self.stop):
            return []
        first = bisect_right(self.segments, start, 1, key=_START) - 1
        last = bisect_right(self.segments, stop - 1, key=_START)
        return [each.cut(start, stop) for each in self.segments[first:last]]

    def continued(self, step: int, segments: list[Steps]) -> "Trajectory":
        """The trajectory up to `step`, then other segments."""
        # A first segment without steps only holds the state, and is needed until another does.
        is_whole = self.segments and step >= self.stop and (self.stop > self.segments[0].start or not segments)
        kept = self.segments if is_whole else self.between(0, step)
        return Trajectory(self.system, (*kept, *segments), self._links.until(step))

    def tidied(self, start: int) -> "Trajectory":
        """Settle the segments from `start` on, and join small ones, so that streaming keeps few objects."""
        changed = bisect_right(self.segments, start, 1, key=_START) - 1
        segments = [*self.segments[:changed], *(each.settled(self.system) for each in self.segments[changed:])]
        while len(segments) >= _JOINED_AT_ONCE:
            run = [each for each in segments[-_JOINED_AT_ONCE:] if isinstance(each, Segment)]
            if len(run) < _JOINED_AT_ONCE:  # A recomputed segment has no records to join.
                break
            oldest = run[0]
            newest = run[-1]
            if (
                oldest.stop - oldest.start > 4 * (newest.stop - newest.start)
                or 8 * (newest.stop - oldest.start) * self.system.record_size > _MOST_JOINED_BYTES
                or any(each.values.shape[1:] != oldest.values.shape[1:] for each in run)
            ):
                break
            segments[-_JOINED_AT_ONCE:] = [joined(self.system, run)]
        return Trajectory(self.system, segments, self._links.settled(1 + self.system.unknowns))

    def link(self, start: int, stop: int) -> Block:
        """The port before step `start` given the port before step `stop`.

        It is built from `start` on, and is complete as soon as the far port is forgotten.
        """
        d = self.system.states
        length = FIRST_WINDOW
        reached, link = self._links.longest(start, stop) or (start, no_steps(d))
        while reached < stop and link.factor[:, :d].any():
            # Windows shrink again toward the stop, so that a late value spoils little of what is kept.
            end = min(reached + min(length, max((stop - reached) // 2, FIRST_WINDOW)), stop)
            link = extended(link, self._link_across(self.between(reached, end)))
            self._links.add(start, end, link)
            reached = end
            length = 2 * length
        return link

    def port_before(self, start: int, stop: int, port: Block) -> Block:
        """Beliefs about the port before step `start`, from those about the port before step `stop`."""
        return substitute(self.link(start, stop), port).narrowed()

    def _link_across(self, segments: list[Steps]) -> Block:
        d = self.system.states
        sides = max(each.sides for each in segments)
        # Further columns of the mean follow each coordinate of the far port.
        port = Port(np.eye(d, sides + d, sides))
        for each in reversed(segments):
            each.retreat(self.system, port, chain.NOTHING, _NO_OUTPUT, _NO_OUTPUT)
        return Block(port.mean[:sides].T, np.concatenate((port.mean[sides:], port.factor)).T, d)


_NO_OUTPUT = np.empty((0, 0, 0))
