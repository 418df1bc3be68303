"""A shard's part of a panel: whole batches of series, with their data and their estimates. It has no neighbours."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..actors.messages import Send, Work
from ..models.kinds import restored_model
from ..models.series.dlm import DLM
from ..values.arrays import Ints
from .backtests import Past
from .choosing import Chooser
from .design import Design
from .draws import Normals, SumSds
from .events import LargestZ
from .given import Given
from .layouts import Form
from .predictions import Forecast
from .reads import Smooth
from .stored import Modeller, PanelData


class Plan(NamedTuple):
    """The record of a given `model` and whether its fit `searches`; or else what a `Chooser` needs."""

    model: Mapping[str, Any] | None
    searches: bool
    periods: Sequence[float] | None
    design: Design = Design()
    form: Form = Form()
    floor: float | str | None = None

    def modeller(self) -> Modeller:
        if self.model is None:
            are_sums = self.form.period is not None and self.form.repeated in ("sum", "count")
            return Chooser(self.periods, self.design, self.floor, are_sums)
        model = restored_model(self.model)
        assert isinstance(model, DLM)
        return Given(model, self.searches, self.floor)

    def part(self, index: int, post: Send) -> "PanelPart":
        return PanelPart(self.modeller())


class Wishes(NamedTuple):
    """What the user gave beside the data, which means something only once the times are known."""

    plan: Plan
    shared: Any = None
    holidays: Any = None


class Estimate(NamedTuple):
    """Give these series of a batch their models."""

    chosen: Ints


Job = PanelData | Estimate | Forecast | Smooth | LargestZ | Past | Normals | SumSds


class PanelPart:
    """A request has a job for each of some batches. It holds no beliefs, and so has no versions."""

    prior = None

    def __init__(self, modeller: Modeller) -> None:
        self._modeller = modeller
        self._batches = dict[int, PanelData]()

    def settle(self, version: None) -> None:
        return version

    def adjust(self, version: None, request: Any) -> Work[tuple[None, Any]]:
        return version, (yield from self.answer(version, request))

    def answer(self, version: None, request: Mapping[int, Job]) -> Work[dict[int, Any]]:
        yield from ()
        return {batch: self._do(batch, job) for batch, job in request.items()}

    def _do(self, batch: int, job: Job) -> Any:
        match job:
            case PanelData():
                self._batches[batch] = job._replace(estimates=job.estimates.copy())
            case Estimate(chosen):
                stored = self._batches[batch]
                found = self._modeller.estimate(stored, chosen)
                found.ages[:] = np.column_stack((stored.rows.counts()[chosen], np.ones(len(chosen))))
                stored.estimates.write(chosen, found)
                return found
            case _:
                return job.of(self._batches[batch], self._modeller)
