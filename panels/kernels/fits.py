"""Fits the variances of each series in a batch. It takes the steps that `fit` takes for a chart of `HalfBounded`."""

import math
from typing import NamedTuple

from ...beliefs.kernels.compiling import Floats1, Floats2, helper, inlined, kernel
from ...beliefs.kernels.dense import copy
from ...beliefs.kernels.score import differentiate
from ...beliefs.kernels.simd import Pointer, address, at
from ...beliefs.kernels.thresholds import KNEE, OFF_THE_FOLD, WORTHWHILE
from ...fitting.kernels.ascent import (
    COUNT,
    FLOOR,
    FOUND,
    HAS_SLOPE,
    LEVEL,
    MARKS,
    ONWARD,
    REACHED,
    TRIAL,
    Climb,
    consider,
)
from .filter import Batch, Form, Workspace, log_likelihood

# The columns of the results.
LIKELIHOOD, SCORE, CONVERGED, RESULTS = range(4)
_MOST_EVALUATIONS = 2000


class Hints(NamedTuple):
    """For each variance, the model's own value if it has one; and for a series whose typical change is 1, a typical
    value and the least. The score is the log-likelihood, less `precisions` / 2 times log(value / typical) squared.

    One that `recurs` is of a noise at every step. With a `gain_enough`, a search starts from any positive values in
    its batch, and stops where no one variance promises that much for each term of the score.
    """

    given: Floats1
    typical: Floats1
    floors: Floats1
    precisions: Floats1
    recurs: Floats1
    gain_enough: float = 0.0


class _Search(NamedTuple):
    """For one series: the `best` values so far, its `results`, a `trial`, and the `slopes` that were found last."""

    form: Form
    workspace: Workspace
    hints: Hints
    data: Floats2
    scale: float
    best: Pointer
    results: Pointer
    trial: Pointer
    slopes: Pointer


@inlined
def _typical(search: _Search, k: int) -> float:
    return float(address(search.hints.typical)[k] * search.scale * search.scale)


@inlined
def _floor(search: _Search, k: int) -> float:
    return float(address(search.hints.floors)[k] * search.scale * search.scale)


@helper
def _curvature(search: _Search, k: int, count: float) -> float:
    """A guess at the trial, in the chart, where a step of 1 adds about 2 to a variance's logarithm."""
    recurs, precision = address(search.hints.recurs), address(search.hints.precisions)[k]
    if not precision:
        return count
    total = 0.0
    for j in range(len(search.hints.recurs)):
        total += recurs[j] * search.trial[j]
    # The data tell less of a noise that others swamp.
    return float(4 * precision + count * math.sqrt(recurs[k] * search.trial[k] / total) / 2)


@helper
def _score(search: _Search) -> float:
    """That of the trial, which becomes the best if it is."""
    size, precisions = len(search.hints.typical), address(search.hints.precisions)
    score = height = log_likelihood(search.form, search.workspace, search.data, search.scale, search.trial)
    for k in range(size):
        if precisions[k]:
            score -= precisions[k] * math.log(search.trial[k] / _typical(search, k)) ** 2 / 2
    if score > search.results[SCORE]:
        search.results[LIKELIHOOD], search.results[SCORE] = height, score
        copy(search.best, search.trial, size)
    elif height != height and search.results[SCORE] == -math.inf:
        search.results[LIKELIHOOD] = height
    return score if score == score else -math.inf


@helper
def _find_slopes(search: _Search) -> None:
    form, workspace, precisions = search.form, search.workspace, address(search.hints.precisions)
    differentiate(
        form.entries,
        workspace.numbers,
        search.data,
        workspace.ends,
        workspace.triangles,
        workspace.tape,
        workspace.room,
        workspace.gradient,
    )
    for k in range(len(search.hints.typical)):
        value = search.trial[k]
        search.slopes[k] = -precisions[k] * math.log(value / _typical(search, k)) / value if precisions[k] else 0.0
    for e in range(len(form.targets)):
        slope = address(workspace.gradient)[address(form.targets)[e]]
        search.slopes[address(form.sources)[e]] += address(form.weights)[e] * slope


@helper
def _begin(search: _Search) -> float:
    """Try each start, and the last also scaled to fit the data. Returns about how many terms the score has."""
    size, totals = len(search.hints.typical), address(search.workspace.tape.totals)
    if len(search.hints.given):
        copy(search.trial, address(search.hints.given), size)
        _score(search)
    for k in range(size):
        is_given = search.hints.gain_enough > 0 and search.best[k] > 0
        search.trial[k] = max(search.best[k], 2 * _floor(search, k)) if is_given else _typical(search, k)
    if _score(search) == -math.inf:
        return 1.0
    count = totals[1]
    for k in range(len(search.form.reaches)):
        count -= address(search.form.reaches)[k] == 0.0
    count = max(count, 1.0)
    for k in range(size):
        search.trial[k] = max(search.trial[k] * totals[2] / count, 2 * _floor(search, k))
    _score(search)
    return float(count)


@helper
def _ascend(search: _Search, climb: Climb, count: float) -> bool:
    """Returns whether it is level at the top."""
    size, vectors, spread, marks = (
        len(climb.spread),
        address(climb.vectors),
        address(climb.spread),
        address(climb.marks),
    )
    point, found = at(vectors, TRIAL * size), at(vectors, FOUND * size)
    for k in range(MARKS):
        marks[k] = 0.0
    marks[COUNT], marks[FLOOR] = count, -math.inf
    copy(search.trial, search.best, size)
    for k in range(size):
        share = (search.best[k] - _floor(search, k)) / (KNEE * KNEE * _typical(search, k))
        point[k] = math.asinh(math.sqrt(max(share, OFF_THE_FOLD * OFF_THE_FOLD)))
        for j in range(size):
            spread[k * size + j] = (j == k) / _curvature(search, k, count)
    outcome = ONWARD
    for _ in range(_MOST_EVALUATIONS):
        for k in range(size):
            search.trial[k] = _floor(search, k) + KNEE * KNEE * _typical(search, k) * math.sinh(point[k]) ** 2
        marks[REACHED] = _score(search)
        marks[HAS_SLOPE] = marks[REACHED] > -math.inf and marks[REACHED] >= marks[FLOOR]
        if marks[HAS_SLOPE]:
            _find_slopes(search)
            promise = 0.0
            for k in range(size):
                found[k] = search.slopes[k] * KNEE * KNEE * _typical(search, k) * math.sinh(2 * point[k])
                if not found[k] * found[k] < math.inf:
                    marks[HAS_SLOPE] = 0.0
                promise = max(promise, found[k] * found[k] / (2 * _curvature(search, k, count)))
            if marks[HAS_SLOPE] and promise < search.hints.gain_enough * count:
                return True
        outcome = consider(vectors, spread, marks, size)
        if outcome != ONWARD:
            break
    return outcome == LEVEL


@helper
def _escape(search: _Search, top: Pointer) -> None:
    """Try larger values in the place of each that is near zero, where the slope in the chart says nothing."""
    size = len(search.hints.typical)
    copy(top, search.best, size)
    for k in range(size):
        unit, share = KNEE * KNEE * _typical(search, k), 100.0
        while (
            top[k] < unit and share * unit > 10 * top[k] and share > 5e-13 and not address(search.hints.precisions)[k]
        ):
            if share > 5e-3 or share * unit * search.slopes[k] > 1e-7:
                copy(search.trial, top, size)
                search.trial[k] = share * unit
                _score(search)
            share /= 100


@helper
def _converge(search: _Search, climb: Climb, top: Pointer) -> bool:
    count, before = _begin(search), -math.inf
    while search.results[SCORE] >= before + WORTHWHILE and search.results[SCORE] > -math.inf:
        before = search.results[SCORE]
        if _ascend(search, climb, count):
            reached = search.results[SCORE]
            _escape(search, top)
            if search.results[SCORE] < reached + WORTHWHILE:
                return True
    return False


@kernel
def fit(
    form: Form, workspace: Workspace, batch: Batch, hints: Hints, climb: Climb, spare: Floats2, results: Floats2
) -> None:
    """Write each series' values and `results`. Without `hints` the values stay, and get only their likelihood.

    `spare` is (3, values).
    """
    size, spans, trial = batch.values.shape[1], address(batch.spans), address(spare)
    for s in range(len(batch.spans)):
        data, scale = batch.data[spans[2 * s] : spans[2 * s + 1]], address(batch.scales)[s]
        best, own = at(address(batch.values), s * size), at(address(results), s * RESULTS)
        own[LIKELIHOOD], own[SCORE], own[CONVERGED] = -math.inf, -math.inf, 1.0
        if len(hints.typical):
            search = _Search(form, workspace, hints, data, scale, best, own, trial, at(trial, size))
            own[CONVERGED] = _converge(search, climb, at(trial, 2 * size))
        else:
            own[LIKELIHOOD] = log_likelihood(form, workspace, data, scale, best)
