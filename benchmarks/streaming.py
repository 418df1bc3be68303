"""A service's rounds, in units of one predict and update of filterpy; and what `keep` holds flat."""

import itertools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from common import medians, sales, show, soft_drinks

import bayeslin as bl


def filterpy_steps(data: Any, count: int) -> Callable[[], None]:
    from filterpy.kalman import KalmanFilter

    model, peer = soft_drinks(1), KalmanFilter(6, 6)
    peer.x, peer.P, peer.F, peer.H = model.m0.copy(), model.C0.copy(), model.G, model.F
    peer.Q, peer.R = model.W, model.V

    def steps() -> None:
        for row in data[:count]:
            peer.predict()
            peer.update(row)

    return steps


def rounds(c: bl.Coordinator, data: Any, done: int, count: int) -> Callable[[], None]:
    """After so many steps in one round, each call observes a step, absorbs it and reads its state, `count` times."""
    if done:
        c.observe_series(data[:done])
        c.absorb()
    steps = itertools.count(done + 1)

    def stream() -> None:
        for t in itertools.islice(steps, count):
            c.observe({f"x[{t}]": data[t - 1]})
            c.absorb()
            c.beliefs(f"theta[{t}]")

    return stream


def unwatched() -> None:
    data = np.nan_to_num(sales(50_000))  # filterpy takes no gaps in a row.
    plain, bounded = (
        rounds(bl.Coordinator(soft_drinks(1), watch=[], keep=keep), data, 1000, 500) for keep in (None, 100)
    )
    own, kept, peer = (1e6 * each / 500 for each in medians(plain, bounded, filterpy_steps(data, 500), runs=41))
    show("A round and a read", f"{own:.0f} us against {peer:.0f}: {own / peer:.2f} steps", "3", own <= 3 * peer)
    show("The same with keep=100", f"{kept:.0f} us: {kept / peer:.2f} steps")


def watched() -> None:
    data = np.nan_to_num(sales(2000))
    cases = {
        "the default 141 nodes, over their 35 steps": (35, None, 0),
        "100 states, after 1,000 steps": (1, [f"theta[{1000 - k}]" for k in range(100)], 1000),
        "10 states, after 1,000 steps": (1, [f"theta[{1000 - k}]" for k in range(10)], 1000),
    }
    for what, (steps, watch, done) in cases.items():
        coordinators = [bl.Coordinator(soft_drinks(steps), watch=watch) for _ in range(9)]
        streams = iter([rounds(c, data, done, 35) for c in coordinators])
        own, peer = medians(lambda streams=streams: next(streams)(), filterpy_steps(data, 35), runs=9)
        ratio = own / peer / len(coordinators[0].history.nodes)
        show(f"Recorded: {what}", f"{1e3 * own / 35:.2f} ms: {ratio:.2f} steps a node", "2", ratio <= 2)


def fixed_season() -> None:
    rng = np.random.default_rng(0)
    data = np.cumsum(rng.normal(size=32_000)) + np.resize(rng.normal(size=12), 32_000) + rng.normal(size=32_000)
    for diffuse in False, True:
        model = bl.DLM.from_components([bl.Trend(), bl.Seasonal(12, 0.0)], 1.0, diffuse=diffuse)
        early, late = medians(*(rounds(bl.Coordinator(model), data, done, 10) for done in (300, 30_000)), runs=15)
        what = f"A fixed season after 30,000 steps and 300{', diffuse' * diffuse}"
        show(what, f"{100 * late:.2f} ms, {100 * early:.2f} ms: {late / early:.2f}x", "1.5x", late <= 1.5 * early)


def bounded() -> None:
    data = sales(1000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stream.msgpack")
        with bl.Coordinator(soft_drinks(1), checkpoint=path, keep=5000) as c:
            for done in range(0, 10_000_000, len(data)):
                c.observe_series(data, done + 1)
                c.absorb()
                if (steps := done + len(data)) in (100_000, 1_000_000, 10_000_000):
                    start = time.perf_counter()
                    bl.Coordinator.load(path).close()
                    seconds, memory = time.perf_counter() - start, psutil.Process().memory_info().rss / 2**20
                    show(
                        f"keep=5000 after {steps:,} steps",
                        f"{memory:.0f} MiB, {len(c.history):,} rounds, a checkpoint of "
                        f"{path.stat().st_size / 1000:.0f} kB, {1e3 * seconds:.0f} ms to load",
                    )


def run() -> None:
    bounded()
    unwatched()
    watched()
    fixed_season()
