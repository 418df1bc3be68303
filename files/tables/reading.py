"""Takes a file through the stages, to a table of series or of values by variable."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...values.display import counted
from ...values.errors import DataError, listing, warn
from ...values.limits import within_memory
from ..text import read_bytes, without_apostrophe
from . import across, keys, shapes, transactions
from .advice import Attempt, advised
from .columns import matched, pick, typed
from .delimited import Delimited
from .extent import find_table
from .numbers import Spelling, folded
from .options import TableOptions
from .selection import Wanted, as_frame, by_columns, choose
from .shapes import Shaped
from .sheets import Grid, Sheet, is_blank
from .spacing import shown
from .time_columns import time_columns, warn_of_unused_time
from .timing import Timing, read_timing, reader_of
from .workbooks import ParquetTable, Worksheet

_ONLY_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?variable,value(?:,round)?")


class Table(NamedTuple):
    """The values, indexed by time if they are `timed`, and the `facts` of how they were read.

    The rest is as in `Shaped`.
    """

    frame: pd.DataFrame
    timed: bool
    facts: list[str]
    has_own_ends: bool
    keys: pd.DataFrame | None = None
    has_rows: Any = None
    left_out: Sequence[str] = ()


class Observations(NamedTuple):
    """Values by variable for each round, in order."""

    rounds: list[dict[str, float]]
    facts: list[str]


@within_memory
def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read the text, workbook or Parquet file at `path` as a DataFrame, with times down and series across.

    The table is found among any titles, notes and footers. It may be long, have its times across the top, or be a
    grid of years by months. Rows are sorted by time, and skipped periods are filled with NaN.

    Whatever had to be guessed gets a warning, and a file that cannot be read is a `DataError`. Both name one of
    the `options` that settles it, such as `skip=2`, `missing=[-999]`, `dayfirst=True` or `timezone="Europe/Berlin"`.
    docs/data.md lists them all.
    """
    options = {key: list(value) if isinstance(value, tuple | set | range) else value for key, value in options.items()}
    if isinstance(options.get("missing"), str):
        options["missing"] = [options["missing"]]
    return read_columns(Path(path), TableOptions.checked(options, "read_table", DataError)).frame


def read_columns(path: Path, options: TableOptions, wanted: Wanted = None) -> Table:
    raw = read_bytes(path, DataError)
    return advised(Attempt(path, options), lambda attempt: _table(raw, attempt, wanted))


def read_for_panel(path: Path, options: TableOptions, named: Sequence[str]) -> Table:
    """Columns that cannot be series are left out, unless they are `named`."""
    raw = read_bytes(path, DataError)
    return advised(Attempt(path, options, True, named), lambda attempt: _table(raw, attempt, None))


def read_observations(path: Path, options: TableOptions, check_name: Callable[[str], None]) -> Observations:
    """Read a table of variable and value, and perhaps round. Without rounds, all the values make one."""
    raw = read_bytes(path, DataError)
    if _ONLY_HEADER.fullmatch(b"".join(line for line in raw.splitlines() if not line.startswith(b"#")).strip()):
        warn(f"{path} has no values yet, so the beliefs are the prior.")
        return Observations([{}], ["No values."])
    return advised(Attempt(path, options), lambda attempt: _observations(raw, attempt, check_name))


def _grid(raw: bytes, attempt: Attempt, names: Sequence[str]) -> tuple[Grid, bool, list[int]]:
    """The table's cells, whether its header holds times, and the columns that have anything."""
    spelling = Spelling(attempt.options)
    sheet: Sheet
    if raw.startswith(b"PAR1"):
        sheet = ParquetTable(raw, attempt)
    else:
        is_workbook = raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
        sheet = (Worksheet if is_workbook else Delimited)(raw, attempt, spelling)
    grid, is_across = find_table(sheet, attempt, spelling, names)
    columns = [k for k, is_filled in enumerate(grid.cells.filled.any(axis=0).tolist()) if is_filled or grid.name(k)]
    if not columns or not len(grid.rows):
        attempt.refuse("has no rows of data")
    return grid, is_across, columns


def _table(raw: bytes, attempt: Attempt, wanted: Wanted) -> Table:
    names = () if wanted is None or isinstance(wanted, int) else wanted
    grid, is_across, columns = _grid(raw, attempt, names)
    is_across = is_across or attempt.options.layout == "across"
    parts = {} if is_across else time_columns(grid, columns, names)
    if not (is_across or isinstance(wanted, int)):
        is_across = across.has_steps_across(grid, columns, parts, names)
    _drop_empty_rows(grid, are_steps=not (parts or is_across))
    if is_across:
        table = across.from_across(grid, columns)
        title = "time"
    else:
        timing = read_timing(grid, parts) if parts else None
        table = _down(grid, timing, columns, wanted)
        title = (timing and len(timing.columns) == 1 and grid.name(timing.columns[0])) or "time"
    layout = attempt.options.layout
    given = set(map(folded, table.names[:100]))
    if layout == "grid" or (layout is None and not (names and given >= set(map(folded, names[:100])))):
        if periods := shapes.periods_across(table.names, table.times, layout == "grid"):
            table = shapes.from_years_by_periods(table, periods, names[0] if names else "value", grid)
            title = "time"
        elif layout:
            attempt.refuse("is not a grid of years by months or quarters", {"layout": "columns"})
    frame = as_frame(grid, table, wanted)
    if (index := table.times) is not None:
        frame.index = index.rename(title)
        step = getattr(index, "freqstr", None) or getattr(index, "step", None)
        spacing = "" if step is None or "<" in str(step) else f", in steps of {step}"
        attempt.facts.append(f"Times from {shown(index[0])} to {shown(index[-1])}{spacing}.")
    missing = np.count_nonzero(frame.isna().to_numpy())
    attempt.facts.append(f"{len(frame):,} rows of {listing(list(frame.columns))}, with {missing:,} missing values.")
    is_timed = table.times is not None
    return Table(frame, is_timed, attempt.facts, attempt.has_own_ends, table.keys, table.has_rows, attempt.left_out)


def _down(grid: Grid, timing: Timing | None, columns: list[int], wanted: Wanted) -> Shaped:
    """A table whose times, if it has any, run down."""
    options = grid.attempt.options
    names = () if wanted is None or isinstance(wanted, int) else wanted
    others = [k for k in columns if not timing or k not in timing.columns]
    key_columns = keys.series_keys(grid, timing, others, names) if timing else []
    if timing and transactions.are_scattered(grid, timing, key_columns):
        key_columns = []
    if timing and timing.is_unsure and not key_columns and not _bears_out(grid, timing):
        timing = None
        others = columns
    if timing is None and options.series_column is not None:  # Each series counts its own steps.
        key_columns = pick(grid, options.series_column, "series_column")
        steps = pd.DataFrame({k: grid.names(k) for k in key_columns}).groupby(key_columns).cumcount() + 1
        timing = Timing(key_columns, pd.Index(steps.to_numpy()))
    if options.layout == "long" and not key_columns:
        remedies = keys.key_remedies(grid, timing, others) if timing else ()
        grid.attempt.refuse("has no column that tells its series apart", *remedies)
    if timing and options.repeated in ("sum", "count") and options.series_column is None:
        transactions.check_grouping(grid, timing, key_columns, others)
    if options.columns is not None:
        chosen = [k for k in pick(grid, options.columns, "columns") if k in set(others)]
    elif wanted is None:
        chosen = _worth_reading(grid, timing, [k for k in others if k not in key_columns])
    else:
        chosen = others
    if timing and key_columns:
        return shapes.from_long(grid, timing, key_columns, chosen)
    spare = [] if timing else warn_of_unused_time(grid, columns)
    keys.warn_if_stacked(grid, others, timing)
    if timing and options.repeated == "count" and not keys.value_columns(grid, chosen):
        table = Shaped(["count"], np.ones((len(grid.rows), 1)))
    elif timing and options.repeated and chosen != others and not keys.value_columns(grid, chosen):
        transactions.refuse_without_values(grid, timing)
    else:
        table = by_columns(grid, chosen, spare, wanted, timing)
    if timing is None:
        return table
    reader = reader_of(grid, timing.columns[0])
    return shapes.on_times(table, timing.times, reader, repeating=transactions.repeating(grid, timing, others))


def _worth_reading(grid: Grid, timing: Timing | None, columns: list[int]) -> list[int]:
    """Without the identifiers of transactions; and for a panel, without row numbers and words for the time."""
    attempt = grid.attempt
    unnamed = [k for k in columns if grid.name(k) not in attempt.named]
    reasons = dict[int, str]()
    if attempt.is_for_panel and len(keys.value_columns(grid, columns)) > len(rows := keys.row_numbers(grid, unnamed)):
        reasons |= dict.fromkeys(rows, "numbers the rows")
    if attempt.is_for_panel and timing:
        reasons |= {k: "describes the time" for k in unnamed if keys.describes_time(grid, k)}
    is_gathered = attempt.options.repeated in ("sum", "mean", "count")
    if timing and is_gathered and (attempt.options.period or not timing.times.is_unique):
        reasons = dict.fromkeys(keys.identifiers(grid, timing, unnamed), "is an identifier") | reasons
    attempt.left_out += [
        f"The column {grid.option_for(k)!r} {reason}, and is left out." for k, reason in reasons.items()
    ]
    attempt.facts += attempt.left_out
    return [k for k in columns if k not in reasons]


def _bears_out(grid: Grid, timing: Timing) -> bool:
    """Whether doubtful numbers are times: they rise, fall evenly, or are all the steps from 0 or 1, in no cycle."""
    times = timing.times
    name = grid.name(timing.columns[0])
    if times.is_monotonic_increasing and times.is_unique:
        is_odd = folded(name) == "t" and times[0] > 1 and len(np.unique(np.diff(times).round(9))) > 1
        if is_odd and name == "t" and times.dtype.kind == "i":
            grid.attempt.doubts.append("Column t is taken for the time, with gaps. If it is not, set time = false.")
            return True
        return not is_odd
    if len(gaps := np.unique(np.diff(times))) == 1 and gaps[0] < 0 and name != "T":
        return len(times) > 2 or gaps[0] > -3  # Not a single turn of a cycle.
    is_complete = times.is_unique and times.min() in (0, 1) and times.max() - times.min() + 1 == len(times)
    return bool(is_complete and (np.count_nonzero(np.diff(times) < 0) > 1 or name == "t"))


def _drop_empty_rows(grid: Grid, are_steps: bool) -> None:
    """Where rows are steps, an empty one among them is a step without values, unless the user says not."""
    attempt = grid.attempt
    empty = np.zeros(len(grid.rows), bool)
    for row in np.flatnonzero(~grid.cells.filled.any(axis=1)).tolist():
        empty[row] = all(map(is_blank, grid.sheet.row(grid.rows[row])))
    if empty.all():
        attempt.refuse("has no rows of data")
    if are_steps and attempt.options.empty_rows != "skip":
        inner = np.flatnonzero(empty[: len(empty) - 1 - empty[::-1].argmin()])
        empty[inner] = False
        if len(inner) and attempt.options.empty_rows is None:
            place = grid.place(inner)
            attempt.doubts.append(
                f"Each empty row among the data, on {place}, is read as a step with missing values. "
                'Set empty_rows = "skip" if not, or to "missing" to confirm.'
            )
    if empty.any():
        grid.keep(~empty)


def _observations(raw: bytes, attempt: Attempt, check_name: Callable[[str], None]) -> Observations:
    names = ["variable", "value", "round"]
    grid, _, columns = _grid(raw, attempt, names[:2])
    _drop_empty_rows(grid, are_steps=False)
    if attempt.options.columns is not None:
        columns = pick(grid, attempt.options.columns, "columns")
    elif grid.header is not None:
        labels = [grid.name(k) or f"column {k + 1}" for k in columns]
        names = names[: 2 + ("round" in map(folded, labels))]
        matched(grid, labels, names, {"columns": [grid.option_for(k) for k in columns[:3]]})
        columns = [columns[place] for place in choose(grid, labels, names, [False] * len(labels))[0]]
    if len(columns) not in (2, 3):
        attempt.refuse(f"has {len(columns)} columns, but needs variable, value and perhaps round", {"columns": [1, 2]})
    numbers = typed(grid, columns[1:])
    rounds = numbers[:, 1] if len(columns) > 2 else np.ones(len(numbers))
    if len(faulty := np.flatnonzero(rounds % 1 != 0)):
        grid.refuse(faulty[:1].tolist(), "the round must be a whole number", *grid.without(faulty), column=columns[2])
    found: dict[float, dict[str, float]] = {}
    seen: dict[tuple[float, str], int] = {}
    for row, (cell, value, number) in enumerate(zip(grid.names(columns[0]), numbers[:, 0], rounds, strict=True)):
        try:
            name = _known_name(cell, check_name)
        except DataError as unknown:
            grid.refuse([row], str(unknown), *grid.without([row]), column=columns[0])
        if seen.setdefault((number, name), row) != row:
            grid.refuse([seen[number, name], row], f"{name!r} is given twice in one round", *grid.without([row]))
        found.setdefault(number, {})[name] = float(value)
    attempt.facts.append(f"{counted(len(rounds), 'value')} in {counted(len(found), 'round')}.")
    return Observations([found[number] for number in sorted(found)], attempt.facts)


def _known_name(cell: str, check_name: Callable[[str], None]) -> str:
    """A name may have been given an apostrophe, so that a spreadsheet does not take it for a formula."""
    if (bare := without_apostrophe(cell)) != cell:
        with suppress(DataError):
            check_name(bare)
            return bare
    check_name(cell)
    return cell
