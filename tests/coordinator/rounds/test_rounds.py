import dataclasses

import numpy as np
import pytest

import bayeslin as bl
from examples import absorbed, level_and_slope, local_level, random_dag, sharded, simulate, some, toy
from oracle import dlm_oracle, series_evidence


def test_a_discarded_round_leaves_no_trace():
    seen = []
    c = bl.Coordinator(toy(), on_round=[seen.append])
    c.observe({"x1": 30})
    assert c.record() is c.record()
    assert len(c.history) == len(seen) == 1
    c.discard()
    assert len(c.history) == 0
    assert c.beliefs("x3").expectation == pytest.approx([1])
    assert absorbed(c, {"x1": 3}).history[0].number == 1
    assert [len(history) for history in seen] == [1, 1]


def test_a_failing_callback_leaves_the_round_open():
    c = bl.Coordinator(toy(), on_round=lambda _: 1 / 0)
    c.observe({"x1": 3})
    with pytest.raises(ZeroDivisionError):
        c.absorb()
    assert c.absorb().number == 1


@pytest.mark.parametrize("shards", [1, 3])
def test_a_plan_resolves_what_observing_would(shards):
    model = level_and_slope()
    c = absorbed(sharded(model, shards), {"x[2]": 1.0})
    c.plan(["x[1]", "x[5]"])
    planned, expected = (
        c.adjustment("theta[3]"),
        dlm_oracle(model).diagnostics("theta[3]", {"x[2].1": 1}, {"x[2].1": 1, "x[1].1": 0, "x[5].1": 0}),
    )
    assert planned.resolved_variance == pytest.approx(expected["resolved_variance"])
    assert c.record().nodes["theta[3]"].resolution == pytest.approx(expected["resolution"])
    assert np.isnan([planned.size, planned.size_ratio]).all()
    assert np.array_equal(planned.expectation, planned.before.expectation)
    with pytest.raises(bl.RoundError, match="planned"):
        c.absorb()
    c.discard()
    assert len(c.history) == 1


def test_retracting_a_huge_value_leaves_nothing_of_it():
    c = absorbed(absorbed(bl.Coordinator(local_level(W=0)), {"x[1]": 1.0}), {"x[2]": 1e12})
    retraction = c.retract("x[2]")
    assert (c.beliefs("theta[2]").expectation, c.beliefs("theta[2]").variance) == (
        pytest.approx(0.5, abs=1e-15),
        pytest.approx(0.5),
    )
    assert (retraction.kind, retraction.number) == ("retract", 3)
    assert retraction.nodes["theta[1]"].resolution == pytest.approx(1 / 2 - 2 / 3)
    assert retraction.nodes["theta[1]"].global_size == pytest.approx(0.25)
    assert c.log_likelihood == pytest.approx(-np.log(4 * np.pi) / 2 - 0.25)


@pytest.mark.parametrize("shards", [1, 3])
def test_corrections_equal_a_run_with_the_right_data(shards, tmp_path):
    model = level_and_slope(9)
    data = simulate(model, 9, np.random.default_rng(0))
    c = absorbed(sharded(model, shards), data)
    c.revise({"x[3].1": 5.0, "x[4]": None})
    c.retract(["x[8]", "x[9]"])
    c.save(tmp_path / "run")
    data[2], data[[3, 7, 8]] = 5.0, np.nan
    oracle = dlm_oracle(model).condition(series_evidence(model, data))
    for each in c, bl.Coordinator.load(tmp_path / "run"):
        oracle.check_coordinator(each, ["theta[3]", "x[4]", "theta[9]"])
        assert each.series("x").last_observed == 7
        assert each.log_likelihood == pytest.approx(oracle.log_likelihood)
        assert [recorded.kind for recorded in each.history] == ["observe", "revise", "retract"]


@pytest.mark.parametrize("seed", range(6))
def test_retracting_in_a_graph_lets_redundant_values_count(seed):
    rng = np.random.default_rng(seed)
    dag, oracle, world = random_dag(rng, 10)
    c = absorbed(sharded(dag, 1 + seed % 3), dict(world))
    withdrawn = some(rng, world, 8)
    c.retract(withdrawn)
    oracle.condition({name: value for name, value in world.items() if name not in withdrawn}).check_coordinator(
        c, list(world)
    )


def test_none_nan_and_masked_entries_are_missing_and_inputs_are_untouched():
    model = bl.DLM(np.eye(2), np.eye(2), [1, 1], [1, 1], [0, 0], [1, 1])
    masked, array = np.ma.array([2.0, 99.0], mask=[False, True]), np.array([[2.0, np.nan]])
    for values in {"x[1]": [2, None]}, {"x[1]": masked}, {"x[1].1": 2, "x[1].2": None}, masked[None], array:
        c = absorbed(bl.Coordinator(model), values)
        assert c.beliefs("theta[1]").expectation == pytest.approx([4 / 3, 0])
    array[0, 0] = 7.0
    assert c.beliefs("x[1].1").expectation == [2.0]


def test_results_are_immutable_and_print_well():
    c = absorbed(bl.Coordinator(local_level(50, series=["<b>"], states=["s"]), watch=["x[1]"]), [1.0, 2.0])
    c.observe({"x[3]": 1.0})
    for result in c.beliefs("x[4]"), c.adjustment("x[4]"), c.series("x"), c.info("x[1]"), c.record(), c.history:
        assert 1 < len(repr(result).splitlines()) < 25
        assert "<table>" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
    with pytest.raises(ValueError, match="read-only"):
        c.series("x").expectation[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        c.record().rank = 3


def test_history_has_a_row_for_each_round_and_node():
    c = absorbed(absorbed(bl.Coordinator(toy()), {"x1": 3}), {"x2": -1})
    frame = c.history.to_frame().set_index(["round", "node"])
    assert len(frame) == 12
    assert frame.loc[(2, "mX3"), ["resolution", "global_resolution"]].tolist() == pytest.approx([0.225, 0.35])
    assert bl.Coordinator(toy()).history.to_frame().empty


def test_nodes_are_watched_by_default_only_in_a_small_model():
    assert len(bl.Coordinator(local_level(49)).history.nodes) == 197
    assert bl.Coordinator(local_level(50)).history.nodes == ()
    assert len(bl.Coordinator(local_level(50), watch="all").history.nodes) == 201


def test_info_and_summary():
    c = bl.Coordinator(toy())
    assert (c.info("tT23").kind, c.info("tT23").neighbours) == ("clique", ("tX2", "tX3", "tT12"))
    assert (c.info("mT2").variables, c.info("mT2").location) == (("t2",), (0.5, 0.2))
    assert c.summary(["x3", "tX1"])["sd"].to_dict() == pytest.approx({"x3": 2, "t1": 1, "x1": 2**0.5})


def test_later_changes_to_a_model_do_not_reach_its_coordinator():
    tree = toy()
    c = bl.Coordinator(tree)
    tree.remove_edge("mX1", "mT1")
    assert c.info("mX1").neighbours == ("mT1",)
    assert bl.Coordinator(tree).info("mT1").neighbours == ("mT2",)
