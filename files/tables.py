"""Reads a data table from text, a workbook or Parquet. Whatever is truly ambiguous is refused, with the way out."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..beliefs.display import counted
from ..beliefs.errors import DataError, listing
from .dates import from_fields, parse_times, regular_grid
from .grids import Grid
from .numbers import folded
from .options import TableOptions
from .reader import Reader


class Table(NamedTuple):
    """The values, indexed by time if they are `timed`, and the `facts` of how they were read."""

    frame: pd.DataFrame
    timed: bool
    facts: list[str]


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a table as a DataFrame. With a column of times, its rows are sorted and skipped periods filled in.

    The options, for files that are ambiguous, are `sheet`, `encoding`, `delimiter`, `decimal`, `header`,
    `missing`, `empty_rows`, `time`, `dayfirst` and `date_format`. docs/data.md describes them.
    """
    if isinstance(markers := options.get("missing", []), tuple | set | str):
        options["missing"] = [markers] if isinstance(markers, str) else list(markers)
    return read_columns(Path(path), TableOptions.checked(options, "read_table", DataError)).frame


def read_columns(path: Path, options: TableOptions, wanted: Sequence[str] | int | None = None) -> Table:
    """Read the columns of these names, or exactly so many columns, or else all of them."""
    names = () if wanted is None or isinstance(wanted, int) else wanted
    reader = Reader(path, options, names)
    grid, timing = reader.grid, reader.time_columns(names)
    reader.drop_empty_rows(are_steps=not timing)
    columns = [column for column in reader.columns if column not in timing]
    if grid.header is not None and names:
        chosen = dict(zip(names, reader.used(names, columns), strict=True))
    else:
        chosen = reader.by_position(columns, wanted)
    frame = pd.DataFrame(reader.values(chosen, text_allowed=wanted is None), copy=False)
    if timing:
        frame = _on_grid(frame, grid, timing, options)
    grid.facts.append(
        f"{len(frame):,} rows of {listing(list(frame.columns))}, with {int(frame.isna().sum().sum()):,} missing values."
    )
    return Table(frame, bool(timing), reader.finish())


def _on_grid(frame: pd.DataFrame, grid: Grid, timing: list[int], options: TableOptions) -> pd.DataFrame:
    refuse = partial(grid.refuse, column=timing[0])
    names = {column: folded(grid.name(column)) for column in timing}
    parts = {
        name: parse_times(grid.cells[k], name, options, partial(grid.refuse, column=k)) for k, name in names.items()
    }
    times = (
        from_fields({key: part.to_numpy() for key, part in parts.items()}, refuse)
        if len(parts) > 1
        else parts.popitem()[1]
    )
    index, places = regular_grid(times, refuse)
    spacing = getattr(index, "freqstr", None) or getattr(index, "step", "")
    grid.facts.append(f"Times from {index[0]} to {index[-1]}, in steps of {spacing}, from column {timing[0] + 1}.")
    if (np.diff(places) < 0).any():
        grid.facts.append("The rows were out of order, and are sorted.")
    if len(index) > len(frame):
        grid.facts.append(f"Skipped periods, taken as steps with missing values: {len(index) - len(frame):,}.")
    if not np.array_equal(places, np.arange(len(index))):
        frame = frame.set_axis(places).reindex(range(len(index)))
    return frame.set_axis(index.rename(grid.name(timing[0]) if len(timing) == 1 and grid.name(timing[0]) else "time"))


class Observations(NamedTuple):
    """Values by variable for each round, in order."""

    rounds: list[dict[str, float]]
    facts: list[str]


def read_observations(path: Path, options: TableOptions, check_name: Callable[[str], None]) -> Observations:
    """Read a table of variable and value, and perhaps round. Without rounds, all the values make one."""
    reader = Reader(path, options, ("variable", "value"))
    reader.drop_empty_rows(are_steps=False)
    grid, columns = reader.grid, reader.columns
    keys = ["variable", "value", "round"]
    if grid.header is not None:
        keys = keys[: 2 + any(folded(name) == "round" for name in grid.header)]
        columns = reader.used(keys, columns)
    elif len(columns) not in (2, 3):
        raise DataError(f"{path} has {len(columns)} columns, but needs variable, value and perhaps round.")
    numbers = reader.values(dict(zip(keys[1:], columns[1:], strict=False)))
    rounds = numbers.get("round", np.ones(len(grid.cells)))
    for row in np.flatnonzero(rounds % 1 != 0)[:1]:
        grid.refuse([row], "the round must be a whole number", columns[2])
    found: dict[float, dict[str, float]] = {}
    seen: dict[tuple[float, str], int] = {}
    for row, (cell, value, number) in enumerate(zip(grid.cells[columns[0]], numbers["value"], rounds, strict=True)):
        name = "" if pd.isna(cell) else str(cell).strip()
        try:
            check_name(name)
        except DataError as unknown:
            grid.refuse([row], str(unknown).rstrip("."), columns[0])
        if seen.setdefault((number, name), row) != row:
            grid.refuse([seen[number, name], row], f"{name!r} is given twice in one round")
        found.setdefault(number, {})[name] = float(value)
    grid.facts.append(f"{counted(len(rounds), 'value')} in {counted(len(found), 'round')}.")
    return Observations([found[number] for number in sorted(found)], reader.finish())
