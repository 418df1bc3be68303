"""Picks columns by name, and types them: cells become numbers, and a column of words stays text."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd

from ...values.arrays import Floats
from ...values.errors import listing, suggestion
from .advice import Remedy, settings
from .numbers import Marks, Written, as_text, folded
from .options import Column
from .sheets import SAMPLE_ROWS, Grid

_MOST_MARKERS = 5
# Values that files use for "missing": runs of nines or eights, and the ends of some number types.
_MARKER = re.compile(r"-?9{2,}(\.9+)?|-9(\.9+)?|-?[78]{3,}(\.[78]+)?|-32768|-?32767|65535|-?1e\+[23]\d|9\.969\d*e\+36")


def pick(grid: Grid, chosen: Column | Sequence[Column], option: str) -> list[int]:
    """The columns that an option names or numbers."""
    picks = [chosen] if isinstance(chosen, str | int) else chosen
    everything = range(grid.cells.numbers.shape[1])
    for number in (each for each in picks if isinstance(each, int) and each - 1 not in everything):
        grid.attempt.refuse(f"has no column {number}, which {option} asks for")
    names = [each for each in picks if isinstance(each, str)]
    found = iter(matched(grid, [grid.name(column) for column in everything], names))
    return [next(found) if isinstance(each, str) else each - 1 for each in picks]


def matched(grid: Grid, present: Sequence[str], names: Sequence[str], *remedies: Remedy) -> list[int]:
    """The place of each name among those present, whatever its case and spacing."""
    places: dict[str, list[int]] = {}
    for place, name in enumerate(present):
        places.setdefault(folded(name), []).append(place)
    keys = pd.Series(list(map(folded, names)), dtype=object)
    found = []
    for name, key, is_shared in zip(names, keys, keys.duplicated(keep=False), strict=True):
        # Case tells columns apart only where it tells the wanted names apart.
        matches = [place for place in places.get(key, ()) if not is_shared or present[place] == name]
        if len(matches) > 1:
            grid.attempt.refuse(f"has {len(matches)} columns named {name!r}", *remedies)
        if not matches:
            spare = [each for each in present if folded(each) not in set(keys[:1000])][:20_000]
            cause = f"has no column {name!r}; its columns are {listing(present)}.{suggestion(name, spare)}"
            grid.attempt.refuse(cause, *remedies)
        found += matches
    return found


def is_text(grid: Grid, column: int) -> bool:
    """Whether the column has more than twice as many words as numbers."""
    if column not in grid.cells.texts:
        return False
    cells = grid.cells.texts[column].dropna()
    cells = [cell for cell in cells.iloc[:: 1 + len(cells) // SAMPLE_ROWS] if not grid.spelling.is_missing(cell)]
    numbers = sum(np.isfinite(grid.spelling.value(cell, None, ".")) or grid.spelling.is_number(cell) for cell in cells)
    return bool(len(cells) > 3 * numbers)


def common_unit(grid: Grid, column: int) -> str | None:
    """The text beside the number, if every cell has the same. Only then can it be dropped safely."""
    labels = {cell for cell in grid.labels(column) if not grid.spelling.is_missing(cell)}
    units = {re.sub(r"[-+]?\d[\d.,]*", "", cell, count=1).strip() for cell in labels}
    unit = units.pop() if len(units) == 1 else ""
    return unit if unit and unit not in labels and not re.search(r"\d", unit) else None


def typed(grid: Grid, columns: Sequence[int]) -> Floats:
    """These columns as numbers, (rows, columns). Any other cell is refused."""
    numbers = grid.cells.numbers
    spelling = grid.spelling
    is_run = len(columns) and list(columns) == list(range(columns[0], columns[0] + len(columns)))
    values = numbers[:, columns[0] : columns[-1] + 1] if is_run else numbers.T[list(columns)].T  # A run needs no copy.
    distinct = {place: pd.factorize(grid.cells.texts[k]) for place, k in enumerate(columns) if k in grid.cells.texts}
    written = {place: list(map(spelling.written, cells)) for place, (_, cells) in distinct.items()}
    decimal = _decimal_mark(grid, values, {columns[place]: own for place, own in written.items()})
    for place, (codes, cells) in distinct.items():
        read = [spelling.value(cell, own, decimal) for cell, own in zip(cells, written[place], strict=True)]
        values[:, place] = np.append(read, np.nan)[codes]
        _note_decorations(grid, columns[place], [own for own in written[place] if own])
    if spelling.marker_values:
        values[np.isin(values, spelling.marker_values)] = np.nan
    if np.isinf(values).any():
        _refuse_faulty(grid, columns, np.isinf(values), decimal)
    if decimal == ",":
        grid.attempt.facts.append("The decimal mark is a comma.")
    if grid.attempt.options.missing is None:
        _warn_of_markers(grid, values)
    return values


def _decimal_mark(grid: Grid, parsed: Floats, written: dict[int, list[Written | None]]) -> str:
    if settled := grid.attempt.options.decimal or grid.cells.decimal:
        return settled
    marks = Marks(chain.from_iterable(written.values()))
    delimiter = grid.sheet.delimiter
    if (marks.decimal or marks.doubtful) and delimiter and (parsed % 1 > 0).any():
        return "."
    if marks.decimal or marks.doubtful is None or (delimiter != ";" and "." in marks.doubtful):
        return marks.decimal or "."
    if delimiter == ",":  # Where commas separate cells, the point is the usual decimal mark.
        if not any(own and "$" in own.unit for own in chain.from_iterable(written.values())):
            doubt = f'The comma in {marks.doubtful!r} is read as marking thousands. If not, set decimal = ",".'
            grid.attempt.doubts.append(doubt)
        return "."
    column = next(k for k, own in written.items() if any(each and each.digits == marks.doubtful for each in own))
    row = next(row for row, cell in enumerate(grid.labels(column)) if marks.doubtful in cell)
    cause = f"{marks.doubtful!r} may have decimals or thousands"
    grid.refuse([row], cause, {"decimal": "."}, {"decimal": ","}, column=column, is_choice=True)


def _note_decorations(grid: Grid, column: int, written: list[Written]) -> None:
    name = grid.name(column) or column + 1
    attempt = grid.attempt
    units = {own.unit for own in written if own.digits.strip("0.,")}
    if len(units - {""}) > 1 or units >= {"", "%"}:
        signs = listing([unit or "no sign" for unit in sorted(units)])
        attempt.doubts.append(f"Column {name} mixes {signs}. Each number is read as it stands.")
    attempt.doubts += sorted({f"{own.guess}." for own in written if own.guess})
    if any(own.flag for own in written) and (fact := "Flags after numbers are passed over.") not in attempt.facts:
        attempt.facts.append(fact)


def _refuse_faulty(grid: Grid, columns: Sequence[int], faulty: Floats, decimal: str) -> None:
    options = grid.attempt.options
    bad_columns = np.flatnonzero(faulty.any(axis=0)).tolist()
    place = bad_columns[0]
    row = int(faulty[:, place].argmax())
    column = columns[place]
    cells = list(dict.fromkeys(chain.from_iterable(grid.labels(columns[k])[faulty[:, k]] for k in bad_columns)))
    cause = f"{cells[0]!r:.60} is not a finite number"
    remedies = list[Remedy]()
    if grid.spelling.written(cells[0]):
        cause += f" with {decimal!r} as the decimal mark"
        if options.decimal is not None:
            remedies.append({"decimal": "," if decimal == "." else "."})
    if unit := common_unit(grid, column):
        remedies.append({"strip": [*options.strip, unit]})
    if len(cells) <= _MOST_MARKERS and not faulty[:, place].all():
        remedies.append({"missing": [*(options.missing or ()), *cells]})
    remedies += grid.without(faulty.any(axis=1))
    sound = [grid.option_for(each) for k, each in enumerate(columns[:50]) if k not in bad_columns]
    if sound and len(columns) <= 50:
        remedies.append({"columns": sound})
    grid.refuse([row], cause, *remedies, column=column)


def _warn_of_markers(grid: Grid, values: Floats) -> None:
    """A column's least or greatest value may stand for "missing", if it looks the part and is far from the rest."""
    markers: list[float] = []
    for ends in (np.fmin.reduce(values), np.fmax.reduce(values)):
        likely = [end for end in np.unique(ends[np.abs(ends) >= 9]).tolist() if _MARKER.fullmatch(f"{end:.7g}")]
        is_usual = np.isin(ends, likely)
        is_negative = (ends < 0) & (np.floor(ends) == ends)
        for place in np.flatnonzero(is_usual | is_negative).tolist():
            end = float(ends[place])
            if end not in markers and _stands_apart(values[:, place], end, bool(is_usual[place])):
                markers.append(end)
    if markers:
        shown = list(map(_as_typed, markers))
        grid.attempt.doubts.append(
            f"{' and '.join(as_text(each) if abs(each) < 1e15 else f'{each:g}' for each in shown)} is far from the "
            f"other values, and looks like a marker for a missing one. If so, set {settings({'missing': shown})}."
        )


def _stands_apart(column: Floats, end: float, is_usual: bool) -> bool:
    """A number that `is_usual` as a marker needs less evidence than any other negative whole one."""
    count = np.count_nonzero(column == end)
    if not is_usual and count < 3:
        return False
    rest = column[(column != end) & ~np.isnan(column)]
    if not len(rest) or (count == 1 and -99 < end < 999) or (not is_usual and len(np.unique(rest)) < 5):
        return False
    is_far = np.abs(rest - end).min() > np.ptp(rest) * (0.5 if count > 1 else 5)
    is_the_only_negative = count > 1 and end < 0 <= rest.min() and (end <= -9 or rest.min() > -end)
    return bool(is_far or is_the_only_negative)


def _as_typed(marker: float) -> float:
    """Without the digits that single precision has added."""
    if marker.is_integer() and abs(marker) < 1e15:
        return int(marker)
    return float(str(np.float32(marker))) if abs(marker) < 3e38 and float(np.float32(marker)) == marker else marker
