"""Works out each round's figures for some nodes, cliques and edges, and keeps what the next round can use again."""

from collections.abc import Sequence

import numpy as np

from ...actors.messages import VersionName
from ...beliefs.diagnostics import Sums, global_figures, partial_figures
from ...beliefs.known import Freedom
from ...beliefs.monitors import Comparison, Monitors, Snapshot
from ...models.compiled import Compiled, Edge, Node
from ...values.arrays import Floats
from ...values.history import FIXED, Flow
from ..planning.engine import Engine
from ..rounds.evidence import Evidence
from ..rounds.log import Entry


class Recorder:
    """It asks the shards, so it is made and used within `Engine.ask`."""

    def __init__(
        self, model: Compiled, engine: Engine, nodes: Sequence[Node], cliques: Sequence[int], edges: Sequence[Edge]
    ) -> None:
        self._engine = engine
        self._nodes = len(nodes)
        self._cliques = np.array(cliques, np.int64)
        self._blocks = sorted({*(node.block for node in nodes), *cliques})
        # The block and rows of each node, then of each clique, and then those that each edge shares.
        self._rows = [node.rows for node in nodes] + [*map(model.clique_rows, cliques)] + [e.shared for e in edges]
        self._homes = np.array([*(node.block for node in nodes), *cliques, *(edge.block for edge in edges)])
        self._measured = count = len(nodes) + len(cliques)
        places = np.searchsorted(self._blocks, self._homes[:count]).tolist()
        self._monitors = Monitors(places, self._rows[:count], len(nodes), self._read("prior"))
        for k in range(len(nodes)):
            self._monitors.use_prior(k, self._freedom("prior", k))
        self._is_stale = np.ones(len(self._homes), bool)
        self._capacities = np.zeros(len(edges))
        self._current: Snapshot | None = None
        self._open: Snapshot | None = None

    def measure(self, so_far: Floats) -> tuple[Floats, Flow | None]:
        """The open round's `FIGURES` for each node, given their global resolutions before it; and its flow."""
        pending = self._engine.pending
        monitors = self._monitors
        count = self._nodes
        assert pending is not None
        kind, evidence = pending.entry
        traced = pending.traced
        corrects = kind in ("revise", "retract")
        self._refresh()
        # Without a trace the change is a difference, so both of its sides must have come by the same route.
        before = self._current = self._current if traced and self._current else self._read("current")
        self._open = self._read("open")
        comparison = Comparison(before, self._open, traced, kind == "plan", corrects)
        sums = Sums(*monitors.sums(comparison, count if corrects else self._measured).T)
        ranks = monitors.ranks[: len(sums.trace)]
        partial = np.column_stack(partial_figures(sums, ranks))
        nodes = Sums(*(each[:count] for each in sums))
        ranks = ranks[:count]
        have_priors = monitors.have_priors[:count]
        total = nodes.global_trace / np.maximum(ranks, 1) if corrects else so_far + partial[:count, 0]
        figures = np.column_stack(
            (partial[:count], *global_figures(nodes, ranks, np.where(have_priors, total, np.nan)))
        )
        figures[(nodes.is_fixed > have_priors), -1] = FIXED
        if corrects or not len(self._cliques):
            return figures, None
        # Neighbours are related only through the variables that they share, so the trace is those variables' rank.
        return figures, Flow(
            self._received(evidence), sums.trace[count:].copy(), partial[count:, 2].copy(), self._capacities.copy()
        )

    def absorb(self, entry: Entry) -> None:
        self._current = self._open
        reach = self._engine.planner.reach(entry.evidence) if entry.kind == "observe" else None
        if reach is None:
            self._is_stale[:] = True
        else:
            self._is_stale |= (self._homes >= reach.start) & (self._homes < reach.stop)

    def _refresh(self) -> None:
        for k in np.flatnonzero(self._is_stale).tolist():
            if k < self._measured:
                self._monitors.update(k, self._freedom("current", k))
            else:
                self._capacities[k - self._measured] = self._freedom("current", k).rank if self._rows[k] else 0
            self._is_stale[k] = False

    def _read(self, version: VersionName) -> Snapshot:
        return Snapshot(self._engine.planner.marginals(version, self._blocks), self._blocks)

    def _freedom(self, version: VersionName, k: int) -> Freedom:
        return self._engine.planner.freedom(version, [int(self._homes[k])] * len(self._rows[k]), self._rows[k])

    def _received(self, evidence: Evidence) -> Floats:
        places = self._cliques - evidence.first
        received = (places >= 0) & (places < len(evidence.series))
        received[received] = ~np.isnan(evidence.series[places[received]]).all(axis=1)
        for scan in evidence.scans:
            for k, step in enumerate(self._cliques.tolist()):
                if scan.start <= step < scan.stop:
                    received[k] = not np.isnan(self._engine.fetch(scan, step, step + 1)).all()
        if len(evidence.values):
            received |= np.isin(self._cliques, evidence.singles()[0])
        return received.astype(float)
