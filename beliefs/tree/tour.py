"""One round's tour of the focus through a shard of a clique tree.

A shard need not wait for the focus. It can speculate, from assumed beliefs about the port into it, and swap in the
true ones when they arrive.
"""

import numpy as np

from ...values.arrays import Floats
from ..blocks import Block
from .kernels import tour as tree_tour
from .kernels.tour import DONE, HERE, OVERFLOWED, Values
from .speculation import swapped
from .store import packed, unpacked
from .walks import Blocks, Version, boundary_key

# Values in this many blocks are worth starting on before the focus arrives.
_LARGE = 8
_NO_MESSAGE = np.empty(0)


class Tour:
    """It builds the open version. Its `score` is the discrepancy, the log of the product of the sds, and the rank."""

    def __init__(self, blocks: Blocks, base: Version, values: Values) -> None:
        self._blocks, self._base, self._values = blocks, base, values
        self._start()

    def _start(self) -> None:
        self._blocks.store.open(self._base.name)
        self._root, self._boundaries, self._pristine = self._base.root, dict(self._base.boundaries), self._base.pristine
        self._waiting = self._values
        self.score = np.zeros(3)
        self._assumed: Block | None = None

    @property
    def version(self) -> Version:
        return Version("open", self._root, self._boundaries, self._pristine)

    def speculate(self, prior: Block) -> None:
        """Observe now, if that is worth it. `prior` has the prior expectations and sds of the port into the shard."""
        if self._values.values.shape[1] > 1 or np.count_nonzero(np.diff(self._values.blocks)) < _LARGE - 1:
            return
        # Once the focus has left through a port, its coordinates have unit variance, and data only lessen that.
        size = self._blocks.store.block(self._root).given
        self._assumed = prior if self._pristine else Block(np.zeros((size, 1)), np.eye(size))
        self._cross(0, packed(self._assumed))
        try:
            self._observe(self._root)
        except OverflowError:
            self._start()

    def arrive(self, message: Block, source: int) -> None:
        """Take the focus from a neighbouring shard."""
        if not self._swap_in(message, boundary_key(source)):
            self._cross(0, packed(message))
        self._boundaries[source] = self._root
        self._pristine = False

    def visit(self, destination: int | None) -> Block | None:
        """Observe whatever is still waiting, then leave for the shard `destination` with a message."""
        self._observe(-1 if destination is None else self._boundaries[destination])
        self._pristine = False
        if destination is None:
            return None
        self._cross(boundary_key(destination), _NO_MESSAGE)
        del self._boundaries[destination]
        return unpacked(self._blocks.work.stack)

    def _swap_in(self, message: Block, key: int) -> bool:
        """False if no work was done ahead, or it has had to be dropped."""
        if self._assumed is None:
            return False
        store = self._blocks.store
        assumed = self._assumed
        self._assumed = None
        if result := swapped(store.block(self._root), key, assumed, message):
            store.put(self._root, result[0])
            self.score += result[1]
        else:
            self._start()
        return result is not None

    def _observe(self, end: int) -> None:
        blocks = self._blocks
        values = self._waiting
        progress = np.array([self._root, 0])
        route = blocks.route(self.version, values.blocks, end)
        while True:
            outcome = tree_tour.tour(blocks.store.arena("open"), route, end, values, blocks.work, progress, self.score)
            self._root = int(progress[HERE])
            if outcome == OVERFLOWED:
                raise OverflowError(self._root)
            if outcome == DONE:
                break
            blocks.make_room(outcome)
        self._waiting = Values._make(each[:0] for each in values)

    def _cross(self, key: int, message: Floats) -> None:
        blocks = self._blocks
        while needed := tree_tour.cross(blocks.store.arena("open"), self._root, key, message, blocks.work):
            blocks.make_room(needed)
