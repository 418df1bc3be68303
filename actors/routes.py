"""Routes through a tree whose vertices each point toward the focus. The vertices are shards."""

from collections.abc import Callable, Iterable

Branches = dict[int, list[int]]


def branches(root: int, targets: Iterable[int], toward: Callable[[int], int | None]) -> Branches:
    """The paths from `root` out to the targets, as each vertex's next vertices. Costs only those paths."""
    outward: Branches = {root: []}
    for target in targets:
        vertex = target
        beyond = list[int]()
        while vertex not in outward:
            outward[vertex] = beyond
            beyond = [vertex]
            nearer = toward(vertex)
            assert nearer is not None
            vertex = nearer
        outward[vertex].extend(beyond)
    return outward


def tour(root: int, targets: Iterable[int], toward: Callable[[int], int | None]) -> list[int]:
    """A walk from `root` past every target, which stops at the last one met."""
    outward = branches(root, targets, toward)
    walk = [root]
    length = 1
    path = [(root, iter(outward[root]))]
    while path:
        onward = next(path[-1][1], None)
        if onward is None:
            path.pop()
            walk.extend(vertex for vertex, _ in path[-1:])
        else:
            path.append((onward, iter(outward[onward])))
            walk.append(onward)
            length = len(walk)
    return walk[:length]
