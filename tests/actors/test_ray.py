import os
import signal
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import ray
from threadpoolctl import threadpool_info

import bayeslin as bl
from bayeslin.actors import ray_transport
from bayeslin.actors.messages import unpack
from bayeslin.beliefs.kernels import compiling
from bayeslin.coordinator.planning import engine, recovery
from examples import absorbed, level_and_slope, local_level, random_dag, simulate, toy

pytestmark = pytest.mark.usefixtures("local_ray")


def inside(c, shard, function):
    """Call a function on the actor object, in its own process."""
    return ray.get(c._analysis.engine.transport._actors[shard].__ray_call__.remote(function))


def on_message(c, shard, action):
    """Have an actor do something as soon as a neighbour's message reaches it."""

    def arm(actor):
        deliver = actor._shard.deliver
        actor._shard.deliver = lambda packed: (action(), deliver(packed))[1]

    inside(c, shard, arm)


def kill(c, shard):
    os.kill(c.actors[shard].pid, signal.SIGKILL)


def check_toy(c):
    assert c.beliefs(["x3", "x1"]).expectation == pytest.approx([0.2, 3])
    assert [each.nodes["mX3"].size_ratio for each in c.history] == pytest.approx([2, 3.6])


@pytest.mark.parametrize("actors", [2, "per-clique"])
def test_the_three_modes_agree_on_a_random_dag(actors):
    dag, oracle, world = random_dag(np.random.default_rng(5), 7)
    values = list(world.items())[1::2]
    with bl.Coordinator(dag, actors=actors) as remote, bl.Coordinator(dag) as local:
        for c in remote, local:
            absorbed(absorbed(c, dict(values[:2])), dict(values[2:]))
        oracle.condition(dict(values)).check_coordinator(remote, list(world))
        assert remote.beliefs(list(world)).variance == pytest.approx(local.beliefs(list(world)).variance, abs=1e-10)
        figures = (c.history.to_frame().select_dtypes("number").to_numpy() for c in (remote, local))
        assert next(figures) == pytest.approx(next(figures), abs=1e-10, nan_ok=True)
        assert len({each.pid for each in remote.actors}) == (2 if actors == 2 else len(dag.cliques))
        assert (sum(each.cliques for each in remote.actors), local.actors) == (len(dag.cliques), [])


def test_a_long_series_is_shared_out_and_loads_on_other_actors(tmp_path):
    model = level_and_slope(3)
    data = simulate(model, 20_000, np.random.default_rng(0), 0.1)
    expected = absorbed(bl.Coordinator(model), data).series("theta")
    with bl.Coordinator(model, actors=2) as c:
        absorbed(c, data).save(tmp_path / "run")
        assert [each.cliques for each in c.actors] == [10_000, 10_001]
        with bl.Coordinator.load(tmp_path / "run", actors=3) as beside:
            results = c.series("theta"), beside.series("theta")
        assert c.beliefs("x[1]").sd == 0
    for result in results:
        assert result.expectation == pytest.approx(expected.expectation, rel=1e-13, abs=1e-10)
        assert result.variance == pytest.approx(expected.variance, abs=1e-10)


def test_adjustments_go_from_actor_to_actor(monkeypatch):
    def listen(actor):
        deliver, actor.heard = actor._shard.deliver, []
        actor._shard.deliver = lambda packed: (actor.heard.append(unpack(packed)[1]), deliver(packed))[1]

    with bl.Coordinator(toy(), actors="per-clique", watch=[]) as c:
        for shard in range(5):
            inside(c, shard, listen)
        sent, received = [], []
        monkeypatch.setattr(
            ray_transport, "pack", lambda command, pack=ray_transport.pack: (sent.append(command), pack(command))[1]
        )
        monkeypatch.setattr(ray_transport, "unpack", lambda packed: (received.append(unpack(packed)), received[-1])[1])
        c.observe({"x3": 3})
        heard = [
            inside(c, c.info(clique).shard, lambda actor: actor.heard)
            for clique in ("tX1", "tT12", "tT23", "tX3", "tX2")
        ]
        assert heard == [[], ["focus 1"], ["focus 2"], ["focus 3"], []]
        # One command for each shard on the path, holding only data and a route; one score of three numbers back.
        assert [command.request._fields for command in sent] == [("values", "visits")] * 4
        assert [reply.result.shape for reply in received] == [(3,)] * 4

        assert {pool["num_threads"] for pool in inside(c, 0, lambda _: threadpool_info())} == {1}
        assert inside(c, 0, lambda _: compiling._announce.cache_info().misses) == 0
        pids = [each.pid for each in c.actors]
    assert not any(map(psutil.pid_exists, pids))


def test_a_request_that_memory_cannot_hold_is_refused_at_once():
    with pytest.raises(bl.ActorError, match=r"1,000,001 actors would need.*actors=0"):
        bl.Coordinator(local_level(10**6), actors="per-clique")


@pytest.mark.parametrize("moment", ["idle", "in mid-message", "before absorb", "during recovery"])
def test_a_killed_actor_changes_nothing(moment, caplog, monkeypatch):
    with bl.Coordinator(toy(), actors=2) as c:
        victim = c.info("x2").shard
        assert victim != c.info("x1").shard
        absorbed(c, {"x1": 3})
        if moment == "in mid-message":
            on_message(c, victim, lambda: os.kill(os.getpid(), signal.SIGKILL))
        elif moment != "before absorb":
            kill(c, victim)
        if moment == "during recovery":
            merged, victims = engine.merged, [1 - victim]
            monkeypatch.setattr(engine, "merged", lambda log: (victims and kill(c, victims.pop()), merged(log))[1])
        c.observe({"x2": -1})
        if moment == "before absorb":
            kill(c, victim)
        c.absorb()
        check_toy(c)
        assert caplog.text.count("Recovering: the actor of shard") == 1 + (moment == "during recovery")


def test_repeated_deaths_end_in_an_error_and_lose_nothing(monkeypatch):
    with bl.Coordinator(toy(), actors=1) as c:
        absorbed(c, {"x1": 3})
        with monkeypatch.context() as patch:
            patch.setattr(recovery, "MOST_RECOVERIES", 1)
            patch.setattr(engine, "merged", lambda log, merged=engine.merged: (kill(c, 0), merged(log))[1])
            kill(c, 0)
            with pytest.raises(bl.ActorError, match="died 2 times"):
                c.observe({"x2": -1})
        check_toy(absorbed(c, {"x2": -1}))


def test_errors_reach_the_caller_and_neither_slowness_nor_ctrl_c_kills(caplog, ctrl_c):
    with bl.Coordinator(toy(), actors=2) as c:
        shard, pids = c.info("x2").shard, [each.pid for each in c.actors]
        on_message(c, shard, lambda: 1 / 0)
        with pytest.raises(bl.ActorError, match="ZeroDivisionError"):
            c.summary("x2")
        inside(c, shard, lambda actor: vars(actor._shard).pop("deliver") and None)
        absorbed(c, {"x1": 3})

        on_message(c, shard, lambda: time.sleep(2))
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            c.observe({"x2": 99})
        c.observe({"x2": -1})
        inside(c, shard, lambda actor: vars(actor._shard).pop("deliver") and None)
        c.absorb()
        check_toy(c)
        assert ([each.pid for each in c.actors], caplog.text) == (pids, "")


def test_a_fit_on_actors_finds_the_same_maximum_though_one_is_killed(monkeypatch, caplog):
    model = bl.DLM.from_components([bl.Trend(), bl.Seasonal(4, 0.0), bl.Cycle(9)], 1, diffuse=True, series_intercept=3)
    data = simulate(
        bl.DLM.from_components([bl.Trend(prior_variance=1), bl.Cycle(10)], 1), 600, np.random.default_rng(0), 0.1
    )
    run, calls = ray_transport.RayTransport.run, []

    def deadly(transport, commands):
        if len(calls) == 9:
            os.kill(transport.processes()[1][0], signal.SIGKILL)
        calls.append(len(commands))
        return run(transport, commands)

    monkeypatch.setattr(ray_transport.RayTransport, "run", deadly)
    here, there = (bl.fit(model, data, free="all", actors=count) for count in (0, 2))
    assert (there.converged, set(calls), caplog.text.count("Recovering")) == (True, {2}, 1)
    assert there.log_likelihood == pytest.approx(here.log_likelihood, abs=1e-6)
    assert there.parameters.to_numpy() == pytest.approx(here.parameters.to_numpy(), rel=2e-3)


class Unreliable:
    """Stands for a neighbour, and calls it as `times` says: never, late or again."""

    def __init__(self, peer, times):
        self.peer, self.times, self.deliver = peer, times, self

    def remote(self, packed):
        return self.times(lambda: self.peer.deliver.remote(packed))


def late_and_twice(call):
    threading.Timer(0.05, call).start()
    threading.Timer(0.3, call).start()
    return ray.put(None)


def lost_once(call, lost=[]):  # noqa: B006
    if lost:
        return call()
    lost.append(call)
    return ray.put(ray.exceptions.ActorUnavailableError("dropped", None))


@pytest.mark.parametrize("times", [late_and_twice, lost_once])
def test_a_repeated_reordered_or_lost_message_gives_the_right_answer_once(times, caplog):
    ray.cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with bl.Coordinator(toy(), actors=2) as c:
        inside(
            c,
            c.info("x1").shard,
            lambda actor: setattr(actor, "_peers", [Unreliable(each, times) for each in actor._peers]),
        )
        check_toy(absorbed(absorbed(c, {"x1": 3}), {"x2": -1}))
        assert ("message between two actors was lost" in caplog.text) == (times is lost_once)
