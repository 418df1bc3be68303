"""Builds a graph's prior blocks, from a DAG's equations or from typed cliques, and cuts them into shards."""

import math
from typing import Any, NamedTuple

from ....beliefs.kernels.compiling import Floats1, Ints1, helper, kernel
from ....beliefs.kernels.dense import add_multiple
from ....beliefs.kernels.simd import address, aligned, as_integers, at
from ....beliefs.kernels.thresholds import ROUNDING, TYPING, UNTYPED
from ....beliefs.tree.kernels.arena import Arena, record, reserve, room_in
from ....beliefs.tree.kernels.blocks import (
    COLUMNS,
    DATA,
    FIELDS,
    GIVEN,
    NOWHERE,
    PORTS,
    SIZE,
    TOWARD,
    VARIABLES,
    View,
    Work,
    add_port,
    begin,
    copy_block,
    enter,
    in_lanes,
    leave,
    port_at,
    rotate,
    size_of,
    store,
    view,
)
from ....beliefs.tree.kernels.rules import Equations
from ....beliefs.tree.kernels.tour import DONE, space_to_move
from .shape import Shape


class Nodes(NamedTuple):
    """A DAG's nodes, parents first: where each one's variables start, a block that holds it with its parents, and
    the rank of its noise.

    A variable is its intercept plus the terms from `term_starts`: a slope times a source, which is an earlier
    variable, or -1 - k for the k-th coordinate of its node's noise. All of a node's variables have the same sources.
    """

    starts: Ints1
    families: Ints1
    ranks: Ints1
    intercepts: Floats1
    term_starts: Ints1
    sources: Ints1
    slopes: Floats1


class Turns(NamedTuple):
    """The `nodes` in the order in which they are written, the block for each, and whether the focus goes there."""

    nodes: Ints1
    blocks: Ints1
    move_focus: Ints1


class Cliques(NamedTuple):
    """Typed cliques: `means` in the order of their members, and from `squares` on, each one's variance and its factor.

    Both are (n, n) and row-major, and the factor has zeros past its rank.
    """

    means: Floats1
    squares: Ints1
    variances: Floats1
    factors: Floats1
    ranks: Ints1


@helper
def _lay_out(shape: Shape, arena: Arena, number: int) -> Any:
    """A block of zeros given what it shares with its parent, with room for noise in each of its other variables."""
    size, given = shape.starts[number + 1] - shape.starts[number], shape.shared[number]
    rows, first, last = size, shape.child_starts[number], shape.child_starts[number + 1]
    for k in range(first, last):
        rows += shape.shared[shape.children[k]]
    target = reserve(arena, number, size_of(rows, size + 1, last - first))
    header = begin(target, rows, rows, given, 1, last - first).header
    header[GIVEN], header[VARIABLES] = given, size
    header[TOWARD] = shape.parents[number] if shape.parents[number] >= 0 else NOWHERE
    for k in range(first, last):
        add_port(header, shape.children[k], shape.shared[shape.children[k]])
    return view(target)


@helper
def _add_noise(arena: Arena, number: int, count: int) -> Any:
    """The block with so many more columns of zeros."""
    block = view(record(arena, number))
    size = block.header[DATA] + block.rows * (block.columns + count + 1)
    target = reserve(arena, number, size)
    if size > block.header[SIZE]:
        block = copy_block(block, target, block.rows, 1)
    for i in range(block.rows * (count + 1) - 1 if count else -1, -1, -1):
        block.mean[i] = block.mean[i - block.rows * count] if i >= block.rows * count else 0.0
    block.header[COLUMNS] += count
    return view(target)


@helper
def _row_of(shape: Shape, block: int, variable: int) -> int:
    """-1 if the block, whose members ascend, lacks it."""
    low, high = shape.starts[block], shape.starts[block + 1]
    while low < high:
        middle = (low + high) // 2
        if shape.members[middle] == variable:
            return int(middle - shape.starts[block])
        low, high = (middle + 1, high) if shape.members[middle] < variable else (low, middle)
    return -1


@helper
def _holds_family(shape: Shape, block: int, nodes: Nodes, variable: int) -> bool:
    for k in range(nodes.term_starts[variable], nodes.term_starts[variable + 1]):
        if nodes.sources[k] >= 0 and _row_of(shape, block, nodes.sources[k]) < 0:
            return False
    return _row_of(shape, block, variable) >= 0


@helper
def _focus_on(shape: Shape, arena: Arena, number: int, work: Work, filled: Ints1, path: Ints1) -> int:
    """Move the focus to a block, keeping ports' unused rows for later variables. Returns DONE or the space needed."""
    length, buffer = 0, aligned(work.focus)
    while number != NOWHERE:
        address(path)[length], length, number = number, length + 1, view(record(arena, number)).header[TOWARD] + 0
    focus = view(record(arena, path[length - 1]))
    for k in range(length - 1, 0, -1):
        here, onward = path[k], path[k - 1]
        block = view(record(arena, onward))
        needed = space_to_move(focus, block, 1)
        if needed > work.focus.size or 2 * needed > room_in(arena):
            return needed
        if k == length - 1:
            focus = copy_block(focus, buffer, in_lanes(focus.rows + 1), 1)
        used = leave(focus, onward, work, arena, here, True)
        address(filled)[onward if shape.parents[onward] == here else here] = used
        focus = enter(block, view(aligned(work.message)), buffer, used, 1)
    store(focus, arena, path[0])
    return DONE


@helper
def _spread(shape: Shape, arena: Arena, number: int, variable: int, filled: Ints1, waiting: Ints1) -> None:
    """Pass a new variable from this block to all others that hold it, as one more coordinate of each port."""
    address(waiting)[0], count = number, 1
    while count:
        number, count = waiting[count - 1], count - 1
        block, row = view(record(arena, number)), _row_of(shape, number, variable)
        start = block.header[VARIABLES] + 0
        for place in range(block.header[PORTS]):
            other, size = port_at(block.header, place)
            there = _row_of(shape, other, variable)
            if there >= 0:
                edge = other if shape.parents[other] == number else number
                for j in range(block.columns + 1):
                    block.factor[j * block.rows + start + filled[edge]] = block.factor[j * block.rows + row]
                onward = view(record(arena, other))
                onward.factor[filled[edge] * onward.rows + there] = 1.0
                address(filled)[edge], address(waiting)[count], count = filled[edge] + 1, other, count + 1
            start += size


@kernel
def plan_turns(shape: Shape, nodes: Nodes, turns: Turns, toward: Ints1) -> float:
    """Find each turn's block, and whether the focus must come there first. `toward` starts as the blocks' parents.

    Returns the work of all the moves: the cube of the size of each block that the focus passes.
    """
    work = 0.0
    for turn in range(turns.nodes.size):
        number, first = nodes.families[turns.nodes[turn]], nodes.starts[turns.nodes[turn]]
        while toward[number] >= 0 and _holds_family(shape, toward[number], nodes, first):
            number = toward[number]
        # Rows spread only away from the focus.
        must_move = toward[number] >= 0 and _row_of(shape, toward[number], first) >= 0
        address(turns.blocks)[turn], address(turns.move_focus)[turn] = number, must_move
        nearer = -1
        while must_move and number >= 0:
            size = float(shape.starts[number + 1] - shape.starts[number])
            work += size * size * size
            onward = toward[number]
            address(toward)[number] = nearer
            nearer, number = number, onward
    return work


@kernel
def from_equations(
    shape: Shape, nodes: Nodes, turns: Turns, arena: Arena, work: Work, filled: Ints1, scratch: Ints1
) -> tuple[int, int]:
    """Write each node as a combination of its parents' rows plus new noise, so that no variance is ever formed.

    `filled` is zeros by block, and `scratch` starts with the blocks in the order in which to lay them out. Returns DONE
    or the space needed, and the block that has the focus.
    """
    for k in range(shape.parents.size):
        _lay_out(shape, arena, scratch[k])
    focus = scratch[0]
    for turn in range(turns.nodes.size):
        node, number = turns.nodes[turn], turns.blocks[turn]
        first = nodes.starts[node]
        if turns.move_focus[turn]:
            needed, focus = _focus_on(shape, arena, number, work, filled, scratch), number
            if needed:
                return needed, focus
        block = view(record(arena, number))
        needed = block.header[DATA] + block.rows * (block.columns + nodes.ranks[node] + 1)
        if needed > room_in(arena):
            return needed, focus
        old, block = block.columns, _add_noise(arena, number, nodes.ranks[node])
        for variable in range(first, nodes.starts[node + 1]):
            row = at(block.factor, _row_of(shape, number, variable))
            row[block.columns * block.rows] = nodes.intercepts[variable]
            for k in range(nodes.term_starts[variable], nodes.term_starts[variable + 1]):
                if nodes.sources[k] < 0:
                    row[(old - 1 - nodes.sources[k]) * block.rows] = nodes.slopes[k]
                    continue
                source = at(block.factor, _row_of(shape, number, nodes.sources[k]))
                for j in range(block.columns + 1):
                    row[j * block.rows] += nodes.slopes[k] * source[j * block.rows]
            _spread(shape, arena, number, variable, filled, scratch)
    return DONE, focus


@helper
def _given_shared(shape: Shape, cliques: Cliques, number: int, arena: Arena, work: Work) -> Any:
    """A clique's block, whose first columns are the shared variables themselves."""
    start, given, square = shape.starts[number], shape.shared[number], cliques.squares[number]
    n, order, norms = shape.starts[number + 1] - start, address(work.order), address(work.norms)
    root = begin(aligned(work.focus), n, in_lanes(n + 1), cliques.ranks[number], 0, 0)
    for i in range(n):
        for j in range(root.columns):
            root.factor[j * root.stride + i] = cliques.factors[square + i * n + j]
    for k in range(given):
        order[k] = shape.inner[start + k]
        address(work.floors)[order[k]] = UNTYPED * math.sqrt(cliques.variances[square + order[k] * (n + 1)])
    used = rotate(root, 0, work, 0, given, False)
    block = _add_noise(arena, number, min(root.columns - used, n - given))
    for j in range(block.columns - given):
        add_multiple(at(block.factor, (given + j) * block.rows), at(root.factor, (used + j) * root.stride), 1.0, n)
    for k in range(given - 1, -1, -1):  # Back substitution through the triangle of the shared rows.
        if norms[k] != 0.0:
            used -= 1
            column, own = at(block.factor, k * block.rows), at(root.factor, used * root.stride)
            add_multiple(column, own, 1.0, n)
            for later in range(k + 1, given):
                add_multiple(
                    column, at(block.factor, later * block.rows), -own[order[later]] * (norms[later] != 0.0), n
                )
            for i in range(n):
                column[i] /= norms[k]
    add_multiple(block.mean, at(address(cliques.means), start), 1.0, n)
    for k in range(given):
        add_multiple(block.mean, at(block.factor, k * block.rows), -cliques.means[start + order[k]], n)
    return block


@kernel
def from_cliques(shape: Shape, cliques: Cliques, arena: Arena, work: Work) -> None:
    """Write each clique, and each copy of one, given the variables that it shares with its parent."""
    for number in range(shape.parents.size):
        block = _lay_out(shape, arena, number)
        if number < cliques.ranks.size:
            block = _given_shared(shape, cliques, number, arena, work)
        for k in range(block.given):
            for j in range(block.columns + 1):
                block.factor[j * block.rows + shape.inner[shape.starts[number] + k]] = 1.0 if j == k else 0.0
        row = block.header[VARIABLES] + 0
        for place in range(block.header[PORTS]):
            child, count = port_at(block.header, place)
            for j in range(block.columns + 1):
                column = at(block.factor, j * block.rows)
                for k in range(count):
                    column[row + k] = column[shape.outer[shape.starts[child] + k]]
            row += count


@kernel
def first_disagreement(shape: Shape, cliques: Cliques) -> tuple[int, int, int]:
    """The first clique that gives shared variables other beliefs than its parent does, or -1; and the places among them
    of the two variables at fault, the second being -1 for an expectation."""
    for number in range(shape.parents.size):
        start, parent = shape.starts[number], shape.parents[number]
        for j in range(-1, shape.shared[number]):
            for i in range(shape.shared[number]):
                n, m = shape.starts[number + 1] - start, shape.starts[parent + 1] - shape.starts[parent]
                own, other = (
                    at(address(cliques.variances), cliques.squares[number]),
                    at(address(cliques.variances), cliques.squares[parent]),
                )
                a, b = shape.inner[start + i], shape.outer[start + i]
                sd = math.sqrt(max(own[a * (n + 1)], other[b * (m + 1)]))
                if j < 0:
                    mean = cliques.means[shape.starts[parent] + b]
                    differs = abs(cliques.means[start + a] - mean) > TYPING * sd + 10 * ROUNDING * abs(mean)
                else:
                    c, d = shape.inner[start + j], shape.outer[start + j]
                    scale = sd * math.sqrt(max(own[c * (n + 1)], other[d * (m + 1)]))
                    differs = abs(own[a * n + c] - other[b * m + d]) > TYPING * scale
                if differs:
                    return number, i, j
    return -1, 0, 0


@kernel
def exact_rows(
    shape: Shape, cliques: Cliques, arena: Arena, singular: Ints1, variables: int, found: Equations
) -> tuple[int, int]:
    """The equations of the `singular` cliques' new variables that have no noise of their own, in that order.

    Where noises are tied together, their coordinates become sources too, numbered from `variables`. Returns the
    number of equations, and of variables with those.
    """
    count, terms = 0, 0
    for k in range(singular.size):
        number = singular[k]
        block, start, square = view(record(arena, number)), shape.starts[number], cliques.squares[number]
        n, noisy_rows, noisy_columns = block.header[VARIABLES] + 0, 0, 0
        for j in range(block.given, block.columns):
            is_noisy = False
            for i in range(n):
                is_noisy |= _is_typed(block, cliques, square, i, j, 1.0)
            noisy_columns += is_noisy
        for i in range(n):
            noisy_rows += _has_noise(block, cliques, square, i)
        shared = 0
        for i in range(n):
            if shared < block.given and shape.inner[start + shared] == i:
                shared += 1
            elif noisy_rows > noisy_columns or not _has_noise(block, cliques, square, i):
                size = abs(cliques.means[start + i])
                for j in range(block.columns):
                    row = shape.inner[start + j] if j < block.given else -1
                    sd = math.sqrt(cliques.variances[square + row * (n + 1)]) if row >= 0 else 1.0
                    if _is_typed(block, cliques, square, i, j, sd):
                        slope = block.factor[j * block.rows + i]
                        source = shape.members[start + row] if row >= 0 else variables + j - block.given
                        address(found.sources)[terms], address(found.slopes)[terms], terms = source, slope, terms + 1
                        size += abs(slope * cliques.means[start + row]) if row >= 0 else 0.0
                address(found.targets)[count], address(found.constants)[count] = shape.members[start + i], block.mean[i]
                address(found.sizes)[count], address(found.starts)[count + 1], count = size, terms, count + 1
        variables += block.columns - block.given if noisy_rows > noisy_columns else 0
    return count, variables


@helper
def _is_typed(block: View, cliques: Cliques, square: int, row: int, column: int, sd: float) -> bool:
    """Whether an entry, whose coordinate has this sd, is more than the rounding of a typed variance."""
    variance = cliques.variances[square + row * (block.header[VARIABLES] + 1)]
    return bool(abs(block.factor[column * block.rows + row]) * sd > UNTYPED * math.sqrt(variance))


@helper
def _has_noise(block: View, cliques: Cliques, square: int, row: int) -> bool:
    found = False
    for j in range(block.given, block.columns):
        found |= _is_typed(block, cliques, square, row, j, 1.0)
    return found


@kernel
def read_links(arena: Arena, toward: Ints1, sizes: Ints1) -> None:
    """Each block's neighbour toward the focus, or -1, and the size of its record."""
    for number in range(toward.size):
        header = as_integers(record(arena, number))
        address(toward)[number], address(sizes)[number] = max(header[TOWARD] + 0, -1), header[SIZE]


@kernel
def extract(arena: Arena, blocks: Ints1, shards: Ints1, places: Ints1, offsets: Ints1, records: Floats1) -> None:
    """Copy one shard's blocks to their `offsets`. Keys become `places` in the shard, or ~shard for another one."""
    for k in range(blocks.size):
        source, target = record(arena, blocks[k]), at(address(records), offsets[k])
        for i in range(as_integers(source)[SIZE]):
            target[i] = source[i]
        header = as_integers(target)
        for place in range(-1, header[PORTS]):
            field = TOWARD if place < 0 else FIELDS + 2 * place
            if header[field] != NOWHERE:
                other = header[field]
                header[field] = places[other] if shards[other] == shards[blocks[k]] else ~shards[other]
