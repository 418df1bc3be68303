import logging
import os
import signal

import numpy as np
import psutil
import pytest

import bayeslin as bl
from bayeslin.panels import pool as pool
from examples import level_and_slope


def data():
    rng = np.random.default_rng(0)
    values = (
        100 + rng.normal(size=(50, 40)).cumsum(axis=0) + 5 * (np.arange(50)[:, None] % 4 == 0) * rng.integers(0, 2, 40)
    )
    return np.where(rng.random(values.shape) < 0.1, np.nan, values)


def answers(p):
    return p.fits, p.forecast(3), p.series(), p.surprises(5)


def pids(p):
    return [pid for pid, *_ in p._held.transport.processes()]


@pytest.mark.usefixtures("local_ray")
@pytest.mark.parametrize("model", [None, level_and_slope()])
def test_actors_give_the_same_answers_and_a_killed_one_costs_only_time(model, monkeypatch, caplog, tmp_path):
    here = bl.Panel(data()[:45], model)
    here.observe(data()[45:])
    expected, do, calls = answers(here), pool.ShardPool._do, []

    def kill_during_the_fit(own, jobs):
        calls.append(jobs)
        if len(calls) == 2:
            os.kill(own.transport.processes()[1][0], signal.SIGKILL)
        return do(own, jobs)

    monkeypatch.setattr(pool, "_BATCH_VALUES", 300)
    monkeypatch.setattr(pool.ShardPool, "_do", kill_during_the_fit)
    with bl.Panel(data()[:45], model, actors=2) as p:
        p.observe(data()[45:])
        os.kill(pids(p)[0], signal.SIGKILL)
        assert [one.equals(other) for one, other in zip(answers(p), expected, strict=True)] == [True] * 4
        last = [psutil.Process(pid) for pid in pids(p)]
        assert "on 2 Ray actors" in repr(p)
    assert caplog.text.count("Recovering") == 2
    assert not psutil.wait_procs(last, timeout=10)[1]
    p.save(tmp_path / "saved")
    assert bl.Panel.load(tmp_path / "saved").forecast(3).equals(expected[1])


def test_long_work_shows_progress(monkeypatch, caplog):
    monkeypatch.setattr(pool, "_BATCH_VALUES", 510)
    monkeypatch.setattr(pool, "_SECONDS_BETWEEN_NOTICES", 0.0)
    with caplog.at_level(logging.WARNING, "bayeslin"):
        bl.Panel(data())
    assert "Fitting: 10 of 40 series (25%)." in caplog.text
