"""The dynamic linear model, as a user states it."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...values.arrays import Floats
from ...values.display import counted
from ...values.errors import ModelError
from ...values.labels import Axis
from ...values.limits import within_memory
from . import checking
from .assembly import assemble, series_variance, terms_from_noises
from .chain import Chain
from .components import VAGUE, Component
from .spec import Spec
from .terms import Term

if TYPE_CHECKING:
    from .timeline import Timeline

_ARRAYS = "F", "G", "V", "W", "m0", "C0", "series_intercept", "state_intercept"
_ATTRIBUTES = *_ARRAYS, "steps", "series", "states"


class DLM:
    """A dynamic linear model, for t = 1, 2, ...

        theta[t] = G theta[t-1] + omega[t]        x[t] = F theta[t] + nu[t]

        bl.DLM(F=1, G=1, V=15099, W=1469, m0=0, C0=math.inf)  # A level of which nothing is known at first.

    F, G: (series, states) and (states, states). A scalar is a 1×1 matrix.
    V, W: the variances of nu and omega. A vector is the diagonal, and zeros are allowed.
    m0, C0: the expectation and variance of theta[0]. inf on the diagonal says that nothing is known of a state.
    steps: how far results reach by default. Observing a later step extends it.
    series, states: names, as in the variable "x[3].sales". By default they are "1", "2", ...
    index: labels for the steps, such as dates. A regular one continues past its end.
    series_intercept, state_intercept: known inputs that are added to x[t] and theta[t]; constant, or a row a step.

    F, G, V and W may be 3-D, with entry t - 1 for step t. Labelled arrays are matched by name. The arguments are
    also attributes, and cannot be changed. `from_components` builds the usual models.
    """

    F: Floats
    G: Floats
    V: Floats
    W: Floats
    m0: Floats
    C0: Floats
    steps: int
    series: tuple[str, ...]
    states: tuple[str, ...]
    series_intercept: Floats | None
    state_intercept: Floats | None
    _spec: Spec

    @within_memory
    def __init__(
        self,
        F: ArrayLike,
        G: ArrayLike,
        V: ArrayLike,
        W: ArrayLike,
        m0: ArrayLike,
        C0: ArrayLike,
        steps: int | None = None,
        series: Sequence[str] | None = None,
        states: Sequence[str] | None = None,
        index: Any = None,
        *,
        series_intercept: ArrayLike | None = None,
        state_intercept: ArrayLike | None = None,
    ) -> None:
        self._take(
            checking.spec_of(F, G, V, W, m0, C0, steps, series, states, index, series_intercept, state_intercept)
        )

    @classmethod
    @within_memory
    def from_components(
        cls,
        components: Sequence[Component],
        V: ArrayLike,
        steps: int | None = None,
        series: Sequence[str] | None = None,
        index: Any = None,
        *,
        diffuse: bool = False,
        time_unit: Any = None,
        series_intercept: ArrayLike | None = None,
        state_intercept: ArrayLike | None = None,
    ) -> Self:
        """The sum of `components`, such as `Trend`, `Seasonal`, `Regression` and `ARMA`, plus noise of variance `V`.

            bl.DLM.from_components([bl.Trend(2), bl.Seasonal(12)], V=1, diffuse=True)

        There are as many series as names in `series`, or as V has, and each gets its own states. `steps`, `index`,
        `series_intercept` and `state_intercept` are as for `DLM`. With `diffuse`, each default prior variance is
        infinite, which is right in any units. With a `time_unit`, such as "1h", steps are as far apart as the index
        says, and variances and periods are per unit.
        """
        if not isinstance(diffuse, bool | np.bool_):
            raise ModelError(f"diffuse must be True or False, not {diffuse!r:.60}.")
        listed = isinstance(components, Sequence) and all(isinstance(each, Component) for each in components)
        if not listed or not components:
            raise ModelError(
                "The components must be a list with at least one Trend, Seasonal, Regression, ARMA, Cycle or Factors."
            )
        timeline = checking.timeline_of(index, time_unit is None)
        across = Axis(checking.stated_names(series, "series"))
        gaps = checking.uneven_gaps(timeline, time_unit)
        noise = checking.varying(V, "V", [across] * 2, timeline)
        count = len(across.names) if across.names is not None else noise.shape[-1] if noise.ndim else 1
        names = checking.all_names(across.names, count, "series")
        components, times = checking.in_step(components, timeline)
        arguments, spans, terms, vague = assemble(components, names, across, gaps)
        noise = noise if noise.ndim == 3 else series_variance(noise, names, across, "V")
        spec = checking.spec_of(
            **arguments,
            V=noise,
            steps=steps,
            series=across.names,
            index=timeline,
            series_intercept=series_intercept,
            state_intercept=state_intercept,
        )
        if gaps is not None and spec.state_intercept is not None and spec.state_intercept.ndim == 1:
            raise ModelError("With uneven times, give state_intercept a row for each step, for the whole of its gap.")
        spec = spec._replace(across=across, regressor_times=times, spans=spans, terms=terms, vague=vague, gaps=gaps)
        checking.warn_if_seasons_slip(spec)
        return cls.__new__(cls)._take(spec.made_diffuse() if diffuse else spec)

    @property
    def index(self) -> Any:
        """The labels of the steps, as a pandas index, or None."""
        timeline = self._spec.timeline
        return timeline.index if timeline else None

    @property
    def components(self) -> tuple[str, ...]:
        """The names by which `Coordinator.series` gives each component's contribution to x."""
        return tuple(self._spec.spans)

    @property
    def nodes(self) -> Sequence[str]:
        """The names "theta[0]", then "omega[t]", "theta[t]", "nu[t]" and "x[t]" for each step."""
        return self._chain.nodes

    @property
    def cliques(self) -> Sequence[str]:
        """step[t] holds theta[t], nu[t], x[t], omega[t+1] and theta[t+1]."""
        return self._chain.cliques

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A DLM cannot be changed. Make a new one with the {name} that you want.")

    def __repr__(self) -> str:
        parts = f" ({', '.join(self.components)})" if self.components else ""
        steps = counted(self.steps, "step")
        return f"DLM with {len(self.series):,} series, {counted(len(self.states), 'state')}{parts} and {steps}"

    def _compile(self) -> Chain:
        return self._chain

    def _copy(self) -> Self:
        return self

    def _take(self, spec: Spec) -> Self:
        vars(self).update(vars(dlm_of(spec)), _chain=Chain(spec))
        return self

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self._spec)

    def _state(self) -> dict[str, Any]:
        spec = self._spec
        return {
            **{key: getattr(self, key) for key in (*_ARRAYS, "steps", "states")},
            "series": spec.across.names,
            "series_labels": spec.across.learned,
            "index": _stored(spec.timeline),
            "regressor_times": _stored(spec.regressor_times),
            "components": spec.spans,
            "terms": spec.terms,
            "gaps": spec.gaps,
            "vague": spec.vague,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        arguments = dict(state)
        spans = dict(arguments.pop("components"))
        gaps = arguments.pop("gaps", None)
        if "noises" in arguments:
            terms = terms_from_noises(arguments["G"], spans, arguments.pop("noises"))
        else:
            terms = list(map(Term._make, arguments.pop("terms")))
        vague = arguments.pop("vague", None)
        labels = arguments.pop("series_labels", None)
        times = _restored(arguments.pop("regressor_times", None))
        arguments["index"] = _restored(arguments["index"])
        spec = checking.spec_of(**arguments)
        if vague is None:  # Format version 1 does not say which priors were given.
            vague = np.flatnonzero(spec.C0.diagonal() == VAGUE).tolist() if spans else ()
        across = Axis(arguments["series"], learned=labels)
        vague = tuple(range(len(spec.states))[k] for k in vague)
        spec = spec._replace(across=across, regressor_times=times, spans=spans, terms=terms, vague=vague, gaps=gaps)
        return cls.__new__(cls)._take(spec)


def chain_of(model: DLM) -> Chain:
    return model._chain


def dlm_of(spec: Spec) -> DLM:
    """For a spec that is known to be sound. It is compiled when it is first used."""
    model = DLM.__new__(DLM)
    vars(model).update({key: getattr(spec, key) for key in _ATTRIBUTES}, _spec=spec)
    return model


def _stored(timeline: "Timeline | None") -> dict[str, Any] | None:
    if timeline is None:
        return None
    from .stored_index import stored

    return stored(timeline.index)


def _restored(state: dict[str, Any] | None) -> "Timeline | None":
    if state is None:
        return None
    from .stored_index import restored
    from .timeline import Timeline

    return Timeline(restored(state))
