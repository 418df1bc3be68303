"""The numbers of a DLM that a fit could change: their names, which of them are free, and their charts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.factors import square_roots
from ..models.series.spec import Spec
from ..models.series.terms import Term, motion_of
from ..values.arrays import Floats, Ints
from ..values.errors import ModelError
from .charts import Bounded, Chart, Covariance, HalfBounded, Multiple, Polynomial, Unbounded, partial_correlations
from .choices import Choices, entry_name
from .unknowns import Scales

# How near to 1 a root may come where the start is stationary, and how near to 0 a damping.
_NEARLY_ONE, _LEAST_DAMPING = 1 - 1e-5, 1e-3
_IDENTIFIES = "identifies the states"


class Numbered(NamedTuple):
    """Some entries of a matrix, and the `places` of their values. A variance has only its lower triangle."""

    rows: Ints
    columns: Ints
    places: Ints


class Catalogue:
    """`matrices` has the numbers of the model's own matrices. For each term, `variances` has those of each noise,
    `coefficients` the places of the settings that have a free number, and `loadings` those of its factors.

    Until it `identifies` them, factors whose every parameter is free may `rotate`, which is easier on the search.
    """

    def __init__(self, spec: Spec, scales: Scales, choices: Choices, identifies: bool) -> None:
        self._spec, self._scales, self._choices, self._identifies = spec, scales, choices, identifies
        self.names = list[str]()
        self.values = list[float]()
        self.typical = list[float]()
        self.charts = list[Chart]()
        self.held = dict[str, tuple[float, str]]()
        self.rotating = list[Term]()
        self.matrices, self.loadings = dict[str, Numbered](), dict[str, Numbered]()
        self.variances = dict[str, list[Numbered]]()
        self.coefficients = dict[str, dict[str, Ints]]()
        self._half_bounded, self._unbounded = dict[int, float](), dict[int, float]()
        if spec.V.ndim == 2:
            self.matrices["V"] = self._variance(spec.V, "V", (), spec.series, scales.series)
        if not spec.terms and spec.W.ndim == 2:
            self.matrices["W"] = self._variance(spec.W, "W", (), spec.states, scales.states)
        for term in spec.terms:
            self._factors(term) if term.kind == "factors" else self._term(term)
        self._entries()
        choices.require_known()
        for kind, sizes in (HalfBounded, self._half_bounded), (Unbounded, self._unbounded):
            if sizes:
                self.charts.append(kind(np.array(list(sizes)), np.array(list(sizes.values()))))

    def _add(self, name: str, value: float, is_free: bool, typical: float | None = None, reason: str = "") -> int:
        self.names.append(name)
        self.values.append(value)
        self.typical.append(typical if is_free and typical is not None else value)
        if not is_free:
            self.held[name] = value, reason
        return len(self.names) - 1

    def _variance(
        self,
        given: Floats,
        group: str,
        within: Sequence[str],
        labels: Sequence[str],
        sds: Floats,
        states: Sequence[str] = (),
    ) -> Numbered:
        """Zeros stay zero unless they are named. A component's variance is also W of these `states`."""
        size = len(given)
        choices = self._choices
        found = []
        free = []
        listed = (given != 0) | choices.mentions(group)
        listed.flat[:: size + 1] = True
        rows, columns = listed.nonzero()
        for i, j in ((i, j) for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if j <= i):
            pair = [j] if i == j else [j, i]
            value = given.item(i, j)
            name = entry_name(group, [*within, *(labels[k] for k in pair if size > 1)])
            own = [name, *(entry_name(group, [*within, labels[a], labels[b]]) for a, b in ((i, j), (j, i)))]
            if i == j:
                own.append(entry_name(group, [*within, labels[i]]))
            groups = [group, entry_name(group, within)]
            if states:
                own.append(entry_name("W", [states[k] for k in pair]))
                groups += [group.rpartition(".")[0], "W"]
            is_free = choices.is_free(own, groups, by_default=value != 0, with_group=value != 0)
            if is_free or value or i == j:
                typical = sds.item(i) ** 2 if i == j else 0.0
                found.append((i, j, self._add(name, value, is_free, typical)))
            if is_free:
                free.append(found[-1])
        numbered = Numbered(*np.array(found).T)
        self._chart_variance(given, numbered, free, sds, group)
        return numbered

    def _chart_variance(self, given: Floats, numbered: Numbered, free: list[Any], sds: Floats, group: str) -> None:
        blocks = np.arange(len(given))
        for i, j in zip(numbered.rows.tolist(), numbered.columns.tolist(), strict=True):
            if i != j:
                blocks[blocks == blocks[i]] = blocks[j]
        for block in dict.fromkeys(blocks.item(i) for i, _, _ in free):
            own = [each for each in free if blocks.item(each[0]) == block]
            members = (blocks == block).nonzero()[0]
            if len(members) == 1:
                self._half_bounded[own[0][2]] = sds.item(own[0][0]) ** 2
                continue
            rows, columns, places = np.array(own).T
            matrix = given[np.ix_(members, members)]
            is_whole = len(own) == np.isin(numbered.rows, members).sum()
            if matrix.diagonal().all() and square_roots(matrix[None])[0].shape[2] < len(members):
                if not is_whole or not given[rows, columns].all():
                    raise ModelError(
                        f"{group} is singular, so it can only change in size. Free or fix the whole of it."
                    )
                shape = given[rows, columns] / np.mean(matrix.diagonal() / sds[members] ** 2)
                self.charts.append(Multiple(places, shape))
            else:
                within: Any = members.searchsorted(rows), members.searchsorted(columns)
                self.charts.append(Covariance(places, within[0], within[1], matrix, sds[members]))
                shape = np.where(rows == columns, sds[rows] ** 2, 0.0) if is_whole else given[rows, columns]
            for place, value in zip(places.tolist(), shape.tolist(), strict=True):
                self.typical[place] = value

    def _term(self, term: Term) -> None:
        spec = self._spec
        noises = motion_of(term).noises
        self.variances[term.name] = []
        gap = 1.0 if spec.gaps is None else spec.gaps.mean()
        for given, unit in zip(term.variances, noises, strict=True):
            own = self._scales.states[term.start :][: len(unit) * term.copies].reshape(len(unit), -1)
            sds = 1 / (np.sqrt(gap * unit.diagonal())[:, None] / own).max(axis=0)
            states = spec.states[term.start + term.copies * int(unit.diagonal().nonzero()[0][0]) :][: term.copies]
            state = states[0].removesuffix(f"_{spec.series[0]}") if term.copies > 1 else states[0]
            within = [state] if len(noises) > 1 else []
            self.variances[term.name].append(
                self._variance(given, f"{term.name}.variance", within, spec.series, sds, states)
            )
        if term.kind == "arma":
            self._polynomial(term, "ar", 1.0, _NEARLY_ONE)
            self._polynomial(term, "ma", -1.0, 1.0)
        is_damped = term.kind == "cycle" or (term.kind == "trend" and term.settings["order"] > 1)
        # An undamped trend stays so unless its damping is named, as a zero stays zero.
        if is_damped and (places := self._setting(term, "damping", [""], term.settings["damping"] < 1)):
            highest = np.array([_NEARLY_ONE if term.is_stationary else 1.0])
            self.charts.append(Bounded(np.array(places), np.array([_LEAST_DAMPING]), highest))
            self.typical[places[0]] = min(self.values[places[0]], 0.9)
        if term.kind == "cycle" and (places := self._setting(term, "period", [""])):
            self.charts.append(HalfBounded(np.array(places), np.array([term.settings["period"]]), np.array([2.0])))

    def _setting(
        self, term: Term, key: str, labels: Sequence[str], with_all: bool = True, by_default: bool = False
    ) -> list[int]:
        """The places of its free numbers."""
        group = f"{term.name}.{key}"
        places = []
        free = []
        groups = [group, term.name, "all"] if with_all else [group]
        for label, value in zip(labels, np.ravel(term.settings[key]).tolist(), strict=True):
            full_name = entry_name(group, [label])
            name = full_name if len(labels) > 1 else group
            is_free = self._choices.is_free([name, full_name], groups, by_default)
            places.append(self._add(name, value, is_free))
            if is_free:
                free.append(places[-1])
        if free:
            self.coefficients.setdefault(term.name, {})[key] = np.array(places)
        return free

    def _polynomial(self, term: Term, key: str, sign: float, limit: float) -> None:
        given = term.settings[key]
        if not (free := self._setting(term, key, [str(lag + 1) for lag in range(len(given))])):
            return
        if np.abs(partial_correlations(sign * given)).max() > limit:
            kind = "stationary" if sign > 0 else "invertible"
            raise ModelError(f"To fit {term.name}.{key}, start it from values that are {kind}, such as zeros.")
        if len(free) == len(given):
            self.charts.append(Polynomial(np.array(free), sign, limit))
        else:
            self._unbounded |= dict.fromkeys(free, 1.0)

    def _factors(self, term: Term) -> None:
        spec = self._spec
        count, width = term.settings["ar"].shape
        states = spec.states[term.start :]
        F = spec.F.reshape(-1, *spec.F.shape[-2:])[0, :, term.start :]
        free = self._setting(term, "ar", [f"{a},{b}" for a in states[:count] for b in states[:width]], by_default=True)
        self._unbounded |= dict.fromkeys(free, 1.0)
        entries = [(i, k, entry_name("F", [one, states[k]])) for i, one in enumerate(spec.series) for k in range(count)]
        groups = ["F", f"{term.name}.loadings", term.name, "all"]
        chosen = [self._choices.is_free([name], groups, by_default=True) for _, _, name in entries]
        rotates = not self._identifies and all(chosen) and len(free) == count * width
        if rotates:
            self.rotating.append(term)
        found = []
        for (i, k, name), is_free in zip(entries, chosen, strict=True):
            identifies = is_free and k > i and not rotates and not self._choices.names([name])
            place = self._add(name, F.item(i, k), is_free and not identifies, reason=_IDENTIFIES if identifies else "")
            found.append((i, k, place))
            if is_free and not identifies:
                self._unbounded[place] = self._scales.series.item(i)
        self.loadings[term.name] = Numbered(*np.array(found).T)

    def _entries(self) -> None:
        """Entries of F and G, and intercepts. A matrix's name frees only those that are not zero."""
        spec = self._spec
        choices = self._choices
        series, states = self._scales
        # A state's size could change with its loadings and its variance, so the first of those loadings is held.
        is_scaled = any(name not in self.held for name in self.names if name[0] == "W" or ".variance" in name)
        common = {k for term in spec.terms if term.kind == "factors" for k in range(*spec.spans[term.name])}
        for group, labels, units, per in (
            ("F", (spec.series, spec.states), series, states),
            ("G", (spec.states, spec.states), states, states),
            ("series_intercept", (spec.series, ("",)), series, 1.0),
            ("state_intercept", (spec.states, ("",)), states, 1.0),
        ):
            given = getattr(spec, group)
            is_matrix = len(group) == 1
            if (group == "G" and spec.terms) or not choices.mentions(group):
                continue
            scale = units[:, None] / per
            found = []
            stack = np.zeros((1, *scale.shape)) if given is None else given.reshape(-1, *scale.shape)
            for i, j in np.argwhere((stack == stack[0]).all(axis=0)).tolist():
                inside = (labels[0][i], labels[1][j]) if is_matrix or len(scale) > 1 else ()
                name = entry_name(group, filter(None, inside))
                value = stack.item(0, i, j)
                if group == "F" and j in common:
                    continue
                if choices.is_free([name], [group], by_default=False, with_group=value != 0 or not is_matrix):
                    identifies = group == "F" and is_scaled and not stack[0, :i, j].any() and not choices.names([name])
                    place = self._add(name, value, not identifies, reason=_IDENTIFIES)
                    if not identifies:
                        found.append((i, j, place))
                        self._unbounded[place] = scale.item(i, j)
            if found:
                self.matrices[group] = Numbered(*np.array(found).T)
