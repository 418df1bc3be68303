import json

import numpy as np
import pytest

import bayeslin as bl
from examples import (
    SHARED,
    absorbed,
    needs_shared_data,
    sharded,
    soft_drinks,
    soft_drinks_cliques,
    soft_drinks_dag,
    toy,
)


def test_the_toy_model_round_by_round():
    c = bl.Coordinator(toy())
    c.observe({"x1": 3})
    x3, t1 = c.adjustment("x3"), c.adjustment("t1")
    assert (c.beliefs("x3").expectation, c.beliefs("x3").variance) == (pytest.approx(1), pytest.approx(4))
    assert (x3.before.expectation, x3.before.variance) == (pytest.approx(1), pytest.approx(4))
    assert (x3.expectation, x3.variance, x3.resolution) == (pytest.approx(2), pytest.approx(3.5), pytest.approx(0.125))
    assert (t1.resolution, t1.size) == pytest.approx((0.5, 1))
    assert [node.size_ratio for node in c.absorb().nodes.values()] == pytest.approx([2] * 6)

    c.observe({"x2": -1})
    assert c.adjustment("x3", relative_to="current").resolution == pytest.approx(0.9 / 3.5)
    assert [node.size_ratio for node in c.absorb().nodes.values()] == pytest.approx([np.nan] + [3.6] * 5, nan_ok=True)
    assert c.beliefs(["x3", "x1"]).expectation == pytest.approx([0.2, 3])
    assert c.beliefs(["x3", "x1"]).variance == pytest.approx(np.diag([2.6, 0]))


@pytest.mark.parametrize("build", [soft_drinks, soft_drinks_cliques, soft_drinks_dag])
def test_the_first_week_of_soft_drinks(build):
    node = absorbed(bl.Coordinator(build(2)), {"x[1]": [51, 27, 1, 4, 6, 3]}).history[0].nodes["theta[1]"]
    assert (node.resolution, node.size) == pytest.approx((0.84281345, 7.89467829), abs=1e-8)


def check_against_1997(c):
    """Returns the largest error."""
    reference, data = json.loads((SHARED / "soft-drinks-1997.json").read_text()), np.loadtxt(SHARED / "soft-drinks.dat")
    errors = []
    for week, expected in reference["rounds"].items():
        nodes = absorbed(c, {f"x[{week}]": data[int(week) - 1]}).history[-1].nodes
        errors += [getattr(nodes[name], key) - value for name in expected for key, value in expected[name].items()]
    for name, expected in reference["beliefs"].items():
        errors += [np.abs(getattr(c.beliefs(name), key) - value).max() for key, value in expected.items()]
    assert len(errors) > 500
    assert np.abs(errors).max() < 1e-9
    return np.abs(errors).max()


@needs_shared_data
@pytest.mark.parametrize("shards", [1, "per-clique"])
@pytest.mark.parametrize("build", [soft_drinks, soft_drinks_cliques, soft_drinks_dag])
def test_six_weeks_equal_the_1997_program(build, shards):
    check_against_1997(sharded(build(), shards, watch=soft_drinks().nodes[:33]))


def test_the_soft_drinks_dag_has_the_manuals_cliques():
    def cliques(model):
        c = bl.Coordinator(model, watch=[])
        members = {name: frozenset(c.info(name).variables) for name in model.cliques}
        return set(members.values())

    assert len(soft_drinks_dag().cliques) == 70
    assert cliques(soft_drinks_dag()) == cliques(soft_drinks_cliques())
