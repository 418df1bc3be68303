"""The parts from which `DLM.from_components` builds a model. Each series gets its own copy of the states."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...values.arrays import Floats
from ...values.errors import ModelError, suggestion
from ...values.inputs import whole_number
from ...values.labels import Axis, Labelled, by_time, labelled, matched
from ...values.limits import MAX_CLIQUE_VARIABLES
from .. import checks
from .terms import QUARTER, Term

VAGUE = 1e7


class Form(NamedTuple):
    """A component for one series, unless it `is_common` to all. `Term` describes its `kind` and `settings`."""

    kind: str
    settings: dict[str, Any]
    states: list[str]
    F: Floats
    variances: list[Any]
    may_be_stationary: bool = False
    is_common: bool = False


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
    def _form(self, name: str, series: Sequence[str]) -> Form: ...

    def _prior(self, form: Form, term: Term, across: Axis) -> tuple[Floats, Floats, Floats]:
        """Each state's mean and variance, and whether that is the vague default."""
        name = term.name
        series = term.copies
        stationary = term.is_stationary
        default = 0.0 if stationary else VAGUE
        given = {
            "prior_mean": self.prior_mean,
            "prior_variance": default if self.prior_variance is None else self.prior_variance,
        }
        shape = (len(form.states), series)
        priors = []
        for key, value in given.items():
            read = checks.prior_array if key == "prior_variance" else checks.finite_array
            what = f"The {key} of {name!r}"
            states = Axis(form.states)
            axes = labelled(value).axes
            if len(axes) == 1 and across.fits(axes[0]) and not states.fits(axes[0]):
                array = np.tile(read(value, what, [across]), (shape[0], 1))
            else:
                array = read(value, what, [states, across][: max(len(axes), 1)])
            if array.shape not in ((), shape[:1]):
                checks.shaped(array, shape, what, "(states, series), or one entry for each state")
            priors.append(np.full(shape, array[:, None] if array.ndim == 1 else array).ravel())
        return priors[0], priors[1], np.full(len(priors[0]), self.prior_variance is None and not stationary)


@dataclass(frozen=True, eq=False)
class Trend(Component):
    """A level (`order` 1), a level and slope (2), and so on, each of which takes a random step at each time.

    `variance` is that of the steps: one for all states, or a list with one each, as in `Trend(2, [1.0, 0.01])`.
    `damping`, from 0 to 1, multiplies the slope at each step.

    `name` is what `Coordinator.series` calls it. `prior_mean` and `prior_variance` describe its states at step 0, as
    one number or one for each. The variance may be inf; by default it is 1e7, or inf in a model with `diffuse=True`.
    """

    order: int = 1
    variance: Any = 1.0
    damping: float = field(default=1.0, kw_only=True)

    def _form(self, name: str, series: Sequence[str]) -> Form:
        order = whole_number(self.order, f"The order of {name!r}", 1, 20, ModelError)
        states = [*("level", "slope", "curvature")[:order], *(f"difference{k}" for k in range(3, order))]
        states = states if name == "trend" else [f"{name}_{state}" for state in states]
        given = self.variance
        axes = labelled(self.variance).axes
        if len(axes) == 1 and (side := Axis(states)).fits(axes[0]):
            given = checks.finite_array(given, f"The variance of {name!r}", [side])
        # The order 1 has one state, so a list can only be for the series, unless it has one entry.
        listed = isinstance(given, Sequence) or (isinstance(given, np.ndarray) and given.ndim)
        variances = list(given) if listed and (order > 1 or len(given) == 1) else [given] * order
        if len(variances) != order:
            raise ModelError(
                f"The variance of {name!r} has {len(variances)} entries, but needs one, or {order}: one for each state."
            )
        if (damping := _damping(self.damping, name)) < 1 and order == 1:
            raise ModelError(f"The damping of {name!r} multiplies its slope, and a trend of order 1 has none.")
        return Form("trend", {"order": order, "damping": damping}, states, np.eye(1, order), variances)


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

    def _form(self, name: str, series: Sequence[str]) -> Form:
        period = _period(self.period, name)
        can_be_dummy = self.harmonics is None and period.is_integer()
        if self.form not in (None, "harmonic", "dummy"):
            raise ModelError(f"The form of {name!r} must be 'dummy' or 'harmonic', not {self.form!r}.")
        if self.form == "dummy" and not can_be_dummy:
            raise ModelError(f"The dummy form of {name!r} needs a whole period and no harmonics. Use form='harmonic'.")
        if self.form == "harmonic" or not can_be_dummy:
            return self._harmonic(name, period)
        size = int(period) - 1
        checks.require_clique_size(size, f"The component {name!r}")
        states = [name, *(f"{name}_lag{k}" for k in range(1, size))]
        return Form("dummy", {"period": size + 1}, states, np.eye(1, size), [self.variance])

    def _harmonic(self, name: str, period: float) -> Form:
        most = int(period // 2)
        count = most if self.harmonics is None else self.harmonics
        count = whole_number(count, f"The harmonics of {name!r}", 1, min(most, MAX_CLIQUE_VARIABLES // 2), ModelError)
        size = 2 * count - (2 * count == period)  # The fastest wave of an even period has no sine.
        states = [f"{name}_{wave}{k + 1}" for k in range(count) for wave in ("cos", "sin")][:size]
        return Form(
            "harmonic",
            {"period": period, "harmonics": count},
            states,
            np.resize([1.0, 0.0], (1, size)),
            [self.variance],
        )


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

    def _form(self, name: str, series: Sequence[str]) -> Form:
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
        return Form("regression", {"size": size}, list(states), values[:, None], [self.variance])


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

    def _form(self, name: str, series: Sequence[str]) -> Form:
        ar, ma = (checks.finite_array(given, f"The coefficients of {name!r}").ravel() for given in (self.ar, self.ma))
        size = max(len(ar), len(ma) + 1)
        checks.require_clique_size(size, f"The component {name!r}")
        states = [name, *(f"{name}_ahead{k}" for k in range(1, size))]
        return Form("arma", {"ar": ar, "ma": ma}, states, np.eye(1, size), [self.variance], may_be_stationary=True)


@dataclass(frozen=True, eq=False)
class Cycle(Component):
    """A wave of about `period` steps, which shrinks by its `damping` at each and is renewed with this `variance`.

    Unlike a season it drifts out of phase. By default it starts from its stationary distribution.

    `name` is what `Coordinator.series` calls it. `prior_mean` and `prior_variance` describe its states at step 0, as
    one number or one for each.
    """

    period: float
    damping: float = 0.9
    variance: Any = 1.0

    def _form(self, name: str, series: Sequence[str]) -> Form:
        settings = {"period": _period(self.period, name), "damping": _damping(self.damping, name)}
        return Form("cycle", settings, [name, f"{name}_sin"], np.eye(1, 2), [self.variance], may_be_stationary=True)


@dataclass(frozen=True, eq=False)
class Factors(Component):
    """`count` factors that all the series share, following a VAR of this `order`. `fit` finds that and the loadings.

    The series that `quarterly` names are growth rates seen every third month. They load on five months, with the
    weights 1, 2, 3, 2, 1. The factors have mean zero, so give the series an intercept or take out their means.

    `name` is what `Coordinator.series` calls it. `prior_mean` and `prior_variance` describe its states at step 0, as
    one number or one for each. By default they start from their stationary distribution.
    """

    count: int
    order: int = 1
    quarterly: Sequence[str] = ()

    def _form(self, name: str, series: Sequence[str]) -> Form:
        count = whole_number(
            self.count, f"The count of {name!r}, in a model of these series,", 1, len(series), ModelError
        )
        order = whole_number(self.order, f"The order of {name!r}", 1, 100, ModelError)
        quarterly = checks.names_of(self.quarterly, f"the quarterly series of {name!r}")
        for unknown in (each for each in quarterly if each not in series):
            raise ModelError(f"The model has no series {unknown!r} to be quarterly.{suggestion(unknown, series)}")
        lags = max(order, len(QUARTER) * bool(quarterly))
        rows = sorted(map(series.index, quarterly))
        checks.require_clique_size(count * lags, f"The component {name!r}")
        stem = "factor" if name == "factors" else name
        states = [f"{stem}{k + 1}" + (f"_lag{lag}" if lag > 0 else "") for lag in range(lags) for k in range(count)]
        weights = np.tile(np.eye(1, lags), (len(series), 1))
        weights[rows, : len(QUARTER)] = QUARTER[:lags]
        F = (weights[:, :, None] * np.tri(len(series), count)[:, None]).reshape(len(series), -1)
        settings = {"ar": np.eye(count, count * order) / 2, "quarterly": rows}
        return Form("factors", settings, states, F, [1.0], may_be_stationary=True, is_common=True)


def _period(given: Any, name: str) -> float:
    period = checks.finite_array(given, f"The period of {name!r}")
    if period.ndim or period < 2:
        raise ModelError(f"The period of {name!r} must be one number of at least 2, not {given!r}.")
    return float(period)


def _damping(given: Any, name: str) -> float:
    damping = checks.finite_array(given, f"The damping of {name!r}")
    if damping.ndim or not 0 < damping <= 1:
        raise ModelError(f"The damping of {name!r} must be one number above 0 and at most 1, not {given!r:.60}.")
    return float(damping)
