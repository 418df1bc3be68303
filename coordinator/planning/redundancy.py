"""Keeps a DLM's redundant values from the shards, and finds those that contradict what is known."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...beliefs.chain.kernels.support import Support
from ...beliefs.chain.support import KnownSupports
from ...beliefs.chain.values import Mask, Values
from ...beliefs.kernels.thresholds import AGREEMENT
from ...beliefs.known import Conflict, Freedom
from ...models.series.chain import Chain
from ...values.arrays import Floats, Ints
from ...values.limits import MAX_STEPS
from ..rounds.evidence import Evidence
from .counted import PAGE, Counted, Fetch, looked_up, write
from .planner import contradiction

_MOST_FREEDOMS = 256


class Sifted(NamedTuple):
    """A round's values that are neither repeated nor redundant (`new`), and the `supports` on the way to knowing that.

    If one makes a later, absorbed value redundant, there are masks of what is `displaced`, and all must be swept
    again. `swept` has the values that the shards need, and `present` is their number.
    """

    new: Values
    swept: Values
    present: int
    conflict: Conflict | None = None
    supports: Sequence[Support] = ()
    displaced: Sequence[Mask] = ()


class RedundancyCheck:
    """The absorbed values. One is redundant if those before it, in order of time, fix it."""

    def __init__(self, chain: Chain, origin: Support | None, fetch: Fetch) -> None:
        """It has the values from the step of the `origin` on, or from step 0."""
        self._chain = chain
        self._series = chain.rows.nu
        self._origin = origin
        self._start = self._stop = origin.step if origin else 0
        self._fetch = fetch
        self._counted = Counted(chain.rows.nu, chain.rows.following, fetch)
        self._present = 0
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
        present = evidence.present()
        if not len(evidence.steps) and self.is_plain(evidence.start):
            return Sifted(evidence, evidence, present)
        new, repeats, conflict = self._without_repeats(evidence)
        direct = new.steps[new.rows >= self._series]
        start = new.start
        if self._chain.is_noisy and self._whole is not None:  # Nothing is fixed before the first direct value.
            start = max(start, min([self._first_direct, *direct[:1].tolist()]))
        stop = min(max(self._horizon, direct.max(initial=-2) + 2), max(self._stop, new.stop))
        if start >= stop or new.start >= new.stop:
            return Sifted(new, new, present - repeats, conflict)
        width = self._chain.rows.following if len(direct) else self._series
        supports = [self.support(start)]
        masks = []
        displaces = False
        while (here := supports[-1]).step < stop:
            window = self._counted.between(here.step, min(here.step + self._chain.dynamics.longest, stop), width)
            is_old = window == window
            write(window, here.step, new, self._fetch)
            is_given = window == window
            after, _, found = self._chain.dynamics.follow(here, window)
            supports.append(after)
            conflict = conflict or found
            if (is_redundant := is_given & np.isnan(window)).any():
                masks.append(Mask.of(here.step, is_redundant))
                displaces |= bool((is_redundant & is_old).any())
        present -= repeats + sum(mask.marked for mask in masks)
        counted = new.without(masks)
        if not displaces:
            return Sifted(counted, counted, present, conflict, supports[1:])
        swept = self._counted.with_all(new).without(masks)
        return Sifted(counted, swept, self._present + present, conflict, supports[1:], masks)

    def absorb(self, sifted: Sifted, stop: int) -> None:
        """The round named steps before `stop`."""
        new = sifted.new
        if sifted.displaced:
            self._counted.remove(sifted.displaced)
            self._present = 0
        self._counted.add(new)
        self._present += sifted.present
        self._stop = max(self._stop, stop)
        if len(new.steps) and len(direct := new.steps[new.rows >= self._series]):
            self._first_direct = min(self._first_direct, int(direct[0]))
            self._horizon = max(self._horizon, int(direct[-1]) + 2)
        if sifted.supports or "_marks" in vars(self):
            self._marks.forget_after(new.start)
            for support in sifted.supports:
                self._marks.add(support)

    def freedom(self, steps: Ints, rows: Ints) -> Freedom:
        """How these rows, each of its own step's block, can still vary."""
        step = steps.item(0)
        if not (self._repeats and self._first_direct > MAX_STEPS and self._start < step == steps.max() == steps.min()):
            return self._freedom(steps, rows)
        key = rows.tobytes(), np.isnan(self._counted.between(step, step + 1)).tobytes()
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
        return self._chain.dynamics.freedom(start, np.column_stack((steps, rows)), self._counted.between, horizon)

    @cached_property
    def _marks(self) -> KnownSupports:
        return KnownSupports(self._chain.dynamics, self._origin or self._chain.dynamics.start)

    def support(self, step: int) -> Support:
        """Where theta[step] can lie, given the values before it."""
        whole = self._whole
        if whole is not None and (self._stop == self._start or (self._chain.is_noisy and step <= self._first_direct)):
            return whole._replace(step=step)
        return self._marks.at(step, self._counted.between)

    def _without_repeats(self, evidence: Values) -> tuple[Values, int, Conflict | None]:
        """Also returns the number of repeats, and the first that differs from the value before it."""
        tables = Values.none(1)._replace(first=evidence.first, series=evidence.series, scans=evidence.scans)
        masks = []
        conflicts = []
        for start, stop in self._overlaps(tables):
            old = self._counted.between(start, stop)[:, : self._series]
            given = self._table_of(tables, start, stop)
            for step, row in np.argwhere(_differ(given, old))[:1].tolist():
                conflicts.append(Conflict(start + step, row, given[step, row], old[step, row]))
            if (is_repeat := (given == given) & (old == old)).any():
                masks.append(Mask.of(start, is_repeat))
        _, _, steps, rows, values, _ = evidence
        known = looked_up(self._counted.between, steps, rows)
        if tables.start < tables.stop:
            known = np.where(np.isnan(known), looked_up(partial(self._table_of, tables), steps, rows), known)
        for k in np.flatnonzero(_differ(values[:, 0], known))[:1]:
            conflicts.append(Conflict(int(steps[k]), int(rows[k]), values[k, 0], known[k]))
        is_new = np.isnan(known)
        new = tables.without(masks)._replace(steps=steps[is_new], rows=rows[is_new], values=values[is_new])
        repeats = int(np.count_nonzero(~is_new)) + sum(mask.marked for mask in masks)
        return new, repeats, min(conflicts, default=None)

    def _overlaps(self, tables: Values) -> list[tuple[int, int]]:
        """Runs of steps at which these rows may meet absorbed values. Two scans never share a step."""
        runs = [(tables.first, min(tables.first + len(tables.series), self._stop))]
        for scan in tables.scans:
            pages = (number * PAGE for number in self._counted.pages())
            runs += [(max(first, scan.start), min(first + PAGE, scan.stop)) for first in pages]
        return [(start, stop) for start, stop in runs if start < stop]

    def _table_of(self, tables: Values, start: int, stop: int) -> Floats:
        table = np.full((stop - start, self._series), np.nan)
        write(table, start, tables, self._fetch)
        return table


def counted_rows(chain: Chain, evidence: Evidence, fetch: Fetch) -> Values:
    """One round's rows of x, without the values that are redundant."""
    given = Values.none(1)._replace(first=evidence.first, series=evidence.series, scans=evidence.scans)
    sifted = RedundancyCheck(chain, None, fetch).sift(given)
    if sifted.conflict:
        raise contradiction(chain, sifted.conflict)
    return sifted.new


def _differ(values: Floats, known: Floats) -> Floats:
    return np.asarray(np.abs(values - known) > AGREEMENT * np.abs(known))
