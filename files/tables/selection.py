"""Chooses the series that are wanted, by name or by position."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...values.errors import listing
from . import shapes
from .advice import Remedy, settings
from .columns import common_unit, is_text, matched, typed
from .numbers import as_text
from .shapes import Shaped
from .sheets import Grid
from .timing import Timing

# The names of the series that are wanted, or only how many there are, or None for all columns.
Wanted = Sequence[str] | int | None


def by_columns(grid: Grid, columns: list[int], spare: list[int], wanted: Wanted, timing: Timing | None) -> Shaped:
    """Each column is a series. Only those that are wanted are typed, so that the others may hold anything."""
    attempt = grid.attempt
    numbers = grid.cells.numbers
    first = columns[0] if columns and grid.header is not None and not grid.name(columns[0]) else None
    if first is not None and attempt.options.columns is None:
        counts = grid.labels(first)[:2].tolist() == [as_text(numbers[0, first] + k) for k in (0, 1)]
        if counts and timing and np.array_equal(numbers[:, first], np.arange(1, len(numbers) + 1)):
            columns = columns[1:]  # R's row numbers.
        elif counts:
            spare = [*spare, first]
    if grid.header is None:
        count = wanted if isinstance(wanted, int | None) else len(wanted)
        if count is not None and len(columns) < count == numbers.shape[1] - len(timing.columns if timing else ()):
            columns = [k for k in range(numbers.shape[1]) if not timing or k not in timing.columns]  # Some are empty.
        labels: list[Any] = list(range(len(columns)))
    else:
        unnamed = [k for k in columns if k != first and not grid.name(k) and attempt.options.columns is None]
        if faulty := [k for k in unnamed if not is_text(grid, k)]:
            row = int(grid.column(faulty[0]).notna().argmax())
            cause = f"the header has no name for the cell {as_text(grid.column(faulty[0]).iloc[row]):.40}"
            named = [grid.option_for(k) for k in columns if k not in unnamed]
            grid.refuse([row], cause, *([{"columns": named}] if named else []), {"header": False}, column=faulty[0])
        if unnamed:  # Words after the last name are remarks.
            columns = [k for k in columns if k not in unnamed or any(grid.header[k:])]
        labels = [grid.name(k) or ("index" if k == first else f"column {k + 1}") for k in columns]
    is_grid = shapes.periods_across(labels, timing and timing.times, attempt.options.layout == "grid")
    if wanted is not None and not (is_grid and attempt.options.layout != "columns"):
        is_spare = [k in spare or is_text(grid, k) for k in columns]
        places, labels = choose(grid, labels, wanted, is_spare, columns)
        return Shaped(labels, typed(grid, [columns[place] for place in places]))
    if grid.header is not None and attempt.options.columns is None:
        matched(grid, labels, labels, {"columns": [k + 1 for k in columns[:1000]]})
    labels = shapes.distinct_names(labels)
    texts = {place: _texts(grid, k) for place, k in enumerate(columns) if is_text(grid, k)}
    if columns and len(texts) == len(columns):
        attempt.has_numbers = False
        unit = common_unit(grid, columns[-1])
        attempt.doubts.append("No column holds numbers." + (f" Set {settings({'strip': [unit]})}." if unit else ""))
    if not texts:
        return Shaped(labels, typed(grid, columns))
    values = np.full((len(numbers), len(columns)), np.nan)
    numeric = [k for k in range(len(columns)) if k not in texts]
    values[:, numeric] = typed(grid, [columns[place] for place in numeric])
    return Shaped(labels, values, None, texts)


def _texts(grid: Grid, column: int) -> Any:
    return grid.column(column).map(lambda cell: cell.strip() if isinstance(cell, str) else cell).to_numpy()


def choose(
    grid: Grid, labels: list[Any], wanted: Sequence[str] | int, is_spare: Sequence[bool], columns: Sequence[int] = ()
) -> tuple[list[int], list[Any]]:
    """The places of the wanted series, and their names. They go by name if both they and the columns have names."""
    attempt = grid.attempt
    count = wanted if isinstance(wanted, int) else len(wanted)
    useful = [place for place, spare in enumerate(is_spare) if not spare]
    has_names = not isinstance(wanted, int) and any(isinstance(label, str) for label in labels[:1])
    if has_names and not isinstance(wanted, int):
        places = matched(grid, labels, wanted)
    else:
        places = list(range(count)) if len(labels) == count and len(useful) != count else useful
        if len(places) != count:
            choices = [columns[place] for place in useful] if columns and count == 1 else []
            remedies: list[Remedy] = [{"columns": [grid.option_for(k)]} for k in choices[:5]]
            if grid.header is None:
                remedies = ([{"time": 1}] if len(labels) == count + 1 else []) or [{"decimal": ","}, *remedies]
            advice = ". Name the model's series, to pick them by name" if grid.header else ""
            cause = f"has {len(places)} columns of values, and the model has {count} series{advice}"
            attempt.refuse(cause, *remedies, is_choice=True)
    taken = set(places)
    if grid.header is not None and (unused := [label for place, label in enumerate(labels) if place not in taken]):
        attempt.doubts.append(f"Unused columns: {listing(unused)}.")
    return places, [labels[place] for place in places] if isinstance(wanted, int) else list(wanted)


def as_frame(grid: Grid, table: Shaped, wanted: Wanted) -> pd.DataFrame:
    names = table.names
    values = table.values
    is_chosen = len(names) == wanted if isinstance(wanted, int) else wanted is None or names == list(wanted)
    if wanted is not None and not is_chosen:
        places, names = choose(grid, names, wanted, [place in table.texts for place in range(len(names))])
        values = values[:, places]
    frame = pd.DataFrame(values, columns=names, copy=False)
    for place, texts in table.texts.items() if is_chosen else ():
        frame.isetitem(place, texts)
    return frame
