"""Takes a user's array or table, wide or long, as one cell for each value."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..files.tables.labels import times_of
from ..files.tables.shapes import distinct_names
from ..files.tables.time_words import FEWEST_STEPS, looks_like_time, numbered, role_of
from ..models.series.snapping import near_even, shared_periods, without_drift
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing, warn
from ..values.frames import from_columnar, plain_labels, require_distinct
from ..values.inputs import real_array
from ..values.labels import Labelled, by_time, is_positional, without_index
from .layouts import LONG_COLUMNS, Form, Layout, in_periods, kinds_of, offset_of

_PLAIN, _MOST_COLUMNS = Form(), 1000
_AS_LONG = f"name the columns {listing(LONG_COLUMNS[0])}"
_AS_ROWS = "If each row is a series, make the names the index of a pandas table, and pass its transpose."


class Cells(NamedTuple):
    """Each of the `values` has its place among the series' `names`, and its place among the distinct `times`.

    An array has neither names nor times, and its values have their columns and rows. Any `regressors` are
    (regressors, cells). Any `keys` have a row for each name.
    """

    names: pd.Index | None
    times: pd.Index | None
    series: Ints
    rows: Ints
    values: Floats
    is_long: bool = False
    regressors: Floats | None = None
    keys: pd.DataFrame | None = None

    def taken(self, kept: Ints, names: pd.Index) -> "Cells":
        """Some of the cells, whose series have these `names`."""
        series, own = pd.factorize(self.series[kept])
        return self.only(kept)._replace(
            names=names[own], series=series, keys=None if self.keys is None else self.keys.iloc[own]
        )

    def only(self, kept: Any) -> "Cells":
        regressors = None if self.regressors is None else self.regressors[:, kept]
        return self._replace(
            series=self.series[kept], rows=self.rows[kept], values=self.values[kept], regressors=regressors
        )


def cells_of(data: Any, like: pd.Index | None, regressors: Sequence[str] = (), form: Form = _PLAIN) -> Cells:
    """`like` has the times that the data's must join, if there are any yet. `regressors` names some of the columns."""
    return read(data, like, regressors, form)[0]


def read(data: Any, like: pd.Index | None, regressors: Sequence[str], form: Form) -> tuple[Cells, Form]:
    """Also returns the form with what was found out."""
    converted = from_columnar(data)
    frame = data if converted is None else converted
    if isinstance(frame, pd.Series) and form.gathers:
        frame = frame.to_frame(0 if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        if like is None and (any(form[:3]) or form.repeated or form.period):
            raise DataError("keys, time, value, repeated and period describe a table with named columns.")
        return _wide(
            by_time(data) if converted is None else Labelled(frame.to_numpy(), (None,), frame.name), like
        ), form
    if {*(form.keys or ()), form.time} & set(frame.index.names) - {None}:
        frame = frame.reset_index()
    if like is not None and not {*(form.keys or ()), form.time} - {None} <= set(frame.columns):
        form = form._replace(keys=None, time=None, value=None)  # Later rows may be laid out otherwise.
    if frame.shape[1] < _MOST_COLUMNS and frame.columns.is_unique:
        layout = Layout.of(kinds_of(frame), form, regressors)
        if layout.keys or (layout.time and len(layout.values) < 2):
            return _long(frame, layout, like, regressors, form), layout.stated(form)
    elif any(set(keys) <= set(frame.columns) for keys in LONG_COLUMNS):
        require_distinct(frame.columns)
    if form.time:
        frame = frame.set_index(form.time)
    rest = frame.drop(columns=list(regressors), errors="ignore") if regressors else frame
    table = by_time(rest) if converted is None or form.time else without_index(rest)
    if form.gathers and table.axis(0) is not None and not is_positional(table.axis(0)):
        rows = pd.DataFrame(_numbers(table.values, table.axis(1)), table.axis(0), table.axis(1))
        rows = rows.rename_axis(index="time", columns="series").melt(ignore_index=False).reset_index()
        tiled = {name: np.tile(frame[name], rest.shape[1]) for name in regressors if name in frame}
        return _long(rows.assign(**tiled), Layout(["series"], "time", ["value"]), like, regressors, form), form
    cells = _wide(table, like)
    shared = _regressors(frame, regressors) if rest.shape != frame.shape else None
    return cells._replace(regressors=None if shared is None else shared[:, cells.rows]), form


def _regressors(frame: pd.DataFrame, names: Sequence[str]) -> Floats | None:
    """One that the table lacks is missing."""
    table = frame.reindex(columns=list(names))
    return np.array([real_array(table[name], f"The column {name!r}", DataError) for name in names]) if names else None


def _wide(table: Labelled, like: pd.Index | None) -> Cells:
    labels = table.axis(0)
    names = table.axis(1) if len(table.axes) > 1 else None
    if names is not None and (dated := [name for name, kind in _kinds(table.values) if kind in "mM"]):
        raise DataError(f"The column {dated[0]!r} holds times. Make it the index, or {_AS_LONG}.")
    values = _numbers(table.values, names)
    if values.ndim not in (1, 2) or not values.size:
        raise DataError(f"The data have shape {values.shape}, but need (steps, series), with at least one of each.")
    values = values.reshape(len(values), -1)
    times = _row_times(labels, like)
    if like is None and names is not None and (times is None or is_positional(times)):
        _warn_of_layout(names, values)
    if times is not None:
        if not times.is_unique:
            raise DataError(f"The index repeats {listing([str(each) for each in times[times.duplicated()][:9]], 3)}.")
        times, values = _merged(_snapped(times, like, lambda: np.nonzero(values == values)), values)  # type: ignore[arg-type,return-value]
    names = pd.Index([table.name]) if table.name is not None else names
    steps, count = values.shape
    series = np.arange(count).repeat(steps)
    rows = np.tile(np.arange(steps), count)
    return Cells(None if names is None else as_names(names), times, series, rows, values.T.ravel())


def _long(frame: pd.DataFrame, layout: Layout, like: pd.Index | None, regressors: Sequence[str], form: Form) -> Cells:
    if not len(frame):
        raise DataError("The table has no rows.")
    if form.repeated in ("first", "last") and form.period and kinds_of(frame)[layout.time] == "M":
        frame = frame.sort_values(layout.time, kind="stable")
    series, names, keys = _series_of(frame, layout)
    rows, times = read_times(frame[layout.time], series, like, form.period)
    values = np.ones(len(frame))
    for name in layout.values:
        values = real_array(frame[name], f"The column {name!r}", DataError)
    cells = Cells(names, times, series, rows, values, True, _regressors(frame, regressors), keys)
    return _gathered(cells, form.repeated) if form.repeated else cells


def read_times(column: pd.Series, series: Ints, like: pd.Index | None, period: str | None) -> tuple[Ints, pd.Index]:
    """Each row's place among the distinct times, and those."""
    rows, labels = _factorized(roughly(column, period))
    found = times_of(labels.rename(column.name), f"The column {column.name!r}", like).rename(None)
    found = in_periods(found, period) if period else _snapped(found, like, lambda: (rows, series))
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


def joined_keys(keys: pd.DataFrame) -> list[str]:
    return list(map(" ".join, zip(*(map(str, column.tolist()) for _, column in keys.items()), strict=True)))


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


def _kinds(values: Any) -> list[tuple[Any, str]]:
    return [(name, kind.kind) for name, kind in values.dtypes.items()] if isinstance(values, pd.DataFrame) else []


def _numbers(values: Any, names: pd.Index | None) -> Floats:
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


def as_names(labels: pd.Index) -> pd.Index:
    """Whole numbers stay so if 64 bits hold them all, and all else is text."""
    names = pd.Index(labels.tolist() if labels.inferred_type == "integer" else [], name="series")
    if names.dtype.kind not in "iu":
        names = pd.Index(list(map(str, labels.array if labels.dtype.kind == "f" else labels)), name="series")
    if not names.is_unique:
        raise DataError(f"The name {names[names.duplicated()].tolist()[0]!r} is used for two series.")
    return names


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


def _snapped(times: pd.Index, like: pd.Index | None, cells: Callable[[], tuple[Ints, Ints]]) -> pd.Index:
    """Dates that stand for periods become those, as they do in a file."""
    times = without_drift(times)
    if isinstance(like, pd.PeriodIndex) and isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).to_period(like.freq)
    if like is not None:
        return times
    times = shared_periods(times, cells)
    moved = near_even(times)
    if moved is not times and isinstance(moved, pd.DatetimeIndex):
        first = int((moved != times).argmax())
        warn(f"The dates are read as weeks, so {times[first]:%Y-%m-%d} counts as {moved[first]:%Y-%m-%d}.")
    return moved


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
