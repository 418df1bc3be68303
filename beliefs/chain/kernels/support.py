"""Follows the support of a DLM's state: the directions in which it can still vary, whatever their variances.

The support is `point + span(basis)`. A value is redundant if it is constant on the support. Gaussian elimination
finds that out, and since any column may be rescaled, a vague prior and a tiny noise count alike.

The work matrix is column-major. Its rows are x, nu, omega and theta as in a full block, then the next theta,
and then rows that are *carried* along from earlier steps so that their rank can be counted.
"""

import math
from typing import NamedTuple

from ....values.arrays import Floats
from ...kernels.compiling import Floats1, Floats2, Ints1, Ints2, helper, inlined, kernel
from ...kernels.simd import Pointer, address, at
from ...kernels.thresholds import AGREEMENT, CANCELLED, NEGLIGIBLE, STAND_IN
from .step import Matrices, entries, intercepts_at


class Support(NamedTuple):
    """Where theta[step] can lie, given earlier values.

    `basis` (d, d + c) has a direction in each row, and `anchor` (2, d) is the point and the sizes of its terms.
    """

    step: int
    basis: Floats2
    anchor: Floats2


class Counted(NamedTuple):
    """c rows whose rank is being counted, of which `wanted` (c, 2) has the step and row.

    Directions in them that no later value can touch go to `store` (c, c). `pivots` has their count, and then
    the pivot of each.
    """

    wanted: Ints2
    store: Floats2
    pivots: Ints1


class Table(NamedTuple):
    """One step's support. `sizes` are those of the terms in `point`, and `units` make rows comparable."""

    series: int
    states: int
    following: int  # The first row of the next theta.
    rows: int
    work: Pointer
    point: Pointer
    sizes: Pointer
    units: Pointer


@inlined
def _net(total: float, terms: float) -> float:
    return total if abs(total) > max(CANCELLED * terms, NEGLIGIBLE) else 0.0


@helper
def _multiply(target: Pointer, matrix: Pointer, rows: int, vector: Pointer, size: int) -> None:
    for i in range(rows):
        total, terms = 0.0, 0.0
        for j in range(size):
            term = matrix[j * rows + i] * vector[j]
            total, terms = total + term, max(terms, abs(term))
        target[i] = _net(total, terms)


@helper
def _eliminate(column: Pointer, pivot: Pointer, row: int, rows: int) -> None:
    """Subtract the multiple of `pivot` that clears this row of `column`."""
    if column[row] != 0.0:
        multiple = column[row] / pivot[row]
        for i in range(rows):
            column[i] = _net(column[i] - multiple * pivot[i], abs(column[i]))


@helper
def _largest(column: Pointer, units: Pointer, rows: int) -> tuple[int, float]:
    """The row and size of the largest entry, or -1 for a column of zeros."""
    row, size = -1, 0.0
    for i in range(rows):
        if abs(column[i]) / units[i] > size:
            row, size = i, abs(column[i]) / units[i]
    return row, size


@helper
def _fill(table: Table, F: Pointer, G: Pointer, intercepts: Pointer, basis: Floats, anchor: Pointer, first: int) -> int:
    """Write the point, and the state's columns from column `first`. Returns the number of columns."""
    n, d, after = table.series, table.states, table.following
    columns = first
    for k in range(d):
        source = at(address(basis), k * basis.shape[1])
        if _largest(source, at(table.units, after), d)[0] >= 0:
            column = at(table.work, columns * table.rows)
            _multiply(column, F, n, source, d)
            _multiply(at(column, after), G, d, source, d)
            for i in range(basis.shape[1]):
                column[after - d + i if i < d else after + i] = source[i]
            columns += 1
    largest = _largest(at(anchor, d), at(table.units, after), d)[1]
    for i in range(after + d):
        table.point[i] = intercepts[i] if i < n else intercepts[n + i - after] if i >= after else 0.0
        table.sizes[i] = abs(table.point[i])
    for j in range(d):
        table.point[after - d + j], table.sizes[after - d + j] = anchor[j], anchor[d + j]
        for i in range(n + d):
            row, slope = (i, F[j * n + i]) if i < n else (after + i - n, G[j * d + i - n])
            # Terms that cancelled long ago still count, but a recursion must not compound them.
            remembered = min(abs(slope) * anchor[d + j], largest * table.units[row])
            table.point[row] += slope * anchor[j]
            table.sizes[row] = max(table.sizes[row], abs(slope * anchor[j]), remembered)
    return columns


@helper
def _add_noise(table: Table, root: Pointer, size: int, rank: int, first: int, row: int, other_row: int) -> None:
    for j in range(rank):
        column = at(table.work, (first + j) * table.rows)
        for i in range(size):
            column[row + i] = column[other_row + i] = root[j * size + i]


@helper
def _fix(table: Table, columns: int, pivot: Pointer, row: int, value: float) -> None:
    """Clear a row from all columns but `pivot`, and move the point along that one until the row has this value."""
    for j in range(columns):
        column = at(table.work, j * table.rows)
        if column[row] != 0.0 and j != columns - 1:
            _eliminate(column, pivot, row, table.rows)
    miss, size = value - table.point[row], max(abs(value), table.sizes[row])
    for i in range(table.following + table.states):
        if pivot[i] != 0.0:
            table.point[i] += pivot[i] / pivot[row] * miss
            table.sizes[i] = max(table.sizes[i], abs(pivot[i] / pivot[row]) * size)
    table.point[row], table.sizes[row] = value, abs(value)


@helper
def _swap(table: Table, one: int, other: int) -> Pointer:
    first, second = at(table.work, one * table.rows), at(table.work, other * table.rows)
    for i in range(table.rows):
        first[i], second[i] = second[i], first[i]
    return second


@helper
def _observe(table: Table, columns: int, row: int, value: float) -> bool:
    """Use up the column that moves this row most, by swapping it to the end. False if none moves it."""
    best, share = -1, 0.0
    for j in range(columns):
        column = at(table.work, j * table.rows)
        if column[row] != 0.0:
            own = abs(column[row]) / _largest(column, table.units, table.following + table.states)[1]
            best, share = (j, own) if own > share else (best, share)
    if best >= 0:
        _fix(table, columns, _swap(table, best, columns - 1), row, value)
    return best >= 0


@helper
def _keep(column: Pointer, units: Pointer, store: Floats, pivots: Pointer, spent: bool) -> bool:
    """Reduce a column of carried rows by the store, which gains what is left if `spent`. Whether any is left."""
    size, rank = store.shape[1], pivots[0]
    for k in range(rank):
        _eliminate(column, at(address(store), k * size), pivots[1 + k], size)
    row = _largest(column, units, size)[0]
    if spent and row >= 0:
        for i in range(size):
            address(store)[rank * size + i] = column[i]
        pivots[0], pivots[1 + rank] = rank + 1, row
    return row >= 0


@helper
def _pass_on(table: Table, columns: int, basis: Floats, anchor: Pointer, store: Floats, pivots: Pointer) -> bool:
    """Write the next state's support, with one free state for each column. Returns whether it moves a carried row."""
    d, after, width = table.states, table.following, basis.shape[1]
    units, carried = at(table.units, after), after + table.states
    k = 0
    while k < columns:
        pivot = _swap(table, k, columns - 1)
        row, size = _largest(at(pivot, after), units, d)
        if row < 0:  # No later value can touch this column.
            _keep(at(pivot, carried), at(units, d), store, pivots, True)
            columns -= 1
        else:
            for i in range(table.rows):
                pivot[i] = pivot[i] / size if i >= after else 0.0
            _fix(table, columns, pivot, after + row, 0.0)
            _swap(table, k, columns - 1)
            k += 1
    moves = False
    for k in range(d):
        column = at(table.work, k * table.rows)
        if k < columns:
            moves |= _keep(at(column, carried), at(units, d), store, pivots, False)
        for i in range(width):
            address(basis)[k * width + i] = column[after + i] if k < columns else 0.0
        anchor[k], anchor[d + k] = table.point[after + k], table.sizes[after + k]
    return moves


@kernel
def follow(
    matrices: Matrices, values: Floats2, support: Support, carried: Counted, units: Floats1, space: Floats1
) -> tuple[bool, int, int, float]:
    """Carry the support through a step for each row of `values` (T, rows), turning the redundant ones into NaN.

    Returns whether later values could still fix a carried row; and the step, row and known value of the first
    contradiction, or a step of -1.
    """
    (steps, width), (first, basis, anchor), (wanted, store, pivots) = values.shape, support, carried
    n, d, rank_v, rank_w = matrices.F.shape[2], len(basis), matrices.V.shape[1], matrices.W.shape[1]
    after, rows = 2 * n + 2 * d, units.size
    work = at(address(space), 2 * rows)
    table = Table(n, d, after, rows, work, address(space), at(address(space), rows), address(units))
    moves, conflict = False, (-1, -1, 0.0)
    for t in range(steps):
        now, (F, G, V, W) = first + t, entries(matrices, first + t)
        for i in range((d + rank_v + rank_w) * rows):
            work[i] = 0.0
        # Noise comes first: its columns are sparse and exact.
        _add_noise(table, W, d, rank_w, 0, 2 * n, after)
        _add_noise(table, V, n, rank_v, rank_w, 0, n)
        columns = _fill(table, F, G, intercepts_at(matrices, now), basis, address(anchor), rank_v + rank_w)
        for k in range(len(wanted)):
            for j in range(columns if wanted[k, 0] == now else 0):
                work[j * rows + after + d + k] = work[j * rows + wanted[k, 1]]
        for row in range(width):
            value = values[t, row]
            if value != value:
                continue
            if _observe(table, columns, row, value):
                columns -= 1
                continue
            address(values)[t * width + row] = math.nan
            size = table.sizes[row] if table.sizes[row] > 0.0 else STAND_IN * units[row]
            if conflict[0] < 0 and abs(value - table.point[row]) > AGREEMENT * (size + abs(value)):
                conflict = now, row, table.point[row]
        moves = _pass_on(table, columns, basis, address(anchor), store, address(pivots))
    return moves, conflict[0], conflict[1], conflict[2]


@kernel
def finish(directions: Floats2, carried: Counted, units: Floats1) -> None:
    """Add the last directions (count, c) of the carried rows to the store."""
    for k in range(len(directions)):
        _keep(
            at(address(directions), k * directions.shape[1]),
            address(units),
            carried.store,
            address(carried.pivots),
            True,
        )
