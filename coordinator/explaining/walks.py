"""What the explanations need of a chain or of a tree."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ...actors.messages import VersionName
from ...beliefs.blocks import Block
from ...beliefs.tree.elimination import Entries
from ...values.arrays import Floats, Ints
from ...values.errors import DataError, warn
from ..rounds.evidence import Evidence

# Where a prior sd is more than this many times the noise's, rounding may reach the ninth digit of an explanation.
_MOST_VAGUENESS = 3e5


class Terms(Protocol):
    """What could be surprising. Each has a `z`, or NaN, and the `effect` that would explain it."""

    z: Floats

    @property
    def looks(self) -> int:
        """How many terms have a z. Those that could never be listed may have been left out."""

    def effects(self, chosen: Ints) -> Floats: ...

    def correlations(self, chosen: Ints) -> Callable[[int], Floats]:
        """What gives those of one of their z, by its place among them, with all."""

    def are_outliers(self, chosen: Ints) -> Any: ...

    def names(self, chosen: Ints) -> Sequence[str]: ...

    def times(self, chosen: Ints) -> Any: ...


class Walks(Protocol):
    """`weights` are those of K sums. One that the data leave undetermined is an error, but for its `total`."""

    def total(self, weights: Entries) -> Block:
        """Current beliefs about one sum."""

    def covariances(self, version: VersionName, weights: Entries, blocks: Ints, rows: Ints) -> Floats:
        """Those of these rows with the sums, (rows, K)."""

    def influence(self, version: VersionName, weights: Entries, values: Evidence) -> tuple[Floats, Floats]:
        """The weights, in one sum's expectation, of the `singles` and the `series` of some of the version's values."""

    def draws(self, blocks: Ints, rows: Ints, count: int, entropy: list[int]) -> Floats:
        """(count, rows), from current beliefs."""

    def floors(self, rows: Ints) -> Floats:
        """A smaller sd than this, in each of these rows, is rounding."""

    def terms(self) -> Terms: ...


def undetermined(what: str) -> DataError:
    return DataError(
        f"The data do not determine {what}: a diffuse start has left its variance infinite. Absorb more values, or "
        "give the model a finite prior."
    )


def warn_if_vague(ratio: float, remedy: str) -> None:
    """`ratio` is that of a prior sd to the noise's."""
    if ratio > _MOST_VAGUENESS:
        warn(
            f"A prior variance is some {ratio * ratio:.0e} times the noise's, so explanations may lose digits where "
            f"vague quantities cancel. {remedy}"
        )
