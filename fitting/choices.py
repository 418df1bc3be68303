"""Which of a model's numbers a fit estimates, from the names in `free` and `fixed`."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..values.errors import ModelError, listing, suggestion


class Choices:
    """Each number is asked about once. Its own name outranks that of a group, and `fixed` outranks `free`."""

    def __init__(self, free: Any, fixed: Any) -> None:
        self._free = _names(free, "free")
        self._fixed = _names(fixed, "fixed")
        self._known = dict.fromkeys(["all"])
        for both in self._free & self._fixed:
            raise ModelError(f"{both!r} is both free and fixed.")

    def mentions(self, matrix: str) -> bool:
        """Whether this, or any of its entries, is named. A large one is otherwise not worth going through."""
        self._known[matrix] = None
        return any(name.partition("[")[0] == matrix for name in self._free | self._fixed)

    def names(self, own: Sequence[str]) -> bool:
        """Whether one of these is named as free."""
        return not self._free.isdisjoint(map(_plain, own))

    def is_free(self, own: Sequence[str], groups: Sequence[str], by_default: bool, with_group: bool = True) -> bool:
        """For a number with its `own` names, and those of its `groups`. These free it only `with_group`."""
        if not (self._free or self._fixed):
            return by_default
        self._known.update(dict.fromkeys([*own, *groups]))
        if not self._fixed.isdisjoint(map(_plain, own)):
            return False
        if self.names(own):
            return True
        return self._fixed.isdisjoint(map(_plain, groups)) and (by_default or (with_group and self.names(groups)))

    def require_known(self) -> None:
        for name in sorted((self._free | self._fixed) - set(map(_plain, self._known))):
            groups = [each for each in self._known if "[" not in each]
            raise ModelError(
                f"The model has no parameter {name!r} that a fit could change.{suggestion(name, self._known)} "
                f"It has {listing(groups, 20)}."
            )


def entry_name(group: str, labels: Iterable[str]) -> str:
    return f"{group}[{inside}]" if (inside := ",".join(labels)) else group


def _plain(name: str) -> str:
    return name.replace(", ", ",")


def _names(given: Any, what: str) -> set[str]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if isinstance(given, dict) or not all(isinstance(name, str) for name in names):
        raise ModelError(f"{what} must be a name or a list of names, not {given!r:.60}. Values belong in the model.")
    return set(map(_plain, names))
