"""Compiles each kernel on first use, for one signature."""

import logging
import time
from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial
from importlib import import_module
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_origin

import numba
import numpy as np
from numba import types

from ...values.arrays import Floats, Ints
from ...values.errors import BayesLinError
from . import caching
from .linking import HelperCompiler
from .workers import compiled_by_workers, worker_count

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

_SECONDS_BETWEEN_NOTICES = 5.0

_SCALARS = {int: types.int64, bool: types.boolean, float: types.float64}


def helper(function: Function, inline: bool = False) -> Function:
    """Mark a function that only kernels call."""
    if numba.config.DISABLE_JIT:  # The first kernel will refuse.
        return function
    dispatcher = numba.njit(no_cpython_wrapper=True, forceinline=inline, pipeline_class=HelperCompiler, **_OPTIONS)(
        function
    )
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


def bound(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """A kernel's call on arrays that are used again and again, and so are checked only once."""
    return cast(_Kernel, function).bound(arguments)


def compile_all(prefix: str = "") -> None:
    """Compile or load kernels now: all, or those whose modules' names start so, as with "beliefs.tree"."""
    wanted = prefix, "beliefs.kernels.rotations"
    for module in caching.modules():
        if module.startswith(wanted) and not module.endswith("__init__"):
            import_module(f"bayeslin.{module}")
    chosen = [each for each in _Kernel.declared if each.module.startswith(wanted)]
    compile_ahead(cast(list[Callable[..., Any]], chosen))
    for each in chosen:
        _ = each.compiled


def compile_ahead(kernels: Iterable[Callable[..., Any]]) -> None:
    """Have all cores compile those of these that the cache lacks, in this order. Put the slowest first."""
    missing = list(dict.fromkeys(each.name for each in cast(list[_Kernel], kernels) if each.is_missing))
    if len(missing) < 2 or not caching.is_writable() or numba.config.DISABLE_JIT:
        return
    if (count := worker_count(len(missing))) > 1:
        _announce()
        noticed = time.monotonic()
        for done, _ in enumerate(compiled_by_workers(missing, count), 1):
            if time.monotonic() > noticed + _SECONDS_BETWEEN_NOTICES:
                log.warning("Compiled %d of %d, on %d cores.", done, len(missing), count)
                noticed = time.monotonic()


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
            if (value.dtype is not kind and value.dtype != kind) or not value.flags.c_contiguous:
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
        self._function = function
        self.module = function.__module__.removeprefix("bayeslin.")
        self.name = f"{function.__module__}.{function.__name__}"
        self._argument_types = tuple(
            _typed(kind) for name, kind in function.__annotations__.items() if name != "return"
        )
        self._dtypes = list(map(_dtypes, self._argument_types))
        self.declared.append(self)

    def __call__(self, *arguments: Any) -> Any:
        assert _are_as_typed(arguments, self._dtypes)
        return self._entry(*arguments)

    def bound(self, arguments: tuple[Any, ...]) -> Callable[[], Any]:
        assert _are_as_typed(arguments, self._dtypes)
        return partial(self._entry, *arguments)

    @property
    def is_missing(self) -> bool:
        return "compiled" not in vars(self) and not caching.has(self.name)

    @cached_property
    def _entry(self) -> Any:
        """Called directly, the code takes Ray's read-only arrays too, with no second compilation."""
        return self.compiled.entry_point

    @cached_property
    def compiled(self) -> Any:
        if numba.config.DISABLE_JIT:
            raise BayesLinError(
                "NUMBA_DISABLE_JIT is set, but bayeslin's kernels use vector instructions and cannot run as Python. "
                "Unset it, or set it to 0."
            )
        if (compiled := caching.load(self.name)) is None:
            _announce()
            compiled = numba.njit(self._argument_types, **_OPTIONS)(self._function).overloads[self._argument_types]
            caching.store(self.name, compiled)
        return compiled


@cache
def _announce() -> None:
    kept = "Later runs reuse them."
    if not caching.is_writable():
        kept = "Set BAYESLIN_CACHE_DIR to a writable folder to keep them."
    log.warning("Compiling bayeslin's kernels, which can take half a minute. %s", kept)
