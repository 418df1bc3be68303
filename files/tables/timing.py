"""Reads the columns that say when each row is, together."""

import re
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ...values.arrays import Ints
from .advice import Remedy, settings
from .numbers import as_text, folded
from .sheets import Grid
from .time_columns import CLOCK_PARTS, LOOKED_AT, numbers_are, probes_of, rises
from .time_words import kind_of, month_number, role_of
from .times import Reader, are_years

_PERIODS = "day", "month", "quarter", "year"
# Numbers under these names go round, or may be something else, such as a temperature.
_UNSURE = "t", "quarter", "month", "week", "day"


class Timing(NamedTuple):
    """Each row's time, from these columns. If it `is_unsure`, it is a time only if the rows bear that out."""

    columns: list[int]
    times: pd.Index
    is_unsure: bool = False


def reader_of(grid: Grid, column: int) -> Reader:
    def refuse(cells: Any, cause: str, *remedies: Remedy, strays: Any = (), is_choice: bool = False) -> NoReturn:
        last: list[Remedy] = [*grid.without(strays), {"time": False}] if len(strays) else [{"time": False}]
        grid.refuse(cells, cause, *remedies, *([] if is_choice else last), column=column, is_choice=is_choice)

    return Reader(grid.attempt, refuse, lambda rows: grid.where(rows, column))


def read_timing(grid: Grid, parts: dict[str, int]) -> Timing | None:
    """Rows of another period than the one that is read are dropped from the grid."""
    lead, column = next(iter(parts.items()))
    is_chosen = grid.attempt.options.time is not None
    role = role_of(grid.name(column))
    reader = reader_of(grid, column)
    kind = role.kind if role else "date" if is_chosen and grid.header is None else None
    calendar = {part: k for part, k in parts.items() if part != "clock" and part not in CLOCK_PARTS}
    is_unsure = not is_chosen and len(calendar) == 1 and kind in _UNSURE
    if len(calendar) > 1:
        times = reader.from_fields({part: _field(grid, part, k) for part, k in calendar.items()})
    elif is_unsure and not (numbers_are(grid, column, "whole") or any(map(kind_of, grid.column(column)[:LOOKED_AT]))):
        if not (kind == "t" and rises(grid, column)):
            return None
        times = pd.Index(grid.cells.numbers[:, column])
    else:
        if column in grid.cells.texts:
            kept = one_period(grid.cells.texts[column], reader)
            if kept is not None:
                grid.keep(kept)
        times = reader.times(grid.column(column), "year" if lead == "year" else kind)
    used = list(calendar.values())
    for part, k in parts.items():
        if part not in calendar and isinstance(times, pd.DatetimeIndex):
            if (later := _refined(grid, times, part, k, is_chosen)) is None:
                break
            times = later
            used = [*used, k]
    is_count = times.dtype.kind in "if" and not are_years(times.to_numpy())
    return Timing(used, times, is_unsure and is_count)


def one_period(cells: pd.Series, reader: Reader) -> Any:
    """Where years, quarters and months stand in one column, a mask of those that are read; otherwise None."""
    options = reader.attempt.options
    chosen = options.period
    probes = probes_of(cells)
    if len({kind_of(cell) for cell in probes} - {None}) < 2 and (chosen is None or options.repeated):
        return None
    kinds = cells.map(kind_of)
    found = [kind for kind in _PERIODS if (kinds == kind).any()]
    # 1999-00 is a year, though 2000-01 is written like a month.
    if chosen is None and all(re.fullmatch(r"\d{4}[-/]\d\d", as_text(cell)) for cell in probes):
        return None
    if chosen not in (None, *found):
        reader.refuse([0], f"no time is a {chosen}", *({"period": kind} for kind in found))
    if chosen is None:
        others = " or ".join(settings({"period": kind}) for kind in found[1:])
        reader.attempt.doubts.append(
            f"The times are of several kinds, and only each {found[0]} is read. For another, set {others}."
        )
    return ((kinds == (chosen or found[0])) | kinds.isna()).to_numpy()


def _field(grid: Grid, part: str, column: int) -> Ints:
    cells = grid.column(column)
    reader = reader_of(grid, column)
    if column in grid.cells.texts and part != "year":
        names = {cell: month_number(cell) or re.sub(r"^[MQW]", "", as_text(cell).upper()) for cell in cells.unique()}
        cells = cells.map(names)
    numbers = reader.numbers(cells)
    if len(faulty := np.flatnonzero(numbers % 1 != 0)):
        reader.refuse(faulty[:1], f"the {part} is missing or is not a whole number", strays=faulty)
    numbers = numbers.astype(np.int64)
    # Years that count from 0 or 1 are not dates with two digits.
    is_short = part == "year" and numbers.max() < 100 and (numbers[0] > 1 or folded(grid.name(column)) == "yy")
    return reader.in_century(numbers) if is_short else np.asarray(numbers)


def _refined(grid: Grid, times: pd.DatetimeIndex, part: str, column: int, is_chosen: bool) -> pd.DatetimeIndex | None:
    """The times with a finer part added; or None if, as with the hour of a daily reading, they are better without."""
    numbers = grid.cells.numbers[:, column]
    if part == "clock":
        if not is_chosen and times.is_unique and grid.column(column).hasnans:
            return None
        clock = reader_of(grid, column).clock(grid.column(column))
    elif part == "hour" and numbers.max() > 24 and numbers.max() <= 2400 and (numbers % 100 < 60).all():
        clock = pd.to_timedelta(numbers // 100 * 60 + numbers % 100, "min")
    elif numbers.min() >= 0 and numbers.max() <= (24 if part == "hour" else 60):
        clock = pd.to_timedelta(numbers * CLOCK_PARTS[part], "s")
    elif is_chosen:
        grid.refuse([0], f"not every cell is a possible {part}", {"time": False}, column=column)
    else:
        return None
    later = times + clock.as_unit("us")
    gaps = np.unique(np.abs(np.diff(later)))
    is_even = len(gaps) == 1 and gaps[0] <= np.timedelta64(12, "h")
    # Whole hours leave their minutes at zero, and that column is no series.
    return (
        later
        if is_chosen or is_even or later.nunique() > times.nunique() or (part != "hour" and not clock.asi8.any())
        else None
    )
