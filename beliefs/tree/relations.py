"""The exact linear relations among a graph's variables, which decide what is known. No variance enters them.

A variable with noise of its own is *free*, whatever its parents are. Any other has a *rule* that gives it in terms
of variables with lower symbols. An observed value adds a rule, unless the rules already reduce it to a constant. A
free variable gets its symbol when a rule first needs it, so it comes late, and reductions stay short.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...values.arrays import Floats, Ints
from ..known import Freedom
from .kernels import rules as graph_rules
from .kernels.rules import RULE_HEADER, Equations, Sums
from .store import Records, Store


class Rules(NamedTuple):
    """A model's own rules. By variable, its `symbols`; by symbol, typical sizes, for when nothing else has a size."""

    records: Records
    symbols: Ints
    scales: Floats
    cancelled: float

    @classmethod
    def of(cls, equations: Equations, sources: int, sds: Floats, cancelled: float) -> "Rules":
        """The `sources` are the variables, which have these prior `sds`, and then coordinates of shared noises."""
        symbols = np.full(sources, -1)
        offsets = np.full(sources, -1)
        scales = np.ones(sources)
        content = np.empty(RULE_HEADER * len(equations.targets) + 2 * equations.starts[len(equations.targets)])
        graph_rules.write_rules(equations, symbols, offsets, content)
        scales[symbols[: len(sds)]] = sds
        return cls(Records(content, offsets), symbols, scales, cancelled)


class Relations:
    """The rules, with those that values have added, in the "prior", "current" and "open" versions."""

    def __init__(self, rules: Rules) -> None:
        self._symbols = rules.symbols
        self._store = Store(rules.records)
        count = len(rules.symbols)
        self._sums = Sums(np.zeros(count), np.zeros(count), np.empty(count, np.int64), rules.scales, rules.cancelled)

    def observe(self, base: str, variables: Ints, values: Floats) -> tuple[NDArray[np.bool_], tuple[int, float] | None]:
        """Open a version. Returns which values are news, and the first that contradicts, with what is known of it."""
        self._store.open(base)
        return self._learn(self._store, variables, values)

    def settle(self) -> None:
        self._store.settle()

    def varies(self, version: str, variables: Ints) -> NDArray[np.bool_]:
        varies = np.empty(len(variables), np.int64)
        graph_rules.find_varying(self._store.arena(version), self._sums, self._symbols[variables], varies)
        return varies.astype(bool)

    def freedom(self, version: str, variables: Ints) -> Freedom:
        varies = self.varies(version, variables)
        if (count := int(varies.sum())) <= 1:
            return Freedom(count, varies)
        with self._store.trial(version) as trial:
            return Freedom(int(self._learn(trial, variables, np.zeros(len(variables)))[0].sum()), varies)

    def _learn(
        self, store: Store, variables: Ints, values: Floats
    ) -> tuple[NDArray[np.bool_], tuple[int, float] | None]:
        symbols = self._symbols[variables]
        is_news = np.empty(len(values), np.int64)
        done = 0
        conflict = None
        needed = (RULE_HEADER + 1) * len(values)
        while done < len(values):
            store.grow(needed + 2 * RULE_HEADER)
            done, needed, place, known = graph_rules.learn(
                store.arena("open"), self._sums, symbols, values, is_news, done
            )
            conflict = conflict or ((place, known) if place >= 0 else None)
        return is_news.astype(bool), conflict
