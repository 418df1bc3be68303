"""Measures a traced round's effect on many small collections of rows, as `diagnostics.sums` does for one."""

import math
from typing import NamedTuple

from .compiling import Floats1, Floats2, Ints1, Ints2, helper, kernel
from .simd import Pointer, address, at
from .thresholds import MOST_BLUR, NO_DIGITS, ROUNDING


class Blocks(NamedTuple):
    """Blocks by columns, the mean's and then the factor's.

    A row of `shapes` has a block's offset, its rows, the columns of its mean and its factor, and how many are given.
    """

    numbers: Floats1
    shapes: Ints2


class Collections(NamedTuple):
    """A row of `table` has a block, a run of `rows`, whether their baseline is the prior, its rank, and a place in
    `kept`. There are its blur, zero until it has been worked out, the count and order of its rows, and its whitening.

    For each of the `rows`: whether it `counts` in the baseline, and whether it `varies` just before the round.
    Only the first so many `nodes` get the figures since the prior, and a spread that is more than a bound.
    """

    table: Ints2
    rows: Ints1
    counts: Ints1
    varies: Ints1
    nodes: int
    kept: Floats1


class _View(NamedTuple):
    mean: Pointer
    factor: Pointer
    stride: int
    sides: int
    columns: int
    given: int


class _Room(NamedTuple):
    work: Pointer
    sds: Pointer
    order: Pointer


class _Baseline(NamedTuple):
    """A lower triangular `whitening` (rank, rank) for these `rows` of a block, and room for one column."""

    whitening: Pointer
    rank: int
    rows: Pointer
    varies: Pointer
    entries: Pointer
    white: Pointer


@helper
def _view(numbers: Pointer, shape: Pointer) -> _View:
    mean = at(numbers, shape[0])
    return _View(mean, at(mean, shape[1] * shape[2]), shape[1], shape[2], shape[3], shape[4])


@helper
def _square(numbers: Pointer, stride: int, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += numbers[j * stride] * numbers[j * stride]
    return total


@helper
def _swap(one: Pointer, other: Pointer, stride: int, count: int) -> None:
    for j in range(0, count * stride, stride):
        one[j], other[j] = other[j], one[j]


@helper
def _triangle(work: Pointer, size: int, columns: int, rank: int, order: Pointer) -> int:
    """Reflect up to `rank` rows (size, columns) onto a column each, the least alike first. Returns how many."""
    for k in range(min(rank, size)):
        best, square, rest = k, 0.0, columns - k
        for i in range(k, size):
            own = _square(at(work, i * columns + k), 1, rest)
            if own > square:
                best, square = i, own
        if square == 0.0:
            return k
        _swap(at(work, k * columns), at(work, best * columns), 1, columns)
        order[k], order[best] = order[best], order[k]
        row, pivot = at(work, k * columns + k), 0
        for j in range(rest):
            pivot = j if abs(row[j]) > abs(row[pivot]) else pivot
        _swap(row, at(row, pivot), columns, size - k)
        norm = math.copysign(math.sqrt(square), row[0])
        row[0] += norm
        for i in range(1, size - k):
            other, dot = at(row, i * columns), 0.0
            for j in range(rest):
                dot += other[j] * row[j]
            dot /= norm * row[0]
            for j in range(rest):
                other[j] -= dot * row[j]
        row[0] = -norm
    return min(rank, size)


@helper
def _invert(work: Pointer, columns: int, count: int, sds: Pointer, order: Pointer, whitening: Pointer) -> float:
    """Write the inverse of the triangle, in the rows' own units. Returns its `growth`, as a `Baseline` has it."""
    growth = 0.0
    for i in range(count):
        row, size = at(whitening, i * count), 0.0
        for j in range(i + 1):
            total = 1.0 / sds[order[i]] if i == j else 0.0
            for k in range(j, i):
                total -= work[i * columns + k] * whitening[k * count + j]
            row[j] = total / work[i * columns + i]
            size += abs(row[j]) * sds[order[j]]
        growth = max(growth, size)
    return growth


@helper
def _whiten(baseline: _Baseline) -> float:
    """Turn the `entries` into `white` ones, in which what cancels to rounding is zero. Returns their squares' sum."""
    whitening, count, _, _, entries, white = baseline
    for i in range(count):
        total, terms = 0.0, 0.0
        for j in range(i + 1):
            term = whitening[i * count + j] * entries[j]
            total, terms = total + term, terms + abs(term)
        white[i] = total if abs(total) > NO_DIGITS * terms else 0.0
    return _square(white, 1, count)


@helper
def _gram(baseline: _Baseline, columns: Pointer, stride: int, width: int, gram: Pointer, writes: bool) -> float:
    """The trace of the `gram` (count, count) of these columns of a block, whitened, which it `writes` if asked."""
    _, count, rows, varies, entries, white = baseline
    trace = 0.0
    for i in range(count * count * writes):
        gram[i] = 0.0
    for j in range(width):
        for i in range(count):
            entries[i] = columns[j * stride + rows[i]] * varies[i]
        trace += _whiten(baseline)
        for i in range(count * writes):
            for k in range(count):
                gram[i * count + k] += white[i] * white[k]
    return trace


@helper
def _measure_out(base: _View, rows: Pointer, counts: Pointer, size: int, rank: int, room: _Room, kept: Pointer) -> None:
    """Work out a baseline, as it is `kept`."""
    work, sds, order = room
    count = 0
    for i in range(size):
        own = at(base.factor, rows[i])
        sds[i] = math.sqrt(_square(own, base.stride, base.columns))
        if counts[i] and sds[i] > 0.0:
            for j in range(base.columns):
                work[count * base.columns + j] = own[j * base.stride] / sds[i]
            order[count] = i
            count += 1
    count = _triangle(work, count, base.columns, rank, order)
    growth = _invert(work, base.columns, count, sds, order, at(kept, 2 + size))
    kept[0], kept[1] = ROUNDING * min(max(growth, 1.0), MOST_BLUR), count
    for i in range(count):
        kept[2 + i] = order[i]


@kernel
def measure(
    priors: Blocks, befores: Blocks, afters: Blocks, wanted: Collections, space: Floats2, slots: Ints2, sums: Floats2
) -> None:
    """Write each collection's `Sums` over the NaNs in `sums`.

    For m rows in a block of c columns, `space` is (5, m * max(m, c)) and `slots` (3, m).
    """
    work, length, order = address(space), space.shape[1], address(slots)
    gram, entries, white = at(work, length), at(work, 2 * length), at(work, 3 * length)
    room = _Room(work, at(work, 4 * length), order)
    chosen, moves = at(order, slots.shape[1]), at(order, 2 * slots.shape[1])
    for k in range(len(sums)):
        item, out = at(address(wanted.table), 6 * k), at(address(sums), k * sums.shape[1])
        block, start, size, has_prior, rank = 5 * item[0], item[1], item[2] - item[1], item[3], item[4]
        rows, varies = at(address(wanted.rows), start), at(address(wanted.varies), start)
        before = _view(address(befores.numbers), at(address(befores.shapes), block))
        after = _view(address(afters.numbers), at(address(afters.shapes), block))
        base = _view(address(priors.numbers), at(address(priors.shapes), block)) if has_prior else before
        is_known, is_fixed, kept = True, True, at(address(wanted.kept), item[5])
        for i in range(size):
            was, now = at(before.factor, rows[i]), at(after.factor, rows[i])
            is_known &= has_prior > 0 or _square(was, before.stride, before.given) == 0.0
            if is_fixed:
                left = _square(now, after.stride, after.columns) * varies[i]
                is_fixed &= left <= ROUNDING * ROUNDING * _square(was, before.stride, before.columns)
                is_fixed &= _square(now, after.stride, after.given) == 0.0
        out[5] = is_fixed
        if not is_known:
            continue
        if not has_prior or kept[0] == 0.0:
            _measure_out(base, rows, at(address(wanted.counts), start), size, rank, room, kept)
        least, count = kept[0] * kept[0], int(kept[1])
        for i in range(count):
            chosen[i], moves[i] = rows[int(kept[2 + i])], varies[int(kept[2 + i])]
        baseline, is_node = _Baseline(at(kept, 2 + size), count, chosen, moves, entries, white), k < wanted.nodes
        trace = _gram(baseline, at(after.mean, 2 * after.stride), after.stride, after.sides - 2, gram, is_node)
        scale = 1.0 * count  # What is left to resolve is at most this.
        if has_prior and 0.0 < trace <= least * scale:
            scale = 0.0
            for j in range(before.columns):
                if trace > least * scale:
                    scale += _gram(baseline, at(before.factor, j * before.stride), before.stride, 1, gram, False)
        out[0] = trace if trace > least * scale else 0.0
        out[2] = _square(gram, 1, count * count) if is_node else trace * trace
        for i in range(count):
            entries[i] = after.mean[after.stride + chosen[i]] * moves[i] if after.sides > 1 else 0.0
        out[1] = _whiten(baseline)
        if has_prior and is_node:
            for i in range(count):
                entries[i] += before.mean[chosen[i]] - base.mean[chosen[i]]
            out[3] = _whiten(baseline)
            unresolved = _gram(baseline, after.factor, after.stride, after.columns, gram, True)
            for i in range(count):
                gram[i * count + i] -= 1.0
            out[4] = 2 * _square(gram, 1, count * count) / max((count - unresolved) * (count - unresolved), 1e-100)
        out[2] = 2 * out[2] / (trace * trace)
