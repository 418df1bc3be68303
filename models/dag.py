"""A model stated as it is thought of: each node is linear in its parents, plus noise."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..beliefs.errors import ModelError
from . import checks
from .block_tree import BlockTree
from .dag_blocks import Equation, Structure, compile_dag, structure_of


class DAG:
    """node = intercept + sum(coefficient @ parent) + noise, where the noises are uncorrelated."""

    def __init__(self) -> None:
        self._equations: dict[str, Equation] = {}

    @property
    def nodes(self) -> tuple[str, ...]:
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
        """Add a node whose noise has this `variance`, which may be zero. Its parents may be added later.

        A coefficient is a (node, parent) matrix. A scalar stands for that multiple of the identity, and a
        vector will do where either node is scalar. A vector node's variables are `name.component`.
        """
        name = checks.name_of(name, "A node's name")
        if name in self._equations:
            raise ModelError(f"The name {name!r} is used twice. Each node needs its own.")
        if not isinstance(parents, Mapping | None):
            raise ModelError(f"The parents of node {name!r} must map each parent's name to its coefficient.")
        parts = None if components is None else checks.names_of(components, f"the components of node {name!r}")
        what = f"The variance of node {name!r}"
        noise = checks.variance_of(variance, None if parts is None else len(parts), what, "for its components")
        if not len(noise):
            raise ModelError(f"{what} is empty. A node needs at least one variable.")
        if parts is None and len(noise) > 1:
            parts = tuple(str(k + 1) for k in range(len(noise)))
        what = f"The intercept of node {name!r}"
        level = checks.finite_array(intercept, what)
        self._equations[name] = Equation(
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
        for derived in "_structure", "_blocks":
            vars(self).pop(derived, None)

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
        return copy

    def _state(self) -> dict[str, Any]:
        return {"nodes": list(self._equations.values())}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        dag = cls()
        for node in state["nodes"]:
            dag.add(*node)
        return dag
