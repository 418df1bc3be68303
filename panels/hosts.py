"""Finds a home on the shards for each partition of a scan or a dataset, and makes it again when that is lost."""

import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

import pandas as pd

from ..actors.messages import Resident, Task
from ..actors.transport import InProcess
from ..coordinator.planning.dispatch import Dispatcher
from ..coordinator.planning.engine import MOST_ACTORS, shards_and_transport
from ..coordinator.planning.recovery import Recovery
from ..scans.scan import Scan
from ..values import progress
from ..values.errors import DataError, warn
from ..values.inputs import whole_number
from . import regrouping
from .calendar import timeline_of, times_for, usual_share_of
from .cells import Cells
from .layouts import Layout, kinds_of
from .long_tables import moments_of, with_times
from .part import Wishes
from .partitions import Answer, Calendar, Call, Origin, Outline, Survey, Visit, one_for_each_time
from .shares import SHARE_VALUES, Block, Share, Slice, divided, kinds_in
from .state import chain_in

_MOST_WARNINGS = 3


class Hosts:
    """Partition k is on shard k modulo their number. The truth is the source, any `saved` records, and the changes."""

    layout: Layout
    shares: Sequence[Share]
    calendar: Calendar | None

    def __init__(self, wishes: Wishes, actors: int, address: str | None) -> None:
        shards, transport = shards_and_transport(whole_number(actors, "actors", 0, MOST_ACTORS, DataError), address)
        assert shards is not None
        self.wishes = wishes
        self.slices: Sequence[Slice] = ()
        self.saved = dict[int, Mapping[str, Any]]()
        self.transport = transport or InProcess()
        self._shards = shards
        self._dispatcher = Dispatcher(None, self.transport)
        self._recovery = Recovery()
        self._dataset: Any = None
        self._dataset_checksum: int | None = None
        self._blocks: list[list[Block]] | None = None
        self._changes = dict[int, list[Call]]()
        self._versions = dict[int, int]()
        self._serials = count(1)

    def open_scan(self, scan: Scan) -> None:
        layout = self._layout(*kinds_in(scan, self.wishes.plan.form, self.wishes.plan.design.regressors))
        self._recovery.ask(lambda: None, self._repair)
        self.open_slices(layout, *divided(scan, layout, self._shards, regrouping.can_regroup(self.transport)))

    def open_slices(self, layout: Layout, slices: Sequence[Slice], shares: Sequence[Share]) -> None:
        self.layout = layout
        self.shares = shares
        outlines = self._surveyed(slices)
        self.slices = [own._replace(checksum=found.checksum) for own, found in zip(slices, outlines, strict=True)]
        self.calendar = self._calendar(outlines)

    def open_dataset(self, dataset: Any) -> None:
        self._recovery.ask(lambda: None, self._repair)
        with regrouping.quietly():
            self._dataset = dataset
            rows = dataset.count()
            self.layout = self._layout(kinds_of(dataset.limit(1000).to_pandas()), None)
        if not self.layout.keys:
            raise DataError("A dataset must be a long table, with columns that tell its series apart. Name its keys.")
        shares = -(-rows // (SHARE_VALUES * self._shards)) * self._shards
        self.shares = [Share((), number, shares) for number in range(shares)]
        self.calendar = self._calendar(self._recovery.ask(self._regroup, self._repair))

    def ask(self, what: str, calls: Mapping[int, Call], changes: bool = False) -> Iterator[tuple[int, Answer]]:
        """The answers of some partitions. If the calls are `changes`, they count only once all have succeeded."""
        serial = next(self._serials) if changes else None
        visits = {k: self._planned(k, call, serial) for k, call in calls.items()}
        said: list[str] = []
        for k, answer in self._in_turn(what, "parts", visits, self._visit):
            said += answer.warnings
            yield k, answer
        if serial:
            self._changes = self._changes | {k: [*self._changes.get(k, ()), call] for k, call in calls.items()}
            self._versions |= dict.fromkeys(calls, serial)
        if self._blocks is not None:  # Any other partition that was lost is made now, while its rows are at hand.
            others = {k: self._planned(k, Call("names"), None) for k in range(len(self.shares))}
            list(self._in_turn(what, "parts", others, self._visit))
            self._blocks = None
        for words in list(dict.fromkeys(said))[:_MOST_WARNINGS]:
            warn(words)

    def _layout(self, kinds: Mapping[str, str], time: str | None) -> Layout:
        plan = self.wishes.plan
        layout = Layout.of(kinds, plan.form._replace(time=plan.form.time or time), plan.design.regressors)
        self.wishes = self.wishes._replace(plan=plan._replace(form=layout.stated(plan.form)))
        return layout

    def _planned(self, k: int, call: Call, serial: int | None) -> Visit:
        version = self._versions.get(k, 0)
        return Visit(k, call, version, serial or version)

    def _in_turn(self, what: str, unit: str, jobs: Mapping[int, Any], run: Any) -> Iterator[tuple[int, Any]]:
        """Each shard has one job at a time, so that a loss costs little and progress shows."""
        queues = [[k for k in jobs if k % self._shards == shard] for shard in range(self._shards)]
        done = 0
        due = time.monotonic() + progress.SECONDS_BETWEEN_NOTICES
        while own := {k: jobs[k] for k in [queue.pop(0) for queue in queues if queue]}:
            yield from self._recovery.ask(partial(run, own), self._repair).items()
            done += len(own)
            if time.monotonic() >= due:
                progress.announce(what, done, len(jobs), unit)
                due = time.monotonic() + progress.SECONDS_BETWEEN_NOTICES

    def _run(self, kind: Any, jobs: Mapping[int, Any]) -> dict[int, Any]:
        found = self._dispatcher.ask("current", {k % self._shards: kind(job) for k, job in jobs.items()})
        return {k: found[k % self._shards] for k in jobs}

    def _visit(self, visits: Mapping[int, Visit]) -> dict[int, Answer]:
        answers = self._run(Resident, visits)
        lost = {
            k: visits[k]._replace(origin=self._origin(k), changes=self._changes.get(k, ()))
            for k, answer in answers.items()
            if answer is None
        }
        return answers | self._run(Resident, lost)

    def _origin(self, k: int) -> Origin:
        share = self.shares[k]
        sources: Sequence[Slice | Block]
        if share.places:
            sources = [self.slices[place] for place in share.places]
        else:
            if self._blocks is None:
                self._regroup()
            assert self._blocks is not None
            sources = self._blocks[k]
        return Origin(self.wishes, self.layout, self.calendar, sources, share, bool(self.slices), self.saved.get(k))

    def _repair(self) -> None:
        self._blocks = None  # They may have been on a node that is lost.
        self._dispatcher.start(self._shards, "panels")

    def _regroup(self) -> list[Outline]:
        shares = len(self.shares)
        if isinstance(self.transport, InProcess):
            self._blocks = regrouping.in_process(self.slices, self.layout.keys, shares)
            return []
        if not regrouping.can_regroup(self.transport):
            raise DataError("These rows need Ray Data, which a ray:// address cannot run. Give the head's host:port.")
        blocks = regrouping.on_ray(self.slices or self._dataset, self.layout.keys, shares)
        outlines: list[Outline] = []
        for start in range(0, len(blocks), self._shards):
            own = blocks[start : start + self._shards]
            outlines += self._run(
                Task, {k: Survey(block, self.layout, self.wishes.plan.form.period) for k, block in enumerate(own)}
            ).values()
        checksum = sum(each.checksum for each in outlines) % 2**64
        if self._dataset_checksum not in (None, checksum):
            raise DataError("The dataset's rows have changed since the panel was made. Make a new panel.")
        self._dataset_checksum = checksum
        self._blocks = [[] for _ in range(shares)]
        for block, outline in zip(blocks, outlines, strict=True):
            for number in outline.shares:
                self._blocks[number].append(block)
        return outlines

    def _surveyed(self, slices: Sequence[Slice]) -> list[Outline]:
        surveys = {k: Survey(each, self.layout, self.wishes.plan.form.period) for k, each in enumerate(slices)}
        found = dict(self._in_turn("Reading", "pieces", surveys, partial(self._run, Task)))
        return [found[k] for k in surveys]

    def _calendar(self, outlines: Sequence[Outline]) -> Calendar | None:
        """The times are read as they would be in one table of all the rows."""
        if self.layout.time is None:
            return None
        form = self.wishes.plan.form
        table = one_for_each_time(pd.concat([each.times for each in outlines], ignore_index=True), form.period)
        chain = chain_in(self.wishes.plan.model)
        given = chain.spec.timeline.index if chain and chain.spec.timeline else None
        written = table["time"].rename(self.layout.time)
        series = pd.factorize(table["series"])[0]
        cells = Cells(None, None, series, series, table["value"].to_numpy(), True)
        read = moments_of(written, given) if form.period else None
        cells = with_times(cells, written if read is None else pd.Series(read), given, form)
        assert cells.times is not None
        if read is None:
            read = cells.times.take(cells.rows)
        elif form.is_version_3 and form.repeated in ("first", "last") and written.dtype.kind == "O":
            # It took the rows of a period in the order of their text.
            read = cells.times.take(cells.rows) + pd.to_timedelta(written.rank().to_numpy(), "us")
        if not self.saved:
            form = form._replace(usual_share=usual_share_of(cells, form))
            self.wishes = self.wishes._replace(plan=self.wishes.plan._replace(form=form))
        times = times_for(cells, form) if given is None else given
        occurring = cells.times[cells.rows[cells.values == cells.values]].sort_values()
        latest = occurring[occurring <= times[-1]] if given is None else occurring
        stop = int(timeline_of(times, form).steps(latest[-1:]).max(initial=0)) + 1
        return Calendar(pd.Index(written), read, times, stop)
