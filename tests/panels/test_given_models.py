"""A panel with the user's model gives each series what the oracle and statsmodels give it alone."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl
from examples import ROOT, level_and_slope, local_level, simulate
from oracle import dlm_oracle, series_evidence


def random_model(rng, steps):
    """Of one series: perhaps varying with time, diffuse, very vague, singular or with intercepts."""
    d, lead = rng.integers(1, 4), (steps,) * rng.integers(2)
    root = rng.integers(-2, 3, (*lead, d, rng.integers(1, d + 1))) / 2
    prior = [rng.uniform(1, 3, d), np.full(d, np.inf), np.eye(d) * 1e12 + 1e12, np.zeros(d)][rng.integers(4)]
    G = np.eye(d) * 0.8 + rng.normal(size=(*lead, d, d)) / 4
    known = {"series_intercept": rng.normal(size=(*lead, 1)), "state_intercept": rng.normal(size=(*lead, d))}
    F, W = rng.normal(size=(*lead, 1, d)), root @ root.mT
    return bl.DLM(F, G, rng.uniform(0.5, 2), W, rng.normal(size=d), prior, steps, **known if rng.integers(2) else {})


@pytest.mark.parametrize("seed", range(24))
def test_beliefs_and_forecasts_match_the_oracle(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 13)
    data = np.where(rng.random((10, 2)) < 0.2, np.nan, rng.normal(size=(10, 2)) * 3)
    p, oracle = bl.Panel(data, model, fit=False), dlm_oracle(model)
    for k in range(2):
        oracle.condition(series_evidence(model, data[:, k]))
        assert p.fits["log_likelihood"][k] == pytest.approx(oracle.log_likelihood, abs=1e-7)
        for name, steps in *((name, range(1, 11)) for name in ("theta", "x", "nu", "omega")), ("x", range(11, 14)):
            table = p.series(name) if steps[0] == 1 else p.forecast(3)
            own, (mean, variance) = table[table["series"] == k], oracle.beliefs([f"{name}[{t}]" for t in steps])
            sds = np.sqrt(np.abs(variance.diagonal()))
            assert own["time"].unique().tolist() == list(steps)
            assert (np.abs(own["expectation"] - mean) <= 1e-7 * (sds + 1)).all()
            assert own["sd"].to_numpy() == pytest.approx(sds, rel=1e-7, abs=1e-6)


def test_components_and_the_signal_match_statsmodels_on_a_long_series():
    data = bl.read_table(ROOT / "configs/us-macro.csv")
    data.iloc[50:60] = np.nan
    model = bl.DLM.from_components([bl.Trend(2, [0.1, 0.01]), bl.Seasonal(4, 0.05)], 0.5)
    p = bl.Panel(data, model, fit=False)
    for name in data:
        peer = UnobservedComponents(data[name].to_numpy(), "lltrend", seasonal=4, use_exact_diffuse=True)
        peer.ssm.tolerance = 0  # Or it takes its gains for settled too soon.
        theirs = peer.smooth([0.5, 0.1, 0.01, 0.05])
        season, signal, ahead = (
            table[table["series"] == name] for table in (p.series("seasonal"), p.series("signal"), p.forecast(6, 0.8))
        )
        assert season["expectation"].to_numpy() == pytest.approx(theirs.seasonal.smoothed, abs=1e-8)
        assert season["sd"].to_numpy() ** 2 == pytest.approx(theirs.seasonal.smoothed_cov, abs=1e-8)
        assert signal["expectation"].to_numpy() == pytest.approx(theirs.seasonal.smoothed + theirs.level.smoothed)
        assert ahead[["lower", "upper"]].to_numpy() == pytest.approx(theirs.get_forecast(6).conf_int(alpha=0.2))
        assert ahead["time"].tolist() == list(pd.period_range("2009Q4", periods=6, freq="Q"))


def test_the_nile_gets_its_published_variances_and_events_in_any_units():
    nile, units = bl.read_table(ROOT / "configs/nile.csv")["flow"], [1, 1e-9, 1e12]
    p = bl.Panel(pd.DataFrame({f"{unit:g}": nile * unit for unit in units}), bl.DLM.from_components([bl.Trend()], 1.0))
    assert p.fits["converged"].all()
    assert p.fits["V"].to_numpy() / np.square(units) == pytest.approx(15099, rel=1e-3)  # Durbin and Koopman.
    assert p.fits["trend.variance"].to_numpy() / np.square(units) == pytest.approx(1469.1, rel=1e-3)
    events = bl.Panel(nile, local_level(V=15099, W=1469.1, C0=np.inf), fit=False).surprises(2)
    assert events[["kind", "time"]].to_numpy().tolist() == [["break", 1899], ["outlier", 1913]]
    assert events["z"].to_numpy() == pytest.approx([-3.2337, -3.0390], abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        level_and_slope(C0=[np.inf, np.inf]),
        level_and_slope(W=[[0.5, 0.1], [0.1, 0.25]], C0=[1e7, 1e7]),
        bl.DLM.from_components([bl.Trend(), bl.Seasonal(4, 0.1), bl.ARMA([0.6])], 1.0, diffuse=True),
    ],
)
def test_each_series_reaches_the_maximum_that_fit_does(model):
    rng, truth = np.random.default_rng(1), level_and_slope()
    data = np.hstack([simulate(truth, 60, rng, 0.1) * 10.0 ** rng.integers(-3, 4) for _ in range(12)])
    p = bl.Panel(data, model)
    assert p.fits["converged"].all()
    assert p.fits["log_likelihood"].tolist() == pytest.approx(
        [bl.fit(model, each).log_likelihood for each in data.T], abs=1e-5
    )
    oracle = dlm_oracle(p.model(3)).condition(series_evidence(model, data[:, 3]))
    assert p.fits["log_likelihood"][3] == pytest.approx(oracle.log_likelihood, abs=1e-6)


def test_a_fit_is_at_least_as_high_as_that_of_statsmodels():
    data = bl.read_table(ROOT / "configs/us-macro.csv")
    fits = bl.Panel(data, bl.DLM.from_components([bl.Trend(2)], 1.0)).fits
    for name in data:
        peer = UnobservedComponents(data[name].to_numpy(), "lltrend", use_exact_diffuse=True).fit(disp=False)
        assert -1e-6 < fits["log_likelihood"][name] - peer.llf < 0.05


def test_planted_events_come_first_and_are_listed_once():
    rng = np.random.default_rng(0)
    data = np.hstack([simulate(local_level(W=0.02), 200, rng, 0.05) for _ in range(300)])
    data[70, 250], data[120:, 17] = np.nanmean(data[65:75, 250]) + 15, data[120:, 17] - 7
    data[150:, 250] += 5
    events = bl.Panel(data, local_level(W=0.02), fit=False).surprises(4)
    expected = [[250, "outlier", 71], [17, "break", 121], [250, "break", 151]]
    assert events[["series", "kind", "time"]].to_numpy()[:3].tolist() == expected
    assert events["effect"][:3].tolist() == pytest.approx([15, -7, 5], abs=1.5)
    assert abs(events["z"][3]) < 5


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (bl.DLM.from_components([bl.Trend()], [1, 1]), {}, "one series, and this one has 2"),
        (bl.DLM.from_components([bl.Factors(1)], 1.0), {}, "Factors are common"),
        (local_level(V=0, W=0), {}, "nothing to fit"),
        (None, {"fit": False}, "needs a model"),
        (bl.DAG(), {}, "not a DAG"),
        (None, {"fit": "no"}, "True or False"),
        (None, {"actors": -1}, "actors"),
        (bl.DLM.from_components([bl.Regression(np.ones(3))], 1.0), {}, "past step 3"),
    ],
)
def test_a_model_or_option_that_cannot_serve_is_refused(model, options, cause):
    with pytest.raises(bl.BayesLinError, match=cause):
        bl.Panel(np.arange(5.0), model, **options)
