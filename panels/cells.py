"""Takes a user's array or table, wide or long, as one cell for each value."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing
from ..values.inputs import real_array
from ..values.labels import by_time

_LONG = ("series", "time", "value"), ("unique_id", "ds", "y")


class Cells(NamedTuple):
    """Each of the `values` has its place among the series' `names`, and its place among the distinct `times`.

    An array has neither names nor times, and its values have their columns and rows.
    """

    names: pd.Index | None
    times: pd.Index | None
    series: Ints
    rows: Ints
    values: Floats
    is_long: bool = False


def cells_of(data: Any) -> Cells:
    columns = getattr(data, "column_names", None) or list(getattr(data, "columns", ()))
    for keys in _LONG:
        if len(columns) < 1000 and set(keys) <= set(columns):
            if others := [name for name in columns if name not in keys]:
                raise DataError(f"A long table needs only the columns {listing(keys)}. Leave out {listing(others)}.")
            return _long(*(_column(data[key]) for key in keys))
    table = by_time(data)
    times, names = table.axis(0), table.axis(1) if len(table.axes) > 1 else None
    if names is not None and (texts := [name for name, kind in _kinds(table.values) if kind in "mM"]):
        raise DataError(
            f"The column {texts[0]!r} holds times. Make it the index, or name the columns {listing(_LONG[0])}."
        )
    values = _numbers(table.values, names)
    if values.ndim not in (1, 2) or not values.size:
        raise DataError(f"The data have shape {values.shape}, but need (steps, series), with at least one of each.")
    steps, count = len(values), values.size // len(values)
    names = pd.Index([table.name]) if table.name is not None else names
    if times is not None:
        times = _as_times(times, "The index", may_be_text=True)
    if times is not None and not times.is_unique:
        raise DataError(f"The index repeats {listing([str(each) for each in times[times.duplicated()][:9]], 3)}.")
    series, rows = np.arange(count).repeat(steps), np.tile(np.arange(steps), count)
    return Cells(None if names is None else _as_names(names), times, series, rows, values.T.ravel())


def _column(given: Any) -> pd.Series:
    return given if isinstance(given, pd.Series) else given.to_pandas()


def _kinds(values: Any) -> list[tuple[Any, str]]:
    return [(name, kind.kind) for name, kind in values.dtypes.items()] if isinstance(values, pd.DataFrame) else []


def _numbers(values: Any, names: pd.Index | None) -> Floats:
    try:
        return real_array(values, "The data", DataError)
    except DataError:
        for place in (k for k, (_, kind) in enumerate(_kinds(values)) if kind not in "fiub" and names is not None):
            real_array(values.iloc[:, place], f"The column {values.columns[place]!r}", DataError)
        raise


def _long(names: pd.Series, times: pd.Series, values: pd.Series) -> Cells:
    if not len(values):
        raise DataError("The table has no rows.")
    (series, distinct), (rows, labels) = pd.factorize(names), pd.factorize(times)
    for codes, column in (series, names), (rows, times):
        if codes.min() < 0:
            raise DataError(f"The column {column.name!r} has no entry in row {codes.argmin() + 1:,}.")
    found = _as_times(_plain(labels), f"The column {times.name!r}", may_be_text=False)
    assert found is not None
    places, found = found.factorize()  # Two spellings may be one time.
    numbers = real_array(values, f"The column {values.name!r}", DataError)
    return Cells(_as_names(_plain(distinct)), found, series, places[rows], numbers, True)


def _plain(labels: pd.Index) -> pd.Index:
    return labels.astype(labels.categories.dtype) if isinstance(labels, pd.CategoricalIndex) else labels


def _as_names(labels: pd.Index) -> pd.Index:
    """Whole numbers stay so, and all else is text."""
    is_whole = labels.inferred_type == "integer"
    names = pd.Index(labels.to_numpy(np.int64) if is_whole else list(map(str, labels)), name="series")
    if not names.is_unique:
        raise DataError(f"The name {names[names.duplicated()][0]!r} is used for two series.")
    return names


def _as_times(labels: pd.Index, what: str, may_be_text: bool) -> pd.Index | None:
    """Rows with other text for labels go by position."""
    if isinstance(labels, pd.MultiIndex):
        raise DataError(f"{what} has several levels. Use reset_index, and name the columns {listing(_LONG[0])}.")
    if labels.hasnans:
        raise DataError(f"{what} lacks a time in row {labels.isna().argmax() + 1:,}.")
    if labels.inferred_type in ("integer", "floating"):
        return labels if isinstance(labels, pd.RangeIndex) else pd.Index(np.array(labels.tolist()))
    if isinstance(labels, pd.PeriodIndex | pd.TimedeltaIndex | pd.DatetimeIndex):
        return labels
    try:
        return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601" if labels.inferred_type == "string" else None))
    except (TypeError, ValueError):
        if may_be_text:
            return None
        raise DataError(
            f"{what} must hold dates, periods or numbers, and has entries such as {labels[0]!r}. Convert it with "
            "pandas.to_datetime, or read the file with read_table."
        ) from None
