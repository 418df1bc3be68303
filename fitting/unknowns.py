"""What a search needs of any parameters: their charts, and their map into the matrices."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.chain.layout import Layout
from ..models.series.chain import Chain
from ..models.series.spec import Spec
from ..models.series.units import state_changes, typical
from ..values.arrays import Floats, Ints
from .charts import Chart


class Scales(NamedTuple):
    """A typical change in each series and state, on the scale of the data."""

    series: Floats
    states: Floats

    @classmethod
    def of(cls, chain: Chain, data: Floats) -> "Scales":
        """A series' is half the root mean square of its changes, if it has any."""
        series = np.empty(data.shape[1])
        for k, column in enumerate(data.T):
            known = column[column == column]
            changes = known[1:] - known[:-1]
            series[k] = (changes @ changes / max(len(changes), 1)) ** 0.5 / 2 or chain.units[k]
        F, G = (typical(each.reshape(-1, *each.shape[-2:])) for each in (chain.spec.F, chain.spec.G))
        states = state_changes(F, G, series)
        return cls(series, states if states.all() else np.where(states > 0, states, chain.units[-len(G) :]))


class GrownError(Exception):
    """The parameters reach entries that the layout lacks. `changing` has them now."""


class Unknowns(ABC):
    """`values` has a number for each of the `names`. The `charts` are for those that are free.

    `changing` has, for each matrix that they reach, a mask of the entries. `starts` are values to begin from.
    """

    spec: Spec
    names: list[str]
    charts: list[Chart]
    starts: list[Floats]
    changing: dict[str, Any]
    # What is not estimated, with the reason for any that the user did not hold.
    held: dict[str, tuple[float, str]]

    @abstractmethod
    def attach(self, layout: Layout, numbers: Floats) -> Ints:
        """From now on write into these `numbers`. Returns the places that may change."""

    @abstractmethod
    def write(self, values: Floats) -> None:
        """It may raise an `OutsideError` or a `GrownError`."""

    @abstractmethod
    def pull(self, gradient: Floats) -> Floats:
        """The gradient in the values that were written last, from that in the numbers."""

    def rough_variance(self, values: Floats) -> tuple[Ints, Floats] | None:
        """The places of some values, and about what variance their estimates would have. It only guides the search."""
        return None

    @abstractmethod
    def spec_at(self, values: Floats) -> Spec: ...
