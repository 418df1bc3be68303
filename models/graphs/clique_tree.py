"""The manual's way to state a model: cliques with their beliefs, and moral nodes for the pictures."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...values.errors import ModelError, suggestion
from ...values.labels import Axis
from .. import checks
from .block_tree import BlockTree
from .clique_blocks import CliqueSpec, NodeSpec, compile_cliques


class CliqueTree:
    """Beliefs stated as cliques of variables, each with its own expectation and variance, joined in a tree or forest.

        tree = bl.CliqueTree()
        tree.add_clique("ab", ["a", "b"], [0, 0], [[1, 1], [1, 2]])
        tree.add_clique("bc", ["b", "c"], [0, 0], [[2, 2], [2, 3]], neighbours=["ab"])

    Neighbours are related only through the variables that they share, about which they must agree. It is checked
    as a whole when a coordinator takes it.
    """

    def __init__(self) -> None:
        self._cliques: dict[str, CliqueSpec] = {}
        self._nodes: dict[str, NodeSpec] = {}
        self._blocks: BlockTree | None = None  # Kept until the next change.

    @property
    def cliques(self) -> tuple[str, ...]:
        """The names of the cliques, in the order added."""
        return tuple(self._cliques)

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the moral nodes, in the order added."""
        return tuple(self._nodes)

    def add_clique(
        self,
        name: str,
        variables: Sequence[str],
        expectation: ArrayLike,
        variance: ArrayLike,
        neighbours: Sequence[str] = (),
    ) -> None:
        """Add the clique `name`, with the names of its n `variables`, their `expectation` (n,) and `variance` (n, n).

        The variance may be singular, and a vector is its diagonal. `neighbours` names the cliques it joins. An edge
        may be named from either end, before or after the other clique is added.
        """
        name = self._new_name(name, "A clique's name")
        names = self._variables(variables, f"clique {name!r}")
        reason = "for its variables"
        what = f"The expectation of clique {name!r}"
        sides = [Axis(names)] * 2
        expectation = checks.finite_array(expectation, what, sides)
        variance = checks.finite_array(variance, f"The variance of clique {name!r}", sides)
        self._blocks = None
        self._cliques[name] = CliqueSpec(
            name,
            names,
            checks.shaped(np.atleast_1d(expectation), (len(names),), what, reason),
            checks.variance_of(variance, len(names), f"The variance of clique {name!r}", reason),
            checks.names_of(neighbours, f"the neighbours of clique {name!r}"),
        )

    def add_node(
        self,
        name: str,
        variables: Sequence[str],
        clique: str | None = None,
        label: str | None = None,
        neighbours: Sequence[str] = (),
        location: tuple[float, float] | None = None,
    ) -> None:
        """Add the moral node `name`: some `variables` of one `clique`, by default the first that has them all.

        Nodes are what rounds watch and pictures draw, with a `label`, arcs to their `neighbours`, and a `location`
        on (0, 1), from the top left.
        """
        name = self._new_name(name, "A node's name")
        self._blocks = None
        self._nodes[name] = NodeSpec(
            name,
            self._variables(variables, f"node {name!r}"),
            None if clique is None else checks.name_of(clique, f"The clique of node {name!r}"),
            None if label is None else str(label),
            checks.names_of(neighbours, f"the neighbours of node {name!r}"),
            checks.location_of(location, name),
        )

    def remove_edge(self, one: str, other: str) -> None:
        """Remove the edge between `one` and the `other` of two nodes or two cliques."""
        found = False
        self._blocks = None
        for name, neighbour in (one, other), (other, one):
            specs: dict[str, Any] = self._cliques if name in self._cliques else self._nodes
            if name in specs and neighbour in specs[name].neighbours:
                remaining = tuple(each for each in specs[name].neighbours if each != neighbour)
                specs[name] = specs[name]._replace(neighbours=remaining)
                found = True
        if not found:
            known = (*self._cliques, *self._nodes)
            hints = "".join(suggestion(str(name), known) for name in (one, other) if name not in known)
            raise ModelError(f"There is no edge between {one!r} and {other!r}.{hints}")

    def __repr__(self) -> str:
        return f"CliqueTree with {len(self._cliques):,} cliques and {len(self._nodes):,} nodes"

    def _compile(self) -> BlockTree:
        if self._blocks is None:
            self._blocks = compile_cliques(list(self._cliques.values()), list(self._nodes.values()))
        return self._blocks

    def _copy(self) -> Self:
        copy = type(self)()
        copy._cliques = dict(self._cliques)
        copy._nodes = dict(self._nodes)
        copy._blocks = self._blocks
        return copy

    def _state(self) -> dict[str, Any]:
        return {"cliques": list(self._cliques.values()), "nodes": list(self._nodes.values())}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        tree = cls()
        for clique in state["cliques"]:
            tree.add_clique(*clique)
        for node in state["nodes"]:
            tree.add_node(*node)
        return tree

    def _new_name(self, name: str, what: str) -> str:
        name = checks.name_of(name, what)
        if name in self._cliques or name in self._nodes:
            raise ModelError(f"The name {name!r} is used twice. Each clique and node needs its own.")
        return name

    @staticmethod
    def _variables(variables: Sequence[str], owner: str) -> tuple[str, ...]:
        names = checks.names_of(variables, f"the variables of {owner}")
        if not names:
            raise ModelError(f"There are no variables in {owner}.")
        return names
