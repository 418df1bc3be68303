"""A shard: a connected part of the tree, with its belief blocks and its mailbox. Every mode uses it."""

from collections.abc import Callable
from contextvars import copy_context
from typing import Any

import numpy as np

from ..values.errors import DataError
from ..values.progress import meter
from .messages import Command, Message, Packed, Reply, Resident, Stamp, Task, VersionName, Work, pack, unpack
from .part import Load, Part


class Shard:
    """Works on one command at a time, pausing whenever it needs a neighbour's message.

    Each message has its operation's stamp and a tag that is used once. An early one waits in the mailbox,
    a repeated one changes nothing, and a late one is dropped.

    The blocks come in three versions: prior, current and open. An adjustment only ever builds the open one,
    which becomes current when a later command says that it was absorbed. So absorbing and discarding send
    nothing, and an operation that fails half-way leaves current beliefs as they were.
    """

    _part: Part[Any]

    def __init__(self, index: int, transmit: Callable[[int, Packed], None]) -> None:
        self._index, self._transmit = index, transmit
        self._stamp: Stamp = (-1, -1)
        self._mailbox: dict[tuple[Stamp, str], Any] = {}
        self._work: Work[Any] | None = None
        self._awaited: str | None = None
        self._epoch = -1
        self._kept: dict[Any, Any] = {}
        self._versions: dict[VersionName, Any] = {}
        self._opened: Stamp | None = None
        with np.errstate(all="ignore"):  # Overflow is looked for in the results.
            self._quiet = copy_context()

    def has_passed(self, command: Command) -> bool:
        return command.stamp <= self._stamp

    def begin(self, command: Command) -> Reply | None:
        """Start on a command, giving up any earlier one. Returns its reply if no message is needed."""
        if self.has_passed(command):
            return None
        self._stamp = command.stamp
        meter.restart()
        if self._mailbox:
            self._mailbox = {key: body for key, body in self._mailbox.items() if key[0] >= self._stamp}
        self._work = self._perform(command)
        self._awaited = None
        return self._resume()

    def deliver(self, packed: Packed) -> Reply | None:
        """Take a neighbour's message. Returns the reply to the command in hand if this finishes it."""
        stamp, tag, body = unpack(packed)
        if stamp >= self._stamp:
            self._mailbox.setdefault((stamp, tag), body)
        return self._resume()

    def close(self) -> None:
        """The part refers back to its shard, so the blocks would otherwise wait for Python to collect cycles."""
        vars(self).clear()

    def _send(self, neighbour: int, tag: str, body: Any) -> None:
        self._transmit(neighbour, pack(Message(self._stamp, tag, body)))

    def _resume(self) -> Reply | None:
        while self._work is not None:
            if self._awaited is not None and (self._stamp, self._awaited) not in self._mailbox:
                return None
            body = None if self._awaited is None else self._mailbox[self._stamp, self._awaited]
            work = self._work
            self._work = None
            try:
                self._awaited = self._quiet.run(work.send, body)
            except StopIteration as finished:
                return Reply(finished.value)
            except OverflowError as overflow:
                return Reply(overflow=overflow.args[0])
            except DataError as refusal:
                return Reply(refusal=str(refusal))
            self._work = work
        return None

    def _perform(self, command: Command) -> Work[Any]:
        if isinstance(command.request, Task):
            return command.request.job.run()
        if isinstance(command.request, Resident):
            return command.request.job.run(self._kept)
        if command.stamp[0] != self._epoch:  # An epoch starts with loading.
            load: Load = command.request
            self._part = part = load.part(self._index, self._send)
            self._versions = {"prior": part.prior, "current": part.settle(part.prior)}
            self._epoch = command.stamp[0]
            self._opened = None
            return None
        if self._opened is not None and command.absorbed == self._opened:
            self._versions["current"] = self._part.settle(self._versions["open"])
        if self._opened is not None and command.open != self._opened:
            del self._versions["open"]
            self._opened = None
        # A shard that the open round never reached has the same blocks in both versions.
        version = self._versions.get(command.version, self._versions["current"])
        if command.open != command.stamp:
            return (yield from self._part.answer(version, command.request))
        self._versions["open"], result = yield from self._part.adjust(version, command.request)
        self._opened = command.stamp
        return result
