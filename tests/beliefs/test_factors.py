import numpy as np
import pytest

import bayeslin as bl
from bayeslin.beliefs.factors import rotated
from examples import absorbed, simulate


@pytest.mark.parametrize("rows", [1, 7, 8, 9, 25, 33, 70])
def test_rotation_keeps_the_variance_and_makes_a_triangle(rows):
    rng = np.random.default_rng(rows)
    factor, order = rng.normal(size=(rows, rows + 3)), rng.permutation(rows)[: rows // 2 + 1]
    result, norms = rotated(factor, order, fixed=2)
    assert np.array_equal(result[:, :2], factor[:, :2])
    assert result @ result.T == pytest.approx(factor @ factor.T, abs=1e-12)
    cholesky = np.linalg.cholesky(factor[order, 2:] @ factor[order, 2:].T)
    assert result[order, 2:] == pytest.approx(np.pad(cholesky, ((0, 0), (0, rows + 1 - len(order)))), abs=1e-12)
    assert norms == pytest.approx(cholesky.diagonal())


@pytest.mark.parametrize(("n", "d"), [(1, 13), (17, 2), (21, 37)])
def test_large_blocks_equal_dense_conditioning(n, d):
    rng = np.random.default_rng(d)
    V, W = (np.cov(rng.normal(size=(size, 3 * size))).reshape(size, size) for size in (n, d))
    model = bl.DLM(rng.normal(size=(n, d)), rng.normal(size=(d, d)) / d**0.5, V, W, np.zeros(d), np.ones(d), 2)
    data = simulate(model, 2, rng, 0.2)
    first = model.G @ model.G.T + W
    prior = np.block([[first, first @ model.G.T], [model.G @ first, model.G @ first @ model.G.T + W]])
    seen = ~np.isnan(data.ravel())
    design, noise = np.kron(np.eye(2), model.F)[seen], np.kron(np.eye(2), V)[np.ix_(seen, seen)]
    gain = np.linalg.solve(design @ prior @ design.T + noise, design @ prior).T
    c = absorbed(bl.Coordinator(model, watch=[]), data)
    assert c.series("theta").expectation.ravel() == pytest.approx(gain @ data.ravel()[seen], abs=1e-10)
    assert c.series("theta").variance[0] == pytest.approx((prior - gain @ design @ prior)[:d, :d], abs=1e-10)
    assert c.beliefs(["theta[1]", "theta[2]"]).variance == pytest.approx(prior - gain @ design @ prior, abs=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_ginv_is_the_moore_penrose_inverse(seed):
    rng = np.random.default_rng(seed)
    root = rng.integers(-3, 4, (5, seed % 6))
    matrix = root * rng.choice([-1, 1], seed % 6) @ root.T
    assert bl.ginv(matrix) == pytest.approx(np.linalg.pinv(matrix, rcond=1e-10), abs=1e-10)


def test_ginv_keeps_small_units_and_refuses_other_matrices():
    assert bl.ginv(np.diag([1e20, 1e-20, 0])) == pytest.approx(np.diag([1e-20, 1e20, 0]), rel=1e-12, abs=0)
    for matrix, cause in ([[1, 2], [3, 4]], "symmetric"), ([[1, 2]], "square"), ([[np.nan]], "finite"):
        with pytest.raises(bl.DataError, match=cause):
            bl.ginv(matrix)
