"""Series on which a single smooth model goes wrong: sharp seasons, shocks, growth, and effects that are known ahead."""

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from examples import absorbed


def dated(values, freq="MS", start="2015-01-05"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq), float, "y")


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def miss(p, actual, **options):
    return np.abs(p.forecast(len(actual), **options)["expectation"].to_numpy() - np.asarray(actual)).mean()


def by_coordinator(p, data, horizon):
    in_logs = "logarithms" in p.fits["model"]["y"]
    c = absorbed(bl.Coordinator(p.model("y"), watch=[]), (np.log(data) if in_logs else data).rename(None))
    ahead = c.series("x", len(data) + 1, len(data) + horizon, full_variance=False).expectation[:, 0]
    return np.exp(ahead) if in_logs else ahead


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("sd", [0, 2])
def test_a_step_lasts(sd, unit):
    data = dated(np.repeat([100, 200], 12) + sd * noise(24)) * unit
    p = bl.Panel(data)
    assert p.forecast(12)["expectation"].to_numpy() / unit == pytest.approx(200, abs=5)
    assert "a lasting step up at 2016-02" in p.fits["model"]["y"]
    assert p.surprises(1)[["kind", "time"]].to_numpy().tolist() == [["break", pd.Timestamp("2016-02")]]
    assert by_coordinator(p, data, 12) / unit == pytest.approx(200, abs=5)
    assert p.series("signal")["expectation"].to_numpy() == pytest.approx(data, abs=8 * unit)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [np.full(12, 0.35), np.linspace(0.2, 0.9, 12)])
def test_a_dip_passes(shape, seed):
    t = np.arange(108)
    truth = (1000 + 2 * t) * (1 + 0.2 * np.sin(t * np.pi / 6)) + 20 * noise(108, seed)
    dipped, masked = truth[:96].copy(), truth[:96].copy()
    dipped[62:74] *= shape
    masked[62:74] = np.nan
    p, ideal = bl.Panel(dated(dipped)), bl.Panel(dated(masked))
    widths = [each.forecast(12).eval("upper - lower").mean() for each in (p, ideal)]
    assert miss(p, truth[96:]) < 2 * miss(ideal, truth[96:])
    assert widths[0] < 2 * widths[1]
    assert "a passing dip" in p.fits["model"]["y"]


def test_an_unfinished_month_is_left_out_until_it_proves_real():
    with pytest.warns(UserWarning, match="last value of 'y' is far from those before"):
        p = bl.Panel(dated(np.append(1245 + 30 * noise(47), 150)))
    (_, _, expectation, _, lower, upper), *_ = p.forecast(3).to_numpy()
    assert (expectation, upper) == pytest.approx((1245, 1310), abs=50)
    assert lower < 150
    p.observe([[155.0], [148.0]])
    assert p.forecast(3)["expectation"].to_numpy() == pytest.approx(150, abs=30)


def test_quiet_series_have_hardly_any_shocks():
    rng = np.random.default_rng(0)
    data = 0.3 * rng.normal(size=(80, 400)).cumsum(axis=0) + rng.normal(size=(80, 400))
    assert bl.Panel(data).fits["model"].str.contains("allowing").sum() <= 3


@pytest.mark.parametrize("has_dates", [True, False])
@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_office_hours(has_dates, missing):
    hours = np.arange(7 * 168)
    data = dated(20 + 90 * ((hours % 168 < 120) & (hours % 24 >= 9) & (hours % 24 < 17)) + 3 * noise(len(hours)), "h")
    past = data[:-168].mask(np.random.default_rng(1).random(6 * 168) < missing)
    p = bl.Panel(past if has_dates else past.reset_index(drop=True))
    assert ("24 and 168" if has_dates or not missing else "168") in p.fits["model"]["y"]
    assert miss(p, data[-168:]) < 3.0
    assert p.forecast(168).eval("lower < @data.values[-168:] < upper").mean() > 0.9
    if has_dates and not missing:
        assert np.abs(by_coordinator(p, past, 48) - p.forecast(48)["expectation"]).mean() < 1


def test_the_filter_of_positions_is_the_kalman_filter_of_its_dlm():
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    from bayeslin.panels.kernels.filter import Batch
    from bayeslin.panels.sharp import SharpFamily

    family, values = SharpFamily([3, 9]), np.array([2.0, 0.2, 0.002, 0.3, 0.4, 0.7, 0.0])
    data, spec = np.resize(noise(9), 2900) + noise(2900, 1), family.spec_at(values)
    peer = KalmanFilter(
        1, len(spec.G), design=spec.F, transition=spec.G, selection=np.eye(len(spec.G)), state_cov=spec.W
    )
    peer.bind(np.append(data, np.full(20, np.nan)))
    peer.initialize_known(spec.m0, spec.W)
    expected = peer.filter()
    found = family.forecast(Batch(data[:, None], np.array([[0, 2900]]), np.ones(1), values[None]), 20)
    assert found.means[0] == pytest.approx(expected.forecasts[0, -20:], abs=1e-3)
    assert found.variances[0] == pytest.approx(expected.forecasts_error_cov[0, 0, -20:], rel=1e-6)


DAYS = pd.date_range("2020", "2023-12-20")


@pytest.mark.parametrize(
    ("days", "holidays"),
    [
        (lambda times: times.strftime("%m-%d") == "12-24", "US"),
        (lambda times: times.strftime("%m-%d") == "12-24", {"eve": [f"{year}-12-24" for year in range(2020, 2025)]}),
        (lambda times: times.day == 1, None),
    ],
)
def test_special_days(days, holidays, tmp_path):
    data = pd.Series(100 + 10 * (DAYS.day_of_week > 4) + 200 * days(DAYS) + 5 * noise(len(DAYS)), DAYS, name="y")
    bl.Panel(data, holidays=holidays).save(tmp_path / "saved")
    p = bl.Panel.load(tmp_path / "saved")
    times = pd.date_range("2023-12-21", periods=20)
    truth = 100 + 10 * (times.day_of_week > 4) + 200 * days(times)
    assert p.forecast(20)["expectation"].to_numpy() == pytest.approx(truth, abs=12)
    assert by_coordinator(p, data, 20) == pytest.approx(truth, abs=12)


def test_a_cycle_that_no_dates_suggest():
    truth = 50 + 10 * np.resize(noise(10), 320)
    p = bl.Panel(dated(truth[:300] + noise(300, 1), "D"))
    assert miss(p, truth[300:]) < 1


def test_a_series_that_outgrows_its_model_is_fitted_again():
    p = bl.Panel(dated([0] * 23 + [1]))
    p.observe(np.random.default_rng(0).poisson(500, (24, 1)))
    assert 20 < p.forecast(1)["sd"][0] < 100
    wave = dated(100 + 30 * np.sin(np.arange(60) * np.pi / 6) + noise(60))
    grown, kept = bl.Panel(wave[:18]), bl.Panel(wave[:18])
    before = kept.fits
    grown.observe(wave[18:])
    kept.observe(wave[18:], refit=False)
    assert grown.forecast(12).equals(bl.Panel(wave).forecast(12))
    assert kept.fits.equals(before)
    kept.refit("y")
    assert kept.forecast(12).equals(grown.forecast(12))


def test_a_sound_model_is_kept_and_a_new_series_joins():
    data = pd.DataFrame({"a": dated(noise(64)), "b": dated(50 + noise(64, 1))})
    p = bl.Panel(data[["a"]][:60])
    before = p.fits.loc["a"]
    p.observe(data[30:].assign(a=data["a"][60:]))
    assert p.fits.loc["a"].dropna().equals(before.dropna())
    assert p.forecast(2)[2:]["expectation"].tolist() == bl.Panel(data["b"][30:]).forecast(2)["expectation"].tolist()


def shop(in_logs=False, steps=100):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"series": np.repeat(["a", "b"], steps), "time": np.tile(dated(np.ones(steps), "W").index, 2)})
    table = table.assign(
        price=rng.uniform(2e6, 4e6, 2 * steps), offer=rng.random(2 * steps) < 0.2, junk=noise(2 * steps)
    )
    effects = table["offer"] * 60 - table["price"] * np.repeat([2e-5, 4e-5], steps)
    signal = 300 + effects + 2 * noise(2 * steps, 1)
    return table.assign(value=np.exp(signal / 50) if in_logs else signal)


@pytest.mark.parametrize("in_logs", [False, True])
def test_each_series_has_its_own_regressors(in_logs, tmp_path):
    table, names = shop(in_logs), ["price", "offer", "junk"]
    is_later = table["time"] > "2016-09-25"
    later = table[is_later]
    p = bl.Panel(table[~is_later], regressors=names)
    found = p.forecast(10, future=later.drop(columns="value"))
    assert found["expectation"].to_numpy() == pytest.approx(later["value"], rel=0.13 if in_logs else 0.04)
    assert p.fits["price_effect"].tolist() == pytest.approx(np.array([-2e-5, -4e-5]) / (50 if in_logs else 1), rel=0.05)
    with pytest.raises(bl.DataError, match="'b' lacks a value of the regressor 'price' at 2016-12-04"):
        p.forecast(10, future=later[:-1])
    table.assign(value=table["value"].mask(is_later)).to_parquet(tmp_path / "in.parquet")
    for data in pd.read_parquet(tmp_path / "in.parquet"), bl.scan(tmp_path / "in.parquet"):
        other = bl.Panel(data, regressors=names)
        assert other.forecast(10).equals(found)
        other.observe(later.groupby("series").head(2).assign(junk=0.0), refit=False)
        other.save(tmp_path / "saved", overwrite=True)
        assert bl.Panel.load(tmp_path / "saved").forecast(8).equals(other.forecast(8))
    assert p.backtest(5).scores.eval("mase < naive_mase / 5").all()


def test_regressors_may_be_shared():
    heat = dated(10 * noise(70), "D").rename("heat")
    data = pd.DataFrame({"up": 3 * heat + noise(70, 1), "down": noise(70, 2) - heat})
    expected = data[60:].to_numpy().T.ravel()
    for p, future in (
        (bl.Panel(data[:60], regressors=heat.to_frame()), None),
        (bl.Panel(data[5:60], regressors=heat[:60]), heat[60:].to_frame()),
        (bl.Panel(data[:60].assign(heat=heat), regressors="heat"), heat.to_numpy()[60:]),
    ):
        assert p.forecast(10, future=future)["expectation"].to_numpy() == pytest.approx(expected, abs=3.5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bl.Panel(shop()), "name them as keys or regressors"),
        (lambda: bl.Panel(dated(noise(9)), regressors=["price"]), "'y' lacks a value of the regressor 'price'"),
        (lambda: bl.Panel(dated(noise(9))).forecast(1, future=[1.0]), "this panel has none"),
        (lambda: bl.Panel(noise(9), holidays="US"), "need data with dates"),
        (lambda: bl.Panel(dated(noise(9)), holidays="Atlantis"), "No holidays are known"),
        (lambda: bl.Panel(dated(noise(9)), holidays={"day": ["soon"]}), "those of 'day' cannot be read"),
        (lambda: bl.Panel(noise(9), bl.DLM(1, 1, 1, 1, 0, 1), regressors=["a"]), "for chosen models"),
        (lambda: bl.Panel(noise(9)).observe([1.0], refit="always"), "'auto' or False"),
        (lambda: bl.Panel(noise(9)).refit("z"), "no series 'z'"),
        (lambda: bl.Panel(noise(9)).backtest(9), "shorter horizon"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(bl.BayesLinError, match=cause):
        call()


@pytest.mark.filterwarnings("ignore:The last value")
def test_a_backtest_sees_no_later_value():
    t = np.arange(60)
    data = pd.DataFrame(
        {name: dated(50 + k * np.sin(t * np.pi / 6) + noise(60, k)) for name, k in {"a": 1, "b": 9}.items()}
    )
    p = bl.Panel(data)
    before, test = p.forecast(3), p.backtest(6, windows=2, step=4, level=0.8)
    assert p.forecast(3).equals(before)
    columns = ["time", "expectation", "sd", "lower", "upper"]
    changed = bl.Panel(pd.concat([data[:50], -1000 * data[50:]])).backtest(6, windows=2, step=4, level=0.8).forecasts
    for each in test.forecasts, changed:
        first = each[each["cutoff"] == data.index[49]].reset_index()
        pd.testing.assert_frame_equal(first[columns], bl.Panel(data[:50]).forecast(6, 0.8)[columns], check_exact=True)
    own, b = test.forecasts[test.forecasts["series"] == "b"], data["b"]
    scales = np.repeat([b[:stop].diff(12).abs().mean() for stop in (50, 54)], 6)
    errors, naive = (own["actual"] - own["expectation"]).abs(), b.diff(12).abs()[own["time"]]
    expected = (
        errors.mean(),
        (errors / scales).mean(),
        (naive / scales).mean(),
        own.eval("lower <= actual <= upper").mean(),
    )
    assert own["actual"].tolist() == b[own["time"]].tolist()
    assert test.scores.loc["b"].tolist() == pytest.approx(expected)
