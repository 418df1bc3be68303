import numpy as np
import pytest

import bayeslin as bl
from bayeslin.actors.messages import pack, unpack
from bayeslin.actors.transport import InProcess
from bayeslin.beliefs.chain import sweep as chain_sweep
from bayeslin.beliefs.tree import tour as tree_tour
from examples import absorbed, level_and_slope, local_level, random_dlm, random_tree, sharded, simulate, some
from oracle import dlm_oracle, series_evidence


def test_large_arrays_travel_beside_the_document():
    packed = pack({"small": np.eye(2), "large": np.ones(20_000)})
    assert (len(packed[0]) < 100, len(packed[1])) == (True, 1)
    assert unpack(packed)["small"].tolist() == [[1, 0], [0, 1]]


def unruly(rng):
    class Unruly(InProcess):
        """Commands and messages arrive in any order, and copies of old ones keep turning up."""

        def __init__(self):
            super().__init__()
            self.past = []

        def run(self, commands):
            waiting = [(index, "begin", unpack(pack(command))) for index, command in commands.items()]
            outcomes = {}
            while waiting:
                self.past.append(waiting.pop(rng.integers(len(waiting))))
                for index, handler, content in self.past[-1], self.past[rng.integers(len(self.past))]:
                    if outcome := getattr(self.shards[index], handler)(content):
                        assert index not in outcomes
                        outcomes[index] = outcome
                waiting += [(index, "deliver", packed) for index, packed in self.in_flight]
                self.in_flight.clear()
            return outcomes

    return Unruly


@pytest.mark.parametrize("seed", range(16))
def test_duplicate_late_and_reordered_messages_change_nothing(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        model, oracle, world = random_tree(rng, 12)
    else:
        model = random_dlm(rng, 8)
        oracle, world = dlm_oracle(model), series_evidence(model, simulate(model, 8, rng))
    c, known = sharded(model, 5, unruly(rng)), {}
    for _ in range(4):
        c.observe({name: world[name] for name in some(rng, world, 3)})
        c.discard()
        values = {name: world[name] for name in some(rng, world, 3)}
        known |= values
        absorbed(c, values)
        with pytest.raises(bl.DataError):
            c.observe({name: value + 1 for name, value in known.items()})
        oracle.condition(known).check_coordinator(c, some(rng, world, 8))


def test_a_round_reaches_only_the_shards_between_the_data_and_the_watched_nodes():
    reached = set()

    class Counting(InProcess):
        def run(self, commands):
            reached.update(commands)
            return super().run(commands)

    c = absorbed(sharded(local_level(39), 8, Counting, watch=["theta[31]"]), np.ones(36))
    reached.clear()
    absorbed(c, {"x[37]": 1.0})
    assert reached == {6, 7}


@pytest.mark.parametrize(
    "model", [local_level(8000), level_and_slope(8000, W=[0, 0])], ids=["forgets", "never forgets"]
)
def test_middle_shards_of_a_series_do_not_wait_their_turn(model, monkeypatch):
    in_turn, advance = [], chain_sweep.advance
    run = chain_sweep.Sweep.run

    def counted(sweep, start, state):
        with monkeypatch.context() as patch:
            patch.setattr(
                chain_sweep,
                "advance",
                lambda *given, **named: in_turn.append((start, len(given[3]))) or advance(*given, **named),
            )
            return run(sweep, start, state)

    monkeypatch.setattr(chain_sweep.Sweep, "run", counted)
    absorbed(sharded(model, 4), simulate(model, 8000, np.random.default_rng(0), 0.1))
    assert sum(steps for start, steps in in_turn if start) < 1000


def test_shards_of_a_tree_work_ahead_of_the_focus_in_every_round(monkeypatch):
    swaps, swapped = [], tree_tour.swapped
    monkeypatch.setattr(tree_tour, "swapped", lambda *given: swaps.append(swapped(*given)) or swaps[-1])
    tree, oracle, world = random_tree(np.random.default_rng(0), 160)
    c, values = sharded(tree, 4, watch=[]), list(world.items())
    for first in 0, 1:
        absorbed(c, dict(values[first::3]))
    assert [each is not None for each in swaps] == [True] * 6
    oracle.condition(dict(values[0::3] + values[1::3]))
    oracle.check_coordinator(c, [name for name, _ in values[2::12]])


def test_shards_keep_the_digits_of_a_tree_that_is_not_invertible():
    dag, values = bl.DAG(), np.random.default_rng(0).normal(size=80)
    dag.add("e0", 1)
    for t in range(1, 81):
        dag.add(f"e{t}", 1)
        dag.add(f"y{t}", 0, parents={f"e{t}": 1, f"e{t - 1}": 5})
    design = np.eye(80, 81, 1) + 5 * np.eye(80, 81)
    c = absorbed(sharded(dag, 4, watch=[]), {f"y{t}": value for t, value in enumerate(values, 1)})
    assert c.beliefs([f"e{t}" for t in range(81)]).expectation == pytest.approx(
        np.linalg.pinv(design) @ values, abs=1e-13
    )
