"""The panel: many series, each with its own small model."""

import numbers
import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ..coordinator.checkpoints import records
from ..coordinator.checkpoints.checkpoint import MALFORMED
from ..models.kinds import model_record
from ..models.series.dlm import DLM
from ..scans.folders import Folder
from ..scans.scan import Scan
from ..values.errors import BayesLinError, CopyError, DataError, ModelError, RoundError, listing, warn
from ..values.frames import is_a
from ..values.inputs import whole_number
from ..values.limits import MAX_STEPS, within_memory
from . import storage
from .cells import cells_of
from .hosts import Hosts
from .index import PanelIndex
from .local import Census, LocalPanel
from .part import Plan
from .shares import gathered
from .spread import SpreadPanel
from .state import PanelState

_MOST_SURPRISES = 100_000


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
        plan = Plan(model_record(model) if model else None, bool(fit), None)
        held: LocalPanel | SpreadPanel
        if isinstance(data, Scan) or (actors != 0 and is_a(data, "ray.data", "Dataset")):
            plan.modeller()
            held = SpreadPanel(hosts := Hosts(plan, actors, address))
            with self._starting(held):
                hosts.open_scan(data) if isinstance(data, Scan) else hosts.open_dataset(data)
                held.fit()
        else:
            cells = cells_of(gathered(data), model.index if model else None)
            with self._starting(held := LocalPanel(PanelState.unfitted(cells, plan), actors, address)):
                held.fit()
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
        found = storage.read(Path(path).resolve())
        try:
            if "scan" in found[0]:
                held = SpreadPanel(Hosts(storage.plan_of(found[0]["scan"])[0], actors, address))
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
    def forecast(self, horizon: int, level: float = 0.95) -> pd.DataFrame:
        """`horizon` steps after each series' last row: series, time, expectation, sd, lower and upper.

        The band holds this `level` of probability. For a model of logarithms all are in the data's units, and the
        expectation is the median. A series without a model gets NaN.
        """
        return self._open().forecast(*_request(horizon, level))

    @within_memory
    def write_forecast(
        self, folder: str | os.PathLike[str], horizon: int, level: float = 0.95, overwrite: bool = False
    ) -> None:
        """Write the `forecast` for this `horizon` and `level` as Parquet files in a `folder`, which may be a URI.

        With a scan or a dataset, each actor writes its own series. The folder appears whole or not at all. Earlier
        results there are replaced only with `overwrite`.
        """
        held = self._open()
        request = _request(horizon, level)
        target = Folder(folder, overwrite, held.files)
        target.filled(lambda: held.write_forecast(target.attempt(), 0, *request))

    @within_memory
    def series(self, name: str = "theta") -> pd.DataFrame:
        """Beliefs at each step given all of its series' data: series, time, variable, expectation and sd.

        `name` is "theta", "x", "nu", "omega", "signal" or a component, and only series that have it are listed. For a
        model of logarithms, all but "x" and "signal" are in logarithms.
        """
        return self._open().series(name)

    @within_memory
    def observe(self, rows: Any) -> None:
        """Add `rows`, in any form that the data may have, for any of the series. An array follows each one's last.

        The models stay as they are. Only a series that had no sound one, or whose logarithms have met a value that is
        not positive, is fitted again. A refused call changes nothing.
        """
        held = self._open()
        held.observe(cells_of(gathered(rows), held.index.known_times))

    @within_memory
    def surprises(self, count: int = 10) -> pd.DataFrame:
        """The `count` most surprising events of all: series, variable, kind, time, effect, z and tail_probability.

        The kind is "outlier" or "break", and the effect its size, in logarithms for a model of those.
        """
        return self._open().surprises(whole_number(count, "count", 1, _MOST_SURPRISES, DataError))

    def model(self, name: Any) -> DLM:
        """The fitted DLM of the series `name`. If `fits` says so, it is a model of the series' logarithms."""
        return sample_of(self, [name]).model(0)

    @within_memory
    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the data and the models to `path`, atomically, for `load`. A scan is only named.

        Without `overwrite`, an existing file is replaced only if it is an earlier state of this panel.
        """
        self._readable().save(Path(path).resolve(), overwrite)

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

    def _faulty(self) -> pd.Index:
        census = self._held.census()
        return census.names[census.is_faulty]


def sample_of(panel: Panel, names: Any) -> LocalPanel:
    """Some of its series, with their data and their fits, in this process."""
    held = panel._readable()
    return LocalPanel(held.taken(held.index.places(names)))


def census_of(panel: Panel) -> tuple[Census, PanelIndex]:
    held = panel._readable()
    return held.census(), held.index


def _request(horizon: int, level: float) -> tuple[int, float]:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise DataError(f"level must be a probability between 0 and 1, such as 0.95, not {level!r:.60}.")
    return whole_number(horizon, "horizon", 1, MAX_STEPS, DataError), float(level)
