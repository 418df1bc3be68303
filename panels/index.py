"""What a panel's series are called, when their steps are, and how new cells join their values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..beliefs.kernels.thresholds import AGREEMENT
from ..files.tables.shapes import distinct_names
from ..models.series.chain import Chain
from ..models.series.timeline import Timeline
from ..values.arrays import Ints
from ..values.errors import DataError, listing, suggestion, warn
from ..values.labels import is_positional
from ..values.limits import require_memory
from . import keys as key_types
from .calendar import timeline_of, times_for
from .cells import Cells, as_names, joined_keys
from .layouts import Form
from .provisional import Provisional
from .rows import Rows, runs
from .strays import without_later_strays, without_strays

_REPEATED = "Name any other keys, or say how rows are to be gathered, as with repeated='sum'."
# Absent rows may stand for zeros if they are more than this share, and no value is zero or less.
_MANY_ABSENT = 0.1


class Added(NamedTuple):
    """The `rows` and `regressors` with some `cells`, the series `touched`, and any steps of `infinite` values.

    For each series, `replaced` has the first step whose value gave way to another, or zero.
    """

    rows: Rows
    regressors: Sequence[Rows]
    provisional: Provisional
    touched: Ints
    infinite: Ints
    replaced: Ints
    cells: tuple[Ints, Ints]

    @classmethod
    def nothing(cls, rows: Rows, regressors: Sequence[Rows], provisional: Provisional) -> "Added":
        none, zeros = np.empty(0, np.int64), np.zeros_like(rows.firsts)
        return cls(rows, regressors, provisional, none, zeros, zeros, (none, none))

    def with_zeros(self, before: Ints, stop: int) -> "Added":
        """Each series gets a zero at every step from the stop that it had `before` to this one that had no row."""
        rows = self.rows.lengthened(np.full(len(self.rows.firsts), stop))
        starts = np.append(before, rows.firsts[len(before) :])
        is_absent = np.zeros(len(rows.values), bool)
        is_absent[runs(rows.places(np.arange(len(starts)), starts), rows.stops - starts)] = True
        series, steps = self.cells
        is_held = steps < rows.stops[series]
        is_absent[rows.places(series[is_held], steps[is_held])] = False
        rows.values[is_absent] = 0.0
        provisional = self.provisional.grown(self.rows, rows)
        provisional.is_filled[is_absent] = True
        touched = np.union1d(self.touched, np.flatnonzero(rows.stops > starts))
        return self._replace(rows=rows, provisional=provisional, touched=touched)


class PanelIndex:
    """Without a `timeline`, the times are the steps. A given model, the `chain`, may limit those.

    Any `keys` have a row for each series.
    """

    def __init__(
        self, names: pd.Index, timeline: Timeline | None, chain: Chain | None, keys: pd.DataFrame | None = None
    ) -> None:
        self.names, self.timeline, self._chain, self.keys = names, timeline, chain, keys

    @classmethod
    def of(
        cls, cells: Cells, chain: Chain | None, shared: Timeline | None, regressors: int, form: Form
    ) -> tuple["PanelIndex", Added]:
        """The series may be some of many, whose `shared` timeline is known."""
        count = int(cells.series.max()) + 1
        names = pd.RangeIndex(count, name="series") if cells.names is None else cells.names
        timeline = chain.spec.timeline if chain else None
        if timeline and is_positional(cells.times):
            cells = cells._replace(times=None)
        elif not timeline and cells.times is not None:
            timeline = shared or timeline_of(times_for(cells, form), form)
            cells = without_strays(cells, names, timeline)
        self = cls(names, timeline, chain, cells.keys)
        steps = cells.rows + 1 if cells.times is None else self._steps(cells)
        if cells.is_long and form.absent != "zero":
            self._warn_of_strides(cells.series, steps)
        rows = Rows.none(self._firsts(cells.series, steps, count, cells.is_long))
        added = self._joined(Added.nothing(rows, [rows] * regressors, Provisional.none(rows)), cells, steps, form)
        if cells.is_long and form.absent is None:
            self._warn_of_absent_rows(added.rows, cells)
        return self, added

    @property
    def known_times(self) -> pd.Index:
        """What the times of further rows must be like."""
        return self.timeline.index if self.timeline else pd.RangeIndex(1, 1)

    def with_series(self, cells: Cells) -> "PanelIndex":
        """With any of theirs that are new, after the rest."""
        if cells.names is None or not (is_new := self._found_in(cells) < 0).any():
            return self
        if self.keys is None:
            return PanelIndex(joined_names([self.names, cells.names[is_new]]), self.timeline, self._chain)
        if cells.keys is None:
            raise DataError(f"The new series {cells.names[is_new][0]!r} needs its keys, {listing(list(self.keys))}.")
        keys = key_types.conformed(cells.keys[is_new], self.keys)
        names = pd.Index(distinct_names([*self.names, *joined_keys(keys)]), name="series")
        return PanelIndex(names, self.timeline, self._chain, pd.concat([self.keys, keys], ignore_index=True))

    def without_strays(self, cells: Cells, last: int, form: Form) -> Cells:
        """Those of these later cells that a new panel would keep. The panel has rows up to the `last` step."""
        if self.timeline is None or last < 1 or (self._chain and self._chain.spec.timeline):
            return cells
        names = self.names if cells.names is None else cells.names
        kept = without_later_strays(cells, names, self.timeline.labels(1, last), form)
        if kept is cells or cells.names is None:
            return kept
        return kept.taken(np.arange(len(kept.series)), cells.names)  # A stray starts no series.

    def keyed(self, table: pd.DataFrame, places: Any) -> pd.DataFrame:
        """With the keys of the series at these places, after its own columns."""
        return (
            table
            if self.keys is None
            else table.assign(**{key: own.array.take(places) for key, own in self.keys.items()})
        )

    def added(self, before: Added, cells: Cells, form: Form) -> Added:
        """Rows without times follow each series' last, and a new series' the last of all."""
        series = self.places_of(cells)[cells.series]
        rows = before.rows
        known = len(rows.firsts)
        if cells.times is None or (self.timeline is None and not cells.is_long and is_positional(cells.times)):
            stops = np.append(rows.stops, np.full(len(self.names) - known, rows.stops.max()))
            steps = stops[series] + cells.rows
        else:
            steps = self._steps(cells)
        if known < len(self.names):
            new = Rows.none(self._firsts(series, steps, len(self.names), True)[known:])
            rows, *regressors = (Rows.joined([each, new]) for each in (rows, *before.regressors))
            before = Added.nothing(rows, regressors, before.provisional.grown(before.rows, rows))
        return self._joined(before, cells._replace(series=series), steps, form)

    def stop_of(self, cells: Cells) -> int:
        """The step after the last at which these cells have a value."""
        return int(self.steps_from_start(cells, 1)[cells.values == cells.values].max(initial=0)) + 1

    def steps_from_start(self, cells: Cells, first: int) -> Ints:
        """A time before the panel's first gets zero. Rows without times start at the step `first`."""
        if cells.times is None or (
            not cells.is_long and is_positional(cells.times) and self.known_times.dtype.kind not in "iu"
        ):
            return cells.rows + first
        if self.timeline is None:
            return cells.rows + first if not cells.is_long and is_positional(cells.times) else self._steps(cells)
        try:
            is_later = self.timeline.comparable(cells.times) >= self.timeline.index[0]
        except TypeError:
            is_later = np.ones(len(cells.times), bool)
        steps = np.zeros(len(cells.times), np.int64)
        steps[is_later] = self.timeline.steps(cells.times[is_later]) if is_later.any() else 0
        return steps[cells.rows]

    def places_of(self, cells: Cells) -> Ints:
        """Those of the cells' series. An array has a column for each of the panel's."""
        if cells.names is not None:
            return self._known(self._found_in(cells), cells.names)
        if cells.series.max() + 1 != len(self.names):
            raise DataError(
                f"The rows have {cells.series.max() + 1:,} columns, and the panel has {len(self.names):,} series. "
                "Pass (steps, series), or a table that names its series."
            )
        return np.arange(len(self.names))

    def places(self, names: Any) -> Ints:
        names = pd.Index(names)
        return self._known(self._found(names), names)

    def _known(self, places: Ints, names: pd.Index) -> Ints:
        if len(unknown := names[places < 0].tolist()):
            hint = suggestion(str(unknown[0]), map(str, self.names))
            raise DataError(f"The panel has no series {listing(unknown, 3)}.{hint}")
        return np.asarray(places, np.int64)

    def times(self, steps: Ints) -> Any:
        if self.timeline is None or not len(steps):
            return steps
        first = int(steps.min())
        return self.timeline.labels(first, int(steps.max())).array.take(steps - first)

    def time(self, step: int) -> str:
        return f"step {step:,}" if self.timeline is None else str(self.timeline.labels(step, step).astype(str)[0])

    def require_step(self, step: int, what: str) -> None:
        if self._chain:
            self._chain.require_step(step, what)

    def _found_in(self, cells: Cells) -> Ints:
        if self.keys is None or cells.keys is None:
            return self._found(cells.names)
        given = key_types.conformed(cells.keys, self.keys)
        return np.asarray(pd.MultiIndex.from_frame(self.keys).get_indexer(pd.MultiIndex.from_frame(given)))

    def _found(self, names: pd.Index) -> Ints:
        """A series that is called by a number may also be asked for by its digits."""
        if names.dtype.kind == "f" and (names % 1 == 0).all():
            names = names.astype(np.int64) if self.names.dtype.kind in "iu" else names
        if names.dtype == self.names.dtype:
            return np.asarray(self.names.get_indexer(names))
        # pandas would compare signed and unsigned numbers as doubles.
        return np.asarray(self.names.astype(str).get_indexer(names.astype(str)))

    def _firsts(self, series: Ints, steps: Ints, count: int, are_own: bool) -> Ints:
        """A series may start at its own first row, unless the given model's steps are times."""
        firsts = np.ones(count, np.int64)
        if are_own and not (self._chain and (self._chain.spec.timeline or self._chain.last)):
            firsts *= steps.max()
            np.minimum.at(firsts, series, steps)
        return firsts

    def _steps(self, cells: Cells) -> Ints:
        assert cells.times is not None
        if self.timeline:
            return self.timeline.steps(cells.times)[cells.rows]
        if cells.times.dtype.kind not in "iu":
            raise DataError(
                "This panel was made without times, so its rows are steps 1, 2, ... Pass those or an array."
            )
        return np.asarray(cells.times, np.int64)[cells.rows]

    def _joined(self, before: Added, cells: Cells, steps: Ints, form: Form) -> Added:
        """The cells' series are places in this index."""
        rows, regressors, series = before.rows, before.regressors, cells.series

        def where(k: Any) -> tuple[str, str]:
            return f"The series {self.names.tolist()[series[k]]!r}", self.time(int(steps[k]))

        if steps.min() < rows.firsts.max() and (is_early := steps < rows.firsts[series]).any():
            raise DataError("{} has a row at {}, before it starts. Make a new panel.".format(*where(is_early.argmax())))
        self.require_step(int(steps.max()), "The data's last row")
        stops = np.zeros_like(rows.firsts)
        np.maximum.at(stops, series, steps + 1)
        require_memory(16 * np.maximum(stops - rows.firsts, 0).sum(), "A panel with these times")
        new = rows.lengthened(stops)
        places = new.places(series, steps)
        if cells.is_long and (counts := np.bincount(places)).max() > 1:
            raise DataError("{} has two rows at {}. {}".format(*where((places == counts.argmax()).argmax()), _REPEATED))
        provisional = before.provisional.grown(rows, new)
        cells, replaces = provisional.admit(new, regressors, cells, steps, form.repeated)
        is_infinite = np.isinf(cells.values)
        values = np.where(is_infinite, np.nan, cells.values) if is_infinite.any() else cells.values
        replaced = np.zeros_like(stops)
        if len(rows.values):
            old = new.values[places]
            changes = np.flatnonzero(replaces & (old != values))
            changes = changes[np.argsort(-steps[changes])]
            replaced[series[changes]] = steps[changes]
            old[replaces] = np.nan
            if (differs := np.abs(values - old) > AGREEMENT * np.abs(old)).any():
                name, time = where(k := differs.argmax())
                raise DataError(
                    f"{name} already has {old[k]:.12g} at {time}, and is given {values[k]:.12g}. A panel's values "
                    "cannot be revised. To add rows after the last, give their times or pass an array."
                )
            values = np.where(old == old, old, values)
        new.values[places] = values
        infinite = np.zeros_like(stops)
        infinite[series[is_infinite]] = steps[is_infinite]
        if regressors:  # Rows at the end that have no value only bring regressors, which may be revised.
            kept = np.maximum(new.ends(), rows.stops)
            provisional = provisional._replace(
                is_filled=new._replace(values=provisional.is_filled).shortened(kept).values
            )
            new = new.shortened(kept)
            regressors = [each.lengthened(stops) for each in regressors]
        for own, given in zip(regressors, () if cells.regressors is None else cells.regressors, strict=False):
            own.values[own.places(series, steps)[given == given]] = given[given == given]
        return Added(new, regressors, provisional, np.flatnonzero(stops), infinite, replaced, (series, steps))

    def _warn_of_absent_rows(self, rows: Rows, cells: Cells) -> None:
        absent = len(rows.values) - len(cells.values)
        if absent > _MANY_ABSENT * len(rows.values) and not (cells.values <= 0).any():
            warn(
                f"{absent:,} of the series' {len(rows.values):,} steps have no row, and are taken as missing. If there "
                "was nothing to record then, pass absent='zero'; or else absent='missing'."
            )

    def _warn_of_strides(self, series: Ints, steps: Ints) -> None:
        """As when weeks end on different days, or quarterly series lie among monthly ones."""
        origins, strides = np.zeros((2, len(self.names)), np.int64)
        origins[series] = steps
        np.gcd.at(strides, series, steps - origins[series])
        if len(sparse := np.flatnonzero((strides > 1) & (np.bincount(series) > 6))):
            warn(
                f"The series {listing(self.names[sparse].tolist(), 3)} have rows only every {strides[sparse[0]]:,} "
                "steps of the times that all share, and are forecast for each of those steps. Give series with "
                "another spacing a panel of their own."
            )


def joined_names(parts: Sequence[pd.Index]) -> pd.Index:
    if all(each.dtype == parts[0].dtype for each in parts):
        return parts[0].append(list(parts[1:])).rename("series")
    return as_names(pd.Index([name for each in parts for name in each.tolist()], object))
