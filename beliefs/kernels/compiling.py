"""Compiles each kernel on first use, for one signature, and caches the machine code on disk."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

log = logging.getLogger("bayeslin")

# Kernels allocate nothing, so they need no reference counting; an overflow gives inf, not an exception.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

INT = types.int64
FLAG = types.boolean


def floats(dimensions: int) -> Any:
    """The type of a contiguous array. Read-only, so that arrays from Ray need no second compilation."""
    return types.Array(types.float64, dimensions, "C", readonly=True)


def ints(dimensions: int) -> Any:
    return types.Array(types.int64, dimensions, "C", readonly=True)


def helper(function: Function, inline: bool = False) -> Function:
    """Mark a function that only kernels call."""
    dispatcher = numba.njit(no_cpython_wrapper=True, forceinline=inline, **_OPTIONS)(function)
    template = dispatcher.get_call_template
    # Left alone, numba compiles a helper again for each constant that is passed to it.
    dispatcher.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Mark a helper that is too short to be worth a call."""
    return helper(function, inline=True)


def kernel(*argument_types: Any) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Mark a function that Python calls. It checks no bounds: its one caller sizes the arrays."""
    return lambda function: _Kernel(function, argument_types)


def compile_all() -> None:
    """Fill the cache now, so that actors need not each compile the same code."""
    for each in _Kernel.declared:
        _ = each.compiled


class _Kernel:
    declared: "list[_Kernel]" = []  # noqa: RUF012

    def __init__(self, function: Callable[..., Any], argument_types: tuple[Any, ...]) -> None:
        self._function = function
        self._argument_types = argument_types
        self.declared.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @cached_property
    def compiled(self) -> Any:
        dispatcher = numba.njit(**_OPTIONS)(self._function)
        if folder := _cache_folder():
            users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                dispatcher.enable_caching()
            finally:
                numba.config.CACHE_DIR = users_folder
        with event.install_listener("numba:compile", _Announcer()):
            try:
                dispatcher.compile(self._argument_types)
            except OSError:  # The cache could not be read or written, as on a full disk.
                if not dispatcher.signatures:
                    dispatcher = numba.njit(self._argument_types, **_OPTIONS)(self._function)
        dispatcher.disable_compile()
        return dispatcher


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass


@cache
def _announce() -> None:
    kept = "Later runs reuse them." if _cache_folder() else "Set BAYESLIN_CACHE_DIR to a writable folder to keep them."
    log.warning("Compiling bayeslin's kernels, which takes up to half a minute. %s", kept)


@cache
def _cache_folder() -> Path | None:
    """Return a writable folder named for the kernels' source, since numba misses changes to helpers."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("BAYESLIN_CACHE_DIR") or Path(home, "bayeslin")
    folder = Path(root, hashlib.sha256(sources).hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
