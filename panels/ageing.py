"""Tells which series have outgrown their models when they gain rows."""

import numpy as np

from ..values.arrays import Floats, Ints
from . import recipes
from .distributions import Predictions
from .estimates import TREND, Fault, transformed
from .predictions import doubts
from .rows import Rows, Summary
from .stored import PanelData

# A series is fitted again once it has grown by this factor, or its errors in sds have this mean square.
_GROWN, _MOST_STRAIN = 1.5, 3.0
# Each new error has this share in that mean.
_SHARE = 0.1
# New values are judged by forecasts from before them, of at most so many steps.
JUDGED_STEPS = 100


def strained(before: PanelData, predictions: Predictions, rows: Rows) -> Floats:
    """The `ages` of the series that were there before, given their new rows."""
    ages = before.estimates.ages.copy()
    series = np.arange(len(ages))
    for h, (means, variances) in enumerate(zip(predictions.means.T, predictions.variances.T, strict=True)):
        values = transformed(rows.at(series, before.rows.stops + h), predictions.are_logs)
        squares = (values - means) ** 2 / variances
        ages[:, 1] += np.where(squares == squares, _SHARE * (np.minimum(squares, 1e6) - ages[:, 1]), 0.0)
    return ages


def unsound(stored: PanelData, touched: Ints) -> tuple[Ints, Ints]:
    """Those that had no sound model, and those whose logarithms have met a value that is not positive."""
    estimates = stored.estimates.part(touched)
    is_unsound = (estimates.faults != Fault.NONE) & (estimates.faults != Fault.NOT_CONVERGED)
    is_unsound |= ~estimates.have_models | (estimates.recipes[:, TREND] == recipes.CONSTANT)
    in_logs = touched[estimates.are_logs]
    return touched[is_unsound], in_logs[Summary.of(stored.rows.values, stored.rows.spans(False)[in_logs]).least <= 0]


def outgrown(before: PanelData, after: PanelData) -> Ints:
    """A last value that was left out may turn out to be real."""
    known = len(before.rows.firsts)
    counts = after.rows.counts()[:known]
    fitted, strains = after.estimates.ages[:known].T
    is_doubtful = doubts(before) != 0
    return np.flatnonzero(
        (counts > before.rows.counts()) & ((counts >= _GROWN * fitted) | (strains > _MOST_STRAIN) | is_doubtful)
    )


def undermined(before: PanelData, replaced: Ints) -> Ints:
    """Those whose last fit rested on a value that has given way. `replaced` has the first such step, or zero."""
    series = np.flatnonzero(replaced[: len(before.rows.firsts)])
    earlier = before.rows.taken(series).shortened(replaced[series]).counts()
    return series.compress(before.estimates.ages[series, 0] > earlier)
