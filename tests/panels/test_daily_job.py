"""A panel that is given its rows day by day ends as one that had them all at once."""

import warnings
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.coordinator.checkpoints import records

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The last value of")

DAYS = pd.date_range("2024-01-01", periods=84)
FIXTURES = Path(__file__).parents[1] / "fixtures/v3-tables"


def sales(stores=("north", "south"), items=("tea",)):
    table = pd.MultiIndex.from_product([DAYS, range(len(stores)), items], names=["date", "store", "item"])
    table = table.to_frame(False)
    table["sales"] = 100 * (1 + table["store"]) + np.random.default_rng(0).normal(size=len(table))
    table["store"] = pd.Series(stores, dtype=getattr(stores, "dtype", object)).take(table["store"]).array
    return table


def held(p):
    return p.series("x").set_index(["series", "time"])["expectation"].to_dict()


def reloaded(p, folder):
    p.save(folder / "saved")
    return bl.Panel.load(folder / "saved")


@pytest.mark.parametrize("stray", ["2042-03-24", "1970-01-01"])
def test_a_mistyped_date_is_left_out(stray):
    rows = sales()
    p = bl.Panel(rows[:-2], absent="zero")
    with pytest.warns(UserWarning, match=f"far from all other times, as at {stray}"):
        p.observe(rows[-1:].assign(date=pd.Timestamp(stray)))
    p.observe(rows[-2:])
    assert held(p) == held(bl.Panel(rows, absent="zero"))


def test_a_mistyped_date_without_a_value_is_left_out_too():
    rows = sales()
    stray = rows[-1:].assign(date=pd.Timestamp("2042-03-24"), sales=np.nan)
    p = bl.Panel(pd.concat([rows[:-2], stray]), absent="zero")
    p.observe(pd.concat([rows[-2:], stray]))
    assert held(p) == held(bl.Panel(rows, absent="zero"))


def test_a_filled_zero_gives_way_to_a_row_but_a_stated_one_does_not(tmp_path):
    rows = sales()
    p = bl.Panel(rows[:-2], absent="zero")
    p.observe(rows[-2:-1])
    assert held(p)["south tea", DAYS[-1]] == 0
    p = reloaded(p, tmp_path)
    p.observe(rows[-1:])
    p = reloaded(p, tmp_path)
    expected = bl.Panel(rows, absent="zero")
    assert held(p) == held(expected)
    assert p.forecast(1)["expectation"].tolist() == pytest.approx([100, 200], abs=1)
    p.observe(zero := rows[-1:].assign(date=DAYS[-1] + DAYS.freq, sales=0.0))
    with pytest.raises(bl.DataError, match="cannot be revised"):
        p.observe(zero.assign(sales=5.0))


def test_keys_go_by_name():
    rows = sales(["a", "b"], ["a", "b"]).assign(price=np.random.default_rng(1).random(4 * len(DAYS)))
    rows["sales"] += 50 * rows["price"]
    past, later = rows[:-4], rows[-4:]
    turned = later[["price", "sales", "item", "store", "date"]].rename(columns={"date": "Date"})
    p = bl.Panel(past, regressors=["price"])
    assert p.forecast(1, future=turned.drop(columns="sales")).equals(p.forecast(1, future=later))
    with pytest.raises(bl.DataError, match=r"have the keys 'item'.*'shop'"):
        p.observe(turned.rename(columns={"store": "shop"}))
    p.observe(turned)
    assert held(p) == pytest.approx(held(bl.Panel(rows, regressors=["price"])))


@pytest.mark.parametrize(
    "stores",
    [
        [Decimal("1.50"), Decimal("2.25")],
        [date(2020, 1, 1), date(2021, 1, 1)],
        [b"\xff", b"a"],
        [1, 2**70],
        [False, True],
        np.array([1, 2**63], np.uint64),
        pd.cut([1, 15], [0, 10, 20]),
        pd.to_datetime(["2020", "2021"], utc=True),
        pd.period_range("2020", periods=2, freq="Y"),
    ],
    ids=lambda stores: type(stores[1]).__name__,
)
def test_keys_keep_their_types_when_saved(stores, tmp_path):
    rows = sales(stores)
    options = {"keys": ["store"], "time": "date", "value": "sales"}
    p = reloaded(bl.Panel(rows[:-2], **options), tmp_path)
    p.observe(rows[-2:])
    assert p.forecast(1)["store"].tolist() == list(stores)
    assert held(p) == held(bl.Panel(rows, **options))


@pytest.mark.parametrize("repeated", ["sum", "count", "mean", "first", "last"])
def test_a_period_may_come_a_day_at_a_time(repeated, tmp_path):
    rows = sales()
    options = {"period": "W", "repeated": repeated}
    p = bl.Panel(rows[:-14], **options)
    before = p.forecast(1)["expectation"].to_numpy()
    for day in DAYS[-7:]:
        own = rows[rows["date"] == day]
        if repeated in ("sum", "count") and day != DAYS[-1]:
            with pytest.warns(UserWarning, match=f"stop on {day:%Y-%m-%d}.*other rows can follow"):
                p.observe(own)
        else:
            p.observe(own)
        if day == DAYS[-7] and repeated == "sum":
            with pytest.warns(UserWarning, match="last period's sum"):
                new = bl.Panel(rows[:-12], **options)
            pd.testing.assert_frame_equal(p.forecast(1), new.forecast(1))
        p = reloaded(p, tmp_path)
    assert held(p) == pytest.approx(held(bl.Panel(rows, **options)))
    assert p.forecast(1)["expectation"].to_numpy() == pytest.approx(before, rel=0.03)


def test_a_day_that_comes_twice_is_not_counted_twice():
    rows = sales()
    p = bl.Panel(rows[:-14], period="W", repeated="sum")
    with pytest.warns(UserWarning, match="other rows can follow"):
        p.observe(rows[-14:-10])
    with pytest.warns(UserWarning, match="other rows"), pytest.raises(bl.DataError, match="cannot be revised"):
        p.observe(rows[-12:-10])
    p.observe(rows[-14:])
    assert held(p) == pytest.approx(held(bl.Panel(rows, period="W", repeated="sum")))


def stored(name, folder):
    """The files of a scan are wherever the project is."""
    header, *rest = records.read(FIXTURES / f"{name}.msgpack").records
    if scan := header.get("scan"):
        path = str(FIXTURES / scan["location"])
        scan |= {"location": path, "slices": [((path, *piece[1:]), *more) for piece, *more in scan["slices"]]}
    records.write(folder / "saved", [header, *rest])
    return bl.Panel.load(folder / "saved")


@pytest.mark.parametrize("name", sorted(path.stem for path in FIXTURES.glob("*.msgpack")))
def test_panels_of_version_3_keep_their_steps_and_forecasts(name, tmp_path):
    expected = pd.read_csv(FIXTURES / "forecasts.csv").query("panel == @name")
    for p in (first := stored(name, tmp_path)), reloaded(first, tmp_path):
        found = p.forecast(len(expected) // len(p.fits))
        assert found["time"].astype(str).tolist() == expected["time"].tolist()
        assert found[["expectation", "sd"]].to_numpy() == pytest.approx(
            expected[["expectation", "sd"]].to_numpy(), 1e-8
        )


@pytest.mark.parametrize("name", ["typed-keys", "typed-keys-scan", "seven-days", "seven-days-scan"])
def test_panels_of_version_3_take_later_rows(name, tmp_path):
    p = stored(name, tmp_path)
    before = p.forecast(2).groupby("series", observed=True).last()
    rows = pd.read_parquet(FIXTURES / f"{name.removesuffix('-scan')}.parquet").query("date == date.max()")
    with warnings.catch_warnings(action="ignore"):  # One day is not a whole period.
        p.observe(rows.assign(date=p.forecast(1)["time"][0], y=before["expectation"].to_numpy()))
    assert p.forecast(1).set_index("series")["time"].to_dict() == before["time"].to_dict()
