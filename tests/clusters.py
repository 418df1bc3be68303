"""Clusters on loopback, each for a process of its own."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress

import psutil
from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID
from ray.cluster_utils import Cluster

from bayeslin.actors.loopback import loopback_only

# Or it takes 16 s to notice that a node is lost.
WATCHFUL = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def cluster(**head):
    with loopback_only():
        started = Cluster(initialize_head=True, head_node_args={"include_dashboard": False, **head})
        try:
            yield started
        finally:
            own = psutil.Process().children(recursive=True)  # An autoscaler's nodes would outlive it.
            started.shutdown()
            for process in own:
                with suppress(psutil.Error):
                    process.kill()


@contextmanager
def autoscaling(most_workers, **head):
    """Ray's own autoscaler, whose nodes are processes here with one CPU each. An idle one goes within seconds."""
    port = free_port()
    flags = dict.fromkeys(["use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"], True)
    worker = {"resources": {"CPU": 1, "object_store_memory": 10**8}, "node_config": {}, "max_workers": most_workers}
    commands = "initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray"
    config = {
        "cluster_name": "test",
        "provider": {"type": "fake_multinode", "gcs_address": f"127.0.0.1:{port}", **flags},
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": head["num_cpus"]}, "node_config": {}, "max_workers": 0},
            "worker": worker | {"min_workers": 0},
        },
        "max_workers": most_workers,
        "idle_timeout_minutes": 0.05,
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{f"{name}_commands": [] for name in commands},
    }
    os.environ |= {"AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_FAKE_CLUSTER": "1"}
    os.environ["RAY_OVERRIDE_NODE_ID_FOR_TESTING"] = FAKE_HEAD_NODE_ID
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(config, file)
        file.flush()
        with cluster(autoscaling_config=file.name, gcs_server_port=port, **head) as started:
            yield started


def client_address(started):
    """Start a client server for this cluster. In its usual mode it would look for a free port on every interface."""

    def listens():
        with socket.socket() as attempt:
            return attempt.connect_ex(("127.0.0.1", port)) == 0

    port = free_port()
    options = f"--address={started.address}", "--host=127.0.0.1", f"--port={port}", "--mode=legacy"
    subprocess.Popen([sys.executable, "-m", "ray.util.client.server", *options])
    until(listens)
    return f"ray://127.0.0.1:{port}"


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)
