"""Belief blocks: a clique's rows as `mean + factor @ coordinates`, as arrays for the few that Python handles."""

from collections.abc import Iterator, Mapping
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


class Stack(Mapping[int, Block]):
    """Blocks of one shape that have been read, by number, in one array (block, column, row).

    The first so many `sides` are columns of the mean, and the rest of the factor.
    """

    def __init__(self, places: dict[int, int], columns: Floats, sides: int, given: Ints) -> None:
        self._places, self.columns, self.sides, self.given = places, columns, sides, given

    def __getitem__(self, number: int) -> Block:
        columns = self.columns[place := self._places[number]].T
        return Block(columns[:, : self.sides], columns[:, self.sides :], self.given.item(place))

    def __iter__(self) -> Iterator[int]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def widened(mean: Floats, columns: int) -> Floats:
    """Pad with zero columns."""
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


def without_port(block: Block, neighbour: int) -> Block:
    start, stop = block.ports[neighbour]
    ports = {
        key: span if span[0] < stop else (span[0] - stop + start, span[1] - stop + start)
        for key, span in block.ports.items()
        if key != neighbour
    }
    mean, factor = (np.delete(each, slice(start, stop), axis=0) for each in block[:2])
    return block._replace(mean=mean, factor=factor, ports=ports)


def observe(focus: Block, rows: Ints, values: Floats) -> tuple[Block, Floats, Floats]:
    """Rotate each of the distinct rows, which all have noise, onto one column, move the means along it, and drop it.

    Also returns the values' standardised errors, and their sds.
    """
    factor, sds = rotated(focus.factor, rows)
    mean = focus.mean.copy()
    errors = np.array(widened(values, mean.shape[1]))
    for k, row in enumerate(rows):
        errors[k] = (errors[k] - mean[row]) / sds[k]
        mean += factor[:, k, None] * errors[k]
    return Block(mean, factor[:, len(rows) :]), errors, sds


def responses_to(values: Floats, forecast: Block) -> Floats:
    """The columns that trace a round, for each of its values.

    Adjusted expectations are linear in the values. Their response to each column of a factor of the values'
    variance is therefore a column of a factor of the resolved variance.
    """
    return np.column_stack((values - forecast.mean[:, 0], narrowed(forecast.factor[:, forecast.given :])))


def pseudo_observations(errors: Floats) -> tuple[Floats, Floats]:
    """Condense standardised errors `z + Z s`, given as [z, Z], into a few observations of the port `s`.

    Returns their rows [slope, unit noise] and their values.
    """
    size = errors.shape[1] - 1
    upper = upper_triangle(np.roll(errors, -1, axis=1)) if len(errors) else errors
    count = min(size, len(upper))
    rows = np.concatenate((upper[:count, :size], np.eye(count)), axis=1)
    return rows, -upper[:count, size:]


def with_infinities(variances: Floats, flat: Floats) -> Floats:
    """Variances (..., n, n) of rows that also have these responses (..., k, n) to what is undetermined."""
    if not flat.any():
        return variances
    sizes = np.abs(flat).max(axis=-2, keepdims=True)
    directions = flat / np.where(sizes > 0, sizes, 1.0)
    alike = directions.mT @ directions
    return np.where(np.abs(alike) > UNDETERMINED, np.copysign(np.inf, alike), variances)
