"""Reads beliefs from a shard's blocks: out from the focus for marginals, and in toward it for a joint variance."""

import math
from typing import NamedTuple

from ...kernels.compiling import Floats1, Floats2, Ints1, helper, kernel
from ...kernels.dense import add_multiple
from ...kernels.simd import Pointer, address, aligned, at
from .arena import Arena, record
from .blocks import (
    PORTS,
    VARIABLES,
    View,
    Work,
    begin,
    copy_block,
    enter,
    find_port,
    gather,
    in_lanes,
    port_at,
    rotate,
    size_of,
    view,
    work_size,
)
from .tour import DONE, Route

# With more rows than this, a piece of a variance is quicker as columns of a factor, for BLAS.
_MOST_ADDED_ROWS = 192


class Moments(NamedTuple):
    """Rows to read, in the order of the route: the place of each one's block in it, its row, and the answers."""

    places: Ints1
    rows: Ints1
    means: Floats1
    sds: Floats1


class Copies(NamedTuple):
    """Whole blocks to read, by their ascending places in the route. They go to `records`, at their `offsets`."""

    places: Ints1
    offsets: Ints1
    records: Floats1


class Carrying(NamedTuple):
    """n rows on their way to the focus, as `means` (n, K) + `slopes` (n, widest port) @ port.

    They are in the order of the route, so the rows from each of its blocks and beyond run from `starts` to `stops`.
    `sources` has each one's row in the block in hand, or if it `is_carried`, the key of the port that it hangs on.
    """

    starts: Ints1
    stops: Ints1
    sources: Ints1
    is_carried: Ints1
    means: Floats2
    slopes: Floats2


class Pieces(NamedTuple):
    """What the blocks' own noises add: columns of a `factor` (n, room), or for few rows, to a `variance` (n, n) if any.

    `progress` has the number of blocks done, and of columns used.
    """

    factor: Floats2
    variance: Floats2
    progress: Ints1


@helper
def _push_port(block: View, start: int, count: int, work: Work, top: int) -> int:
    """Put a port's beliefs on the stack, with no more columns than rows. Returns the new top."""
    order = address(work.order)
    for i in range(count):
        order[i] = start + i
    port = begin(aligned(work.message), count, in_lanes(count + 1), block.columns, block.sides, 0)
    gather(block, order, port, block.columns, 0)
    for i in range(count):
        order[i] = i
    columns = rotate(port, 0, work, 0, count, True) if block.columns > count else block.columns
    gather(port, order, begin(at(address(work.stack), top), count, count, columns, block.sides, 0), columns, 0)
    return top + size_of(count, columns + block.sides, 0)


@kernel
def marginals(
    arena: Arena, route: Route, port: Floats1, moments: Moments, copies: Copies, work: Work, tops: Ints1
) -> int:
    """Walk out along the route. `port` is a record of beliefs about the root's port, unless that has the focus.

    `tops` is scratch for each place. Returns DONE, or the space that the work or the copies need.
    """
    top, row, copy, written, buffer = 0, 0, 0, 0, aligned(work.focus)
    for k in range(route.order.size):
        block = view(record(arena, route.order[k]))
        top = tops[k] if k else 0
        given = view(at(address(work.stack), top)) if k else view(address(port)) if port.size else block
        size = work_size(block.rows, block.columns + given.columns + block.sides + given.sides, block.header[PORTS] + 1)
        if top + 4 * size > work.focus.size or written + size > copies.records.size:
            return 4 * size + max(top, written)
        if k or port.size:
            block = enter(block, given, buffer, -1, 1)
        while row < moments.places.size and moments.places[row] == k:
            square = 0.0
            for j in range(block.columns):
                square += block.factor[j * block.stride + moments.rows[row]] ** 2
            address(moments.means)[row], address(moments.sds)[row] = block.mean[moments.rows[row]], math.sqrt(square)
            row += 1
        if copy < copies.places.size and copies.places[copy] == k:
            copy_block(block, at(address(copies.records), written), block.rows, block.sides)
            address(copies.offsets)[copy], written, copy = written, written + size, copy + 1
        start = block.header[VARIABLES] + 0
        for place in range(block.header[PORTS]):  # In the order in which `branches` stacked them.
            key, count = port_at(block.header, place)
            if key >= 0 and k < route.places[key] < route.order.size and route.order[route.places[key]] == key:
                address(tops)[route.places[key]] = top
                top = _push_port(block, start, count, work, top)
            start += count
    return DONE


@helper
def _through(block: View, rows: Carrying, row: int, result: Pointer) -> None:
    """Write the row in the block's own coordinates, and then what that adds to its mean."""
    width = block.columns + block.sides
    if not rows.is_carried[row]:
        for j in range(width):
            result[j] = block.factor[j * block.stride + rows.sources[row]]
        return
    start, count = find_port(block.header, rows.sources[row])
    slope = at(address(rows.slopes), row * rows.slopes.shape[1])
    for j in range(width):
        total, column = 0.0, at(block.factor, j * block.stride + start)
        for i in range(count):
            total += slope[i] * column[i]
        result[j] = total


@kernel
def joint(arena: Arena, route: Route, rows: Carrying, pieces: Pieces, scratch: Floats1) -> bool:
    """Carry rows in along the route, setting aside what each block's noise adds. False if the factor has filled up."""
    progress, (n, room) = address(pieces.progress), pieces.factor.shape
    for k in range(route.order.size - 1 - progress[0], -1, -1):
        number = route.order[k]
        block, start, stop = view(record(arena, number)), rows.starts[k], rows.stops[k]
        noise, width = block.columns - block.given, block.columns + block.sides
        is_added = pieces.variance.size > 0 and stop - start <= _MOST_ADDED_ROWS
        if not is_added and progress[1] + noise > room:
            return False
        for row in range(start, stop):
            result = at(address(scratch), (row - start) * width if is_added else 0)
            _through(block, rows, row, result)
            for j in range(block.given):
                address(rows.slopes)[row * rows.slopes.shape[1] + j] = result[j]
            add_multiple(
                at(address(rows.means), row * rows.means.shape[1]), at(result, block.columns), 1.0, block.sides
            )
            address(rows.sources)[row], address(rows.is_carried)[row] = number, 1
            for j in range(0 if is_added else noise):
                address(pieces.factor)[row * room + progress[1] + j] = result[block.given + j]
        for i in range(stop - start if is_added and noise else 0):
            for other in range(stop - start):
                total = 0.0
                for j in range(block.given, block.columns):
                    total += scratch[i * width + j] * scratch[other * width + j]
                address(pieces.variance)[(start + i) * n + start + other] += total
        if k:
            place = route.places[route.nearer[number]]
            address(rows.stops)[place] = max(rows.stops[place], stop)
        progress[0], progress[1] = progress[0] + 1, progress[1] + (0 if is_added else noise)
    return True


@kernel
def widest(arena: Arena, blocks: Ints1) -> tuple[int, int, int]:
    """The most columns in any of these blocks' factors, and in their means; and how many the first is given."""
    columns, sides = 0, 1
    for k in range(blocks.size):
        block = view(record(arena, blocks[k]))
        columns, sides = max(columns, block.columns), max(sides, block.sides)
    return columns, sides, view(record(arena, blocks[0])).given
