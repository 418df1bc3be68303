"""Stamps commands, hands them to the shards, and turns refusals into errors that name the variable."""

from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any, TypeAlias

from ...actors.messages import Command, Stamp, Task, VersionName
from ...actors.part import Load
from ...actors.transport import Transport
from ...models.compiled import Compiled
from ...values.errors import DataError

# The model's number for the block that a shard knows by some number.
BlockAt: TypeAlias = Callable[[int, int], int]
# No two loads share an epoch, so one dispatcher can take a transport over from another.
_epochs = count(1)


def _as_it_is(shard: int, block: int) -> int:
    return block


class Dispatcher:
    def __init__(self, model: Compiled | None, transport: Transport) -> None:
        """The `model` names the variable at an overflow. Shards that hold no blocks need none."""
        self._model, self.transport = model, transport
        self._stamp: Stamp = (0, 0)
        self.shards = 0
        self._open: Stamp | None = None
        self._adjusted: Iterable[int] = ()
        # For each shard, the last round that it took part in and that was absorbed.
        self._absorbed: dict[int, Stamp | None] = {}

    def start(self, shards: int, kernels: str) -> None:
        """Start a new epoch, with so many live shards. `kernels` is as for `compile_all`."""
        self._stamp = (next(_epochs), 0)
        self.shards = shards
        self._open = None
        self._absorbed = {}
        self.transport.repair(shards, kernels)

    def load(self, requests: Mapping[int, Load], kernels: str) -> None:
        """Start a new epoch, in which every shard has its prior blocks again."""
        self.start(len(requests), kernels)
        self.ask("prior", requests)

    def adjust(self, base: VersionName, requests: Mapping[int, Any], block_at: BlockAt = _as_it_is) -> dict[int, Any]:
        """Have some shards build their open blocks. Returns their results."""
        self._open = (self._stamp[0], self._stamp[1] + 1)
        self._adjusted = list(requests)
        return self.ask(base, requests, block_at)

    def ask(self, version: VersionName, requests: Mapping[int, Any], block_at: BlockAt = _as_it_is) -> dict[int, Any]:
        """Give some shards their requests about one version of their blocks. Returns their results."""
        self._stamp = stamp = self._stamp[0], self._stamp[1] + 1
        replies = self.transport.run(
            {
                shard: Command(stamp, own, version, self._open, self._absorbed.get(shard))
                for shard, own in requests.items()
            }
        )
        for shard, reply in replies.items():
            if reply.refusal is not None:
                raise DataError(reply.refusal)
            if reply.overflow is not None:
                assert self._model is not None
                raise DataError(
                    f"Beliefs overflow near {self._model.variable(block_at(shard, reply.overflow), 0)!r}: a value, an "
                    "expectation or a variance there is too large for floating point. Check the data and their "
                    "units, and whether the model explodes."
                )
        return {shard: replies[shard].result for shard in requests}

    def run(self, jobs: Mapping[int, Any]) -> dict[int, Any]:
        """Give some shards a job each that needs no blocks."""
        return self.ask("current", {shard: Task(job) for shard, job in jobs.items()})

    def absorb(self) -> None:
        """Each shard hears of it with its next command."""
        for shard in self._adjusted:
            self._absorbed[shard] = self._open
        self.discard()

    def discard(self) -> None:
        self._open = None
        self._adjusted = ()
