"""Asks a panel's shards, and lays their answers out as tables."""

from contextlib import suppress
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..coordinator.explaining.events import MOST_EVENTS
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing, suggestion, warn
from ..values.limits import require_memory
from ..values.tails import two_sided
from .estimates import FAULTS, Fault, Modeller, Recipe, in_logs
from .events import LargestZ
from .exact import ExactSeries
from .index import PanelIndex
from .pool import ShardPool
from .reads import Forecast, Smooth, readings_of
from .rows import runs

_LOGS = Recipe._fields.index("logs")


class Event(NamedTuple):
    series: int
    variable: str
    kind: str
    step: int
    effect: float
    z: float


class Chosen(NamedTuple):
    """One series' `recipe` and the `values` of its parameters; and its `data` from its model's `first` step."""

    recipe: Recipe
    values: Floats
    first: int
    data: Floats


class Answers:
    def __init__(self, pool: ShardPool, index: PanelIndex, modeller: Modeller) -> None:
        self._pool, self._index, self._modeller = pool, index, modeller

    def fits(self, infinite: Ints) -> pd.DataFrame:
        estimates = self._modeller.scored(*self._pool.stored)
        names = self._index.names
        models = np.full(len(names), None)
        parameters = dict[str, Floats]()
        for recipe, chosen in sorted(estimates.groups(), key=lambda each: (len(each[0].periods), each[0])):
            models[chosen] = self._modeller.describe(recipe)
            for place, name in enumerate(self._modeller.family(recipe).names):
                parameters.setdefault(name, np.full(len(names), np.nan))[chosen] = estimates.values[chosen, place]
        errors = np.array([FAULTS.get(fault) for fault in Fault])[estimates.faults.astype(int)]
        for k in np.flatnonzero(infinite):
            when = self._index.time(infinite.item(k))
            errors[k] = f"{errors[k] or ''} Infinite values, as at {when}, are left out.".strip()
        columns = {
            "model": models,
            "log_likelihood": estimates.log_likelihood,
            "converged": estimates.faults == Fault.NONE,
        }
        return pd.DataFrame({**columns, "error": errors, **parameters}, names)

    def forecast(self, horizon: int, level: float) -> pd.DataFrame:
        rows, estimates = self._pool.stored
        count = len(self._index.names)
        self._index.require_step(int(rows.stops.max()) - 1 + horizon, "The end of the forecast")
        require_memory(100 * count * horizon, f"A forecast of {horizon:,} steps")
        times = self._index.times((rows.stops[:, None] + np.arange(horizon)).ravel())
        parts = [found for _, found in self._pool.run("Forecasting", lambda _: Forecast(horizon))]
        means, variances = np.concatenate(parts, axis=1).reshape(2, -1)
        self._warn_of_failures(means, np.full(count, horizon))
        with np.errstate(all="ignore"):
            sds = np.sqrt(np.maximum(variances, 0.0))
            z = -NormalDist().inv_cdf((1 - level) / 2)
            bands = np.array([means - z * sds, means + z * sds])
            are_logs = estimates.recipes[:, _LOGS].repeat(horizon) > 0
            bands[:, are_logs] = np.exp(bands[:, are_logs])
            _from_logs(means, sds, are_logs)
        columns = {"expectation": means, "sd": sds, "lower": bands[0], "upper": bands[1]}
        return pd.DataFrame({"series": self._named(np.full(count, horizon)), "time": times, **columns}, copy=False)

    def series(self, name: str) -> pd.DataFrame:
        rows, estimates = self._pool.stored
        variables = dict[str, int]()
        spans = rows.spans(self._modeller.from_first_value)
        widths = np.zeros(len(spans), np.int64)
        groups = []
        known = dict.fromkeys(["theta", "x", "nu", "omega", "signal"])
        for recipe, chosen in estimates.groups():
            known |= dict.fromkeys(readings := readings_of(self._modeller.family(recipe).spec))
            if isinstance(name, str) and name in readings:
                codes = [variables.setdefault(each, len(variables)) for each in readings[name].variables]
                widths[chosen] = len(codes)
                groups.append((chosen, codes))
        if not isinstance(name, str) or name not in known:
            raise DataError(
                f"There is no series {name!r}.{suggestion(str(name), known)} The models have {', '.join(known)}."
            )
        steps = np.where(widths > 0, spans[:, 1] - spans[:, 0], 0)
        lengths = steps * widths
        require_memory(80 * lengths.sum(), f"The table of {name!r}")
        parts = [found for _, found in self._pool.run("Smoothing", lambda _: Smooth(name))]
        means, sds = (np.concatenate(each) for each in zip(*parts, strict=True))
        self._warn_of_failures(means, lengths)
        if name in ("x", "signal"):
            with np.errstate(all="ignore"):
                _from_logs(means, sds, estimates.recipes[:, _LOGS].repeat(lengths) > 0)
        which = np.zeros(len(means), np.int16)
        starts = lengths.cumsum() - lengths
        for chosen, codes in groups:
            places = runs(starts[chosen], lengths[chosen]) if len(groups) > 1 else slice(None)
            which[places] = np.tile(np.array(codes, np.int16), steps[chosen].sum())
        times = self._index.times(runs(rows.stops - steps, steps))
        times = times.repeat(widths.repeat(steps) if len(groups) > 1 else widths.max())
        variable = pd.Categorical.from_codes(which, list(variables), validate=False)
        columns = {"series": self._named(lengths), "time": times, "variable": variable, "expectation": means, "sd": sds}
        return pd.DataFrame(columns, copy=False)

    def surprises(self, count: int) -> pd.DataFrame:
        largest = np.concatenate([found for _, found in self._pool.run("Looking for surprises", lambda _: LargestZ())])
        best: list[Event] = []
        for k in np.argsort(-largest, kind="stable").tolist():
            least = abs(best[-1].z) if len(best) == count else 0.0
            if not largest[k] > least:
                break
            best = sorted(best + self._events(k, count), key=lambda each: (-abs(each.z), each.series))[:count]
        events = pd.DataFrame(best, columns=Event._fields).astype(Event.__annotations__)
        events["series"] = self._index.names[events["series"]]
        events["step"] = self._index.times(events["step"].to_numpy())
        return events.rename(columns={"step": "time"}).assign(tail_probability=two_sided(events["z"].to_numpy()))

    def chosen(self, series: int) -> Chosen:
        rows, estimates = self._pool.stored
        recipe = Recipe(*estimates.recipes[series].tolist())
        own = rows.part(range(series, series + 1))
        start = int(own.spans(self._modeller.from_first_value)[0, 0])
        values = estimates.values[series, : len(self._modeller.family(recipe).names)]
        return Chosen(recipe, values, int(own.firsts[0]) + start, own.values[start:])

    def _events(self, series: int, count: int) -> list[Event]:
        """Those that a coordinator of this series would list."""
        recipe, values, first, data = self.chosen(series)
        spec = self._modeller.family(recipe).spec_at(values)
        events = []
        with suppress(DataError):  # Its values do not suit its model, as the table of fits says.
            table = ExactSeries(spec, in_logs(data) if recipe.logs else data).surprises(min(count, MOST_EVENTS))
            for name, kind, step, effect, z, _ in table.itertuples(name=None):
                variable = "nu" if kind == "outlier" else f"omega{name.partition(']')[2]}"
                events.append(Event(series, variable, kind, first + step - 1, effect, z))
        if len(events) == MOST_EVENTS < count:
            warn(f"Only the first {MOST_EVENTS:,} events of any one series are listed.")
        return events

    def _warn_of_failures(self, means: Floats, lengths: Ints) -> None:
        """The series that have no model have been warned of. These have met values that theirs cannot take."""
        chosen = np.flatnonzero(self._pool.stored.estimates.have_models & (lengths > 0))
        starts = (lengths.cumsum() - lengths)[chosen]
        if len(failed := chosen[~np.isfinite(means[starts] + means[starts + lengths[chosen] - 1])]):
            warn(
                f"The series {listing(self._index.names[failed].tolist(), 3)} get NaN: their values are too few to "
                "determine the model's states, or too large for it."
            )

    def _named(self, lengths: Ints) -> Any:
        names = self._index.names
        return pd.Categorical.from_codes(np.arange(len(names), dtype=np.int32).repeat(lengths), names, validate=False)


def _from_logs(means: Floats, sds: Floats, are_logs: Any) -> None:
    """Turn these into the median and the sd of a log-normal variable."""
    means[are_logs] = np.exp(means[are_logs])
    variances = sds[are_logs] ** 2
    sds[are_logs] = means[are_logs] * np.exp(variances / 2) * np.sqrt(np.expm1(variances))
