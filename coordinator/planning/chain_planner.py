"""Divides a DLM's steps among shards, and tells each which segment of an operation is its own."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, cast

import numpy as np

from ...actors.chain_part import (
    Adjust,
    Adjusted,
    ChainLoad,
    Focus,
    Joint,
    Latest,
    Marginals,
    Passed,
    Reducer,
    Series,
    Slopes,
    Span,
    Summed,
)
from ...actors.chain_sums import Draw, Weigh
from ...actors.messages import VersionName
from ...beliefs.blocks import Block
from ...beliefs.chain.diffuse import Start, combined
from ...beliefs.chain.draws import NoiseSource
from ...beliefs.chain.kernels.walks import mirror
from ...beliefs.chain.origin import Origin, without_data
from ...beliefs.chain.readings import Reading
from ...beliefs.chain.segment import State
from ...beliefs.chain.sums import Listed, Picked, Picks
from ...beliefs.chain.system import SystemMatrices, are_bulky
from ...beliefs.chain.values import Source, Values
from ...beliefs.known import Freedom
from ...models.compiled import Places
from ...models.series.chain import Chain
from ...scans.pieces import Read
from ...values.arrays import Floats, Ints
from ...values.limits import MAX_STEPS, require_memory
from ...values.threads import concatenated
from ..rounds.evidence import Evidence, grouped
from .dispatch import Dispatcher
from .known_start import KnownStart
from .planner import Outcome, Planner, contradiction, gathered_joint, gathered_marginals, total_score
from .redundancy import RedundancyCheck, Sifted

# Memory is checked for this many steps at a time.
_AHEAD = 64


class ChainPlanner(Planner):
    """The last shard has no last step. The focus of each version rests at the step after its last data."""

    _open: tuple[RedundancyCheck, Sifted, int, Floats]

    def __init__(self, chain: Chain, dispatcher: Dispatcher, shards: int | None) -> None:
        """With `shards` None, there is one for each clique."""
        super().__init__(dispatcher)
        self._chain = chain
        self.origin = Origin.initial(chain.initial)
        self._most_shards = shards or len(chain.cliques)
        self._starts = [0]
        self._planned = 0
        self._has_room_until = 0
        self._focus: dict[VersionName, int] = {}
        self._checks: dict[VersionName, RedundancyCheck] = {}
        self._known: dict[VersionName, KnownStart] = {}
        self._score = np.zeros(3)
        self._is_scanned = False

    @property
    def blocks(self) -> int:
        return max(self._planned, self._focus["current"] - self._starts[0])

    def load(self, extent: int) -> None:
        chain = self._chain
        origin = self.origin
        self._planned = max(len(chain.cliques), extent + 1) - origin.step
        count = min(self._most_shards, self._planned)
        self._starts = [origin.step + self._planned * shard // count for shard in range(count)]
        self._focus = {"prior": origin.step, "current": origin.step}
        self._checks["prior"] = RedundancyCheck(chain, origin.prior_support, self.fetch)
        self._checks["current"] = RedundancyCheck(chain, origin.support, self.fetch)
        self._known_first = KnownStart(chain, {0: origin.information} if origin.step and chain.unknowns else {})
        self._known = {"prior": KnownStart(chain, {}), "current": self._known_first}
        self._score = self.initial_score = origin.score + self._known_first.score
        loads = {
            shard: ChainLoad(start, stop, chain.stacks(start, stop), None if shard else origin)
            for shard, (start, stop) in enumerate(pairwise([*self._starts, MAX_STEPS + 1]))
        }
        self._dispatcher.load(loads, "beliefs.chain")

    def is_outgrown(self, evidence: Evidence) -> bool:
        return self._most_shards > 1 and len(evidence.span) > 1.5 * self.blocks + 1000

    def adjust(self, base: VersionName, evidence: Evidence, strict: bool, responses: Floats | None = None) -> Outcome:
        steps, rows, values = evidence.singles()
        columns = values[:, None]
        if responses is not None:
            columns = np.column_stack((values, np.zeros((len(values), self._chain.unknowns)), responses))
        given = Values(evidence.first, evidence.series, steps, rows, columns, evidence.scans)
        self._is_scanned |= bool(evidence.scans)
        stop = max(self._focus[base], given.stop)
        self._require_room(stop)
        check = RedundancyCheck(self._chain, self.origin.support, self.fetch) if base == "prior" else self._checks[base]
        sifted = check.sift(given)
        if strict and sifted.conflict:
            raise contradiction(self._chain, sifted.conflict)
        is_replay = base == "prior" or bool(sifted.displaced)
        results = self._sweep("prior" if is_replay else base, sifted.swept, stop)
        score = total_score(own for own, _ in results.values())
        lost = max(sifted.present - round(score[2]), 0)
        news = {shard: own for shard, (_, own) in results.items() if own is not None}
        before = self._known_first if is_replay else self._known[base]
        self._known["open"] = known = before.updated(news)
        if news:
            score = score + known.score - before.score
        total = (self.initial_score if is_replay else self._score) + score
        self._open = check, sifted, given.stop, total
        return Outcome(total if base == "prior" else total - self._score if is_replay else score, lost)

    def _sweep(self, base: VersionName, evidence: Values, stop: int) -> dict[int, Adjusted]:
        start = min(self._focus[base], evidence.start)
        # The state at `start` is the last one of the shard that has the step before.
        span = start, stop, self.shard_of(start - 1), self.shard_of(stop - 1)
        commands = {}
        for shard in range(len(self._starts)) if base == "prior" else range(span[2], span[3] + 1):
            own = evidence.between(*self._bounds(shard)) if len(self._starts) > 1 else evidence
            commands[shard] = Adjust(own, *span, self._is_scanned)
        self._focus["open"] = stop
        return self._dispatcher.adjust(base, commands)

    def absorb(self) -> None:
        self._dispatcher.absorb()
        self._focus["current"] = self._focus["open"]
        self._checks["current"], sifted, stop, self._score = self._open
        self._checks["current"].absorb(sifted, stop)
        self._known["current"] = self._known["open"].settled()

    def close(self) -> None:
        self._checks.clear()
        vars(self).pop("_open", None)

    def marginals(self, version: VersionName, blocks: Places) -> Mapping[int, Block]:
        steps = np.sort(np.array(blocks, np.int64))
        span, shards = self._span(version, int(steps[0]), int(steps[-1]))
        commands = {shard: Marginals(span, steps[slice(*steps.searchsorted(self._bounds(shard)))]) for shard in shards}
        found = gathered_marginals(self._dispatcher.ask(version, commands).values())
        return self._known[version].solved_whole(found)

    def joint(self, version: VersionName, blocks: Places, rows: Places) -> Block:
        return self._known[version].solved(self._joint_given_start(version, blocks, rows), list(rows))

    def _joint_given_start(self, version: VersionName, blocks: Places, rows: Places) -> Block:
        latest = self._focus[version] - 1
        if all(block == latest for block in blocks):  # What a streaming round asks needs no walk.
            shard = self.shard_of(latest)
            return cast(Block, self._dispatcher.ask(version, {shard: Latest(np.array(rows))})[shard])
        wanted = grouped(blocks, rows)
        span, shards = self._span(version, min(wanted), max(wanted))
        by_shard: dict[int, list[tuple[int, Ints, Ints]]] = {shard: [] for shard in shards}
        for step, own in wanted.items():
            by_shard[self.shard_of(step)].append((step, *own))
        commands = {shard: Joint(span, own) for shard, own in by_shard.items()}
        return gathered_joint(self._dispatcher.ask(version, commands).values())

    def series(self, reading: Reading) -> tuple[Floats, Floats]:
        """Current beliefs at each step of a reading."""
        span, shards = self._span("current", reading.start, reading.stop - 1)
        known = self._known["current"]
        if is_packed := len(shards) > 1 and reading.packs(self._chain.rows):
            reading = reading._replace(form="triangles")
        commands = {shard: Series(span, reading, known.before(shard, reading.given == "all")) for shard in shards}
        results = self._dispatcher.ask("current", commands).values()
        parts = [result for result in results if result is not None]
        if is_packed:
            means = concatenated([part[0] for part in parts])
            return means, concatenated([part[1] for part in parts], means.shape[1:] * 2, mirror)
        # Arrays from Ray live in its object store, so even a single part is copied out of there.
        if len(parts) == 1 and parts[0][0].flags.writeable:
            return parts[0][0], parts[0][1]
        return concatenated([part[0] for part in parts]), concatenated([part[1] for part in parts])

    def reduced(self, reading: Reading, reducer: Callable[[int, int], Reducer]) -> list[Any]:
        """What the shards make of their steps of a reading, in order. Each gets the `reducer` for its bounds."""
        span, shards = self._span("current", reading.start, reading.stop - 1)
        information = self._known["current"].before(0, everything=True)
        commands = {shard: Series(span, reading, information, reducer(*self._bounds(shard))) for shard in shards}
        return [each for each in self._dispatcher.ask("current", commands).values() if each is not None]

    def fetch(self, scan: Source, start: int, stop: int) -> Floats:
        """A few rows, from the shard that is likeliest to have their piece at hand."""
        shard = self.shard_of(start)
        return cast(Floats, self._dispatcher.run({shard: Read(scan.between(start, stop), start, stop)})[shard])

    def weighed(self, version: VersionName, weights: Listed, picks: Picks | None, weighs: bool) -> tuple[Block, Picked]:
        """Beliefs about each of some sums by itself, and what `Weigh` gives for the picks."""
        wanted = picks or Picks(weights.steps[:0], weights.rows[:0])
        factor = self.start(version).factor[0]
        ends = [weights.steps.item(0), weights.steps.item(-1), *wanted.ends]
        results = self._summed(
            version,
            ends,
            lambda own: Weigh(
                min(ends), weights.between(*own), factor.T @ factor, bool(picks), wanted.between(*own), weighs
            ),
        )
        totals = results[-1].totals
        beliefs = self._known[version].solved_sums(Block(totals[:, 1:], np.diag(np.sqrt(totals[:, 0]))), *weights[1:])
        return beliefs, _joined([each.picked for each in results])

    def drawn(self, source: NoiseSource, picks: Picks) -> Picked:
        """Draws from current beliefs."""
        start = self.start("current")
        first = min(picks.ends)
        stop = max(picks.ends) + 1
        shares = source.shares(start.mean[0, 0], start.factor[0].T)
        return _joined(
            self._summed("current", picks.ends, lambda own: Draw(first, stop, source, shares, picks.between(*own)))
        )

    def start(self, version: VersionName) -> Start:
        """What is known of a diffuse start."""
        return self._known[version].start

    def freedom(self, version: VersionName, blocks: Places, rows: Places) -> Freedom:
        return self._checks[version].freedom(np.array(blocks, np.int64), np.array(rows, np.int64))

    def reach(self, evidence: Evidence) -> range:
        start = min([*evidence.blocks.tolist(), evidence.span.start if evidence.span else MAX_STEPS])
        return self._checks["current"].reach(start, evidence.extent + 1)

    def origin_at(self, step: int) -> Origin:
        """What the current blocks before this step amount to. To forget them, make it the `origin` and load again."""
        old = self.origin
        span, shards = self._span("current", old.step, step - 1)
        found = self._dispatcher.ask("current", dict.fromkeys(shards, Passed(span, step))).values()
        scores, informations, states = zip(*filter(None, found), strict=True)
        system = SystemMatrices(self._chain.stacks(old.step, step), old.step)
        with np.errstate(all="ignore"):
            prior = without_data(system, old.prior_state, old.step, step)
        support, prior_support = (self._checks[version].support(step) for version in ("current", "prior"))
        score = total_score((old.score, *scores))
        return Origin(step, states[-1], support, combined(informations), score, prior, prior_support)

    def shard_of(self, block: int) -> int:
        return bisect_right(self._starts, block, 1) - 1

    def cliques_held(self) -> list[int]:
        return [stop - start for start, stop in pairwise([*self._starts, self._starts[0] + self.blocks])]

    def _latest_state(self) -> State:
        shard = self.shard_of(self._focus["current"] - 1)
        return cast(State, self._dispatcher.ask("current", {shard: Focus()})[shard])

    def _summed(
        self, version: VersionName, steps: list[int], walk: Callable[[tuple[int, int]], Weigh | Draw]
    ) -> list[Any]:
        """The results, in order, of the `walk` for each shard's bounds."""
        span, shards = self._span(version, min(steps), max(steps))
        results = self._dispatcher.ask(version, {shard: Summed(span, walk(self._bounds(shard))) for shard in shards})
        return [each for each in results.values() if each is not None]

    def _slopes(self, blocks: Places) -> dict[int, Block]:
        """`Slopes` of these blocks, where there is one shard."""
        found = self._dispatcher.ask("current", {0: Slopes(np.sort(np.array(blocks, np.int64)))})[0]
        return self._known["current"].solved_whole(found)

    def _bounds(self, shard: int) -> tuple[int, int]:
        return self._starts[shard], self._starts[shard + 1] if shard + 1 < len(self._starts) else MAX_STEPS + 1

    def _span(self, version: VersionName, first: int, last: int) -> tuple[Span, range]:
        stop = max(self._focus[version], last + 1)
        self._require_room(stop)
        span = Span(self.shard_of(self._focus[version] - 1), self.shard_of(first), self.shard_of(stop - 1), stop)
        return span, range(min(span.frontier, span.low), span.high + 1)

    def _require_room(self, stop: int) -> None:
        """Refuse to walk so far that one shard's records could not fit in memory."""
        if stop > self._has_room_until and not self._is_scanned:
            d = self._chain.rows.following - self._chain.rows.theta
            n = self._chain.rows.nu
            steps = max(stop - self._starts[-1], min(stop - self._starts[0], self._planned // len(self._starts)))
            size = 8 * (3 * d * d + 2 * d + n + 5 + 2 * (d + n) * self._chain.unknowns)
            if are_bulky(size // 8, steps):  # Only a state is kept for each segment.
                size //= 16
            held = min(self._focus["current"] - self._starts[0], steps)
            require_memory(size * (steps + _AHEAD), "Reaching so late a step", size * held)
            self._has_room_until = stop + _AHEAD


def _joined(parts: list[Picked]) -> Picked:
    return parts[0] if len(parts) == 1 else Picked._make(map(concatenated, zip(*parts, strict=True)))
