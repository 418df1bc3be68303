"""The options that settle how an ambiguous table is read, and the base of every checked config section."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ..beliefs.errors import BayesLinError, suggestion


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                hint = suggestion(key, cls.model_fields) or f" The keys are {', '.join(cls.model_fields)}."
                raise ValueError(f"there is no key {key!r}.{hint}")
        return given

    @classmethod
    def checked(cls, given: Any, source: str, error: type[BayesLinError]) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as invalid:
            raise error(f"{source}: {_worded(given, invalid.errors())}") from None


def _worded(given: Any, faults: list[Any]) -> str:
    """The first fault, at its place in the user's own keys. A union of types gives one fault for each."""

    def place(fault: Any) -> str:
        path, here = "", given
        for key in fault["loc"]:
            if isinstance(here, list) and isinstance(key, int):
                path, here = f"{path}[{key + 1}]", here[key]
            elif isinstance(here, Mapping) and (
                key in here or (fault["type"] == "missing" and key == fault["loc"][-1])
            ):
                path, here = f"{path}.{key}", here.get(key)
        return path.lstrip(".")

    first, where = faults[0], place(faults[0])
    if first["type"] == "missing":
        return f"{where} is required."
    if first["type"] == "value_error":
        return f"{f'in {where}, ' if where else ''}{first['ctx']['error']}"
    if first["type"].startswith("union_tag"):
        expected = first["ctx"].get("expected_tags")
        return (
            f"{where}.kind must be one of {expected}, not {first['ctx']['tag']!r}."
            if expected
            else f"{where}.kind is required."
        )
    wanted = dict.fromkeys(fault["msg"].removeprefix("Input should be ") for fault in faults if place(fault) == where)
    return f"{where} should be {' or '.join(wanted)}, not {first['input']!r:.60}."


class TableOptions(Section):
    """None means that the file is examined. docs/data.md describes each."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    missing: list[str | int | float] = []
    empty_rows: Literal["missing", "skip"] | None = None
    time: str | int | Literal[False] | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
