"""Compiles a DAG: triangulate, then write each node into its cliques' blocks.

No variance is formed or inverted. A node's rows are a combination of its parents' rows plus new noise
columns, and they reach its other cliques through ports. Variables are numbered with parents first.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ...beliefs.kernels.thresholds import CANCELLED
from ...beliefs.tree.kernels.rules import Equations
from ...beliefs.tree.relations import Rules
from ...beliefs.tree.store import Records, Store, ample, new_work
from ...beliefs.tree.walks import Blocks, Version
from ...values.arrays import Ints
from ...values.errors import ModelError
from .. import checks
from ..compiled import Names, Node
from .block_tree import BlockTree, NoiseTerms, Variables, depth_first, homes_of, prior_size, skeleton
from .equations import Family
from .kernels import priors as graph_priors
from .kernels import shape as graph_shape
from .kernels.elimination import Lists
from .kernels.priors import Nodes, Turns
from .kernels.shape import Shape
from .lists import grouped_by, inverse, one_list, owners, rooted, runs, starts_of
from .triangulation import Triangulation


def clique_names(family: Family, tree: Triangulation) -> Sequence[str]:
    names = family.names
    cliques = tree.cliques
    return Names(
        len(cliques.starts) - 1, lambda k: f"{{{', '.join(names[node] for node in one_list(cliques, k).tolist())}}}"
    )


def compile_dag(family: Family, tree: Triangulation, most_work: float) -> BlockTree:
    variables = _variables(family)
    cliques = clique_names(family, tree)
    _require_distinct(family, variables, cliques)
    count = len(variables.names)
    root = int(tree.families[family.order[0]])
    nodes = tree.cliques.items
    sizes = family.sizes[tree.cliques.items]
    members = variables.numbers[runs(family.starts[nodes], sizes)]
    held = grouped_by(np.repeat(owners(tree.cliques.starts), sizes), members, len(cliques))
    shape = skeleton(held, rooted(tree.neighbours, root)[0], root, count)
    equations, exact, sources = _flattened(family, tree, variables.numbers)
    blocks, order = _itinerary(family, tree, shape, root)
    prior, root = _prior_blocks(shape, equations, blocks, _turns(shape, equations, order, most_work))
    homes = homes_of(held, count)
    held = Lists(shape.starts, shape.members)
    del shape, equations
    means, sds, _ = Blocks(prior).marginals(Version("prior", root, {}, True), None, *homes, np.empty(0, np.int64))
    for number in np.flatnonzero(~np.isfinite(means + sds))[:1]:
        name = variables.names[int((variables.numbers == number).argmax())]
        raise ModelError(f"Prior beliefs about {name!r} overflow. Use larger units.")
    rules = Rules.of(exact, sources, sds, CANCELLED)
    moral = _Moral(family, tree.families, held, variables.numbers)
    noises = partial(_noise_terms, family, tree.families, held, variables.numbers)
    return BlockTree(prior, root, held, homes, variables, rules, cliques, tree.neighbours, family.names, moral, noises)


def _noise_terms(family: Family, families: Ints, held: Lists, numbers: Ints) -> NoiseTerms:
    """A variable less its parents' parts, in the clique that has them all. A clique's variables ascend."""
    slopes = family.slopes()
    noises = family.noises()[0]
    count = len(numbers)
    children, sources = (np.append(np.arange(count), each) for each in slopes[:2])
    blocks = families[owners(family.starts)[children]]
    rows = (owners(held.starts) * count + held.items).searchsorted(blocks * count + numbers[sources]) - held.starts[
        blocks
    ]
    variances = np.bincount(numbers[noises.rows], noises.values**2, count).astype(float)
    return NoiseTerms(numbers[children], blocks, rows, np.append(np.ones(count), -slopes.values), variances)


def _variables(family: Family) -> Variables:
    names = family.variables()
    places = {name: place for place, name in enumerate(names)} if family.vectors else family.numbers
    numbers = np.empty(len(names), np.int64)
    numbers[runs(family.starts[family.order], family.sizes[family.order])] = np.arange(len(names))
    return Variables(names, places, numbers)


def _require_distinct(family: Family, variables: Variables, cliques: Sequence[str]) -> None:
    """A clique's name can equal another name only if some node's has a brace or a comma."""
    joined = "".join(family.names)
    vectors = [each.name for each in family.vectors.values()]
    may_clash = "{" in joined or "," in joined
    if vectors or may_clash:
        checks.names_of([*(cliques if may_clash else ()), *vectors, *variables.names], "the nodes and variables")


def _flattened(family: Family, tree: Triangulation, numbers: Ints) -> tuple[Nodes, Equations, int]:
    """The equations of all variables; those of the ones without noise of their own; and how many sources they have."""
    slopes = family.slopes()
    noises, cleared = family.noises()
    count = len(numbers)
    starts = starts_of(family.sizes[family.order])
    node_of = owners(starts)
    ranks = np.zeros(len(family.order), np.int64)
    rows = numbers[np.append(slopes.rows, noises.rows)]
    intercepts = np.empty(count)
    intercepts[numbers] = family.intercepts()
    noise_rows = rows[len(slopes.rows) :]
    np.maximum.at(ranks, node_of[noise_rows], noises.columns + 1)
    order = np.argsort(rows, kind="stable")
    term_starts = starts_of(np.bincount(rows, minlength=count))
    sources = np.append(numbers[slopes.columns], -1 - noises.columns)[order]
    nodes = Nodes(
        starts,
        tree.families[family.order],
        ranks,
        intercepts,
        term_starts,
        sources,
        np.append(slopes.values, noises.values)[order],
    )
    # Where more of a node's variables have noise than it has coordinates, those coordinates are the free variables.
    is_noisy = np.bincount(noise_rows, cleared != 0, count) > 0
    is_tied = np.bincount(node_of, is_noisy, len(ranks)) > ranks
    is_exact = ~is_noisy | is_tied[node_of]
    coordinates = count + starts_of(ranks * is_tied)
    rows = rows[order]
    values = np.append(slopes.values, cleared)[order]
    kept = is_exact[rows] & (values != 0)
    targets = np.flatnonzero(is_exact)
    rows = rows[kept]
    sources = sources[kept]
    sources = np.where(sources < 0, coordinates[node_of[rows]] - 1 - sources, sources)
    starts = rows.searchsorted(np.append(targets, count))
    exact = Equations(targets, starts, sources, values[kept], intercepts[targets], np.abs(intercepts[targets]))
    return nodes, exact, int(coordinates[-1])


def _itinerary(family: Family, tree: Triangulation, shape: Shape, root: int) -> tuple[Ints, Ints]:
    """The blocks depth first; and the nodes, by their places among the parents first, in an order that seldom takes
    the focus far."""
    blocks = depth_first(shape, root)[0]
    turns = np.empty_like(family.order)
    places = inverse(blocks)[tree.families]
    waiting = np.diff(family.parents.starts)
    graph_shape.nearest_first(family.children, places, waiting, turns, np.empty((2, len(turns)), np.int64))
    return blocks, inverse(family.order)[turns]


def _turns(shape: Shape, nodes: Nodes, order: Ints, most_work: float) -> Turns:
    turns = Turns(order, np.empty_like(order), np.empty_like(order))
    work = graph_priors.plan_turns(shape, nodes, turns, shape.parents.copy())
    if work > most_work:
        raise ModelError(
            f"The graph has too many large cliques, of up to {np.diff(shape.starts).max():,} variables: building them "
            f"takes {work:.1e} units of work, past the limit of {most_work:.0e}. If its nodes are time series that "
            "share factors, state it as a DLM with Factors. Or join the nodes of each step into one vector node."
        )
    return turns


def _prior_blocks(shape: Shape, nodes: Nodes, blocks: Ints, turns: Turns) -> tuple[Records, int]:
    """The blocks, and the one that has the focus. Moving that takes more space, which is found by trying."""
    count = len(shape.parents)
    room = ample(2 * prior_size(shape), 6) + 2**16
    work = new_work(ample((int(np.diff(shape.starts).max()) + 16) ** 2, 32))
    while True:
        store = Store(Records(np.empty(0), np.full(count, -1)), room)
        scratch = np.zeros(count, np.int64), blocks.copy()
        needed, root = graph_priors.from_equations(shape, nodes, turns, store.arena("open"), work, *scratch)
        if not needed:
            return store.finished(), root
        if needed > len(work.focus):
            work = new_work(ample(needed, 16))
        else:
            room = ample(2 * room + 4 * needed, 2)


class _Moral(Mapping[str, Node]):
    """The moral graph's nodes, each worked out when it is asked for."""

    def __init__(self, family: Family, blocks: Ints, held: Lists, numbers: Ints) -> None:
        self._family, self._blocks, self._held, self._numbers = family, blocks, held, numbers

    def __getitem__(self, name: str) -> Node:
        family = self._family
        node = family.numbers[name]
        block = int(self._blocks[node])
        added = family.added(node)
        row = int(one_list(self._held, block).searchsorted(self._numbers[family.starts[node]]))
        return Node(
            name if added is None or added.label is None else added.label,
            block,
            range(row, row + family.sizes[node]),
            [family.names[other] for other in family.moral_neighbours(node).tolist()],
            added.location if added else None,
            int(family.depths[node]),
        )

    def __contains__(self, name: object) -> bool:
        return name in self._family.numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self._family.names)

    def __len__(self) -> int:
        return len(self._family.names)
