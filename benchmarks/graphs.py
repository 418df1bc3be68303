"""General graphs beside GTSAM and beside dense algebra, and how their cost grows."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gtsam
import numpy as np
from common import medians, show, soft_drinks
from networks import NOISE, SLOPE, grid, hierarchy, random_tree, star

import bayeslin as bl

_LARGE = """
import gc, statistics
from networks import solve_matrix_tree
solve_matrix_tree(100)
times = [(solve_matrix_tree({0}), gc.collect())[0] for _ in range(3)]
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(statistics.median(times), int(peak) / 2**20)
"""


def stated(parents: list[list[int]], read: list[int]) -> tuple[bl.DAG, list[str]]:
    dag, names = bl.DAG(), [f"x{k}" for k in range(len(parents))]
    for name, own in zip(names, parents, strict=True):
        dag.add(name, 1.0, parents={names[parent]: SLOPE for parent in own})
    for k in read:
        dag.add(f"y{k}", NOISE, parents={names[k]: 1.0})
    return dag, names


def adjusted(c: bl.Coordinator, names: list[str], readings: dict[int, float]) -> np.ndarray:
    c.observe({f"y{k}": value for k, value in readings.items()})
    c.absorb()
    return c.summary(names).to_numpy().T


def ours(parents: list[list[int]], readings: dict[int, float]) -> np.ndarray:
    dag, names = stated(parents, list(readings))
    with bl.Coordinator(dag) as c:
        return adjusted(c, names, readings)


def factor_graph(parents: list[list[int]], readings: dict[int, float]) -> gtsam.GaussianFactorGraph:
    graph, one, zero = gtsam.GaussianFactorGraph(), np.ones((1, 1)), np.zeros(1)
    slope, unit, noisy = -SLOPE * one, gtsam.noiseModel.Unit.Create(1), gtsam.noiseModel.Isotropic.Variance(1, NOISE)
    for k, own in enumerate(parents):
        graph.add(k, one, *(each for parent in own for each in (parent, slope)), zero, unit)
    for k, value in readings.items():
        graph.add(k, one, np.array([value]), noisy)
    return graph


def eliminated(graph: gtsam.GaussianFactorGraph, count: int) -> np.ndarray:
    tree = graph.eliminateMultifrontal()
    variances = [tree.marginalCovariance(k)[0, 0] for k in range(count)]
    return np.array([tree.optimize().vector(), np.sqrt(variances)])


def theirs(parents: list[list[int]], readings: dict[int, float]) -> np.ndarray:
    return eliminated(factor_graph(parents, readings), len(parents))


def half_read(count: int) -> dict[int, float]:
    rng = np.random.default_rng(1)
    return dict(zip(rng.permutation(count)[: count // 2].tolist(), rng.normal(size=count // 2).tolist(), strict=True))


def compare(what: str, own: Callable[[], np.ndarray], peer: Callable[[], np.ndarray], target: float) -> None:
    gap = np.abs(own() - peer()).max()
    assert gap < 1e-10, gap
    a, b = medians(own, peer, runs=7)
    show(what, f"{1e3 * a:.0f} ms, {1e3 * b:.0f} ms: {b / a:.1f}x; gap {gap:.0e}", f"{target}x", b >= target * a)


def beside_gtsam() -> None:
    tree, readings = random_tree(10_000), half_read(10_000)
    compare("A tree of 10,000 nodes, and in GTSAM", partial(ours, tree, readings), partial(theirs, tree, readings), 1.5)
    problem = grid(40), half_read(1600)
    compare("A 40 x 40 grid, and in GTSAM", partial(ours, *problem), partial(theirs, *problem), 1)
    (dag, names), pairs = stated(tree, list(readings)), list(readings.items())
    ready = [bl.Coordinator(dag) for _ in range(8)]
    for c in ready:
        adjusted(c, names, dict(pairs[::2]))
    peer = partial(eliminated, factor_graph(tree, readings), len(tree))
    coordinators, second = iter(ready), dict(pairs[1::2])
    compare("A second round of 2,500 on the tree", lambda: adjusted(next(coordinators), names, second), peer, 5)


def solve(build: Callable[[int], bl.CliqueTree | bl.DAG], count: int) -> None:
    values = np.random.default_rng(0).normal(1, 1, count)
    with bl.Coordinator(build(count)) as c:
        c.observe({f"y{k}": value for k, value in enumerate(values)})
        c.absorb()
        assert abs(c.beliefs("mean").expectation[0] - values.sum() / (count + 1)) < 1e-11


def growth() -> None:
    for what, build in (
        ("A clique with 20,000 neighbours, and 2,000", star),
        ("A DAG with 20,000 groups, and 2,000", hierarchy),
    ):
        small, large = medians(partial(solve, build, 2000), partial(solve, build, 20_000), runs=3)
        show(what, f"{large:.2f} s, {small:.3f} s: {large / small:.1f}x", "15x", large <= 15 * small)
    (small, _), (large, peak) = (
        map(float, subprocess.check_output([sys.executable, "-c", _LARGE.format(n)], cwd=Path(__file__).parent).split())
        for n in (100_000, 1_000_000)
    )
    figure = f"{large:.1f} s, {small:.2f} s: {large / small:.1f}x; {peak:.2f} GiB"
    show("A tree of 1,000,000 nodes, and 100,000", figure, "12x, 2 GiB", large <= 12 * small and peak <= 2)


def refusal() -> None:
    rng, dag = np.random.default_rng(0), bl.DAG()
    for k in range(12_000):
        dag.add(f"x{k}", 1.0, parents={f"x{parent}": 0.1 for parent in rng.integers(k, size=5 if k else 0)})

    def refuse() -> None:
        try:
            bl.Coordinator(dag)
        except bl.ModelError:
            return
        raise AssertionError("The DAG was accepted.")

    (seconds,) = medians(refuse, runs=3)
    show("Refusing 12,000 nodes with 5 random parents each", f"{seconds:.2f} s", "2 s", seconds <= 2)


def joint_variance() -> None:
    dag, names = stated(random_tree(4800), [])
    factor = np.random.default_rng(0).normal(size=(4800, 4800))
    with bl.Coordinator(dag) as tree, bl.Coordinator(soft_drinks(800)) as series:
        states = [f"theta[{t}]" for t in range(1, 801)]
        tasks = lambda: tree.beliefs(names).variance, lambda: series.beliefs(states).variance, lambda: factor @ factor.T
        show("Joint variance of 4,800: tree, DLM, one dense product", ", ".join(f"{t:.2f} s" for t in medians(*tasks)))


def run() -> None:
    beside_gtsam()
    growth()
    refusal()
    joint_variance()
