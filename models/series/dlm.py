"""The dynamic linear model, as a user states it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...values.arrays import Floats
from ...values.display import counted
from ...values.errors import ModelError
from ...values.inputs import whole_number
from ...values.labels import Axis, by_time, is_positional, labelled
from ...values.limits import MAX_STEPS, within_memory
from ...values.results import frozen
from .. import checks
from .assembly import assemble, series_variance, terms_from_noises
from .chain import Chain
from .components import VAGUE, Component, Regression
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
        self._take(_checked(F, G, V, W, m0, C0, steps, series, states, index, series_intercept, state_intercept))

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
        timeline = _timeline(index, time_unit is None)
        across = Axis(_names(series, "series"))
        gaps = _gaps(timeline, time_unit)
        noise = _varying(V, "V", [across] * 2, timeline)
        count = len(across.names) if across.names is not None else noise.shape[-1] if noise.ndim else 1
        names = _labels(across.names, count, "series")
        components, times = _in_step(components, timeline)
        arguments, spans, terms, vague = assemble(components, names, across, gaps)
        noise = noise if noise.ndim == 3 else series_variance(noise, names, across, "V")
        spec = _checked(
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
        spec = _checked(**arguments)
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


def _checked(
    F: Any,
    G: Any,
    V: Any,
    W: Any,
    m0: Any,
    C0: Any,
    steps: Any,
    series: Any,
    states: Any,
    index: Any,
    series_intercept: Any = None,
    state_intercept: Any = None,
) -> Spec:
    """A DLM's arguments, checked but for the definiteness of the variances, which compiling shows."""
    timeline = _timeline(index)
    across = Axis(_names(series, "series"))
    along = Axis(_names(states, "states"))
    F = np.atleast_2d(_varying(F, "F", [across, along], timeline))
    G = _varying(G, "G", [along] * 2, timeline)
    W = _varying(W, "W", [along] * 2, timeline)
    V = _varying(V, "V", [across] * 2, timeline)
    m0 = checks.finite_array(m0, "m0", [along])
    C0 = checks.prior_array(C0, "C0", [along] * 2)
    if F.ndim > 3 or not F.size:
        raise ModelError(f"F has shape {F.shape}, but needs (series, states) or (steps, series, states).")
    n, d = F.shape[-2:]
    checks.require_clique_size(3 * d + 2 * n, "A step of this model")
    reason = f"as F has shape {F.shape}"
    G = G.reshape(1, 1) if G.size == 1 and G.ndim < 2 else G
    matrices = {
        "F": F,
        "G": checks.shaped(G, (len(G), d, d) if G.ndim == 3 else (d, d), "G", reason),
        "V": checks.variance_of(V, n, "V", reason, stacked=True),
        "W": checks.variance_of(W, d, "W", reason, stacked=True),
    }
    intercepts: dict[str, Any] = {
        "series_intercept": _intercept(series_intercept, "series_intercept", n, across, timeline),
        "state_intercept": _intercept(state_intercept, "state_intercept", d, along, timeline),
    }
    last = _last_step(matrices | {key: each[..., None] for key, each in intercepts.items() if each is not None})
    return Spec(
        matrices["F"],
        matrices["G"],
        matrices["V"],
        matrices["W"],
        checks.shaped(np.atleast_1d(m0), (d,), "m0", reason),
        checks.prior_variance_of(C0, d, "C0", reason),
        _steps(steps, last, timeline),
        _labels(across.names, n, "series"),
        _labels(along.names, d, "states"),
        last,
        timeline,
        across,
        **intercepts,
    )


def _timeline(index: Any, is_even: bool = True) -> "Timeline | None":
    """A `Timeline` passes as it is, so that a warning about it is given only once."""
    if index is None:
        return None
    from .calendars import warn_unless_even  # These need pandas, which is slow to import.
    from .timeline import Timeline

    if isinstance(index, Timeline):
        return index
    timeline = Timeline(index)
    if is_even:
        warn_unless_even(timeline.index, "The index")
    return timeline


def _gaps(timeline: "Timeline | None", time_unit: Any) -> Floats | None:
    if time_unit is None:
        return None
    if timeline is None:
        raise ModelError("time_unit needs an index, which says when each step is.")
    from .gaps import gaps_of

    return gaps_of(timeline.index, time_unit)


def _intercept(given: Any, what: str, size: int, side: Axis, timeline: "Timeline | None") -> Floats | None:
    """A vector, or a row for each step."""
    if given is None:
        return None
    table = by_time(given, timeline.index if timeline else None, side)
    array = checks.finite_array(table.values, what)
    if array.ndim == 0:
        return frozen(np.full(size, array))
    if array.ndim == 1 and (size > 1 or len(array) == 1):
        return checks.shaped(checks.finite_array(given, what, [side]), (size,), what, "or (steps, those)")
    rows = array[:, None] if array.ndim == 1 else array
    checks.shaped(rows, (len(rows), size), what, "for a row at each step")
    if size > 1:
        rows = rows[:, side.order(table.axis(1), f"The columns of {what}", ModelError)]
    return frozen(np.array(rows[timeline.rows_for_steps(table.axis(0), what)] if timeline else rows))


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


def _varying(given: Any, what: str, sides: Sequence[Axis], timeline: "Timeline | None") -> Floats:
    """A matrix, or a stack of them whose labels of time are matched to the index."""
    array = checks.finite_array(given, what, sides)
    return (
        frozen(array[timeline.rows_for_steps(labelled(given).axis(0), what)]) if array.ndim == 3 and timeline else array
    )


def _in_step(components: Sequence[Component], timeline: "Timeline | None") -> "tuple[list[Component], Timeline | None]":
    """Match the regressors' rows to the index, or else to the first regressors that have times, which are returned."""
    result = list(components)
    times = timeline
    for place, each in enumerate(components):
        if isinstance(each, Regression):
            table = by_time(each.regressors, timeline.index if timeline else None)
            if times:
                table = table.rows(times.rows_for_steps(table.axis(0), "the regressors"))
            elif not is_positional(table.axis(0)):
                from .calendars import warn_unless_even
                from .timeline import Timeline

                warn_unless_even(table.axis(0), "The regressors' index")
                with suppress(ModelError):  # Such labels cannot be times.
                    times = Timeline(table.axis(0))
            result[place] = replace(each, regressors=table)
    return result, None if timeline else times


def _last_step(matrices: dict[str, Floats]) -> int | None:
    lengths = {name: len(matrix) for name, matrix in matrices.items() if matrix.ndim == 3}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        found = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise ModelError(f"Matrices that vary with time must have the same number of steps, at least one: {found}.")
    return next(iter(lengths.values()), None)


def _steps(given: int | None, last: int | None, timeline: "Timeline | None") -> int:
    labelled = len(timeline.index) if timeline else None
    default = min((count for count in (last, labelled) if count), default=1)
    steps = whole_number(default if given is None else given, "steps", 1, MAX_STEPS, ModelError)
    if last is not None and steps > last:
        raise ModelError(f"steps is {steps:,}, but the matrices that vary with time have only {last:,} steps.")
    if timeline and steps > len(timeline.index) and timeline.spacing is None:
        raise ModelError(f"steps is {steps:,}, but the index has {labelled:,} labels and is not regular.")
    return steps


def _names(given: Sequence[str] | None, what: str) -> tuple[str, ...] | None:
    return None if given is None else checks.names_of(given, f"the {what}")


def _labels(given: Sequence[str] | None, count: int, what: str) -> tuple[str, ...]:
    names = tuple(str(k + 1) for k in range(count)) if given is None else tuple(given)
    if len(names) != count or not count:
        raise ModelError(f"F has {count} {what}, but there are {len(names)} names for them.")
    return names
