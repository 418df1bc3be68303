"""How a DLM's own parameters enter its matrices."""

from typing import Any, NamedTuple

import numpy as np

from ..beliefs.chain.layout import Layout
from ..models.series.spec import Spec, stacks_of
from ..models.series.terms import QUARTER, Term, motion_of, stationary_variance
from ..values.arrays import Floats, Ints
from ..values.errors import ModelError
from ..values.results import frozen
from .catalogue import Catalogue, Numbered
from .charts import OutsideError, partial_correlations
from .choices import Choices
from .factors import sampling_variance, with_principal_components
from .unknowns import Scales, Unknowns

# The coefficients are of about unit size, and it is the matrices that are differenced, not the likelihood.
_STEP = 1e-7


class _Feed(NamedTuple):
    """Each of these entries of a `matrix` gains its weight times the value at its source, or times 1 for -1.

    The `weights` are (1 or steps, entries). Those of a term are the entries `picks` of one of its `part`s.
    """

    matrix: str
    rows: Ints
    columns: Ints
    sources: Ints
    weights: Floats
    term: str | None = None
    part: int = 0
    picks: Any = None


class Structure(Unknowns):
    """The matrices are linear in variances, loadings and entries. A term's coefficients only change the weights."""

    def __init__(self, spec: Spec, data: Floats, scales: Scales, choices: Choices, identifies: bool) -> None:
        self.spec, self._data = spec, data
        self._catalogue = own = Catalogue(spec, scales, choices, identifies)
        self.names = own.names
        self.charts = own.charts
        self.held = own.held
        self.rotating = own.rotating
        self.starts = [np.array(own.values)]
        if not identifies:
            self.starts.append(with_principal_components(np.array(own.typical), own, spec, data))
        self._feeds = []
        for name, numbered in own.matrices.items():
            entries = _mirrored(numbered) if name in ("V", "W") else numbered
            self._feeds.append(_Feed(name, *entries, np.ones((1, len(entries.rows)))))
        self._moving = [term for term in spec.terms if term.name in own.coefficients]
        for term in spec.terms:
            self._feeds += self._feeds_of(term)
        self.changing = {}
        shapes = stacks_of(spec)
        for feed in self._feeds:
            if feed.matrix not in self.changing:
                self.changing[feed.matrix] = np.zeros(shapes[feed.matrix].shape[1:], bool)
            self.changing[feed.matrix][feed.rows, feed.columns] = True

    def attach(self, layout: Layout, numbers: Floats) -> Ints:
        places = [layout.places(*feed[:3]) for feed in self._feeds]
        self._shapes = [each.shape for each in places]
        self._numbers = numbers
        self._places = np.bincount(fed := np.concatenate(places, axis=None)).nonzero()[0]
        self._targets = self._places.searchsorted(fed)
        self._sources = self._flat([feed.sources for feed in self._feeds]) % (len(self.names) + 1)
        self._weights = self._flat([feed.weights for feed in self._feeds])
        self._values = np.ones(len(self.names) + 1)
        return self._places

    def write(self, values: Floats) -> None:
        self._values[:-1] = values
        if self._moving:
            self._weights = self._flat(self._weights_at(values))
        self._numbers[self._places] = np.bincount(self._targets, self._weights * self._values[self._sources])

    def pull(self, gradient: Floats) -> Floats:
        own = gradient[self._places][self._targets]
        values = self._values[:-1]
        slopes = np.bincount(self._sources, self._weights * own, len(self._values))[:-1]
        for term in self._moving:
            for k in np.concatenate(list(self._catalogue.coefficients[term.name].values())).tolist():
                if self.names[k] not in self.held:
                    step = np.zeros(len(values))
                    step[k] = _STEP * max(abs(values[k]), 1.0)
                    above, below = (self._flat(self._weights_at(values + each, term)) for each in (step, -step))
                    slopes[k] += (above - below) @ (own * self._values[self._sources]) / (2 * step[k])
        return np.asarray(slopes, float)

    def rough_variance(self, values: Floats) -> tuple[Ints, Floats] | None:
        if len(self.rotating) != 1:
            return None
        return sampling_variance(values, self._catalogue, self._term_at(self.rotating[0], values), self._data)

    def spec_at(self, values: Floats) -> Spec:
        spec = self.spec
        given = stacks_of(self.spec)
        known = np.append(values, 1.0)
        changes = {}
        stacks = {name: np.where(mask, 0.0, given[name]) for name, mask in self.changing.items()}
        for feed, weights in zip(self._feeds, self._weights_at(values), strict=True):
            stacks[feed.matrix][:, feed.rows, feed.columns] += weights * known[feed.sources]
        for name, stack in stacks.items():
            old = getattr(spec, name)
            changes[name] = frozen(stack.reshape(-1 if old is None else old.shape))
        terms = []
        for term in spec.terms:
            variances = [each.copy() for each in term.variances]
            for variance, each in zip(variances, self._catalogue.variances.get(term.name, ()), strict=False):
                variance[each.rows, each.columns] = variance[each.columns, each.rows] = values[each.places]
            terms.append(self._term_at(term, values)._replace(variances=variances))
        return spec._replace(terms=terms, **changes)  # type: ignore[arg-type]

    def _feeds_of(self, term: Term) -> list[_Feed]:
        own = self._catalogue
        start = term.start
        copies = term.copies
        parts = self._parts(term)
        masks: list[Any] = [part.any(axis=0) for part in parts]
        if is_moving := term.name in own.coefficients:  # An entry that is zero now need not stay so.
            masks = [
                mask | part.any(axis=0) for mask, part in zip(masks, self._parts(self._in_general(term)), strict=True)
            ]
        each = np.arange(copies)
        ones = Numbered(each, each, np.full(copies, -1))
        variances = list(map(_mirrored, own.variances[term.name])) if term.name in own.variances else [ones]
        fed = [("G", ones), *(("W", variance) for variance in variances), ("C0", variances[0])]
        feeds = []
        for k, (part, mask, (matrix, across)) in enumerate(zip(parts, masks, fed, strict=False)):
            if k or is_moving:
                i, j = (side.repeat(len(across.rows)) for side in mask.nonzero())
                a, b, sources = (side[np.arange(len(i)) % len(side)] for side in across)
                rows = start + i * copies + a
                columns = start + j * copies + b
                feeds.append(_Feed(matrix, rows, columns, sources, part[:, i, j], term.name, k, (i, j)))
        if loadings := own.loadings.get(term.name):
            is_quarterly = np.isin(loadings.rows, term.settings["quarterly"])
            count = len(term.settings["ar"])
            for lag, weight in enumerate(QUARTER):
                rows, columns, sources = (side[is_quarterly | (lag == 0)] for side in loadings)
                feeds.append(_Feed("F", rows, start + lag * count + columns, sources, np.full((1, len(rows)), weight)))
        return feeds

    def _parts(self, term: Term) -> list[Floats]:
        """Stacks of its G, of the W of each noise, and of its stationary variance if it starts from that."""
        try:
            G, noises = motion_of(term, self.spec.gaps)
        except ModelError as error:
            raise OutsideError from error
        initial = [stationary_variance(term)] if term.is_stationary else []
        if any(each is None for each in initial):
            raise OutsideError
        return [np.reshape(each, (-1, *G.shape[-2:])) for each in (G, *noises, *initial)]  # type: ignore[arg-type]

    def _in_general(self, term: Term) -> Term:
        """With coefficients that leave no entry zero by chance."""
        settings = dict(term.settings)
        for key, places in self._catalogue.coefficients[term.name].items():
            small = np.sqrt(np.arange(2.0, len(places) + 2)) / (2 * len(places) + 2) ** 1.5
            settings[key] = np.reshape(small, np.shape(settings[key]))[()] if key != "period" else 7.3
        return term._replace(settings=settings)

    def _term_at(self, term: Term, values: Floats) -> Term:
        settings = dict(term.settings)
        for key, places in self._catalogue.coefficients.get(term.name, {}).items():
            shape = np.shape(settings[key])
            settings[key] = values[places].reshape(shape) if shape else values.item(places[0])
        return term._replace(settings=settings)

    def _weights_at(self, values: Floats, nudged: Term | None = None) -> list[Floats]:
        """Those of each feed. For a difference, only the `nudged` term's are worked out."""
        parts = {}
        for term in [nudged] if nudged else self._moving:
            moved = self._term_at(term, values)
            for key, sign in ("ar", 1), ("ma", -1):
                is_kept = not nudged and term.kind == "arma" and key in self._catalogue.coefficients[term.name]
                if is_kept and np.abs(partial_correlations(sign * moved.settings[key])).max() > 1 + _STEP:
                    raise OutsideError
            parts[term.name] = self._parts(moved)
        return [
            parts[feed.term][feed.part][(slice(None), *feed.picks)] if feed.term in parts else feed.weights
            for feed in self._feeds
        ]

    def _flat(self, arrays: list[Any]) -> Any:
        """One for each feed, as a number for each of its places."""
        return np.concatenate(
            [
                each if each.size == shape[0] * shape[1] else np.broadcast_to(np.atleast_2d(each)[: shape[0]], shape)
                for each, shape in zip(arrays, self._shapes, strict=True)
            ],
            axis=None,
        )


def _mirrored(lower: Numbered) -> Numbered:
    rows, columns, places = lower
    if not (off := rows != columns).any():
        return lower
    return Numbered(np.append(rows, columns[off]), np.append(columns, rows[off]), np.append(places, places[off]))
