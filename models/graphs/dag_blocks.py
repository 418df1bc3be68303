"""Compiles a DAG: moralise, triangulate, then write each node into its cliques' blocks.

No variance is formed or inverted. A node's rows are a combination of its parents' rows plus new noise
columns, and they reach its other cliques through ports.
"""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from ...beliefs.blocks import Block, enter, leave, substitute
from ...beliefs.diagnostics import sds
from ...beliefs.factors import without_rounding
from ...beliefs.kernels.thresholds import CANCELLED
from ...beliefs.tree.relations import Relations
from ...values.arrays import Floats
from ...values.errors import ModelError, listing, suggestion
from .. import checks
from ..compiled import Node
from .block_tree import BlockTree, Skeleton, rooted, skeleton
from .triangulation import Triangulation, triangulate

_MOST_ENTRIES = 200_000_000


class Equation(NamedTuple):
    name: str
    variance: Floats
    intercept: Floats
    parents: dict[str, Floats]
    components: tuple[str, ...] | None
    label: str | None
    location: tuple[float, float] | None

    @property
    def variables(self) -> list[str]:
        return [self.name] if self.components is None else [f"{self.name}.{part}" for part in self.components]


class Structure(NamedTuple):
    """Nodes by number: each one's parents, an order with parents first, the moral graph and its cliques."""

    parents: list[list[int]]
    order: list[int]
    moral: list[set[int]]
    tree: Triangulation
    names: tuple[str, ...]


def structure_of(equations: Sequence[Equation]) -> Structure:
    numbers = {equation.name: number for number, equation in enumerate(equations)}
    for equation in equations:
        for parent in equation.parents:
            if parent not in numbers:
                raise ModelError(
                    f"Node {equation.name!r} has the unknown parent {parent!r}.{suggestion(parent, numbers)}"
                )
    parents = [[numbers[parent] for parent in equation.parents] for equation in equations]
    try:
        order = list(TopologicalSorter(dict(enumerate(parents))).static_order())
    except CycleError as cycle:
        names = [equations[number].name for number in cycle.args[1][1:]]
        raise ModelError(f"The nodes {listing(names)} form a cycle, and a DAG can have none.") from None
    entries = 0

    def check(clique: list[int]) -> None:
        nonlocal entries
        size = sum(len(equations[node].variance) for node in clique)
        checks.require_clique_size(
            size, f"The clique of {equations[clique[0]].name!r} and {len(clique) - 1:,} other nodes"
        )
        entries += size * size
        if entries > _MOST_ENTRIES:
            raise ModelError(
                f"The graph's cliques are too large: they reach {size:,} variables, and together their variances "
                f"pass the limit of {_MOST_ENTRIES:,} entries. Look for a sparser way to state the model."
            )

    moral: list[set[int]] = [set() for _ in equations]
    for node, own in enumerate(parents):
        family = {node, *own}
        size = sum(len(equations[member].variance) for member in family)
        checks.require_clique_size(size, f"The clique of {equations[node].name!r} and its parents")
        for member in family:
            moral[member] |= family - {member}
    tree = triangulate(moral, check)
    names = [f"{{{', '.join(equations[node].name for node in clique)}}}" for clique in tree.cliques]
    return Structure(parents, order, moral, tree, tuple(names))


def compile_dag(equations: Sequence[Equation], structure: Structure) -> BlockTree:
    if not equations:
        raise ModelError("The DAG has no nodes. Add one with add.")
    parents, order, moral, tree, names = structure
    variables = [equation.variables for equation in equations]
    vectors = [equation.name for equation in equations if equation.components is not None]
    checks.names_of([*names, *vectors, *(name for own in variables for name in own)], "the nodes and variables")
    noises = checks.each_root(
        [equation.variance for equation in equations],
        lambda k: (f"The variance of node {equations[k].name!r}", variables[k]),
    )
    families = [tree.first_clique[min((k, *own), key=tree.position.__getitem__)] for k, own in enumerate(parents)]
    root = families[order[0]]
    cliques = [[name for node in clique for name in variables[node]] for clique in tree.cliques]
    builder = _Builder(skeleton(cliques, rooted(tree.neighbours, root), root))
    depths, exact, relations = [0] * len(equations), [], Relations()
    with np.errstate(all="ignore"):
        for node in order:
            equation = equations[node]
            slopes = [_coefficient(equation, equations[parent]) for parent in parents[node]]
            sources = [name for parent in parents[node] for name in variables[parent]]
            slope = np.concatenate([np.zeros((len(variables[node]), 0)), *slopes], axis=1)
            builder.define(families[node], variables[node], sources, slope, equation.intercept, noises[node])
            if noises[node].shape[1] < len(variables[node]):
                level, noise = equation.intercept, without_rounding(noises[node])
                relations.define(variables[node], sources, slope, level, noise, np.abs(level))
                exact.append((variables[node], sources, slope))
            depths[node] = 1 + max((depths[parent] for parent in parents[node]), default=-1)
        prior_means, scales = builder.priors()
    # Where parents cancel, rounding is left, which must not be taken for variance.
    constants = {}
    for own, sources, slope in exact:
        for name, terms in zip(own, np.abs(slope) @ [scales[each] for each in sources], strict=True):
            if scales[name] <= CANCELLED * terms and not relations.varies(name):
                constants[name], scales[name] = prior_means[name], terms
    builder.make_constant(constants)
    nodes = {
        equation.name: Node(
            equation.name if equation.label is None else equation.label,
            families[k],
            [builder.rows[families[k]][name] for name in variables[k]],
            [equations[other].name for other in sorted(moral[k])],
            equation.location,
            depths[k],
        )
        for k, equation in enumerate(equations)
    }
    return BlockTree(
        builder.blocks, [list(rows) for rows in builder.rows], names, tree.neighbours, nodes, scales, relations
    )


def _coefficient(child: Equation, parent: Equation) -> Floats:
    given, shape = child.parents[parent.name], (len(child.variance), len(parent.variance))
    if given.ndim == 0 and shape[0] == shape[1]:
        return given * np.eye(shape[0])
    if given.ndim == 1 and 1 in shape and given.size == max(shape):
        return given.reshape(shape)
    what = f"The coefficient of {parent.name!r} in node {child.name!r}"
    return checks.shaped(given, shape, what, "for the sizes of the two nodes")


class _Builder:
    """A tree of blocks that starts empty and gains one node's variables at a time."""

    def __init__(self, shape: Skeleton) -> None:
        self._planned = [set(names) for names in shape.variables]
        self.rows: list[dict[str, int]] = [{} for _ in shape.variables]
        self.blocks = [
            Block(np.zeros((0, 1)), np.zeros((0, 0)), 0, parent, dict.fromkeys(children, (0, 0)))
            for parent, children in zip(shape.parents, shape.children, strict=True)
        ]

    def define(
        self, number: int, names: list[str], sources: list[str], slope: Floats, intercept: Floats, noise: Floats
    ) -> None:
        """Add `names = intercept + slope @ sources + noise @ e`, given one block that is to hold them all."""
        family = {*names, *sources}
        while (nearer := self.blocks[number].toward) is not None and family <= self._planned[nearer]:
            number = nearer
        # Rows spread only away from the focus.
        if nearer is not None and names[0] in self._planned[nearer]:
            self._focus_on(number)
        block, rows = self.blocks[number], [self.rows[number][name] for name in sources]
        mean = intercept[:, None] + slope @ block.mean[rows]
        factor = np.concatenate((slope @ block.factor[rows], noise), axis=1)
        waiting = [(number, _with_columns(block, block.factor.shape[1], noise.shape[1]), mean, factor)]
        for number, block, mean, factor in waiting:
            onward = [other for other in block.ports if names[0] in self._planned[other]]
            self.rows[number] |= {name: block.size + k for k, name in enumerate(names)}
            self.blocks[number] = _with_rows(block, mean, factor, onward)
            for other in onward:
                given = self.blocks[other].given
                wider = _with_columns(self.blocks[other], given, len(names))._replace(given=given + len(names))
                waiting.append((other, wider, np.zeros_like(mean), np.eye(len(names), wider.factor.shape[1], given)))

    def priors(self) -> tuple[dict[str, float], dict[str, float]]:
        """Each variable's expectation, and each one's sd."""
        means: dict[str, float] = {}
        found: dict[str, float] = {}
        waiting = [(number, block) for number, block in enumerate(self.blocks) if block.toward is None]
        while waiting:
            number, block = waiting.pop()
            own = sds(block.factor[: block.size])
            for row in np.flatnonzero(~np.isfinite(own + block.mean[: block.size, 0]))[:1]:
                raise ModelError(f"Prior beliefs about {list(self.rows[number])[row]!r} overflow. Use larger units.")
            means.update(zip(self.rows[number], block.mean[:, 0].tolist(), strict=False))
            found.update(zip(self.rows[number], own.tolist(), strict=True))
            for other in block.ports:
                waiting.append((other, substitute(self.blocks[other], block.port(other).narrowed())))
        return means, found

    def make_constant(self, values: dict[str, float]) -> None:
        for block, rows in zip(self.blocks, self.rows, strict=True):
            for name in rows.keys() & values.keys():
                block.mean[rows[name]], block.factor[rows[name]] = values[name], 0.0

    def _focus_on(self, number: int) -> None:
        path = [number]
        while (nearer := self.blocks[path[-1]].toward) is not None:
            path.append(nearer)
        for here, onward in zip(path[:0:-1], path[-2::-1], strict=True):
            self.blocks[here], message = leave(self.blocks[here], onward)
            self.blocks[onward] = enter(self.blocks[onward], message)


def _with_columns(block: Block, place: int, count: int) -> Block:
    parts = block.factor[:, :place], np.zeros((len(block.factor), count)), block.factor[:, place:]
    return block._replace(factor=np.concatenate(parts, axis=1))


def _with_rows(block: Block, mean: Floats, factor: Floats, onward: list[int]) -> Block:
    """Add rows to the block's variables, and to its ports to the blocks `onward`."""
    new = range(len(block.mean), len(block.mean) + len(mean))
    order, ports = [*range(block.size), *new], {}
    for other, span in block.ports.items():
        start = len(order)
        order += [*range(*span), *(new if other in onward else ())]
        ports[other] = start, len(order)
    means, factors = np.concatenate((block.mean, mean)), np.concatenate((block.factor, factor))
    return Block(means[order], factors[order], block.given, block.toward, ports)
