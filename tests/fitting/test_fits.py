"""Maxima, estimates and standard errors, against statsmodels and publications."""

import os
import pickle
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from statsmodels.datasets import macrodata, sunspots
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl
from bayeslin.fitting import search
from bayeslin.fitting.objective import Objective
from examples import ROOT, SHARED, absorbed, local_level, needs_shared_data, simulate

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")

NILE = bl.read_table(ROOT / "configs/nile.csv").to_numpy()[:, 0]
MACRO = macrodata.load_pandas().data
LEVEL = bl.DLM.from_components([bl.Trend()], 1, diffuse=True)


class Peer(MLEModel):
    """statsmodels on the matrices that a function of the parameters gives, with a diffuse theta[1]."""

    def __init__(self, data, states, matrices):
        super().__init__(data, k_states=states, initialization="diffuse")
        self["selection"], self.matrices = np.eye(states), matrices

    def update(self, params, **options):
        for name, matrix in self.matrices(*super().update(params, **options)).items():
            self[name] = np.array(matrix)


def check_against(fitted, peer, order=slice(None)):
    """The peer climbs from near our estimates, which are in its own `order`."""
    found = fitted.parameters.iloc[order]
    theirs = peer.fit(0.97 * found["estimate"].to_numpy(), method="nm", maxiter=5000, xtol=1e-7, ftol=1e-11, disp=False)
    theirs = peer.smooth(np.atleast_1d(theirs.params), cov_type="approx")
    assert fitted.converged
    assert np.abs((found["estimate"].to_numpy() - theirs.params) / theirs.bse).max() < 2e-3
    assert found["se"].to_numpy() == pytest.approx(np.asarray(theirs.bse), rel=5e-3)
    return theirs


def test_an_autoregression_moves_from_its_start():
    data = simulate(bl.DLM.from_components([bl.ARMA([0.9])], 0), 300, np.random.default_rng(0))
    model = bl.DLM.from_components([bl.ARMA([0.3])], 0)
    fitted = bl.fit(model, data, free="arma.ar")
    theirs = check_against(fitted, SARIMAX(data, order=(1, 0, 0)), [1, 0])
    assert (fitted.log_likelihood, fitted.aic, fitted.bic) == pytest.approx((theirs.llf, theirs.aic, theirs.bic))
    assert ["arma.ar", "0.3", "held"] in [line.split() for line in repr(bl.fit(model, data)).splitlines()]


@pytest.mark.parametrize("fixed", [(), "arma.ar[2]"])
def test_an_arma_of_sunspots_is_stationary_and_invertible(fixed):
    data = np.sqrt(sunspots.load_pandas().data["SUNACTIVITY"].to_numpy())
    data -= data.mean()
    fitted = bl.fit(bl.DLM.from_components([bl.ARMA([0, 0, 0], [0])], 0), data, free="all", fixed=fixed)
    peer = SARIMAX(data, order=([1, 3] if fixed else 3, 0, 1), enforce_stationarity=False)
    peer.ssm.initialize_stationary()
    peer.loglikelihood_burn = 0
    theirs = check_against(fitted, peer, [*range(1, len(fitted.parameters)), 0])
    assert fitted.log_likelihood == pytest.approx(theirs.llf)
    assert min(np.abs(theirs.arroots).min(), np.abs(theirs.maroots).min()) > 1


@pytest.mark.parametrize("free", ["F[south,level]", "F"])
def test_a_loading(free):
    model = bl.DLM([[1], [1]], 1, [1, 1], 1, 0, np.inf, series=["north", "south"], states=["level"])
    data = simulate(bl.DLM([[1], [2.5]], 1, [1, 2], 0.5, 0, 1), 200, np.random.default_rng(1))
    fitted = bl.fit(model, data, free=free)

    def matrices(a, b, w, f):
        return {"design": [[1], [f]], "obs_cov": np.diag([a, b]), "state_cov": [[w]], "transition": [[1]]}

    assert fitted.log_likelihood == pytest.approx(check_against(fitted, Peer(data, 1, matrices)).llf)
    assert ("identifies" in repr(fitted)) == (free == "F")


def test_a_random_walk_at_irregular_times():
    rng = np.random.default_rng(2)
    gaps = np.append(1, rng.integers(20, 300, 199) / 60)
    times = pd.Timestamp("2024") + pd.to_timedelta(np.round(60 * gaps.cumsum()), "min")
    data = pd.Series(np.cumsum(rng.normal(size=200) * gaps**0.5) + rng.normal(size=200), times)
    fitted = bl.fit(bl.DLM.from_components([bl.Trend()], 1, index=times, diffuse=True, time_unit="1h"), data)
    fixed = {"design": [[1]], "transition": [[1]]}
    peer = Peer(data.to_numpy(), 1, lambda v, w: {**fixed, "obs_cov": [[v]], "state_cov": [[w * np.roll(gaps, -1)]]})
    assert fitted.log_likelihood == pytest.approx(check_against(fitted, peer).llf)


def test_one_variance_held():
    fitted = bl.fit(local_level(V=100, C0=np.inf), NILE / 10, fixed="V")
    fixed = {"design": [[1]], "transition": [[1]], "obs_cov": [[100]]}
    theirs = check_against(fitted, Peer(NILE / 10, 1, lambda w: {**fixed, "state_cov": [[w]]}))
    assert (fitted.model.V, fitted.log_likelihood) == (100, pytest.approx(theirs.llf))
    assert fitted.aic == pytest.approx(theirs.aic)


def test_a_damped_trend_is_not_drawn_to_zero_by_its_diffuse_start():
    data = 100 * np.log(MACRO["realgdp"].to_numpy())
    model = bl.DLM.from_components([bl.Trend(2, damping=0.5)], 0, diffuse=True)
    fitted = bl.fit(model, data, free="trend.damping")
    peer = Peer(
        data, 2, lambda a, b, c: {"design": [[1, 0]], "transition": [[1, 1], [0, c]], "state_cov": np.diag([a, b])}
    )
    check_against(fitted, peer)
    assert fitted.log_likelihood == pytest.approx(absorbed(bl.Coordinator(fitted.model), data).log_likelihood)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_cycle_of_sunspots_in_any_units(unit):
    data = np.sqrt(sunspots.load_pandas().data["SUNACTIVITY"].to_numpy())
    fitted = bl.fit(bl.DLM.from_components([bl.Trend(), bl.Cycle(8)], 1, diffuse=True), data * unit, free="all")
    V, level, cycle, damping, period = fitted.parameters["estimate"]
    peer = UnobservedComponents(
        data, "local level", cycle=True, stochastic_cycle=True, damped_cycle=True, use_exact_diffuse=True
    )
    peer.ssm.initialization = Initialization(3)
    peer.ssm.initialization.set((0, 1), "diffuse")
    peer.ssm.initialization.set((1, 3), "stationary")
    height = peer.loglike([V / unit**2, level / unit**2, cycle / unit**2, 2 * np.pi / period, damping])
    assert fitted.log_likelihood + (len(data) - 1) * np.log(unit) == pytest.approx(height)
    assert height >= peer.fit([0.1, 0.1, 1, 0.6, 0.9], disp=False, maxiter=500).llf - 1e-6
    assert 10 < period < 11.5


def test_factors_with_a_quarterly_series_equal_statsmodels():
    """That series has no noise of its own here, since statsmodels would spread it over the months."""
    data = bl.read_table(ROOT / "configs/nowcast.csv")
    data, names = (data - data.mean()) / data.std(), list(data)
    fitted = bl.fit(
        bl.DLM.from_components([bl.Factors(1, 2, ["gdp"])], [1] * 6 + [0], series=names, index=data.index), data
    )
    quarterly = data["gdp"].dropna().to_frame().asfreq("M").dropna()
    quarterly.index = quarterly.index.asfreq("Q")
    peer = DynamicFactorMQ(
        data[names[:-1]], endog_quarterly=quarterly, factor_orders=2, idiosyncratic_ar1=False, standardize=False
    )
    found = fitted.parameters["estimate"]
    theirs = peer.smooth(np.r_[found.filter(like="F["), found.filter(like="factors.ar"), 1, found.filter(like="V["), 0])
    assert fitted.converged
    assert fitted.log_likelihood == pytest.approx(theirs.llf)
    steps = 1e-3 * np.eye(len(theirs.params))[[*range(9), *range(10, 16)]]
    assert max(peer.loglike(theirs.params + step) for step in (*steps, *-steps)) < fitted.log_likelihood
    ours = absorbed(bl.Coordinator(fitted.model), data).series().expectation[:, 0]
    assert ours == pytest.approx(theirs.factors.smoothed.to_numpy()[:, 0], abs=1e-7)


def test_factors_are_identified_and_reach_one_maximum_in_any_order_and_units():
    data = bl.read_table(ROOT / "configs/nowcast.csv").drop(columns="gdp").to_numpy()
    model, units = bl.DLM.from_components([bl.Factors(2)], np.ones(6)), np.array([1e6, 1e-6, 1, 1, 1e3, 1e-3])
    one, other = (bl.fit(model, each, free="series_intercept") for each in (data, data[:, ::-1] * units))
    assert (one.converged, other.converged) == (True, True)
    assert one.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-5)
    assert one.model.F[0, 1] == 0 < min(one.model.F[0, 0], one.model.F[1, 1])
    with pytest.warns(UserWarning, match="Factors have mean zero"):
        bl.fit(model, data + 5, max_evaluations=5000)


def test_factors_with_autoregressive_errors_and_no_noise_reach_the_maximum():
    data = 100 * np.log(MACRO[["realgdp", "realcons", "realinv", "realdpi"]]).diff()[1:].to_numpy()
    data -= data.mean(axis=0)
    fitted = bl.fit(bl.DLM.from_components([bl.Factors(1), bl.ARMA([0.1])], np.zeros(4)), data, free="all", fixed="V")
    # statsmodels gives each series its own coefficient, and an ARMA has one for all.
    peer = DynamicFactor(data, k_factors=1, factor_order=1, error_order=1)
    tied = minimize(lambda p: -peer.loglike(np.r_[p, [p[-1]] * 3], transformed=False), [*np.ones(8), -0.3, 0.0])
    assert fitted.converged
    assert fitted.log_likelihood == pytest.approx(-tied.fun, abs=1e-4)


def test_a_fit_that_means_keep_from_converging_names_them():
    data = bl.read_table(ROOT / "configs/nowcast.csv").drop(columns="gdp").to_numpy() + 50
    with pytest.warns(UserWarning, match="Factors have mean zero") as said:
        bl.fit(bl.DLM.from_components([bl.Factors(2)], np.ones(6)), data, 60)
    assert "max_evaluations" not in str(said.pop().message)


def test_ctrl_c_in_the_fit_of_a_run_stops_the_run(cli, monkeypatch, ctrl_c):
    evaluate, calls = Objective.evaluate, []

    def interrupted(objective, values):
        calls.append(values)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return evaluate(objective, values)

    cli("example", "nile", ".")
    Path("nile.toml").write_text(Path("nile.toml").read_text().replace("[run]", "[run]\nfit = true"))
    monkeypatch.setattr(Objective, "evaluate", interrupted)
    cli("run", "nile.toml", "--out", "out", status=130)
    assert (len(calls), Path("out/beliefs.csv").exists()) == (3, False)


@needs_shared_data
def test_the_seat_belt_law_of_durbin_and_koopman():
    table, parts = bl.read_table(SHARED / "seatbelts.csv"), [bl.Trend(), bl.Seasonal(12, form="harmonic")]
    data = np.log(table["drivers"].to_numpy())
    fitted = bl.fit(bl.DLM.from_components(parts, 1, diffuse=True), data)
    assert list(fitted.parameters["estimate"]) == pytest.approx([0.003416, 0.000936, 5.0e-7], rel=3e-3)
    parts.append(bl.Regression(np.column_stack((np.log(table["PetrolPrice"]), table["law"]))))
    fitted = bl.fit(bl.DLM.from_components(parts, 1, diffuse=True), data)
    found = absorbed(bl.Coordinator(fitted.model), data).beliefs(["theta[1].regression1", "theta[1].regression2"])
    assert [*found.expectation, *found.sd] == pytest.approx([-0.29140, -0.23773, 0.09832, 0.04632], abs=2e-5)


def test_the_order_of_the_columns_does_not_change_the_maximum():
    full = [[1, 0.1], [0.1, 1]]
    model = bl.DLM.from_components([bl.Trend(2, [full, full])], full)
    fits = [bl.fit(model, MACRO[order].to_numpy()) for order in (["realgovt", "cpi"], ["cpi", "realgovt"])]
    assert all(each.converged and each.log_likelihood >= -1070.427 for each in fits)
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=1e-6)


def test_a_function_of_parameters():
    def build(noise, ratio, drift):
        return local_level(V=noise, W=ratio * noise, C0=np.inf, state_intercept=drift)

    bounds = {"noise": (0, None), "ratio": (0, 10)}
    fitted = bl.fit(build, NILE / 100, start={"noise": 1e-3, "ratio": 1, "drift": 0}, bounds=bounds)
    fixed = {"design": [[1]], "transition": [[1]]}
    peer = Peer(
        NILE / 100, 1, lambda v, q, c: {**fixed, "obs_cov": [[v]], "state_cov": [[q * v]], "state_intercept": [c]}
    )
    assert fitted.log_likelihood == pytest.approx(check_against(fitted, peer).llf)
    bounded = bl.fit(
        build, NILE, start={"noise": 1, "ratio": 1, "drift": 0}, bounds=bounds | {"ratio": (1, 2)}, fixed="drift"
    )
    assert bounded.parameters.loc["ratio", "estimate"] == pytest.approx(1)
    assert list(bounded.parameters["se"].isna()) == [False, True]
    assert "at a bound" in repr(pickle.loads(pickle.dumps(bounded)))


def test_a_start_at_a_saddle_is_left_and_what_the_data_cannot_tell_has_no_error():
    data = simulate(local_level(G=0.8, F=2), 300, np.random.default_rng(3))
    fitted = bl.fit(lambda f: local_level(G=0.8, F=f), data, start={"f": 0})
    assert abs(fitted.parameters.loc["f", "estimate"]) == pytest.approx(2, abs=0.3)
    with pytest.warns(UserWarning, match="do not determine"):
        twice = bl.fit(bl.DLM.from_components([bl.Trend(), bl.Trend(name="again")], 1, diffuse=True), NILE)
    assert list(twice.parameters["se"].isna()) == [False, True, True]
    assert "not determined" in repr(twice)


def test_a_long_fit_shows_progress_and_ctrl_c_keeps_the_best(monkeypatch, caplog, ctrl_c):
    evaluate, heights = Objective.evaluate, []

    def interrupted(objective, values):
        if len(heights) == 6:
            os.kill(os.getpid(), signal.SIGINT)
        heights.append(evaluate(objective, values))
        return heights[-1]

    monkeypatch.setattr(search, "_SECONDS_BETWEEN_NOTICES", 0)
    monkeypatch.setattr(Objective, "evaluate", interrupted)
    with pytest.warns(UserWarning, match="interrupted"):
        fitted = bl.fit(LEVEL, NILE)
    assert (fitted.converged, fitted.log_likelihood) == (False, max(each.log_density for each in heights))
    assert fitted.log_likelihood == pytest.approx(absorbed(bl.Coordinator(fitted.model), NILE).log_likelihood)
    assert "Fitting: log-likelihood" in caplog.text


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (LEVEL, {"free": "trend.varience"}, "Did you mean 'trend.variance'"),
        (LEVEL, {"fixed": {"V": 1}}, "Values belong in the model"),
        (LEVEL, {"free": "V", "fixed": "V"}, "both free and fixed"),
        (LEVEL, {"fixed": ["V", "W"]}, "nothing to fit"),
        (LEVEL, {"start": {"V": 1}}, "for a function"),
        (bl.DLM.from_components([bl.ARMA([1.0])], 1), {"free": "all"}, "stationary"),
        (local_level, {}, "start must give"),
        (local_level, {"start": {"W": 1}, "bounds": {"w": (0, 1)}}, "Did you mean 'W'"),
        (local_level, {"start": {"W": 2}, "bounds": {"W": (0, 1)}}, "outside its bounds"),
        (lambda W: W, {"start": {"W": 2}}, "must return a DLM"),
    ],
)
def test_a_bad_request_names_its_cause(model, options, cause):
    with pytest.raises(bl.ModelError, match=cause):
        bl.fit(model, NILE, **options)


def test_a_model_from_version_1_can_be_fitted_again():
    model = bl.Coordinator.load(ROOT / "tests/fixtures/v1-dlm.msgpack").model
    data = simulate(model, model.steps, np.random.default_rng(0))
    fitted = bl.fit(model, data)
    assert fitted.log_likelihood == pytest.approx(absorbed(bl.Coordinator(fitted.model), data).log_likelihood)
    assert not fitted.model.W[model.W == 0].any()


def test_a_long_series_is_not_held_up_by_rounding():
    rng = np.random.default_rng(0)
    fitted = bl.fit(LEVEL, np.cumsum(0.3 * rng.normal(size=10**6)) + rng.normal(size=10**6), max_evaluations=30)
    assert fitted.converged
    assert list(fitted.parameters["estimate"]) == pytest.approx([1, 0.09], rel=0.02)


def test_standard_errors_are_those_of_the_function_as_it_was():
    held = {"W": 1469.0}
    options = {"start": {"V": 1e4}, "bounds": {"V": (0, None)}}
    early, late = (bl.fit(lambda V: local_level(V=V, **held), NILE - 900, **options) for _ in range(2))
    expected = early.parameters
    held["W"] = 1.0
    assert late.parameters.equals(expected)


def test_a_fit_of_factors_keeps_to_its_budget():
    data = np.random.default_rng(0).normal(size=(50, 4))
    with pytest.warns(UserWarning, match="after 5 evaluations"):
        fitted = bl.fit(bl.DLM.from_components([bl.Factors(2)], np.ones(4)), data, 5)
    assert fitted.log_likelihood == pytest.approx(absorbed(bl.Coordinator(fitted.model), data).log_likelihood)
