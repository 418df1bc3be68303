"""Configs and the command line scan a folder, a URI, or a file with --scan."""

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from examples import ROOT
from scanned import written

FLOW = bl.read_table(ROOT / "configs/nile.csv")["flow"].to_numpy()
DAYS = pd.date_range("2020", periods=len(FLOW))
CONFIG = """
[model]
kind = "dlm"
series = ["flow"]
V = 1
diffuse = true
components = [{ kind = "trend" }%s]
[run]
fit = %s
forecast = 3
rounds = 2
formats = []
"""


@pytest.mark.parametrize("regression", ["", ', { kind = "regression", columns = ["rain"] }'])
def test_a_run_gives_the_tables_of_a_file_that_is_read_whole(regression, cli, tmp_path):
    rows = pd.DataFrame({"day": DAYS, "flow": FLOW, "rain": np.cos(np.arange(100))})
    rows = rows if regression else rows.drop([1, 50, 51])
    rows.to_parquet("whole.parquet", index=False)
    written(tmp_path / "in", rows[["flow", "rain"]], ["flow", "rain"], day=rows["day"])
    (tmp_path / "c.toml").write_text((CONFIG % (regression, "true")).replace("= 3", "= 0" if regression else "= 3"))
    cli("run", "c.toml", "--data", "whole.parquet", "--out", "read")
    assert "Parquet:  scanned/theta" in cli("run", "c.toml", "--data", "in", "--out", "scanned")
    found, expected = (pd.read_csv(f"{name}/series.csv") for name in ("scanned", "read"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)
    assert pd.read_parquet("scanned/signal")["flow"].to_numpy() == pytest.approx(found["signal"])
    assert "Scan of" in cli("check", "c.toml", "--data", "whole.parquet", "--scan")


def test_a_run_resumes_when_the_folder_has_grown(cli, tmp_path):
    (tmp_path / "c.toml").write_text(CONFIG % ("", "false") + '[data]\nfile = "in"')
    written(tmp_path / "in", FLOW[:60], ["flow"], files=3)
    cli("run", "c.toml")
    assert "3 rounds" in cli("run", "c.toml", "--resume")
    written(tmp_path / "in", FLOW, ["flow"], files=5)
    assert "4 rounds" in cli("run", "c.toml", "--resume")
    assert len(pd.read_parquet("results/c/theta")) == 103
    written(tmp_path / "in", FLOW + 1, ["flow"], files=5)
    assert "part-9.parquet has changed" in cli("run", "c.toml", "--resume", status=2)


def test_forecast_gives_the_same_from_a_folder(cli, tmp_path):
    rows = pd.DataFrame({"day": DAYS, "a": FLOW, "b": FLOW[::-1]})
    rows.to_parquet("whole.parquet", index=False)
    written(tmp_path / "in", rows[["a", "b"]], ["a", "b"], day=DAYS)
    read, scanned = cli("forecast", "whole.parquet"), cli("forecast", (tmp_path / "in").as_uri())
    assert read.partition("Report")[0] == scanned.partition("Report")[0]
    expected = pd.read_csv("results/whole/forecast.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(pd.read_parquet("results/in/forecast"), expected, check_dtype=False)
    assert "skip is for a file that is read whole" in cli("forecast", "in", "--skip", 1, status=2)
