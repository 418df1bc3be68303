"""Advice is followed, and the forecast that it gives is compared with the truth."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.commands.cli import main

CASES = Path(__file__).parents[2] / "panels/cases"
DAYS = pd.date_range("2023-01-01", periods=330)


@pytest.fixture
def forecast(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(data, *flags):
        """The status, all that was printed, and each series' mean forecast."""
        if isinstance(data, pd.DataFrame):
            data.to_csv(tmp_path / "data.csv", index=False)
        elif data.endswith(".csv"):
            shutil.copy(CASES / data, tmp_path / "data.csv")
        else:
            (tmp_path / "data.csv").write_text(data)
        with pytest.raises(SystemExit) as stopped:
            main(["forecast", "data.csv", "--out", "out", "--backtest", "0", *flags])
        status, (out, errors) = stopped.value.code, capsys.readouterr()
        means = None if status else pd.read_csv("out/forecast.csv").groupby("series")["expectation"].mean()
        return status, out + errors, means

    return run


def followed(forecast, data, *flags):
    """Each choice that a refusal offers must work at once, with no advice left to give."""
    status, said, _ = forecast(data, *flags)
    assert status == 2
    assert "Warning" not in said
    results = []
    for choice in re.search(r" Set (--.*)", said)[1].split(", or "):
        status, later, means = forecast(data, *flags, *shlex.split(choice.replace(" and --", " --")))
        assert status == 0
        assert not re.search("Warning.*--", later)
        results.append(means)
    return results


@pytest.mark.parametrize("flags", [(), ("--repeated", "sum")])
@pytest.mark.parametrize("name", ["Transaction", "Bon"])
def test_the_rows_of_a_till_are_counted(forecast, flags, name):
    till = pd.read_csv(CASES / "till.csv").rename(columns={"Transaction": name})
    (means,) = followed(forecast, till, *flags)
    latest = till[till["Date"].isin(till["Date"].unique()[-14:])]
    truth = latest["Item"].value_counts() / 14
    assert means.to_dict() == pytest.approx(truth.to_dict(), rel=0.2)


def receipts(count=900):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 60 * 86_400, count)), "s")
    items = rng.choice(["bun", "cake"], count, p=[0.95, 0.05])
    return pd.DataFrame({"When": times, "InvoiceNo": 536_000 + 3 * np.arange(count), "Item": items, "Quantity": 2})


@pytest.mark.parametrize("lines", [1, 2])
def test_the_amounts_of_a_till_are_summed_with_days_of_none(forecast, lines):
    till = receipts().loc[np.arange(900).repeat(lines)]
    status, said, _ = forecast(till)
    choice = next(each for each in re.search(r" Set (--.*)", said)[1].split(", or ") if "sum" in each)
    status, said, means = forecast(till, *shlex.split(choice.replace(" and --", " --")))
    assert status == 0
    assert "'InvoiceNo' is an identifier" in said
    assert means.to_dict() == pytest.approx((till.groupby("Item")["Quantity"].sum() / 60).to_dict(), rel=0.3)


@pytest.mark.parametrize("flags", [(), ("--repeated", "sum")])
def test_orders_are_summed_by_their_coarse_keys(forecast, flags):
    said = forecast("orders.csv", *flags)[1]
    assert all(flag in said for flag in ("--key", "--time 'Order Date'", "--value Sales", "--period week"))
    (means,) = followed(forecast, "orders.csv", *flags)
    orders = pd.read_csv(CASES / "orders.csv", parse_dates=["Order Date"])
    weeks = orders["Order Date"].dt.to_period("W").nunique()
    assert len(means) == len(orders.groupby(["Region", "Product"]))
    assert means.sum() == pytest.approx(orders["Sales"].sum() / weeks, rel=0.3)


def test_a_date_that_is_written_as_a_number_is_no_amount(forecast):
    orders = pd.read_csv(CASES / "orders.csv").assign(**{"Ship Date": np.resize([45_310, 45_305, 45_320], 120)})
    flags = "--key", "Region", "--time", "Order Date", "--repeated", "sum", "--period", "week"
    assert list(forecast(orders, *flags)[2].index) == ["East", "West"]


def test_keys_that_do_not_tell_all_apart(forecast):
    table = pd.read_csv(CASES / "tourism_like.csv")
    truth = table.groupby("Region")["Trips"].mean().to_numpy()
    sums, means = followed(forecast, "tourism_like.csv")
    assert (*sums, *means) == pytest.approx((*(2 * truth), *truth), rel=0.05)


def sales():
    return pd.DataFrame({"date": DAYS, "sales": np.random.default_rng(0).normal(100, 5, len(DAYS))})


@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_are_left_out_with_a_word(forecast, first):
    table = sales().assign(n=first + np.arange(len(DAYS)))
    _, said, means = forecast(table)
    assert list(means.index) == ["sales"]
    assert "'n' numbers the rows" in said
    assert forecast(table, "--series", "n", "--horizon", "1")[2]["n"] == pytest.approx(first + len(DAYS), abs=0.01)


def test_a_column_of_seasons_gets_no_warning(forecast):
    table = sales().assign(season=np.array(["winter", "spring", "summer", "autumn"])[(DAYS.month - 1) // 3])
    _, said, means = forecast(table)
    assert "Warning" not in said
    assert means["sales"] == pytest.approx(100, abs=1)


def test_keys_in_two_spellings_are_named(forecast):
    assert "'North' and 'north' differ only in case" in forecast("key_case.csv")[1]
    table = pd.read_csv(CASES / "key_case.csv")
    p = bl.Panel(table[table["store"] != "north"])
    with pytest.warns(UserWarning, match="'North' and 'north'"):
        p.observe(table[table["store"] == "north"])


def stores():
    return pd.concat([sales()[:30].assign(store=name, item="tea") for name in "ab"])[["date", "store", "item", "sales"]]


def test_a_row_of_units_that_is_only_a_dash(forecast):
    header, rows = stores().to_csv(index=False).split("\n", 1)
    assert forecast(f"{header}\n,,,-\n{rows}")[2].tolist() == pytest.approx([100, 100], abs=3)


def test_an_empty_key_is_named(forecast):
    status, said, _ = forecast(stores().assign(store=None))
    assert status == 2
    assert "'store', which might tell the rows apart, is empty" in said
    assert "sum" not in said
    assert forecast(stores().assign(store=None), "--key", "store")[1] == said
    assert "'store' has empty cells" in forecast(stores().assign(store=None), "--key", "store", "--repeated", "sum")[1]
    table = stores().reset_index(drop=True)
    table.loc[4, "store"] = None
    assert "is empty on line 6" in forecast(table)[1]
    assert "'store' has empty cells" in forecast(table, "--repeated", "sum")[1]


def test_a_table_in_memory_has_no_identifier_for_a_value_or_date_for_a_key():
    till = pd.read_csv(CASES / "till.csv")
    with pytest.raises(bl.DataError, match="repeated='count'"):
        bl.Panel(till, time="Date", repeated="sum")
    assert list(bl.Panel(till, time="Date", repeated="count", absent="zero").fits.index) == list(till["Item"].unique())


def test_amounts_that_rise_or_have_a_record_s_name_are_still_amounts(tmp_path):
    table = pd.DataFrame({"date": DAYS[:59], "meter": np.arange(59), "invoice": np.resize([30, 10, 20], 59)})
    table.to_csv(tmp_path / "in.csv", index=False)
    found = bl.read_table(tmp_path / "in.csv", period="month", repeated="sum")
    assert found.to_numpy().tolist() == table.set_index("date").resample("MS").sum().to_numpy().tolist()
    table.iloc[[*range(59), 58], :2].to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(bl.DataError, match='Set repeated = "last"'):
        bl.read_table(tmp_path / "in.csv")


@pytest.mark.parametrize(("period", "freq"), [("week", "W"), ("month", "MS")])
def test_a_gathered_file_has_the_calendar_of_a_gathered_table(forecast, period, freq):
    days = pd.date_range("2021-02-01", "2023-04-30")
    table = pd.DataFrame({"date": days, "sales": np.random.default_rng(0).normal(100, 30, len(days)).round()})
    table.loc[days.strftime("%m%d").isin(["1225", "0704"]), "sales"] = 900
    means = forecast(table, "--period", period, "--repeated", "sum", "--holidays", "US", "--horizon", "40")[2]
    expected = bl.Panel(table, time="date", period=freq, repeated="sum", holidays="US").forecast(40)
    assert means["sales"] == pytest.approx(expected["expectation"].mean(), rel=1e-9)
