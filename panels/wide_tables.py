"""Takes an array, or a table with a column for each series, as cells."""

from typing import Any

import numpy as np
import pandas as pd

from ..files.tables.labels import times_of
from ..files.tables.time_words import FEWEST_STEPS, looks_like_time, numbered, role_of
from ..values.arrays import Floats
from ..values.errors import DataError, listing, warn
from ..values.inputs import real_array
from ..values.labels import Labelled, is_positional
from .cells import Cells, as_names, snapped
from .layouts import LONG_COLUMNS, Form

_AS_LONG = f"name the columns {listing(LONG_COLUMNS[0])}"
_AS_ROWS = "If each row is a series, make the names the index of a pandas table, and pass its transpose."


def wide_cells(table: Labelled, like: pd.Index | None, form: Form) -> Cells:
    labels = table.axis(0)
    names = table.axis(1) if len(table.axes) > 1 else None
    if names is not None and (dated := [name for name, kind in _kinds(table.values) if kind in "mM"]):
        raise DataError(f"The column {dated[0]!r} holds times. Make it the index, or {_AS_LONG}.")
    values = numbers_in(table.values, names)
    if values.ndim not in (1, 2) or not values.size:
        raise DataError(f"The data have shape {values.shape}, but need (steps, series), with at least one of each.")
    values = values.reshape(len(values), -1)
    times = _row_times(labels, like)
    if like is None and names is not None and (times is None or is_positional(times)):
        _warn_of_layout(names, values)
    if times is not None:
        if not times.is_unique:
            raise DataError(f"The index repeats {listing([str(each) for each in times[times.duplicated()][:9]], 3)}.")
        times, values = _merged(snapped(times, like, form, lambda: np.nonzero(values == values)), values)  # type: ignore[arg-type,return-value]
    names = pd.Index([table.name]) if table.name is not None else names
    steps, count = values.shape
    series = np.arange(count).repeat(steps)
    rows = np.tile(np.arange(steps), count)
    return Cells(None if names is None else as_names(names), times, series, rows, values.T.ravel())


def _kinds(values: Any) -> list[tuple[Any, str]]:
    return [(name, kind.kind) for name, kind in values.dtypes.items()] if isinstance(values, pd.DataFrame) else []


def numbers_in(values: Any, names: pd.Index | None) -> Floats:
    try:
        return real_array(values, "The data", DataError)
    except DataError:
        for place in (k for k, (_, kind) in enumerate(_kinds(values)) if kind not in "fiub" and names is not None):
            try:
                real_array(values.iloc[:, place], f"The column {values.columns[place]!r}", DataError)
            except DataError as error:
                advice = _AS_ROWS if _are_steps(values.columns) else f"If it tells series apart, {_AS_LONG}."
                raise DataError(f"{error} {advice}") from None
        raise


def _row_times(labels: pd.Index | None, like: pd.Index | None) -> pd.Index | None:
    """Rows whose labels are other text go by position."""
    if labels is None or is_positional(labels):
        return labels
    if isinstance(labels, pd.MultiIndex):
        raise DataError(f"The index has several levels. Use reset_index, and {_AS_LONG}.")
    if labels.hasnans:
        raise DataError(f"The index lacks a time in row {labels.isna().argmax() + 1:,}.")
    try:
        return times_of(labels, "The index", like)
    except DataError as error:
        if labels.dtype.kind in "iuf":
            raise
        if not labels.is_unique:
            raise DataError(f"The rows' labels repeat, as in a long table. If it is one, {_AS_LONG}.") from None
        if looks_like_time(labels[0]):
            warn(f"The rows go by position. {error}")
        return None


def _merged(times: pd.Index, values: Floats) -> tuple[pd.Index, Floats]:
    """Rows that have come to share a period become one."""
    if times.is_unique:
        return times, values
    by_time = pd.DataFrame(values, times).groupby(level=0)
    if len(doubled := (counts := by_time.count()).index[(counts > 1).any(axis=1)]):
        raise DataError(f"A series has two values in {doubled[0]}, which is one step of this panel.")
    merged = by_time.first()
    return merged.index, merged.to_numpy()


def _are_steps(names: pd.Index) -> bool:
    """Whether these columns are called by times, or by numbered steps such as d_1."""
    texts = list(map(str, names[:100]))
    run = numbered(texts)
    is_counted = len(run.places) >= FEWEST_STEPS and run.means_time and not texts[run.places[0]].isdigit()
    return is_counted or sum(map(looks_like_time, texts)) >= FEWEST_STEPS


def _warn_of_layout(names: pd.Index, values: Floats) -> None:
    """Without times, each column is a series. Its name may say otherwise."""
    if _are_steps(names):
        warn(f"Each column is taken for a series, though they are named like steps. {_AS_ROWS}")
    for name, column in zip(names[:10] if len(names) > 1 else (), values.T, strict=False):
        if (role := role_of(str(name))) and role.kind != "minute" and (column == np.floor(column)).all():
            warn(f"The column {name!r} is taken for a series. If it is the time, make it the index, or {_AS_LONG}.")
