"""The likelihood of consecutive steps as a function of the state before them, and how such segments join up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats
from ..factors import upper_triangle
from ..kernels import score
from ..kernels.compiling import bound
from ..kernels.dense import SLACK, padded, with_slack, workspace
from ..kernels.rotations import reflection_space
from ..kernels.score import BATCH, Room, Tape
from ..kernels.score_rows import Entries


class Initialisation(NamedTuple):
    """The part of a segment's first state that is `responses.T @ u` plus noise of this `variance`.

    The entries of u are uncorrelated with mean zero, and each has 1 / its sd in `sharpness`, which may be zero.
    """

    responses: Floats
    sharpness: Floats
    variance: Floats

    @classmethod
    def unknown(cls, states: int) -> "Initialisation":
        return cls(np.eye(states), np.zeros(states), np.zeros((states, states)))


class Filtered(NamedTuple):
    """A segment's sum of log sds, its count of values, the R of its errors `Z u + z`, and its last [P, a]."""

    log_sds: float
    present: float
    triangle: Floats
    end: Floats


class Smoothed(NamedTuple):
    """What all the data tell a segment: the `solution` for its u, and [N, r] at its `end`."""

    solution: Floats
    end: Floats


def room_for(entries: Entries, q: int, steps: int, series: int) -> tuple[Floats, Floats, Tape, Room]:
    """The kernels' `ends` and `triangles`, zeroed, their tape and their room, for an initialisation of q columns."""
    d = len(entries.places)
    kept = len(entries.tracked)
    # Whole vectors of the solution are multiplied, and a subnormal number in the slack would slow every step.
    ends, triangles = (
        np.ndarray(shape, float, workspace(math.prod(shape))) for shape in ((3, d, d + 1 + q), (3, 1 + q, 1 + q))
    )
    stride = padded(d + 1 + q + 2 * SLACK)
    tape = Tape(with_slack(steps * series * (d + q + 2)), with_slack((steps + 1) * kept * (d + 1 + q)), np.empty(5))
    space = workspace((2 * d + 2 * kept + q + BATCH + 5) * stride + reflection_space(1 + q + BATCH))
    return ends, triangles, tape, Room(stride, space, np.empty(2 * q + 2, np.int64))


class SegmentLikelihood:
    """`numbers` are read where they are at each call, and the `gradient` is written over."""

    def __init__(self, entries: Entries, numbers: Floats, data: Floats, initialisation: Initialisation) -> None:
        d = len(entries.places)
        q, own = initialisation.responses.shape
        self._ends, self.triangles, tape, room = room_for(entries, q, *data.shape)
        self.numbers = numbers
        self.gradient = np.empty(len(numbers))
        self.totals = tape.totals
        self._ends[0, :own, :own] = initialisation.variance
        self._ends[0, :own, d + 1 :] = initialisation.responses.T
        self.triangles[0].flat[: q * (q + 2) : q + 2] = initialisation.sharpness
        arguments = entries, numbers, data, self._ends, self.triangles, tape, room
        # The first returns False if a value has no variance.
        self.forward = bound(score.forward, *arguments)
        self.backward = bound(score.backward, *arguments, self.gradient)

    def filtered(self) -> Filtered | None:
        if not self.forward() or not np.isfinite(self.triangles[1].sum() + self._ends[1].sum()):
            return None
        return Filtered(self.totals[0], self.totals[1], self.triangles[1].copy(), self._ends[1].copy())

    def revisit(self, smoothed: Smoothed) -> Floats:
        """The gradient, given what other segments tell."""
        self.triangles[2], self._ends[2] = smoothed
        self.backward()
        return self.gradient


class Joined:
    """Consecutive segments. Each but the first takes the state before it for its u."""

    def __init__(self, parts: Sequence[Filtered]) -> None:
        self.log_sds = sum(part.log_sds for part in parts)
        self.count = sum(part.present for part in parts)
        self._parts = parts
        self._pulls = list[tuple[Floats, Floats]]()
        self.discrepancy = 0.0
        d = len(parts[0].end)
        later = np.zeros((d + 1, d + 1))
        for _, _, own, end in reversed(parts):
            # What later steps tell is d observations of this segment's last state, each with unit noise.
            slopes = later[:d, :d]
            errors = later[:d, d]
            root = np.linalg.cholesky(np.eye(d) + slopes @ end[:, :d] @ slopes.T)
            slopes = np.linalg.solve(root, slopes)
            errors = np.linalg.solve(root, errors)
            columns = slopes @ end[:, d:]
            columns[:, 0] += errors
            self._pulls.insert(0, (slopes.T @ slopes, -slopes.T @ columns))
            later = upper_triangle(np.concatenate((own, np.roll(columns, -1, axis=1))))
            self.log_sds += float(np.log(root.diagonal()).sum())
            self.discrepancy += later[-1, -1] ** 2
        self.triangle = later

    def smoothed(self) -> list[Smoothed]:
        inverse = np.linalg.inv(self.triangle[:-1, :-1])
        mean = -inverse @ self.triangle[:-1, -1]
        factor = inverse
        found = []
        for part, (N, r) in zip(self._parts, self._pulls, strict=True):
            solution = np.eye(len(mean) + 1)
            solution[1:, 0], solution[1:, 1:] = mean, factor
            found.append(Smoothed(solution, np.concatenate((N, r @ solution), axis=1)))
            P, means = np.hsplit(part.end, [len(N)])
            means = (means + P @ r) @ solution
            variance = P - P @ N @ P + means[:, 1:] @ means[:, 1:].T
            sds = np.sqrt(np.abs(variance.diagonal()))
            units = np.where(sds > 0, sds, math.inf)
            values, vectors = np.linalg.eigh(variance / units / units[:, None])
            mean = means[:, 0]
            factor = sds[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
        return found
