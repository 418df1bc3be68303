"""Routes through a tree whose vertices each point toward the focus. The vertices are shards."""

from collections.abc import Callable, Iterable

Branches = dict[int, list[int]]


def branches(head: int, targets: Iterable[int], toward: Callable[[int], int | None]) -> Branches:
    """The paths from `head` out to the targets, as each vertex's next vertices. Costs only those paths."""
    outward: Branches = {head: []}
    for target in targets:
        vertex, beyond = target, list[int]()
        while vertex not in outward:
            outward[vertex], beyond = beyond, [vertex]
            nearer = toward(vertex)
            assert nearer is not None
            vertex = nearer
        outward[vertex].extend(beyond)
    return outward


def tour(head: int, targets: Iterable[int], toward: Callable[[int], int | None], end: int | None = None) -> list[int]:
    """A shortest walk from `head` past every target to `end`, or else to the last target met."""
    outward = branches(head, targets if end is None else (*targets, end), toward)
    vertex = end
    while vertex is not None and vertex != head:
        nearer = toward(vertex)
        assert nearer is not None
        outward[nearer].sort(key=vertex.__eq__)
        vertex = nearer
    walk, length = [head], 1
    path = [(head, iter(outward[head]))]
    while path:
        onward = next(path[-1][1], None)
        if onward is None:
            path.pop()
            walk.extend(vertex for vertex, _ in path[-1:])
        else:
            path.append((onward, iter(outward[onward])))
            walk.append(onward)
        if (onward is not None) if end is None else (path and walk[-1] == end):
            length = len(walk)
    return walk[:length]
