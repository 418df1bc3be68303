"""A shard's part of a clique tree: the focus tours it, and reads walk out from the focus or in to it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.blocks import Block
from ..beliefs.joint import Carried, Piece
from ..beliefs.tree.kernels.tour import Values, trim
from ..beliefs.tree.store import Records
from ..beliefs.tree.tour import Tour
from ..beliefs.tree.walks import Blocks, Found, Version, boundary_key
from ..values.arrays import Floats, Ints
from .messages import Send, Work


class TreeLoad(NamedTuple):
    """Prior blocks, numbered within the shard; its `root` and `boundaries`; and the prior of the port into it."""

    blocks: Records
    root: int
    boundaries: dict[int, int]
    port: Block

    def part(self, index: int, send: Send) -> "TreePart":
        return TreePart(index, send, self)


class Visit(NamedTuple):
    """Its `place` in the tour of the shards, the shard that the focus comes from, and the one that it goes to."""

    place: int
    source: int | None
    destination: int | None


class Adjust(NamedTuple):
    values: Values
    visits: Sequence[Visit]


class Marginals(NamedTuple):
    """Read these rows, each of its own block, and the blocks `whole`. The shards `onward` get their ports first."""

    blocks: Ints
    rows: Ints
    whole: Ints
    onward: Sequence[int]
    has_focus: bool


class Joint(NamedTuple):
    """Carry these rows, with their `places` in the answer, and those from the shards `onward`, to shard `inward`."""

    blocks: Ints
    rows: Ints
    places: Ints
    onward: Sequence[int]
    inward: int | None
    squared: bool


class TreePart:
    def __init__(self, index: int, send: Send, load: TreeLoad) -> None:
        self._index = index
        self._send = send
        self._port = load.port
        self._blocks = Blocks(load.blocks)
        self.prior = Version("prior", load.root, load.boundaries, pristine=True)

    def settle(self, version: Version) -> Version:
        if version.name == "open":
            trim(self._blocks.store.arena("open"))
            self._blocks.store.settle()
        return version._replace(name="current")

    def adjust(self, version: Version, request: Adjust) -> Work[tuple[Version, Floats]]:
        tour = Tour(self._blocks, version, request.values)
        if request.visits and request.visits[0].source is not None:
            tour.speculate(self._port)
        for place, source, destination in request.visits:
            if source is not None:
                tour.arrive((yield f"focus {place}"), source)
            message = tour.visit(destination)
            if destination is not None:
                self._send(destination, f"focus {place + 1}", message)
        return tour.version, tour.score

    def answer(self, version: Version, request: Marginals | Joint) -> Work[Any]:
        match request:
            case Marginals():
                return (yield from self._marginals(version, request))
            case Joint():
                return (yield from self._joint(version, request))

    def _marginals(self, version: Version, request: Marginals) -> Work[Found]:
        port = None if request.has_focus else (yield "port")
        if request.onward:  # First, so that the other shards need not wait for this one's own rows.
            boundaries = np.unique([version.boundaries[shard] for shard in request.onward])
            nothing = request.rows[:0]
            blocks = self._blocks.marginals(version, port, nothing, nothing, boundaries).blocks
            for shard in request.onward:
                self._send(shard, "port", blocks[version.boundaries[shard]].port(boundary_key(shard)).narrowed())
        return self._blocks.marginals(version, port, request.blocks, request.rows, request.whole)

    def _joint(self, version: Version, request: Joint) -> Work[tuple[Carried | None, list[Piece]]]:
        blocks, rows, places, onward, inward, squared = request
        arrived = {}
        for shard in onward:
            arrived[shard] = yield f"rows {shard}"
        carried, piece = self._blocks.joint(version, blocks, rows, places, arrived, squared)
        if inward is None:
            return carried, [piece]
        self._send(inward, f"rows {self._index}", carried)
        return None, [piece]
