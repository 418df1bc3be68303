"""Cuts a tree of blocks into connected shards."""

from collections.abc import Iterator

import numpy as np

from ...beliefs.blocks import Block
from ...beliefs.tree.store import Records, Store
from ...beliefs.tree.walks import Blocks, Version
from ...values.arrays import Floats, Ints
from .block_tree import BlockTree, depth_first
from .kernels import priors as graph_priors
from .kernels.shape import Shape
from .lists import grouped_by, one_list, owners, starts_of

# The fixed cost of visiting a block, in the units of its size to the power 1.5.
_OVERHEAD = 4000
_NO_PORT = Block(np.empty((0, 1)), np.empty((0, 0)))


class Division:
    """By block, its `shards` and its `places` in them. By shard, its `roots`, and its `parents` toward the root."""

    def __init__(self, tree: BlockTree, shards: int | None) -> None:
        """With `shards` None, there is one for each clique."""
        self._tree = tree
        count = len(tree.prior.offsets)
        self.shards = np.zeros(count, np.int64)
        self.places = np.arange(count)
        self.roots = [tree.root]
        self.parents = dict[int, int]()
        if shards != 1:
            self._divide(shards)

    def block_at(self, shard: int, place: int) -> int:
        return int(one_list(self._blocks, shard)[place]) if self.parents else place

    def parts(self) -> Iterator[tuple[Records, int, dict[int, int], Block]]:
        """For each shard: its prior blocks, its root and boundaries by place, and the port into it."""
        if not self.parents:
            yield self._tree.prior, self._tree.root, {}, _NO_PORT
            return
        boundaries: list[dict[int, int]] = [{} for _ in self.roots]
        for shard, parent in self.parents.items():
            boundaries[parent][shard] = int(self.places[self._toward[self.roots[shard]]])
        for shard, (root, port) in enumerate(zip(self.roots, self._ports(), strict=True)):
            blocks = one_list(self._blocks, shard)
            offsets = starts_of(self._sizes[blocks])
            content = np.empty(offsets[-1])
            graph_priors.extract(self._arena, blocks, self.shards, self.places, offsets, content)
            yield Records(content, offsets[:-1]), int(self.places[root]), boundaries[shard], port

    def _divide(self, shards: int | None) -> None:
        tree = self._tree
        count = len(self.shards)
        self._arena = Store(tree.prior, 0).arena("prior")
        self._toward, self._sizes = np.empty(count, np.int64), np.empty(count, np.int64)
        graph_priors.read_links(self._arena, self._toward, self._sizes)
        others = np.flatnonzero(self._toward >= 0)
        nothing = np.empty(0, np.int64)
        shape = Shape(*tree.held, self._toward, *grouped_by(self._toward[others], others, count), *[nothing] * 3)
        order, sizes = depth_first(shape, tree.root)
        stops = np.arange(count) + sizes[order]
        if shards is None:
            cuts = np.union1d(np.flatnonzero(order < len(tree.cliques)), 0)
        else:
            cuts = _balanced(_OVERHEAD + self._sizes[order] ** 1.5, stops, shards)
        self.roots = sorted(order[cuts].tolist())
        numbers = {root: shard for shard, root in enumerate(self.roots)}
        for place in cuts.tolist():
            self.shards[order[place : stops[place]]] = numbers[int(order[place])]
        linked = (root for root in self.roots if root != tree.root)
        self.parents = {numbers[root]: int(self.shards[self._toward[root]]) for root in linked}
        self._blocks = grouped_by(self.shards, np.arange(count), len(self.roots))
        self.places[self._blocks.items] = np.arange(count) - self._blocks.starts[owners(self._blocks.starts)]

    def _ports(self) -> Iterator[Block]:
        """The prior expectations and sds of the port into each shard. A coordinate that cannot vary gets unit sd."""
        tree = self._tree
        nearer = self._toward[self.roots]
        whole = np.unique(nearer[nearer >= 0])
        version = Version("prior", tree.root, {}, True)
        blocks = Blocks(tree.prior).marginals(version, None, whole[:0], whole[:0], whole).blocks
        for root, block in zip(self.roots, nearer.tolist(), strict=True):
            port = blocks[block].port(root) if block >= 0 else _NO_PORT
            sds = np.linalg.norm(port.factor, axis=1)
            yield Block(port.mean, np.diag(np.where(sds > 0, sds, 1.0)))


def _balanced(work: Floats, stops: Ints, shards: int) -> Ints:
    """Cut off, again and again, the branch whose work is nearest to a fair share of what is left."""
    cuts = [0]
    for left in range(min(shards, len(work)), 1, -1):
        totals, counts = (np.concatenate(([0], np.cumsum(each))) for each in (work, work > 0))
        misfit = np.abs(totals[stops] - totals[:-1] - totals[-1] / left)
        misfit[(work == 0) | (counts[-1] - (counts[stops] - counts[:-1]) < left - 1)] = np.inf
        cuts.append(place := int(misfit.argmin()))
        work[place : stops[place]] = 0
    return np.sort(cuts)
