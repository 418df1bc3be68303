"""Finds the most surprising rounds and watched nodes, and says so in plain words."""

import heapq
from typing import NamedTuple

from ..values.history import History, Round
from .events import STANDS_OUT, anywhere, odds

# The tail probability under which something is called surprising.
SURPRISING = 0.025
_LISTED = 5


class Finding(NamedTuple):
    text: str
    round: int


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
        if anywhere(each.tail_probability, len(history)) < STANDS_OUT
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
        if anywhere(tail, len(history) * len(history.nodes)) < STANDS_OUT
    ][:_LISTED]
