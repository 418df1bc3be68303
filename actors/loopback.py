"""Keeps a Ray that starts here on loopback.

Left to its defaults, Ray would look for its LAN address through a public DNS server and listen there,
report usage, and query cloud metadata services from its dashboard process.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

import ray

from ..values.errors import ActorError

_SETTINGS = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


@contextmanager
def loopback_only() -> Iterator[None]:
    """Within this, any Ray that starts contacts nothing outside the machine. The caller's settings return after."""
    constants, node = _hooks()
    with ExitStack() as stack:
        for name, value in _SETTINGS.items():
            stack.callback(_restore, name, os.environ.get(name))
            os.environ[name] = value
        # Ray's own processes read those settings; this one read them when it imported Ray.
        for owner, name, stand_in in (
            (constants, "ENABLE_RAY_CLUSTER", False),
            (constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            (node, "start_api_server", _no_dashboard),
        ):
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, stand_in)
        yield


def _hooks() -> tuple[Any, Any]:
    """They are private to Ray, so a later version may lack them."""
    try:
        constants = import_module("ray._private.ray_constants")
        node = import_module("ray._private.node").Node
        _ = constants.ENABLE_RAY_CLUSTER, constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV, node.start_api_server
    except (ImportError, AttributeError) as missing:
        raise ActorError(
            f"Ray {ray.__version__} cannot be kept on loopback, so it is not started: {missing}. Install a version "
            "that bayeslin names in its requirements, or call ray.init yourself."
        ) from None
    return constants, node


def _restore(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _no_dashboard(head: Any, **_: Any) -> None:
    head._webui_url = ""
