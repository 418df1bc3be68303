"""Folders as pyarrow, DuckDB, polars and deltalake write them give what the same table in memory gives."""

import json
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import bayeslin as bl
from examples import absorbed, level_and_slope

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.date_range("2024-01-01", periods=12, unit="us")
WRITERS = {
    "pyarrow": lambda rows, folder, by: rows.to_parquet(folder, partition_cols=by, index=False),
    "duckdb": lambda rows, folder, by: duckdb.from_df(rows).write_parquet(str(folder), partition_by=by),
    "polars": lambda rows, folder, by: pl.from_pandas(rows).write_parquet(folder, partition_by=by),
    "deltalake": lambda rows, folder, by: write_deltalake(folder, rows, partition_by=by),
}


def sales(stores=("north", "a b/c%20", "007")):
    rows = pd.MultiIndex.from_product([stores, DAYS], names=["shop_no", "date"]).to_frame(False)
    return rows.assign(sales=np.random.default_rng(0).normal(50, 3, len(rows)).round(2))


def panel(data, **options):
    return bl.Panel(data, level_and_slope(), fit=False, **options)


def held(p):
    return p.series("x").astype({"series": str}).set_index(["series", "time"])["expectation"].to_dict()


def one_series(data):
    return absorbed(bl.Coordinator(level_and_slope()), data).series("x").expectation[:, 0].tolist()


@pytest.mark.parametrize("by", [["shop_no"], ["date"], ["date", "shop_no"]], ids=" ".join)
@pytest.mark.parametrize("writer", WRITERS)
def test_folders_give_columns(writer, by, tmp_path):
    WRITERS[writer](rows := sales(), tmp_path / "in", by)
    expected = held(panel(rows))
    p = panel(bl.scan(tmp_path / "in"))
    p.save(tmp_path / "saved")
    later = panel(rows[rows["date"] < DAYS[3]])
    later.observe(bl.scan(tmp_path / "in"))
    for each in p, bl.Panel.load(tmp_path / "saved"), later, panel(bl.scan(tmp_path / "in"), repeated="sum"):
        assert held(each) == expected


@pytest.mark.parametrize("stores", [[7, 12], ["7", "007"], ["1.50", "1.5"]], ids=str)
def test_a_key_in_a_folder_s_name_stays_as_it_was_written(stores, tmp_path):
    sales(stores).rename(columns={"shop_no": "a b"}).to_parquet(tmp_path / "in", partition_cols=["a b"])
    assert set(panel(bl.scan(tmp_path / "in")).forecast(1)["a b"]) == set(stores)


def test_the_default_partition_is_a_null(tmp_path):
    sales(["north", None]).to_parquet(tmp_path / "in", partition_cols=["shop_no"])
    with pytest.raises(bl.DataError, match=r"'shop_no' of .*__HIVE_DEFAULT_PARTITION__.* lacks an entry"):
        panel(bl.scan(tmp_path / "in"))


def test_the_command_line_keeps_the_stores_apart(cli, tmp_path):
    sales().to_parquet(tmp_path / "in", partition_cols=["shop_no"])
    cli("forecast", "in", "--horizon", 1, "--backtest", 0, "--out", "out")
    assert pd.read_csv("out/forecast.csv")["expectation"].tolist() == pytest.approx([50] * 3, abs=5)


def test_folders_of_different_series_are_not_joined(tmp_path):
    rows = sales(["a", "b"]).rename(columns={"shop_no": "sensor"})
    rows.drop(columns="date").to_parquet(tmp_path / "in", partition_cols=["sensor"], index=False)
    rows.assign(other=1.0).to_parquet(tmp_path / "wide", partition_cols=["sensor"], index=False)
    for use in one_series, panel, lambda data: bl.fit(level_and_slope(), data):
        for data in bl.scan(tmp_path / "in"), bl.scan(tmp_path / "in", columns=["sales"]), bl.scan(tmp_path / "wide"):
            with pytest.raises(bl.DataError, match=r"differ in their 'sensor'.*such as .*sensor=a"):
                use(data)
    assert one_series(bl.scan(tmp_path / "in/sensor=b")) == rows["sales"][12:].tolist()


@pytest.mark.parametrize("name", ["month", "part", "event_date"])
def test_folders_that_only_divide_a_series_are_joined(name, tmp_path):
    rows = sales(["a"]).assign(**{name: DAYS.date if name == "event_date" else range(1, 13)})
    rows.drop(columns="date").to_parquet(tmp_path / "in", partition_cols=["shop_no", name], index=False)
    assert one_series(bl.scan(tmp_path / "in")) == rows["sales"].tolist()


def test_a_delta_table_gives_only_its_live_files(tmp_path):
    rows = sales()
    write_deltalake(table := tmp_path / "lake/sales", rows.assign(sales=1.0), partition_by=["shop_no"])
    for k, day in enumerate(np.array_split(DAYS, 4)):
        write_deltalake(table, rows[rows["date"].isin(day)].reset_index(drop=True), mode="append" if k else "overwrite")
    assert one_series(bl.scan(table / "shop_no=north")) == rows["sales"][:12].tolist()
    DeltaTable(table).optimize.compact()
    for place in table, table.parent, table.as_uri():
        assert held(panel(bl.scan(place), repeated="sum")) == held(panel(rows))


def test_a_delta_table_in_a_folder_that_is_passed_over_is_too(tmp_path):
    for name in "sales", "_backup":
        write_deltalake(tmp_path / name, sales())
    assert len(bl.scan(tmp_path)) == len(bl.scan(tmp_path / "_backup")) == 36


def test_a_delta_table_without_times_has_no_order(tmp_path):
    for value in 1.0, 2.0:
        write_deltalake(tmp_path, pd.DataFrame({"y": [value]}), mode="append")
    with pytest.raises(bl.DataError, match=r"have no order\. Give scan their time"):
        one_series(bl.scan(tmp_path))


def test_a_delta_table_that_cannot_be_followed_is_refused(tmp_path, monkeypatch):
    write_deltalake(tmp_path, sales(), configuration={"delta.enableDeletionVectors": "true"})
    assert len(bl.scan(tmp_path)) == 36
    lines = (tmp_path / f"_delta_log/{0:020}.json").read_text().splitlines()
    (added,) = (action["add"] for action in map(json.loads, lines) if "add" in action)
    vector = {"storageType": "u", "pathOrInlineDv": "ab^-aqEH.-t@S}K{vb[*k^", "offset": 1, "sizeInBytes": 9}
    actions = [{"remove": {"path": added["path"], "dataChange": True}}]
    actions.append({"add": added | {"deletionVector": vector | {"cardinality": 1}}})
    (tmp_path / f"_delta_log/{1:020}.json").write_text("\n".join(map(json.dumps, actions)))
    with pytest.raises(bl.DataError, match=r"has 'deletionVectors'.*Write its rows to plain Parquet"):
        bl.scan(tmp_path)
    (tmp_path / f"_delta_log/{1:020}.json").write_text("{")
    with pytest.raises(bl.DataError, match="Could not read"):
        bl.scan(tmp_path)
    monkeypatch.setattr("bayeslin.scans.listing.find_spec", lambda name: None)
    with pytest.raises(bl.DataError, match=r"pip install 'bayeslin\[delta\]'"):
        bl.scan(tmp_path)


@pytest.mark.parametrize("inside", ["", "data", "data/shop_no=north"])
@pytest.mark.parametrize(("kind", "sign"), [("Iceberg", "metadata/v1.metadata.json"), ("Hudi", ".hoodie/x")])
def test_other_tables_with_a_log_are_refused(kind, sign, inside, tmp_path):
    (tmp_path / sign).parent.mkdir()
    (tmp_path / sign).write_text("{}")
    sales().to_parquet(tmp_path / "data", partition_cols=["shop_no"])
    with pytest.raises(bl.DataError, match=f"is a table of {kind}.*plain Parquet"):
        bl.scan(tmp_path / inside)


def test_decimals_are_numbers(tmp_path):
    rows = sales()
    rows.loc[0, "sales"] = np.nan
    duckdb.sql("select shop_no, date, sales::decimal(9, 2) as sales from rows").write_parquet(str(tmp_path / "in"))
    in_memory = pd.read_parquet(tmp_path / "in")
    assert isinstance(in_memory["sales"][1], Decimal)
    for data in bl.scan(tmp_path / "in"), in_memory:
        assert held(panel(data)) == pytest.approx(held(panel(rows)))


def test_huge_unsigned_keys_keep_their_series_whole(tmp_path):
    rows = sales(np.array([1, 2**63], np.uint64))
    for day, own in rows.groupby(rows["date"].dt.day):
        own.to_parquet(tmp_path / f"{day}.parquet", index=False)
    options = {"keys": ["shop_no"], "value": "sales"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayeslin.panels.shares.SHARE_VALUES", 12)
        assert held(panel(bl.scan(tmp_path), **options)) == held(panel(rows, **options))


def test_int96_times_put_their_files_in_order(tmp_path):
    rows = sales(["a"]).drop(columns="shop_no")
    for name, start in zip("cab", (0, 4, 8), strict=True):
        table = pa.Table.from_pandas(rows[start : start + 4], preserve_index=False)
        pq.write_table(table, tmp_path / f"{name}.parquet", use_deprecated_int96_timestamps=True)
    assert one_series(bl.scan(tmp_path, time="date")) == rows["sales"].tolist()


@pytest.mark.parametrize("stores", [[-7], [-7, 12]])
def test_files_may_differ_in_how_they_hold_a_column(stores, tmp_path):
    rows = sales(stores).round({"sales": 0})
    rows["date"] = rows["date"].dt.tz_localize("UTC")
    kinds = [
        (pa.int32(), pa.timestamp("ns", "UTC"), pa.int64()),
        (pa.int64(), pa.timestamp("us", "+00:00"), pa.float64()),
        (pa.float64(), pa.timestamp("ms", "Etc/UTC"), pa.float32()),
    ]
    (folder := tmp_path / "in").mkdir()
    for name, types, days in zip("cab", kinds, np.array_split(DAYS.day, 3), strict=True):
        table = pa.Table.from_pandas(rows[rows["date"].dt.day.isin(days)], preserve_index=False)
        pq.write_table(table.cast(pa.schema(zip(rows, types, strict=True))), folder / f"{name}.parquet")
    if len(stores) == 1:
        assert one_series(bl.scan(folder, time="date", columns=["sales"])) == rows["sales"].tolist()
    options = {"keys": ["shop_no"], "value": "sales"}
    panel(bl.scan(folder), **options).save(tmp_path / "saved")
    assert held(bl.Panel.load(tmp_path / "saved")) == held(panel(rows.astype({"shop_no": float}), **options))


def test_times_in_different_zones_are_refused(tmp_path):
    for name, zone in ("a", "UTC"), ("b", "Asia/Tokyo"):
        pd.DataFrame({"date": DAYS.tz_localize(zone), "y": 1.0}).to_parquet(tmp_path / f"{name}.parquet")
    with pytest.raises(bl.DataError, match=r"Asia/Tokyo.* in .*b\.parquet"):
        bl.scan(tmp_path)


def test_what_dask_and_hadoop_add_is_passed_over(tmp_path):
    rows = sales(["a"]).drop(columns="shop_no")
    rows.set_axis(pd.Index(np.arange(12) ** 2, name="__null_dask_index__")).to_parquet(tmp_path / "part.0.parquet")
    (tmp_path / "old_$folder$").touch()
    assert bl.scan(tmp_path).columns == ("sales",)
    assert list(bl.read_table(tmp_path / "part.0.parquet")) == ["sales"]
