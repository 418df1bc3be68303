"""Checks hand-made cliques as a whole, and turns each into a block given the variables of its parent."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...beliefs.kernels.thresholds import UNTYPED
from ...beliefs.tree.kernels.rules import Equations
from ...beliefs.tree.relations import Rules
from ...beliefs.tree.store import Records, Store, new_work
from ...values.arrays import Floats, Ints
from ...values.errors import ModelError, listing, suggestion
from ..checks import checked_roots
from ..compiled import Node
from .block_tree import BlockTree, Variables, homes_of, prior_size, shape_of, skeleton
from .kernels import priors as graph_priors
from .kernels.elimination import Lists
from .kernels.priors import Cliques
from .kernels.shape import Shape
from .lists import both_ways, flattened, grouped_by, lists_of, one_list, owners, rooted, runs, starts_of

# So many entries of variances are factored at once, which stay in the cache.
_ENTRIES_AT_ONCE = 2**16


class CliqueSpec(NamedTuple):
    name: str
    variables: tuple[str, ...]
    expectation: Floats
    variance: Floats
    neighbours: tuple[str, ...]


class NodeSpec(NamedTuple):
    name: str
    variables: tuple[str, ...]
    clique: str | None
    label: str | None
    neighbours: tuple[str, ...]
    location: tuple[float, float] | None


def compile_cliques(cliques: list[CliqueSpec], nodes: list[NodeSpec]) -> BlockTree:
    if not cliques:
        raise ModelError("The model has no cliques. Add one with add_clique.")
    names = tuple(clique.name for clique in cliques)
    own = [clique.variables for clique in cliques]
    places = {name: place for place, name in enumerate(dict.fromkeys(flattened(own)))}
    variables = Variables(list(places), places, np.arange(len(places)))
    held = lists_of(own, map(places.__getitem__, flattened(own)))
    neighbours = _adjacency(cliques, "clique")
    parents, order = rooted(neighbours)
    _require_no_cycle(names, neighbours, parents)
    forest = shape_of(held, parents, len(places))
    _require_running_intersection(cliques, forest, variables)
    typed = _factored(cliques, held)
    _require_agreement(cliques, forest, typed)
    shape = skeleton(held, parents, 0, len(places))
    sizes = np.diff(held.starts)
    store = Store(Records(np.empty(0), np.full(len(shape.parents), -1)), prior_size(shape))
    graph_priors.from_cliques(shape, typed, store.arena("open"), new_work((int(sizes.max()) + 16) ** 2))
    sds = np.empty(len(places))
    within = np.arange(len(held.items)) - np.repeat(held.starts[:-1], sizes)
    sds[held.items] = np.sqrt(
        typed.variances[np.repeat(typed.squares[:-1], sizes) + within * np.repeat(sizes + 1, sizes)]
    )
    singular = order[typed.ranks[order] < sizes[order]]
    rules = _rules(shape, typed, store, singular, sds)
    moral = _moral_nodes(cliques, nodes, held, places)
    homes = homes_of(held, len(places))
    blocks = Lists(shape.starts, shape.members)
    return BlockTree(store.finished(), 0, blocks, homes, variables, rules, names, neighbours, tuple(moral), moral)


def _factored(cliques: list[CliqueSpec], held: Lists) -> Cliques:
    """Cliques of one size are factored together."""
    sizes = np.diff(held.starts)
    ranks = np.empty(len(cliques), np.int64)
    squares = starts_of(sizes**2)
    variances = np.concatenate([clique.variance for clique in cliques], axis=None)
    factors = np.zeros_like(variances)
    for size in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == size)
        for numbers in np.array_split(alike, min(len(alike), 1 + len(alike) * size**2 // _ENTRIES_AT_ONCE)):
            entries = (squares[numbers, None] + np.arange(size**2)).reshape(-1, size, size)

            def describe(k: int, numbers: Ints = numbers) -> tuple[str, Sequence[str]]:
                return f"The variance of clique {cliques[numbers[k]].name!r}", cliques[numbers[k]].variables

            roots = checked_roots(variances[entries], describe, len(alike))
            factors[entries[:, :, : roots.shape[2]]] = roots
            ranks[numbers] = roots.any(axis=1).sum(axis=1)
    return Cliques(np.concatenate([clique.expectation for clique in cliques]), squares, variances, factors, ranks)


def _rules(shape: Shape, cliques: Cliques, store: Store, singular: Ints, sds: Floats) -> Rules:
    rows, terms = (int(np.diff(each)[singular].sum()) for each in (shape.starts, cliques.squares))
    integers = np.empty(rows, np.int64), np.zeros(rows + 1, np.int64), np.empty(terms, np.int64)
    found = Equations(*integers, np.empty(terms), np.empty(rows), np.empty(rows))
    count, sources = graph_priors.exact_rows(shape, cliques, store.arena("open"), singular, len(sds), found)
    return Rules.of(found._replace(targets=found.targets[:count]), sources, sds, UNTYPED)


def _adjacency(specs: Sequence[CliqueSpec | NodeSpec], kind: str) -> Lists:
    numbers = {spec.name: number for number, spec in enumerate(specs)}
    named = [spec.neighbours for spec in specs]
    edges = lists_of(named, (numbers.get(name, -1) for name in flattened(named)))
    one = owners(edges.starts)
    other = edges.items
    for k in np.flatnonzero((other < 0) | (other == one))[:1]:
        spec = specs[one[k]]
        if (name := spec.neighbours[k - edges.starts[one[k]]]) == spec.name:
            raise ModelError(f"The {kind} {name!r} is its own neighbour, which makes a cycle.")
        hint = suggestion(name, numbers)
        raise ModelError(f"The {kind} {spec.name!r} has an unknown neighbour: there is no {kind} {name!r}.{hint}")
    distinct = np.unique(np.minimum(one, other) * len(specs) + np.maximum(one, other))
    return both_ways(*np.divmod(distinct, max(len(specs), 1)), len(specs))


def _path(one: int, other: int, parents: Ints) -> list[int]:
    """The cliques from one to the other, or nothing if they are in different trees."""
    climbs = [one], [other]
    for climb in climbs:
        while (parent := int(parents[climb[-1]])) >= 0:
            climb.append(parent)
    common = len(set(climbs[0]) & set(climbs[1]))
    return climbs[0][: len(climbs[0]) - common + 1] + climbs[1][:-common][::-1] if common else []


def _require_no_cycle(names: Sequence[str], neighbours: Lists, parents: Ints) -> None:
    one = owners(neighbours.starts)
    other = neighbours.items
    for k in np.flatnonzero((parents[one] != other) & (parents[other] != one))[:1]:
        cycle = [names[number] for number in _path(int(one[k]), int(other[k]), parents)]
        raise ModelError(f"The cliques {listing(cycle)} form a cycle. Remove one of its edges.")


def _require_running_intersection(cliques: list[CliqueSpec], forest: Shape, variables: Variables) -> None:
    """Each variable is new, and not shared with the parent, in just one clique."""
    is_new = np.ones(len(forest.members), bool)
    firsts = forest.starts[:-1]
    is_new[np.repeat(firsts, forest.shared) + forest.inner[runs(firsts, forest.shared)]] = False
    for variable in np.flatnonzero(np.bincount(forest.members[is_new]) > 1)[:1]:
        name = variables.names[variable]
        one, other = owners(forest.starts)[is_new & (forest.members == variable)][:2]
        gaps = [cliques[k].name for k in _path(one, other, forest.parents) if name not in cliques[k].variables]
        cause = f"not in {listing(gaps)}, on the path between them" if gaps else "no path joins them"
        raise ModelError(
            f"The variable {name!r} is in cliques {cliques[one].name!r} and "
            f"{cliques[other].name!r}, but {cause}. The cliques that hold a variable must be connected."
        )


def _require_agreement(cliques: list[CliqueSpec], forest: Shape, typed: Cliques) -> None:
    number, first, second = graph_priors.first_disagreement(forest, typed)
    if number < 0:
        return
    pair = (cliques[forest.parents[number]], cliques[number])
    places = [first] if second < 0 else sorted((first, second))
    rows = [tuple(each[forest.starts[number] + np.array(places)]) for each in (forest.outer, forest.inner)]
    one, other = ((own.expectation if second < 0 else own.variance)[row] for own, row in zip(pair, rows, strict=True))
    names = ", ".join(dict.fromkeys(pair[1].variables[row] for row in rows[1]))
    quantity = f"{'E' if second < 0 else 'Var' if first == second else 'Cov'}({names})"
    raise ModelError(
        f"Cliques {pair[0].name!r} and {pair[1].name!r} disagree about {quantity}: {one} and {other}. "
        "Neighbours must give shared variables the same beliefs."
    )


def _moral_nodes(
    cliques: list[CliqueSpec], nodes: list[NodeSpec], held: Lists, places: Mapping[str, int]
) -> dict[str, Node]:
    holders = grouped_by(held.items, owners(held.starts), len(places))
    adjacency = _adjacency(nodes, "node")
    for spec in list[CliqueSpec | NodeSpec]([*cliques, *nodes]):
        if spec.name in places and not (isinstance(spec, NodeSpec) and spec.variables == (spec.name,)):
            raise ModelError(f"The name {spec.name!r} is used twice: for a variable, and for a clique or node.")
    numbers = {clique.name: number for number, clique in enumerate(cliques)}
    moral = {}
    for place, node in enumerate(nodes):
        for name in node.variables:
            if name not in places:
                raise ModelError(f"No clique contains {name!r}, of node {node.name!r}.{suggestion(name, places)}")
        if node.clique is not None and node.clique not in numbers:
            raise ModelError(
                f"Node {node.name!r} names the unknown clique {node.clique!r}.{suggestion(node.clique, numbers)}"
            )
        candidates = (
            min((one_list(holders, places[name]) for name in node.variables), key=len)
            if node.clique is None
            else [numbers[node.clique]]
        )
        block = next((int(k) for k in candidates if set(node.variables) <= set(cliques[k].variables)), None)
        if block is None:
            subject = "No clique contains" if node.clique is None else f"Clique {node.clique!r} does not contain"
            raise ModelError(f"{subject} all the variables of node {node.name!r}: {listing(node.variables)}.")
        rows = [cliques[block].variables.index(name) for name in node.variables]
        label = node.name if node.label is None else node.label
        moral[node.name] = Node(label, block, rows, [nodes[k].name for k in one_list(adjacency, place)], node.location)
    return moral
