"""Refusals, and the search for an option that mends one. An option is offered only after it has been tried."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from ...values.errors import DataError, warn
from ..sections import spelled
from .options import TableOptions

Result = TypeVar("Result")
Remedy = Mapping[str, Any]

_MOST_TRIALS, _MOST_STEPS = 30, 5


class RefusalError(Exception):
    """Why a file cannot be read, with `remedies` from best to worst. With `is_choice`, only the user knows which."""

    def __init__(self, cause: str, *remedies: Remedy, is_choice: bool = False) -> None:
        self.cause, self.remedies, self.is_choice = cause, remedies, is_choice


@dataclass
class Attempt:
    """One reading of a file: the `facts` of how it was read, and the `doubts` that its user should be warned of."""

    path: Path
    options: TableOptions
    # A panel has no step at a time of the week that never occurs, and has its own labels for periods.
    is_for_panel: bool = False
    # The columns that the user has asked for by name.
    named: Sequence[str] = ()
    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    has_numbers: bool = True
    # Whether each series ends at its own last value, as those of a long table do.
    has_own_ends: bool = False
    # Words on columns that hold no series.
    left_out: list[str] = field(default_factory=list)

    def refuse(self, cause: str, *remedies: Remedy, is_choice: bool = False) -> NoReturn:
        """`cause` follows the file's name."""
        raise RefusalError(f"{self.path}{'' if cause[0] == ',' else ' '}{cause}", *remedies, is_choice=is_choice)


def settings(remedy: Remedy) -> str:
    return " and ".join(f"{key} = {spelled(value)}" for key, value in remedy.items())


def _as_options(remedy: Remedy) -> dict[str, Any]:
    """A remedy for a panel may have the panel's own `key`, `value` and `absent`."""
    options = {name: value for name, value in remedy.items() if name in TableOptions.model_fields}
    if "key" in remedy:
        options["series_column"] = remedy["key"]
    if "value" in remedy:
        options["columns"] = [remedy["value"]]
    return options


def advised(attempt: Attempt, read: Callable[[Attempt], Result]) -> Result:
    """Read the file and warn of any doubts, or else raise a DataError with advice that works."""
    try:
        result = read(attempt)
    except RefusalError as refusal:
        working = _working(refusal, attempt, read, iter(range(_MOST_TRIALS)), _MOST_STEPS)
        advice = ", or ".join(map(settings, working))
        # A doubt about the encoding or the header may explain it.
        parts = refusal.cause + ("" if refusal.cause[-1] in ".?" else "."), advice and f"Set {advice}"
        _warn(attempt)
        raise DataError(" ".join(filter(None, parts))) from None
    _warn(attempt)
    return result


def _warn(attempt: Attempt) -> None:
    for doubt in dict.fromkeys(attempt.doubts):
        warn(f"{attempt.path}: {doubt}")


def _working(
    refusal: RefusalError, attempt: Attempt, read: Callable[[Attempt], object], trials: Iterator[int], steps: int
) -> list[Remedy]:
    """The first remedy that gives a table of numbers, or for a choice each. One may need another on top of it."""
    found: list[Remedy] = []
    for remedy in refusal.remedies if steps else ():
        options = attempt.options.model_copy(update=_as_options(remedy))
        if options == attempt.options or next(trials, None) is None:
            continue
        try:
            read(trial := Attempt(attempt.path, options, attempt.is_for_panel, attempt.named))
            if trial.has_numbers:
                found.append(remedy)
        except RefusalError as further:
            if not (further.is_choice and refusal.is_choice and found):
                found += [{**remedy, **more} for more in _working(further, trial, read, trials, steps - 1)]
        if found and not refusal.is_choice:
            break
    return found
