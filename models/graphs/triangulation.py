"""Finds a clique tree for a moral graph by greedy elimination. It knows no algebra.

networkx has the heuristic, but its tree decomposition takes time quadratic in the number of nodes.
"""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

# Counting the fill of a node with more neighbours costs more than it saves; its upper bound stands in.
_MOST_COUNTED = 40


class Triangulation(NamedTuple):
    """The maximal cliques and their tree. `first_clique[v]` holds v and all its neighbours that outlast it."""

    cliques: list[list[int]]
    neighbours: list[list[int]]
    position: list[int]
    first_clique: list[int]


def triangulate(graph: Sequence[set[int]], check: Callable[[list[int]], None]) -> Triangulation:
    """Eliminate the node that adds the fewest edges, then has the fewest. `check` may refuse each clique."""
    bags = _eliminate([set(each) for each in graph], check)
    position = [0] * len(graph)
    for place, node in enumerate(bags):
        position[node] = place
    cliques: list[list[int]] = []
    first_clique: dict[int, int] = {}
    edges = []
    for node, bag in bags.items():
        if node not in first_clique:
            first_clique[node] = len(cliques)
            cliques.append(sorted(bag))
        if len(bag) > 1:
            parent = min(bag[1:], key=position.__getitem__)
            if len(bags[parent]) == len(bag) - 1 and parent not in first_clique:
                first_clique[parent] = first_clique[node]  # The parent's bag is inside this one.
            else:
                edges.append((node, parent))
    order = sorted(range(len(cliques)), key=cliques.__getitem__)
    numbers = {old: new for new, old in enumerate(order)}
    homes = [numbers[first_clique[node]] for node in range(len(graph))]
    neighbours: list[list[int]] = [[] for _ in cliques]
    for node, parent in edges:
        neighbours[homes[node]].append(homes[parent])
        neighbours[homes[parent]].append(homes[node])
    return Triangulation([cliques[old] for old in order], [sorted(each) for each in neighbours], position, homes)


def _eliminate(graph: list[set[int]], check: Callable[[list[int]], None]) -> dict[int, list[int]]:
    """Each node, in the order of elimination, followed by its neighbours at that time."""
    simplicial: set[int] = set()

    def cost(node: int) -> tuple[int, int, int]:
        around = graph[node]
        pairs = 0 if node in simplicial else len(around) * (len(around) - 1)
        if pairs and len(around) <= _MOST_COUNTED:
            pairs -= sum(len(around & graph[other]) for other in around)
        return pairs, len(around), node

    queue = [cost(node) for node in range(len(graph))]
    heapq.heapify(queue)
    latest = {entry[2]: entry for entry in queue}
    bags: dict[int, list[int]] = {}
    while queue:
        entry = heapq.heappop(queue)
        fill, _, node = entry
        if node in bags or entry is not latest[node]:
            continue
        around = graph[node]
        bags[node] = [node, *around]
        if node not in simplicial:
            check(bags[node])
        for other in around:
            if fill:
                graph[other] |= around
                graph[other].remove(other)
            graph[other].remove(node)
            if len(graph[other]) == len(around) - 1:
                simplicial.add(other)
            elif fill:
                simplicial.discard(other)
        for other in around:
            latest[other] = cost(other)
            heapq.heappush(queue, latest[other])
    return bags
