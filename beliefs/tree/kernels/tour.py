"""The focus's tour of a shard's blocks, observing as it goes."""

import math
from typing import NamedTuple

from ...kernels.compiling import Floats1, Floats2, Ints1, helper, kernel
from ...kernels.dense import add_multiple
from ...kernels.simd import Pointer, address, aligned, as_integers, at
from .arena import TOUCHED, Arena, record, room_in
from .blocks import (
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
DONE, PAUSED, OVERFLOWED = 0, -1, -2
# The fields of a tour's progress.
HERE, NEXT = range(2)

_NEEDED, _LAST = 1, 2
# Entries of blocks to pass between two chances for Ctrl-C.
_PAUSE_AFTER = 10**8


class Route(NamedTuple):
    """The blocks on the paths from the root to some targets, in `order`: each before those beyond it.

    By block, `nearer` has its neighbour toward the root, and `places` its place in the order.
    """

    order: Ints1
    nearer: Ints1
    places: Ints1


class Values(NamedTuple):
    """Observations, sorted by block: the block and row of each, and its `values` (count, K). None is redundant."""

    blocks: Ints1
    rows: Ints1
    values: Floats2


@kernel
def branches(arena: Arena, root: int, targets: Ints1, end: int, route: Route, marks: Ints1) -> int:
    """Fill in the route, with the path to `end`, unless that is -1, last. Returns its length. `marks` stay zero."""
    order, nearer, places, mark = address(route.order), address(route.nearer), address(route.places), address(marks)
    mark[root] = _LAST
    for k in range(-1, targets.size):
        block = end if k < 0 else targets[k]
        while block >= 0 and not mark[block]:
            mark[block], nearer[block] = _LAST if k < 0 else _NEEDED, as_integers(record(arena, block))[TOWARD]
            block = nearer[block]
    # Blocks wait at the far end of the order, which the listed ones never reach.
    length, top = 0, route.order.size - 1
    order[top] = root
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
def _observe(focus: View, data: Values, span: tuple[int, int], work: Work, score: Pointer) -> None:
    """Rotate each row onto one column, move the means along it, and drop it."""
    (first, stop), stride, order, norms = span, focus.stride, address(work.order), address(work.norms)
    for k in range(stop - first):
        order[k] = data.rows[first + k]
    gains, gain = rotate(focus, 0, work, 0, stop - first, True), focus.factor
    for k in range(stop - first):
        if norms[k] == 0.0:
            continue
        for j in range(data.values.shape[1]):
            column, value = at(focus.mean, j * stride), data.values[first + k, j]
            z = (value - column[order[k]]) / norms[k]
            add_multiple(column, gain, z, focus.rows)
            column[order[k]] = value
            score[0] += z * z if j == 0 else 0.0
        score[1], score[2], gain = score[1] + math.log(norms[k]), score[2] + 1, at(gain, stride)
    for i in range((focus.columns - gains + focus.sides) * stride):
        focus.factor[i] = focus.factor[i + gains * stride]
    focus.header[COLUMNS] -= gains


@helper
def space_to_move(focus: View, block: View, sides: int) -> int:
    """The scratch that moving the focus into a block may take. The arena may need twice as much."""
    moved = focus.rows - focus.header[VARIABLES]
    rows, columns = max(block.rows + moved, 2 * focus.rows), max(block.columns, focus.columns) + moved + sides
    return work_size(rows, columns, focus.header[PORTS] + block.header[PORTS])


@kernel
def tour(arena: Arena, route: Route, end: int, data: Values, work: Work, progress: Ints1, score: Floats1) -> int:
    """Take the focus along the route, and then back to `end` unless that is -1, observing each block's values.

    `score` gains the discrepancy, the log of the product of the sds, and the rank. It carries on from its `progress`
    if called again after it has paused or asked for space.
    """
    state, sides, buffer = address(progress), data.values.shape[1], aligned(work.focus)
    root = view(record(arena, state[HERE]))
    needed = work_size(root.rows, root.columns + sides, root.header[PORTS] + 0)
    if needed > work.focus.size or 2 * needed > room_in(arena):
        return needed
    focus, outcome, passed = copy_block(root, buffer, in_lanes(root.rows + 1), max(sides, root.sides)), DONE, 0
    while True:
        here = state[HERE]
        if state[NEXT] < route.order.size and route.order[state[NEXT]] == here:
            state[NEXT], span = state[NEXT] + 1, _span(data.blocks, here)
            if span[1] > span[0]:
                _observe(focus, data, span, work, address(score))
                focus, total = view(buffer), score[0]
                for i in range(focus.rows):
                    total += focus.mean[i]
                if not math.isfinite(total):
                    return OVERFLOWED
        onward = route.order[state[NEXT]] if state[NEXT] < route.order.size else -1
        if onward < 0 and (end < 0 or end == here):
            break
        onward = onward if onward >= 0 and route.nearer[onward] == here else route.nearer[here]
        block = view(record(arena, onward))
        needed, passed = space_to_move(focus, block, sides), passed + focus.stride * focus.columns
        if needed > work.focus.size or 2 * needed > room_in(arena) or passed > _PAUSE_AFTER + needed:
            outcome = PAUSED if passed > _PAUSE_AFTER + needed else needed
            break
        used = leave(focus, onward, work, arena, here, False)
        focus, state[HERE] = enter(block, view(aligned(work.message)), buffer, used, sides), onward
    store(focus, arena, state[HERE])
    return outcome


@kernel
def cross(arena: Arena, root: int, key: int, message: Floats1, work: Work) -> int:
    """Take the focus from another shard with its `message`; or if that is empty, leave through the port with this key.

    The message for that shard is then in `work.stack`. Returns DONE, or the space that is needed.
    """
    block, buffer = view(record(arena, root)), aligned(work.focus)
    other = view(address(message)) if message.size else block
    rows, columns = 2 * (block.rows + other.rows) + other.columns, block.columns + other.columns
    needed = work_size(rows, columns + block.sides + other.sides, block.header[PORTS] + other.header[PORTS])
    if needed > work.focus.size or needed > room_in(arena):
        return needed
    if message.size:
        store(enter(block, other, buffer, other.columns, 1), arena, root)
    else:
        leave(copy_block(block, buffer, in_lanes(block.rows + 1), block.sides), key, work, arena, root, False)
        written = view(aligned(work.message))
        copy_block(written, address(work.stack), written.rows, written.sides)
    return DONE


@kernel
def trim(arena: Arena) -> None:
    """Drop the columns of the changed blocks' means that followed the open round."""
    for k in range(arena.counts[TOUCHED]):
        header = as_integers(record(arena, arena.touched[k]))
        if header[SIDES] > 1:
            header[SIDES], header[SIZE] = 1, header[DATA] + header[ROWS] * (header[COLUMNS] + 1)
