"""`bayeslin forecast`, from a file to its results."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl
from bayeslin.commands import progress
from bayeslin.commands.table_flags import FLAGS, table_options
from bayeslin.files.tables.options import TableOptions
from examples import ROOT, absorbed


def sales(count=2, months=48):
    rng, t = np.random.default_rng(0), np.arange(months)[:, None]
    values = 100 * np.exp(t / 25 + 0.3 * (t % 12 == 11) + 0.02 * rng.normal(size=(months, count)))
    index = pd.date_range("2020", periods=months, freq="MS", name="month")
    return pd.DataFrame(values.round(2), index, [f"shop {k}" for k in range(count)])


@pytest.mark.parametrize("name", ["nile", "sales", "undated"])
def test_the_written_config_is_the_weightiest_candidate(name, cli):
    sales(1).to_csv("sales.csv")
    sales(1).to_csv("undated.csv", index=False, header=False)
    source, out = ROOT / "configs/nile.csv" if name == "nile" else f"{name}.csv", Path("results", name)
    assert f"bayeslin run {out / 'model.toml'}" in cli("forecast", source, "--horizon", 3)
    cli("run", out / "model.toml", "--out", "own")
    found, beliefs = pd.read_csv(out / "forecast.csv"), pd.read_csv("own/beliefs.csv")
    expected = beliefs[beliefs["variable"].str.startswith("x[")][-3:]
    in_logs = "logarithms" in pd.read_csv(out / "fits.csv")["model"][0]
    assert found.columns.tolist() == ["series", "time", "expectation", "sd", "lower", "upper"]
    data = bl.read_table(source).squeeze(axis=1)
    c = absorbed(bl.Coordinator(bl.Panel(data).model(data.name)), (np.log(data) if in_logs else data).to_numpy())
    assert expected["expectation"].to_numpy() == pytest.approx(
        c.series("x", len(data) + 1, len(data) + 3).expectation[:, 0]
    )
    gaps = (np.exp if in_logs else np.array)(expected["expectation"].to_numpy()) - found["expectation"]
    assert (gaps.abs() < found["sd"]).all()
    assert found["time"].tolist() == expected["time"].tolist()


def test_a_changed_config_is_never_replaced(cli):
    sales().to_csv("sales.csv")
    cli("forecast", "sales.csv", "--series", "shop 1")
    config = Path("results/sales/model.toml")
    assert "model.2" not in cli("forecast", "sales.csv", "--series", "shop 0")
    config.write_text(edited := config.read_text().replace("forecast = 12", "forecast = 24"))
    assert "model.2.toml" in cli("forecast", "sales.csv", "--series", "shop 1")
    assert config.read_text() == edited != config.with_name("model.2.toml").read_text()
    assert "shop 0" in config.with_suffix(".csv").read_text()


def test_many_series_get_a_summary_the_failures_and_the_most_surprising(cli):
    table = sales(60).rename(columns={"shop 40": "=<b>odd</b>"}).assign(closed=np.nan, note="text")
    table.iloc[30, 40] *= 2
    table.to_csv("sales.csv")
    cli("forecast", "sales.csv", "--out", "out")
    page, fits = Path("out/report.html").read_text("utf-8"), pd.read_csv("out/fits.csv", index_col="series")
    assert sorted(path.name for path in Path("out").iterdir()) == ["fits.csv", "forecast.csv", "report.html"]
    assert "<li>=&lt;b&gt;odd&lt;/b&gt; in 2022-07 was about" in page
    assert "<td>closed</td><td>It has no values.</td>" in page
    assert ("<td>shop 59</td><td>a " in page, '["shop 59",' in page) == (False, True)
    assert len(page) < 500_000
    assert (len(fits), "'=<b>odd</b>" in fits.index, len(pd.read_csv("out/forecast.csv"))) == (61, True, 61 * 12)


def test_each_series_of_a_long_file_is_forecast_from_its_own_end(cli):
    table = sales().melt(ignore_index=False, var_name="shop", value_name="units")[:-6]
    table.to_csv("long.csv")
    cli("forecast", "long.csv", "--horizon", 1)
    assert pd.read_csv("results/long/forecast.csv")["time"].tolist() == ["2024-01-01", "2023-07-01"]


def test_the_reader_s_options_are_flags_and_its_advice_names_them(cli):
    rows = "".join(f"{day:02}/03/2024;{value}\n" for day, value in enumerate(["1,5", "2,5", "-999", "2", "3"] * 2, 1))
    Path("odd.csv").write_text(f"date;y\n{rows}03/03/2024;2\n")
    assert "--repeated " in cli("forecast", "odd.csv", "--dayfirst", status=2)
    cli("forecast", "odd.csv", "--dayfirst", "--repeated", "last", "--missing", -999, "--time", 1, "--delimiter", ";")
    options = {"dayfirst": True, "repeated": "last", "missing": [-999]}
    expected = bl.Panel(bl.read_table("odd.csv", **options)).forecast(9)  # As far as it has values.
    assert pd.read_csv("results/odd/forecast.csv")["expectation"].tolist() == pytest.approx(
        expected["expectation"].tolist()
    )
    assert list(FLAGS) == list(TableOptions.model_fields)


@pytest.mark.parametrize(
    ("key", "given", "value"),
    [
        ("skip", "2", 2),
        ("skip", "[1,5]", [1, 5]),
        ("header", "false", False),
        ("header", "3", 3),
        ("sheet", "2024", "2024"),
        ("time", ["false"], False),
        ("time", ["year", "month"], ["year", "month"]),
        ("columns", ["2"], [2]),
        ("strip", ["%"], ["%"]),
        ("delimiter", "\\t", "\t"),
        ("quotes", False, False),
        ("decimal", ",", ","),
    ],
)
def test_a_flag_means_what_the_option_would(key, given, value):
    assert getattr(table_options({key: given}), key) == value


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["forecast", "sales.csv", "--series", "shop"], "no series 'shop'. Did you mean"),
        (["forecast", "sales.csv", "--layout", "round"], "--layout: layout should be"),
        (["forecast", "sales.csv", "--address", "127.0.0.1:1"], "actors=0"),
        (["forecast", "absent.csv"], "Could not read absent.csv"),
        (["forecast", "words.csv"], "nothing to forecast"),
        (["run", "sales.csv"], "bayeslin forecast sales.csv"),
        (["run", "sales.txt"], "bayeslin forecast sales.txt"),
    ],
)
def test_bad_input_is_named(arguments, cause, cli):
    sales().to_csv("sales.csv")
    sales().to_csv("sales.txt")
    Path("words.csv").write_text("year,place\n2001,York\n2002,Hull\n2003,Ely\n")
    assert cause in cli(*arguments, status=2)


def test_one_series_gets_the_whole_report_in_its_own_units(cli):
    table = sales(1)
    table.iloc[30] *= 1.5
    table.to_csv("sales.csv")
    cli("forecast", "sales.csv")
    page, first = (
        Path("results/sales/report.html").read_text("utf-8"),
        pd.read_csv("results/sales/forecast.csv").iloc[0],
    )
    assert re.search(r"shop 0 in 2022-07 was about [45]\d% above", page)
    assert f'<td>2024-01</td><td class="number">{first["expectation"]:.6g}</td>' in page
    assert "Checks of the residuals" in page


def test_run_writes_a_row_for_each_time_and_the_surprises(cli):
    cli("run", ROOT / "configs/nile.toml", "--out", "out")
    table, flow = pd.read_csv("out/series.csv", index_col="time"), bl.read_table(ROOT / "configs/nile.csv")["flow"]
    peer = UnobservedComponents(flow.to_numpy(), "llevel", use_exact_diffuse=True).smooth([15099, 1469.1])
    assert table.index.tolist() == list(range(1871, 1981))
    assert table["value"][:100].tolist() == flow.tolist()
    assert table["signal"][:100].to_numpy() == pytest.approx(peer.level.smoothed)
    assert table[["lower", "upper"]][1:].to_numpy() == pytest.approx(peer.get_prediction(1, 109).conf_int())
    assert pd.read_csv("out/surprises.csv").iloc[0].tolist()[:3] == ["omega[29].level", "break", 1899]


def test_forecast_and_run_keep_each_other_s_report(cli):
    cli("example", "nile", ".")
    cli("forecast", "nile.csv")
    first = Path("results/nile/report.html").read_text("utf-8")
    for _ in range(2):
        cli("run", "nile.toml")
    reports = {path.name: path.read_text("utf-8") for path in Path("results/nile").glob("report*")}
    assert sorted(reports) == ["report.forecast.html", "report.html"]
    assert reports["report.forecast.html"] == first != reports["report.html"]


def test_slow_work_before_the_tables_leaves_no_stray_line_of_progress(monkeypatch):
    console, clock = Console(file=io.StringIO()), [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    with progress.Progress(console) as shown:
        clock[0] += 100
        for _ in shown.track(range(2), "Parts", 2):
            clock[0] += 100
    assert console.file.getvalue() == "Parts: 1 of 2 (50%)\n"


def test_a_name_with_a_carriage_return_keeps_its_row(cli):
    sales().rename(columns={"shop 0": "shop\r0"}).to_parquet("sales.parquet")
    cli("forecast", "sales.parquet", "--horizon", 1)
    assert pd.read_csv("results/sales/forecast.csv")["series"].tolist() == ["shop\r0", "shop 1"]


def test_the_config_for_a_name_with_a_control_character_runs(cli):
    sales(1).rename(columns={"shop 0": "shop\x7f0"}).to_csv("sales.csv")
    cli("forecast", "sales.csv")
    assert "shop\x7f0" in cli("check", "results/sales/model.toml")
