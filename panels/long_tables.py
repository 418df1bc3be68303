"""Takes a table with a row for each value, or for each transaction, as cells."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..files.tables.labels import times_of
from ..files.tables.shapes import distinct_names
from ..models.series.calendars import unfinished
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, warn
from ..values.frames import plain_labels
from ..values.inputs import real_array
from .cells import Cells, as_names, joined_keys, regressors_in, snapped
from .layouts import Form, Layout, in_periods, kinds_of, offset_of


def long_cells(
    frame: pd.DataFrame, layout: Layout, like: pd.Index | None, regressors: Sequence[str], form: Form
) -> Cells:
    if not len(frame):
        raise DataError("The table has no rows.")
    if form.repeated in ("first", "last") and form.period and kinds_of(frame)[layout.time] == "M":
        frame = frame.sort_values(layout.time, kind="stable")
    series, names, keys = _series_of(frame, layout)
    rows, times = read_times(frame[layout.time], series, like, form)
    values = np.ones(len(frame))
    for name in layout.values:
        values = real_array(frame[name], f"The column {name!r}", DataError)
    cells = Cells(names, times, series, rows, values, True, regressors_in(frame, regressors), keys)
    return _gathered(cells, form.repeated) if form.repeated else cells


def read_times(column: pd.Series, series: Ints, like: pd.Index | None, form: Form) -> tuple[Ints, pd.Index]:
    """Each row's place among the distinct times, and those."""
    period, is_summed = form.period, form.repeated in ("sum", "count")
    rows, labels = _factorized(roughly(column, period))
    found = times_of(labels.rename(column.name), f"The column {column.name!r}", like).rename(None)
    if period and is_summed and isinstance(found, pd.DatetimeIndex):
        for words in filter(None, [unfinished(found, partial(in_periods, period=period))]):
            warn(words)
    found = in_periods(found, period) if period else snapped(found, like, lambda: (rows, series))
    places, found = found.factorize()  # Two spellings may be one time.
    return places[rows], found


def roughly(column: pd.Series, period: str | None) -> pd.Series:
    """Moments are too many to take one by one, so they are first cut to days, or to any shorter period."""
    if period is None or column.dtype.kind != "M" or isinstance(column.dtype, pd.ArrowDtype):
        return column
    unit = period if isinstance(offset_of(period, "period"), pd.offsets.Tick) else "D"
    return pd.Series(in_periods(pd.DatetimeIndex(column), unit), column.index, name=column.name)


def _series_of(frame: pd.DataFrame, layout: Layout) -> tuple[Ints, pd.Index, pd.DataFrame | None]:
    if not layout.keys:
        return np.zeros(len(frame), np.int64), as_names(pd.Index(layout.values or ["count"])), None
    parts = [_factorized(frame[key]) for key in layout.keys]
    series, distinct = parts[0]
    if not layout.is_keyed:
        return series, as_names(distinct), None
    for codes, distinct in parts[1:]:
        series = pd.factorize(series * len(distinct) + codes)[0]
    rows = np.empty(series.max() + 1, np.int64)
    rows[series] = np.arange(len(series))
    for key, (_, distinct) in zip(layout.keys, parts, strict=True):
        if distinct.inferred_type.startswith("mixed"):
            kinds = sorted({type(each).__name__ for each in distinct})
            raise DataError(f"The key {key!r} mixes {' and '.join(kinds)}. Give it one type, as with astype(str).")
    keys = pd.DataFrame(
        {key: distinct.take(codes[rows]) for key, (codes, distinct) in zip(layout.keys, parts, strict=True)}
    )
    return series, pd.Index(distinct_names(joined_keys(keys)), name="series"), keys


def _gathered(cells: Cells, repeated: str) -> Cells:
    """One cell for each series and time. Regressors are averaged."""
    assert cells.times is not None
    slots = cells.series * len(cells.times) + cells.rows
    distinct = None
    if slots.max() > 4 * len(slots):
        slots, distinct = pd.factorize(slots)
    kept = np.flatnonzero(np.bincount(slots))

    def reduced(values: Floats, how: str) -> Floats:
        is_present = values == values
        counts = np.bincount(slots, is_present)[kept].astype(float)
        if how in ("first", "last"):
            found = pd.Series(values).groupby(slots).agg(how).to_numpy()
        else:
            found = counts if how == "count" else np.bincount(slots, np.where(is_present, values, 0.0))[kept]
        return np.where(counts > 0, found / np.maximum(counts, 1) if how == "mean" else found, np.nan)

    series, rows = np.divmod(kept if distinct is None else distinct, len(cells.times))
    regressors = None if cells.regressors is None else np.array([reduced(each, "mean") for each in cells.regressors])
    return cells._replace(series=series, rows=rows, values=reduced(cells.values, repeated), regressors=regressors)


def _factorized(column: pd.Series) -> tuple[Ints, pd.Index]:
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(f"The column {column.name!r} holds lists or records, and needs one entry a row.") from None
    if codes.min() < 0:
        raise DataError(f"The column {column.name!r} has no entry in row {codes.argmin() + 1:,}.")
    return codes, plain_labels(distinct)
