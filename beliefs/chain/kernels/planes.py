"""Plane rotations that follow a factor's zeros, for blocks in which few entries are out of place.

A season's shift leaves one such row, and series that share nothing leave one entry each. Restoring the triangle
then takes O(d) rotations of two columns, where reflections would mix all of them.
"""

import math

from ...kernels.compiling import helper, inlined
from ...kernels.rotations import Matrix, Pivots
from ...kernels.simd import LANES, Pointer, add_scaled, at, is_zero, load, scaled, store, zeros8
from ...kernels.thresholds import LARGEST_SQUARED, NEGLIGIBLE, SMALLEST_SQUARED


@inlined
def _next_entry(column: Pointer, order: Pointer, k: int, count: int) -> int:
    """The first of the rows `order[k:count]` in which a column is not zero."""
    while k < count and abs(column[order[k]]) <= NEGLIGIBLE:
        is_run = k + LANES <= count and order[k + LANES - 1] == order[k] + LANES - 1
        k += LANES if is_run and is_zero(load(column, order[k], zeros8())) else 1
    return k


@helper
def turn(one: Pointer, other: Pointer, cosine: float, sine: float, first: int, rows: int) -> None:
    """Rotate two columns. If they are the same one and the sine is zero, this only scales it."""
    for i in range(first, rows, LANES):
        ones, others = load(one, i, zeros8()), load(other, i, zeros8())
        store(one, i, add_scaled(scaled(ones, cosine), others, sine))
        store(other, i, add_scaled(scaled(others, cosine), ones, -sine))


@inlined
def _logged(log: Pointer, one: int, other: int, cosine: float, sine: float, logs: int) -> int:
    log[0], log[1], log[2], log[3] = one, other, cosine, sine
    return logs


@helper
def triangulate_sparse(
    matrix: Matrix, pivots: Pivots, count: int, keep_earlier: bool, slots: Pointer, log: Pointer, logs: int
) -> tuple[int, int]:
    """As `triangulate`, with 2 * columns `slots`. Also returns how much of the `log` it has used.

    If `logs` is 4, that gets each rotation's columns, cosine and sine. If it is 0, each is written over the last.

    A row's entries are gathered from the column whose next entry is furthest down to the one whose next is nearest.
    No column then gains an entry above those of its partner, so a staircase stays one.
    """
    work, stride, rows, columns = matrix
    order, _, floors, norms, _ = pivots
    nexts, queue, low, used = slots, at(slots, columns), 0, 0
    for j in range(columns):
        nexts[j] = _next_entry(at(work, j * stride), order, 0, count)
    for k in range(count):
        row, found = order[k], 0
        first = 0 if keep_earlier else row & -LANES
        for j in range(columns - 1, low - 1, -1):
            if nexts[j] == k:
                nexts[j], i = _next_entry(at(work, j * stride), order, k + 1, count), found
                while i > 0 and nexts[queue[i - 1]] < nexts[j]:
                    queue[i] = queue[i - 1]
                    i -= 1
                queue[i] = j
                found += 1
        for i in range(1, found):
            kept, cleared = at(work, queue[i] * stride), at(work, queue[i - 1] * stride)
            length = math.sqrt(kept[row] * kept[row] + cleared[row] * cleared[row])
            if not SMALLEST_SQUARED < length < LARGEST_SQUARED:
                length = math.hypot(kept[row], cleared[row])
            if length != 0.0:
                used += _logged(at(log, used), queue[i], queue[i - 1], kept[row] / length, cleared[row] / length, logs)
                turn(kept, cleared, kept[row] / length, cleared[row] / length, first, rows)
            cleared[row], nexts[queue[i - 1]] = 0.0, nexts[queue[i]]
        pivot = queue[found - 1] if found else low
        column, place = at(work, pivot * stride), at(work, low * stride)
        norms[k] = abs(column[row]) if found else 0.0
        if norms[k] <= floors[row]:
            norms[k] = 0.0
            continue
        if found and (pivot != low or column[row] < 0):
            sign = math.copysign(1.0, column[row])
            cosine, sine = (sign, 0.0) if pivot == low else (0.0, sign)
            used += _logged(at(log, used), low, pivot, cosine, sine, logs)
            turn(place, column, cosine, sine, first, rows)
            nexts[pivot] = nexts[low]
        place[row] = norms[k]
        low += 1
    return low, used
