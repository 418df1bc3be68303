"""Compiles each kernel on first use, for one signature."""

import logging
import pkgutil
from collections.abc import Callable
from functools import cache, cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_origin

import numba
import numpy as np
from numba import types

from ...values.arrays import Floats, Ints
from ...values.errors import BayesLinError
from . import caching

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
    if numba.config.DISABLE_JIT:  # The first kernel will refuse.
        return function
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


def bound(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """A kernel's call on arrays that are used again and again, and so are checked only once."""
    return cast(_Kernel, function).bound(arguments)


def compile_all(wing: str = "") -> None:
    """Compile or load the kernels now: all, or those that a shard of a "chain" or a "tree" runs."""
    wanted = wing, "rotations"
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.name.startswith(wanted):
            import_module(f".{module.name}", __package__)
    for each in _Kernel.declared:
        if each.module.startswith(wanted):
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
        self._function, self.module = function, function.__module__.rpartition(".")[2]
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
        name = f"{self.module}.{self._function.__name__}"
        if (compiled := caching.load(name)) is None:
            _announce()
            compiled = numba.njit(self._argument_types, **_OPTIONS)(self._function).overloads[self._argument_types]
            caching.store(name, compiled)
        return compiled


@cache
def _announce() -> None:
    kept = "Later runs reuse them." if caching.folder() else "Set BAYESLIN_CACHE_DIR to a writable folder to keep them."
    log.warning("Compiling bayeslin's kernels, which can take a minute or two. %s", kept)
