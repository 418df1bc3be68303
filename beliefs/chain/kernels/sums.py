"""Weighted sums of a DLM's variables: in toward the focus for their variance, and back out for what they bear on.

There are K sums at once. Each step is built and rotated again as a full block, and has `weights` (K, observable rows).
What the steps before it add to a sum is a weight on the block's port: that is its row of `ports` (T + 1, K, d).
"""

from typing import NamedTuple

from ...kernels.compiling import Floats2, Floats3, helper, inlined, kernel
from ...kernels.dense import dot
from ...kernels.rotations import Scratch, clear_finished
from ...kernels.simd import LANES, Pointer, add_scaled, address, at, load, store, zeros8
from ...kernels.thresholds import NEGLIGIBLE
from .step import Matrices, Step, fill, is_constant, lay_out, matrix_of, observe, pivots_of, rotate, set_intercepts
from .walks import Records


class Sums(NamedTuple):
    """The `spare` has three rows, each as long as a block's stride and its columns together."""

    weights: Floats3
    ports: Floats3
    spare: Floats2


@inlined
def flushed(number: float) -> float:
    return 0.0 if abs(number) < NEGLIGIBLE else number


@helper
def _rebuild(
    step: Step, matrices: Matrices, held: Records, t: int, before: int, observed: int, gains: int
) -> tuple[int, int]:
    """Make step t the block in hand, where step `before` was, or none for -1. Returns its observed rows and gains."""
    offsets, (sides, width) = address(held.offsets), held.values.shape[1:]
    if before < 0 or not is_constant(matrices):
        fill(step, matrices, t)
    if before < 0 or len(matrices.intercepts) > 1:
        set_intercepts(step, matrices, t)
    if before < 0 or offsets[t] != offsets[before]:
        values = at(address(held.values), t * sides * width)
        observed, gains, _ = rotate(step, at(address(held.arena), offsets[t]), values, width, True, step.scratch, 0)
        clear_finished(matrix_of(step), pivots_of(step), observed)
    return observed, gains


@inlined
def _project(step: Step, gains: int, weights: Pointer, port: Pointer, coordinates: Pointer) -> None:
    """The sum's weights on the block's next port, and then on its own noise."""
    d, factor, count = step.states, at(step.work, gains * step.stride), step.columns - gains
    for j in range(max(count, d)):
        coordinates[j] = dot(at(factor, j * step.stride + step.observable + d), port, d) if j < count else 0.0
    for i in range(step.observable):
        for j in range(count if weights[i] != 0.0 else 0):
            coordinates[j] += factor[j * step.stride + i] * weights[i]


@kernel
def pull(matrices: Matrices, scratch: Scratch, held: Records, sums: Sums, totals: Floats2) -> None:
    """Fill in the `ports` from the first. A row of `totals` gains the variance, and then any columns of the mean."""
    (steps, count, rows), (sides, width), d = sums.weights.shape, held.values.shape[1:], held.expected.shape[2]
    step, coordinates, observed, gains = lay_out(matrices, rows, scratch, True), address(sums.spare), 0, 0
    for t in range(steps):
        observed, gains = _rebuild(step, matrices, held, t, t - 1, observed, gains)
        weights, ports = at(address(sums.weights), t * count * rows), at(address(sums.ports), t * count * d)
        for k in range(count):
            _project(step, gains, at(weights, k * rows), at(ports, k * d), coordinates)
            for j in range(d):
                ports[(count + k) * d + j] = flushed(coordinates[j])
            address(totals)[k * totals.shape[1]] += dot(
                at(coordinates, d), at(coordinates, d), step.columns - gains - d
            )
        for side in range(min(sides, totals.shape[1] - 1)):
            values = at(address(held.values), (t * sides + side) * width)
            observe(step, observed, side == 0, at(address(held.expected), (t * sides + side) * d), values, step.scratch)
            for k in range(count):
                own = dot(at(weights, k * rows), step.mean, rows) + dot(at(ports, k * d), at(step.mean, rows + d), d)
                address(totals)[k * totals.shape[1] + 1 + side] += own


@helper
def _mix(
    step: Step, held: Records, t: int, observed: int, shares: Pointer, count: int, values: Pointer, errors: Pointer
) -> None:
    """`observe`, for these shares of the first so many columns of the mean. It also mixes the `values`."""
    (sides, width), d, expected = held.values.shape[1:], step.states, at(values, held.values.shape[2])
    for i in range(width + d):
        values[i] = 0.0
    for side in range(min(sides, count)):
        for i in range(width):
            values[i] += shares[side] * address(held.values)[(t * sides + side) * width + i]
        for i in range(d):
            expected[i] += shares[side] * address(held.expected)[(t * sides + side) * d + i]
    observe(step, observed, shares[0] != 0.0, expected, values, errors)


@helper
def _spread(step: Step, gains: int, coordinates: Pointer, carried: Pointer) -> None:
    """Add to the mean what these coordinates do, with the `carried` ones for the next port. Then carry on."""
    d = step.states
    for j in range(step.columns - gains):
        column, scale = at(step.work, (gains + j) * step.stride), carried[j] if j < d else coordinates[j]
        for i in range(0, step.rows, LANES):
            store(step.mean, i, add_scaled(load(step.mean, i, zeros8()), load(column, i, zeros8()), scale))
    for j in range(d):
        carried[j] = flushed(step.mean[step.observable + d + j])


@helper
def _undo(
    step: Step, observed: int, gains: int, errors: Pointer, slopes: Pointer, carried: Pointer, out: Pointer
) -> None:
    """Go back through `observe` with the sum's `slopes` in the rows' means, for its slopes in the values.

    What is `carried` is its slope in the next step's expected state, and becomes that in this step's. The start's
    estimate falls as the standardised errors rise, and `errors` has by how much that moves the sum.
    """
    d, gain = step.states, at(step.work, gains * step.stride)
    for j in range(d):
        slopes[step.observable + j] = carried[j]
    for k in range(observed - 1, -1, -1):
        if step.norms[k] != 0.0:
            row, gain = step.order[k], at(gain, -step.stride)
            out[row] = (dot(gain, slopes, step.rows) - errors[row]) * step.inverses[k]
            slopes[row] -= out[row]
    for j in range(d):
        carried[j] = flushed(dot(at(step.prior, j * step.stride), slopes, step.observable + d))


@kernel
def push(
    matrices: Matrices,
    scratch: Scratch,
    held: Records,
    sums: Sums,
    shares: Floats2,
    carried: Floats2,
    weighs: bool,
    out: Floats3,
) -> None:
    """Walk back. `out`, zeroed, gets each row's covariance with each sum, plus these `shares` of its mean's columns.

    `carried` (K, d) is the same for the last port, and becomes that for the first. If it `weighs`, each observed row
    gets instead the weight of its value in the sum's expectation.
    """
    (steps, count, rows), d, length = sums.weights.shape, held.expected.shape[2], sums.spare.shape[1]
    step, own, observed, gains = lay_out(matrices, rows, scratch, True), address(sums.spare), 0, 0
    values, errors = at(own, length), at(own, 2 * length)
    for t in range(steps - 1, -1, -1):
        observed, gains = _rebuild(step, matrices, held, t, t + 1 if t + 1 < steps else -1, observed, gains)
        for k in range(count):
            weights, found = at(address(sums.weights), (t * count + k) * rows), at(address(out), (t * count + k) * rows)
            port, onward = at(address(sums.ports), (t * count + k) * d), at(address(carried), k * d)
            _mix(step, held, t, observed, at(address(shares), k * shares.shape[1]), shares.shape[1], values, errors)
            if weighs:
                for i in range(rows):
                    own[i] = weights[i]
                for j in range(d):
                    own[rows + d + j] = port[j]
                _undo(step, observed, gains, errors, own, onward, found)
                continue
            _project(step, gains, weights, port, own)
            _spread(step, gains, own, onward)
            for i in range(rows):
                found[i] = step.mean[i]
            for i in range(observed):
                found[step.order[i]] = values[step.order[i]]
