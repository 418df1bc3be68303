"""The errors that bayeslin raises, and helpers that word them."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Sequence
from itertools import islice


class BayesLinError(Exception):
    """The base of every error that bayeslin raises on purpose."""


class ModelError(BayesLinError, ValueError):
    """A model, or its config, does not state coherent beliefs."""


class DataError(BayesLinError, ValueError):
    """Values, names or a file cannot be used as given."""


class RoundError(BayesLinError):
    """A call came out of order."""


class ActorError(BayesLinError):
    """Actors could not be started, raised an exception, or kept dying."""


class ContradictionError(DataError):
    """A value differs from what is already known."""


class AbsorbedError(DataError):
    """A scan has no row that is new."""


class CopyError(BayesLinError, TypeError):
    """Something that holds processes or files was to be pickled or copied."""


def warn(message: str) -> None:
    """Give a warning that points at the line of the user's code that led here."""
    level = 2
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ("bayeslin", "contextlib", "functools"):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, stacklevel=level)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or nothing if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in islice(known, 20_000)}
    nearest = difflib.get_close_matches(name.casefold()[:200], by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def listing(names: Sequence[object], most: int = 8) -> str:
    """Quote the first few names for a message."""
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
