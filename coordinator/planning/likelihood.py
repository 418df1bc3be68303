"""A DLM's log-likelihood and its gradient in the matrices, again and again on the same data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...actors.score_part import Filter, ScoreLoad
from ...beliefs.chain.layout import Layout
from ...beliefs.chain.likelihood import Initialisation, Joined, SegmentLikelihood
from ...values.arrays import Floats, Ints
from .dispatch import Dispatcher
from .recovery import Recovery, Result

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class Density(NamedTuple):
    """The log density without the constant of the initialisation; and the sum of squared errors, and their count."""

    log_density: float
    discrepancy: float
    present: float


class Likelihood(ABC):
    """Write into `numbers`, which a `Layout` describes, then `evaluate`, and then perhaps ask for the `gradient`."""

    numbers: Floats

    @abstractmethod
    def evaluate(self) -> Density | None:
        """None if a value has no variance."""

    @abstractmethod
    def gradient(self) -> Floats: ...

    @property
    @abstractmethod
    def triangle(self) -> Floats:
        """The R of the errors and of the initialisation, in the order Z, z."""


class LocalLikelihood(Likelihood):
    def __init__(self, layout: Layout, numbers: Floats, data: Floats, initialisation: Initialisation) -> None:
        self.numbers = numbers
        self._segment = SegmentLikelihood(layout.entries, numbers, data, initialisation)

    def evaluate(self) -> Density | None:
        if not self._segment.forward():
            return None
        log_sds, count, discrepancy, log_determinant, _ = self._segment.totals.tolist()
        return _density(log_sds + log_determinant, discrepancy, count)

    def gradient(self) -> Floats:
        self._segment.backward()
        return self._segment.gradient

    @property
    def triangle(self) -> Floats:
        return np.asarray(self._segment.triangles[1])


class SharedLikelihood(Likelihood):
    """Each shard has a segment of the steps. Only the `changing` numbers are sent again, and get a gradient."""

    _joined: Joined

    def __init__(
        self,
        layout: Layout,
        numbers: Floats,
        data: Floats,
        initialisation: Initialisation,
        changing: Ints,
        dispatcher: Dispatcher,
        shards: int,
    ) -> None:
        self.numbers, self._dispatcher = numbers, dispatcher
        is_changing = np.isin(np.arange(len(numbers)), changing)
        loads = {}
        self._places = list[Ints]()
        for shard, (start, stop) in enumerate(pairwise(len(data) * k // shards for k in range(shards + 1))):
            entries, places = layout.part(start, stop)
            own = Initialisation.unknown(layout.states) if shard else initialisation
            loads[shard] = ScoreLoad(
                entries, numbers[places], data[start:stop], own, np.flatnonzero(is_changing[places])
            )
            self._places.append(places[is_changing[places]])
        self._loads = loads
        self._is_filtered = False
        self._recovery = Recovery()

    def evaluate(self) -> Density | None:
        self._is_filtered = False
        return self._asked(self._filter)

    def gradient(self) -> Floats:
        def revisit() -> dict[int, Floats]:
            if not self._is_filtered:
                self._filter()
            return self._dispatcher.ask("current", dict(enumerate(self._joined.smoothed())))

        gradient = np.zeros(len(self.numbers))
        for shard, own in self._asked(revisit).items():
            gradient[self._places[shard]] += own
        return gradient

    @property
    def triangle(self) -> Floats:
        return self._joined.triangle

    def _asked(self, question: Callable[[], Result]) -> Result:
        return self._recovery.ask(question, self._load)

    def _load(self) -> None:
        self._is_filtered = False
        self._dispatcher.load(self._loads, "beliefs.kernels.score")

    def _filter(self) -> Density | None:
        requests = {shard: Filter(self.numbers[places]) for shard, places in enumerate(self._places)}
        parts = list(self._dispatcher.ask("current", requests).values())
        if None in parts:
            return None
        self._joined = (joined := Joined(parts))
        self._is_filtered = True
        log_determinant = float(np.log(np.abs(joined.triangle.diagonal()[:-1])).sum())
        return _density(joined.log_sds + log_determinant, joined.discrepancy, joined.count)


def _density(log_sds: float, discrepancy: float, count: float) -> Density:
    return Density(-log_sds - discrepancy / 2 - count * _LOG_ROOT_TWO_PI, discrepancy, count)
