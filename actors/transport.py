"""What carries commands and messages to shards, and the transport that keeps them in the caller's process."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from .messages import Command, Packed, Reply
from .shard import Shard


@dataclass(frozen=True)
class ActorInfo:
    """Where a Ray actor runs, and how many cliques it holds."""

    pid: int
    host: str
    node_id: str
    cliques: int


class ShardLostError(Exception):
    """A shard's process has died, or a message has been lost, so the shards must be rebuilt."""


class Transport(Protocol):
    def run(self, commands: Mapping[int, Command]) -> dict[int, Reply]:
        """Give each shard its command. Returns all their replies, or fewer once one of them has failed."""

    def repair(self, shards: int, kernels: str) -> None:
        """Have this many live shards that can reach each other, with the `kernels` that this prefix names."""

    def processes(self) -> list[tuple[int, str, str]]:
        """The pid, host and node of each actor."""

    def another(self) -> "Transport | None":
        """One for further shards on the same Ray, or None in process."""

    def close(self) -> None: ...


class InProcess:
    def __init__(self) -> None:
        self.shards: list[Shard] = []
        self.in_flight: deque[tuple[int, Packed]] = deque()

    def run(self, commands: Mapping[int, Command]) -> dict[int, Reply]:
        replies = {index: self.shards[index].begin(command) for index, command in commands.items()}
        while self.in_flight:
            index, packed = self.in_flight.popleft()
            if reply := self.shards[index].deliver(packed):
                replies[index] = reply
        return {index: reply for index, reply in replies.items() if reply}

    def repair(self, shards: int, kernels: str) -> None:
        self.close()
        queue = self.in_flight
        self.shards = [Shard(index, lambda *message: queue.append(message)) for index in range(shards)]

    def processes(self) -> list[tuple[int, str, str]]:
        return []

    def another(self) -> None:
        return None

    def close(self) -> None:
        shards = self.shards
        self.shards = []
        self.in_flight.clear()
        for shard in shards:
            shard.close()
