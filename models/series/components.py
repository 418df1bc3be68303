"""The parts from which `DLM.from_components` builds a model. Each series gets its own copy of the states."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...values.arrays import Floats
from ...values.errors import ModelError
from ...values.inputs import whole_number
from ...values.labels import Axis, Labelled, by_time, labelled, matched
from ...values.limits import MAX_CLIQUE_VARIABLES
from .. import checks

VAGUE = 1e7


class Noise(NamedTuple):
    """One variance (p, p) that `fit` estimates as a whole.

    Each of the `loadings` (copies, d, p) carries an independent copy of the noise into the states. Those in
    `initial` do the same for theta[0], where the prior is the stationary distribution.
    """

    variance: Floats
    loadings: Floats
    initial: Floats

    def spread(self, loadings: Floats) -> Floats:
        """The variance that these copies add to the states."""
        total: Floats = (loadings @ self.variance @ loadings.transpose(0, 2, 1)).sum(axis=0)
        return total


class Form(NamedTuple):
    """A component for one series. Each noise is its given variance, its loadings and its initial loadings."""

    states: list[str]
    F: Floats
    G: Floats
    noises: list[tuple[Any, Floats, Floats | None]]


@dataclass(frozen=True, eq=False)
class Component(ABC):
    """`prior_mean` and `prior_variance` describe theta[0]: one number, or one for each state.

    A variance of inf says that nothing is known. The default is 1e7, or inf in a model with `diffuse=True`.
    """

    _: KW_ONLY
    name: str | None = None
    prior_mean: ArrayLike = 0.0
    prior_variance: ArrayLike | None = None

    @abstractmethod
    def _form(self, name: str) -> Form: ...

    def _prior(self, form: Form, name: str, series: int, across: Axis) -> tuple[Floats, Floats, Floats]:
        """Each state's mean and variance, and whether that is the vague default."""
        stationary = any(initial is not None for _, _, initial in form.noises)
        default = 0.0 if stationary else VAGUE
        given = {
            "prior_mean": self.prior_mean,
            "prior_variance": default if self.prior_variance is None else self.prior_variance,
        }
        shape, priors = (len(form.states), series), []
        for key, value in given.items():
            read = checks.prior_array if key == "prior_variance" else checks.finite_array
            what, states, axes = f"The {key} of {name!r}", Axis(form.states), labelled(value).axes
            if len(axes) == 1 and across.fits(axes[0]) and not states.fits(axes[0]):
                array = np.tile(read(value, what, [across]), (shape[0], 1))
            else:
                array = read(value, what, [states, across][: max(len(axes), 1)])
            if array.shape not in ((), shape[:1]):
                checks.shaped(array, shape, what, "(states, series), or one entry for each state")
            priors.append(np.broadcast_to(array[:, None] if array.ndim == 1 else array, shape).ravel())
        return priors[0], priors[1], np.full(len(priors[0]), self.prior_variance is None and not stationary)


@dataclass(frozen=True, eq=False)
class Trend(Component):
    """A level (`order` 1), a level and slope (2), and so on, each of which takes a random step at each time.

    `variance` is that of the steps: one for all states, or a list with one each, as in `Trend(2, [1.0, 0.01])`.

    `name` is what `Coordinator.series` calls it. `prior_mean` and `prior_variance` describe its states at step 0, as
    one number or one for each. The variance may be inf; by default it is 1e7, or inf in a model with `diffuse=True`.
    """

    order: int = 1
    variance: Any = 1.0

    def _form(self, name: str) -> Form:
        order = whole_number(self.order, f"The order of {name!r}", 1, 20, ModelError)
        states = [*("level", "slope", "curvature")[:order], *(f"difference{k}" for k in range(3, order))]
        states = states if name == "trend" else [f"{name}_{state}" for state in states]
        given, axes = self.variance, labelled(self.variance).axes
        if len(axes) == 1 and (side := Axis(states)).fits(axes[0]):
            given = checks.finite_array(given, f"The variance of {name!r}", [side])
        # The order 1 has one state, so a list can only be for the series, unless it has one entry.
        listed = isinstance(given, Sequence) or (isinstance(given, np.ndarray) and given.ndim)
        variances = list(given) if listed and (order > 1 or len(given) == 1) else [given] * order
        if len(variances) != order:
            raise ModelError(
                f"The variance of {name!r} has {len(variances)} entries, but needs one, or {order}: one for each state."
            )
        noises: list[Any] = [(variance, np.eye(1, order, k), None) for k, variance in enumerate(variances)]
        return Form(states, np.eye(1, order), np.eye(order) + np.eye(order, k=1), noises)


@dataclass(frozen=True, eq=False)
class Seasonal(Component):
    """A pattern that repeats every `period` steps, and drifts with this `variance`, or is fixed if it is 0.

    The `form` is "dummy", an effect for each step of the period, or "harmonic", a sum of so many `harmonics`, or
    sine waves. It is harmonic by default if they are given or the period is not whole, as in `Seasonal(365.25, 0, 3)`.

    `name` is what `Coordinator.series` calls it. `prior_mean` and `prior_variance` describe its states at step 0, as
    one number or one for each. The variance may be inf; by default it is 1e7, or inf in a model with `diffuse=True`.
    """

    period: float
    variance: Any = 1.0
    harmonics: int | None = None
    form: str | None = None

    def _form(self, name: str) -> Form:
        given = checks.finite_array(self.period, f"The period of {name!r}")
        if given.ndim or given < 2:
            raise ModelError(f"The period of {name!r} must be one number of at least 2, not {self.period!r}.")
        period = float(given)
        can_be_dummy = self.harmonics is None and period.is_integer()
        if self.form not in (None, "harmonic", "dummy"):
            raise ModelError(f"The form of {name!r} must be 'dummy' or 'harmonic', not {self.form!r}.")
        if self.form == "dummy" and not can_be_dummy:
            raise ModelError(f"The dummy form of {name!r} needs a whole period and no harmonics. Use form='harmonic'.")
        if self.form == "harmonic" or not can_be_dummy:
            return self._harmonic(name, period)
        size = int(period) - 1
        checks.require_clique_size(size, f"The component {name!r}")
        G = np.eye(size, k=-1)
        G[0] = -1.0
        states = [name, *(f"{name}_lag{k}" for k in range(1, size))]
        return Form(states, np.eye(1, size), G, [(self.variance, np.eye(1, size), None)])

    def _harmonic(self, name: str, period: float) -> Form:
        most = int(period // 2)
        count = most if self.harmonics is None else self.harmonics
        count = whole_number(count, f"The harmonics of {name!r}", 1, min(most, MAX_CLIQUE_VARIABLES // 2), ModelError)
        G = np.zeros((2 * count, 2 * count))
        for k in range(count):
            angle = 2 * math.pi * (k + 1) / period
            G[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = [
                [math.cos(angle), math.sin(angle)],
                [-math.sin(angle), math.cos(angle)],
            ]
        size = 2 * count - (2 * count == period)  # The fastest wave of an even period has no sine.
        states = [f"{name}_{wave}{k + 1}" for k in range(count) for wave in ("cos", "sin")][:size]
        return Form(states, np.resize([1.0, 0.0], (1, size)), G[:size, :size], [(self.variance, np.eye(size), None)])


@dataclass(frozen=True, eq=False)
class Regression(Component):
    """Coefficients on `regressors` (steps, k), which drift with a shared `variance`, or are fixed if it is 0.

    The states are called by `names`, or else by a table's columns. Labelled rows are matched to the model's index.
    To forecast, give regressors for the future steps too.

    `name` is what `Coordinator.series` calls it. `prior_mean` and `prior_variance` describe its states at step 0, as
    one number or one for each. The variance may be inf; by default it is 1e7, or inf in a model with `diffuse=True`.
    """

    regressors: Any
    variance: Any = 0.0
    names: Sequence[str] | None = None

    def _form(self, name: str) -> Form:
        table = self.regressors if isinstance(self.regressors, Labelled) else by_time(self.regressors)
        values = checks.finite_array(table.values, f"The regressors of {name!r}")
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or not values.size:
            raise ModelError(f"The regressors of {name!r} have shape {values.shape}, but need (steps, regressors).")
        size = values.shape[1]
        checks.require_clique_size(size, f"The component {name!r}")
        own = [table.name] if len(table.axes) < 2 or table.axes[1] is None else list(table.axes[1])
        is_named = len(own) == size and all(isinstance(label, str) for label in own)
        default = own if is_named else [f"{name}{k + 1}" for k in range(size)]
        states = checks.names_of(default if self.names is None else self.names, f"the regressors of {name!r}")
        if len(states) != size:
            raise ModelError(f"{name!r} has {size} regressors, but {len(states)} names.")
        # Names may replace the columns' labels, but none may move to another column.
        if is_named and any(state in own and state != label for state, label in zip(states, own, strict=True)):
            values = values[:, matched(own, states, f"The regressors of {name!r}", ModelError)]
        return Form(list(states), values[:, None], np.eye(size), [(self.variance, np.eye(size), None)])


@dataclass(frozen=True, eq=False)
class ARMA(Component):
    """y[t] = ar[0] y[t-1] + ... + e[t] + ma[0] e[t-1] + ..., where e has this `variance`.

    `ar` and `ma` are lists of coefficients. A stationary process starts from its stationary distribution by default.

    `name` is what `Coordinator.series` calls it. `prior_mean` and `prior_variance` describe its states at step 0, as
    one number or one for each. The variance may be inf; by default it is 1e7, or inf in a model with `diffuse=True`.
    """

    ar: ArrayLike = ()
    ma: ArrayLike = ()
    variance: Any = 1.0

    def _form(self, name: str) -> Form:
        from scipy.linalg import solve_discrete_lyapunov

        ar, ma = (checks.finite_array(given, f"The coefficients of {name!r}").ravel() for given in (self.ar, self.ma))
        size = max(len(ar), len(ma) + 1)
        checks.require_clique_size(size, f"The component {name!r}")
        G, shock = np.eye(size, k=1), np.eye(1, size)
        G[: len(ar), 0], shock[0, 1 : len(ma) + 1] = ar, ma
        states = [name, *(f"{name}_ahead{k}" for k in range(1, size))]
        initial = None
        if self.prior_variance is None and np.abs(np.linalg.eigvals(G)).max() < 1 - 1e-7:
            # Each state is on the scale of the coefficients that feed it, which may be tiny, or zero.
            sizes = np.maximum.accumulate(np.maximum(np.abs(G[:, 0]), np.abs(shock[0]))[::-1])[::-1]
            inverse = 1 / np.where(sizes > 0, sizes, np.inf)
            stationary = solve_discrete_lyapunov(inverse[:, None] * G * sizes, np.outer(*[shock[0] * inverse] * 2))
            stationary = sizes[:, None] * (stationary + stationary.T) / 2 * sizes
            initial = checks.each_root([stationary], lambda _: (f"The stationary variance of {name!r}", states))[0].T
        return Form(states, np.eye(1, size), G, [(self.variance, shock, initial)])


class Assembly(NamedTuple):
    """The arguments of a DLM, each component's range of states, W's noises, and the states with a default prior."""

    arguments: dict[str, Any]
    spans: dict[str, tuple[int, int]]
    noises: list[Noise]
    vague: tuple[int, ...]


def assemble(components: Sequence[Component], series: Sequence[str], across: Axis) -> Assembly:
    from scipy.linalg import block_diag

    names, n = _component_names(components), len(series)
    forms = [component._form(name) for component, name in zip(components, names, strict=True)]
    bounds = np.cumsum([0, *(n * len(form.states) for form in forms)]).tolist()
    d, each_series = bounds[-1], np.eye(n)
    checks.require_clique_size(3 * d + 2 * n, "A step of this model")
    lengths = {len(form.F) for form in forms if form.F.ndim == 3}
    if len(lengths) > 1:
        raise ModelError(f"The regressors must all have the same number of steps, not {sorted(lengths)}.")
    F, noises = np.zeros((*lengths, n, d)), []

    def placed(loadings: Floats | None, start: int) -> Floats:
        result = np.zeros((0 if loadings is None else len(loadings), d, n))
        if loadings is not None:
            result[:, start : start + n * loadings.shape[1]] = np.kron(loadings[:, :, None], each_series)
        return result

    for name, form, start, stop in zip(names, forms, bounds, bounds[1:], strict=False):
        F[..., start:stop] = np.kron(form.F, each_series)
        for given, loadings, initial in form.noises:
            variance = series_variance(given, series, across, f"The variance of {name!r}")
            noises.append(Noise(variance, placed(loadings, start), placed(initial, start)))
    priors = [each._prior(form, name, n, across) for each, form, name in zip(components, forms, names, strict=True)]
    m0, spread, vague = (np.concatenate(part) for part in zip(*priors, strict=True))
    arguments = {
        "F": F,
        "G": block_diag(*(np.kron(form.G, each_series) for form in forms)),
        "W": sum(noise.spread(noise.loadings) for noise in noises),
        "m0": m0,
        "C0": np.diag(spread) + sum(noise.spread(noise.initial) for noise in noises),
        "states": [f"{state}_{one}" if n > 1 else state for form in forms for state in form.states for one in series],
    }
    return Assembly(
        arguments, dict(zip(names, pairwise(bounds), strict=True)), noises, tuple(np.flatnonzero(vague).tolist())
    )


def series_variance(given: Any, series: Sequence[str], across: Axis, what: str) -> Floats:
    """A variance across the series. One number stands for each of them, with no covariance."""
    array = checks.finite_array(given, what, [across, across])
    variance = checks.variance_of(
        array if array.ndim else np.full(len(series), array), len(series), what, "for the series"
    )
    checks.checked_roots(variance[None], lambda _: (what, series))
    return variance


def _component_names(components: Sequence[Component]) -> tuple[str, ...]:
    """Unnamed components are called by their kind: "seasonal", then "seasonal2"."""
    names, counts = [], dict.fromkeys(map(type, components), 0)
    for component in components:
        counts[type(component)] += component.name is None
        count = counts[type(component)]
        names.append(component.name or type(component).__name__.lower() + (str(count) if count > 1 else ""))
    reserved = ["theta", "x", "nu", "omega", "signal"]
    return checks.names_of(reserved + names, "the components and the names that `series` reserves")[len(reserved) :]
