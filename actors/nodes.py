"""Which nodes of a cluster get actors, and whether they have the same bayeslin."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

import ray

from ..values.errors import ActorError

log = logging.getLogger("bayeslin")

# How long an autoscaler gets to bring the nodes that it may have; and a cluster of unknown size, a first one.
_SECONDS_TO_GROW, SECONDS_FOR_A_NODE = 600.0, 60.0

# For each transport in this process, the CPUs that it has asked for. A request takes the place of the last.
_requested: dict[int, int] = {}


def request_cpus(owner: object, count: int) -> None:
    """An autoscaler does not grow for actors that reserve no CPU, so it is asked. Without one this does nothing."""
    if _requested.get(id(owner), 0) != count:
        _requested[id(owner)] = count
        import_module("ray.autoscaler.sdk").request_resources(num_cpus=sum(_requested.values()))
    if not count:
        _requested.pop(id(owner), None)


def nodes_for(actors: int) -> list[str]:
    """Those with CPUs, so never a head that has none, once an autoscaler has had time to bring them."""
    wanted = min(actors, _most_cpus())
    deadline = time.monotonic() + (_SECONDS_TO_GROW if wanted else SECONDS_FOR_A_NODE)
    is_announced = False
    while True:
        cpus = {node["NodeID"]: node["Resources"].get("CPU", 0) for node in ray.nodes() if node["Alive"]}
        if sum(cpus.values()) >= max(wanted, 1) or time.monotonic() > deadline:
            break
        if not is_announced:
            log.warning("Waiting for nodes: the cluster has %d of the %d CPUs asked for.", sum(cpus.values()), actors)
            is_announced = True
        time.sleep(0.25)
    if not any(cpus.values()):
        raise ActorError("No node of the Ray cluster has a CPU. Add a worker node, or use actors=0.")
    return sorted(node for node, count in cpus.items() if count)


def _most_cpus() -> int:
    """What an autoscaler has said that the cluster may grow to, or zero. Ray has no public call for this."""
    with suppress(ImportError, AttributeError):
        most = import_module("ray._private.state").state.get_max_resources_from_cluster_config()
        return int((most or {}).get("CPU", 0))
    return 0


def version_probe() -> Callable[..., str]:
    """A function that travels by value, so that it runs on a node with any version."""

    def probe(*_: Any) -> str:
        import hashlib
        from importlib.metadata import version
        from importlib.util import find_spec
        from pathlib import Path

        package = find_spec("bayeslin")
        assert package is not None
        digest = hashlib.sha256()
        for path in sorted(Path(str(package.origin)).parent.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
        return f"{version('bayeslin')} (source {digest.hexdigest()[:8]})"

    return probe


@cache
def own_version() -> str:
    return version_probe()()
