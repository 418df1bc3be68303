"""Steps of the likelihood's kernels, on the work matrix that score.py describes."""

from typing import NamedTuple

from .compiling import Ints1, Ints2, helper, inlined
from .dense import dot
from .simd import LANES, Pointer, add_scaled, address, at, load, store, zeros8

# The lists of entries. V is a diagonal; a full one is NU, a variance of further states.
F, G, V, W, NU, SERIES_INTERCEPT, STATE_INTERCEPT, M0, C0 = range(9)


class Entries(NamedTuple):
    """For each list, a row of `lists` has its run of `rows` and `columns`, the offset of its numbers, and how far
    that moves at each step. `starts` divides F by rows. `places` has each state's among the `tracked` ones, whose
    columns of F and G get a gradient, or -1."""

    lists: Ints2
    rows: Ints1
    columns: Ints1
    starts: Ints1
    tracked: Ints1
    places: Ints1


class Listed(NamedTuple):
    rows: Pointer
    columns: Pointer
    numbers: Pointer
    size: int


@inlined
def listed(entries: Entries, numbers: Pointer, kind: int, t: int) -> Listed:
    own = at(address(entries.lists), 4 * kind)
    rows, columns = at(address(entries.rows), own[0]), at(address(entries.columns), own[0])
    return Listed(rows, columns, at(numbers, own[2] + t * own[3]), own[1] - own[0])


@inlined
def clear(target: Pointer, width: int) -> None:
    for i in range(0, width, LANES):
        store(target, i, zeros8())


@inlined
def add(target: Pointer, source: Pointer, scale: float, width: int) -> None:
    for i in range(0, width, LANES):
        store(target, i, add_scaled(load(target, i, zeros8()), load(source, i, zeros8()), scale))


@inlined
def _multiply(target: Pointer, source: Pointer, matrix: Listed, stride: int, d: int, width: int) -> None:
    for i in range(d):
        clear(at(target, i * stride), width)
    for e in range(matrix.size):
        add(at(target, matrix.rows[e] * stride), at(source, matrix.columns[e] * stride), matrix.numbers[e], width)


@helper
def move(target: Pointer, work: Pointer, matrix: Listed, stride: int, d: int, width: int, evens: bool) -> None:
    """target = [M P M', M a], from work = [P, a], which is spoilt."""
    _multiply(target, work, matrix, stride, d, d)
    for i in range(d):
        for j in range(d):
            work[i * stride + j] = target[j * stride + i]
    _multiply(target, work, matrix, stride, d, width)
    for i in range(d if evens else 0):
        for j in range(i):
            target[i * stride + j] = target[j * stride + i] = (target[i * stride + j] + target[j * stride + i]) / 2


@inlined
def scatter(work: Pointer, stride: int, own: Listed) -> None:
    for e in range(own.size):
        work[own.rows[e] * stride + own.columns[e]] += own.numbers[e]


@inlined
def solved(target: Pointer, columns: Pointer, solution: Pointer, sides: int, active: int) -> None:
    """Put the start's solution into some columns of the mean. They become its expectation and a factor."""
    clear(target, active)
    for k in range(active):
        add(target, at(solution, k * sides), columns[k], active)


@helper
def foreseen(
    target: Pointer, work: Pointer, weights: Pointer, means: Pointer, solution: Pointer, stride: int, d: int, sides: int
) -> None:
    """target = [N c, a + c r]: for a state with means a and covariance c with the work matrix's, its smoothed means."""
    clear(target, d)
    solved(at(target, d), means, solution, sides, sides)
    for j in range(d):
        if weights[j] != 0.0:
            add(target, at(work, j * stride), weights[j], d + sides)


@inlined
def weigh(
    work: Pointer,
    gain: Pointer,
    solution: Pointer,
    sums: Pointer,
    vector: Pointer,
    stride: int,
    d: int,
    sides: int,
    active: int,
) -> float:
    """The variance of a value's smoothing error, given the start. That error goes after d entries of `vector`."""
    inverse, shared, pulls = gain[0], at(gain, 1), at(vector, d)
    clear(sums, d + active)
    for j in range(d):
        add(sums, at(work, j * stride), shared[j] * inverse, d + active)
    weight = inverse + dot(shared, sums, d) * inverse
    solved(pulls, at(shared, d), solution, sides, active)
    for j in range(d):
        vector[j] = -sums[j]
    for j in range(active):
        pulls[j] = -pulls[j] * inverse - sums[d + j]
    for j in range(active, active + LANES):
        pulls[j] = 0.0
    return float(weight)


@inlined
def pass_back(
    work: Pointer,
    loadings: Listed,
    first: int,
    last: int,
    weight: float,
    sums: Pointer,
    vector: Pointer,
    stride: int,
    d: int,
    width: int,
) -> None:
    """Add to [N, r] the value that was just weighed, which has this run of the loadings."""
    for e in range(first, last):
        vector[loadings.columns[e]] += weight * loadings.numbers[e]
    for e in range(first, last):
        add(at(work, loadings.columns[e] * stride), vector, loadings.numbers[e], width)
    for e in range(first, last):
        for j in range(d):
            work[j * stride + loadings.columns[e]] -= sums[j] * loadings.numbers[e]
