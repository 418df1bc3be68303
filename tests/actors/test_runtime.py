"""Each of these has a Ray of its own, and so a process of its own."""

import ipaddress
import json
import signal

import psutil
from ray._private import node, ray_constants

from examples import finished, script


def test_the_private_names_that_keep_ray_on_loopback_are_still_there():
    assert callable(node.Node.start_api_server)
    assert isinstance(ray_constants.ENABLE_RAY_CLUSTER, bool)
    assert isinstance(ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV, bool)


def test_an_address_where_nothing_listens_is_refused_at_once():
    source = """
        import socket
        from examples import *
        with socket.socket() as ours, pytest.raises(bl.ActorError, match="Could not join.*refused"):
            ours.bind(("127.0.0.1", 0))
            bl.Coordinator(toy(), actors=1, address=f"127.0.0.1:{ours.getsockname()[1]}")
    """
    finished(script(source), seconds=100)


def test_our_ray_stays_on_loopback_and_ctrl_c_leaves_no_process(ctrl_c):
    child = script(
        """
        import json, os, psutil
        from examples import *
        with bl.Coordinator(toy(), actors=2) as c:
            absorbed(c, {"x1": 3})
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            sockets = [each for each in psutil.net_connections() if each.pid in {process.pid for process in family}]
            hosts = [end.ip for each in sockets for end in (each.laddr, each.raddr) if end]
            commands = [" ".join(each.cmdline()) for each in family[1:]]
            print(json.dumps([[each.pid for each in family], hosts, commands]), flush=True)
            while True:
                c.beliefs("x3")
        """
    )
    pids, hosts, commands = json.loads(child.stdout.readline())
    processes = [psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]
    child.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
    assert len(hosts) > 10
    assert all(ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback for host in hosts)
    assert not any("dashboard/dashboard.py" in command for command in commands)
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(processes, timeout=5)[1])


def test_a_cluster_is_used_by_address_and_survives_the_loss_of_a_node(tmp_path):
    source = """
        import logging, os, sys, psutil, ray
        import clusters
        from bayeslin.commands.cli import main
        from examples import *
        logging.getLogger("bayeslin").addHandler(logging.StreamHandler(sys.stdout))
        model = level_and_slope(2000)
        data = simulate(model, 2000, np.random.default_rng(0), 0.1)
        with clusters.cluster(_system_config=clusters.WATCHFUL) as cluster:
            second = cluster.add_node()
            with bl.Coordinator(model, actors=2, address=cluster.address) as c:
                assert len({each.node_id for each in c.actors}) == 2
                absorbed(c, data[:1500]).observe_series(data[1500:], 1501)
                doomed = [psutil.Process(each.pid) for each in c.actors if each.node_id == second.node_id]
                cluster.remove_node(second, allow_graceful=False)
                psutil.wait_procs(doomed, timeout=10)  # An actor outlives its node by a moment.
                c.absorb()
                found = c.series("theta").expectation
                assert len({each.node_id for each in c.actors}) == 1
            assert not ray.is_initialized()
            expected = absorbed(bl.Coordinator(model), data).series("theta").expectation
            assert found == pytest.approx(expected, abs=1e-9)
            config = str(ROOT / "configs/gauges.toml")
            os.environ["RAY_ADDRESS"] = cluster.address
            with bl.Coordinator(model, actors=1) as c:
                assert c.actors[0].node_id == cluster.head_node.node_id
            del os.environ["RAY_ADDRESS"]
            with pytest.raises(SystemExit, match="0"):
                main(["run", config, "--out", sys.argv[1], "--actors", "1", "--address", cluster.address])
    """
    output = finished(script(source, tmp_path))
    assert "Recovering" in output
    assert output.count("which RAY_ADDRESS names") == 1
    assert "3 rounds on 1 Ray actor" in output


def test_calls_that_ray_itself_drops_cost_only_time():
    source = """
        from examples import *
        with bl.Coordinator(toy(), actors=2) as c:
            for _ in range(12):
                c.observe({"x1": 0, "x2": 0})
                c.discard()
            absorbed(absorbed(c, {"x1": 3}), {"x2": -1})
            print(len(c.history), round(c.beliefs("x3").expectation[0], 9))
    """
    drops = {"num_failures": 3, "req_failure_prob": 25, "resp_failure_prob": 25, "in_flight_failure_prob": 0}
    drops = {"CoreWorkerService.grpc_client.PushTask": drops}
    output = finished(script(source, env={"RAY_testing_rpc_failure": json.dumps(drops)}))
    assert "2 0.2" in output.splitlines()
    assert "ShardActor.deliver failed" in output
