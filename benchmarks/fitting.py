"""Fits and seasonal smoothing on one core, beside the faster of ssfortran and statsmodels."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import smoothing
import ssfortran as ss
from common import CONFIGS, bind, medians, show
from seasons import seasonal_data
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV, KalmanSmoother
from statsmodels.tsa.statespace.structural import UnobservedComponents
from threadpoolctl import threadpool_limits

import bayeslin as bl
from bayeslin.actors import runtime


def structural() -> None:
    nile = bl.read_table(CONFIGS / "nile.csv").to_numpy()[:, 0]
    work = {
        "a local level, 100 steps": (nile, 1, None, 1, 201),
        "level, slope and 12 months, 120 steps": (seasonal_data(12, 120, 0.03), 2, 12, 3, 21),
        "a level and a season of 52, 520 steps": (seasonal_data(52, 520), 1, 52, 5, 3),
    }
    for what, (data, order, period, target, runs) in work.items():
        tasks = [partial(each, data, order, period) for each in (_our_fit, _ssfortran_fit, _statsmodels_fit)]
        (height, *heights), (own, *peers) = [task() for task in tasks], medians(*tasks[:2], runs=runs)
        peers += medians(tasks[2], runs=1)
        assert height >= max(heights) - 1e-6, (height, heights)
        figure = f"{1e3 * own:.3g} ms against {1e3 * peers[0]:.3g} and {1e3 * peers[1]:.3g}: {min(peers) / own:.2f}x"
        show(f"Fit {what}", figure, f"{target}x", min(peers) >= target * own)


def _our_fit(data: Any, order: int, period: int | None) -> float:
    parts = [bl.Trend(order), *([bl.Seasonal(period)] if period else [])]
    return bl.fit(bl.DLM.from_components(parts, 1.0, diffuse=True), data).log_likelihood


def _ssfortran_fit(data: Any, order: int, period: int | None) -> float:
    parts = [ss.Irregular(), ss.Level() if order == 1 else ss.Trend(), *([ss.Seasonal(period)] if period else [])]
    return ss.StructuralModel(data, parts).fit(compute_cov=False).llf


def _statsmodels_fit(data: Any, order: int, period: int | None) -> float:
    peer = UnobservedComponents(data, "llevel" if order == 1 else "lltrend", seasonal=period, use_exact_diffuse=True)
    return peer.fit(disp=False, maxiter=500, cov_type="none").llf


def factors() -> None:
    rng = np.random.default_rng(0)
    common = rng.normal(size=(500, 3))
    for t in range(1, 500):
        common[t] += [0.8, 0.5, 0.2] * common[t - 1]
    data, heights = common @ rng.normal(size=(3, 100)) + rng.normal(size=(500, 100)) * rng.uniform(1, 2, 100), {}

    def ours() -> None:
        heights["ours"] = bl.fit(bl.DLM.from_components([bl.Factors(3)], np.ones(100)), data).log_likelihood

    def theirs() -> None:
        heights["parameters"] = model().fit(disp=False).params

    model = partial(
        DynamicFactorMQ, data, factors=1, factor_multiplicities=3, idiosyncratic_ar1=False, standardize=False
    )
    own, peer = medians(ours, theirs, runs=3)
    # Its own figure is for a first state that it has fitted too, so it is taken again from the stationary start.
    heights["theirs"] = model().loglike(heights["parameters"])
    figure = f"{own:.2f} s against {peer:.2f}: {peer / own:.1f}x, {heights['ours'] - heights['theirs']:+.2f} higher"
    show(
        "Fit 3 factors to 100 series of 500 steps",
        figure,
        "5x",
        peer >= 5 * own and heights["ours"] >= heights["theirs"],
    )


def smoothers() -> None:
    rng = np.random.default_rng(0)
    season = bl.DLM.from_components([bl.Trend(prior_variance=9), bl.Seasonal(96, 0.01, prior_variance=9)], 1.0)
    levels = bl.DLM.from_components([bl.Trend(prior_variance=9)], np.ones(50))
    matrices, dense = smoothing.problem(6, 100_000, 0.1)
    for what, model, data, name, target in (
        ("a level and a season of 96", season, seasonal_data(96, 2000)[:, None], "seasonal", 5),
        ("50 levels that share nothing", levels, rng.normal(size=(2000, 50)).cumsum(axis=0), "theta", 20),
        ("6 dense states", bl.DLM(**matrices), dense, "theta", 5),
    ):
        gapped = data if data is dense else np.where(rng.random(data.shape) < 0.1, np.nan, data)
        tasks = [partial(_our_smoother, model, gapped, name)]
        tasks += [
            partial(_ssfortran_smoother, model, gapped, each) for each in (ss.FILTER_CONVENTIONAL, ss.FILTER_UNIVARIATE)
        ]
        tasks.append(partial(_statsmodels_smoother, model, gapped))
        column = slice(1, 2) if name == "seasonal" else slice(None)
        assert np.abs(tasks[0]() - tasks[-1]()[:, column]).max() < 1e-6
        own, *peers = (1e6 * each / len(data) for each in medians(*tasks, runs=3))
        figure = f"{own:.3g} us a step against {min(peers[:2]):.3g} and {peers[2]:.3g}: {min(peers) / own:.1f}x"
        show(f"Smooth {what}", figure, f"{target}x", min(peers) >= target * own)


def _our_smoother(model: bl.DLM, data: Any, name: str) -> Any:
    with bl.Coordinator(model, watch=[]) as c:
        c.observe_series(data)
        c.absorb()
        return c.series(name).expectation


def _ssfortran_smoother(model: bl.DLM, data: Any, method: int) -> None:
    peer = ss.Representation(data, len(model.G))
    bind(peer, model)
    peer.filter_method = method
    peer.smooth()


def _statsmodels_smoother(model: bl.DLM, data: Any) -> Any:
    peer = KalmanSmoother(*model.F.shape)
    peer.bind(data)
    bind(peer, model)
    return peer.smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV).smoothed_state.T


def on_actors() -> None:
    data, model = seasonal_data(12, 1_000_000), bl.DLM.from_components([bl.Trend(), bl.Seasonal(12)], 1.0, diffuse=True)
    with runtime.connection():
        one, two = medians(*(partial(bl.fit, model, data, actors=count) for count in (1, 2)), runs=1)
    show(
        "Fit 1,000,000 steps, two actors against one",
        f"{two:.1f} s, {one:.1f} s: {one / two:.2f}x",
        "1.5x",
        one >= 1.5 * two,
    )


def run() -> None:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        structural()
        factors()
        smoothers()
    on_actors()
