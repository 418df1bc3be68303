import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import bayeslin as bl
from examples import random_dag, random_dlm, random_tree, sharded, simulate, some
from oracle import dlm_oracle, series_evidence

seeds = st.integers(0, 10**6).map(np.random.default_rng)


class AnyOrderOfCalls(RuleBasedStateMachine):
    @initialize(rng=seeds, kind=st.sampled_from(["tree", "dag", "dlm"]), shards=st.integers(1, 4))
    def start(self, rng, kind, shards):
        if kind == "dlm":
            model = random_dlm(rng, 6)
            self.oracle, self.world = dlm_oracle(model), series_evidence(model, simulate(model, 6, rng))
            self.names = self.oracle.variables(list(model.nodes))
        else:
            model, self.oracle, self.world = (random_tree if kind == "tree" else random_dag)(rng, 7)
            self.names = list(self.world)
        self.c, self.known, self.open, self.rounds = sharded(model, shards, watch=model.nodes[:2]), {}, None, 0

    @rule(rng=seeds)
    def observe(self, rng):
        values = {name: self.world[name] for name in some(rng, self.world, 3)}
        if self.open is None:
            self.c.observe(values)
            self.open = values
        else:
            with pytest.raises(bl.RoundError):
                self.c.observe(values)

    @precondition(lambda self: self.open is not None)
    @rule(keep=st.sampled_from([True, True, False]))
    def finish(self, keep):
        (self.c.absorb if keep else self.c.discard)()
        self.known, self.open, self.rounds = self.known | (self.open if keep else {}), None, self.rounds + keep

    @precondition(lambda self: self.known and self.open is None)
    @rule(rng=seeds, withdraw=st.booleans())
    def retract_or_contradict(self, rng, withdraw):
        (name,) = some(rng, self.known, 1)
        if withdraw:
            self.c.retract(name)
            del self.known[name]
            self.rounds += 1
        else:
            with pytest.raises(bl.DataError, match="contradicts"):
                self.c.observe({name: self.known[name] + 1})

    @rule(rng=seeds)
    def ask(self, rng):
        what = some(rng, self.names, 5)
        self.oracle.condition(self.known).check_coordinator(self.c, what)
        if self.open is not None:
            adjustment = self.c.adjustment(what)
            self.oracle.condition(self.known | self.open).check(what, adjustment.expectation, adjustment.variance)

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            self.c.save(Path(folder, "run"))
            self.c, self.open = bl.Coordinator.load(Path(folder, "run")), None
        assert len(self.c.history) == self.rounds

    def teardown(self):
        if hasattr(self, "c"):
            self.ask(np.random.default_rng(0))


TestAnyOrderOfCalls = AnyOrderOfCalls.TestCase
TestAnyOrderOfCalls.settings = settings(
    max_examples=40, stateful_step_count=25, derandomize=True, deadline=None, database=None
)
