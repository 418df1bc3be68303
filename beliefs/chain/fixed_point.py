"""A fixed-point smoother: it keeps some earlier blocks of a stream up to date, by one link that each step extends."""

from collections.abc import Iterable

import numpy as np

from ..blocks import Block, Stack, widened
from .links import extended, no_steps


class FixedPointSmoother:
    """The blocks are given a port: their means have a further column for each of its coordinates."""

    def __init__(self, blocks: dict[int, Block], states: int) -> None:
        self._places = {number: place for place, number in enumerate(sorted(blocks))}
        self._link = no_steps(states)
        own = [blocks[number] for number in self._places]
        self._given = np.array([block.given for block in own])
        # By columns, as a snapshot packs them. A block that has forgotten the port lacks its slopes.
        width = max(block.factor.shape[1] for block in own)
        self._means = np.array([widened(block.mean, 1 + states).T for block in own])
        self._factors = np.array([widened(block.factor, width).T for block in own])

    def holds(self, numbers: Iterable[int]) -> bool:
        return self._places.keys() == set(numbers)

    def open(self, step: Block) -> None:
        """Follow the link of the filter's open step."""
        self._open = extended(self._link, step)

    def absorb(self) -> None:
        self._link = self._open._replace(mean=self._open.mean[:, :1])

    def marginals(self) -> Stack:
        """Beliefs about the blocks, with the open step's values."""
        sides = self._open.mean.shape[1]
        slopes = self._means[:, 1:]
        columns = np.concatenate((self._open.mean.T @ slopes, self._factors, self._open.factor.T @ slopes), axis=1)
        columns[:, 0] += self._means[:, 0]
        return Stack(self._places, columns, sides, self._given)
