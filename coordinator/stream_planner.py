"""Spares a stream in this process most of the cost of a round."""

from functools import cached_property

import numpy as np

from ..actors.messages import VersionName
from ..beliefs.blocks import Block
from ..beliefs.chain.origin import Origin
from ..beliefs.chain.readings import Reading
from ..beliefs.chain.sweep import responds
from ..beliefs.chain.template import Template
from ..beliefs.chain.tip import Tip
from ..beliefs.known import Freedom
from ..models.compiled import Places
from ..models.series.chain import Chain
from ..values.arrays import Floats
from ..values.limits import MAX_STEPS
from .chain_planner import ChainPlanner
from .dispatch import Dispatcher
from .evidence import Evidence
from .planner import Outcome

_MOST_WAITING = 1024


class StreamPlanner(ChainPlanner):
    """A round that is just the next step's x goes to the tip, which also answers for that step and the one after.

    The rows wait, and the shard gets them as one round when anything else is asked of it.
    """

    def __init__(self, chain: Chain, dispatcher: Dispatcher) -> None:
        super().__init__(chain, dispatcher, 1)
        self._leads = False  # Whether the tip has the latest absorbed step.
        self._waiting: list[Floats] = []
        self._opened: Evidence | None = None

    def load(self, extent: int) -> None:
        self._leads, self._waiting, self._opened = False, [], None
        super().load(extent)

    def adjust(self, base: VersionName, evidence: Evidence, strict: bool, responses: Floats | None = None) -> Outcome:
        self._opened, row = None, evidence.series
        is_next = len(row) == 1 and evidence.first == self._focus["current"] + len(self._waiting)
        if not is_next or len(self._waiting) >= _MOST_WAITING:
            self._catch_up()
        if is_next and base == "current" and not len(evidence.values) and self._can_lead(evidence.first):
            self._require_room(evidence.first + 1)
            if (score := self._tip.open(row)) is not None:
                self._opened = evidence
                return Outcome(score, int(np.count_nonzero(row == row) - score.item(2)))
        self._catch_up()
        return super().adjust(base, evidence, strict, responses)

    def absorb(self) -> None:
        if self._opened is None:
            super().absorb()
        else:
            self._waiting.append(self._opened.series)
            self._tip.absorb()
        self._leads, self._opened = self._opened is not None, None

    def discard(self) -> None:
        self._opened = None
        super().discard()

    def joint(self, version: VersionName, blocks: Places, rows: Places) -> Block:
        if self._leads and version == "current" and min(blocks) == (step := max(blocks)):
            chosen = slice(rows.start, rows.stop) if isinstance(rows, range) else list(rows)
            if step == self._tip.stop - 1:
                return self._tip.latest(chosen)
            if step == self._tip.stop and self._opened is None and (forecast := self._tip.forecast(chosen)):
                return forecast
        self._catch_up()
        return super().joint(version, blocks, rows)

    def marginals(self, version: VersionName, blocks: Places) -> dict[int, Block]:
        self._catch_up()
        return super().marginals(version, blocks)

    def series(self, reading: Reading) -> tuple[Floats, Floats]:
        self._catch_up()
        return super().series(reading)

    def freedom(self, version: VersionName, blocks: Places, rows: Places) -> Freedom:
        self._catch_up()
        return super().freedom(version, blocks, rows)

    def origin_at(self, step: int) -> Origin:
        self._catch_up()
        return super().origin_at(step)

    @cached_property
    def _tip(self) -> Tip:
        return Tip(Template(self._chain.stacks(0, MAX_STEPS), 0))

    def _can_lead(self, step: int) -> bool:
        """The tip cannot screen values, or follow a diffuse start."""
        if self._leads:
            return True
        if not self._screens["current"].is_plain(step) or responds(state := self._latest_state(), self._chain.unknowns):
            return False
        self._tip.restart(step, state)
        return True

    def _catch_up(self) -> None:
        if self._waiting:
            rows = Evidence(first=self._focus["current"], series=np.concatenate(self._waiting))
            super().adjust("current", rows, strict=True)
            super().absorb()
            self._waiting = []
        if (opened := self._opened) is not None:
            self._opened = None
            super().adjust("current", opened, strict=True)
