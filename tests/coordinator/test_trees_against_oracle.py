import numpy as np
import pytest

import bayeslin as bl
from examples import absorbed, random_dag, random_tree, sharded, some


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("build", [random_tree, random_dag])
def test_repeated_observations_in_any_order_match_the_oracle(build, seed):
    rng = np.random.default_rng(seed)
    model, oracle, world = build(rng, int(rng.integers(1, 12)))
    known = {}
    with sharded(model, [1, 3, "per-clique"][seed % 3], watch=None if seed % 2 else []) as c:
        oracle.check_coordinator(c, list(world))
        for _ in range(4):
            values = {name: world[name] for name in some(rng, world, 4)}
            recorded = absorbed(c, values).history[-1]
            rank, discrepancy = oracle.rank, oracle.discrepancy
            known |= values
            oracle.condition(known).check_coordinator(c, some(rng, world, 12))
            assert recorded.rank == oracle.rank - rank
            assert recorded.discrepancy == pytest.approx(oracle.discrepancy - discrepancy, abs=1e-9)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("build", [random_tree, random_dag])
def test_shards_that_reduce_a_whole_data_set_at_once_match_the_oracle(build, seed):
    rng = np.random.default_rng(seed)
    singular = build is random_dag or seed % 2
    model, oracle, world = random_tree(rng, 70, singular) if build is random_tree else build(rng, 45)
    values = {name: value for name, value in world.items() if rng.random() < 0.5}
    with sharded(model, 2 + seed % 3, watch=[]) as c:
        assert absorbed(c, values).history[0].rank == oracle.condition(values).rank
        oracle.check_coordinator(c, some(rng, world, 20))
        assert c.history[0].discrepancy == pytest.approx(oracle.discrepancy, rel=1e-9)
        assert singular or c.log_likelihood == pytest.approx(oracle.log_likelihood, rel=1e-12)
        later = {name: world[name] for name in some(rng, world, 5)}
        oracle.condition(values | later).check_coordinator(absorbed(c, later), some(rng, world, 20))


@pytest.mark.parametrize("seed", range(20))
def test_every_diagnostic_matches_its_definition(seed):
    rng = np.random.default_rng(seed)
    tree, oracle, world = random_tree(rng, 6, singular=seed % 2)
    before, now = ({name: world[name] for name in some(rng, world, 3)} for _ in range(2))
    with sharded(tree, 1 + seed % 3) as c:
        absorbed(c, before).observe(now)
        for what in (*tree.nodes, "c2", some(rng, world, 4)):
            if oracle.prior_variance(what).any():
                adjustment = c.adjustment(what)
                recorded = c.record().nodes.get(what) if isinstance(what, str) else None
                for name, expected in oracle.diagnostics(what, before, before | now).items():
                    assert getattr(adjustment, name) == pytest.approx(expected, rel=1e-8, abs=1e-9, nan_ok=True), name
                    if hasattr(recorded, name):
                        assert getattr(recorded, name) == pytest.approx(expected, rel=1e-8, abs=1e-9, nan_ok=True), name
                oracle.check(what, adjustment.expectation, adjustment.variance)
                directions, count = adjustment.canonical_directions, len(adjustment.canonical_resolutions)
                assert directions.T @ oracle.prior_variance(what) @ directions == pytest.approx(np.eye(count), abs=1e-9)
                resolved = directions.T @ adjustment.resolved_variance @ directions
                assert resolved == pytest.approx(np.diag(adjustment.canonical_resolutions), abs=1e-9)
                assert (np.diff(adjustment.canonical_resolutions) <= 0).all()


def summed():
    tree = bl.CliqueTree()
    tree.add_clique("all", ["a", "b", "s"], [0, 0, 0], [[1, 0, 1], [0, 1, 1], [1, 1, 2]])
    return absorbed(bl.Coordinator(tree), {"s": 2})


def test_observing_a_sum_correlates_its_terms():
    beliefs = summed().beliefs(["a", "b"])
    assert beliefs.expectation == pytest.approx([1, 1])
    assert beliefs.variance == pytest.approx(np.array([[0.5, -0.5], [-0.5, 0.5]]))


def test_a_redundant_value_adds_nothing_and_a_conflicting_one_is_refused():
    c = absorbed(summed(), {"a": 3})
    with pytest.raises(bl.DataError, match=r"value 0 for 'b'.*only be -1\b"):
        c.observe({"b": 0})
    likelihood = c.log_likelihood
    assert absorbed(c, {"b": -1}).history[-1].rank == 0
    assert c.log_likelihood == likelihood
    assert c.beliefs(["a", "b"]).expectation == pytest.approx([3, -1])


def test_a_conflict_inside_a_shard_that_worked_ahead_is_refused():
    dag = bl.DAG()
    dag.add("z0", 1)
    for k in range(1, 60):
        dag.add(f"z{k}", 0, parents={f"z{k - 1}": 1})
    with sharded(dag, 2, watch=[]) as c:
        values = {f"z{k}": 2.0 for k in range(60)}
        with pytest.raises(bl.DataError, match=r"value 3 for 'z50'.*only be 2\b"):
            c.observe(values | {"z50": 3.0})
        assert absorbed(c, values).history[0].rank == 1
