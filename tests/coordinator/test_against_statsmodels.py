import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl
from examples import ROOT, absorbed, local_level, simulate

CONFIGS = ROOT / "configs"


def peer(model, data):
    smoother = KalmanSmoother(*model.F.shape, tolerance=0)
    smoother.bind(np.ascontiguousarray(data, float).reshape(len(data), -1))
    smoother["design"], smoother["transition"], smoother["selection"] = model.F, model.G, np.eye(len(model.G))
    smoother["obs_cov"], smoother["state_cov"] = model.V, model.W
    smoother.initialize_known(model.G @ model.m0, model.G @ model.C0 @ model.G.T + model.W)
    return smoother.smooth()


def co2_model(index, variances=(0.09, 0.013, 4e-8, 1e-5)):
    """With a prior narrow enough for statsmodels to keep its digits."""
    V, level, slope, season = variances
    trend = bl.Trend(2, [level, slope], prior_mean=[315, 0], prior_variance=[10, 0.01])
    return bl.DLM.from_components(
        [trend, bl.Seasonal(52.1775, season, 3, prior_variance=2)], V, series=["co2"], index=index
    )


@pytest.mark.parametrize("name", ["co2", "us-macro"])
def test_real_series_equal_statsmodels(name):
    data = bl.read_table(CONFIGS / f"{name}.csv")
    rates = bl.Trend(1, 0.1 + 0.9 * np.eye(3), prior_mean=5, prior_variance=25)
    model = co2_model(data.index) if name == "co2" else bl.DLM.from_components([rates], np.ones(3))
    c, last = absorbed(bl.Coordinator(model), data), len(data) + 20
    theirs = peer(model, np.vstack([data.to_numpy(), np.full((20, data.shape[1]), np.nan)]))
    complete = np.flatnonzero(np.append(data.notna().all(axis=1), [True] * 20))
    for ours, means, variances, steps in (
        (c.series("theta", last=last), theirs.smoothed_state, theirs.smoothed_state_cov, slice(None)),
        (c.filtered("theta", last=last), theirs.filtered_state, theirs.filtered_state_cov, slice(None)),
        (c.filtered("x", last=last), theirs.forecasts, theirs.forecasts_error_cov, complete),
    ):
        sd = ours.sd[steps]
        assert np.abs((ours.expectation - means.T)[steps] / sd).max() < 1e-8
        assert np.abs((ours.variance - variances.T)[steps] / sd[:, :, None] / sd[:, None]).max() < 1e-7
    assert c.series("x", first=len(data) + 1, last=last).expectation == pytest.approx(
        theirs.forecasts.T[-20:], rel=1e-10
    )
    assert c.log_likelihood == pytest.approx(theirs.llf, rel=1e-10)


def test_components_equal_statsmodels_and_add_up_to_the_signal():
    rng = np.random.default_rng(0)
    prices = pd.DataFrame({"price": rng.normal(size=60)})
    parts = [
        bl.Trend(2, [0.3, 0.01], prior_variance=9),
        bl.Seasonal(4, 0.2, prior_variance=9),
        bl.Seasonal(7.5, 0.05, harmonics=2, name="cycle", prior_variance=9),
        bl.Regression(prices, prior_variance=9),
    ]
    model = bl.DLM.from_components(parts, V=0.5)
    data = simulate(model, 60, rng, 0.1)
    theirs = UnobservedComponents(
        data,
        "local linear trend",
        seasonal=4,
        freq_seasonal=[{"period": 7.5, "harmonics": 2}],
        exog=prices.to_numpy(),
        mle_regression=False,
    )
    theirs.ssm.initialize_known(np.zeros(10), model.G @ model.C0 @ model.G.T + model.W)
    theirs = theirs.smooth([0.5, 0.3, 0.01, 0.2, 0.05])
    c = absorbed(bl.Coordinator(model), data)
    assert model.states[:3] + model.states[-2:] == ("level", "slope", "seasonal", "cycle_sin2", "price")
    for name, expected in ("trend", theirs.level), ("seasonal", theirs.seasonal), ("cycle", theirs.freq_seasonal[0]):
        assert c.series(name).expectation.ravel() == pytest.approx(expected.smoothed, abs=1e-8)
    assert c.series("seasonal").variance.ravel() == pytest.approx(theirs.seasonal.smoothed_cov, abs=1e-8)
    assert sum(c.series(name).expectation for name in model.components) == pytest.approx(c.series("signal").expectation)


def test_arma_has_statsmodels_likelihood_and_estimate():
    model = bl.DLM.from_components([bl.ARMA([0.5, -0.3], [0.4], variance=2)], V=0)
    data = simulate(model, 200, np.random.default_rng(0), 0.1)
    assert absorbed(bl.Coordinator(model), data).log_likelihood == pytest.approx(
        SARIMAX(data, order=(2, 0, 1)).loglike([0.5, -0.3, 0.4, 2])
    )
    fitted = bl.fit(bl.DLM.from_components([bl.ARMA([0.5, -0.3], [0.4], variance=1e-4)], V=0), data)
    concentrated = SARIMAX(data, order=(2, 0, 1), concentrate_scale=True).filter([0.5, -0.3, 0.4])
    assert (fitted.model.W[0, 0], fitted.log_likelihood) == pytest.approx(
        (concentrated.scale, concentrated.llf), rel=1e-5
    )
    assert fitted.model.V == 0


@pytest.mark.parametrize(("V", "W"), [(1, 1), (1e-8, 1e12), (1e12, 1e-8), (1e-30, 1e-30)])
def test_the_nile_gives_the_published_variances_from_any_start(V, W):
    fitted = bl.fit(local_level(V=V, W=W, C0=1e10), bl.read_table(CONFIGS / "nile.csv"))
    assert fitted.converged
    assert (fitted.model.V.item(), fitted.model.W.item()) == pytest.approx((15099, 1469.1), rel=0.005)


def test_co2_reaches_statsmodels_likelihood_and_keeps_a_shared_variance():
    data = bl.read_table(CONFIGS / "co2.csv")[:600]
    fitted = bl.fit(co2_model(data.index, (1, 1, 1, 1)), data)
    theirs = UnobservedComponents(
        data.to_numpy(), "local linear trend", freq_seasonal=[{"period": 52.1775, "harmonics": 3}]
    )
    estimates = theirs.fit(disp=False, maxiter=200, cov_type="none").params
    assert fitted.converged
    assert fitted.log_likelihood == pytest.approx(peer(fitted.model, data.to_numpy()).llf)
    assert fitted.log_likelihood >= peer(co2_model(None, estimates), data.to_numpy()).llf - 1e-6
    assert len(set(fitted.model.W.diagonal()[2:])) == 1


def test_a_fit_keeps_any_pattern_of_zeros_and_stops_at_a_maximum():
    ring = np.array([[2, 0.5, 0, 0.5], [0.5, 2, 0.5, 0], [0, 0.5, 2, 0.5], [0.5, 0, 0.5, 2]])
    truth = bl.DLM(np.eye(4), 0.8 * np.eye(4), [1, 1, 1, 0], ring, np.zeros(4), np.ones(4))
    data = simulate(truth, 300, np.random.default_rng(0), 0.1)
    fitted = bl.fit(truth, data)
    V, W = fitted.model.V, fitted.model.W
    assert fitted.converged
    assert np.array_equal(W == 0, ring == 0)
    assert np.array_equal(V == 0, truth.V == 0)
    assert np.linalg.eigvalsh(W).min() > 0
    for i, j in np.argwhere(np.triu(ring)):
        for change in -0.01, 0.01:
            nudged = W.copy()
            nudged[i, j] = nudged[j, i] = W[i, j] + change
            assert peer(bl.DLM(truth.F, truth.G, V, nudged, truth.m0, truth.C0), data).llf < fitted.log_likelihood


def test_a_fit_says_when_it_has_not_converged():
    with pytest.warns(UserWarning, match="not converged"):
        assert not bl.fit(local_level(), bl.read_table(CONFIGS / "nile.csv"), max_evaluations=3).converged
    with pytest.warns(UserWarning, match="not converged"):
        assert not bl.fit(local_level(), np.full(20, 3.0), max_evaluations=300).converged
    with pytest.raises(bl.ModelError, match="nothing to fit"):
        bl.fit(local_level(V=0, W=0), [1.0])
    with pytest.raises(bl.DataError, match="missing"):
        bl.fit(local_level(), [np.nan])
