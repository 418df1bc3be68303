"""What holidays do to a series whose steps are a day or less. docs/choosing.md gives the method.

The series' model leaves those days out, and so says what each would otherwise have been: its baseline b. With r the
baseline on the day of the week that holidays are most like, a holiday's value is b + w[0] (r - b) + w[1] b + w[2].
"""

from typing import Any, NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .clock import Clock
from .design import Design, Pool, runs_at
from .estimates import COVARIANCE, LIKE_DAY, NOISE, WEIGHTS

# A pool's days are ordinary ones, unless its effects add this much to the log-likelihood.
_CLEAR_GAIN = 4.0
# The prior sd of an effect is this share of the series' size, but at most so many of its sds.
_SHARE, _MOST_SDS = 0.25, 4.0
# Departures are Student's t. Their squared scale, as a share of the pool's prior variance, is guessed with this weight.
_FREEDOM, _DEPARTURE, _DEPARTURE_WEIGHT = 2.0, 0.25, 0.1
# The noise of ordinary days counts as so many holidays.
_NOISE_WEIGHT = 3.0
_ROUNDS, _LEAST_NOISE = 15, 1e-10
_UPPER = np.triu_indices(3)


class Baseline(NamedTuple):
    """One series on ordinary days, at its `steps`, in the data's units.

    `values` have its other effects. `bare` ones lack those, and go on for `steps_beyond` more.
    """

    steps: Ints
    values: Floats
    bare: Floats
    is_in_logs: bool

    @classmethod
    def of(cls, steps: Ints, values: Floats, bare: Floats, is_in_logs: bool) -> "Baseline":
        """From values on the scale of the model."""
        if is_in_logs:
            return cls(steps, np.exp(values), np.exp(bare), True)
        return cls(steps, values.copy(), bare, False)

    def features(self, design: Design, places: Ints, like_day: float) -> Floats:
        """r - b, b and 1 at these places, (places, 3)."""
        shifts = np.zeros(len(places), np.int64)
        if design.week is not None:
            day, midnight = design.week
            clock = Clock.of(design)
            steps = clock.places(self.steps[places]) if clock else self.steps[places]
            shifts = (int(like_day) - (steps - midnight) // day) % 7 * day
        gaps = self.bare[places + shifts] - self.bare[places]
        return np.column_stack((gaps, self.values[places], np.ones(len(places))))

    def units(self, places: Ints) -> Floats:
        """What the noise is in proportion to."""
        return self.values[places] if self.is_in_logs else np.ones(len(places))


class Effects(NamedTuple):
    """On the scale of the model, at each step: what holidays add, their own variance, and the share of the baseline's
    that they keep. Other steps have 0, 0 and 1."""

    shifts: Floats
    variances: Floats
    kept: Floats


class _Days(NamedTuple):
    """A pool's past: each value's holiday, its `features`, and its gap from the baseline.

    The errors of one day go together, so each value has such a `weight` that a day's count as one.
    """

    holidays: Ints
    features: Floats
    gaps: Floats
    weight: float


def steps_beyond(design: Design) -> int:
    return 0 if design.week is None else 6 * design.week[0]


def effects_of(table: Floats, design: Design, baseline: Baseline) -> Effects:
    """From a series' rows of `Estimates.holidays`. Of two holidays on one day, the stronger counts."""
    count = len(baseline.steps)
    shifts, variances, kept = np.zeros(count), np.zeros(count), np.ones(count)
    for j in np.flatnonzero(table[:, NOISE]).tolist():
        places = np.flatnonzero(runs_at(design.holidays[j].edges, baseline.steps))
        features = baseline.features(design, places, table[j, LIKE_DAY])
        is_stronger = ~(np.abs(features @ table[j, WEIGHTS]) < np.abs(shifts[places]))
        places, features = places[is_stronger], features[is_stronger]
        covariance = np.zeros((3, 3))
        covariance[_UPPER] = covariance[_UPPER[::-1]] = table[j, COVARIANCE]
        shifts[places] = features @ table[j, WEIGHTS]
        doubts = np.maximum((features @ covariance * features).sum(axis=1), 0.0)
        variances[places] = doubts + table[j, NOISE] * baseline.units(places) ** 2
        kept[places] = (1 + table[j, WEIGHTS][1]) ** 2
    if not baseline.is_in_logs:
        return Effects(shifts, variances, kept)
    # A holiday may be near zero, where its logarithm would have no bound.
    values = np.maximum(baseline.values + shifts, np.minimum(np.sqrt(variances), baseline.values))
    return Effects(np.log(values / baseline.values), np.log1p(variances / values**2), np.ones(count))


def fitted(table: Floats, design: Design, baseline: Baseline, values: Floats, variance: float) -> Floats:
    """A series' new rows of `Estimates.holidays`. `variance` is that of its model's errors on ordinary days.

    Only the pools that the baseline left out can be judged.
    """
    is_known = np.isfinite(values - baseline.values)
    known = values[is_known] if is_known.any() else np.zeros(1)
    size = np.sqrt(np.mean(known**2))
    spread = min(_SHARE * size, _MOST_SDS * known.std())
    found = np.zeros_like(table)
    if not spread > 0:
        return found
    prior_sds = np.array([1.0, spread / size, spread / 2])
    variance = max(variance, _LEAST_NOISE * (spread / size if baseline.is_in_logs else spread) ** 2)
    names = [each.name for each in design.holidays]
    is_clear = dict[Pool, bool]()
    for pool, members in design.pools.items():
        places = [np.flatnonzero(runs_at(design.holidays[j].edges, baseline.steps) * is_known) for j in members]
        counts = np.array([len(each) for each in places])
        was_left_out = table[members, NOISE][counts > 0].all()
        follows = pool == Pool.DAYS_IN_LIEU and is_clear[Pool.HOLIDAYS]
        is_clear[pool] = False
        if not was_left_out:  # They have been found ordinary, but those that never came are still in doubt.
            found[members] = table[members]
            continue
        past = np.concatenate(places)
        gaps = (values - baseline.values)[past] / baseline.units(past)
        choices = [baseline.features(design, past, day) / baseline.units(past)[:, None] for day in range(7)]
        if follows:
            parents = found[[names.index(names[j]) for j in members]]
            like_day, starts = int(parents[0, LIKE_DAY]), parents[:, WEIGHTS]
        else:
            like_day, share = _likest_day(choices, gaps)
            starts = np.tile([share, 0.0, 0.0], (len(members), 1))
        sds = prior_sds / 2 if follows else prior_sds
        days = _Days(np.arange(len(members)).repeat(counts), choices[like_day], gaps, 1 / _steps_a_day(design))
        rows, gain = _pooled(days, starts, sds, variance)
        rows[:, LIKE_DAY] = like_day
        is_clear[pool] = follows or gain > _CLEAR_GAIN
        if not is_clear[pool]:
            rows[:, WEIGHTS] = 0.0
            rows[(counts > 0) | (pool != Pool.HOLIDAYS)] = 0.0
        found[members] = rows
    return found


def _steps_a_day(design: Design) -> float:
    if design.week is not None:
        return design.week[0]
    lengths = np.concatenate([np.diff(each.edges)[::2] for each in design.holidays])
    return float(lengths.min()) if len(lengths) else 1.0


def _likest_day(choices: list[Floats], gaps: Floats) -> tuple[int, float]:
    """The day of the week toward which these days move most clearly, and how much of the way they go."""
    towards = np.array([features[:, 0] for features in choices])
    squares = np.square(towards).sum(axis=1)
    shares = np.clip(towards @ gaps / np.where(squares > 0, squares, 1.0), 0.0, 1.0)
    day = int(np.square(gaps - shares[:, None] * towards).sum(axis=1).argmin())
    return day, shares[day]


def _pooled(days: _Days, starts: Floats, prior_sds: Floats, variance: float) -> tuple[Floats, float]:
    """Each holiday's weights are its start, plus the pool's, plus a departure. Returns their rows of the table, and
    what they add to the log-likelihood.

    The scales of the departures and the noise's variance are estimated by MacKay's fixed-point updates.
    """
    count, total = len(starts), days.weight * len(days.gaps)
    features = days.features * prior_sds
    gaps = days.gaps - (days.features * starts[days.holidays]).sum(axis=1)
    grams, pulls = np.zeros((count, 3, 3)), np.zeros((count, 3, 1))
    weighted = days.weight * features[:, :, None]
    np.add.at(grams, days.holidays, weighted * features[:, None])
    np.add.at(pulls, days.holidays, weighted * gaps[:, None, None])
    is_seen = np.bincount(days.holidays, minlength=count) > 0
    noise, scale, scales = variance, _DEPARTURE, np.full((count, 1, 1), _DEPARTURE)
    for _ in range(_ROUNDS):
        # Given the pool's weights, a holiday's are `kept @ pooled + own`, with the variance `scales * kept`.
        kept = np.linalg.inv(np.eye(3) + scales * grams / noise)
        own = scales * kept @ pulls / noise
        pool_variance = np.linalg.inv(np.eye(3) + (kept @ grams).sum(axis=0) / noise)
        pooled = pool_variance @ (kept @ pulls).sum(axis=0) / noise
        weights = (kept @ pooled + own)[..., 0]
        covariances = scales * kept + kept @ pool_variance @ kept
        departures = np.square(weights - pooled.T).sum(axis=1)
        misses = days.weight * np.square(gaps - (features * weights[days.holidays]).sum(axis=1)).sum()
        penalty = np.square(pooled).sum() + (departures / scales.ravel()).sum()
        volume = np.linalg.slogdet(kept)[1].sum() + np.linalg.slogdet(pool_variance)[1]
        height = _log_density(misses, total, noise, variance) + (volume - penalty) / 2
        moved = np.eye(3) - kept
        resolved = np.maximum(_trace(moved - moved @ pool_variance @ moved / scales), 0.0)
        scale = (_DEPARTURE_WEIGHT * _DEPARTURE + scale * departures @ (1 / scales.ravel())) / (
            _DEPARTURE_WEIGHT + resolved.sum()
        )
        scales[:, 0, 0] = (_FREEDOM * scale + departures) / (_FREEDOM + resolved)
        scales[~is_seen] = scales[is_seen].mean() if is_seen.any() else scale
        used = min(resolved.sum() + 3 - _trace(pool_variance), total)
        noise = (_NOISE_WEIGHT * variance + misses) / (_NOISE_WEIGHT + total - used)
    squares = days.weight * np.square(days.gaps).sum()
    plain = _log_density(squares, total, (_NOISE_WEIGHT * variance + squares) / (_NOISE_WEIGHT + total), variance)
    rows = np.zeros((count, LIKE_DAY + 1))
    rows[:, WEIGHTS] = starts + weights * prior_sds
    rows[:, COVARIANCE] = (covariances * np.outer(prior_sds, prior_sds))[:, *_UPPER]
    rows[:, NOISE] = noise
    return rows, height - plain


def _log_density(squares: float, count: float, noise: float, usual: float) -> float:
    """Of so many errors, and of those that stand for the `usual` variance."""
    return float(-((squares + _NOISE_WEIGHT * usual) / noise + (count + _NOISE_WEIGHT) * np.log(noise)) / 2)


def _trace(matrices: Floats) -> Any:
    return np.trace(matrices, axis1=-2, axis2=-1)
