"""Products and copies of small column-major matrices.

Entry (i, j) of a matrix is `pointer[j * stride + i]`. Whole vectors are read, so every source needs
`SLACK` readable entries past its end. A *work* matrix has a stride from `padded` and is written likewise.
"""

import math

import numpy as np

from ...values.arrays import Floats
from .compiling import helper, inlined
from .simd import (
    LANES,
    Pointer,
    Vector,
    add_scaled,
    at,
    clear_first,
    is_zero,
    load,
    store,
    store_first,
    zeros8,
    zeros16,
    zeros24,
    zeros32,
)

SLACK = LANES


def padded(rows: int) -> int:
    """A stride of whole vectors. Long strides avoid powers of two, which would crowd the cache's sets."""
    vectors = max(1, -(-rows // LANES))
    return LANES * (vectors + (vectors % 8 == 0))


def workspace(size: int) -> Floats:
    """Zeros, with room to start on a cache line."""
    return np.zeros(size + 2 * SLACK)


def with_slack(*shape: int) -> Floats:
    """An empty array that kernels may read a little past the end of."""
    return np.ndarray(shape, float, np.empty(math.prod(shape) + SLACK))


@inlined
def copy(target: Pointer, source: Pointer, count: int) -> None:
    """target[:count] = source[:count]."""
    for i in range(0, count, LANES):
        store_first(target, i, load(source, i, zeros8()), count - i)


@inlined
def copy_columns(target: Pointer, step: int, source: Pointer, stride: int, rows: int, columns: int) -> None:
    """target = source, with strides `step` and `stride`."""
    for i in range(0, rows, LANES):
        for j in range(columns):
            store_first(target, j * step + i, load(source, j * stride + i, zeros8()), rows - i)


@inlined
def copy_lower(target: Pointer, step: int, source: Pointer, stride: int, size: int) -> None:
    """target = the lower triangle of the square `source`, with zeros above."""
    for i in range(0, size, LANES):
        for j in range(size):
            lanes = clear_first(load(source, j * stride + i, zeros8()), j - i)
            store_first(target, j * step + i, lanes, size - i)


@inlined
def affine(target: Pointer, start: Pointer, matrix: Pointer, stride: int, x: Pointer, rows: int, size: int) -> None:
    """target = start + matrix @ x, for a (rows, size) matrix. `target` is padded and is not `x`."""
    for i in range(0, rows, LANES):
        total = load(start, i, zeros8())
        for j in range(size):
            total = add_scaled(total, load(matrix, j * stride + i, total), x[j])
        store(target, i, total)


@helper
def find_bands(bands: Pointer, matrix: Pointer, stride: int, rows: int, size: int) -> None:
    """For each eight rows of a (rows, size) matrix, the first column that is not zero there, and the last plus one."""
    for i in range(0, rows, LANES):
        low, high = size, 0
        for j in range(size):
            if not is_zero(load(matrix, j * stride + i, zeros8())):
                low, high = min(low, j), j + 1
        bands[i // 4], bands[i // 4 + 1] = low, high


@helper
def banded_affine(
    target: Pointer, start: Pointer, matrix: Pointer, stride: int, x: Pointer, rows: int, bands: Pointer, first: int
) -> None:
    """As `affine`, within the matrix's `bands`, for an `x` that is zero before entry `first`."""
    for i in range(0, rows, LANES):
        total = load(start, i, zeros8())
        for j in range(max(bands[i // 4], first), bands[i // 4 + 1]):
            total = add_scaled(total, load(matrix, j * stride + i, total), x[j])
        store(target, i, total)


@inlined
def _product_tile(
    zero: Vector, target: Pointer, stride: int, left: Pointer, step: int, right: Pointer, size: int, gram: bool
) -> None:
    for j in range(0, size, 2):
        pair = min(j + 1, size - 1)
        first, second = zero, zero
        if gram:
            for k in range(pair + 1):
                lanes = load(left, k * step, zero)
                first = add_scaled(first, lanes, right[k * step + j])
                second = add_scaled(second, lanes, right[k * step + pair])
        else:
            for k in range(j, size):
                lanes = load(left, k * step, zero)
                first = add_scaled(first, lanes, right[j * size + k])
                second = add_scaled(second, lanes, right[pair * size + k])
        store(target, j * stride, first)
        store(target, pair * stride, second)


@helper
def product(
    target: Pointer, stride: int, left: Pointer, step: int, right: Pointer, rows: int, size: int, gram: bool
) -> None:
    """Work matrix `target` = left @ right, for (rows, size) `left` and lower triangular (size, size) `right`.

    With `gram`, it is left @ right.T instead, and `right` has the stride `step` of `left`, not `size`.
    """
    for i in range(0, rows, 4 * LANES):
        into, source = at(target, i), at(left, i)
        if rows - i > 3 * LANES:
            _product_tile(zeros32(), into, stride, source, step, right, size, gram)
        elif rows - i > 2 * LANES:
            _product_tile(zeros24(), into, stride, source, step, right, size, gram)
        elif rows - i > LANES:
            _product_tile(zeros16(), into, stride, source, step, right, size, gram)
        else:
            _product_tile(zeros8(), into, stride, source, step, right, size, gram)


@helper
def agree(factor: Pointer, other: Pointer, size: int, tolerance: float) -> bool:
    """Whether two lower triangular factors are equal to rounding, in any units."""
    for j in range(size):
        for i in range(j, size):
            entry = factor[j * size + i]
            if not abs(entry - other[j * size + i]) <= tolerance * max(abs(entry), factor[i * size + i]):
                return False
    return True


@inlined
def dot(one: Pointer, other: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total


@inlined
def add_multiple(target: Pointer, source: Pointer, multiple: float, count: int) -> None:
    if multiple != 0.0:
        for i in range(count):
            target[i] += source[i] * multiple
