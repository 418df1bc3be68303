"""Immutable results of questions about beliefs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Floats
from .display import Displayed, Table, counted

if TYPE_CHECKING:
    import pandas as pd


def frozen(array: Floats) -> Floats:
    array.setflags(write=False)
    return array


class _Result(Displayed):
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                frozen(value)


@dataclass(frozen=True, repr=False, eq=False)
class Beliefs(_Result):
    """The `expectation` (n,), `variance` (n, n) and `sd` (n,) of some `variables`, from `Coordinator.beliefs`.

    What a diffuse start leaves undetermined has an infinite variance.
    """

    variables: tuple[str, ...]
    expectation: Floats
    variance: Floats

    @cached_property
    def sd(self) -> Floats:
        """The square roots of the variances."""
        return frozen(np.sqrt(self.variance.diagonal()))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each variable, with its expectation and sd."""
        return belief_frame(self.variables, self.expectation, self.sd)

    def _table(self) -> Table:
        count = len(self.variables)
        return Table(
            f"Beliefs about {counted(count, 'variable')}",
            ("variable", "expectation", "sd"),
            count,
            lambda k: (self.variables[k], self.expectation[k], self.sd[k]),
        )


def belief_frame(variables: Any, expectation: Floats, sd: Floats) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame({"expectation": expectation, "sd": sd}, pd.Index(variables, name="variable"))


@dataclass(frozen=True, repr=False, eq=False)
class Adjustment(_Result):
    """What the open round does to n `variables`, from `Coordinator.adjustment`.

    before: their `Beliefs` without the round. `expectation` and `variance` are those with it.
    resolved_variance: the variance that it removes. `transform` is that as a share of the variance measured against.
    resolution: the mean share removed, from 0 to 1, much like an R².
    canonical_resolutions, canonical_directions: the transform's eigenvalues, descending, and its eigenvectors.
    size: the squared change in expectation, in sds. `bearing` is the combination that changed most.
    size_ratio: the size over what was expected, so near 1. `tail_probability` is the chance of one so large.
    global_resolution, global_size, global_size_ratio: the same for the whole change since the prior.
    """

    variables: tuple[str, ...]
    before: Beliefs
    expectation: Floats
    variance: Floats
    resolved_variance: Floats
    transform: Floats
    canonical_resolutions: Floats
    canonical_directions: Floats
    bearing: Floats
    resolution: float
    size: float
    size_ratio: float
    tail_probability: float
    global_resolution: float
    global_size: float
    global_size_ratio: float

    def _table(self) -> Table:
        before = self.before
        sd = np.sqrt(self.variance.diagonal())
        return Table(
            f"Adjustment: resolution {self.resolution:.4g}, size ratio {self.size_ratio:.4g}, "
            f"tail probability {self.tail_probability:.3g}",
            ("variable", "expectation", "sd", "adjusted", "adjusted sd"),
            len(self.variables),
            lambda k: (self.variables[k], before.expectation[k], before.sd[k], self.expectation[k], sd[k]),
        )


@dataclass(frozen=True, repr=False, eq=False)
class SeriesBeliefs(_Result):
    """Beliefs about the `columns` of one quantity at each step from `first`.

    `expectation` and `sd` are (steps, n); `variance` is (steps, n, n), or None if only sds were asked for.
    Steps after `last_observed` are forecasts.
    """

    name: str
    columns: tuple[str, ...]
    first: int
    last_observed: int
    expectation: Floats
    variance: Floats | None
    _sd: Floats | None
    _labels: Callable[[int, int], Any] = field(compare=False)

    @cached_property
    def sd(self) -> Floats:
        """The sds, (steps, n)."""
        if self.variance is None:
            assert self._sd is not None
            return self._sd
        return frozen(np.sqrt(self.variance.diagonal(axis1=1, axis2=2)))

    @cached_property
    def index(self) -> "pd.Index":
        """The model's labels for these steps, or else their numbers."""
        return self._labels(self.first, self.first + len(self.expectation) - 1)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each step. `frame["expectation"]` and `frame["sd"]` each have this result's columns."""
        import pandas as pd

        columns = pd.MultiIndex.from_product([("expectation", "sd"), self.columns])
        return pd.DataFrame(np.concatenate((self.expectation, self.sd), axis=1), self.index, columns)

    def _table(self) -> Table:
        steps = len(self.expectation)
        shown = self.columns[:5]
        more = f" (the first {len(shown)} of {len(self.columns)} columns)" if shown != self.columns else ""
        return Table(
            f"Beliefs about {self.name} over {counted(steps, 'step')}, as expectation ± sd{more}",
            ("step", *shown),
            steps,
            lambda k: (
                self.first + k,
                *(f"{self.expectation[k, j]:.5g} ± {self.sd[k, j]:.3g}" for j in range(len(shown))),
            ),
        )


@dataclass(frozen=True, repr=False)
class Info(Displayed):
    """Where a variable, node or clique sits in the model. `shard` is the place in `Coordinator.actors`."""

    name: str
    kind: str
    variables: tuple[str, ...]
    clique: str
    neighbours: tuple[str, ...] = ()
    label: str | None = None
    location: tuple[float, float] | None = None
    shard: int = 0

    def _table(self) -> Table:
        facts = [(key, value) for key, value in vars(self).items() if value not in (None, ())][2:]
        shown = [(key, ", ".join(map(str, value[:12])) if isinstance(value, tuple) else value) for key, value in facts]
        return Table(f"{self.kind.capitalize()} {self.name!r}", ("field", "value"), len(shown), shown.__getitem__)


def step_labels(series: SeriesBeliefs, first: int, last: int) -> "pd.Index":
    """The model's labels for any steps. Those that it cannot label are a DataError."""
    return series._labels(first, last)


def first_columns(series: SeriesBeliefs, count: int) -> SeriesBeliefs:
    shown = series.expectation[:, :count]
    return replace(series, columns=series.columns[:count], expectation=shown, variance=None, _sd=series.sd[:, :count])
