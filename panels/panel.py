"""The panel: many series, each with its own small model."""

import numbers
import os
import weakref
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ..models.kinds import model_record, restored_model
from ..models.series.dlm import DLM, chain_of, dlm_of
from ..models.series.timeline import Timeline
from ..values.arrays import Ints
from ..values.errors import CopyError, DataError, ModelError, RoundError, listing, warn
from ..values.inputs import whole_number
from ..values.interrupts import Uninterrupted
from ..values.limits import MAX_STEPS, within_memory
from . import recipes, storage
from .answers import Answers, Chosen
from .calendar import periods_of
from .cells import cells_of
from .estimates import FAULTS, Estimates, Fault
from .index import PanelIndex
from .part import Estimate, Plan
from .pool import ShardPool
from .reads import PanelData
from .rows import Rows, Summary

_MOST_SURPRISES = 100_000


class Panel:
    """Fits, smooths and forecasts many series, each by itself.

        with bl.Panel(sales) as p:
            p.forecast(12)

    data: an array (steps, series), a Series, a wide DataFrame, or a long one with the columns series, time and value,
        or unique_id, ds and y. NaN is a missing value, and times that are skipped are filled in.
    model: a DLM of one series, or None to have one chosen for each. Its default priors are made diffuse.
    fit: whether each series gets its own estimates of that model's variances.
    actors, address: 0 runs in this process, and N on up to N Ray actors, as for a `Coordinator`.

    A series that cannot be fitted never stops the rest: `fits` says what went wrong. Use it in a `with` block, or
    call `close`.
    """

    @within_memory
    def __init__(
        self, data: Any, model: DLM | None = None, fit: bool = True, actors: int = 0, address: str | None = None
    ) -> None:
        if not isinstance(model, DLM | None):
            raise ModelError(f"The model must be a DLM of one series or None, not a {type(model).__name__}.")
        if not isinstance(fit, bool | np.bool_):
            raise DataError(f"fit must be True or False, not {fit!r:.60}.")
        if model is None and not fit:
            raise ModelError("With fit=False the panel needs a model, since choosing one takes a fit.")
        index, added = PanelIndex.of(cells_of(data, model.index if model else None), chain_of(model) if model else None)
        periods = periods_of(index.timeline.index) if index.timeline and not model else None
        plan = Plan(model_record(model) if model else None, bool(fit), periods)
        estimates = Estimates.none(len(index.names), plan.modeller().parameters)
        self._start(plan, index, PanelData(added.rows, estimates), added.infinite, actors, address)
        try:
            self._estimate(np.arange(len(index.names)))
        except BaseException:
            self.close()
            raise
        self._warn_of_faults()

    @classmethod
    @within_memory
    def load(cls, path: str | os.PathLike[str], actors: int = 0, address: str | None = None) -> Self:
        """Carry on from the panel that was saved at `path`. `actors` and `address` need not be as they were."""
        self = cls.__new__(cls)
        saved = storage.load(Path(path).resolve())
        model = saved.plan.model and restored_model(saved.plan.model)
        timeline = None if saved.times is None else Timeline(saved.times)
        index = PanelIndex(saved.names, timeline, chain_of(model) if isinstance(model, DLM) else None)
        self._start(saved.plan, index, saved.stored, saved.infinite, actors, address)
        return self

    def _start(
        self,
        plan: Plan,
        index: PanelIndex,
        stored: PanelData,
        infinite: dict[int, int],
        actors: int,
        address: str | None,
    ) -> None:
        self._plan = plan
        self._index = index
        self._infinite = infinite
        self._modeller = plan.modeller()
        self._pool = ShardPool(plan, stored, actors, address)
        self._answers = Answers(self._pool, index, self._modeller)
        self._finalizer = weakref.finalize(self, self._pool.transport.close)

    def close(self) -> None:
        """Stop the actors and any Ray that was started for them. `fits`, `model` and `save` still work."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def fits(self) -> pd.DataFrame:
        """By series: its `model` in words, `log_likelihood`, `converged`, any `error`, and its parameters."""
        return self._answers.fits(self._infinite)

    @within_memory
    def forecast(self, horizon: int, level: float = 0.95) -> pd.DataFrame:
        """`horizon` steps after each series' last row: series, time, expectation, sd, lower and upper.

        The band holds this `level` of probability. For a model of logarithms all are in the data's units, and the
        expectation is the median. A series without a model gets NaN.
        """
        self._require_open()
        if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
            raise DataError(f"level must be a probability between 0 and 1, such as 0.95, not {level!r:.60}.")
        return self._answers.forecast(whole_number(horizon, "horizon", 1, MAX_STEPS, DataError), float(level))

    @within_memory
    def series(self, name: str = "theta") -> pd.DataFrame:
        """Beliefs at each step given all of its series' data: series, time, variable, expectation and sd.

        `name` is "theta", "x", "nu", "omega", "signal" or a component, and only series that have it are listed. For a
        model of logarithms, all but "x" and "signal" are in logarithms.
        """
        self._require_open()
        return self._answers.series(name)

    @within_memory
    def observe(self, rows: Any) -> None:
        """Add `rows`, in any form that the data may have, for any of the series. An array follows each one's last.

        The models stay as they are. Only a series that had no sound one, or whose logarithms have met a value that is
        not positive, is fitted again. A refused call changes nothing.
        """
        self._require_open()
        before = self._pool.stored
        added = self._index.added(before.rows, cells_of(rows, self._index.known_times))
        again = self._outgrown(added.rows, added.touched)
        try:
            self._pool.replace(PanelData(added.rows, before.estimates.copy()), added.touched)
            self._estimate(again)
        except BaseException:
            with Uninterrupted():
                self._pool.replace(before, added.touched)
            raise
        self._infinite = self._infinite | added.infinite
        if added.infinite:
            names = listing(self._index.names[list(added.infinite)].tolist(), 3)
            warn(f"The infinite values of {names} are left out.")

    @within_memory
    def surprises(self, count: int = 10) -> pd.DataFrame:
        """The `count` most surprising events of all: series, variable, kind, time, effect, z and tail_probability.

        The kind is "outlier" or "break", and the effect its size, in logarithms for a model of those.
        """
        self._require_open()
        return self._answers.surprises(whole_number(count, "count", 1, _MOST_SURPRISES, DataError))

    def model(self, name: Any) -> DLM:
        """The fitted DLM of the series `name`. If `fits` says so, it is a model of the series' logarithms."""
        recipe, values, first, data = chosen_for(self, name)
        spec = self._modeller.family(recipe).spec_at(values)
        timeline = self._index.timeline
        if spec.timeline is None and timeline is not None:
            spec = spec._replace(timeline=Timeline(timeline.labels(first, first + max(len(data), 2) - 1)))
        return dlm_of(spec._replace(steps=max(len(data), 1)))

    @within_memory
    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the data and the models to `path`, atomically, for `load`.

        Without `overwrite`, an existing file is replaced only if it is an earlier state of this panel.
        """
        index = self._index.timeline.index if self._index.timeline else None
        saved = storage.Saved(self._plan, self._index.names, index, self._pool.stored, self._infinite)
        storage.save(Path(path).resolve(), saved, overwrite)

    def __repr__(self) -> str:
        actors = len(self._pool.transport.processes())
        place = "closed" if not self._finalizer.alive else f"on {actors} Ray actors" if actors else "in process"
        faulty = np.count_nonzero(self._pool.stored.estimates.faults)
        return f"Panel of {len(self._index.names):,} series; {faulty:,} with an error; {place}"

    def __reduce__(self) -> NoReturn:
        raise CopyError("A Panel cannot be pickled or copied, since it may hold actors. Use save and Panel.load.")

    def _require_open(self) -> None:
        if not self._finalizer.alive:
            raise RoundError("This panel is closed. Make a new one, or load a saved one.")

    def _estimate(self, chosen: Ints) -> None:
        def own(batch: range) -> Ints:
            return chosen[slice(*chosen.searchsorted((batch.start, batch.stop)))]

        pool = self._pool
        for batch, found in pool.run("Fitting", lambda batch: Estimate(own(batch) - batch.start), pool.holding(chosen)):
            pool.stored.estimates.write(own(batch), found)

    def _outgrown(self, rows: Rows, touched: Ints) -> Ints:
        """Those of these series whose models cannot take their new rows."""
        estimates = self._pool.stored.estimates.part(touched)
        trends, logs = estimates.recipes.T[:2]
        is_unsound = (estimates.faults != Fault.NONE) & (estimates.faults != Fault.NOT_CONVERGED)
        is_unsound |= ~estimates.have_models | (trends == recipes.CONSTANT)
        in_logs = touched[logs > 0]
        with np.errstate(all="ignore"):
            spoilt = in_logs[Summary.of(rows.values, rows.spans(False)[in_logs]).least <= 0]
        if len(spoilt):
            names = listing(self._index.names[spoilt].tolist(), 3)
            warn(
                f"A value of {names} is not positive, so a model without logarithms is chosen in the place of its own."
            )
        return np.union1d(touched[is_unsound], spoilt)

    def _warn_of_faults(self) -> None:
        faulty = np.union1d(np.flatnonzero(self._pool.stored.estimates.faults), list(self._infinite)).astype(int)
        if len(faulty):
            warn(
                f"{len(faulty):,} of {len(self._index.names):,} series had an error, which the table of fits "
                f"describes: {listing(self._index.names[faulty].tolist(), 3)}."
            )


def chosen_for(panel: Panel, name: Any) -> Chosen:
    (k,) = panel._index.places([name]).tolist()
    estimates = panel._pool.stored.estimates
    if not estimates.have_models[k]:
        raise DataError(f"The series {name!r} has no model. {FAULTS[Fault(estimates.faults[k])]}")
    return panel._answers.chosen(k)
