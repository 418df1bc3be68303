"""A model stated as it is thought of: each node is linear in its parents, plus noise."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...values.errors import ModelError
from ...values.labels import Axis, arranged, labelled
from ...values.limits import MAX_BUILDING_WORK, within_memory
from .. import checks
from .block_tree import BlockTree
from .dag_blocks import clique_names, compile_dag
from .equations import Equation, Family, Scalars, plain_equation, scalars_of
from .triangulation import Triangulation, triangulate


class DAG:
    """A model in which each node is linear in its parents, plus noise that is uncorrelated with every other's.

        dag = bl.DAG()
        dag.add("rain", intercept=20, variance=36)
        dag.add("gauge", parents={"rain": 1}, variance=4)

    A node may be a vector, and need have no noise. `from_matrix` states many scalar nodes at once.
    """

    def __init__(self) -> None:
        self._bulk = Scalars()
        self._equations: list[Equation] = []
        self._numbers: dict[str, int] = {}
        self._sides: dict[str, Axis] = {}  # Of the vector nodes.
        # For each node that is yet to be added, the children that gave it a labelled coefficient, with the labels.
        self._awaited: dict[str, dict[str, tuple[Any, ...]]] = {}
        self._most_work = MAX_BUILDING_WORK
        # Kept until the next change.
        self._structure: tuple[Family, Triangulation] | None = None
        self._blocks: BlockTree | None = None

    @classmethod
    @within_memory
    def from_matrix(
        cls, coefficients: Any, variances: ArrayLike, intercepts: ArrayLike = 0.0, names: Sequence[str] | None = None
    ) -> Self:
        """A DAG of n scalar nodes: `nodes = intercepts + coefficients @ nodes + noises`.

        coefficients: (child, parent), dense or from scipy.sparse. Each entry that is not zero is an arrow.
        variances, intercepts: one number for all the nodes, or one for each. A variance may be zero.
        names: by default a table's own labels, or else "1", "2", ... Labelled arrays are matched to them.

        More nodes can be added with `add`.
        """
        dag = cls()
        dag._bulk = scalars_of(coefficients, variances, intercepts, names)
        dag._numbers = dict(zip(dag._bulk.names, range(len(dag._bulk.names)), strict=True))
        if len(dag._numbers) < len(dag._bulk.names):
            checks.names_of(dag._bulk.names, "the nodes")
        return dag

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes, in the order added."""
        return tuple(self._numbers)

    @property
    @within_memory
    def cliques(self) -> tuple[str, ...]:
        """The cliques of the triangulated moral graph, each named for its nodes, as in "{a, b}"."""
        return tuple(clique_names(*self._triangulated())) if self._numbers else ()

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
        components: names for a vector node's variables, `name.component`. Labelled arrays are matched to them.
        label, location: what the pictures call it, and where it goes, on (0, 1) from the top left.
        """
        if type(name) is not str or not name:
            name = checks.name_of(name, "A node's name")
        if name in self._numbers:
            raise ModelError(f"The name {name!r} is used twice. Each node needs its own.")
        is_bare = components is None and label is None and location is None and name not in self._awaited
        equation = plain_equation(name, variance, intercept, parents) if is_bare else None
        if self._blocks is not None or self._structure is not None:
            # What was compiled, and any copy of this model, still uses the old ones.
            self._equations, self._numbers = list(self._equations), dict(self._numbers)
            self._structure = self._blocks = None
        if equation is None:
            equation = self._checked(Equation(name, variance, intercept, parents, components, label, location))  # type: ignore[arg-type]
        self._numbers[name] = len(self._numbers)
        self._equations.append(equation)

    def _checked(self, given: Equation) -> Equation:
        name, variance, intercept, parents, components, label, location = given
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
        level = (
            checks.shaped(level, (len(noise),), what, "to match its variance")
            if level.ndim
            else np.full(len(noise), level)
        )
        slopes = {
            checks.name_of(parent, f"A parent of node {name!r}"): checks.finite_array(
                coefficient, f"The coefficient of {parent!r} in node {name!r}"
            )
            for parent, coefficient in (parents or {}).items()
        }
        equation = Equation(
            name,
            noise if parts else noise.item(),
            level if parts else level.item(),
            {parent: slope if slope.ndim else slope.item() for parent, slope in slopes.items()},
            parts,
            None if label is None else str(label),
            checks.location_of(location, name),
        )
        return self._matched(equation, side, {parent: labelled(each).axes for parent, each in (parents or {}).items()})

    def _matched(self, equation: Equation, side: Axis, labels: dict[str, tuple[Any, ...]]) -> Equation:
        """Match each labelled coefficient whose two nodes are known once this node is."""
        name = equation.name
        first = len(self._bulk.names)
        sides = ChainMap({name: side} if equation.components else {}, self._sides)
        equations = {name: equation}
        ready = [(name, parent, axes) for parent, axes in labels.items() if axes and parent in self._numbers]
        for child, parent, axes in ready + [(child, name, own) for child, own in self._awaited.get(name, {}).items()]:
            own = equations.get(child) or self._equations[self._numbers[child] - first]
            slope = own.parents[parent]
            pair = [sides.get(node) for node in (child, parent) if slope.ndim > 1 or node in sides]
            what = f"the coefficient of {parent!r} in node {child!r}"
            slope = arranged(slope, axes if pair else (), [each or Axis(None) for each in pair], what, ModelError)
            equations[child] = own._replace(parents={**own.parents, parent: slope})
        equation = equations.pop(name)
        for child, own in equations.items():
            self._equations[self._numbers[child] - first] = own
        self._sides |= sides.maps[0]
        self._awaited.pop(name, None)
        for parent, axes in labels.items():
            if axes and parent not in self._numbers:
                self._awaited[parent] = {**self._awaited.get(parent, {}), name: axes}
        return equation

    def __repr__(self) -> str:
        return f"DAG with {len(self._numbers):,} nodes"

    def _triangulated(self) -> tuple[Family, Triangulation]:
        if self._structure is None:
            family = Family(self._bulk, self._equations, self._numbers)
            self._structure = family, triangulate(family.parents, family.sizes, family.names)
        return self._structure

    def _compile(self) -> BlockTree:
        if not self._numbers:
            raise ModelError("The DAG has no nodes. Add one with add.")
        if self._blocks is None:
            self._blocks = compile_dag(*self._triangulated(), self._most_work)
        return self._blocks

    def _copy(self) -> Self:
        """It is compiled first, so that both share the result, and their nodes until one of them gains another."""
        self._compile()
        twin = copy(self)
        twin._sides = dict(self._sides)
        twin._awaited = dict(self._awaited)
        return twin

    def _state(self) -> dict[str, Any]:
        return {"nodes": [*self._bulk.equations(), *self._equations]}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        dag = cls()
        dag._most_work = np.inf  # What was stored must open, however long that takes.
        for node in state["nodes"]:
            dag.add(*node)
        return dag
