"""One step of a DLM as one block: build it from the template, then rotate and observe.

With `theta[t] = a + P w`, the block's columns are `w` and the coordinates of `nu[t]` and `omega[t+1]`.
Its rows are the observable ones, then `theta[t+1]`, then `w` itself: the port back to step t - 1. The
observable rows are `x[t]` alone, or in a *full* block `x[t]`, `nu[t]`, `omega[t+1]` and `theta[t]`.
Rotating the observed rows and then `theta[t+1]` sorts the columns into gains, the next port, and noise.
"""

import math
from typing import Any, NamedTuple

from ...values.arrays import Floats
from .compiling import helper, inlined
from .dense import affine, copy_columns, product
from .rotations import ALWAYS, triangulate
from .simd import LANES, Pointer, add_scaled, at, load, store, zeros8
from .thresholds import LARGEST_SQUARED, SMALLEST_SQUARED


class Step(NamedTuple):
    """Sizes and scratch for one block. Matrices are column-major work matrices."""

    states: int
    series: int
    observable: int
    rows: int
    columns: int
    stride: int
    work: Pointer
    prior: Pointer  # The block before any rotation; its first `states` columns multiply theta[t].
    mean: Pointer
    origin: Pointer
    floors: Pointer
    norms: Pointer
    inverses: Pointer
    scratch: Pointer
    order: Pointer
    reach: Pointer


@helper
def lay_out(states: int, series: int, observable: int, noises: int, stride: int, space: Pointer, slots: Pointer) -> Any:
    """Divide zeroed scratch, which the `Template` sizes, among the parts of a `Step`."""
    columns = states + noises
    prior = at(space, (columns + states) * stride)
    vectors = at(prior, columns * stride)
    return Step(
        states,
        series,
        observable,
        observable + 2 * states,
        columns,
        stride,
        space,
        prior,
        vectors,
        at(vectors, stride),
        at(vectors, 2 * stride),
        at(vectors, 3 * stride),
        at(vectors, 4 * stride),
        at(vectors, 5 * stride),
        slots,
        at(slots, stride),
    )


@inlined
def entry(stack: Floats, start: Pointer, t: int) -> Pointer:
    """The matrix for step t in a stack; the last one serves all later steps."""
    return at(start, min(t, stack.shape[0] - 1) * stack.shape[1] * stack.shape[2])


@helper
def fill(step: Step, F: Pointer, G: Pointer, V: Pointer, W: Pointer, rank_v: int) -> None:
    """Write the block's prior from the step's matrices; `V` and `W` are lower triangular factors."""
    d, n, stride, prior, after = step.states, step.series, step.stride, step.prior, step.observable
    nu, omega = at(prior, d * stride), at(prior, (d + rank_v) * stride)
    rank_w = step.columns - d - rank_v
    copy_columns(prior, stride, F, n, n, d)
    copy_columns(at(prior, after), stride, G, d, d, d)
    copy_columns(nu, stride, V, n, n, rank_v)
    copy_columns(at(omega, after), stride, W, d, d, rank_w)
    for i in range(n):
        step.reach[i] = d + min(i + 1, rank_v)
    for i in range(d):
        step.reach[after + i] = d + rank_v + min(i + 1, rank_w)
        step.floors[after + i] = ALWAYS
    if after > n:
        for i in range(n):
            step.reach[n + i] = step.reach[i]
            for j in range(rank_v):
                nu[j * stride + n + i] = V[j * n + i]
        for i in range(d):
            step.reach[2 * n + i] = step.reach[after + i]
            step.reach[2 * n + d + i] = d
            prior[i * stride + 2 * n + d + i] = 1.0
            for j in range(rank_w):
                omega[j * stride + 2 * n + i] = W[j * d + i]


@helper
def rotate(step: Step, factor: Pointer, values: Pointer, width: int, keep: bool) -> tuple[int, int]:
    """Build and rotate the block for theta's `factor` P, observing the `values` that are not NaN.

    Returns the number of observed rows, and of gain columns. With `keep`, every row stays valid.
    """
    d, stride, work = step.states, step.stride, step.work
    observed = 0
    for i in range(width):
        step.order[observed] = i
        observed += values[i] == values[i]
    for i in range(d):
        step.order[observed + i] = step.observable + i
    product(work, stride, step.prior, stride, factor, step.observable + d, d, False)
    for i in range((step.observable + d + LANES - 1) & -LANES, step.rows, LANES):
        for j in range(d):
            store(work, j * stride + i, zeros8())
    for i in range(d * stride, step.columns * stride, LANES):
        store(work, i, load(step.prior, i, zeros8()))
    for i in range(d):
        work[i * stride + step.observable + d + i] = 1.0
    rows, count = step.rows, observed + d
    gains = triangulate(
        work, stride, rows, step.columns, step.order, count, step.reach, step.floors, step.norms, step.scratch, keep
    )
    for k in range(observed):
        step.inverses[k] = 1.0 / step.norms[k] if step.norms[k] != 0.0 else 0.0
    return observed, gains - d


@inlined
def observe(step: Step, observed: int, expected: Pointer, values: Pointer, errors: Pointer) -> float:
    """Set `step.mean` to the rows' adjusted expectations, and `errors` to the standardised errors.

    Returns their sum of squares.
    """
    mean, stride, gain = step.mean, step.stride, step.work
    affine(mean, step.origin, step.prior, stride, expected, step.rows, step.states)
    squares = 0.0
    for k in range(observed):
        row = step.order[k]
        z = (values[row] - mean[row]) * step.inverses[k]
        errors[row] = z
        if step.norms[k] != 0.0:
            squares += z * z
            for i in range(0, step.rows, LANES):
                store(mean, i, add_scaled(load(mean, i, zeros8()), load(gain, i, zeros8()), z))
            gain = at(gain, stride)
    return squares


@inlined
def log_determinant(step: Step, observed: int) -> float:
    """The log of the product of the observed rows' sds, with as few logarithms as the range allows."""
    total, running = 0.0, 1.0
    for k in range(observed):
        if step.norms[k] != 0.0:
            if SMALLEST_SQUARED < running * step.norms[k] < LARGEST_SQUARED:
                running *= step.norms[k]
            else:
                total += math.log(step.norms[k])
    return total + math.log(running)
