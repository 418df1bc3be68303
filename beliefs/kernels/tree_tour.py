"""The focus's tour of a shard's blocks, observing as it goes."""

import math
from typing import NamedTuple

from .compiling import Floats1, Floats2, Ints1, helper, kernel
from .simd import Pointer, address, aligned, as_integers, at
from .thresholds import MOST_GROWTH
from .tree_arena import TOUCHED, Arena, record, room_in
from .tree_blocks import (
    COLUMNS,
    DATA,
    PORTS,
    ROWS,
    SIDES,
    SIZE,
    TOWARD,
    VARIABLES,
    View,
    Work,
    add_multiple,
    add_port,
    copy_block,
    enter,
    in_lanes,
    leave,
    port_at,
    rotate,
    store,
    view,
    work_size,
)

# What `tour` returns, unless it is the positive size of the space that it needs.
DONE, PAUSED, OVERFLOWED, GIVEN_UP = 0, -1, -2, -3
# The fields of a tour's progress.
HERE, NEXT, DEFERRED = range(3)
# The key of the port that carries the k-th value's row, when that has to wait for the focus, is this less k.
DEFERRED_KEY = -(2**30)

_NEEDED, _LAST = 1, 2
# Entries of blocks to pass between two chances for Ctrl-C.
_PAUSE_AFTER = 10**8
# A reduction that defers this many more rows than its port has coordinates is not worth it.
_MOST_DEFERRED = 32


class Route(NamedTuple):
    """The blocks on the paths from the head to some targets, in `order`: each before those beyond it.

    By block, `nearer` has its neighbour toward the head, and `places` its place in the order.
    """

    order: Ints1
    nearer: Ints1
    places: Ints1


class Values(NamedTuple):
    """Observations, sorted by block: the block and row of each, and its `values` (count, K). None is redundant."""

    blocks: Ints1
    rows: Ints1
    values: Floats2


class Reduction(NamedTuple):
    """If it `is_on`, the head's port is unknown, and its coordinates have about the sds `scales` (g).

    `upper` (g + 2, g + 1) gathers the R of the standardised errors, [Z, z] in `z + Z port`. Its last row is scratch.
    """

    is_on: bool
    scales: Floats1
    upper: Floats2


@kernel
def branches(arena: Arena, head: int, targets: Ints1, end: int, route: Route, marks: Ints1) -> int:
    """Fill in the route, with the path to `end`, unless that is -1, last. Returns its length. `marks` stay zero."""
    order, nearer, places, mark = address(route.order), address(route.nearer), address(route.places), address(marks)
    mark[head] = _LAST
    for k in range(-1, targets.size):
        block = end if k < 0 else targets[k]
        while block >= 0 and not mark[block]:
            mark[block], nearer[block] = _LAST if k < 0 else _NEEDED, as_integers(record(arena, block))[TOWARD]
            block = nearer[block]
    # Blocks wait at the far end of the order, which the listed ones never reach.
    length, top = 0, route.order.size - 1
    order[top] = head
    while top < route.order.size:
        block, top = order[top], top + 1
        order[length], places[block], mark[block], length = block, length, 0, length + 1
        header = as_integers(record(arena, block))
        for kind in _LAST, _NEEDED:
            for place in range(header[PORTS]):
                key = port_at(header, place)[0]
                if key >= 0 and mark[key] == kind:
                    top -= 1
                    order[top] = key
    return length


@helper
def _span(blocks: Ints1, block: int) -> tuple[int, int]:
    """Where a block's values start and stop."""
    low, high = 0, blocks.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if blocks[middle] < block else (low, middle)
    while high < blocks.size and blocks[high] == block:
        high += 1
    return low, high


@helper
def _condense(upper: Pointer, size: int) -> None:
    """Rotate the row below a triangle into it."""
    row = at(upper, size * size)
    for i in range(size):
        if row[i] != 0.0:
            length = math.hypot(upper[i * size + i], row[i])
            cosine, sine = upper[i * size + i] / length, row[i] / length
            for j in range(i, size):
                above = upper[i * size + j]
                upper[i * size + j], row[j] = cosine * above + sine * row[j], cosine * row[j] - sine * above


@helper
def _observe(focus: View, data: Values, span: tuple[int, int], work: Work, reduction: Reduction, score: Pointer) -> int:
    """Rotate each row onto one column, move the means along it, and drop it. Returns how many rows are deferred.

    A row that an unknown port fixes is carried along, to be observed later. If one that it all but fixes would lose
    digits, the count is past any limit.
    """
    (first, stop), g, stride = span, focus.given, focus.stride
    order, norms, errors = address(work.order), address(work.norms), at(address(reduction.upper), (g + 1) ** 2)
    for k in range(stop - first):
        order[k] = row = data.rows[first + k]
        address(work.floors)[row] = 0.0
        for j in range(g):
            size = abs(focus.factor[j * stride + row]) * reduction.scales[j] / MOST_GROWTH**2
            address(work.floors)[row] = max(work.floors[row], size)
    gains, used, deferred = rotate(focus, g, work, 0, stop - first, False), 0, 0
    for k in range(stop - first):
        used += norms[k] != 0.0
        for j in range(g + used, focus.columns if norms[k] != 0.0 else 0):
            focus.factor[j * stride + order[k]] = 0.0
    gain = at(focus.factor, g * stride)
    for k in range(stop - first):
        if norms[k] == 0.0:
            continue
        for j in range(g + data.values.shape[1]):  # The port's columns act as a mean, in which every value is zero.
            column = at(focus.factor, j * stride) if j < g else at(focus.mean, (j - g) * stride)
            value = 0.0 if j < g else data.values[first + k, j - g]
            z = (value - column[order[k]]) / norms[k]
            add_multiple(column, gain, z, focus.rows)
            column[order[k]] = value
            if reduction.is_on:
                errors[j] = z
                deferred += 2**30 if j < g and not abs(z) * reduction.scales[j] <= MOST_GROWTH else 0
            elif j == 0:
                score[0] += z * z
        if reduction.is_on:
            _condense(address(reduction.upper), g + 1)
        score[1], score[2], gain = score[1] + math.log(norms[k]), score[2] + 1, at(gain, stride)
    for i in range(g * stride, (focus.columns - gains + focus.sides) * stride):
        focus.factor[i] = focus.factor[i + gains * stride]
    focus.header[COLUMNS] -= gains
    for k in range(stop - first if reduction.is_on else 0):
        if norms[k] == 0.0:
            for j in range(focus.columns - gains + focus.sides):
                focus.factor[j * stride + focus.header[ROWS]] = focus.factor[j * stride + order[k]]
            add_port(focus.header, DEFERRED_KEY - first - k, 1)
            focus.header[ROWS] += 1
            deferred += 1
    return deferred


@helper
def space_to_move(focus: View, block: View, sides: int, spare: int) -> int:
    """The scratch that moving the focus into a block may take. The arena may need twice as much."""
    moved = focus.rows - focus.header[VARIABLES]
    rows = max(block.rows + focus.given + 2 * moved + spare, 2 * focus.rows)
    columns = max(focus.given + moved + block.columns, focus.columns + moved) + sides
    return work_size(rows, columns, focus.header[PORTS] + block.header[PORTS] + spare)


@kernel
def tour(
    arena: Arena,
    route: Route,
    end: int,
    data: Values,
    work: Work,
    reduction: Reduction,
    progress: Ints1,
    score: Floats1,
) -> int:
    """Take the focus along the route, and then back to `end` unless that is -1, observing each block's values.

    `score` gains the discrepancy, the log of the product of the sds, and the rank. It carries on from its `progress`
    if called again after it has paused or asked for space.
    """
    state, sides, buffer = address(progress), data.values.shape[1], aligned(work.focus)
    head, span = view(record(arena, state[HERE])), _span(data.blocks, state[HERE])
    spare = (span[1] - span[0]) * reduction.is_on
    needed = work_size(head.rows + spare, head.columns + sides, head.header[PORTS] + spare)
    if needed > work.focus.size or 2 * needed > room_in(arena):
        return needed
    focus = copy_block(head, buffer, in_lanes(head.rows + spare + 1), max(sides, head.sides), spare)
    outcome, passed = DONE, 0
    while True:
        here = state[HERE]
        if state[NEXT] < route.order.size and route.order[state[NEXT]] == here:
            state[NEXT] += 1
            if span[1] > span[0]:
                state[DEFERRED] += _observe(focus, data, span, work, reduction, address(score))
                focus, total = view(buffer), score[0]
                for i in range(focus.rows):
                    total += focus.mean[i]
                if state[DEFERRED] > focus.given + _MOST_DEFERRED or not math.isfinite(total):
                    return GIVEN_UP if reduction.is_on else OVERFLOWED
        onward = route.order[state[NEXT]] if state[NEXT] < route.order.size else -1
        if onward < 0 and (end < 0 or end == here):
            break
        is_new = onward >= 0 and route.nearer[onward] == here
        onward = onward if is_new else route.nearer[here]
        block, span = view(record(arena, onward)), _span(data.blocks, onward) if is_new else (0, 0)
        spare = (span[1] - span[0]) * reduction.is_on
        needed, passed = space_to_move(focus, block, sides, spare), passed + focus.stride * focus.columns
        if needed > work.focus.size or 2 * needed > room_in(arena) or passed > _PAUSE_AFTER + needed:
            outcome = PAUSED if passed > _PAUSE_AFTER + needed else needed
            break
        used = leave(focus, onward, work, arena, here, reduction.is_on, False)
        focus, state[HERE] = enter(block, view(aligned(work.message)), buffer, used, sides, spare), onward
    store(focus, arena, state[HERE])
    return outcome


@kernel
def cross(arena: Arena, head: int, key: int, message: Floats1, work: Work) -> int:
    """Take the focus from another shard with its `message`; or if that is empty, leave through the port with this key.

    The message for that shard is then in `work.stack`. Returns DONE, or the space that is needed.
    """
    block, buffer = view(record(arena, head)), aligned(work.focus)
    other = view(address(message)) if message.size else block
    rows, columns = 2 * (block.rows + other.rows) + other.columns, block.columns + other.columns
    needed = work_size(rows, columns + block.sides + other.sides, block.header[PORTS] + other.header[PORTS])
    if needed > work.focus.size or needed > room_in(arena):
        return needed
    if message.size:
        store(enter(block, other, buffer, other.columns, 1, 0), arena, head)
    else:
        leave(copy_block(block, buffer, in_lanes(block.rows + 1), block.sides, 0), key, work, arena, head, False, False)
        written = view(aligned(work.message))
        copy_block(written, address(work.stack), written.rows, written.sides, 0)
    return DONE


@kernel
def trim(arena: Arena) -> None:
    """Drop the columns of the changed blocks' means that followed the open round."""
    for k in range(arena.counts[TOUCHED]):
        header = as_integers(record(arena, arena.touched[k]))
        if header[SIDES] > 1:
            header[SIDES], header[SIZE] = 1, header[DATA] + header[ROWS] * (header[COLUMNS] + 1)
