import numpy as np
import pytest

import bayeslin as bl
from bayeslin.coordinator.checkpoints import records
from bayeslin.values import limits
from examples import absorbed, finished, level_and_slope, local_level, script

GROUPS = {
    "version 2, limited from above": {
        "proc/self/cgroup": "0::/pods/ours\n",
        "sys/fs/cgroup/pods/ours/memory.max": "max\n",
        "sys/fs/cgroup/pods/memory.max": f"{2**30}\n",
        "sys/fs/cgroup/pods/memory.stat": f"anon {2**29}\nfile {2**29}\n",
    },
    "version 1, mounted at its own group": {
        "proc/self/cgroup": "5:cpu,cpuacct:/docker/ours\n4:memory:/docker/ours\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{2**30}\n",
        "sys/fs/cgroup/memory/memory.stat": f"total_cache {2**29}\ntotal_rss {2**29}\n",
    },
}


@pytest.fixture(params=GROUPS)
def container(request, tmp_path, monkeypatch):
    for name, text in GROUPS[request.param].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_SYSTEM", tmp_path)
    limits._groups.cache_clear()
    yield
    limits._groups.cache_clear()


@pytest.mark.usefixtures("container")
def test_a_container_s_limit_counts_with_what_is_in_use():
    c = bl.Coordinator(level_and_slope(), watch=[])
    with pytest.raises(bl.DataError, match=r"this container allows 1\.0 GiB, of which 512 MiB is in use"):
        c.beliefs("theta[4000000]")
    assert c.beliefs("theta[200000]").expectation == pytest.approx([0, 0])
    assert limits.free_memory() <= 2**29


def test_ulimit_is_respected_and_no_memory_error_escapes():
    source = """
        import psutil, resource
        from examples import *
        c = absorbed(bl.Coordinator(level_and_slope(), watch=[]), [1.0, 2.0])
        before = c.series().expectation
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28, -1))
        with pytest.raises(bl.DataError, match="ulimit -v allows"):
            c.series(last=3_000_000)
        endless = np.broadcast_to(1.0, 90_000_000)
        for call in c.observe_series, lambda x: bl.fit(c.model, x), lambda x: local_level(F=x[:, None, None]):
            with pytest.raises(bl.DataError, match="not enough memory"):
                call(endless)
        assert c.series().expectation == pytest.approx(before, abs=1e-14)
    """
    finished(script(source))


def test_an_array_past_4_gib_is_refused_and_the_checkpoint_stays_whole(tmp_path, monkeypatch):
    with pytest.raises(bl.DataError, match=r"4\.5 GiB, past the limit of 4 GiB"):
        records.encoded(np.broadcast_to(1.0, (10**8, 6)))
    monkeypatch.setattr(records, "_MOST_ARRAY_BYTES", 800)
    with bl.Coordinator(local_level(), watch=[], checkpoint=tmp_path / "run") as c:
        absorbed(c, np.ones(100)).observe_series(np.ones(101), 101)
        with pytest.raises(bl.DataError, match="smaller rounds"):
            c.absorb()
    assert len(bl.Coordinator.load(tmp_path / "run").history) == 1
