"""The absorbed values of a DLM that are not redundant, as a table by step of which only the pages in use exist."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...beliefs.chain.values import Mask, Source, Values, overlapping, overlay
from ...values.arrays import Floats, Ints

# Has a shard read these steps of a scan.
Fetch = Callable[[Source, int, int], Floats]

PAGE = 4096


class Counted:
    """A row of the table has a step's x, and once any other variable has a value, all its observable rows."""

    def __init__(self, series: int, observable: int, fetch: Fetch) -> None:
        self._series, self._observable, self._fetch = series, observable, fetch
        self.width = series
        self._pages: dict[int, Floats] = {}
        self._waiting: list[Values] = []  # Rounds are written only when something has to be looked up.
        self._scans: list[Source] = []

    def add(self, values: Values) -> None:
        self._waiting.append(values)
        self._scans += values.scans
        if len(values.rows) and values.rows.max() >= self._series:
            self.width = self._observable

    def remove(self, masks: Sequence[Mask]) -> None:
        pages = self.pages()
        for mask in masks:
            for number in pages.keys() & pages_of(mask.start, mask.stop):
                mask.clear(number * PAGE, pages[number])
        self._scans = [scan.without(masks) for scan in self._scans]

    def between(self, start: int, stop: int, width: int = 0) -> Floats:
        """A new table of these steps, with at least this `width`."""
        table = np.full((stop - start, max(width, self.width)), np.nan)
        pages = self.pages()
        for number in pages_of(start, stop):
            if (page := pages.get(number)) is not None:
                own = page[max(start - number * PAGE, 0) : stop - number * PAGE]
                table[max(number * PAGE - start, 0) :][: len(own), : own.shape[1]] = own
        write(table, start, Values.none(1)._replace(scans=tuple(self._scans)), self._fetch)
        return table

    def with_all(self, new: Values) -> Values:
        """These new values and every absorbed one. Those in memory become single values, so that gaps cost nothing."""
        steps, rows, singles = [new.steps], [new.rows], [new.values]
        for number, page in self.pages().items():
            places = np.nonzero(page == page)
            steps.append(number * PAGE + places[0])
            rows.append(places[1])
            singles.append(np.zeros((len(places[0]), new.values.shape[1])))
            singles[-1][:, 0] = page[places]
        order = np.argsort(np.concatenate(steps), kind="stable")
        merged: list[Any] = [np.concatenate(each)[order] for each in (steps, rows, singles)]
        return Values._make((new.first, new.series, *merged, (*self._scans, *new.scans)))

    def pages(self) -> dict[int, Floats]:
        for values in self._waiting:
            in_memory = values._replace(scans=())
            numbers = {*pages_of(values.first, values.first + len(values.series)), *(values.steps // PAGE).tolist()}
            for number in numbers:
                page = self._pages.get(number, np.empty((PAGE, 0)))
                if page.shape[1] < self.width:
                    page = np.pad(page, ((0, 0), (0, self.width - page.shape[1])), constant_values=np.nan)
                    self._pages[number] = page
                write(page, number * PAGE, in_memory, self._fetch)
        self._waiting.clear()
        return self._pages


def pages_of(start: int, stop: int) -> range:
    return range(start // PAGE, -(-stop // PAGE)) if start < stop else range(0)


def write(table: Floats, start: int, values: Values, fetch: Fetch) -> None:
    """Put values into a table that starts at this step, as far as it reaches."""
    stop = start + len(table)
    own = values._replace(scans=()).between(start, stop)
    if len(own.series):
        overlay(table[own.first - start :], own.series)
    for scan in overlapping(values.scans, start, stop):
        first = max(scan.start, start)
        overlay(table[first - start :], fetch(scan, first, min(scan.stop, stop)))
    table[own.steps - start, own.rows] = own.values[:, 0]


def looked_up(between: Callable[[int, int], Floats], steps: Ints, rows: Ints) -> Floats:
    """The entries at these ascending steps of a table that is read a page at a time, or NaN outside its rows."""
    found = np.full(len(steps), np.nan)
    for own in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps // PAGE)) + 1) if len(steps) else ():
        first = steps.item(own[0])
        table = between(first, steps.item(own[-1]) + 1)
        own = own[rows[own] < table.shape[1]]
        found[own] = table[steps[own] - first, rows[own]]
    return found
