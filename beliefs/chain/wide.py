"""Steps of a DLM with hundreds of states, by BLAS. They read and write the records of kernels/walks.py.

This twin of the kernels pays because matrix products run at twice the speed of rotations. It takes the Cholesky factor
of each sum of squares, which is accurate only if that is well conditioned. Where one is not, the kernels take the step.

With `theta = a + P w`, `A` = F P over V's factor, and `H` = G over W's factor, w has the precision `I + A'A` given x,
and `I + A'A + (H P)'(H P)` given the next theta too. Every matrix here is column-major.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ...values.arrays import Floats
from ..kernels.thresholds import SETTLED
from .kernels.walks import DIAGONALS, PORTS, VARIANCES, Output, PortArrays, Records
from .system import SystemMatrices

# A sum of squares is factored only if, with a unit diagonal, its inverse has no greater norm than this.
_MOST_CONDITION = 1e4
# A matrix is multiplied as a sparse one if at most this share of its entries are not zero.
_SPARSE_SHARE = 0.02


class _IllConditionedError(Exception):
    pass


class _Moves(NamedTuple):
    """G, H and W."""

    G: Any
    H: Any
    W: Floats

    @classmethod
    def of(cls, G: Floats, root: Floats) -> "_Moves":
        if not root.diagonal().all():
            raise _IllConditionedError
        H = blas.dtrsm(1.0, root, G, lower=1)
        G, H = (sparse.csr_array(M) if np.count_nonzero(M) <= _SPARSE_SHARE * M.size else M for M in (G, H))
        return cls(G, H, blas.dsyrk(1.0, root, lower=1))


class _Observed(NamedTuple):
    """What the values that are `seen` tell of w. Its variance is then `U U'`.

    U is the transposed inverse of `root`; or with few values `I - Y'Z`, which costs far less.
    """

    seen: Any
    noise: Floats
    A: Floats
    root: Floats
    Y: Floats | None = None
    Z: Floats | None = None

    @classmethod
    def of(cls, F: Floats, V: Floats, seen: Any, P: Floats) -> "_Observed":
        if not seen.any():
            return cls(seen, V[:0, :0], F[:0], V[:0, :0])
        noise = V if seen.all() else _cholesky(blas.dsyrk(1.0, V[seen].T, trans=1, lower=1))
        A = blas.dtrsm(1.0, noise, _times(np.asfortranarray(F[seen]), P), lower=1, overwrite_b=1)
        count, d = A.shape
        if 3 * count > d:
            return cls(seen, noise, A, _cholesky(_plus_identity(blas.dsyrk(1.0, A, trans=1, lower=1))))
        root = _cholesky(_plus_identity(blas.dsyrk(1.0, A, lower=1)))
        if np.square(A).sum(axis=1).max() > _MOST_CONDITION:  # The subtraction would cancel.
            raise _IllConditionedError
        Y = blas.dtrsm(1.0, root, A, lower=1)
        return cls(seen, noise, A, root, Y, blas.dtrsm(1.0, root + np.eye(count), A, lower=1))

    def after(self, M: Floats) -> Any:
        """M U, in the place of M."""
        if self.Y is not None:
            return blas.dgemm(-1.0, blas.dgemm(1.0, M, self.Y, trans_b=1), self.Z, 1.0, M, overwrite_c=1)
        return blas.dtrsm(1.0, self.root, M, side=1, lower=1, trans_a=1, overwrite_b=1) if len(self.A) else M

    def before(self, M: Floats) -> Any:
        """U M, in the place of M."""
        if self.Y is not None:
            return blas.dgemm(-1.0, self.Y, blas.dgemm(1.0, self.Z, M), 1.0, M, trans_a=1, overwrite_c=1)
        return blas.dtrsm(1.0, self.root, M, lower=1, trans_a=1, overwrite_b=1) if len(self.A) else M

    def adjusted(self, errors: Floats) -> tuple[Floats, tuple[float, float, int]]:
        """The expectation of w; and the discrepancy, log sd and rank."""
        if not len(self.A):
            return np.zeros(self.A.shape[1]), (0.0, 0.0, 0)
        z = blas.dtrsv(self.noise, errors[self.seen], lower=1)
        if self.Y is None:
            shift = lapack.dpotrs(self.root, blas.dgemv(1.0, self.A, z, trans=1), lower=1)[0]
        else:
            shift = blas.dgemv(1.0, self.Y, blas.dtrsv(self.root, z, lower=1), trans=1)
        squares = np.square(z - blas.dgemv(1.0, self.A, shift)).sum() + np.square(shift).sum()
        sds = np.abs(np.append(self.noise.diagonal(), self.root.diagonal()))
        return shift, (squares, np.log(sds).sum(), len(z))


def advance(system: SystemMatrices, start: int, held: Records, scores: Floats, by_kernel: Callable[..., bool]) -> bool:
    """As the kernel `advance`, for one column of means. `by_kernel` takes a first step, records and scores."""
    values, arena, offsets, expected, shifts = held
    d = system.states
    stacks = system.matrices(start)
    is_constant = all(len(each) == 1 for each in stacks[:4])
    moves = None
    observed = None
    offsets[0] = t = 0
    run = 1
    while t < len(values):
        F, G, V, W, intercepts = (each[min(stacks.first + t, len(each) - 1)].T for each in stacks[:5])
        seen = values[t, 0] == values[t, 0]
        is_shared = t > 0 and offsets[t] == offsets[t - 1]
        if is_shared and not (observed and np.array_equal(seen, observed.seen)):
            offsets[t] = _end_of(arena, offsets[t - 1], d)
            _square(arena, offsets[t], d)[:] = _square(arena, offsets[t - 1], d)
            is_shared = False
        here = offsets.item(t)
        P = _square(arena, here, d)
        try:
            if not is_shared:
                moves = moves if moves and len(stacks.G) == len(stacks.W) == 1 else _Moves.of(G, W)
                observed = _Observed.of(F, V, seen, P)
                is_shared = _write_record(moves, observed, arena, here) and is_constant
        except _IllConditionedError:
            # What fails once may fail at every step, so the kernels get more of them each time.
            stop = min(t + run, len(values))
            own = np.empty((3, stop - t))
            by_kernel(start + t, _steps_of(held, t, stop)._replace(arena=arena[here:]), own)
            offsets[t : stop + 1] += here
            scores[:, t:stop] = own
            observed = None
            t = stop
            run *= 2
            continue
        assert observed is not None
        errors = values[t, 0] - intercepts[: system.series] - blas.dgemv(1.0, F, expected[t, 0])
        shifts[t, 0], scores[:, t] = observed.adjusted(errors)
        state = expected[t, 0] + blas.dtrmv(P, shifts[t, 0], lower=1)
        expected[t + 1, 0] = intercepts[system.series :] + blas.dgemv(1.0, G, state)
        offsets[t + 1] = here if is_shared else _end_of(arena, here, d)
        t += 1
    return bool(np.isfinite(scores[0].sum() + expected[-1].sum() + np.square(_square(arena, offsets[-1], d)).sum()))


def _write_record(moves: _Moves, observed: _Observed, arena: Floats, here: int) -> bool:
    """Write B, N and the next P. Returns whether that is this one again."""
    d = len(moves.W)
    P = _square(arena, here, d)
    B, N, following = (_square(arena, here + 1 + k * d * d, d) for k in (1, 2, 3))
    M = observed.after(_times(moves.G, P))
    following[:] = moves.W
    _cholesky(blas.dsyrk(1.0, M, 1.0, following, lower=1, overwrite_c=1))
    B[:] = blas.dtrsm(1.0, following, M, lower=1, overwrite_b=1).T
    observed.before(B)
    blas.dsyrk(1.0, _times(moves.H, P), 0.0, N, trans=1, overwrite_c=1)
    if len(observed.A):
        blas.dsyrk(1.0, observed.A, 1.0, N, trans=1, overwrite_c=1)
    lapack.dtrtri(_cholesky(_plus_identity(N), lower=0), overwrite_c=1)
    arena[here + d * d] = d
    return _agree(following, P)


def retreat(held: Records, port: PortArrays, out: Output, by_kernel: Callable[[Records, Output], None]) -> None:
    """As the kernel `retreat`, for one column of means."""
    _, arena, offsets, expected, shifts = held
    d = expected.shape[2]
    mean = port.mean[0]
    factor = port.factor.T
    variance = None
    is_settled = False
    stop = len(shifts)
    run = 1
    while stop > 0:
        t = stop - 1
        here = offsets.item(t)
        P = _square(arena, here, d)
        B, N = (_square(arena, here + 1 + k * d * d, d) for k in (1, 2))
        if out.kind == PORTS:
            out.means[t] = port.mean
            out.spreads[t] = port.factor
        repeats = stop < len(shifts) and here == offsets[stop]
        try:
            if arena[here + d * d] != d:
                raise _IllConditionedError
            if not (is_settled and repeats):
                squares = lapack.dlauum(N)[0] if _is_upper(N) else blas.dsyrk(1.0, N)
                earlier = _cholesky(blas.dsyrk(1.0, _times(B, factor), 1.0, squares, overwrite_c=1), lower=0).T
                is_settled = repeats and _agree(earlier, factor)
                factor[:] = earlier
                variance = _spread(_triangles(P, factor), out.kind) if out.kind >= VARIANCES else None
        except _IllConditionedError:
            t = max(stop - run, 0)
            by_kernel(_steps_of(held, t, stop), Output(out.kind, out.means[t:stop], out.spreads[t:stop]))
            is_settled = False
            run *= 2
        else:
            mean[:] = shifts[t, 0] + blas.dgemv(1.0, B, mean)
            if variance is not None:
                out.means[t, 0] = expected[t, 0] + blas.dtrmv(P, mean, lower=1)
                out.spreads[t] = variance
        stop = t


def _spread(root: Floats, kind: int) -> Floats:
    if kind == DIAGONALS:
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", root, root)))
    upper = blas.dsyrk(1.0, root).T
    if kind != VARIANCES:
        return np.asarray(upper[np.tri(len(root), dtype=bool)])
    variance: Floats = upper + upper.T
    np.fill_diagonal(variance, upper.diagonal())
    return variance


def _cholesky(squares: Floats, lower: int = 1) -> Floats:
    """In place."""
    sds = np.sqrt(squares.diagonal())
    root, failure = lapack.dpotrf(squares, lower=lower, overwrite_a=1)
    scaled = root / (sds[:, None] if lower else sds)
    if failure or not _MOST_CONDITION * lapack.dpocon(scaled, 1.0, uplo="L" if lower else "U")[0] >= 1:
        raise _IllConditionedError
    return np.asarray(root)


def _times(M: Any, triangle: Floats) -> Floats:
    if sparse.issparse(M):
        return np.asfortranarray(M @ triangle)
    return np.asarray(blas.dtrmm(1.0, triangle, M, side=1, lower=1))


def _triangles(left: Floats, right: Floats) -> Floats:
    """The product of two lower triangles, without the corner that is zero in both."""
    half = len(left) // 2
    found = np.zeros_like(left)
    found[:half, :half] = blas.dtrmm(1.0, left[:half, :half], right[:half, :half], lower=1)
    found[half:] = blas.dtrmm(1.0, right, left[half:], side=1, lower=1)
    return found


def _is_upper(M: Floats) -> bool:
    return not any(column[k + 1 :].any() for k, column in enumerate(M.T))


def _plus_identity(M: Floats) -> Floats:
    np.fill_diagonal(M, M.diagonal() + 1)
    return M


def _agree(factor: Floats, other: Floats) -> bool:
    sds = factor.diagonal()
    if not (np.abs(sds - other.diagonal()) <= SETTLED * sds).all():
        return False
    return bool((np.abs(factor - other) <= SETTLED * np.maximum(np.abs(factor), sds[:, None])).all())


def _square(arena: Floats, offset: int, d: int) -> Floats:
    return arena[offset : offset + d * d].reshape(d, d).T


def _end_of(arena: Floats, record: int, d: int) -> int:
    return int(record + d * d + 1 + d * (d + arena[record + d * d]))


def _steps_of(held: Records, start: int, stop: int) -> Records:
    values, arena, offsets, expected, shifts = held
    return Records(values[start:stop], arena, offsets[start : stop + 1], expected[start : stop + 1], shifts[start:stop])
