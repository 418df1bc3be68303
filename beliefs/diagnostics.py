"""Resolutions, bearings and size ratios, worked out in standardised coordinates from factors."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..values.arrays import Floats
from ..values.results import Adjustment, Beliefs
from ..values.tails import tail_probabilities
from .blocks import Block, widened, with_infinities
from .factors import onto_range, rotated
from .kernels.thresholds import MOST_BLUR, NO_DIGITS, ROUNDING
from .known import Freedom


def sds(factor: Floats) -> Floats:
    return np.asarray(np.linalg.norm(factor, axis=1))


def sds_of(beliefs: Block) -> Floats:
    """The sds of beliefs that have been read. They are infinite where those are undetermined."""
    return np.where(beliefs.factor[:, : beliefs.given].any(axis=1), np.inf, sds(beliefs.factor))


def variance_of(beliefs: Block) -> Floats:
    """The variance of beliefs that have been read. It is infinite where they are undetermined."""
    if not beliefs.given:
        return np.asarray(beliefs.factor @ beliefs.factor.T)
    flat, factor = np.hsplit(beliefs.factor, [beliefs.given])
    return with_infinities(factor @ factor.T, flat.T)


class Baseline:
    """Beliefs to measure changes against. `whitened` turns their variables into uncorrelated unit ones.

    Their rank comes from the model's structure, so a direction counts however small its variance is.
    """

    def __init__(self, beliefs: Block, freedom: Freedom) -> None:
        from scipy.linalg import lapack

        self.expectation = beliefs.mean[:, 0]
        self.rank = freedom.rank
        own = sds(beliefs.factor)
        rows = np.flatnonzero(freedom.varies & (own > 0))
        if len(rows) > self.rank:  # Keep the variables that are least alike.
            rows = rows[lapack.dgeqp3((beliefs.factor[rows] / own[rows, None]).T)[1][: self.rank] - 1]
        factor, norms = rotated(beliefs.factor, rows)
        rows = rows[norms > 0]
        self.colouring = factor[:, : len(rows)] * freedom.varies[:, None]
        self.whitening = np.zeros((len(rows), len(own)))
        if len(rows):
            self.whitening[:, rows] = lapack.dtrtri(factor[rows, : len(rows)], lower=True)[0]
        self._sizes = np.abs(self.whitening)
        # How many times its rounding an entry's error may be, once whitened.
        self.growth = float((self._sizes @ own).max(initial=0.0))

    def whitened(self, columns: Floats) -> Floats:
        """What cancels to rounding is zero: beside a vague prior, that rounding can be large."""
        result: Floats = self.whitening @ columns
        result[np.abs(result) <= NO_DIGITS * (self._sizes @ np.abs(columns))] = 0.0
        return result

    def left(self, beliefs: Block) -> float:
        """The trace of what `beliefs` leave unresolved."""
        return float(np.square(self.whitened(beliefs.factor)).sum())

    def resolved_by(self, beliefs: Block) -> float:
        """The trace that has been resolved on the way to `beliefs`."""
        trace = len(self.whitening) - self.left(beliefs)
        return trace if trace > self.rank * self.blur else 0.0

    @classmethod
    def of(cls, beliefs: Block, freedom: Freedom) -> "Baseline | None":
        """None if some of the variables are undetermined."""
        return None if beliefs.given else cls(beliefs, freedom)

    @property
    def blur(self) -> float:
        """The rounding in a whitened factor, as a share of its size. What is beyond this is cleared by `whitened`."""
        return ROUNDING * min(self.growth, MOST_BLUR)


class Change(NamedTuple):
    """A round's effect on some variables.

    If the round was *traced*, the mean of `after` has further columns: the change in expectation, then a
    factor of the resolved variance. Neither then needs a subtraction, so tiny effects keep their digits.
    """

    before: Block
    after: Block
    traced: bool
    planned: bool = False

    def rows(self, chosen: Any) -> "Change":
        return Change(self.before.rows(chosen), self.after.rows(chosen), self.traced, self.planned)

    def only(self, varies: NDArray[np.bool_]) -> "Change":
        """With no rounding in the rows that were fixed before the round, where it would pass for an effect."""
        if varies.all():
            return self
        before, after = (each._replace(factor=each.factor * varies[:, None]) for each in self[:2])
        unchanged = widened(before.mean, after.mean.shape[1])
        return self._replace(before=before, after=after._replace(mean=np.where(varies[:, None], after.mean, unchanged)))

    def shift(self) -> Floats:
        if self.planned:
            return np.full(len(self.after.mean), np.nan)
        return self.after.mean[:, 1:2].sum(axis=1) if self.traced else self.after.mean[:, 0] - self.before.mean[:, 0]

    def gained(self, baseline: Baseline) -> float:
        """The trace that a correction resolves, which is negative if it gives variance back."""
        if self.after.given:
            return np.nan
        before = baseline.left(self.before)
        after = baseline.left(self.after)
        return before - after if abs(before - after) > 10 * baseline.blur * before else 0.0

    def resolved(self, baseline: Baseline) -> Floats:
        """A factor of the whitened resolved variance, without columns if the round resolves nothing."""
        before = baseline.whitened(self.before.factor)
        scale = np.square(before).sum()
        if self.traced:
            factor = baseline.whitened(self.after.mean[:, 2:])
            return factor if np.square(factor).sum() > baseline.blur**2 * scale else factor[:, :0]
        after = baseline.whitened(self.after.factor)
        values, vectors = np.linalg.eigh(before @ before.T - after @ after.T)
        real = values > baseline.blur * scale
        return np.asarray(vectors[:, real] * np.sqrt(values[real]))


class Sums(NamedTuple):
    """What a round's figures are made of, for one collection or as arrays for many. All are of whitened variables.

    They are the `trace` that it resolves, the `size` of the change, and the `spread` of their ratio; then the
    same since the prior; and whether the variables are now fixed. Only a correction has a `global_trace`.
    """

    trace: Any = np.nan
    size: Any = np.nan
    spread: Any = np.nan
    global_size: Any = np.nan
    global_spread: Any = np.nan
    is_fixed: Any = False
    global_trace: Any = np.nan


def sums_of(change: Change, baseline: Baseline | None, prior: Baseline | None, corrects: bool = False) -> Sums:
    """If the round `corrects` earlier ones, it may give variance back, and there is no size to expect of it."""
    after = change.after
    sums = Sums(is_fixed=not after.given and (sds(after.factor) <= ROUNDING * sds(change.before.factor)).all())
    if baseline is not None:
        sums = sums._replace(size=np.square(baseline.whitened(change.shift())).sum())
        if corrects:
            sums = sums._replace(trace=change.gained(baseline))
        else:
            resolved = change.resolved(baseline)
            trace = np.square(resolved).sum()
            sums = sums._replace(trace=trace, spread=2 * np.square(resolved @ resolved.T / (trace or np.nan)).sum())
    if prior is not None:
        left = prior.whitened(after.factor)
        shift = change.before.mean[:, 0] - prior.expectation + change.shift()
        transform = np.eye(len(left)) - left @ left.T
        sums = sums._replace(
            global_size=np.square(prior.whitened(shift)).sum(),
            global_spread=2 * np.square(transform).sum() / max(transform.trace() ** 2, 1e-100),
            global_trace=prior.resolved_by(after) if corrects else np.nan,
        )
    return sums


def partial_figures(sums: Sums, rank: Any) -> tuple[Any, ...]:
    """Resolution, size, size ratio and tail probability."""
    ratio = sums.size / np.where((sums.trace > 0) & (sums.spread > 0), sums.trace, np.nan)
    return sums.trace / np.maximum(rank, 1), sums.size, ratio, tail_probabilities(ratio, sums.spread)


def global_figures(sums: Sums, rank: Any, resolution: Any) -> tuple[Any, ...]:
    """The same since the prior, given the first of them."""
    ratio = sums.global_size / np.where(resolution > 0, resolution * rank, np.nan)
    # The subtraction blurs a tiny transform, but its spread is known to lie in this range.
    spread = np.minimum(np.maximum(sums.global_spread, 2 / np.maximum(rank, 1)), 2)
    return resolution, sums.global_size, ratio, tail_probabilities(ratio, spread)


def adjustment(
    variables: tuple[str, ...], change: Change, rank: int, baseline: Baseline | None, prior: Baseline | None
) -> Adjustment:
    """The global figures are against the `prior`, and the others against the `baseline`, of this `rank`.

    Where one is None, because its variance is infinite, its figures are NaN.
    """
    before = variance_of(change.before)
    after = variance_of(change.after)
    with np.errstate(invalid="ignore"):
        traced = change.traced and not change.before.given
        resolved = change.after.mean[:, 2:] @ change.after.mean[:, 2:].T if traced else before - after
    size = len(variables)
    sums = sums_of(change, baseline, prior)
    overall = (np.nan,) * 3
    arrays = [np.full(shape, np.nan) for shape in ((size, size), rank, (size, rank), size)]
    if prior is not None:
        so_far = prior.resolved_by(change.before) + float(np.square(change.resolved(prior)).sum())
        overall = global_figures(sums, prior.rank, so_far / max(prior.rank, 1))[:3]
    transform, resolutions, directions, bearing = arrays if baseline is None else _canonical(baseline, change, resolved)
    return Adjustment(
        variables,
        Beliefs(variables, change.before.mean[:, 0].copy(), before),
        (change.before if change.planned else change.after).mean[:, 0].copy(),
        after,
        resolved,
        transform,
        resolutions,
        directions,
        bearing,
        *map(float, (*partial_figures(sums, rank), *overall)),
    )


def _canonical(baseline: Baseline, change: Change, resolved: Floats) -> list[Floats]:
    """The transform, the canonical resolutions and directions, and the bearing."""
    whitened = change.resolved(baseline)
    values, vectors = np.linalg.eigh(whitened @ whitened.T)
    # Any generalised inverse gives the same figures; the vectors are reported for the Moore-Penrose one.
    inverse_root = onto_range(baseline.colouring, baseline.whitening.T)
    return [
        inverse_root @ baseline.whitened(resolved),
        np.maximum(values[::-1], 0.0),
        inverse_root @ vectors[:, ::-1],
        inverse_root @ baseline.whitened(change.shift()),
    ]
