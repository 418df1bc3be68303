"""The coordinator: it sequences rounds, answers questions and keeps the history."""

import logging
import os
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias

from numpy.typing import ArrayLike

from ..actors.transport import ActorInfo
from ..models.kinds import Model, compiled, snapshot
from ..models.series.chain import Chain
from ..values.arrays import Floats
from ..values.display import counted
from ..values.errors import ActorError, CopyError, DataError, ModelError, RoundError, warn
from ..values.history import History, Round
from ..values.interrupts import Uninterrupted
from ..values.limits import within_memory
from ..values.results import Adjustment, Beliefs, Info, SeriesBeliefs
from .checkpoints import checkpoint as checkpoints
from .explaining.explanations import Explanations
from .planning.engine import engine_for
from .questions.priors import DefaultPrior, warn_of_undetermined
from .questions.questions import Questions
from .questions.series import read_series
from .questions.watch import Watch
from .rounds.evidence import Evidence, named_values, observations, series_values, unvalued
from .rounds.log import Entry, require_absorbed
from .rounds.window import Window

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("bayeslin")

What: TypeAlias = str | Sequence[str]
Target: TypeAlias = str | Mapping[str, ArrayLike]
OnRound: TypeAlias = Callable[[History], object] | Sequence[Callable[[History], object]] | None
FilePath: TypeAlias = str | os.PathLike[str]


class Coordinator:
    """Holds a model's beliefs, adjusts them by rounds of data, and answers questions about them.

        with bl.Coordinator(model) as c:
            c.observe({"x[1]": 3.2})  # Opens a round, whose effect `adjustment` can show.
            c.absorb()  # Makes it count.
            c.beliefs("theta[1]")

    model: a `DLM`, `DAG` or `CliqueTree`. Later changes to it do not reach the coordinator.
    actors: 0 runs in this process, N on up to N Ray actors, and "per-clique" on one for each clique.
    address: a running Ray cluster, as "host:port". By default a Ray is started here, on loopback.
    watch: the nodes whose diagnostics each round records, or "all". By default that is all of a model with up to
        200 nodes, and else none.
    on_round: a callable, or a list of them, that gets the `History` after each record.
    checkpoint: a new file that gains each round as it is absorbed. `load` carries on from it.
    keep: forget all but a DLM's last so many steps, so that a stream's memory, history and checkpoint stay bounded.
        Beliefs about the kept steps and the log-likelihood are unchanged. By default nothing is then watched.

    In every method, `what` is the name of a variable, node or clique, or a list of names. One round is open at a
    time, and a refused call changes nothing. Use it in a `with` block, or call `close`.
    """

    _journal: checkpoints.Journal | None
    _callbacks: list[Any]

    @within_memory
    def __init__(
        self,
        model: Model,
        actors: int | str = 0,
        address: str | None = None,
        watch: What | None = None,
        on_round: OnRound = None,
        checkpoint: FilePath | None = None,
        *,
        keep: int | None = None,
    ) -> None:
        self._prepare(model, actors, address, watch, on_round, keep)
        with ExitStack() as resources:
            if checkpoint is not None:
                self._journal = checkpoints.Journal(Path(checkpoint).resolve())
                resources.callback(self._journal.close)
            self._start(resources)

    @classmethod
    @within_memory
    def load(
        cls,
        path: FilePath,
        actors: int | str = 0,
        address: str | None = None,
        on_round: OnRound = None,
        checkpoint: FilePath | None = None,
    ) -> Self:
        """Carry on from the checkpoint at `path`, with its model, watched nodes, keep, history and beliefs.

        `actors`, `address`, `on_round` and `checkpoint` are as for a new coordinator, and need not be as they were.
        With `checkpoint=path`, new rounds are added to the same file.
        """
        self, source = cls.__new__(cls), Path(path).resolve()
        with ExitStack() as resources:
            journal = None if checkpoint is None else checkpoints.Journal(Path(checkpoint).resolve())
            if journal:
                resources.callback(journal.close)
            stored = checkpoints.Stored(source)
            self._prepare(stored.model, actors, address, stored.watch, on_round, stored.keep)
            self._engine.restore(stored.past(self._compiled), stored.log(self._compiled))
            self._window.extend(stored.rounds(self._engine.log, self._watch.graph))
            self._move_window()
            self._remember(source)
            self._journal = journal
            self._start(resources, stored)
        return self

    def _prepare(
        self, model: Model, actors: int | str, address: str | None, watch: What | None, on_round: OnRound, keep: Any
    ) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"The model must be a CliqueTree, a DAG or a DLM, not a {type(model).__name__}.")
        self._callbacks = (
            list(on_round) if isinstance(on_round, list | tuple) else [on_round] if on_round is not None else []
        )
        if not all(map(callable, self._callbacks)):
            raise DataError("on_round must be a callable that takes the history, or a list of them.")
        self._model = snapshot(model)
        self._compiled = copy(compiled(self._model))  # Others may share it, and forgetting changes it.
        self._window = Window(self._compiled, keep)
        self._engine = engine_for(self._compiled, actors, address)
        self._watch = Watch(self._compiled, self._engine, () if watch is None and keep else watch)
        self._questions = Questions(self._compiled, self._engine)
        self._explanations = Explanations(self._compiled, self._engine)
        self._prior = DefaultPrior(self._compiled, self._engine) if isinstance(self._compiled, Chain) else None
        self._fingerprints: dict[Path, bytes | None] = {}
        self._recorded: Round | None = None
        self._journal = None

    def _start(self, resources: ExitStack, stored: checkpoints.Stored | None = None) -> None:
        """Start the shards, and take over `resources`, which the caller releases if that fails."""
        resumes = self._journal is not None and stored is not None and stored.path == self._journal.path
        if self._journal and not resumes:
            self._journal.require_unused()
        resources.callback(self._engine.close)
        resources.callback(self._watch.close)
        resources.callback(self._explanations.close)
        self._engine.ask(lambda: None)
        if self._prior:
            resources.callback(self._prior.close)
            self._prior.warn_once()
        if self._journal:
            self._journal.start(self._run, stored if resumes else None)
        self._finalizer = weakref.finalize(self, resources.pop_all().close)

    def close(self) -> None:
        """Free the blocks, stop the actors and any Ray that was started for them. `history` and `save` still work."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @within_memory
    def observe(self, values: Mapping[str, ArrayLike | None]) -> None:
        """Open a round. `values` maps the name of a variable to a number, or that of a node or clique to a vector.

        NaN and None are missing values. A value that contradicts what is known exactly is a `DataError`.
        The round counts only after `absorb`.
        """
        self._require(open_round=False)
        self._open("observe", observations(self._compiled, values))

    @within_memory
    def observe_series(self, data: Any, first: Any = None) -> None:
        """Open a round with rows of a DLM's x. `data` is (steps, series), with NaN for a missing value.

        An array starts at the step `first`, by default 1. A labelled table has its columns matched to the model's
        series by name, and its rows to the model's index. The round counts only after `absorb`.
        """
        self._require(open_round=False)
        self._open("observe", series_values(self._chain("observe_series"), data, first))

    @within_memory
    def plan(self, what: What) -> None:
        """Open a round without values, to see what observing `what` would resolve. It can only be discarded."""
        self._require(open_round=False)
        evidence = unvalued(self._compiled, what)
        # What is resolved does not depend on the values, so the expected ones stand in.
        self._open("plan", evidence._replace(values=self._questions.marginals(evidence.blocks, evidence.rows)[0]))

    @within_memory
    def adjustment(self, what: What, relative_to: str = "prior") -> Adjustment:
        """The open round's effect on `what`: beliefs before and after, and the diagnostics of the change.

        `relative_to` is "prior", to measure it against the prior variance, or "current", against that just before it.
        """
        self._require(open_round=True)
        return self._questions.adjustment(what, relative_to)

    @within_memory
    def record(self) -> Round:
        """Gather the open round's diagnostics for the watched nodes, and call `on_round`, once."""
        self._require(open_round=True)
        if self._recorded is None:
            self._recorded = self._watch.record(self._window.last_round)
            self._announce()
        return self._recorded

    @within_memory
    def absorb(self) -> Round:
        """Record the open round if that has not been done, and make its adjusted beliefs current."""
        self._require(open_round=True)
        if self._engine.pending and self._engine.pending.entry.kind == "plan":
            raise RoundError("A planned round has no values to absorb. Call discard, then observe.")
        return self._commit(self.record())

    def discard(self) -> None:
        """Drop the open round and its record."""
        self._require(open_round=True)
        self._recorded = None
        self._engine.discard()

    @within_memory
    def revise(self, values: Mapping[str, ArrayLike | None]) -> Round:
        """Replace absorbed `values`, given as for `observe`, as if the new ones had been given at first.

        A missing value withdraws the old one. This is a round of its own, which is absorbed at once and returned.
        """
        self._require(open_round=False)
        return self._correct("revise", named_values(self._compiled, values))

    @within_memory
    def retract(self, what: What) -> Round:
        """Withdraw the absorbed values of `what`, as if they had never been given."""
        self._require(open_round=False)
        return self._correct("retract", unvalued(self._compiled, what))

    @within_memory
    def beliefs(self, what: What) -> Beliefs:
        """The current expectations and joint variance of `what`, for up to 5,000 variables, in the order asked.

        An open round does not count until it is absorbed. Asking about a DLM's later step gives a forecast.
        """
        self._require()
        return self._questions.beliefs(what)

    @within_memory
    def covariance(self, what: What, other: What) -> Floats:
        """The current covariance, with a row for each variable of `what` and a column for each of `other`."""
        self._require()
        return self._questions.covariance(what, other)

    @within_memory
    def summary(self, what: What) -> "pd.DataFrame":
        """A DataFrame of the current `expectation` and `sd` of each variable of `what`, however many there are."""
        self._require()
        return self._questions.summary(what)

    @within_memory
    def series(
        self, name: str = "theta", first: Any = None, last: Any = None, full_variance: bool = True
    ) -> SeriesBeliefs:
        """Beliefs about one quantity of a DLM at each step, given all absorbed data, as a smoother gives them.

        name: "theta", "x", "nu", "omega", "signal" (F theta), or one of `model.components`.
        first, last: steps, or labels of the index, such as "2024-03". By default they are step 1 or the first
            that is kept, and the model's last step or the data's. Steps past the data are forecasts.
        full_variance: False keeps only the sds, which saves time and memory.
        """
        self._require()
        return read_series(self._chain("series"), self._engine, name, first, last, full_variance, filtered=False)

    @within_memory
    def filtered(
        self, name: str = "theta", first: Any = None, last: Any = None, full_variance: bool = True
    ) -> SeriesBeliefs:
        """Beliefs at each step given only the data up to it, as a filter gives them. For "x", one-step forecasts.

        `name`, `first`, `last` and `full_variance` are as for `series`.
        """
        self._require()
        return read_series(self._chain("filtered"), self._engine, name, first, last, full_variance, filtered=True)

    @within_memory
    def surprises(self, count: int = 10) -> "pd.DataFrame":
        """The `count` most surprising events in the data, by variable: kind, time, effect, z, tail_probability.

        An "outlier" is in nu, or in the noise of a DAG's observed node, and a "break" in omega or another node's. In a
        clique tree it is a value against all the others. The effect is the event's size, and each is listed once.
        """
        self._require()
        return self._explanations.surprises(count)

    @within_memory
    def news(self, target: Target) -> "pd.DataFrame":
        """How each of the open round's values moves a `target`, by variable: value, expected, weight and impact.

        The target is a variable's name, or weights as for `combination`. The impacts add up to its whole change.
        """
        self._require(open_round=True)
        return self._explanations.news(target)

    @within_memory
    def influence(self, target: Target) -> "pd.DataFrame":
        """The weight of each absorbed value in the expectation of a `target`, by variable: value and weight.

        The target is a variable's name, or weights as for `combination`. A revision moves it by weight times change.
        """
        self._require()
        return self._explanations.influence(target)

    @within_memory
    def combination(self, weights: Mapping[str, ArrayLike]) -> Beliefs:
        """Current beliefs about one sum. `weights` maps names to numbers, or for a node or clique, to vectors."""
        self._require()
        return self._explanations.combination(weights)

    @within_memory
    def design(self, target: Target | Sequence[str], candidates: What, count: int = 1) -> "pd.DataFrame":
        """The `count` of these `candidates`, variables or nodes, that in turn would resolve most of a `target`.

        By candidate, best first: the share of its current variance that each adds, `resolution`, and their running
        `total_resolution`. The target is any names, or weights as for `combination`.
        """
        self._require(open_round=False)
        return self._explanations.design(target, candidates, count)

    @within_memory
    def draws(self, what: What, count: int, seed: Any = None, *, first: Any = None, last: Any = None) -> Floats:
        """`count` joint Gaussian draws of `what` from current beliefs, as (count, variables).

        For a DLM's series, such as "theta", "x" or a component, they are (count, steps, columns), with `first` and
        `last` as for `series`. One `seed`, a whole number or a numpy Generator, gives the same on any actors.
        """
        self._require()
        return self._explanations.draws(what, count, seed, first, last)

    def info(self, name: str) -> Info:
        """The `kind`, `variables`, `clique`, `neighbours` and `shard` of the variable, node or clique `name`."""
        return self._questions.info(name)

    @within_memory
    def save(self, path: FilePath, overwrite: bool = False) -> None:
        """Write the model, all absorbed rounds and the history to `path`, atomically, for `load`.

        Without `overwrite`, an existing file is replaced only if it is an earlier state of this run.
        """
        target = Path(path).resolve()
        if not (self._journal and self._finalizer.alive and self._journal.path == target):
            checkpoints.save(target, self._run, overwrite, self._fingerprints.get(target))
            self._remember(target)

    @property
    def model(self) -> Model:
        """A copy of the model, with its prior beliefs."""
        return snapshot(self._model)

    @property
    def history(self) -> History:
        """The rounds so far with their diagnostics, for `to_frame` and the pictures."""
        return self._window.history(self._watch.graph, self._recorded)

    @property
    def log_likelihood(self) -> float:
        """The Gaussian log density of the absorbed values. Redundant ones add nothing.

        With a diffuse start it is the limit of `l(k) + r/2 log k`, for r determined directions of prior variance k.
        """
        return self._engine.log_likelihood

    @property
    def actors(self) -> list[ActorInfo]:
        """The Ray actors, in the order of their shards. There are none in process."""
        processes = self._engine.transport.processes() if self._finalizer.alive else []
        return [
            ActorInfo(*each, held) for each, held in zip(processes, self._engine.planner.cliques_held(), strict=False)
        ]

    def __repr__(self) -> str:
        place = (
            f"on {len(self.actors)} Ray actors" if self.actors else "in process" if self._finalizer.alive else "closed"
        )
        last = self._window.last_round
        return f"Coordinator of a {self._model!r}; {place}; rounds absorbed: {last.number if last else 0:,}"

    def __reduce__(self) -> NoReturn:
        raise CopyError(
            "A Coordinator cannot be pickled or copied, since it may hold actors and a file. Use save and "
            "Coordinator.load. Its model, history and results can be."
        )

    @property
    def _run(self) -> checkpoints.Run:
        return checkpoints.Run(self._model, self._watch.graph, self._engine.past, self._engine.log, self._window)

    def _require(self, open_round: bool | None = None) -> None:
        if not self._finalizer.alive:
            raise RoundError("This coordinator is closed. Make a new one, or load a checkpoint.")
        if open_round is False and self._engine.pending:
            raise RoundError(
                f"A round on {self._engine.pending.entry.evidence.label} is still open. Call absorb or discard first."
            )
        if open_round and not self._engine.pending:
            raise RoundError("No round is open. Call observe, observe_series or plan first.")

    def _chain(self, call: str) -> Chain:
        if not isinstance(self._compiled, Chain):
            raise ModelError(
                f"{call} is for a DLM, and this model is a {type(self._model).__name__}. Use observe and beliefs."
            )
        return self._compiled

    def _open(self, kind: str, evidence: Evidence) -> None:
        pending = self._engine.open(Entry(kind, evidence), trace=bool(self._watch.kept))
        if pending.lost:
            warn(
                f"{counted(pending.lost, 'value')} of {evidence.label} had no effect: rounding has left nothing of "
                "their variance. Look for a prior variance far above the noise, or for a state that decays to nothing."
            )
        self._engine.pending = pending

    def _announce(self) -> None:
        for callback in self._callbacks:
            callback(self.history)

    def _commit(self, recorded: Round) -> Round:
        engine, window = self._engine, self._window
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
        if first := self._window.first_step:
            self._chain("keep").first_kept = first
            self._watch.forget_before(first - 1)  # That block has omega[first].

    def _forget(self, step: int) -> None:
        if self._prior:
            self._prior.forget_before(step)
        past = self._engine.past_at(step)
        with Uninterrupted():
            self._engine.restore(past, ())
            self._window.trim()
            if self._journal:
                self._journal.shorten(self._run)
        self._engine.ask(lambda: None)

    def _remember(self, path: Path) -> None:
        if self._window.keep:
            self._fingerprints[path] = checkpoints.fingerprint(path)

    def _correct(self, kind: str, evidence: Evidence) -> Round:
        if not evidence.names:
            raise DataError(f"There is nothing to {kind}: no name was given.")
        require_absorbed(self._compiled, self._engine.absorbed(), evidence.names, kind)
        try:
            self._open(kind, evidence)
            recorded = self._commit(self._watch.record(self._window.last_round))
        finally:
            self._engine.discard()
        self._announce()
        return recorded


def absorbed_values(coordinator: Coordinator) -> Evidence:
    """What all its rounds amount to."""
    return coordinator._engine.absorbed()


def explanations_of(coordinator: Coordinator) -> Explanations:
    coordinator._require()
    return coordinator._explanations


def last_step_reached(coordinator: Coordinator) -> int:
    """The last step of a DLM that an absorbed round names, with or without a value."""
    return coordinator._engine.extent


def first_step_kept(coordinator: Coordinator) -> int:
    """The first step of a DLM that has not been forgotten."""
    return coordinator._window.first_step


def name_undetermined(coordinator: Coordinator) -> None:
    """Warn of any states of a DLM that the data leave undetermined."""
    if isinstance(coordinator._compiled, Chain):
        warn_of_undetermined(coordinator._compiled, coordinator._engine)
