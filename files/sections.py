"""The base of every checked section of a config, and values as a config spells them."""

import json
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ..values.errors import BayesLinError, suggestion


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


def spelled(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {spelled(each)}' for key, each in value.items())} }}"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")  # TOML forbids it bare, unlike JSON.
    return str(value)


def _worded(given: Any, faults: list[Any]) -> str:
    """The first fault, at its place in the user's own keys. A union of types gives one fault for each."""

    def place(fault: Any) -> str:
        path = ""
        here = given
        for key in fault["loc"]:
            if isinstance(here, list) and isinstance(key, int):
                path = f"{path}[{key + 1}]"
                here = here[key]
            elif isinstance(here, Mapping) and (
                key in here or (fault["type"] == "missing" and key == fault["loc"][-1])
            ):
                path = f"{path}.{key}"
                here = here.get(key)
        return path.lstrip(".")

    first = faults[0]
    where = place(faults[0])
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
    shown = repr(first["input"]) if isinstance(first["input"], str) else spelled(first["input"])
    wanted = dict.fromkeys(fault["msg"].removeprefix("Input should be ") for fault in faults if place(fault) == where)
    return f"{where} should be {' or '.join(wanted)}, not {shown:.60}."
