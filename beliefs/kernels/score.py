"""A DLM's log-likelihood and its gradient in the matrices, for a search that needs them hundreds of times.

Matrices are lists of entries, so a step costs O(d) for each. Values are taken one at a time, and the gradient comes
from the smoother's r and N, which need no inverse of V or W. Variances are held as such and not as factors. That is
safe only because a wide prior never enters them: it is carried as further columns of the mean, as a diffuse start is.

The work matrix has a row for each state: d entries of its variance and then K of its mean; going back, of N and r.
"""

import math
from typing import NamedTuple

from .compiling import Floats1, Floats2, Floats3, Ints1, Ints2, helper, inlined, kernel
from .dense import copy, copy_lower
from .rotations import ALWAYS, Matrix, Pivots, triangulate
from .simd import LANES, Pointer, add_scaled, address, aligned, at, load, store, zeros8
from .thresholds import DECAYED, LARGEST_SQUARED, SMALLEST_SQUARED

# The lists of entries. V is a diagonal; a full one is NU, a variance of further states.
F, G, V, W, NU, SERIES_INTERCEPT, STATE_INTERCEPT, M0, C0 = range(9)
# Errors are condensed, and rounding's asymmetry is taken out, after this many.
BATCH = 32


class Entries(NamedTuple):
    """For each list, a row of `lists` has its run of `rows` and `columns`, the offset of its numbers, and how far
    that moves at each step. `starts` divides F by rows. `places` has each state's among the `tracked` ones, whose
    columns of F and G get a gradient, or -1."""

    lists: Ints2
    rows: Ints1
    columns: Ints1
    starts: Ints1
    tracked: Ints1
    places: Ints1


class Tape(NamedTuple):
    """What the way back needs: for each value its `gains`, and for each step the tracked `states`' rows.

    `totals` has the sum of log sds, the count of values, their discrepancy, the log of the determinant of what they
    tell of the start, and the step from which the means had only one column.
    """

    gains: Floats1
    states: Floats1
    totals: Floats1


class Room(NamedTuple):
    """Rows of `space` are `stride` long. `Segment` sizes these."""

    stride: int
    space: Floats1
    slots: Ints1


class _List(NamedTuple):
    rows: Pointer
    columns: Pointer
    numbers: Pointer
    size: int


@inlined
def _list(entries: Entries, numbers: Pointer, kind: int, t: int) -> _List:
    own = at(address(entries.lists), 4 * kind)
    rows, columns = at(address(entries.rows), own[0]), at(address(entries.columns), own[0])
    return _List(rows, columns, at(numbers, own[2] + t * own[3]), own[1] - own[0])


@inlined
def _clear(target: Pointer, width: int) -> None:
    for i in range(0, width, LANES):
        store(target, i, zeros8())


@inlined
def _add(target: Pointer, source: Pointer, scale: float, width: int) -> None:
    for i in range(0, width, LANES):
        store(target, i, add_scaled(load(target, i, zeros8()), load(source, i, zeros8()), scale))


@inlined
def _dot(one: Pointer, other: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total


@inlined
def _multiply(target: Pointer, source: Pointer, matrix: _List, stride: int, d: int, width: int) -> None:
    for i in range(d):
        _clear(at(target, i * stride), width)
    for e in range(matrix.size):
        _add(at(target, matrix.rows[e] * stride), at(source, matrix.columns[e] * stride), matrix.numbers[e], width)


@helper
def _move(target: Pointer, work: Pointer, matrix: _List, stride: int, d: int, width: int, evens: bool) -> None:
    """target = [M P M', M a], from work = [P, a], which is spoilt."""
    _multiply(target, work, matrix, stride, d, d)
    for i in range(d):
        for j in range(d):
            work[i * stride + j] = target[j * stride + i]
    _multiply(target, work, matrix, stride, d, width)
    for i in range(d if evens else 0):
        for j in range(i):
            target[i * stride + j] = target[j * stride + i] = (target[i * stride + j] + target[j * stride + i]) / 2


@inlined
def _scatter(work: Pointer, stride: int, own: _List) -> None:
    for e in range(own.size):
        work[own.rows[e] * stride + own.columns[e]] += own.numbers[e]


@inlined
def _gather(work: Pointer, stride: int, d: int, sides: int, own: _List) -> None:
    """Add the gradient in a variance, (r r' - N) / 2, or in a mean, whose column is d."""
    for e in range(own.size):
        row, j = at(work, own.rows[e] * stride), own.columns[e]
        own.numbers[e] += row[d] if j == d else (_dot(at(row, d), at(work, j * stride + d), sides) - row[j]) / 2


@helper
def _has_forgotten(work: Pointer, stride: int, d: int, sides: int) -> bool:
    for i in range(d):
        row = at(work, i * stride)
        if not _dot(at(row, d + 1), at(row, d + 1), sides - 1) <= DECAYED * DECAYED * row[i]:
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


@kernel
def forward(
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
    _scatter(work, stride, _list(entries, given, M0, 0))
    _scatter(work, stride, _list(entries, given, C0, 0))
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
        _move(other, work, _list(entries, given, G, t), stride, d, width, t % BATCH == 0)
        work, other = other, work
        for kind in (W, NU, STATE_INTERCEPT):
            _scatter(work, stride, _list(entries, given, kind, t))
        loadings, noises = _list(entries, given, F, t), _list(entries, given, V, t).numbers
        intercepts = _list(entries, given, SERIES_INTERCEPT, t).numbers
        for i in range(n):
            value = address(data)[t * n + i]
            if value != value:
                continue
            _clear(vector, width)
            for e in range(starts[i], starts[i + 1]):
                _add(vector, at(work, loadings.columns[e] * stride), loadings.numbers[e], width)
            variance = noises[i]
            for e in range(starts[i], starts[i + 1]):
                variance += loadings.numbers[e] * vector[loadings.columns[e]]
            if not variance > 0.0:
                return False
            vector[d] += intercepts[i] - value
            inverse = 1.0 / variance
            for j in range(d):
                _add(at(work, j * stride), vector, -vector[j] * inverse, width)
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
def _solved(target: Pointer, columns: Pointer, solution: Pointer, sides: int, active: int) -> None:
    """Put the start's solution into some columns of the mean. They become its expectation and a factor."""
    _clear(target, active)
    for k in range(active):
        _add(target, at(solution, k * sides), columns[k], active)


@helper
def _foreseen(
    target: Pointer, work: Pointer, weights: Pointer, means: Pointer, solution: Pointer, stride: int, d: int, sides: int
) -> None:
    """target = [N c, a + c r]: for a state with means a and covariance c with the work matrix's, its smoothed means."""
    _clear(target, d)
    _solved(at(target, d), means, solution, sides, sides)
    for j in range(d):
        if weights[j] != 0.0:
            _add(target, at(work, j * stride), weights[j], d + sides)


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
    """Write the `gradient`, which is laid out as the `numbers`, from [N, r] after the last step in `ends[2]`."""
    (steps, n), d, sides, stride = data.shape, ends.shape[1], triangles.shape[1], room.stride
    given, slopes, full, kept = address(numbers), address(gradient), d + sides, len(entries.tracked)
    work, solution = aligned(room.space), at(address(triangles), 2 * sides * sides)
    other, vector, sums = at(work, d * stride), at(work, 2 * d * stride), at(work, (2 * d + 1) * stride)
    spreads, smoothed = at(sums, 2 * stride), at(sums, (2 + kept) * stride)
    starts, tracked, places = address(entries.starts), address(entries.tracked), address(entries.places)
    forgotten, gain = int(address(tape.totals)[4]), address(tape.gains)
    for k in range(steps * n):
        if address(data)[k] == address(data)[k]:
            gain = at(gain, 1 + (full if k < forgotten * n else d + 1))
    for k in range(len(gradient)):
        slopes[k] = 0.0
    _clear(work, (2 * d + 3) * stride)
    for i in range(d):
        copy(at(work, i * stride), at(address(ends), (2 * d + i) * full), full)
    for t in range(steps - 1, -1, -1):
        active = sides if t < forgotten else 1
        width, state = d + active, at(address(tape.states), t * kept * full)
        for k in range(kept):
            row = at(state, (kept + k) * full)
            copy(at(spreads, k * stride), row, d)
            _foreseen(at(smoothed, k * stride), work, row, at(row, d), solution, stride, d, sides)
        loadings, wanted = _list(entries, given, F, t), _list(entries, slopes, F, t).numbers
        noises, intercepts = _list(entries, slopes, V, t).numbers, _list(entries, slopes, SERIES_INTERCEPT, t).numbers
        for i in range(n - 1, -1, -1):
            if address(data)[t * n + i] != address(data)[t * n + i]:
                continue
            gain = at(gain, -1 - width)
            inverse, shared, pulls = gain[0], at(gain, 1), at(vector, d)
            _clear(sums, width)
            for j in range(d):
                _add(sums, at(work, j * stride), shared[j] * inverse, width)
            weight = inverse + _dot(shared, sums, d) * inverse
            _solved(pulls, at(shared, d), solution, sides, active)
            for j in range(d):
                vector[j] = -sums[j]
            for j in range(active):
                pulls[j] = -pulls[j] * inverse - sums[d + j]
            for j in range(active, active + LANES):
                pulls[j] = 0.0
            noises[i] += (_dot(pulls, pulls, active) - weight) / 2
            intercepts[i] += pulls[0]
            for e in range(starts[i], starts[i + 1]):
                j = loadings.columns[e]
                vector[j] += weight * loadings.numbers[e]
                if places[j] >= 0:
                    own = _dot(pulls, at(smoothed, places[j] * stride + d), active) - shared[j] * inverse
                    wanted[e] += own + _dot(sums, at(spreads, places[j] * stride), d)
            for k in range(kept):
                _add(at(spreads, k * stride), shared, shared[tracked[k]] * inverse, d)
            for e in range(starts[i], starts[i + 1]):
                _add(at(work, loadings.columns[e] * stride), vector, loadings.numbers[e], width)
            for e in range(starts[i], starts[i + 1]):
                for j in range(d):
                    work[j * stride + loadings.columns[e]] -= sums[j] * loadings.numbers[e]
        for kind in (W, NU, STATE_INTERCEPT):
            _gather(work, stride, d, active, _list(entries, slopes, kind, t))
        moves, wanted = _list(entries, given, G, t), _list(entries, slopes, G, t).numbers
        for k in range(kept):
            row = at(state, k * full)
            _clear(vector, d)
            for e in range(moves.size):
                vector[moves.rows[e]] += moves.numbers[e] * row[moves.columns[e]]
            _foreseen(at(smoothed, k * stride), work, vector, at(row, d), solution, stride, d, sides)
        for e in range(moves.size if kept else 0):
            if places[moves.columns[e]] >= 0:
                own_row, i = at(smoothed, places[moves.columns[e]] * stride), moves.rows[e]
                wanted[e] += _dot(at(work, i * stride + d), at(own_row, d), active) - own_row[i]
        _move(
            other, work, _List(moves.columns, moves.rows, moves.numbers, moves.size), stride, d, width, t % BATCH == 0
        )
        work, other = other, work
    for kind in (M0, C0):
        _gather(work, stride, d, sides, _list(entries, slopes, kind, 0))
