"""A coordinator that forgets is judged against plain conditioning on all the data, and against one that does not."""

import signal

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.coordinator.checkpoints import records
from bayeslin.coordinator.rounds import window
from examples import ROOT, absorbed, finished, level_and_slope, local_level, random_dlm, script, sharded, simulate, toy
from oracle import dlm_oracle, series_evidence

STEPS = 24
MODELS = {
    "noisy": random_dlm(np.random.default_rng(0), STEPS + 2),
    "time-varying": random_dlm(np.random.default_rng(1), STEPS + 2, varying=True),
    "one state": local_level(STEPS + 2),
    "never forgets": level_and_slope(STEPS + 2, W=[0, 0]),
    "exact": bl.DLM([1, 0], [[0.75, 1], [0, 0]], 0, [[1, 0.5], [0.5, 0.25]], [0, 0], [1, 1], STEPS + 2),
    "redundant": level_and_slope(STEPS + 2, V=0, W=[0, 0], G=[[1, 1], [0, 1]]),
    "diffuse": level_and_slope(STEPS + 2, C0=[np.inf, np.inf]),
    "diffuse and fixed": level_and_slope(STEPS + 2, W=[1, 0], C0=[1, np.inf]),
}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(window, "_FEWEST_STEPS", 1)


def data_for(model, steps, seed=0):
    finite = bl.DLM(model.F, model.G, model.V, model.W, model.m0, np.nan_to_num(model.C0, posinf=1.0))
    return simulate(finite, steps, np.random.default_rng(seed), 0.15)


def stream(c, data, first=1):
    for t, row in enumerate(data, first):
        absorbed(c, {f"x[{t}]": row})
    return c


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("shards", [0, 3])
@pytest.mark.parametrize("case", MODELS)
def test_kept_steps_are_as_if_nothing_were_forgotten(case, shards, tmp_path):
    model, path = MODELS[case], tmp_path / "run"
    data = data_for(model, STEPS)
    with sharded(model, shards, keep=4, checkpoint=path) as c:
        stream(absorbed(c, data[:7]), data[7:15], 8)
    with stream(sharded(model, shards, keep=4), data[:15]) if shards else bl.Coordinator.load(path) as c:
        stream(c, data[15:], 16)
        known = series_evidence(model, data)
        oracle = dlm_oracle(model).condition(known)
        assert c._analysis.engine.origin >= 16
        oracle.check_coordinator(c, ["omega[21]", "theta[21]", "nu[23]", "theta[24]", "x[25]"])
        series = c.series("omega")
        assert series.first == 21
        oracle.check("omega[21]", series.expectation[0], series.variance[0])
        whole = absorbed(bl.Coordinator(model, watch=[]), data)
        assert c.log_likelihood == pytest.approx(whole.log_likelihood, rel=1e-11)
        for name in "theta", "x", "omega":
            assert c.filtered(name).expectation == pytest.approx(whole.filtered(name, 21).expectation, abs=1e-9)
        if case != "redundant":
            (name, *_), new = c.info("x[25]").variables, c.beliefs("x[25]").expectation[0] + 1
            c.observe({name: new})
            for figure, expected in oracle.diagnostics("theta[23]", known, known | {name: new}).items():
                found = getattr(c.adjustment("theta[23]"), figure)
                assert found == pytest.approx(expected, rel=1e-8, abs=1e-11, nan_ok=True)


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("seed", range(12))
def test_late_direct_and_corrected_values_survive_forgetting(seed, tmp_path):
    rng = np.random.default_rng(seed)
    model = [MODELS["noisy"], MODELS["exact"], MODELS["diffuse"]][seed % 3]
    c, known = sharded(model, seed % 2 * 2, keep=3), {}
    for t in range(1, STEPS + 1):
        values = {c.info(f"x[{t}]").variables[0]: rng.normal()}
        late = c.info(f"{rng.choice(['theta', 'omega', 'nu'])}[{max(t - rng.integers(3), 1)}]").variables[-1]
        absorbed(c, values)
        known |= values
        if rng.random() < 0.3 and model is not MODELS["exact"] and 1e-6 < c.beliefs(late).sd[0] < np.inf:
            known[late] = c.beliefs(late).expectation[0] + c.beliefs(late).sd[0] / 2
            absorbed(c, {late: known[late]})
        elif rng.random() < 0.4:
            c.revise(values := dict.fromkeys(values, rng.normal()))
            known |= values
        if t % 7 == 0:
            c.save(tmp_path / "run")
            c = bl.Coordinator.load(tmp_path / "run")
    c.retract(name := c.info("x[23]").variables[0])
    del known[name]
    oracle = dlm_oracle(model).condition(known)
    oracle.check_coordinator(c, ["omega[22]", "theta[22]", "x[23]", "theta[25]"])
    assert c.log_likelihood == pytest.approx(oracle.log_likelihood, rel=1e-10)


@pytest.mark.usefixtures("eager")
def test_what_forgotten_values_fixed_is_still_known(tmp_path):
    c = stream(absorbed(bl.Coordinator(level_and_slope(W=[1, 0]), keep=2), {"theta[1].2": 0.5}), np.ones(20))
    c.save(tmp_path / "run")
    for each in c, bl.Coordinator.load(tmp_path / "run"):
        with pytest.raises(bl.DataError, match=r"can only be 0\.5"):
            each.observe({"theta[20].2": 0.6})
        assert absorbed(each, {"theta[20].2": 0.5}).history[-1].rank == 0


def test_a_forgotten_step_is_refused_whether_or_not_it_has_been_dropped_yet():
    c = stream(bl.Coordinator(local_level(), keep=10), np.arange(30.0))
    before = c.log_likelihood
    for call in (
        lambda: c.beliefs("theta[20]"),
        lambda: c.summary(["theta[30]", "omega[20]"]),
        lambda: c.covariance("theta[30]", "x[1]"),
        lambda: c.series(first=20),
        lambda: c.filtered("x", first=1),
        lambda: c.observe({"x[20]": 1.0}),
        lambda: c.observe_series(np.arange(40.0)),
        lambda: c.plan("nu[3]"),
        lambda: c.revise({"x[20]": 1.0}),
        lambda: c.retract("x[20]"),
    ):
        with pytest.raises(bl.DataError, match=r"forgotten.*from 21 on"):
            call()
    assert (c.log_likelihood, c.beliefs("x[21]").expectation, c.history.nodes) == (before, 20, ())
    assert [each.number for each in c.history] == list(range(21, 31))
    assert "rounds absorbed: 30" in repr(c)


@pytest.mark.parametrize(
    ("model", "keep", "cause"), [(toy(), 5, "for a DLM"), (local_level(), 0, "from 1"), (local_level(), 2.5, "whole")]
)
def test_a_bad_keep_is_refused(model, keep, cause):
    with pytest.raises(bl.BayesLinError, match=cause):
        bl.Coordinator(model, keep=keep)


def test_memory_history_and_checkpoint_stay_flat(tmp_path):
    """In a process of its own, since tracemalloc counts every thread."""
    source = """
        import gc, pathlib, sys, tracemalloc
        import pandas as pd
        from examples import *
        path = pathlib.Path(sys.argv[1])
        index = pd.date_range("2020", periods=10, freq="s")
        c = bl.Coordinator(level_and_slope(None, index=index), keep=100, checkpoint=path)
        sizes = []
        for start in range(0, 60_000, 200):
            if start == 2000:
                tracemalloc.start()
            times = index[0] + pd.to_timedelta(start + np.arange(200), "s")
            absorbed(c, pd.Series(np.sin(np.arange(200.0)), times))
            c.revise({f"x[{start + 150}]": 0.0})
            if start in (10_000, 59_800):
                sizes.append((tracemalloc.get_traced_memory()[1], path.stat().st_size, len(c.history)))
            if start in (4000, 53_800):
                gc.collect()  # Dead objects count until then, and when Python would do it is a matter of chance.
                tracemalloc.reset_peak()
        tracemalloc.stop()
        assert all(late <= 1.3 * early for early, late in zip(*sizes, strict=True)), sizes
        assert c.series().index[0] == index[0] + pd.Timedelta(seconds=59_900)
    """
    finished(script(source, tmp_path / "run"))


def test_rounds_that_reach_no_new_step_are_dropped_too():
    c = stream(bl.Coordinator(local_level(), keep=5), np.zeros(3))
    for k in range(300):
        c.revise({"x[2]": float(k)})
    assert (len(c.history), len(c._analysis.engine.log) < 130) == (5, True)
    dlm_oracle(c.model).condition({"x[1].1": 0, "x[2].1": 299, "x[3].1": 0}).check_coordinator(c, "theta[0]")


def test_watched_nodes_are_recorded_until_they_are_forgotten(tmp_path):
    model, watch = level_and_slope(), ["theta[5]", "theta[195]", "x[210]"]
    data = data_for(model, 200)
    c, whole = (stream(bl.Coordinator(model, watch=watch, keep=keep), data) for keep in (20, None))
    found, expected = (each.history.to_frame().set_index(["node", "round"]).iloc[:, :7] for each in (c, whole))
    assert found.loc["theta[5]"].isna().all(axis=None)
    kept = found.drop("theta[5]", level="node")
    assert kept.to_numpy() == pytest.approx(expected.loc[kept.index].to_numpy(), rel=1e-8, nan_ok=True)
    assert bl.plot_moral(c.history, round=190).axes[0].get_title().startswith("Round 190")
    page = bl.write_report(c, tmp_path / "report.html").read_text()
    assert "before 181 have been forgotten" in page
    assert '"number":181' in page


def test_a_model_whose_prior_explodes_can_stream():
    model, data = local_level(G=3), np.sin(np.arange(2000.0))
    kept, whole = stream(bl.Coordinator(model, keep=10), data), absorbed(bl.Coordinator(model, watch=[]), data)
    assert kept.log_likelihood == pytest.approx(whole.log_likelihood, rel=1e-12)


def test_the_default_prior_is_still_judged_when_a_regressor_starts_late():
    regressor = np.repeat([0.0, 1.0], 150)
    model = bl.DLM.from_components([bl.Trend(), bl.Regression(regressor[:, None] / 1e4)], 1.0)
    c = stream(bl.Coordinator(model, keep=5), np.zeros(150))
    with pytest.warns(UserWarning, match="default prior"):
        stream(c, np.full(150, 50.0), 151)


def test_save_replaces_only_its_own_earlier_file(tmp_path):
    one, other = (stream(bl.Coordinator(local_level(), keep=5), np.full(100, value)) for value in (1.0, 2.0))
    one.save(tmp_path / "run")
    stream(one, np.ones(200), 101).save(tmp_path / "run")
    stream(bl.Coordinator.load(tmp_path / "run"), np.ones(200), 301).save(tmp_path / "run")
    for stale in one, other:
        with pytest.raises(bl.DataError, match="overwrite=True"):
            stale.save(tmp_path / "run")


@pytest.mark.parametrize("moment", ["os.fsync", "pathlib.Path.replace", "os.open"])
def test_a_kill_while_the_checkpoint_is_shortened_loses_nothing(moment, tmp_path):
    source = f"""
        import os, pathlib, signal, sys
        from examples import *
        from bayeslin.coordinator.checkpoints import records
        c = bl.Coordinator(local_level(), keep=5, checkpoint=sys.argv[1])
        def doomed(*given, write=records.write):
            {moment} = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
            write(*given)
        records.write = doomed
        for t in range(1, 200):
            print(t)
            absorbed(c, {{f"x[{{t}}]": float(t)}})
    """
    child = script(source, tmp_path / "run", env={"PYTHONUNBUFFERED": "1"})
    last = int(child.communicate()[0].split()[-1])
    assert (child.returncode, last) == (-signal.SIGKILL, 69)
    with bl.Coordinator.load(tmp_path / "run", checkpoint=tmp_path / "run") as c:
        whole = absorbed(bl.Coordinator(local_level()), np.arange(1.0, last + 1))
        assert (c.history[-1].number, c.log_likelihood) == (last, pytest.approx(whole.log_likelihood, rel=1e-13))
    assert [each.name for each in tmp_path.iterdir()] == ["run"]


def test_a_checkpoint_that_cannot_be_shortened_goes_on_growing(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise bl.DataError("No space left on device")

    with bl.Coordinator(local_level(), keep=5, checkpoint=tmp_path / "run") as c:
        monkeypatch.setattr(records, "write", full)
        stream(c, np.arange(100.0))
    assert "could not be dropped yet. No space" in caplog.text
    assert bl.Coordinator.load(tmp_path / "run").log_likelihood == pytest.approx(c.log_likelihood, rel=1e-13)


def test_a_shortened_file_of_version_2_still_opens():
    c = bl.Coordinator.load(ROOT / "tests" / "fixtures" / "v2-keep.msgpack")
    oracle = dlm_oracle(c.model, 72).condition(series_evidence(c.model, np.sin(np.arange(70.0))[:, None]))
    oracle.check_coordinator(c, ["omega[68]", "theta[68]", "x[71]"])
    assert c.log_likelihood == pytest.approx(oracle.log_likelihood, rel=1e-11)
    assert [each.number for each in c.history] == [68, 69, 70]


def test_a_config_can_keep_the_last_steps_and_resume(tmp_path):
    data, config = np.cumsum(np.sin(np.arange(300.0) ** 2)), tmp_path / "level.toml"
    config.write_text(
        '[model]\nkind = "dlm"\nF = 1\nG = 1\nV = 1\nW = 1\nm0 = 0\nC0 = 1\n[data]\nfile = "x.csv"\n'
        "[run]\nkeep = 20\nrounds = 290\n"
    )
    for count, flags in (200, ()), (300, ("--resume",)):
        np.savetxt(tmp_path / "x.csv", data[:count])
        finished(
            script("from bayeslin.commands.cli import main; main()", "run", config, "--out", tmp_path / "out", *flags)
        )
    table = pd.read_csv(tmp_path / "out" / "beliefs.csv", index_col=0)
    expected = absorbed(bl.Coordinator(local_level()), data).series(first=281).expectation[:, 0]
    assert table.filter(like="theta", axis=0)["expectation"].to_numpy() == pytest.approx(expected, abs=1e-12)
    assert list(pd.read_csv(tmp_path / "out" / "diagnostics.csv")["round"]) == list(range(281, 292))


@pytest.mark.usefixtures("eager")
def test_every_value_that_is_held_can_be_retracted():
    c = absorbed(bl.Coordinator(local_level()), {"x[1].1": 1.0})
    assert c.retract("x[1]").nodes["theta[1]"].global_resolution == 0
    c = absorbed(absorbed(bl.Coordinator(local_level(), keep=1), {"x[1].1": 1.0}), {"x[9].1": 2.0})
    c.retract("x[9]")
    dlm_oracle(local_level(9)).condition({"x[1].1": 1.0}).check_coordinator(c, "theta[9]")
