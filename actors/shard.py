"""A shard: a connected part of the tree, with its belief blocks and its mailbox. Every mode uses it."""

from collections.abc import Callable
from contextvars import copy_context
from types import GeneratorType
from typing import Any

import numpy as np

from .chain_part import ChainPart
from .messages import Message, Packed, Stamp, Work, pack, unpack
from .tree_part import TreePart

_PARTS = {"tree": TreePart, "chain": ChainPart}


class Shard:
    """Works on one command at a time, pausing whenever it needs a neighbour's message.

    Each message has its operation's stamp and a tag that is used once. An early one waits in the mailbox,
    a repeated one changes nothing, and a late one is dropped.

    The blocks come in three versions: prior, current and open. An adjustment only ever builds the open one,
    which becomes current when a later command says that it was absorbed. So absorbing and discarding send
    nothing, and an operation that fails half-way leaves current beliefs as they were.
    """

    def __init__(self, index: int, send: Callable[[int, Packed], None]) -> None:
        self._index, self._send = index, send
        self._stamp: Stamp = (-1, -1)
        self._mailbox: dict[tuple[Stamp, str], Any] = {}
        self._work: Work[Any] | None = None
        self._awaited: str | None = None
        self._part: Any = None
        self._versions: dict[str, Any] = {}
        self._opened: Stamp | None = None
        with np.errstate(all="ignore"):  # Overflow is looked for in the results.
            self._quiet = copy_context()

    def has_passed(self, command: Message) -> bool:
        return bool(command["stamp"] <= self._stamp)

    def begin(self, command: Message) -> Message | None:
        """Start on a command, giving up any earlier one. Returns its outcome if no message is needed."""
        if self.has_passed(command):
            return None
        self._stamp = command["stamp"]
        if self._mailbox:
            self._mailbox = {key: body for key, body in self._mailbox.items() if key[0] >= self._stamp}
        self._work, self._awaited = self._perform(command), None
        return self._resume()

    def deliver(self, packed: Packed) -> Message | None:
        """Take a neighbour's message. Returns the outcome of the command in hand if this finishes it."""
        stamp, tag, body = unpack(packed)
        if stamp >= self._stamp:
            self._mailbox.setdefault((stamp, tag), body)
        return self._resume()

    def _post(self, neighbour: int, tag: str, body: Any) -> None:
        self._send(neighbour, pack((self._stamp, tag, body)))

    def _resume(self) -> Message | None:
        while self._work is not None:
            if self._awaited is not None and (self._stamp, self._awaited) not in self._mailbox:
                return None
            body = None if self._awaited is None else self._mailbox[self._stamp, self._awaited]
            work, self._work = self._work, None
            try:
                self._awaited = self._quiet.run(work.send, body)
            except StopIteration as finished:
                return {"result": finished.value}
            except OverflowError as overflow:
                return {"overflow": overflow.args}
            self._work = work
        return None

    def _perform(self, command: Message) -> Work[Any]:
        operation, arguments = command["operation"], command["arguments"]
        if operation == "load":
            self._part = _PARTS[command["version"]](self._index, self._post, **arguments)
            self._versions = {"prior": self._part.prior, "current": self._part.settle(self._part.prior)}
            self._opened = None
            return None
        if self._opened is not None and command["absorbed"] == self._opened:
            self._versions["current"] = self._part.settle(self._versions["open"])
        if self._opened is not None and (command["open"] != self._opened or operation == "adjust"):
            del self._versions["open"]
            self._opened = None
        # A shard that the open round never reached has the same blocks in both versions.
        version = self._versions.get(command["version"], self._versions["current"])
        result = getattr(self._part, operation)(version, **arguments)
        if isinstance(result, GeneratorType):
            result = yield from result
        if operation == "adjust":
            self._versions["open"], result = result
            self._opened = self._stamp
        return result
