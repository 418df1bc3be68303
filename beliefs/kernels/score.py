"""A DLM's log-likelihood and its gradient in the matrices, for a search that needs them hundreds of times.

Matrices are lists of entries, so a step costs O(d) for each. Values are taken one at a time, and the gradient comes
from the smoother's r and N, which need no inverse of V or W. Variances are held as such and not as factors. That is
safe only because a wide prior never enters them: it is carried as further columns of the mean, as a diffuse start is.

The work matrix has a row for each state: d entries of its variance and then K of its mean; going back, of N and r.
"""

import math
from typing import NamedTuple

from .compiling import Floats1, Floats2, Floats3, Ints1, helper, inlined, kernel
from .dense import copy, copy_lower, dot
from .rotations import ALWAYS, Matrix, Pivots, triangulate
from .score_rows import (
    C0,
    M0,
    NU,
    SERIES_INTERCEPT,
    STATE_INTERCEPT,
    Entries,
    F,
    G,
    Listed,
    V,
    W,
    add,
    clear,
    foreseen,
    listed,
    move,
    pass_back,
    scatter,
    weigh,
)
from .simd import Pointer, address, aligned, at
from .thresholds import DECAYED, LARGEST_SQUARED, SMALLEST_SQUARED

# Errors are condensed, and rounding's asymmetry is taken out, after this many.
BATCH = 32


class Tape(NamedTuple):
    """What the way back needs: for each value its `gains`, and for each step the tracked `states`' rows.

    `totals` has the sum of log sds, the count of values, their discrepancy, the log of the determinant of what they
    tell of the start, and the step from which the means had only one column.
    """

    gains: Floats1
    states: Floats1
    totals: Floats1


class Room(NamedTuple):
    """Rows of `space` are `stride` long. `SegmentLikelihood` sizes these."""

    stride: int
    space: Floats1
    slots: Ints1


@inlined
def _gather(work: Pointer, stride: int, d: int, sides: int, own: Listed) -> None:
    """Add the gradient in a variance, (r r' - N) / 2, or in a mean, whose column is d."""
    for e in range(own.size):
        row, j = at(work, own.rows[e] * stride), own.columns[e]
        own.numbers[e] += row[d] if j == d else (dot(at(row, d), at(work, j * stride + d), sides) - row[j]) / 2


@helper
def _has_forgotten(work: Pointer, stride: int, d: int, sides: int) -> bool:
    for i in range(d):
        row = at(work, i * stride)
        if not dot(at(row, d + 1), at(row, d + 1), sides - 1) <= DECAYED * DECAYED * row[i]:
            return False
    return True


@helper
def _condense(errors: Pointer, stride: int, sides: int, columns: int, spare: Pointer, slots: Pointer) -> None:
    for i in range(sides):
        slots[i], slots[sides + i], spare[i] = i, columns, ALWAYS
    pivots = Pivots(slots, at(slots, sides), spare, at(spare, stride), at(spare, 2 * stride))
    triangulate(Matrix(errors, stride, sides, columns), pivots, sides, False)
    copy_lower(errors, stride, errors, stride, sides)


@helper
def _solve(triangle: Pointer, q: int, solution: Pointer) -> float:
    """Write the start's mean in column 0, and a factor of its variance in the others. Returns the log determinant."""
    sides, logs = q + 1, 0.0
    for i in range(sides * sides):
        solution[i] = i == 0
    for i in range(q - 1, -1, -1):
        upper, row = at(triangle, i * sides), at(solution, (1 + i) * sides)
        row[0], row[1 + i] = -upper[q], 1.0
        for k in range(i + 1, q):
            for j in range(sides):
                row[j] -= upper[k] * solution[(1 + k) * sides + j]
        for j in range(sides):
            row[j] /= upper[i]
        logs += math.log(upper[i])
    return logs


@helper
def filter_through(
    entries: Entries, numbers: Floats1, data: Floats2, ends: Floats3, triangles: Floats3, tape: Tape, room: Room
) -> bool:
    """Filter from the work matrix `ends[0]` (d, d + K), to which M0 and C0 are added, to `ends[1]`.

    `triangles` (3, K, K) starts with the R of what is known of the start, in the order Z, z. It gets that R with the
    errors, and then the solution. Returns False if a value has no variance.
    """
    (steps, n), d, sides, stride = data.shape, ends.shape[1], triangles.shape[1], room.stride
    given, q, full = address(numbers), sides - 1, d + sides
    work = aligned(room.space)
    other, vector, errors = at(work, d * stride), at(work, 2 * d * stride), at(work, (2 * d + 1) * stride)
    spare, gain, state = at(errors, (sides + BATCH) * stride), address(tape.gains), address(tape.states)
    starts, tracked, totals = address(entries.starts), address(entries.tracked), address(tape.totals)
    for i in range(d):
        copy(at(work, i * stride), at(address(ends), i * full), full)
    for i in range(sides):
        copy(at(errors, i * stride), at(address(triangles), i * sides), sides)
    scatter(work, stride, listed(entries, given, M0, 0))
    scatter(work, stride, listed(entries, given, C0, 0))
    width, waiting, count, logs, running, squares = full, 0, 0, 0.0, 1.0, 0.0
    totals[4], recent = steps, 0.0
    for t in range(steps + 1):
        for k in range(len(entries.tracked)):
            copy(at(state, (t * len(entries.tracked) + k) * full), at(work, tracked[k] * stride), full)
        if t % 1024 == 0 or t == steps:  # Summed in parts, a million terms keep the digits that a search needs.
            squares, recent = squares + recent, 0.0
        if t == steps:
            break
        if t % BATCH == 0 and width > d + 1 and _has_forgotten(work, stride, d, sides):
            width, totals[4] = d + 1, t
            for i in range(d):
                for j in range(width, full):
                    work[i * stride + j] = other[i * stride + j] = 0.0
        move(other, work, listed(entries, given, G, t), stride, d, width, t % BATCH == 0)
        work, other = other, work
        for kind in (W, NU, STATE_INTERCEPT):
            scatter(work, stride, listed(entries, given, kind, t))
        loadings, noises = listed(entries, given, F, t), listed(entries, given, V, t).numbers
        intercepts = listed(entries, given, SERIES_INTERCEPT, t).numbers
        for i in range(n):
            value = address(data)[t * n + i]
            if value != value:
                continue
            clear(vector, width)
            for e in range(starts[i], starts[i + 1]):
                add(vector, at(work, loadings.columns[e] * stride), loadings.numbers[e], width)
            variance = noises[i]
            for e in range(starts[i], starts[i + 1]):
                variance += loadings.numbers[e] * vector[loadings.columns[e]]
            if not variance > 0.0:
                return False
            vector[d] += intercepts[i] - value
            inverse = 1.0 / variance
            for j in range(d):
                add(at(work, j * stride), vector, -vector[j] * inverse, width)
            copy(at(gain, 1), vector, width)
            gain[0], gain = inverse, at(gain, 1 + width)
            count += 1
            if SMALLEST_SQUARED < running * variance < LARGEST_SQUARED:
                running *= variance
            else:
                logs, running = logs + (math.log(running) + math.log(variance)), 1.0
            if width == d + 1:
                recent += vector[d] * vector[d] * inverse
                continue
            column, scale = at(errors, (sides + waiting) * stride), math.sqrt(inverse)
            for j in range(q):
                column[j] = vector[d + 1 + j] * scale
            column[q], waiting = vector[d] * scale, (waiting + 1) % BATCH
            if waiting == 0:
                _condense(errors, stride, sides, sides + BATCH, spare, address(room.slots))
    _condense(errors, stride, sides, sides + waiting, spare, address(room.slots))
    errors[q * stride + q] = math.sqrt(errors[q * stride + q] * errors[q * stride + q] + squares)
    triangle = at(address(triangles), sides * sides)
    for i in range(sides):
        copy(at(triangle, i * sides), at(errors, i * stride), sides)
    for i in range(d):
        copy(at(address(ends), (d + i) * full), at(work, i * stride), full)
    totals[0], totals[1], totals[2] = (
        (logs + math.log(running)) / 2,
        count,
        errors[q * stride + q] * errors[q * stride + q],
    )
    totals[3] = _solve(triangle, q, at(triangle, sides * sides))
    return True


@inlined
def end_of_gains(tape: Tape, data: Floats2, d: int, sides: int) -> Pointer:
    wide, gain = int(address(tape.totals)[4]) * data.shape[1], address(tape.gains)
    for k in range(data.size):
        if address(data)[k] == address(data)[k]:
            gain = at(gain, 1 + d + (sides if k < wide else 1))
    return gain


@helper
def differentiate(
    entries: Entries,
    numbers: Floats1,
    data: Floats2,
    ends: Floats3,
    triangles: Floats3,
    tape: Tape,
    room: Room,
    gradient: Floats1,
) -> None:
    """Write the `gradient`, which is laid out as the `numbers`, from [N, r] after the last step in `ends[2]`."""
    (steps, n), d, sides, stride = data.shape, ends.shape[1], triangles.shape[1], room.stride
    given, slopes, full, kept = address(numbers), address(gradient), d + sides, len(entries.tracked)
    work, solution = aligned(room.space), at(address(triangles), 2 * sides * sides)
    other, vector, sums = at(work, d * stride), at(work, 2 * d * stride), at(work, (2 * d + 1) * stride)
    spreads, smoothed = at(sums, 2 * stride), at(sums, (2 + kept) * stride)
    starts, tracked, places = address(entries.starts), address(entries.tracked), address(entries.places)
    forgotten, gain = int(address(tape.totals)[4]), end_of_gains(tape, data, d, sides)
    for k in range(len(gradient)):
        slopes[k] = 0.0
    clear(work, (2 * d + 3) * stride)
    for i in range(d):
        copy(at(work, i * stride), at(address(ends), (2 * d + i) * full), full)
    for t in range(steps - 1, -1, -1):
        active = sides if t < forgotten else 1
        width, state = d + active, at(address(tape.states), t * kept * full)
        for k in range(kept):
            row = at(state, (kept + k) * full)
            copy(at(spreads, k * stride), row, d)
            foreseen(at(smoothed, k * stride), work, row, at(row, d), solution, stride, d, sides)
        loadings, wanted = listed(entries, given, F, t), listed(entries, slopes, F, t).numbers
        noises, intercepts = listed(entries, slopes, V, t).numbers, listed(entries, slopes, SERIES_INTERCEPT, t).numbers
        for i in range(n - 1, -1, -1):
            if address(data)[t * n + i] != address(data)[t * n + i]:
                continue
            gain = at(gain, -1 - width)
            inverse, shared, pulls = gain[0], at(gain, 1), at(vector, d)
            weight = weigh(work, gain, solution, sums, vector, stride, d, sides, active)
            noises[i] += (dot(pulls, pulls, active) - weight) / 2
            intercepts[i] += pulls[0]
            for e in range(starts[i], starts[i + 1]):
                j = loadings.columns[e]
                if places[j] >= 0:
                    own = dot(pulls, at(smoothed, places[j] * stride + d), active) - shared[j] * inverse
                    wanted[e] += own + dot(sums, at(spreads, places[j] * stride), d)
            for k in range(kept):
                add(at(spreads, k * stride), shared, shared[tracked[k]] * inverse, d)
            pass_back(work, loadings, starts[i], starts[i + 1], weight, sums, vector, stride, d, width)
        for kind in (W, NU, STATE_INTERCEPT):
            _gather(work, stride, d, active, listed(entries, slopes, kind, t))
        moves, wanted = listed(entries, given, G, t), listed(entries, slopes, G, t).numbers
        for k in range(kept):
            row = at(state, k * full)
            clear(vector, d)
            for e in range(moves.size):
                vector[moves.rows[e]] += moves.numbers[e] * row[moves.columns[e]]
            foreseen(at(smoothed, k * stride), work, vector, at(row, d), solution, stride, d, sides)
        for e in range(moves.size if kept else 0):
            if places[moves.columns[e]] >= 0:
                own_row, i = at(smoothed, places[moves.columns[e]] * stride), moves.rows[e]
                wanted[e] += dot(at(work, i * stride + d), at(own_row, d), active) - own_row[i]
        move(
            other, work, Listed(moves.columns, moves.rows, moves.numbers, moves.size), stride, d, width, t % BATCH == 0
        )
        work, other = other, work
    for kind in (M0, C0):
        _gather(work, stride, d, sides, listed(entries, slopes, kind, 0))


@kernel
def forward(
    entries: Entries, numbers: Floats1, data: Floats2, ends: Floats3, triangles: Floats3, tape: Tape, room: Room
) -> bool:
    return filter_through(entries, numbers, data, ends, triangles, tape, room)


@kernel
def backward(
    entries: Entries,
    numbers: Floats1,
    data: Floats2,
    ends: Floats3,
    triangles: Floats3,
    tape: Tape,
    room: Room,
    gradient: Floats1,
) -> None:
    differentiate(entries, numbers, data, ends, triangles, tape, room, gradient)
