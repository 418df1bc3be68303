"""The dynamic linear model, as a user states it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..beliefs.arrays import Floats
from ..beliefs.errors import ModelError
from ..beliefs.inputs import whole_number
from ..beliefs.limits import MAX_STEPS
from ..beliefs.results import frozen
from . import checks
from .chain import Chain
from .components import VAGUE, Component, Noise, assemble, series_variance

if TYPE_CHECKING:
    from .timeline import Timeline


class DLM:
    """theta[t] = G theta[t-1] + omega[t] and x[t] = F theta[t] + nu[t], for t = 1, 2, ...

    F is (series, states), V is Var(nu), W is Var(omega), and m0 and C0 describe theta[0]. A scalar is a 1×1
    matrix, a vector given for a variance is its diagonal, and entry t - 1 of a 3-D array belongs to step t.
    inf on the diagonal of C0 says that nothing is known of that state: an exact diffuse start.
    `steps` is how far results reach by default, and `index` labels the steps. A DLM cannot be changed.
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
    _timeline: "Timeline | None"
    _series_are_named: bool
    _spans: dict[str, tuple[int, int]]
    _noises: list[Noise]
    _vague: tuple[int, ...]  # The states whose prior variance is the default.
    _chain: Chain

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
    ) -> None:
        F, G = np.atleast_2d(checks.finite_array(F, "F")), checks.finite_array(G, "G")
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
        timeline = None
        if index is not None:
            from .timeline import Timeline  # It needs pandas, which is slow to import.

            timeline = Timeline(index)
        last = _last_step(matrices)
        vars(self).update(
            matrices,
            m0=checks.shaped(np.atleast_1d(checks.finite_array(m0, "m0")), (d,), "m0", reason),
            C0=checks.prior_variance_of(C0, d, "C0", reason),
            steps=_steps(steps, last, timeline),
            series=_labels(series, n, "series"),
            states=_labels(states, d, "states"),
            _timeline=timeline,
            _series_are_named=series is not None,
            _spans={},
            _noises=[],
            _vague=(),
        )
        vars(self)["_chain"] = Chain(self, last)

    @classmethod
    def from_components(
        cls,
        components: Sequence[Component],
        V: ArrayLike,
        steps: int | None = None,
        series: Sequence[str] | None = None,
        index: Any = None,
        *,
        diffuse: bool = False,
    ) -> Self:
        """The sum of components, plus noise of variance V. There are as many series as names, or as V has.

        With `diffuse`, each default prior variance is infinite, so that the answer is right in any units.
        """
        if not isinstance(diffuse, bool | np.bool_):
            raise ModelError(f"diffuse must be True or False, not {diffuse!r:.60}.")
        noise = checks.finite_array(V, "V")
        count = (
            len(checks.names_of(series, "the series")) if series is not None else noise.shape[-1] if noise.ndim else 1
        )
        names = _labels(series, count, "series")
        arguments, spans, noises, vague = assemble(components, names)
        noise = noise if noise.ndim == 3 else series_variance(noise, names, "V")
        model = cls(**arguments, V=noise, steps=steps, series=series, index=index)
        if model._timeline:
            for each in components:
                model._timeline.require_aligned(getattr(each, "regressors", None))
        vars(model).update(_spans=spans, _noises=noises, _vague=vague)
        return model._made_diffuse() if diffuse else model

    @property
    def index(self) -> Any:
        """The labels of the steps, as a pandas index, or None."""
        return self._timeline.index if self._timeline else None

    @property
    def components(self) -> tuple[str, ...]:
        """The names by which `Coordinator.series` gives each component's contribution to x."""
        return tuple(self._spans)

    @property
    def nodes(self) -> Sequence[str]:
        return self._chain.nodes

    @property
    def cliques(self) -> Sequence[str]:
        """step[t] holds theta[t], nu[t], x[t], omega[t+1] and theta[t+1]."""
        return self._chain.cliques

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A DLM cannot be changed. Make a new one with the {name} that you want.")

    def __repr__(self) -> str:
        parts = f" ({', '.join(self.components)})" if self.components else ""
        return f"DLM with {len(self.series):,} series, {len(self.states):,} states{parts} and {self.steps:,} steps"

    def _compile(self) -> Chain:
        return self._chain

    def _copy(self) -> Self:
        return self

    def _revised(self, V: Floats, W: Floats, C0: Floats, noises: list[Noise]) -> Self:
        """The same model with other variances."""
        model = object.__new__(type(self))
        vars(model).update(vars(self), V=frozen(V), W=frozen(W), C0=frozen(C0), _noises=noises)
        vars(model)["_chain"] = Chain(model, self._chain.last)
        return model

    def _made_diffuse(self) -> Self:
        """The same model with an infinite variance in the place of each default prior."""
        C0 = self.C0.copy()
        C0[self._vague, self._vague] = np.inf
        model = self._revised(self.V, self.W, C0, self._noises)
        vars(model)["_vague"] = ()
        return model

    def _state(self) -> dict[str, Any]:
        return {
            **{key: getattr(self, key) for key in ("F", "G", "V", "W", "m0", "C0", "steps", "states")},
            "series": self.series if self._series_are_named else None,
            "index": self._timeline.state() if self._timeline else None,
            "components": self._spans,
            "noises": self._noises,
            "vague": self._vague,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        arguments = dict(state)
        spans, noises = (dict(arguments.pop("components")), [Noise(*noise) for noise in arguments.pop("noises")])
        if arguments["index"] is not None:
            from .timeline import Timeline

            arguments["index"] = Timeline.index_from(arguments["index"])
        vague = arguments.pop("vague", None)
        model = cls(**arguments)
        if vague is None:  # Format version 1 does not say which priors were given.
            vague = np.flatnonzero(model.C0.diagonal() == VAGUE).tolist() if spans else ()
        vars(model).update(_spans=spans, _noises=noises, _vague=tuple(range(len(model.states))[k] for k in vague))
        return model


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


def _labels(given: Sequence[str] | None, count: int, what: str) -> tuple[str, ...]:
    names = tuple(str(k + 1) for k in range(count)) if given is None else checks.names_of(given, f"the {what}")
    if len(names) != count or not count:
        raise ModelError(f"F has {count} {what}, but there are {len(names)} names for them.")
    return names
