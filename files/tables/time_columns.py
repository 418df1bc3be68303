"""Finds the columns that say when each row is, by their names and their cells."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from .advice import Remedy, settings
from .columns import pick
from .numbers import as_text, folded
from .sheets import Grid
from .time_words import DOTTED_CLOCK, Role, is_clock, kind_of, looks_like_time, month_number, role_of
from .times import are_stamps, are_whole, are_years

CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1}
LOOKED_AT, _LEADING = 50, 4


def time_columns(grid: Grid, columns: Sequence[int], series: Sequence[str]) -> dict[str, int]:
    """The columns of the time, each under its part: "time" or "year", and then perhaps finer ones."""
    choice = grid.attempt.options.time
    if choice is not None:
        return {} if choice is False else _chosen(grid, pick(grid, choice, "time"))
    taken = set(map(folded, series))
    free = [column for column in columns if not taken or folded(grid.name(column)) not in taken]
    if len(columns) < 2 or not free:
        return {}
    roles = {column: role for column in free if (role := role_of(grid.name(column)))}
    heads = {k: probes_of(grid.cells.texts[k]) for k in free if k in grid.cells.texts}
    dated = [k for k, head in heads.items() if any(map(looks_like_time, head)) and not _is_year(roles.get(k), head)]
    dotted = [k for k in dated if len(dated) > 1 and _are_dotted_clocks(heads[k], roles.get(k))][-1:]
    dated = [k for k in dated if k not in dotted]
    if len(dated) > 1 and not grid.column(dated[0]).is_unique:  # The first may be the date of the download.
        dated.sort(key=lambda k: (grid.column(k).nunique() > 1, k in roles, grid.column(k).nunique()), reverse=True)
    parts: dict[str, int] = {}
    for column, role in sorted(roles.items(), key=lambda each: not each[1].counts):
        is_minute = role.kind == "month" and parts.get("hour") == column - 1
        if role.is_exact or role.kind == "doy":
            parts.setdefault("minute" if is_minute else role.kind, column)
    named_months = (
        k for k in heads if k - 1 in free and numbers_are(grid, k - 1, "year") and all(map(month_number, heads[k]))
    )
    if "month" not in parts and (column := next(named_months, 0)):
        parts |= {"year": column - 1, "month": column}
        roles |= {column - 1: Role("year"), column: Role("month")}
    clocks = dotted + [
        k for k, head in heads.items() if all(is_clock(cell) or pd.isna(cell) for cell in head) and is_clock(head[0])
    ]
    if "time" in parts and parts["time"] not in heads and "hour" not in parts:
        parts["hour"] = parts["time"]
    finer = (
        {"clock": clocks[0]} if clocks else {part: parts[part] for part in takewhile(parts.__contains__, CLOCK_PARTS)}
    )
    if dated and ("year" not in parts or grid.column(dated[0]).nunique() > 1 or len(grid.rows) == 1):
        return {"time": dated[0], **finer}
    if "year" in parts and (roles[parts["year"]].counts or numbers_are(grid, parts["year"], "year")):
        within = _within_year(grid, parts, roles)
        if within or not any(role.kind == "date" and _is_stamp(grid, k, "date") for k, role in roles.items()):
            return {"year": parts["year"], **within, **(finer if within.keys() & {"day", "doy"} else {})}
    stamped = [k for k, role in roles.items() if _is_stamp(grid, k, role.kind) and _is_likely(grid, k, role)]
    may_be_index = not grid.name(free[0]) and _is_stamp(grid, free[0], None) and rises(grid, free[0])
    if may_be_index and (grid.header is not None or grid.cells.numbers[0, free[0]] > 1e5):
        stamped.append(free[0])
    counting = [column for column, role in roles.items() if role.counts]
    sure = [k for k in stamped if k not in roles or roles[k].is_exact or _is_stamp(grid, k, None, 1e5)]
    found = sure or counting or stamped or [k for k in clocks if k == free[0]]
    # Whatever their name, numbers are seldom all whole dates by chance.
    found = found or [k for k in free[:_LEADING] if _is_stamp(grid, k, None, 1e7) and _spans_months(grid, k)]
    return {"time": found[0], **{part: k for part, k in finer.items() if k != found[0]}} if found else {}


def probes_of(cells: pd.Series) -> list[Any]:
    """The first cells, and some from all the rest: one kind of time may follow another."""
    later = cells.iloc[LOOKED_AT:]
    return [*cells.iloc[:LOOKED_AT], *later.iloc[:: 1 + len(later) // LOOKED_AT].dropna(), *later.iloc[-1:].dropna()]


def _are_dotted_clocks(cells: list[Any], role: Role | None) -> bool:
    """Beside another column of dates, 22.00.00 is a clock if its name says so, or if some cell can be no date."""
    texts = [as_text(cell) for cell in cells if not pd.isna(cell)]
    if not all(re.fullmatch(DOTTED_CLOCK, text) for text in texts):
        return False
    leading = [sorted(map(int, text.split(".")[:2])) for text in texts]
    return (role is not None and role.kind in ("time", "hour")) or any(not 1 <= low <= 12 for low, _ in leading)


def _spans_months(grid: Grid, column: int) -> bool:
    """Within one month, dates as digits could be any count."""
    numbers = np.unique(_numbers_of(grid, column))
    return bool(len(numbers) > 4 and np.ptp(numbers) > 31 * 100 ** (len(f"{numbers[0]:.0f}") // 2 - 4))


def warn_of_unused_time(grid: Grid, columns: Sequence[int]) -> list[int]:
    """Rows are about to go by position. Returns the columns that look like a time, and warns of them."""
    named = [k for k in columns if (role := role_of(grid.name(k))) and role.counts]
    first = next((k for k in columns[:_LEADING] if _is_sorted(grid, k) and _is_stamp(grid, k, None, 1e5)), columns[0])
    numbers = grid.cells.numbers
    has_years = _is_sorted(grid, first) and numbers_are(grid, first, "year")
    stamps = _is_sorted(grid, first) and (_is_stamp(grid, first, None) or _epoch_unit(numbers[:, first]))
    likely = named[:1] or ([first] if len(columns) > 1 < len(grid.rows) and (has_years or stamps) else [])
    if not likely or grid.attempt.options.time is False:
        return likely
    remedy: dict[str, Any] = {"time": grid.option_for(likely[0])}
    comments = grid.sheet.comments(numbers.shape[1]).items() if grid.header is None else ()
    if lines := [line for line, row in comments if len(row) == numbers.shape[1] and role_of(row[first])]:
        remedy = {"header": lines[0]}
    elif not named and has_years and not rises(grid, first):  # Months and days may follow.
        finer = [k for k, part in zip(columns[1:-1], ("month", "day"), strict=False) if numbers_are(grid, k, part)]
        remedy["time"] = [grid.option_for(k) for k in (first, *finer)]
    elif not named and has_years and len(columns) in (13, 14):
        remedy["layout"] = "grid"
    elif not named and (unit := _epoch_unit(numbers[:, first])) and not _is_stamp(grid, first, None):
        remedy["epoch"] = unit
    advice = "Set time = false to confirm." if named else f"Set {settings(remedy)} if it is, or else time = false."
    grid.attempt.doubts.append(
        f"Column {grid.name(likely[0]) or likely[0] + 1} may be a time, but the rows are taken in the file's order, "
        f"one step each. {advice}"
    )
    return likely


def epoch_hint(times: pd.Index) -> Remedy:
    unit = _epoch_unit(times.to_numpy()) if times.dtype.kind in "if" else None
    return {"epoch": unit} if unit else {}


def _epoch_unit(numbers: Any) -> str | None:
    """The unit in which these would be times from 1990 to 2050."""
    scales = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
    return next(
        (unit for unit, scale in scales.items() if 6.3e8 * scale < numbers.min() <= numbers.max() < 2.5e9 * scale), None
    )


def _chosen(grid: Grid, columns: list[int]) -> dict[str, int]:
    """Columns without telling names are taken from the year down."""
    first = grid.column(columns[0]).iloc[0]
    is_dated = len(columns) == 1 or looks_like_time(first) or _is_stamp(grid, columns[0], None, least=1e7)
    order = ["hour", "minute", "second"] if is_dated else ["month", "day", "hour", "minute", "second"]
    parts = {"time" if is_dated else "year": columns[0]}
    for column in columns[1:]:
        role = role_of(grid.name(column))
        part = (
            role.kind if role and role.kind in ("quarter", "week", "doy", *order) else order[0] if order else "second"
        )
        cell = grid.column(column).iloc[0]
        part = "clock" if is_clock(cell) or re.fullmatch(DOTTED_CLOCK, as_text(cell)) else part
        is_doy = (part == "month" and not role and np.nanmax(grid.cells.numbers[:, column], initial=0) > 12) or (
            part == "day" and "month" not in parts
        )
        parts["doy" if is_doy else part] = column
        order = order[order.index(part) + 1 :] if part in order and not is_doy else ["hour", "minute", "second"]
    return parts


def _within_year(grid: Grid, parts: dict[str, int], roles: dict[int, Role]) -> dict[str, int]:
    """The columns that divide a column of years."""

    def has(part: str) -> bool:
        return part in parts and (roles[parts[part]].counts or numbers_are(grid, parts[part], part))

    repeats = not grid.column(parts["year"]).is_unique
    # "mm" may be millimetres.
    if has("month") and (
        repeats or roles[parts["month"]].counts or parts["month"] in grid.cells.texts or len(grid.rows) < 3
    ):
        return {part: parts[part] for part in ("month", "day") if has(part)}
    for part in "quarter", "doy", "week":
        if has(part) and (repeats or part != "week"):
            return {part: parts[part]}
    if repeats and "day" in parts and numbers_are(grid, parts["day"], "doy"):
        return {"doy": parts["day"]}
    coded = as_text(grid.column(parts["time"]).iloc[0]).upper() if "time" in parts else ""  # As in M01 and Q01.
    part = "month" if re.fullmatch(r"M\d\d?", coded) or month_number(coded) else "quarter"
    return {part: parts["time"]} if part == "month" or re.fullmatch(r"Q0?\d", coded) else {}


def _is_year(role: Role | None, head: list[Any]) -> bool:
    return (
        role is not None
        and role.kind == "year"
        and all(kind_of(cell) == "year" for cell in head)
        and any(as_text(cell).isdigit() for cell in head)
    )


def numbers_are(grid: Grid, column: int, part: str) -> bool:
    """Whether the column's cells could be this part of a time, or for "whole", any whole numbers."""
    if column in grid.cells.texts:
        head = [as_text(cell) for cell in grid.cells.texts[column].iloc[:LOOKED_AT].dropna()]
        return all(
            month_number(cell) if part == "month" and not cell.isdigit() else cell[:4].isdigit() for cell in head
        )
    numbers = grid.cells.numbers[:, column]
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        return False
    if part == "year":
        return (are_years(numbers) and numbers.min() >= 1500) or (
            folded(grid.name(column)) == "yy" and numbers.max() < 100
        )
    most = {"quarter": 4, "month": 12, "week": 53, "day": 31, "doy": 366}.get(part)
    return bool(are_whole(numbers) and (most is None or 1 <= numbers.min() <= numbers.max() <= most))


def _numbers_of(grid: Grid, column: int) -> Any:
    if column not in grid.cells.texts:
        return grid.cells.numbers[:, column]
    if not as_text(grid.cells.texts[column].iloc[0])[:1].isdigit():
        return np.array([np.nan])
    return pd.to_numeric(grid.cells.texts[column], errors="coerce").to_numpy(float)


def _is_stamp(grid: Grid, column: int, kind: str | None, least: float = 0) -> bool:
    """Whether the column has years, or dates as digits."""
    numbers = _numbers_of(grid, column)
    if not np.isfinite(numbers).all() or numbers.min() < least or kind in CLOCK_PARTS:
        return False
    return are_stamps(numbers, kind)


def _is_likely(grid: Grid, column: int, role: Role) -> bool:
    """Numbers that are merely in the range of years, under a name such as "data", must also be in order."""
    return role.counts or rises(grid, column) or (role.is_exact and _is_stamp(grid, column, role.kind, 1e4))


def _is_sorted(grid: Grid, column: int) -> bool:
    numbers = pd.Index(_numbers_of(grid, column), copy=False)  # An index stops at the first number out of order.
    return bool(numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing)


def rises(grid: Grid, column: int) -> bool:
    """Whether the numbers only go up, or only down."""
    steps = np.diff(_numbers_of(grid, column))
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))
