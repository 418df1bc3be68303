"""Walks along a DLM's steps: forward with the focus, and back to read beliefs.

Each step leaves a *record* in one flat arena: the factor P (d, d) of `theta[t]` given
earlier data, the noise width r, and B (d, d) and N (d, r) in `w[t] = c + B w[t+1] + N e`. `offsets[t]`
finds it. Records hold nothing that depends on the values, so steps whose rotations repeat share one.
Expectations come in K columns: the first is real, and the others follow a change in values or in the start.
"""

import math
from typing import NamedTuple

from ....values.arrays import Floats
from ...kernels.compiling import Floats1, Floats2, Floats3, Ints1, helper, inlined, kernel
from ...kernels.dense import affine, agree, banded_affine, copy, copy_columns, copy_lower, find_bands, product
from ...kernels.rotations import ALWAYS, Matrix, Pivots, Scratch, clear_finished, triangulate
from ...kernels.simd import Pointer, address, aligned, at
from ...kernels.thresholds import NEGLIGIBLE, SETTLED
from .planes import triangulate_sparse
from .step import (
    Matrices,
    entries,
    fill,
    is_constant,
    lay_out,
    log_determinant,
    matrix_of,
    observe,
    pivots_of,
    rotate,
    set_intercepts,
)
from .unwind import RotationLog

# What `retreat` writes for each step.
NOTHING, PORTS, VARIANCES, DIAGONALS, TRIANGLES = range(5)


class Records(NamedTuple):
    """T steps: their `values` (T, K, rows), the `arena` of records with their `offsets` (T + 1), the `expected`
    state at each (T + 1, K, d), and the `shifts` c (T, K, d)."""

    values: Floats3
    arena: Floats1
    offsets: Ints1
    expected: Floats3
    shifts: Floats3


class PortArrays(NamedTuple):
    """Beliefs about a port: its `mean` (K, d), and the transpose of its lower triangular `factor`."""

    mean: Floats2
    factor: Floats2


class Output(NamedTuple):
    """What `retreat` writes for each step, which is one of the kinds above, and where."""

    kind: int
    means: Floats3
    spreads: Floats3


@helper
def is_finite(scores: Floats, expected: Floats, factor: Pointer) -> bool:
    """Whatever overflows spoils every later state, so the last one and the discrepancies tell all."""
    d = expected.shape[2]
    total, last = 0.0, at(address(expected), expected.size - expected.shape[1] * d)
    for t in range(scores.shape[1]):
        total += address(scores)[t]
    for i in range(d):
        total += last[i]
    for i in range(d * d):
        total += factor[i] * factor[i]
    return math.isfinite(total)


@helper
def _same_pattern(values: Pointer, other: Pointer, width: int) -> bool:
    same = True
    for i in range(width):
        same &= (values[i] == values[i]) == (other[i] == other[i])
    return same


@helper
def _load(loads: Pointer, rotations: RotationLog, F: Pointer, factor: Pointer) -> None:
    n, d = rotations.loads.shape[1:]
    for i in range(d):
        for s in range(n if address(rotations.weights)[i] != 0.0 else 0):
            for j in range(i + 1 if F[i * n + s] != 0.0 else 0):
                loads[s * d + j] += F[i * n + s] * factor[j * d + i]


@kernel
def advance(
    matrices: Matrices, scratch: Scratch, held: Records, scores: Floats2, errors: Floats3, rotations: RotationLog
) -> bool:
    """Carry the focus through the steps, whose arena and `expected` start with the first state, observing their values.

    `scores` (3, T) gets the discrepancy, log sd and rank, and `errors` (T or 1, K + 1, rows) the standardised errors
    and then the reciprocals of their sds. Returns whether all is still finite.

    A sparse block may leave a `rotations` instead of records and shifts. The arena then has only the latest P.
    """
    values, arena, offsets, expected, shifts = held
    steps, sides, width = values.shape
    skims, marks, turns = len(rotations.marks) > 0, address(rotations.marks), address(rotations.turns)
    step, constant = lay_out(matrices, width, scratch, not skims), is_constant(matrices)
    d, stride = step.states, step.stride
    records, index, score = address(arena), address(offsets), address(scores)
    head = d * d
    here, free, settled = 0, 0, False
    observed, gains, logs, used, logged = 0, 0, 0.0, 0, 0
    for t in range(steps):
        row = at(address(values), t * sides * width)
        if t == 0 or not constant:
            fill(step, matrices, t)
        if t == 0 or len(matrices.intercepts) > 1:
            set_intercepts(step, matrices, t)
        if settled and not _same_pattern(row, at(row, -sides * width), width):
            copy(at(records, free), at(records, here), head)
            here, settled = free, False
        index[t] = here
        if not settled:
            if skims:
                _load(
                    at(address(rotations.loads), t * rotations.loads.shape[1] * d),
                    rotations,
                    entries(matrices, t)[0],
                    records,
                )
            log = at(turns, logged) if skims else step.scratch
            observed, gains, used = rotate(step, at(records, here), row, width, False, log, 4 * skims)
            logs = log_determinant(step, observed)
        if skims:
            marks[2 * t], marks[2 * t + 1], logged = logged, gains, logged + used
            copy_lower(records, d, at(step.work, gains * stride + width), stride, d)
        elif not settled:
            record = at(records, here)
            noise = max(step.columns - gains - d, 0)
            ports = at(step.work, gains * stride + width)
            record[head] = noise
            copy_columns(at(record, head + 1), d, at(ports, d), stride, d, d + noise)
            free = here + head + 1 + d * (d + noise)
            state = at(records, free)
            copy_lower(state, d, ports, stride, d)
            settled = constant and agree(state, record, d, SETTLED)
            here = here if settled else free
        step_errors = at(address(errors), min(t, errors.shape[0] - 1) * (sides + 1) * width)
        for k in range(observed if sides > 1 else 0):
            step_errors[sides * width + step.order[k]] = step.inverses[k]
        for k in range(sides):
            place, wrong = (t * sides + k) * d, at(step_errors, k * width)
            squares = observe(step, observed, k == 0, at(address(expected), place), at(row, k * width), wrong)
            for i in range(observed if skims else 0):
                turns[logged] = wrong[step.order[i]]
                logged += step.norms[i] != 0.0
            if k == 0:
                score[t], score[steps + t], score[2 * steps + t] = squares, logs, gains
            else:
                for i in range(width, width + d):
                    step.mean[i] = 0.0 if abs(step.mean[i]) < NEGLIGIBLE else step.mean[i]
            copy(at(address(expected), place + sides * d), at(step.mean, width), d)
            copy(at(address(shifts), place), at(step.mean, width + d), 0 if skims else d)
    index[steps] = here
    if skims:
        marks[2 * steps] = logged
    return is_finite(scores, expected, at(records, here))


@kernel
def expand(
    matrices: Matrices, scratch: Scratch, held: Records, chosen: Ints1, means: Floats3, factors: Floats3
) -> None:
    """Repeat the rotations of the `chosen` steps on full blocks, to recover the rows that records omit.

    `means` (S, K, rows) and `factors` (S, columns, rows), zeroed, get each block given the next port,
    whose coordinates are the first d columns.
    """
    values, arena, offsets, expected = held[:4]
    (sides, width), rows, stride = values.shape[1:], means.shape[2], scratch.stride
    d = expected.shape[2]
    step, constant = lay_out(matrices, rows - 2 * d, scratch, True), is_constant(matrices)
    observed, gains = 0, 0
    for s in range(chosen.size):
        t = chosen[s]
        row = at(address(values), t * sides * width)
        if s == 0 or not constant:
            fill(step, matrices, t)
        set_intercepts(step, matrices, t)
        if s == 0 or offsets[t] != offsets[chosen[s - 1]]:
            observed, gains, _ = rotate(step, at(address(arena), offsets[t]), row, width, True, step.scratch, 0)
            clear_finished(matrix_of(step), pivots_of(step), observed)
        target = at(address(factors), s * step.columns * rows)
        copy_columns(target, rows, at(step.work, gains * stride), stride, rows, step.columns - gains)
        for k in range(sides):
            known = at(row, k * width)
            observe(step, observed, k == 0, at(address(expected), (t * sides + k) * d), known, step.scratch)
            for i in range(observed):
                step.mean[step.order[i]] = known[step.order[i]]
            copy(at(address(means), (s * sides + k) * rows), step.mean, rows)


@inlined
def _times_factor(
    target: Pointer, stride: int, left: Pointer, factor: Pointer, d: int, zeros: Pointer, bands: Pointer, apart: bool
) -> None:
    if apart:
        find_bands(bands, left, d, d, d)
        for j in range(d):
            banded_affine(at(target, j * stride), zeros, left, d, at(factor, j * d), d, bands, j)
    else:
        product(target, stride, left, d, factor, d, d, False)


@kernel
def retreat(held: Records, port: PortArrays, out: Output, scratch: Scratch, widest: int, apart: bool) -> None:
    """Walk back through T records, turning beliefs about the last port into beliefs about the first, in place.

    For each step, the output gets the port after it (PORTS), or theta's K means with its variance (VARIANCES), its
    sds (DIAGONALS) or its variance's lower triangle (TRIANGLES). No record has more than `widest` columns of noise.
    If the states are `apart`, in small groups that share nothing, the records' zeros are used.
    """
    _, arena, offsets, expected, shifts = held
    (port_mean, port_factor), (output, means, spreads), (stride, space, slots) = port, out, scratch
    steps, stored, d = shifts.shape
    sides = port_mean.shape[0]
    mean, factor = address(port_mean), address(port_factor)
    work = aligned(space)
    theta = at(work, (d + widest) * stride)
    variance = at(theta, d * stride)
    vector = at(variance, d * stride)
    origin, floors, norms = at(vector, stride), at(vector, 2 * stride), at(vector, 3 * stride)
    previous = at(vector, 4 * stride)
    order, reach = address(slots), at(address(slots), d)
    bands, lists = at(order, 2 * d), at(order, 2 * d + stride)
    pivots = Pivots(order, reach, floors, norms, at(previous, d * stride))
    for i in range(d):
        order[i], floors[i] = i, ALWAYS
    head, size = d * d, spreads.shape[1] * spreads.shape[2]
    settled = False
    for t in range(steps - 1, -1, -1):
        record = at(address(arena), offsets[t])
        P, B = record, at(record, head + 1)
        spread = at(address(spreads), t * size)
        if output == PORTS:
            copy(at(address(means), t * sides * d), mean, sides * d)
            copy(spread, factor, size)
        repeats = t + 1 < steps and offsets[t] == offsets[t + 1]
        if not (settled and repeats):
            columns = d + int(record[head])
            _times_factor(work, stride, B, factor, d, origin, bands, apart)
            copy_columns(at(work, d * stride), stride, at(B, d * d), d, d, columns - d)
            for i in range(d):
                reach[i] = columns
            if apart:
                triangulate_sparse(Matrix(work, stride, d, columns), pivots, d, False, lists, pivots.scratch, 0)
            else:
                triangulate(Matrix(work, stride, d, columns), pivots, d, False)
            if repeats:
                copy(previous, factor, d * d)
            copy_lower(factor, d, work, stride, d)
            settled = repeats and agree(factor, previous, d, SETTLED)
            if output >= VARIANCES:
                _times_factor(theta, stride, P, factor, d, origin, bands, apart)
                product(variance, stride, theta, stride, theta, d, d, True)
        for k in range(sides):
            shift = at(address(shifts), (t * stored + k) * d) if k < stored else origin
            affine(vector, shift, B, d, at(mean, k * d), d, d)
            copy(at(mean, k * d), vector, d)
            if output >= VARIANCES:
                level = at(address(expected), (t * stored + k) * d) if k < stored else origin
                affine(vector, level, P, d, at(mean, k * d), d, d)
                copy(at(address(means), (t * sides + k) * d), vector, d)
        if output == VARIANCES:
            copy_columns(spread, d, variance, stride, d, d)
        elif output == DIAGONALS:
            for i in range(d):
                spread[i] = math.sqrt(variance[i * stride + i])
        elif output == TRIANGLES:
            for i in range(d):
                copy(at(spread, i * (i + 1) // 2), at(variance, i * stride), i + 1)


@kernel
def mirror(variances: Floats3, triangles: Floats2) -> None:
    """Fill in whole variances from what `retreat` wrote as TRIANGLES."""
    source, d = address(triangles), variances.shape[1]
    for t in range(len(variances)):
        target = at(address(variances), t * d * d)
        for i in range(d):
            for j in range(i + 1):
                target[i * d + j] = target[j * d + i] = source[j]
            source = at(source, i + 1)
