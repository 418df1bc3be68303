"""`bayeslin forecast` on a business's own file, with what is known ahead, a back-test, and the report in a browser."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from bayeslin.reports import lookup

DAYS = pd.date_range("2024-01-01", periods=84)


def sales():
    index = pd.MultiIndex.from_product([["007", "<b>"], ["tea", "=jam"], DAYS], names=["store", "item", "date"])
    return index.to_frame(False).assign(sales=np.random.default_rng(0).poisson(np.repeat([0.4, 9, 30, 3], len(DAYS))))


def result(name):
    return pd.read_csv(f"results/in/{name}.csv", dtype={"store": str})


def advice(message):
    return shlex.split(re.search(r"Set (.*?)(, or |$)", " ".join(message.split()))[1].replace(" and ", " "))


def test_keys_totals_a_backtest_and_the_lookup(cli, page, tmp_path):
    sales().query("sales > 0").to_csv("in.csv", index=False)
    output = cli("forecast", "in.csv", "--absent", "zero", "--total", "store", "--backtest", 2, "--horizon", 7)
    assert "Took the keys 'store', 'item', the time 'date', and the values of 'sales'." in output
    forecast, totals = result("forecast"), result("totals")
    assert forecast[["store", "item"]].drop_duplicates().to_numpy().tolist()[:2] == [["007", "tea"], ["007", "'=jam"]]
    assert forecast["expectation"][:7].mean() == pytest.approx(0.4, abs=0.2)
    assert totals[7:].groupby("time")["expectation"].sum().tolist() == pytest.approx(totals["expectation"][:7].tolist())
    assert (len(result("backtest")), len(scores := result("backtest-scores"))) == (56, 4)
    page.goto((tmp_path / "results/in/report.html").as_uri())
    assert page.locator("h2").all_inner_texts()[:3] == ["Totals", "Forecasts", "How the forecasts would have done"]
    assert f"was {scores['mase'].mean():.2f}, where" in page.inner_text("body")
    page.fill("#lookup", "<b> te")
    assert page.inner_text("#found h3") == "<b> tea"
    cells = page.locator("#found td").all_inner_texts()
    assert list(map(float, cells[1::4])) == pytest.approx(forecast["expectation"][14:21].tolist(), rel=1e-4)
    page.fill("#lookup", "coffee")
    assert page.inner_text("#found") == "No series here has that name."


def test_absent_rows_are_named_and_the_report_says_what_it_lacks(cli, monkeypatch, tmp_path, capsys):
    sales().query("sales > 0").to_csv("in.csv", index=False)
    monkeypatch.setattr(lookup, "_MOST_BYTES", 1500)
    monkeypatch.setattr("bayeslin.commands.table_flags.warn", (said := []).append)
    cli("forecast", "in.csv")
    assert any("pass --absent zero" in words for words in said)
    text = (tmp_path / "results/in/report.html").read_text("utf-8")
    assert "The first 1 of 4 series are here" in text
    assert "In a back-test of 4 of the 4 series" in text


@pytest.mark.parametrize("has_clock", [False, True])
def test_the_advice_for_transactions_sums_them(has_clock, cli):
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.choice(60 * 86_400, 900, replace=False))
    times = DAYS[0] + pd.to_timedelta(seconds if has_clock else seconds // 86_400 * 86_400, "s")
    rows = pd.DataFrame({"receipt_id": range(900), "date": times, "store": rng.choice(["a", "b"], 900), "amount": 2.5})
    rows.to_csv("in.csv", index=False)
    flags = advice(cli("forecast", "in.csv", status=2).replace("--uneven, or ", ""))
    cli("forecast", "in.csv", *flags, "--value", "amount", "--absent", "zero")
    means = result("forecast").groupby("store")["expectation"].mean()
    assert means.tolist() == pytest.approx([18.75] * 2, rel=0.2)
    cli("forecast", "in.csv", "--repeated", "count", "--period", "week", "--key", "store", "--horizon", 1)
    assert result("forecast")["time"].tolist() == ["2024-03-10"] * 2


@pytest.mark.parametrize("layout", ["long", "wide", "scan"])
def test_regressors_and_holidays(layout, cli):
    rng = np.random.default_rng(0)
    days = pd.date_range("2022", "2024-07-06")
    rows = pd.DataFrame({"store": "a", "date": days, "price": rng.random(len(days))})
    rows["sales"] = 100 - 30 * rows["price"] + 50 * (days.strftime("%m%d") == "0704") + rng.normal(size=len(days))
    expected = rows["sales"][-5:].tolist()
    rows.loc[rows.index[-5:], "sales"] = np.nan
    rows = rows.drop(columns="store") if layout == "wide" else pd.concat([rows, rows.assign(store="b")])
    rows.to_parquet("in.parquet", index=False)
    flags = "forecast", "in.parquet", "--regressor", "price", "--backtest", 0, *["--scan"] * (layout == "scan")
    cli(*flags, "--holidays", "US")
    assert result("forecast")["expectation"][:5].tolist() == pytest.approx(expected, abs=4)
    assert "lacks a value of the regressor 'price' at 2024-07-07" in cli(*flags, "--horizon", 6, status=2)


def weeks(counts):
    return [f"{2019 + k}-W{week:02}" for k, count in enumerate(counts) for week in range(1, count + 1)]


@pytest.mark.parametrize(
    ("times", "following"),
    [
        (DAYS[DAYS.day_of_week < 6], ["2024-03-25", "2024-03-26"]),
        ([t for t in pd.date_range("2024", periods=24 * 9, freq="h") if 9 <= t.hour <= 16], ["2024-01-10 09:00:00"]),
        (pd.date_range("2021", periods=71, freq="SMS"), ["2023-12-15", "2024-01-01"]),
        (weeks([53, 53, 53, 52]), ["2022-12-31", "2023-01-01"]),
        (weeks([52, 52, 53, 9]), ["2022-03-07", "2022-03-14"]),
    ],
)
def test_calendars_with_holes(times, following, cli):
    pd.DataFrame({"date": times, "a": np.cos(range(len(times))), "b": 1.0}).to_csv("in.csv", index=False)
    cli("forecast", "in.csv", "--backtest", 0)
    assert result("forecast")["time"][: len(following)].tolist() == following


def test_the_config_of_a_sharp_season_runs(cli):
    hours = pd.date_range("2024", periods=24 * 12, freq="30min")
    load = 20 + 90 * (hours.hour == 9) + np.random.default_rng(0).normal(size=len(hours))
    pd.DataFrame({"time": hours, "load": load}).to_csv("in.csv", index=False)
    assert "position by position" in " ".join(cli("forecast", "in.csv").split())
    cli("run", "results/in/model.toml", "--out", "run")
    found = pd.read_csv("run/series.csv")["forecast"][-48:]
    found = np.exp(found) if found.max() < 10 else found
    assert found.tolist() == pytest.approx(result("forecast")["expectation"].tolist(), abs=2)


def test_the_floor_and_the_point(cli):
    pd.DataFrame({"a": np.linspace(50, 2, 30) + np.cos(range(30)), "b": 1.0}).to_csv("in.csv", index=False)
    least = []
    for flags in [], ["--floor", "none"], ["--floor", "1.5", "--point", "median"]:
        cli("forecast", "in.csv", "--backtest", 0, *flags)
        least.append(result("forecast")["expectation"].min())
    assert least == [pytest.approx(0, abs=0.01), pytest.approx(-14, abs=3), 1.5]
    assert "--floor must be" in cli("forecast", "in.csv", "--floor", "low", status=2)
