"""Finds the most surprising values, rounds and nodes, and says so in plain words."""

import heapq
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..beliefs.arrays import Floats
from ..beliefs.errors import DataError
from ..beliefs.history import FIGURES, History, Round
from ..beliefs.results import SeriesBeliefs

# The tail probability under which something is called surprising.
SURPRISING = 0.025
_LISTED = 5
_RATIO, _TAIL, _RESOLUTION = (FIGURES.index(name) for name in ("size_ratio", "tail_probability", "resolution"))


class Finding(NamedTuple):
    text: str
    round: int | None = None


def odds(probability: float) -> str:
    if probability < 1e-6:
        return "less than 1 time in a million"
    return f"about 1 time in {float(f'{1 / probability:.2g}'):,.0f}" if probability < 0.5 else "more often than not"


def surprising_nodes(recorded: Round) -> list[tuple[str, float, float]]:
    """The name, size ratio and tail probability of each node that changed by much more than expected."""
    figures = recorded._figures
    # Every node that one value reaches has the same ratio, and then the most affected is the one to name.
    order = sorted(
        np.flatnonzero(figures[:, _TAIL] < SURPRISING),
        key=lambda k: (
            float(f"{figures[k, _TAIL]:.6g}"),
            -float(f"{figures[k, _RATIO]:.6g}"),
            -figures[k, _RESOLUTION],
        ),
    )
    return [(recorded._graph.nodes[k].name, figures[k, _RATIO], figures[k, _TAIL]) for k in order]


def most_surprising_rounds(history: History, count: int) -> list[Round]:
    observed = (each for each in history if each.kind == "observe" and each.rank)
    return heapq.nsmallest(count, observed, key=lambda each: (each.tail_probability, -each.discrepancy / each.rank))


def round_findings(history: History) -> list[Finding]:
    return [
        Finding(
            f"Round {each.number} ({each.label}): the data's discrepancy was {each.discrepancy / each.rank:.3g} times "
            f"what was expected. That happens {odds(each.tail_probability)}.",
            each.number,
        )
        for each in most_surprising_rounds(history, _LISTED)
        if each.tail_probability < SURPRISING
    ]


def node_findings(history: History) -> list[Finding]:
    found = (
        (tail, -ratio, each.number, place, name)
        for each in (history if history.nodes else ())
        for place, (name, ratio, tail) in enumerate(surprising_nodes(each)[:2])
    )
    best = sorted(found, key=lambda each: (float(f"{each[0]:.6g}"), float(f"{each[1]:.6g}"), *each[2:]))[:_LISTED]
    return [
        Finding(
            f"{name} in round {number}: its change was {-ratio:.3g} times the expected size. That happens {odds(tail)}.",
            number,
        )
        for tail, ratio, number, _, name in best
    ]


def value_findings(forecasts: SeriesBeliefs, data: Floats, errors: Floats) -> list[Finding]:
    """`errors` are the data's standardised distances from their one-step forecasts."""
    sizes = np.nan_to_num(np.abs(errors)).ravel()
    findings = []
    for place in sorted(np.argpartition(-sizes, min(_LISTED, len(sizes)) - 1)[:_LISTED], key=lambda k: -sizes[k]):
        step, column = divmod(int(place), data.shape[1])
        if (tail := 2 * NormalDist().cdf(-sizes[place])) < SURPRISING:
            findings.append(
                Finding(
                    f"x[{step + 1}].{forecasts.columns[column]}{_when(forecasts, step + 1)} was {data[step, column]:.5g}, "
                    f"{sizes[place]:.1f} sds {'above' if errors[step, column] > 0 else 'below'} its forecast of "
                    f"{forecasts.expectation[step, column]:.5g}. That happens {odds(tail)}."
                )
            )
    return findings


def _when(series: SeriesBeliefs, step: int) -> str:
    try:
        label = series._labels(step, step)
    except DataError:  # An irregular index does not reach this far.
        return ""
    return "" if label.name == "step" else f" ({label.astype(str)[0]})"
