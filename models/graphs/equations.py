"""A DAG's equations as its user gave them, and as flat arrays."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from ...beliefs.factors import without_rounding
from ...values.arrays import Floats, Ints
from ...values.errors import ModelError, listing, suggestion
from ...values.labels import Axis, is_positional, labelled
from .. import checks
from .kernels import shape as graph_shape
from .kernels.elimination import Lists
from .lists import flattened, grouped_by, lists_of, one_list, owners, starts_of

_PLAIN = {float, int, np.float64}


class Equation(NamedTuple):
    """The arguments of `DAG.add`. A scalar node's variance and intercept are floats, as is a scalar coefficient."""

    name: str
    variance: Any
    intercept: Any
    parents: dict[str, Any]
    components: tuple[str, ...] | None = None
    label: str | None = None
    location: tuple[float, float] | None = None

    @property
    def variables(self) -> list[str]:
        return [self.name] if self.components is None else [f"{self.name}.{part}" for part in self.components]


class Scalars(NamedTuple):
    """Scalar nodes in bulk: their names, variances, intercepts and parents, and a slope for each parent."""

    names: Sequence[str] = ()
    variances: Floats = np.empty(0)
    intercepts: Floats = np.empty(0)
    parents: Lists = Lists(np.zeros(1, np.int64), np.empty(0, np.int64))
    slopes: Floats = np.empty(0)

    def equations(self) -> Iterator[Equation]:
        parents = [self.names[k] for k in self.parents.items.tolist()]
        slopes = self.slopes.tolist()
        starts = self.parents.starts.tolist()
        numbers = zip(self.variances.tolist(), self.intercepts.tolist(), strict=True)
        for name, own, start, stop in zip(self.names, numbers, starts, starts[1:], strict=False):
            yield Equation(name, *own, dict(zip(parents[start:stop], slopes[start:stop], strict=True)))


class Terms(NamedTuple):
    """Entries of a sparse matrix."""

    rows: Ints
    columns: Ints
    values: Floats


class Family:
    """All the nodes, numbered as they were added: those in bulk, and then the others."""

    def __init__(self, bulk: Scalars, equations: Sequence[Equation], numbers: Mapping[str, int]) -> None:
        self._bulk = bulk
        self._equations = equations
        self._first = len(bulk.names)
        self.names = (*bulk.names, *(each.name for each in equations))
        self.numbers = numbers
        self.vectors = {self._first + k: each for k, each in enumerate(equations) if each.components is not None}
        self.sizes = np.ones(len(self.names), np.int64)
        self.sizes[list(self.vectors)] = [len(each.variance) for each in self.vectors.values()]
        self.starts = starts_of(self.sizes)
        own = [each.parents for each in equations]
        try:
            added = lists_of(own, map(numbers.__getitem__, flattened(own)))
        except KeyError as unknown:
            (parent,) = unknown.args
            child = next(each.name for each in equations if parent in each.parents)
            raise ModelError(
                f"Node {child!r} has the unknown parent {parent!r}.{suggestion(parent, numbers)}"
            ) from None
        starts = np.append(bulk.parents.starts[:-1], bulk.parents.starts[-1] + added.starts)
        self.parents = Lists(starts, np.append(bulk.parents.items, added.items))
        self.children = grouped_by(self.parents.items, owners(starts), len(self.names))
        self.order = np.empty_like(self.sizes)
        self.depths = np.zeros_like(self.sizes)
        done = graph_shape.parents_first(
            self.parents, self.children, self.order, self.depths, np.zeros_like(self.sizes)
        )
        if done < len(self.names):
            self._refuse_cycle(np.setdiff1d(np.arange(len(self.names)), self.order[:done]))

    def added(self, node: int) -> Equation | None:
        return self._equations[node - self._first] if node >= self._first else None

    def variables(self) -> Sequence[str]:
        if not self.vectors:
            return self.names
        return [*self._bulk.names, *flattened(each.variables for each in self._equations)]

    def moral_neighbours(self, node: int) -> Ints:
        children = one_list(self.children, node)
        others = [one_list(self.parents, each) for each in (node, *children.tolist())]
        return np.setdiff1d(np.concatenate((children, *others)), node)

    def intercepts(self) -> Floats:
        return self._by_variable(self._bulk.intercepts, [each.intercept for each in self._equations], lambda own: own)

    def slopes(self) -> Terms:
        """The coefficients, by variable."""
        given = [slope for each in self._equations for slope in each.parents.values()]
        children = owners(self.parents.starts)
        parents = self.parents.items
        is_plain = (self.sizes[children] == 1) & (self.sizes[parents] == 1)
        is_plain[len(self._bulk.slopes) :] &= np.fromiter((type(each) is float for each in given), bool, len(given))
        values = np.append(self._bulk.slopes, [each if type(each) is float else 0.0 for each in given])
        parts = [Terms(self.starts[children[is_plain]], self.starts[parents[is_plain]], values[is_plain])]
        for k in np.flatnonzero(~is_plain).tolist():
            slope = self._coefficient(np.asarray(given[k - len(self._bulk.slopes)]), children[k], parents[k])
            rows, columns = np.indices(slope.shape).reshape(2, -1)
            parts.append(Terms(self.starts[children[k]] + rows, self.starts[parents[k]] + columns, slope.ravel()))
        return Terms._make(map(np.concatenate, zip(*parts, strict=True)))

    def noises(self) -> tuple[Terms, Floats]:
        """Each variable's entries in the factor of its node's noise; and the same with zeros for mere rounding."""
        variances = self._by_variable(
            self._bulk.variances, [each.variance for each in self._equations], lambda own: 0 * own[0]
        )
        negative = np.flatnonzero(variances < 0)[:1]
        nodes = [*(self.starts.searchsorted(negative, "right") - 1).tolist(), *self.vectors]
        roots = checks.each_root(
            [*variances[negative].reshape(-1, 1, 1), *(each.variance for each in self.vectors.values())],
            lambda k: (f"The variance of node {self.names[nodes[k]]!r}", self.variables()[self.starts[nodes[k]] :]),
        )
        noisy = np.flatnonzero(variances)
        parts = [Terms(noisy, np.zeros_like(noisy), np.sqrt(variances[noisy]))]
        for node, root in zip(nodes, roots, strict=True):
            rows, columns = np.indices(root.shape).reshape(2, -1)
            parts.append(Terms(self.starts[node] + rows, columns, root.ravel()))
        cleared = np.concatenate([parts[0].values, *(without_rounding(root).ravel() for root in roots)])
        return Terms._make(map(np.concatenate, zip(*parts, strict=True))), cleared

    def _by_variable(self, bulk: Floats, given: list[Any], of_vector: Any) -> Floats:
        """A number for each variable, from a float for each scalar node and an array for each other."""
        if self.vectors:
            given = [number for own in given for number in ([own] if type(own) is float else of_vector(own).tolist())]
        return np.append(bulk, given)

    def _coefficient(self, given: Floats, child: int, parent: int) -> Floats:
        shape = int(self.sizes[child]), int(self.sizes[parent])
        if given.ndim == 0 and shape[0] == shape[1]:
            return np.asarray(given * np.eye(shape[0]))
        if given.ndim == 1 and 1 in shape and given.size == max(shape):
            return given.reshape(shape)
        what = f"The coefficient of {self.names[parent]!r} in node {self.names[child]!r}"
        return checks.shaped(given, shape, what, "for the sizes of the two nodes")

    def _refuse_cycle(self, unordered: Ints) -> None:
        try:
            TopologicalSorter({node: one_list(self.parents, node).tolist() for node in unordered.tolist()}).prepare()
        except CycleError as cycle:
            names = [self.names[number] for number in cycle.args[1][1:]]
            raise ModelError(f"The nodes {listing(names)} form a cycle, and a DAG can have none.") from None


def plain_equation(name: str, variance: Any, intercept: Any, parents: Any) -> Equation | None:
    """The equation of a scalar node, quickly, if all is plain and finite numbers."""
    if type(variance) not in _PLAIN or type(intercept) not in _PLAIN or not (parents is None or type(parents) is dict):
        return None
    try:
        variance = float(variance)
        intercept = float(intercept)
        slopes = {}
        total = variance + intercept
        for parent, slope in parents.items() if parents else ():
            if type(parent) is not str or not parent or type(slope) not in _PLAIN:
                return None
            slopes[parent] = slope = float(slope)
            total += slope
    except OverflowError:
        return None
    return Equation(name, variance, intercept, slopes) if math.isfinite(total) else None


def scalars_of(coefficients: Any, variances: Any, intercepts: Any, names: Any) -> Scalars:
    """From the arguments of `DAG.from_matrix`."""
    if names is None and (axes := labelled(coefficients).axes) and not is_positional(axes[-1]):
        names = list(map(str, axes[-1]))
    if names is not None:
        names = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
        if set(map(type, names)) != {str} or not all(names):
            names = checks.names_of(names, "the nodes")
    side = Axis(names)
    is_sparse = hasattr(coefficients, "tocsr")
    matrix: Any = coefficients if is_sparse else checks.finite_array(coefficients, "The coefficients", [side, side])
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ModelError(f"The coefficients have shape {matrix.shape}, but need a row and a column for each node.")
    n = matrix.shape[0]
    if names is not None and len(names) != n:
        raise ModelError(f"The coefficients are for {n:,} nodes, but there are {len(names):,} names.")
    if is_sparse:
        (matrix := matrix.tocsr(copy=True)).sum_duplicates()
        matrix.eliminate_zeros()
        parents = Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
        slopes = checks.finite_array(matrix.data, "The coefficients that are not zero")
    else:
        rows, columns = np.nonzero(matrix)
        parents = Lists(rows.searchsorted(np.arange(n + 1)), columns.copy())
        slopes = matrix[rows, columns]

    def by_node(given: Any, what: str) -> Floats:
        array = checks.finite_array(given, what, [side])
        return checks.shaped(array, (n,), what, "for the nodes") if array.ndim else np.full(n, array)

    numbers = by_node(variances, "The variances"), by_node(intercepts, "The intercepts")
    return Scalars(names or tuple(map(str, range(1, n + 1))), *numbers, parents, slopes)
