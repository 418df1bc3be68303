"""Joint beliefs about rows of many blocks, collected on a walk in toward the focus.

The rows met so far travel as a function of the next port. Each block's own noise is uncorrelated with
every other's, so its effect on them is set aside as a *piece*: some columns of the joint factor.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .blocks import Block, substitute, widened
from .factors import narrowed, upper_triangle


class Carried(NamedTuple):
    """Rows of the answer, at these `places`, as `mean + slope @ port`."""

    places: Ints
    mean: Floats
    slope: Floats

    def through(self, port: Block) -> tuple[Ints, Block]:
        """The same rows in the coordinates of the block that holds the port."""
        return self.places, substitute(Block(self.mean, self.slope, self.slope.shape[1]), port)


Piece = tuple[Ints, Floats]


def carry(parts: Sequence[tuple[Ints, Block]], pieces: list[Piece]) -> Carried:
    """Stack rows that are in one block's coordinates, and add that block's piece to `pieces`."""
    places, (mean, factor, given, _, _) = parts[0]
    if len(parts) > 1:
        sides = max(rows.mean.shape[1] for _, rows in parts)
        places = np.concatenate([each for each, _ in parts])
        mean = np.concatenate([widened(rows.mean, sides) for _, rows in parts])
        factor = np.concatenate([rows.factor for _, rows in parts])
    noise = factor[:, given:]
    if pieces and pieces[-1][0] is places and noise.shape[1] + pieces[-1][1].shape[1] > len(places) <= 64:
        noise = narrowed(np.concatenate((pieces.pop()[1], noise), axis=1))
    pieces.append((places, noise))
    return Carried(places, mean, factor[:, :given])


def assemble(carried: Carried, pieces: Iterable[Piece]) -> Block:
    """Put rows and pieces in the order asked. A port that the rows still depend on counts as unit noise."""
    felt = ((places, noise[:, noise.any(axis=0)]) for places, noise in pieces)
    count = len(carried.places)
    pieces = [(carried.places, carried.slope), *felt]
    mean = np.empty_like(carried.mean)
    mean[carried.places] = carried.mean
    widths = [noise.shape[1] for _, noise in pieces]
    factor = np.zeros((count, min(sum(widths), 3 * count + 1024 + max(widths))))
    used = 0
    for (places, noise), width in zip(pieces, widths, strict=True):
        if used + width > factor.shape[1]:
            factor[:, :count] = upper_triangle(factor[:, :used].T).T
            factor[:, count:] = 0.0
            used = count
        factor[places, used : used + width] = noise
        used += width
    return Block(mean, factor[:, :used])
