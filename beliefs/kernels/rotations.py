"""Householder rotations of a factor's columns. They change coordinates and leave `L @ L.T` as it is."""

import math
from typing import NamedTuple

from .compiling import Floats1, Floats2, Ints1, helper, inlined, kernel
from .simd import (
    LANES,
    Pointer,
    Vector,
    add_scaled,
    address,
    aligned,
    at,
    load,
    scaled,
    store,
    zeros8,
    zeros16,
    zeros24,
    zeros32,
)
from .thresholds import LARGEST_SQUARED, NEGLIGIBLE, SMALLEST_SQUARED

# A floor under which no row falls: the row takes a column even if it is zero.
ALWAYS = -1.0

# A stored reflection: its first, last and pivot column and three scalars, then two entries for each column:
# the reflected row, and the same with the pivot swapped to the front.
_HEADER = 6


class Matrix(NamedTuple):
    """A column-major work matrix."""

    work: Pointer
    stride: int
    rows: int
    columns: int


class Pivots(NamedTuple):
    """The rows to rotate, and what `triangulate` needs and finds for each."""

    order: Pointer
    reach: Pointer
    floors: Pointer
    norms: Pointer
    scratch: Pointer


class Scratch(NamedTuple):
    """Zeros and integers for a kernel to lay its work matrices out in, with this stride."""

    stride: int
    space: Floats1
    slots: Ints1


def reflection_space(columns: int) -> int:
    """The scratch entries that `triangulate` needs."""
    return LANES * (_HEADER + 2 * columns)


@inlined
def _start(dot: Vector, tile: Pointer, stride: int, low: int, pivot: int, saved: Pointer) -> Vector:
    """Finish column `low` of a tile, given its product with the reflected row. Returns the others' direction."""
    along = scaled(add_scaled(dot, load(tile, pivot * stride, dot), saved[3]), saved[4])
    store(tile, pivot * stride, load(tile, low * stride, dot))
    store(tile, low * stride, scaled(dot, saved[5]))
    return along


@inlined
def _replay_tile(zero: Vector, tile: Pointer, stride: int, scratch: Pointer, count: int, span: int) -> None:
    """One pass over the columns both applies a reflection and takes the product for the next."""
    dot, done = zero, 0
    for k in range(count):
        saved = at(scratch, k * span)
        low, high = int(saved[0]), int(saved[1])
        for j in range(max(low, done), high):
            dot = add_scaled(dot, load(tile, j * stride, zero), saved[_HEADER + 2 * j])
        along = _start(dot, tile, stride, low, int(saved[2]), saved)
        follows = k + 1 < count and saved[span] == low + 1
        after, dot = at(saved, span if follows else 0), zero
        for j in range(low + 1, high):
            column = add_scaled(load(tile, j * stride, zero), along, saved[_HEADER + 2 * j + 1])
            store(tile, j * stride, column)
            dot = add_scaled(dot, column, after[_HEADER + 2 * j])
        dot, done = (dot, high) if follows else (zero, 0)


@helper
def _replay(work: Pointer, stride: int, rows: int, scratch: Pointer, count: int, span: int) -> None:
    """Apply stored reflections to `rows` rows, a tile at a time, so that each tile stays in the cache."""
    for i in range(0, rows, 4 * LANES):
        if rows - i > 3 * LANES:
            _replay_tile(zeros32(), at(work, i), stride, scratch, count, span)
        elif rows - i > 2 * LANES:
            _replay_tile(zeros24(), at(work, i), stride, scratch, count, span)
        elif rows - i > LANES:
            _replay_tile(zeros16(), at(work, i), stride, scratch, count, span)
        else:
            _replay_tile(zeros8(), at(work, i), stride, scratch, count, span)


@inlined
def _rescale(panel: Pointer, stride: int, low: int, high: int, saved: Pointer, scale: float) -> tuple[Vector, float]:
    """Scale the reflected row, which changes no reflection. Returns its product with the panel, and its square."""
    dot, square = zeros8(), 0.0
    for j in range(low, high):
        entry = saved[_HEADER + 2 * j] * scale
        saved[_HEADER + 2 * j] = saved[_HEADER + 2 * j + 1] = entry
        dot = add_scaled(dot, load(panel, j * stride, dot), entry)
        square += entry * entry
    return dot, square


@helper
def triangulate(matrix: Matrix, pivots: Pivots, count: int, keep_earlier: bool) -> int:
    """Rotate a work matrix so that each of the rows `order[:count]` in turn adds one column. Returns how many.

    Row i is zero from column `reach[i]` on, which spares the work there. `norms[k]` gets the size of the
    k-th row's new column, which is positive; if that is no more than `floors[i]`, the row takes no column
    and `norms[k]` is zero. Rounding noise is left to the right of a finished row. Unless `keep_earlier`,
    `order` ascends, and rows before the one in hand go stale.
    """
    work, stride, rows, columns = matrix
    order, reach, floors, norms, scratch = pivots
    span = _HEADER + 2 * columns
    low, high, k = 0, 0, 0
    while k < count:
        top = order[k] & -LANES
        panel = at(work, top)
        stored = 0
        while k < count and order[k] & -LANES == top and stored < LANES:
            row = order[k]
            high = max(high, reach[row])
            saved = at(scratch, stored * span)
            dot, square, largest, pivot = zeros8(), 0.0, 0.0, low
            for j in range(low, high):
                entry = work[j * stride + row]
                saved[_HEADER + 2 * j] = saved[_HEADER + 2 * j + 1] = entry
                dot = add_scaled(dot, load(panel, j * stride, dot), entry)
                square += entry * entry
                # Reflecting onto the largest entry keeps small columns accurate beside large ones.
                pivot = j if abs(entry) > largest else pivot
                largest = abs(entry) if abs(entry) > largest else largest
            unit = 1.0
            if not SMALLEST_SQUARED < largest < LARGEST_SQUARED:
                unit = largest if largest > NEGLIGIBLE else 0.0
                dot, square = _rescale(panel, stride, low, high, saved, 1.0 / unit if unit else 0.0)
                largest = abs(saved[_HEADER + 2 * pivot])
            norm = math.sqrt(square)
            if norm * unit <= floors[row]:
                norm = 0.0
            elif norm == 0.0:
                work[low * stride + row] = 0.0
                low += 1
            else:
                saved[0], saved[1], saved[2] = low, high, pivot
                saved[3] = math.copysign(norm, saved[_HEADER + 2 * pivot])
                saved[4] = -1.0 / (square + norm * largest)
                saved[5] = 1.0 / norm
                saved[_HEADER + 2 * pivot + 1] = saved[_HEADER + 2 * low]
                along = _start(dot, panel, stride, low, pivot, saved)
                for j in range(low + 1, high):
                    store(
                        panel, j * stride, add_scaled(load(panel, j * stride, dot), along, saved[_HEADER + 2 * j + 1])
                    )
                stored += 1
                low += 1
            norms[k] = norm * unit
            k += 1
        if top + LANES < rows:
            _replay(at(panel, LANES), stride, rows - top - LANES, scratch, stored, span)
        if keep_earlier:
            _replay(work, stride, top, scratch, stored, span)
    return low


@helper
def clear_finished(matrix: Matrix, pivots: Pivots, count: int) -> None:
    """Zero the rounding noise that `triangulate` leaves, for rows with floors of zero or more."""
    used = 0
    for k in range(count):
        used += pivots.norms[k] != 0.0
        for j in range(used, matrix.columns):
            matrix.work[j * matrix.stride + pivots.order[k]] = 0.0


@kernel
def rotate_columns(factor: Floats2, fixed: int, order: Ints1, floors: Floats1, norms: Floats1, scratch: Scratch) -> int:
    """`triangulate`, in place, for all but the first `fixed` columns of a row-major factor."""
    (rows, width), (stride, space, reach) = factor.shape, scratch
    columns = width - fixed
    source, work = at(address(factor), fixed), aligned(space)
    for i in range(rows):
        address(reach)[i] = columns
        for j in range(columns):
            work[j * stride + i] = source[i * width + j]
    matrix = Matrix(work, stride, rows, columns)
    pivots = Pivots(address(order), address(reach), address(floors), address(norms), at(work, columns * stride))
    used = triangulate(matrix, pivots, order.size, True)
    clear_finished(matrix, pivots, order.size)
    for i in range(rows):
        for j in range(columns):
            source[i * width + j] = work[j * stride + i]
    return used
