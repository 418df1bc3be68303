"""Finds the rest of the table: where it ends, and which rows in it are notes, too short or too long."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ...values.errors import listing
from .advice import Attempt, Remedy
from .headers import Profile, Top, find_top
from .numbers import Spelling, as_text
from .sheets import SAMPLE_COLUMNS, SAMPLE_ROWS, Cells, Grid, Row, Sheet, is_blank, place_of
from .workbooks import ParquetTable


def find_table(sheet: Sheet, attempt: Attempt, spelling: Spelling, wanted: Sequence[str]) -> tuple[Grid, bool]:
    """The table, and whether its header holds times."""
    if isinstance(sheet, ParquetTable):
        rows = np.arange(len(sheet.lines))
        cells = sheet.cells(rows, len(sheet.header))
        return Grid(attempt, sheet, spelling, sheet.header, rows, cells), False
    top = find_top(sheet, attempt, spelling, wanted)
    header = _names(top, sheet, attempt)
    width = max(top.profile.width, len(header or ()))
    count = len(sheet.lines)
    ends = min(SAMPLE_ROWS, 1 + 100 * SAMPLE_ROWS // width)
    irregular = sheet.irregular(top.profile.width, 0 in top.profile.textual)
    closer = np.unique(np.r_[irregular, irregular + 1, top.data : top.data + ends, max(count - ends, 0) : count])
    looked = {k: sheet.row(k) for k in closer[(closer >= top.data) & (closer < count)].tolist()}
    rows = np.flatnonzero(is_data := _data_rows(looked, top, sheet, attempt))
    if not len(rows):
        others: list[Remedy] = [{"quotes": False}, *({"delimiter": each} for each in ",;\t"), {"header": 1}]
        attempt.refuse("has no rows of data", *(others if sheet.delimiter else ()), {"header": False})
    grid = Grid(attempt, sheet, spelling, header, rows, Cells(np.empty((len(rows), 0)), {}))
    found = zip(rows.searchsorted(list(looked)).tolist(), looked.items(), strict=True)
    places = {place: row for place, (k, row) in found if is_data[k]}
    _require_whole_rows(grid, places, top.profile)
    grid.cells = sheet.cells(rows, width, [place for place, row in places.items() if len(row) > width])
    named = f"The header names {listing([name for name in header if name])}" if header else "There is no header"
    first, last = sheet.lines[rows[[0, -1]]]
    attempt.facts.append(f"{named}, and the data are on {sheet.unit}s {first} to {last}.")
    _warn_of_commented_rows(grid, top.profile)
    return grid, top.across


def _warn_of_commented_rows(grid: Grid, profile: Profile) -> None:
    """A row whose name is #12 cannot be told from one that has been commented out."""
    comments = grid.sheet.comments(profile.width) if 0 in profile.textual else {}
    first = grid.sheet.lines[max(grid.rows[0] - 1, 0)]
    lines = [k for k, row in comments.items() if k > first and len(row) == profile.width and profile.is_data(row)]
    if lines:
        grid.attempt.doubts.append(
            f"What starts with # or % is passed over as a comment, but on {place_of(grid.sheet.unit, lines)} it looks "
            "like data. If it is, start those names with something else."
        )


def _names(top: Top, sheet: Sheet, attempt: Attempt) -> list[str] | None:
    if top.header is None:
        return None
    names = [as_text(cell) for cell in top.header]
    profile = top.profile
    if len(names) + 1 == profile.width and len(names) in profile.numeric and top.data < len(sheet.lines):
        first = sheet.row(top.data)[:1]
        if 0 in profile.textual or profile.key == 0 or first == ["1"]:
            attempt.doubts.append("The header has one name too few, so the first column is taken for row labels.")
            return ["", *names]
    return names


def _data_rows(looked: dict[int, Row], top: Top, sheet: Sheet, attempt: Attempt) -> Any:
    """A mask of the table's rows. Those that have not been `looked` at are data."""
    profile = top.profile
    count = len(sheet.lines)
    is_data = np.ones(count, bool)
    is_data[: top.data] = False
    empty = {k for k, row in looked.items() if all(map(is_blank, row))}
    is_data[[k for k in empty if not looked[k] and profile.width > 1]] = False  # In one column, a blank line is a row.
    others = [k for k, row in looked.items() if k in empty or _is_note(row, profile, k - 1 in empty)]
    for _, run in groupby(enumerate(others), lambda pair: pair[1] - pair[0]):
        places = [k for _, k in run]
        notes = {k: looked[k] for k in places if k not in empty}
        lines = sheet.lines[list(notes)].tolist()
        is_apart = places[0] in empty
        if places[-1] + 1 == count:
            if is_apart or not notes or profile.width > 1:
                is_data[places] = False
                if any(_is_doubtful(row, profile, is_apart) for row in notes.values()):
                    attempt.doubts.append(
                        f"The table is taken to end before {place_of(sheet.unit, lines)}. "
                        f"Set last_line = {lines[0] - 1} to confirm."
                    )
        elif notes and profile.width > 1:
            before = sheet.row(max(places[0] - 1, top.data))
            after = sheet.row(places[-1] + 1)
            heads = [row for row in notes.values() if profile.is_full(row) and not profile.has_values(row)]
            goes_on = _shape(before, profile) == _shape(after, profile)
            is_repeat = all(list(row) == list(top.header or ()) for row in notes.values())
            if is_repeat and goes_on and (profile.key is not None or not is_apart):
                is_data[places] = False
            elif (heads or not goes_on) and (is_apart or len(notes) > 1 or is_repeat):
                attempt.doubts.append(
                    f"The table ends on {sheet.unit} {sheet.lines[places[0] - 1]}, and the rest is not read. "
                    f"Set last_line = {lines[0] - 1} to confirm, or skip = {lines[0] - 1} for the next table."
                )
                is_data[places[0] :] = False
                break
            elif not any(profile.has_values(row) or _may_be_faulty(row, profile) for row in notes.values()):
                is_data[list(notes)] = False
                attempt.doubts.append(f"The text on {place_of(sheet.unit, lines)} is taken for a note among the data.")
    return is_data


def _is_note(row: Row, profile: Profile, is_apart: bool) -> bool:
    if len(row) >= profile.width and (profile.has_values(row) if profile.key is None else profile.is_timed(row)):
        return False
    texts = profile.texts(row)
    if not profile.has_values(row):
        is_only_label = len(texts) == 1 and (is_apart or len(profile.textual) > 1 or profile.key is not None)
        return bool(texts) and (len(row) != profile.width or not profile.textual.issuperset(texts) or is_only_label)
    if profile.key is not None and profile.key < len(row) and is_blank(row[profile.key]):
        return bool(texts)  # As in a row of totals.
    if profile.key in texts:
        return bool(re.search(r"[^\W\d]{3}", as_text(row[profile.key])))
    values = sum(map(profile.is_value, row[:SAMPLE_COLUMNS]))
    return len(row) != profile.width and len(profile.numeric.intersection(texts)) >= values


def _may_be_faulty(row: Row, profile: Profile) -> bool:
    """Without times, a row of the right length may be a step whose values are words."""
    return profile.key is None and len(row) == profile.width and not profile.textual


def _is_doubtful(row: Row, profile: Profile, is_apart: bool) -> bool:
    has_numbers = any(profile.is_value(cell) for j, cell in enumerate(row[:SAMPLE_COLUMNS]) if j in profile.numeric)
    return (has_numbers and len(row) == profile.width) or (not is_apart and _may_be_faulty(row, profile))


def _shape(row: Row, profile: Profile) -> tuple[int, bool, int]:
    """What rows of one table have in common: their length, and the form of their times."""
    key = as_text(row[profile.key]) if profile.key is not None and profile.key < len(row) else ""
    return len(row), profile.is_timed(row), len(key) if key.isdigit() else 0


def _require_whole_rows(grid: Grid, looked: dict[int, Row], profile: Profile) -> None:
    """A row must reach the header's last name. Words after that are remarks, but a number there is a fault."""
    attempt = grid.attempt
    needed = max((k + 1 for k, name in enumerate(grid.header or ()) if name), default=profile.width)
    short = [place for place, row in looked.items() if len(row) < needed and not all(map(is_blank, row))]
    if short and attempt.options.short_rows is None:
        remedies = [{"short_rows": "missing"}]
        if grid.sheet.delimiter == " ":  # Nothing shows which cells are left out, except at the very end.
            others = [{"header": False}] if profile.width < needed else grid.without(short)
            remedies = remedies if short == [len(grid.rows) - 1] else [*others, *remedies]
        row = looked[short[0]]
        shown = (grid.sheet.delimiter or ",").join(map(as_text, row))
        grid.refuse(short[:1], f"there are {len(row)} of {needed} cells in {shown!r:.60}", *remedies)
    width = max(needed, profile.width)
    beyond = {place: [cell for cell in row[width:] if not is_blank(cell)] for place, row in looked.items()}
    long = [place for place, cells in beyond.items() if any(map(profile.is_value, cells))]
    if long and attempt.options.columns is None:
        cause = f"there are {len(looked[long[0]])} cells, where other rows have {width}"
        grid.refuse(long[:1], cause, *grid.without(long), {"columns": list(range(1, width + 1))})
    if remarks := [place for place, cells in beyond.items() if cells]:
        words = listing(list(dict.fromkeys(as_text(beyond[place][0]) for place in remarks)), 3)
        attempt.facts.append(f"Remarks after the last column of {grid.place(remarks)}: {words}.")
