"""Takes a table with a row for each value, or for each transaction, as cells."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..files.tables.labels import times_of
from ..files.tables.shapes import distinct_names
from ..models.series.periods import as_dates, in_periods, length_of, offset_of
from ..values.arrays import Floats, Ints
from ..values.errors import DataError
from ..values.frames import plain_labels
from ..values.inputs import real_array
from .calendar import in_microseconds, origin_of
from .cells import Cells, as_names, joined_keys, regressors_in, snapped
from .layouts import Form, Layout
from .strays import have_values

_DAY, _QUARTER_HOUR = pd.Timedelta(days=1), pd.Timedelta(minutes=15)


def long_cells(
    frame: pd.DataFrame, layout: Layout, like: pd.Index | None, regressors: Sequence[str], form: Form
) -> Cells:
    if not len(frame):
        raise DataError("The table has no rows.")
    series, names, keys = _series_of(frame, layout)
    values = np.ones(len(frame))
    for name in layout.values:
        values = real_array(frame[name], f"The column {name!r}", DataError)
    cells = Cells(names, None, series, series, values, True, regressors_in(frame, regressors), keys)
    cells = with_times(cells, frame[layout.time], like, form)
    return _gathered(cells, form.repeated) if form.repeated else cells


def with_times(cells: Cells, column: pd.Series, like: pd.Index | None, form: Form) -> Cells:
    """The cells, one for each row, at the times in this column or in their periods."""
    if form.period is None:
        rows, found = _distinct_times(column, like)
        found = snapped(found, like, form, lambda: (rows, cells.series))
    else:
        moments = moments_of(column, like)
        rows, found = roughly(moments, form.period).factorize()
        has_values = have_values(cells._replace(times=found, rows=rows))
        found = in_periods(found, form.period, origin_of(found, has_values, like, form))
        found = found.tz_localize(None).to_period(like.freq) if isinstance(like, pd.PeriodIndex) else found
        cells = cells._replace(spans=np.broadcast_to(in_microseconds(moments), (2, len(moments))))
    places, found = found.factorize()  # Two spellings may be one time.
    return cells._replace(times=found, rows=places[rows])


def moments_of(column: pd.Series, like: pd.Index | None) -> pd.DatetimeIndex:
    """Each row's, in the zone of any times `like`."""
    if column.dtype.kind == "M" and not column.hasnans:
        moments = plain_labels(pd.Index(column.array))
    else:
        rows, found = _distinct_times(column, like)
        moments = as_dates(found).take(rows)
    zone = getattr(like, "tz", None)
    return moments if zone is None or moments.tz is None else moments.tz_convert(zone)


def roughly(moments: pd.DatetimeIndex, period: str) -> pd.DatetimeIndex:
    """Moments are too many to take one by one, so they are first cut to a unit that no period divides."""
    length = length_of(offset_of(period)) or _DAY
    # Clocks change, and zones differ, by multiples of a quarter of an hour.
    unit = pd.Timedelta(math.gcd(length.value, _QUARTER_HOUR.value))
    return in_periods(moments, "D" if length % _DAY == 0 * _DAY else pd.tseries.frequencies.to_offset(unit).freqstr)


def _distinct_times(column: pd.Series, like: pd.Index | None) -> tuple[Ints, pd.Index]:
    rows, labels = _factorized(column)
    return rows, times_of(labels.rename(column.name), f"The column {column.name!r}", like).rename(None)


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
    sizes = np.bincount(slots)
    kept = np.flatnonzero(sizes)

    def summed(values: Floats) -> tuple[Floats, Floats]:
        """The sums, and the counts of values in them. Both are NaN where there are none."""
        is_missing = values != values
        counts = (sizes - np.bincount(slots[is_missing], minlength=len(sizes)))[kept]
        sums = np.bincount(slots, np.where(is_missing, 0.0, values) if is_missing.any() else values)[kept]
        return np.where(counts > 0, sums, np.nan), np.where(counts > 0, counts, np.nan)

    sums, counts = summed(cells.values)
    spans = None
    rivals: Any = slice(None)
    if cells.spans is not None:
        moments = np.where(cells.values == cells.values, cells.spans[0], np.nan)
        earliest, latest = np.full((2, len(sizes)), np.nan)
        np.fmin.at(earliest, slots, moments)
        np.fmax.at(latest, slots, moments)
        spans = np.array([earliest[kept], latest[kept], counts])
        if repeated in ("first", "last"):  # Only rows at the very same moment go by their order.
            rivals = moments == (earliest if repeated == "first" else latest)[slots]
    if repeated in ("first", "last"):
        values = pd.Series(cells.values[rivals]).groupby(slots[rivals]).agg(repeated).reindex(kept).to_numpy()
    else:
        values = {"sum": sums, "count": counts, "mean": sums / counts}[repeated]
    series, rows = np.divmod(kept if distinct is None else distinct, len(cells.times))
    regressors = None if cells.regressors is None else np.array([np.divide(*summed(each)) for each in cells.regressors])
    return cells._replace(series=series, rows=rows, values=values, regressors=regressors, spans=spans)


def _factorized(column: pd.Series) -> tuple[Ints, pd.Index]:
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(f"The column {column.name!r} holds lists or records, and needs one entry a row.") from None
    if codes.min() < 0:
        raise DataError(f"The column {column.name!r} has no entry in row {codes.argmin() + 1:,}.")
    return codes, plain_labels(distinct)
