"""Which nodes of a cluster get actors, and whether they have the same bayeslin."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any

import ray
from ray.exceptions import RayError

from ..values.errors import ActorError
from . import runtime

log = logging.getLogger("bayeslin")

# An autoscaler gets so long to bring nodes, if it shows within the shorter time that it has begun. It looks for demand
# every five seconds. A cluster without any CPU may still be starting.
_SECONDS_TO_GROW, _SECONDS_TO_BEGIN, _SECONDS_FOR_A_NODE = 600.0, 15.0, 60.0

# For each connection to Ray, the CPUs past which the cluster would not grow. It is not waited for again.
_most_cpus: dict[str | None, float] = {}


def nodes_for(actors: int) -> list[str]:
    """Those with CPUs, so never a head that has none, once an autoscaler has had time to bring them."""
    wanted = min(actors, _most_cpus.get(runtime.running(), actors))
    if sum(_cpus().values()) < wanted and not runtime.is_started_here():
        with _demand(actors):
            _wait_for(actors)
    if not (cpus := _cpus()):
        raise ActorError("No node of the Ray cluster has a CPU. Add a worker node, or use actors=0.")
    return sorted(cpus)


def _cpus() -> dict[str, float]:
    alive = (node for node in ray.nodes() if node["Alive"])
    return {node["NodeID"]: count for node in alive if (count := node["Resources"].get("CPU"))}


@contextmanager
def _demand(cpus: int) -> Iterator[None]:
    """An autoscaler does not grow for actors that reserve no CPU, but it does for placement groups.

    Those die with the job, and leave other users' requests alone. Each has one CPU, so that some can be met if not all.
    They end with the wait, since they would keep Ray Data off their CPUs. A node that has an actor is not idle.
    """
    with ExitStack() as groups:
        for _ in range(cpus):
            groups.callback(ray.util.remove_placement_group, ray.util.placement_group([{"CPU": 1}]))
        yield


def _wait_for(actors: int) -> None:
    is_growing = ray.remote(num_cpus=0)(_growth_probe())
    count = sum(_cpus().values())
    log.warning("Waiting for nodes: the cluster has %d of the %d CPUs asked for.", count, actors)
    start = last_sign = time.monotonic()
    while count < actors:
        now = time.monotonic()
        if now - start > _SECONDS_TO_GROW or now - last_sign > (_SECONDS_TO_BEGIN if count else _SECONDS_FOR_A_NODE):
            _most_cpus[runtime.running()] = max(count, 1)
            return
        time.sleep(0.5)
        before, count = count, sum(_cpus().values())
        with suppress(RayError):
            if count > before or ray.get(is_growing.remote(), timeout=_SECONDS_TO_BEGIN):
                last_sign = time.monotonic()


def _growth_probe() -> Callable[[], bool]:
    """It runs in the cluster, since Ray's client cannot ask. Ray has no public call for this, in either autoscaler."""

    def probe() -> bool:
        import json

        from ray.autoscaler.v2.sdk import get_cluster_status

        address = ray.get_runtime_context().gcs_address
        stored = import_module("ray._raylet").GcsClient(address).internal_kv_get(b"__autoscaling_status")
        if report := json.loads(stored or "{}").get("autoscaler_report"):
            return bool(report["pending_nodes"] or any(report["pending_launches"].values()))
        status = get_cluster_status(address)
        return bool(status.pending_nodes or status.pending_launches)

    return probe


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
