"""A general model compiled to one tree of belief blocks, none with more than three edges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...beliefs.blocks import Block
from ...beliefs.tree.relations import Relations
from ...values.arrays import Floats
from ...values.errors import DataError, suggestion
from ...values.results import Info
from ..compiled import Compiled, Edge, Located, Node


class Skeleton(NamedTuple):
    """Each block's variables and parent. The cliques come first, then copies that split up hubs."""

    variables: list[Sequence[str]]
    parents: list[int | None]
    children: list[list[int]]


def rooted(neighbours: Sequence[Sequence[int]], first: int = 0) -> list[int | None]:
    """Parents in a spanning forest, by breadth-first search from `first` and then from each unreached clique."""
    parents: dict[int, int | None] = {}
    for root in chain([first], range(len(neighbours))):
        if root not in parents:
            parents[root], reached = None, [root]
            for clique in reached:
                for other in neighbours[clique]:
                    if other not in parents:
                        parents[other] = clique
                        reached.append(other)
    return [parents[clique] for clique in range(len(neighbours))]


def skeleton(cliques: Sequence[Sequence[str]], parents: Sequence[int | None], root: int) -> Skeleton:
    """Join a forest by empty edges, and hang each hub's children from a balanced tree of partial copies.

    A block has a port for each edge, so an unsplit hub would cost the square of its degree at every visit.
    """
    variables = list(cliques)
    links = [root if parent is None and clique != root else parent for clique, parent in enumerate(parents)]
    children: list[list[int]] = [[] for _ in cliques]
    for clique, parent in enumerate(links):
        if parent is not None:
            children[parent].append(clique)
    for hub in range(len(cliques)):
        held = set(variables[hub])
        while len(level := children[hub]) > 2 + (hub == root):
            children[hub] = []
            for pair in zip(level[::2], level[1::2], strict=False):
                copy = len(variables)
                variables.append(list(dict.fromkeys(name for each in pair for name in variables[each] if name in held)))
                links.append(hub)
                links[pair[0]] = links[pair[1]] = copy
                children.append(list(pair))
                children[hub].append(copy)
            children[hub] += level[len(level) // 2 * 2 :]
    return Skeleton(variables, links, children)


@dataclass
class BlockTree(Compiled):
    """Every block but the root's points toward it. The first blocks are the cliques, in order."""

    blocks: list[Block]
    variables: list[Sequence[str]]
    cliques: Sequence[str]
    neighbours: Sequence[Sequence[int]]
    moral: Mapping[str, Node]
    # Each variable's prior sd, or for a constant the size of the terms that cancel in it.
    scales: Mapping[str, float]
    relations: Relations

    def __post_init__(self) -> None:
        self.nodes = tuple(self.moral)
        self.relations.set_scales(self.scales)
        self.root = next(number for number, block in enumerate(self.blocks) if block.toward is None)
        self._numbers = {name: number for number, name in enumerate(self.cliques)}
        self.homes: dict[str, tuple[int, int]] = {}
        for number in range(len(self.cliques)):
            for row, name in enumerate(self.variables[number]):
                self.homes.setdefault(name, (number, row))

    def locate(self, name: str) -> Located:
        variables = self._members(name)
        blocks, rows = zip(*map(self.homes.__getitem__, variables), strict=True)
        return Located(variables, blocks, rows)

    def info(self, name: str) -> tuple[Info, int]:
        variables = tuple(self._members(name))
        if node := self.moral.get(name):
            clique = self.cliques[node.block]
            return Info(name, "node", variables, clique, tuple(node.neighbours), node.label, node.location), node.block
        if name in self.homes:
            block = self.homes[name][0]
            return Info(name, "variable", variables, self.cliques[block]), block
        block = self._numbers[name]
        return Info(name, "clique", variables, name, tuple(self.cliques[k] for k in self.neighbours[block])), block

    def watched(self, names: Sequence[str]) -> list[Node]:
        for name in names:
            if name not in self.moral:
                raise DataError(
                    f"Only nodes can be watched, and there is no node {name!r}.{suggestion(name, self.moral)}"
                )
        return [self.moral[name] for name in names]

    def subtree(self, blocks: Sequence[int], most: int) -> tuple[dict[int, str], list[Edge]]:
        parents = rooted(self.neighbours, blocks[0])
        joined: set[int] = set()
        for block in blocks:
            clique: int | None = block
            while clique is not None and clique not in joined:
                joined.add(clique)
                clique = parents[clique]
        chosen = joined if len(joined) <= most else set(blocks)
        edges = [
            Edge(block, other, [row for row, name in enumerate(self.variables[block]) if name in shared])
            for block in sorted(chosen)
            if (other := parents[block]) is not None and other in chosen
            for shared in [set(self.variables[other])]
        ]
        return {block: self.cliques[block] for block in sorted(chosen)}, edges

    def clique_rows(self, block: int) -> Sequence[int]:
        return range(len(self.variables[block]))

    def variable(self, block: int, row: int) -> str:
        return self.variables[block][row]

    def port_scale(self, number: int) -> Floats:
        """A bound on the prior sd of each coordinate of a block's port toward the root."""
        block = self.blocks[number]
        prior = np.array([self.scales[name] for name in self.variables[number]])
        slopes = np.abs(block.factor[: len(prior), : block.given]) / np.where(prior > 0, prior, np.inf)[:, None]
        steepest = slopes.max(axis=0, initial=0.0)
        return 1 / np.where(steepest > 0, steepest, 1.0)

    def _members(self, name: str) -> Sequence[str]:
        if name in self.homes:
            return [name]
        if node := self.moral.get(name):
            return [self.variables[node.block][row] for row in node.rows]
        if name in self._numbers:
            return self.variables[self._numbers[name]]
        known = chain(self.moral, self.homes, self.cliques)
        raise DataError(f"The model has no variable, node or clique named {name!r}.{suggestion(name, known)}")
