"""Square roots of variances: making them from input, rotating them, and the generalised inverse."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..values.arrays import Floats, Ints
from ..values.errors import DataError
from .kernels.dense import padded, workspace
from .kernels.rotations import Scratch, reflection_space, rotate_columns
from .kernels.thresholds import CANCELLED, EPSILON, TYPING

# The rows of a large matrix, and the least sd of a pivot in a correlation matrix that is plainly definite.
_LARGE, _CLEAR_PIVOT = 200, 0.03
_MOST_EXTENDED_WORK = 10**8


def rotated(factor: Floats, order: Ints, fixed: int = 0, floors: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Rotate all but the `fixed` columns so that each row of `order` adds one column, if it exceeds its floor.

    Returns the new factor, and for each of those rows the size of its column, or zero.
    """
    rows, width = factor.shape
    result = np.array(factor, dtype=float, order="C")
    by_row = np.zeros(rows)
    norms = np.zeros(len(order))
    by_row[order] = floors
    stride = padded(rows)
    space = workspace((width - fixed) * stride + reflection_space(width))
    rotate_columns(result, fixed, order, by_row, norms, Scratch(stride, space, np.empty(rows, np.int64)))
    return result, norms


def narrowed(factor: Floats, fixed: int = 0) -> Floats:
    """The same variance with no more free columns than rows."""
    rows, width = factor.shape
    if width - fixed <= rows:
        return factor
    return rotated(factor, np.arange(rows), fixed)[0][:, : fixed + rows]


def triangular(factor: Floats) -> Floats:
    """A square, lower triangular factor of the same variance."""
    rows, width = factor.shape
    result = np.zeros((rows, rows))
    result[:, :width] = rotated(factor, np.arange(rows))[0][:, :rows]
    return result


def upper_triangle(matrices: Floats) -> Floats:
    """R of the QR factorisation, by LAPACK: for long or many matrices whose columns need no pivoting."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def square_roots(variances: Floats, total: int = 0) -> tuple[Floats, Ints]:
    """Factor a stack (count, n, n) of symmetric matrices by pivoted Cholesky on the correlation scale.

    Returns factors (count, n, rank), and for each matrix -1, or a row that shows it to be indefinite. The stack
    may be one part of a larger `total`.
    """
    count, size, _ = variances.shape
    # This is the one step that squares a condition number, so it takes spare digits where they are cheap.
    variances = variances.astype(np.longdouble if max(count, total) * size**3 <= _MOST_EXTENDED_WORK else float)
    each = np.arange(count)
    diagonal = np.arange(size)
    sd = np.sqrt(np.abs(variances[:, diagonal, diagonal]))
    unit = np.where(sd > 0, sd, 1.0)
    remainder = variances / unit[:, :, None] / unit[:, None, :]
    # A variable without variance has no scale, so any covariance with it is a fault.
    impossible = ((sd == 0)[:, :, None] & (variances != 0)).any(axis=2)
    if size >= _LARGE and sd.all():  # LAPACK is far quicker, and a plainly definite matrix needs no pivots.
        with suppress(np.linalg.LinAlgError):
            roots = np.linalg.cholesky(remainder.astype(float))
            if roots[:, diagonal, diagonal].min() >= _CLEAR_PIVOT:
                return roots * sd[:, :, None].astype(float), np.full(count, -1)
    columns = []
    for _ in range(size):
        pivots = remainder[:, diagonal, diagonal].argmax(axis=1)
        column = remainder[each, pivots]
        pivot = column[each, pivots]
        # A pivot that fails to dominate its column is rounding, or the matrix is indefinite.
        usable = (pivot > 8 * size * EPSILON) & (np.abs(column).max(axis=1) <= 2 * pivot)
        if not usable.any():
            break
        column = column * (usable / np.sqrt(np.where(usable, pivot, 1.0)))[:, None]
        remainder -= column[:, :, None] * column[:, None, :]
        remainder[each[usable], pivots[usable]] = remainder[each[usable], :, pivots[usable]] = 0.0
        columns.append(column * sd)
    misfit = np.where(impossible, np.inf, np.abs(remainder).max(axis=2, initial=0.0))
    faults = np.where(~(misfit.max(axis=1) <= TYPING), misfit.argmax(axis=1), -1)
    return (np.stack(columns, axis=2, dtype=float) if columns else np.zeros((count, size, 0))), faults


def without_rounding(factors: Floats) -> Floats:
    """Factors (..., rows, columns) of typed variances, with zeros where factoring has left only rounding."""
    return np.where(np.abs(factors) > CANCELLED * np.linalg.norm(factors, axis=-1, keepdims=True), factors, 0.0)


def ginv(matrix: ArrayLike) -> Floats:
    """Return the Moore-Penrose inverse of a real symmetric `matrix`, which may be singular or indefinite.

    Rank is judged after scaling rows and columns alike, so mixed units lose nothing.
    """
    try:
        symmetric = np.atleast_2d(np.asarray(matrix, dtype=float))
    except (TypeError, ValueError) as error:
        raise DataError(f"ginv needs a matrix of real numbers: {error}.") from None
    if symmetric.ndim != 2 or symmetric.shape[0] != symmetric.shape[1]:
        raise DataError(f"ginv needs a square matrix, not one of shape {symmetric.shape}.")
    if not np.isfinite(symmetric).all():
        raise DataError("ginv needs finite entries, and the matrix has a NaN or an infinity.")
    scale = np.sqrt(np.abs(np.diag(symmetric)))
    scale = np.where(scale > 0, scale, np.sqrt(np.abs(symmetric).max(axis=1, initial=0.0)))
    scale[scale == 0] = 1.0
    scaled = symmetric / scale[:, None] / scale
    if not np.allclose(scaled, scaled.T, rtol=TYPING, atol=TYPING):
        raise DataError("ginv needs a symmetric matrix, and this one differs from its transpose.")
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    kept = np.abs(values) > 8 * len(values) * EPSILON * np.abs(values).max(initial=0.0)
    half = onto_range(vectors[:, kept] * scale[:, None], vectors[:, kept] / scale[:, None])
    inverse: Floats = half / values[kept] @ half.T
    return inverse


def onto_range(basis: Floats, vectors: Floats) -> Floats:
    """Project `vectors` orthogonally onto the span of the independent columns of `basis`."""
    if basis.shape[0] == basis.shape[1]:
        return vectors
    largest_first = np.argsort(-np.abs(basis).max(axis=1, initial=0.0))  # QR then respects small rows.
    orthonormal = np.empty_like(basis)
    orthonormal[largest_first] = np.linalg.qr(basis[largest_first])[0]
    return orthonormal @ (orthonormal.T @ vectors)


def symmetric_root(factor: Floats) -> Floats:
    """A square factor of the same variance that does not depend on this one's coordinates, or on its rounding."""
    sds = np.linalg.norm(factor, axis=1, keepdims=True)
    left, sizes, _ = np.linalg.svd(factor / np.where(sds > 0, sds, 1.0), full_matrices=False)
    return np.asarray(sds * ((left * sizes) @ left.T))
