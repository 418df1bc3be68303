"""Finds the top of the table: tells titles, the header, rows of units or codes, and the first data apart."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

import pandas as pd

from .advice import Attempt
from .numbers import Spelling, as_text, folded, is_plain_number
from .sheets import SAMPLE_COLUMNS, SAMPLE_ROWS, Row, Sheet, is_blank, place_of
from .time_words import is_clock, kind_of, looks_like_time, month_number, role_of

_MOST_SAMPLED_CELLS, _FEWEST_SAMPLED_ROWS = 2_000_000, 16
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°²³$€£].{0,6}|deg.{0,8}|\d+[a-z]|[kmcµ]?(?:m|g|s|w|wh|pa|v|hz)|hpa|ppm|ppb|eur|usd|gbp|"
    r"percent|days|hours|units?|(?:thousand|million|billion)s?",
    re.IGNORECASE,
)
_ROW_LABEL = re.compile(r"(?:units?|einheit|unité|ticker|symbol|code|scale|transform|description|frequency|notes?):?")


class Profile:
    """What the data rows of a sheet look like, going by the later rows of a sample that have values."""

    def __init__(self, rows: Sequence[Row], spelling: Spelling) -> None:
        self._spelling = spelling
        valued = [row for row in rows if any(map(self.is_value, row[:SAMPLE_COLUMNS]))] or list(rows)
        self.width = Counter(map(len, valued[len(valued) // 4 :])).most_common(1)[0][0]
        later = [row[:SAMPLE_COLUMNS] for row in valued[len(valued) // 2 :] if len(row) == self.width]
        later = later or [row[:SAMPLE_COLUMNS] for row in valued if len(row) == self.width]
        columns = [[cell for cell in column if not is_blank(cell)] for column in zip(*later, strict=True)]
        self.used = {j for j, cells in enumerate(columns) if cells}
        self.numeric = {j for j, cells in enumerate(columns) if any(map(self.is_value, cells))}
        self.textual = {j for j in self.used - self.numeric if not all(map(spelling.is_missing, columns[j]))}
        self._decorated = {j for j in self.numeric if not any(map(_is_plain, columns[j]))}
        # The column that says when each row is, if that is plain from its cells.
        dated = (j for j in sorted(self.numeric) if 2 * sum(map(looks_like_time, columns[j])) >= len(columns[j]))
        first = min(self.used, default=0)
        stamped = bool(self.used) and all(re.fullmatch(r"(1[6-9]|20)\d\d(\d\d)*", as_text(c)) for c in columns[first])
        self.key = next(dated, first if stamped and len(self.used) > 1 else None)

    def is_value(self, cell: Any) -> bool:
        return self._spelling.is_number(cell) or _is_plain(cell)

    def has_values(self, row: Row) -> bool:
        """Names like "3M" and "25%" are no values above plain numbers."""
        cells = enumerate(row[:SAMPLE_COLUMNS])
        return any(_is_plain(cell) or (j in self._decorated and self.is_value(cell)) for j, cell in cells)

    def texts(self, row: Row) -> list[int]:
        is_value = self.is_value if self.has_values(row) else _is_plain
        cells = enumerate(row[:SAMPLE_COLUMNS])
        return [j for j, cell in cells if not is_value(cell) and not self._spelling.is_missing(cell)]

    def is_full(self, row: Row) -> bool:
        """Whether the row has something for every column, except perhaps a first one of labels."""
        written = {j for j, cell in enumerate(row[:SAMPLE_COLUMNS]) if not is_blank(cell)}
        return set(sorted(self.used)[len(self.used) > 1 :]) <= written

    def is_timed(self, row: Row) -> bool:
        """Whether it has a time where the data have theirs."""
        cell = row[self.key] if self.key is not None and self.key < len(row) else None
        return kind_of(cell) is not None or (cell is not None and as_text(cell).isdigit() and len(as_text(cell)) > 4)

    def is_data(self, row: Row) -> bool:
        """Whether it has something in a column of numbers, and text only where the data have."""
        written = any(j in self.numeric and not is_blank(cell) for j, cell in enumerate(row[:SAMPLE_COLUMNS]))
        fits = len(row) >= max(self.used, default=0) and (self.key is None or self.is_timed(row))
        texts = self.texts(row)
        is_sound = not self.numeric.intersection(texts) and (self.has_values(row) or self.textual.issuperset(texts))
        return written and fits and is_sound


class Top(NamedTuple):
    """The header's cells, and the place of the first row of data. `across` says that the header holds times."""

    header: Row | None
    data: int
    profile: Profile
    across: bool = False


def find_top(sheet: Sheet, attempt: Attempt, spelling: Spelling, wanted: Sequence[str]) -> Top:
    rows = _sample(sheet)
    if not rows:
        attempt.refuse("has no data")
    profile = Profile(list(rows.values()), spelling)
    choice = attempt.options.header
    start = next((k for k, row in rows.items() if profile.is_data(row)), max(rows) + 1)
    if not isinstance(choice, bool | None):
        return _top_at(choice, sheet, attempt, profile)
    if choice is not False and attempt.options.layout in (None, "across"):
        for k in (k for k in rows if k <= start or (attempt.options.layout and any(map(looks_like_time, rows[k])))):
            if _has_times_across(rows[k], [row for j, row in rows.items() if j > k], attempt, profile):
                return Top(rows[k], k + 1, profile, across=True)
    above = {k: row for k, row in rows.items() if k < start}
    header = None if choice is False else _header_among(above, sheet, attempt, profile, wanted)
    if header is None and choice:
        header = start if start in rows else max(rows)
    if header is not None:
        if sum(profile.has_values(row) and not profile.texts(row) for k, row in above.items() if k < header) > 1:
            attempt.doubts.append(
                f"There are rows of numbers above the header on {sheet.unit} {sheet.lines[header]}. "
                f"To read those instead, set last_line = {sheet.lines[header] - 1}."
            )
        return Top(rows[header], _after_subheads(header, sheet, attempt, profile), profile)
    faulty = [k for k, row in above.items() if _may_be_data(row, profile) and profile.key is None]
    titles = [k for k, row in above.items() if profile.texts(row)]
    first = faulty[0] if faulty else titles[-1] + 1 if titles else 0 if sheet.delimiter else min(rows)
    return Top(None if choice is False else _commented(sheet, first, profile, wanted), first, profile)


def _is_plain(cell: Any) -> bool:
    return is_plain_number(cell) or looks_like_time(cell) or is_clock(cell)


def _may_be_data(row: Row, profile: Profile) -> bool:
    return profile.has_values(row) and len(row) > max(profile.used, default=0)


def _sample(sheet: Sheet) -> dict[int, Row]:
    """The first rows that have something in them, by place."""
    rows = {}
    cells = 0
    for k in range(min(len(sheet.lines), 20 * SAMPLE_ROWS)):
        if not all(map(is_blank, row := sheet.row(k))):
            rows[k] = row
            cells = cells + len(row)
        if len(rows) == SAMPLE_ROWS or (cells > _MOST_SAMPLED_CELLS and len(rows) >= _FEWEST_SAMPLED_ROWS):
            break
    return rows


def _top_at(line: int, sheet: Sheet, attempt: Attempt, profile: Profile) -> Top:
    """The header is on the line that the user has named, which may be a comment."""
    place = int(sheet.lines.searchsorted(line))
    if (header := sheet.comments(profile.width).get(line)) is not None:
        place -= 1
    elif place < len(sheet.lines) and sheet.lines[place] == line:
        header = sheet.row(place)
    else:
        attempt.refuse(f"has no {sheet.unit} {line} to take the header from", {"header": True})
    below = [sheet.row(k) for k in range(place + 1, min(place + 4, len(sheet.lines)))]
    if attempt.options.layout in (None, "across") and _has_times_across(header, below, attempt, profile):
        return Top(header, place + 1, profile, across=True)
    return Top(header, _after_subheads(place, sheet, attempt, profile), profile)


def _has_times_across(row: Row, below: Sequence[Row], attempt: Attempt, profile: Profile) -> bool:
    """Whether the row has any labels and then times, above cells that are not times."""
    cells = [cell for cell in row[:SAMPLE_COLUMNS] if not is_blank(cell)]
    times = [as_text(cell) for cell in cells if kind_of(cell)]
    if attempt.options.layout == "across":
        numbers = pd.Index(pd.to_numeric([as_text(cell) for cell in cells], errors="coerce")).dropna()
        is_in_order = numbers.is_unique and (numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing)
        return profile.is_full(row) and (any(map(looks_like_time, cells)) or (len(numbers) > 0 and is_in_order))
    if len(set(times)) < max(len(times), 2) or not below or not profile.is_full(row):
        return False
    labels = next(j for j, cell in enumerate(row) if kind_of(cell))
    if sum(not kind_of(cell) for cell in row[labels:SAMPLE_COLUMNS] if not is_blank(cell)) > len(times) / 4:
        return False
    if any(looks_like_time(cell) for each in below[:3] for cell in each[:SAMPLE_COLUMNS]):
        return False
    if all(map(str.isdigit, times)):  # Numbers pass for years only if they go up or down in steps.
        steps = [int(later) - int(earlier) for earlier, later in pairwise(times)]
        is_labelled = labels > 0 and not any(map(profile.is_value, row[:labels]))
        is_even = len(set(steps)) == 1 and abs(steps[0]) in (1, 5, 10) and (is_labelled or len(steps) > 1)
        is_monotone = is_labelled and len(steps) > 2 and (0 < min(steps) <= max(steps) <= 10)
        repeats = all(kind_of(cell) for cell in below[0][labels:SAMPLE_COLUMNS] if not is_blank(cell))
        if not (is_even or is_monotone) or (repeats and role_of(as_text(row[0])) is None and profile.is_data(row)):
            return False
    # Under a name for the time, a column of times makes the years mere names of series.
    first = below[0][0] if below[0] else ""
    return not (labels and role_of(as_text(row[0])) and is_plain_number(first) and not month_number(first))


def _header_among(
    above: dict[int, Row], sheet: Sheet, attempt: Attempt, profile: Profile, wanted: Sequence[str]
) -> int | None:
    names = set(map(folded, wanted))
    if named := [k for k, row in above.items() if names and names <= set(map(folded, row))]:
        return named[-1]
    full = [k for k, row in above.items() if profile.texts(row) and (profile.is_full(row) or _lacks_one(row, profile))]
    if sheet.delimiter == " ":  # A title's words are no names.
        full = [k for k in full if len(above[k]) <= profile.width] or full
    places = slice(SAMPLE_COLUMNS) if profile.key is None else slice(profile.key, profile.key + 1)
    timed = [k for k in full if any(map(_names_time, above[k][places]))]
    if pure := [k for k in full if not profile.has_values(above[k])]:
        # Only the rows that stand together with the last one compete, unless one names the time.
        together = pure[-1]
        while together - 1 in above and sheet.lines[together - 1] + 1 == sheet.lines[together]:
            together -= 1
        rivals = [k for k in pure if k >= together]
        if best := [k for k in timed if k in rivals or k > rivals[-1]]:
            return max(best, key=lambda k: (profile.is_full(above[k]), len(profile.texts(above[k])), k))
        return _best_of(rivals, above, sheet, attempt, profile)
    mixed = [k for k, row in above.items() if _may_be_data(row, profile) and profile.texts(row)]
    if mixed and (attempt.options.header or mixed[-1] in timed or profile.key in profile.texts(above[mixed[-1]])):
        return mixed[-1]
    if mixed and profile.key is None:  # It may be a header, or data with a fault in it.
        column = profile.texts(above[mixed[0]])[0]
        cell = as_text(above[mixed[0]][column])
        attempt.refuse(
            f", {sheet.unit} {sheet.lines[mixed[0]]}, column {column + 1}: {cell!r:.60} is not a number, but its row "
            "has numbers too, so it may be the header or not",
            {"header": True},
            {"header": False},
            is_choice=True,
        )
    partial = [k for k, row in above.items() if len(profile.texts(row)) > 1 and len(row) >= max(profile.used)]
    return partial[-1] if partial and not mixed else None  # A header that lacks a name, which is reported later.


def _lacks_one(row: Row, profile: Profile) -> bool:
    """R writes no name above its row labels."""
    return len(row) + 1 == profile.width > 2 and not any(map(is_blank, row))


def _names_time(cell: Any) -> bool:
    role = role_of(as_text(cell))
    return role is not None and role.is_exact and (role.counts or role.kind in ("year", "date", "time"))


def _best_of(rivals: list[int], above: dict[int, Row], sheet: Sheet, attempt: Attempt, profile: Profile) -> int:
    """A header may have a title above it, or rows of units and codes below."""
    rivals = [k for k in rivals if profile.is_full(above[k])] or rivals

    def is_subhead(row: Row) -> bool:
        cells = [as_text(cell) for cell in row[:SAMPLE_COLUMNS] if not is_blank(cell)]
        units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
        is_short = len(cells) < len(profile.texts(above[rivals[0]])) and is_blank(row[0])
        return (
            bool(_ROW_LABEL.fullmatch(folded(row[0])))
            or len(set(cells)) < len(cells)
            or 2 * units > len(cells)
            or is_short
        )

    names = [k for k in rivals if k == rivals[0] or profile.width == 1 or not is_subhead(above[k])]
    if len(rivals) == 1 or (len(names) == 1 and profile.key is not None):
        return names[0]
    # Beside times, each of several rows has a label, such as "Title", and the first usually has the names.
    has_labels = profile.key is not None and (len(rivals) > 2 or is_blank(above[rivals[0]][profile.key]))
    chosen, other = (names[0], rivals[-1]) if has_labels or len(names) == 1 else (names[-1], names[-2])
    attempt.doubts.append(
        f"The header is taken from {sheet.unit} {sheet.lines[chosen]}. If the names are on {sheet.unit} "
        f"{sheet.lines[other]}, set header = {sheet.lines[other]}."
    )
    return chosen


def _after_subheads(header: int, sheet: Sheet, attempt: Attempt, profile: Profile) -> int:
    """The first row of data, which follows any rows of units, codes or notes."""
    first = header + 1
    numeric = []
    for k in islice(range(header + 1, len(sheet.lines)), SAMPLE_ROWS):
        row = sheet.row(k)
        texts = profile.texts(row)
        has_values = profile.has_values(row)
        is_rule = bool(row) and all(re.fullmatch(r"[-=_ ]{2,}", as_text(cell)) for cell in row)
        if profile.key is None:
            is_subhead = is_rule or (not has_values and not profile.textual.issuperset(texts))
            # In one column, a word may as well stand for a missing value.
            is_subhead &= profile.width > 1 or is_rule or bool(row and _UNIT.fullmatch(as_text(row[0])))
        else:
            is_subhead = is_rule or (
                (bool(texts) or not (has_values or all(map(is_blank, row))))  # A dash may say that there is no unit.
                and not profile.is_timed(row)
                and (profile.key in texts or not has_values or len(profile.numeric & set(texts)) > 0)
            )
        if is_subhead:
            first = k + 1
            if any(map(is_plain_number, row[:SAMPLE_COLUMNS])):
                numeric.append(int(sheet.lines[k]))
        elif not all(map(is_blank, row)):
            break
    if numeric:
        attempt.doubts.append(f"The numbers on {place_of(sheet.unit, numeric)} have no time, and are not read as data.")
    if first > header + 1:
        attempt.facts.append(f"The {sheet.unit}s under the header, to {sheet.lines[first - 1]}, are not data.")
    return first


def _commented(sheet: Sheet, first: int, profile: Profile, wanted: Sequence[str]) -> Row | None:
    """numpy writes the header as a comment. It is taken for one only if it has the names that are wanted."""
    names = set(map(folded, wanted))
    line = sheet.lines[min(first, len(sheet.lines) - 1)]
    comments = sheet.comments(profile.width).items() if names else ()
    return next(
        (row for k, row in comments if k < line and len(row) == profile.width and names <= set(map(folded, row))), None
    )
