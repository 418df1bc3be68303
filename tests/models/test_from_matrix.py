import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bayeslin as bl
from examples import SHARED, absorbed, needs_shared_data, sharded


def dense(coefficients, variances, intercepts, seen, values):
    """Every mean and the joint variance, by the textbook's formulae."""
    total = np.linalg.inv(np.eye(len(variances)) - coefficients)
    mean, variance = total @ intercepts, total * variances @ total.T
    gain = np.linalg.solve(variance[np.ix_(seen, seen)], variance[seen]).T
    return mean + gain @ (values - mean[seen]), variance - gain @ variance[seen]


def network(n, seed=0):
    rng = np.random.default_rng(seed)
    order = rng.permutation(n)
    coefficients = np.tril(rng.normal(size=(n, n)) * (rng.random((n, n)) < 2.5 / n), -1)[np.ix_(order, order)]
    return coefficients, rng.uniform(0.5, 2, n), rng.normal(size=n)


def check(c, names, model, seen, values, units=1.0):
    mean, variance = dense(*model, seen, values)
    beliefs = c.beliefs(names)
    assert beliefs.expectation / units == pytest.approx(mean, rel=1e-10, abs=1e-10)
    assert beliefs.variance / np.outer(units, units) == pytest.approx(variance, abs=1e-10)
    assert (c.summary(names).sd / units).to_numpy() ** 2 == pytest.approx(variance.diagonal(), abs=1e-10)


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, sparse.csc_array])
def test_any_kind_of_matrix_gives_the_dense_answer(kind):
    model, values = network(40), np.linspace(-2, 2, 10)
    dag = bl.DAG.from_matrix(kind(model[0]), *model[1:])
    assert dag.nodes == tuple(str(k) for k in range(1, 41))
    c = absorbed(bl.Coordinator(dag), dict(zip(dag.nodes, values, strict=False)))
    check(c, dag.nodes, model, np.arange(10), values)


def test_it_is_the_dag_that_add_would_make():
    (coefficients, variances, _), added = network(30), bl.DAG()
    for k, row in enumerate(coefficients):
        added.add(str(k + 1), variances[k], parents={str(j + 1): row[j] for j in np.flatnonzero(row)})
    assert bl.DAG.from_matrix(coefficients, variances).cliques == added.cliques


def test_labels_name_the_nodes_and_are_matched():
    table = pd.DataFrame([[2.0, 0.0], [0.0, 0.0]], ["gauge", "rain"], ["rain", "gauge"])
    dag = bl.DAG.from_matrix(table, pd.Series({"gauge": 4, "rain": 36}), pd.Series({"gauge": 1, "rain": 20}))
    beliefs = bl.Coordinator(dag).beliefs(["rain", "gauge"])
    assert beliefs.expectation == pytest.approx([20, 41])
    assert beliefs.variance == pytest.approx(np.array([[36, 72], [72, 148]]))


def test_it_takes_more_nodes_and_is_saved(tmp_path):
    dag = bl.DAG.from_matrix([[0, 0], [1, 0]], [1, 0], names=["a", "b"])
    dag.add("c", [1, 1], parents={"b": [1, 2]})
    absorbed(bl.Coordinator(dag), {"c.2": 5}).save(tmp_path / "run")
    assert bl.Coordinator.load(tmp_path / "run").beliefs(["a", "b", "c.1"]).expectation == pytest.approx([2, 2, 2])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[0, 1]], 1), "a row and a column for each node"),
        (([[0, 1], [1, 0]], 1), "cycle"),
        (([[0.5]], 1), "cycle"),
        (([[0, np.nan], [0, 0]], 1), "finite"),
        ((sparse.csr_array([[0, np.inf], [0, 0]]), 1), "finite"),
        ((np.zeros((2, 2)), [1, -1]), "variance of node '2'"),
        ((np.zeros((2, 2)), [1, 1, 1]), "The variances"),
        ((np.zeros((2, 2)), 1, 0, ["a", "a"]), "'a'"),
        ((sparse.csr_array((2, 2)), 1, 0, ["a"]), "2 nodes, but there are 1 names"),
    ],
)
def test_a_fault_is_named(arguments, cause):
    with pytest.raises(bl.ModelError, match=cause):
        bl.Coordinator(bl.DAG.from_matrix(*arguments))


@needs_shared_data
@pytest.mark.parametrize("name", ["ecoli70", "magic-niab"])
@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("spread", [0, 9])
def test_a_published_network_equals_dense_conditioning_in_any_units(name, shards, spread):
    tables, rng = json.loads((SHARED / "networks" / f"{name}.json").read_text())["cpds"], np.random.default_rng(0)
    names, units = list(tables), 10.0 ** rng.uniform(-spread, spread, len(tables))
    terms = np.array([[own["coefficients"].get(each, [0])[0] for each in names] for own in tables.values()])
    variances = np.array([own["variance"][0] for own in tables.values()])
    intercepts = np.array([own["coefficients"]["(Intercept)"][0] for own in tables.values()])
    dag = bl.DAG.from_matrix(terms * np.outer(units, 1 / units), variances * units**2, intercepts * units, names)
    world = np.linalg.solve(np.eye(len(names)) - terms, rng.normal(intercepts, variances**0.5))
    c, seen = sharded(dag, shards), rng.permutation(len(names))[:20]
    for part in seen[:10], seen[10:]:
        absorbed(c, {names[k]: world[k] * units[k] for k in part})
    check(c, names, (terms, variances, intercepts), seen, world[seen], units)
