"""Which columns of a table are its keys, its time and its values, and what the user says of its rows."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from ..files.tables.keys import is_identifier_name, is_key_name, is_record_name, may_name_a_record
from ..models.series.periods import offset_of
from ..values.errors import DataError, listing, suggestion

LONG_COLUMNS = ("series", "time", "value"), ("unique_id", "ds", "y")
REPEATS = "sum", "count", "mean", "first", "last"
OF_RESULTS = "series", "time", "expectation", "sd", "lower", "upper", "variable", "draw", "value", "cutoff", "actual"
_TIME_NAMES = "date", "time", "ds", "day", "week", "month", "timestamp", "datetime"
_DATE_NAME = re.compile(r"(?:^|[ _]|(?<=[a-z])(?=[A-Z]))(?i:date|time|timestamp|datetime)$")


class Form(NamedTuple):
    """The arguments of `Panel` that describe its table, of which any may be None.

    The rows of a finished period reach a `usual_share` of it. A panel that `is_version_3` was saved in that format or
    an earlier one, and goes on reading times as it did then.
    """

    keys: Sequence[str] | None = None
    time: str | None = None
    value: str | None = None
    absent: str | None = None
    repeated: str | None = None
    period: str | None = None
    usual_share: float = 0.5
    is_version_3: bool = False

    @classmethod
    def checked(cls, keys: Any, time: Any, value: Any, absent: Any, repeated: Any, period: Any) -> "Form":
        keys = [keys] if isinstance(keys, str) else keys
        names = [*(keys if pd.api.types.is_list_like(keys) else [keys]), time, value]
        if not all(isinstance(name, str | None) for name in names):
            raise DataError(
                f"keys, time and value must name columns, not {keys!r:.60}, {time!r:.60} and {value!r:.60}."
            )
        if len(set(named := list(filter(None, names)))) < len(named):
            raise DataError(f"keys, time and value name one column twice: {listing(named)}.")
        for what, given, known in ("absent", absent, ("missing", "zero")), ("repeated", repeated, REPEATS):
            if given is not None and not (isinstance(given, str) and given in known):
                raise DataError(f"{what} must be one of {listing(known)}, not {given!r:.60}.")
        return cls(keys and list(keys), time, value, absent, repeated, period and offset_of(period).freqstr)

    @property
    def given(self) -> "Form":
        """Without what was found out about the times."""
        return Form(*self[:6])

    @property
    def gathers(self) -> bool:
        return bool(self.repeated or self.period or self.absent == "zero")


class Layout(NamedTuple):
    """A long table has one of `values` at most, and a wide one has no `keys` and one for each series.

    Unless it `is_keyed`, a long table's one key has the series' names.
    """

    keys: Sequence[str]
    time: str | None
    values: Sequence[str]
    regressors: Sequence[str] = ()
    is_keyed: bool = False

    @classmethod
    def of(cls, kinds: Mapping[Any, str], form: Form, regressors: Sequence[str]) -> "Layout":
        """`kinds` has numpy's letter for each column. What the form leaves open must have only one reading."""
        own = [name for name in regressors if name in kinds]
        rest = [name for name in kinds if name not in own]
        for name in (name for name in (*(form.keys or ()), form.time, form.value) if name and name not in kinds):
            known = list(map(str, kinds))
            raise DataError(f"The table has no column {name!r}.{suggestion(name, known)} It has {listing(known)}.")
        for key, *usual in LONG_COLUMNS if form.keys is None else ():
            named = [key, form.time or usual[0], form.value or usual[1]]
            if set(named) <= set(rest):
                if others := [name for name in rest if name not in named and form.value is None]:
                    raise DataError(
                        f"A long table needs only the columns {listing(named)}. Leave out {listing(others)}, or name "
                        "them as keys or regressors."
                    )
                return cls([key], named[1], named[2:], own)
        dated = [name for name in rest if kinds[name] in "mM" and name not in (form.keys or ())]
        dated = dated or [name for name in rest if str(name).casefold() in _TIME_NAMES]
        time = form.time or (dated[0] if len(dated) == 1 else None)
        rest = [name for name in rest if name != time]
        guessed = [name for name in rest if name != form.value and (kinds[name] == "O" or is_key_name(str(name)))]
        if form.repeated in ("sum", "count"):  # In transactions, a receipt's number or a further date is no key.
            guessed = [name for name in guessed if not (is_record_name(str(name)) or _DATE_NAME.search(str(name)))]
            codes = [name for name in rest if kinds[name] in "iu" and may_name_a_record(str(name))]
            rest = [name for name in rest if not is_identifier_name(str(name)) and name not in codes]
        keys = guessed if form.keys is None else form.keys
        numbers = [form.value] if form.value else [name for name in rest if name not in keys and kinds[name] in "fiub"]
        is_stated = form.keys is not None or form.value is not None or form.repeated == "count"
        is_stated |= form.repeated == "sum" and time is not None and bool(keys) and not numbers
        if not is_stated and not (time is not None and keys and len(numbers) == 1):
            return cls([], form.time, [name for name in kinds if name not in (*own, form.time)], own)
        numbers = [] if form.repeated == "count" and form.value is None else numbers
        if time is None or (len(numbers) != 1 and form.repeated != "count"):
            what, found = ("time", dated) if time is None else ("value", numbers)
            if what == "value" and not found:
                raise DataError("No column holds amounts. Name one as the value, or count the rows: repeated='count'.")
            raise DataError(f"Say which column is the {what}, as in {what}={next(iter(found or rest), '...')!r}.")
        if clashes := [name for name in keys if name in OF_RESULTS and list(keys) != ["series"]]:
            raise DataError(f"The key {clashes[0]!r} has the name of a column of the results. Rename it.")
        return cls(keys, time, numbers, own, list(keys) not in (["series"], []))

    @property
    def labels(self) -> list[str]:
        return [*self.keys, *([self.time] if self.time else [])]

    @property
    def columns(self) -> list[str]:
        return [*self.labels, *self.values, *self.regressors]

    def stated(self, form: Form) -> Form:
        """With what was found out, so that later tables are read alike."""
        return (
            form._replace(keys=self.keys, time=self.time, value=next(iter(self.values), None))
            if self.is_keyed
            else form
        )


def kinds_of(frame: pd.DataFrame) -> dict[Any, str]:
    """numpy's letter for each column. pandas keeps decimals as objects, though they are numbers."""

    def kind(column: pd.Series) -> str:
        dtype = column.dtype
        if dtype.kind == "O" and isinstance(next(iter(column.head(1000).dropna()), None), Decimal):
            return "f"
        dtype = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
        return "M" if isinstance(dtype, pd.PeriodDtype) else "O" if dtype.kind in "US" else str(dtype.kind)

    return {name: kind(column) for name, column in frame.items()}
