"""A panel on a scan or a dataset gives what one on the same table in memory gives."""

import os
import signal

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.panels import hosts, shares
from examples import level_and_slope

pytestmark = pytest.mark.filterwarnings("ignore:.*have no row")

MONTHS = pd.date_range("2019", periods=48, freq="MS")


def table(count=40):
    """Its rows are in order of time, and its series neither start nor end together."""
    rng = np.random.default_rng(0)
    values = 100 + rng.normal(size=(48, count)).cumsum(axis=0) + 9 * (MONTHS.month == 12)[:, None] * rng.random(count)
    values[rng.random(values.shape) < 0.05] = np.nan
    names = [f"{k:03}" for k in rng.permutation(count)]
    rows = pd.DataFrame({"series": names * 48, "time": MONTHS.repeat(count), "value": values.ravel()})
    return rows[rng.random(len(rows)) > 0.1].reset_index(drop=True)


def laid_out(kind, folder):
    folder.mkdir()
    rows = table(8 if kind == "few" else 40)
    if kind == "whole series":
        rows = rows.sort_values("series", kind="stable")
    if kind == "wide":
        rows = rows.pivot(index="time", columns="series", values="value").rename_axis(columns=None)
    groups = (
        rows.index.year
        if kind == "wide"
        else rows["series"].str[:2]
        if kind == "whole series"
        else rows["time"].dt.year
    )
    for name, own in rows.groupby(groups):
        own.to_parquet(folder / f"{name}.parquet", index=kind == "wide")
    return rows


def require_same(p, expected):
    pd.testing.assert_frame_equal(p.fits, expected.fits, check_like=True, check_dtype=False)
    for ask in lambda each: each.forecast(5, 0.8), lambda each: each.surprises(4), lambda each: each.series("signal"):
        pd.testing.assert_frame_equal(ask(p), ask(expected))
    assert pytest.approx(expected.model("003").W) == p.model("003").W


LATER = pd.DataFrame({"series": ["003", "007", "003"], "time": ["2023-01-01"] * 2 + ["2023-02-01"], "value": 99.0})


@pytest.mark.parametrize("model", [None, level_and_slope()])
@pytest.mark.parametrize("kind", ["scattered", "few", "whole series", "wide"])
def test_answers_later_rows_and_a_saved_panel(kind, model, tmp_path):
    expected = bl.Panel(laid_out(kind, tmp_path / "in"), model)
    p = bl.Panel(bl.scan(tmp_path / "in"), model)
    require_same(p, expected)
    p.save(tmp_path / "saved")
    with pytest.raises(bl.DataError, match="cannot be revised"):
        p.observe(
            pd.concat([LATER.assign(time=pd.Timestamp("2024")).iloc[:2], table(len(p.fits))[-3:].assign(value=1.0)])
        )
    for each in p, expected:
        each.observe(LATER)
        each.observe(np.full((1, len(p.fits)), 101.0))
    p.save(tmp_path / "saved")
    require_same(p, expected)
    require_same(loaded := bl.Panel.load(tmp_path / "saved"), expected)
    loaded.write_forecast(tmp_path / "out", 2)
    found = pd.read_parquet(tmp_path / "out").sort_values(["series", "time"], ignore_index=True)
    right = expected.forecast(2).astype({"series": str}).sort_values(["series", "time"], ignore_index=True)
    pd.testing.assert_frame_equal(found, right, check_dtype=False)
    with pytest.raises(bl.DataError, match="overwrite=True"):
        bl.Panel(bl.scan(tmp_path / "in"), model).save(tmp_path / "saved")
    assert np.float64(table(len(p.fits))["value"].dropna().iloc[5]).tobytes() not in (tmp_path / "saved").read_bytes()


def test_a_panel_in_memory_writes_its_forecasts_and_observes_a_scan(tmp_path):
    LATER.to_parquet(tmp_path / "later.parquet")
    p = bl.Panel(table())
    p.observe(bl.scan(tmp_path / "later.parquet"))
    p.write_forecast(tmp_path / "out", 1)
    found = pd.read_parquet(tmp_path / "out").set_index("series")
    assert (len(found), found["time"]["003"]) == (40, pd.Timestamp("2023-03"))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rows: rows.drop(columns="value"), "2020.parquet has no column 'value'"),
        (lambda rows: rows.astype({"series": int}), "int64 in .*2020.parquet"),
        (lambda rows: rows.assign(series=rows["series"].shift()), "2020.parquet lacks an entry"),
        (lambda rows: pd.concat([rows, rows[:1]]), "has two rows at 2020-01-01"),
    ],
)
def test_a_faulty_file_is_refused(spoil, cause, tmp_path):
    laid_out("scattered", tmp_path / "in")
    spoil(pd.read_parquet(path := tmp_path / "in/2020.parquet")).to_parquet(path)
    with pytest.raises(bl.DataError, match=cause):
        bl.Panel(bl.scan(tmp_path / "in"))


def test_a_changed_file_is_named_on_loading_and_a_stray_row_is_left_out(tmp_path):
    laid_out("scattered", tmp_path / "in")
    table()[:1].assign(time=pd.Timestamp("1970").as_unit(MONTHS.unit)).to_parquet(path := tmp_path / "in/1970.parquet")
    with pytest.warns(UserWarning, match="far from all other times"):
        p = bl.Panel(bl.scan(tmp_path / "in"))
    p.save(tmp_path / "saved")
    assert p.forecast(1)["time"].max() == pd.Timestamp("2023")
    pd.read_parquet(path).assign(value=1.0).to_parquet(path)
    with pytest.raises(bl.DataError, match=r"1970\.parquet has changed"):
        bl.Panel.load(tmp_path / "saved")
    p.close()
    with pytest.raises(bl.RoundError, match="closed"):
        p.model("003")


@pytest.mark.usefixtures("local_ray")
def test_ray_data_regroups_a_scan_or_a_dataset_and_a_killed_actor_costs_only_time(tmp_path, monkeypatch, caplog):
    import ray.data

    def doomed(own, visits):
        if next(iter(visits.values())).call.method in waiting and 2 in visits:
            waiting.pop()
            os.kill(own.transport.processes()[1][0], signal.SIGKILL)
        return visit(own, visits)

    expected, visit, waiting = (
        bl.Panel(rows := laid_out("scattered", tmp_path / "in")),
        hosts.Hosts._visit,
        ["write_forecast"],
    )
    monkeypatch.setattr(hosts.Hosts, "_visit", doomed)
    monkeypatch.setattr(shares, "SHARE_VALUES", 500)
    monkeypatch.setattr(shares, "_FEW_SHARES", 1)
    with bl.Panel(bl.scan(tmp_path / "in"), actors=2) as p:
        for each in p, expected:
            each.observe(LATER)
        p.write_forecast(tmp_path / "out", 3)
        require_same(p, expected)
    assert (caplog.text.count("Recovering"), caplog.text.count("Regrouping")) == (1, 2)
    assert pd.read_parquet(tmp_path / "out").groupby("series").size().tolist() == [3] * 40
    expected = bl.Panel(rows.sort_values("series"))
    with bl.Panel(ray.data.from_pandas([rows[:500], rows[500:]]), actors=2) as p:
        require_same(p, expected)
        p.save(tmp_path / "saved")
    require_same(bl.Panel.load(tmp_path / "saved"), expected)
