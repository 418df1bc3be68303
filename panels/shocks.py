"""Finds a series' outliers, passing dips and lasting steps. Each is an explanation that must gain enough on a refit."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats
from . import recipes
from .estimates import MOST_SHOCKS, Recipe
from .family import Family
from .kernels import reads as panel_reads
from .kernels.filter import Batch

# Values that are left out, and a lasting step. Saved panels have these numbers.
PASSES, LASTS = 1, 2

# A series is looked into only if a change is so many times its usual size, and it has so many values.
_STANDS_OUT, _FEWEST_VALUES = 4.0, 12
_WORTH_A_FIT = 3.8
# What a shock must add to the score, beyond the log of the number of places where it could have been.
_GAIN, _RUN_GAIN = 5.0, 2.0
# Long series have many large errors. So unless it is at the end, it must also add this much for each value.
_GAIN_A_VALUE = 0.04
_LATEST, _SURE_CYCLES = 3, 3.5
# A run's mean must be this share of its size. A last value may be unfinished under this share of the usual.
_ONE_WAY, _UNFINISHED, _MOSTLY = 0.7, 0.75, 0.25
_RUNS = 2, 3, 4, 6, 9, 12, 18, 24
_LEAST_SCALE, _GAIN_ENOUGH = 1e-4, 1e-3


class Shock(NamedTuple):
    """Its `start` is its place among the values. The `effect` of one that passes is that at its start."""

    kind: int
    start: int
    length: int
    effect: float

    def removed(self, data: Floats) -> Floats:
        data = data.copy()
        if self.kind == LASTS:
            data[: self.start] += self.effect
        else:
            data[self.start : self.start + self.length] = np.nan
        return data


class Hunch(NamedTuple):
    """What the values themselves suggest: whether any `may_pass`, and whether the last `may_be_unfinished`."""

    may_pass: bool
    may_be_unfinished: bool

    @classmethod
    def of(cls, values: Floats) -> "Hunch":
        """Among many zeros, the other values are no outliers."""
        values = values[values == values]
        is_low = values.min() >= 0 and values[-1] < _UNFINISHED * np.median(values[-_FEWEST_VALUES:])
        return cls(bool(np.mean(values == 0) <= _MOSTLY), bool(is_low))


def shocks_in(data: Floats, seasons: Floats, periods: Sequence[float], hunch: Hunch) -> list[Shock]:
    """What comes back with the seasons is no shock."""
    if periods and seasons.any() and len(data) < _SURE_CYCLES * periods[-1]:
        # In two or three cycles, a drift and a season can pass for one step. That shows from one cycle to the next.
        lag = round(periods[-1])
        rise = np.nansum(data[lag:] - data[:-lag]) / min(lag, max(len(data) - lag, 1))
        found = _greedily(data, periods, hunch)
        if len(found) == 1 and found[0].kind == LASTS and rise / found[0].effect > 0.5:
            return found
    return _greedily(data - seasons, periods, hunch)


def _greedily(data: Floats, periods: Sequence[float], hunch: Hunch) -> list[Shock]:
    found: list[Shock] = []
    while len(found) < MOST_SHOCKS and _has_sudden_change(data) and (shock := _likeliest(data, hunch)):
        found.append(shock)
        data = shock.removed(data)
    if len(found) == MOST_SHOCKS:  # The model is more likely at fault, and runs would hide that.
        found = [each for each in found if each.length == 1]
    return [each for each in found if not any(_recurs(each, other, periods) for other in found)]


def _recurs(one: Shock, other: Shock, periods: Sequence[float]) -> bool:
    gap = abs(one.start - other.start)
    is_alike = gap > 1 and one.kind == other.kind and one.effect * other.effect > 0
    return is_alike and any(abs(gap - k * period) < 1 for period in periods for k in (1, 2))


def _has_sudden_change(data: Floats) -> bool:
    changes = np.diff(data[data == data])
    if len(changes) < _FEWEST_VALUES - 1:
        return False
    squares = (changes - changes.mean()) ** 2
    matters = squares >= _GAIN_A_VALUE / 2 * squares.sum()
    matters[-_LATEST:] = True
    usual = np.sort(squares)[: -2 - len(squares) // 30].mean()
    return bool(squares[matters].max() > _STANDS_OUT**2 * usual and changes.std() > 1e-9 * abs(changes.mean()))


def _likeliest(data: Floats, hunch: Hunch) -> Shock | None:
    least = _LEAST_SCALE * _scale(data)
    batch, (base,) = _fitted([data], least)
    shocks = list(_explanations(data, batch))
    if not hunch.may_pass:  # Nor do a few of those in a row make a step.
        shocks = [each for each in shocks if each.kind == LASTS and each.start <= len(data) - _FEWEST_VALUES]
    if not shocks:
        return None
    batch, scores = _fitted([each.removed(data) for each in shocks], least, batch.values[0])
    gains = scores - base
    for k, (shock, scale) in enumerate(zip(shocks, batch.scales, strict=True)):
        is_latest = shock.start >= len(data) - _LATEST
        gains[k] -= max(_GAIN + np.log(len(data)), 0.0 if is_latest else _GAIN_A_VALUE * len(data))
        if shock.kind == LASTS:
            gains[k] -= 0.5 + np.log(max(abs(shock.effect) / scale, 1.0))
        else:  # The values that are left out have a wide normal density of their own.
            residuals = _residuals(data, shock.start, shock.length)
            size = max(np.sqrt(np.mean(residuals**2)), scale)
            gains[k] -= len(residuals) * (np.log(2 * np.pi * size**2) + 1) / 2
            gains[k] -= 0.0 if shock.length == 1 else _RUN_GAIN
            is_one_way = abs(residuals.mean()) >= _ONE_WAY * np.sqrt(np.mean(residuals**2))
            # In a series that has little noise, a jump at the end most likely lasts.
            noise, level = batch.values[k, :2]
            is_last = np.isnan(data[shock.start + shock.length :]).all()
            if not is_one_way or (is_last and noise < level and not hunch.may_be_unfinished):
                gains[k] = -np.inf
    return shocks[int(np.nanargmax(gains))] if np.nanmax(gains, initial=0.0) > 0 else None


def _explanations(data: Floats, batch: Batch) -> Iterator[Shock]:
    """The likeliest outlier and step, and runs that start or end at that step."""
    means, resolved = (each[:, :2] for each in _family().smooth(batch, panel_reads.RESOLVED))
    z = np.nan_to_num(means / np.sqrt(resolved), nan=0.0, posinf=0.0, neginf=0.0)
    seen = np.flatnonzero(data == data)
    z[np.isnan(data)] = 0.0
    z[: seen[1] + 1, 1] = z[seen[-1] :, 1] = 0.0  # With one value on either side, a step is an outlier.
    if (largest := np.square(z).max()) * len(seen) < _WORTH_A_FIT**2 * (len(seen) - largest):  # In sds of the rest.
        return
    outlier, step = np.abs(z).argmax(axis=0).tolist()
    runs = {(outlier, outlier + 1)}
    if z[step, 1]:
        yield Shock(LASTS, step, 0, batch.values[0, 1] * means[step, 1] / resolved[step, 1])
        opposite = -np.sign(z[step, 1]) * z[:, 1]
        opposite[np.abs(np.arange(len(data)) - step) > len(data) // 3] = 0.0
        ends = [int(opposite.argmax()), *(step + length for length in _RUNS if length <= len(data) // 3)]
        runs |= {(min(step, end), max(step, end)) for end in ends if seen[0] < end < seen[-1] and end != step}
    for start, stop in sorted(runs):
        if len(residuals := _residuals(data, start, stop - start)):
            yield Shock(PASSES, start, stop - start, residuals[0])


def _residuals(data: Floats, start: int, length: int) -> Floats:
    """How far the values of a run lie from the line between its neighbours."""
    seen = np.flatnonzero(data == data)
    is_inside = (seen >= start) & (seen < start + length)
    return data[seen[is_inside]] - np.interp(seen[is_inside], seen[~is_inside], data[seen[~is_inside]])


def _fitted(versions: Sequence[Floats], least: float, start: Floats | float = 0.0) -> tuple[Batch, Floats]:
    family = _family()
    spans = len(versions[0]) * (np.arange(len(versions))[:, None] + np.arange(2))
    scales = np.array([max(_scale(each), least) for each in versions])
    batch = Batch(np.concatenate(versions)[:, None], spans, scales, np.full((len(versions), len(family.names)), start))
    fitted = family.fit(batch)
    return batch._replace(values=fitted.values), fitted.score


def _scale(data: Floats) -> float:
    return float(np.sqrt(np.mean(np.diff(data[data == data]) ** 2)))


@cache
def _family() -> Family:
    """A shock must gain much, so a rough fit will do."""
    family = copy(recipes.family_of(Recipe(recipes.DRIFT)))
    family.hints = family.hints._replace(gain_enough=_GAIN_ENOUGH)
    return family
