"""The height is judged by plain conditioning, and the gradient by differences of that."""

import numpy as np
import pytest

import bayeslin as bl
from bayeslin.actors.transport import InProcess
from bayeslin.coordinator.rounds.evidence import Evidence
from bayeslin.fitting.choices import Choices
from bayeslin.fitting.data import FitData
from bayeslin.fitting.functions import Function
from bayeslin.fitting.objective import Objective
from bayeslin.fitting.structure import Structure
from bayeslin.fitting.unknowns import Scales
from bayeslin.models.series.dlm import chain_of, dlm_of
from examples import absorbed, simulate
from oracle import dlm_oracle, series_evidence


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr("bayeslin.fitting.data._FEWEST_STEPS", 1)


def objective_of(unknowns, data, shards):
    chain = chain_of(dlm_of(unknowns.spec))
    fitted = FitData(chain, Evidence(series=data), shards or 1, InProcess() if shards else None)
    return Objective(unknowns, fitted, Scales.of(chain, data))


def random_family(rng, steps):
    """A function of one parameter for each matrix. V or W may be singular, and the prior wide or diffuse."""
    n, d = rng.integers(1, 4, 2)
    lead, singular = (steps,) * rng.integers(2), rng.choice(["V", "W", ""])
    shapes = {
        "F": (*lead, n, d),
        "G": (*lead, d, d),
        "V": (n, n - (singular == "V")),
        "W": (*lead, d, d - (singular == "W")),
        "m0": (d,),
        "series_intercept": (*lead, n),
        "state_intercept": (d,),
    }
    arrays = {name: rng.normal(size=(2, *shape)) / (1 + d * (name == "G")) for name, shape in shapes.items()}
    is_diagonal, prior = rng.random() < 0.4, rng.choice([1.0, 1e9, np.inf], d)

    def build(C0, **sizes):
        given = {name: base + sizes[name] * change for name, (base, change) in arrays.items()}
        V, W = (given.pop(name) for name in "VW")
        V = V @ V.T * (np.eye(n) if is_diagonal else 1)
        return bl.DLM(V=V, W=W @ W.mT, C0=np.where(prior == 1, 1 + C0**2, prior), steps=steps, **given)

    return build, dict.fromkeys([*shapes, "C0"], 0.3), n, np.isinf(prior)


def drawn(model, rng):
    """Data far from the model would give a likelihood too large to difference."""
    finite = [model.F, model.G, model.V, model.W, 0 * model.m0, np.minimum(model.C0, 1)]
    expected = bl.Coordinator(model, watch=[]).series("x").expectation
    return expected + simulate(bl.DLM(*finite), model.steps, rng)


@pytest.mark.parametrize("seed", range(30))
def test_every_matrix_has_the_right_gradient(seed):
    rng = np.random.default_rng(seed)
    build, start, n, is_diffuse = random_family(rng, 6)
    data = np.where(rng.random((6, n)) < 0.15, np.nan, drawn(build(**start), rng))

    def exact(values):
        model = build(**dict(zip(start, values, strict=True)))
        moves = model.G.reshape(-1, *model.G.shape[-2:])[0][np.ix_(is_diffuse, is_diffuse)]
        return dlm_oracle(model).condition(series_evidence(model, data)).log_likelihood + np.linalg.slogdet(moves)[1]

    unknowns = Function(build, start, None, Choices((), ()), False)
    objective, values = objective_of(unknowns, data, seed % 3 * 3 // 2), unknowns.starts[0]
    assert objective.evaluate(values).log_density == pytest.approx(exact(values), rel=1e-9)
    expected = [(exact(values + step) - exact(values - step)) / 2e-6 for step in 1e-6 * np.eye(len(values))]
    assert objective.slopes() == pytest.approx(expected, rel=2e-6, abs=2e-6)


FULL = [[1, 0.3], [0.3, 2]]
COMPONENTS = {
    "damped trend and season": ([bl.Trend(2, [FULL, 0.1], damping=0.8, prior_variance=9), bl.Seasonal(4, FULL)], {}),
    "ARMA and cycle": ([bl.ARMA([0.5, 0, -0.2], [0.4]), bl.Cycle(9, 0.8, FULL)], {}),
    "factors": ([bl.Factors(2, 2, quarterly=["2"]), bl.Regression(np.sin(np.arange(200.0)), 0.1)], {}),
    "uneven times": ([bl.Trend(), bl.Cycle(9), bl.ARMA([0.6])], {"index": np.arange(200) ** 1.1, "time_unit": 1}),
    "a level that forgets": ([bl.Trend(1, 100.0)], {}),
}


@pytest.mark.parametrize("shards", [0, 3])
@pytest.mark.parametrize("case", COMPONENTS)
def test_each_component_s_parameters_have_the_right_gradient(case, shards):
    rng, (parts, options) = np.random.default_rng(0), COMPONENTS[case]
    chain = chain_of(bl.DLM.from_components(parts, FULL, diffuse=True, **options))
    data = np.where(rng.random((200, 2)) < 0.1, np.nan, rng.normal(size=(200, 2)))
    unknowns = Structure(chain.spec, data, Scales.of(chain, data), Choices("all", ()), identifies=False)

    def exact(values):
        return absorbed(bl.Coordinator(dlm_of(unknowns.spec_at(values)), watch=[]), data).log_likelihood

    objective, values = objective_of(unknowns, data, shards), unknowns.starts[0]
    assert objective.evaluate(values).log_density == pytest.approx(exact(values), rel=1e-11)
    free = np.concatenate([chart.places for chart in unknowns.charts])
    expected = [(exact(values + step) - exact(values - step)) / 2e-5 for step in 1e-5 * np.eye(len(values))[free]]
    assert objective.slopes()[free] == pytest.approx(expected, rel=1e-5, abs=1e-5)
