"""Each question against plain conditioning in 200 digits, on models of every kind, whole and in shards."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.beliefs.chain import sums
from bayeslin.beliefs.chain import system as system
from bayeslin.coordinator.explaining import explanations
from examples import (
    ROOT,
    SHARED,
    absorbed,
    level_and_slope,
    local_level,
    needs_shared_data,
    random_dag,
    random_dlm,
    random_tree,
    sharded,
    simulate,
    some,
)
from oracle import dlm_oracle, series_evidence

SEEDS = [*range(36), *range(104, 176, 6)]  # From 100 on, there is one state and one series.


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(sums, "_CHUNK_BYTES", 500)


def random_series(rng, kind):
    if kind == 0:
        return random_dlm(rng, 11, varying=rng.integers(2))
    if kind == 1:  # Diffuse, with intercepts.
        parts = [bl.Trend(2, [0.5, 0.1 * rng.integers(2)]), bl.Seasonal(3, 0.2 * rng.integers(2))]
        return bl.DLM.from_components(parts, 1.0, 11, diffuse=True, series_intercept=rng.normal(size=11))
    if kind == 2:  # No noise in x, and one for two states.
        return bl.DLM.from_components([bl.ARMA([0.5], [0.4]), bl.Trend(prior_variance=4)], 0.0, 11)
    F = [[1, 0], [1, 0], [1, 1]]  # The second series repeats the first.
    return bl.DLM(F, [[1, 1], [0, 0.5]], [[1, 1, 0], [1, 1, 0], [0, 0, 2]], [0, 1], [0, 0], [1e6, 1], 11)


def scalar_series(rng, seed):
    F, G, W = (rng.uniform(0.3, 1.5, (11, 1, 1)) * (rng.random((11, 1, 1)) < 0.8) for _ in range(3))
    intercepts = {"series_intercept": rng.normal(size=11), "state_intercept": rng.normal(size=11)}
    start = np.inf if seed % 4 == 3 else 2.0
    G *= rng.choice([-1, 1], G.shape)
    F[:4] = G[:4] = 1.0  # So that the data determine a diffuse start.
    return bl.DLM(F, G, 0.7, W if seed % 3 else 0.0, 1.0, start, 11, **intercepts)


def case(seed):
    """A coordinator, its oracle, the values that it has absorbed, some further ones, and all the variables."""
    rng = np.random.default_rng(seed)
    if (kind := seed % 6) < 4:
        model = random_series(rng, kind) if seed < 100 else scalar_series(rng, seed // 6)
        oracle = dlm_oracle(model)
        data = rng.normal(size=(9, len(model.series))) * 2
        data[:, 1:2] = data[:, :1] if kind == 3 else data[:, 1:2]
        world = {name: value for name, value in series_evidence(model, data).items() if rng.random() < 0.9}
        world |= {oracle.variables("theta[4]")[-1]: 0.5} if kind < 2 and seed % 4 < 2 else {}
        later = [name for name in world if name.startswith(("x[9]", "x[3]"))]
    else:
        model, oracle, everything = random_dag(rng, 10) if kind == 4 else random_tree(rng, 8)
        names = [str(name) for name in rng.permutation(list(everything))]
        world, later = {name: float(everything[name]) for name in names[:7]}, names[5:7]
    old, new = ({name: value for name, value in world.items() if (name in later) == is_new} for is_new in (False, True))
    c = absorbed(sharded(model, seed // 6 % 4), old)
    return c, oracle.condition(old), old, new, list(oracle._number), rng


def weights_for(rng, names):
    return {name: float(rng.normal()) for name in some(rng, names, 4)}


def moments(oracle, weights):
    mean, variance = oracle.exact(list(weights))
    own = np.array(list(weights.values()), dtype=object)
    return float(own @ mean), float(own @ variance @ own)


def counted(oracle, values):
    return [name for name, _ in oracle.condition(values)._observed]


@pytest.mark.parametrize("few", [0, 300])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_combination(seed, few, monkeypatch):
    monkeypatch.setattr(explanations, "_FEW", few)
    c, oracle, _, _, names, rng = case(seed)
    for weights in weights_for(rng, names), {name: float(rng.normal()) for name in names}:
        found = c.combination(weights)
        assert (found.expectation[0], found.variance[0, 0]) == pytest.approx(
            moments(oracle, weights), rel=1e-8, abs=1e-9
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_each_weight_is_what_a_change_in_its_value_would_do(seed):
    c, oracle, old, _, names, rng = case(seed)
    target = weights_for(rng, names)
    table = c.influence(target)
    assert table["value"].to_dict() == old
    # A redundant value has no weight. Which of a redundant set that is, is free to choose.
    kept = {
        name: old[name]
        for name in counted(
            oracle, {name: old[name] for name in table["weight"].abs().sort_values(ascending=False).index}
        )
    }
    assert table["weight"].drop(list(kept)).abs().max(skipna=False) < 1e-12 or len(kept) == len(old)
    before = moments(oracle.condition(kept), target)[0]
    changes = [moments(oracle.condition(kept | {name: value + 1}), target)[0] - before for name, value in kept.items()]
    assert table["weight"][list(kept)].tolist() == pytest.approx(changes, abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_news(seed):
    c, oracle, old, new, names, rng = case(seed)
    target = weights_for(rng, names)
    before, expected = moments(oracle, target)[0], oracle.beliefs(list(new))[0]
    c.observe(new)
    table, after = c.news(target).loc[list(new)], moments(oracle.condition(old | new), target)[0]
    assert table["expected"].tolist() == pytest.approx(expected, abs=1e-8)
    assert table["impact"].sum() == pytest.approx(after - before, abs=1e-8)
    if len(counted(oracle, old | new)) == len(counted(oracle, old)) + len(new):
        changes = [
            moments(oracle.condition(old | new | {name: value + 1}), target)[0] - after for name, value in new.items()
        ]
        assert table["weight"].tolist() == pytest.approx(changes, abs=1e-8)
    c.absorb()
    assert c.combination(target).expectation[0] == pytest.approx(after, abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_design_takes_the_best_candidate_each_time(seed):
    c, oracle, old, _, names, rng = case(seed)
    varying = [name for name in names if oracle.beliefs(name)[1][0, 0] > 1e-9]
    if not varying:
        with pytest.raises(bl.DataError, match="already known exactly"):
            c.design(names[0], names)
        return
    target = some(rng, varying, 2)
    candidates = [*map(str, rng.permutation(names)[:4]), *map(str, rng.permutation(list(c.model.nodes))[:2])]
    inverse = np.linalg.pinv(variance := oracle.beliefs(target)[1], rcond=1e-12)

    def resolved(chosen):
        left = oracle.condition(dict.fromkeys(oracle.variables(chosen), 0.0) | old).beliefs(target)[1]
        return np.trace(inverse @ (variance - left)) / np.linalg.matrix_rank(variance, rtol=1e-12)

    table, chosen = c.design(target, candidates, 3), []
    for name, total in table["total_resolution"].items():
        assert total == pytest.approx(max(resolved([*chosen, each]) for each in candidates), abs=1e-7)
        chosen.append(name)
        assert total == pytest.approx(resolved(chosen), abs=1e-7)
    assert table["resolution"].cumsum().tolist() == pytest.approx(table["total_resolution"].tolist())
    oracle.condition(old).check_coordinator(c, target)
    c.observe({})  # It has left no round open.


def own_z(oracle, name, old, kind):
    """A term's z and effect, by their definitions."""
    if kind == 5:
        mean, variance = oracle.condition({other: old[other] for other in old if other != name}).beliefs(name)
        return (old[name] - mean[0]) / variance[0, 0] ** 0.5, old[name] - mean[0]
    term = {name: 1.0} | {parent: -float(slope) for parent, slope in oracle._parents[name]}
    (start, prior), (end, left) = (moments(oracle.condition(each), term) for each in ({}, old))
    return (end - start) / (prior - left) ** 0.5, (end - start) * prior / (prior - left)


@pytest.mark.parametrize("seed", SEEDS)
def test_surprises_have_their_own_z_and_the_largest_comes_first(seed):
    c, oracle, old, _, names, _ = case(seed)
    if (kind := seed % 6) == 5:
        c.revise({name: None for name in old if name not in counted(oracle, old)} or old)
        old = {name: old[name] for name in counted(oracle, old)}
        terms = list(old)
    else:
        terms = [
            name
            for name in names
            if oracle._noise[name][name] and (kind == 4 or name.startswith("omega") or f"x{name[2:]}" in old)
        ]
    table = c.surprises(4)
    for name, row in table[table["z"].abs() <= 4].iterrows():
        assert (row["z"], row["effect"]) == pytest.approx(own_z(oracle, name, old, kind), rel=1e-5, abs=1e-7)
    sizes = [abs(own_z(oracle, name, old, kind)[0]) for name in terms if kind == 5 or is_resolved(oracle, name, old)]
    assert table["z"].abs().max() == pytest.approx(max(sizes), rel=1e-6) or table["z"].abs().max() > 4
    assert table["z"].abs().is_monotonic_decreasing


def is_resolved(oracle, name, old):
    term = {name: 1.0} | {parent: -float(slope) for parent, slope in oracle._parents[name]}
    prior, left = (moments(oracle.condition(each), term)[1] for each in ({}, old))
    return prior - left > 1e-8 * prior


@pytest.mark.parametrize("few", [0, 300])
@pytest.mark.parametrize("seed", [*range(18), *range(104, 140, 6)])
def test_draws_have_the_adjusted_moments_and_are_the_same_in_any_shards(seed, few, monkeypatch):
    monkeypatch.setattr(explanations, "_FEW", few)
    monkeypatch.setattr(sums, "_CHUNK_BYTES", 2**21)
    c, oracle, old, _, names, rng = case(seed)
    chosen = [*some(rng, names, 8), next(iter(old))]
    draws, (mean, variance) = c.draws(chosen, 20_000, seed=1), oracle.beliefs(chosen)
    sds = np.sqrt(np.abs(variance.diagonal())) + 1e-7
    assert (np.abs(draws.mean(axis=0) - mean) < 0.035 * sds).all()
    assert (np.abs(np.cov(draws.T) - variance) < 0.05 * np.outer(sds, sds)).all()
    other = sharded(c.model, 3 - seed // 6 % 4)
    for part in dict(list(old.items())[3:]), dict(list(old.items())[:3]):
        absorbed(other, part)
    assert other.draws(chosen, 20_000, seed=1)[:50] == pytest.approx(draws[:50], abs=1e-7)
    assert not (c.draws(chosen, 2, seed=2) == draws[:2]).all() or sds.max() < 1e-6


@pytest.mark.parametrize("shards", [0, 3])
def test_draws_of_a_series_keep_the_model_s_equations(shards):
    model = bl.DLM.from_components(
        [bl.Trend(2, [1, 0.1]), bl.Seasonal(4, 0.0)], 1.0, 30, diffuse=True, series_intercept=5
    )
    data = np.where(np.arange(25) % 7 == 3, np.nan, np.random.default_rng(0).normal(size=25).cumsum())
    c = absorbed(sharded(model, shards), data)
    theta, x, nu, signal, season = (
        c.draws(name, 4000, 0, first=3, last=28) for name in ("theta", "x", "nu", "signal", "seasonal")
    )
    assert theta.shape == (4000, 26, 5)
    assert x[:9] == pytest.approx((theta @ model.F.T + 5 + nu)[:9])
    assert (signal + nu)[:9] == pytest.approx(x[:9])
    assert season[:9, :, 0] == pytest.approx(theta[:9, :, 2])
    assert (x[:, 0, 0] == data[2]).all()
    mean, variance = (
        dlm_oracle(model).condition(series_evidence(model, data)).beliefs(["theta[3].level", "x[11]", "x[28]"])
    )
    picked = np.column_stack((theta[:, 0, 0], x[:, 8], x[:, -1]))
    assert (np.abs(picked.mean(axis=0) - mean) < 0.07 * np.sqrt(variance.diagonal())).all()
    assert picked.var(axis=0) == pytest.approx(variance.diagonal(), rel=0.1)


def test_a_long_series_that_is_recomputed_when_read_gives_the_same(monkeypatch):
    monkeypatch.setattr(sums, "_CHUNK_BYTES", 2**16)
    model = bl.DLM.from_components([bl.Trend(), bl.Seasonal(24, 0.1)], 1.0, diffuse=True)
    data, found = np.random.default_rng(0).normal(size=900), []
    for most in system._MOST_BYTES, 0:
        monkeypatch.setattr(system, "_MOST_BYTES", most)
        c = absorbed(sharded(model, 2 * (most == 0)), data)
        found.append([c.influence("x[905]")["weight"], c.surprises()["z"], c.draws("trend", 2, 0).ravel()])
    for one, other in zip(*found, strict=True):
        assert np.asarray(one) == pytest.approx(np.asarray(other), abs=1e-8)
    assert found[0][0] @ data == pytest.approx(c.beliefs("x[905]").expectation[0])


def test_a_stream_that_has_forgotten_steps_explains_those_that_it_keeps():
    data = simulate(level_and_slope(), 400, np.random.default_rng(0))
    whole, short = absorbed(bl.Coordinator(level_and_slope()), data), bl.Coordinator(level_and_slope(), keep=30)
    for t, row in enumerate(data, 1):
        absorbed(short, {f"x[{t}]": row})
    assert short.influence("x[401]")["weight"].tolist() == pytest.approx(
        whole.influence("x[401]")["weight"][-30:].tolist()
    )
    first = short.surprises(1).iloc[0]
    assert first["time"] > 370
    assert first["z"] == pytest.approx(whole.surprises(400)["z"][first.name])


def test_the_values_of_a_long_series_have_their_own_names():
    c = bl.Coordinator(bl.DLM([[1], [1]], 1, [1, 1], 1, 0, 1, series=["a", "b"]), watch=[])
    c.observe_series(np.ones((10_011, 2)))
    c.absorb()
    assert list(c.influence("theta[5]").index) == [f"x[{t}].{part}" for t in range(1, 10_012) for part in "ab"]


def test_the_nile_broke_in_1899():
    flow = bl.read_table(ROOT / "configs/nile.csv")
    table = absorbed(bl.Coordinator(bl.load_model(ROOT / "configs/nile.toml")), flow).surprises()
    assert table.index[:2].tolist() == ["omega[29].level", "nu[43].flow"]
    assert table[["kind", "time"]][:2].to_numpy().tolist() == [["break", 1899], ["outlier", 1913]]
    assert table["z"][:2].tolist() == pytest.approx([-3.2337, -3.0390], abs=1e-4)
    assert not {"omega[27].level", "omega[28].level", "omega[30].level"} & set(table.index)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_planted_events_come_first_and_are_told_apart(unit):
    model = local_level(V=unit**2, W=0.001 * unit**2, C0=np.inf)
    data = simulate(local_level(W=0.001), 5000, np.random.default_rng(0), 0.05)
    data[1000:], data[2500], data[4000:] = data[1000:] + 60, np.nanmean(data[2490:2510]) + 52, data[4000:] + 56
    table = absorbed(bl.Coordinator(model), data * unit).surprises(5)
    assert table.index[:3].tolist() == ["omega[1001].1", "omega[4001].1", "nu[2501].1"]
    assert (table["effect"][:3] / unit).tolist() == pytest.approx([60, -4, -8], abs=2.5)
    assert table["z"][3:].abs().max() < 4.5


@needs_shared_data
def test_the_published_news_of_a_nowcast():
    given = json.loads((SHARED / "nowcast/news-112.json").read_text())
    means, sds = np.array(given["Mx"]), np.array(given["Wx"])
    old, new = (
        (pd.read_csv(SHARED / f"nowcast/news-112-{each}.csv", index_col=0) - means) / sds for each in ("old", "new")
    )
    model = bl.DLM(*(given[key] for key in ("C", "A", "R", "Q", "Z_0", "V_0")), series=given["series"])
    c, target = absorbed(bl.Coordinator(model), old.to_numpy()), {f"x[{12 * 16 + 9}].GDPC1": sds[3]}
    table, latest = c.influence(target), pd.Series(series_evidence(model, new.to_numpy())).dropna()
    assert table["weight"] @ (latest[table.index] - table["value"]) == pytest.approx(
        given["impact_revisions"], abs=1e-9
    )
    c.revise(latest[table.index].to_dict())
    c.observe(latest.drop(table.index).to_dict())
    news = c.news(target).sort_index(key=lambda names: [given["series"].index(name.split(".")[1]) for name in names])
    own = [given["series"].index(name.split(".")[1]) for name in news.index]
    found = np.column_stack(
        (
            news["expected"] * sds[own] + means[own],
            news["value"] * sds[own] + means[own],
            news["weight"] / sds[own],
            news["impact"],
        )
    )
    assert found == pytest.approx(
        np.array(given["news_table"])[~np.isnan(np.array(given["news_table"], float)[:, 0])].astype(float), rel=1e-7
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: c.surprises(0), "count must be"),
        (lambda c: c.news("x[9]"), "No round is open"),
        (lambda c: c.influence("theta[2]"), "one variable"),
        (lambda c: c.influence("thetta[2]"), "Did you mean"),
        (lambda c: c.influence(["x[1]"]), "a variable's name"),
        (lambda c: c.combination({}), "at least one name"),
        (lambda c: c.combination({"x[1]": np.nan}), r"weight of 'x\[1\].1' must be a finite"),
        (lambda c: c.combination({"theta[1]": 1}), "needs a weight for each of its 2"),
        (lambda c: c.combination({"x[1]": "two"}), "real numbers"),
        (lambda c: c.combination({"x[9]": 1e300}), "overflow"),
        (lambda c: c.design("x[9]", []), "at least one candidate"),
        (lambda c: c.design("x[9]", ["x[5]"], 2), "count"),
        (lambda c: c.design("x[9]", ["step[5]"]), "is a clique"),
        (lambda c: c.design("x[1]", ["x[5]"]), "already known exactly"),
        (lambda c: c.draws("trend", 1), "no series 'trend'"),
        (lambda c: c.draws("x[1]", 1.5), "whole number"),
        (lambda c: c.draws("x[1]", 1, seed="a"), "seed"),
        (lambda c: c.draws("x[1]", 1, last=3), "first and last are for"),
        (lambda c: c.draws("x", 10**9, last=10**6), "needs about"),
    ],
)
def test_a_bad_question_is_refused_and_changes_nothing(call, cause):
    c = absorbed(bl.Coordinator(level_and_slope()), [1.0, 2.0, 4.0])
    before = c.beliefs("theta[3]").variance
    with pytest.raises(bl.BayesLinError, match=cause):
        call(c)
    assert (c.beliefs("theta[3]").variance == before).all()
    assert len(absorbed(c, {"x[4]": 1.0}).history) == 2


def test_what_a_diffuse_start_leaves_undetermined():
    c = absorbed(bl.Coordinator(level_and_slope(C0=[np.inf, np.inf])), [1.0])
    assert c.combination({"x[2]": 1}).sd[0] == np.inf
    assert c.combination({"theta[2].1": 1, "theta[1].2": -1}).sd[0] == pytest.approx(1.5**0.5)
    assert c.influence("theta[1].1")["weight"].tolist() == pytest.approx([1])
    assert c.surprises().empty
    for call in (
        lambda: c.influence("x[2]"),
        lambda: c.design("x[3]", ["x[2]"]),
        lambda: c.draws("theta", 1),
        lambda: c.draws("x[2]", 1),
    ):
        with pytest.raises(bl.DataError, match="do not determine"):
            call()
    c.observe({"x[2]": 3.0})
    assert c.news("x[3]").iloc[0].tolist() == pytest.approx([3, np.nan, 2, np.nan], nan_ok=True)


@pytest.mark.usefixtures("local_ray")
def test_actors_give_the_same_explanations():
    model, data = (
        level_and_slope(3000, C0=[np.inf, np.inf]),
        simulate(level_and_slope(), 3000, np.random.default_rng(0), 0.1),
    )

    def answers(c):
        absorbed(c, data)
        total = c.combination({f"theta[{t}].2": 1.0 for t in range(1, 3000)})
        design = c.design("theta[1500]", [f"theta[{t}].1" for t in range(1490, 1510)], 2)
        return (
            c.surprises()["z"],
            c.influence("theta[1500].1")["weight"],
            total.sd,
            design["resolution"],
            c.draws("theta", 3, 7),
        )

    with bl.Coordinator(model, actors=2) as c:
        for found, expected in zip(answers(c), answers(bl.Coordinator(model)), strict=True):
            assert np.asarray(found) == pytest.approx(np.asarray(expected), rel=1e-7, abs=1e-7)


def test_omega_of_the_first_kept_step_has_its_influence():
    data = simulate(local_level(), 100, np.random.default_rng(0))
    whole, short = bl.Coordinator(local_level()), bl.Coordinator(local_level(), keep=3)
    for c in whole, short:
        absorbed(absorbed(c, data), {"omega[98]": 0.5})
    found = short.influence("x[101]")["weight"]
    assert "omega[98].1" in found.index
    assert found.tolist() == pytest.approx(whole.influence("x[101]")["weight"][found.index].tolist())


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 7, 34, "level", "twins"])
def test_under_a_very_vague_prior_weights_keep_nine_digits_or_there_is_a_warning(seed):
    if isinstance(seed, str):
        twins = bl.DLM([[1, 1], [1, 1]], np.eye(2), [1, 2], [0.3, 0.1], [0, 0], [1e14, 1e14], 6)
        model, target = local_level(6, C0=1e14) if seed == "level" else twins, "theta[3].1"
        oracle, old = dlm_oracle(model), series_evidence(model, np.ones((5, len(model.series))))
    else:
        model, oracle, world = random_dag(np.random.default_rng(seed), 10, prior=1e14)
        old = {name: float(world[name]) for name in counted(oracle, dict(list(world.items())[-8:]))}
        target = next(name for name in world if oracle.condition(old).beliefs(name)[1][0, 0] > 1e-9)
    c, before = absorbed(bl.Coordinator(model), old), oracle.condition(old).exact([target])[0][0]
    with warnings.catch_warnings(record=True, action="always") as said:
        found = c.influence(target)["weight"][list(old)].tolist()
    changes = [float(oracle.condition(old | {name: old[name] + 1}).exact([target])[0][0] - before) for name in old]
    assert any("may lose digits" in str(each.message) for each in said) or found == pytest.approx(changes, abs=1e-9)
    assert not (seed == "level" and said)
