import numpy as np
import pytest
from scipy.linalg import block_diag

import bayeslin as bl
from examples import absorbed, level_and_slope, local_level, random_dlm, sharded, simulate, some
from oracle import dlm_oracle, series_evidence

WEEK = np.vstack([-np.ones(6), np.eye(5, 6)])


def arma(ma, steps=80):
    return bl.DLM([1, 0], [[0.75, 1], [0, 0]], 0, [[1, ma], [ma, ma * ma]], [0, 0], [1, 1], steps)


HARD = {
    "vague prior, tiny noise": level_and_slope(80, V=1e-8, W=[1e-8, 1e-10], C0=[1e8, 1e8]),
    "weekly season": bl.DLM(
        [1, 0, 1, 0, 0, 0, 0, 0], block_diag([[1, 1], [0, 1]], WEEK), 1e-6, [1e-6] * 3 + [0] * 5, [0] * 8, [1e6] * 8, 40
    ),
    "mixed units": bl.DLM(
        np.eye(2), np.eye(2), [[1e12, 0.5], [0.5, 1e-12]], [[1e12, -0.3], [-0.3, 1e-12]], [0, 0], [1e13, 1e-11], 40
    ),
    "decay without noise": bl.DLM([1, 1], [[0.5, 0.3], [0, 0.95]], 1, [0, 0], [0, 0], [1, 1], 80),
    "invertible ARMA": arma(0.5),
    "non-invertible ARMA": arma(5.0),
}


def check_series(c, oracle, steps, names=("theta", "x", "nu", "omega")):
    for name in names:
        series = c.series(name)
        assert c.series(name, full_variance=False).sd == pytest.approx(series.sd, rel=1e-12)
        for t in steps:
            oracle.check(f"{name}[{t}]", series.expectation[t - 1], series.variance[t - 1])


@pytest.mark.parametrize("case", HARD)
def test_series_that_defeat_a_kalman_smoother_keep_their_digits(case):
    model = HARD[case]
    # Values near zero keep the rounding of the data themselves far below the tiny adjusted sds.
    quiet = bl.DLM(model.F, model.G, model.V, model.W, model.m0, np.minimum(model.C0, 100 * model.W.max() or 1))
    data = simulate(quiet, model.steps, np.random.default_rng(1))
    oracle = dlm_oracle(model).condition(series_evidence(model, data))
    for shards in 1, 4:
        c = absorbed(sharded(model, shards, watch=[]), data)
        check_series(c, oracle, (1, 2, 3, 11, 20, 21, model.steps - 1, model.steps))
        oracle.check_coordinator(c, ["theta[0]", "theta[2]", "theta[30]"])
        assert c.log_likelihood == pytest.approx(oracle.log_likelihood, rel=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_random_models_with_gaps_match_the_oracle(seed):
    rng = np.random.default_rng(seed)
    model = random_dlm(rng, 7, varying=seed % 2)
    data = simulate(model, 6, rng, missing=0.3)
    oracle, known = dlm_oracle(model), series_evidence(model, data)
    with sharded(model, [1, 3, "per-clique"][seed % 3]) as c:
        check_series(absorbed(c, data), oracle.condition(known), range(1, 8))
        for name in "theta", "nu", "omega", "x":
            filtered = c.filtered(name)
            for t in range(1, 8):
                oracle.condition(series_evidence(model, data[: t - (name == "x")]))
                oracle.check(f"{name}[{t}]", filtered.expectation[t - 1], filtered.variance[t - 1])
        hidden = oracle.variables([f"theta[{rng.integers(0, 3)}]", "omega[5]", "nu[7]"])
        direct = {name: rng.normal() for name in some(rng, hidden, 3)}
        c.observe(direct)
        for name, expected in oracle.diagnostics("theta[4]", known, known | direct).items():
            assert getattr(c.adjustment("theta[4]"), name) == pytest.approx(expected, rel=1e-8, abs=1e-11, nan_ok=True)
        c.absorb()
        check_series(c, oracle, range(1, 8))
        oracle.check_coordinator(c, some(rng, model.nodes, 8))
        assert c.log_likelihood == pytest.approx(oracle.log_likelihood, rel=1e-10)


LONG = {
    "forgets its start": random_dlm(np.random.default_rng(3), 1200),
    "never forgets": level_and_slope(1200, W=[0, 0]),
    "partly forgets": level_and_slope(1200, W=[1, 0]),
    "one state": local_level(1200),
    "exact values": arma(0.5, 1200),
    "grows from a known start": arma(5.0, 1200),
}


@pytest.mark.parametrize("case", LONG)
@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_shards_that_speculate_agree_with_one_sweep(case, missing):
    model = LONG[case]
    data = simulate(model, 1200, np.random.default_rng(2), missing)
    one, four = (absorbed(sharded(model, shards), data) for shards in (1, 4))
    for name in "theta", "omega":
        expected, found = one.series(name), four.series(name)
        scale = np.maximum(expected.sd, 1e-5)
        assert np.abs((found.expectation - expected.expectation) / scale).max() < 1e-9
        assert np.abs((found.sd - expected.sd) / scale).max() < 1e-10
    assert four.log_likelihood == pytest.approx(one.log_likelihood, rel=1e-12)


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("watch", [[], ["theta[9]", "theta[700]"]])
def test_a_late_value_equals_a_punctual_one(shards, watch):
    model = LONG["forgets its start"]
    data = simulate(model, 1200, np.random.default_rng(4), 0.1)
    gapped = data.copy()
    gapped[[9, 399, 1150]] = np.nan
    late = absorbed(sharded(model, shards, watch=watch), gapped)
    for t in 400, 10, 1151:
        absorbed(late, {f"x[{t}]": data[t - 1]})
    punctual = absorbed(bl.Coordinator(model), data)
    assert late.series("theta").expectation == pytest.approx(punctual.series("theta").expectation, abs=1e-10)
    assert late.series("nu").variance == pytest.approx(punctual.series("nu").variance, abs=1e-10)
    assert late.log_likelihood == pytest.approx(punctual.log_likelihood, rel=1e-12)


@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_streaming_equals_one_batch(missing):
    model = level_and_slope(600)
    data = simulate(model, 600, np.random.default_rng(5), missing)
    streamed = bl.Coordinator(model)
    for t, row in enumerate(data, 1):
        absorbed(streamed, {f"x[{t}]": row})
    batch = absorbed(bl.Coordinator(model), data)
    for name in "theta", "omega":
        assert streamed.series(name).expectation == pytest.approx(batch.series(name).expectation, rel=1e-10, abs=1e-10)
        assert streamed.series(name).variance == pytest.approx(batch.series(name).variance, abs=1e-12)


def test_a_tiny_effect_on_a_distant_node_keeps_its_digits():
    model = local_level(25)
    data = simulate(model, 25, np.random.default_rng(6))
    c = absorbed(bl.Coordinator(model), data[:24])
    found = absorbed(c, {"x[25]": data[24]}).history[-1].nodes["theta[1]"]
    expected = dlm_oracle(model).diagnostics(
        "theta[1]", series_evidence(model, data[:24]), series_evidence(model, data)
    )
    assert expected["resolution"] < 1e-19
    assert found.resolution == pytest.approx(expected["resolution"], rel=1e-9, abs=0)
    assert found.size_ratio == pytest.approx(expected["size_ratio"], rel=1e-9)


def test_a_round_too_large_to_trace_has_the_same_diagnostics():
    model = local_level(300)
    data = simulate(model, 300, np.random.default_rng(7))
    found = absorbed(bl.Coordinator(model, watch=["theta[2]"]), data).history[0].nodes["theta[2]"]
    # Values after the first 40 tell theta[2] less than 1e-15.
    expected = dlm_oracle(model, 40).diagnostics("theta[2]", {}, series_evidence(model, data[:40]))
    for name, value in vars(found).items():
        assert value == pytest.approx(expected[name], rel=1e-9)


def test_a_partly_missing_row_is_used_entry_by_entry():
    c = absorbed(bl.Coordinator(bl.DLM(np.eye(2), np.eye(2), [1, 1], [0, 0], [0, 0], [1, 1])), np.array([[2, np.nan]]))
    assert c.beliefs("theta[1]").expectation == pytest.approx([1, 0])
    assert c.beliefs("theta[1]").variance == pytest.approx(np.diag([0.5, 1]))


def test_each_entry_of_a_time_varying_matrix_belongs_to_its_own_step():
    model = local_level(3, C0=0, W=np.reshape([1, 100, 1], (3, 1, 1)))
    assert bl.Coordinator(model).series("theta").variance.ravel() == pytest.approx([1, 101, 102])


def test_steps_may_arrive_in_any_order_and_covariances_are_not_transposed():
    model, data = level_and_slope(), [1.0, 3.0, 2.0, 6.0, 7.0]
    c = bl.Coordinator(model)
    for t in 1, 2, 4, 5, 3:
        absorbed(c, {f"x[{t}]": data[t - 1]})
    oracle = dlm_oracle(model).condition(series_evidence(model, data))
    check_series(c, oracle, range(1, 6))
    assert c.covariance("theta[1]", "theta[4]") == pytest.approx(oracle.beliefs(["theta[1]", "theta[4]"])[1][:2, 2:])


def test_forecasts_change_nothing():
    plain, curious = (bl.Coordinator(level_and_slope()) for _ in range(2))
    for t in range(1, 16):
        for c in plain, curious:
            absorbed(c, {f"x[{t}]": t**1.5})
        curious.series("x", last=t + 20)
        curious.beliefs(f"theta[{t + 3}]")
    assert plain.series("theta").expectation.shape == (15, 2)
    assert np.array_equal(plain.series("theta").variance, curious.series("theta").variance)
    assert np.array_equal(plain.series("theta").expectation, curious.series("theta").expectation)


def test_the_log_likelihood_of_one_value():
    assert absorbed(bl.Coordinator(local_level(W=0)), [2.0]).log_likelihood == pytest.approx(-2.26551212, abs=1e-8)


def test_an_exact_series_accepts_what_follows_from_it_and_refuses_the_rest():
    c = absorbed(bl.Coordinator(level_and_slope(V=0, W=[0, 0], C0=[1e4, 1e4])), 0.1 + 0.3 * np.arange(50))
    assert c.history[0].rank == 2
    with pytest.raises(bl.DataError, match=r"'x\[51\].1'.*only be 15.1\b"):
        c.observe({"x[51]": 15.2})


def test_a_value_with_noise_of_its_own_is_never_redundant():
    c = absorbed(bl.Coordinator(local_level(V=1e-12, W=0, C0=1e20)), [1.0, 1.0 + 2e-6])
    absorbed(c, {"nu[3]": 0.0, "x[4]": 1.0 + 1e-6})
    assert c.beliefs("theta[4]").variance[0, 0] == pytest.approx(1e-12 / 3, rel=1e-9, abs=0)
