"""A shard's blocks of a clique tree, and the walks that read them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..blocks import Block
from ..factors import upper_triangle
from ..joint import Carried, Piece
from .kernels import tour as tree_tour
from .kernels import walks as tree_walks
from .kernels.tour import Route
from .kernels.walks import Carrying, Copies, Moments, Pieces
from .store import Records, Store, ample, new_work, packed, unpacked

_NO_RECORD = np.empty(0)


class Version(NamedTuple):
    """The `root` of a shard is the focus, or points to it. It is `pristine` if no round has reached the shard.

    `boundaries` has the block that holds the port to each other shard.
    """

    name: str
    root: int
    boundaries: dict[int, int]
    pristine: bool


class Found(NamedTuple):
    """The `means` and `sds` of some rows, and some whole `blocks` by number."""

    means: Floats
    sds: Floats
    blocks: dict[int, Block]


def boundary_key(shard: int) -> int:
    """The key of a port to another shard, and back again. Block numbers are never negative."""
    return ~shard


class Blocks:
    def __init__(self, prior: Records) -> None:
        self.store = Store(prior, 4 * len(prior.content) + 2**14)
        self.work = new_work()
        count = len(prior.offsets)
        self._route = Route(np.empty(count, np.int64), np.empty(count, np.int64), np.zeros(count, np.int64))
        self._marks = np.zeros(count, np.int64)

    def route(self, version: Version, targets: Ints, end: int = -1) -> Route:
        """It lasts until the next one is made."""
        length = tree_tour.branches(
            self.store.arena(version.name), version.root, targets, end, self._route, self._marks
        )
        return self._route._replace(order=self._route.order[:length])

    def make_room(self, needed: int) -> None:
        if needed > len(self.work.focus):
            self.work = new_work(ample(needed, 2))
        self.store.grow(2 * needed)

    def marginals(self, version: Version, port: Block | None, blocks: Ints, rows: Ints, whole: Ints) -> Found:
        """Read these rows, each of its own block, and the distinct blocks `whole`, given the port into the root."""
        route = self.route(version, np.concatenate((blocks, whole)))
        places = route.places[blocks]
        whole = whole[np.argsort(route.places[whole])]
        order = np.argsort(places)
        moments = Moments(places[order], rows[order], np.empty(len(rows)), np.empty(len(rows)))
        given = _NO_RECORD if port is None else packed(port)
        tops = np.empty(len(route.order), np.int64)
        while True:
            copies = Copies(route.places[whole], np.empty(len(whole), np.int64), np.empty(len(self.work.focus)))
            needed = tree_walks.marginals(
                self.store.arena(version.name), route, given, moments, copies, self.work, tops
            )
            if not needed:
                break
            self.work = new_work(ample(needed, 4))
        means, sds = np.empty(len(rows)), np.empty(len(rows))
        means[order] = moments.means
        sds[order] = moments.sds
        copied = zip(whole.tolist(), copies.offsets.tolist(), strict=True)
        return Found(means, sds, {number: unpacked(copies.records[offset:]) for number, offset in copied})

    def joint(
        self, version: Version, blocks: Ints, rows: Ints, places: Ints, arrived: Mapping[int, Carried], squared: bool
    ) -> tuple[Carried, Piece]:
        """Carry these rows, and those that have `arrived` from other shards, to the root.

        Also returns what the blocks' own noises add to them: as a factor, or if `squared`, as a variance.
        """
        boundaries = [np.full(len(each.places), version.boundaries[shard]) for shard, each in arrived.items()]
        keys = [np.full(len(each.places), boundary_key(shard)) for shard, each in arrived.items()]
        own = len(rows)
        blocks = np.concatenate((blocks, *boundaries))
        route = self.route(version, blocks)
        arena = self.store.arena(version.name)
        n = len(blocks)
        columns, sides, given = tree_walks.widest(arena, route.order)
        width = max([columns, *(each.slope.shape[1] for each in arrived.values())])
        means = np.zeros((n, max([sides, *(each.mean.shape[1] for each in arrived.values())])))
        slopes = np.zeros((n, width))
        start = own
        for _, mean, slope in arrived.values():
            means[start:][: len(mean), : mean.shape[1]], slopes[start:][: len(mean), : slope.shape[1]] = mean, slope
            start += len(mean)
        order = np.argsort(route.places[blocks], kind="stable")
        bounds = route.places[blocks][order].searchsorted(np.arange(len(route.order) + 1))
        sources = np.concatenate((rows, *keys))[order]
        is_carried = (order >= own).astype(np.int64)
        carrying = Carrying(bounds[:-1], bounds[1:].copy(), sources, is_carried, means[order], slopes[order])
        room = min(len(route.order) * columns, columns + (1024 if squared else 3 * n + 1024))
        pieces = Pieces(np.zeros((n, room)), np.zeros((n, n) if squared else (0, 0)), np.zeros(2, np.int64))
        factor, variance, progress = pieces
        scratch = np.empty(min(n, 256) * (columns + sides))
        while True:
            is_done = tree_walks.joint(arena, route, carrying, pieces, scratch)
            used = factor[:, : progress[1]]
            if squared and progress[1]:
                variance += used @ used.T
                factor[:] = 0.0
                progress[1] = 0
            elif not is_done:
                factor[:, :n] = upper_triangle(used.T).T
                factor[:, n:] = 0.0
                progress[1] = n
            if is_done:
                break
        places = np.concatenate((places, *(each.places for each in arrived.values())))[order]
        return Carried(places, carrying.means, carrying.slopes[:, :given]), (places, variance if squared else used)
