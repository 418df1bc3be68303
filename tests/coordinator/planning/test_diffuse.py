"""An exact diffuse start, against oracles whose prior variance is 1e60."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl
from examples import ROOT, absorbed, level_and_slope, local_level, sharded, simulate, slow_waves
from kalman_oracle import smoothed
from oracle import dlm_oracle, series_evidence, worst_error

INF = np.inf
NILE = bl.read_table(ROOT / "configs" / "nile.csv").to_numpy()


def check_long(c, data, steps):
    states, signal = c.series("theta"), c.series("signal")
    for t, (mean, variance) in smoothed(c.model, data, steps).items():
        truth = mean[:-1], variance[:-1, :-1], True
        assert worst_error(states.expectation[t - 1], states.variance[t - 1], *truth) < 1e-9
        assert worst_error((read := c.beliefs(f"theta[{t}]")).expectation, read.variance, *truth) < 1e-9
        assert (
            worst_error(signal.expectation[t - 1], signal.variance[t - 1], mean[-1:], variance[-1:, -1:], True) < 1e-9
        )
    assert c.series("theta", full_variance=False).sd == pytest.approx(states.sd, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("unit", [1, 1e6, 1e-12])
def test_the_nile_has_its_published_likelihood_and_levels(unit):
    c = absorbed(bl.Coordinator(bl.DLM(1, 1, 15099 * unit**2, 1469.1 * unit**2, 0, INF)), NILE * unit)
    assert c.log_likelihood + 99 * np.log(unit) == pytest.approx(-633.464564, abs=1e-6)
    assert c.series("theta").expectation[[0, -1], 0] / unit == pytest.approx([1111.6683, 798.3703], abs=1e-4)


def test_the_likelihood_is_that_of_statsmodels():
    model = bl.DLM.from_components([bl.Trend(2, [0.3, 0.01]), bl.Seasonal(4, 0.2)], V=0.5, diffuse=True)
    data = np.where(np.arange(60) % 7 == 1, np.nan, np.random.default_rng(0).normal(size=60).cumsum())
    theirs = UnobservedComponents(data, "local linear trend", seasonal=4, use_exact_diffuse=True)
    assert absorbed(bl.Coordinator(model), data).log_likelihood == pytest.approx(theirs.loglike([0.5, 0.3, 0.01, 0.2]))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("case", slow_waves())
def test_slow_waves_keep_their_digits(case, gaps):
    model, data = slow_waves()[case]
    if gaps:
        data[[0, 1, 2, 5, 6, 9, *range(12, 25)]] = np.nan
    check_long(absorbed(sharded(model, 1 + 2 * gaps, watch=[]), data), data, {1, 8, 200, 400})


@pytest.mark.parametrize("V", [1, 0])
@pytest.mark.parametrize("forms", [("dummy", "dummy"), ("harmonic", "harmonic")])
def test_seasons_that_overlap_are_undetermined_and_their_signal_is_not(forms, V):
    parts = [bl.Trend(), bl.Seasonal(4, 0.1, form=forms[0]), bl.Seasonal(8, 0.1, form=forms[1])]
    data = np.random.default_rng(0).normal(size=20_000)
    c = absorbed(sharded(bl.DLM.from_components(parts, V, diffuse=True), 2, watch=[]), data[:300])
    check_long(c, data[:300], {1, 150, 300})
    c.observe_series(data[300:], 301)
    assert c.absorb().rank == 19_700
    assert np.isinf(c.series("seasonal").sd).all()
    assert np.isfinite(c.series("signal", last=20_020).sd).all()
    assert np.isfinite(c.filtered("x", first=9).sd).all()
    assert np.isfinite(c.series("trend").sd).all()


LATE = np.column_stack((np.arange(600) >= 500, np.random.default_rng(1).normal(size=600)))
AWKWARD = {
    "not invertible": bl.DLM([1, 0], [[0.75, 1], [0, 0]], 0, [[1, 5], [5, 25]], [0, 0], [INF, INF]),
    "explodes without noise": bl.DLM([1, 1], np.diag([1.02, 0.9]), 1, [0, 0], [0, 0], [INF, INF]),
    "exact given its start": level_and_slope(V=0, W=[0, 1], C0=[INF, INF]),
    "partly diffuse": level_and_slope(m0=[7, 3], C0=[INF, 4]),
    "a regressor that starts late": bl.DLM.from_components(
        [bl.Regression(LATE), bl.ARMA([0.5], [5.0])], V=0, diffuse=True
    ),
    "never forgets": level_and_slope(W=[0, 0], C0=[INF, INF]),
}


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_starts(case, shards):
    data = np.random.default_rng(2).normal(0 if "explodes" in case else 1000, 1, 600)
    data[[0, 2, 3, 400]] = np.nan
    model = AWKWARD[case]
    model = bl.DLM(model.F, model.G, model.V, model.W, model.m0, model.C0, 600)
    check_long(absorbed(sharded(model, shards, watch=[]), data), data, {1, 4, 149, 151, 600})


@pytest.mark.parametrize("gap", [40, 3000])
def test_a_long_early_gap(gap):
    data = np.append(np.full(gap, np.nan), np.random.default_rng(3).normal(size=30))
    check_long(absorbed(bl.Coordinator(level_and_slope(C0=[INF, INF])), data), data, {1, gap + 1, gap + 30})


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("watch", [[], ["theta[2]", "nu[700]"]])
@pytest.mark.parametrize("W", [[0.5, 0.25], [0.5, 0]])
def test_late_revised_and_streamed_values_equal_punctual_ones(W, watch, shards, tmp_path):
    model = level_and_slope(1500, W=W, C0=[INF, INF])
    data = simulate(level_and_slope(W=W), 1500, np.random.default_rng(4), 0.1).ravel()
    c = sharded(model, shards, watch=watch)
    for t in range(3, 60):
        absorbed(c, {f"x[{t}]": data[t - 1]})
    c.observe_series(np.where(np.isin(np.arange(61, 1501), [700, 1400]), np.nan, data[60:]), 61)
    c.absorb()
    absorbed(c, {"x[2]": 99.0})
    c.revise({"x[2]": data[1]})
    for t in 1400, 1, 700, 60:
        absorbed(c, {f"x[{t}]": data[t - 1]})
    c.save(tmp_path / "run")
    punctual = absorbed(bl.Coordinator(model), data)
    for each in c, bl.Coordinator.load(tmp_path / "run"):
        check_long(each, data, {1, 60, 700, 1500})
        assert each.log_likelihood == pytest.approx(punctual.log_likelihood, rel=1e-12)
        assert each.filtered("x").sd == pytest.approx(punctual.filtered("x").sd, rel=1e-10)
        assert each.filtered("omega").expectation == pytest.approx(punctual.filtered("omega").expectation, abs=1e-9)


def test_real_actors_give_the_same_beliefs(local_ray):
    model, data = slow_waves()["trend, week and 3 yearly harmonics"]
    with bl.Coordinator(model, actors=2, watch=["theta[3]"]) as c:
        check_long(absorbed(absorbed(c, data[:399]), {"x[400]": data[399]}), data, {1, 400})
        alone = absorbed(bl.Coordinator(model), data)
        assert c.filtered("theta", first=300).sd == pytest.approx(alone.filtered("theta", first=300).sd, rel=1e-9)


def test_what_the_data_do_not_determine_has_an_infinite_variance():
    c = bl.Coordinator(level_and_slope(C0=[INF, INF]))
    assert c.summary(["x[1]", "nu[1]"]).sd.tolist() == [INF, 1]
    absorbed(c, {"x[1]": 5.0})
    assert c.beliefs("theta[1]").sd == pytest.approx([1, INF])
    assert c.beliefs("theta[1].1").expectation == pytest.approx([5])
    assert c.covariance("theta[0].1", ["theta[0].2", "theta[0].1"]).tolist() == [[-INF, INF]]
    assert c.log_likelihood == pytest.approx(dlm_oracle(c.model).condition({"x[1].1": 5.0}).log_likelihood)
    absorbed(c, {"theta[3].2": 1.0})
    dlm_oracle(c.model).condition({"x[1].1": 5.0, "theta[3].2": 1.0}).check_coordinator(c, ["theta[0]", "x[5]"])
    c.retract("x[1]")
    assert c.beliefs("theta[3]").sd == pytest.approx([INF, 0])


def test_a_diffuse_node_is_measured_against_beliefs_before_the_round():
    model, data = local_level(C0=INF), [1.0, 4.0, 2.0]
    c = bl.Coordinator(model)
    for t in 1, 2, 3:
        absorbed(c, {f"x[{t}]": data[t - 1]})
    first, second, third = (each.nodes["theta[1]"] for each in c.history)
    assert np.isnan(list(vars(first).values())).all()
    assert (second.resolution, second.size_ratio) == pytest.approx((1 / 3, 3))
    evidence = [series_evidence(model, data[:count]) for count in (2, 3)]
    assert third.resolution == pytest.approx(dlm_oracle(model).diagnostics("theta[1]", *evidence)["resolution"])
    assert [each.rank for each in c.history] == [0, 1, 1]
    c.plan("x[4]")
    assert c.adjustment("x[4]").resolution == pytest.approx(1)


@pytest.mark.parametrize(
    ("C0", "cause"),
    [
        ([[INF, 1], [1, 2]], r"1.0 at \[0, 1\]"),
        ([[1, INF], [INF, 1]], "diagonal"),
        ([-INF, 1], "finite"),
        ([INF], "shape"),
    ],
)
def test_an_infinity_anywhere_else_is_refused(C0, cause):
    with pytest.raises(bl.ModelError, match=cause):
        level_and_slope(C0=C0)


def test_diffuse_replaces_only_default_priors():
    parts = [bl.Trend(2, prior_variance=[INF, 1e7]), bl.Seasonal(2), bl.ARMA([0.5], variance=3)]
    assert bl.DLM.from_components(parts, 1).C0.diagonal() == pytest.approx([INF, 1e7, 1e7, 4])
    assert bl.DLM.from_components(parts, 1, diffuse=True).C0.diagonal() == pytest.approx([INF, 1e7, INF, 4])
