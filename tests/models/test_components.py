"""Known inputs, uneven times, and long or separate series."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import bayeslin as bl
from bayeslin.beliefs.chain import sparsity
from bayeslin.beliefs.chain import system as system
from bayeslin.beliefs.chain import trajectory as trajectory
from bayeslin.beliefs.chain.sparsity import Sparsity
from bayeslin.models.series.dlm import chain_of
from examples import ROOT, absorbed, level_and_slope, local_level, random_dlm, sharded, simulate
from oracle import dlm_oracle, series_evidence

NILE = bl.read_table(ROOT / "configs/nile.csv").to_numpy()


def with_inputs(model, **inputs):
    return bl.DLM(model.F, model.G, model.V, model.W, model.m0, model.C0, **inputs)


@pytest.mark.parametrize("seed", range(12))
def test_known_inputs_match_the_oracle(seed, tmp_path):
    rng = np.random.default_rng(seed)
    plain = local_level() if seed < 2 else random_dlm(rng, 7, varying=seed % 4 == 0)
    (n, d), lead = plain.F.shape[-2:], (7,) * (seed % 2)
    inputs = {"series_intercept": rng.normal(size=(*lead, n)), "state_intercept": rng.normal(size=(*lead, d))}
    model = with_inputs(plain, steps=7, **inputs)
    data, c = rng.normal(size=(6, n)), sharded(model, seed % 3, watch=[])
    for t, row in enumerate(data, 1):
        absorbed(c, {f"x[{t}]": row})
    oracle = dlm_oracle(model).condition(series_evidence(model, data))
    oracle.check_coordinator(c, "x[7]")
    c.save(tmp_path / "run")
    c = bl.Coordinator.load(tmp_path / "run")
    oracle.check_coordinator(c, ["theta[0]", "omega[3]", "nu[4]", "theta[7]"])
    assert c.log_likelihood == pytest.approx(oracle.log_likelihood)
    assert c.series("signal").expectation + c.series("nu").expectation == pytest.approx(c.series("x").expectation)
    forecasts = c.filtered("x")
    oracle.condition(series_evidence(model, data[:3])).check("x[4]", forecasts.expectation[3], forecasts.variance[3])


def test_known_inputs_on_the_nile_equal_statsmodels_on_any_shards():
    dam = np.where(np.arange(1871, 1971) == 1899, -250.0, 0.0)
    model = local_level(100, V=15099, W=100, C0=1e6, series_intercept=900, state_intercept=dam)
    peer = KalmanSmoother(1, 1, design=[[1]], transition=[[1]], selection=[[1]], obs_cov=[[15099]], state_cov=[[100]])
    peer.bind(NILE.copy())
    peer["obs_intercept"], peer["state_intercept"] = np.array([900.0]), np.roll(dam, -1)[None]
    peer.initialize_known(np.zeros(1), np.array([[1e6 + 100]]))
    for shards in 0, 3:
        found = absorbed(sharded(model, shards), NILE).series().expectation
        assert found == pytest.approx(peer.smooth().smoothed_state.T, abs=1e-7)


def test_an_exact_value_is_judged_with_the_inputs():
    c = absorbed(bl.Coordinator(local_level(V=0, W=0, series_intercept=10, state_intercept=1)), [12.0, 13.0])
    with pytest.raises(bl.DataError, match="can only be 14"):
        c.observe({"x[3]": 13.0})


def smoothed(parts, data, **options):
    model = bl.DLM.from_components(parts, 1.0, index=data.index, **options)
    c = absorbed(bl.Coordinator(model, watch=[]), data)
    return c.series().to_frame(), c.log_likelihood


ANY_GAP = [bl.Trend(prior_variance=9), bl.Seasonal(24, 0.1, 2, prior_variance=9), bl.Cycle(10), bl.ARMA([0.7])]
WHOLE_GAPS = [bl.Trend(3, damping=0.9, prior_variance=9), bl.Seasonal(4, prior_variance=9), bl.ARMA([0.5, -0.4], [0.3])]


@pytest.mark.parametrize("parts", [ANY_GAP, WHOLE_GAPS])
def test_a_gap_gives_what_missing_steps_would(parts):
    rng = np.random.default_rng(0)
    even = pd.Series(rng.normal(size=120), pd.date_range("2024", periods=120, freq="h"))
    even = even.mask(np.append(False, rng.random(119) < 0.7))
    (found, own), (expected, height) = smoothed(parts, even.dropna(), time_unit="1h"), smoothed(parts, even)
    assert found.to_numpy() == pytest.approx(expected.loc[found.index].to_numpy(), abs=1e-9)
    assert (own, len(found) < 60) == (pytest.approx(height), True)


@pytest.mark.parametrize("parts", [ANY_GAP, [bl.Trend(2, prior_variance=9)]])
def test_an_empty_step_between_whole_units_changes_nothing(parts):
    data = pd.Series(np.sin(np.arange(5.0)), [0.0, 3.0, 6.0, 10.0, 13.0])
    more = data.reindex(sorted([*data.index, 1.4, 7.25, 11.5]))
    (found, _), (expected, _) = (smoothed(parts, each, time_unit=1) for each in (more, data))
    assert found.loc[data.index].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-10)


@pytest.mark.parametrize(
    ("part", "options", "cause"),
    [
        *((part, {"index": [0, 1.5, 2], "time_unit": 1}, "no meaning between") for part in [*WHOLE_GAPS, bl.Trend(2)]),
        (bl.Trend(), {"time_unit": "1h"}, "needs an index"),
        (bl.Trend(), {"index": [1, 2], "time_unit": "1h"}, "positive number"),
        (bl.Trend(), {"index": pd.date_range("2024", periods=3), "time_unit": 1}, "fixed length"),
        (bl.Trend(), {"index": [2, 1], "time_unit": 1}, "must rise"),
        (bl.Trend(), {"series_intercept": np.ones((3, 2))}, "series_intercept has shape"),
        (bl.Trend(damping=0.9), {}, "order 1 has none"),
        (bl.Cycle(10, 1.5), {}, "at most 1"),
        (bl.Factors(2), {}, "count of 'factors'"),
        (bl.Factors(1, quarterly=["gpd"]), {"series": ["gdp"]}, "Did you mean 'gdp'"),
    ],
)
def test_a_model_without_meaning_is_refused(part, options, cause):
    with pytest.raises(bl.ModelError, match=cause):
        bl.DLM.from_components([part], 1.0, **options)


def test_new_components_come_back_from_a_checkpoint_and_can_be_drawn_and_fitted(tmp_path):
    rng, times = np.random.default_rng(0), np.cumsum(np.random.default_rng(1).integers(1, 4, 80))
    parts = [bl.Trend(2, damping=0.9), bl.Cycle(12), bl.Factors(1)]
    model = bl.DLM.from_components(parts, [1, 1], index=times, time_unit=1, diffuse=True, series_intercept=[1, 2])
    c = absorbed(bl.Coordinator(model, watch=["theta[2]"]), data := rng.normal(size=(80, 2)).cumsum(axis=0))
    c.save(tmp_path / "run")
    loaded = bl.Coordinator.load(tmp_path / "run")
    assert loaded.series("cycle").expectation == pytest.approx(c.series("cycle").expectation)
    with pytest.warns(UserWarning, match="not converged"):
        one, other = (bl.fit(each, data, 20, free="all").log_likelihood for each in (model, loaded.model))
    assert one == other
    assert "The contribution of factors" in bl.write_report(loaded, tmp_path / "report.html").read_text()


SPARSE = {
    "season": lambda prior: bl.DLM.from_components([bl.Trend(2), bl.Seasonal(5, prior_variance=prior)], 1e-3, 9),
    "exact": lambda prior: bl.DLM.from_components(
        [bl.ARMA([0.5, 0.2], [0.4, 0, 0.1]), bl.Trend(1, 0, prior_variance=prior)], 0, 9
    ),
    "apart": lambda prior: bl.DLM.from_components([bl.Trend(2, [1, 0], prior_variance=prior)], [1, 2, 0], 9),
    "dense": lambda _: random_dlm(np.random.default_rng(5), 9, varying=True),
    "singular": lambda prior: level_and_slope(9, G=[[1, 1], [0, 0]], W=[1, 0], C0=[prior, 0]),
}


@pytest.mark.filterwarnings("ignore:The default prior")
@pytest.mark.parametrize("prior", [1.0, 1e12, np.inf])
@pytest.mark.parametrize("case", SPARSE)
@pytest.mark.parametrize("apart", [False, True])
def test_plane_rotations_and_recomputed_segments_match_the_oracle(case, prior, apart, monkeypatch):
    monkeypatch.setattr(Sparsity, "of", lambda F, *_: Sparsity(True, apart, np.zeros(sum(F.shape[1:]), int)))
    for name, value in (
        (system, {"_BULKY_RECORD": 0, "_MOST_BYTES": 0}),
        (trajectory, {"_RECOMPUTED_BYTES": 0, "_FEWEST_STEPS": 3}),
    ):
        for key, own in value.items():
            monkeypatch.setattr(name, key, own)
    model, rng = SPARSE[case](prior), np.random.default_rng(0)
    data = rng.normal(size=(8, len(model.series)))
    late, data[2] = data[2].copy(), np.nan
    c = absorbed(absorbed(bl.Coordinator(model, watch=["theta[5]"]), data), {"x[3]": late})
    data[2] = late
    oracle = dlm_oracle(model).condition(series_evidence(model, data))
    for name in "theta", "omega", "x":
        series = c.series(name)
        for t in 1, 4, 9:
            oracle.check(f"{name}[{t}]", series.expectation[t - 1], series.variance[t - 1])
    oracle.check_coordinator(c, ["theta[1]", "nu[5]", "theta[8]"])
    signal, noise, series = (c.series(name, 2, 7) for name in ("signal", "nu", "x"))
    assert signal.expectation + noise.expectation == pytest.approx(series.expectation, abs=1e-9)
    assert signal.variance == pytest.approx(noise.variance, abs=1e-9)
    assert c.log_likelihood == pytest.approx(oracle.log_likelihood, rel=1e-9)


@pytest.mark.parametrize("shards", [0, 2])
@pytest.mark.parametrize("prior", [4.0, np.inf])
def test_series_that_share_nothing_are_as_each_alone(prior, shards):
    rng = np.random.default_rng(0)
    data, noises = np.where(rng.random((700, 16)) < 0.1, np.nan, rng.normal(size=(700, 16))), rng.uniform(1, 2, 16)
    parts = [bl.Trend(2, prior_variance=prior)]
    c = absorbed(sharded(bl.DLM.from_components(parts, noises, 700, series_intercept=1), shards, watch=[]), data)
    alone = [
        absorbed(bl.Coordinator(bl.DLM.from_components(parts, v, series_intercept=1)), x)
        for v, x in zip(noises, data.T, strict=True)
    ]
    assert c.log_likelihood == pytest.approx(sum(each.log_likelihood for each in alone), rel=1e-12)
    whole, part, own = c.series(), c.series("theta", 300, 650, full_variance=False), alone[3].series()
    assert whole.expectation[:, 3::16] == pytest.approx(own.expectation, abs=1e-10)
    assert whole.variance[:, 3::16, 3::16] == pytest.approx(own.variance, abs=1e-10)
    assert np.abs(whole.variance[:, 3, 4]).max() < 1e-12
    assert part.sd[:, 3::16] == pytest.approx(own.sd[299:650], abs=1e-10)
    assert c.series("omega").sd[:, 3::16] == pytest.approx(alone[3].series("omega").sd, abs=1e-10)


def test_sparsity_is_found_from_the_zeros():
    season = bl.DLM.from_components([bl.Trend(), bl.Seasonal(52)], 1)
    models = with_inputs(season), bl.DLM.from_components([bl.Trend()], np.ones(50))
    assert [chain_of(each).stacks(0, 1).sparsity[:2] for each in models] == [(True, False), (True, True)]
    dense = np.random.default_rng(0).normal(size=(sparsity._FEWEST_ROWS,) * 2)
    assert Sparsity.of(*[dense[None]] * 4)[:2] == (False, False)


def test_a_long_season_keeps_few_records(monkeypatch):
    monkeypatch.setattr(system, "_MOST_BYTES", 2**22)
    monkeypatch.setattr(trajectory, "_RECOMPUTED_BYTES", 2**22)
    parts = [bl.Trend(prior_variance=9), bl.Seasonal(48, 0.1, prior_variance=9)]
    model = bl.DLM.from_components(parts, 1.0)
    data = simulate(model, 2000, np.random.default_rng(0), 0.1)
    absorbed(bl.Coordinator(model), data[:5]).series("seasonal")
    tracemalloc.start()
    found = absorbed(bl.Coordinator(model), data).series("seasonal")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 2 * 48**2 / 3
    peer = KalmanSmoother(
        1, 48, design=model.F, transition=model.G, selection=np.eye(48), obs_cov=model.V, state_cov=model.W
    )
    peer.bind(data)
    peer.initialize_known(model.m0, model.G @ model.C0 @ model.G.T + model.W)
    theirs = peer.smooth()
    assert found.expectation[:, 0] == pytest.approx(theirs.smoothed_state[1], abs=1e-7)
    assert found.variance[:, 0, 0] == pytest.approx(theirs.smoothed_state_cov[1, 1], abs=1e-7)
