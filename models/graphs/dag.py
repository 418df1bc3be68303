"""A model stated as it is thought of: each node is linear in its parents, plus noise."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...values.errors import ModelError
from ...values.labels import Axis, arranged, labelled
from .. import checks
from .block_tree import BlockTree
from .dag_blocks import Equation, Structure, compile_dag, structure_of


class DAG:
    """node = intercept + sum(coefficient @ parent) + noise, where the noises are uncorrelated."""

    def __init__(self) -> None:
        self._equations: dict[str, Equation] = {}
        self._sides: dict[str, Axis] = {}  # Of the vector nodes.
        # For each node that is yet to be added, the children that gave it a labelled coefficient, with the labels.
        self._awaited: dict[str, dict[str, tuple[Any, ...]]] = {}

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes, in the order added."""
        return tuple(self._equations)

    @property
    def cliques(self) -> tuple[str, ...]:
        """The cliques of the triangulated moral graph, each named for its nodes, as in "{a, b}"."""
        return self._structure.names

    def add(
        self,
        name: str,
        variance: ArrayLike,
        intercept: ArrayLike = 0.0,
        parents: Mapping[str, ArrayLike] | None = None,
        components: Sequence[str] | None = None,
        label: str | None = None,
        location: tuple[float, float] | None = None,
    ) -> None:
        """Add the node `name = intercept + sum(coefficient @ parent) + noise`.

        variance: that of the noise, which may be zero. A matrix, or a vector for its diagonal, makes a vector node.
        parents: a coefficient for each parent's name. Parents may be added later. A coefficient is a (node, parent)
            matrix; a scalar stands for that multiple of the identity, and a vector will do if either node is scalar.
        components: names for a vector node's variables, which are `name.component`. Labelled arrays are matched to them.
        label, location: what the pictures call it, and where it goes, on (0, 1) from the top left.
        """
        name = checks.name_of(name, "A node's name")
        if name in self._equations:
            raise ModelError(f"The name {name!r} is used twice. Each node needs its own.")
        if not isinstance(parents, Mapping | None):
            raise ModelError(f"The parents of node {name!r} must map each parent's name to its coefficient.")
        parts = None if components is None else checks.names_of(components, f"the components of node {name!r}")
        what = f"The variance of node {name!r}"
        side = Axis(parts, f"{name}.")
        variance = checks.finite_array(variance, what, [side, side])
        noise = checks.variance_of(variance, None if parts is None else len(parts), what, "for its components")
        if not len(noise):
            raise ModelError(f"{what} is empty. A node needs at least one variable.")
        if parts is None and len(noise) > 1:
            parts = tuple(str(k + 1) for k in range(len(noise)))
        what = f"The intercept of node {name!r}"
        level = checks.finite_array(intercept, what, [side])
        equation = Equation(
            name,
            noise,
            checks.shaped(level, (len(noise),), what, "to match its variance")
            if level.ndim
            else np.full(len(noise), level),
            {
                checks.name_of(parent, f"A parent of node {name!r}"): checks.finite_array(
                    coefficient, f"The coefficient of {parent!r} in node {name!r}"
                )
                for parent, coefficient in (parents or {}).items()
            },
            parts,
            None if label is None else str(label),
            checks.location_of(location, name),
        )
        self._include(equation, side, {parent: labelled(given).axes for parent, given in (parents or {}).items()})
        for derived in "_structure", "_blocks":
            vars(self).pop(derived, None)

    def _include(self, equation: Equation, side: Axis, labels: dict[str, tuple[Any, ...]]) -> None:
        """Add the node, and match each labelled coefficient whose two nodes are now both known."""
        name = equation.name
        sides, equations = ChainMap({name: side} if equation.components else {}, self._sides), {name: equation}
        ready = [(name, parent, axes) for parent, axes in labels.items() if axes and parent in self._equations]
        for child, parent, axes in ready + [(child, name, own) for child, own in self._awaited.get(name, {}).items()]:
            own = equations.get(child) or self._equations[child]
            slope = own.parents[parent]
            pair = [sides.get(node) for node in (child, parent) if slope.ndim > 1 or node in sides]
            what = f"the coefficient of {parent!r} in node {child!r}"
            slope = arranged(slope, axes if pair else (), [each or Axis(None) for each in pair], what, ModelError)
            equations[child] = own._replace(parents={**own.parents, parent: slope})
        self._equations |= equations
        self._sides |= sides.maps[0]
        self._awaited.pop(name, None)
        for parent, axes in labels.items():
            if axes and parent not in self._equations:
                self._awaited[parent] = {**self._awaited.get(parent, {}), name: axes}

    def __repr__(self) -> str:
        return f"DAG with {len(self._equations):,} nodes"

    @cached_property
    def _structure(self) -> Structure:
        return structure_of(list(self._equations.values()))

    @cached_property
    def _blocks(self) -> BlockTree:
        return compile_dag(list(self._equations.values()), self._structure)

    def _compile(self) -> BlockTree:
        return self._blocks

    def _copy(self) -> Self:
        copy = type(self)()
        vars(copy).update(vars(self), _equations=dict(self._equations))
        copy._sides, copy._awaited = dict(self._sides), dict(self._awaited)
        return copy

    def _state(self) -> dict[str, Any]:
        return {"nodes": list(self._equations.values())}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        dag = cls()
        for node in state["nodes"]:
            dag.add(*node)
        return dag
