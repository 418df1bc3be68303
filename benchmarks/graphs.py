"""Hubs and hierarchies: from stating the model to beliefs given all the data."""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import medians, show

import bayeslin as bl


def star(leaves: int) -> bl.CliqueTree:
    tree = bl.CliqueTree()
    tree.add_clique("hub", ["mean"], [0], [[1]])
    for k in range(leaves):
        tree.add_clique(f"leaf{k}", ["mean", f"y{k}"], [0, 0], [[1, 1], [1, 2]], ["hub"])
    return tree


def hierarchy(groups: int) -> bl.DAG:
    dag = bl.DAG()
    dag.add("mean", 1)
    for k in range(groups):
        dag.add(f"group{k}", 0.5, parents={"mean": 1})
        dag.add(f"y{k}", 0.5, parents={f"group{k}": 1})
    return dag


def solve(build: Callable[[int], bl.CliqueTree | bl.DAG], count: int) -> None:
    values = np.random.default_rng(0).normal(1, 1, count)
    with bl.Coordinator(build(count)) as c:
        c.observe({f"y{k}": value for k, value in enumerate(values)})
        c.absorb()
        assert abs(c.beliefs("mean").expectation[0] - values.sum() / (count + 1)) < 1e-11


def run() -> None:
    for what, build in (
        ("A clique with 20,000 neighbours, and 2,000", star),
        ("A DAG with 20,000 groups, and 2,000", hierarchy),
    ):
        small, large = medians(partial(solve, build, 2000), partial(solve, build, 20_000), runs=3)
        show(what, f"{large:.1f} s, {small:.2f} s: {large / small:.1f}x", "15x", large <= 15 * small)
