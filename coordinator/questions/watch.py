"""The watched nodes and the cliques that join them, and each round's record of them."""

from typing import Any

import numpy as np

from ...models.compiled import Compiled
from ...values.errors import DataError
from ...values.history import FIGURES, Graph, GraphNode, Round, figures_of
from ...values.results import frozen
from ..planning.engine import Engine
from ..rounds.evidence import names_in
from ..rounds.log import Entry
from .recorder import Recorder

_MOST_BY_DEFAULT = 200
_MOST_WATCHED = 100_000
_MOST_CLIQUES_DRAWN = 250
_GLOBAL_RESOLUTION = FIGURES.index("global_resolution")


class Watch:
    def __init__(self, model: Compiled, engine: Engine, watch: Any) -> None:
        self._model, self._engine = model, engine
        if watch is None:
            names = model.nodes if len(model.nodes) <= _MOST_BY_DEFAULT else ()
        else:
            names = model.nodes if isinstance(watch, str) and watch == "all" else list(dict.fromkeys(names_in(watch)))
        if len(names) > _MOST_WATCHED:
            raise DataError(f"{len(names):,} nodes are past the limit of {_MOST_WATCHED:,} that can be watched.")
        self._nodes = model.watched(names := list(names))
        blocks = list(dict.fromkeys(node.block for node in self._nodes))
        drawn = 0 < len(blocks) <= _MOST_CLIQUES_DRAWN
        joining, self._edges = model.subtree(blocks, _MOST_CLIQUES_DRAWN) if drawn else ({}, [])
        self._cliques = list(joining)
        places = {name: place for place, name in enumerate(names)}
        cliques = {block: place for place, block in enumerate(joining)}
        self.graph = Graph(
            tuple(
                GraphNode(name, node.label, cliques.get(node.block), node.location, node.depth)
                for name, node in zip(names, self._nodes, strict=True)
            ),
            tuple(
                (k, places[other])
                for k, node in enumerate(self._nodes)
                for other in node.neighbours
                if places.get(other, -1) > k
            ),
            tuple(joining.values()),
            tuple((cliques[edge.block], cliques[edge.other]) for edge in self._edges),
        )
        # The places of the nodes that have not been forgotten, and the first of their blocks.
        self.kept = list(range(len(names)))
        self._first = min(blocks, default=0)
        self._unknown = frozen(np.full((len(names), len(FIGURES)), np.nan))
        self._recorder: Recorder | None = None

    def record(self, previous: Round | None) -> Round:
        """The diagnostics of the engine's open round."""
        assert self._engine.pending is not None
        kind, evidence = self._engine.pending.entry
        discrepancy, _, rank = self._engine.pending.score.tolist()
        figures = self._unknown
        flow = None
        rank = round(rank)
        if self.kept:
            so_far = figures_of(previous)[self.kept, _GLOBAL_RESOLUTION] if previous else np.zeros(len(self.kept))
            figures = figures.copy()
            figures[self.kept], flow = self._engine.ask(lambda: self._ready().measure(so_far))
            frozen(figures)
        if kind == "observe":
            discrepancy = max(discrepancy, 0.0) if rank > 0 else 0.0
        else:
            discrepancy = np.nan
            rank = rank if kind == "plan" else 0
        number = previous.number + 1 if previous else 1
        return Round(number, kind, evidence.label, discrepancy, rank, self.graph, figures, flow)

    def absorb(self, entry: Entry) -> None:
        """Call it once the engine has absorbed the round that was recorded last."""
        if self._recorder:
            self._recorder.absorb(entry)

    def forget_before(self, block: int) -> None:
        """Nodes in earlier blocks get NaN from now on, and the flow has a gap and is dropped."""
        if self.kept and block > self._first:
            self.kept = [k for k in self.kept if self._nodes[k].block >= block]
            self._first = min((self._nodes[k].block for k in self.kept), default=0)
            self._cliques = []
            self._edges = []
            self._recorder = None

    def close(self) -> None:
        self._recorder = None

    def _ready(self) -> Recorder:
        if self._recorder is None:
            nodes = [self._nodes[k] for k in self.kept]
            self._recorder = Recorder(self._model, self._engine, nodes, self._cliques, self._edges)
        return self._recorder
