"""Keeps a DLM's redundant values from the shards, and finds those that contradict what is known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...beliefs.chain.kernels.support import Support
from ...beliefs.chain.support import KnownSupports
from ...beliefs.chain.sweep import Values
from ...beliefs.kernels.thresholds import AGREEMENT
from ...beliefs.known import Conflict, Freedom
from ...models.series.chain import Chain
from ...values.arrays import Floats, Ints
from ...values.limits import MAX_STEPS

_MOST_FREEDOMS = 256


class Checked(NamedTuple):
    """All values from step `start`, old and new, with NaN for the redundant ones; and supports on the way."""

    start: int
    values: Floats
    marks: list[Support]


class Sifted(NamedTuple):
    """A round's values without repeats (`new`), and those of them that are not redundant (`counted`).

    If a new value `displaces` a later, absorbed one by making it redundant, `counted` has the absorbed values too.
    """

    new: Values
    counted: Values
    conflict: Conflict | None = None
    checked: Checked | None = None
    displaces: bool = False


class RedundancyCheck:
    """The absorbed values. One is redundant if those before it, in order of time, fix it."""

    def __init__(self, chain: Chain, origin: Support | None) -> None:
        """It has the values from the step of the `origin` on, or from step 0."""
        self._chain = chain
        self._series = chain.rows.nu
        self._origin = origin
        self._start = self._stop = origin.step if origin else 0
        # All values and the counted ones, (2, steps, rows). Rounds wait until something has to be looked up.
        self._tables = np.empty((2, 0, self._series))
        self._waiting: list[Sifted] = []
        self._freedoms: dict[tuple[bytes, bytes], Freedom] = {}
        # A value of x with fresh noise can be redundant only near *direct* values, those of other rows.
        # The last forgotten step may have had some.
        self._first_direct = MAX_STEPS + 1
        self._horizon = origin.step + 1 if origin else 0
        if not chain.has_fresh_noise:
            self._horizon = MAX_STEPS + 1

    def is_plain(self, step: int) -> bool:
        """Whether values of x from this step on are sure to count."""
        return step >= self._stop and step >= self._horizon

    def reach(self, start: int, stop: int) -> range:
        """The blocks whose freedom may have changed with absorbed values at these steps."""
        if start < self._horizon:
            return range(MAX_STEPS + 1)
        return range(start - 1, stop if self._chain.is_noisy else MAX_STEPS + 1)

    def sift(self, evidence: Values) -> Sifted:
        if not len(evidence.steps) and self.is_plain(evidence.first):
            return Sifted(evidence, evidence)
        new, conflict = self._without_repeats(evidence)
        direct = new.steps[new.rows >= self._series]
        start = new.start
        stop = min(max(self._horizon, direct.max(initial=-2) + 2), max(self._stop, new.stop))
        if start >= min(stop, new.stop):
            return Sifted(new, new, conflict)
        width = self._chain.rows.following if len(direct) else self._caught_up().shape[2]
        values = _padded(self._between(start, stop)[0], stop - start, width)
        marks = [self.support(start)]
        _write(values, start, new)
        while (here := marks[-1]).step < stop:
            window = values[here.step - start :][: self._chain.dynamics.longest]
            after, _, found = self._chain.dynamics.follow(here, window)
            marks.append(after)
            conflict = conflict or found
        checked = Checked(start, values, marks[1:])
        counted = _counted(new, checked)
        before = self._between(start, stop)[1]
        displaces = bool((np.isnan(values[: len(before), : before.shape[1]]) & ~np.isnan(before)).any())
        return Sifted(new, self._replay(counted, checked) if displaces else counted, conflict, checked, displaces)

    def absorb(self, sifted: Sifted) -> None:
        new = sifted.new
        self._waiting.append(sifted)
        self._stop = max(self._stop, new.stop)
        if len(new.steps) and len(direct := new.steps[new.rows >= self._series]):
            self._first_direct = min(self._first_direct, int(direct[0]))
            self._horizon = max(self._horizon, int(direct[-1]) + 2)
        if sifted.checked or "_marks" in vars(self):
            self._marks.forget_after(new.start)
            for mark in sifted.checked.marks if sifted.checked else ():
                self._marks.add(mark)

    def freedom(self, steps: Ints, rows: Ints) -> Freedom:
        """How these rows, each of its own step's block, can still vary."""
        step = steps.item(0)
        if not (self._repeats and self._first_direct > MAX_STEPS and self._start < step == steps.max() == steps.min()):
            return self._freedom(steps, rows)
        key = rows.tobytes(), np.isnan(self._absorbed(step, step + 1)).tobytes()
        if key not in self._freedoms:
            if len(self._freedoms) == _MOST_FREEDOMS:
                self._freedoms.clear()
            self._freedoms[key] = self._freedom(steps, rows)
        return self._freedoms[key]

    @cached_property
    def _repeats(self) -> bool:
        """Whether, until there are direct values, a step's freedom follows from which values of x it has."""
        return self._chain.is_noisy and self._chain.last is None and self._whole is not None

    @cached_property
    def _whole(self) -> Support | None:
        return self._chain.dynamics.whole if self._origin is None or self._origin.basis.any(axis=1).all() else None

    def _freedom(self, steps: Ints, rows: Ints) -> Freedom:
        # A block has the next step's omega and theta, which that step's values may fix.
        horizon = min(max(self._horizon, int(steps.max()) + 2), self._stop)
        start = self.support(int(steps.min()))
        return self._chain.dynamics.freedom(start, np.column_stack((steps, rows)), self._absorbed, horizon)

    @cached_property
    def _marks(self) -> KnownSupports:
        return KnownSupports(self._chain.dynamics, self._origin or self._chain.dynamics.start)

    def support(self, step: int) -> Support:
        """Where theta[step] can lie, given the values before it."""
        whole = self._whole
        if whole is not None and (self._stop == self._start or (self._chain.is_noisy and step <= self._first_direct)):
            return whole._replace(step=step)
        return self._marks.at(step, self._absorbed)

    def _absorbed(self, start: int, stop: int) -> Floats:
        values = self._between(start, stop)[0]
        return _padded(values, stop - start, values.shape[1])

    def _between(self, start: int, stop: int) -> Floats:
        return self._caught_up()[:, start - self._start : stop - self._start]

    def _caught_up(self) -> Floats:
        _, length, width = self._tables.shape
        needed = self._series if self._first_direct > MAX_STEPS else self._chain.rows.following
        if (steps := self._stop - self._start) > length or needed > width:
            self._tables = _padded(self._tables, max(steps, length + length // 2), needed)
        for sifted in self._waiting:
            for table in self._tables:
                _write(table, self._start, sifted.new)
            if sifted.checked:
                start, values, _ = sifted.checked
                self._tables[1, start - self._start :][: len(values), : values.shape[1]] = values
        self._waiting.clear()
        return self._tables

    def _without_repeats(self, evidence: Values) -> tuple[Values, Conflict | None]:
        first, series, steps, rows, values = evidence
        table = self._between(self._start, self._stop)[0]
        conflicts = []
        if len(series) and first < self._stop:
            old = _padded(table[first - self._start :][: len(series), : self._series], *series.shape)
            for step, row in np.argwhere(_differ(series, old))[:1].tolist():
                conflicts.append(Conflict(first + step, row, series[step, row], old[step, row]))
            series = np.where(np.isnan(old), series, np.nan)
        known = _looked_up(table, self._start, steps, rows)
        known = np.where(np.isnan(known), _looked_up(series, first, steps, rows), known)
        for k in np.flatnonzero(_differ(values[:, 0], known))[:1]:
            conflicts.append(Conflict(int(steps[k]), int(rows[k]), values[k, 0], known[k]))
        fresh = np.isnan(known)
        return Values(first, series, steps[fresh], rows[fresh], values[fresh]), min(conflicts, default=None)

    def _replay(self, counted: Values, checked: Checked) -> Values:
        """The new values that count, with all absorbed ones that still do."""
        n = self._series
        origin = self._start
        start, values, _ = checked
        stop = max(self._stop, counted.stop, start + len(values))
        table = _padded(self._between(origin, self._stop)[1], stop - origin, values.shape[1])
        table[start - origin :][: len(values)][np.isnan(values)] = np.nan
        steps, rows = np.nonzero(~np.isnan(table[:, n:]))
        singles = np.zeros((len(steps), counted.values.shape[1]))
        singles[:, 0] = table[steps, n + rows]
        if len(counted.series):
            target = table[counted.first - origin :][: len(counted.series), :n]
            np.copyto(target, counted.series, where=~np.isnan(counted.series))
        steps = np.append(origin + steps, counted.steps)
        rows = np.append(n + rows, counted.rows)
        order = np.argsort(steps, kind="stable")
        singles = np.concatenate((singles, counted.values))
        first = max(origin, 1)
        return Values(first, table[first - origin :, :n].copy(), steps[order], rows[order], singles[order])


def _differ(values: Floats, known: Floats) -> Floats:
    return np.asarray(np.abs(values - known) > AGREEMENT * np.abs(known))


def _padded(values: Floats, steps: int, rows: int) -> Floats:
    """A copy with NaN added, to make so many steps and rows."""
    result = np.full((*values.shape[:-2], steps, rows), np.nan)
    result[..., : values.shape[-2], : values.shape[-1]] = values
    return result


def _looked_up(table: Floats, first: int, steps: Ints, rows: Ints) -> Floats:
    """The entries of a table that starts at step `first`, or NaN outside it."""
    inside = (steps >= first) & (steps < first + len(table)) & (rows < table.shape[1])
    found = np.full(len(steps), np.nan)
    found[inside] = table[steps[inside] - first, rows[inside]]
    return found


def _write(table: Floats, start: int, evidence: Values) -> None:
    """Put the values into a table that starts at step `start`, which is not after theirs, as far as it reaches."""
    first, series, steps, rows, values = evidence
    if len(series):
        target = table[first - start : first - start + len(series), : series.shape[1]]
        np.copyto(target, series[: len(target)], where=~np.isnan(series[: len(target)]))
    inside = steps < start + len(table)
    table[steps[inside] - start, rows[inside]] = values[inside, 0]


def _counted(new: Values, checked: Checked) -> Values:
    (first, series, steps, rows, singles), (start, values, _) = new, checked
    series = series.copy()
    overlap = values[first - start : first - start + len(series), : series.shape[1]]
    series[: len(overlap)][np.isnan(overlap)] = np.nan
    kept = (steps >= start + len(values)) | ~np.isnan(_looked_up(values, start, steps, rows))
    return Values(first, series, steps[kept], rows[kept], singles[kept])
