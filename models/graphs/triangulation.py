"""Finds a clique tree for a DAG. Checkpoints refer to its cliques and their order, so those must stay as they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...values.arrays import Ints
from ...values.errors import ModelError
from ...values.limits import MAX_CLIQUE_VARIABLES
from .. import checks
from .kernels import elimination
from .kernels.elimination import LENGTH, NODE_FIELDS, POSITION, START, Graph, Lists
from .lists import both_ways, grouped_by, inverse, owners, runs

_MOST_ENTRIES = 200_000_000
_MOST_IN_MATRIX = 32_768


class Triangulation(NamedTuple):
    """The maximal cliques, in the order of a dictionary, with their neighbours; and for each node, a clique that
    holds it with its parents."""

    cliques: Lists
    neighbours: Lists
    families: Ints


def triangulate(parents: Lists, sizes: Ints, names: Sequence[str]) -> Triangulation:
    """`sizes` are the nodes' numbers of variables."""
    n = len(sizes)
    children = owners(parents.starts)
    family_sizes = sizes + np.bincount(children, sizes[parents.items], n).astype(np.int64)
    for node in np.flatnonzero(family_sizes > MAX_CLIQUE_VARIABLES)[:1]:
        checks.require_clique_size(family_sizes[node], f"The clique of {names[node]!r} and its parents")
    graph = _eliminated(parents, sizes, names)
    order = inverse(positions := graph.nodes[:, POSITION].copy())
    homes = np.full(n, -1)
    leaders = np.empty(n, np.int64)
    links = np.full(n, -1)
    leaders = leaders[: elimination.merge_bags(graph, order, homes, leaders, links)]
    count = len(leaders)
    lengths = graph.nodes[leaders, LENGTH]
    keys = np.append(np.arange(count), np.repeat(np.arange(count), lengths))
    members = np.append(leaders, graph.pool[runs(graph.nodes[leaders, START], lengths)])
    del graph
    numbers = _dictionary_places(grouped_by(keys, members, count), n)
    homes = numbers[homes]
    linked = np.flatnonzero(links >= 0)
    # The first of a family to be eliminated has all the others as its neighbours.
    np.minimum.at(positions, children, positions[parents.items])
    neighbours = both_ways(homes[linked], homes[links[linked]], count)
    return Triangulation(grouped_by(numbers[keys], members, count), neighbours, homes[order[positions]])


def _eliminated(parents: Lists, sizes: Ints, names: Sequence[str]) -> Graph:
    n = len(sizes)
    counts = np.diff(parents.starts)
    is_matrix = n <= _MOST_IN_MATRIX
    # Space is taken only where it is written, except in a hash table.
    edges = n * n // 16 + 8 * n if is_matrix else min(int((counts * (counts + 1)).sum()) // 2, _MOST_ENTRIES) + 1
    while True:
        table = np.zeros((n + 1) * (n // 64 + 1) if is_matrix else 2 << edges.bit_length(), np.int64)
        nodes = np.zeros((n, NODE_FIELDS), np.int64)
        pool = np.empty(8 * edges + 2 * n, np.int64)
        nodes[:, POSITION] = -1
        graph = Graph(nodes, pool, table, is_matrix, np.empty(2 * n, np.int64), np.zeros(3, np.int64))
        outcome, node, size = elimination.eliminate(parents, sizes, graph, MAX_CLIQUE_VARIABLES, _MOST_ENTRIES)
        if outcome == elimination.FINISHED:
            return graph
        if outcome == elimination.CLIQUE_TOO_LARGE:
            checks.require_clique_size(size, f"The clique of {names[node]!r} and {nodes[node, LENGTH]:,} other nodes")
        if outcome == elimination.TOO_MANY_ENTRIES:
            raise ModelError(
                f"The graph's cliques are too large: they reach {size:,} variables, and together their variances "
                f"pass the limit of {_MOST_ENTRIES:,} entries. Look for a sparser way to state the model."
            )
        edges *= 4


def _dictionary_places(cliques: Lists, nodes: int) -> Ints:
    firsts = cliques.starts[:-1]
    seconds = np.where(np.diff(cliques.starts) > 1, cliques.items.take(firsts + 1, mode="clip"), 0)
    keys = cliques.items[firsts] * nodes + seconds
    order = np.argsort(keys)
    elimination.sort_lists(cliques, order, keys[order], np.empty_like(order))
    return inverse(order)
