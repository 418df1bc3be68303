"""Any kind of table is matched by name, and its times are read as a file's are."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayeslin as bl
from examples import absorbed, finished, script

MONTHS = pd.date_range("2022", periods=36, freq="MS")
VALUES = 50 + 10 * np.sin(np.arange(36) * np.pi / 6) + np.random.default_rng(0).normal(size=(2, 36))
MODEL = bl.DLM(np.eye(2), np.eye(2), [1, 1], [1, 1], [0, 0], [1, 1], series=["a", "b"])


def long_table(names=("a", "b"), times=MONTHS):
    return pd.DataFrame({"series": np.repeat(names, 36), "time": [*times, *times], "value": VALUES.ravel()})


class Stream:
    """A table from another maker, which has only Arrow's interface."""

    def __init__(self, columns):
        self.__arrow_c_stream__ = pa.table(columns).__arrow_c_stream__


MAKERS = [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch, Stream]


@pytest.mark.parametrize("make", MAKERS)
def test_columns_in_another_order_are_matched_by_name(make):
    c = absorbed(bl.Coordinator(MODEL), make({"b": [10.0, 20.0], "a": [1.0, 2.0]}))
    assert c.series("x").expectation.tolist() == [[1, 10], [2, 20]]
    panel = bl.Panel(pd.DataFrame({"a": VALUES[0], "b": -VALUES[1]}, MONTHS))
    panel.observe(make({"b": [-50.0], "a": [50.0]}) if make is not pd.DataFrame else np.array([[50.0, -50.0]]))
    assert panel.series("x")["expectation"][[36, 73]].tolist() == pytest.approx([50, -50])


@pytest.mark.parametrize("make", MAKERS)
def test_a_long_table_of_any_kind_gives_the_same_forecasts(make):
    columns = {"series": ["a"] * 36 + ["b"] * 36, "time": [*MONTHS.date] * 2, "value": VALUES.ravel()}
    found, expected = bl.Panel(make(columns)).forecast(2), bl.Panel(long_table()).forecast(2)
    assert found.to_dict("list") == expected.to_dict("list")


def test_two_columns_of_one_name_are_refused():
    table = pa.table([[1.0], [2.0], [3.0]], names=["a", "b", "a"])
    for take in bl.Panel, bl.Coordinator(MODEL).observe_series:
        with pytest.raises(bl.DataError, match="2 columns named 'a'"):
            take(table)


def test_polars_needs_no_pyarrow():
    source = """
        import sys, datetime
        sys.modules["pyarrow"] = None
        import polars as pl, bayeslin as bl
        days = [datetime.date(2020, 1, k) for k in range(1, 9)]
        table = pl.DataFrame({"series": ["a"] * 8, "time": days, "value": [1.0, 3, 2, 4, 3, 5, 4, 6]})
        print(*(str(bl.Panel(each).forecast(1)["time"][0])[:10] for each in (table, table.lazy())))
    """
    assert finished(script(source)) == "2020-01-09 2020-01-09\n"


def test_nested_columns_are_refused_by_name():
    with pytest.raises(bl.DataError, match="'extra'"):
        bl.Panel(pa.table({"y": [1.0, 2.0], "extra": [[1], [2, 3]]}))


@pytest.mark.parametrize(
    "names", [["00123", "123"], ["1.1", "1.10"], [2**60, 2**60 + 1], np.array([2**63 + 5, 2**64 - 1], np.uint64)]
)
def test_names_are_exact_through_saving_and_in_every_result(names, tmp_path):
    bl.Panel(long_table(names)).save(tmp_path / "panel")
    panel, names = bl.Panel.load(tmp_path / "panel"), np.asarray(names).tolist()
    panel.observe(pd.DataFrame({"series": names[1:], "time": pd.to_datetime(["2025"]), "value": 500.0}))
    assert panel.fits.index.tolist() == panel.forecast(1)["series"].tolist() == names
    assert panel.series("x")["series"].unique().tolist() == names
    assert panel.surprises(1)["series"].tolist() == names[1:]
    assert [panel.model(name).steps for name in names] == [36, 37]


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.Index(pd.array(MONTHS.date, pd.ArrowDtype(pa.date32()))), "2025-01-01 00:00:00"),
        (pd.CategoricalIndex(range(1985, 2021)), "2021"),
        (
            pd.Index(MONTHS.tz_localize("Asia/Tokyo"), "timestamp[us, tz=Asia/Tokyo][pyarrow]"),
            "2025-01-01 00:00:00+09:00",
        ),
        (pd.Index(MONTHS.strftime("%Y%m").astype(int)), "2025-01"),
        (pd.Index(MONTHS.strftime("%b %Y")), "2025-01"),
    ],
)
def test_times_of_any_type_are_kept(index, following):
    wide = pd.DataFrame(VALUES.T, index, ["a", "b"])
    for table in wide, wide.melt(ignore_index=False, var_name="series").reset_index(names="time"):
        panel = bl.Panel(table)
        assert str(panel.forecast(1)["time"].tolist()[0]) == following
        assert "season of 12" in panel.fits["model"].iloc[0]


def test_month_starts_and_month_ends_share_months():
    table = long_table().assign(time=[*MONTHS, *(MONTHS + pd.offsets.MonthEnd())])
    found, expected = bl.Panel(table).forecast(2), bl.Panel(long_table()).forecast(2)
    assert found["time"].astype(str).tolist() == ["2025-01", "2025-02"] * 2
    assert found["expectation"].tolist() == expected["expectation"].tolist()


def test_a_stray_date_costs_only_its_own_row():
    table = long_table(times=pd.date_range("2023", periods=36))
    spoilt = pd.concat([table, pd.DataFrame({"series": ["b"], "time": pd.to_datetime(["1970"]), "value": 1.0})])
    with pytest.warns(UserWarning, match="'b'.*1970-01-01"):
        found = bl.Panel(spoilt).forecast(2)
    pd.testing.assert_frame_equal(found, bl.Panel(table).forecast(2))


def test_rows_that_are_series_are_not_forecast_sideways_in_silence():
    table = pd.DataFrame(VALUES, columns=[f"d_{k}" for k in range(1, 37)])
    with pytest.warns(UserWarning, match="transpose"):
        bl.Panel(table)
    with pytest.raises(bl.DataError, match="transpose"):
        bl.Panel(table.assign(id=["a", "b"]))
    assert bl.Panel(table.assign(id=["a", "b"]).set_index("id").T).fits.index.tolist() == ["a", "b"]
