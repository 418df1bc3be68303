"""A shard's part of a fit: a range of steps with their data. Only the numbers that change travel."""

from typing import Any, NamedTuple

import numpy as np

from ..beliefs.chain.likelihood import Initialisation, SegmentLikelihood, Smoothed
from ..beliefs.kernels.score_rows import Entries
from ..values.arrays import Floats, Ints
from .messages import Send, Work


class ScoreLoad(NamedTuple):
    """`changing` has the places of the numbers that each request brings, and whose gradient is wanted."""

    entries: Entries
    numbers: Floats
    data: Floats
    initialisation: Initialisation
    changing: Ints

    def part(self, index: int, send: Send) -> "ScorePart":
        return ScorePart(self)


class Filter(NamedTuple):
    numbers: Floats


class ScorePart:
    """It holds no beliefs, and so has no versions."""

    prior = None

    def __init__(self, load: ScoreLoad) -> None:
        self._changing = load.changing
        self._segment = SegmentLikelihood(load.entries, np.array(load.numbers), load.data, load.initialisation)

    def settle(self, version: None) -> None:
        return version

    def adjust(self, version: None, request: Any) -> Work[tuple[None, Any]]:
        return version, (yield from self.answer(version, request))

    def answer(self, version: None, request: Filter | Smoothed) -> Work[Any]:
        yield from ()  # It needs no neighbour.
        if isinstance(request, Smoothed):
            return self._segment.revisit(request)[self._changing]
        self._segment.numbers[self._changing] = request.numbers
        return self._segment.filtered()
