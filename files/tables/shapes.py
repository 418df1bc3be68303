"""Brings each layout to one shape: a row for each time, and a column for each series."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ...values.arrays import Floats, Ints
from ...values.errors import listing
from .advice import Remedy, settings
from .columns import is_text, pick, typed
from .numbers import as_text, folded
from .sheets import Grid
from .spacing import in_zone, shown, spaced, warn_if_sorted, zones_that_repeat
from .time_words import kind_of, month_number
from .times import Reader, are_years
from .timing import Timing, one_period, reader_of

# A column with such a name says which series each row belongs to.
_SERIES_NAME = re.compile(r"unique_id|series(?:[ _]?(?:id|name|code))?")
_KEY_NAME = re.compile(r"(?:.*[ _])?(?:id|key|code|nbr|no|store|item|sku|station|site|sensor|region|firm|unit)")
_MOST_KEYS_TRIED = 30


class Shaped(NamedTuple):
    """`values` (times, series) with the series' `names`, and the columns that stay text. There may be no `times`."""

    names: list[Any]
    values: Floats
    times: pd.Index | None = None
    texts: dict[int, Any] = {}  # noqa: RUF012


def is_rising(times: pd.Index) -> bool:
    """A quick way to see that no time repeats."""
    return bool(times.is_monotonic_increasing and times.is_unique)


def on_times(
    table: Shaped, times: pd.Index, reader: Reader, keys: Ints | None = None, remedies: Sequence[Remedy] = ()
) -> Shaped:
    """Put each row at its time. With `keys`, each also goes to its own series' columns, for which `names` are given."""
    codes, (_, width) = np.zeros(len(times), np.int64) if keys is None else keys, table.values.shape
    times = in_zone(times, codes, reader)
    repeats = np.zeros(len(times), bool)
    if not is_rising(times):
        repeats = pd.DataFrame({"time": times, "key": codes}).duplicated().to_numpy()
    if repeats.any() and reader.attempt.options.repeated is None:
        _refuse_repeats(times, codes, repeats, reader, remedies)
    index, places = spaced(times, reader)
    if keys is None:
        warn_if_sorted(times, places, reader)
        if np.array_equal(places, np.arange(len(index))):
            return table._replace(times=index)
    rows, slots = table.values, places * (codes.max() + 1) + codes
    if repeats.any():
        merged = pd.DataFrame(rows).groupby(slots).agg(reader.attempt.options.repeated)
        rows, slots = merged.to_numpy(), merged.index.to_numpy()
    values = np.full((len(index) * (codes.max() + 1), width), np.nan)
    values[slots] = rows
    texts = {
        k: pd.Series(own).groupby(places).first().reindex(range(len(index))).to_numpy()
        for k, own in table.texts.items()
    }
    return Shaped(table.names, values.reshape(len(index), -1), index, texts)


def _refuse_repeats(times: pd.Index, keys: Ints, repeats: Any, reader: Reader, remedies: Sequence[Remedy]) -> NoReturn:
    first = int(repeats.argmax())
    rows, cause = (
        np.flatnonzero((times == times[first]) & (keys == keys[first])),
        f"the time {shown(times[first])} is repeated",
    )
    if zones := zones_that_repeat(times[first]):
        cause += ", as when clocks go back. Name the time zone, which may be another than this one"
    # Where most times repeat, the rows are several series, which must not be merged or joined end to end.
    merges: list[Remedy] = [{"repeated": "last"}] if 4 * repeats.sum() <= len(times) + 1 else []
    if not (zones or remedies or merges):
        cause += ", like many others, and no column tells the rows apart. They can be averaged"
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
    candidates = [k for k in columns[:_MOST_KEYS_TRIED] if _may_be_key(grid, k) and grid.column(k).notna().all()]
    for column in candidates if not repeats else ():
        labels = set(map(folded, grid.column(column).unique()))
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


def _may_be_key(grid: Grid, column: int) -> bool:
    name = folded(grid.name(column))
    return is_text(grid, column) or bool(_SERIES_NAME.fullmatch(name) or _KEY_NAME.fullmatch(name))


def _telling_apart(grid: Grid, timing: Timing, candidates: list[int]) -> list[int]:
    """As few of the columns as make each time distinct, the earlier first; or none if all of them do not."""
    frame = pd.DataFrame({k: grid.column(k) for k in candidates}, pd.RangeIndex(len(grid.rows))).assign(
        time=timing.times
    )
    # A column that never has one value twice is a row's number or a remark.
    keys = [k for k in candidates if not frame[k].is_unique]
    if frame[[*keys, "time"]].duplicated().sum() > len(frame) // 100:
        return []
    repeats = frame[[*keys, "time"]].duplicated().sum()
    for column in keys[::-1]:
        if frame[[*(k for k in keys if k != column), "time"]].duplicated().sum() == repeats:
            keys.remove(column)
    return keys


def from_long(grid: Grid, timing: Timing, keys: list[int], columns: Sequence[int]) -> Shaped:
    labels = grid.labels(keys[0])
    for column in keys[1:]:
        labels = labels + " " + grid.labels(column)
    codes, series = pd.factorize(labels)
    numeric = [k for k in columns if k not in keys and not is_text(grid, k) and grid.column(k).notna().any()]
    # A number that never changes within a series describes it, as its latitude does.
    varying = [k for k in numeric if len(numeric) == 1 or grid.column(k).groupby(codes).nunique().max() > 1]
    chosen = numeric if grid.attempt.options.columns or not varying else varying
    if not chosen:
        grid.attempt.refuse("has no column of numbers")
    names = [f"{one} {grid.name(k) or k + 1}" if len(chosen) > 1 else one for one in series for k in chosen]
    by = listing([grid.name(k) or k + 1 for k in keys])
    grid.attempt.is_long = True
    grid.attempt.facts.append(f"A long table, with a series for each value of {by}.")
    return on_times(Shaped(names, typed(grid, chosen)), timing.times, reader_of(grid, timing.columns[0]), codes)


def warn_if_stacked(grid: Grid, columns: Sequence[int]) -> None:
    """Rows in a few long runs of one label may be several series, one after another."""
    for column in (k for k in columns[:_MOST_KEYS_TRIED] if grid.attempt.options.layout is None and is_text(grid, k)):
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


def from_across(grid: Grid, columns: Sequence[int]) -> Shaped:
    """The header holds the times, and each row is a series."""
    attempt = grid.attempt
    timed = [k for k in columns if kind_of(grid.name(k))] or [k for k in columns if not is_text(grid, k)]
    if not timed or grid.header is None:
        attempt.refuse("has no header of times", {"layout": "columns"})
    option = attempt.options.series_column
    labelled = [k for k in columns if k < timed[0]] if option is None else pick(grid, option, "series_column")
    if unused := [grid.name(k) for k in sorted(set(columns) - {*timed, *labelled}) if grid.column(k).notna().any()]:
        attempt.doubts.append(f"Unused columns: {listing(unused)}.")

    def where(cells: Any) -> str:
        return f", column {timed[cells[0]] + 1} of the header: "

    def refuse(cells: Any, cause: str, *remedies: Remedy, strays: Any = (), is_choice: bool = False) -> NoReturn:
        others = [] if is_choice else [{"layout": "columns"}]
        attempt.refuse(where(cells) + cause, *remedies, *others, is_choice=is_choice)

    reader, heads = Reader(attempt, refuse, where), pd.Series([grid.name(k) for k in timed], dtype="str")
    if (kept := one_period(heads, reader)) is not None:
        timed, heads = np.array(timed)[kept].tolist(), heads[kept].reset_index(drop=True)
    attempt.facts.append("The times run across, and each row is a series.")
    table = Shaped(_row_names(grid, labelled), typed(grid, timed).T)
    return on_times(table, reader.times(heads), reader)


def _row_names(grid: Grid, columns: list[int]) -> list[Any]:
    """The first column of labels that tells the rows apart, or else all that vary."""
    labels = [grid.labels(k) for k in [k for k in columns if is_text(grid, k)] or columns]
    if not labels:
        return list(range(len(grid.rows)))
    varying = [own for own in labels if len(set(own)) > 1] or labels
    for names in *labels, (" ".join(row).strip() for row in zip(*varying, strict=True)):
        if len(set(names := list(names))) == len(names) and all(names):
            return names
    grid.attempt.doubts.append("Several rows have the same labels, so each name ends with its line's number.")
    return [f"{name} {line}".strip() for name, line in zip(names, grid.lines.tolist(), strict=True)]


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
    count, years = len(periods), table.times.to_numpy()
    ordinals = ((years[:, None] - 1970) * count + np.arange(count)).ravel()
    index = pd.PeriodIndex.from_ordinals(ordinals, freq="M" if count == 12 else "Q")
    values = table.values[:, [periods[k + 1] for k in range(count)]].reshape(-1, 1)
    grid.attempt.facts.append(f"A grid of years by {'months' if count == 12 else 'quarters'}, read as one series.")
    return on_times(Shaped([name], values), index, reader_of(grid, 0))
