"""Estimates a DLM's parameters by maximum Gaussian likelihood."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from typing import Any

import numpy as np

from ..actors.transport import Transport
from ..coordinator.planning.engine import MOST_ACTORS, shards_and_transport
from ..coordinator.questions.priors import DefaultPrior, Harm, is_plainly_harmless, warn_of_undetermined
from ..coordinator.rounds.evidence import series_values
from ..models.series.chain import Chain
from ..models.series.dlm import DLM, chain_of, dlm_of
from ..values.errors import DataError, ModelError, warn
from ..values.inputs import whole_number
from ..values.limits import within_memory
from .choices import Choices
from .data import FitData
from .factors import identified, neglected_means
from .functions import Function
from .objective import Objective
from .result import Fit, with_errors
from .search import Search
from .structure import Structure
from .unknowns import Scales, Unknowns

_MOST_EVALUATIONS = 2000


@within_memory
def fit(
    model: DLM | Callable[..., DLM],
    data: Any,
    max_evaluations: int = _MOST_EVALUATIONS,
    *,
    free: str | Sequence[str] = (),
    fixed: str | Sequence[str] = (),
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    actors: int = 0,
    address: str | None = None,
) -> Fit:
    """Estimate the parameters of a DLM by maximum likelihood, starting from the `model`'s own.

        fitted = bl.fit(bl.DLM.from_components([bl.Trend(), bl.ARMA([0.5])], V=1, diffuse=True), data, free="all")

    model: a DLM, or a function that builds one from keywords. Those have values in `start`, and perhaps `bounds`.
    data: as for `Coordinator.observe_series`, so perhaps a `scan`.
    free, fixed: names that a fit prints, such as "arma.ar", "V" or "F[south,level]". By default the variances that
        are not zero are free, and all that `Factors` have. "all" adds each component's own coefficients.
    actors, address: share the steps of a long series among Ray actors, as for a `Coordinator`.

    The result has the fitted `model`, its `parameters` with standard errors, its `log_likelihood`, `aic` and `bic`,
    and whether it `converged`. After `max_evaluations`, or Ctrl-C, it warns and returns the best so far.
    If a component's default prior would move a state, there is a warning, and the fit has a diffuse start instead.
    """
    budget = whole_number(max_evaluations, "max_evaluations", 1, 10**9, DataError)
    result = _fitted(_Problem(model, data, Choices(free, fixed), start, bounds), budget, actors, address)
    # A function may give other models later, as one that is defined in a loop does.
    return result if isinstance(model, DLM) else with_errors(result)


def fit_to_the_end(
    model: DLM,
    data: Any,
    free: Sequence[str] = (),
    fixed: Sequence[str] = (),
    actors: int = 0,
    address: str | None = None,
) -> Fit:
    """As `fit`, for one step of larger work: Ctrl-C stops all of that, and the user cannot set the budget."""
    problem = _Problem(model, data, Choices(free, fixed), None, None, stands_alone=False)
    return _fitted(problem, _MOST_EVALUATIONS, actors, address)


def _fitted(problem: "_Problem", budget: int, actors: int, address: str | None) -> Fit:
    shards, transport = shards_and_transport(whole_number(actors, "actors", 0, MOST_ACTORS, DataError), address)
    with closing(transport) if transport else nullcontext():
        problem.read(shards or 1, transport)
        result = _solved(problem, budget)
        # Standard errors take more passes over the data, which are with the shards.
        return with_errors(result) if problem.data.is_scanned else result


def _solved(problem: "_Problem", budget: int) -> Fit:
    search, harm = problem.solved(budget)
    if harm:
        warn(
            f"{harm} fit has used a diffuse start instead, as with diffuse=True, and so does the model that it returns."
        )
    fitted = dlm_of(search.objective.unknowns.spec_at(search.best))
    height = search.log_likelihood
    means = neglected_means(chain_of(fitted).spec, problem.data.sample)
    if search.is_interrupted:
        warn(f"fit was interrupted after {search.evaluations} evaluations, and returns the best so far.")
    elif not search.converged:
        has_run_out = problem.stands_alone and search.evaluations >= budget
        check = "the model does not reproduce the data exactly, in which case the likelihood has no maximum."
        advice = f"Raise max_evaluations, or check that {check}" if has_run_out else f"Check that {check}"
        warn(f"fit has not converged after {search.evaluations} evaluations. {means or advice}")
    elif means:
        warn(means)
    if not search.objective.is_exact:
        engine = problem.data.adjusted(chain_of(fitted))
        warn_of_undetermined(chain_of(fitted), engine)
        height = engine.log_likelihood
    count = sum(chart.size for chart in search.charts) + int(np.count_nonzero(np.isinf(fitted.C0)))
    criteria = 2 * count - 2 * height, count * math.log(problem.data.filled) - 2 * height
    return Fit(fitted, height, search.converged, search.evaluations, *criteria, search)


class _Problem:
    def __init__(
        self, model: Any, data: Any, choices: Choices, start: Any, bounds: Any, stands_alone: bool = True
    ) -> None:
        self.stands_alone = stands_alone
        self._function: Callable[[bool], Function] | None = None
        if isinstance(model, DLM):
            if start is not None or bounds is not None:
                raise ModelError(
                    "start and bounds are for a function that builds a model. A DLM starts from its own values."
                )
            self.chain = chain_of(model)
        elif callable(model):
            self._function = lambda diffuse: Function(model, start, bounds, choices, diffuse)
            self.chain = Chain(self._function(False).spec)
            choices.require_known()
        else:
            raise ModelError(f"fit takes a DLM, or a function that builds one, and this is a {type(model).__name__}.")
        self._evidence = series_values(self.chain, data, None)
        self._choices = choices

    def read(self, shards: int, transport: Transport | None) -> None:
        self.data = FitData(self.chain, self._evidence, shards, transport)
        self._scales = Scales.of(self.chain, self.data.sample)

    def solved(self, budget: int) -> tuple[Search, Harm | None]:
        """The search with the model's own prior, or with a diffuse start and the reason for it."""
        if not self.chain.spec.vague:
            return self._searched(self._objective(False), budget), None
        # Estimates can bend to a prior until it seems harmless, so a suspect one is first judged at the diffuse ones.
        plain = self._objective(False)
        diffuse = None
        if not self._is_plainly_harmless(plain, plain.unknowns.starts[-1]):
            diffuse = self._searched(self._objective(True), budget)
            if diffuse.is_interrupted:
                return diffuse, None
            if harm := self._harm(diffuse):
                return diffuse, harm
            plain = self._objective(False)
        search = self._searched(plain, budget)
        if search.is_interrupted or self._is_plainly_harmless(search.objective, search.best):
            return search, None
        if harm := self._harm(search):
            return diffuse or self._searched(self._objective(True), budget), harm
        return search, None

    def _objective(self, is_diffuse: bool) -> Objective:
        spec = self.chain.spec.made_diffuse() if is_diffuse else self.chain.spec
        if self._function:
            return self._objective_of(self._function(is_diffuse))
        return self._objective_of(Structure(spec, self.data.sample, self._scales, self._choices, identifies=False))

    def _objective_of(self, unknowns: Unknowns) -> Objective:
        if not unknowns.charts:
            raise ModelError(
                "There is nothing to fit: every variance is zero, is fixed or varies with time. Start each unknown "
                "variance above zero, or name what is free."
            )
        return Objective(unknowns, self.data, self._scales)

    def _searched(self, objective: Objective, budget: int) -> Search:
        search = Search(objective, budget, self.stands_alone).run()
        unknowns = objective.unknowns
        if not (isinstance(unknowns, Structure) and unknowns.rotating):
            return search
        spec = identified(unknowns.spec_at(search.best), [term.name for term in unknowns.rotating])
        last = self._objective_of(Structure(spec, self.data.sample, self._scales, self._choices, identifies=True))
        # A search that was cut short gets only the one evaluation that gives the rotated model its height.
        spent = min(search.evaluations, budget - 1)
        polished = Search(last, budget if search.converged else spent + 1, self.stands_alone, spent)
        polished.run().is_interrupted |= search.is_interrupted
        return polished

    def _is_plainly_harmless(self, objective: Objective, values: Any) -> bool:
        start = objective.evaluate(values) and objective.start()
        vague = list(self.chain.spec.vague)
        return start is not None and is_plainly_harmless(start[0][vague], start[1][vague], self._scales.states[vague])

    def _harm(self, search: Search) -> Harm | None:
        """What the default prior does at these estimates."""
        spec = search.objective.unknowns.spec_at(search.best)
        own = self.chain.spec
        C0 = spec.C0.copy()
        C0[own.vague, own.vague] = own.C0[own.vague, own.vague]
        chain = Chain(spec._replace(C0=C0, vague=own.vague))
        with closing(DefaultPrior(chain, self.data.adjusted(chain))) as prior:
            return prior.harm()
