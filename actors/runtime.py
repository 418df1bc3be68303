"""The one place that starts Ray or joins it, without disturbing the program that bayeslin runs in."""

import logging
import os
import re
import shutil
import socket
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from importlib import import_module
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import psutil
import ray

from ..values.errors import ActorError
from .loopback import loopback_only

log = logging.getLogger("bayeslin")

_LOOPBACK_HOSTS = ("127.", "localhost", "[::1]")
# A socket's path may have 107 bytes, or 103 on macOS, and Ray adds up to 68 to the folder for temporary files.
_LONGEST_FOLDER = 35

_lock = threading.RLock()


def running() -> str | None:
    """What tells this connection to Ray from any earlier one, or None if there is none.

    Ask before any other call of Ray's: without a connection, those start a Ray that leaves loopback.
    """
    if not ray.is_initialized():
        return None
    context = ray.get_runtime_context()
    return f"{context.get_job_id()} on {context.get_node_id()}"


def named_cluster(address: str | None) -> str | None:
    """A Ray job names its cluster in the environment."""
    named = address or os.environ.get("RAY_ADDRESS")
    return None if named in ("", "local") else named


class _Session:
    """A connection to Ray that was made here, and so is ended here when its last user leaves.

    A thread of its own makes it. Ray's processes die with the thread that started them, which must therefore
    last; and only on the main thread does Ray replace the handler for SIGTERM.
    """

    current: "_Session | None" = None

    def __init__(self, address: str | None) -> None:
        self.address = address
        self.users = 0
        self.owner = os.getpid()
        self._identity: str | None = None
        self._processes: list[psutil.Process] = []
        self._leftovers = ExitStack()
        self._started = Future[None]()
        threading.Thread(target=self._keep, name="bayeslin-ray", daemon=True).start()
        try:
            self._started.result()
        except BaseException as error:
            self.end()
            if isinstance(error, Exception) and not isinstance(error, ActorError):
                action = f"join the Ray cluster at {address!r}" if address else "start Ray"
                raise ActorError(f"Could not {action}: {error} (actors=0 needs no Ray.)") from error
            raise

    def end(self) -> None:
        self._started.exception()  # After Ctrl-C, Ray may still be starting.
        with self._leftovers:
            # Ray's agents and idle workers otherwise outlive it by some seconds.
            started = list(self._processes)
            for process in self._processes:
                with suppress(psutil.Error):
                    started += process.children(recursive=True)
            if self.is_running():
                ray.shutdown()
            for process in started:
                with suppress(psutil.Error):
                    process.kill()

    def is_running(self) -> bool:
        """The user may have shut it down, and even started another."""
        return self._identity is not None and running() == self._identity

    def _keep(self) -> None:
        ended = threading.Event()
        self._leftovers.callback(ended.set)
        try:
            # Ray's compiled core would otherwise take SIGTERM too, out of Python's sight.
            with patch("ray._private.ray_constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True):
                self._start()
        except BaseException as error:
            ray.shutdown()
            self._started.set_exception(error)
        else:
            self._started.set_result(None)
        ended.wait()

    def _start(self) -> None:
        address = self.address
        if address and address.startswith("ray://") and find_spec("grpc") is None:
            raise ActorError("A ray:// address needs Ray's client. Run pip install 'ray[client]', or give host:port.")
        _require_listener(address)
        options = {} if address else {"include_dashboard": False, **self._short_folder()}
        with loopback_only() if address is None or address.startswith(_LOOPBACK_HOSTS) else nullcontext():
            context = ray.init(address=address or "local", logging_level=logging.ERROR, log_to_driver=False, **options)
            self._identity = running()
        if address is None:
            self._processes = list(_children_naming(context.address_info["session_dir"]))

    def _short_folder(self) -> dict[str, Any]:
        usual = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or ""
        if os.name != "posix" or len(os.fsencode(usual)) <= _LONGEST_FOLDER:
            return {}
        folder = tempfile.mkdtemp(prefix="ray-", dir="/tmp")
        self._leftovers.callback(shutil.rmtree, folder, ignore_errors=True)
        return {"_temp_dir": folder}


def is_local() -> bool:
    """Whether the Ray in use was started here, and so has one node."""
    return _Session.current is not None and _Session.current.address is None and _Session.current.is_running()


def is_started_here() -> bool:
    """Whether this process started the Ray in use, for bayeslin or not. No autoscaler adds to such a Ray."""
    node = getattr(import_module("ray._private.worker"), "_global_node", None)
    return bool(getattr(node, "head", False))


def is_client() -> bool:
    """Whether the connection goes through a ray:// address."""
    return bool(ray.util.client.ray.is_connected())


def _children_naming(folder: str) -> Iterator[psutil.Process]:
    """Each of Ray's processes is told its folder, which sets it apart from any that the user has started."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(folder in argument for argument in child.cmdline()):
                yield child


def _require_listener(address: str | None) -> None:
    """Ray would try a wrong address for many minutes."""
    if match := re.fullmatch(r"(?:ray://)?\[?(.+?)\]?:(\d+)", address or ""):
        socket.create_connection((match[1], int(match[2])), timeout=20).close()


@contextmanager
def connection(address: str | None = None) -> Iterator[None]:
    """Have a Ray to run on: the caller's own if there is one, else the named cluster, else a local one."""
    with _lock:
        if _Session.current is not None and not _Session.current.is_running():
            _Session.current = None
        if running() is None:
            if (named := named_cluster(address)) and not address:
                log.warning("Joining the Ray cluster at %s, which RAY_ADDRESS names.", named)
            _Session.current = _Session(named)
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
                if not session.users and session.owner == os.getpid():  # Not in a forked child.
                    session.end()


def _is_connected_to(address: str | None) -> bool:
    if _Session.current is not None and _Session.current.address == address:
        return True
    return str(address).replace("localhost", "127.0.0.1") == str(ray.get_runtime_context().gcs_address)
