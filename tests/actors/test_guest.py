"""Ray inside someone else's program. Each test has a process, and a Ray, of its own."""

import pytest
from ray._private import node

import bayeslin as bl
from bayeslin.actors.loopback import loopback_only
from examples import finished, script


def test_the_program_keeps_its_threads_children_and_sigterm(tmp_path):
    source = """
        import os, signal, subprocess, sys, threading, time, psutil, ray
        from examples import *
        heard, children, made, environment = [], [], [], dict(os.environ)
        signal.signal(signal.SIGTERM, lambda *_: heard.append(1))
        def terminate():
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(0.1)

        thread = threading.Thread(target=lambda: made.append(bl.Coordinator(toy(), actors=1)))
        thread.start()
        while thread.is_alive():
            children.append(subprocess.Popen(["sleep", "200"]))
            thread.join(0.5)
        (c,), family = made, psutil.Process().children()
        terminate()
        time.sleep(4)  # Ray's own handler would abort after 3 seconds.
        assert all(each.status() != psutil.STATUS_ZOMBIE for each in family)
        assert absorbed(c, {"x1": 3}).beliefs("x3").expectation == pytest.approx([2])
        assert "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER" not in os.environ
        c.close()
        terminate()
        assert [child.poll() for child in children] == [None] * len(children)
        for child in children:
            child.kill()

        with bl.Coordinator(toy(), actors=1):
            terminate()
        terminate()
        assert heard == [1] * 4
    """
    (long := tmp_path / ("long" * 20)).mkdir()
    finished(script(source, env={"TMPDIR": str(long)}))


def test_the_user_may_shut_ray_down_and_start_another():
    source = """
        import ray
        from bayeslin.actors.loopback import loopback_only
        from examples import *
        old, other = (absorbed(bl.Coordinator(toy(), actors=1), {"x1": 3}) for _ in range(2))
        ray.shutdown()
        init, ray.init = ray.init, lambda *_, **__: pytest.fail("A plain Ray was about to start.")
        with pytest.raises(bl.ActorError, match="Ray has been shut down"):
            old.beliefs("x3")
        with loopback_only():
            init(address="local", include_dashboard=False)
        other.close()
        assert absorbed(old, {"x2": -1}).beliefs("x3").expectation == pytest.approx([0.2])
        old.close()
        assert ray.get(ray.put(7)) == 7
        last = bl.Coordinator(toy(), actors=1)
        ray.shutdown()
        last.close()
    """
    finished(script(source))


def test_a_module_that_workers_lack_is_named_at_once(tmp_path):
    (tmp_path / "numba.py").write_text("raise ModuleNotFoundError(\"No module named 'numba'\")")
    source = """
        import logging, os, sys
        from examples import *
        logging.getLogger("bayeslin").addHandler(logging.StreamHandler(sys.stdout))
        os.environ["PYTHONPATH"] = sys.argv[1]
        with pytest.raises(bl.ActorError, match="could not import.*No module named 'numba'.*Every node"):
            bl.Coordinator(toy(), actors=2)
    """
    assert "Recovering" not in finished(script(source, tmp_path))


def test_without_its_hook_no_ray_is_started(monkeypatch):
    monkeypatch.delattr(node.Node, "start_api_server")
    with pytest.raises(bl.ActorError, match=r"cannot be kept on loopback.*start_api_server"), loopback_only():
        pass
    source = """
        import ray
        from examples import *
        del ray._private.ray_constants.ENABLE_RAY_CLUSTER
        ray.init = lambda **_: pytest.fail("Ray was about to start.")
        with pytest.raises(bl.ActorError, match="cannot be kept on loopback"):
            bl.Coordinator(toy(), actors=1)
    """
    finished(script(source))
