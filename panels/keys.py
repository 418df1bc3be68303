"""A key keeps its type when it is saved, and later rows may give it in another."""

import datetime
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import pandas as pd

from ..values.display import counted
from ..values.errors import DataError, listing, warn

# For each kind of object that pandas has no type of its own for, what makes one from its stored form.
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "boolean": lambda text: text == "True",
    "bytes": lambda given: given if isinstance(given, bytes) else given.encode(),
    "date": datetime.date.fromisoformat,
    "decimal": Decimal,
    "floating": float,
    "integer": int,
    "time": datetime.time.fromisoformat,
}
_OBJECTS = "object:"


def stored(column: pd.Series) -> tuple[str, list[Any]]:
    """Its type, and its entries as numbers, as bytes or as text."""
    kind = _kind(column)
    if column.dtype.kind in "iufb" or kind == f"{_OBJECTS}bytes":
        return kind, column.tolist()
    return kind, column.astype(str).tolist()


def restored(kind: str, entries: Sequence[Any]) -> pd.Series:
    if kind.startswith(_OBJECTS):
        return pd.Series(list(map(_PARSERS[kind.removeprefix(_OBJECTS)], entries)), dtype=object)
    dtype = pd.api.types.pandas_dtype(kind)
    if isinstance(dtype, pd.IntervalDtype):
        ends = zip(*(text[1:-1].split(", ") for text in entries), strict=True)
        left, right = (pd.Series(each).astype(dtype.subtype) for each in ends)
        return pd.Series(pd.arrays.IntervalArray.from_arrays(left, right, dtype.closed))
    return pd.Series(list(entries)).astype(dtype)


def conformed(given: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """The keys of later rows, matched to the panel's by name and in their types."""
    if set(given) != set(known):
        raise DataError(
            f"These rows have the keys {listing(list(given))}, and the panel has {listing(list(known))}. Give the "
            "columns those names."
        )
    return pd.DataFrame({key: _like(given[key], known[key]) for key in known})


def _like(given: pd.Series, known: pd.Series) -> Any:
    are_numbers = [each.dtype.kind in "iuf" for each in (given, known)]
    if all(are_numbers) or _kind(given) == _kind(known):
        return given.array
    refusal = DataError(f"The key {known.name!r} holds {given.dtype} in these rows, but {known.dtype} in the panel.")
    # Text such as 007 may or may not be the number 7.
    if any(are_numbers) and any(pd.api.types.infer_dtype(each) == "string" for each in (given, known)):
        raise refusal
    if given.dtype.kind == known.dtype.kind == "M":
        return given.array
    try:
        return restored(_kind(known), given.astype(str).tolist()).array
    except (ArithmeticError, TypeError, ValueError):
        raise refusal from None


def _kind(column: pd.Series) -> str:
    if column.dtype != object:
        return str(column.dtype)
    inferred = pd.api.types.infer_dtype(column)
    return f"{_OBJECTS}{inferred}" if inferred in _PARSERS else str(column.infer_objects().dtype)


def warn_of_spellings(names: pd.Index, keys: pd.DataFrame | None, known: int = 0) -> None:
    """Of keys that are all but alike. The first so many series have been checked."""
    for name, column in (names.to_frame(index=False) if keys is None else keys).items():
        if known == len(column) or not isinstance(column.iloc[0], str):
            continue
        spellings = pd.Series(column.unique(), dtype=object)
        plain = spellings.map(_plainly)
        is_new = plain.duplicated() & ~spellings.isin(column[:known])
        if is_new.any():
            alike = " and ".join(map(repr, spellings[plain == plain[is_new].iloc[0]][:3]))
            what = "series' names" if name == "series" else f"key {name!r}"
            others = plain[is_new].nunique() - 1
            more = f", as do the spellings of {counted(others, 'other')}" if others else ""
            warn(
                f"In the {what}, {alike} differ only in case, spacing or punctuation{more}. Each is a series of its "
                "own, which any total counts. If they are one, spell them alike."
            )


def _plainly(key: object) -> str:
    return unicodedata.normalize("NFKC", " ".join(str(key).split())).casefold().rstrip(".,;")
