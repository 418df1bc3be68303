"""Gathers each round's diagnostics for the watched nodes, and for the cliques that join them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..actors.messages import VersionName
from ..beliefs.blocks import Block
from ..beliefs.diagnostics import Change, Yardstick, global_figures, global_tail, partial_figures, sds
from ..beliefs.kernels.thresholds import ROUNDING
from ..beliefs.known import Freedom
from ..models.compiled import Compiled, Places
from ..values.arrays import Floats
from ..values.errors import DataError
from ..values.history import FIGURES, FIXED, Flow, Graph, GraphNode, Round, figures_of
from ..values.results import frozen
from .engine import Engine
from .evidence import Evidence, names_in

_MOST_BY_DEFAULT = 200
_MOST_WATCHED = 100_000
_MOST_CLIQUES_DRAWN = 250
_NO_FIGURES = frozen(np.empty((0, len(FIGURES))))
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
        self._cliques, self._edges = model.subtree(blocks, _MOST_CLIQUES_DRAWN) if drawn else ({}, [])
        self._blocks = sorted({*blocks, *self._cliques})
        places = {name: place for place, name in enumerate(names)}
        cliques = {block: place for place, block in enumerate(self._cliques)}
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
            tuple(self._cliques.values()),
            tuple((cliques[edge.block], cliques[edge.other]) for edge in self._edges),
        )

    def record(self, earlier: Sequence[Round]) -> Round:
        """The diagnostics of the engine's open round, which follows the `earlier` ones."""
        assert self._engine.pending is not None
        (kind, evidence), (discrepancy, _, rank) = (self._engine.pending.entry, self._engine.pending.score.tolist())
        corrects = kind in ("revise", "retract")
        figures, flow = _NO_FIGURES, None
        if self._nodes:
            so_far = figures_of(earlier[-1])[:, _GLOBAL_RESOLUTION] if earlier else np.zeros(len(self._nodes))
            changes = self._engine.ask(self._changes)
            figures = frozen(self._figures(changes, so_far, corrects))
            flow = self._flow(changes, evidence) if self._cliques and not corrects else None
        discrepancy = max(discrepancy, 0.0) * (round(rank) > 0) if kind == "observe" else np.nan
        return Round(
            len(earlier) + 1,
            kind,
            evidence.label,
            discrepancy,
            0 if corrects else round(rank),
            self.graph,
            figures,
            flow,
        )

    @cached_property
    def _priors(self) -> dict[int, Block]:
        return self._engine.ask(lambda: self._engine.planner.marginals("prior", self._blocks))

    @cached_property
    def _yardsticks(self) -> list[Yardstick | None]:
        return [self._yardstick("prior", self._priors[node.block], node.block, node.rows) for node in self._nodes]

    def _yardstick(self, version: VersionName, beliefs: Block, block: int, rows: Places) -> Yardstick | None:
        return Yardstick.of(beliefs.rows(list(rows)), self._freedom(version, block, rows))

    def _freedom(self, version: VersionName, block: int, rows: Places) -> Freedom:
        return self._engine.planner.freedom(version, [block] * len(rows), rows)

    def _changes(self) -> dict[int, Change]:
        pending = self._engine.pending
        assert pending is not None
        before, after = (
            (planner := self._engine.planner).marginals("current", self._blocks),
            planner.marginals("open", self._blocks),
        )
        return {k: Change(before[k], after[k], pending.traced, pending.entry.kind == "plan") for k in self._blocks}

    def _figures(self, changes: dict[int, Change], so_far: Floats, corrects: bool) -> Floats:
        figures = np.full((len(self._nodes), len(FIGURES)), np.nan)
        for k, (node, prior) in enumerate(zip(self._nodes, self._yardsticks, strict=True)):
            change = changes[node.block].rows(list(node.rows))
            freedom = self._freedom("current", node.block, node.rows)
            yardstick = prior or Yardstick.of(change.before, freedom)
            change = change if corrects else change.only(freedom.varies)
            partial = partial_figures(yardstick, change)
            if corrects and yardstick:  # It may give variance back, and there is no size to expect of it.
                partial = change.gained(yardstick), partial[1], np.nan, np.nan
            figures[k, : len(partial)] = partial
            if prior:
                total = prior.resolved_by(change.after) / max(prior.rank, 1) if corrects else so_far[k] + partial[0]
                overall = global_figures(prior, change, total)
                figures[k, len(partial) :] = *overall, global_tail(prior, change.after, overall[2])
            elif not change.after.given and (sds(change.after.factor) <= ROUNDING * sds(change.before.factor)).all():
                figures[k, -1] = FIXED
        return figures

    def _flow(self, changes: dict[int, Change], evidence: Evidence) -> Flow:
        observed = set(evidence.singles()[0].tolist())
        figures = []
        for block in self._cliques:
            rows = list(self._model.clique_rows(block))
            change = changes[block].rows(rows)
            current = self._yardstick("current", changes[block].before, block, rows)
            resolution, _, size_ratio, _ = partial_figures(current, change)
            row = evidence.series[block - evidence.first :][:1] if block >= evidence.first else np.nan
            resolved = resolution * current.rank if current else np.nan
            figures.append((block in observed or not np.isnan(row).all(), resolved, size_ratio))
        # Neighbours are related only through the variables that they share, so the trace is those variables' rank.
        capacities = [self._freedom("current", block, rows).rank if rows else 0 for block, _, rows in self._edges]
        received, resolved, size_ratios = np.array(figures, float).T
        return Flow(received, resolved, size_ratios, np.array(capacities, float))
