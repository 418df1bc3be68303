"""A shard's part of a general clique tree: the focus tours it, and reads walk out from the focus or in to it."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..beliefs.blocks import Block, substitute
from ..beliefs.joint import Carried, Piece, carry
from ..values.arrays import Floats, Ints
from .messages import Post, Work
from .routes import branches, outward_order
from .tree_tour import Score, Tour, Values, Version, gate_key


class TreeLoad(NamedTuple):
    blocks: dict[int, Block]
    head: int
    port_scale: Floats

    def part(self, index: int, post: Post) -> "TreePart":
        return TreePart(index, post, *self)


class Adjust(NamedTuple):
    values: Values
    visits: Sequence[tuple[int, int | None, int | None]]


class Marginals(NamedTuple):
    wanted: Sequence[int]
    onward: Sequence[int]
    has_focus: bool


class Joint(NamedTuple):
    wanted: Mapping[int, tuple[Ints, Ints]]
    onward: Sequence[int]
    inward: int | None


class TreePart:
    """`blocks` maps numbers to prior blocks. `port_scale` bounds the prior sds of the port into the head."""

    def __init__(self, index: int, post: Post, blocks: Mapping[int, Any], head: int, port_scale: Floats) -> None:
        self._index, self._post, self._port_scale = index, post, port_scale
        own = {number: Block(*block) for number, block in blocks.items()}
        gates = {gate_key(key): number for number, block in own.items() for key in block.ports if key < 0}
        self.prior = Version(own, head, gates, pristine=True)

    def settle(self, version: Version) -> Version:
        """Make a version current. The cost is that of the blocks that it changed."""
        changed, base = version.blocks.maps if isinstance(version.blocks, ChainMap) else ({}, version.blocks)
        blocks = dict(base) if base is self.prior.blocks else base
        for number, block in changed.items():
            blocks[number] = block if block.mean.shape[1] == 1 else block._replace(mean=block.mean[:, :1].copy())
        return version._replace(blocks=blocks)

    def adjust(self, version: Version, request: Adjust) -> Work[tuple[Version, Score]]:
        """Each visit is its place in the shards' tour, the shard that the focus comes from, and the next."""
        evidence, visits = request
        tour = Tour(version, evidence)
        if visits and visits[0][1] is not None and version.pristine and tour.is_large:
            reduced = Tour(version, evidence)
            if reduced.reduce(self._port_scale):
                tour = reduced
        for place, source, destination in visits:
            if source is not None:
                tour.arrive(Block(*(yield f"focus {place}")), source)
            message = tour.visit(destination)
            if destination is not None:
                self._post(destination, f"focus {place + 1}", message)
        return tour.version(), tour.score

    def answer(self, version: Version, request: Marginals | Joint) -> Work[Any]:
        if isinstance(request, Marginals):
            return (yield from self._marginals(version, *request))
        return (yield from self._joint(version, *request))

    def _marginals(
        self, version: Version, wanted: Sequence[int], onward: Sequence[int], has_focus: bool
    ) -> Work[dict[int, Block]]:
        """The mean and factor of each wanted block. The shards `onward` get their ports on the way."""
        blocks, head = version.blocks, version.head
        outward = branches(head, (*(version.gates[shard] for shard in onward), *wanted), version.toward)
        exits: dict[int, list[int]] = {}
        for shard in onward:
            exits.setdefault(version.gates[shard], []).append(shard)
        ports = {} if has_focus else {head: Block(*(yield "port"))}
        found, asked = {}, set(wanted)
        for number in outward_order(head, outward):
            block = substitute(blocks[number], ports.pop(number)) if number in ports else blocks[number]
            for shard in exits.get(number, ()):
                self._post(shard, "port", block.port(gate_key(shard)).narrowed())
            for neighbour in outward[number]:
                ports[neighbour] = block.port(neighbour).narrowed()
            if number in asked:
                found[number] = Block(block.mean[: block.size], block.factor[: block.size])
        return found

    def _joint(
        self, version: Version, wanted: Mapping[int, tuple[Ints, Ints]], onward: Sequence[int], inward: int | None
    ) -> Work[tuple[Carried | None, list[Piece]]]:
        """Carry rows in toward the focus. `wanted` maps a block to its rows and their places in the answer."""
        blocks, head = version.blocks, version.head
        outward = branches(head, (*(version.gates[shard] for shard in onward), *wanted), version.toward)
        arrived: dict[int, list[tuple[int, Carried]]] = {}
        for shard in onward:
            carried = Carried(*(yield f"rows {shard}"))
            arrived.setdefault(version.gates[shard], []).append((gate_key(shard), carried))
        pieces: list[Piece] = []
        for number in reversed(outward_order(head, outward)):
            block = blocks[number]
            parts = [rows.through(block.port(key)) for key, rows in arrived.pop(number, ())]
            if number in wanted:
                rows, places = wanted[number]
                parts.append((places, Block(block.mean[rows], block.factor[rows], block.given)))
            carried = carry(parts, pieces)
            if number != head:
                arrived.setdefault(version.toward(number), []).append((number, carried))
        if inward is None:
            return carried, pieces
        self._post(inward, f"rows {self._index}", carried)
        return None, pieces
