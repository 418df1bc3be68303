import numpy as np
import pytest

import bayeslin as bl
from examples import absorbed, local_level, toy

REFUSALS = [
    (lambda c: c.observe({"x[2].nroth": 1}), bl.DataError, r"Did you mean 'x\[2\].north'"),
    (lambda c: c.beliefs("thta[2]"), bl.DataError, r"Did you mean 'theta\[2\]'"),
    (lambda c: c.series("thta"), bl.DataError, "Did you mean 'theta'"),
    (lambda c: c.beliefs([3]), bl.DataError, "must be strings"),
    (lambda c: c.beliefs([]), bl.DataError, "at least one"),
    (lambda c: c.observe([1, 2]), bl.DataError, "map names to numbers"),
    (lambda c: c.observe({"x[2]": [1, 2, 3]}), bl.DataError, r"'x\[2\]' needs a value for each of its 2 "),
    (lambda c: c.observe({"x[2]": [1, np.inf]}), bl.DataError, r"'x\[2\].south' is infinite"),
    (lambda c: c.observe({"x[2]": [1, 10**400]}), bl.DataError, "infinite"),
    (lambda c: c.observe({"x[2]": [1, "3"]}), bl.DataError, "the text '3'"),
    (lambda c: c.observe({"x[2].north": 1j}), bl.DataError, "real numbers"),
    (lambda c: c.observe({"x[2]": [1, 2], "x[2].north": 5}), bl.DataError, "two values"),
    (lambda c: c.observe({"x[0]": [1, 2]}), bl.DataError, "before the first step"),
    (lambda c: c.observe({"x[999999999999]": [1, 2]}), bl.DataError, "limit of 100,000,000,000 steps"),
    (lambda c: c.series("x", last=999999999999), bl.DataError, "limit of 100,000,000,000"),
    (lambda c: c.series("x", first=3, last=2), bl.DataError, "before first"),
    (lambda c: c.beliefs(["x[1]"] * 500_000), bl.DataError, "limit of 5,000 variables"),
    (lambda c: c.observe_series(np.ones((4, 3))), bl.DataError, r"shape \(4, 3\), but need \(steps, 2\)"),
    (lambda c: c.observe_series([[1, 2], [3]]), bl.DataError, "equal length"),
    (lambda c: c.observe_series([[1, 2], [-np.inf, 0]], 4), bl.DataError, r"'x\[5\].north' is infinite"),
    (lambda c: c.observe({"x[4]": [0, 0], "x[1]": [1, 7]}), bl.DataError, r"7 for 'x\[1\].south'.*only be 2\b"),
    (lambda c: c.observe({"theta[1].1": 1, "nu[1].north": 1}), bl.DataError, "contradicts"),
    (lambda c: c.observe({"x[4]": [1e200, 0]}), bl.DataError, r"overflow near 'x\[4\]"),
    (lambda c: c.revise({"x[1]": [1e200, 0]}), bl.DataError, "overflow"),
    (lambda c: c.beliefs("theta[2000]"), bl.DataError, "overflow"),
    (lambda c: c.series("x", last=2000), bl.DataError, "overflow"),
    (lambda c: c.revise({"x[2]": [1, 2]}), bl.DataError, "no absorbed value"),
    (lambda c: c.retract("theta[1]"), bl.DataError, "no absorbed value"),
    (lambda c: c.absorb(), bl.RoundError, "No round is open"),
    (lambda c: c.record(), bl.RoundError, "No round is open"),
    (lambda c: c.discard(), bl.RoundError, "No round is open"),
    (lambda c: c.adjustment("x[1]"), bl.RoundError, "No round is open"),
]


@pytest.fixture(scope="module", params=[0, 2, "per-clique"])
def settled(request):
    if request.param:
        request.getfixturevalue("local_ray")
    model = bl.DLM(np.eye(2), 2 * np.eye(2), [1, 1], [1, 1], [0, 0], [1, 1], steps=2, series=["north", "south"])
    with bl.Coordinator(model, actors=request.param) as c:
        yield absorbed(c, {"x[1]": [1, 2]})


@pytest.mark.parametrize(("call", "error", "cause"), REFUSALS)
def test_a_refusal_names_its_cause_and_changes_nothing(settled, call, error, cause):
    before, likelihood = settled.series("theta"), settled.log_likelihood
    with pytest.raises(error, match=cause):
        call(settled)
    after = settled.series("theta")
    assert np.array_equal(after.expectation, before.expectation)
    assert np.array_equal(after.variance, before.variance)
    assert (len(settled.history), settled.log_likelihood) == (1, likelihood)


def test_a_second_round_is_refused_and_the_first_stays_open(settled):
    settled.observe({"x[2]": [0, 0]})
    for call in (
        lambda: settled.observe({"x[2]": [1, 1]}),
        lambda: settled.plan("x[2]"),
        lambda: settled.retract("x[1]"),
    ):
        with pytest.raises(bl.RoundError, match=r"x\[2\] is still open"):
            call()
    assert settled.adjustment("x[2]").expectation == pytest.approx([0, 0])
    settled.discard()


def test_a_tree_refuses_overflow_and_series():
    c = bl.Coordinator(toy())
    with pytest.raises(bl.DataError, match="overflow"):
        c.observe({"x1": 1, "x3": 1e300})
    with pytest.raises(bl.DataError, match="Did you mean 'x1'"):
        c.observe({"X1": 1})
    with pytest.raises(bl.ModelError, match="is for a DLM"):
        c.series("theta")
    assert c.beliefs("x1").expectation == [1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"actors": -1}, "actors must be"),
        ({"actors": "all"}, "per-clique"),
        ({"actors": 1.5}, "whole number"),
        ({"address": "127.0.0.1:1"}, "actors=0"),
        ({"watch": ["mX9"]}, "Did you mean 'mX"),
        ({"on_round": 3}, "callable"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(bl.DataError, match=cause):
        bl.Coordinator(toy(), **options)


def test_a_closed_coordinator_says_so():
    with bl.Coordinator(toy()) as c:
        pass
    with pytest.raises(bl.RoundError, match="closed"):
        c.beliefs("x1")


def test_a_time_varying_model_has_a_last_step():
    with pytest.raises(bl.DataError, match="past step 3"):
        bl.Coordinator(local_level(3, W=np.ones((3, 1, 1)))).series("x", last=4)


def test_a_walk_that_memory_cannot_hold_is_refused():
    wide = bl.DLM(np.ones(300), np.eye(300), 1, np.ones(300), np.zeros(300), np.ones(300))
    with pytest.raises(bl.DataError, match="GiB"):
        bl.Coordinator(wide, watch=[]).observe({"x[99999999]": 1.0})
