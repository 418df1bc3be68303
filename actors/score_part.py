"""A shard's part of a fit: some segments of the steps with their data. Only the numbers that change travel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.chain.likelihood import Initialisation, SegmentLikelihood, Smoothed
from ..beliefs.chain.values import Source
from ..beliefs.kernels.score_rows import Entries
from ..values.arrays import Floats, Ints
from ..values.progress import meter
from .messages import Send, Work


class SegmentLoad(NamedTuple):
    """The steps from `start` to `stop`, with their `data` or a source of them.

    `changing` has the places of the numbers that each request brings, and whose gradient is wanted.
    """

    start: int
    stop: int
    entries: Entries
    numbers: Floats
    data: Floats | Source
    initialisation: Initialisation
    changing: Ints

    def built(self) -> SegmentLikelihood:
        data = self.data if isinstance(self.data, np.ndarray) else self.data.rows(self.start, self.stop)
        return SegmentLikelihood(self.entries, np.array(self.numbers), data, self.initialisation)


class ScoreLoad(NamedTuple):
    segments: Sequence[SegmentLoad]

    def part(self, index: int, send: Send) -> "ScorePart":
        return ScorePart(self.segments)


class Score(NamedTuple):
    """For each segment: its changing `numbers`; and if the gradient is wanted, what all the data tell it."""

    numbers: Sequence[Floats]
    smoothed: Sequence[Smoothed] = ()


class ScorePart:
    """It holds no beliefs, and so has no versions. Only its latest segment is in memory."""

    prior = None

    def __init__(self, loads: Sequence[SegmentLoad]) -> None:
        self._loads = loads
        self._latest: tuple[int, SegmentLikelihood] | None = None

    def settle(self, version: None) -> None:
        return version

    def adjust(self, version: None, request: Any) -> Work[tuple[None, Any]]:
        return version, (yield from self.answer(version, request))

    def answer(self, version: None, request: Score) -> Work[list[Any]]:
        yield from ()  # It needs no neighbour.
        found: list[Any] = []
        first = self._loads[0].start
        for k, load in enumerate(self._loads):
            meter.note("Fitting", load.start - first, self._loads[-1].stop - first)
            is_filtered = self._latest is not None and self._latest[0] == k
            if not is_filtered:
                self._latest = None
            self._latest = self._latest or (k, load.built())
            segment = self._latest[1]
            segment.numbers[load.changing] = request.numbers[k]
            if not request.smoothed:
                found.append(segment.filtered())
                continue
            if not is_filtered:
                segment.forward()
            found.append(segment.revisit(request.smoothed[k])[load.changing])
        return found
