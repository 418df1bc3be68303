"""Walks back along sparse steps by undoing their plane rotations, at O(d) for each."""

from typing import NamedTuple

from ...kernels.compiling import Floats1, Floats3, Ints2, kernel
from ...kernels.simd import LANES, add_scaled, address, at, load, store, zeros8
from .planes import turn


class RotationLog(NamedTuple):
    """What `advance` leaves in the place of records, if it has a row of `marks` for each step and one more.

    A row has where the step's rotations start in `turns`, and its number of gains. After its rotations come the
    standardised errors of those gains, for each column of the mean. `loads` (T, n, d) is F, times the `weights` of
    the states, times P.
    """

    turns: Floats1
    marks: Ints2
    weights: Floats1
    loads: Floats3


@kernel
def unwind(
    rotations: RotationLog, first: int, sides: int, columns: int, used: int, coordinates: Floats3, out: Floats3
) -> None:
    """Turn beliefs about the port after the last step into those about the port before step `first`.

    Both are the first d rows of `coordinates[0]`, which has a row for each of a block's `columns`, and d more. A row
    is its means and then its factor, of which `used` entries are in use, and each step's noise takes some more.
    `out` (T, n, width) gets the loads times the port before each step.
    """
    (steps, n, d), (_, rows, width) = rotations.loads.shape, coordinates.shape
    port, work, marks = address(coordinates), at(address(coordinates), rows * width), address(rotations.marks)
    for t in range(steps - 1, first - 1, -1):
        gains = marks[2 * t + 1]
        start, errors = at(address(rotations.turns), marks[2 * t]), marks[2 * t + 2] - marks[2 * t] - gains * sides
        noise = max(columns - gains - d, 0)
        for j in range(gains + d + noise):
            for i in range(0, used + noise, LANES):
                store(
                    work,
                    j * width + i,
                    load(port, (j - gains) * width + i, zeros8()) if gains <= j < gains + d else zeros8(),
                )
        for k in range(sides):
            for j in range(gains):
                work[j * width + k] = start[errors + k * gains + j]
        for j in range(noise):
            work[(gains + d + j) * width + used + j] = 1.0
        used += noise
        for k in range(errors - 4, -1, -4):
            one, other = at(work, int(start[k]) * width), at(work, int(start[k + 1]) * width)
            turn(one, other, start[k + 2], -start[k + 3], 0, used)
        for s in range(n):
            loads, row = at(address(rotations.loads), (t * n + s) * d), at(address(out), (t * n + s) * width)
            for j in range(d):
                for i in range(0, used if loads[j] != 0.0 else 0, LANES):
                    store(row, i, add_scaled(load(row, i, zeros8()), load(work, j * width + i, zeros8()), loads[j]))
        port, work = work, port
    for i in range(d * width * ((steps - first) % 2)):
        work[i] = port[i]
