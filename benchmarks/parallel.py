"""Whole data sets on Ray actors that have already started, and the cost of a hop."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import medians, sales, show, soft_drinks
from graphs import star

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
    values = {f"y{k}": value for k, value in enumerate(np.random.default_rng(0).normal(size=10_000))}

    def adjust(c: bl.Coordinator) -> None:
        c.observe(values)
        c.absorb()
        c.beliefs("mean")

    one, two = timed(star(10_000), (1, 2), adjust, runs=3)
    show("A star of 10,000 cliques, two actors against one", f"{two:.2f} s, {one:.2f} s: {one / two:.2f}x")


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
