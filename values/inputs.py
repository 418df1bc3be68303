"""Turns array-likes from users into float arrays, refusing whatever is not a real number."""

import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np

from .arrays import Floats
from .errors import BayesLinError


def real_array(given: Any, what: str, error: type[BayesLinError]) -> Floats:
    """A new array in which None, pandas' NA and masked entries are NaN."""
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(given):
        given = given.toarray()
    try:
        array = np.asanyarray(given)
    except (TypeError, ValueError):
        raise error(f"{what} must be numbers in rows of equal length.") from None
    if isinstance(array, np.ma.MaskedArray):
        array = np.where(
            np.ma.getmaskarray(array), np.nan, array.astype(float if array.dtype.kind in "fiub" else object)
        )
    if array.dtype.kind in "fiub":
        return np.array(array, dtype=float, order="C")
    # Numpy turns a list with any text in it into all text, so the culprit is sought in what was given.
    entries = array if array.dtype == object else np.array(given, dtype=object)
    missing = getattr(sys.modules.get("pandas"), "NA", None)
    result = np.empty(entries.shape)
    for place, entry in np.ndenumerate(entries):
        if entry is None or entry is missing or entry is np.ma.masked:
            result[place] = np.nan
        elif isinstance(entry, numbers.Real | Decimal | np.bool_) and array.dtype.kind not in "mM":
            result[place] = np.inf if isinstance(entry, int) and abs(entry) > sys.float_info.max else float(entry)
        else:
            kind = "the text " if isinstance(entry, str | bytes) else ""
            where = f" at position {list(place)}" if place else ""
            raise error(f"{what} must be real numbers, but there is {kind}{entry!r:.60}{where}.")
    return result


def whole_number(given: Any, what: str, least: int, most: int, error: type[BayesLinError]) -> int:
    if isinstance(given, bool) or not isinstance(given, int | np.integer):
        raise error(f"{what} must be a whole number, not {given!r:.60}.")
    if not least <= given <= most:
        raise error(f"{what} must be from {least:,} to the limit of {most:,}, not {given:,}.")
    return int(given)
