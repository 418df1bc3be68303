"""Checks the arguments of a DLM, and matches those that have labels to its index."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...values.arrays import Floats
from ...values.errors import ModelError, warn
from ...values.inputs import whole_number
from ...values.labels import Axis, by_time, is_positional, labelled
from ...values.limits import MAX_STEPS
from ...values.results import frozen
from .. import checks
from .components import Component, Regression
from .spec import Spec

if TYPE_CHECKING:
    from .timeline import Timeline


def spec_of(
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
    timeline = timeline_of(index)
    across = Axis(stated_names(series, "series"))
    along = Axis(stated_names(states, "states"))
    F = np.atleast_2d(varying(F, "F", [across, along], timeline))
    if F.ndim > 3 or not F.size:
        raise ModelError(f"F has shape {F.shape}, but needs (series, states) or (steps, series, states).")
    n, d = F.shape[-2:]
    checks.require_clique_size(3 * d + 2 * n, "A step of this model")
    G = varying(G, "G", [along] * 2, timeline)
    W = varying(W, "W", [along] * 2, timeline)
    V = varying(V, "V", [across] * 2, timeline)
    m0 = checks.finite_array(m0, "m0", [along])
    C0 = checks.prior_array(C0, "C0", [along] * 2)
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
        all_names(across.names, n, "series"),
        all_names(along.names, d, "states"),
        last,
        timeline,
        across,
        **intercepts,
    )


def timeline_of(index: Any, is_even: bool = True) -> "Timeline | None":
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


def uneven_gaps(timeline: "Timeline | None", time_unit: Any) -> Floats | None:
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


def varying(given: Any, what: str, sides: Sequence[Axis], timeline: "Timeline | None") -> Floats:
    """A matrix, or a stack of them whose labels of time are matched to the index."""
    array = checks.finite_array(given, what, sides)
    return (
        frozen(array[timeline.rows_for_steps(labelled(given).axis(0), what)]) if array.ndim == 3 and timeline else array
    )


def in_step(components: Sequence[Component], timeline: "Timeline | None") -> "tuple[list[Component], Timeline | None]":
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


def stated_names(given: Sequence[str] | None, what: str) -> tuple[str, ...] | None:
    return None if given is None else checks.names_of(given, f"the {what}")


def all_names(given: Sequence[str] | None, count: int, what: str) -> tuple[str, ...]:
    names = tuple(str(k + 1) for k in range(count)) if given is None else tuple(given)
    if len(names) != count or not count:
        raise ModelError(f"F has {count} {what}, but there are {len(names)} names for them.")
    return names


def warn_if_seasons_slip(spec: Spec) -> None:
    """A DLM counts steps, so it cannot follow the local clock as the models that a panel chooses do."""
    has_seasons = any(term.kind in ("dummy", "harmonic") for term in spec.terms)
    if has_seasons and spec.timeline and (change := spec.timeline.first_clock_change()) is not None:
        warn(
            f"The clocks change on {change:%Y-%m-%d}. This model counts steps, so a season that follows the local "
            "clock slips there. Give it the times without their zone, or let a Panel choose the model."
        )
