"""Zoned times follow the local clock, in seasons and in periods."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from examples import level_and_slope

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CASES = Path(__file__).with_name("cases")


def office(times):
    return np.where((times.hour >= 9) & (times.hour < 17), 100.0, 10.0)


def held(p):
    return p.series("x").set_index("time")["expectation"]


@pytest.mark.parametrize(
    ("zone", "last", "step"),
    [
        ("Europe/Berlin", "2024-03-30", "h"),
        ("Europe/Berlin", "2024-04-02", "h"),
        ("Europe/Berlin", "2024-10-26", "h"),
        ("Europe/Berlin", "2024-10-27 01:00", "h"),
        ("Europe/Berlin", "2024-10-29", "h"),
        ("America/Santiago", "2024-09-07", "h"),
        ("Australia/Lord_Howe", "2024-04-06", "30min"),
    ],
)
def test_a_season_keeps_to_the_clock(zone, last, step, tmp_path):
    times = pd.date_range(end=pd.Timestamp(last, tz=zone), periods=24 * 12, freq=step)
    data = pd.Series(office(times) + np.random.default_rng(0).normal(size=len(times)), times)
    p = bl.Panel(data[:-5])
    p.observe(data[-5:])
    p.save(tmp_path / "saved")
    p = bl.Panel.load(tmp_path / "saved")
    found = p.forecast(96)
    ahead = pd.date_range(times[-1], periods=97, freq=step)[1:]
    assert found["time"].tolist() == ahead.tolist()
    assert found["expectation"].to_numpy() == pytest.approx(office(ahead), abs=6)
    assert p.draws(96, 50, 0).groupby("time")["value"].mean().to_numpy() == pytest.approx(office(ahead), abs=6)
    assert held(p).to_numpy() == pytest.approx(data.to_numpy())
    assert p.series("signal")["expectation"].to_numpy() == pytest.approx(office(times), abs=6)


def test_offsets_that_name_no_zone_get_a_warning_whose_advice_works(cli):
    times = pd.date_range("2024-03-22", "2024-04-02", freq="h", tz="Europe/Berlin")
    rows = pd.DataFrame({"series": "a", "time": times.astype(str), "value": office(times)})
    with pytest.warns(UserWarning, match="offset changes, but names no zone"):
        bl.Panel(rows)
    rows[["time", "value"]].to_csv("rows.csv", index=False)
    with pytest.raises(UserWarning, match=r"offset changes.*timezone"):
        cli("forecast", "rows.csv")
    cli("forecast", "rows.csv", "--timezone", "Europe/Berlin", "--horizon", 24, "--backtest", 0, "--out", "out")
    assert pd.read_csv("out/forecast.csv")["expectation"].tolist() == pytest.approx(office(times[1:25]), abs=1)


def test_an_outlier_after_the_change_is_reported_at_its_time():
    times = pd.date_range("2024-03-22", periods=24 * 14, freq="h", tz="Europe/Berlin")
    data = pd.Series(office(times) + np.random.default_rng(0).normal(size=len(times)), times)
    data.iloc[300] += 60
    assert bl.Panel(data).surprises(1)["time"][0] == times[300]


def test_a_model_that_counts_steps_says_that_its_season_slips():
    times = pd.date_range("2024-03-28", periods=72, freq="h", tz="Europe/Berlin")
    parts = [bl.Trend(1), bl.Seasonal(24)]
    with pytest.warns(UserWarning, match="clocks change on 2024-03-31"):
        bl.DLM.from_components(parts, 1, index=times)
    with pytest.warns(UserWarning, match="clocks change on 2024-03-31"):
        bl.Panel(pd.Series(office(times), times), bl.DLM.from_components(parts, 1), fit=False)
    bl.DLM.from_components(parts, 1, index=times.tz_convert("UTC"))
    bl.DLM.from_components(parts[:1], 1, index=times)


@pytest.mark.parametrize("period", ["h", "2h", "6h", "12h", "D"])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Berlin", "2024-03-31"),
        ("Europe/Berlin", "2024-10-27"),
        ("America/Santiago", "2024-09-08"),
        ("America/Havana", "2024-11-03"),
        ("Africa/Cairo", "2024-04-26"),
        ("Asia/Kolkata", "2024-04-26"),
    ],
)
def test_periods_cross_a_change_of_clocks(zone, change, period):
    start, stop = (pd.Timestamp(change) + pd.Timedelta(days=days) for days in (-8, 8))
    times = pd.date_range(start.tz_localize(zone), stop.tz_localize(zone), freq="30min", inclusive="left")
    rows = pd.DataFrame({"series": "a", "time": times, "value": np.random.default_rng(0).random(len(times))})
    local = times.tz_localize(None)
    groups = np.arange(len(times)) // 2 if period == "h" else local.floor(period)
    expected = rows.groupby(groups).agg(time=("time", "min"), value=("value", "sum"))
    for cut in len(rows), int((local < pd.Timestamp(change) - pd.Timedelta(days=2)).sum()):
        p = bl.Panel(rows[:cut], level_and_slope(), fit=False, repeated="sum", period=period)
        if cut < len(rows):
            assert p.forecast(4)["time"].tolist() == expected["time"][expected["time"] >= times[cut]][:4].tolist()
            p.observe(rows[cut:])
        assert held(p).index.tolist() == expected["time"].tolist()
        assert held(p).to_numpy() == pytest.approx(expected["value"].to_numpy())


def test_periods_of_some_days_count_from_the_first_day():
    days = pd.date_range("2024-01-01", periods=70)
    rows = pd.DataFrame({"series": "a", "time": days, "value": 1.0})
    p = bl.Panel(rows[:63], repeated="sum", period="7D")
    p.observe(rows[63:])
    assert held(p).to_dict() == rows.resample("7D", on="time")["value"].sum().to_dict()
    assert p.forecast(1)["expectation"][0] == pytest.approx(7)
    assert bl.Panel(rows).totals(7, over="7D")["time"].tolist() == [pd.Timestamp("2024-03-11")]


@pytest.mark.parametrize("name", ["clock_moves.csv", "clock_utc.csv"])
def test_a_row_a_day_is_a_step_a_day_though_its_time_moves(name):
    rows = pd.read_csv(CASES / name, parse_dates=["date"], index_col="date")
    assert bl.read_table(CASES / name)["cases"].tolist() == rows["cases"].tolist()
    later = bl.Panel(rows[:30])
    later.observe(rows[30:])
    for p in bl.Panel(rows), later:
        assert held(p).tolist() == rows["cases"].tolist()
        assert p.forecast(2)["time"].diff()[1] == pd.Timedelta(days=1)
