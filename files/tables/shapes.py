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
from .advice import Remedy, settings
from .columns import is_text, pick, typed
from .numbers import as_text, folded
from .options import PERIODS
from .sheets import Grid
from .spacing import in_zone, shown, spaced, warn_if_sorted, zones_that_repeat
from .time_words import month_number, role_of
from .times import Reader, are_whole, are_years
from .timing import Timing, reader_of

# A column with such a name says which series each row belongs to.
_SERIES_NAME = re.compile(r"unique_id|series(?:[ _]?(?:id|name|code))?")
_KEY_NAME = re.compile(r"(?:.*[ _])?(?:id|key|code|nbr|no|store|item|sku|station|site|sensor|region|firm|unit)")
_MOST_KEYS_TRIED, _ROWS_A_SERIES = 30, 2
# Among a long table's keys, the column that says which of its columns of numbers a series comes from.
VALUE_COLUMN = "column of values"
# A key and its steps are looked for among so many of the first columns, in so many rows.
_LEADING_COLUMNS, _LEADING_ROWS = 6, 2000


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


def is_rising(times: pd.Index) -> bool:
    """A quick way to see that no time repeats."""
    return bool(times.is_monotonic_increasing and times.is_unique)


def on_times(
    table: Shaped, times: pd.Index, reader: Reader, keys: Ints | None = None, remedies: Sequence[Remedy] = ()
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
        _refuse_repeats(times, codes, repeats, reader, remedies)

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


def _refuse_repeats(times: pd.Index, keys: Ints, repeats: Any, reader: Reader, remedies: Sequence[Remedy]) -> NoReturn:
    first = int(repeats.argmax())
    rows = np.flatnonzero((times == times[first]) & (keys == keys[first]))
    cause = f"the time {shown(times[first])} is repeated"
    if zones := zones_that_repeat(times[first]):
        cause += ", as when clocks go back. Name the time zone, which may be another than this one"
    # Where most times repeat, the rows are several series, which must not be merged or joined end to end.
    merges: list[Remedy] = [{"repeated": "last"}] if 4 * repeats.sum() <= len(times) + 1 else []
    if not (zones or remedies or merges):
        cause += ", like many others, and no column tells the rows apart. They can be summed or averaged"
        reader.attempt.refuse(reader.where(rows) + cause, {"repeated": "sum"}, {"repeated": "mean"}, is_choice=True)
    reader.attempt.refuse(reader.where(rows) + cause, *zones, *merges, *remedies, {"repeated": "mean"})


def series_keys(grid: Grid, timing: Timing, columns: Sequence[int], wanted: Sequence[str]) -> list[int]:
    """The columns that tell the series of a long table apart, or none if it is not one."""
    options = grid.attempt.options
    if options.series_column is not None:
        return pick(grid, options.series_column, "series_column")
    if options.layout not in (None, "long") or len(columns) < 2:
        return []
    repeats = 0 if is_rising(timing.times) else int(timing.times.duplicated().sum())
    present = {folded(grid.name(k)) for k in columns}
    is_absent = bool(wanted) and not present >= set(map(folded, wanted))
    candidates = [k for k in columns[:_MOST_KEYS_TRIED] if _may_be_key(grid, k) and grid.names(k).all()]
    if options.repeated in ("sum", "count"):  # Transactions, in which a receipt's number is no key.
        return [k for k in candidates if _ROWS_A_SERIES * len(pd.unique(grid.names(k))) <= len(grid.rows)]
    for column in candidates if not repeats else ():
        labels = set(map(folded, pd.unique(grid.names(column))))
        is_named = _SERIES_NAME.fullmatch(folded(grid.name(column))) and len(labels) > 1
        if is_named or options.layout or (is_absent and labels >= set(map(folded, wanted))):
            return [column]
    # A time that repeats once or twice is more likely a slip than another series.
    keys = _telling_apart(grid, timing, candidates) if repeats else []
    is_named = any(_SERIES_NAME.fullmatch(folded(grid.name(k))) for k in keys)
    return keys if 4 * repeats >= len(grid.rows) or is_named or options.layout else []


def key_remedies(grid: Grid, timing: Timing, columns: Sequence[int]) -> list[Remedy]:
    """Naming a column of codes that would make the rows distinct."""
    if is_rising(timing.times):
        return []
    codes = [
        k for k in columns[:_MOST_KEYS_TRIED] if 2 * grid.column(k).nunique() <= len(grid.rows) or is_text(grid, k)
    ]
    keys = [grid.option_for(k) for k in _telling_apart(grid, timing, codes)]
    return [{"series_column": keys[0] if len(keys) == 1 else keys}] if keys else []


def is_key_name(name: str) -> bool:
    name = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(_SERIES_NAME.fullmatch(name) or _KEY_NAME.fullmatch(name))


def is_named_as_key(grid: Grid, column: int) -> bool:
    return is_key_name(grid.name(column))


def _may_be_key(grid: Grid, column: int) -> bool:
    return is_text(grid, column) or is_named_as_key(grid, column)


def _telling_apart(grid: Grid, timing: Timing, candidates: list[int]) -> list[int]:
    """As few of the columns as make each time distinct, the earlier first; or none if all of them do not."""
    codes = {k: pd.factorize(grid.names(k))[0] for k in candidates}
    frame = pd.DataFrame(codes, pd.RangeIndex(len(grid.rows))).assign(time=timing.times)
    # A column that never has one value twice is a row's number or a remark.
    keys = [k for k in candidates if not frame[k].is_unique]
    if frame[[*keys, "time"]].duplicated().sum() > len(frame) // 100:
        return []
    repeats = frame[[*keys, "time"]].duplicated().sum()
    for column in keys[::-1]:
        if frame[[*(k for k in keys if k != column), "time"]].duplicated().sum() == repeats:
            keys.remove(column)
    series = len(frame[keys].drop_duplicates()) if keys else 0
    return keys if series <= max(len(frame) / _ROWS_A_SERIES, _MOST_KEYS_TRIED) else []


def from_long(grid: Grid, timing: Timing, keys: list[int], columns: Sequence[int]) -> Shaped:
    codes = np.zeros(len(grid.rows), np.int64)
    for column in keys:
        own, distinct = pd.factorize(grid.names(column))
        codes = pd.factorize(codes * len(distinct) + own)[0]
    firsts = np.flatnonzero(~pd.Index(codes).duplicated())
    series = [" ".join(parts) for parts in zip(*(grid.names(column)[firsts] for column in keys), strict=True)]
    numeric = [k for k in columns if k not in keys and not is_text(grid, k) and grid.column(k).notna().any()]
    # A number that never changes within a series describes it, as its latitude does.
    varying = [k for k in numeric if len(numeric) == 1 or grid.column(k).groupby(codes).nunique().max() > 1]
    chosen = numeric if grid.attempt.options.columns or not varying else varying
    is_tally = grid.attempt.options.repeated == "count" and not grid.attempt.options.columns
    chosen = keys[:1] if is_tally else chosen
    if not chosen:
        grid.attempt.refuse("has no column of numbers")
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
    return on_times(table, timing.times, reader_of(grid, timing.columns[0]), codes)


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


def warn_if_stacked(grid: Grid, columns: Sequence[int], is_timed: bool) -> None:
    """Rows may be several series if steps start again for each label, or if they are in a few long runs of one."""
    if grid.attempt.options.layout is not None:
        return
    if not is_timed and grid.attempt.options.time is None and (pair := _key_and_steps(grid, columns)):
        key, steps = map(grid.option_for, pair)
        grid.attempt.doubts.append(
            f"Each column is read as a series, though column {steps} counts steps for each value of column {key}. "
            f"If each of those is a series, set {settings({'series_column': key, 'time': steps})}, or else "
            'layout = "columns".'
        )
        return
    for column in (k for k in columns[:_MOST_KEYS_TRIED] if _may_be_key(grid, k)):
        codes, labels = pd.factorize(grid.column(column))
        if (
            1 < len(labels) == 1 + np.count_nonzero(np.diff(codes))
            and codes.min() == 0
            and np.bincount(codes).min() > 1
        ):
            grid.attempt.doubts.append(
                f"The rows for {listing(list(map(as_text, labels)), 3)} are read as one series, end to end. If each is "
                f'its own, set {settings({"series_column": grid.option_for(column)})}, or else layout = "columns".'
            )


def _key_and_steps(grid: Grid, columns: Sequence[int]) -> tuple[int, int] | None:
    """A column of labels, and one of whole numbers that rise evenly within each label, and repeat between them."""
    leading = {k: grid.column(k) for k in columns[:_LEADING_COLUMNS] if len(columns) > 2}
    heads = {k: cells.iloc[:_LEADING_ROWS] for k, cells in leading.items()}
    counting = [k for k, head in heads.items() if head.dtype.kind == "f" and are_whole(head.to_numpy())]
    keys = [k for k in heads if (k in counting or is_text(grid, k)) and not role_of(grid.name(k))]
    for key, steps in ((key, steps) for key in keys for steps in counting if key != steps):
        moves = heads[steps].groupby(heads[key]).diff().dropna()
        if 2 * len(moves) < len(heads[steps]) or moves.min() <= 0 or 10 * (moves > moves.min()).sum() > len(moves):
            continue
        if not leading[steps].is_unique and not pd.DataFrame({0: leading[key], 1: leading[steps]}).duplicated().any():
            return key, steps
    return None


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
