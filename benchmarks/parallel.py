"""Whole data sets on Ray actors that have already started, the cost of a hop, and that of starting."""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import ray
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

    def smooth(c: bl.Coordinator, full_variance: bool = False) -> None:
        c.observe_series(data)
        c.absorb()
        c.series("theta", full_variance=full_variance)

    none, one, two, eight = timed(model, (0, 1, 2, 8), smooth)
    show("1,000,000 steps in process, and on one actor", f"{none:.2f} s, {one:.2f} s")
    show("Two actors against one", f"{two:.2f} s: {one / two:.2f}x", "1.5x", one >= 1.5 * two)
    show("Eight actors against one", f"{eight:.2f} s: {one / eight:.2f}x", "1.25x", one >= 1.25 * eight)
    none, two = timed(model, (0, 2), lambda c: smooth(c, True), runs=11)
    figure = f"{two:.2f} s, {none:.2f} s: {none / two:.2f}x"
    show("With full variances, two actors against none", figure, "1.6x", none >= 1.6 * two)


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


class Bare:
    def echo(self, value: int) -> int:
        import numpy  # noqa: F401

        return value


def bare_actors(count: int) -> list[Any]:
    actors = [ray.remote(num_cpus=0)(Bare).remote() for _ in range(count)]
    ray.get([actor.echo.remote(0) for actor in actors])
    return actors


def hops() -> None:
    """Each read passes through every shard, which has next to nothing to do."""
    (bare,), data = bare_actors(1), sales(15)
    with bl.Coordinator(soft_drinks(15), actors=8, watch=[]) as c:
        for what, read in (
            ("A forecast", lambda: c.beliefs("theta[15]")),
            ("A joint variance", lambda: c.beliefs(["theta[1]", "theta[15]"])),
            ("A series", c.series),
        ):
            tasks = (
                lambda task=task: [task() for _ in range(10)] for task in (read, lambda: ray.get(bare.echo.remote(0)))
            )
            own, peer = medians(*tasks, runs=21)
            figure = f"{100 * own / 8:.2f} ms a shard, against {100 * peer:.2f}: {own / 8 / peer:.2f}x"
            show(f"{what} through 8 actors, and a bare call", figure, "2x", own / 8 <= 2 * peer)
            if not c.history:
                c.observe_series(data)
                c.absorb()


def starts() -> None:
    for count, runs in (8, 5), (70, 1):
        times = np.empty((runs, 2))
        for own in times:
            start = time.perf_counter()
            with bl.Coordinator(soft_drinks(69), actors=count):
                own[0] = time.perf_counter() - start
            time.sleep(3)  # Ray replaces the idle workers that were used.
            start = time.perf_counter()
            actors = bare_actors(count)
            own[1] = time.perf_counter() - start
            for actor in actors:
                ray.kill(actor)
            time.sleep(3)
        ours, bare = np.median(times, axis=0)
        show(f"Starting {count} actors, and bare ones", f"{ours:.1f} s, {bare:.1f} s: {ours / bare:.2f}x")


def run() -> None:
    ray.cloudpickle.register_pickle_by_value(sys.modules[__name__])  # Workers cannot import this file.
    with runtime.connection():
        long_series()
        wide_tree()
        hops()
        starts()
