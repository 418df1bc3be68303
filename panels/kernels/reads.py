"""Smooths and forecasts each series in a batch. A series that has no likelihood leaves its rows as they were."""

import math
from typing import NamedTuple

from ...beliefs.kernels.compiling import Floats1, Floats2, helper, inlined, kernel
from ...beliefs.kernels.dense import copy, dot
from ...beliefs.kernels.score import BATCH, end_of_gains
from ...beliefs.kernels.score_rows import (
    SERIES_INTERCEPT,
    STATE_INTERCEPT,
    F,
    G,
    Listed,
    V,
    W,
    add,
    clear,
    listed,
    move,
    pass_back,
    scatter,
    solved,
    weigh,
)
from ...beliefs.kernels.simd import Pointer, address, aligned, at
from .filter import Batch, Form, Workspace, filter_on, log_likelihood

# What `smooth` writes for each step: the states; what the marked ones add to x; that with the intercept; x itself;
# nu and then omega; or those with the variance that the data resolve, in the place of what they leave.
THETA, PART, SIGNAL, X, NOISES, RESOLVED = range(6)
# The place of a trend's slope among the states.
_SLOPE = 1


class Moments(NamedTuple):
    """A row for each step of each series."""

    means: Floats2
    variances: Floats2


class _Way(NamedTuple):
    """On the way back: the `work` matrix, the start's `solution` of `known` columns, and three `spare` rows.

    Only so many `sides` of the means are not zero.
    """

    work: Pointer
    solution: Pointer
    spare: Pointer
    stride: int
    d: int
    sides: int
    known: int


@inlined
def _learnt(way: _Way, row: Pointer) -> tuple[float, float]:
    """For something with this row of [P, a]: its expectation, and the variance that later values resolve."""
    work, solution, later, stride, d, sides, known = way
    start, resolved = at(later, 2 * stride), 0.0
    # Unlike `foreseen`, this reads no vector that two stores have made, which would stall a small model.
    clear(later, d + sides)
    for j in range(d):
        add(later, at(work, j * stride), row[j], d + sides)
    solved(start, at(row, d), solution, known, sides)
    for j in range(1, sides):
        resolved -= (later[d + j] + start[j]) * (later[d + j] + start[j])
    return later[d] + start[0], resolved + dot(later, row, d)


@helper
def _part(way: _Way, state: Pointer, loadings: Listed, marks: Pointer) -> tuple[float, float]:
    row, full, variance = at(way.spare, way.stride), way.d + way.known, 0.0
    clear(row, full)
    for e in range(loadings.size):
        add(row, at(state, loadings.columns[e] * full), loadings.numbers[e] * marks[loadings.columns[e]], full)
    for e in range(loadings.size):
        variance += row[loadings.columns[e]] * loadings.numbers[e] * marks[loadings.columns[e]]
    mean, resolved = _learnt(way, row)
    return mean, variance - resolved


@helper
def _omega(way: _Way, noises: Listed, resolves: bool, means: Pointer, variances: Pointer) -> None:
    row = at(way.spare, way.stride)
    for i in range(way.d):
        clear(row, way.d + way.sides)
        for e in range(noises.size):
            row[noises.columns[e]] += noises.numbers[e] * (noises.rows[e] == i)
        means[i], resolved = _learnt(way, row)
        variances[i] = resolved if resolves else row[i] - resolved


@helper
def _walk_back(
    form: Form, workspace: Workspace, data: Floats2, kind: int, marks: Pointer, out: Moments, first: int
) -> None:
    (q, d), stride, width = form.roots.shape, workspace.room.stride, out.means.shape[1]
    entries, numbers, sides, full = form.entries, address(workspace.numbers), q + 1, d + q + 1
    work, solution = aligned(workspace.room.space), at(address(workspace.triangles), 2 * sides * sides)
    other, vector, sums = at(work, d * stride), at(work, 2 * d * stride), at(work, (2 * d + 1) * stride)
    forgotten, gain = int(address(workspace.tape.totals)[4]), end_of_gains(workspace.tape, data, d, sides)
    clear(work, (2 * d + 5) * stride)
    for t in range(len(data) - 1, -1, -1):
        active = sides if t < forgotten else 1
        way = _Way(work, solution, at(sums, stride), stride, d, active, sides)
        means, variances = at(address(out.means), (first + t) * width), at(address(out.variances), (first + t) * width)
        state, value = at(address(workspace.tape.states), (t + 1) * d * full), address(data)[t]
        loadings, noise = listed(entries, numbers, F, t), listed(entries, numbers, V, t).numbers[0]
        if kind == THETA:
            for i in range(d):
                means[i], resolved = _learnt(way, at(state, i * full))
                variances[i] = state[i * full + i] - resolved
        elif kind == X and value == value:
            means[0], variances[0] = value, 0.0
        elif kind <= X:
            means[0], variances[0] = _part(way, state, loadings, marks)
            means[0] += listed(entries, numbers, SERIES_INTERCEPT, t).numbers[0] * (kind != PART)
            variances[0] += noise * (kind == X)
        pull, told = 0.0, 0.0
        if value == value:
            gain = at(gain, -1 - d - active)
            weight = weigh(work, gain, solution, sums, vector, stride, d, sides, active)
            pull, told = vector[d], weight - dot(at(vector, d + 1), at(vector, d + 1), active - 1)
            pass_back(work, loadings, 0, loadings.size, weight, sums, vector, stride, d, d + active)
        if kind >= NOISES:
            means[0], variances[0] = noise * pull, noise * (noise * told if kind == RESOLVED else 1 - noise * told)
            _omega(way, listed(entries, numbers, W, t), kind == RESOLVED, at(means, 1), at(variances, 1))
        moves = listed(entries, numbers, G, t)
        move(
            other,
            work,
            Listed(moves.columns, moves.rows, moves.numbers, moves.size),
            stride,
            d,
            d + active,
            t % BATCH == 0,
        )
        work, other = other, work


@kernel
def smooth(form: Form, workspace: Workspace, batch: Batch, kind: int, marks: Floats1, out: Moments) -> None:
    """The `form` tracks every state, unless the kind is of noises."""
    spans, first = address(batch.spans), 0
    for s in range(len(batch.spans)):
        data, values = batch.data[spans[2 * s] : spans[2 * s + 1]], at(address(batch.values), s * batch.values.shape[1])
        if math.isfinite(log_likelihood(form, workspace, data, address(batch.scales)[s], values)):
            _walk_back(form, workspace, data, kind, address(marks), out, first)
        first += len(data)


@helper
def _walk_on(form: Form, workspace: Workspace, start: int, damping: Floats2, out: Moments, s: int) -> None:
    count = out.means.shape[1]
    means, variances = at(address(out.means), s * count), at(address(out.variances), s * count)
    (q, d), stride, entries, numbers = form.roots.shape, workspace.room.stride, form.entries, address(workspace.numbers)
    work, solution, full = (
        aligned(workspace.room.space),
        at(address(workspace.triangles), 2 * (q + 1) * (q + 1)),
        d + q + 1,
    )
    other, row, own = at(work, d * stride), at(work, 2 * d * stride), at(work, (2 * d + 1) * stride)
    for i in range(d):
        copy(at(work, i * stride), at(address(workspace.ends), (d + i) * full), full)
    for t in range(start, start + count):
        if damping.shape[1]:
            share = address(damping)[s * count + t - start]
            for j in range(full):
                work[_SLOPE * stride + j] *= share
            for i in range(d):
                work[i * stride + _SLOPE] *= share
        move(other, work, listed(entries, numbers, G, t), stride, d, full, t % BATCH == 0)
        work, other = other, work
        scatter(work, stride, listed(entries, numbers, W, t))
        scatter(work, stride, listed(entries, numbers, STATE_INTERCEPT, t))
        loadings, variance = listed(entries, numbers, F, t), listed(entries, numbers, V, t).numbers[0]
        clear(row, full)
        for e in range(loadings.size):
            add(row, at(work, loadings.columns[e] * stride), loadings.numbers[e], full)
        for e in range(loadings.size):
            variance += row[loadings.columns[e]] * loadings.numbers[e]
        solved(own, at(row, d), solution, q + 1, q + 1)
        means[t - start] = own[0] + listed(entries, numbers, SERIES_INTERCEPT, t).numbers[0]
        variances[t - start] = variance + dot(at(own, 1), at(own, 1), q)


@kernel
def forecast(form: Form, workspace: Workspace, batch: Batch, damping: Floats2, out: Moments) -> None:
    """x at the steps after each series' last. `out` has a row for each series.

    So has `damping`, which has no columns, or else the share of the trend's slope that each step keeps.
    A span that lengthens the one before it must have the same values, and only its further data are filtered.
    """
    spans, is_sound = address(batch.spans), False
    for s in range(len(batch.spans)):
        start, stop = spans[2 * s], spans[2 * s + 1]
        if is_sound and start == spans[2 * s - 2] and start < spans[2 * s - 1] < stop:
            is_sound = filter_on(form, workspace, batch.data[spans[2 * s - 1] : stop])
        else:
            values, scale = at(address(batch.values), s * batch.values.shape[1]), address(batch.scales)[s]
            is_sound = math.isfinite(log_likelihood(form, workspace, batch.data[start:stop], scale, values))
        if is_sound:
            _walk_on(form, workspace, stop - start, damping, out, s)
