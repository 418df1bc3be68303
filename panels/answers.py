"""Asks a panel's shards, and lays their answers out as tables."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing, suggestion, warn
from ..values.limits import require_memory
from ..values.tails import two_sided
from .crew import Crew
from .estimates import FAULTS, Fault, Modeller, Recipe
from .events import Event, Surprises
from .holdings import Holdings
from .reads import Forecast, Smooth, readings_of
from .rows import runs

_LOGS = Recipe._fields.index("logs")


class Answers:
    def __init__(self, crew: Crew, holdings: Holdings, modeller: Modeller) -> None:
        self._crew, self._holdings, self._modeller = crew, holdings, modeller

    def fits(self, infinite: dict[int, int]) -> pd.DataFrame:
        estimates, names = self._modeller.scored(*self._crew.held), self._holdings.names
        models, parameters = np.full(len(names), None), dict[str, Floats]()
        for recipe, chosen in sorted(estimates.groups(), key=lambda each: (len(each[0].periods), each[0])):
            models[chosen] = self._modeller.describe(recipe)
            for place, name in enumerate(self._modeller.family(recipe).names):
                parameters.setdefault(name, np.full(len(names), np.nan))[chosen] = estimates.values[chosen, place]
        errors = np.array([FAULTS.get(fault) for fault in Fault])[estimates.faults.astype(int)]
        for k, step in infinite.items():
            errors[k] = f"{errors[k] or ''} Infinite values, as at {self._holdings.time(step)}, are left out.".strip()
        columns = {
            "model": models,
            "log_likelihood": estimates.log_likelihood,
            "converged": estimates.faults == Fault.NONE,
        }
        return pd.DataFrame({**columns, "error": errors, **parameters}, names)

    def forecast(self, horizon: int, level: float) -> pd.DataFrame:
        (rows, estimates), count = self._crew.held, len(self._holdings.names)
        self._holdings.require_step(int(rows.stops.max()) - 1 + horizon, "The end of the forecast")
        require_memory(100 * count * horizon, f"A forecast of {horizon:,} steps")
        times = self._holdings.times((rows.stops[:, None] + np.arange(horizon)).ravel())
        parts = [found for _, found in self._crew.run("Forecasting", lambda _: Forecast(horizon))]
        means, variances = np.concatenate(parts, axis=1).reshape(2, -1)
        self._warn_of_failures(means, np.full(count, horizon))
        with np.errstate(all="ignore"):
            sds, z = np.sqrt(np.maximum(variances, 0.0)), -NormalDist().inv_cdf((1 - level) / 2)
            bands, in_logs = (
                np.array([means - z * sds, means + z * sds]),
                estimates.recipes[:, _LOGS].repeat(horizon) > 0,
            )
            bands[:, in_logs] = np.exp(bands[:, in_logs])
            _from_logs(means, sds, in_logs)
        columns = {"expectation": means, "sd": sds, "lower": bands[0], "upper": bands[1]}
        return pd.DataFrame({"series": self._named(np.full(count, horizon)), "time": times, **columns}, copy=False)

    def series(self, name: str) -> pd.DataFrame:
        (rows, estimates), variables = self._crew.held, dict[str, int]()
        spans = rows.spans(self._modeller.from_first_value)
        widths, groups, known = (
            np.zeros(len(spans), np.int64),
            [],
            dict.fromkeys(["theta", "x", "nu", "omega", "signal"]),
        )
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
        steps = (spans[:, 1] - spans[:, 0]) * (widths > 0)
        lengths = steps * widths
        require_memory(80 * lengths.sum(), f"The table of {name!r}")
        parts = [found for _, found in self._crew.run("Smoothing", lambda _: Smooth(name))]
        means, sds = (np.concatenate(each) for each in zip(*parts, strict=True))
        self._warn_of_failures(means, lengths)
        if name in ("x", "signal"):
            with np.errstate(all="ignore"):
                _from_logs(means, sds, estimates.recipes[:, _LOGS].repeat(lengths) > 0)
        which, starts = np.zeros(len(means), np.int16), lengths.cumsum() - lengths
        for chosen, codes in groups:
            places = runs(starts[chosen], lengths[chosen]) if len(groups) > 1 else slice(None)
            which[places] = np.tile(np.array(codes, np.int16), steps[chosen].sum())
        times = self._holdings.times(runs(rows.stops - steps, steps))
        times = times.repeat(widths.repeat(steps) if len(groups) > 1 else widths.max())
        variable = pd.Categorical.from_codes(which, list(variables), validate=False)
        columns = {"series": self._named(lengths), "time": times, "variable": variable, "expectation": means, "sd": sds}
        return pd.DataFrame(columns, copy=False)

    def surprises(self, count: int) -> pd.DataFrame:
        best: list[Event] = []

        def job(_: range) -> Surprises:
            return Surprises(count, best[-1].size if len(best) == count else 0.0)

        for batch, found in self._crew.run("Looking for surprises", job):
            best += (each._replace(series=batch.start + each.series) for each in found)
            best[:] = sorted(best, key=lambda each: (-each.size, each.series, each.step))[:count]
        _, series, steps, terms, effects, z = np.array(best).reshape(-1, len(Event._fields)).T
        columns = {
            "series": self._holdings.names[series.astype(int)],
            "variable": list(map(self._variable, best)),
            "kind": np.where(terms > 0, "break", "outlier"),
            "time": self._holdings.times(steps.astype(np.int64)),
        }
        return pd.DataFrame({**columns, "effect": effects, "z": z, "tail_probability": two_sided(z)})

    def _warn_of_failures(self, means: Floats, lengths: Ints) -> None:
        """The series that have no model have been warned of. These have met values that theirs cannot take."""
        chosen = np.flatnonzero(self._crew.held.estimates.have_models & (lengths > 0))
        if len(failed := chosen[~np.isfinite(means[lengths.cumsum()[chosen] - 1])]):
            warn(
                f"The series {listing(self._holdings.names[failed].tolist(), 3)} get NaN: their values are too few to "
                "determine the model's states, or too large for it."
            )

    def _variable(self, event: Event) -> str:
        recipe = Recipe(*self._crew.held.estimates.recipes[event.series].tolist())
        return f"omega.{self._modeller.family(recipe).spec.states[event.term - 1]}" if event.term else "nu"

    def _named(self, lengths: Ints) -> Any:
        names = self._holdings.names
        return pd.Categorical.from_codes(np.arange(len(names), dtype=np.int32).repeat(lengths), names, validate=False)


def _from_logs(means: Floats, sds: Floats, in_logs: Any) -> None:
    """Turn these into the median and the sd of a log-normal variable."""
    means[in_logs], variances = np.exp(means[in_logs]), sds[in_logs] ** 2
    sds[in_logs] = means[in_logs] * np.exp(variances / 2) * np.sqrt(np.expm1(variances))
