"""The one way in for a panel's data, in any layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..values.errors import DataError
from ..values.frames import from_columnar, require_distinct
from ..values.labels import Labelled, by_time, is_positional, without_index
from .cells import Cells, regressors_in
from .layouts import LONG_COLUMNS, Form, Layout, kinds_of
from .long_tables import long_cells
from .wide_tables import numbers_in, wide_cells

_PLAIN, _MOST_COLUMNS = Form(), 1000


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
        table = by_time(data) if converted is None else Labelled(frame.to_numpy(), (None,), frame.name)
        return wide_cells(table, like, form), form
    if like is not None:
        frame = with_known_names(frame, form)
    is_dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    is_named = bool(form.value and form.value in frame) or any(key in frame for key in form.keys or ())
    if {*(form.keys or ()), form.time} & set(frame.index.names) - {None} or (is_dated and is_named and not form.time):
        is_dated = False
        frame = frame.reset_index()
    if like is not None and not {*(form.keys or ()), form.time} - {None} <= set(frame.columns):
        # Later rows may be laid out otherwise.
        keys = form.keys if set(form.keys or ()) <= set(frame.columns) else None
        form = form._replace(keys=keys, time=None, value=form.value if keys and form.value in frame else None)
        frame = frame.reset_index() if keys and is_dated else frame
    has_usual_names = any(set(names) <= set(frame.columns) for names in LONG_COLUMNS)
    if frame.shape[1] < _MOST_COLUMNS and frame.columns.is_unique and (has_usual_names or is_named or not is_dated):
        layout = Layout.of(kinds_of(frame), form, regressors)
        if layout.keys or (layout.time and len(layout.values) < 2):
            return long_cells(frame, layout, like, regressors, form), layout.stated(form)
    elif has_usual_names:
        require_distinct(frame.columns)
    if form.time:
        frame = frame.set_index(form.time)
    rest = frame.drop(columns=list(regressors), errors="ignore") if regressors else frame
    table = by_time(rest) if converted is None or form.time else without_index(rest)
    if form.gathers and table.axis(0) is not None and not is_positional(table.axis(0)):
        rows = pd.DataFrame(numbers_in(table.values, table.axis(1)), table.axis(0), table.axis(1))
        rows = rows.rename_axis(index="time", columns="series").melt(ignore_index=False).reset_index()
        tiled = {name: np.tile(frame[name], rest.shape[1]) for name in regressors if name in frame}
        return long_cells(rows.assign(**tiled), Layout(["series"], "time", ["value"]), like, regressors, form), form
    cells = wide_cells(table, like, form)
    shared = regressors_in(frame, regressors) if rest.shape != frame.shape else None
    return cells._replace(regressors=None if shared is None else shared[:, cells.rows]), form


def with_known_names(frame: pd.DataFrame, form: Form) -> pd.DataFrame:
    """A later table may write the name of a key, of the time or of the value in another case."""
    names = filter(None, [*(form.keys or ()), form.time, form.value])
    lacking = {name.casefold(): name for name in names if name not in frame}
    renamed = {name: lacking.pop(str(name).casefold(), name) for name in frame.columns[:_MOST_COLUMNS]}
    return frame.rename(columns=renamed) if any(old != new for old, new in renamed.items()) else frame
