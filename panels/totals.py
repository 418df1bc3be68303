"""Forecasts of sums over groups of series, and over periods. Each sum is also forecast as a series of its own."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.series.periods import in_periods
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing, suggestion, warn
from ..values.limits import require_memory
from .calendar import first_start
from .cells import Cells
from .index import PanelIndex
from .layouts import Form
from .reconciling import reconciled
from .rows import Rows, runs

_MOST_TOTALS = 1_000_000
_FIRST_VALUES = 12


class Reach(NamedTuple):
    """The steps from `start` that all series are forecast for, and the number of each one's period.

    So many `earlier` steps belong to the first period.
    """

    start: int
    periods: Ints
    is_summed: bool
    earlier: int
    level: float
    future: Cells | None


class Outlook(NamedTuple):
    """For each series: its means and variances at each step; and in each period, its sd and how far its band reaches
    below and above its mean. Then its sum over the earlier steps, its floor, and whether it is of counts.

    Its regressors add the `effects` to its means, and those `doubts` are shares of its variances. It `starts` at the
    step of its first value.
    """

    means: Floats
    variances: Floats
    sds: Floats
    below: Floats
    above: Floats
    observed: Floats
    floors: Floats
    are_counts: Any
    effects: Floats
    doubts: Floats
    starts: Ints


def groupings_of(by: Any, index: PanelIndex) -> list[list[str]]:
    """A list of names is one grouping."""
    known = ["series"] if index.keys is None else list(index.keys)
    by = [by] if isinstance(by, str) else by
    if not isinstance(by, Sequence) or not all(isinstance(each, Sequence) for each in by):
        raise DataError(f"by must list groupings, each a list of keys, such as [[], {known[:1]}], not {by!r:.60}.")
    by = (
        [by]
        if all(isinstance(each, str) for each in by)
        else [[each] if isinstance(each, str) else each for each in by]
    )
    for key in (key for grouping in by for key in grouping if key not in known):
        raise DataError(f"There is no key {key!r}.{suggestion(str(key), known)} The panel has {listing(known)}.")
    return [list(each) for each in dict.fromkeys(tuple(key for key in known if key in own) for own in by)]


def reach_of(
    index: PanelIndex, form: Form, lasts: Ints, horizon: int, over: str | None, level: float, future: Any
) -> tuple[Reach, Any]:
    """Also returns the periods' labels. The horizon is lengthened to finish the last."""
    start = int(lasts.max()) + 1
    if len(ended := np.flatnonzero(lasts < start - 1)):
        warn(
            f"The series {listing(index.names[ended].tolist(), 3)} end before the others, and are forecast as if they "
            "went on. If they have stopped, make the panel with absent='zero'."
        )
    if over is None:
        return Reach(start, np.arange(horizon), False, 0, level, future), index.times(start + np.arange(horizon))
    origin = first_start(pd.Index(index.times(np.array([1]))), over, form)
    further = 64
    while True:
        first = max(start - further, 1)
        labels = in_periods(pd.Index(index.times(np.arange(first, start + horizon + further))), over, origin)
        ends = labels[[start - first, start - first + horizon - 1]]
        if (first == 1 or labels[0] != ends[0]) and labels[-1] != ends[1]:
            break
        further *= 4
    periods, distinct = labels[start - first : labels.searchsorted(ends[1], "right")].factorize()
    return Reach(start, periods, True, int(start - first - labels.searchsorted(ends[0])), level, future), distinct.array


def observed_sums(rows: Rows, first: int, stop: int) -> Floats:
    """Each series' sum over these steps. Gaps are bridged."""
    series, steps, values = _bridged(rows, stop)
    return np.bincount(series, values * (steps >= first), len(rows.firsts)).astype(float)


def histories(rows: Rows, groups: Ints, count: int, stop: int) -> Floats:
    """Each group's sum at the steps from 1, like for like, (groups, steps). Gaps are bridged.

    Before its start, a series counts at the mean of its first few values. So the start is no jump in its group's sum.
    """
    series, steps, values = _bridged(rows, stop)
    lengths = np.bincount(series, minlength=len(groups))
    starts = stop - lengths
    few = np.clip(lengths // 3, 1, _FIRST_VALUES)
    firsts = runs(lengths.cumsum() - lengths, np.minimum(few, lengths))
    levels = np.bincount(series[firsts], values[firsts], len(groups)) / few
    joining = np.bincount(groups * stop + starts - 1, levels, count * stop).reshape(count, stop)
    to_come = joining[:, :0:-1].cumsum(axis=1)[:, ::-1]
    sums = np.bincount(groups[series] * (stop - 1) + steps - 1, values, count * (stop - 1))
    return np.asarray(sums.reshape(count, stop - 1) + to_come, float)


def _bridged(rows: Rows, stop: int) -> tuple[Ints, Ints, Floats]:
    """The series, the step and the value at every step from each series' first value."""
    lengths = np.where(rows.counts() > 0, stop - rows.starts(), 0)
    series = np.arange(len(lengths)).repeat(lengths)
    steps = runs(stop - lengths, lengths)
    values = rows.at(series, steps)
    ends = (lengths.cumsum() - 1)[lengths > 0]
    values[ends] = rows.at(series[ends], rows.ends()[lengths > 0] - 1)
    if (is_gap := np.isnan(values)).any():
        values[is_gap] = np.interp(np.flatnonzero(is_gap), np.flatnonzero(~is_gap), values[~is_gap])
    return series, steps, values


def totals(
    index: PanelIndex,
    groupings: list[list[str]],
    reach: Reach,
    labels: Any,
    own: Outlook,
    of_sums: Callable[[Ints, int, Ints], Outlook],
) -> pd.DataFrame:
    """`of_sums` forecasts so many groups' sums from their first steps, given each series' group."""
    keys = index.names.to_frame(index=False) if index.keys is None else index.keys
    if len(lacking := np.flatnonzero(~np.isfinite(own.means).all(axis=1))):
        warn(
            f"The series {listing(index.names[lacking].tolist(), 3)} have no forecast, and count as zero in the totals."
        )
        own = Outlook._make(np.where(np.isnan(each), 0, each).astype(each.dtype) for each in own)
    members = [
        keys.groupby(each, sort=False).ngroup().to_numpy() if each else np.zeros(len(keys), np.int64)
        for each in groupings
    ]
    count = sum(groups.max() + 1 for groups in members if groups.max() + 1 < len(keys))
    if count > _MOST_TOTALS:
        raise DataError(f"These groupings have {count:,} totals, too many to solve. The limit is {_MOST_TOTALS:,}.")
    require_memory(40 * count * (reach.start + len(reach.periods)), "Solving for these groupings")
    outlooks = {}
    for groups in (groups for groups in members if groups.max() + 1 < len(keys) and groups.tobytes() not in outlooks):
        starts = np.full(groups.max() + 1, reach.start - 1)
        np.minimum.at(starts, groups, own.starts)
        outlooks[groups.tobytes()] = groups, _completed(of_sums(groups, len(starts), starts), own, groups, reach)
    means = reconciled(own.means, own.variances, [(groups, *found[:2]) for groups, found in outlooks.values()])
    means = np.add.reduceat(
        np.maximum(means, own.floors[:, None]), np.unique(reach.periods, return_index=True)[1], axis=1
    )
    means[:, 0] += own.observed
    tables = []
    for grouping, groups in zip(groupings, members, strict=True):
        found = outlooks.get(groups.tobytes(), (None, own))[1]
        rows = np.unique(groups, return_index=True)[1].repeat(len(labels))
        table = pd.DataFrame(
            {
                key: _nullable(column).take(rows if key in grouping else np.full(len(rows), -1), allow_fill=True)
                for key, column in keys.items()
            }
        )
        columns = _banded(means, groups, own, found, reach)
        tables.append(table.assign(time=labels[np.arange(len(rows)) % len(labels)], **columns))
    return pd.concat(tables, ignore_index=True)


def _completed(sums: Outlook, parts: Outlook, groups: Ints, reach: Reach) -> Outlook:
    """Add what the sums' histories lack: the effects of regressors, and the doubt about series that began later."""

    def summed(table: Floats) -> Floats:
        return np.column_stack([np.bincount(groups, column) for column in table.T])

    earliest = sums.starts[groups]
    unseen = np.clip((parts.starts - earliest) / (reach.start - earliest), 0.0, 1.0)
    shares = np.maximum(parts.doubts, np.nan_to_num(unseen)[:, None])
    if not (shares.any() or parts.effects.any()):
        return sums
    firsts, lengths = np.unique(reach.periods, return_index=True, return_counts=True)[1:]
    sds = np.sqrt(summed(np.add.reduceat(shares, firsts, axis=1) / lengths * parts.sds**2))
    margins = sds * NormalDist().inv_cdf((1 + reach.level) / 2)
    return sums._replace(
        means=sums.means + summed(parts.effects),
        variances=sums.variances + summed(shares * parts.variances),
        sds=np.hypot(sums.sds, sds),
        below=np.copysign(np.hypot(sums.below, margins), sums.below),
        above=np.hypot(sums.above, margins),
        are_counts=np.bincount(groups, ~parts.are_counts) == 0,  # The history's own values are no longer whole.
    )


def _banded(means: Floats, groups: Ints, own: Outlook, found: Outlook, reach: Reach) -> dict[str, Floats]:
    """A total's band is as wide as that of its own forecast, whose errors have what its series share."""
    sums = np.column_stack([np.bincount(groups, each) for each in means.T])
    floors = np.bincount(groups, own.floors)[:, None] * np.bincount(reach.periods)
    floors[:, 0] += np.bincount(groups, own.observed)
    lower, upper = np.maximum(sums - found.below, floors), np.maximum(sums + found.above, floors)
    lower[found.are_counts], upper[found.are_counts] = lower[found.are_counts].round(), upper[found.are_counts].round()
    columns = {"expectation": sums, "sd": found.sds, "lower": lower, "upper": upper}
    return {name: each.ravel() for name, each in columns.items()}


def _nullable(column: pd.Series) -> Any:
    """Whole numbers would become doubles beside a missing key."""
    return pd.array(column.to_numpy()) if column.dtype.kind in "iub" else column.array
