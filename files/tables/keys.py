"""Tells the keys of a long table from its values, its identifiers and its other dates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...values.errors import listing
from .advice import Remedy, settings
from .columns import is_text, pick
from .numbers import as_text, folded
from .sheets import Grid
from .spacing import is_rising
from .time_columns import probes_of
from .time_words import is_clock, kind_of, role_of
from .times import are_whole
from .timing import Timing

# A column with such a name says which series each row belongs to.
_SERIES_NAME = re.compile(r"unique_id|series(?:[ _]?(?:id|name|code))?")
_KEY_NAME = re.compile(r"(?:.*[ _])?(?:id|key|code|nbr|no|store|item|sku|station|site|sensor|region|firm|unit)")
_MOST_KEYS_TRIED, _ROWS_A_SERIES = 30, 2
# Whole numbers under such a name stand for things, and are not amounts.
_ID_NAME = re.compile(r"(?:.*[ _])?(?:id|#|sku)")
_RECORD = "transaction|txn|receipt|invoice|ticket"
_RECORD_NAME = re.compile(rf"(?:{_RECORD}|order|bill|row|record)[ _]?(?:id|no\.?|nr\.?|nbr|num|number|#)")
# So do the numbers that a spreadsheet or a warehouse writes for a further date.
_DATE_NAME = re.compile(r".*(?<!to)[ _]date")
# Whole numbers that never fall down so many rows, and rise in at least this share of them, may count receipts.
_FEWEST_NUMBERED, _RISING = 12, 0.1
# A key and its steps are looked for among so many of the first columns, in so many rows.
_LEADING_COLUMNS, _LEADING_ROWS = 6, 2000


def series_keys(grid: Grid, timing: Timing, columns: Sequence[int], wanted: Sequence[str]) -> list[int]:
    """The columns that tell the series of a long table apart, or none if it is not one."""
    options = grid.attempt.options
    if options.series_column is not None:
        return pick(grid, options.series_column, "series_column")
    if options.layout not in (None, "long") or len(columns) < 2:
        return []
    if options.repeated in ("sum", "count"):
        return grouping_keys(grid, columns)
    repeats = 0 if is_rising(timing.times) else int(timing.times.duplicated().sum())
    present = {folded(grid.name(k)) for k in columns}
    is_absent = bool(wanted) and not present >= set(map(folded, wanted))
    candidates = [k for k in columns[:_MOST_KEYS_TRIED] if _may_be_key(grid, k) and grid.names(k).all()]
    for column in candidates if not repeats else ():
        labels = set(map(folded, pd.unique(grid.names(column))))
        is_named = names_series(grid, column) and len(labels) > 1
        if is_named or options.layout or (is_absent and labels >= set(map(folded, wanted))):
            return [column]
    # A time that repeats once or twice is more likely a slip than another series.
    keys = _telling_apart(grid, timing, candidates) if repeats else []
    is_named = any(names_series(grid, k) for k in keys)
    return keys if 4 * repeats >= len(grid.rows) or is_named or options.layout else []


def key_remedies(grid: Grid, timing: Timing, columns: Sequence[int]) -> list[Remedy]:
    """Naming a column of codes that would make the rows distinct."""
    if is_rising(timing.times):
        return []
    codes = [
        k for k in columns[:_MOST_KEYS_TRIED] if 2 * grid.column(k).nunique() <= len(grid.rows) or is_text(grid, k)
    ]
    codes = [k for k in codes if not (_holds_times(grid, k) or is_record_name(grid.name(k)))]
    keys = _telling_apart(grid, timing, codes)
    return [{"series_column": grid.option_for_all(keys)}] if keys else []


def is_key_name(name: str) -> bool:
    words = _in_words(name)
    return bool(_SERIES_NAME.fullmatch(words) or _KEY_NAME.fullmatch(words))


def _in_words(name: str) -> str:
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def names_series(grid: Grid, column: int) -> bool:
    return bool(_SERIES_NAME.fullmatch(folded(grid.name(column))))


def is_named_as_key(grid: Grid, column: int) -> bool:
    return is_key_name(grid.name(column))


def _may_be_key(grid: Grid, column: int) -> bool:
    return (is_text(grid, column) or is_named_as_key(grid, column)) and not _holds_times(grid, column)


def _holds_times(grid: Grid, column: int) -> bool:
    """Whether it has dates or clock times. Years, quarters and months may name series, as they do vintages."""
    cells = probes_of(grid.column(column)) if column in grid.cells.texts else []
    return bool(cells) and all(kind_of(cell) == "day" or is_clock(cell) for cell in cells)


def grouping_keys(grid: Grid, columns: Sequence[int], with_gaps: bool = False) -> list[int]:
    """The columns by which transactions may be grouped. A receipt's number is none."""
    keys = [k for k in columns[:_MOST_KEYS_TRIED] if _may_be_key(grid, k) and not is_record_name(grid.name(k))]
    keys = [k for k in keys if with_gaps or grid.names(k).all()]
    return [k for k in keys if _ROWS_A_SERIES * len(pd.unique(grid.names(k))) <= len(grid.rows)]


def is_record_name(name: str) -> bool:
    """Whether it is that of the number of a receipt, an order or the like."""
    return bool(_RECORD_NAME.fullmatch(_in_words(name)))


def may_name_a_record(name: str) -> bool:
    """Such as "Invoice", which may also name an amount."""
    return bool(re.fullmatch(_RECORD, _in_words(name)))


def is_identifier_name(name: str) -> bool:
    return is_record_name(name) or bool(_ID_NAME.fullmatch(_in_words(name)))


def describes_time(grid: Grid, column: int) -> bool:
    """Whether it has words such as the names of seasons or of weekdays, or further dates."""
    name = grid.name(column)
    is_named = role_of(name) is not None or _in_words(name) in ("season", "weekday", "day of week", "day name")
    has_digits = is_named and any(re.search(r"\d", as_text(cell)) for cell in probes_of(grid.column(column)))
    return is_text(grid, column) and ((is_named and not has_digits) or _holds_times(grid, column))


def value_columns(grid: Grid, columns: Sequence[int]) -> list[int]:
    return [k for k in columns if not is_text(grid, k) and grid.column(k).notna().any()]


def identifiers(grid: Grid, timing: Timing, columns: Sequence[int]) -> list[int]:
    """The columns of transactions whose whole numbers stand for things, by their names or because they run on."""
    numeric = value_columns(grid, columns)
    whole = [k for k in numeric if not (grid.cells.numbers[:, k] % 1 > 0).any()]
    named = [k for k in whole if is_identifier_name(grid.name(k)) or _DATE_NAME.fullmatch(_in_words(grid.name(k)))]
    return [k for k in whole if k in named or _runs_on(grid, timing, k, len(numeric) == 1)]


def _runs_on(grid: Grid, timing: Timing, column: int, is_only_number: bool) -> bool:
    """An amount may rise too, as a meter's does. So one that is to be averaged, or has a row a step, never counts."""
    moves = np.diff(grid.cells.numbers[:, column])
    if may_name_a_record(grid.name(column)) and 0.9 * len(moves) <= max((moves >= 0).sum(), (moves <= 0).sum()):
        return True
    if len(moves) < _FEWEST_NUMBERED or not (moves >= 0).all() or (moves > 0).mean() < _RISING:
        return False
    is_same_time = timing.times[1:] == timing.times[:-1]
    is_busy = is_same_time.mean() > 0.25
    if grid.attempt.options.repeated == "mean" and not is_busy:
        return False
    if are_moments(timing.times):
        return True
    return bool(is_busy and moves.max() == 1 and moves[is_same_time].any() and not (is_only_number and moves.all()))


def are_moments(times: pd.Index) -> bool:
    """Whether they have times of day and no usual spacing, as those of sales do."""
    if not isinstance(times, pd.DatetimeIndex) or times.is_normalized:
        return False
    distinct = times.unique().sort_values()
    shares = (distinct[1:] - distinct[:-1]).value_counts(normalize=True)
    return bool(len(shares) and shares.iloc[0] < 0.5)


def row_numbers(grid: Grid, columns: Sequence[int]) -> list[int]:
    """The columns that count the rows from 0 or 1, or from anywhere under an identifier's name."""
    found = []
    for k in value_columns(grid, columns) if len(grid.rows) > 3 else ():
        numbers = grid.cells.numbers[:, k]
        if (numbers[0] in (0, 1) or is_identifier_name(grid.name(k))) and (np.diff(numbers) == 1).all():
            found.append(k)
    return found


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


def warn_if_stacked(grid: Grid, columns: Sequence[int], timing: Timing | None) -> None:
    """Rows may be several series if steps start again for each label, or if they are in a few long runs of one."""
    options = grid.attempt.options
    if options.layout is not None or (timing and not timing.times.is_unique and options.repeated is None):
        return  # Repeated times are refused, with advice of their own.
    if timing is None and grid.attempt.options.time is None and (pair := _key_and_steps(grid, columns)):
        key, steps = map(grid.option_for, pair)
        grid.attempt.doubts.append(
            f"Each column is read as a series, though column {steps} counts steps for each value of column {key}. "
            f"If each of those is a series, set {settings({'series_column': key, 'time': steps})}, or else "
            'layout = "columns".'
        )
        return
    # Where times run on, a label that is not named as a key says something of the time, as a season does.
    may_be_key = is_named_as_key if timing and timing.times.is_unique else _may_be_key
    for column in (k for k in columns[:_MOST_KEYS_TRIED] if may_be_key(grid, k)):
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
