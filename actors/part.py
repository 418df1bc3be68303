"""The contract between a shard and its part of the model. `ChainPart` and `TreePart` keep it."""

from typing import Any, Protocol, TypeVar

from .messages import Send, Work

Version = TypeVar("Version")


class Part(Protocol[Version]):
    """Holds belief blocks, and knows which neighbour needs what. Its requests are records in its own module.

    A `Version` is the part's own handle on one state of its blocks. At most one is open at a time.
    """

    prior: Version

    def adjust(self, base: Version, request: Any) -> Work[tuple[Version, Any]]:
        """Build the open version from the prior or current one, which stays as it is. Also returns the result."""

    def settle(self, version: Version) -> Version:
        """Make the open version, or at first the prior, the current one. The old current one is then void."""

    def answer(self, version: Version, request: Any) -> Work[Any]:
        """Read beliefs, and change none."""


class Load(Protocol):
    """The request that gives a shard its prior blocks."""

    def part(self, index: int, send: Send) -> Part[Any]: ...
