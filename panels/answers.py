"""Asks a panel's shards, and lays their answers out as tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing, suggestion, warn
from ..values.limits import require_memory
from ..values.tails import two_sided
from .backtests import Past, scores_of
from .calendar import periods_of
from .chosen import Chosen
from .clock import Clock, by_clock
from .distributions import Predictions, Traits
from .draws import Normals, SumSds, paths
from .estimates import BINDS, FAULTS, WEIGHTS, Fault
from .events import Event, LargestZ, events_of
from .index import PanelIndex
from .pool import ShardPool
from .predictions import Forecast, shock_sizes
from .reads import Smooth, readings_of
from .rows import runs
from .shocks import LASTS
from .stored import Modeller

# So many effects are named, of those that are so many sds from zero.
_MOST_NAMED, _CLEAR_SDS = 3, 3.0


class Answers:
    def __init__(self, pool: ShardPool, index: PanelIndex, modeller: Modeller) -> None:
        self._pool, self._index, self._modeller = pool, index, modeller

    def fits(self, infinite: Ints) -> pd.DataFrame:
        estimates = self._modeller.scored(self._pool.stored)
        names = self._index.names
        models = np.full(len(names), None)
        parameters = dict[str, Floats]()
        for recipe, chosen in sorted(estimates.groups(), key=lambda each: (len(each[0].periods), each[0])):
            models[chosen] = self._modeller.describe(recipe)
            for place, name in enumerate(self._modeller.family(recipe).names):
                parameters.setdefault(name, np.full(len(names), np.nan))[chosen] = estimates.values[chosen, place]
        traits = Traits.of(self._pool.stored.rows, self._modeller.floor)
        for k in np.flatnonzero(
            estimates.bands[:, BINDS] * estimates.have_models * np.isfinite(traits.floors)
        ).tolist():
            models[k] += f"{', as counts' if traits.are_counts[k] else ''}, with a floor at {traits.floors[k]:g}"
        for k, words in self._allowances().items():
            models[k] = models[k] and f"{models[k]}; allowing for {words}"
        if estimates.others.shape[1]:
            parameters["weight"] = np.where(estimates.have_models, next(estimates.candidates())[0], np.nan)
        for j, name in enumerate(self._modeller.design.regressors):
            parameters[f"{name}_effect"] = estimates.coefficients[:, 0, j]
        errors = np.array([FAULTS.get(fault) for fault in Fault])[estimates.faults.astype(int)]
        for k in np.flatnonzero(infinite).tolist():
            when = self._index.time(infinite.item(k))
            errors[k] = f"{errors[k] or ''} Infinite values, as at {when}, are left out.".strip()
        columns = {
            "model": models,
            "log_likelihood": estimates.log_likelihood,
            "converged": estimates.faults == Fault.NONE,
        }
        return self._by_name({**columns, "error": errors, **parameters})

    def predictions(self, horizon: int, given: Floats | None) -> Predictions:
        rows = self._pool.stored.rows
        self._index.require_step(int(rows.stops.max()) - 1 + horizon, "The end of the forecast")
        require_memory(150 * len(rows.firsts) * horizon, f"A forecast of {horizon:,} steps")

        def job(batch: range) -> Forecast:
            return Forecast(horizon, None if given is None else given[:, batch.start : batch.stop])

        return Predictions.joined([found for _, found in self._pool.run("Forecasting", job)])

    def forecast(self, horizon: int, level: float, point: str | None, given: Floats | None) -> pd.DataFrame:
        predictions = self.predictions(horizon, given)
        lengths = np.full(len(self._index.names), horizon)
        times = self._index.times(runs(self._pool.stored.rows.stops, lengths))
        self._warn_of_failures(predictions.means.ravel(), lengths)
        with np.errstate(all="ignore"):
            columns = {name: each.ravel() for name, each in predictions.columns(level, point).items()}
        return self._table(lengths, {"time": times, **columns})

    def draws(self, horizon: int, count: int, seed: int, given: Floats | None) -> pd.DataFrame:
        names = self._index.names
        require_memory(100 * len(names) * horizon * count, f"A table of {count:,} draws")
        predictions = self.predictions(horizon, given)

        def job(batch: range) -> Normals:
            return Normals(names[batch.start : batch.stop].tolist(), horizon, count, seed)

        parts = [found for _, found in self._pool.run("Drawing", job)]
        normals, is_real = map(np.concatenate, zip(*parts, strict=True))
        with np.errstate(all="ignore"):
            values = paths(predictions, normals, is_real)
        lengths = np.full(len(names), horizon)
        times = self._index.times(runs(self._pool.stored.rows.stops, lengths)).repeat(count)
        columns = {"time": times, "draw": np.arange(values.size) % count, "value": values.ravel()}
        return self._table(lengths * count, columns)

    def sum_sds(self, sds: Floats, periods: Ints) -> Floats:
        jobs = self._pool.run("Summing", lambda batch: SumSds(sds[batch.start : batch.stop], periods))
        return np.concatenate([found for _, found in jobs])

    def backtest(self, horizon: int, windows: int, step: int, level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The forecasts and the scores. A series has only the cutoffs at which it had a value to go by."""
        rows = self._pool.stored.rows
        count = len(rows.firsts)
        longest = int((rows.ends() - rows.starts()).max())
        windows = int(np.clip((longest - 1 - horizon) // step + 1, 1, windows))  # Earlier ones have no values.
        require_memory(200 * count * windows * horizon, "This back-test")
        periods = periods_of(self._index.timeline.index) if self._index.timeline else None
        period = None if periods is None else round(next(iter(periods), 1))
        backs = horizon + step * np.arange(windows)[::-1]
        with np.errstate(all="ignore"):
            parts = [self._window(Past(back, horizon, period), level) for back in backs.tolist()]
            tables, naive, scales = zip(*parts, strict=True)
            columns = {key: np.stack([each[key] for each in tables], axis=1) for key in tables[0]}
            cutoffs = (rows.ends()[:, None] - 1 - backs)[..., None].repeat(horizon, axis=2)
            steps = cutoffs + np.arange(1, horizon + 1)
            actual = rows.at(np.arange(count).repeat(windows * horizon), steps.ravel()).reshape(steps.shape)
            scores = scores_of(actual, columns, np.stack(naive, axis=1), np.stack(scales, axis=1))
        kept = cutoffs >= rows.starts()[:, None, None]
        labels = {"cutoff": self._index.times(cutoffs[kept]), "time": self._index.times(steps[kept])}
        figures = {key: each[kept] for key, each in {"actual": actual, **columns}.items()}
        return self._table(kept.sum(axis=(1, 2)), labels | figures), self._by_name(scores)

    def _window(self, job: Past, level: float) -> tuple[dict[str, Floats], Floats, Floats]:
        windows = [found for _, found in self._pool.run("Back-testing", lambda _: job)]
        predictions, naive, scales = zip(*windows, strict=True)
        return Predictions.joined(list(predictions)).columns(level), np.vstack(naive), np.hstack(scales)

    def series(self, name: str) -> pd.DataFrame:
        rows, estimates, _ = self._pool.stored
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
                _from_logs(means, sds, estimates.are_logs.repeat(lengths))
        which = np.zeros(len(means), np.int16)
        starts = lengths.cumsum() - lengths
        for chosen, codes in groups:
            places = runs(starts[chosen], lengths[chosen]) if len(groups) > 1 else slice(None)
            which[places] = np.tile(np.array(codes, np.int16), steps[chosen].sum())
        times = self._index.times(runs(rows.stops - steps, steps))
        times = times.repeat(widths.repeat(steps) if len(groups) > 1 else widths.max())
        variable = pd.Categorical.from_codes(which, list(variables), validate=False)
        return self._table(lengths, {"time": times, "variable": variable, "expectation": means, "sd": sds})

    def surprises(self, count: int, most_of_one: int) -> pd.DataFrame:
        largest = np.concatenate([found for _, found in self._pool.run("Looking for surprises", lambda _: LargestZ())])
        best: list[Event] = []
        for k in np.argsort(-largest, kind="stable").tolist():
            least = abs(best[-1].z) if len(best) == count else 0.0
            if not largest[k] > least:
                break
            seen = by_clock(self._pool.stored.part(range(k, k + 1)), self._modeller)
            found = events_of(Chosen.of(*seen, 0), k, most_of_one)
            best = sorted(best + found, key=lambda each: (-abs(each.z), each.series))[:count]
        events = pd.DataFrame(best, columns=Event._fields).astype(Event.__annotations__)
        places = events["series"].to_numpy()
        events["series"] = self._index.names[places]
        steps = events["step"].to_numpy()
        clock = Clock.of(self._modeller.design)
        events["step"] = self._index.times(clock.steps(steps) if clock else steps)
        events["tail_probability"] = two_sided(events["z"].to_numpy())
        return self._index.keyed(events.rename(columns={"step": "time"}), places)

    def _allowances(self) -> dict[int, str]:
        """Words for the effects and the shocks of the series that have any."""
        estimates = self._pool.stored.estimates
        words = dict[int, list[str]]()
        names = np.array(self._modeller.design.names, object)
        means, variances = estimates.coefficients.swapaxes(0, 1)
        for k in np.flatnonzero((matters := means**2 > _CLEAR_SDS**2 * variances).any(axis=1)).tolist():
            own = names[matters[k]].tolist()
            words[k] = own[:_MOST_NAMED] + [f"{len(own) - _MOST_NAMED} more effects"] * (len(own) > _MOST_NAMED)
        for pool, members in self._modeller.design.pools.items():
            for k in np.flatnonzero(estimates.holidays[:, members, WEIGHTS].any(axis=(1, 2))).tolist():
                words.setdefault(k, []).append(pool.name.lower().replace("_", " "))
        for k in np.flatnonzero(estimates.per_day).tolist():
            words.setdefault(k, []).append("the lengths of the months")
        series, places = np.nonzero(estimates.shocks[:, :, 0])
        kinds, starts, lengths, _ = estimates.shocks[series, places].T
        times = pd.Index(self._index.times(starts.astype(np.int64))).astype(str)
        sizes = shock_sizes(self._pool.stored)[series, places]
        for k, kind, time, length, size in zip(series.tolist(), kinds, times, lengths, sizes, strict=True):
            when = time if self._index.timeline else f"step {time}"
            if kind == LASTS:
                text = f"a lasting step {'up' if size > 0 else 'down'} at {when}"
            elif length > 1:
                text = f"a passing {'rise' if size > 0 else 'dip'} of {length:.0f} steps from {when}"
            else:
                text = f"an outlier at {when}"
            words.setdefault(k, []).append(text)
        return {k: ", ".join(own) for k, own in words.items()}

    def _warn_of_failures(self, means: Floats, lengths: Ints) -> None:
        """The series that have no model have been warned of. These have met values that theirs cannot take."""
        chosen = np.flatnonzero(self._pool.stored.estimates.have_models & (lengths > 0))
        starts = (lengths.cumsum() - lengths)[chosen]
        if len(failed := chosen[~np.isfinite(means[starts] + means[starts + lengths[chosen] - 1])]):
            warn(
                f"The series {listing(self._index.names[failed].tolist(), 3)} get NaN: their values are too few to "
                "determine the model's states, or too large for it."
            )

    def _table(self, lengths: Ints, columns: dict[str, Any]) -> pd.DataFrame:
        """With so many rows for each series."""
        places = np.arange(len(lengths), dtype=np.int32).repeat(lengths)
        series = pd.Categorical.from_codes(places, self._index.names, validate=False)
        return self._index.keyed(pd.DataFrame({"series": series, **columns}, copy=False), places)

    def _by_name(self, columns: dict[str, Any]) -> pd.DataFrame:
        return self._index.keyed(pd.DataFrame(columns, self._index.names), np.arange(len(self._index.names)))


def _from_logs(means: Floats, sds: Floats, are_logs: Any) -> None:
    """Turn these into the median and the sd of a log-normal variable."""
    means[are_logs] = np.exp(means[are_logs])
    variances = sds[are_logs] ** 2
    sds[are_logs] = means[are_logs] * np.exp(variances / 2) * np.sqrt(np.expm1(variances))
