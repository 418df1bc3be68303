"""All of a tree's values, taken from its leaves to its root with every rotation kept, so that they can be undone.

A block's rows are `mean + factor @ (port, noise)`. Its values, and those that its children pass on, are
`slope @ port + spread @ coordinates`, where the coordinates are its own noise and then that of each child's values.
Those that no port explains become standardised errors, and no more pass on than the port has coordinates.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..blocks import Block
from ..factors import upper_triangle
from .store import Records, unpacked


class Entries(NamedTuple):
    """A row of `values` (count, K) for each of these rows of these blocks."""

    blocks: Ints
    rows: Ints
    values: Floats


class _Step(NamedTuple):
    """`places` has the block's own values among all. `mixing` takes its values to those that pass on, then its errors.

    `turn` has, in the old coordinates, the new ones: the `errors`, the `noises` of what passes on, and the rest.
    `least_share` is the least that cancelling has left of a value's prior sd.
    """

    block: Block
    places: Ints
    mixing: Floats
    turn: Floats
    passed: int
    errors: int
    noises: int
    least_share: float


class Elimination:
    """`observed` has one column of values, none of which is redundant."""

    def __init__(self, prior: Records, root: int, observed: Entries) -> None:
        self._order = [root]
        self._steps = dict[int, _Step]()
        self._count = len(observed.blocks)
        blocks = {}
        places = _by_block(observed.blocks)
        passing = dict[int, tuple[Floats, Floats, Floats]]()
        for number in self._order:
            blocks[number] = unpacked(prior.content[prior.offsets[number] :])
            self._order += blocks[number].ports
        # The standardised errors of each block.
        self.errors: dict[int, Floats] = {}
        for number in reversed(self._order):
            block = blocks[number]
            own = places.get(number, _NONE)
            rows = observed.rows[own]
            factors = [block.factor[rows]]
            values = [observed.values[own] - block.mean[rows]]
            spreads = []
            for child, span in block.ports.items():
                slope, spread, value = passing.pop(child)
                factors.append(slope @ block.factor[slice(*span)])
                values.append(value - slope @ block.mean[slice(*span)])
                spreads.append(spread)
            step, slope, spread = _eliminated(block, own, np.concatenate(factors), spreads)
            mixed = step.mixing @ np.concatenate(values)
            self._steps[number] = step
            passing[number] = (slope, spread, mixed[: step.passed])
            self.errors[number] = mixed[step.passed :]

    @property
    def least_share(self) -> float:
        return min(step.least_share for step in self._steps.values())

    def coordinates(self, weights: Entries) -> tuple[dict[int, Floats], dict[int, Floats]]:
        """For each block, weighted sums' covariances with its errors, and with the coordinates that stay free."""
        places = _by_block(weights.blocks)
        count = weights.values.shape[1]
        passing = dict[int, tuple[Floats, Floats]]()
        on_errors, on_free = {}, {}
        for number in reversed(self._order):
            block, _, _, turn, _, errors, noises, _ = self._steps[number]
            on_rows = np.zeros((len(block.mean), count))
            own = places.get(number)
            parts = []
            if own is not None:
                np.add.at(on_rows, weights.rows[own], weights.values[own])
            for child, span in block.ports.items():
                on_rows[slice(*span)], on_noises = passing.pop(child)
                parts.append(on_noises)
            on_columns = block.factor.T @ on_rows
            turned = turn.T @ np.concatenate((on_columns[block.given :], *parts))
            passing[number] = on_columns[: block.given], turned[errors : errors + noises]
            on_errors[number] = turned[:errors]
            on_free[number] = turned[errors + noises :]
        return on_errors, on_free

    def spread(self, blocks: Ints, rows: Ints, free: Callable[[int, int], Floats], count: int) -> Floats:
        """What these rows gain (rows, count) from values for each block's so many `free` coordinates."""
        places = _by_block(blocks)
        found = np.empty((len(blocks), count))

        def own(number: int, step: _Step, noises: Floats) -> Floats:
            rest = free(number, len(step.turn) - step.errors - step.noises)
            return np.asarray(step.turn[:, step.errors :] @ np.concatenate((noises, rest)))

        for number, moved in self._outward(count, own):
            if (chosen := places.get(number)) is not None:
                found[chosen] = moved[rows[chosen]]
        return found

    def responses(self) -> Iterator[tuple[int, Floats]]:
        """For each block's rows: what the values add to their expectations, and then a factor of what they resolve."""

        def own(number: int, step: _Step, noises: Floats) -> Floats:
            coordinates = step.turn[:, step.errors : step.errors + step.noises] @ noises
            coordinates[:, :1] += step.turn[:, : step.errors] @ self.errors[number]
            return np.concatenate((coordinates, step.turn[:, : step.errors]), axis=1)

        return self._outward(1, own, narrows=True)

    def weights(self, on_errors: dict[int, Floats]) -> Floats:
        """The weights (values, K) of the values in sums that have these weights on the errors."""
        count = on_errors[self._order[0]].shape[1]
        found = np.empty((self._count, count))
        passing = {self._order[0]: np.empty((0, count))}
        for number in self._order:
            step = self._steps[number]
            own = step.mixing.T @ np.concatenate((passing.pop(number), on_errors[number]))
            found[step.places] = self._hand_down(step, own, passing)
        return found

    def precisions(self) -> Floats:
        """For each value, the reciprocal of its sd given all the others."""
        found = np.empty(self._count)
        passing = {self._order[0]: np.empty((0, 0))}
        for number in self._order:
            step = self._steps[number]
            inherited = step.mixing[: step.passed].T @ _narrowed(passing.pop(number))
            own = self._hand_down(step, np.concatenate((inherited, step.mixing[step.passed :].T), axis=1), passing)
            found[step.places] = np.linalg.norm(own, axis=1)
        return found

    def standardised(self, values: Floats) -> dict[int, Floats]:
        """Each block's errors, were the values (values, K) this far from their prior expectations."""
        found = {}
        passing = dict[int, Floats]()
        for number in reversed(self._order):
            step = self._steps[number]
            mixed = step.mixing @ np.concatenate((values[step.places], *map(passing.pop, step.block.ports)))
            passing[number] = mixed[: step.passed]
            found[number] = mixed[step.passed :]
        return found

    def _hand_down(self, step: _Step, by_value: Floats, passing: dict[int, Floats]) -> Floats:
        """Give each child the rows for the values that it passed on. Returns those for the block's own."""
        first = len(step.places)
        for child in step.block.ports:
            passing[child] = by_value[first : first + self._steps[child].passed]
            first = first + self._steps[child].passed
        return by_value[: len(step.places)]

    def _outward(
        self, count: int, coordinates: Callable[[int, _Step, Floats], Floats], narrows: bool = False
    ) -> Iterator[tuple[int, Floats]]:
        """Columns for each block's rows, from those for its port and for the `coordinates` that its noises give."""
        passing = {self._order[0]: np.empty((0, count))}
        for number in self._order:
            step = self._steps[number]
            given = passing.pop(number)
            block = step.block
            if narrows:
                given = np.concatenate((given[:, :1], _narrowed(given[:, 1:])), axis=1)
            own = coordinates(number, step, given[block.given :])
            first = block.factor.shape[1] - block.given
            moved = block.factor[:, block.given :] @ own[:first]
            moved[:, : given.shape[1]] += block.factor[:, : block.given] @ given[: block.given]
            for child, span in block.ports.items():
                noises = own[first : first + self._steps[child].noises]
                first = first + self._steps[child].noises
                passing[child] = np.concatenate((moved[slice(*span)], noises))
            yield number, moved


_NONE = np.empty(0, np.int64)


def _eliminated(block: Block, places: Ints, factor: Floats, spreads: list[Floats]) -> tuple[_Step, Floats, Floats]:
    """Also returns the slope and the spread of the values that pass on."""
    count = len(factor)
    given = block.given
    row, column = (len(places), factor.shape[1])
    rows = np.zeros((count, column + sum(each.shape[1] for each in spreads)))
    rows[:, :column] = factor
    for each in spreads:
        rows[row : row + len(each), column : column + each.shape[1]] = each
        row = row + len(each)
        column = column + each.shape[1]
    passed = min(given, count)
    width = column - given
    mixing = np.diag(1 / np.linalg.norm(rows, axis=1))
    if count > passed > 0:
        mixing = _rotation(mixing @ rows[:, :given]).T @ mixing
    rows = mixing @ rows
    errors = count - passed
    spread = np.concatenate((rows[passed:, given:], rows[:passed, given:]))
    turn = _rotation(spread.T) if errors or 0 < count < width else np.eye(width)
    spread = spread @ turn
    noises = min(passed, width - errors)
    shares = np.append(np.linalg.norm(rows[:passed], axis=1), np.abs(spread.diagonal()[:errors]))
    if errors:
        mixing[passed:] = np.linalg.solve(np.tril(spread[:errors, :errors]), mixing[passed:])
        mixing[:passed] -= spread[errors:, :errors] @ mixing[passed:]
    step = _Step(block, places, mixing, turn, passed, errors, noises, float(shares.min(initial=1.0)))
    return step, rows[:passed, :given], spread[errors:, errors : errors + noises]


def _rotation(columns: Floats) -> Floats:
    """The Q of their QR. With the largest rows first, small ones keep their digits."""
    order = np.argsort(-np.abs(columns).max(axis=1), kind="stable")
    rotation = np.empty((len(columns), len(columns)))
    rotation[order] = np.linalg.qr(columns[order], mode="complete")[0]
    return rotation


def _narrowed(factor: Floats) -> Floats:
    """Only a factor that has grown much is worth a rotation."""
    return (
        factor
        if factor.shape[1] <= 2 * len(factor) + 16
        else upper_triangle(factor.T).T
        if len(factor)
        else factor[:, :0]
    )


def _by_block(blocks: Ints) -> dict[int, Ints]:
    order = np.argsort(blocks, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if len(blocks) else []
    return {blocks.item(part[0]): part for part in parts}
