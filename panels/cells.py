"""Takes a user's array or table, wide or long, as one cell for each value."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..files.tables.labels import times_of
from ..files.tables.time_words import FEWEST_STEPS, looks_like_time, numbered, role_of
from ..models.series.snapping import near_even, shared_periods, without_drift
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing, warn
from ..values.frames import from_columnar, plain_labels, require_distinct
from ..values.inputs import real_array
from ..values.labels import Labelled, by_time, is_positional, without_index

LONG_COLUMNS = ("series", "time", "value"), ("unique_id", "ds", "y")
_AS_LONG = f"name the columns {listing(LONG_COLUMNS[0])}"
_AS_ROWS = "If each row is a series, make the names the index of a pandas table, and pass its transpose."


class Cells(NamedTuple):
    """Each of the `values` has its place among the series' `names`, and its place among the distinct `times`.

    An array has neither names nor times, and its values have their columns and rows. Any `regressors` are
    (regressors, cells).
    """

    names: pd.Index | None
    times: pd.Index | None
    series: Ints
    rows: Ints
    values: Floats
    is_long: bool = False
    regressors: Floats | None = None

    def taken(self, kept: Ints, names: pd.Index) -> "Cells":
        """Some of the cells, whose series have these `names`."""
        series, own = pd.factorize(self.series[kept])
        return self.only(kept)._replace(names=names[own], series=series)

    def only(self, kept: Any) -> "Cells":
        regressors = None if self.regressors is None else self.regressors[:, kept]
        return self._replace(
            series=self.series[kept], rows=self.rows[kept], values=self.values[kept], regressors=regressors
        )


def cells_of(data: Any, like: pd.Index | None, regressors: Sequence[str] = ()) -> Cells:
    """`like` has the times that the data's must join, if there are any yet. `regressors` names some of the columns."""
    converted = from_columnar(data)
    frame = data if converted is None else converted
    if isinstance(frame, pd.DataFrame) and frame.shape[1] < 1000:
        for keys in (keys for keys in LONG_COLUMNS if set(keys) <= set(frame.columns)):
            require_distinct(frame.columns)
            if others := [name for name in frame.columns if name not in (*keys, *regressors)]:
                raise DataError(
                    f"A long table needs only the columns {listing(keys)}. Leave out {listing(others)}, or name them "
                    "as regressors."
                )
            cells = _long(frame[keys[0]], frame[keys[1]], frame[keys[2]], like)
            return cells._replace(regressors=_regressors(frame, regressors))
    if isinstance(frame, pd.DataFrame) and set(regressors) & set(frame.columns):
        rest = frame.drop(columns=list(regressors), errors="ignore")
        cells = _wide(by_time(rest) if converted is None else without_index(rest), like)
        shared = _regressors(frame, regressors)
        return cells._replace(regressors=None if shared is None else shared[:, cells.rows])
    if converted is None:
        return _wide(by_time(data), like)
    return _wide(without_index(frame) if frame.ndim == 2 else Labelled(frame.to_numpy(), (None,), frame.name), like)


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


def _long(names: pd.Series, times: pd.Series, values: pd.Series, like: pd.Index | None) -> Cells:
    if not len(values):
        raise DataError("The table has no rows.")
    series, distinct = _factorized(names)
    rows, labels = _factorized(times)
    found = times_of(labels.rename(times.name), f"The column {times.name!r}", like).rename(None)
    places, found = _snapped(found, like, lambda: (rows, series)).factorize()  # Two spellings may be one time.
    numbers = real_array(values, f"The column {values.name!r}", DataError)
    return Cells(as_names(distinct), found, series, places[rows], numbers, True)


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
