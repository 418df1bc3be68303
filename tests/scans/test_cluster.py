"""Several Ray nodes and an S3 server, all on loopback and in a process of their own."""

from examples import finished, script

S3 = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
}


def test_a_job_from_a_bucket_to_a_bucket_on_a_cluster_that_grows_and_loses_a_node(tmp_path):
    source = """
        import logging, sys
        import psutil, pyarrow as pa, pyarrow.parquet as pq
        from moto.server import ThreadedMotoServer
        from pyarrow import fs
        from ray.cluster_utils import Cluster
        from ray.experimental.internal_kv import _internal_kv_get
        from bayeslin.actors import nodes
        from bayeslin.actors.loopback import loopback_only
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

        with loopback_only():
            watchful = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
            head = {"include_dashboard": False, "_system_config": watchful, "num_cpus": 0}
            cluster = Cluster(initialize_head=True, head_node_args=head)
            try:
                # This stands in for an autoscaler, which brings nodes only when it is asked.
                def grow(owner, count):
                    request(owner, count)
                    if count and not workers:
                        assert _internal_kv_get(b"autoscaler_resource_request").count(b"CPU") == 2
                        workers.extend(cluster.add_node(num_cpus=1) for _ in range(count))

                request, workers, nodes.request_cpus = nodes.request_cpus, [], grow
                with bl.Coordinator(model, actors=2, address=cluster.address) as c:
                    assert {each.node_id for each in c.actors} == {each.node_id for each in workers}
                    absorbed(c, bl.scan(uri % "in"))
                    c.write_series(uri % "out", first=2900)
                    doomed = [psutil.Process(each.pid) for each in c.actors if each.node_id == workers[1].node_id]
                    cluster.remove_node(workers[1], allow_graceful=False)
                    psutil.wait_procs(doomed, timeout=10)
                    c.write_series(uri % "out", overwrite=True)
                    assert {each.node_id for each in c.actors} == {workers[0].node_id}
                    c.save(sys.argv[1])
                    nodes.own_version = lambda: "0.0.1"
                    with pytest.raises(bl.ActorError, match="has bayeslin 0.1.* this process has 0.0.1"):
                        bl.Coordinator(model, actors=1, address=cluster.address)
            finally:
                cluster.shutdown()
        table = pq.read_table("data/out", filesystem=store).to_pandas()
        assert table["step"].tolist() == list(range(1, 3001))
        assert table[["1", "2"]].to_numpy() == pytest.approx(expected)
        names = [each.base_name for each in store.get_file_info(fs.FileSelector("data/out"))]
        assert [name for name in names if not name.startswith("part-")] == ["_SUCCESS"]
        assert bl.Coordinator.load(sys.argv[1]).series().expectation == pytest.approx(expected)
        server.stop()
    """
    assert "Recovering" in finished(script(source, tmp_path / "run", env=S3))
    assert b"hush" not in (tmp_path / "run").read_bytes()
