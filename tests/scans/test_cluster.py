"""Several Ray nodes and an S3 server, all on loopback and in a process of their own."""

from examples import finished, script

S3 = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
}


def test_a_job_from_a_bucket_to_a_bucket_on_a_cluster_that_loses_a_node(tmp_path):
    source = """
        import logging, sys
        import psutil, pyarrow as pa, pyarrow.parquet as pq
        from moto.server import ThreadedMotoServer
        from pyarrow import fs
        from bayeslin.actors import nodes
        from bayeslin.scans.folders import Folder
        from clusters import WATCHFUL, cluster
        from examples import *

        logging.getLogger("bayeslin").addHandler(logging.StreamHandler(sys.stdout))
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        (server := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
        endpoint = f"127.0.0.1:{server.get_host_and_port()[1]}"
        options = {"scheme": "http", "region": "us-east-1", "allow_bucket_creation": True}
        store = fs.S3FileSystem(endpoint_override=endpoint, **options)
        store.create_dir("data")
        uri = f"s3://dummy:hush@data/%s?endpoint_override={endpoint}&scheme=http&region=us-east-1"
        model = level_and_slope(series=["y"])
        data = simulate(model, 3000, np.random.default_rng(0), 0.1)
        for k in range(3):
            pq.write_table(pa.table({"y": data[1000 * k :][:1000, 0]}), f"data/in/{k}.parquet", filesystem=store)
        expected = absorbed(bl.Coordinator(model), data).series().expectation

        with cluster(num_cpus=0, _system_config=WATCHFUL) as nodes_here:
            workers = [nodes_here.add_node(num_cpus=1) for _ in range(2)]
            nodes._SECONDS_TO_BEGIN = 0
            with bl.Coordinator(model, actors=2, address=nodes_here.address) as c:
                assert {each.node_id for each in c.actors} == {each.node_id for each in workers}
                absorbed(c, bl.scan(uri % "in"))
                c.write_series(uri % "out", first=2900)
                doomed = [psutil.Process(each.pid) for each in c.actors if each.node_id == workers[1].node_id]
                nodes_here.remove_node(workers[1], allow_graceful=False)
                psutil.wait_procs(doomed, timeout=10)
                c.write_series(uri % "out", overwrite=True)
                assert {each.node_id for each in c.actors} == {workers[0].node_id}
                c.save(sys.argv[1])
                nodes.own_version = lambda: "0.0.1"
                with pytest.raises(bl.ActorError, match="has bayeslin 0.1.* this process has 0.0.1"):
                    bl.Coordinator(model, actors=1, address=nodes_here.address)
        table = pq.read_table("data/out", filesystem=store).to_pandas()
        assert table["step"].tolist() == list(range(1, 3001))
        assert table[["1", "2"]].to_numpy() == pytest.approx(expected)
        names = [each.base_name for each in store.get_file_info(fs.FileSelector("data/out"))]
        assert [name for name in names if not name.startswith("part-")] == ["_SUCCESS"]
        assert bl.Coordinator.load(sys.argv[1]).series().expectation == pytest.approx(expected)

        def write(folder, value, meanwhile=lambda: None):
            parts = [folder.attempt().write(0, {"y": [value]})]
            meanwhile()
            return parts

        slow, quick = (Folder(uri % "race", False, []) for _ in range(2))
        with pytest.raises(bl.DataError, match="Another run has written to s3://data/race meanwhile"):
            slow.filled(lambda: write(slow, 1, lambda: quick.filled(lambda: write(quick, 2))))
        assert pq.read_table("data/race", filesystem=store)["y"].to_pylist() == [2]
        server.stop()
    """
    assert "Recovering" in finished(script(source, tmp_path / "run", env=S3))
    assert b"hush" not in (tmp_path / "run").read_bytes()


def test_demand_is_waited_for_and_belongs_to_the_job():
    source = """
        import logging, subprocess, sys
        import ray
        from ray.autoscaler.sdk import request_resources
        from ray.experimental.internal_kv import _internal_kv_get
        from bayeslin.actors import nodes, runtime
        from clusters import autoscaling, until
        from examples import *

        def groups():
            return sum(each["state"] != "REMOVED" for each in ray.util.placement_group_table().values())

        def alive():
            return {node["NodeID"] for node in ray.nodes() if node["Alive"]}

        logging.getLogger("bayeslin").addHandler(logging.StreamHandler(sys.stdout))
        nodes._SECONDS_TO_BEGIN = 4
        with autoscaling(1, num_cpus=1) as started, runtime.connection(started.address):
            request_resources(num_cpus=1)
            another_user_s = _internal_kv_get(b"autoscaler_resource_request")
            with bl.Coordinator(level_and_slope(steps=9), actors=2) as c:
                used = {each.node_id for each in c.actors}
                assert (len(used), groups()) == (2, 0)
                # The cluster can grow no more. That takes longer to see than an idle node lasts.
                with bl.Coordinator(level_and_slope(steps=9), actors=3) as second:
                    assert {each.node_id for each in second.actors} == used == alive()
                    assert ray.get(ray.remote(num_cpus=1)(lambda: 7).remote()) == 7
                    bl.Coordinator(level_and_slope(steps=9), actors=3).close()
            assert _internal_kv_get(b"autoscaler_resource_request") == another_user_s
            until(lambda: len(alive()) == 1)

            waiting = "import bayeslin as bl, sys; bl.Coordinator(bl.DLM(1, 1, 1, 1, 0, 1, 9), 3, sys.argv[1])"
            caller = subprocess.Popen([sys.executable, "-c", waiting, started.address])
            until(lambda: groups() == 3)
            is_growing = ray.remote(num_cpus=0)(nodes._growth_probe())
            until(lambda: ray.get(is_growing.remote()))
            caller.kill()
            until(lambda: groups() == 0)
    """
    assert finished(script(source)).count("Waiting for nodes") == 2


def test_a_ray_client_s_address(tmp_path):
    source = """
        import os, signal, sys
        import pandas as pd, ray
        from bayeslin.actors import nodes
        from bayeslin.panels import shares
        from clusters import client_address, cluster
        from examples import *

        model = level_and_slope(series=["y"])
        data = simulate(model, 300, np.random.default_rng(0), 0.1)
        pd.DataFrame({"y": data[:, 0]}).to_parquet(folder := sys.argv[1])
        expected = absorbed(bl.Coordinator(model), data).series().expectation
        nodes._SECONDS_TO_BEGIN = 1
        with cluster(num_cpus=1) as started:
            address = client_address(started)
            with bl.Coordinator(model, actors=2, address=address) as c:
                absorbed(c, bl.scan(folder))
                os.kill(c.actors[1].pid, signal.SIGKILL)
                assert c.series().expectation == pytest.approx(expected)
                shares.SHARE_VALUES = 20  # So that Ray Data would be wanted.
                rows = pd.DataFrame({"series": list("abc") * 100, "time": np.arange(300) // 3, "value": data[:, 0]})
                rows.to_parquet(folder)
                with bl.Panel(bl.scan(folder), actors=1, address=address) as p:
                    pd.testing.assert_frame_equal(p.forecast(2), bl.Panel(rows).forecast(2))
            assert not ray.is_initialized()
    """
    finished(script(source, tmp_path / "in"))
