"""Spares a stream in this process most of the cost of a round."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...actors.messages import VersionName
from ...beliefs.blocks import Block
from ...beliefs.chain.diffuse import Start
from ...beliefs.chain.fixed_point import FixedPointSmoother
from ...beliefs.chain.online_filter import OnlineFilter
from ...beliefs.chain.origin import Origin
from ...beliefs.chain.readings import Reading
from ...beliefs.chain.sweep import responds
from ...beliefs.chain.system import SystemMatrices
from ...beliefs.known import Freedom
from ...models.compiled import Places
from ...models.series.chain import Chain
from ...values.arrays import Floats
from ...values.limits import MAX_STEPS
from ..rounds.evidence import Evidence
from .chain_planner import ChainPlanner
from .dispatch import Dispatcher
from .planner import Outcome

_MOST_WAITING = 1024


class StreamPlanner(ChainPlanner):
    """A round that is just the next step's x goes to an online filter, which also answers for it and the next.

    The rows wait, and the shard gets them as one round when anything else is asked of it. Until then, earlier
    blocks that each traced round asks about are kept by a fixed-point smoother.
    """

    def __init__(self, chain: Chain, dispatcher: Dispatcher) -> None:
        super().__init__(chain, dispatcher, 1)
        self._is_online = False  # Whether the filter has the latest absorbed step.
        self._waiting: list[Floats] = []
        self._opened: Evidence | None = None
        self._is_traced = False
        self._smoother: FixedPointSmoother | None = None

    def load(self, extent: int) -> None:
        self._is_online = False
        self._waiting = []
        self._opened = None
        self._smoother = None
        super().load(extent)

    def adjust(self, base: VersionName, evidence: Evidence, strict: bool, responses: Floats | None = None) -> Outcome:
        self._opened = None
        self._is_traced = False
        if base == "current" and self._takes(evidence) and (outcome := self._open_online(evidence, evidence.series)):
            return outcome
        self._catch_up()
        return super().adjust(base, evidence, strict, responses)

    def trace(self, evidence: Evidence, strict: bool) -> Outcome:
        self._opened = None
        if self._smoother is None or len(self._waiting) >= _MOST_WAITING:
            self._catch_up()
            self._is_online = False  # The smoother needs the coordinates of the shard's last port.
        values = self._filter.traced(evidence.series) if self._takes(evidence) else None
        if values is not None and (outcome := self._open_online(evidence, values)):
            self._is_traced = True
            return outcome
        return super().trace(evidence, strict)

    def absorb(self) -> None:
        if self._opened is None:
            super().absorb()
        else:
            self._waiting.append(self._opened.series)
            self._filter.absorb()
            if self._smoother:
                self._smoother.absorb()
        self._is_online = self._opened is not None
        self._opened = None

    def discard(self) -> None:
        self._opened = None
        super().discard()

    def joint(self, version: VersionName, blocks: Places, rows: Places) -> Block:
        if self._is_online and version == "current" and min(blocks) == (step := max(blocks)):
            chosen = slice(rows.start, rows.stop) if isinstance(rows, range) else list(rows)
            if step == self._filter.stop - 1:
                return self._filter.latest(chosen)
            if step == self._filter.stop and self._opened is None and (forecast := self._filter.forecast(chosen)):
                return forecast
        self._catch_up()
        return super().joint(version, blocks, rows)

    def marginals(self, version: VersionName, blocks: Places) -> Mapping[int, Block]:
        if version == "open" and self._opened and self._is_traced:
            if not (self._smoother or self._waiting) and max(blocks) < self._focus["current"]:
                self._smoother = FixedPointSmoother(self._slopes(blocks), self._filter.link().given)
                self._smoother.open(self._filter.link())
            if self._smoother and self._smoother.holds(blocks):
                return self._smoother.marginals()
        self._catch_up()
        return super().marginals(version, blocks)

    def series(self, reading: Reading) -> tuple[Floats, Floats]:
        self._catch_up()
        return super().series(reading)

    def freedom(self, version: VersionName, blocks: Places, rows: Places) -> Freedom:
        if not (self._chain.is_noisy and max(blocks) < self._focus["current"]):  # Noisy values fix no earlier row.
            self._catch_up()
        return super().freedom(version, blocks, rows)

    def start(self, version: VersionName) -> Start:
        """Every walk of sums asks for this first."""
        self._catch_up()
        return super().start(version)

    def origin_at(self, step: int) -> Origin:
        self._catch_up()
        return super().origin_at(step)

    @cached_property
    def _filter(self) -> OnlineFilter:
        return OnlineFilter(SystemMatrices(self._chain.stacks(0, MAX_STEPS), 0))

    def _takes(self, evidence: Evidence) -> bool:
        """Whether the round is one for the filter, which is then ready for it."""
        is_next = len(evidence.series) == 1 and evidence.first == self._focus["current"] + len(self._waiting)
        if not is_next or len(self._waiting) >= _MOST_WAITING:
            self._catch_up()
        return is_next and not len(evidence.values) and not evidence.scans and self._can_go_online(evidence.first)

    def _open_online(self, evidence: Evidence, values: Floats) -> Outcome | None:
        self._require_room(evidence.first + 1)
        if (score := self._filter.open(values)) is None:
            return None
        if self._smoother:
            self._smoother.open(self._filter.link())
        self._opened = evidence
        row = evidence.series
        return Outcome(score, int(np.count_nonzero(row == row) - score.item(2)))

    def _can_go_online(self, step: int) -> bool:
        """The filter cannot find redundant values, or follow a diffuse start."""
        if self._is_online:
            return True
        if not self._checks["current"].is_plain(step) or responds(state := self._latest_state(), self._chain.unknowns):
            return False
        self._filter.restart(step, state)
        return True

    def _catch_up(self) -> None:
        self._smoother = None
        if self._waiting:
            rows = Evidence(first=self._focus["current"], series=np.concatenate(self._waiting))
            super().adjust("current", rows, strict=True)
            super().absorb()
            self._waiting = []
        if (opened := self._opened) is not None:
            self._opened = None
            if self._is_traced:
                super().trace(opened, strict=True)
            else:
                super().adjust("current", opened, strict=True)
