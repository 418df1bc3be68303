"""The options that settle how a table is read."""

from typing import Annotated, Literal

from pydantic import Field

from ..sections import Section

Column = str | int
Line = Annotated[int, Field(ge=1)]
# Each choice of `period`, as pandas names it.
PERIODS = {"year": "YS", "quarter": "QS", "month": "MS", "week": "W", "day": "D"}


class TableOptions(Section):
    """None means that the file is examined. docs/data.md describes each."""

    # Decode and split.
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    quotes: bool = True
    # Find the table.
    skip: Annotated[int, Field(ge=0)] | list[Line] = 0
    last_line: Line | None = None
    header: bool | Line | None = None
    short_rows: Literal["missing"] | None = None
    empty_rows: Literal["missing", "skip"] | None = None
    # Type the columns.
    columns: list[Column] | None = Field(default=None, min_length=1)
    decimal: Literal[".", ","] | None = None
    missing: list[str | int | float] | None = None
    strip: list[str] = []  # noqa: RUF012
    # Find the time.
    time: Literal[False] | Column | list[Column] | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    century: int | None = Field(default=None, ge=0, le=9800, multiple_of=100)
    epoch: Literal["s", "ms", "us", "ns"] | None = None
    timezone: str | None = None
    period: Literal["year", "quarter", "month", "week", "day"] | None = None
    # Shape.
    layout: Literal["columns", "long", "across", "grid"] | None = None
    series_column: Column | list[Column] | None = None
    repeated: Literal["first", "last", "mean", "sum", "count"] | None = None
    uneven: bool | None = None
