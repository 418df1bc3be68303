"""Finds the most surprising values, rounds and nodes, and says so in plain words."""

import heapq
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats
from ..values.history import History, Round
from ..values.results import SeriesBeliefs, step_labels

# The tail probability under which something is called surprising.
SURPRISING = 0.025
_LISTED = 5


class Finding(NamedTuple):
    text: str
    round: int | None = None


def odds(probability: float) -> str:
    if probability < 1e-6:
        return "less than 1 time in a million"
    return f"about 1 time in {float(f'{1 / probability:.2g}'):,.0f}" if probability < 0.5 else "more often than not"


class Surprise(NamedTuple):
    name: str
    size: float
    size_ratio: float
    tail_probability: float


def surprising_nodes(recorded: Round) -> list[Surprise]:
    """The nodes that changed by much more than expected, those that moved furthest first.

    One odd value gives every node that it reaches a large ratio, so the ratio alone does not point to it.
    """
    found = [
        Surprise(name, node.size, node.size_ratio, node.tail_probability)
        for name, node in recorded.nodes.items()
        if node.tail_probability < SURPRISING
    ]
    return sorted(found, key=lambda surprise: -surprise.size)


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
    """At most two nodes of each round, with the rounds in order of their leading node's rarity."""
    rounds = ((nodes, each.number) for each in history if (nodes := surprising_nodes(each)[:2]))
    rarest = heapq.nsmallest(_LISTED, rounds, key=lambda found: (found[0][0].tail_probability, -found[0][0].size))
    return [
        Finding(
            f"{name} in round {number}: its change was {ratio:.3g} times the expected size. That happens {odds(tail)}.",
            number,
        )
        for nodes, number in rarest
        for name, _, ratio, tail in nodes
    ][:_LISTED]


def value_findings(forecasts: SeriesBeliefs, data: Floats, errors: Floats) -> list[Finding]:
    """`errors` are the data's standardised distances from their one-step forecasts."""
    sizes = np.nan_to_num(np.abs(errors)).ravel()
    findings = []
    for place in sorted(np.argpartition(-sizes, min(_LISTED, len(sizes)) - 1)[:_LISTED], key=lambda k: -sizes[k]):
        step, column = divmod(int(place), data.shape[1])
        if (tail := 2 * NormalDist().cdf(-sizes[place])) < SURPRISING:
            findings.append(
                Finding(
                    f"x[{forecasts.first + step}].{forecasts.columns[column]}"
                    f"{_when(forecasts, forecasts.first + step)} was {data[step, column]:.5g}, "
                    f"{sizes[place]:.1f} sds {'above' if errors[step, column] > 0 else 'below'} its forecast of "
                    f"{forecasts.expectation[step, column]:.5g}. That happens {odds(tail)}."
                )
            )
    return findings


def _when(series: SeriesBeliefs, step: int) -> str:
    try:
        label = step_labels(series, step, step)
        return "" if label.name == "step" else f" ({label.astype(str)[0]})"
    except (ValueError, NotImplementedError):  # An irregular index does not reach this far, or no date does.
        return ""
