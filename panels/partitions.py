"""What a shard does for a panel that is spread out: it surveys sources, and keeps partitions of whole series."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..coordinator.checkpoints.checkpoint import MALFORMED
from ..values.arrays import Ints
from ..values.errors import DataError
from . import storage
from .layouts import Layout
from .local import LocalPanel
from .long_tables import moments_of, roughly
from .part import Wishes
from .reading import cells_of
from .regrouping import SHARE
from .rows import Rows, runs
from .shares import Block, Share, Slice, checksum_of, dealt
from .state import PanelState


class Outline(NamedTuple):
    """Of a slice or a block: its `checksum`, the `shares` of a block, and a long table with a row for each time."""

    checksum: int
    shares: Sequence[int]
    times: pd.DataFrame | None


class Survey(NamedTuple):
    source: Slice | Block
    layout: Layout
    period: str | None

    def run(self) -> Outline:
        frame = self.source.read()
        keys, time, values = self.layout[:3]
        if frame.empty:
            return Outline(0, [], None)
        shares = frame.pop(SHARE).unique().tolist() if SHARE in frame else []
        checksum = checksum_of(frame, isinstance(self.source, Slice))
        for name in (name for name in self.layout.labels if frame[name].isna().any()):
            raise DataError(f"The column {name!r} of {self.source.name} lacks an entry in some row.")
        if time is None:
            return Outline(checksum, shares, None)
        own = frame[[name for name in values if name in frame]]
        has_value = own.notna().any(axis=1).to_numpy() | (not values)
        table = pd.DataFrame({"series": frame[keys[0]] if keys else 0, "time": frame[time], "value": 0.0})
        table["value"] = table["value"].where(has_value)
        return Outline(checksum, shares, one_for_each_time(table, self.period))


def one_for_each_time(table: pd.DataFrame, period: str | None) -> pd.DataFrame:
    """The first row with a value at each time, or else the first. Of moments that share a period, it is the latest."""
    times = table["time"]
    if not are_moments(times, period):
        return table.sort_values("value", kind="stable").drop_duplicates("time")
    rough = roughly(moments_of(times, None), str(period)).asi8
    latest = times.groupby([rough, table["value"].to_numpy()], sort=False, dropna=False).max()
    return pd.DataFrame({"series": 0, "time": latest.array, "value": latest.index.get_level_values(1)})


def are_moments(times: pd.Series, period: str | None) -> bool:
    """Those that are gathered need no reading, and are too many to be sent to the caller."""
    return period is not None and times.dtype.kind == "M"


class Calendar(NamedTuple):
    """The times as they are `written`, what each is `read` as, and the panel's `times` and values' `stop`."""

    written: pd.Index
    read: pd.Index
    times: pd.Index
    stop: int


class Origin(NamedTuple):
    """All that makes a partition. `saved` is its record in a saved panel."""

    wishes: Wishes
    layout: Layout
    calendar: Calendar | None
    sources: Sequence[Slice | Block]
    share: Share
    is_scan: bool
    saved: Mapping[str, Any] | None = None

    def read(self) -> tuple[PanelState | None, Ints]:
        """Its series in a fixed order, if it has any; and for a long scan the place of each one's first row."""
        keys, time = self.layout[:2]
        _, number, count = self.share
        whole = (frame for frame in (each.read() for each in self.sources) if len(frame))
        frames = [frame if count == 1 else frame[dealt(frame, keys, count) == number] for frame in whole]
        if not sum(map(len, frames)):
            return None, np.empty(0, np.int64)
        frame = pd.concat(frames)
        frame = frame[[name for name in self.layout.columns if name in frame]]
        frame = frame.sort_index() if self.is_scan else frame.sort_values(list(keys))
        order = frame.index[~frame.duplicated(list(keys))].to_numpy() if keys else np.empty(0, np.int64)
        plan = self.wishes.plan
        form = plan.form._replace(time=time)
        times, stop = None, 0
        if self.calendar:
            written, read, times, stop = self.calendar
            if not are_moments(frame[time], form.period):
                frame[time] = read.take(written.get_indexer(frame[time]))
        if not keys and time and not form.gathers:
            frame, form = frame.set_index(time), plan.form._replace(time=None)
        cells = cells_of(frame, times, plan.design.regressors, form)
        return PanelState.unfitted(cells, self.wishes, times, stop), order


class Call(NamedTuple):
    """A method of `LocalPanel`."""

    method: str
    arguments: Sequence[Any] = ()


class Answer(NamedTuple):
    """`order` is as `Origin.read` gives it, if the partition had to be read."""

    result: Any
    warnings: Sequence[str]
    order: Ints | None


class Visit(NamedTuple):
    """A call on the partition with this `number` in one `version`, whose state after it is kept as the `next`.

    The answer is None if the shard lacks that version, unless the visit brings its `origin` and all `changes` since.
    """

    number: int
    call: Call
    version: int
    next: int
    origin: Origin | None = None
    changes: Sequence[Call] = ()

    def run(self, kept: dict[Any, Any]) -> Answer | None:
        scanned, states = kept.get(self.number, (None, {}))
        if self.origin is None and self.version not in states:
            return None
        order = None
        with warnings.catch_warnings(record=True, action="always") as caught:
            if self.origin:
                scanned, state, order = self._rebuilt(self.origin)
                if self.changes or self.origin.saved:  # The caller has heard them before.
                    caught.clear()
            else:
                state = states[self.version]
            result, after = _done(self.call, state, scanned) if state else (None, None)
        kept[self.number] = scanned, {self.version: state, self.next: after}
        return Answer(result, [str(each.message) for each in caught if each.category is UserWarning], order)

    def _rebuilt(self, origin: Origin) -> tuple[list[Rows] | None, PanelState | None, Ints]:
        state, order = origin.read()
        if state is None:
            return None, None, order
        scanned = [state.stored.rows, *state.stored.regressors]
        if origin.saved:
            state = _restored(origin.saved, state)
        for call in self.changes:
            state = _done(call, state, scanned)[1]
        return scanned, state, order


def _done(call: Call, state: PanelState, scanned: list[Rows]) -> tuple[Any, PanelState]:
    if call.method == "record":
        return _record(state, scanned), state
    panel = LocalPanel(state)
    try:
        return getattr(panel, call.method)(*call.arguments), panel.state
    finally:
        panel.transport.close()


def _scanned_values(offsets: Ints, scanned: Rows) -> Any:
    """Laid out as those of series that may have grown since."""
    values = np.full(offsets[-1], np.nan)
    values[runs(offsets[: len(scanned.firsts)], np.diff(scanned.offsets))] = scanned.values
    return values


def _record(state: PanelState, scanned: list[Rows]) -> dict[str, Any]:
    """Of the values and of each regressor, it has the lengths, and only what was given later than the scan."""
    later = []
    for (values, offsets, _), read in zip([state.stored.rows, *state.stored.regressors], scanned, strict=True):
        earlier = _scanned_values(offsets, read)
        places = np.flatnonzero((earlier != values) & ((values == values) | (earlier == earlier)))
        later.append((np.diff(offsets), places, values[places]))
    return storage.series_record(state) | {"regressors": (), "later": later}


def _restored(record: Mapping[str, Any], read: PanelState) -> PanelState:
    try:
        if list(record["names"][: len(read.names)]) != read.names.tolist():
            raise ValueError("its series are not those of the scan")
        found = []
        for (lengths, places, later), own in zip(
            record["later"], [read.stored.rows, *read.stored.regressors], strict=True
        ):
            values = _scanned_values(np.append(0, lengths.cumsum()).astype(np.int64), own)
            values[places.astype(np.int64)] = later
            found.append((values, lengths))
        whole = {**storage.plan_record(read.plan, read.times), **record, "regressors": found[1:]}
        return storage.state_of(whole, found[0][0])
    except MALFORMED as error:
        raise DataError(f"The saved panel is damaged: {error}.") from None
