"""Adds components up into the matrices of a DLM."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...values.arrays import Floats
from ...values.errors import ModelError
from ...values.labels import Axis
from ...values.limits import require_memory
from ...values.results import frozen
from .. import checks
from .components import Component
from .terms import Term, motion_of, stationary_variance


class Assembly(NamedTuple):
    """The arguments of a DLM, each component's range of states and its term, and the states with a default prior."""

    arguments: dict[str, Any]
    spans: dict[str, tuple[int, int]]
    terms: list[Term]
    vague: tuple[int, ...]


def assemble(components: Sequence[Component], series: Sequence[str], across: Axis, gaps: Floats | None) -> Assembly:
    names = _component_names(components)
    n = len(series)
    forms = [component._form(name, series) for component, name in zip(components, names, strict=True)]
    d = sum(len(form.states) * (1 if form.is_common else n) for form in forms)
    checks.require_clique_size(3 * d + 2 * n, "A step of this model")
    lengths = {len(form.F) for form in forms if form.F.ndim == 3}
    if len(lengths) > 1:
        raise ModelError(f"The regressors must all have the same number of steps, not {sorted(lengths)}.")
    steps = () if gaps is None else gaps.shape
    require_memory(48 * d * d * sum(steps), "A model with so many uneven times")
    F = np.zeros((*lengths, n, d))
    G = np.zeros((*steps, d, d))
    W = np.zeros((*steps, d, d))
    C0 = np.zeros((d, d))
    m0 = np.zeros(d)
    vague = np.zeros(d, bool)
    spans = {}
    terms = []
    states = list[str]()
    for component, name, form in zip(components, names, forms, strict=True):
        copies = 1 if form.is_common else n
        start = len(states)
        states += [f"{state}_{one}" for state in form.states for one in series] if copies > 1 else form.states
        own = slice(start, len(states))
        spans[name] = (start, len(states))
        variances = [
            series_variance(each, series[:copies], across, f"The variance of {name!r}") for each in form.variances
        ]
        term = Term(form.kind, name, start, copies, form.settings, variances, False)
        may_be_stationary = form.may_be_stationary and component.prior_variance is None
        if may_be_stationary and (initial := stationary_variance(term)) is not None:
            term = term._replace(is_stationary=True)
            C0[own, own] = _copied(initial, variances[0])
        motion = motion_of(term, gaps)
        each_copy = np.eye(copies)
        F[..., own] = _copied(form.F, each_copy)
        G[..., own, own] = _copied(motion.G, each_copy)
        W[..., own, own] = sum(map(_copied, motion.noises, variances))
        m0[own], spreads, vague[own] = component._prior(form, term, across)
        C0[own, own] += np.diag(spreads)
        terms.append(term)
    arguments = {"F": F, "G": G, "W": W, "m0": m0, "C0": C0, "states": states}
    return Assembly(arguments, spans, terms, tuple(np.flatnonzero(vague).tolist()))


def series_variance(given: Any, series: Sequence[str], across: Axis, what: str) -> Floats:
    """A variance across the series. One number stands for each of them, with no covariance."""
    array = checks.finite_array(given, what, [across, across])
    if not array.ndim and array >= 0:
        return frozen(array * np.eye(len(series)))
    variance = checks.variance_of(
        array if array.ndim else np.full(len(series), array), len(series), what, "for the series"
    )
    if checks.diagonal_sds(variance) is None:
        checks.checked_roots(variance[None], lambda _: (what, series))
    return variance


def terms_from_noises(G: Floats, spans: Mapping[str, Sequence[int]], noises: Sequence[Sequence[Floats]]) -> list[Term]:
    """An older checkpoint has each noise's variance, and its loadings (copies, d, series) on omega and on theta[0]."""
    terms = []
    for name, (start, stop) in spans.items():
        own = [noise for noise in noises if noise[1][:, start:stop].any()]
        rows = slice(start, stop, copies := len(own[0][0]))
        settings = {"G": G[rows, rows], "noises": [each[:, rows, 0].T @ each[:, rows, 0] for _, each, _ in own]}
        terms.append(Term("matrices", name, start, copies, settings, [noise[0] for noise in own], own[0][2].size > 0))
    return terms


def _copied(matrix: Floats, across: Floats) -> Floats:
    """The Kronecker product, in the last two axes."""
    rows, columns = matrix.shape[-2:]
    product = matrix[..., :, None, :, None] * across[:, None, :]
    return product.reshape(*matrix.shape[:-2], rows * len(across), columns * len(across))


def _component_names(components: Sequence[Component]) -> tuple[str, ...]:
    """Unnamed components are called by their kind: "seasonal", then "seasonal2"."""
    names = []
    counts = dict.fromkeys(map(type, components), 0)
    for component in components:
        counts[type(component)] += component.name is None
        count = counts[type(component)]
        names.append(component.name or type(component).__name__.lower() + (str(count) if count > 1 else ""))
    reserved = ["theta", "x", "nu", "omega", "signal"]
    return checks.names_of(reserved + names, "the components and the names that `series` reserves")[len(reserved) :]
