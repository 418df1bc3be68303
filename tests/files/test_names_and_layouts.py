"""Names stay as they were written, and no layout or marker is guessed wrongly in silence."""

import re
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bayeslin as bl
from tables_read import advice_in, outcome

NAMES = [
    ["00123", "01001"],
    ["1.1", "1.10"],
    ["NA", "null", "nan"],
    ["1e3", "1000"],
    ["true", "True"],
    ["1234567890123456789", "7"],
    [str(2**60), str(2**60 + 1)],
    [str(2**63 + 5), str(2**64 - 1)],
]


def long_table(names, steps=8):
    times = pd.date_range("2020", periods=steps, freq="MS").strftime("%Y-%m-%d")
    values = np.arange(len(names) * steps) ** 1.5 + 0.5
    return pd.DataFrame({"series": np.repeat(names, steps), "time": list(times) * len(names), "value": values.round(2)})


@pytest.mark.parametrize("names", NAMES, ids=" ".join)
@pytest.mark.parametrize("kind", ["long.csv", "long.xlsx", "long.parquet", "wide.csv", "across.csv"])
def test_names_are_text_as_written(names, kind, tmp_path):
    table, path = long_table(names), tmp_path / kind
    wide = table.pivot(index="time", columns="series", values="value")[names]
    if kind == "long.xlsx":
        table.to_excel(path, index=False)
    elif kind == "long.parquet":
        table.to_parquet(path)
    else:
        {"long.csv": table.set_index("series"), "wide.csv": wide, "across.csv": wide.T}[kind].to_csv(path)
    frame = outcome(path)[0]
    assert (list(frame), frame.to_numpy().tolist()) == (names, wide.to_numpy().tolist())


@pytest.mark.parametrize("names", NAMES[:3] + NAMES[-2:], ids=" ".join)
def test_names_reach_every_result_of_the_command_line(names, cli):
    long_table(names).to_csv("long.csv", index=False)
    cli("forecast", "long.csv", "--out", "out", "--horizon", 1)
    for result in "forecast", "fits":
        assert pd.read_csv(f"out/{result}.csv", dtype=str, keep_default_na=False)["series"].tolist() == names


@pytest.mark.parametrize("numbers", [np.array([2**60, 2**60 + 1]), np.array([2**63 + 5, 2**64 - 1], np.uint64)])
def test_large_numbers_in_parquet_are_exact_names(numbers, tmp_path):
    long_table(numbers).to_parquet(tmp_path / "long.parquet")
    assert list(bl.read_table(tmp_path / "long.parquet")) == list(map(str, numbers.tolist()))


def test_parquet_with_an_index_of_years_or_of_several_levels(tmp_path):
    path, years = tmp_path / "data.parquet", [2001, 2002, 2003, 2004]
    for index in pd.Index(years), pd.RangeIndex(2001, 2005), pd.CategoricalIndex(years):
        pd.DataFrame({"y": [1.5, 2, 3, 4]}, index).to_parquet(path)
        assert list(map(str, bl.read_table(path).index)) == list(map(str, years))
    days = pd.date_range("2020", periods=3)
    pd.DataFrame({"y": np.arange(6) + 0.5}, pd.MultiIndex.from_product([["a", "b"], days])).to_parquet(path)
    assert outcome(path)[0].to_dict("list") == {"a": [0.5, 1.5, 2.5], "b": [3.5, 4.5, 5.5]}


@pytest.mark.parametrize("nested", [[[1], [2, 3], []], [{"a": 1}, {"a": 2}, {"a": 3}]], ids=["lists", "structs"])
def test_parquet_with_nested_columns_is_read(nested, tmp_path):
    days = [date(2020, 1, k) for k in (1, 2, 3)]
    pq.write_table(pa.table({"day": days, "extra": nested, "y": [1.5, 2, 3]}), tmp_path / "data.parquet")
    frame = outcome(tmp_path / "data.parquet")[0]
    assert (frame["y"].tolist(), frame.index[-1]) == ([1.5, 2, 3], pd.Timestamp("2020-01-03"))


def test_a_marker_in_single_precision_is_missing(tmp_path):
    pd.DataFrame({"y": np.array([1.5, -999.9, 2.5], np.float32)}).to_parquet(path := tmp_path / "data.parquet")
    assert bl.read_table(path, missing=[-999.9])["y"].isna().tolist() == [False, True, False]
    assert "missing = [-999.9]" in outcome(path)[1]


def test_a_negative_marker_among_positive_values_is_named(saved):
    values = np.where(np.arange(80) % 4, np.random.default_rng(0).uniform(2, 1400, 80).round(), -200)
    assert "missing = [-200]" in outcome(saved("y\n" + "\n".join(map(str, values))))[1]
    assert outcome(saved("y\n" + "\n".join(map(str, np.arange(-20, 20) // 4))))[1] == ""


def test_an_error_in_a_workbook_with_prefixed_tags_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in ["year", "y"], [2001, 1.5], [2002, "#DIV/0!"], [2003, 3.5]:
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "data.xlsx", "w") as prefixed:
        for name in plain.namelist():
            content = plain.read(name)
            if "worksheets/" in name:
                content = re.sub(rb"<(/?)(\w)", rb"<\1x:\2", content).replace(b"xmlns=", b"xmlns:x=")
            prefixed.writestr(name, content)
    assert re.search("Refused.*row 3.*#DIV/0!", outcome(tmp_path / "data.xlsx")[1])


def test_hours_that_a_workbook_adds_up_are_hourly(tmp_path):
    book, serial = openpyxl.Workbook(), 45000.0
    book.active.append(["time", "y"])
    for row in range(2, 3002):
        book.active.append([serial, row])
        book.active.cell(row, 1).number_format = "yyyy-mm-dd hh:mm"
        serial += 1 / 24
    book.save(tmp_path / "data.xlsx")
    assert bl.read_table(tmp_path / "data.xlsx").index.equals(pd.date_range("2023-03-15", periods=3000, freq="h"))


SATURDAYS = pd.date_range("2024-01-06", periods=12, freq="7D")
HOURS = pd.date_range("2004-03-10 18:00", periods=200, freq="h")
QUARTERS = pd.date_range("1990-03-01", periods=9, freq="3MS")


@pytest.mark.parametrize(
    ("header", "cells", "times"),
    [
        ("date", [f"{day.month}/1/{day.year}" for day in QUARTERS], QUARTERS),
        ("date", [f"1/{day.month}/{day.year}" for day in QUARTERS], QUARTERS),
        ("Date,Time", HOURS.strftime("%d/%m/%Y,%H.%M.%S"), HOURS),
        ("when", HOURS.strftime("%Y-%m-%d %H.%M.%S"), HOURS),
        ("WeekEnding", SATURDAYS.strftime("%Y%m%d"), SATURDAYS),
        ("span", [f"{day:%Y-%m-%d} to {day + pd.Timedelta(days=6):%Y-%m-%d}" for day in SATURDAYS], SATURDAYS),
    ],
)
def test_times_that_have_one_even_reading(header, cells, times, saved):
    frame, said = outcome(saved(f"{header},y\n" + "".join(f"{cell},{k}.5\n" for k, cell in enumerate(cells))))
    assert (list(frame), list(frame.index), said) == (["y"], list(times), "")


@pytest.mark.parametrize(
    "steps", [[f"d_{k}" for k in range(1, 61)], [f"W{k}" for k in range(52)], [f"V{k}" for k in range(2, 50)]]
)
@pytest.mark.parametrize("labels", [["id"], ["id", "store", "state"]])
def test_a_row_for_each_series_is_read_across(steps, labels, saved):
    values = np.random.default_rng(0).poisson(9, (30, len(steps)))
    texts = pd.DataFrame({"id": [f"item{k}" for k in range(30)], "store": ["a", "b"] * 15, "state": "CA"})
    path = saved(texts[labels].join(pd.DataFrame(values, columns=steps)).to_csv(index=False))
    for frame in outcome(path)[0], bl.read_table(path, layout="across"):
        assert (list(frame), frame.to_numpy().T.tolist()) == (texts["id"].tolist(), values.tolist())


@pytest.mark.parametrize("items", [["a", "b", "c", "d"], [11, 12, 13, 14]])
def test_steps_that_start_again_for_each_item_make_a_long_table(items, saved):
    table = pd.DataFrame({"item_id": np.repeat(items, 9), "t": np.tile(range(9), 4), "target": np.arange(36) + 0.5})
    frame, said = outcome(path := saved(table.to_csv(index=False)))
    frame = bl.read_table(path, **advice_in(said)[0]) if said else frame
    assert (list(frame), frame.to_numpy().T.ravel().tolist()) == (list(map(str, items)), table["target"].tolist())


@pytest.mark.parametrize("years", [range(2015, 2020), range(1950, 2020)])
@pytest.mark.parametrize("header", ["Title,v", "period,v", "year,v"])
def test_years_and_then_their_quarters_are_not_run_together(years, header, saved):
    rows = [f"{year},{year}.25" for year in years] + [f"{y} Q{q},{y}.{q}" for y in years for q in range(1, 5)]
    frame, said = outcome(saved("\n".join([header, *rows])))
    assert "period = " in said
    assert len(frame) in (len(years), 4 * len(years))
