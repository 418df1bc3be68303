"""Advice for a table whose times repeat: by which keys, of which value, and over which periods to gather its rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import pandas as pd

from ...values.errors import listing
from .advice import Remedy, settings
from .keys import (
    are_moments,
    grouping_keys,
    identifiers,
    is_named_as_key,
    is_record_name,
    key_remedies,
    names_series,
    value_columns,
)
from .sheets import Grid
from .spacing import is_rising
from .timing import Timing

_DAYS = {"day": 1, "week": 7, "month": 30.4}
# Keys are offered while they leave so many rows to a series, and longer periods while there are so many of them.
_ROWS_A_SERIES, _FEWEST_PERIODS = 20, 8
# Keys that were not stated are refused if this share of at least so many series have one row.
_NEARLY_ALL, _MANY = 0.6, 20
# So are those whose series mostly have at most so many rows, and at under this share of the times.
_FEW_ROWS, _SELDOM = 4, 0.1


class Repeating(NamedTuple):
    """What may be done about repeated times: tell the rows apart `by_keys`, or else one of the `gatherings`."""

    by_keys: Sequence[Remedy] = ()
    gatherings: Sequence[Remedy] = {"repeated": "sum"}, {"repeated": "mean"}
    cause: str = "no column tells the rows apart. They can be summed or averaged"
    are_transactions: bool = False


def repeating(grid: Grid, timing: Timing, columns: Sequence[int]) -> Repeating:
    if is_rising(timing.times) or grid.attempt.options.repeated:
        return Repeating()
    if gaps := _keys_with_gaps(grid, columns):
        return for_empty_key(grid, gaps[0])
    keys = grouping_keys(grid, columns)
    if not _amounts(grid, timing, keys, columns):
        counts = [_gathering(grid, timing, keys, "count")]
        return Repeating((), counts, "no column holds amounts. The rows can be counted", True)
    if keys and _are_nearly_all_single(grid, keys):
        offer = _offer(grid, timing, keys, columns, "sum")
        return Repeating((), offer, "the rows look like transactions. They can be summed", True)
    sums, means = (_gathering(grid, timing, keys, each) for each in ("sum", "mean"))
    if keys:  # Only sums and counts find their keys by themselves.
        means["series_column"] = grid.option_for_all(keys)
    are_transactions = "period" in sums or any(is_record_name(grid.name(k)) for k in columns)
    by_keys = [] if are_transactions else key_remedies(grid, timing, columns)
    return Repeating(by_keys, [sums, means], are_transactions=are_transactions)


def for_empty_key(grid: Grid, column: int) -> Repeating:
    empty = (grid.names(column) == "").nonzero()[0]
    where = "is empty" if len(empty) == len(grid.rows) else f"is empty on {grid.place(empty)}"
    cause = f"the column {grid.option_for(column)!r}, which might tell the rows apart, {where}. Fill it in"
    return Repeating((), grid.without(empty), cause)


def are_scattered(grid: Grid, timing: Timing, keys: Sequence[int]) -> bool:
    """Whether keys that were guessed tell the rows apart only by chance, since each has a few rows at odd times."""
    options = grid.attempt.options
    is_stated = options.series_column or options.layout or any(names_series(grid, k) for k in keys)
    if not keys or is_stated or options.repeated or timing.times.is_unique:
        return False
    rows = _rows_of_series(grid, keys)
    if len(rows) < _MANY or rows.median() > _FEW_ROWS or rows.mean() > _SELDOM * timing.times.nunique():
        return False
    return grid.attempt.is_for_panel or _count_cells(grid, timing, keys) < len(grid.rows)


def check_grouping(grid: Grid, timing: Timing, keys: Sequence[int], columns: Sequence[int]) -> None:
    """For transactions whose keys the user has left open."""
    for k in _keys_with_gaps(grid, columns):
        if grid.names(k).any():
            grid.attempt.doubts.append(
                f"The column {grid.option_for(k)!r} has empty cells, so it is no key, and its rows are gathered as "
                f"one. Fill them in, or set {settings({'series_column': [grid.option_for(j) for j in [*keys, k]]})}."
            )
    if keys and _are_nearly_all_single(grid, keys):
        names = listing([grid.option_for(k) for k in keys])
        offer = _offer(grid, timing, keys, columns, str(grid.attempt.options.repeated))
        grid.attempt.refuse(f"would have one row for nearly every series, by the keys {names}", *offer, is_choice=True)


def refuse_without_values(grid: Grid, timing: Timing) -> NoReturn:
    if grid.attempt.options.repeated is None:
        grid.attempt.refuse("has no column of numbers")
    grid.attempt.refuse("has no column of amounts, but its rows can be counted", _gathering(grid, timing, (), "count"))


def _amounts(grid: Grid, timing: Timing, keys: Sequence[int], columns: Sequence[int]) -> list[int]:
    others = [k for k in columns if k not in keys]
    return sorted(set(value_columns(grid, others)) - set(identifiers(grid, timing, others)))


def _keys_with_gaps(grid: Grid, columns: Sequence[int]) -> list[int]:
    """A column with few entries is one of remarks, unless it has a key's name."""
    keys = grouping_keys(grid, columns, with_gaps=True)
    shares = {k: (grid.names(k) != "").mean() for k in keys}
    return [k for k, share in shares.items() if share < 1 and (share > 0.9 or is_named_as_key(grid, k))]


def _rows_of_series(grid: Grid, keys: Sequence[int]) -> pd.Series:
    return pd.DataFrame({k: grid.names(k) for k in keys}).value_counts(sort=False)


def _count_cells(grid: Grid, timing: Timing, keys: Sequence[int]) -> int:
    """How many pairs of a series and a time have rows."""
    return len(pd.DataFrame({k: grid.names(k) for k in keys}).assign(time=timing.times).drop_duplicates())


def _are_nearly_all_single(grid: Grid, keys: Sequence[int]) -> bool:
    rows = _rows_of_series(grid, keys)
    return len(rows) >= _MANY and bool((rows == 1).mean() > _NEARLY_ALL)


def _gathering(grid: Grid, timing: Timing, keys: Sequence[int], repeated: str) -> dict[str, Any]:
    """Moments that are not evenly spaced are gathered into days. Where there was no sale, there is no row."""
    remedy: dict[str, Any] = {"repeated": repeated}
    times = timing.times
    if are_moments(times) and not grid.attempt.options.period:
        remedy["period"] = "day"
    is_full = bool(keys) and _count_cells(grid, timing, keys) == len(_rows_of_series(grid, keys)) * times.nunique()
    if grid.attempt.is_for_panel and repeated != "mean" and not is_full:
        remedy["absent"] = "zero"
    return remedy


def _offer(grid: Grid, timing: Timing, keys: Sequence[int], columns: Sequence[int], repeated: str) -> list[Remedy]:
    """The coarsest keys, and periods long enough to have rows; with each column of amounts in turn."""
    kept: list[int] = []
    for k in sorted(keys, key=lambda k: len(pd.unique(grid.names(k)))):
        if not kept or len(_rows_of_series(grid, [*kept, k])) * _ROWS_A_SERIES <= len(grid.rows):
            kept.append(k)
    is_for_panel = grid.attempt.is_for_panel
    remedy = {"key" if is_for_panel else "series_column": grid.option_for_all(kept)}
    remedy["time"] = grid.option_for_all(timing.columns)
    remedy |= _gathering(grid, timing, keys, repeated)
    if isinstance(timing.times, pd.DatetimeIndex) and not grid.attempt.options.period:
        days = (timing.times.max() - timing.times.min()).days + 1
        rows_a_day = len(grid.rows) / len(_rows_of_series(grid, kept)) / days
        periods = [name for name, length in _DAYS.items() if days >= _FEWEST_PERIODS * length] or ["day"]
        remedy["period"] = next((name for name in periods if rows_a_day * _DAYS[name] >= 1), periods[-1])
    amounts = _amounts(grid, timing, keys, columns)
    if repeated == "count" or not amounts:
        return [remedy | {"repeated": "count"}]
    names = [grid.option_for(k) for k in amounts[:3]]
    return [remedy | ({"value": name} if is_for_panel else {"columns": [name]}) for name in names]
