"""A DLM compiled to a chain of blocks, one for each step. Names are parsed and made on demand, never stored."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...beliefs.chain.diffuse import Diffuse
from ...beliefs.chain.segment import State
from ...beliefs.chain.sparsity import Sparsity
from ...beliefs.chain.support import Dynamics
from ...beliefs.chain.system import Rows, Stacks
from ...beliefs.factors import upper_triangle, without_rounding
from ...beliefs.kernels.dense import with_slack
from ...beliefs.kernels.thresholds import UNTYPED
from ...values.arrays import Floats, Ints
from ...values.errors import DataError, suggestion
from ...values.limits import MAX_STEPS
from ...values.results import Info
from ..checks import checked_roots, diagonal_sds
from ..compiled import Compiled, Edge, Located, Names, Node
from .spec import Spec
from .units import typical_changes

_NAME = re.compile(r"(theta|omega|nu|x|step)\[(0|-?[1-9][0-9]{0,30})\](?:\.(.+))?", re.DOTALL)
# The manual's layout: each kind's row from the top, and how far left of its step it sits.
_PLACES = {"omega": (0.2, 0.5), "theta": (0.4, 0.0), "nu": (0.6, 0.5), "x": (0.8, 0.0)}
_KINDS = tuple(_PLACES)
# Each kind's neighbours in the moral graph, with the offset of their step.
_MORAL = {
    "omega": (("theta", -1), ("theta", 0)),
    "theta": (("theta", -1), ("omega", 0), ("nu", 0), ("x", 0), ("omega", 1), ("theta", 1)),
    "nu": (("theta", 0), ("x", 0)),
    "x": (("theta", 0), ("nu", 0)),
}

# So many regular labels show their calendar.
_TELLING_LABELS = 2000


def _node_name(place: int) -> str:
    return f"{_KINDS[(place - 1) % 4]}[{(place + 3) // 4}]" if place else "theta[0]"


class Chain(Compiled):
    """Block t holds theta[t], nu[t], x[t], omega[t+1] and theta[t+1]. Only a time-varying model has a `last` step.

    The names of steps before `first_kept` are refused. A coordinator that forgets moves it on.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.last = spec.last
        self.first_kept = 0
        self.rows = Rows.of(len(spec.series), len(spec.states))
        self.nodes = Names(4 * spec.steps + 1, _node_name)
        self.cliques = Names(spec.steps + 1, "step[{}]".format)
        self._parts = {"x": spec.series, "nu": spec.series, "omega": spec.states, "theta": spec.states}
        is_diffuse = np.isinf(spec.C0.diagonal())
        self.unknowns = int(is_diffuse.sum())
        V = _lower_roots("V", spec.V, spec.series)
        W = _lower_roots("W", spec.W, spec.states)
        self._stacks = (spec.F.reshape(-1, *spec.F.shape[-2:]), spec.G.reshape(-1, *spec.G.shape[-2:]), V, W)
        self.is_noisy = V.shape[1] == V.shape[2] and bool(V.any(axis=1).all())
        self._prior_root = _lower_roots("C0", np.where(np.isinf(spec.C0), 0.0, spec.C0), spec.states)[0]

    @cached_property
    def initial(self) -> State:
        spec = self.spec
        root = self._prior_root
        mean = self.spec.m0[None]
        if self.unknowns:
            is_diffuse = np.isinf(spec.C0.diagonal())
            units = np.diag(self.units[-len(is_diffuse) :] * is_diffuse)
            root = _lower_roots("C0", np.where(np.isinf(spec.C0), units**2, spec.C0), spec.states)[0]
            mean = np.vstack((mean, units[is_diffuse]))
        factor = np.zeros_like(spec.C0)
        factor[:, : root.shape[1]] = root
        return State(mean, factor)

    @cached_property
    def units(self) -> Floats:
        """A typical change in each row of a block, but for those of its port."""
        prior_sds = np.sqrt(np.abs(np.nan_to_num(self.spec.C0.diagonal(), posinf=0.0)))
        series, states = typical_changes(*self._stacks, prior_sds)
        return np.concatenate((series, series, states, states, states))

    @cached_property
    def diffuse(self) -> Diffuse:
        rows = self.rows
        if not self.unknowns:
            return Diffuse(np.ones(rows.port), np.zeros((rows.following, 0)))
        units = self.units.copy()
        reach = np.zeros((rows.following, self.unknowns))
        units[rows.nu : rows.theta] = np.inf
        F, G = (stack.any(axis=0).astype(float) for stack in self._stacks[:2])
        links = G + np.eye(len(G))
        for _ in range(len(G).bit_length()):
            links = np.sign(links @ links)
        reach[rows.theta :] = links[:, np.isinf(self.spec.C0.diagonal())]
        reach[: rows.nu] = np.sign(F @ reach[rows.theta :])
        return Diffuse(units, reach)

    @cached_property
    def stored_index(self) -> dict[str, Any] | None:
        """Enough of the index for a shard to label any step."""
        if (timeline := self.spec.timeline) is None:
            return None
        from .stored_index import stored

        return stored(timeline.index if timeline.spacing is None else timeline.index[:_TELLING_LABELS])

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.stacks(0, MAX_STEPS), self.spec.m0, self.initial.factor, self.units)

    @cached_property
    def has_fresh_noise(self) -> bool:
        """Whether the noises of each step plainly move its values of x in every direction."""
        if self.is_noisy:
            return True
        F = self._stacks[0]
        V, W = map(without_rounding, self._stacks[2:])
        inherited = F @ W
        inherited[np.abs(inherited) <= UNTYPED * (np.abs(F) @ np.abs(W))] = 0.0
        variances = inherited @ inherited.transpose(0, 2, 1) + V @ V.transpose(0, 2, 1)
        sd = np.sqrt(variances.diagonal(axis1=1, axis2=2))
        return bool(sd.all() and np.linalg.eigvalsh(variances / sd[:, None] / sd[:, :, None]).min() > UNTYPED)

    def stacks(self, start: int, stop: int) -> Stacks:
        """The matrices of these blocks. Block 0 has no x, and the last has no next step."""
        F, G, V, W = (
            stack
            if len(stack) == 1
            else stack[np.clip(np.arange(start, min(stop, len(stack) + 1)) - lag, 0, len(stack) - 1)]
            for stack, lag in zip(self._stacks, (1, 0, 1, 0), strict=True)
        )
        intercepts = (
            self._intercepts
            if len(self._intercepts) == 1
            else self._intercepts[min(start, len(self._intercepts) - 1) : stop]
        )
        return Stacks(F, G, V, W, intercepts, self.is_noisy, self._sparsity, self.diffuse)

    @cached_property
    def _sparsity(self) -> Sparsity:
        return Sparsity.of(*self._stacks)

    @cached_property
    def _intercepts(self) -> Floats:
        """A row for each block, or one for all."""
        spec = self.spec
        n = self.rows.nu
        given = (spec.series_intercept, slice(n), 1), (spec.state_intercept, slice(n, None), 0)
        blocks = max(len(each) + 1 if each is not None and each.ndim > 1 else 1 for each, _, _ in given)
        rows = with_slack(blocks, n + len(spec.states))
        rows[:] = 0.0
        for each, columns, lag in given:
            if each is not None:
                rows[:, columns] = each if each.ndim == 1 else each.take(np.arange(blocks) - lag, 0, mode="clip")
        return rows

    def require_step(self, step: int, what: str, first: int = 1) -> None:
        if step < first:
            raise DataError(f"{what} is before the first step, which is {first}.")
        if step < self.first_kept:
            raise DataError(
                f"{what} has been forgotten: this coordinator keeps only the steps from {self.first_kept:,} on. "
                "Start it with a larger keep to hold more."
            )
        if self.last is not None and step > self.last:
            raise DataError(
                f"{what} is past step {self.last:,}, the last for which the time-varying matrices are given."
            )
        if step > MAX_STEPS:
            raise DataError(f"{what} is past the limit of {MAX_STEPS:,} steps.")

    def locate(self, name: str) -> Located:
        kind, step, part = self._parse(name)
        if kind == "step":
            return self.locate_all(self._clique_nodes(step))
        parts = self._parts[kind]
        block = step - (kind == "omega")
        row = getattr(self.rows, kind)
        if part is None:
            return Located([f"{name}.{each}" for each in parts], [block] * len(parts), range(row, row + len(parts)))
        return Located([name], [block], [row + parts.index(part)])

    def step_of_x(self, name: Any) -> int:
        """The step t if the name is that of the node x[t], and else 0."""
        kind, step, part = self._parse(name) if isinstance(name, str) else ("", 0, None)
        return step if kind == "x" and part is None else 0

    def info(self, name: str) -> tuple[Info, int]:
        kind, step, part = self._parse(name)
        variables, blocks, _ = self.locate(name)
        block = step if kind == "step" else blocks[0]
        if part is not None:
            return Info(name, "variable", (name,), f"step[{block}]"), block
        if kind == "step":
            adjacent = tuple(f"step[{other}]" for other in (step - 1, step + 1) if self._exists("step", other))
            return Info(name, "clique", tuple(variables), name, adjacent), block
        return Info(name, "node", tuple(variables), f"step[{block}]", self._neighbours(kind, step), name), block

    def watched(self, names: Sequence[str]) -> list[Node]:
        parsed = [self._parse(name) for name in names]
        columns = {step: place for place, step in enumerate(sorted({step for _, step, _ in parsed}))}
        nodes = []
        for name, (kind, step, part) in zip(names, parsed, strict=True):
            if part is not None or kind == "step":
                raise DataError(f"Only nodes, such as 'theta[{step}]', can be watched, and {name!r} is not one.")
            _, blocks, rows = self.locate(name)
            location = (columns[step] + 1 - _PLACES[kind][1]) / (len(columns) + 1), _PLACES[kind][0]
            nodes.append(Node(name, blocks[0], rows, self._neighbours(kind, step), location))
        return nodes

    def subtree(self, blocks: Sequence[int], most: int) -> tuple[dict[int, str], list[Edge]]:
        joined = range(min(blocks), max(blocks) + 1)
        cliques = {step: f"step[{step}]" for step in (joined if len(joined) <= most else sorted(set(blocks)))}
        shared = range(self.rows.theta, self.rows.following)
        return cliques, [Edge(step, step - 1, shared) for step in cliques if step - 1 in cliques]

    def clique_rows(self, block: int) -> Sequence[int]:
        rows = self.rows
        ranges = [range(rows.omega if block else 0), range(rows.theta, rows.following)]
        if self._exists("theta", block + 1):
            ranges += [range(rows.omega, rows.theta), range(rows.following, rows.port)]
        return sorted(row for each in ranges for row in each)

    def variable(self, block: int, row: int) -> str:
        kind = next(kind for kind in ("theta", "omega", "nu", "x") if row >= getattr(self.rows, kind))
        return f"{kind}[{block + (kind == 'omega')}].{self._parts[kind][row - getattr(self.rows, kind)]}"

    def names_at(self, blocks: Ints, rows: Ints) -> Sequence[str]:
        """To format a million names takes longer than the algebra, so each is joined from halves that many share."""
        import pandas as pd

        kinds = [(kind, part) for kind in ("x", "nu", "omega", "theta") for part in self._parts[kind]]

        def halves(numbers: Ints, half: Callable[[str, str, int], str]) -> Any:
            places, keys = pd.factorize(numbers * len(kinds) + rows)
            pairs = (divmod(int(key), len(kinds)) for key in keys)
            return pd.Index([half(*kinds[row], number) for number, row in pairs], dtype=str).take(places)

        thousands, rest = np.divmod(blocks + ((rows >= self.rows.omega) & (rows < self.rows.theta)), 1000)
        fronts = halves(thousands, lambda kind, _, number: f"{kind}[{number or ''}")
        # Adding 1,000 keeps the leading zeros.
        backs = halves(rest + 1000 * (thousands > 0), lambda _, part, number: f"{str(number)[-3:]}].{part}")
        return cast(Sequence[str], fronts + backs)

    def _parse(self, name: str) -> tuple[str, int, str | None]:
        match = _NAME.fullmatch(name)
        if not match:
            digits = re.search(r"[0-9]{1,9}", name)
            nodes = [f"{kind}[{int(digits[0]) if digits else 1}]" for kind in _KINDS]
            known = [
                *nodes,
                *(f"{node}.{part}" for node, kind in zip(nodes, _KINDS, strict=True) for part in self._parts[kind]),
            ]
            raise DataError(
                f"The model has nothing named {name!r}.{suggestion(name, known)} A DLM's names are like 'x[3]' "
                f"and 'theta[3].{self.spec.states[0]}'."
            )
        kind = match[1]
        step = int(match[2])
        part = match[3]
        self.require_step(step, repr(name), 0 if kind in ("theta", "step") else 1)
        if part is not None and part not in self._parts.get(kind, ()):
            known = [f"{kind}[{step}].{each}" for each in self._parts.get(kind, ())]
            raise DataError(f"The model has no variable {name!r}.{suggestion(name, known)}")
        return kind, step, part

    def _exists(self, kind: str, step: int) -> bool:
        return (0 if kind in ("theta", "step") else 1) <= step <= (self.last or MAX_STEPS)

    def _neighbours(self, kind: str, step: int) -> tuple[str, ...]:
        return tuple(f"{other}[{step + shift}]" for other, shift in _MORAL[kind] if self._exists(other, step + shift))

    def _clique_nodes(self, step: int) -> list[str]:
        members = ("theta", step), ("nu", step), ("x", step), ("omega", step + 1), ("theta", step + 1)
        return [f"{kind}[{at}]" for kind, at in members if self._exists(kind, at)]


def _lower_roots(name: str, variance: Floats, parts: Sequence[str]) -> Floats:
    """Factors (count, size, rank) that are lower triangular, which the kernels rely on."""
    if (sds := diagonal_sds(variance)) is not None:
        return np.diag(sds)[None, :, sds > 0]
    stack = variance.reshape(-1, len(parts), len(parts))
    roots = checked_roots(stack, lambda k: (f"{name} at step {k + 1}" if variance.ndim == 3 else name, parts))
    if len(parts) == 1 or not roots.size:
        return roots
    return upper_triangle(roots.transpose(0, 2, 1)).transpose(0, 2, 1)
