"""All that a DLM states, once it has been checked."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...beliefs.chain.layout import NAMES
from ...values.arrays import Floats, Ints
from ...values.labels import Axis
from ...values.results import frozen
from .terms import Term

if TYPE_CHECKING:
    from .timeline import Timeline


class Spec(NamedTuple):
    """The matrices and names are those of `DLM`. Only a model that varies with time has a `last` step."""

    F: Floats
    G: Floats
    V: Floats
    W: Floats
    m0: Floats
    C0: Floats
    steps: int
    series: tuple[str, ...]
    states: tuple[str, ...]
    last: int | None
    timeline: "Timeline | None"
    across: Axis  # How labels are matched to the series.
    regressor_times: "Timeline | None" = None  # Without an index, what labelled data must agree with.
    spans: Mapping[str, tuple[int, int]] = {}  # Each component's states.
    terms: Sequence[Term] = ()
    vague: tuple[int, ...] = ()  # The states whose prior variance is the default.
    series_intercept: Floats | None = None
    state_intercept: Floats | None = None
    gaps: Floats | None = None  # The units of time before each step, if they are uneven.

    def first_breaks(self) -> Ints:
        """For each state, the first step at which a break can be told from a poor prior: a season needs a cycle."""
        steps = np.full(len(self.states), 2)
        for term in (term for term in self.terms if term.kind in ("dummy", "harmonic")):
            steps[slice(*self.spans[term.name])] = 1 + np.ceil(term.settings["period"])
        return steps

    def made_diffuse(self) -> "Spec":
        """With an infinite variance in the place of each default prior."""
        C0 = self.C0.copy()
        C0[self.vague, self.vague] = np.inf
        return self._replace(C0=frozen(C0), vague=())


def stacks_of(spec: Spec) -> Mapping[str, Floats]:
    """The matrices as a `Layout` takes them."""
    n, d = spec.F.shape[-2:]
    stacks = {}
    for name in NAMES:
        array = getattr(spec, name)
        if array is None:
            array = np.zeros(n if name == "series_intercept" else d)
        array = array if name[0].isupper() else array[..., None]
        stacks[name] = array if array.ndim == 3 else array[None]
    return stacks
