"""A value is redundant only if the model's structure makes it so, and nothing else is taken for rounding."""

import numpy as np
import pytest
from statsmodels.datasets import macrodata

import bayeslin as bl
from examples import absorbed, level_and_slope, local_level, sharded, some
from kalman_oracle import smoothed
from oracle import Oracle, dlm_oracle, series_evidence, worst_error


@pytest.mark.filterwarnings("ignore:The default prior")
@pytest.mark.parametrize("diffuse", [False, True])
def test_a_regressor_in_dollars_hides_no_value(diffuse):
    macro = macrodata.load_pandas().data
    parts = [bl.Regression(np.column_stack((np.ones(203), macro.realgdp * 1e9))), bl.ARMA([0.95], variance=0.1)]
    c = absorbed(bl.Coordinator(bl.DLM.from_components(parts, V=0, diffuse=diffuse)), macro.unemp.to_numpy())
    forecast = c.filtered("x", first=203)
    assert c.history[0].rank == 203 - 2 * diffuse
    assert (forecast.expectation.item(), forecast.sd.item()) == pytest.approx((8.98, 0.32), abs=0.005)
    units, states = np.array([1, 1e-12, 1]), c.series("theta")
    for t, (mean, variance) in smoothed(c.model, macro.unemp.to_numpy(), {1, 100, 203}).items():
        found = states.expectation[t - 1] / units, states.variance[t - 1] / np.outer(units, units)
        assert worst_error(*found, mean[:3] / units, variance[:3, :3] / np.outer(units, units)) < 1e-9


def test_exact_values_follow_a_walk_under_a_vague_prior():
    c = absorbed(bl.Coordinator(bl.DLM(1, 1, 0, 1, 0, 1e24)), [1.0, 2.0, 3.0])
    assert c.series("theta").expectation.ravel() == pytest.approx([1, 2, 3], abs=1e-12)


def family(prior, noise):
    dag = bl.DAG()
    dag.add("mu", prior)
    for k in 1, 2, 3:
        dag.add(f"y{k}", noise, parents={"mu": 1})
        dag.add(f"z{k}", 0, parents={f"y{k}": 1})
    dag.add("d", 0, parents={"y1": 1, "y2": -1})
    return dag


@pytest.mark.parametrize("seen", ["y", "z"])
def test_children_of_a_vague_node_all_count(seen):
    c = absorbed(bl.Coordinator(family(1e20, 1e-4)), {f"{seen}1": 0.01, f"{seen}2": 0.03, f"{seen}3": 0.08})
    assert (c.beliefs("mu").expectation[0], c.beliefs("mu").sd[0]) == pytest.approx((0.04, 0.01 / 3**0.5), rel=1e-9)


def test_a_difference_keeps_its_variance_when_the_prior_cancels():
    assert bl.Coordinator(family(1e30, 1)).beliefs("d").sd == pytest.approx([2**0.5], rel=1e-9)


@pytest.mark.parametrize("again", ["y1", "z1"])
def test_a_vague_prior_excuses_no_contradiction(again):
    c = absorbed(bl.Coordinator(family(1e20, 1)), {"y1": 1})
    with pytest.raises(bl.DataError, match="only be 1"):
        c.observe({again: 9})


def test_a_constant_accepts_a_value_that_is_only_rounding():
    dag = bl.DAG()
    dag.add("a", 1)
    dag.add("b", 0, parents={"a": 3})
    dag.add("nothing", 0, parents={"a": 0.3, "b": -0.1})
    c = absorbed(bl.Coordinator(dag), {"nothing": 0.3 * 0.7 - 0.1 * (3 * 0.7)})
    assert (c.history[0].rank, c.beliefs("a").sd[0], c.beliefs("nothing").sd[0]) == (0, 1, 0)


@pytest.mark.filterwarnings("ignore:The default prior")
def test_current_diagnostics_far_along_a_trend():
    model = bl.DLM.from_components([bl.Trend(3, [0.1, 1e-4, 1e-7])], V=1)
    c = absorbed(bl.Coordinator(model, watch=[]), np.zeros(9999))
    c.observe({"x[10000]": 1.0})
    # One value resolves a trace of 1 - V / Var(x) in the states.
    expected = (1 - 1 / c.beliefs("x[10000]").variance.item()) / 3
    assert c.adjustment("theta[10000]", "current").resolution == pytest.approx(expected, rel=1e-9)
    assert expected == pytest.approx(0.103, abs=5e-4)
    assert c.adjustment("x[10000]", "current").resolution == pytest.approx(1)


@pytest.mark.parametrize("steps", [2000, 5000])
@pytest.mark.parametrize("states", [1, 2])
def test_a_state_that_decays_to_underflow_keeps_its_early_variance(states, steps):
    each = np.eye(states)
    c = absorbed(
        bl.Coordinator(bl.DLM(each, 0.8 * each, each, 0 * each, [0] * states, 100 * each)), np.zeros((steps, states))
    )
    expected = 0.8 / (0.01 + 0.64 / 0.36) ** 0.5
    assert c.series("theta").sd[0] == pytest.approx([expected] * states, rel=1e-12)
    assert c.beliefs("theta[1]").sd == pytest.approx([expected] * states, rel=1e-12)


def test_a_very_vague_start_is_not_taken_for_forgotten():
    data = np.random.default_rng(0).normal(5, 1, 500)
    start = absorbed(bl.Coordinator(bl.DLM(1, 1, 1, 0, 0, 1e100)), data).beliefs("theta[0]")
    assert (start.expectation[0], start.sd[0]) == pytest.approx((data.mean(), 500**-0.5), rel=1e-12)


def test_a_tiny_ma_coefficient_keeps_its_state():
    model = bl.DLM.from_components([bl.ARMA([0.5], [1e-9, 0])], V=0)
    assert model.C0.diagonal() == pytest.approx([(1 + 1e-9) / 0.75, 1e-18, 0], rel=1e-12, abs=0)


def test_a_correction_under_a_vague_prior_has_a_resolution():
    c = absorbed(bl.Coordinator(local_level(W=0, C0=1e20)), [1.0, 2.0])
    assert c.retract("x[2]").nodes["theta[1]"].resolution == pytest.approx(-0.5e-20, rel=1e-9, abs=0)


def test_a_value_that_rounding_has_lost_is_reported():
    c = bl.Coordinator(bl.DLM(1, 0.5, 0, 0, 0, 1), watch=[])
    with pytest.warns(UserWarning, match="1 value of x.2000. had no effect"):
        c.observe({"x[2000]": 0.0})


def singular_dlm(rng, steps):
    """Small multiples of 1/32, with few noises, and a world that they allow."""
    n, d = rng.integers(1, 4, 2)
    F, G, m0 = rng.integers(-1, 3, (n, d)), rng.integers(-1, 2, (d, d)), rng.integers(-2, 3, d) / 32
    V, W, C0 = (rng.integers(-1, 2, (size, rng.integers(0, size + 1))) / 32 for size in (n, d, d))
    model, world = bl.DLM(F, G, V @ V.T, W @ W.T, m0, C0 @ C0.T, steps), {}
    theta = m0 + C0 @ rng.integers(-2, 3, C0.shape[1])
    for t in range(1, steps + 1):
        nu, omega = (root @ rng.integers(-2, 3, root.shape[1]) for root in (V, W))
        theta = G @ theta + omega
        for kind, values in ("x", F @ theta + nu), ("nu", nu), ("omega", omega), ("theta", theta):
            world |= {f"{kind}[{t}].{k + 1}": float(value) for k, value in enumerate(values)}
    return model, world


@pytest.mark.parametrize("seed", range(70))
def test_any_values_of_a_singular_series_in_any_order_match_the_oracle(seed):
    rng = np.random.default_rng(seed)
    model, world = singular_dlm(rng, 6)
    oracle, known = dlm_oracle(model), {}
    c = sharded(model, 1 + seed % 3, watch=["theta[3]"] * (seed % 2))
    table = np.reshape([world[name] for name in series_evidence(model, np.zeros((6, len(model.series))))], (6, -1))
    for _ in range(4):
        if rng.random() < 0.4:
            data = np.where(rng.random(table.shape) < 0.5, table, np.nan)
            values = {name: value for name, value in series_evidence(model, data).items() if value == value}
            c.observe_series(data)
        else:
            c.observe(values := {name: world[name] for name in some(rng, world, 6)})
        what = some(rng, model.nodes, 2)
        found, expected = c.adjustment(what, "current"), oracle.diagnostics(what, known, known | values, "current")
        for name in "resolution", "size_ratio", "global_resolution":
            assert getattr(found, name) == pytest.approx(expected[name], rel=1e-7, abs=1e-9, nan_ok=True)
        c.absorb()
        known |= values
        oracle.check_coordinator(c, some(rng, world, 12))
        assert sum(each.rank for each in c.history) == oracle.rank
        assert sum(each.discrepancy for each in c.history) == pytest.approx(oracle.discrepancy, abs=1e-8)
    for name in [name for name in some(rng, world, 20) if oracle.beliefs(name)[1].item() < 1e-100][:3]:
        with pytest.raises(bl.DataError, match="contradicts"):
            c.observe({name: world[name] + 1e-5})


@pytest.mark.parametrize("shards", [1, 3])
def test_a_total_among_its_parts_is_redundant_at_every_step(shards):
    rng, parts = np.random.default_rng(0), np.array([[1, 0], [0, 1], [0.1, 0.7]])
    data = np.cumsum(rng.normal(size=(3000, 2)), axis=0) @ parts.T
    model = bl.DLM(parts, np.eye(2), parts @ parts.T, [1, 1], [0, 0], [1e24, np.inf])
    c = absorbed(sharded(model, shards, watch=[]), data)
    assert c.history[0].rank == 5999
    with pytest.raises(bl.DataError, match=r"x\[3001\].3.*only be 0.8\b"):
        c.observe({"x[3001]": [1, 1, 0.8001]})


def test_a_long_exact_line_agrees_with_its_first_two_values():
    c = absorbed(bl.Coordinator(level_and_slope(V=0, W=[0, 0], C0=[np.inf] * 2)), 3000.1 - 0.3 * np.arange(50_000))
    assert c.beliefs("theta[50000].2").expectation == pytest.approx([-0.3])


@pytest.mark.parametrize(
    ("expectation", "variance"), [([1.0], [[np.nan]]), ([np.nan], [[1.0]]), ([14.0], [[1.0]]), ([1.0], [[np.inf]])]
)
def test_the_oracle_fails_a_wrong_answer_under_any_prior(expectation, variance):
    oracle = Oracle()
    oracle.add("mu", ["mu"], [0], [[1e30]])
    oracle.add("y", ["y"], [0], [[1]], ["mu"], [[1]])
    oracle.condition({"y": 1.0}).check("mu", [1.0], [[1.0]])
    with pytest.raises(AssertionError):
        oracle.check("mu", expectation, variance)
