"""The one place that starts Ray or joins it. A Ray that starts here stays on loopback.

Left to its defaults, Ray would look for its LAN address through a public DNS server and listen there,
report usage, query cloud metadata services from its dashboard process, and join any cluster that it finds.
"""

import logging
import os
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from unittest.mock import patch

import psutil
import ray
from ray._private import node, ray_constants

from ..values.errors import ActorError

_LOOPBACK_SETTINGS = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOOPBACK_HOSTS = ("127.", "localhost", "[::1]")

_lock = threading.RLock()


class _Session:
    """A connection to Ray that was made here, and so is ended here when its last user leaves."""

    current: "_Session | None" = None

    def __init__(self, address: str | None) -> None:
        self.address, self.users = address, 0
        self._processes: list[psutil.Process] = []
        self._settings = ExitStack()
        earlier = psutil.Process().children()
        try:
            _require_listener(address)
            if address is None or address.startswith(_LOOPBACK_HOSTS):
                self._settings.enter_context(loopback_only())
            ray.init(address=address or "local", logging_level=logging.ERROR, log_to_driver=False, **self._options())
        except BaseException as error:
            self.end()
            if isinstance(error, Exception):
                action = f"join the Ray cluster at {address!r}" if address else "start Ray"
                raise ActorError(f"Could not {action}: {error} (actors=0 needs no Ray.)") from error
            raise
        self._processes = [child for child in psutil.Process().children() if child not in earlier]

    def _options(self) -> dict[str, Any]:
        return {} if self.address else {"include_dashboard": False}

    def end(self) -> None:
        started = list(self._processes)
        for process in self._processes:
            with suppress(psutil.Error):
                started += process.children(recursive=True)
        with self._settings:
            ray.shutdown()
        # Ray's agents and idle workers otherwise outlive it by some seconds.
        for process in started:
            with suppress(psutil.Error):
                process.kill()


@contextmanager
def loopback_only() -> Iterator[None]:
    """Within this, any Ray that starts contacts nothing outside the machine. The caller's settings return after."""
    with ExitStack() as stack:
        for name, value in _LOOPBACK_SETTINGS.items():
            stack.callback(_restore, name, os.environ.get(name))
            os.environ[name] = value
        # Ray's own processes read those settings; this one read them when it imported Ray.
        stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        stack.enter_context(patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        stack.enter_context(patch.object(node.Node, "start_api_server", _no_dashboard))
        yield


def _require_listener(address: str | None) -> None:
    """Ray would try a wrong address for many minutes."""
    if match := re.fullmatch(r"(?:ray://)?\[?(.+?)\]?:(\d+)", address or ""):
        socket.create_connection((match[1], int(match[2])), timeout=20).close()


def _restore(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _no_dashboard(head: Any, **_: Any) -> None:
    head._webui_url = ""


@contextmanager
def connection(address: str | None = None) -> Iterator[None]:
    """Have a Ray to run on: the caller's own if there is one, else the cluster at `address`, else a local one."""
    with _lock:
        if _Session.current is None and not ray.is_initialized():
            _Session.current = _Session(address)
        elif address not in (None, "auto") and not _is_connected_to(address):
            raise ActorError(
                f"This process is already connected to another Ray, so it cannot use {address!r}. "
                "Close the other coordinators, or call ray.shutdown() if you started that Ray."
            )
        session = _Session.current
        if session:
            session.users += 1
    try:
        yield
    finally:
        with _lock:
            if session:
                session.users -= 1
                if not session.users:
                    _Session.current = None
                    session.end()


def _is_connected_to(address: str | None) -> bool:
    if _Session.current is not None and _Session.current.address == address:
        return True
    return str(address).replace("localhost", "127.0.0.1") == str(ray.get_runtime_context().gcs_address)
