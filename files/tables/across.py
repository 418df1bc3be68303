"""Tables with a row for each series, whose times or numbered steps run across."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ...values.errors import listing
from .advice import Remedy
from .columns import is_text, pick, typed
from .keys import is_named_as_key
from .numbers import folded
from .shapes import Shaped, on_times
from .sheets import Grid
from .time_words import FEWEST_STEPS, kind_of, looks_like_time, month_number, numbered
from .times import Reader
from .timing import one_period


def has_steps_across(grid: Grid, columns: list[int], timing: Mapping[str, int], wanted: Sequence[str]) -> bool:
    """Whether the columns are numbered steps, as in d_1, d_2, ... Warns if they are, or may be."""
    options = grid.attempt.options
    first = columns[0]
    if options.layout or options.time is not None or options.columns or len(columns) < FEWEST_STEPS:
        return False
    # Beside a time that tells the rows apart, or names that are wanted, the columns are series.
    if len(timing) > 1 or any(grid.column(k).is_unique for k in timing.values()):
        return False
    if wanted and set(map(folded, wanted)) <= {folded(grid.name(k)) for k in columns}:
        return False
    values = [k for k in columns if not is_text(grid, k)]
    run = numbered([grid.name(k) for k in values])
    is_numbered = len(run.places) >= FEWEST_STEPS
    labels = [k for k in columns if k < values[run.places[0]]] if is_numbered else [first]
    labels = [k for k in labels if k not in timing.values() and (k not in values or is_named_as_key(grid, k))]
    if labels and pd.DataFrame({k: grid.names(k) for k in labels}).duplicated().any():
        return False
    has_key = bool(labels) and (is_named_as_key(grid, labels[0]) or grid.name(first) == "V1")
    if is_numbered and labels and (run.means_time or (has_key and labels[0] not in values)):
        ends = " to ".join(grid.name(values[run.places[end]]) for end in (0, -1))
        grid.attempt.doubts.append(
            f"Each row is read as a series, whose steps are the columns {ends}. "
            'Set layout = "across" to confirm, or layout = "columns" if each column is one.'
        )
        return True
    has_months = sum(month_number(grid.name(k)) is not None for k in values[:100]) >= FEWEST_STEPS
    is_suggestive = has_key or has_months or is_numbered or grid.header is None
    if not timing and ((labels and is_suggestive) or (is_numbered and run.means_time)):
        grid.attempt.doubts.append(
            'Each column is read as a series. Set layout = "across" if each row is one, or else layout = "columns".'
        )
    return False


def from_across(grid: Grid, columns: Sequence[int]) -> Shaped:
    """Each row is a series. The header holds the times, or else the columns are steps."""
    attempt = grid.attempt
    timed, heads = _times_across(grid, columns)
    option = attempt.options.series_column
    labelled = [k for k in columns if k < timed[0]] if option is None else pick(grid, option, "series_column")
    if unused := [grid.name(k) for k in sorted(set(columns) - {*timed, *labelled}) if grid.column(k).notna().any()]:
        attempt.doubts.append(f"Unused columns: {listing(unused)}.")

    def where(cells: Any) -> str:
        return f", column {timed[cells[0]] + 1} of the header: "

    def refuse(cells: Any, cause: str, *remedies: Remedy, strays: Any = (), is_choice: bool = False) -> NoReturn:
        others = [] if is_choice else [{"layout": "columns"}]
        attempt.refuse(where(cells) + cause, *remedies, *others, is_choice=is_choice)

    reader = Reader(attempt, refuse, where)
    if (kept := one_period(heads, reader)) is not None:
        timed = np.array(timed)[kept].tolist()
        heads = heads[kept].reset_index(drop=True)
    attempt.facts.append("The times run across, and each row is a series.")
    table = Shaped(_row_names(grid, labelled), typed(grid, timed).T)
    return on_times(table, reader.times(heads), reader)


def _times_across(grid: Grid, columns: Sequence[int]) -> tuple[list[int], pd.Series]:
    """The columns of values, and their times as text."""
    timed = [k for k in columns if kind_of(grid.name(k))]
    values = [k for k in columns if not is_text(grid, k) and not is_named_as_key(grid, k)]
    option = grid.attempt.options.series_column
    if option is not None:
        keys = pick(grid, option, "series_column")
        values = [k for k in values if k not in keys]
    run = numbered([grid.name(k) for k in values])
    if timed and (len(timed) >= len(run.places) or any(looks_like_time(grid.name(k)) for k in timed)):
        return timed, pd.Series([grid.name(k) for k in timed], dtype="str")
    if not values:
        grid.attempt.refuse("has no columns of numbers to read across", {"layout": "columns"})
    heads = pd.Series([grid.name(k) for k in values], dtype="str")
    if pd.to_numeric(heads, errors="coerce").notna().all():
        return values, heads
    first = 1
    if len(run.places) >= min(FEWEST_STEPS, len(values)):
        values = values[run.places.start : run.places.stop]
        first = run.first
    grid.attempt.has_own_ends = True
    return values, pd.Series(range(first, first + len(values))).astype("str")


def _row_names(grid: Grid, columns: list[int]) -> list[Any]:
    """The first column of labels that tells the rows apart, or else all that vary."""
    labels = [grid.names(k) for k in [k for k in columns if is_text(grid, k)] or columns]
    if not labels:
        return list(range(len(grid.rows)))
    varying = [own for own in labels if len(set(own)) > 1] or labels
    for names in *labels, (" ".join(row).strip() for row in zip(*varying, strict=True)):
        if len(set(names := list(names))) == len(names) and all(names):
            return names
    grid.attempt.doubts.append("Several rows have the same labels, so each name ends with its line's number.")
    return [f"{name} {line}".strip() for name, line in zip(names, grid.lines.tolist(), strict=True)]
