import numpy as np
import pytest

import bayeslin as bl
from bayeslin.beliefs.tree.store import unpacked
from examples import absorbed, sharded, toy


def test_evidence_flows_against_the_arrows():
    dag = bl.DAG()
    for name, parents in ("c", {"b": 1}), ("b", {"a": 1}), ("a", {}):
        dag.add(name, 1, parents=parents)
    beliefs = absorbed(bl.Coordinator(dag), {"c": 3}).beliefs(["a", "b"])
    assert beliefs.expectation == pytest.approx([1, 2])
    assert beliefs.variance == pytest.approx(np.array([[2, 1], [1, 2]]) / 3)
    assert dag.cliques == ("{c, b}", "{b, a}")


def test_parents_are_married_and_components_named():
    dag = bl.DAG()
    dag.add("a", 1)
    dag.add("b", 1)
    dag.add("c", [1, 2], parents={"a": [1, 2], "b": [[1], [0]]}, components=["u", "v"])
    c = bl.Coordinator(dag)
    assert c.info("a").neighbours == ("b", "c")
    assert c.beliefs("c").variables == ("c.u", "c.v")
    assert c.beliefs("c").variance == pytest.approx(np.array([[3, 2], [2, 6]]))


def test_a_12_by_12_grid_has_small_cliques_and_the_dense_answer():
    dag, arrows, names = bl.DAG(), np.zeros((144, 144)), [f"g{k}" for k in range(144)]
    for k in range(144):
        parents = [k - 12] * (k >= 12) + [k - 1] * (k % 12 > 0)
        arrows[k, parents] = 0.45
        dag.add(names[k], 1, parents={names[parent]: 0.45 for parent in parents})
    root = np.linalg.inv(np.eye(144) - arrows)
    prior, seen, values = root @ root.T, np.arange(0, 144, 5), np.sin(np.arange(29))
    gain = np.linalg.solve(prior[np.ix_(seen, seen)], prior[seen]).T
    c = absorbed(sharded(dag, 3, watch=[]), {names[k]: value for k, value in zip(seen, values, strict=True)})
    assert max(len(c.info(clique).variables) for clique in dag.cliques) <= 24
    assert c.beliefs(names).expectation == pytest.approx(gain @ values, abs=1e-11)
    assert c.beliefs(names).variance == pytest.approx(prior - gain @ prior[seen], abs=1e-11)


@pytest.mark.parametrize("shards", [1, 4])
def test_a_hierarchy_keeps_its_blocks_small(shards):
    dag, values = bl.DAG(), np.random.default_rng(0).normal(2, 1, 500)
    dag.add("mean", 1)
    for k in range(500):
        dag.add(f"group{k}", 0.5, parents={"mean": 1})
        dag.add(f"y{k}", 0.5, parents={f"group{k}": 1})
    c = absorbed(sharded(dag, shards), {f"y{k}": value for k, value in enumerate(values)})
    mean = values.sum() / 501
    assert c.beliefs(["mean", "group7"]).expectation == pytest.approx([mean, (mean + values[7]) / 2], rel=1e-12)
    blocks = [unpacked(c._analysis.compiled.prior.content[offset:]) for offset in c._analysis.compiled.prior.offsets]
    assert max(len(block.ports) + (block.toward is not None) for block in blocks) == 3
    assert shards == 1 or max(c._analysis.engine.planner.cliques_held()) < 1.3 * 1000 / shards


def test_a_vague_prior_in_a_graph_does_not_swallow_precise_values():
    dag = bl.DAG()
    dag.add("level", 1e20)
    for name in "ab":
        dag.add(name, 1e-8, parents={"level": 1})
    beliefs = absorbed(bl.Coordinator(dag), {"a": 1.0, "b": 1.0002}).beliefs("level")
    assert (beliefs.expectation.item(), beliefs.variance.item()) == pytest.approx((1.0001, 5e-9), rel=1e-12, abs=0)


def test_several_series_get_their_own_states_with_correlated_noise():
    model = bl.DLM.from_components([bl.Trend(2, [[[2, 1], [1, 3]], 0]), bl.Seasonal(2, [4, 5])], V=1, series=["a", "b"])
    assert model.states == ("level_a", "level_b", "slope_a", "slope_b", "seasonal_a", "seasonal_b")
    assert model.F.tolist() == [[1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, 1]]
    assert (model.W[0, 1], model.W.diagonal().tolist()) == (1, [2, 3, 0, 0, 4, 5])


def test_a_model_that_has_been_compiled_can_still_be_changed():
    dag = bl.DAG()
    dag.add("a", 1)
    dag = bl.Coordinator(dag).model
    dag.add("b", 1, parents={"a": 2})
    assert bl.Coordinator(dag).beliefs("b").variance == pytest.approx(5)

    def compiled(tree):
        return bl.Coordinator(tree).model

    tree = compiled(toy())
    tree.add_clique("extra", ["z"], [7], [[1]])
    assert bl.Coordinator(tree).beliefs("z").expectation == [7]
    tree = compiled(tree)
    tree.add_node("mZ", ["z"], neighbours=["mX1"])
    assert bl.Coordinator(tree).info("mZ").neighbours == ("mX1",)
    tree = compiled(tree)
    tree.remove_edge("mZ", "mX1")
    assert bl.Coordinator(tree).info("mZ").neighbours == ()


def test_the_largest_clique_allowed_can_be_adjusted():
    coefficients = np.zeros((5000, 5000))
    coefficients[-1, :-1] = 1
    c = absorbed(bl.Coordinator(bl.DAG.from_matrix(coefficients, 1), watch=[]), {"5000": 5000})
    assert c.summary("1").to_numpy()[0] == pytest.approx([1, (4999 / 5000) ** 0.5])


def test_a_graph_of_many_large_cliques_is_refused_before_it_is_built():
    dag = bl.DAG()
    for t in range(240):
        dag.add(f"factor {t}", 1, parents={f"factor {t - 1}": 0.9} if t else None)
        for k in range(300):
            dag.add(f"level {k} {t}", 1, parents={f"level {k} {t - 1}": 1} if t else None)
            dag.add(f"x {k} {t}", 1, parents={f"level {k} {t}": 1, f"factor {t}": 1})
    with pytest.raises(bl.ModelError, match=r"too many large cliques.*DLM with Factors"):
        bl.Coordinator(dag)
