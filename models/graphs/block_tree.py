"""A general model compiled to one tree of belief blocks, none with more than three edges."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...beliefs.tree.kernels.blocks import FIELDS
from ...beliefs.tree.relations import Rules
from ...beliefs.tree.store import Records
from ...values.arrays import Floats, Ints
from ...values.errors import DataError, suggestion
from ...values.results import Info
from ..compiled import Compiled, Edge, Located, Node
from .kernels import shape as graph_shape
from .kernels.elimination import Lists
from .kernels.shape import Shape
from .lists import grouped_by, inverse, one_list, owners, rooted


class Variables(NamedTuple):
    """Their `names`, and the place of each name there. `numbers` takes a place to the number that blocks use."""

    names: Sequence[str]
    places: Mapping[str, int]
    numbers: Ints


def shape_of(blocks: Lists, parents: Ints, variables: int) -> Shape:
    has_parent = np.flatnonzero(parents >= 0)
    size = len(blocks.items)
    children = grouped_by(parents[has_parent], has_parent, len(parents))
    rows = np.empty(size, np.int64), np.empty(size, np.int64)
    shape = Shape(*blocks, parents, *children, np.zeros(len(parents), np.int64), *rows)
    graph_shape.find_shared(shape, np.zeros(variables, np.int64), np.zeros(variables, np.int64))
    return shape


def skeleton(cliques: Lists, parents: Ints, root: int, variables: int) -> Shape:
    """Join a forest by empty edges, and hang each hub's children from a balanced tree of partial copies.

    A block has a port for each edge, so an unsplit hub would cost the square of its degree at every visit. The
    cliques come first, and the members of a copy ascend.
    """
    count = len(parents)
    size = len(cliques.items)
    room = 4 * len(cliques.items)
    others = np.delete(np.arange(count), root)
    while True:
        blocks = Lists(np.empty(2 * count + 1, np.int64), np.empty(room, np.int64))
        links = np.full(2 * count, -1)
        blocks.starts[: count + 1], blocks.items[:size] = cliques
        links[others] = np.where(parents[others] < 0, root, parents[others])
        children = grouped_by(links[others], others, count)
        marks = np.zeros((2, variables), np.int64)
        if (total := graph_shape.split_hubs(blocks, links, children, marks[0], marks[1])) >= 0:
            break
        room *= 4
    starts = blocks.starts[: total + 1].copy()
    copies = grouped_by(owners(starts[count:]), blocks.items[size : starts[-1]], total - count)
    return shape_of(Lists(starts, np.append(cliques.items, copies.items)), links[:total].copy(), variables)


def depth_first(shape: Shape, root: int) -> tuple[Ints, Ints]:
    """The blocks in an order in which each branch is a run; and by block, the length of its run."""
    order = np.empty_like(shape.parents)
    sizes = np.ones_like(shape.parents)
    graph_shape.depth_first(shape, root, order, sizes)
    return order, sizes


def prior_size(shape: Shape) -> int:
    """The space that prior blocks take if each variable has noise of its own."""
    sizes = np.diff(shape.starts)
    has_parent = shape.parents >= 0
    rows = sizes + np.bincount(shape.parents[has_parent], shape.shared[has_parent], len(sizes)).astype(np.int64)
    return int(rows @ (sizes + 1)) + (FIELDS // 2 + 1) * len(sizes)


def homes_of(blocks: Lists, variables: int) -> tuple[Ints, Ints]:
    """The first block that holds each variable, and its row there."""
    first = np.empty(variables, np.int64)
    first[blocks.items[::-1]] = np.arange(len(blocks.items))[::-1]
    homes = owners(blocks.starts)[first]
    return homes, first - blocks.starts[homes]


class NoiseTerms(NamedTuple):
    """Each variable's own noise, as `weights` on some `rows` of one of the `blocks`; and by variable, its variance."""

    variables: Ints
    blocks: Ints
    rows: Ints
    weights: Floats
    variances: Floats


@dataclass
class BlockTree(Compiled):
    """Every `prior` block but the `root` points toward it. The first blocks are the cliques, in order.

    `held` has each block's variables, `homes` a block and row for each variable. Only a DAG has `noises`.
    """

    prior: Records
    root: int
    held: Lists
    homes: tuple[Ints, Ints]
    variables: Variables
    rules: Rules
    cliques: Sequence[str]
    neighbours: Lists
    nodes: Sequence[str]
    moral: Mapping[str, Node]
    noises: Callable[[], NoiseTerms] | None = None

    def members(self, blocks: Any, rows: Any) -> Ints:
        """The number of the variable in each of these rows."""
        return np.asarray(self.held.items[self.held.starts[blocks] + np.asarray(rows, np.int64)])

    def variables_in(self, block: int) -> Ints:
        return one_list(self.held, block)

    def locate(self, name: str) -> Located:
        numbers = self._numbers(name)
        return Located(self._names(numbers), self.homes[0][numbers].tolist(), self.homes[1][numbers].tolist())

    def locate_variables(self, names: Sequence[str]) -> tuple[Ints, Ints] | None:
        try:
            places = np.fromiter(map(self.variables.places.__getitem__, names), np.int64, len(names))
        except (KeyError, TypeError):
            return None
        numbers = self.variables.numbers[places]
        return self.homes[0][numbers], self.homes[1][numbers]

    def info(self, name: str) -> tuple[Info, int]:
        numbers = self._numbers(name)
        variables = tuple(self._names(numbers))
        if node := self.moral.get(name):
            clique = self.cliques[node.block]
            return Info(name, "node", variables, clique, tuple(node.neighbours), node.label, node.location), node.block
        if name in self.variables.places:
            block = int(self.homes[0][numbers[0]])
            return Info(name, "variable", variables, self.cliques[block]), block
        block = self._clique_numbers[name]
        adjacent = tuple(self.cliques[k] for k in one_list(self.neighbours, block).tolist())
        return Info(name, "clique", variables, name, adjacent), block

    def watched(self, names: Sequence[str]) -> list[Node]:
        for name in names:
            if name not in self.moral:
                raise DataError(
                    f"Only nodes can be watched, and there is no node {name!r}.{suggestion(name, self.nodes)}"
                )
        return [self.moral[name] for name in names]

    def subtree(self, blocks: Sequence[int], most: int) -> tuple[dict[int, str], list[Edge]]:
        parents = rooted(self.neighbours, blocks[0])[0]
        joined = set[int]()
        for clique in blocks:
            while clique >= 0 and clique not in joined and len(joined) <= most:
                joined.add(clique)
                clique = int(parents[clique])
        chosen = joined if len(joined) <= most else set(blocks)
        edges = [
            Edge(block, other, np.flatnonzero(np.isin(self.variables_in(block), self.variables_in(other))).tolist())
            for block in sorted(chosen)
            if (other := int(parents[block])) in chosen
        ]
        return {block: self.cliques[block] for block in sorted(chosen)}, edges

    def clique_rows(self, block: int) -> Sequence[int]:
        return range(len(self.variables_in(block)))

    def variable(self, block: int, row: int) -> str:
        """A copy that joins the trees of a forest has no variable, and goes by any."""
        return self._names(np.append(self.variables_in(block)[row:], 0)[:1])[0]

    def names_at(self, blocks: Ints, rows: Ints) -> Sequence[str]:
        return self._names(self.members(blocks, rows))

    @cached_property
    def _clique_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.cliques)}

    @cached_property
    def _places(self) -> Ints:
        return inverse(self.variables.numbers)

    def _names(self, numbers: Ints) -> list[str]:
        return [self.variables.names[place] for place in self._places[numbers].tolist()]

    def _numbers(self, name: str) -> Ints:
        if name in self.variables.places:
            return self.variables.numbers[[self.variables.places[name]]]
        if node := self.moral.get(name):
            return self.members(node.block, node.rows)
        if name in self._clique_numbers:
            return self.variables_in(self._clique_numbers[name])
        known = chain(self.nodes, self.variables.names, self.cliques)
        raise DataError(f"The model has no variable, node or clique named {name!r}.{suggestion(name, known)}")
