"""How far apart the labels of an index are, in a unit of time."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...values.arrays import Floats
from ...values.errors import ModelError

# A gap this close to whole is whole, as when decimal times have been rounded.
_WHOLE = 1e-9


def unit_of(index: pd.Index, given: Any) -> Any:
    """What is added to a label to move it on by one unit."""
    is_number = isinstance(given, Real) and not isinstance(given, bool)
    if index.dtype.kind in "iuf" or isinstance(index, pd.PeriodIndex):
        if is_number and 0 < given < np.inf:
            return given
        raise ModelError(
            f"With an index of numbers or periods, time_unit must be a positive number, not {given!r:.60}."
        )
    if index.dtype.kind not in "mM":
        raise ModelError("time_unit needs an index of dates, durations, periods or numbers.")
    try:
        unit = pd.NaT if is_number else pd.Timedelta(f"1{given}" if str(given).isalpha() else given)
    except (TypeError, ValueError):
        unit = pd.NaT
    if not unit > pd.Timedelta(0):
        raise ModelError(
            f'With an index of times, time_unit must be a fixed length such as "1h" or "7D", not {given!r:.60}. '
            "For months, use an index of periods and time_unit=1."
        )
    return unit


def gaps_of(index: pd.Index, given: Any) -> Floats | None:
    """The units before each step, or None if they are all 1. theta[0] is one unit before the first label."""
    unit = unit_of(index, given)
    if isinstance(index, pd.DatetimeIndex) and not unit % pd.Timedelta(days=1):
        index = index.tz_localize(None)  # A day is a day, though the clocks change.
    times = index.asi8 if isinstance(index, pd.PeriodIndex) else index
    gaps = np.append(1.0, np.asarray((times[1:] - times[:-1]) / unit, float))
    if not (gaps > 0).all() or not pd.Index(times).is_monotonic_increasing:
        raise ModelError("With time_unit, the index must rise. Sort it, and the data with it.")
    gaps = np.where(np.abs(gaps - np.round(gaps)) <= _WHOLE * gaps, np.round(gaps), gaps)
    return None if (gaps == 1).all() else gaps


def continued(index: pd.Index, given: Any, count: int) -> pd.Index:
    """The index with so many further labels, a unit apart."""
    unit = unit_of(index, given)
    return (
        index.append(pd.Index([index[-1] + k * unit for k in range(1, count + 1)], name=index.name)) if count else index
    )
