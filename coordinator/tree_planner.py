"""Divides a general clique tree among shards, and routes each operation through the tree of shards."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..actors.messages import VersionName
from ..actors.routes import Branches, branches, outward_order, tour
from ..actors.tree_part import Adjust, Joint, Marginals, TreeLoad
from ..actors.tree_tour import Values, gate_key
from ..beliefs.blocks import Block
from ..beliefs.known import Conflict, Freedom
from ..beliefs.tree.relations import Relations
from ..models.graphs.block_tree import BlockTree
from ..values.arrays import Floats
from .dispatch import Dispatcher
from .evidence import Evidence, grouped
from .planner import Outcome, Planner, contradiction, gathered_joint, gathered_marginals, total_score

# The fixed cost of visiting a block, in the units of its size cubed.
_OVERHEAD = 50**3


class TreePlanner(Planner):
    def __init__(self, tree: BlockTree, dispatcher: Dispatcher, shards: int | None) -> None:
        """With `shards` None, there is one for each clique, and a hub's copies stay with it."""
        self._tree, self._dispatcher = tree, dispatcher
        order = outward_order(tree.root, {number: list(block.ports) for number, block in enumerate(tree.blocks)})
        heads = set(range(len(tree.cliques))) if shards is None else _balanced_heads(tree, order, shards)
        self._heads = sorted(heads)
        self._shards = np.zeros(self.blocks, np.int64)
        self._shards[self._heads] = range(len(heads))
        for number in order:
            if number not in heads:
                self._shards[number] = self._shards[tree.blocks[number].toward]
        parents = (tree.blocks[head].toward for head in self._heads)
        self._rooted = {shard: self.shard_of(parent) for shard, parent in enumerate(parents) if parent is not None}
        self._focus: dict[VersionName, int] = {}
        self._known: dict[VersionName, Relations] = {}
        self._base = "prior"

    @property
    def blocks(self) -> int:
        return len(self._tree.blocks)

    def load(self, extent: int) -> None:
        parts: dict[int, dict[str, Any]] = {
            shard: {"blocks": {}, "head": head, "port_scale": self._tree.port_scale(head)}
            for shard, head in enumerate(self._heads)
        }
        shards = self._shards.tolist()
        for number, block in enumerate(self._tree.blocks):
            keys = {
                other: gate_key(shards[other])
                for other in (*block.ports, block.toward)
                if other is not None and shards[other] != shards[number]
            }
            if keys:
                ports = {keys.get(other, other): rows for other, rows in block.ports.items()}
                block = block._replace(
                    toward=block.toward if block.toward is None else keys.get(block.toward, block.toward), ports=ports
                )
            parts[shards[number]]["blocks"][number] = block
        self._focus = dict.fromkeys(("prior", "current"), self.shard_of(self._tree.root))
        self._known = {version: self._tree.relations.trial() for version in ("prior", "current")}
        self._dispatcher.load({shard: TreeLoad(**own) for shard, own in parts.items()}, "tree")

    def adjust(self, base: VersionName, evidence: Evidence, strict: bool, responses: Floats | None = None) -> Outcome:
        blocks, rows, values = evidence.singles()
        known = self._known[base].trial()
        counted = np.zeros(len(values), bool)
        for k, (block, row, value) in enumerate(zip(blocks.tolist(), rows.tolist(), values.tolist(), strict=True)):
            counted[k], instead = known.observe(self._tree.variable(block, row), value)
            if strict and instead is not None:
                raise contradiction(self._tree, Conflict(block, row, value, instead))
        self._known["open"], self._base = known, base
        columns = values[:, None] if responses is None else np.column_stack((values, responses))
        everything, owners = Values(blocks, rows, columns).take(counted), self._shards[blocks[counted]]
        walk = tour(self._focus[base], np.unique(owners).tolist(), self._toward(base).get)
        # Starting again from the prior also clears the shards that the walk misses.
        visits: dict[int, list[Any]] = {shard: [] for shard in (range(len(self._heads)) if base == "prior" else walk)}
        for place, (source, shard, destination) in enumerate(zip([None, *walk], walk, [*walk[1:], None], strict=False)):
            visits[shard].append((place, source, destination))
        self._focus["open"] = walk[-1]
        commands = {shard: Adjust(everything.take(owners == shard), own) for shard, own in visits.items()}
        score = total_score(self._dispatcher.adjust(base, commands).values())
        return Outcome(score, len(owners) - round(score[2]))

    def absorb(self) -> None:
        self._focus["current"] = self._focus["open"]
        if self._base == "prior":
            self._known["current"] = self._known["prior"].trial()
        self._known["current"].adopt(self._known.pop("open"))

    def marginals(self, version: VersionName, blocks: Sequence[int]) -> dict[int, Block]:
        wanted, outward = self._routes(version, blocks)
        commands = {
            shard: Marginals(wanted.get(shard, ()), onward, shard == self._focus[version])
            for shard, onward in outward.items()
        }
        found = gathered_marginals(self._dispatcher.ask(version, commands).values())
        return {number: self._cleared(version, own, self._tree.variables[number]) for number, own in found.items()}

    def joint(self, version: VersionName, blocks: Sequence[int], rows: Sequence[int]) -> Block:
        wanted = grouped(blocks, rows)
        (by_shard, outward), toward = self._routes(version, list(wanted)), self._toward(version)
        commands = {
            shard: Joint({block: wanted[block] for block in by_shard.get(shard, ())}, onward, toward.get(shard))
            for shard, onward in outward.items()
        }
        beliefs = gathered_joint(self._dispatcher.ask(version, commands).values())
        return self._cleared(version, beliefs, list(map(self._tree.variable, blocks, rows)))

    def freedom(self, version: VersionName, blocks: Sequence[int], rows: Sequence[int]) -> Freedom:
        return self._known[version].freedom(list(map(self._tree.variable, blocks, rows)))

    def shard_of(self, block: int) -> int:
        return int(self._shards[block])

    def cliques_held(self) -> list[int]:
        return list(map(int, np.bincount(self._shards[: len(self._tree.cliques)], minlength=len(self._heads))))

    def _cleared(self, version: VersionName, beliefs: Block, names: Sequence[str]) -> Block:
        """Give fixed variables no variance at all. Beside a vague prior, their rounding could pass for some."""
        varies = list(map(self._known[version].varies, names))
        return beliefs if all(varies) else beliefs._replace(factor=beliefs.factor * np.array(varies)[:, None])

    def _routes(self, version: VersionName, blocks: Sequence[int]) -> tuple[dict[int, list[int]], Branches]:
        by_shard: dict[int, list[int]] = {}
        for block in blocks:
            by_shard.setdefault(self.shard_of(block), []).append(block)
        return by_shard, branches(self._focus[version], by_shard, self._toward(version).get)

    def _toward(self, version: VersionName) -> dict[int, int]:
        """Each shard's neighbour on the way to the focus."""
        toward, shard = dict(self._rooted), self._focus[version]
        toward.pop(shard, None)
        while shard in self._rooted:
            toward[self._rooted[shard]], shard = shard, self._rooted[shard]
        return toward


def _balanced_heads(tree: BlockTree, order: list[int], shards: int) -> set[int]:
    """Cut off, again and again, the branch whose work is nearest to a fair share of what is left."""
    heads = {tree.root}
    if shards == 1:
        return heads
    sizes = dict.fromkeys(order, 1)
    for number in reversed(order):
        sizes[number] += sum(sizes[child] for child in tree.blocks[number].ports)
    # In this order each branch is a run of places, so its work is a difference of running totals.
    stops = np.array([place + sizes[number] for place, number in enumerate(order)])
    work = np.array([_OVERHEAD + len(tree.blocks[number].mean) ** 3 for number in order], float)
    for left in range(min(shards, len(order)), 1, -1):
        totals, counts = (np.concatenate(([0], np.cumsum(each))) for each in (work, work > 0))
        misfit = np.abs(totals[stops] - totals[:-1] - totals[-1] / left)
        misfit[(work == 0) | (counts[-1] - (counts[stops] - counts[:-1]) < left - 1)] = np.inf
        place = int(misfit.argmin())
        heads.add(order[place])
        work[place : stops[place]] = 0
    return heads
