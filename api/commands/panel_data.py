"""The data of `bayeslin forecast`, in a form that a `Panel` takes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..files.scanned import is_scanned, scan_with
from ..files.tables.options import TableOptions
from ..files.tables.reading import read_columns
from ..scans.scan import Scan
from ..values.errors import DataError, listing, suggestion, warn


def panel_data(path: str, options: TableOptions, wanted: Sequence[str] | None, scan: bool) -> pd.DataFrame | Scan:
    """The series of a long file each end at their own last value, and those of a wide one at its last row."""
    if is_scanned(path, scan):
        return scan_with(path, options, wanted)
    table = read_columns(Path(path), options)
    frame = table.frame.set_axis(list(map(str, table.frame.columns)), axis=1)
    if not any(isinstance(name, str) for name in table.frame.columns[:1]):
        frame.columns = [str(k + 1) for k in range(frame.shape[1])]
    for name in (name for name in wanted or () if name not in frame):
        known = list(frame.columns)
        raise DataError(f"{path} has no series {name!r}.{suggestion(name, known)} It has {listing(known)}.")
    frame = frame[list(dict.fromkeys(wanted))] if wanted else frame
    is_number = np.array([kind.kind == "f" for kind in frame.dtypes], bool)
    if not is_number.any():
        raise DataError(f"{path} has no numbers in {listing(list(frame.columns))}, so there is nothing to forecast.")
    if not is_number.all():
        warn(f"{path}: the columns {listing(list(frame.columns[~is_number]))} hold text, and are left out.")
    if not table.timed or options.uneven:
        frame.index = pd.RangeIndex(1, len(frame) + 1, name="step")
    frame = frame.loc[:, is_number]
    return _long(frame) if table.has_own_ends else frame


def _long(frame: pd.DataFrame) -> pd.DataFrame:
    values = frame.to_numpy().T
    has_more = np.logical_or.accumulate(values[:, ::-1] == values[:, ::-1], axis=1)[:, ::-1]
    is_own = has_more & np.logical_or.accumulate(values == values, axis=1)
    is_own[~is_own.any(axis=1), -1] = True
    series, rows = is_own.nonzero()
    names = pd.Categorical.from_codes(series, frame.columns)
    return pd.DataFrame({"series": names, "time": frame.index[rows], "value": values[is_own]})
