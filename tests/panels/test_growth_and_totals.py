"""Young series, regressors that say the same, totals of both, and the odds of counts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslin as bl

CASES = Path(__file__).parent / "cases"


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("name", ["launch", "launch8"])
def test_a_launch_is_not_carried_far_beyond_its_data(name, unit, tmp_path):
    data = pd.read_csv(CASES / f"{name}.csv", index_col=0, parse_dates=True)
    bl.Panel(data * unit).save(tmp_path / "saved")
    found = bl.Panel.load(tmp_path / "saved").forecast(48)["expectation"] / unit
    assert data["units"].max() < found.min() < found.max() < 1000


def test_a_long_record_of_growth_goes_on():
    truth = 100 * np.exp(np.arange(132) / 50)
    found = bl.Panel(truth[:120] * (1 + 0.01 * noise(120))).forecast(12)["expectation"]
    assert found.to_numpy() == pytest.approx(truth[120:], rel=0.02)


def test_a_short_straight_line_goes_on():
    found = bl.Panel(10 + 3 * np.arange(12.0)).forecast(24)["expectation"]
    assert found.to_numpy() == pytest.approx(10 + 3 * np.arange(12, 36), rel=1e-3)


def test_forecasts_from_many_origins_in_one_pass_are_those_of_statsmodels():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    from bayeslin.panels import recipes
    from bayeslin.panels.estimates import Recipe
    from bayeslin.panels.kernels.filter import Batch

    data, stops = noise(90).cumsum() + 0.3 * np.arange(90), np.array([20, 21, 55, 90])
    data[[19, 40]] = np.nan
    batch = Batch(data[:, None], np.column_stack((0 * stops, stops)), np.ones(4), np.tile([0.5, 1.0, 0.04], (4, 1)))
    found = recipes.family_of(Recipe(recipes.DRIFT)).forecast(batch, 3)
    for stop, means, variances in zip(stops, *found, strict=True):
        peer = UnobservedComponents(data[:stop], irregular=True, level=True, stochastic_level=True, trend=True)
        peer.initialize_known(np.zeros(2), np.diag([1e8, 0.04]))
        expected = peer.filter([0.5, 1.0]).get_forecast(3)
        assert (*means, *variances) == pytest.approx((*expected.predicted_mean, *expected.var_pred_mean), abs=1e-6)


def promoted(stores=6, steps=108):
    table = pd.MultiIndex.from_product([range(stores), range(1, steps + 1)], names=["series", "time"]).to_frame(False)
    table["promo"] = np.tile(np.random.default_rng(1).random(steps) < 0.35, stores).astype(float)
    table["value"] = 100 + 100 * table["promo"] + 5 * noise(len(table))
    return table[table["time"] <= 100], table[table["time"] > 100].drop(columns="value")


@pytest.mark.parametrize("is_scanned", [False, True])
def test_a_total_knows_its_parts_regressors(is_scanned, tmp_path):
    past, later = promoted()
    past.to_parquet(tmp_path / "in.parquet")
    p = bl.Panel(bl.scan(tmp_path / "in.parquet") if is_scanned else past, regressors=["promo"])
    found = p.totals(8, future=later)
    assert found["expectation"].to_numpy() == pytest.approx(600 + 600 * later["promo"][:8], abs=8)
    assert found["sd"].to_numpy() == pytest.approx(5 * 6**0.5, rel=0.25)


def test_a_total_knows_its_parts_holidays():
    days = pd.date_range("2022-01-01", "2023-12-20")
    feasts = pd.to_datetime(["2022-05-02", "2022-12-26", "2023-05-01", "2023-12-25"])
    truth = 100.0 * ~days.isin(feasts)
    data = pd.DataFrame(truth[:, None] * (1 + 0.05 * noise(len(days), 4)), days)
    found = bl.Panel(data, holidays={"feast": feasts}).totals(7).set_index("time")
    assert found["upper"]["2023-12-25"] < 40
    assert found["expectation"].drop("2023-12-25").to_numpy() == pytest.approx(400, abs=5)


@pytest.mark.filterwarnings("ignore:1 of 4 series had an error")
@pytest.mark.parametrize("months", [1, 2, 5])
def test_a_total_has_a_store_that_has_just_opened(months):
    data = pd.DataFrame(100 + 3 * noise(36, 4), pd.period_range("2021-01", periods=36, freq="M"))
    data.iloc[:-months, 3] = np.nan
    p = bl.Panel(data)
    assert p.totals(6)["expectation"].to_numpy() == pytest.approx(400, abs=15)
    assert (p.totals(6)["sd"].to_numpy() > 0.8 * p.forecast(6)["sd"][-6:]).all()


def test_what_is_observed_of_a_period_has_no_store_before_it_opened():
    data = pd.DataFrame(100 + noise(35, 2), pd.date_range("2021-01", periods=35, freq="MS"))
    data.iloc[:-5, 1] = np.nan
    assert bl.Panel(data).totals(1, over="YS")["expectation"][0] == pytest.approx(1800, abs=15)


def test_a_regressor_that_says_the_same_changes_nothing():
    past, later = (each.assign(usual=1 - each["promo"]) for each in promoted(1))
    both = bl.Panel(past, regressors=["promo", "usual"])
    one = bl.Panel(past.drop(columns="usual"), regressors=["promo"])
    pd.testing.assert_frame_equal(
        both.forecast(8, future=later), one.forecast(8, future=later.drop(columns="usual")), rtol=1e-4
    )
    assert both.fits["model"][0].endswith("allowing for promo")


def test_regressors_that_nearly_agree_have_the_band_of_least_squares():
    import statsmodels.api as sm

    x = noise(208)[:, None] + 0.02 * noise(208, 2, seed=1)
    x[-4:, 1] += 1  # Here they part.
    y = 50 * x.sum(axis=1) + noise(208, seed=2)
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": y})
    found = bl.Panel(table[:200], regressors=["a", "b"]).forecast(8, future=x[200:])
    expected = sm.OLS(y[:200], sm.add_constant(x[:200])).fit().get_prediction(sm.add_constant(x[200:]))
    assert found["sd"].to_numpy() == pytest.approx(expected.se_obs, rel=0.2)


def test_the_odds_of_a_count_are_those_of_counts():
    data = np.random.default_rng(0).poisson(0.15, (150, 40)).astype(float)
    quiet = bl.Panel(data).surprises()
    assert quiet["tail_probability"].min() * data.size > 0.05
    data[70, 3] = 7
    event = bl.Panel(data).surprises(1).iloc[0]
    assert (event["series"], event["time"]) == (3, 71)
    assert np.log10(event["tail_probability"] / stats.poisson.sf(6, 0.15)) == pytest.approx(0, abs=2)
