"""One cell for each of a user's values, with its series' name and its time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.series.snapping import at_one_time_of_day, near_even, shared_periods, without_drift
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, warn
from ..values.inputs import real_array
from .layouts import Form


class Cells(NamedTuple):
    """Each of the `values` has its place among the series' `names`, and its place among the distinct `times`.

    An array has neither names nor times, and its values have their columns and rows. Any `regressors` are
    (regressors, cells). Any `keys` have a row for each name. Cells in periods have `spans`: a row for the
    moments of their earliest values, one for their latest, and once they are gathered one for the count of those.
    """

    names: pd.Index | None
    times: pd.Index | None
    series: Ints
    rows: Ints
    values: Floats
    is_long: bool = False
    regressors: Floats | None = None
    keys: pd.DataFrame | None = None
    spans: Floats | None = None

    def taken(self, kept: Ints, names: pd.Index) -> "Cells":
        """Some of the cells, whose series have these `names`."""
        series, own = pd.factorize(self.series[kept])
        return self.only(kept)._replace(
            names=names[own], series=series, keys=None if self.keys is None else self.keys.iloc[own]
        )

    def only(self, kept: Any) -> "Cells":
        regressors = None if self.regressors is None else self.regressors[:, kept]
        spans = None if self.spans is None else self.spans[:, kept]
        return self._replace(
            series=self.series[kept], rows=self.rows[kept], values=self.values[kept], regressors=regressors, spans=spans
        )


def as_names(labels: pd.Index) -> pd.Index:
    """Whole numbers stay so if 64 bits hold them all, and all else is text."""
    names = pd.Index(labels.tolist() if labels.inferred_type == "integer" else [], name="series")
    if names.dtype.kind not in "iu":
        names = pd.Index(list(map(str, labels.array if labels.dtype.kind == "f" else labels)), name="series")
    if not names.is_unique:
        raise DataError(f"The name {names[names.duplicated()].tolist()[0]!r} is used for two series.")
    return names


def joined_keys(keys: pd.DataFrame) -> list[str]:
    return list(map(" ".join, zip(*(map(str, column.tolist()) for _, column in keys.items()), strict=True)))


def regressors_in(frame: pd.DataFrame, names: Sequence[str]) -> Floats | None:
    """One that the table lacks is missing."""
    table = frame.reindex(columns=list(names))
    return np.array([real_array(table[name], f"The column {name!r}", DataError) for name in names]) if names else None


def snapped(times: pd.Index, like: pd.Index | None, form: Form, cells: Callable[[], tuple[Ints, Ints]]) -> pd.Index:
    """Dates that stand for periods become those, as they do in a file."""
    times = without_drift(times)
    if like is not None or not form.is_version_3:
        times = at_one_time_of_day(times, like)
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
