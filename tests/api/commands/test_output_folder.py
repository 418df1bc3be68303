"""A run touches only what is its own, and leaves the results of one run."""

import os
import re
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayeslin.files.output_folder import OutputFolder
from examples import script

CONFIG = '[model]\nkind = "dlm"\nF = 1\nG = 1\nV = 1\nm0 = 0\nC0 = 9\nW = {W}\n[run]\nformats = []\nrounds = 0\n'
QUICK = "--backtest", 0, "--horizon", 2


def data(path, level=50):
    values = level + np.random.default_rng(0).normal(size=12)
    table = pd.DataFrame({"date": pd.date_range("2024", periods=12), "y": values})
    table.to_parquet(path) if path.endswith(".parquet") else table.to_csv(path, index=False)
    return path


def contents(folder="."):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


@pytest.mark.parametrize("name", ["totals.csv", "backtest.csv", "model.csv"])
def test_an_input_with_the_name_of_another_result_stays(name, cli):
    before = Path(data(name)).read_bytes()
    for _ in range(2):
        cli("forecast", name, "--out", ".", *QUICK)
    assert Path(name).read_bytes() == before
    assert not Path("earlier-1").exists()


def test_a_result_never_replaces_an_input(cli):
    data("forecast.csv"), data("series.csv"), data("y.csv")
    Path("link.csv").symlink_to("forecast.csv")
    Path("beliefs.csv").write_text("2\n")
    Path("plain.toml").write_text(CONFIG.format(W=1))
    Path("array.toml").write_text(CONFIG.format(W='{ file = "beliefs.csv" }'))
    before = contents()
    for arguments in (
        ("forecast", "forecast.csv"),
        ("forecast", "link.csv"),
        ("run", "plain.toml", "--data", "series.csv"),
        ("run", "array.toml", "--data", "y.csv"),
    ):
        assert "is an input, and a result would replace it" in cli(*arguments, "--out", ".", status=2)
    assert contents() == before


def test_results_do_not_go_among_scanned_data(cli):
    Path("in").mkdir()
    data("in/y.parquet")
    assert "among the data" in cli("forecast", "in", "--out", "in/results", status=2)
    assert os.listdir("in") == ["y.parquet"]


def test_only_what_a_run_wrote_is_removed(cli, caplog):
    Path("out").mkdir()
    own = dict.fromkeys(["backtest.csv", "series-2023.pdf", "fits.csv", ".unfinished-notes"], b"mine")
    for name, content in own.items():
        Path("out", name).write_bytes(content)
    Path("model.toml").write_text(CONFIG.format(W=1))
    cli("run", "model.toml", "--data", data("y.csv"), "--out", "out")
    cli("forecast", "y.csv", "--out", "out", *QUICK, "--total", "")
    assert "It is kept in out/earlier-1" in caplog.text
    own["earlier-1/fits.csv"] = own.pop("fits.csv")
    assert "totals.csv" in contents("out")
    Path("out/forecast.csv").write_bytes(own.setdefault("earlier-2/forecast.csv", b"edited"))
    cli("forecast", "y.csv", "--out", "out", *QUICK)
    found = contents("out")
    assert own.items() <= found.items()
    assert ("totals.csv" in found, "beliefs.csv" in found) == (False, True)
    assert sorted(name for name in found if "/" in name) == ["earlier-1/fits.csv", "earlier-2/forecast.csv"]


def test_an_edited_config_keeps_its_data(cli):
    cli("forecast", data("y.csv"), "--out", "out", *QUICK)
    Path("out/model.toml").write_text(Path("out/model.toml").read_text() + "# Mine.\n")
    before = contents("out")
    for level in 60, 70:
        cli("forecast", data("y.csv", level), "--out", "out", *QUICK)
    found = contents("out")
    assert [found[name] == before[name] for name in ("model.toml", "model.csv")] == [True, True]
    assert set(found) - set(before) == {"model.2.toml", "model.2.csv"}


def test_a_folder_from_before_reports_had_lists_loses_nothing(cli):
    cli("forecast", data("y.csv"), "--out", "out", *QUICK, "--total", "")
    report = Path("out/report.html")
    report.write_text(re.sub("<!-- files .*", "", report.read_text()))
    before = contents("out")
    cli("forecast", "y.csv", "--out", "out", *QUICK)
    assert not Path("out/totals.csv").exists()
    assert contents("out/earlier-1") == {name: each for name, each in before.items() if name != "report.html"}


def test_parquet_and_csv_are_of_one_run(cli, monkeypatch):
    def held(source, target):
        if Path(target) == Path("out/fits.csv"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    cli("forecast", data("y.parquet"), "--scan", "--out", "out", *QUICK)
    before, replace = contents("out"), os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", held)
        assert "as they were" in cli("forecast", data("y.parquet", 90), "--scan", "--out", "out", *QUICK, status=2)
    assert {name: each for name, each in contents("out").items() if "new-results" not in name} == before
    assert pd.read_parquet("out/new-results-1/forecast")["expectation"].min() > 80
    cli("forecast", "y.parquet", "--out", "out", *QUICK)
    assert not Path("out/forecast").exists()


def test_a_second_run_is_told_that_the_folder_is_in_use(cli):
    Path("model.toml").write_text(CONFIG.format(W=1))
    with OutputFolder(Path("out"), "run", []).held([]) as first, first.staged() as stage:
        (stage / "report.html").write_text("first")
        for arguments in ("forecast", data("y.csv")), ("run", "model.toml", "--data", "y.csv"):
            assert "in use by another run" in cli(*arguments, "--out", "out", status=2)
    assert list(contents("out")) == ["report.html"]


def test_a_replacement_that_was_killed_half_way_is_undone(tmp_path):
    source = """
        import os, sys
        from pathlib import Path
        from bayeslin.files.output_folder import OutputFolder

        def replace(source, target, replace=os.replace):
            if Path(target).name == "z.csv" and text == "new":
                os.kill(os.getpid(), 9)
            replace(source, target)

        os.replace = replace
        for text, names in ("old", ["b.csv"]), ("new", ["a.csv", "b.csv"]):
            with OutputFolder(Path(sys.argv[1]), "run", []).held([]) as folder, folder.staged() as stage:
                for name in *names, "report.html", "z.csv":
                    (stage / name).write_text(text)
    """
    child = script(source, tmp_path)
    child.communicate()
    assert (child.returncode, (tmp_path / "b.csv").read_text()) == (-signal.SIGKILL, "new")
    with OutputFolder(tmp_path, "run", []).held([]):
        pass
    assert {name: each[:3] for name, each in contents(tmp_path).items()} == dict.fromkeys(
        ["b.csv", "report.html", "z.csv"], b"old"
    )
