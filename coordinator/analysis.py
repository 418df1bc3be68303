"""A round's life: it is opened, recorded and committed, and with `keep` its steps are at last forgotten."""

import logging
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from copy import copy
from functools import cache
from pathlib import Path
from typing import Any

from ..models.kinds import Model, compiled, snapshot
from ..models.series.chain import Chain
from ..values.display import counted
from ..values.errors import ActorError, DataError, ModelError, RoundError, warn
from ..values.history import History, Round
from ..values.interrupts import Uninterrupted
from .checkpoints import checkpoint
from .checkpoints.checkpoint import Journal, Stored
from .explaining.explanations import Explanations
from .planning.engine import engine_for
from .questions.priors import DefaultPrior
from .questions.questions import Questions
from .questions.watch import Watch
from .rounds.evidence import Evidence
from .rounds.log import Entry, require_absorbed
from .rounds.window import Window

log = logging.getLogger("bayeslin")


class Analysis:
    """Keeps the engine, the history and the checkpoint in step. Nothing runs until it is started."""

    def __init__(
        self, model: Model, actors: int | str, address: str | None, watch: Any, on_round: Any, keep: Any
    ) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"The model must be a CliqueTree, a DAG or a DLM, not a {type(model).__name__}.")
        self._callbacks = _callbacks_in(on_round)
        self.model = snapshot(model)
        self.compiled = copy(compiled(self.model))  # Others may share it, and forgetting changes it.
        self.window = Window(self.compiled, keep)
        self.engine = engine_for(self.compiled, actors, address)
        self.questions = Questions(self.compiled, self.engine)
        self.explanations = Explanations(self.compiled, self.engine)
        self._watch = Watch(self.compiled, self.engine, () if watch is None and keep else watch)
        self._prior = DefaultPrior(self.compiled, self.engine) if isinstance(self.compiled, Chain) else None
        self._fingerprints: dict[Path, bytes | None] = {}
        self._recorded: Round | None = None
        self._journal: Journal | None = None

    @classmethod
    def load(
        cls, source: Path, actors: int | str, address: str | None, on_round: Any, target: Path | None
    ) -> "Analysis":
        """The one that was saved at `source`, started. The lock on `target` is taken before anything is read."""
        with ExitStack() as resources:
            journal = _journal_at(target, resources)
            stored = Stored(source)
            self = cls(stored.model, actors, address, stored.watch, on_round, stored.keep)
            self.engine.restore(stored.past(self.compiled), stored.log(self.compiled))
            self.window.extend(stored.rounds(self.engine.log, self._watch.graph))
            self._move_window()
            self._remember(source)
            self._start(resources, journal, stored if source == target else None)
        return self

    def start(self, target: Path | None) -> None:
        """Start the shards, and any checkpoint at `target`."""
        with ExitStack() as resources:
            self._start(resources, _journal_at(target, resources), None)

    def close(self) -> None:
        self._finalizer()

    @property
    def is_open(self) -> bool:
        return self._finalizer.alive

    @property
    def history(self) -> History:
        return self.window.history(self._watch.graph, self._recorded)

    def require(self, open_round: bool | None = None) -> None:
        """That it is not closed, and perhaps that a round is open, or that none is."""
        if not self._finalizer.alive:
            raise RoundError("This coordinator is closed. Make a new one, or load a checkpoint.")
        pending = self.engine.pending
        if open_round is False and pending:
            raise RoundError(f"A round on {pending.entry.evidence.label} is still open. Call absorb or discard first.")
        if open_round and not pending:
            raise RoundError("No round is open. Call observe, observe_series or plan first.")

    def chain(self, call: str) -> Chain:
        """The compiled DLM, which this `call` needs."""
        if not isinstance(self.compiled, Chain):
            raise ModelError(
                f"{call} is for a DLM, and this model is a {type(self.model).__name__}. Use observe and beliefs."
            )
        return self.compiled

    def open(self, kind: str, evidence: Evidence) -> None:
        evidence = self.engine.surveyed(evidence)
        pending = self.engine.open(Entry(kind, evidence), trace=bool(self._watch.kept))
        if pending.lost:
            warn(
                f"{counted(pending.lost, 'value')} of {evidence.label} had no effect: rounding has left nothing of "
                "their variance. Look for a prior variance far above the noise, or for a state that decays to nothing."
            )
        self.engine.pending = pending

    def record(self) -> Round:
        if self._recorded is None:
            self._recorded = self._watch.record(self.window.last_round)
            self._announce()
        return self._recorded

    def absorb(self) -> Round:
        if self.engine.pending and self.engine.pending.entry.kind == "plan":
            raise RoundError("A planned round has no values to absorb. Call discard, then observe.")
        return self._commit(self.record())

    def discard(self) -> None:
        self._recorded = None
        self.engine.discard()

    def correct(self, kind: str, evidence: Evidence) -> Round:
        """Revise or retract values, in a round that is absorbed at once."""
        if not evidence.names:
            raise DataError(f"There is nothing to {kind}: no name was given.")
        absorbed = self.engine.absorbed()
        read = cache(lambda step: self.engine.read(absorbed.between(step, step + 1)))
        require_absorbed(self.compiled, absorbed, read, evidence, kind)
        try:
            self.open(kind, evidence)
            recorded = self._commit(self._watch.record(self.window.last_round))
        finally:
            self.engine.discard()
        self._announce()
        return recorded

    def save(self, target: Path, overwrite: bool) -> None:
        is_there_already = self._journal and self.is_open and self._journal.path == target
        if not is_there_already:
            checkpoint.save(target, self._run, overwrite, self._fingerprints.get(target))
            self._remember(target)

    @property
    def _run(self) -> checkpoint.Run:
        return checkpoint.Run(self.model, self._watch.graph, self.engine.past, self.engine.log, self.window)

    def _start(self, resources: ExitStack, journal: Journal | None, resumed: Stored | None) -> None:
        """Take over the `resources`, which the caller releases if this fails. The journal may hold a `resumed` run."""
        self._journal = journal
        if journal and not resumed:
            journal.require_unused()
        resources.callback(self.engine.close)
        resources.callback(self._watch.close)
        resources.callback(self.explanations.close)
        self.engine.ask(lambda: None)
        if self._prior:
            resources.callback(self._prior.close)
            self._prior.warn_once()
        if journal:
            journal.start(self._run, resumed)
        self._finalizer = weakref.finalize(self, resources.pop_all().close)

    def _announce(self) -> None:
        for callback in self._callbacks:
            callback(self.history)

    def _commit(self, recorded: Round) -> Round:
        engine, window = self.engine, self.window
        assert engine.pending is not None
        entry = engine.pending.entry
        with Uninterrupted():
            if self._journal:
                self._journal.append(entry, recorded)
            engine.absorb()
            self._watch.absorb(entry)
            window.add(recorded, engine.extent)
            self._recorded = None
            if window.keep:
                self._move_window()
        if self._prior:
            self._prior.warn_once()
        if window.is_due(engine.origin, len(engine.log)):
            try:
                self._forget(max(window.first_step - 1, 0))
            except (ActorError, DataError, OSError) as error:  # The round is absorbed, and a later one tries again.
                log.warning("Old steps could not be dropped yet. %s", error)
        return recorded

    def _move_window(self) -> None:
        if first := self.window.first_step:
            self.chain("keep").first_kept = first
            self._watch.forget_before(first - 1)  # That block has omega[first].

    def _forget(self, step: int) -> None:
        if self._prior:
            self._prior.forget_before(step)
        past = self.engine.past_at(step)
        with Uninterrupted():
            self.engine.restore(past, ())
            self.window.trim()
            if self._journal:
                self._journal.shorten(self._run)
        self.engine.ask(lambda: None)

    def _remember(self, path: Path) -> None:
        if self.window.keep:
            self._fingerprints[path] = checkpoint.fingerprint(path)


def _callbacks_in(on_round: Any) -> list[Callable[[History], object]]:
    if on_round is None:
        return []
    callbacks = list(on_round) if isinstance(on_round, list | tuple) else [on_round]
    if not all(map(callable, callbacks)):
        raise DataError("on_round must be a callable that takes the history, or a list of them.")
    return callbacks


def _journal_at(path: Path | None, resources: ExitStack) -> Journal | None:
    if path is None:
        return None
    journal = Journal(path)
    resources.callback(journal.close)
    return journal
