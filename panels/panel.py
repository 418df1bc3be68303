"""The panel: many series, each with its own small model."""

import math
import numbers
import os
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from secrets import randbits
from typing import Any, Literal, NoReturn, Self

import numpy as np
import pandas as pd

from ..coordinator.checkpoints import records
from ..coordinator.checkpoints.checkpoint import MALFORMED
from ..models.kinds import model_record
from ..models.series.dlm import DLM
from ..models.series.periods import offset_of
from ..scans.folders import Folder
from ..scans.scan import Scan
from ..values.arrays import Ints
from ..values.errors import BayesLinError, CopyError, DataError, ModelError, RoundError, listing, warn
from ..values.files import local_path
from ..values.frames import is_a
from ..values.inputs import whole_number
from ..values.limits import MAX_STEPS, within_memory
from . import calendar, storage, totals
from .backtests import Backtest
from .design import Design
from .hosts import Hosts
from .index import PanelIndex
from .keys import warn_of_spellings
from .layouts import Form
from .local import Census, LocalPanel, Request
from .part import Plan, Wishes
from .reading import cells_of, read
from .regressors import future_cells, named
from .shares import gathered
from .spread import SpreadPanel
from .state import PanelState

Point = Literal["mean", "median"] | None

_MOST_SURPRISES, _MOST_WINDOWS = 100_000, 10_000


class Panel:
    """Fits, smooths and forecasts many series, each by itself.

        with bl.Panel(sales) as p:
            p.forecast(12)

    data: an array (steps, series), a Series, a wide DataFrame, or a long one with the columns series, time and value,
        or unique_id, ds and y. NaN is a missing value, and times that are skipped are filled in. It may also be
        a `scan` of such a table, or a long Ray dataset, and then data and fits stay with the actors.
    model: a DLM of one series, or None to have one chosen for each. Its default priors are made diffuse.
    fit: whether each series gets its own estimates of that model's variances.
    actors, address: 0 runs in this process, and N on up to N Ray actors, as for a `Coordinator`.
    regressors: what is known ahead, for chosen models: the names of columns of the data, or a table by time that all
        the series share. Rows at the end without a value may bring their later values.
    holidays: a country's code, such as "US" or "DE-BY"; a calendar of the package holidays; or a mapping of names to
        dates.
    keys, time, value: the columns of a long table under any names. Results then have the keys as columns too.
    absent: what a time with no row is: "missing", or "zero". By default missing, with a warning if it may be zero.
    repeated: how rows that share a time are gathered: "sum", "count", "mean", "first" or "last".
    period: gather rows into such periods first, as with "D", "W" or "MS".
    floor: a number that no forecast goes under, or None. "auto" is 0 for a chosen model of values that never did.

    A series that cannot be fitted never stops the rest: `fits` says what went wrong. Use it in a `with` block, or
    call `close`.
    """

    @within_memory
    def __init__(
        self,
        data: Any,
        model: DLM | None = None,
        fit: bool = True,
        actors: int = 0,
        address: str | None = None,
        *,
        regressors: Any = None,
        holidays: Any = None,
        keys: Sequence[str] | str | None = None,
        time: str | None = None,
        value: str | None = None,
        absent: Literal["missing", "zero"] | None = None,
        repeated: Literal["sum", "count", "mean", "first", "last"] | None = None,
        period: str | None = None,
        floor: float | Literal["auto"] | None = "auto",
    ) -> None:
        if not isinstance(model, DLM | None):
            raise ModelError(f"The model must be a DLM of one series or None, not a {type(model).__name__}.")
        if not isinstance(fit, bool | np.bool_):
            raise DataError(f"fit must be True or False, not {fit!r:.60}.")
        if model is None and not fit:
            raise ModelError("With fit=False the panel needs a model, since choosing one takes a fit.")
        if model is not None and (regressors is not None or holidays is not None):
            raise ModelError("regressors and holidays are for chosen models. Give your own model a Regression instead.")
        is_number = isinstance(floor, numbers.Real) and not isinstance(floor, bool) and math.isfinite(floor)
        if not (is_number or floor is None or (isinstance(floor, str) and floor == "auto")):
            raise DataError(f"floor must be 'auto', a number or None, not {floor!r:.60}.")
        names, shared = named(regressors)
        form = Form.checked(keys, time, value, absent, repeated, period)
        least = float(floor or 0) if is_number else None if model else floor
        plan = Plan(model_record(model) if model else None, bool(fit), None, Design(names), form, least)
        wishes = Wishes(plan, shared, holidays)
        held: LocalPanel | SpreadPanel
        if isinstance(data, Scan) or (actors != 0 and is_a(data, "ray.data", "Dataset")):
            plan.modeller()
            held = SpreadPanel(hosts := Hosts(wishes, actors, address))
            with self._starting(held):
                hosts.open_scan(data) if isinstance(data, Scan) else hosts.open_dataset(data)
                held.start()
        else:
            cells, form = read(gathered(data, form, names), model.index if model else None, names, form)
            form = form._replace(usual_share=calendar.usual_share_of(cells, form))
            wishes = wishes._replace(plan=plan._replace(form=form))
            with self._starting(held := LocalPanel(PanelState.unfitted(cells, wishes), actors, address)):
                held.fit()
        warn_of_spellings(held.index.names, held.index.keys)
        if len(faulty := self._faulty()):
            warn(
                f"{len(faulty):,} of {len(held.index.names):,} series had an error, which the table of fits "
                f"describes: {listing(faulty.tolist(), 3)}."
            )

    @classmethod
    @within_memory
    def load(cls, path: str | os.PathLike[str], actors: int = 0, address: str | None = None) -> Self:
        """Carry on from the panel that was saved at `path`. `actors` and `address` need not be as they were."""
        self = cls.__new__(cls)
        found = storage.read(local_path(path).resolve())
        try:
            if "scan" in found[0]:
                held = SpreadPanel(Hosts(Wishes(storage.plan_of(found[0]["scan"])[0]), actors, address))
                with self._starting(held):
                    held.restore(*found)
                return self
            state = storage.restored(found)
        except MALFORMED as error:
            if isinstance(error, BayesLinError) and "scan" in found[0]:
                raise
            raise records.damaged(Path(path).resolve(), error) from error
        with self._starting(LocalPanel(state, actors, address)):
            return self

    @contextmanager
    def _starting(self, held: LocalPanel | SpreadPanel) -> Iterator[None]:
        self._held = held
        self._finalizer = weakref.finalize(self, held.transport.close)
        try:
            yield
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Stop the actors and any Ray that was started for them.

        `fits`, `model` and `save` still work, unless the data were left in a scan or a dataset.
        """
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def fits(self) -> pd.DataFrame:
        """By series: its `model` in words, `log_likelihood`, `converged`, any `error`, and its parameters."""
        return self._readable().fits()

    @within_memory
    def forecast(self, horizon: int, level: float = 0.95, *, future: Any = None, point: Point = None) -> pd.DataFrame:
        """`horizon` steps after each series' last row: series, time, expectation, sd, lower and upper.

        The band holds this `level` of probability. For a model of logarithms all are in the data's units, and the
        expectation is the median. A series without a model gets NaN. `future` has the regressors' values at those
        steps, as a long table or as one by time. The `point` may make every expectation the "mean" or the "median".
        """
        return self._open().forecast(self._request(horizon, level, future, point))

    @within_memory
    def write_forecast(
        self,
        folder: str | os.PathLike[str],
        horizon: int,
        level: float = 0.95,
        overwrite: bool = False,
        *,
        future: Any = None,
        point: Point = None,
    ) -> None:
        """Write the `forecast` for this `horizon`, `level`, `future` and `point` as Parquet in a `folder` or URI.

        With a scan or a dataset, each actor writes its own series. The folder appears whole or not at all. Earlier
        results there are replaced only with `overwrite`.
        """
        held = self._open()
        request = self._request(horizon, level, future, point)
        target = Folder(folder, overwrite, held.files)
        target.filled(lambda: held.write_forecast(target.attempt(), 0, request))

    @within_memory
    def draws(self, horizon: int, count: int, seed: int | None = None, *, future: Any = None) -> pd.DataFrame:
        """So many paths, the `count`, of each series' next `horizon` values: series, time, draw and value.

        A path's steps go together, so its sum is a draw of the demand over a lead time. Series are drawn apart. The
        same `seed` gives the same draws. `future` is as for `forecast`.
        """
        request = self._request(horizon, 0.95, future)
        seed = randbits(62) if seed is None else whole_number(seed, "seed", 0, 2**63 - 1, DataError)
        return self._open().draws(request, whole_number(count, "count", 1, MAX_STEPS, DataError), seed)

    @within_memory
    def totals(
        self, horizon: int, by: Any = (), over: str | None = None, level: float = 0.95, *, future: Any = None
    ) -> pd.DataFrame:
        """Means that add up, for `horizon` steps: the keys, time, expectation, sd, and the band of this `level`.

        `by` lists groupings, such as [[], ["store"], ["store", "item"]], where [] is the grand total and the default.
        `over`, such as "QS", also sums steps into whole periods, with what is observed of the first. `future` is as for
        `forecast`.
        """
        held = self._open()
        horizon, level, cells, _ = self._request(horizon, level, future)
        groupings = totals.groupings_of(by, held.index)
        census = held.census()
        period = None if over is None else offset_of(over, "over").freqstr
        reach, labels = totals.reach_of(held.index, held.plan.form, census.lasts, horizon, period, level, cells)
        template = held.taken(np.zeros(1, np.int64))

        def of_sums(groups: Ints, count: int, firsts: Ints) -> totals.Outlook:
            sums = LocalPanel(template.of_sums(held.histories(groups, count, reach.start), firsts))
            with warnings.catch_warnings(action="ignore"):  # Its series have no names that the user would know.
                sums.fit()
            return sums.outlook(reach._replace(future=None))

        with np.errstate(all="ignore"):
            return totals.totals(held.index, groupings, reach, labels, held.outlook(reach), of_sums)

    @within_memory
    def backtest(self, horizon: int, windows: int = 3, step: int | None = None, level: float = 0.95) -> Backtest:
        """How forecasts of `horizon` steps and their bands of this `level` would have done, beside the seasonal naive.

        Each series has so many `windows`, whose cutoffs are a `step` apart, by default the horizon. The last ends at
        its last value. Models are chosen and fitted at each cutoff from earlier values alone. The panel is unchanged.
        """
        horizon, level = self._request(horizon, level, None)[:2]
        windows = whole_number(windows, "windows", 1, _MOST_WINDOWS, DataError)
        step = horizon if step is None else whole_number(step, "step", 1, MAX_STEPS, DataError)
        forecasts, scores = self._open().backtest(horizon, windows, step, level)
        if not len(forecasts):
            raise DataError(f"No series has a value before its last {horizon:,} steps. Ask for a shorter horizon.")
        return Backtest(forecasts, scores)

    @within_memory
    def series(self, name: str = "theta") -> pd.DataFrame:
        """Beliefs at each step given all of its series' data: series, time, variable, expectation and sd.

        `name` is "theta", "x", "nu", "omega", "signal" or a component, and only series that have it are listed. For a
        model of logarithms, all but "x" and "signal" are in logarithms.
        """
        return self._open().series(name)

    @within_memory
    def observe(self, rows: Any, *, refit: Literal["auto", False] = "auto") -> None:
        """Add `rows`, in any form that the data may have, for any series, old or new. An array follows each one's last.

        A series is fitted again if it has grown by half, or its errors no longer suit its model. With `refit=False`,
        only if it had no sound model. A refused call changes nothing.
        """
        if refit is not False and not (isinstance(refit, str) and refit == "auto"):
            raise DataError(f"refit must be 'auto' or False, not {refit!r:.60}. To fit every series again, call refit.")
        held = self._open()
        names, form = held.plan.design.regressors, held.plan.form
        index = held.index
        cells = cells_of(gathered(rows, form, names), index.known_times, names, form)
        cells = index.without_strays(cells, int(held.census().lasts.max()), form)
        if len(cells.values):
            held.observe(cells, refit == "auto", calendar.is_unfinished(cells, index.known_times, form))
            warn_of_spellings(held.index.names, held.index.keys, len(index.names))

    @within_memory
    def refit(self, series: Any = None) -> None:
        """Choose and fit again now, for the `series` with this name or these names, or for all."""
        held = self._open()
        names = series if series is None or pd.api.types.is_list_like(series) else [series]
        held.fit(np.arange(len(held.index.names)) if names is None else held.index.places(list(names)))

    @within_memory
    def surprises(self, count: int = 10) -> pd.DataFrame:
        """The `count` most surprising events of all: series, variable, kind, time, effect, z and tail_probability.

        The kind is "outlier" or "break", and the effect its size, in logarithms for a model of those.
        """
        count = whole_number(count, "count", 1, _MOST_SURPRISES, DataError)
        return self._open().surprises(count, count)

    def model(self, name: Any) -> DLM:
        """The weightiest candidate for the series `name`, as a DLM. If `fits` says so, it is of the logarithms."""
        return sample_of(self, [name]).model(0)

    @within_memory
    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the data and the models to `path`, atomically, for `load`. A scan is only named.

        Without `overwrite`, an existing file is replaced only if it is an earlier state of this panel.
        """
        self._readable().save(local_path(path).resolve(), overwrite)

    def __repr__(self) -> str:
        actors = len(self._held.transport.processes())
        place = "closed" if not self._finalizer.alive else f"on {actors} Ray actors" if actors else "in process"
        can_count = self._finalizer.alive or isinstance(self._held, LocalPanel)
        faults = f"{len(self._faulty()):,} with an error; " if can_count else ""
        return f"Panel of {len(self._held.index.names):,} series; {faults}{place}"

    def __reduce__(self) -> NoReturn:
        raise CopyError("A Panel cannot be pickled or copied, since it may hold actors. Use save and Panel.load.")

    def _open(self) -> LocalPanel | SpreadPanel:
        if not self._finalizer.alive:
            raise RoundError("This panel is closed. Make a new one, or load a saved one.")
        return self._held

    def _readable(self) -> LocalPanel | SpreadPanel:
        return self._held if isinstance(self._held, LocalPanel) else self._open()

    def _request(self, horizon: int, level: float, future: Any, point: Point = None) -> Request:
        if point is not None and not (isinstance(point, str) and point in ("mean", "median")):
            raise DataError(f"point must be 'mean', 'median' or None, not {point!r:.60}.")
        if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
            raise DataError(f"level must be a probability between 0 and 1, such as 0.95, not {level!r:.60}.")
        held = self._open()
        cells = future_cells(gathered(future, Form(), ()), held.plan, held.index.known_times)
        return Request(whole_number(horizon, "horizon", 1, MAX_STEPS, DataError), float(level), cells, point)

    def _faulty(self) -> pd.Index:
        return self._held.index.names[self._held.census().is_faulty]


def sample_of(panel: Panel, names: Any) -> LocalPanel:
    """Some of its series, with their data and their fits, in this process."""
    held = panel._readable()
    return LocalPanel(held.taken(held.index.places(names)))


def census_of(panel: Panel) -> tuple[Census, PanelIndex]:
    held = panel._readable()
    return held.census(), held.index


def leading_events(panel: Panel, count: int, most_of_one: int) -> pd.DataFrame:
    """The `surprises`, with at most so many of one series."""
    return panel._open().surprises(count, most_of_one)
