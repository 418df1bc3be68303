"""Models that take the BLAS path, which is made to start at a few states so that the oracle can follow."""

import numpy as np
import pytest
from scipy import sparse

import bayeslin as bl
from bayeslin.beliefs.chain import system, wide
from bayeslin.beliefs.factors import square_roots
from examples import absorbed, sharded, simulate
from oracle import dlm_oracle, series_evidence

STEPS = 9


@pytest.fixture(autouse=True)
def records(monkeypatch):
    """Those that BLAS has written."""
    written, write = [], wide._write_record
    monkeypatch.setattr(system, "_WIDE_STATES", 2)
    monkeypatch.setattr(wide, "_SPARSE_SHARE", 0.3)
    monkeypatch.setattr(wide, "_write_record", lambda *given: (written.append(found := write(*given)), found)[1])
    return written


def model_of(rng, series, prior=1.0, shape=(), is_sparse=False):
    V, W = (root @ root.mT + np.eye(root.shape[-1]) for root in (rng.normal(size=(*shape, k, k)) for k in (series, 7)))
    units = 10.0 ** rng.integers(-8, 9, 7)
    F, G = rng.normal(size=(*shape, series, 7)), rng.normal(size=(*shape, 7, 7)) / 3
    if is_sparse:
        G, W = 0.5 * np.eye(7) + 0.4 * np.eye(7, k=1), np.eye(7)
    intercepts = {"series_intercept": rng.normal(size=series), "state_intercept": rng.normal(size=7) * units}
    G, W = G * units[:, None] / units, W * units[:, None] * units
    return bl.DLM(F / units, G, V, W, units, prior * units**2, STEPS, **intercepts)


@pytest.mark.parametrize("shards", [0, 2])
@pytest.mark.parametrize("series", [2, 8])
@pytest.mark.parametrize("options", [{}, {"prior": 1e12}, {"shape": (STEPS,)}, {"is_sparse": True}])
def test_beliefs_match_the_oracle_in_any_units(options, series, shards, records):
    rng = np.random.default_rng(series)
    model = model_of(rng, series, **options)
    data = np.where(rng.random((STEPS, series)) < 0.2, np.nan, rng.normal(size=(STEPS, series)))
    data[4] = np.nan
    c = absorbed(sharded(model, shards), data)
    oracle = dlm_oracle(model).condition(series_evidence(model, data))
    assert c.log_likelihood == pytest.approx(oracle.log_likelihood, rel=1e-10)
    for name in "theta", "x", "omega":
        found = c.series(name)
        assert c.series(name, full_variance=False).sd == pytest.approx(found.sd, rel=1e-10, abs=0)
        for t in 1, 5, STEPS:
            oracle.check(f"{name}[{t}]", found.expectation[t - 1], found.variance[t - 1])
    assert records


def test_records_are_shared_once_they_settle(records, monkeypatch):
    model = model_of(np.random.default_rng(0), 8)
    data = simulate(model, 300, np.random.default_rng(0), 0.0)
    data[[100, 200, 201], 0] = np.nan
    found = absorbed(bl.Coordinator(model), data)
    assert any(records)
    assert len(records) < 150
    beliefs = [found.series(), found.series("omega")]
    monkeypatch.setattr(system, "_WIDE_STATES", 200)
    expected = absorbed(bl.Coordinator(model_of(np.random.default_rng(0), 8)), data)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)
    for own, right in zip(beliefs, [expected.series(), expected.series("omega")], strict=True):
        assert own.expectation / right.sd == pytest.approx(right.expectation / right.sd, abs=1e-10)
        assert own.sd == pytest.approx(right.sd, rel=1e-10, abs=0)


@pytest.mark.parametrize("rank", [210, 205])
def test_a_large_variance_is_factored_in_any_units(rank):
    rng = np.random.default_rng(0)
    root = np.hstack([rng.normal(size=(210, rank)), 9 * np.eye(210) * (rank == 210)]) * 10.0 ** rng.integers(
        -8, 9, (210, 1)
    )
    (factor,), (fault,) = square_roots((root @ root.T)[None])
    sds = np.linalg.norm(root, axis=1)
    assert (factor.shape[1], fault) == (rank, -1)
    assert np.abs((factor @ factor.T - root @ root.T) / sds / sds[:, None]).max() < 1e-12


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.dia_array])
def test_sparse_matrices_are_taken(kind):
    dense = {"F": np.eye(3)[:2], "G": np.eye(3, k=1), "V": np.eye(2), "W": np.eye(3), "C0": 2 * np.eye(3)}
    model = bl.DLM(**{key: kind(value) for key, value in dense.items()}, m0=np.zeros(3))
    assert all(np.array_equal(getattr(model, key), value) for key, value in dense.items())
