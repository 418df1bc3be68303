"""From model and data in memory to smoothed means and full variances, beside statsmodels' KalmanSmoother."""

from functools import partial
from typing import Any

import numpy as np
from common import bind, medians, show
from scipy import sparse
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV, KalmanSmoother
from threadpoolctl import threadpool_limits

import bayeslin as bl

# States and series, steps, share missing, and the target ratio.
WORK = (1, 500_000, 0.1, 10), (6, 100_000, 0.1, 5), (6, 100_000, 0.0, 15), (24, 8_000, 0.1, 1.5), (96, 500, 0.1, 1)


def problem(d: int, steps: int, missing: float, series: int | None = None) -> tuple[dict[str, Any], Any]:
    """Dense F, G, V and W, and data drawn from them."""
    rng = np.random.default_rng(d)
    V, W = (root @ root.T / d + np.eye(d) / 2 for root in rng.normal(size=(2, d, d)))
    F, G = np.eye(d) + rng.normal(size=(d, d)) / (2 * d**0.5), 0.95 * np.linalg.qr(rng.normal(size=(d, d)))[0]
    states = rng.multivariate_normal(np.zeros(d), W, steps)
    for t in range(1, steps):
        states[t] += G @ states[t - 1]
    data = states @ F.T + rng.multivariate_normal(np.zeros(d), V, steps)
    data[rng.random(data.shape) < missing] = np.nan
    matrices = {"F": F[:series], "G": G, "V": V[:series, :series], "W": W, "m0": np.zeros(d), "C0": np.eye(d)}
    return matrices | {"steps": steps}, np.ascontiguousarray(data[:, :series])


def ours(matrices: dict[str, Any], data: Any) -> tuple[Any, Any]:
    with bl.Coordinator(bl.DLM(**matrices), watch=[]) as c:
        c.observe_series(data)
        c.absorb()
        smoothed = c.series("theta")
    return smoothed.expectation, smoothed.variance


def theirs(model: bl.DLM, data: Any, threads: int | None = None) -> tuple[Any, Any]:
    with threadpool_limits(threads):
        peer = KalmanSmoother(*model.F.shape)
        peer.bind(data)
        bind(peer, model)
        smoothed = peer.smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)
    return smoothed.smoothed_state.T, smoothed.smoothed_state_cov.T


def diffuse_cost() -> None:
    fixed = {"F": [1, 1, 0, 0], "G": [[1, 0, 0, 0], [0, -1, -1, -1], [0, 1, 0, 0], [0, 0, 1, 0]], "V": 1}
    fixed |= {"W": [1, 0, 0, 0], "m0": np.zeros(4), "C0": np.ones(4), "steps": 100_000}
    work = {
        "d = 1": problem(1, 500_000, 0.1),
        "d = 6": problem(6, 100_000, 0.1),
        "d = 6, complete": problem(6, 100_000, 0.0),
        "d = 24": problem(24, 8_000, 0.1),
        "a fixed season, never forgotten": (fixed, problem(1, 100_000, 0.1)[1]),
    }
    for name, (matrices, data) in work.items():
        unknown = matrices | {"C0": np.full(len(matrices["m0"]), np.inf)}
        finite, diffuse = medians(partial(ours, matrices, data), partial(ours, unknown, data), runs=21)
        met = None if matrices is fixed else diffuse <= 1.2 * finite
        show(
            f"Diffuse against finite, {name}", f"{diffuse:.3f} s, {finite:.3f} s: {diffuse / finite:.2f}x", "1.2x", met
        )


def grid(side: int, steps: int) -> tuple[dict[str, Any], Any]:
    """Heat that spreads over a square, which ten sensors read, each with 10% of its values missing."""
    rng, d = np.random.default_rng(side), side * side
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    G = 0.98 * sparse.eye_array(d) + 0.15 * sparse.kronsum(line, line)
    F = sparse.eye_array(d, format="csr")[rng.choice(d, 10, replace=False)]
    data = np.where(rng.random((steps, 10)) < 0.1, np.nan, rng.normal(size=(steps, 10)))
    return {"F": F, "G": G, "V": np.ones(10), "W": np.ones(d), "m0": np.zeros(d), "C0": np.ones(d)}, data


def wide_states() -> None:
    work = {
        "256 dense states": (problem(256, 60, 0.1), 1.0),
        "576 dense states": (problem(576, 30, 0.1), 1.1),
        "1,024 dense states, 512 series": (problem(1024, 12, 0.1, 512), 1.0),
        "1,024 dense states, 16 series": (problem(1024, 12, 0.1, 16), 1.0),
        "1,024 states on a grid": (grid(32, 12), 2.0),
    }
    for name, ((matrices, data), target) in work.items():
        with threadpool_limits(1):
            tasks = partial(ours, matrices, data), partial(theirs, bl.DLM(**matrices), data, 1)
            gap = max(np.abs(a - b).max() for a, b in zip(*(task() for task in tasks), strict=True))
            assert gap < 1e-7, f"The answers differ by {gap}."
            own, peer = medians(*tasks, runs=3)
        figure = f"{own:.2f} s against {peer:.2f}: {peer / own:.2f}x (gap {gap:.0e})"
        show(f"{name}, {len(data)} steps, on one thread", figure, f"{target}x", peer / own >= target)


def run() -> None:
    against_statsmodels()
    wide_states()
    diffuse_cost()


def against_statsmodels() -> None:
    for d, steps, missing, target in WORK:
        matrices, data = problem(d, steps, missing)
        model = bl.DLM(**matrices)
        gap = max(np.abs(a - b).max() for a, b in zip(ours(matrices, data), theirs(model, data), strict=True))
        assert gap < 1e-7, f"The answers differ by {gap}."
        # statsmodels gets the better of one BLAS thread and all of them.
        own, *peers = medians(partial(ours, matrices, data), *(partial(theirs, model, data, n) for n in (1, None)))
        peer = min(peers)
        figure = (
            f"{1e6 * own / steps:.3g} us a step against {1e6 * peer / steps:.3g}: {peer / own:.1f}x (gap {gap:.0e})"
        )
        show(f"d = {d}, {steps:,} steps, {missing:.0%} missing", figure, f"{target}x", peer / own >= target)
