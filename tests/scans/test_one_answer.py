"""One table gives one answer, whichever way it comes."""

import warnings
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from examples import level_and_slope

KEYS = {
    "text": ["007", "a b", "é"],
    "whole": [3, -1, 2**40],
    "unsigned": np.array([1, 2**63, 7], np.uint64),
    "decimal": [Decimal("1.50"), Decimal("2.25"), Decimal("-3.00")],
    "date": [date(2020, 1, 1), date(2021, 1, 1), date(2022, 1, 1)],
    "bytes": [b"a", b"b", b"c"],
    "truth": [True, False],
    "category": pd.Categorical(["x", "y", "z"]),
}
PERIODS = {"D": "day", "W": "week", "MS": "month"}


def drawn(seed):
    """A table of rows in order of time, and the options for it."""
    rng = np.random.default_rng(seed)
    period = [None, "D", "W", "MS", "7D", "6h"][seed % 6]
    hours = {None: 24, "D": 8, "W": 24, "MS": 120, "7D": 24, "6h": 3}[period]
    # The last period may be unfinished, and the clocks change on the way.
    times = pd.date_range("2024-03-18", periods=rng.integers(110, 130), freq=f"{hours}h", unit="us")
    times = times.tz_localize([None, "UTC", "Europe/Berlin"][rng.integers(3)])
    shops = pd.Series(KEYS[list(KEYS)[seed % len(KEYS)]])
    rows = pd.MultiIndex.from_product([times, shops.index, ["jam", "tea"]], names=["date", "shop", "item"])
    rows = rows.to_frame(False)
    rows["sales"] = rng.normal(50 + 20 * rows["shop"], 3).round(2) * 10.0 ** rng.choice([-6, 0, 9])
    rows["shop"] = shops.take(rows["shop"]).array
    is_late = (rows["date"] > times[20]).to_numpy()
    rows.loc[is_late & (rng.random(len(rows)) < 0.05), "sales"] = np.nan
    rows = rows[~is_late | (rng.random(len(rows)) > 0.05)]
    if rng.random() < 0.5:
        rows = pd.concat([rows, rows[:1].assign(date=times[-1] + pd.DateOffset(years=180))])
    options = {"keys": ["shop", "item"], "time": "date", "value": "sales", "absent": rng.choice(["zero", "missing"])}
    if period:
        options |= {"period": period, "repeated": rng.choice(["sum", "count", "mean", "first", "last"])}
    return rows[rng.permutation(list(rows))].reset_index(drop=True), options


def answer(p):
    """Each series' values and its next step."""
    found = pd.concat([p.series("x"), p.forecast(1)])
    names = found["item"].astype(str) + " " + found["shop"].astype(str).str.removesuffix(" 00:00:00")
    return dict(zip(zip(names, found["time"], strict=True), found["expectation"], strict=True))


def in_files(rows, folder):
    folder.mkdir()
    for k, own in enumerate(np.array_split(rows.index, 4)):
        rows.loc[own].to_parquet(folder / f"{k}.parquet", index=False)
    return bl.scan(folder)


def ways(rows, options, folder, actors):
    def panel(data, **more):
        return bl.Panel(data, level_and_slope(), fit=False, **options, **more)

    def saved(p):
        with p:
            p.save(folder / "saved", overwrite=True)
        return bl.Panel.load(folder / "saved", actors)

    yield "in memory", panel(rows)
    yield "in another order", panel(rows.sample(frac=1, random_state=0))
    yield "scanned", panel(in_files(rows, folder / "all"), actors=actors)
    first, *later = np.array_split(rows.index, [len(rows) - 70, len(rows) - 33, len(rows) - 4])
    for name, data in ("observed", rows.loc[first]), ("scanned and observed", in_files(rows.loc[first], folder / "in")):
        p = panel(data, actors=actors)
        for own in later:
            p = p if actors else saved(p)
            table = rows.loc[own].iloc[:, ::-1].rename(columns={"date": "Date"})
            p.observe(table if name == "observed" else in_files(table, folder / f"from {own[0]}"))
        yield name, p


def require_one_answer(seed, folder, actors=0):
    expected = None
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for name, p in ways(*drawn(seed), folder, actors):
            with p:
                found = answer(p)
            expected = expected or found
            assert found == pytest.approx(expected, rel=1e-9, abs=0), name


@pytest.mark.parametrize("seed", range(24))
def test_in_memory_or_scanned_and_at_once_or_later(seed, tmp_path):
    require_one_answer(seed, tmp_path)


@pytest.mark.usefixtures("local_ray")
def test_on_actors(tmp_path):
    require_one_answer(2, tmp_path, actors=2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [0, 1, 8, 9, 24, 25, 32, 33, 44])
def test_from_a_csv_file_or_a_scan_on_the_command_line(seed, cli, tmp_path):
    rows, options = drawn(seed)
    rows["date"] = rows["date"].dt.tz_localize(None)
    rows.loc[len(rows) - 20 :, "sales"] = np.nan
    rows.to_csv("rows.csv", index=False)
    in_files(rows, tmp_path / "in")
    flags = ["--key", "shop", "--key", "item", "--value", "sales", "--absent", options["absent"], "--backtest", 0]
    if "period" in options:
        flags += ["--period", PERIODS[options["period"]], "--repeated", options["repeated"]]
    expected = bl.Panel(rows, **options).forecast(2).astype({"series": str}).sort_values(["series", "time"])
    for data in "rows.csv", "in":
        cli("forecast", data, *flags, "--horizon", 2, "--out", "out")
        found = pd.read_csv("out/forecast.csv", dtype={"time": str})
        found = found.assign(series=found["series"].str.lstrip("'")).sort_values(["series", "time"])
        assert found["time"].tolist() == expected["time"].astype(str).tolist(), data
        assert found["expectation"].tolist() == pytest.approx(expected["expectation"].tolist(), rel=1e-6), data


@pytest.mark.parametrize("style", ["%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p"])
@pytest.mark.parametrize("repeated", ["first", "last"])
def test_the_first_and_last_go_by_time_however_it_is_written(repeated, style, tmp_path):
    times = pd.date_range("2024-01-13 02:00", periods=60, freq="4h")
    rows = pd.DataFrame({"series": "a", "time": times.strftime(style), "value": np.arange(60.0)})[::-1]
    for data in rows, in_files(rows, tmp_path / "in"):
        p = bl.Panel(data, level_and_slope(), fit=False, period="D", repeated=repeated)
        assert p.series("x")["expectation"].tolist() == list(range(5 * (repeated == "last"), 60, 6))
