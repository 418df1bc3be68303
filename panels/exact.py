"""One series through a coordinator's own engine.

The batch kernels hold variances and solve for every diffuse state. So they cannot take states that the data leave
undetermined, or values that earlier ones fix. This can, at a few milliseconds a series.
"""

from typing import Any

import numpy as np

from ..coordinator.explaining.explanations import Explanations
from ..coordinator.planning.engine import adjusted
from ..coordinator.questions.series import read_series
from ..coordinator.rounds.evidence import Evidence, Step
from ..models.series.chain import Chain
from ..models.series.spec import Spec
from ..values.arrays import Floats


class ExactSeries:
    """It is a DataError if the values contradict the model, or overflow."""

    def __init__(self, spec: Spec, values: Floats) -> None:
        self._steps = len(values)
        self._chain = Chain(spec._replace(timeline=None, steps=max(self._steps, 1)))
        self._engine = adjusted(self._chain, Evidence(series=np.array(values).reshape(-1, 1)))

    @property
    def log_likelihood(self) -> float:
        return self._engine.log_likelihood

    @property
    def can_forecast(self) -> bool:
        """Whether every forecast is determined. If those of as many steps as there are states are, so are all."""
        spec = self._chain.spec
        horizon = len(spec.states) if spec.last is None else min(len(spec.states), spec.last - self._steps)
        return horizon < 1 or bool(np.isfinite(self.forecast(horizon)).all())

    def forecast(self, horizon: int) -> Floats:
        """Means and variances (2, horizon), with NaN for what is undetermined."""
        found = self._read("x", self._steps + 1, self._steps + horizon)[..., 0]
        return np.where(found[1] < np.inf, found, np.nan)

    def smoothed(self, name: str) -> Floats:
        """Means and variances (2, steps, variables)."""
        return self._read(name, 1, self._steps)

    def surprises(self, count: int) -> Any:
        return Explanations(self._chain, self._engine).surprises(count)

    def _read(self, name: str, first: int, last: int) -> Floats:
        beliefs = read_series(self._chain, self._engine, name, Step(first), Step(last), False, False)
        return np.array([beliefs.expectation, beliefs.sd**2])
