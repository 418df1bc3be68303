"""A shard in a Ray actor. It sends its messages straight to its neighbours, and never waits for a reply."""

import os
import socket
import threading
import time
from collections import deque
from concurrent.futures import Future
from typing import Any

import ray
from ray.exceptions import ActorDiedError, RayError
from threadpoolctl import threadpool_limits

from ..beliefs.kernels.compiling import compile_all
from ..values.progress import meter
from .messages import Packed, Reply, pack, unpack
from .shard import Shard

# For the watchdog, a command that waits, whatever ends its wait, and a question about progress.
# Ray's asyncio actors cost half as much again.
THREADS = 4
# Ray sends a dropped message again so many times. A shard takes each one once, in any order.
_RESENDS = 3
_SECONDS_BETWEEN_CHECKS = 0.25


class ShardActor:
    """It has threads only so that messages can arrive while a command is open; one works at a time."""

    def __init__(self, index: int) -> None:
        threadpool_limits(1)
        self._shard = Shard(index, self._send)
        self._receipts: deque[Any] = deque()
        self._peers: list[Any] = []
        self._turn = threading.Lock()
        self._reply: Future[Reply] = Future()

    def connect(self, peers: list[Any], kernels: str) -> tuple[int, str, str]:
        with self._turn:
            self._peers = peers
            compile_all(kernels)
        return os.getpid(), socket.gethostname(), ray.get_runtime_context().get_node_id()

    def run(self, packed: Packed) -> Packed:
        command = unpack(packed)
        with self._turn:
            if self._shard.has_passed(command):  # A large command can be overtaken by the one that replaces it.
                return pack(Reply())
            if not self._reply.done():
                self._reply.set_result(Reply())
            self._reply = awaited = Future[Reply]()
            reply = self._shard.begin(command)
        return pack(reply or awaited.result())

    @ray.method(max_task_retries=_RESENDS)  # type: ignore[untyped-decorator]
    def deliver(self, message: Packed) -> None:
        with self._turn:
            try:
                reply = self._shard.deliver(message)
            except Exception as error:  # The caller waits for the open command, so that must fail.
                if self._reply.done():
                    raise
                self._reply.set_exception(error)
            else:
                if reply:
                    self._reply.set_result(reply)
                    self._reply = Future()  # The old one would keep a large result alive.

    def progress(self) -> tuple[str, int, int]:
        return meter.what, meter.done, meter.total

    def watchdog(self) -> None:
        """Fails when the actor dies, even between commands, and returns once a message from it has been lost."""
        waiting: list[Any] = []
        while True:
            time.sleep(_SECONDS_BETWEEN_CHECKS)
            waiting += [self._receipts.popleft() for _ in range(len(self._receipts))]
            done, waiting = ray.wait(waiting, num_returns=len(waiting), timeout=0) if waiting else ([], [])
            try:
                ray.get(done)
            except ActorDiedError:
                pass  # That actor's own watchdog tells of it.
            except RayError:
                return

    def _send(self, neighbour: int, packed: Packed) -> None:
        self._receipts.append(self._peers[neighbour].deliver.remote(packed))
