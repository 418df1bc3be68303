"""A belief block as a record, and what happens to it as the focus passes. beliefs/blocks.py describes a block.

A record has a header of integers, then the factor and the mean, column-major. After the header's fields comes a key
and a number of rows for each port, whose rows follow the variables' in that order. A key is the neighbour's number,
or is negative for a port that leads out of the shard. A message is a block whose variables are the old port.
"""

from typing import Any, NamedTuple

from ...kernels.compiling import Floats1, Ints1, helper, inlined
from ...kernels.dense import add_multiple
from ...kernels.rotations import Matrix, Pivots, clear_finished, triangulate
from ...kernels.simd import LANES, Pointer, address, aligned, as_integers, at
from .arena import Arena, reserve

SIZE, ROWS, STRIDE, COLUMNS, SIDES, GIVEN, TOWARD, VARIABLES, PORTS, DATA, FIELDS = range(11)
# Where the focus points.
NOWHERE = 1 - 2**31


class Work(NamedTuple):
    """Scratch, all of one size but for `rotation`, which has twice that."""

    focus: Floats1
    message: Floats1
    stack: Floats1
    rotation: Floats1
    floors: Floats1
    norms: Floats1
    order: Ints1
    reach: Ints1


class View(NamedTuple):
    """A record's parts. `sides` counts the columns of the mean."""

    header: Pointer
    rows: int
    stride: int
    columns: int
    sides: int
    given: int
    factor: Pointer
    mean: Pointer


@inlined
def view(block: Pointer) -> Any:
    header = as_integers(block)
    factor, stride, columns = at(block, header[DATA] + 0), header[STRIDE] + 0, header[COLUMNS] + 0
    mean = at(factor, stride * columns)
    return View(header, header[ROWS] + 0, stride, columns, header[SIDES] + 0, header[GIVEN] + 0, factor, mean)


@inlined
def in_lanes(count: int) -> int:
    return (count + LANES - 1) & -LANES


@inlined
def size_of(stride: int, columns: int, ports: int) -> int:
    """Of a record with so many columns in its factor and mean together."""
    return FIELDS // 2 + ports + stride * columns


@inlined
def work_size(rows: int, columns: int, ports: int) -> int:
    """Enough for a block in scratch, and for rotating it."""
    return size_of(in_lanes(rows + 1), columns + 1, ports + 4 * LANES) + rows


@helper
def begin(block: Pointer, rows: int, stride: int, columns: int, sides: int, ports: int) -> Any:
    """Start a block of zeros with room for so many ports. It has none yet, and all its rows are variables."""
    header = as_integers(block)
    header[ROWS], header[STRIDE], header[COLUMNS], header[SIDES] = rows, stride, columns, sides
    header[GIVEN], header[TOWARD], header[VARIABLES], header[PORTS] = 0, NOWHERE, rows, 0
    header[DATA] = FIELDS // 2 + ports if stride == rows else in_lanes(FIELDS // 2 + ports)
    data = at(block, header[DATA] + 0)
    for i in range(stride * (columns + sides)):
        data[i] = 0.0
    return view(block)


@inlined
def add_port(header: Pointer, key: int, rows: int) -> None:
    header[FIELDS + 2 * header[PORTS]], header[FIELDS + 2 * header[PORTS] + 1] = key, rows
    header[PORTS] += 1


@inlined
def port_at(header: Pointer, place: int) -> tuple[int, int]:
    """Its key and its number of rows."""
    return header[FIELDS + 2 * place] + 0, header[FIELDS + 2 * place + 1] + 0


@helper
def find_port(header: Pointer, key: int) -> tuple[int, int]:
    """Its first row and its number of rows."""
    start, count = header[VARIABLES] + 0, 0
    for place in range(header[PORTS]):
        other, count = port_at(header, place)
        if other == key:
            break
        start += count
    return start, count


@helper
def copy_block(source: View, target: Pointer, stride: int, sides: int) -> Any:
    result = begin(target, source.rows, stride, source.columns, sides, source.header[PORTS] + 0)
    for field in GIVEN, TOWARD, VARIABLES, PORTS:
        result.header[field] = source.header[field]
    for i in range(FIELDS, FIELDS + 2 * source.header[PORTS]):
        result.header[i] = source.header[i]
    for j in range(source.columns + source.sides):
        for i in range(source.rows):
            result.factor[j * stride + i] = source.factor[j * source.stride + i]
    return view(target)


@helper
def store(block: View, arena: Arena, number: int) -> None:
    size = size_of(block.rows, block.columns + block.sides, block.header[PORTS] + 0)
    copy_block(block, reserve(arena, number, size), block.rows, block.sides)


@helper
def enter(block: View, message: View, target: Pointer, units: int, sides: int) -> Any:
    """Put the message in the place of the block's port toward the focus.

    Unless `units` is negative the focus has come too. The block then gains a port back, whose first so many rows are
    the message's coordinates.
    """
    width, noise, sides = message.columns, block.columns - block.given, max(sides, block.sides, message.sides)
    rows = block.rows + (width if units >= 0 else 0)
    result = begin(target, rows, in_lanes(rows + 1), width + noise, sides, block.header[PORTS] + 1)
    header, stride = result.header, result.stride
    header[VARIABLES] = block.header[VARIABLES]
    for place in range(block.header[PORTS]):
        add_port(header, *port_at(block.header, place))
    for j in range(width + message.sides):
        column, source = (
            at(result.factor, (j if j < width else j + noise) * stride),
            at(message.factor, j * message.stride),
        )
        for k in range(block.given):
            add_multiple(column, at(block.factor, k * block.stride), source[k], block.rows)
    for j in range(noise + block.sides):  # The mean follows the noise in both.
        add_multiple(
            at(result.factor, (width + j) * stride), at(block.factor, (block.given + j) * block.stride), 1.0, block.rows
        )
    if units >= 0:
        add_port(header, block.header[TOWARD] + 0, width)
        for j in range(units):
            result.factor[j * stride + block.rows + j] = 1.0
    return view(target)


@helper
def rotate(block: View, first: int, work: Work, skip: int, count: int, clear: bool) -> int:
    """Rotate the columns from `first` so that the rows `work.order[skip:][:count]` take the leading ones.

    Returns how many they take. Unless `clear`, their floors are the caller's, as is the rounding that is left.
    """
    order, reach, floors = at(address(work.order), skip), address(work.reach), address(work.floors)
    for k in range(count):
        reach[order[k]] = block.columns - first
        floors[order[k]] = 0.0 if clear else floors[order[k]]
    matrix = Matrix(at(block.factor, first * block.stride), block.stride, block.rows, block.columns - first)
    pivots = Pivots(order, reach, floors, address(work.norms), address(work.rotation))
    used = triangulate(matrix, pivots, count, True)
    if clear:
        clear_finished(matrix, pivots, count)
    return used


@helper
def gather(source: View, order: Pointer, target: View, leading: int, gap: int) -> None:
    """Copy the rows `order` of the source. `gap` columns of zeros follow the `leading` ones."""
    for j in range(target.columns - gap + target.sides):
        is_mean = j >= target.columns - gap
        column = (
            at(source.mean, (j - target.columns + gap) * source.stride)
            if is_mean
            else at(source.factor, j * source.stride)
        )
        into = at(target.factor, (j if j < leading else j + gap) * target.stride)
        for i in range(target.rows):
            into[i] = column[order[i]]


@helper
def leave(focus: View, key: int, work: Work, arena: Arena, number: int, pad: bool) -> int:
    """Move the focus out through a port: store what is left behind, and write `work.message`. Returns its coordinates.

    With `pad`, zeros make up a coordinate for each of the port's rows.
    """
    header, order = focus.header, address(work.order)
    first, size = find_port(header, key)
    kept, ports = focus.rows - size, header[PORTS] - 1
    for i in range(focus.rows):  # The port's rows, and then those that stay.
        order[i] = first + i if i < size else i - size if i < size + first else i
    used = rotate(focus, 0, work, 0, size, True)
    noise, gap = focus.columns - used, size - used if pad else 0
    if noise > kept:
        noise = rotate(focus, used, work, size, kept, True)
    columns = used + gap + noise
    target = reserve(arena, number, size_of(kept, columns + focus.sides, ports))
    behind = begin(target, kept, kept, columns, focus.sides, ports)
    behind.header[GIVEN], behind.header[VARIABLES], behind.header[TOWARD] = used + gap, header[VARIABLES], key
    for place in range(header[PORTS]):
        if port_at(header, place)[0] != key:
            add_port(behind.header, *port_at(header, place))
    gather(focus, order, begin(aligned(work.message), size, size, used + gap, focus.sides, 0), used, gap)
    gather(focus, at(order, size), behind, used, gap)
    return used
