"""Resolutions, bearings and size ratios, worked out in standardised coordinates from factors."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats
from .blocks import Block
from .factors import onto_range
from .kernels.step import REDUNDANT
from .results import Adjustment, Beliefs

# Rounding noise in a factor, and in a difference of variances, as a share of its scale.
_NOISE = 1e-13


def tail_probability(ratio: float, variance: float) -> float:
    """P(a gamma variable with mean 1 and this variance is at least `ratio`)."""
    from scipy.special import gammaincc  # Slow to import, and actors never need it.

    return float(gammaincc(1 / variance, ratio / variance))


def sds(factor: Floats) -> Floats:
    return np.asarray(np.linalg.norm(factor, axis=1))


def rank_of(factor: Floats, prior_sds: Floats) -> int:
    """The number of directions in which more than rounding noise is left of the prior uncertainty."""
    scaled = factor / np.where(prior_sds > 0, prior_sds, np.inf)[:, None]
    return int((np.linalg.svd(scaled, compute_uv=False) > REDUNDANT).sum())


class Yardstick:
    """Beliefs to measure changes against. `whitening` turns their variables into uncorrelated unit ones."""

    def __init__(self, beliefs: Block, prior_sds: Floats | None = None) -> None:
        own = sds(beliefs.factor)
        prior_sds = own if prior_sds is None else prior_sds
        scale = np.where(own > REDUNDANT * prior_sds, own, np.inf)
        vectors, values, _ = np.linalg.svd(beliefs.factor / scale[:, None], full_matrices=False)
        self.rank = min(rank_of(beliefs.factor, prior_sds), int((values > REDUNDANT).sum()))
        vectors, values = vectors[:, : self.rank], values[: self.rank]
        self.expectation, self.sds = beliefs.mean[:, 0], own
        self.whitening = (vectors / values).T / scale
        self.colouring = vectors * values * own[:, None]
        self.noise = float(_NOISE / values[-1]) ** 2 if self.rank else 0.0

    def left(self, beliefs: Block) -> float:
        """The trace of what `beliefs` leave unresolved."""
        return float(np.square(self.whitening @ beliefs.factor).sum())

    def resolved_by(self, beliefs: Block) -> float:
        """The trace that has been resolved on the way to `beliefs`."""
        trace = self.rank - self.left(beliefs)
        return trace if trace > self.rank * self.noise**0.5 else 0.0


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
        before, after = (Block(each.mean[chosen], each.factor[chosen]) for each in self[:2])
        return Change(before, after, self.traced, self.planned)

    def shift(self) -> Floats:
        if self.planned:
            return np.full(len(self.after.mean), np.nan)
        return self.after.mean[:, 1:2].sum(axis=1) if self.traced else self.after.mean[:, 0] - self.before.mean[:, 0]

    def resolved(self, yardstick: Yardstick) -> Floats:
        """A factor of the whitened resolved variance, without columns if the round resolves nothing."""
        if self.traced:
            factor: Floats = yardstick.whitening @ self.after.mean[:, 2:]
            return factor if np.square(factor).sum() > yardstick.noise else factor[:, :0]
        before, after = yardstick.whitening @ self.before.factor, yardstick.whitening @ self.after.factor
        values, vectors = np.linalg.eigh(before @ before.T - after @ after.T)
        real = values > yardstick.noise + yardstick.noise**0.5 * np.square(before).sum()
        return np.asarray(vectors[:, real] * np.sqrt(values[real]))


def partial_figures(yardstick: Yardstick, change: Change) -> tuple[float, float, float, float]:
    """Resolution, size, size ratio and tail probability."""
    resolved = change.resolved(yardstick)
    trace, size = (float(np.square(resolved).sum()), float(np.square(yardstick.whitening @ change.shift()).sum()))
    if trace == 0:
        return 0.0, size, np.nan, np.nan
    spread = 2 * float(np.square(resolved @ resolved.T / trace).sum())
    return trace / yardstick.rank, size, size / trace, tail_probability(size / trace, spread)


def global_figures(prior: Yardstick, change: Change, resolution: float) -> tuple[float, float, float]:
    """Resolution, size and size ratio since the prior, given the first of them."""
    shift = change.before.mean[:, 0] - prior.expectation + change.shift()
    size = float(np.square(prior.whitening @ shift).sum())
    return resolution, size, size / (resolution * prior.rank) if resolution > 0 else np.nan


def global_tail(prior: Yardstick, after: Block, size_ratio: float) -> float:
    """The tail probability of a global size ratio."""
    left = prior.whitening @ after.factor
    transform = np.eye(prior.rank) - left @ left.T
    if np.isnan(size_ratio):
        return np.nan
    # The subtraction blurs a tiny transform, but its spread is known to lie in this range.
    spread = 2 * np.square(transform).sum() / max(transform.trace() ** 2, 1e-100)
    return tail_probability(size_ratio, float(np.clip(spread, 2 / prior.rank, 2)))


def adjustment(variables: tuple[str, ...], prior_beliefs: Block, change: Change, relative_to: str) -> Adjustment:
    prior = Yardstick(prior_beliefs)
    yardstick = prior if relative_to == "prior" else Yardstick(change.before, prior.sds)
    before, after = change.before.factor @ change.before.factor.T, change.after.factor @ change.after.factor.T
    resolved = change.after.mean[:, 2:] @ change.after.mean[:, 2:].T if change.traced else before - after
    whitened = change.resolved(yardstick)
    values, vectors = np.linalg.eigh(whitened @ whitened.T)
    # Any generalised inverse gives the same figures; the vectors are reported for the Moore-Penrose one.
    inverse_root = onto_range(yardstick.colouring, yardstick.whitening.T)
    so_far = prior.resolved_by(change.before) + float(np.square(change.resolved(prior)).sum())
    return Adjustment(
        variables,
        Beliefs(variables, change.before.mean[:, 0].copy(), before),
        (change.before if change.planned else change.after).mean[:, 0].copy(),
        after,
        resolved,
        inverse_root @ (yardstick.whitening @ resolved),
        np.maximum(values[::-1], 0.0),
        inverse_root @ vectors[:, ::-1],
        inverse_root @ (yardstick.whitening @ change.shift()),
        *partial_figures(yardstick, change),
        *global_figures(prior, change, so_far / max(prior.rank, 1)),
    )
