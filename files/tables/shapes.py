"""Brings each layout to one shape: a row for each time, and a column for each series."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ...models.series.periods import in_periods, shares_reached, unfinished, usual_share
from ...models.series.snapping import at_one_time_of_day, shared_periods, without_drift
from ...values.arrays import Floats, Ints
from ...values.errors import listing
from .advice import Remedy
from .columns import typed
from .keys import value_columns
from .numbers import folded
from .options import PERIODS
from .sheets import Grid
from .spacing import in_zone, is_rising, shown, spaced, warn_if_sorted, zones_that_repeat
from .time_words import month_number
from .times import Reader, are_years
from .timing import Timing, reader_of
from .transactions import Repeating, for_empty_key, refuse_without_values

# Among a long table's keys, the column that says which of its columns of numbers a series comes from.
VALUE_COLUMN = "column of values"


class Shaped(NamedTuple):
    """`values` (times, series) with the series' `names`, and the columns that stay text. There may be no `times`.

    A long table has `keys`, with a row for each series. `has_rows` (times, series of rows) is None if all times do.
    """

    names: list[Any]
    values: Floats
    times: pd.Index | None = None
    texts: dict[int, Any] = {}  # noqa: RUF012
    keys: pd.DataFrame | None = None
    has_rows: Any = None


def on_times(
    table: Shaped, times: pd.Index, reader: Reader, keys: Ints | None = None, repeating: Repeating | None = None
) -> Shaped:
    """Put each row at its time. With `keys`, each also goes to its own series' columns, for which `names` are given."""
    codes = np.zeros(len(times), np.int64) if keys is None else keys
    _, width = table.values.shape
    times = in_zone(without_drift(times), codes, reader)
    options = reader.attempt.options
    if options.period and options.repeated and isinstance(times, pd.DatetimeIndex):
        order = times.argsort(kind="stable")
        texts = {k: np.asarray(own)[order] for k, own in table.texts.items()}
        table, codes = table._replace(values=table.values[order], texts=texts), codes[order]
        times = _gathered(times[order], ~np.isnan(table.values).all(axis=1), reader)
    elif not options.uneven and (moved := at_one_time_of_day(times)) is not times:
        reader.attempt.facts.append(f"The time of day moves by an hour, and is read as {moved.max():%H:%M} throughout.")
        times = moved
    repeats = np.zeros(len(times), bool)
    if not is_rising(times):
        repeats = pd.DataFrame({"time": times, "key": codes}).duplicated().to_numpy()
    if repeats.any() and reader.attempt.options.repeated is None:
        _refuse_repeats(times, codes, repeats, reader, repeating or Repeating())

    def cells() -> tuple[Ints, Ints]:
        rows, columns = np.nonzero(~np.isnan(table.values))
        return rows, codes[rows] * width + columns

    periods = times if reader.attempt.options.uneven else shared_periods(times, cells)
    if periods is not times:
        reader.attempt.facts.append("The series keep to different days of the month, and are matched by period.")
    index, places = spaced(periods, reader)
    if keys is None:
        warn_if_sorted(periods, places, reader)
        if np.array_equal(places, np.arange(len(index))) and options.repeated != "count":
            return table._replace(times=index)
    rows = table.values
    slots = places * (codes.max() + 1) + codes
    if repeats.any() or periods is not times or options.repeated == "count":
        groups = pd.DataFrame(rows).groupby(slots)
        merged = groups.agg(options.repeated or "first").where(groups.count() > 0)
        rows = merged.to_numpy()
        slots = merged.index.to_numpy()
    values = np.full((len(index) * (codes.max() + 1), width), np.nan)
    values[slots] = rows
    texts = {
        k: pd.Series(own).groupby(places).first().reindex(range(len(index))).to_numpy()
        for k, own in table.texts.items()
    }
    has_rows = np.bincount(slots, minlength=len(values)).reshape(len(index), -1) > 0
    return Shaped(table.names, values.reshape(len(index), -1), index, texts, table.keys, has_rows)


def _gathered(times: pd.DatetimeIndex, has_values: Any, reader: Reader) -> pd.Index:
    """Each time's period. A panel's are labelled as it would label them, and a table's plainly, without a zone."""
    attempt = reader.attempt
    period = PERIODS[str(attempt.options.period)]
    if attempt.options.repeated in ("sum", "count") and has_values.any():
        shares = shares_reached(times[has_values], period)
        attempt.doubts += filter(None, [unfinished(times[has_values].max(), period, shares[-1], usual_share(shares))])
    labels = in_periods(times, period)
    if attempt.is_for_panel:
        return labels
    days = labels.tz_localize(None).normalize()
    return days if period in ("D", "W") else days.to_period(period[0])


def _refuse_repeats(times: pd.Index, keys: Ints, repeats: Any, reader: Reader, repeating: Repeating) -> NoReturn:
    first = int(repeats.argmax())
    rows = np.flatnonzero((times == times[first]) & (keys == keys[first]))
    cause = f"the time {shown(times[first])} is repeated"
    if zones := zones_that_repeat(times[first]):
        cause += ", as when clocks go back. Name the time zone, which may be another than this one"
    # Where most times repeat, the rows are several series, which must not be merged or joined end to end.
    merges: list[Remedy] = [{"repeated": "last"}] if 4 * repeats.sum() <= len(times) + 1 else []
    merges = [] if repeating.are_transactions else merges
    if not (zones or repeating.by_keys or merges):
        cause += f", like many others, and {repeating.cause}"
        reader.attempt.refuse(reader.where(rows) + cause, *repeating.gatherings, is_choice=True)
    reader.attempt.refuse(reader.where(rows) + cause, *zones, *merges, *repeating.by_keys, {"repeated": "mean"})


def from_long(grid: Grid, timing: Timing, keys: list[int], columns: Sequence[int]) -> Shaped:
    codes = np.zeros(len(grid.rows), np.int64)
    for column in keys:
        own, distinct = pd.factorize(grid.names(column))
        codes = pd.factorize(codes * len(distinct) + own)[0]
    firsts = np.flatnonzero(~pd.Index(codes).duplicated())
    series = [" ".join(parts) for parts in zip(*(grid.names(column)[firsts] for column in keys), strict=True)]
    numeric = value_columns(grid, [k for k in columns if k not in keys])
    # A number that never changes within a series describes it, as its latitude does.
    varying = [k for k in numeric if len(numeric) == 1 or grid.column(k).groupby(codes).nunique().max() > 1]
    chosen = numeric if grid.attempt.options.columns or not varying else varying
    is_tally = grid.attempt.options.repeated == "count" and not grid.attempt.options.columns
    chosen = keys[:1] if is_tally else chosen
    if not chosen:
        refuse_without_values(grid, timing)
    names = [f"{one} {grid.name(k) or k + 1}" if len(chosen) > 1 else one for one in series for k in chosen]
    if len(set(names)) < len(names):
        grid.attempt.doubts.append("Different keys give the same name when they are joined, so some get a number.")
        names = distinct_names(names)
    by = listing([grid.name(k) or k + 1 for k in keys])
    grid.attempt.has_own_ends = True
    grid.attempt.facts.append(f"A long table, with a series for each value of {by}.")
    labels = pd.DataFrame({grid.name(k) or f"key{k + 1}": grid.names(k)[firsts].repeat(len(chosen)) for k in keys})
    labels[VALUE_COLUMN] = ["count" if is_tally else grid.name(k) or str(k + 1) for k in chosen] * len(series)
    table = Shaped(names, np.ones((len(codes), 1)) if is_tally else typed(grid, chosen), keys=labels)
    gaps = [k for k in keys if not grid.names(k).all()]
    if gaps and (grid.attempt.options.repeated or not pd.DataFrame({0: codes, 1: timing.times}).duplicated().any()):
        grid.attempt.doubts.append(f"The key {grid.option_for(gaps[0])!r} has empty cells, which count as one name.")
    repeating = for_empty_key(grid, gaps[0]) if gaps else None
    return on_times(table, timing.times, reader_of(grid, timing.columns[0]), codes, repeating)


def distinct_names(names: list[Any]) -> list[Any]:
    """A name that comes again gets a number."""
    taken = set(names)
    seen = set()
    distinct = []
    for name in names:
        own = name
        number = 1
        while own in seen or (number > 1 and own in taken):
            number += 1
            own = f"{name} {number}"
        seen.add(own)
        distinct.append(own)
    return distinct


def periods_across(names: Sequence[Any], index: pd.Index | None, is_chosen: bool) -> dict[int, int] | None:
    """If this is a grid of years by months or quarters, the place of each period's column, by its number."""
    if index is None or index.dtype.kind != "i" or not (is_chosen or are_years(index.to_numpy())) or len(names) > 100:
        return None
    texts = [folded(name) for name in names]
    named = {month_number(text) or re.sub(r"^m?0?(?=\d\d?$)", "", text): k for k, text in enumerate(texts)}
    months = {int(key): k for key, k in named.items() if str(key).isdigit()}
    quarters = {
        int(match[1]): k for k, text in enumerate(texts) if (match := re.fullmatch(r"(?:q|qtr ?)([1-4])", text))
    }
    if is_chosen and len(quarters) < 4 and set(months) != set(range(1, 13)):
        return {k + 1: k for k in range(12 if len(names) >= 12 else 4)} if len(names) >= 4 else None
    return months if set(months) == set(range(1, 13)) else quarters if len(quarters) == 4 else None


def from_years_by_periods(table: Shaped, periods: dict[int, int], name: str, grid: Grid) -> Shaped:
    assert table.times is not None
    count = len(periods)
    years = table.times.to_numpy()
    ordinals = ((years[:, None] - 1970) * count + np.arange(count)).ravel()
    index = pd.PeriodIndex.from_ordinals(ordinals, freq="M" if count == 12 else "Q")
    values = table.values[:, [periods[k + 1] for k in range(count)]].reshape(-1, 1)
    grid.attempt.facts.append(f"A grid of years by {'months' if count == 12 else 'quarters'}, read as one series.")
    return on_times(Shaped([name], values), index, reader_of(grid, 0))
