"""The shape of a tree of blocks: orders of nodes and cliques, copies that split up hubs, and what neighbours share."""

from typing import NamedTuple

from ....beliefs.kernels.compiling import Ints1, Ints2, kernel
from ....beliefs.kernels.heaps import pop, push
from ....beliefs.kernels.simd import address, at
from .elimination import Lists


class Shape(NamedTuple):
    """Each block's `members`, which are variables, and its parent or -1; and each one's children.

    A block has so many variables `shared` with its parent. From its start in `members`, `inner` has their rows in
    it, and `outer` their rows in the parent.
    """

    starts: Ints1
    members: Ints1
    parents: Ints1
    child_starts: Ints1
    children: Ints1
    shared: Ints1
    inner: Ints1
    outer: Ints1


@kernel
def parents_first(parents: Lists, children: Lists, order: Ints1, depths: Ints1, waiting: Ints1) -> int:
    """Order nodes by generation, and those without parents as they are first named. Returns how many are in no cycle.

    It is the order of a clique's variables, so it must stay as it is. `depths` and `waiting` start as zeros.
    """
    queue, wait, count = address(order), address(waiting), 0
    for node in range(order.size):
        for k in range(parents.starts[node] - 1, parents.starts[node + 1]):
            named = node if k < parents.starts[node] else parents.items[k]
            if not wait[named]:
                wait[named] = 1 + parents.starts[named + 1] - parents.starts[named]
                if wait[named] == 1:
                    queue[count], count = named, count + 1
    done = 0
    while done < count:
        node, done = queue[done], done + 1
        for k in range(children.starts[node], children.starts[node + 1]):
            child = children.items[k]
            wait[child], address(depths)[child] = wait[child] - 1, depths[node] + 1
            if wait[child] == 1:
                queue[count], count = child, count + 1
    return count


@kernel
def span(neighbours: Lists, first: int, parents: Ints1, order: Ints1) -> None:
    """A spanning forest, breadth first from `first` and then from each vertex not reached. `parents` start as -2."""
    parent, queue, count, done = address(parents), address(order), 0, 0
    for k in range(-1, parents.size):
        root = first if k < 0 else k
        if parent[root] == -2:
            parent[root], queue[count], count = -1, root, count + 1
        while done < count:
            vertex, done = queue[done], done + 1
            for i in range(neighbours.starts[vertex], neighbours.starts[vertex + 1]):
                if parent[neighbours.items[i]] == -2:
                    parent[neighbours.items[i]], queue[count], count = vertex, neighbours.items[i], count + 1


@kernel
def split_hubs(blocks: Lists, parents: Ints1, children: Lists, held: Ints1, seen: Ints1) -> int:
    """Hang each hub's children from a balanced tree of partial copies, so that no block has more than three edges.

    `blocks` and `parents` have the cliques, and room for copies. `children` is overwritten, and `held` and `seen`
    are zeros by variable. Returns the number of blocks, or -1 if their members need more room.
    """
    starts, members, count = address(blocks.starts), address(blocks.items), children.starts.size - 1
    for hub in range(children.starts.size - 1):
        level, length = (
            at(address(children.items), children.starts[hub]),
            children.starts[hub + 1] - children.starts[hub],
        )
        most = 2 + (parents[hub] < 0)
        for i in range(starts[hub], starts[hub + 1] if length > most else 0):
            address(held)[members[i]] = hub + 1
        while length > most:
            for pair in range(length // 2):
                used = starts[count]
                if used + starts[hub + 1] - starts[hub] > blocks.items.size:
                    return -1
                for child in level[2 * pair], level[2 * pair + 1]:
                    address(parents)[child] = count
                    for i in range(starts[child], starts[child + 1]):
                        if held[members[i]] == hub + 1 and seen[members[i]] != count:
                            members[used], address(seen)[members[i]], used = members[i], count, used + 1
                address(parents)[count], starts[count + 1], level[pair], count = hub, used, count, count + 1
            level[length // 2] = level[length - 1] if length % 2 else level[length // 2]
            length = (length + 1) // 2
    return count


@kernel
def find_shared(shape: Shape, holders: Ints1, rows: Ints1) -> None:
    """Fill in `shared`, which starts as zeros, `inner` and `outer`. `holders` and `rows` are zeros by variable."""
    for block in range(shape.parents.size):
        first, last = shape.child_starts[block], shape.child_starts[block + 1]
        for i in range(shape.starts[block], shape.starts[block + 1] if last > first else 0):
            address(holders)[shape.members[i]], address(rows)[shape.members[i]] = block + 1, i - shape.starts[block]
        for k in range(first, last):
            child = shape.children[k]
            start = shape.starts[child]
            for i in range(start, shape.starts[child + 1]):
                if holders[shape.members[i]] == block + 1:
                    place = start + shape.shared[child]
                    address(shape.inner)[place], address(shape.outer)[place] = i - start, rows[shape.members[i]]
                    address(shape.shared)[child] += 1


@kernel
def depth_first(shape: Shape, root: int, order: Ints1, sizes: Ints1) -> None:
    """List the blocks so that each branch is a run, with its number of blocks in `sizes`, which start as ones."""
    listed, top = address(order), order.size - 1
    listed[top] = root
    for length in range(order.size):
        block, top = listed[top], top + 1
        listed[length] = block
        for k in range(shape.child_starts[block], shape.child_starts[block + 1]):
            top -= 1
            listed[top] = shape.children[k]
    for k in range(order.size - 1, 0, -1):
        address(sizes)[shape.parents[order[k]]] += sizes[order[k]]


@kernel
def nearest_first(children: Lists, places: Ints1, waiting: Ints1, order: Ints1, heaps: Ints2) -> None:
    """Order nodes so that each next one is the nearest, by `places` on a line, of those whose parents are done.

    `waiting` has their numbers of parents. The two `heaps` hold the nodes that are ready, behind and ahead.
    """
    behind, ahead, here = address(heaps), at(address(heaps), order.size), 0
    count_behind, count_ahead, first, last = 0, 0, 0, order.size
    for done in range(order.size):
        for k in range(first, last):
            node = children.items[k] if done else k
            address(waiting)[node] -= done > 0
            if waiting[node] == 0 and places[node] <= here:
                push(behind, count_behind, places[node] << 32 | node)
                count_behind += 1
            elif waiting[node] == 0:
                push(ahead, count_ahead, -(places[node] << 32 | node))
                count_ahead += 1
        if count_behind and (not count_ahead or here - (behind[0] >> 32) <= (-ahead[0] >> 32) - here):
            key, count_behind = pop(behind, count_behind), count_behind - 1
        else:
            key, count_ahead = -pop(ahead, count_ahead), count_ahead - 1
        node, here = key & 0xFFFFFFFF, key >> 32
        address(order)[done], first, last = node, children.starts[node], children.starts[node + 1]
