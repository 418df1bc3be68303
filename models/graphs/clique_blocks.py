"""Checks hand-made cliques as a whole, and turns each into a block given the variables of its parent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...beliefs.blocks import Block
from ...beliefs.factors import rotated
from ...beliefs.kernels.thresholds import ROUNDING, TYPING, UNTYPED
from ...beliefs.tree.relations import Relations
from ...values.arrays import Floats
from ...values.errors import ModelError, listing, suggestion
from ..checks import each_root
from ..compiled import Node
from .block_tree import BlockTree, rooted, skeleton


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
    neighbours = _adjacency(cliques, "clique")
    parents = rooted(neighbours)
    _require_no_cycle(cliques, neighbours, parents)
    _require_running_intersection(cliques, parents)
    roots = each_root(
        [clique.variance for clique in cliques],
        lambda k: (f"The variance of clique {cliques[k].name!r}", cliques[k].variables),
    )
    for clique, parent in zip(cliques, parents, strict=True):
        if parent is not None:
            _require_agreement(cliques[parent], clique)
    variables, links, children = skeleton([clique.variables for clique in cliques], parents, 0)
    blocks, singular = [], {}
    for number, (names, link) in enumerate(zip(variables, links, strict=True)):
        rows = {name: row for row, name in enumerate(names)}
        shared = [] if link is None else [rows[name] for name in variables[link] if name in rows]
        if number < len(cliques):
            mean, factor = _given(cliques[number], roots[number], shared)
            if roots[number].shape[1] < len(names):
                singular[number] = shared, mean, factor
        else:
            mean, factor = np.zeros((len(names), 1)), np.eye(len(names))[:, shared]
        stacked, ports = list(range(len(names))), {}
        for child in children[number]:
            start = len(stacked)
            stacked += sorted(rows[name] for name in variables[child] if name in rows)
            ports[child] = start, len(stacked)
        blocks.append(Block(mean[stacked], factor[stacked], len(shared), link, ports))
    prior_sds = {
        name: variance**0.5
        for clique in cliques
        for name, variance in zip(clique.variables, clique.variance.diagonal().tolist(), strict=True)
    }
    names = tuple(clique.name for clique in cliques)
    relations = Relations(UNTYPED)
    from_root = [0]
    for number in from_root:
        from_root += children[number]
        if number in singular:
            _define(relations, cliques[number], *singular[number])
    return BlockTree(blocks, variables, names, neighbours, _moral_nodes(cliques, nodes), prior_sds, relations)


def _define(relations: Relations, clique: CliqueSpec, shared: list[int], mean: Floats, factor: Floats) -> None:
    """Add the relations that give a singular clique's new variables in terms of the shared ones."""
    new = [row for row in range(len(factor)) if row not in shared]
    sd = np.sqrt(clique.variance.diagonal())
    columns = np.concatenate((sd[shared], np.ones(factor.shape[1] - len(shared))))
    factor = np.where(np.abs(factor) * columns > UNTYPED * sd[:, None], factor, 0.0)
    names, sources = ([clique.variables[row] for row in rows] for rows in (new, shared))
    slope, noise = np.hsplit(factor[new], [len(shared)])
    terms = np.abs(clique.expectation[new]) + np.abs(slope) @ np.abs(clique.expectation[shared])
    relations.define(names, sources, slope, mean[new, 0], noise, terms)


def _given(clique: CliqueSpec, root: Floats, shared: list[int]) -> tuple[Floats, Floats]:
    """The clique's mean and factor when its first columns are the shared variables themselves."""
    if not shared:
        return clique.expectation[:, None], root
    order = np.array(shared)
    factor, norms = rotated(root, order, 0, UNTYPED * np.sqrt(clique.variance[order, order]))
    free = np.flatnonzero(norms)
    result = np.zeros((len(root), len(shared) + root.shape[1] - len(free)))
    result[:, len(shared) :] = factor[:, len(free) :]
    for k in reversed(range(len(free))):  # Back substitution through the triangle of the shared rows.
        result[:, free[k]] = (factor[:, k] - result[:, free] @ factor[order[free], k]) / norms[free[k]]
    result[order] = np.eye(len(shared), result.shape[1])
    return (clique.expectation - result[:, : len(shared)] @ clique.expectation[order])[:, None], result


def _adjacency(specs: Sequence[CliqueSpec | NodeSpec], kind: str) -> list[list[int]]:
    numbers = {spec.name: number for number, spec in enumerate(specs)}
    adjacent: list[set[int]] = [set() for _ in specs]
    for number, spec in enumerate(specs):
        for name in spec.neighbours:
            if name not in numbers:
                raise ModelError(
                    f"The {kind} {spec.name!r} has an unknown neighbour: there is no {kind} {name!r}."
                    f"{suggestion(name, numbers)}"
                )
            if name == spec.name:
                raise ModelError(f"The {kind} {name!r} is its own neighbour, which makes a cycle.")
            adjacent[number].add(numbers[name])
            adjacent[numbers[name]].add(number)
    return [sorted(each) for each in adjacent]


def _path(one: int, other: int, parents: Sequence[int | None]) -> list[int]:
    """The cliques from one to the other, or nothing if they are in different trees."""
    climbs = [one], [other]
    for climb in climbs:
        while (parent := parents[climb[-1]]) is not None:
            climb.append(parent)
    common = len(set(climbs[0]) & set(climbs[1]))
    return climbs[0][: len(climbs[0]) - common + 1] + climbs[1][:-common][::-1] if common else []


def _require_no_cycle(cliques: list[CliqueSpec], neighbours: list[list[int]], parents: list[int | None]) -> None:
    for number, adjacent in enumerate(neighbours):
        for other in adjacent:
            if parents[number] != other and parents[other] != number:
                cycle = [cliques[k].name for k in _path(number, other, parents)]
                raise ModelError(f"The cliques {listing(cycle)} form a cycle. Remove one of its edges.")


def _require_running_intersection(cliques: list[CliqueSpec], parents: list[int | None]) -> None:
    held = [set(clique.variables) for clique in cliques]
    tops: dict[str, int] = {}
    for number, parent in enumerate(parents):
        for name in cliques[number].variables:
            if (parent is None or name not in held[parent]) and tops.setdefault(name, number) != number:
                gaps = [cliques[k].name for k in _path(tops[name], number, parents) if name not in held[k]]
                cause = f"not in {listing(gaps)}, on the path between them" if gaps else "no path joins them"
                raise ModelError(
                    f"The variable {name!r} is in cliques {cliques[tops[name]].name!r} and "
                    f"{cliques[number].name!r}, but {cause}. The cliques that hold a variable must be connected."
                )


def _require_agreement(one: CliqueSpec, other: CliqueSpec) -> None:
    names = [name for name in other.variables if name in one.variables]
    rows = [np.array([clique.variables.index(name) for name in names], int) for clique in (one, other)]
    means = one.expectation[rows[0]], other.expectation[rows[1]]
    variances = one.variance[rows[0][:, None], rows[0]], other.variance[rows[1][:, None], rows[1]]
    if means[0].tobytes() == means[1].tobytes() and variances[0].tobytes() == variances[1].tobytes():
        return
    sd = np.sqrt(np.maximum(*variances).diagonal())
    faults = [
        (f"E({names[i]})", means[0][i], means[1][i])
        for i in np.flatnonzero(np.abs(means[0] - means[1]) > TYPING * sd + 10 * ROUNDING * np.abs(means[0]))
    ] + [
        (f"Var({names[i]})" if i == j else f"Cov({names[i]}, {names[j]})", variances[0][i, j], variances[1][i, j])
        for i, j in np.argwhere(np.abs(variances[0] - variances[1]) > TYPING * np.outer(sd, sd))[:1]
    ]
    for quantity, first, second in faults[:1]:
        raise ModelError(
            f"Cliques {one.name!r} and {other.name!r} disagree about {quantity}: {first} and {second}. "
            "Neighbours must give shared variables the same beliefs."
        )


def _moral_nodes(cliques: list[CliqueSpec], nodes: list[NodeSpec]) -> dict[str, Node]:
    holders: dict[str, list[int]] = {}
    for number, clique in enumerate(cliques):
        for name in clique.variables:
            holders.setdefault(name, []).append(number)
    for spec in list[CliqueSpec | NodeSpec]([*cliques, *nodes]):
        if spec.name in holders and not (isinstance(spec, NodeSpec) and spec.variables == (spec.name,)):
            raise ModelError(f"The name {spec.name!r} is used twice: for a variable, and for a clique or node.")
    numbers = {clique.name: number for number, clique in enumerate(cliques)}
    moral = {}
    for node, adjacent in zip(nodes, _adjacency(nodes, "node"), strict=True):
        for name in node.variables:
            if name not in holders:
                raise ModelError(f"No clique contains {name!r}, of node {node.name!r}.{suggestion(name, holders)}")
        if node.clique is not None and node.clique not in numbers:
            raise ModelError(
                f"Node {node.name!r} names the unknown clique {node.clique!r}.{suggestion(node.clique, numbers)}"
            )
        candidates = (
            min(map(holders.__getitem__, node.variables), key=len) if node.clique is None else [numbers[node.clique]]
        )
        block = next((k for k in candidates if set(node.variables) <= set(cliques[k].variables)), None)
        if block is None:
            subject = "No clique contains" if node.clique is None else f"Clique {node.clique!r} does not contain"
            raise ModelError(f"{subject} all the variables of node {node.name!r}: {listing(node.variables)}.")
        rows = [cliques[block].variables.index(name) for name in node.variables]
        label = node.name if node.label is None else node.label
        moral[node.name] = Node(label, block, rows, [nodes[k].name for k in adjacent], node.location)
    return moral
