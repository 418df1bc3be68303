"""Many series: speed beside simdkalman, at scale, and on actors."""

import subprocess
import sys
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import medians, show
from forecasts import m3
from threadpoolctl import threadpool_limits

import bayeslin as bl
from bayeslin.actors import runtime


def forecasts(table: pd.DataFrame, horizon: int, actors: int = 0) -> pd.DataFrame:
    with bl.Panel(table, actors=actors) as p:
        return p.forecast(horizon)


def walks(count: int, missing: float = 0.0) -> Any:
    rng = np.random.default_rng(0)
    data = (rng.normal(size=(100, count)) + 0.1 * rng.normal(size=(100, count)).cumsum(axis=0)).cumsum(axis=0)
    return np.where(rng.random(data.shape) < missing, np.nan, data + rng.normal(size=data.shape))


def smoothing() -> None:
    import simdkalman

    data, model = walks(5000, 0.1), bl.DLM([1, 0], [[1, 1], [0, 1]], 1, [1, 0.01], [0, 0], [100, 1])
    peer, across = simdkalman.KalmanFilter(model.G, model.W, model.F, model.V), np.ascontiguousarray(data.T)

    def ours() -> Any:
        with bl.Panel(data, model, fit=False) as p:
            return p.series()["expectation"].to_numpy()

    def theirs() -> Any:
        first = model.G @ model.C0 @ model.G.T + model.W
        return peer.smooth(across, initial_value=[0, 0], initial_covariance=first, observations=False).states.mean

    assert np.abs(ours() - theirs().ravel()).max() < 1e-8
    own, other = medians(ours, theirs, runs=7)
    figure = f"{own:.3f} s against {other:.3f}: {other / own:.1f}x"
    show("Smooth 5,000 series of 100 steps, beside simdkalman", figure, "5x", other >= 5 * own)


def on_actors() -> None:
    """Each time includes starting the actors, but not Ray."""
    table = m3("monthly")[0].table()
    table = pd.concat([table.assign(series=table["series"] + 10_000 * copy) for copy in range(4)])
    with runtime.connection():
        one, two = medians(*(partial(forecasts, table, 18, actors) for actors in (1, 2)), runs=1)
        with bl.Panel(walks(2), actors=2) as p:
            (call,) = medians(partial(p.forecast, 1), runs=51)
    figure = f"{two:.1f} s, {one:.1f} s: {one / two:.2f}x"
    show(f"Fit {table['series'].nunique():,} monthly series, two actors against one", figure, "1.7x", one >= 1.7 * two)
    show("A forecast of two series on two actors", f"{1e3 * call:.1f} ms")


def scale() -> None:
    """Each size has a process of its own, for its peak memory."""
    (small, _), (large, peak) = (
        map(float, subprocess.check_output([sys.executable, __file__, str(count)]).split())
        for count in (10_000, 100_000)
    )
    show(
        "Choose, fit and forecast 100,000 series of 100 steps",
        f"{large:.0f} s: {large / small:.1f}x 10,000",
        "12x",
        large <= 12 * small,
    )
    show("Its peak memory", f"{peak:.2f} GiB", "2", peak <= 2)


def run() -> None:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        smoothing()
    scale()
    on_actors()


if __name__ == "__main__":
    forecasts(walks(10), 12)
    data, start = walks(int(sys.argv[1])), time.perf_counter()
    forecasts(data, 12)
    seconds = time.perf_counter() - start
    with open("/proc/self/status") as status:
        print(seconds, next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 2**20)
