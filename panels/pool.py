"""Deals a panel's series out to shards in batches, and gets jobs done on them, however often a shard is lost."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..actors.transport import InProcess
from ..coordinator.planning.dispatch import Dispatcher
from ..coordinator.planning.engine import MOST_ACTORS, shards_and_transport
from ..coordinator.planning.recovery import Recovery
from ..values.arrays import Ints
from ..values.errors import DataError
from ..values.inputs import whole_number
from .part import Job, Plan
from .stored import PanelData

log = logging.getLogger("bayeslin")

# A batch has at most about this many values, so that its fit answers Ctrl-C soon.
_BATCH_VALUES = 25_000
# Each call has more batches than the last, until one takes this long.
_SECONDS_A_CALL, _SECONDS_BETWEEN_NOTICES = 1.0, 10.0


class ShardPool:
    """`stored` is the truth, from which the shards are rebuilt. Each of the `batches` is a range of its series."""

    def __init__(self, plan: Plan, stored: PanelData, actors: int, address: str | None) -> None:
        shards, transport = shards_and_transport(whole_number(actors, "actors", 0, MOST_ACTORS, DataError), address)
        assert shards is not None
        self._plan = plan
        self.stored = stored
        self.transport = transport or InProcess()
        self._deal(shards)
        self._shards = min(shards, len(self.batches))
        self._dispatcher = Dispatcher(None, self.transport)
        self._recovery = Recovery()
        self._outdated = set[int]()

    def replace(self, stored: PanelData, changed: Ints) -> None:
        """These series differ from before. The shards hear of it with their next jobs."""
        has_others = len(stored.rows.firsts) != len(self.stored.rows.firsts)
        self.stored = stored
        if has_others:
            self._deal(self._shards)
        self._outdated = set(range(len(self.batches))) if has_others else self._outdated | set(self.holding(changed))

    def holding(self, series: Ints) -> list[int]:
        return list(np.unique(self._starts.searchsorted(series, "right") - 1).tolist())

    def run(
        self, what: str, job: Callable[[range], Job], batches: Sequence[int] | None = None
    ) -> Iterator[tuple[range, Any]]:
        """Each batch's series, with the result of their job, in order. Long work says `what` it is doing."""
        waiting = list(range(len(self.batches)) if batches is None else batches)
        size = self._shards
        total = sum(len(self.batches[batch]) for batch in waiting)
        done = 0
        noticed = time.monotonic()
        while waiting:
            jobs = {batch: job(self.batches[batch]) for batch in waiting[:size]}
            waiting = waiting[size:]
            began = time.monotonic()
            results = self._recovery.ask(partial(self._do, jobs), self._rebuild)
            size *= 2 if time.monotonic() < began + _SECONDS_A_CALL else 1
            for batch in jobs:
                done += len(self.batches[batch])
                yield self.batches[batch], results[batch]
            if waiting and time.monotonic() > noticed + _SECONDS_BETWEEN_NOTICES:
                log.warning("%s: %s of %s series (%.0f%%).", what, f"{done:,}", f"{total:,}", 100 * done / total)
                noticed = time.monotonic()

    def _deal(self, shards: int) -> None:
        offsets = self.stored.rows.offsets
        work = offsets + np.arange(len(offsets))  # An empty series is some work too.
        count = shards * -(-work[-1] // (_BATCH_VALUES * shards))
        self._starts = np.unique(work.searchsorted(work[-1] * np.arange(count + 1) // count))
        self.batches = [range(*each) for each in pairwise(self._starts.tolist())]

    def _rebuild(self) -> None:
        self._dispatcher.load(dict.fromkeys(range(self._shards), self._plan), "panels")
        self._outdated = set(range(len(self.batches)))

    def _do(self, jobs: dict[int, Job]) -> dict[int, Any]:
        if self._outdated:
            self._ask({batch: self.stored.part(self.batches[batch]) for batch in self._outdated})
            self._outdated.clear()
        return self._ask(jobs)

    def _ask(self, jobs: dict[int, Job]) -> dict[int, Any]:
        by_shard: dict[int, dict[int, Job]] = {}
        for batch, job in jobs.items():
            by_shard.setdefault(batch % self._shards, {})[batch] = job
        replies = self._dispatcher.ask("current", by_shard).values()
        return {batch: result for reply in replies for batch, result in reply.items()}
