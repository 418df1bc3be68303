"""Keeps the shards' blocks in step with the log and the open round, and rebuilds them by replay when lost."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import dropwhile
from typing import TYPE_CHECKING, Any

import numpy as np

from ...actors.transport import ActorInfo, InProcess, Transport
from ...beliefs.chain.values import Source
from ...models.graphs.block_tree import BlockTree
from ...models.series.chain import Chain
from ...scans import pieces
from ...scans.pieces import ScannedRows
from ...scans.stores import shown
from ...scans.survey import is_surveyed, surveyed
from ...values.arrays import Floats
from ...values.errors import AbsorbedError, ActorError, ContradictionError, DataError
from ...values.inputs import whole_number
from ...values.limits import require_gatherable
from ..rounds.evidence import Evidence
from ..rounds.log import Entry, Past, merged
from .chain_planner import ChainPlanner
from .dispatch import Dispatcher
from .planner import Planner
from .recovery import Recovery, Result
from .stream_planner import StreamPlanner
from .tree_planner import TreePlanner

if TYPE_CHECKING:
    from ...actors.ray_transport import RayTransport

log = logging.getLogger("bayeslin")

MOST_ACTORS = 100_000
_LOOKED_BACK = 1000
# Tracing adds a column of means for each value, in every block that the round reaches.
_MOST_TRACED, _MOST_TRACED_COLUMNS = 256, 20_000_000


@dataclass
class Pending:
    """The open round. `Outcome` describes its `score` and what was `lost`."""

    entry: Entry
    score: Floats
    lost: int
    traced: bool = False


class Engine:
    def __init__(self, model: BlockTree | Chain, shards: int | None, transport: Transport | None = None) -> None:
        """With `shards` None there is one for each clique. Without a `transport` the one shard is in this process."""
        self.transport = transport or InProcess()
        self._model, self._shards = model, shards
        self._dispatcher = dispatcher = Dispatcher(model, self.transport)
        self.planner: Planner
        if isinstance(model, Chain):
            self.planner = ChainPlanner(model, dispatcher, shards) if transport else StreamPlanner(model, dispatcher)
        else:
            self.planner = TreePlanner(model, dispatcher, shards)
        self.past: Past | None = None
        self.log: list[Entry] = []
        self.pending: Pending | None = None
        self.score: Floats = np.zeros(3)
        # The last block that absorbed data reach, and the last that a large round was about to.
        self.extent = self._planned = 0
        self._last_observed = 0, 0
        self.has_scans = False
        self._recovery = Recovery()

    @property
    def log_likelihood(self) -> float:
        discrepancy, log_sds, rank = self.score.tolist()
        return float(0.0 - log_sds - (discrepancy + rank * math.log(2 * math.pi)) / 2)

    @property
    def origin(self) -> int:
        """The first block that has not been forgotten."""
        return self.past.origin.step if self.past else 0

    def actors(self) -> list[ActorInfo]:
        places = zip(self.transport.processes(), self.planner.cliques_held(), strict=False)
        return [ActorInfo(*process, cliques) for process, cliques in places]

    def ask(self, question: Callable[[], Result]) -> Result:
        """Put a question to the shards, as often as it takes."""
        return self._recovery.ask(question, self._rebuild)

    def surveyed(self, evidence: Evidence) -> Evidence:
        """With what the shards find in a new scan. Pieces that are absorbed already are left out."""
        if not evidence.scans or is_surveyed(evidence.scans[0]):
            return evidence
        assert isinstance(self._model, Chain)
        self._make_room(evidence)

        def run(jobs: list[Any]) -> list[Any]:
            return list(self._dispatcher.run(dict(enumerate(jobs))).values())

        rows = self.ask(lambda: surveyed(evidence.scans[0], self._dispatcher.shards, run))
        rows = _without_absorbed(rows, [scan for _, each in self.log for scan in each.scans])
        self._model.require_step(rows.start, f"Step {rows.start:,}")
        self._model.require_step(rows.stop - 1, "The data's last row")
        return Evidence(scans=(rows,))

    def fetch(self, scan: Source, start: int, stop: int) -> Floats:
        return self.ask(lambda: self._chain_planner.fetch(scan, start, stop))

    def read(self, evidence: Evidence, what: str = "This", advice: str = "") -> Evidence:
        """The same values with none in scans, if they are few enough. If not, `what` is refused with this advice."""
        if not evidence.scans:
            return evidence
        steps = evidence.extent + 1 - evidence.span.start
        require_gatherable(steps * len(evidence.scans[0].reader.columns), what, advice)
        scanned = (Evidence(first=own.start, series=self.fetch(own, own.start, own.stop)) for own in evidence.scans)
        return merged([Entry("observe", each) for each in (evidence._replace(scans=()), *scanned)])

    def sibling(self, model: Chain) -> "Engine":
        """One for another model of the same data. It needs actors of its own only for scans."""
        transport = self.transport.another() if self.has_scans else None
        return Engine(model, self._shards if transport else 1, transport)

    def take(self, evidence: Evidence) -> "Engine":
        """Absorb this as one round."""
        self.pending = self.open(Entry("observe", evidence), trace=False)
        self.absorb()
        return self

    def open(self, entry: Entry, trace: bool) -> Pending:
        """Build the open blocks. The caller makes the result `pending`; a refusal leaves nothing changed."""
        self._make_room(entry.evidence)
        return self.ask(lambda: self._adjust(entry, trace))

    def trace(self) -> None:
        """Redo the open round, if that is affordable, so that its resolved variance needs no subtraction."""
        assert self.pending is not None
        entry = self.pending.entry
        if not self.pending.traced and self._can_trace(entry):
            self.pending = self.ask(lambda: self._adjust(entry, True))

    def absorb(self) -> None:
        assert self.pending is not None
        kind, evidence = self.pending.entry
        score = self.pending.score
        self.score = self.score + score if kind == "observe" else score
        self.log.append(self.pending.entry)
        self.has_scans |= bool(evidence.scans)
        self.extent = max(self.extent, evidence.extent)
        if not self._recovery.is_stale:
            self.planner.absorb()
        self.pending = None

    def discard(self) -> None:
        self.pending = None
        self.planner.discard()

    def restore(self, past: Past | None, entries: Sequence[Entry]) -> None:
        """Replace the truth. The blocks are rebuilt from it when they are next needed."""
        self.past = past
        self.log = list(entries)
        self._recovery.is_stale = True
        self._last_observed = (-1, 0)
        self.extent = max([past.extent if past else 0, *(evidence.extent for _, evidence in entries)])
        self.has_scans = any(evidence.scans for _, evidence in entries)
        if past is not None:
            self._chain_planner.origin = past.origin

    def past_at(self, step: int) -> Past:
        """What could take the place of the log, if the blocks before this step were forgotten."""
        planner = self._chain_planner
        origin = self.ask(lambda: planner.origin_at(step)) if step > self.origin else planner.origin
        return Past(origin, self.read(self.absorbed().between(step), "keep", "Keep fewer steps."), self.extent)

    def absorbed(self, *further: Entry) -> Evidence:
        """What the values in the blocks amount to, with any further rounds."""
        earlier = [Entry("observe", self.past.values)] if self.past else []
        return merged([*earlier, *self.log, *further])

    def last_observed(self) -> int:
        """The last block that has an absorbed value. Only the rounds since the last call are looked at."""
        seen, last = self._last_observed
        if seen < 0 or any(kind != "observe" for kind, _ in self.log[seen:]):
            absorbed = self.absorbed()
            last = absorbed.last_observed()
            if withdrawn := sum(len(scan.masks) for scan in absorbed.scans):  # The last may be among them.
                last = self.read(absorbed.between(last - withdrawn - _LOOKED_BACK, last + 1)).last_observed() or last
        else:
            last = max([last, *(evidence.last_observed() for _, evidence in self.log[seen:])])
        self._last_observed = len(self.log), last
        return last

    def close(self) -> None:
        """Free the blocks. The log stays."""
        self.pending = None
        self.planner.close()
        self.transport.close()
        pieces.cache.latest = None

    @property
    def _chain_planner(self) -> ChainPlanner:
        assert isinstance(self.planner, ChainPlanner)
        return self.planner

    def _make_room(self, evidence: Evidence) -> None:
        """Have the model divided again, if that would share out this round's work much better."""
        if evidence.scans and self._recovery.is_stale:
            self._planned = max(self._planned, evidence.extent)
        elif not self._recovery.is_stale and self.planner.is_outgrown(evidence):
            self._planned = evidence.extent
            self._recovery.is_stale = True

    def _rebuild(self) -> None:
        self.planner.load(max(self.extent, self._planned))
        if self.log or self.past:
            self.score = self.planner.initial_score + self._replay(self.absorbed())
            self.planner.absorb()
        if self.pending is not None:
            self._adjust(self.pending.entry, self.pending.traced)

    def _replay(self, absorbed: Evidence) -> Floats:
        """What was once absorbed is never refused, even if another release or order of values judged it otherwise."""
        try:
            return self.planner.adjust("current", absorbed, strict=True).score
        except ContradictionError as error:
            log.warning("Leaving out an absorbed value. %s", error)
            return self.planner.adjust("current", absorbed, strict=False).score

    def _can_trace(self, entry: Entry) -> bool:
        count = entry.evidence.present()
        affordable = count <= _MOST_TRACED and count * self.planner.blocks <= _MOST_TRACED_COLUMNS
        return entry.kind in ("observe", "plan") and count > 0 and affordable and not entry.evidence.scans

    def _adjust(self, entry: Entry, trace: bool) -> Pending:
        strict = entry.kind in ("observe", "revise")
        if entry.kind in ("revise", "retract"):
            return Pending(entry, *self.planner.adjust("prior", self.absorbed(entry), strict))
        if not (trace and self._can_trace(entry)):
            return Pending(entry, *self.planner.adjust("current", entry.evidence, strict))
        return Pending(entry, *self.planner.trace(entry.evidence, strict), traced=True)


def adjusted(model: Chain, evidence: Evidence) -> Engine:
    """An engine in this process that has absorbed this evidence as one round."""
    return Engine(model, 1).take(evidence)


def _without_absorbed(new: ScannedRows, absorbed: Sequence[ScannedRows]) -> ScannedRows:
    """A folder that has gained files may be scanned again."""
    known = {piece[2:] for scan in absorbed for piece in scan.pieces}
    kept = list(dropwhile(lambda piece: piece[2:] in known, new.pieces))
    if not kept:
        raise AbsorbedError(f"Every row of {shown(new.reader.location)} has been absorbed already.")
    for old in (scan for scan in absorbed if scan.start < new.stop and kept[0].start < scan.stop):
        raise DataError(
            f"{shown(new.reader.location, kept[0].path)} starts at step {kept[0].start:,}, but the steps from "
            f"{old.start:,} to {old.stop - 1:,} have other rows, from {shown(old.reader.location)}. Give its first "
            "step, or to change absorbed values, use revise."
        )
    return new._replace(pieces=kept, start=kept[0].start)


def shards_and_transport(actors: int | str, address: str | None) -> "tuple[int | None, RayTransport | None]":
    """The number of shards is None for one for each clique. In process there is one, and no transport."""
    if isinstance(actors, str) and actors != "per-clique":
        raise DataError(f"actors must be 0, a number of Ray actors or 'per-clique', not {actors!r}.")
    shards = None if actors == "per-clique" else whole_number(actors, "actors", 0, MOST_ACTORS, DataError)
    if shards == 0:
        if address is not None:
            raise DataError(
                "An address names a Ray cluster, but actors=0 runs in this process. Give a number of actors."
            )
        return 1, None
    if find_spec("ray") is None:
        raise ActorError("Actors need Ray, which is not installed, and has no release for an Intel Mac. Use actors=0.")
    from ...actors.ray_transport import RayTransport  # Running in process never imports Ray.

    return shards, RayTransport(address)


def engine_for(model: BlockTree | Chain, actors: int | str, address: str | None) -> Engine:
    """An engine that has started nothing yet."""
    shards, transport = shards_and_transport(actors, address)
    if transport and shards is None:
        transport.require_room(len(model.cliques))
    return Engine(model, shards, transport)
