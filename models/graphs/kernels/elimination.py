"""Moralises a DAG and triangulates it by greedy elimination. It knows no algebra."""

from typing import NamedTuple

from ....beliefs.kernels.compiling import Ints1, Ints2, helper, inlined, kernel
from ....beliefs.kernels.simd import Pointer, address, at

# What `eliminate` reports.
FINISHED, NO_SPACE, CLIQUE_TOO_LARGE, TOO_MANY_ENTRIES = range(4)
# The columns of a node's row: its list of neighbours; its number of living ones; and its place in the heap.
START, LENGTH, _ROOM, _DEGREE, _FILL, _PLACE, _IS_SIMPLICIAL, POSITION, NODE_FIELDS = range(9)
_USED, _EDGES, _HEAP_SIZE = range(3)
# Counting the fill of a node with more neighbours costs more than it saves; its upper bound stands in.
_MOST_COUNTED = 40
# With a matrix, more neighbours than this are joined a word at a time, and their lists lapse.
_MOST_LISTED = 64
_LAPSED = -1


class Lists(NamedTuple):
    """The k-th list is `items[starts[k] : starts[k + 1]]`."""

    starts: Ints1
    items: Ints1


class Graph(NamedTuple):
    """Each node's row, with its neighbours in the `pool`; those that are eliminated are dropped when next met.

    `edges` is a matrix of bits with a spare row if it `is_matrix`, and else a hash table. All start as zeros, but
    POSITION as -1.
    """

    nodes: Ints2
    pool: Ints1
    edges: Ints1
    is_matrix: bool
    heap: Ints1
    counts: Ints1


@inlined
def _bits(graph: Graph, node: int) -> Pointer:
    return at(address(graph.edges), node * (len(graph.nodes) // 64 + 1))


@helper
def _has_edge(graph: Graph, one: int, other: int, add: bool) -> bool:
    edges, size = address(graph.edges), len(graph.nodes)
    if graph.is_matrix:
        found = (_bits(graph, one)[other >> 6] >> (other & 63)) & 1
        if add and not found:
            _bits(graph, one)[other >> 6] |= 1 << (other & 63)
            _bits(graph, other)[one >> 6] |= 1 << (one & 63)
        return bool(found)
    key, mask = min(one, other) * size + max(one, other) + 1, graph.edges.size - 1
    slot = ((key * -7046029254386353131) >> 24) & mask  # Fibonacci hashing.
    while edges[slot] and edges[slot] != key:
        slot = (slot + 1) & mask
    found = edges[slot] == key
    if add:
        edges[slot] = key
    return bool(found)


@inlined
def _row(graph: Graph, node: int) -> Pointer:
    return at(address(graph.nodes), node * NODE_FIELDS)


@helper
def _join(graph: Graph, one: int, other: int) -> bool:
    """Add an edge unless it is there. False if there is no space."""
    pool, counts = address(graph.pool), address(graph.counts)
    if _has_edge(graph, one, other, True):
        return True
    counts[_EDGES] += 1
    for node, neighbour in (one, other), (other, one):
        row = _row(graph, node)
        row[_DEGREE] += 1
        if row[_ROOM] == _LAPSED:
            continue
        if row[LENGTH] == row[_ROOM]:
            row[_ROOM] = 2 * row[_ROOM] + 2
            if counts[_USED] + row[_ROOM] > graph.pool.size:
                return False
            for k in range(row[LENGTH]):
                pool[counts[_USED] + k] = pool[row[START] + k]
            row[START], counts[_USED] = counts[_USED], counts[_USED] + row[_ROOM]
        pool[row[START] + row[LENGTH]], row[LENGTH] = neighbour, row[LENGTH] + 1
    return graph.is_matrix or 2 * counts[_EDGES] < graph.edges.size


@helper
def _join_all(graph: Graph, start: int, stop: int) -> bool:
    """Join each pair of the nodes in this part of the pool. False if there is no space."""
    if not graph.is_matrix or stop - start <= _MOST_LISTED:
        for i in range(start, stop):
            for j in range(i + 1, stop):
                if not _join(graph, graph.pool[i], graph.pool[j]):
                    return False
        return True
    joined, words = _bits(graph, len(graph.nodes)), len(graph.nodes) // 64 + 1
    for word in range(words):
        joined[word] = 0
    for i in range(start, stop):
        joined[graph.pool[i] >> 6] |= 1 << (graph.pool[i] & 63)
    for i in range(start, stop):
        node, added = graph.pool[i], -1
        row, bits = _row(graph, node), _bits(graph, node)
        for word in range(words):
            new, bits[word] = joined[word] & ~bits[word], bits[word] | joined[word]
            while new:
                new, added = new & (new - 1), added + 1
        bits[node >> 6] ^= 1 << (node & 63)
        row[_DEGREE], row[_ROOM] = row[_DEGREE] + added, _LAPSED
    return True


@inlined
def _can_relist(graph: Graph, degree: int) -> bool:
    """Whether there is space for a node's list, and for a short one for each neighbour."""
    return not graph.is_matrix or bool(graph.counts[_USED] + (_MOST_COUNTED + 1) * degree <= graph.pool.size)


@helper
def _living(graph: Graph, node: int) -> int:
    """Drop a node's eliminated neighbours. Returns where the others start in the pool."""
    row, pool, kept = _row(graph, node), address(graph.pool), 0
    if row[_ROOM] == _LAPSED:
        row[START], row[LENGTH], row[_ROOM], bits = graph.counts[_USED], 0, row[_DEGREE], _bits(graph, node)
        address(graph.counts)[_USED] += row[_DEGREE]
        for other in range(len(graph.nodes)):
            if (bits[other >> 6] >> (other & 63)) & 1 and _row(graph, other)[POSITION] < 0:
                pool[row[START] + row[LENGTH]], row[LENGTH] = other, row[LENGTH] + 1
    for k in range(row[LENGTH] if row[LENGTH] > row[_DEGREE] else 0):
        if _row(graph, pool[row[START] + k])[POSITION] < 0:
            pool[row[START] + kept], kept = pool[row[START] + k], kept + 1
    row[LENGTH] = row[_DEGREE]
    return int(row[START])


@helper
def _count_fill(graph: Graph, node: int) -> None:
    """Twice the number of edges that eliminating it would add."""
    row = _row(graph, node)
    degree = row[_DEGREE]
    row[_FILL] = 0 if row[_IS_SIMPLICIAL] else degree * (degree - 1)
    if row[_FILL] and degree <= _MOST_COUNTED:
        start = _living(graph, node)
        for i in range(start, start + degree):
            for j in range(i + 1, start + degree):
                row[_FILL] -= 2 * _has_edge(graph, graph.pool[i], graph.pool[j], False)


@inlined
def _precedes(heap: Pointer, place: int, fill: int, rank: int) -> bool:
    return bool(heap[2 * place] < fill or (heap[2 * place] == fill and heap[2 * place + 1] < rank))


@helper
def _put(graph: Graph, place: int, fill: int, rank: int) -> None:
    """Put an entry in the heap, from this vacant place up or down. Its `rank` is its node's degree and then number."""
    heap, size = address(graph.heap), graph.counts[_HEAP_SIZE]
    while True:
        other = (place - 1) // 2
        if not place or _precedes(heap, other, fill, rank):
            other = 2 * place + 1
            other += other + 1 < size and _precedes(heap, other + 1, heap[2 * other], heap[2 * other + 1])
            if other >= size or not _precedes(heap, other, fill, rank):
                break
        heap[2 * place], heap[2 * place + 1] = heap[2 * other], heap[2 * other + 1]
        _row(graph, heap[2 * place + 1] & 0xFFFFFFFF)[_PLACE], place = place, other
    heap[2 * place], heap[2 * place + 1] = fill, rank
    _row(graph, rank & 0xFFFFFFFF)[_PLACE] = place


@helper
def _rank(graph: Graph, node: int, place: int) -> None:
    _count_fill(graph, node)
    _put(graph, place, _row(graph, node)[_FILL], _row(graph, node)[_DEGREE] << 32 | node)


@kernel
def eliminate(parents: Lists, sizes: Ints1, graph: Graph, largest: int, most_entries: int) -> tuple[int, int, int]:
    """Eliminate the node that adds the fewest edges, then has the fewest, then comes first.

    Each node is left with its POSITION in that order, and its neighbours at that time. A clique may have up to
    `largest` variables, given the nodes' `sizes`. Returns what happened, and the node and size of a refused clique.
    """
    heap, counts, entries = address(graph.heap), address(graph.counts), 0
    for node in range(sizes.size):
        for i in range(parents.starts[node], parents.starts[node + 1]):
            for j in range(i, parents.starts[node + 1]):
                if not _join(graph, parents.items[i], node if j == i else parents.items[j]):
                    return NO_SPACE, 0, 0
    for node in range(sizes.size):
        counts[_HEAP_SIZE] += 1
        _rank(graph, node, node)
    for position in range(sizes.size):
        node, last = heap[1] & 0xFFFFFFFF, counts[_HEAP_SIZE] - 1
        counts[_HEAP_SIZE] = last
        if last:
            _put(graph, 0, heap[2 * last], heap[2 * last + 1])
        if not _can_relist(graph, _row(graph, node)[_DEGREE]):
            return NO_SPACE, 0, 0
        row, start, size = _row(graph, node), _living(graph, node), sizes[node]
        row[POSITION], stop = position, start + row[_DEGREE]
        for i in range(start, stop):
            size += sizes[graph.pool[i]]
        entries += 0 if row[_IS_SIMPLICIAL] else size * size
        if not row[_IS_SIMPLICIAL] and (size > largest or entries > most_entries):
            return CLIQUE_TOO_LARGE if size > largest else TOO_MANY_ENTRIES, node, size
        if not (_join_all(graph, start, stop if row[_FILL] else start) and _can_relist(graph, row[_DEGREE])):
            return NO_SPACE, 0, 0
        for i in range(start, stop):
            other = _row(graph, graph.pool[i])
            other[_DEGREE] -= 1
            other[_IS_SIMPLICIAL] = other[_DEGREE] == row[_DEGREE] - 1 or (other[_IS_SIMPLICIAL] and not row[_FILL])
        for i in range(start, stop):
            _rank(graph, graph.pool[i], _row(graph, graph.pool[i])[_PLACE])
    return FINISHED, 0, 0


@kernel
def merge_bags(graph: Graph, order: Ints1, homes: Ints1, leaders: Ints1, links: Ints1) -> int:
    """Find the maximal cliques among the *bags*: each node with its neighbours when it was eliminated, in this `order`.

    `homes`, all -1, gets each node's clique, `leaders` the node whose bag each clique is, and `links`, all -1, the
    node that joins a node's clique to the next. Returns the number of cliques.
    """
    home, count = address(homes), 0
    for k in range(order.size):
        node, parent = order[k], -1
        row = _row(graph, node)
        if home[node] < 0:
            home[node], address(leaders)[count], count = count, node, count + 1
        for i in range(row[START], row[START] + row[LENGTH]):
            if parent < 0 or _row(graph, graph.pool[i])[POSITION] < _row(graph, parent)[POSITION]:
                parent = graph.pool[i]
        if parent >= 0 and _row(graph, parent)[LENGTH] == row[LENGTH] - 1 and home[parent] < 0:
            home[parent] = home[node]  # The parent's bag is inside this one.
        else:
            address(links)[node] = parent
    return count


@helper
def _is_before(lists: Lists, one: int, other: int) -> bool:
    i, j = lists.starts[one], lists.starts[other]
    while i < lists.starts[one + 1] and j < lists.starts[other + 1] and lists.items[i] == lists.items[j]:
        i, j = i + 1, j + 1
    return bool(j < lists.starts[other + 1] and (i == lists.starts[one + 1] or lists.items[i] < lists.items[j]))


@kernel
def sort_lists(lists: Lists, order: Ints1, keys: Ints1, scratch: Ints1) -> None:
    """Put `order` in the order of a dictionary, by merge-sorting each of its runs with equal `keys`."""
    result, first = address(order), 0
    while first < order.size:
        last, width = first + 1, 1
        while last < order.size and keys[last] == keys[first]:
            last += 1
        while width < last - first:
            for low in range(first, last - width, 2 * width):
                i, j, high = low, low + width, min(low + 2 * width, last)
                for k in range(low, high):
                    takes_first = j == high or (i < low + width and not _is_before(lists, result[j], result[i]))
                    address(scratch)[k] = result[i] if takes_first else result[j]
                    i, j = i + takes_first, j + 1 - takes_first
                for k in range(low, high):
                    result[k] = scratch[k]
            width *= 2
        first = last
