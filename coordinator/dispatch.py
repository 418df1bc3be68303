"""Stamps commands, hands them to the shards, and turns refusals into errors that name the variable."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..actors.messages import Stamp
from ..actors.transport import Transport
from ..models.compiled import Compiled
from ..values.errors import DataError


class Dispatcher:
    def __init__(self, model: Compiled, transport: Transport) -> None:
        self._model, self.transport = model, transport
        self._stamp: Stamp = (0, 0)
        self._open: Stamp | None = None
        self._adjusted: Iterable[int] = ()
        # For each shard, the last round that it took part in and that was absorbed.
        self._absorbed: dict[int, Stamp | None] = {}

    def load(self, kind: str, parts: Mapping[int, Mapping[str, Any]]) -> None:
        """Start a new epoch, in which every shard has its prior blocks again."""
        self._stamp, self._open, self._absorbed = (self._stamp[0] + 1, 0), None, {}
        self.transport.repair(len(parts))
        self.run("load", kind, parts)

    def run(self, operation: str, version: str, arguments: Mapping[int, Mapping[str, Any]]) -> dict[int, Any]:
        """Run an operation on the "prior", "current" or "open" blocks of some shards. Returns their results."""
        self._stamp = stamp = self._stamp[0], self._stamp[1] + 1
        if operation == "adjust":
            self._open, self._adjusted = stamp, list(arguments)
        shared = {"stamp": stamp, "operation": operation, "version": version, "open": self._open}
        outcomes = self.transport.run(
            {
                shard: {**shared, "absorbed": self._absorbed.get(shard), "arguments": own}
                for shard, own in arguments.items()
            }
        )
        for outcome in outcomes.values():
            if "overflow" in outcome:
                raise DataError(
                    f"Beliefs overflow near {self._model.variable(outcome['overflow'][0], 0)!r}: a value, an "
                    "expectation or a variance there is too large for floating point. Check the data and their "
                    "units, and whether the model explodes."
                )
        return {shard: outcomes[shard]["result"] for shard in arguments}

    def absorb(self) -> None:
        """Each shard hears of it with its next command."""
        for shard in self._adjusted:
            self._absorbed[shard] = self._open
        self.discard()

    def discard(self) -> None:
        self._open, self._adjusted = None, ()
