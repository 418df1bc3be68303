"""Keys, transactions, counts, floors, calendars with holes, draws and totals."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.panels import shares
from bayeslin.panels.reconciling import reconciled
from examples import absorbed, level_and_slope

DAYS = pd.date_range("2024-01-01", periods=140)
KEYS = {"keys": ["store", "item"], "time": "date", "value": "sales"}


def sales(seed=0):
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product(
        [[7, 12], ["tea", "jam", "oil"], DAYS], names=["store", "item", "date"]
    ).to_frame(False)
    return table.assign(sales=rng.poisson(np.repeat([0.3, 2, 40, 1, 5, 90], len(DAYS))))


def transactions():
    rng = np.random.default_rng(0)
    times = DAYS[0] + pd.to_timedelta(rng.integers(0, 140 * 86_400, 3000), "s")
    table = {
        "store": rng.choice([7, 12], 3000),
        "item": rng.choice(["tea", "jam"], 3000, p=[0.95, 0.05]),
        "date": times,
    }
    return pd.DataFrame(table).assign(sales=rng.random(3000).round(2), till="A")


def held(p):
    return p.series("x").set_index(["store", "item", "time"])["expectation"].sort_index()


def test_keys_are_found_and_are_in_every_result(tmp_path):
    p = bl.Panel(sales())
    p.observe(sales()[-1:].assign(item="nuts", date=pd.Timestamp("2024-05-20")))
    p.save(tmp_path / "saved")
    p = bl.Panel.load(tmp_path / "saved")
    p.write_forecast(tmp_path / "out", 2)
    test = p.backtest(2, 1)
    tables = p.forecast(2), p.series(), p.surprises(), p.draws(2, 2), test.forecasts, pd.read_parquet(tmp_path / "out")
    for table in *tables, p.fits.reset_index(), test.scores.reset_index():
        assert list(table)[-2:] == ["store", "item"]
        assert table["series"].astype(str).tolist() == [f"{a} {b}" for a, b in table[["store", "item"]].to_numpy()]
        assert table["store"].dtype == np.int64
    assert p.fits.index[-1] == "12 nuts"


def test_a_dated_index_is_the_time():
    wide = pd.DataFrame({"day": 1.5, "store": 2.5, "web": 3.5}, DAYS)
    assert bl.Panel(wide).fits.index.tolist() == ["day", "store", "web"]
    assert bl.Panel(sales().set_index("date"), keys=["store", "item"]).forecast(1).equals(bl.Panel(sales()).forecast(1))


@pytest.mark.usefixtures("local_ray")
@pytest.mark.parametrize("is_scanned", [False, True])
def test_actors_give_the_same(is_scanned, tmp_path):
    table = sales().assign(price=np.random.default_rng(0).random(840))
    past, later = (table[table["date"].isin(days)] for days in (DAYS[:130], DAYS[130:]))
    past.to_parquet(tmp_path / "in.parquet")
    options = {**KEYS, "regressors": ["price"], "holidays": "US", "absent": "zero"}
    expected = bl.Panel(past, **options)
    with bl.Panel(bl.scan(tmp_path / "in.parquet") if is_scanned else past, actors=2, **options) as p:
        for each in p, expected:
            each.observe(later.groupby(["store", "item"]).head(1))
            each.refit("7 tea")
        for ask in (
            lambda each: each.forecast(3, future=later, point="median"),
            lambda each: each.draws(3, 2, 0, future=later),
            lambda each: each.backtest(3, 1).scores,
            lambda each: each.totals(2, ["store"], "W", future=later),
        ):
            pd.testing.assert_frame_equal(ask(p), ask(expected), rtol=1e-4)


def test_keys_that_would_share_a_name_stay_apart():
    table = pd.DataFrame(
        {"store": ["a b", "a"] * 9, "item": ["c", "b c"] * 9, "date": DAYS[:9].repeat(2), "sales": [1.5, 50.5] * 9}
    )
    p = bl.Panel(table[:-2], **KEYS)
    p.observe(table[-1:])
    assert p.forecast(1)[["store", "time", "expectation"]].to_numpy().tolist() == [
        ["a b", DAYS[8], pytest.approx(1.5)],
        ["a", DAYS[9], pytest.approx(50.5)],
    ]


def test_an_unfinished_period_is_named():
    with pytest.warns(UserWarning, match="stop on 2024-05-19, so their last period"):
        bl.Panel(transactions(), **KEYS, repeated="sum", period="MS")
    with warnings.catch_warnings(action="error"):
        bl.Panel(transactions(), **KEYS, repeated="sum", period="W", absent="zero")


@pytest.mark.filterwarnings("ignore:The rows stop")
@pytest.mark.parametrize("period", ["D", "W", "MS", "12h"])
@pytest.mark.parametrize("repeated", ["sum", "count", "mean", "first", "last"])
def test_transactions_are_gathered_as_pandas_does(repeated, period):
    table = transactions()
    p = bl.Panel(table, level_and_slope(), fit=False, **KEYS, repeated=repeated, period=period, absent="zero")
    groups = table.sort_values("date").groupby(["store", "item", pd.Grouper(key="date", freq=period)])["sales"]
    expected, found = groups.agg(repeated), held(p)
    assert found[expected.index].to_numpy() == pytest.approx(expected.to_numpy())
    assert not found.drop(expected.index).any()
    assert p.forecast(1)["time"].nunique() == 1


def test_absent_rows_are_zeros_only_when_the_user_says_so():
    table = pd.DataFrame({"item": "tea", "date": pd.date_range("2022", periods=500), "sales": 1})
    table = table[np.random.default_rng(0).random(500) < 0.2]
    with pytest.warns(UserWarning, match="absent='zero'"):
        assert bl.Panel(table).forecast(1)["expectation"][0] == pytest.approx(1)
    p = bl.Panel(table, absent="zero")
    found = p.forecast(7)
    assert found["expectation"].to_numpy() == pytest.approx(0.2, abs=0.04)
    assert (set(found["lower"]), set(found["upper"]) <= {1, 2}) == ({0}, True)
    assert "as counts, with a floor at 0" in p.fits["model"]["tea"]
    p.observe(pd.DataFrame({"item": ["jam"], "date": [pd.Timestamp("2023-06-30")], "sales": [2]}))
    assert set(p.forecast(1)["time"]) == {pd.Timestamp("2023-07-01")}


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_what_was_never_negative_is_not_forecast_to_be(unit):
    data = unit * (np.linspace(100, 4, 48) + np.random.default_rng(0).normal(size=48))
    free, p = bl.Panel(data, floor=None).forecast(12), bl.Panel(data)
    found = p.forecast(12)
    assert free["expectation"].min() < 0 <= found[["expectation", "lower"]].to_numpy().min()
    assert "with a floor at 0" in p.fits["model"][0]
    normals = np.random.default_rng(0).normal(size=(200_000, 1))
    censored = np.maximum(free["expectation"].to_numpy() + free["sd"].to_numpy() * normals, 0)
    assert (
        pytest.approx(np.array([censored.mean(0), censored.std(0)]), abs=0.02 * unit)
        == found[["expectation", "sd"]].to_numpy().T
    )
    assert bl.Panel(data, floor=3 * unit).forecast(12, point="median")["expectation"].min() == 3 * unit


def test_what_never_sold_is_forecast_not_to():
    assert not bl.Panel(np.zeros(20)).forecast(3)[["expectation", "lower", "upper"]].to_numpy().any()


def test_sparse_amounts_keep_their_mean():
    rng = np.random.default_rng(0)
    data = (rng.random((300, 40)) < 0.2) * rng.gamma(4, 2.5, (300, 40))
    found = bl.Panel(data).forecast(3)
    assert found["expectation"].mean() == pytest.approx(2, rel=0.08)
    assert found["lower"].min() >= 0


HOURS = pd.date_range("2024-03-04", periods=24 * 70, freq="h", tz="Europe/Berlin")
CALENDARS = {
    "no Sundays": DAYS[DAYS.day_of_week < 6],
    "opening hours": HOURS[(HOURS.hour >= 9) & (HOURS.hour <= 16)],
    "short Saturdays": HOURS[
        (HOURS.hour >= 9) & (HOURS.hour <= np.where(HOURS.day_of_week < 5, 16, 12)) & (HOURS.day_of_week < 6)
    ],
    "half months": pd.date_range("2019", periods=140, freq="SMS"),
    "to month ends": pd.date_range("2019", periods=140, freq="SME"),
    **{
        f"{days} days": pd.DatetimeIndex(
            [t for year in range(2019, 2025) for t in pd.date_range(str(year), f"{year}-12-31", freq=f"{days}D")]
        )
        for days in (7, 16)
    },
}


@pytest.mark.parametrize("name", CALENDARS)
def test_only_times_that_occur_are_forecast(name, tmp_path):
    times = CALENDARS[name]
    data = pd.Series(50 + np.random.default_rng(0).normal(size=len(times)), times, name="y")
    p = bl.Panel(data[:-40].drop(times[33]))
    p.observe(data[-40:-30])
    p.save(tmp_path / "saved")
    assert bl.Panel.load(tmp_path / "saved").forecast(30)["time"].tolist() == times[-30:].tolist()
    c = absorbed(bl.Coordinator(p.model("y"), watch=[]), data[:-30].rename(None))
    assert c.series("x", len(times), len(times)).index[0] == times[-1]


def test_a_season_is_counted_in_the_steps_that_exist():
    data = pd.Series(50 + 30.0 * (DAYS.day_of_week == 5) + np.random.default_rng(0).normal(size=140), DAYS)
    found = bl.Panel(data.mask(DAYS.day_of_week == 6)[:-14]).forecast(12)
    assert found["expectation"].to_numpy() == pytest.approx(data[found["time"]], abs=3.5)


def test_means_of_logarithms_add_up_without_bias():
    data = np.exp(2 + 0.9 * np.random.default_rng(0).normal(size=(80, 200)))
    p, truth = bl.Panel(data), 200 * np.exp(2 + 0.81 / 2)
    assert p.forecast(1, point="mean")["expectation"].sum() == pytest.approx(truth, rel=0.06)
    assert p.forecast(1, point="median")["expectation"].sum() == pytest.approx(200 * np.exp(2), rel=0.06)
    assert p.totals(1)["expectation"][0] == pytest.approx(truth, rel=0.06)


def test_draws_and_sums_over_time_have_a_coordinator_s_joint_beliefs():
    months = pd.date_range("2020", periods=31, freq="MS")
    data, model = pd.Series(np.random.default_rng(0).normal(size=31).cumsum(), months), level_and_slope()
    expected = absorbed(bl.Coordinator(model), data.to_numpy()).beliefs([f"x[{t}]" for t in range(32, 37)])
    p = bl.Panel(data, model, fit=False)
    draws = p.draws(5, 40_000, seed=1)
    assert draws.equals(p.draws(5, 40_000, seed=1))
    paths = draws.pivot(index="draw", columns="time", values="value")
    assert paths.cov().to_numpy() == pytest.approx(expected.variance, rel=0.05)
    assert paths.mean().to_numpy() == pytest.approx(expected.expectation, abs=0.1)
    found = p.totals(3, over="QS")
    assert found["time"].tolist() == [pd.Timestamp("2022-07"), pd.Timestamp("2022-10")]
    assert found["expectation"].tolist() == pytest.approx(
        [data.iloc[-1] + expected.expectation[:2].sum(), expected.expectation[2:].sum()]
    )
    assert found["sd"].to_numpy() ** 2 == pytest.approx(
        [expected.variance[:2, :2].sum(), expected.variance[2:, 2:].sum()]
    )


def test_draws_of_counts_are_whole_and_have_the_forecast_s_mean():
    p = bl.Panel(sales())
    draws = p.draws(2, 20_000, seed=0)
    assert draws.groupby(["series", "time"], observed=True)["value"].mean().to_numpy() == pytest.approx(
        p.forecast(2, point="mean")["expectation"], rel=0.05
    )
    assert (draws.query("item != 'oil'")["value"] % 1 == 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_reconciled_means_are_those_of_dense_least_squares(seed):
    rng = np.random.default_rng(seed)
    places = np.arange(60)
    members = [places // 60, places // 20, places // 5 if seed % 2 else places % 20]
    sums = np.vstack([np.eye(60), *(np.eye(own.max() + 1)[own].T for own in members)])
    means, variances = rng.normal(size=(len(sums), 2)) * 9, 10 ** rng.uniform(-3, 3, (len(sums), 2))
    ends = np.cumsum([60, *(own.max() + 1 for own in members)])
    groupings = list(zip(members, np.split(means, ends)[1:], np.split(variances, ends)[1:], strict=False))
    with np.errstate(all="ignore"):
        found = reconciled(means[:60], variances[:60], groupings)
    for h, sds in enumerate(np.sqrt(variances.T)):
        assert found[:, h] == pytest.approx(np.linalg.lstsq(sums / sds[:, None], means[:, h] / sds)[0], abs=1e-8)


def test_totals_add_up_and_lie_between_the_two_forecasts():
    table = sales()
    p = bl.Panel(table, **KEYS)
    found = p.totals(3, [[], ["store"], ["item"], ["store", "item"]])
    assert list(found) == ["store", "item", "time", "expectation", "sd", "lower", "upper"]
    sums = found.groupby([found["store"].isna(), found["item"].isna(), "time"])["expectation"].sum().unstack()
    assert sums.to_numpy() == pytest.approx(np.tile(found["expectation"][:3], (4, 1)))
    assert found.eval("0 <= lower <= expectation <= upper").all()
    own = bl.Panel(table.groupby("date")["sales"].sum()).forecast(3, point="mean")
    parts = (
        p.forecast(3, point="mean").assign(variance=lambda each: each["sd"] ** 2).groupby("time").sum(numeric_only=True)
    )
    weights = [1 / own["sd"] ** 2, 1 / parts["variance"]]
    assert p.totals(3)["expectation"].to_numpy() == pytest.approx(
        np.average([own["expectation"], parts["expectation"]], 0, weights)
    )


def test_the_band_of_a_total_allows_for_what_its_series_share():
    covered = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        data = 50 + rng.normal(size=(46, 30)) + (rng.normal(size=46) + 0.3 * rng.normal(size=46).cumsum())[:, None]
        found = bl.Panel(data[:40], *((level_and_slope(), False) if seed % 2 else ())).totals(6)
        covered.append((found["lower"] < data[40:].sum(axis=1)) & (data[40:].sum(axis=1) < found["upper"]))
    assert np.mean(covered) >= 0.88


@pytest.mark.parametrize("size", [200, 2000])
def test_a_scan_gives_the_same(size, tmp_path, monkeypatch):
    monkeypatch.setattr(shares, "SHARE_VALUES", size)
    table = transactions().sort_values("date", ignore_index=True)
    options = {**KEYS, "repeated": "sum", "period": "D", "absent": "zero"}
    (tmp_path / "in").mkdir()
    for k in range(2):
        table[table["date"] < DAYS[130]][k * 1500 :][:1500].to_parquet(tmp_path / f"in/{k}.parquet")
    p, expected = bl.Panel(bl.scan(tmp_path / "in"), **options), bl.Panel(table[table["date"] < DAYS[130]], **options)
    for each in p, expected:
        each.observe(pd.concat([table[table["date"] >= DAYS[130]].query("item == 'tea'"), table[-1:].assign(store=3)]))
    p.save(tmp_path / "saved")
    p = bl.Panel.load(tmp_path / "saved")
    for ask in (
        lambda each: each.forecast(3),
        lambda each: each.draws(3, 2, 0),
        lambda each: each.backtest(3, 1).forecasts,
        lambda each: each.totals(9, [[], ["item"], ["item", "store"]], "W"),
    ):
        pd.testing.assert_frame_equal(ask(p), ask(expected), rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bl.Panel(sales(), keys=["shop"]), "no column 'shop'"),
        (lambda: bl.Panel(sales(), keys=["store", "store"]), "one column twice"),
        (lambda: bl.Panel(sales(), keys=[1]), "must name columns"),
        (lambda: bl.Panel(sales(), keys="store"), "two rows at 2024-01-01. Name any other keys"),
        (lambda: bl.Panel(sales().assign(cost=1.0), keys=["store", "item"]), "which column is the value"),
        (lambda: bl.Panel(sales().assign(store=[7, "7"] * 420), **KEYS), "'store' mixes int and str"),
        (lambda: bl.Panel(sales().assign(item=[None] + ["tea"] * 839), **KEYS), "'item' has no entry in row 1"),
        (lambda: bl.Panel(sales().rename(columns={"item": "sd"})), "'sd' has the name of a column"),
        (lambda: bl.Panel(sales(), absent="none"), "absent must be one of"),
        (lambda: bl.Panel(sales(), period="fortnight"), "period must be a period"),
        (lambda: bl.Panel(sales(), floor="low"), "floor must be"),
        (lambda: bl.Panel(np.ones(9), keys=["a"]), "a table with named columns"),
        (lambda: bl.Panel(sales()).observe(sales()[:1].astype({"store": str})), "'store' holds .* in these rows"),
        (lambda: bl.Panel(sales()).totals(1, [["stor"]]), "no key 'stor'. Did you mean 'store'"),
        (lambda: bl.Panel(np.ones(9)).totals(1, over="QS"), "Only dates"),
        (lambda: bl.Panel(np.ones(9)).forecast(1, point="mode"), "point must be"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(bl.DataError, match=cause):
        call()


def test_a_grouping_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr("bayeslin.panels.totals._MOST_TOTALS", 4)
    with pytest.raises(bl.DataError, match="5 totals, too many"):
        bl.Panel(sales()).totals(1, [["store"], ["item"]])
