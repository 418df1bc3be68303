"""One round's tour of the focus through a shard of a general clique tree."""

from collections import ChainMap
from collections.abc import MutableMapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.blocks import Block, enter, leave, observe, pseudo_observations, with_port, without_ports
from ..values.arrays import Floats, Ints
from .routes import tour

# A round's discrepancy, the log of the product of its values' conditional sds, and its rank.
Score = Floats

# Evidence in this many blocks is worth starting on before the focus arrives.
_LARGE = 8
# If one sd of the unknown port moves a standardised error by more, the reduction would lose digits.
_MOST_GROWTH = 1e4
# The port key of rows that a reduction leaves to be observed when the focus arrives.
_DEFERRED = 2**62


def gate_key(shard: int) -> int:
    """The key of a port to another shard, and back again. Block numbers are never negative."""
    return ~shard


class Version(NamedTuple):
    """A shard's blocks. The head is the focus, or points to it; `gates` hold the ports to other shards."""

    blocks: MutableMapping[int, Block]
    head: int
    gates: dict[int, int]
    pristine: bool

    def toward(self, number: int) -> int:
        neighbour = self.blocks[number].toward
        assert neighbour is not None
        return neighbour


class Values(NamedTuple):
    """Observations: the block and row of each, and its values (count, K). None is redundant."""

    blocks: Ints
    rows: Ints
    values: Floats

    def take(self, chosen: Any) -> "Values":
        return Values._make(field[chosen] for field in self)


class Tour:
    """Changes go into an overlay, so the version that it starts from stays as it is."""

    def __init__(self, base: Version, evidence: Sequence[Any]) -> None:
        self._blocks = ChainMap[int, Block]({}, base.blocks)
        self._head, self._gates, self._pristine = base.head, dict(base.gates), base.pristine
        self._evidence = Values(*evidence)  # Sorted by block.
        numbers, starts = np.unique(self._evidence.blocks, return_index=True)
        bounds = pairwise([*starts.tolist(), len(self._evidence.blocks)])
        self._waiting = {number: slice(*span) for number, span in zip(numbers.tolist(), bounds, strict=True)}
        self._reducing = False
        self._errors: list[Floats] = []
        self._exact: list[tuple[Block, Values]] = []
        self._deferred: tuple[Floats, Values] | None = None
        self.score: Score = np.zeros(3)

    @property
    def is_large(self) -> bool:
        return len(self._waiting) >= _LARGE and self._evidence.values.shape[1] == 1

    def version(self) -> Version:
        return Version(self._blocks, self._head, self._gates, self._pristine and not self._blocks.maps[0])

    def arrive(self, message: Block, source: int) -> None:
        """Take the focus from a neighbouring shard."""
        focus = enter(self._blocks[self._head], message)
        self._gates[source] = self._head
        if self._deferred is not None:
            (pseudo_values, exact), self._deferred = self._deferred, None
            rows = np.arange(*focus.ports[_DEFERRED])
            pseudo = observe(focus, rows[: len(pseudo_values)], pseudo_values)
            self.score[:2] += np.square(pseudo.errors).sum(), np.log(pseudo.sds).sum()
            focus = without_ports(self._observe(pseudo.block, rows[len(pseudo_values) :], exact), (_DEFERRED,))
        self._blocks[self._head] = focus

    def visit(self, destination: int | None) -> Block | None:
        """Observe whatever is still waiting, then leave for the shard `destination` with a message."""
        end = None if destination is None else self._gates[destination]
        self._walk(tour(self._head, self._waiting, self.version().toward, end))
        if destination is None:
            return None
        self._blocks[self._head], message = leave(self._blocks[self._head], gate_key(destination))
        del self._gates[destination]
        return message

    def reduce(self, port_scale: Floats) -> bool:
        """Tour now, with the incoming port unknown, so that shards work at the same time.

        The ports to other shards are carried along, which leaves one small block between all boundaries,
        with a few observations of the port to make when the focus arrives. False if digits would be lost.
        """
        self._reducing = True
        toward_source = self._blocks[self._head].toward
        self._blocks[self._head] = self._blocks[self._head]._replace(toward=None)
        self._walk(tour(self._head, (*self._waiting, *self._gates.values()), self.version().toward))
        errors = np.concatenate(self._errors)
        if not np.abs(errors[:, 1:] * port_scale).max(initial=0.0) <= _MOST_GROWTH:
            return False
        focus = self._blocks[self._head]
        pseudo, pseudo_values, unexplained = pseudo_observations(errors)
        self.score[0] += unexplained
        # The pseudo-observations' noise takes new columns. Exact rows depend on the port alone.
        count, given, width = len(pseudo), focus.given, focus.factor.shape[1]
        mean = np.concatenate([np.zeros((count, 1)), *(rows.mean for rows, _ in self._exact)])
        factor = np.zeros((len(mean), width + count))
        factor[:, :given] = np.concatenate([pseudo[:, :given], *(rows.factor for rows, _ in self._exact)])
        factor[:count, width:] = pseudo[:, given:]
        exact = [self._evidence.take(slice(0)), *(values for _, values in self._exact)]
        self._deferred = pseudo_values, Values(*map(np.concatenate, zip(*exact, strict=True)))
        self._blocks[self._head] = with_port(focus, _DEFERRED, mean, factor)._replace(toward=toward_source)
        self._gates = dict.fromkeys(self._gates, self._head)
        self._errors, self._reducing = [], False
        return True

    def _walk(self, route: list[int]) -> None:
        focus = self._blocks[self._head]
        for here, onward in pairwise([*route, None]):
            assert here is not None
            if here in self._waiting:
                values = self._evidence.take(self._waiting.pop(here))
                focus = self._observe(focus, values.rows, values)
            if onward is not None:
                luggage = [key for key in focus.ports if key < 0] if self._reducing else ()
                self._blocks[here], message = leave(focus, onward, luggage)
                focus = enter(self._blocks[onward], message)
        self._head = route[-1]
        self._blocks[self._head] = focus

    def _observe(self, focus: Block, rows: Ints, values: Values) -> Block:
        focus, errors, sds, exact = observe(focus, rows, values.values)
        self.score[1:] += np.log(sds).sum(), len(sds)
        if self._reducing:
            self._errors.append(errors)
            if len(exact):
                known = Block(focus.mean[rows[exact]], focus.factor[rows[exact], : focus.given])
                self._exact.append((known, values.take(exact)))
            return focus
        self.score[0] += np.square(errors[:, 0]).sum()
        if not np.isfinite(self.score[0] + focus.mean.sum()):
            raise OverflowError(int(values.blocks[0]) if len(rows) else self._head)
        return focus
