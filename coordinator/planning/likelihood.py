"""A DLM's log-likelihood and its gradient in the matrices, again and again on the same data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...actors.score_part import Score, ScoreLoad, SegmentLoad
from ...beliefs.chain.layout import Layout
from ...beliefs.chain.likelihood import Initialisation, Joined, SegmentLikelihood, Smoothed
from ...scans.pieces import ScannedRows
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
    """Each shard has a run of the segments between these `bounds`, which count steps from 0.

    Only the `changing` numbers are sent again, and get a gradient.
    """

    _joined: Joined

    def __init__(
        self,
        layout: Layout,
        numbers: Floats,
        data: Floats | ScannedRows,
        initialisation: Initialisation,
        changing: Ints,
        dispatcher: Dispatcher,
        shards: int,
        bounds: Sequence[int],
    ) -> None:
        self.numbers, self._dispatcher = numbers, dispatcher
        is_changing = np.isin(np.arange(len(numbers)), changing)
        loads = []
        self._places = list[Ints]()
        for start, stop in pairwise(bounds):
            entries, places = layout.part(start, stop)
            own = data[start:stop] if isinstance(data, np.ndarray) else data.between(start + 1, stop + 1)
            first = Initialisation.unknown(layout.states) if start else initialisation
            wanted = np.flatnonzero(is_changing[places])
            loads.append(SegmentLoad(start + 1, stop + 1, entries, numbers[places], own, first, wanted))
            self._places.append(places[wanted])
        self._runs = [slice(*run) for run in pairwise(len(loads) * k // shards for k in range(shards + 1))]
        self._loads = {shard: ScoreLoad(loads[run]) for shard, run in enumerate(self._runs)}
        self._is_filtered = False
        self._recovery = Recovery()

    def evaluate(self) -> Density | None:
        self._is_filtered = False
        return self._asked(self._filter)

    def gradient(self) -> Floats:
        def revisit() -> list[Floats]:
            if not self._is_filtered:
                self._filter()
            return self._scored(self._joined.smoothed())

        gradient = np.zeros(len(self.numbers))
        for places, own in zip(self._places, self._asked(revisit), strict=True):
            gradient[places] += own
        return gradient

    @property
    def triangle(self) -> Floats:
        return self._joined.triangle

    def _asked(self, question: Callable[[], Result]) -> Result:
        return self._recovery.ask(question, self._load)

    def _load(self) -> None:
        self._is_filtered = False
        self._dispatcher.load(self._loads, "beliefs.kernels.score")

    def _scored(self, smoothed: Sequence[Smoothed] = ()) -> list[Any]:
        numbers = [self.numbers[places] for places in self._places]
        requests = {shard: Score(numbers[run], smoothed[run]) for shard, run in enumerate(self._runs)}
        return [each for found in self._dispatcher.ask("current", requests).values() for each in found]

    def _filter(self) -> Density | None:
        parts = self._scored()
        if None in parts:
            return None
        self._joined = (joined := Joined(parts))
        self._is_filtered = True
        log_determinant = float(np.log(np.abs(joined.triangle.diagonal()[:-1])).sum())
        return _density(joined.log_sds + log_determinant, joined.discrepancy, joined.count)


def _density(log_sds: float, discrepancy: float, count: float) -> Density:
    return Density(-log_sds - discrepancy / 2 - count * _LOG_ROOT_TWO_PI, discrepancy, count)
