"""Compiles each kernel on first use, for one signature, and caches the machine code on disk."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_origin

import numba
import numpy as np
from numba import types
from numba.core import event

from ...values.arrays import Floats, Ints

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("bayeslin")

# Kernels allocate nothing, so they need no reference counting; an overflow gives inf, not an exception.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Contiguous arrays with so many dimensions, as a kernel's arguments.
Floats1: TypeAlias = Annotated[Floats, np.float64, 1]
Floats2: TypeAlias = Annotated[Floats, np.float64, 2]
Floats3: TypeAlias = Annotated[Floats, np.float64, 3]
Ints1: TypeAlias = Annotated[Ints, np.int64, 1]
Ints2: TypeAlias = Annotated[Ints, np.int64, 2]

_SCALARS = {int: types.int64, bool: types.boolean, float: types.float64}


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


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. It checks no bounds: its one caller sizes the arrays.

    Its arguments are annotated as scalars, as the arrays above, or as *bundles*: named tuples of those.
    """
    return cast(Function, _Kernel(function))


def compile_all(wing: str = "") -> None:
    """Compile or load the kernels now: all that have been imported, or those for a "chain" or a "tree"."""
    for each in _Kernel.declared:
        if each.module.startswith((wing, "rotations")):
            _ = each.compiled


def _typed(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        kind, dimensions = annotation.__metadata__
        return types.Array(numba.from_dtype(np.dtype(kind)), dimensions, "C")
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    return types.BaseTuple.from_types(list(map(_typed, annotation.__annotations__.values())), annotation)


def _are_as_typed(values: Any, kinds: Any) -> bool:
    """The compiled code would misread an array of another type or layout."""
    for value, kind in zip(values, kinds, strict=True):
        if isinstance(value, np.ndarray):
            if value.dtype != kind or not value.flags.c_contiguous:
                return False
        elif isinstance(value, tuple) and not _are_as_typed(value, kind):
            return False
    return True


def _dtypes(kind: Any) -> Any:
    return (
        list(map(_dtypes, kind)) if isinstance(kind, types.BaseTuple) else np.dtype(str(getattr(kind, "dtype", kind)))
    )


class _Kernel:
    declared: "list[_Kernel]" = []  # noqa: RUF012

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.module = function, function.__module__.rpartition(".")[2]
        self._argument_types = tuple(
            _typed(kind) for name, kind in function.__annotations__.items() if name != "return"
        )
        self._dtypes = list(map(_dtypes, self._argument_types))
        self.declared.append(self)

    def __call__(self, *arguments: Any) -> Any:
        assert _are_as_typed(arguments, self._dtypes)
        return self._entry(*arguments)

    @cached_property
    def _entry(self) -> Any:
        """Called directly, the code takes Ray's read-only arrays too, with no second compilation."""
        return self.compiled.overloads[self._argument_types].entry_point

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
    log.warning("Compiling bayeslin's kernels, which takes up to a minute. %s", kept)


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
