"""Where a DLM's blocks start once its earlier steps have been forgotten."""

from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats
from .diffuse import Information
from .kernels.support import Support
from .segment import State, advance
from .system import SystemMatrices
from .trajectory import longest_segment


class Origin(NamedTuple):
    """All that the steps before `step` leave to later ones.

    That is the `state` and its `support` given their data, what those tell of a diffuse start, and their `score`
    given that start. Diagnostics also need the state and support before any data. At step 0 the supports are None.
    """

    step: int
    state: State
    support: Support | None
    information: Information
    score: Floats
    prior_state: State
    prior_support: Support | None

    @classmethod
    def initial(cls, state: State) -> "Origin":
        return cls(0, state, None, Information.none(len(state.mean) - 1), np.zeros(3), state, None)


def without_data(system: SystemMatrices, state: State, start: int, stop: int) -> State:
    """The state at step `stop`, from that at `start`. It is not finite if the model has exploded."""
    length = longest_segment(system, len(state.mean))
    for step in range(start, stop, length):
        nothing = np.zeros((min(length, stop - step), len(state.mean), system.series))
        nothing[:, 0] = np.nan
        state = advance(system, step, state, nothing)[0].state(step + len(nothing))
    return State(state.mean.copy(), state.factor.copy())
