"""One step of a DLM as one block: build it from the system matrices, then rotate and observe.

With `theta[t] = a + P w`, the block's columns are `w` and the coordinates of `nu[t]` and `omega[t+1]`.
Its rows are the observable ones, then `theta[t+1]`, then `w` itself: the port back to step t - 1. The
observable rows are `x[t]` alone, or in a *full* block `x[t]`, `nu[t]`, `omega[t+1]` and `theta[t]`.
Rotating the observed rows and then `theta[t+1]` sorts the columns into gains, the next port, and noise.
"""

import math
from typing import Any, NamedTuple

from ....values.arrays import Floats
from ...kernels.compiling import Floats2, Floats3, helper, inlined
from ...kernels.dense import affine, banded_affine, copy, copy_columns, find_bands, product
from ...kernels.rotations import ALWAYS, Matrix, Pivots, Scratch, triangulate
from ...kernels.simd import LANES, Pointer, add_scaled, address, aligned, at, load, store, zeros8
from ...kernels.thresholds import LARGEST_SQUARED, SMALLEST_SQUARED
from .planes import triangulate_sparse


class Matrices(NamedTuple):
    """Stacks of F, G and lower triangular factors of V and W, each transposed; and the entry for the first step.

    A row of `intercepts` has those of x and then of the next theta. If the blocks are `sparse`, their zeros are used.
    """

    F: Floats3
    G: Floats3
    V: Floats3
    W: Floats3
    intercepts: Floats2
    first: int
    sparse: bool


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
    origin: Pointer  # Zeros.
    intercepts: Pointer
    floors: Pointer
    norms: Pointer
    inverses: Pointer
    scratch: Pointer
    order: Pointer
    reach: Pointer
    sparse: bool
    bands: Pointer


@helper
def lay_out(matrices: Matrices, observable: int, scratch: Scratch, has_port: bool) -> Any:
    """Divide the scratch, which the `SystemMatrices` size, among the parts of a `Step`."""
    states, series, noises = matrices.G.shape[1], matrices.F.shape[2], matrices.V.shape[1] + matrices.W.shape[1]
    stride, space, slots = scratch.stride, aligned(scratch.space), address(scratch.slots)
    columns = states + noises
    prior = at(space, (columns + states) * stride)
    vectors = at(prior, columns * stride)
    return Step(
        states,
        series,
        observable,
        observable + (1 + has_port) * states,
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
        at(vectors, 6 * stride),
        slots,
        at(slots, stride),
        matrices.sparse,
        at(slots, 2 * stride),
    )


@inlined
def matrix_of(step: Step) -> Matrix:
    return Matrix(step.work, step.stride, step.rows, step.columns)


@inlined
def pivots_of(step: Step) -> Pivots:
    return Pivots(step.order, step.reach, step.floors, step.norms, step.scratch)


@inlined
def is_constant(matrices: Matrices) -> bool:
    return len(matrices.F) + len(matrices.G) + len(matrices.V) + len(matrices.W) == 4


@inlined
def entries(matrices: Matrices, t: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """F, G, V and W for the step that is t after the first."""
    F, G, V, W, _, first, _ = matrices
    return _entry(F, first + t), _entry(G, first + t), _entry(V, first + t), _entry(W, first + t)


@inlined
def intercepts_at(matrices: Matrices, t: int) -> Pointer:
    stack = matrices.intercepts
    return at(address(stack), min(matrices.first + t, len(stack) - 1) * stack.shape[1])


@inlined
def set_intercepts(step: Step, matrices: Matrices, t: int) -> None:
    given = intercepts_at(matrices, t)
    copy(step.intercepts, given, step.series)
    copy(at(step.intercepts, step.observable), at(given, step.series), step.states)


@inlined
def _entry(stack: Floats, t: int) -> Pointer:
    """The matrix for step t in a stack; the last one serves all later steps."""
    return at(address(stack), min(t, stack.shape[0] - 1) * stack.shape[1] * stack.shape[2])


@helper
def fill(step: Step, matrices: Matrices, t: int) -> None:
    """Write the prior of the block that is t after the first."""
    (F, G, V, W), rank_v = entries(matrices, t), matrices.V.shape[1]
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
    if step.sparse:
        find_bands(step.bands, prior, stride, step.rows, d)


@helper
def rotate(
    step: Step, factor: Pointer, values: Pointer, width: int, keep: bool, log: Pointer, logs: int
) -> tuple[int, int, int]:
    """Build and rotate the block for theta's `factor` P, observing the `values` that are not NaN.

    Returns the number of observed rows and of gain columns, and how much of the `log` a sparse block has used.
    With `keep`, every row stays valid.
    """
    d, stride, work = step.states, step.stride, step.work
    observed = 0
    for i in range(width):
        step.order[observed] = i
        observed += values[i] == values[i]
    for i in range(d):
        step.order[observed + i] = step.observable + i
    if step.sparse:
        for j in range(d):
            column = at(factor, j * d)
            banded_affine(
                at(work, j * stride), step.origin, step.prior, stride, column, step.observable + d, step.bands, j
            )
    else:
        product(work, stride, step.prior, stride, factor, step.observable + d, d, False)
    for i in range((step.observable + d + LANES - 1) & -LANES, step.rows, LANES):
        for j in range(d):
            store(work, j * stride + i, zeros8())
    for i in range(d * stride, step.columns * stride, LANES):
        store(work, i, load(step.prior, i, zeros8()))
    for i in range(d):
        work[i * stride + step.observable + d + i] = 1.0
    if step.sparse:
        gains, used = triangulate_sparse(
            matrix_of(step), pivots_of(step), observed + d, keep, at(step.bands, stride), log, logs
        )
    else:
        gains, used = triangulate(matrix_of(step), pivots_of(step), observed + d, keep), 0
    for k in range(observed):
        step.inverses[k] = 1.0 / step.norms[k] if step.norms[k] != 0.0 else 0.0
    return observed, gains - d, used


@inlined
def observe(step: Step, observed: int, is_real: bool, expected: Pointer, values: Pointer, errors: Pointer) -> float:
    """Set `step.mean` to the rows' adjusted expectations, and `errors` to the standardised errors.

    Only the column of means that `is_real` has intercepts. Returns the errors' sum of squares.
    """
    mean, stride, gain = step.mean, step.stride, step.work
    start = step.intercepts if is_real else step.origin
    if step.sparse:
        banded_affine(mean, start, step.prior, stride, expected, step.rows, step.bands, 0)
    else:
        affine(mean, start, step.prior, stride, expected, step.rows, step.states)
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
