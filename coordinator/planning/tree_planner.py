"""Divides a clique tree among shards, and routes each operation through the tree of shards."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...actors.messages import VersionName
from ...actors.routes import Branches, branches, tour
from ...actors.tree_part import Adjust, Joint, Marginals, TreeLoad, Visit
from ...beliefs.blocks import Block
from ...beliefs.known import Conflict, Freedom
from ...beliefs.tree.kernels.tour import Values
from ...beliefs.tree.relations import Relations
from ...beliefs.tree.walks import Found
from ...models.compiled import Places
from ...models.graphs.block_tree import BlockTree
from ...models.graphs.division import Division
from ...values.arrays import Floats, Ints
from ..rounds.evidence import Evidence
from .dispatch import Dispatcher
from .planner import Outcome, Planner, contradiction, gathered_joint, total_score

_NOTHING = np.empty(0, np.int64)


class TreePlanner(Planner):
    _known: Relations

    def __init__(self, tree: BlockTree, dispatcher: Dispatcher, shards: int | None) -> None:
        """With `shards` None, there is one for each clique, and a hub's copies stay with it."""
        super().__init__(dispatcher)
        self._tree = tree
        self._division = Division(tree, shards)
        self._focus: dict[VersionName, int] = {}

    @property
    def blocks(self) -> int:
        return len(self._division.shards)

    def load(self, extent: int) -> None:
        self._focus = {"prior": (root := self.shard_of(self._tree.root)), "current": root}
        self._known = Relations(self._tree.rules)
        self._dispatcher.load(
            {shard: TreeLoad(*part) for shard, part in enumerate(self._division.parts())}, "beliefs.tree"
        )

    def adjust(self, base: VersionName, evidence: Evidence, strict: bool, responses: Floats | None = None) -> Outcome:
        blocks, rows, values = evidence.singles()
        counted, conflict = self._known.observe(base, self._tree.members(blocks, rows), values)
        if strict and conflict:
            k, known = conflict
            raise contradiction(self._tree, Conflict(int(blocks[k]), int(rows[k]), values[k], known))
        columns = values[:, None] if responses is None else np.column_stack((values, responses))
        blocks = blocks[counted]
        rows = rows[counted]
        columns = columns[counted]
        owned = self._by_shard(blocks)
        walk = tour(self._focus[base], owned, self._toward(base).get)
        # Starting again from the prior also clears the shards that the walk misses.
        reached = range(len(self._division.roots)) if base == "prior" else walk
        visits: dict[int, list[Visit]] = {shard: [] for shard in reached}
        for place, (source, shard, destination) in enumerate(zip([None, *walk], walk, [*walk[1:], None], strict=False)):
            visits[shard].append(Visit(place, source, destination))
        self._focus["open"] = walk[-1]
        local = self._division.places[blocks]
        requests = {
            shard: Adjust(Values(local[own], rows[own], columns[own]), visits[shard])
            for shard in visits
            for own in [owned.get(shard, _NOTHING)]
        }
        score = total_score(self._dispatcher.adjust(base, requests, self._division.block_at).values())
        return Outcome(score, len(blocks) - round(score[2]))

    def absorb(self) -> None:
        self._dispatcher.absorb()
        self._focus["current"] = self._focus["open"]
        self._known.settle()

    def close(self) -> None:
        vars(self).pop("_known", None)

    def moments(self, blocks: Ints, rows: Ints) -> tuple[Floats, Floats]:
        means = np.empty(len(rows))
        sds = np.empty(len(rows))
        owned = self._by_shard(blocks)
        for shard, found in self._read("current", blocks, rows, owned, are_whole=False).items():
            if shard in owned:
                means[owned[shard]] = found.means
                sds[owned[shard]] = found.sds
        return means, sds * self._known.varies("current", self._tree.members(blocks, rows))

    def marginals(self, version: VersionName, blocks: Places) -> dict[int, Block]:
        numbers = np.asarray(blocks)
        result = {}
        for shard, found in self._read(version, numbers, numbers, self._by_shard(numbers), are_whole=True).items():
            for place, block in found.blocks.items():
                number = self._division.block_at(shard, place)
                own = Block(block.mean[: block.size], block.factor[: block.size])
                result[number] = self._cleared(version, own, self._tree.variables_in(number))
        return result

    def joint(self, version: VersionName, blocks: Places, rows: Places) -> Block:
        beliefs = gathered_joint(self._carry(version, np.asarray(blocks), np.asarray(rows), squared=False))
        return self._cleared(version, beliefs, self._tree.members(blocks, rows))

    def variance(self, blocks: Places, rows: Places) -> tuple[Floats, Floats]:
        means = np.empty(len(rows))
        variance = np.zeros((len(rows), len(rows)))
        for carried, ((places, own),) in self._carry("current", np.asarray(blocks), np.asarray(rows), squared=True):
            if len(places) == len(rows):  # Gathering is quicker than scattering.
                order = np.argsort(places)
                variance += own.take(order, 0).take(order, 1)
            else:
                variance[np.ix_(places, places)] += own
            if carried is not None:
                means[carried.places] = carried.mean[:, 0]
        fixed = ~self._known.varies("current", self._tree.members(blocks, rows))
        variance[fixed] = variance[:, fixed] = 0.0
        return means, variance

    def freedom(self, version: VersionName, blocks: Places, rows: Places) -> Freedom:
        return self._known.freedom(version, self._tree.members(blocks, rows))

    def shard_of(self, block: int) -> int:
        return int(self._division.shards[block])

    def cliques_held(self) -> list[int]:
        cliques = self._division.shards[: len(self._tree.cliques)]
        return list(map(int, np.bincount(cliques, minlength=len(self._division.roots))))

    def _read(
        self, version: VersionName, blocks: Ints, rows: Ints, owned: Mapping[int, Ints], are_whole: bool
    ) -> dict[int, Found]:
        local = self._division.places[blocks]
        requests = {}
        for shard, onward in self._outward(version, owned).items():
            own = owned.get(shard, _NOTHING)
            has_focus = shard == self._focus[version]
            singly, whole = (_NOTHING, own) if are_whole else (own, _NOTHING)
            requests[shard] = Marginals(local[singly], rows[singly], local[whole], onward, has_focus)
        return self._dispatcher.ask(version, requests)

    def _carry(self, version: VersionName, blocks: Ints, rows: Ints, squared: bool) -> list[Any]:
        owned = self._by_shard(blocks)
        local = self._division.places[blocks]
        toward = self._toward(version)
        requests = {
            shard: Joint(local[own], rows[own], own, onward, toward.get(shard), squared)
            for shard, onward in self._outward(version, owned).items()
            for own in [owned.get(shard, _NOTHING)]
        }
        return list(self._dispatcher.ask(version, requests).values())

    def _cleared(self, version: VersionName, beliefs: Block, variables: Ints) -> Block:
        """Give fixed variables no variance at all. Beside a vague prior, their rounding could pass for some."""
        varies = self._known.varies(version, variables)
        return beliefs if varies.all() else beliefs._replace(factor=beliefs.factor * varies[:, None])

    def _by_shard(self, blocks: Ints) -> dict[int, Ints]:
        """For each shard that holds any of these blocks, their ascending places among those given."""
        shards = self._division.shards[blocks]
        order = np.argsort(shards, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(shards[order])) + 1) if len(blocks) else []
        return {int(shards[part[0]]): part for part in parts}

    def _outward(self, version: VersionName, owned: Mapping[int, Ints]) -> Branches:
        return branches(self._focus[version], owned, self._toward(version).get)

    def _toward(self, version: VersionName) -> dict[int, int]:
        """Each shard's neighbour on the way to the focus."""
        rooted = self._division.parents
        toward = dict(rooted)
        shard = self._focus[version]
        toward.pop(shard, None)
        while shard in rooted:
            toward[rooted[shard]] = shard
            shard = rooted[shard]
        return toward
