"""Reads the labels of a table in memory as times, as the cells of a file are read."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ...models.series.calendars import spacing_of
from ...values.errors import DataError, warn
from .advice import Attempt
from .options import TableOptions
from .time_words import role_of
from .times import Reader

_ADVICE = "Convert it with pandas.to_datetime, or read the file with read_table."


def times_of(labels: pd.Index, what: str, like: pd.Index | None) -> pd.Index:
    """`like` has the times that these join, if there are any yet. `what` the labels are starts any message."""
    is_text = labels.inferred_type == "string"
    if labels.inferred_type in ("integer", "floating"):
        labels = labels if isinstance(labels, pd.RangeIndex) else pd.Index(np.array(labels.tolist()))
        are_counts = like is not None and like.dtype.kind in "iuf"
        # Decimals that are evenly spaced are a calendar as they stand.
        if are_counts or (labels.dtype.kind == "f" and like is None and _are_even_decimals(labels)):
            return labels
    elif isinstance(labels, pd.PeriodIndex | pd.TimedeltaIndex | pd.DatetimeIndex):
        return labels
    elif labels.inferred_type in ("timedelta", "period", "datetime64"):
        return pd.Index(labels.tolist())
    if like is not None and len(like) and is_text and (like.inferred_type == "string" or like.dtype.kind in "iuf"):
        return labels
    dates = None
    with suppress(TypeError, ValueError):
        dates = pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601")) if is_text else None
    # 2001-02 may be a financial year, which only the reader can tell.
    if dates is not None and not (len(labels) > 1 and ((dates.year + 1) % 100 == dates.month).all()):
        return dates
    times = _read(labels, what, _kind(labels, like))
    return labels if labels.dtype.kind in "iuf" and times.dtype.kind in "iuf" and times.equals(labels) else times


def _are_even_decimals(labels: pd.Index) -> bool:
    return bool((labels % 1).to_numpy().any()) and spacing_of(labels.unique().sort_values()) is not None


def _kind(labels: pd.Index, like: pd.Index | None) -> str | None:
    """A few numbers such as 202501 do not show by themselves whether they are weeks, months or quarters."""
    if isinstance(like, pd.PeriodIndex) and like.freqstr.startswith("Q"):
        return "quarter"
    if isinstance(like, pd.DatetimeIndex) and len(like) > 1 and like[1] - like[0] == pd.Timedelta(weeks=1):
        return "week"
    return role.kind if (role := role_of(str(labels.name))) else None


def _read(labels: pd.Index, what: str, kind: str | None) -> pd.Index:
    def refuse(cells: Any, cause: str, *_: Any, **__: Any) -> NoReturn:
        raise DataError(f"{what} must hold dates, periods or numbers, but {cause}. {_ADVICE}")

    attempt = Attempt(Path(), TableOptions(), is_for_panel=True)
    try:
        times = Reader(attempt, refuse, str).times(pd.Series(labels), kind)
    except DataError:
        raise
    except (TypeError, ValueError) as error:  # Unlike a file's cells, labels may be any objects.
        refuse((), str(error).rstrip("."))
    for doubt in attempt.doubts:
        warn(f"{what}: {doubt.partition(' Set ')[0]} If that is wrong, {_ADVICE[0].lower()}{_ADVICE[1:]}")
    return times.rename(labels.name)
