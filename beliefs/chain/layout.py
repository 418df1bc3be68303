"""A DLM's matrices as one flat array of the entries that are not zero, for the kernels of the likelihood."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..kernels.score_rows import Entries

# Every one is a stack (1 or steps, rows, columns), and a vector has one column.
NAMES = "F", "G", "V", "W", "series_intercept", "state_intercept", "m0", "C0"


class _Listed(NamedTuple):
    """A matrix's entries, and where their numbers are: (1 or steps, entries)."""

    rows: Ints
    columns: Ints
    places: Ints


class Layout:
    """`masks` say which entries to list, and `lengths` how long each stack is.

    The kernels take values one at a time, so errors that are correlated become further states.
    """

    def __init__(self, masks: Mapping[str, Any], lengths: Mapping[str, int], tracked: Ints) -> None:
        """Only the columns of F and G for the `tracked` states get a gradient."""
        n, d = masks["F"].shape
        each = np.arange(len(masks["F"]))
        found = {name: masks[name].nonzero() for name in NAMES} | {"series_intercept": (each, 0 * each)}
        is_full = bool((found["V"][0] != found["V"][1]).any())
        self.states = d + n * is_full
        none = (each[:0], each[:0])
        loadings = np.hstack((masks["F"], np.eye(n, dtype=bool))).nonzero() if is_full else found["F"]
        # Each list's name, its entries in the matrix, and those in the kernels' work matrix if they differ.
        lists: list[tuple[str | None, Any, Any]] = [
            ("F", loadings, None),
            ("G", found["G"], None),
            (None if is_full else "V", (each, each), None),
            ("W", found["W"], None),
            ("V", found["V"], [d + side for side in found["V"]]) if is_full else (None, none, None),
            *(
                (name, found[name], (found[name][0], found[name][1] + self.states))
                for name in ("series_intercept", "state_intercept", "m0")
            ),
            ("C0", found["C0"], None),
        ]
        table = []
        self._listed = dict[str, _Listed]()
        first = 0
        self.size = 0
        for name, (rows, columns), _ in lists:
            count = len(rows)
            length = lengths[name] if name else 1
            table.append((first, first + count, self.size, count * (length > 1)))
            if name:
                places = np.arange(self.size, self.size + length * count).reshape(length, count)
                self._listed[name] = _Listed(rows, columns, places)
            first = first + count
            self.size = self.size + length * count
        self._ones = each[:0]
        if is_full:
            rows, columns, places = self._listed["F"]
            own = columns < d
            self._ones = places[:, ~own]
            self._listed["F"] = _Listed(rows[own], columns[own], places[:, own])
        rows, columns = (np.concatenate([(moved or own)[k] for _, own, moved in lists]) for k in range(2))
        places = np.full(self.states, -1)
        places[tracked] = np.arange(len(tracked))
        self.entries = Entries(
            np.array(table), rows, columns, loadings[0].searchsorted(np.arange(n + 1)), tracked, places
        )

    def listed(self, name: str) -> _Listed:
        return self._listed[name]

    def places(self, name: str, rows: Ints, columns: Ints) -> Ints:
        """Where these entries of a matrix are, (1 or steps, entries)."""
        own = self._listed[name]
        return own.places[:, (own.rows << 16 | own.columns).searchsorted(rows << 16 | columns)]

    def gathered(self, stacks: Mapping[str, Floats]) -> Floats:
        numbers = np.zeros(self.size)
        numbers[self._ones] = 1.0
        for name, (rows, columns, places) in self._listed.items():
            if len(rows):
                numbers[places] = stacks[name][: len(places), rows, columns]
        return numbers

    def part(self, start: int, stop: int) -> tuple[Entries, Ints]:
        """The entries of these steps alone, and where their numbers are. Only the first steps have a prior."""
        table = self.entries.lists.copy()
        places = []
        size = 0
        if start:
            table[-2:, 1] = table[-2:, 0]
        for own in table:
            first, last, offset, stride = own.tolist()
            places.append(offset + (np.arange(start * stride, stop * stride) if stride else np.arange(last - first)))
            own[2] = size
            size = size + len(places[-1])
        return self.entries._replace(lists=table), np.concatenate(places)
