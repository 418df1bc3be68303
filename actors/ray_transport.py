"""Starts Ray actors for the shards, hands them their commands, and notices when one is lost."""

import os
import re
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any

import psutil
import ray
from ray.exceptions import ObjectLostError, RayActorError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ..beliefs.kernels.compiling import compile_all
from ..values import progress
from ..values.errors import ActorError
from ..values.limits import free_memory
from . import nodes, runtime
from .messages import Command, Reply, pack, unpack
from .ray_actor import THREADS, ShardActor
from .transport import ShardLostError

# An idle actor with its kernels loaded has 110 MB to itself; the rest is room to work.
ACTOR_BYTES = 150 * 2**20
# How often a wait looks for failures. It is no deadline: only Ray says that an actor is dead.
_POLL_SECONDS = 0.1
_IMPORT_FAILURE = re.compile(r"(?:ModuleNotFoundError|ImportError): .*")


class RayTransport:
    def __init__(self, address: str | None) -> None:
        self._address = address
        self._owner = os.getpid()
        self._connection = ExitStack()
        self._ray: str | None = None
        self._actors: list[Any] = []
        self._watchdogs: list[Any] = []
        self._processes: list[tuple[int, str, str]] = []

    def run(self, commands: Mapping[int, Command]) -> dict[int, Reply]:
        self._require_same_ray()
        calls = {self._actors[index].run.remote(pack(command)): index for index, command in commands.items()}
        replies: dict[int, Reply] = {}
        due = time.monotonic() + progress.SECONDS_BETWEEN_NOTICES
        while calls and not any(reply.has_failed for reply in replies.values()):
            for call, packed in self._await_some(list(calls)):
                replies[calls.pop(call)] = unpack(packed)
            if calls and time.monotonic() >= due:
                self._announce([self._actors[index] for index in commands])
                due = time.monotonic() + progress.SECONDS_BETWEEN_NOTICES
        return replies

    def repair(self, shards: int, kernels: str) -> None:
        compile_all(kernels)
        if self._ray is None or self._ray != runtime.running():
            self._connect(shards)
        for actor in self._actors[shards:]:
            ray.kill(actor)
        del self._actors[shards:], self._watchdogs[shards:]
        chosen: list[str] = []
        ended = set(self._ended())
        for index in range(shards):
            is_new = index == len(self._actors)
            if not is_new and self._watchdogs[index] not in ended:
                continue
            if is_new or _has_failed(self._watchdogs[index]):
                for old in self._actors[index : index + 1]:  # It may live on, if only its watchdog was dropped.
                    ray.kill(old)
                # Neighbouring shards share a node. Ray would not spread actors that reserve no CPU.
                chosen = chosen or nodes.nodes_for(shards)
                place = NodeAffinitySchedulingStrategy(chosen[index * len(chosen) // shards], soft=True)
                self._actors[index : index + 1] = [_ACTOR_CLASS.options(scheduling_strategy=place).remote(index)]
            self._watchdogs[index : index + 1] = [self._actors[index].watchdog.remote()]
        if not runtime.is_local():
            self._require_same_version()
        self._processes = self._await_all([actor.connect.remote(self._actors, kernels) for actor in self._actors])

    def another(self) -> "RayTransport":
        return RayTransport(self._address)

    def processes(self) -> list[tuple[int, str, str]]:
        return self._processes

    def close(self) -> None:
        actors = self._actors
        self._actors = []
        self._watchdogs = []
        with self._connection:
            # A forked child must leave its parent's actors alone.
            if actors and self._owner == os.getpid() and self._ray == runtime.running():
                here = ray.get_runtime_context().get_node_id()
                local = []
                for pid, _, node in self._processes:
                    with suppress(psutil.Error):
                        local += [psutil.Process(pid)] if node == here else []
                for actor in actors:
                    ray.kill(actor)
                psutil.wait_procs(local, timeout=2)

    def require_room(self, actors: int) -> None:
        """Refuse more actors than memory can hold. A cluster that is not yet joined is judged once it is."""
        if ray.is_initialized() and sum(node["Alive"] for node in ray.nodes()) > 1:
            available = ray.cluster_resources()["memory"]
        elif ray.is_initialized() or runtime.named_cluster(self._address) is None:
            available = free_memory()
        else:
            return
        if actors * ACTOR_BYTES > available:
            raise ActorError(
                f"{actors:,} actors would need about {actors * ACTOR_BYTES / 2**30:,.1f} GiB of memory, and "
                f"{available / 2**30:,.1f} GiB is free. Ask for a number near your count of cores, such as "
                f"actors={os.cpu_count()}, or for actors=0 to run in this process."
            )

    def _connect(self, shards: int) -> None:
        if self._ray is not None and runtime.running() is None:
            raise ActorError(
                "Ray has been shut down, and this coordinator's actors with it. No absorbed round is lost: it carries "
                "on once Ray is running again, and save still works."
            )
        self.close()
        self.require_room(shards)
        self._connection.enter_context(runtime.connection(self._address))
        self._ray = runtime.running()
        self.require_room(shards)

    def _require_same_version(self) -> None:
        """Ray checks its own version and Python's, but not ours."""
        found = self._await_all([actor.__ray_call__.remote(nodes.version_probe()) for actor in self._actors])
        for shard, theirs in enumerate(found):
            if theirs != nodes.own_version():
                raise ActorError(
                    f"The node of shard {shard} has bayeslin {theirs}, and this process has {nodes.own_version()}. "
                    "Install the same on every node."
                )

    def _announce(self, actors: list[Any]) -> None:
        calls = [actor.progress.remote() for actor in actors]
        with suppress(RayError):  # A lost actor is noticed by the wait.
            counts = ray.get(ray.wait(calls, num_returns=len(calls), timeout=1)[0])
            for what in dict.fromkeys(what for what, _, _ in counts if what):
                done, total = (sum(own[k] for own in counts if own[0] == what) for k in (1, 2))
                progress.announce(what, done, total)

    def _await_all(self, calls: list[Any]) -> list[Any]:
        found: dict[Any, Any] = {}
        while len(found) < len(calls):
            found.update(self._await_some([call for call in calls if call not in found]))
        return [found[call] for call in calls]

    def _require_same_ray(self) -> None:
        if self._ray != runtime.running():
            raise ShardLostError("Ray was shut down")

    def _ended(self) -> list[Any]:
        return ray.wait(self._watchdogs, num_returns=len(self._watchdogs), timeout=0)[0] if self._watchdogs else []

    def _await_some(self, calls: list[Any]) -> list[tuple[Any, Any]]:
        """The results that arrive within one poll. An actor that has died might leave the others waiting."""
        self._require_same_ray()
        ready = ray.wait(calls, num_returns=len(calls), timeout=_POLL_SECONDS)[0]
        try:
            if len(ready) < len(calls) and ray.get(self._ended()):
                raise ShardLostError("a message between two actors was lost")
            return list(zip(ready, ray.get(ready), strict=True))
        except RayTaskError as error:
            if isinstance(error.cause, RayActorError | ObjectLostError):
                raise ShardLostError("a message was lost with its sender") from error
            if _IMPORT_FAILURE.search(str(error)):
                raise _not_installed(error) from error
            raise ActorError(f"An actor raised {error.cause!r}.") from error
        except RayError as error:
            if _IMPORT_FAILURE.search(str(error)):
                raise _not_installed(error) from error
            # The watchdog may fail a little after the call did, and `repair` goes by the watchdogs.
            ray.wait(self._watchdogs, timeout=1)
            dead = [f"shard {self._watchdogs.index(each)}" for each in self._ended() if _has_failed(each)]
            what = f"the actor of {', '.join(dead)} died" if dead else "a call to an actor failed"
            raise ShardLostError(f"{what} ({str(error).strip().splitlines()[0]})") from error


def _has_failed(call: Any) -> bool:
    try:
        ray.get(call)
    except RayError:
        return True
    return False


def _not_installed(error: Exception) -> ActorError:
    return ActorError(
        f"An actor could not import what it needs ({_IMPORT_FAILURE.findall(str(error))[-1]}). Every node of the "
        "cluster needs bayeslin installed, with the same versions of Python and Ray as here."
    )


# Ray ignores a soft choice of node for an actor that reserves nothing at all, so each reserves a token of memory.
_ACTOR_CLASS: Any = ray.remote(num_cpus=0, memory=2**20, max_restarts=0, max_concurrency=THREADS)(ShardActor)
