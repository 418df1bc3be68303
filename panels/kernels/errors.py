"""How a series' forecast errors at different steps go together, in time and memory that are linear in the horizon.

Both kernels carry the states' variance P forward, in the first d columns of a work matrix. A series that has no
likelihood leaves its results as they were.
"""

import math

from ...beliefs.kernels.compiling import Floats2, Floats3, Ints1, helper, kernel
from ...beliefs.kernels.dense import add_multiple, copy, dot
from ...beliefs.kernels.score import BATCH
from ...beliefs.kernels.score_rows import F, G, V, W, add, clear, listed, move, scatter, solved
from ...beliefs.kernels.simd import Pointer, address, aligned, at
from .filter import Batch, Form, Workspace, log_likelihood


@helper
def _start(form: Form, workspace: Workspace, batch: Batch, s: int) -> bool:
    """Filter series s, and write P at its last step, with what is still unknown of its start. False if that fails."""
    spans, values = address(batch.spans), at(address(batch.values), s * batch.values.shape[1])
    data = batch.data[spans[2 * s] : spans[2 * s + 1]]
    if not math.isfinite(log_likelihood(form, workspace, data, address(batch.scales)[s], values)):
        return False
    (q, d), stride = form.roots.shape, workspace.room.stride
    work, solution = aligned(workspace.room.space), at(address(workspace.triangles), 2 * (q + 1) * (q + 1))
    factor = at(work, d * stride)
    for i in range(d):
        clear(at(work, i * stride), stride)
        copy(at(work, i * stride), at(address(workspace.ends), (d + i) * (d + q + 1)), d + q + 1)
        solved(at(factor, i * stride), at(work, i * stride + d), solution, q + 1, q + 1)
    for i in range(d):
        for j in range(d):
            work[i * stride + j] += dot(at(factor, i * stride + 1), at(factor, j * stride + 1), q)
    return True


@helper
def _step(form: Form, workspace: Workspace, t: int, row: Pointer) -> float:
    """Move [P, c] on to step t, where c is one further column. Writes F [P, c] to the row, and returns F P F' + V."""
    d, stride, entries, numbers = form.roots.shape[1], workspace.room.stride, form.entries, address(workspace.numbers)
    work = aligned(workspace.room.space)
    moved = at(work, d * stride)
    move(moved, work, listed(entries, numbers, G, t), stride, d, d + 1, t % BATCH == 0)
    copy(work, moved, d * stride)
    scatter(work, stride, listed(entries, numbers, W, t))
    loadings, variance = listed(entries, numbers, F, t), listed(entries, numbers, V, t).numbers[0]
    clear(row, d + 1)
    for e in range(loadings.size):
        add(row, at(work, loadings.columns[e] * stride), loadings.numbers[e], d + 1)
    for e in range(loadings.size):
        variance += row[loadings.columns[e]] * loadings.numbers[e]
    return float(variance)


@kernel
def sum_variances(form: Form, workspace: Workspace, batch: Batch, sds: Floats2, periods: Ints1, out: Floats2) -> None:
    """The variance of each period's sum of errors, when those are scaled to have these `sds` (series, steps).

    `periods` has each step's, and `out` is (series, periods). The column c is Cov(states, the sum so far).
    """
    d, stride, horizon = form.roots.shape[1], workspace.room.stride, len(periods)
    work, spans = aligned(workspace.room.space), address(batch.spans)
    row, total = at(work, 2 * d * stride), 0.0
    for s in range(len(batch.spans)):
        for h in range(horizon if _start(form, workspace, batch, s) else 0):
            if h == 0 or periods[h] != periods[h - 1]:
                total = 0.0
                for i in range(d):
                    work[i * stride + d] = 0.0
            sd = address(sds)[s * horizon + h]
            weight = sd / math.sqrt(_step(form, workspace, spans[2 * s + 1] - spans[2 * s] + h, row))
            total += sd * sd + 2 * weight * row[d]
            for i in range(d):
                work[i * stride + d] += weight * row[i]
            address(out)[s * out.shape[1] + periods[h]] = total


@kernel
def from_innovations(form: Form, workspace: Workspace, batch: Batch, paths: Floats3, room: Floats3) -> None:
    """Turn independent standard normal `paths` (series, steps, draws) into forecast errors, in place.

    Each path is filtered as it is drawn. `room` (2, d, draws) holds how far that has moved its states' means.
    """
    (_, horizon, count), d, stride = paths.shape, form.roots.shape[1], workspace.room.stride
    work, spans, numbers = aligned(workspace.room.space), address(batch.spans), address(workspace.numbers)
    row, means, moved = at(work, 2 * d * stride), address(room), at(address(room), d * count)
    for s in range(len(batch.spans)):
        for i in range(d * count):
            means[i] = 0.0
        for h in range(horizon if _start(form, workspace, batch, s) else 0):
            t, errors = spans[2 * s + 1] - spans[2 * s] + h, at(address(paths), (s * horizon + h) * count)
            sd = math.sqrt(_step(form, workspace, t, row))
            moves, loadings = listed(form.entries, numbers, G, t), listed(form.entries, numbers, F, t)
            for i in range(d * count):
                moved[i] = 0.0
            for e in range(moves.size):
                add_multiple(
                    at(moved, moves.rows[e] * count), at(means, moves.columns[e] * count), moves.numbers[e], count
                )
            for i in range(d):
                for k in range(count):
                    means[i * count + k] = moved[i * count + k] + row[i] / sd * errors[k]
                add_multiple(at(work, i * stride), row, -row[i] / sd / sd, d)
            for k in range(count):
                errors[k] *= sd
            for e in range(loadings.size):
                add_multiple(errors, at(moved, loadings.columns[e] * count), loadings.numbers[e], count)
