"""The graphs that the benchmarks share. A list of parents has each node's, by number."""

import time

import numpy as np
from scipy import sparse

import bayeslin as bl

SLOPE, NOISE = 0.45, 0.5


def random_tree(count: int) -> list[list[int]]:
    return [[], *np.random.default_rng(0).integers(np.arange(1, count))[:, None].tolist()]


def grid(side: int) -> list[list[int]]:
    return [[k - side] * (k >= side) + [k - 1] * (k % side > 0) for k in range(side * side)]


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


def wide_cliques(count: int) -> bl.CliqueTree:
    """A random tree of cliques of 60 variables. The first 20 are its parent's next 20, and the last 20 are for data."""
    rng, tree = np.random.default_rng(0), bl.CliqueTree()
    variances = []
    for k, parents in enumerate(random_tree(count)):
        factor = np.tril(rng.normal(size=(60, 60))) / 12 + np.eye(60)
        if parents:
            factor[:20, :20] = np.linalg.cholesky(variances[parents[0]][20:40, 20:40])
        variances.append(factor @ factor.T)
        shared = [f"v{parents[0]}.{j}" for j in range(20, 40)] if parents else [f"root{j}" for j in range(20)]
        names = shared + [f"v{k}.{j}" for j in range(20, 60)]
        tree.add_clique(f"c{k}", names, np.zeros(60), variances[k], [f"c{parent}" for parent in parents])
    return tree


def solve_matrix_tree(count: int) -> float:
    """Seconds from `from_matrix` to every mean and sd, for a random tree with a reading on every other node."""
    rng, read = np.random.default_rng(0), np.arange(0, count, 2)
    size, parents = count + len(read), np.append(rng.integers(np.arange(1, count)), read)
    slopes = np.append(np.full(count - 1, SLOPE), np.ones(len(read)))
    matrix = sparse.csr_array((slopes, (np.arange(1, size), parents)), shape=(size, size))
    variances, values = np.append(np.ones(count), np.full(len(read), NOISE)), rng.normal(size=len(read)).tolist()
    start = time.perf_counter()
    dag = bl.DAG.from_matrix(matrix, variances)
    names = dag.nodes
    with bl.Coordinator(dag) as c:
        c.observe(dict(zip(names[count:], values, strict=True)))
        c.absorb()
        assert 0 < c.summary(names[:count]).sd.min() < 1
    return time.perf_counter() - start
