import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bayeslin as bl
from examples import level_and_slope, local_level, toy

UNIT = np.eye(2)


def cliques(*specs, nodes=()):
    tree = bl.CliqueTree()
    for name, variables, *rest in specs:
        given = dict(zip(("neighbours", "variance", "expectation"), rest, strict=False))
        size = len(variables)
        tree.add_clique(name, list(variables), **{"expectation": np.zeros(size), "variance": np.eye(size), **given})
    for node in nodes:
        tree.add_node(*node)
    return tree


def dag(*nodes):
    model = bl.DAG()
    for name, variance, parents in nodes:
        model.add(name, variance, parents=parents)
    return model


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: cliques(), "no cliques"),
        (lambda: cliques(("A", "ab", [], [[1, 0.5], [0.4, 1]])), r"'A' is not symmetric: Cov\(a, b\) is 0.5"),
        (lambda: cliques(("A", "ab", [], [[1, 1.001], [1.001, 1]])), "'A' is indefinite"),
        (lambda: cliques(("A", "ab", [], [[1e12, 2], [2, 1e-12]])), "'A' is indefinite"),
        (lambda: cliques(("A", "ab", [], [[1, 0], [0, -1e-20]])), r"Var\(b\) is negative"),
        (lambda: cliques(("A", "ab", [], [[0, 1e-9], [1e-9, 1]])), "covariances of 'a'"),
        (lambda: cliques(("A", "ab", [], [[1, 0], [0, np.nan]])), "'A' must be finite"),
        (lambda: cliques(("A", "ab", [], np.eye(3))), r"'A' has shape \(3, 3\), but needs shape \(2, 2\)"),
        (lambda: cliques(("A", "ab", [], UNIT, [0])), "expectation of clique 'A' has shape"),
        (lambda: cliques(("A", "aa")), "'a' is used twice"),
        (lambda: cliques(("A", "a"), ("A", "b")), "'A' is used twice"),
        (lambda: cliques(("A", "a"), ("a", "b")), "'a' is used twice"),
        (lambda: cliques(("Alpha", "a"), ("B", "a", ["Alhpa"])), "'B' has an unknown neighbour.*Did you mean 'Alpha'"),
        (lambda: cliques(("A", "a", ["B"]), ("B", "a", ["C"]), ("C", "a", ["A"])), "'B', 'A', 'C' form a cycle"),
        (lambda: cliques(("A", "a", ["A"])), "own neighbour"),
        (
            lambda: cliques(("A", "ab", ["B"]), ("B", "bc", ["C"]), ("C", "ca")),
            "'a' is in cliques 'A' and 'C', but not in 'B'",
        ),
        (lambda: cliques(("A", "ab"), ("B", "bc")), "no path joins"),
        (
            lambda: cliques(("A", "ab", ["B"]), ("B", "bc", [], 2 * UNIT)),
            r"'A' and 'B' disagree about Var\(b\): 1.0 and 2.0",
        ),
        (lambda: cliques(("A", "ab", ["B"]), ("B", "bc", [], UNIT, [1, 0])), r"disagree about E\(b\)"),
        (lambda: cliques(("A", "ab", ["B"]), ("B", "bc"), nodes=[("N", ["a", "c"])]), "No clique contains all.*'N'"),
        (lambda: cliques(("A", "ab"), nodes=[("N", ["z"])]), "No clique contains 'z'"),
        (lambda: toy().remove_edge("mX1", "mX2"), "no edge"),
        (lambda: dag(("a", 1, {"b": 1}), ("b", 1, {"a": 1})), "form a cycle"),
        (lambda: dag(("alpha", 1, {}), ("b", 1, {"alhpa": 1})), "unknown parent.*Did you mean 'alpha'"),
        (lambda: dag(("a", UNIT, {}), ("b", 1, {"a": [1, 2, 3]})), r"'a' in node 'b' has shape \(3,\).*\(1, 2\)"),
        (lambda: dag(("a", -1, {})), "'a' is indefinite"),
        (lambda: dag(("a", UNIT, {}), ("a.1", 1, {})), "'a.1' is used twice"),
        (lambda: dag(("a", 1, {}), ("b", 1, {"a": 1e200})), "'b' overflow"),
        (
            lambda: dag(*((f"p{k}", 1, {}) for k in range(5000)), ("y", 1, {f"p{k}": 1 for k in range(5000)})),
            "5,001 variables",
        ),
        (lambda: level_and_slope(G=np.eye(3)), r"G has shape \(3, 3\), but needs shape \(2, 2\)"),
        (lambda: level_and_slope(m0=0), "m0 has shape"),
        (lambda: level_and_slope(states=["only"]), "2 states, but there are 1 names"),
        (lambda: local_level(2, W=[[[1]], [[-1]]]), "W at step 2 is indefinite"),
        (lambda: local_level(3, W=np.ones((2, 1, 1))), "only 2 steps"),
        (lambda: local_level(2, W=np.ones((2, 1, 1)), V=np.ones((3, 1, 1))), "V has 3, W has 2"),
        (lambda: local_level(10**12), "limit of 100,000,000,000"),
        (lambda: local_level(V="1"), "the text '1'"),
        (lambda: local_level(2, index=[1, 1]), "repeats '1'"),
        (lambda: bl.DLM.from_components([bl.Seasonal(7.5, form="dummy")], 1), "whole period"),
        (lambda: bl.DLM.from_components([bl.Seasonal(12, harmonics=7)], 1), "limit of 6"),
        (lambda: bl.DLM.from_components([bl.Seasonal(10**9)], 1), "past the limit"),
        (lambda: bl.DLM.from_components([bl.Trend(2, [1, 1, 1])], 1), "3 entries"),
        (lambda: bl.DLM.from_components([bl.Trend(name="theta")], 1), "'theta' is used twice"),
        (lambda: bl.DLM.from_components([bl.Regression([1, np.nan])], 1), "must be finite"),
        (lambda: bl.DLM.from_components([bl.Regression(pd.Series([1, 2], [5, 7]))], 1, index=[7, 9]), "index differs"),
    ],
)
def test_an_incoherent_model_is_refused_with_its_cause(build, cause):
    with pytest.raises(bl.ModelError, match=cause):
        bl.Coordinator(build())


def test_rounding_in_typed_decimals_is_no_fault():
    thirds = [[0.333333, 0.666667, 1], [0.6666667, 1.33333, 2], [1, 2, 3]]
    tree = cliques(("A", "abc", ["B"], thirds), ("B", "ad", [], [[0.3333333, 0], [0, 1]]))
    assert bl.Coordinator(tree).beliefs("A").variance == pytest.approx(np.array(thirds), abs=1e-5)


@pytest.mark.parametrize("states", [2_000, 100_000])
def test_a_huge_sparse_model_is_refused_before_it_is_made_dense(states, monkeypatch):
    identity = sparse.eye_array(states, format="csr")
    monkeypatch.setattr(type(identity), "toarray", lambda *_: pytest.fail("it was made dense"), raising=False)
    with pytest.raises(bl.ModelError, match="variables"):
        bl.DLM(np.ones((1, states)), identity, 1, identity, np.zeros(states), identity)
