"""The data of `bayeslin forecast`, in a form that a `Panel` takes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..files.scanned import is_scanned, scan_with
from ..files.tables.options import PERIODS, TableOptions
from ..files.tables.reading import Table, read_for_panel
from ..files.tables.shapes import VALUE_COLUMN
from ..panels.layouts import OF_RESULTS
from ..values.errors import DataError, listing, suggestion, warn


class Columns(NamedTuple):
    """What the flags say of the table: the `series` that are wanted, and arguments of `Panel`."""

    series: Sequence[str]
    keys: Sequence[str]
    value: str | None
    regressors: Sequence[str]
    absent: str | None


class PanelInput(NamedTuple):
    """The `data` and further `arguments` for a `Panel`, and `words` for the columns that were taken.

    The `warnings` are those of reading it.
    """

    data: Any
    arguments: dict[str, Any]
    words: str = ""
    warnings: Sequence[str] = ()


def panel_input(path: str, options: TableOptions, columns: Columns, scan: bool) -> PanelInput:
    arguments = {"regressors": list(columns.regressors) or None, "absent": columns.absent}
    if is_scanned(path, scan):
        gathering = {"repeated": options.repeated, "period": PERIODS.get(options.period or "")}
        keys = columns.keys or options.series_column or None
        data = scan_with(path, options.model_copy(update=dict.fromkeys([*gathering, "series_column"])), columns.series)
        return PanelInput(data, {**arguments, **gathering, "keys": keys, "value": columns.value})
    changes: dict[str, Any] = {"series_column": list(columns.keys)} if columns.keys else {}
    if columns.value:
        changes["columns"] = [columns.value, *columns.regressors]
    if columns.absent and options.uneven is None:
        changes["uneven"] = False
    table = read_for_panel(Path(path), options.model_copy(update=changes), [*columns.series, *columns.regressors])
    is_dated = isinstance(table.frame.index, pd.DatetimeIndex) and not options.uneven
    if is_dated and options.repeated and options.period in ("week", "month", "quarter"):
        # The rows are gathered already. This tells the panel's calendar which days each step has, and if it is a sum.
        repeated = "sum" if options.repeated == "count" else options.repeated
        arguments |= {"period": PERIODS[options.period], "repeated": repeated}
    given = _of_table(path, table, options, columns, arguments)
    return given._replace(words=" ".join([given.words, *table.left_out]).strip())


def _of_table(
    path: str, table: Table, options: TableOptions, columns: Columns, arguments: dict[str, Any]
) -> PanelInput:
    frame = table.frame.set_axis(list(map(str, table.frame.columns)), axis=1)
    if not any(isinstance(name, str) for name in table.frame.columns[:1]):
        frame.columns = [str(k + 1) for k in range(frame.shape[1])]
    if not table.timed or options.uneven:
        frame.index = pd.RangeIndex(1, len(frame) + 1, name="step")
    if table.keys is not None:
        return _long(path, table._replace(frame=frame), columns, arguments)
    _require(path, "column", columns.regressors, list(frame.columns))
    _require(path, "series", columns.series, list(frame.columns))
    frame = frame[list(dict.fromkeys([*columns.series, *columns.regressors]))] if columns.series else frame
    is_number = np.array([kind.kind == "f" for kind in frame.dtypes], bool)
    if not is_number.any():
        raise DataError(f"{path} has no numbers in {listing(list(frame.columns))}, so there is nothing to forecast.")
    if not is_number.all():
        warn(f"{path}: the columns {listing(list(frame.columns[~is_number]))} hold text, and are left out.")
    frame = frame.loc[:, is_number]
    if table.has_own_ends:  # A row of the file is a series.
        is_own = _within_values(frame.to_numpy())
        return PanelInput(_stacked(frame, is_own), arguments | {"absent": columns.absent or "missing"})
    if table.has_rows is not None and (columns.absent == "zero" or (frame.shape[1] == 1 and not columns.absent)):
        frame = frame[table.has_rows[:, 0]]
        return PanelInput(frame if columns.absent else _stacked(frame, np.ones(frame.shape, bool)), arguments)
    return PanelInput(frame, arguments)


def _long(path: str, table: Table, columns: Columns, arguments: dict[str, Any]) -> PanelInput:
    """The file's own rows, with or without values, as a program would give them to a panel."""
    assert table.keys is not None
    frame, keys = table.frame, table.keys
    sources = keys[VALUE_COLUMN].to_numpy()
    width = len(sources) // table.has_rows.shape[1]
    _require(path, "column of numbers", columns.regressors, sources[:width].tolist())
    chosen = np.flatnonzero(~np.isin(sources, columns.regressors))
    values = list(dict.fromkeys(sources[chosen]))
    if not values:
        raise DataError(f"{path} has no numbers but its regressors, so there is nothing to forecast.")
    names = [name for name in keys if name != VALUE_COLUMN]
    words = f"Took the keys {listing(names)}, the time {frame.index.name!r}, and the values of {listing(values)}."
    keys = keys.drop(columns=VALUE_COLUMN) if len(values) == 1 else keys.rename(columns={VALUE_COLUMN: "column"})
    joined = (
        keys.astype(str).agg(" ".join, axis=1) if columns.series and columns.regressors else frame.columns.to_series()
    )
    _require(path, "series", columns.series, joined.iloc[chosen].tolist())
    if columns.series:
        chosen = chosen[pd.Index(joined.iloc[chosen]).get_indexer(list(dict.fromkeys(columns.series)))]
    numbers = frame.to_numpy()
    is_own = table.has_rows[:, chosen // width]
    series, rows = is_own.T.nonzero()
    places = chosen[series]
    if list(keys) in (["series"], ["unique_id"]):
        keys = keys.set_axis(["series"], axis=1)
    else:
        keys = keys.rename(columns={name: f"{name}_key" for name in OF_RESULTS})
    long = pd.DataFrame({name: pd.Categorical(own).take(places) for name, own in keys.items()})
    long = long.assign(time=frame.index[rows], value=numbers[rows, places])
    for name in columns.regressors:
        long[name] = numbers[rows, places // width * width + sources[:width].tolist().index(name)]
    return PanelInput(long, arguments | {"keys": list(keys), "time": "time", "value": "value"}, words)


def _within_values(values: Any) -> Any:
    """A mask of each column's rows from its first value to its last."""
    is_present = values == values
    return np.logical_or.accumulate(is_present) & np.logical_or.accumulate(is_present[::-1])[::-1]


def _stacked(frame: pd.DataFrame, is_own: Any) -> pd.DataFrame:
    is_own[-1, ~is_own.any(axis=0)] = True
    series, rows = is_own.T.nonzero()
    names = pd.Categorical.from_codes(series, frame.columns)
    return pd.DataFrame({"series": names, "time": frame.index[rows], "value": frame.to_numpy()[rows, series]})


def _require(path: str, what: str, wanted: Sequence[str], known: list[str]) -> None:
    for name in (name for name in wanted if name not in known):
        raise DataError(f"{path} has no {what} {name!r}.{suggestion(name, known)} It has {listing(known)}.")
