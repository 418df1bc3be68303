"""Belief blocks: a clique's rows as `mean + factor @ coordinates`, as arrays for the few that Python handles."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .factors import narrowed, rotated, upper_triangle
from .kernels.thresholds import UNDETERMINED


class Block(NamedTuple):
    """Rows for a clique's variables, then rows for its ports. A block is never changed in place.

    The first `given` columns of the factor multiply the port toward the focus; the others are uncorrelated
    unit coordinates. The first column of the mean is the expectation. Further columns, where there are
    any, follow a diffuse start and an open round's changes, and a block without them has zeros there.

    Beliefs that have been read have no port. Their `given` columns multiply what the data leave undetermined.
    """

    mean: Floats
    factor: Floats
    given: int = 0
    toward: int | None = None
    ports: dict[int, tuple[int, int]] = {}  # noqa: RUF012

    @property
    def size(self) -> int:
        """The number of variables."""
        return next(iter(self.ports.values()))[0] if self.ports else len(self.mean)

    def port(self, neighbour: int) -> "Block":
        rows = slice(*self.ports[neighbour])
        return Block(self.mean[rows], self.factor[rows], self.given)

    def rows(self, chosen: Any) -> "Block":
        """Beliefs that have been read, about only these rows."""
        factor = self.factor[chosen]
        given = self.given if factor[:, : self.given].any() else 0
        return Block(self.mean[chosen], factor[:, self.given - given :], given)

    def narrowed(self) -> "Block":
        """The same beliefs with no more free columns than rows, so that a message does not grow along a walk."""
        return self._replace(factor=narrowed(self.factor, self.given))


def widened(mean: Floats, columns: int) -> Floats:
    """Pad a mean with zero columns."""
    if mean.shape[1] >= columns:
        return mean
    result = np.zeros((len(mean), columns))
    result[:, : mean.shape[1]] = mean
    return result


def substitute(block: Block, port: Block) -> Block:
    """Put beliefs about the port toward the focus in the place of its coordinates."""
    slope = block.factor[:, : block.given]
    mean = slope.dot(port.mean)
    if mean.shape == block.mean.shape:
        mean += block.mean
    else:
        mean = widened(mean, block.mean.shape[1]) + widened(block.mean, mean.shape[1])
    factor = np.concatenate((slope.dot(port.factor), block.factor[:, block.given :]), axis=1)
    return Block(mean, factor, port.given, None, block.ports)


def with_port(block: Block, neighbour: int, mean: Floats, factor: Floats) -> Block:
    """Append rows as the port to a neighbour. They may have fewer or more columns than the block."""
    old, new = len(block.mean), len(block.mean) + len(mean)
    means = np.zeros((new, max(block.mean.shape[1], mean.shape[1])))
    factors = np.zeros((new, max(block.factor.shape[1], factor.shape[1])))
    means[:old, : block.mean.shape[1]], means[old:, : mean.shape[1]] = block.mean, mean
    factors[:old, : block.factor.shape[1]], factors[old:, : factor.shape[1]] = block.factor, factor
    return Block(means, factors, block.given, block.toward, {**block.ports, neighbour: (old, new)})


def without_ports(block: Block, neighbours: Collection[int]) -> Block:
    kept, ports = list(range(block.size)), {}
    for neighbour, (start, stop) in block.ports.items():
        if neighbour not in neighbours:
            ports[neighbour] = len(kept), len(kept) + stop - start
            kept += range(start, stop)
    # The port that was entered by is last, and is usually the one to be left by.
    rows = slice(len(kept)) if not kept or kept[-1] == len(kept) - 1 else np.array(kept)
    return Block(block.mean[rows], block.factor[rows], block.given, block.toward, ports)


def observe(focus: Block, rows: Ints, values: Floats) -> Block:
    """Rotate each of the distinct rows, which all have noise, onto one column, move the means along it, and drop it."""
    factor, norms = rotated(focus.factor, rows)
    mean, targets = focus.mean.copy(), widened(values, focus.mean.shape[1])
    for k, row in enumerate(rows):
        mean += factor[:, k, None] * ((targets[k] - mean[row]) / norms[k])
    return Block(mean, factor[:, len(rows) :])


def pseudo_observations(errors: Floats) -> tuple[Floats, Floats, float]:
    """Condense standardised errors `z + Z s`, given as [z, Z], into a few observations of the port `s`.

    Returns their rows [slope, unit noise], their values, and the discrepancy that no `s` can explain.
    """
    size = errors.shape[1] - 1
    upper = upper_triangle(np.roll(errors, -1, axis=1)) if len(errors) else errors
    count = min(size, len(upper))
    rows = np.concatenate((upper[:count, :size], np.eye(count)), axis=1)
    return rows, -upper[:count, size:], float(np.square(upper[count:, size]).sum())


def with_infinities(variances: Floats, flat: Floats) -> Floats:
    """Variances (..., n, n) of rows that also have these responses (..., k, n) to what is undetermined."""
    if not flat.any():
        return variances
    sizes = np.abs(flat).max(axis=-2, keepdims=True)
    directions = flat / np.where(sizes > 0, sizes, 1.0)
    alike = directions.mT @ directions
    return np.where(np.abs(alike) > UNDETERMINED, np.copysign(np.inf, alike), variances)
