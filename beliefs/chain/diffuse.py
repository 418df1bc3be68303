"""The exact diffuse start. docs/method.md gives the reasons.

Each of the q diffuse states starts as `m0 + unit * (u + e)`, with e of unit variance and nothing known of u.
Blocks hold beliefs given u, and columns 1 to q of every mean are its response to u. So the standardised errors
are `z + Z u`. They are condensed by QR, and u is solved for only when beliefs are read.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats
from ..blocks import Block, widened
from ..factors import rotated, upper_triangle
from ..kernels.thresholds import DRIFT_STEPS, UNAFFECTED, UNDETERMINED
from .kernels.errors import running_triangles


class Diffuse(NamedTuple):
    """`units` has a typical change in each row of a block, or inf for a row that is never undetermined.

    `reach` (observable rows, q) has a 1 where the model's matrices lead from an entry of u to the row.
    """

    units: Floats
    reach: Floats


class Errors(NamedTuple):
    """Standardised errors (steps, rows, K) in the order Z, z, and any further columns of the mean.

    For each step and entry of u, `terms` is the size of what makes up Z, and `sizes` that of the state's response.
    """

    columns: Floats
    terms: Floats
    sizes: Floats

    @classmethod
    def of(cls, diffuse: Diffuse, first: int, errors: Floats, expected: Floats) -> "Errors":
        """From the kernel's `errors` (T, K + 1, rows) and `expected` (T, K, d), from step `first`."""
        steps, sides, d = expected.shape
        q = diffuse.reach.shape[1]
        width = errors.shape[2]
        units = np.nan_to_num(diffuse.units[:width], posinf=0.0)
        weights = np.sqrt(np.square(errors[:, sides] * units) @ diffuse.reach[:width])
        drift = 1 + np.arange(first, first + steps)[:, None] / DRIFT_STEPS
        sizes = (np.abs(expected[:, 1 : 1 + q]) / diffuse.units[-d:]).max(axis=2) * drift * (weights > 0)
        order = [*range(1, 1 + q), 0, *range(1 + q, sides)]
        return cls(np.ascontiguousarray(errors[:, order].transpose(0, 2, 1)), sizes * weights, sizes)


class Information(NamedTuple):
    """What some steps tell of u: the R (K, K) of their errors, and their `terms` and `sizes` (q) taken together."""

    upper: Floats
    terms: Floats
    sizes: Floats

    @classmethod
    def none(cls, unknowns: int) -> "Information":
        return cls(np.zeros((unknowns + 1, unknowns + 1)), np.zeros(unknowns), np.zeros(unknowns))

    @classmethod
    def of(cls, errors: Errors) -> "Information":
        """Its `upper` is not a triangle until it is `combined`."""
        rows = errors.columns.reshape(-1, errors.columns.shape[2])
        return cls(rows, np.linalg.norm(errors.terms, axis=0), errors.sizes.max(axis=0, initial=0.0))

    def running(self, errors: Errors) -> "Information":
        """A stack of T + 1: this, and then the information after each step."""
        triangles = np.empty((len(errors.columns) + 1, *self.upper.shape))
        triangles[0] = self.upper
        running_triangles(errors.columns.copy(), triangles)
        terms = np.sqrt(np.cumsum(np.square(np.vstack((self.terms, errors.terms))), axis=0))
        return Information(triangles, terms, np.maximum.accumulate(np.vstack((self.sizes, errors.sizes))))

    def settled(self) -> "Information":
        """Without the columns that followed an open round."""
        size = len(self.terms) + 1
        return self if len(self.upper) == size else self._replace(upper=self.upper[:size, :size].copy())

    def score(self, units: Floats) -> Floats:
        """What solving for u adds to the discrepancy, the log sds and the rank. `units` are the diffuse states'.

        The log-likelihood is then the limit of `l(k) + r/2 log k`, for a prior variance k and r determined directions.
        """
        q = len(units)
        upper = self.upper[:q, :q]
        errors = self.upper[:q, q]
        left, values, _ = np.linalg.svd(upper / np.where(self.terms > 0, self.terms, 1.0))
        rank = int((values > UNDETERMINED).sum())
        sizes = upper.diagonal() / units if rank == q else rotated(left.T[:rank] @ upper / units, np.arange(rank))[1]
        discrepancy = self.upper[q, q] ** 2 + np.square(errors @ left[:, rank:]).sum()
        return np.array([discrepancy, np.log(np.abs(sizes)).sum() + rank * math.log(2 * math.pi) / 2, -rank])


def combined(parts: Iterable[Information]) -> Information:
    uppers, terms, sizes = zip(*parts, strict=True)
    size = max(each.shape[1] for each in uppers)
    upper = upper_triangle(np.concatenate([widened(each, size) for each in uppers]))
    return Information(widened(upper.T, size).T, np.linalg.norm(terms, axis=0), np.max(sizes, axis=0))


class Start(NamedTuple):
    """Beliefs about u, for all steps or for each: `mean` (S, K - q, q), and transposed factors (S, q, q).

    Each row of `flat` is zero, or a direction in which u is undetermined. `floors` (S, q, 1) bounds the
    rounding in a response to it, in the units of the row that responds.
    """

    mean: Floats
    factor: Floats
    flat: Floats
    floors: Floats

    @classmethod
    def given(cls, information: Information) -> "Start":
        q = information.terms.shape[-1]
        upper = information.upper.reshape(-1, *information.upper.shape[-2:])
        terms = information.terms.reshape(-1, 1, q)
        sizes = information.sizes.reshape(-1, q, 1)
        scale = np.where(terms > 0, terms, 1.0)
        scaled = upper[:, :q, :q] / scale
        inverse, flat = np.zeros_like(scaled), np.zeros_like(scaled)
        # Substitution is quicker and keeps more digits, so only a doubtful triangle gets an SVD.
        regular = np.abs(scaled.diagonal(axis1=1, axis2=2)).min(axis=1) > UNDETERMINED
        inverse[regular] = np.linalg.inv(scaled[regular])
        regular &= np.linalg.norm(inverse, axis=(1, 2)) < 1 / UNDETERMINED
        if not regular.all():
            left, values, right = np.linalg.svd(scaled[~regular])
            determined = (values > UNDETERMINED)[:, :, None]
            inverse[~regular] = (left @ (right / np.where(determined, values[:, :, None], np.inf))).mT
            flat[~regular] = right * ~determined
        factor = inverse.mT / scale
        flat = flat / scale
        return cls(-upper[:, :q, q:].mT @ factor, factor, flat, np.abs(flat) @ sizes)

    def applied(self, means: Floats, units: Floats) -> tuple[Floats, Floats, Floats]:
        """Solve for u in `means` (S, K, rows), whose rows have these units.

        Returns the means without their responses, further rows for their transposed factors, and their responses
        to the undetermined directions. Those are zero for a row that is determined, even if its terms are not.
        """
        q = self.factor.shape[2]
        responses = means[:, 1 : 1 + q]
        own = np.delete(means, slice(1, 1 + q), axis=1)
        result = np.zeros((len(means), max(own.shape[1], self.mean.shape[1]), means.shape[2]))
        result[:, : own.shape[1]] = own
        result[:, : self.mean.shape[1]] += self.mean @ responses
        spread = self.factor @ responses
        if not self.flat.any():
            return result, spread, spread[:, :0]
        flat = self.flat @ responses
        finite = np.isfinite(units)
        rounding = np.linalg.norm(spread, axis=1, keepdims=True) + self.floors * np.where(finite, units, 0.0)
        return result, spread, flat * (finite & (np.abs(flat) > UNAFFECTED * rounding))

    def blocks(self, beliefs: list[Block], units: Floats) -> list[Block]:
        """The same for blocks of one shape. Each is then given the undetermined directions that its rows feel."""
        if beliefs[0].mean.shape[1] <= self.factor.shape[2]:
            return beliefs
        means, spreads, flats = self.applied(np.array([each.mean.T for each in beliefs]), units)
        felt = [flat[flat.any(axis=1)] for flat in flats] if flats.size else flats
        return [
            Block(mean.T, np.concatenate((flat, each.factor.T, spread)).T, len(flat))
            for each, mean, spread, flat in zip(beliefs, means, spreads, felt, strict=True)
        ]
