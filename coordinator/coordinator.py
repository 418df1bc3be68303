"""The coordinator: the public face of an analysis. It only checks that a call is in order, and hands it on."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias

from numpy.typing import ArrayLike

from ..actors.transport import ActorInfo
from ..models.kinds import Model, snapshot
from ..values.arrays import Floats
from ..values.errors import CopyError
from ..values.files import local_path
from ..values.history import History, Round
from ..values.limits import within_memory
from ..values.results import Adjustment, Beliefs, Info, SeriesBeliefs
from .analysis import Analysis
from .questions.series import read_series
from .questions.writing import write_series
from .rounds.evidence import named_values, observations, series_values, unvalued

if TYPE_CHECKING:
    import pandas as pd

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
        self._analysis = Analysis(model, actors, address, watch, on_round, keep)
        self._analysis.start(_resolved(checkpoint))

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
        self = cls.__new__(cls)
        self._analysis = Analysis.load(local_path(path).resolve(), actors, address, on_round, _resolved(checkpoint))
        return self

    def close(self) -> None:
        """Free the blocks, stop the actors and any Ray that was started for them. `history` and `save` still work."""
        self._analysis.close()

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
        self._analysis.require(open_round=False)
        self._analysis.open("observe", observations(self._analysis.compiled, values))

    @within_memory
    def observe_series(self, data: Any, first: Any = None) -> None:
        """Open a round with rows of a DLM's x. `data` is (steps, series), with NaN for a missing value, or a `scan`.

        An array starts at the step `first`, by default 1. A labelled table has its columns matched to the model's
        series by name, and its rows to the model's index. The round counts only after `absorb`.
        """
        self._analysis.require(open_round=False)
        self._analysis.open("observe", series_values(self._analysis.chain("observe_series"), data, first))

    @within_memory
    def plan(self, what: What) -> None:
        """Open a round without values, to see what observing `what` would resolve. It can only be discarded."""
        self._analysis.require(open_round=False)
        self._analysis.open("plan", self._analysis.questions.expected(what))

    @within_memory
    def adjustment(self, what: What, relative_to: str = "prior") -> Adjustment:
        """The open round's effect on `what`: beliefs before and after, and the diagnostics of the change.

        `relative_to` is "prior", to measure it against the prior variance, or "current", against that just before it.
        """
        self._analysis.require(open_round=True)
        return self._analysis.questions.adjustment(what, relative_to)

    @within_memory
    def record(self) -> Round:
        """Gather the open round's diagnostics for the watched nodes, and call `on_round`, once."""
        self._analysis.require(open_round=True)
        return self._analysis.record()

    @within_memory
    def absorb(self) -> Round:
        """Record the open round if that has not been done, and make its adjusted beliefs current."""
        self._analysis.require(open_round=True)
        return self._analysis.absorb()

    def discard(self) -> None:
        """Drop the open round and its record."""
        self._analysis.require(open_round=True)
        self._analysis.discard()

    @within_memory
    def revise(self, values: Mapping[str, ArrayLike | None]) -> Round:
        """Replace absorbed `values`, given as for `observe`, as if the new ones had been given at first.

        A missing value withdraws the old one. This is a round of its own, which is absorbed at once and returned.
        """
        self._analysis.require(open_round=False)
        return self._analysis.correct("revise", named_values(self._analysis.compiled, values))

    @within_memory
    def retract(self, what: What) -> Round:
        """Withdraw the absorbed values of `what`, as if they had never been given."""
        self._analysis.require(open_round=False)
        return self._analysis.correct("retract", unvalued(self._analysis.compiled, what))

    @within_memory
    def beliefs(self, what: What) -> Beliefs:
        """The current expectations and joint variance of `what`, for up to 5,000 variables, in the order asked.

        An open round does not count until it is absorbed. Asking about a DLM's later step gives a forecast.
        """
        self._analysis.require()
        return self._analysis.questions.beliefs(what)

    @within_memory
    def covariance(self, what: What, other: What) -> Floats:
        """The current covariance, with a row for each variable of `what` and a column for each of `other`."""
        self._analysis.require()
        return self._analysis.questions.covariance(what, other)

    @within_memory
    def summary(self, what: What) -> "pd.DataFrame":
        """A DataFrame of the current `expectation` and `sd` of each variable of `what`, however many there are."""
        self._analysis.require()
        return self._analysis.questions.summary(what)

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
        self._analysis.require()
        chain = self._analysis.chain("series")
        return read_series(chain, self._analysis.engine, name, first, last, full_variance, filtered=False)

    @within_memory
    def filtered(
        self, name: str = "theta", first: Any = None, last: Any = None, full_variance: bool = True
    ) -> SeriesBeliefs:
        """Beliefs at each step given only the data up to it, as a filter gives them. For "x", one-step forecasts.

        `name`, `first`, `last` and `full_variance` are as for `series`.
        """
        self._analysis.require()
        chain = self._analysis.chain("filtered")
        return read_series(chain, self._analysis.engine, name, first, last, full_variance, filtered=True)

    @within_memory
    def write_series(
        self, folder: FilePath, name: str = "theta", first: Any = None, last: Any = None, overwrite: bool = False
    ) -> None:
        """Have each shard write its own steps of `series` as Parquet files, in memory that does not grow with them.

        The columns are step, time if the steps have labels, and NAME and NAME_sd for each variable. `name`, `first` and
        `last` are as for `series`. The `folder` may be a URI. It appears whole or not at all, and replaces earlier
        results only with `overwrite`.
        """
        self._analysis.require()
        chain = self._analysis.chain("write_series")
        write_series(chain, self._analysis.engine, folder, name, first, last, overwrite)

    @within_memory
    def surprises(self, count: int = 10) -> "pd.DataFrame":
        """The `count` most surprising events in the data, by variable: kind, time, effect, z, tail_probability.

        An "outlier" is in nu, or in the noise of a DAG's observed node, and a "break" in omega or another node's. In a
        clique tree it is a value against all the others. The effect is the event's size, and each is listed once.
        """
        self._analysis.require()
        return self._analysis.explanations.surprises(count)

    @within_memory
    def news(self, target: Target) -> "pd.DataFrame":
        """How each of the open round's values moves a `target`, by variable: value, expected, weight and impact.

        The target is a variable's name, or weights as for `combination`. The impacts add up to its whole change.
        """
        self._analysis.require(open_round=True)
        return self._analysis.explanations.news(target)

    @within_memory
    def influence(self, target: Target) -> "pd.DataFrame":
        """The weight of each absorbed value in the expectation of a `target`, by variable: value and weight.

        The target is a variable's name, or weights as for `combination`. A revision moves it by weight times change.
        """
        self._analysis.require()
        return self._analysis.explanations.influence(target)

    @within_memory
    def combination(self, weights: Mapping[str, ArrayLike]) -> Beliefs:
        """Current beliefs about one sum. `weights` maps names to numbers, or for a node or clique, to vectors."""
        self._analysis.require()
        return self._analysis.explanations.combination(weights)

    @within_memory
    def design(self, target: Target | Sequence[str], candidates: What, count: int = 1) -> "pd.DataFrame":
        """The `count` of these `candidates`, variables or nodes, that in turn would resolve most of a `target`.

        By candidate, best first: the share of its current variance that each adds, `resolution`, and their running
        `total_resolution`. The target is any names, or weights as for `combination`.
        """
        self._analysis.require(open_round=False)
        return self._analysis.explanations.design(target, candidates, count)

    @within_memory
    def draws(self, what: What, count: int, seed: Any = None, *, first: Any = None, last: Any = None) -> Floats:
        """`count` joint Gaussian draws of `what` from current beliefs, as (count, variables).

        For a DLM's series, such as "theta", "x" or a component, they are (count, steps, columns), with `first` and
        `last` as for `series`. One `seed`, a whole number or a numpy Generator, gives the same on any actors.
        """
        self._analysis.require()
        return self._analysis.explanations.draws(what, count, seed, first, last)

    def info(self, name: str) -> Info:
        """The `kind`, `variables`, `clique`, `neighbours` and `shard` of the variable, node or clique `name`."""
        return self._analysis.questions.info(name)

    @within_memory
    def save(self, path: FilePath, overwrite: bool = False) -> None:
        """Write the model, all absorbed rounds and the history to `path`, atomically, for `load`.

        Without `overwrite`, an existing file is replaced only if it is an earlier state of this run.
        """
        self._analysis.save(local_path(path).resolve(), overwrite)

    @property
    def model(self) -> Model:
        """A copy of the model, with its prior beliefs."""
        return snapshot(self._analysis.model)

    @property
    def history(self) -> History:
        """The rounds so far with their diagnostics, for `to_frame` and the pictures."""
        return self._analysis.history

    @property
    def log_likelihood(self) -> float:
        """The Gaussian log density of the absorbed values. Redundant ones add nothing.

        With a diffuse start it is the limit of `l(k) + r/2 log k`, for r determined directions of prior variance k.
        """
        return self._analysis.engine.log_likelihood

    @property
    def actors(self) -> list[ActorInfo]:
        """The Ray actors, in the order of their shards. There are none in process."""
        return self._analysis.engine.actors() if self._analysis.is_open else []

    def __repr__(self) -> str:
        place = f"on {len(self.actors)} Ray actors" if self.actors else "in process"
        last = self._analysis.window.last_round
        return (
            f"Coordinator of a {self._analysis.model!r}; {place if self._analysis.is_open else 'closed'}; "
            f"rounds absorbed: {last.number if last else 0:,}"
        )

    def __reduce__(self) -> NoReturn:
        raise CopyError(
            "A Coordinator cannot be pickled or copied, since it may hold actors and a file. Use save and "
            "Coordinator.load. Its model, history and results can be."
        )


def _resolved(path: FilePath | None) -> Path | None:
    return None if path is None else local_path(path).resolve()
