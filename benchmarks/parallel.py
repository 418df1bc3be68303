"""Whole data sets on Ray actors that have already started, and the cost of a hop."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import medians, sales, show, soft_drinks
from networks import wide_cliques

import bayeslin as bl
from bayeslin.actors import runtime


def timed(model: Any, counts: tuple[int, ...], work: Callable[[bl.Coordinator], object], runs: int = 5) -> list[float]:
    times: dict[int, list[float]] = {count: [] for count in counts}
    for _ in range(runs):
        for count in counts:
            with bl.Coordinator(model, actors=count) as c:
                start = time.perf_counter()
                work(c)
                times[count].append(time.perf_counter() - start)
    return [statistics.median(each) for each in times.values()]


def long_series() -> None:
    data, model = sales(1_000_000), soft_drinks(1_000_000)

    def smooth(c: bl.Coordinator) -> None:
        c.observe_series(data)
        c.absorb()
        c.series("theta", full_variance=False)

    none, one, two, eight = timed(model, (0, 1, 2, 8), smooth)
    show("1,000,000 steps in process, and on one actor", f"{none:.2f} s, {one:.2f} s")
    show("Two actors against one", f"{two:.2f} s: {one / two:.2f}x", "1.5x", one >= 1.5 * two)
    show("Eight actors against one", f"{eight:.2f} s: {one / eight:.2f}x", "1.25x", one >= 1.25 * eight)


def wide_tree() -> None:
    """Each round has five values in every clique, and ends with a read of one variable in each."""
    rng, model, read = np.random.default_rng(0), wide_cliques(2000), [f"v{k}.20" for k in range(2000)]
    rounds = [{f"v{k}.{j + i}": rng.normal() for k in range(2000) for i in range(5)} for j in range(40, 60, 5)]
    times = np.empty((5, 2, len(rounds)))
    for run, actors in np.ndindex(5, 2):
        with bl.Coordinator(model, actors=actors + 1) as c:
            for k, values in enumerate(rounds):
                start = time.perf_counter()
                c.observe(values)
                c.absorb()
                c.summary(read)
                times[run, actors, k] = time.perf_counter() - start
    for what, own in ("first round", times[:, :, :1]), ("later rounds", times[:, :, 1:]):
        one, two = np.median(own, axis=(0, 2))
        figure = f"{two:.3f} s, {one:.3f} s: {one / two:.2f}x"
        show(f"2,000 cliques of 60, two actors and one: {what}", figure, "1.5x", one >= 1.5 * two)


def hops() -> None:
    """A forecast to the last step passes through every shard, each of which has next to nothing to do."""
    with bl.Coordinator(soft_drinks(15), actors=1) as one, bl.Coordinator(soft_drinks(15), actors=8) as eight:
        near, far = medians(lambda: one.beliefs("theta[15]"), lambda: eight.beliefs("theta[15]"), runs=101)
    show("A call to one actor; each further shard in it", f"{1e3 * near:.1f} ms; {1e3 * (far - near) / 7:.1f} ms")


def run() -> None:
    with runtime.connection():
        long_series()
        wide_tree()
        hops()
