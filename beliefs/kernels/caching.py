"""Keeps compiled kernels on disk.

numba's own cache misses changes to helpers, crashes on a damaged file, and imports the whole compiler to load one.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ...values import files

_DIGEST_BYTES = hashlib.sha256().digest_size


def has(name: str) -> bool:
    return os.path.exists(folder() / name)


def load(name: str) -> Any:
    """numba's result of compiling this kernel, or None if there is no sound copy."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    if hashlib.sha256(payload := stored[_DIGEST_BYTES:]).digest() != stored[:_DIGEST_BYTES]:
        return None
    with global_compiler_lock:
        return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(payload))


def store(name: str, compiled: Any) -> None:
    """On a full disk it is not kept."""
    if not is_writable():
        return
    payload = serialize.dumps(compiled._reduce())
    with suppress(OSError):
        files.write(folder() / name, hashlib.sha256(payload).digest() + payload)


@cache
def modules() -> dict[str, Path]:
    """Those in every folder called kernels, by their names within the package."""
    root = Path(__file__).parents[2]
    paths = sorted([*root.glob("*/kernels/*.py"), *root.glob("*/*/kernels/*.py")])
    return {".".join(path.relative_to(root).with_suffix("").parts): path for path in paths}


@cache
def folder() -> Path:
    """It is named for all that the machine code depends on. Machines may share a home."""
    sources = b"".join(path.read_bytes() for path in modules().values())
    processor = cpu_target.target_context.codegen().magic_tuple()
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("BAYESLIN_CACHE_DIR") or Path(home, "bayeslin")
    return Path(root, hashlib.sha256(sources + repr((processor, tools)).encode()).hexdigest()[:16])


@cache
def is_writable() -> bool:
    """A cache that is not, as in a container's image, is still read."""
    try:
        folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder()).close()
    except OSError:
        return False
    return True
