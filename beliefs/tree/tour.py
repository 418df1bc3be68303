"""One round's tour of the focus through a shard of a clique tree.

A shard need not wait for the focus. It can *reduce* itself first: tour with its incoming port unknown, carrying its
ports to other shards along. That leaves one small block between all its boundaries, and a few pseudo-observations of
the port to make when the focus arrives.
"""

import numpy as np

from ...values.arrays import Floats, Ints
from ..blocks import Block, pseudo_observations, with_port, without_ports
from ..kernels import tree_tour
from ..kernels.tree_tour import DEFERRED_KEY, DONE, GIVEN_UP, HERE, OVERFLOWED, Reduction, Values
from .store import packed, unpacked
from .walks import Blocks, Version, gate_key

# Values in this many blocks are worth starting on before the focus arrives.
_LARGE = 8
# The key of the port that holds the pseudo-observations.
_PSEUDO = DEFERRED_KEY + 1
_NO_REDUCTION = Reduction(False, np.empty(0), np.empty((0, 0)))
_NO_MESSAGE = np.empty(0)


class Tour:
    """It builds the open version. Its `score` is the discrepancy, the log of the product of the sds, and the rank."""

    def __init__(self, blocks: Blocks, base: Version, values: Values) -> None:
        self._blocks, self._base, self._values = blocks, base, values
        self._start()

    def _start(self) -> None:
        self._blocks.store.open(self._base.name)
        self._head, self._gates, self._pristine = self._base.head, dict(self._base.gates), self._base.pristine
        self._waiting, self.score = self._values, np.zeros(3)
        self._pseudo_values: Floats | None = None

    @property
    def version(self) -> Version:
        return Version("open", self._head, self._gates, self._pristine)

    def arrive(self, message: Block, source: int) -> None:
        """Take the focus from a neighbouring shard."""
        self._cross(0, packed(message))
        self._gates[source], self._pristine = self._head, False
        if self._pseudo_values is not None:
            self._observe_deferred(self._pseudo_values)
            self._pseudo_values = None

    def visit(self, destination: int | None) -> Block | None:
        """Observe whatever is still waiting, then leave for the shard `destination` with a message."""
        self._walk(self._waiting, self._waiting.blocks, -1 if destination is None else self._gates[destination])
        self._waiting, self._pristine = _chosen(self._values, slice(0)), False
        if destination is None:
            return None
        self._cross(gate_key(destination), _NO_MESSAGE)
        del self._gates[destination]
        return unpacked(self._blocks.work.stack)

    def reduce(self, prior_scales: Floats) -> bool:
        """Work ahead, if that is worth it and loses no digits. `prior_scales` bound the prior sds of the port."""
        if self._values.values.shape[1] > 1 or np.count_nonzero(np.diff(self._values.blocks)) < _LARGE - 1:
            return False
        store, head = self._blocks.store, self._blocks.store.block(self._head)
        g = head.given
        # Once the focus has come through a port, its coordinates have unit variance at most.
        reduction = Reduction(True, prior_scales if self._pristine else np.ones(g), np.zeros((g + 2, g + 1)))
        store.put(self._head, head._replace(toward=None))
        targets = np.append(self._values.blocks, np.fromiter(self._gates.values(), np.int64))
        if not self._walk(self._values, targets, -1, reduction):
            self._start()
            return False
        rows, self._pseudo_values, unexplained = pseudo_observations(np.roll(reduction.upper[:-1], 1, axis=1))
        focus = store.block(self._head)
        factor = np.concatenate((rows[:, :g], np.zeros((g, focus.factor.shape[1] - g)), rows[:, g:]), axis=1)
        store.put(self._head, with_port(focus, _PSEUDO, np.zeros((g, 1)), factor)._replace(toward=head.toward))
        self.score[0] += unexplained
        self._gates, self._waiting = dict.fromkeys(self._gates, self._head), _chosen(self._values, slice(0))
        return True

    def _walk(self, values: Values, targets: Ints, end: int, reduction: Reduction = _NO_REDUCTION) -> bool:
        blocks, progress = self._blocks, np.array([self._head, 0, 0])
        route = blocks.route(self.version, targets, end)
        while True:
            arena = blocks.store.arena("open")
            outcome = tree_tour.tour(arena, route, end, values, blocks.work, reduction, progress, self.score)
            self._head = int(progress[HERE])
            if outcome == OVERFLOWED:
                raise OverflowError(self._head)
            if outcome in (DONE, GIVEN_UP):
                return outcome == DONE
            blocks.make_room(outcome)

    def _cross(self, key: int, message: Floats) -> None:
        blocks = self._blocks
        while needed := tree_tour.cross(blocks.store.arena("open"), self._head, key, message, blocks.work):
            blocks.make_room(needed)

    def _observe_deferred(self, pseudo_values: Floats) -> None:
        """Make the pseudo-observations, which add nothing to the rank, and then any that a reduction put off."""
        store = self._blocks.store
        ports = {key: span for key, span in store.block(self._head).ports.items() if key <= _PSEUDO}
        deferred = [key for key in ports if key != _PSEUDO]
        rows = np.array([*range(*ports[_PSEUDO]), *(ports[key][0] for key in deferred)], np.int64)
        values = np.concatenate((pseudo_values, self._values.values[DEFERRED_KEY - np.array(deferred, np.int64)]))
        self._walk(Values(np.full(len(rows), self._head), rows, values), np.empty(0, np.int64), -1)
        self.score[2] -= len(pseudo_values)
        store.put(self._head, without_ports(store.block(self._head), ports))


def _chosen(values: Values, chosen: slice) -> Values:
    return Values(values.blocks[chosen], values.rows[chosen], values.values[chosen])
