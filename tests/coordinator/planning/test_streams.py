"""The shortcuts that make rounds cheap give what the long way does."""

import copy
import gc
import pickle
import tracemalloc

import numpy as np
import pytest

import bayeslin as bl
from bayeslin.beliefs import monitors as gauges
from bayeslin.beliefs.chain.fixed_point import FixedPointSmoother
from bayeslin.beliefs.chain.segment import Segment
from bayeslin.coordinator.planning import stream_planner
from examples import absorbed, level_and_slope, local_level, random_dag, random_dlm, sharded, simulate, some, toy
from oracle import dlm_oracle


@pytest.mark.parametrize("seed", range(16))
def test_any_mixture_of_calls_on_a_stream_matches_the_oracle(seed, monkeypatch):
    monkeypatch.setattr(stream_planner, "_MOST_WAITING", 3)
    rng = np.random.default_rng(seed)
    model = random_dlm(rng, 22, varying=seed % 2)
    c, oracle, known = bl.Coordinator(model, watch=[]), dlm_oracle(model), {}
    for t, row in enumerate(simulate(model, 20, rng, missing=0.2), 1):
        values = {name: value for name, value in zip(oracle.variables(f"x[{t}]"), row, strict=True) if value == value}
        if (choice := rng.integers(12)) == 0:
            c.observe({f"x[{t}]": row + 1})
            c.discard()
        c.observe({f"x[{t}]": row})
        if choice == 1:
            oracle.condition(known).check_coordinator(c, rng.choice([f"theta[{t - 1}]", f"x[{t}]", "theta[0]"]))
        elif choice == 2:
            effect = c.adjustment(f"theta[{t}]")
            oracle.condition(known | values).check(f"theta[{t}]", effect.expectation, effect.variance)
        c.absorb()
        known |= values
        if choice == 3 and values:
            c.revise(values := dict.fromkeys(values, 0.5))
            known |= values
        elif choice == 4:
            absorbed(c, values := {oracle.variables(f"omega[{t}]")[0]: 0.25})
            known |= values
        oracle.condition(known).check_coordinator(c, f"{rng.choice(['theta', 'x', 'omega'])}[{t + rng.integers(2)}]")
    oracle.check_coordinator(c, ["theta[2]", "nu[19]"])
    assert c.log_likelihood == pytest.approx(oracle.log_likelihood, rel=1e-11)


def test_a_streamed_value_that_overflows_is_refused_and_changes_nothing():
    c = absorbed(absorbed(bl.Coordinator(local_level(), watch=[]), {"x[1]": 1.0}), {"x[2]": 2.0})
    earlier = c.beliefs("theta[2]")
    with pytest.raises(bl.DataError, match="overflow"):
        c.observe({"x[3]": 1e200})
    absorbed(absorbed(c, {"x[3]": 3.0}), {"x[4]": 4.0})
    oracle = dlm_oracle(local_level())
    oracle.condition({"x[1].1": 1, "x[2].1": 2}).check("theta[2]", earlier.expectation, earlier.variance)
    oracle.condition({f"x[{t}].1": t for t in range(1, 5)}).check_coordinator(c, "theta[4]")


@pytest.mark.parametrize("lateness", [0, 1, 70])
@pytest.mark.parametrize("diffuse", [False, True])
def test_a_recorded_round_walks_back_only_through_its_own_steps(diffuse, lateness, monkeypatch):
    model = bl.DLM.from_components([bl.Trend(), bl.Seasonal(4, 0.0)], 1.0, diffuse=diffuse)
    data, walked = np.random.default_rng(0).normal(size=5040), []
    gapped = np.where(np.arange(5000) < 5000 - lateness, data[:5000], np.nan)
    c = absorbed(bl.Coordinator(model), gapped)
    retreat = Segment.retreat
    monkeypatch.setattr(
        Segment, "retreat", lambda own, *given: (walked.append(own.stop - own.start), retreat(own, *given))
    )
    for t in range(5001, 5041):
        before = c.beliefs("theta[1]") if t == 5040 else None
        absorbed(c, {f"x[{t - lateness}]": data[t - lateness - 1], **({f"x[{t}]": None} if lateness else {})})
    assert sum(walked) < 40 * (10 + 10 * lateness)
    fresh = absorbed(bl.Coordinator(model, watch=[]), data[: 5039 - lateness])
    assert before.variance == pytest.approx(fresh.beliefs("theta[1]").variance, abs=1e-12)
    fresh.observe({f"x[{5040 - lateness}]": data[5039 - lateness]})
    expected, found = fresh.adjustment("theta[1]"), c.history[-1].nodes["theta[1]"]
    assert (found.resolution, found.size) == pytest.approx((expected.resolution, expected.size), rel=1e-7, abs=0)


@pytest.mark.parametrize("seed", range(18))
def test_nodes_behind_the_online_filter_get_the_figures_of_the_long_way(seed, monkeypatch):
    monkeypatch.setattr(stream_planner, "_MOST_WAITING", 7)
    rng, asked = np.random.default_rng(seed), []
    marginals = FixedPointSmoother.marginals
    monkeypatch.setattr(FixedPointSmoother, "marginals", lambda own: (asked.append(own), marginals(own))[1])
    if seed < 14:
        model = random_dlm(rng, 41, varying=seed % 2)
        data, done = simulate(model, 40, rng, missing=0.2), 8
    else:
        model = bl.DLM.from_components([bl.Trend(), bl.Seasonal(3, seed % 2)], 1.0, diffuse=True)
        data, done = np.where(rng.random((332, 1)) < 0.2, np.nan, rng.normal(size=(332, 1))), 300
    watch = ["theta[1]", f"theta[{done - 1}]", f"nu[{done}]", f"x[{done - 2}]"]
    quick, slow = (absorbed(sharded(model, shards, watch=watch), data[:done]) for shards in (0, 1))
    for t, row in enumerate(data[done:], done + 1):
        choice = rng.integers(10)
        for c in quick, slow:
            if choice == 0:
                c.observe({f"x[{t}]": row + 1})
                c.record()
                c.discard()
            c.observe({f"x[{t}]": row})
            c.absorb()
            c.beliefs("theta[2]" if choice == 1 else f"theta[{t + choice % 2}]")
        assert quick.history[-1]._figures[:, :2] == pytest.approx(slow.history[-1]._figures[:, :2], abs=1e-11)
        assert quick.history[-1]._figures[:, 4:6] == pytest.approx(slow.history[-1]._figures[:, 4:6], nan_ok=True)
    assert quick.log_likelihood == pytest.approx(slow.log_likelihood, rel=1e-11)
    assert len(asked) > 10 or seed in (14, 16)  # A fixed season never forgets its diffuse start.


@pytest.mark.parametrize("diffuse", [False, True])
@pytest.mark.parametrize("size", [2, 40])
def test_variances_that_travel_as_triangles_arrive_whole(size, diffuse):
    model = bl.DLM.from_components([bl.Trend(), bl.Seasonal(size, 0.1)], 1.0, diffuse=diffuse)
    data = np.random.default_rng(0).normal(size=400)
    here, apart = (absorbed(sharded(model, shards), data).series(last=410) for shards in (0, 3))
    assert apart.variance == pytest.approx(here.variance, abs=1e-9)
    assert apart.expectation == pytest.approx(here.expectation, abs=1e-9)


def figures_of_a_run(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        model, _, world = random_dag(rng, 8, prior=10.0 ** rng.integers(0, 9))
    else:
        model = level_and_slope(5, V=rng.integers(2), W=[1, rng.integers(2)], C0=[rng.choice([1, 1e8, np.inf]), 1])
        world = {f"x[{t}].1": rng.normal() for t in range(1, 6)}
    c = sharded(model, seed % 3)
    for _ in range(4):
        c.plan(names := some(rng, world, 2))
        yield c.record()._figures
        c.discard()
        recorded = absorbed(c, {name: world[name] for name in names}).history[-1]
        yield from (recorded._figures, *recorded._flow)


@pytest.mark.parametrize("seed", range(30))
def test_the_kernel_for_many_nodes_agrees_with_the_algebra_for_one(seed, monkeypatch):
    together = list(figures_of_a_run(seed))
    monkeypatch.setattr(gauges, "_MOST_ROWS", 0)
    for found, expected in zip(together, figures_of_a_run(seed), strict=True):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("shards", [0, 2])
def test_closing_frees_the_blocks_without_the_collector(shards):
    data = np.where(np.arange(50_000) % 3, 1.0, np.nan)
    absorbed(bl.Coordinator(level_and_slope()), data[:10]).series()
    gc.disable()
    tracemalloc.start()
    try:
        c = absorbed(sharded(level_and_slope(), shards), data)
        held = tracemalloc.get_traced_memory()[0]
        c.close()
        assert tracemalloc.get_traced_memory()[0] < 1.5 * data.nbytes < held / 5
    finally:
        tracemalloc.stop()
        gc.enable()
    assert (len(c.history), np.isfinite(c.log_likelihood)) == (1, True)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_results_can_be_copied_and_a_coordinator_says_to_save(copied):
    c = absorbed(bl.Coordinator(toy()), {"x1": 3})
    history, first = c.history, dict(c.history[0].nodes)
    absorbed(c, {"x2": -1})
    assert copied(history).to_frame().equals(history.to_frame())
    assert copied(history[0]).nodes["mX3"] == first["mX3"]
    assert copied(c.beliefs("x3")).sd == c.beliefs("x3").sd
    with pytest.raises(TypeError, match=r"Use save and Coordinator\.load") as refusal:
        copied(c)
    assert isinstance(refusal.value, bl.BayesLinError)
