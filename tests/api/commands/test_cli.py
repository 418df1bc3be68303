import os
import re
import shutil
import signal
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.commands import progress, runs
from bayeslin.commands.cli import main
from examples import ROOT, SHARED, absorbed, local_level, needs_shared_data, script, soft_drinks

LEVEL = '[model]\nkind = "dlm"\nseries = ["y"]\nF = 1\nG = 1\nV = 1\nW = 1\nm0 = 0\nC0 = 1\n[data]\nfile = "y.csv"\n'
QUIET = LEVEL + "[run]\nformats = []\nplot = []\nwatch = []\n"


def write(folder, config, values):
    (folder / "model.toml").write_text(config)
    (folder / "y.csv").write_text(
        "date,y\n"
        + "".join(
            f"{day:%Y-%m-%d},{value}\n"
            for day, value in zip(pd.date_range("2024", periods=len(values)), values, strict=True)
        )
    )


IS_PANDAS_2 = pd.__version__.startswith("2.")
EXACTLY = {"float_precision": "round_trip"} if IS_PANDAS_2 else {}
needs_any_date = pytest.mark.skipif(IS_PANDAS_2, reason="its dates lie between 1678 and 2261")


def beliefs(folder):
    return pd.read_csv(folder / "beliefs.csv", index_col="variable", **EXACTLY)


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
        ("nowcast", "x[281].payrolls", 0.026),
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
        patch.setattr(runs, "report", lambda *_: open("/dev/null/full"))  # noqa: SIM115
        cli("run", "model.toml", "--out", "out", status=2)
    assert earlier.items() <= contents(tmp_path / "out").items()
    cli("run", "model.toml", "--out", "out")
    assert sorted(contents(tmp_path / "out/snapshots")) == ["mine.png", "round-001-global.png", "round-001-partial.png"]
    assert contents(tmp_path / "out")[runs.PREVIOUS] == earlier[runs.FINISHED]


def test_a_killed_run_resumes_unless_its_model_or_data_differ(cli, tmp_path):
    values, unfinished = list(np.arange(1000.0)), tmp_path / "out" / runs.UNFINISHED
    write(tmp_path, QUIET, values)
    arguments = "run", "model.toml", "--out", "out", "--rounds", 1000
    assert "no checkpoint" in cli(*arguments, "--resume", status=2)
    child = script("import sys, bayeslin.commands.cli; bayeslin.commands.cli.main(sys.argv[1:])", *arguments)
    while child.poll() is None and not (unfinished.exists() and unfinished.stat().st_size > 12_000):
        time.sleep(0.005)
    child.send_signal(signal.SIGKILL)
    child.communicate()
    write(tmp_path, QUIET.replace("W = 1", "W = 2"), values)
    assert "model differs" in cli(*arguments, "--resume", status=2)
    write(tmp_path, QUIET, [0, 7, *values[2:]])
    assert "data of round 2 differ" in cli(*arguments, "--resume", status=2)
    assert "unfinished run" in cli(*arguments, status=2)
    write(tmp_path, QUIET, values)
    assert "1,000 rounds" in cli(*arguments, "--resume")
    write(tmp_path, QUIET, [*values, 1.0])
    assert "1,001 rounds" in cli(*arguments, "--resume")
    expected = absorbed(bl.Coordinator(local_level()), [*values, 1.0]).beliefs("theta[1000]")
    assert beliefs(tmp_path / "out").loc["theta[1000].1", "expectation"] == pytest.approx(expected.expectation[0])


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
    (message,) = cli(*arguments, status=2).strip().splitlines()
    assert cause in message


def test_a_run_names_undetermined_states(tmp_path, capsys):
    parts = '[{kind = "trend"}, {kind = "trend", name = "again"}]'
    (tmp_path / "two.toml").write_text(f'[model]\nkind = "dlm"\nV = 1\ndiffuse = true\ncomponents = {parts}\n')
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(tmp_path / "two.toml"), "--data", str(ROOT / "configs/nile.csv"), "--out", str(tmp_path)])
    assert "do not determine the states 'level', 'again_level'" in capsys.readouterr().err
    assert "theta[1].level,inf" in pd.read_csv(tmp_path / "beliefs.csv")[["variable", "sd"]].to_csv(index=False)


def test_results_that_would_not_fit_on_the_disk_are_refused_at_once(cli, tmp_path, monkeypatch):
    write(tmp_path, QUIET.replace("[data]", "steps = 99_999_999\n[data]"), [1, 2])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**10))
    assert "10.0 GB free" in cli("run", "model.toml", "--out", "out", status=2)
    assert not (tmp_path / "out").exists()


@needs_any_date
def test_long_work_shows_progress_without_a_terminal(tmp_path, capsys, monkeypatch):
    write(tmp_path, QUIET + "forecast = 120_000\n", [1, 2])
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(tmp_path / "model.toml"), "--out", str(tmp_path / "out")])
    assert "Parts of beliefs.csv: 4 of 8 (50%)" in capsys.readouterr().err
    assert beliefs(tmp_path / "out").loc["x[120002].y", "time"] == str(np.datetime64("2024-01-01") + 120_001)


def test_what_a_killed_run_left_is_cleared(cli, tmp_path):
    write(tmp_path, QUIET + "forecast = 5_000_000\n", [1, 2])
    child = script(
        "import sys, bayeslin.commands.cli; bayeslin.commands.cli.main(sys.argv[1:])",
        "run",
        "model.toml",
        "--out",
        "out",
    )
    while child.poll() is None and not list(tmp_path.glob("out/.unfinished-*/*/beliefs.csv")):
        time.sleep(0.01)
    child.send_signal(signal.SIGKILL)
    child.communicate()
    (tmp_path / "out/.unfinished.msgpack.0a0a0a0a.part").touch()
    write(tmp_path, QUIET, [1, 2])
    cli("run", "model.toml", "--out", "out")
    assert sorted(os.listdir(tmp_path / "out")) == [
        "beliefs.csv",
        runs.FINISHED,
        "diagnostics.csv",
        "report.html",
        "series.csv",
        "surprises.csv",
    ]


@pytest.mark.parametrize("times", [["9990-01-01", "9991-01-01"], ["0001-01", "0001-02"], ["0001-01-01", "0001-01-02"]])
@needs_any_date
def test_dates_that_matplotlib_cannot_draw_go_by_step(cli, tmp_path, times):
    write(tmp_path, LEVEL + "[run]\nforecast = 20\nwatch = []\n", [])
    (tmp_path / "y.csv").write_text(f"date,y\n{times[0]},1\n{times[1]},9\n")
    cli("run", "model.toml", "--out", "out")
    assert beliefs(tmp_path / "out").loc["x[2].y", "time"] == times[1]
    assert "series-signal.png" in contents(tmp_path / "out")


@pytest.mark.parametrize("held", ["beliefs.csv", "report.html", runs.FINISHED])
def test_a_result_that_cannot_be_replaced_loses_nothing_and_mixes_nothing(cli, tmp_path, monkeypatch, held):
    write(tmp_path, QUIET, [1, 2])
    cli("run", "model.toml", "--out", "out")
    earlier, replace = contents(tmp_path / "out"), os.replace

    def as_on_windows(source, target):
        if Path(target) == Path("out", held):
            raise PermissionError(13, "Permission denied", str(source))
        replace(source, target)

    write(tmp_path, QUIET, [5, 6])
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        assert re.search(f"replace out/{held}.*out/new-results-1", cli("run", "model.toml", "--out", "out", status=2))
    assert earlier.items() <= contents(tmp_path / "out").items()
    assert contents(tmp_path / "out/new-results-1").keys() >= earlier.keys()
    assert beliefs(tmp_path / "out/new-results-1").loc["x[2].y", "expectation"] == 6
    cli("run", "model.toml", "--out", "out", "--resume")
    assert beliefs(tmp_path / "out").loc["x[2].y", "expectation"] == 6


def test_a_run_takes_a_long_table_s_series_and_never_joins_them(cli, tmp_path):
    write(tmp_path, QUIET.replace('["y"]', '["B"]'), [])
    long = ROOT / "tests/files/published/long-counts.csv"
    cli("run", "model.toml", "--data", long, "--out", "out")
    assert beliefs(tmp_path / "out").filter(like="x[", axis=0).expectation.tolist() == [500, 600, 700]
    write(tmp_path, QUIET.replace('series = ["y"]', ""), [])
    assert "2 columns of values" in cli("run", "model.toml", "--data", long, status=2)


def test_the_version_is_that_of_the_project(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert capsys.readouterr().out == f"bayeslin {project['version']}\n"


def test_a_config_fits_named_parameters_at_uneven_times_and_forecasts(cli, tmp_path):
    hours = np.cumsum(np.random.default_rng(0).integers(1, 5, 120))
    data = pd.Series(5 * np.sin(hours / 4) + np.sin(hours**2.0), pd.Timestamp("2024") + pd.to_timedelta(hours, "h"))
    data.rename("y").to_csv(tmp_path / "y.csv", index_label="time")
    parts = '[{kind = "trend", order = 2, damping = 0.9, variance = [0, 1e-4]}, {kind = "cycle", period = 24}]'
    (tmp_path / "model.toml").write_text(
        f'[model]\nkind = "dlm"\nV = 1\ndiffuse = true\ntime_unit = "1h"\nseries_intercept = 1\ncomponents = {parts}\n'
        '[data]\nfile = "y.csv"\n[run]\nfit = true\nfree = ["cycle"]\nfixed = ["trend"]\nforecast = 3\n'
    )
    output = cli("run", "model.toml", "--out", "out")
    assert float(re.search(r"cycle.period +(\S+)", output)[1]) == pytest.approx(8 * np.pi, rel=0.02)
    last = beliefs(tmp_path / "out").loc["x[123].1"]
    assert last["time"] == str(data.index[-1] + pd.Timedelta(hours=3))
    assert last["expectation"] == pytest.approx(5 * np.sin((hours[-1] + 3) / 4), abs=1)
