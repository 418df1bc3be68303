"""The oracle works in units near 1. The product gets the same model in other units, and must only change its own."""

import numpy as np
import pytest

import bayeslin as bl
from examples import absorbed, random_dag, random_tree, sharded, simulate, some
from oracle import dlm_oracle, series_evidence

STEPS = 9
PRIORS = [np.inf, 1.0, np.inf, 2.0**24, np.inf, 2.0**54, 2.0**80]  # Up to 1.2e24.
FIGURES = "resolution", "size", "size_ratio", "tail_probability", "global_resolution", "global_size"


@pytest.fixture(params=["in turn", "ahead"])
def eagerness(request, monkeypatch):
    """Shards work ahead of the focus only on large rounds, which the oracle could not check."""
    if request.param == "ahead":
        monkeypatch.setattr("bayeslin.beliefs.tree.tour._LARGE", 1)


def allowed(prior):
    """docs/accuracy.md: a finite prior's rounding grows with its sd."""
    return 1e-9 if prior == np.inf else max(1e-9, 1e-14 * prior**0.5)


def structural(rng, prior, exact):
    """A model in units near 1, data from it, the same model in other units, and the unit of each variable."""
    n = int(rng.integers(1, 3))
    order, period, ar, ma = rng.integers(1, 3), rng.choice([0, 3]), rng.choice([0, 0.75]), rng.choice([0, 0.5])
    regressors, sds = rng.integers(-4, 5, (STEPS, rng.integers(0, 3))) / 2, rng.integers(0, 3, 3) / 2
    across = np.array([[1, 0.25], [0.25, 1]])[:n, :n]

    def build(prior, series, inputs):
        noise, vague = across * np.outer(series, series), prior * series**2
        parts = [
            bl.Trend(order, [sd**2 * noise for sd in sds[:order]], prior_variance=[vague] * order),
            *[bl.Seasonal(3, sds[2] ** 2 * noise, prior_variance=[vague] * 2)] * bool(period),
            *[bl.Regression(regressors * inputs, prior_variance=vague / inputs[:, None] ** 2)] * bool(len(inputs)),
            *[bl.ARMA([ar], [ma], noise)] * bool(ar or (exact and not sds[:order].any())),
        ]
        return bl.DLM.from_components(parts, (not exact) * noise, STEPS)

    series, inputs = (10 ** rng.uniform(-12, 12, count) for count in (n, regressors.shape[1]))
    plain, scaled = build(prior, np.ones(n), np.ones(len(inputs))), build(prior, series, inputs)
    data = simulate(build(9.0, np.ones(n), np.ones(len(inputs))), STEPS, rng, 0.15)
    states = np.tile(series, len(plain.states) // n)
    states[[name.startswith("regression") for name in plain.states]] /= np.repeat(inputs, n)
    return plain, data, scaled, {"x": series, "nu": series, "theta": states, "omega": states}


def check(oracle, what, beliefs, units, tolerance):
    oracle.check(what, beliefs[0] / units, beliefs[1] / np.outer(units, units), tolerance)


def check_diagnostics(c, oracle, what, before, after, tolerance):
    for relative_to in "prior", "current":
        found, expected = c.adjustment(what, relative_to), oracle.diagnostics(what, before, after, relative_to)
        recorded = c.record().nodes.get(what) if relative_to == "prior" else None
        # A vague prior's rounding can pass for a tiny effect, which then has a ratio.
        names = FIGURES if tolerance == 1e-9 or not abs(expected["resolution"]) < tolerance**2 else FIGURES[:2]
        for result in [found, recorded] if recorded else [found]:
            for name in names:
                wanted = pytest.approx(expected[name], rel=100 * tolerance, abs=tolerance, nan_ok=True)
                assert getattr(result, name) == wanted, (
                    f"{what} {relative_to} {name} {getattr(result, name)} {expected[name]} {expected[FIGURES[0]]}"
                )


@pytest.mark.parametrize("seed", range(42))
def test_a_series_only_changes_its_units(seed):
    rng, prior = np.random.default_rng(seed), PRIORS[seed % 7]
    plain, data, scaled, units = structural(rng, prior, exact=seed % 2)
    oracle, tolerance, split = dlm_oracle(plain), allowed(prior), int(rng.integers(1, STEPS))
    before, known = series_evidence(plain, data[:split]), series_evidence(plain, data)
    watch = [f"{kind}[{rng.integers(1, STEPS + 1)}]" for kind in units]
    c = absorbed(sharded(scaled, 1 + seed % 3, watch=watch), data[:split] * units["x"])
    c.observe_series(data[split:] * units["x"], split + 1)
    for node in watch:
        check_diagnostics(c, oracle, node, before, known, tolerance)
    c.absorb()
    assert sum(each.rank for each in c.history) == oracle.condition(known).rank
    assert sum(each.discrepancy for each in c.history) == pytest.approx(oracle.discrepancy, 100 * tolerance, tolerance)
    for name, own in units.items():
        series = c.series(name)
        for t in 1, split, STEPS:
            check(oracle, f"{name}[{t}]", (series.expectation[t - 1], series.variance[t - 1]), own, tolerance)
    for name, own in units.items():
        series = c.filtered(name)
        for t in 1, 3, STEPS:
            oracle.condition(series_evidence(plain, data[: t - (name == "x")]))
            check(oracle, f"{name}[{t}]", (series.expectation[t - 1], series.variance[t - 1]), own, tolerance)


@pytest.mark.filterwarnings("ignore:The default prior")
@pytest.mark.parametrize("seed", range(20))
def test_every_noisy_value_counts_whatever_the_default_prior_is_beside_it(seed):
    rng = np.random.default_rng(seed)
    unit, inputs = 10 ** rng.uniform(-12, 12), 10 ** rng.uniform(-12, 12, 2)
    noise = bl.ARMA([0.9], variance=unit**2) if seed % 4 else bl.Trend(2, [0, unit**2], name="smooth")
    parts = [bl.Regression(rng.normal(size=(40, 2)) * inputs), bl.Seasonal(4, 0), noise]
    model = bl.DLM.from_components(parts, V=seed % 2 * unit**2)
    assert absorbed(sharded(model, 1 + seed % 3, watch=[]), rng.normal(size=40) * unit).history[0].rank == 40


@pytest.mark.usefixtures("eagerness")
@pytest.mark.parametrize("seed", range(48))
def test_a_dag_only_changes_its_units(seed):
    rng, prior = np.random.default_rng(seed), [1.0, 2.0**24, 2.0**54, 2.0**80][seed % 4]
    nodes = {f"n{k}": 10 ** rng.uniform(-12, 12) for k in range(9)}
    dag, oracle, world = random_dag(rng, 9, nodes, prior)
    units, tolerance = {name: nodes[name.split(".")[0]] for name in world}, allowed(prior)
    before, now = ({name: world[name] for name in some(rng, world, 5)} for _ in range(2))
    c = absorbed(sharded(dag, 1 + seed % 3), {name: value * units[name] for name, value in before.items()})
    c.observe({name: value * units[name] for name, value in now.items()})
    for node in some(rng, nodes, 4):
        check_diagnostics(c, oracle, node, before, before | now, tolerance)
    c.absorb()
    assert sum(each.rank for each in c.history) == oracle.condition(before | now).rank
    beliefs = c.beliefs(list(world))
    check(oracle, list(world), (beliefs.expectation, beliefs.variance), np.array(list(units.values())), tolerance)
    for name in [name for name in world if oracle.beliefs(name)[1].item() < 1e-100][:3]:
        with pytest.raises(bl.DataError, match="contradicts"):
            c.observe({name: (world[name] + 0.5) * units[name]})


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.usefixtures("eagerness")
def test_typed_cliques_only_change_their_units(seed):
    rng, scaled = np.random.default_rng(seed), bl.CliqueTree()
    tree, oracle, world = random_tree(rng, 8)
    units, plain = {name: 10 ** rng.uniform(-12, 12) for name in world}, bl.Coordinator(tree)
    for clique in map(plain.info, tree.cliques):
        own, (mean, variance) = np.array([units[name] for name in clique.variables]), oracle.beliefs(clique.name)
        scaled.add_clique(clique.name, clique.variables, mean * own, variance * np.outer(own, own), clique.neighbours)
    known = {name: world[name] for name in some(rng, world, 10)}
    c = absorbed(sharded(scaled, 1 + seed % 3), {name: value * units[name] for name, value in known.items()})
    beliefs = c.beliefs(list(world))
    assert c.history[0].rank == oracle.condition(known).rank
    check(oracle, list(world), (beliefs.expectation, beliefs.variance), np.array(list(units.values())), 1e-9)
