import signal
import time

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin import runs
from bayeslin.cli import main
from examples import ROOT, SHARED, absorbed, local_level, needs_shared_data, script, soft_drinks

LEVEL = '[model]\nkind = "dlm"\nseries = ["y"]\nF = 1\nG = 1\nV = 1\nW = 1\nm0 = 0\nC0 = 1\n[data]\nfile = "y.csv"\n'
QUIET = LEVEL + "[run]\nformats = []\nplot = []\nwatch = []\n"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(each) for each in arguments])
        output = capsys.readouterr()
        assert stopped.value.code == status, output.err
        return output.err if status else output.out

    return call


def write(folder, config, values):
    (folder / "model.toml").write_text(config)
    (folder / "y.csv").write_text(
        "date,y\n"
        + "".join(
            f"{day:%Y-%m-%d},{value}\n"
            for day, value in zip(pd.date_range("2024", periods=len(values)), values, strict=True)
        )
    )


def beliefs(folder):
    return pd.read_csv(folder / "beliefs.csv", index_col="variable")


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "variable", "expectation"),
    [
        ("toy-dlm", "x3", pytest.approx(0.2)),
        ("nile", "theta[100].level", pytest.approx(798.37, abs=0.01)),  # As statsmodels smooths it.
        ("gauges", "river_gauge", 71),
        ("co2", "x[2284].co2", 371.5),
        ("us-macro", "x[203].bill_rate", 0.12),
    ],
)
def test_each_example_checks_and_runs(cli, tmp_path, name, variable, expectation):
    assert name in cli("example")
    cli("example", name, "here")
    assert "The config is valid" in cli("check", f"here/{name}.toml")
    output = cli("run", f"here/{name}.toml", "--out", "out", "--actors", 0, "--rounds", 2)
    assert beliefs(tmp_path / "out").loc[variable, "expectation"] == expectation
    assert {"report.html", "diagnostics.csv", "snapshots/round-002-global.png"} <= contents(tmp_path / "out").keys()
    assert name != "gauges" or "river_gauge (12.9)" in output
    assert name != "co2" or (
        ", converged" in output and beliefs(tmp_path / "out").loc["x[2544].co2", "time"] == "2006-12-23"
    )


@needs_shared_data
def test_all_35_weeks_run_on_ray(cli, tmp_path, local_ray):
    output = cli("run", ROOT / "configs/soft-drinks.toml", "--data", SHARED / "soft-drinks.dat", "--rounds", 6)
    assert "7 rounds on 2 Ray actors" in output
    out = tmp_path / "results/soft-drinks"
    expected = absorbed(bl.Coordinator(soft_drinks()), np.loadtxt(SHARED / "soft-drinks.dat")).beliefs("nu[35]")
    assert beliefs(out).loc[list(expected.variables), "expectation"].to_numpy() == pytest.approx(expected.expectation)
    assert {"series-nu.png", "series-omega.png"} <= contents(out).keys()


def test_results_keep_every_digit_and_their_dates(cli, tmp_path):
    write(tmp_path, QUIET, [0.1 + 0.2, 1 / 3])
    assert "2024-01-02" in cli("check", "model.toml")
    cli("run", "model.toml", "--out", "out")
    assert beliefs(tmp_path / "out").loc["x[1].y"].tolist() == [0.1 + 0.2, 0, "2024-01-01"]


def test_names_are_neither_formulas_nor_paths(cli, tmp_path):
    (tmp_path / "dag.toml").write_text(
        '[model]\nkind = "dag"\nnodes = [{name = "=1+1", variance = 1}]\n[run]\nformats = []'
    )
    (tmp_path / "values.csv").write_text("variable,value\n=1+1,-2\n")
    cli("run", "dag.toml", "--data", "values.csv", "--out", "out")
    assert (tmp_path / "out/beliefs.csv").read_text().splitlines()[1] == "'=1+1,-2.0,0.0"
    assert ",=1+1" not in (tmp_path / "out/diagnostics.csv").read_text()
    components = 'components = [{kind = "trend", name = "../../escaped"}]'
    write(tmp_path, f'[model]\nkind = "dlm"\nV = 1\n{components}\n[run]\nplot = ["../../escaped"]\nwatch = []', [1])
    cli("run", "model.toml", "--data", "y.csv", "--out", "deep/out")
    assert [path.parent for path in tmp_path.rglob("*escaped*")] == [tmp_path / "deep/out"]


def test_a_failed_run_leaves_earlier_results_and_a_new_one_no_stale_snapshots(cli, tmp_path, monkeypatch):
    write(tmp_path, LEVEL, [1, 2])
    cli("run", "model.toml", "--out", "out", "--rounds", 2)
    (tmp_path / "out/snapshots/mine.png").write_text("mine")
    earlier = contents(tmp_path / "out")
    for values, cause in ([1, "oops", 3], "line 3, column 2"), ([1e200, 2], "overflow"):
        write(tmp_path, LEVEL, values)
        assert cause in cli("run", "model.toml", "--out", "out", status=2)
        assert contents(tmp_path / "out") == earlier
    write(tmp_path, LEVEL, [5, 6])
    with monkeypatch.context() as patch:
        patch.setattr(runs, "write_report", lambda *_: open("/dev/null/full"))  # noqa: SIM115
        cli("run", "model.toml", "--out", "out", status=2)
    assert earlier.items() <= contents(tmp_path / "out").items()
    cli("run", "model.toml", "--out", "out")
    assert sorted(contents(tmp_path / "out/snapshots")) == ["mine.png", "round-001-global.png", "round-001-partial.png"]
    assert contents(tmp_path / "out")[runs.PREVIOUS] == earlier[runs.FINISHED]


def test_a_killed_run_resumes_unless_its_model_or_data_differ(cli, tmp_path):
    values, unfinished = list(np.arange(3000.0)), tmp_path / "out" / runs.UNFINISHED
    write(tmp_path, QUIET, values)
    arguments = "run", "model.toml", "--out", "out", "--rounds", 3000
    assert "no checkpoint" in cli(*arguments, "--resume", status=2)
    child = script("import sys, bayeslin.cli; bayeslin.cli.main(sys.argv[1:])", *arguments)
    while child.poll() is None and not (unfinished.exists() and unfinished.stat().st_size > 35_000):
        time.sleep(0.005)
    child.send_signal(signal.SIGKILL)
    child.communicate()
    write(tmp_path, QUIET.replace("W = 1", "W = 2"), values)
    assert "model differs" in cli(*arguments, "--resume", status=2)
    write(tmp_path, QUIET, [0, 7, *values[2:]])
    assert "data of round 2 differ" in cli(*arguments, "--resume", status=2)
    assert "unfinished run" in cli(*arguments, status=2)
    write(tmp_path, QUIET, values)
    assert "3,000 rounds" in cli(*arguments, "--resume")
    write(tmp_path, QUIET, [*values, 1.0])
    assert "3,001 rounds" in cli(*arguments, "--resume")
    expected = absorbed(bl.Coordinator(local_level()), [*values, 1.0]).beliefs("theta[3000]")
    assert beliefs(tmp_path / "out").loc["theta[3000].1", "expectation"] == pytest.approx(expected.expectation[0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "absent.toml"], "Could not read absent.toml"),
        (["run", "model.toml", "--actors", "lots"], "per-clique"),
        (["run", "model.toml", "--data", "absent.csv"], "Could not read absent.csv"),
        (["run", "model.toml", "--out", "y.csv"], "y.csv"),
        (["example", "nlie"], "Did you mean 'nile'"),
        (["example", "nile"], "exists and differs"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(cli, tmp_path, arguments, cause):
    write(tmp_path, LEVEL, [1])
    (tmp_path / "nile.toml").write_text("mine")
    (message,) = cli(*arguments, status=2).splitlines()
    assert cause in message


def test_a_run_names_undetermined_states(tmp_path, capsys):
    parts = '[{kind = "trend"}, {kind = "trend", name = "again"}]'
    (tmp_path / "two.toml").write_text(f'[model]\nkind = "dlm"\nV = 1\ndiffuse = true\ncomponents = {parts}\n')
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(tmp_path / "two.toml"), "--data", str(ROOT / "configs/nile.csv"), "--out", str(tmp_path)])
    assert "do not determine the states 'level', 'again_level'" in capsys.readouterr().err
    assert "theta[1].level,inf" in pd.read_csv(tmp_path / "beliefs.csv")[["variable", "sd"]].to_csv(index=False)
