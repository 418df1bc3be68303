"""Checks on the names, arrays and variances that users give to a model."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..beliefs.factors import square_roots
from ..beliefs.kernels.thresholds import TYPING
from ..values.arrays import Floats
from ..values.errors import ModelError
from ..values.frames import is_a
from ..values.inputs import real_array
from ..values.labels import Axis, arranged, labelled
from ..values.limits import MAX_CLIQUE_VARIABLES
from ..values.results import frozen


def name_of(given: Any, what: str) -> str:
    if not isinstance(given, str) or not given:
        raise ModelError(f"{what} must be a non-empty string, not {given!r:.60}.")
    return str(given)


def names_of(given: Any, what: str) -> tuple[str, ...]:
    """Distinct names. A single string is one name."""
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = tuple(name_of(name, f"Each of {what}") for name in listed)
    if len(set(names)) < len(names):
        raise ModelError(f"The name {Counter(names).most_common(1)[0][0]!r} is used twice among {what}.")
    return names


def location_of(given: Any, node: str) -> tuple[float, float] | None:
    if given is None:
        return None
    place = finite_array(given, f"The location of node {node!r}")
    if place.shape != (2,) or place.min() < 0 or place.max() > 1:
        raise ModelError(f"The location of node {node!r} must be two numbers from 0 to 1, not {given!r:.60}.")
    return float(place[0]), float(place[1])


def require_clique_size(size: int, what: str) -> None:
    if size > MAX_CLIQUE_VARIABLES:
        raise ModelError(
            f"{what} would have {size:,} variables, past the limit of {MAX_CLIQUE_VARIABLES:,} for a clique."
        )


def array_of(given: Any, what: str, sides: Sequence[Axis] = ()) -> Floats:
    """The numbers, with any labels matched to the `sides`, which belong to the last axes."""
    if isinstance(given, np.ndarray | float):
        return real_array(given, what, ModelError)
    if is_a(given, "scipy.sparse", "sparray") or is_a(given, "scipy.sparse", "spmatrix"):
        require_clique_size(min(given.shape), what)  # Before it is made dense.
    values, axes, _ = labelled(given)
    array = real_array(values, what, ModelError)
    return arranged(array, axes, sides, what.replace("The ", "the ", 1), ModelError) if sides else array


def finite_array(given: Any, what: str, sides: Sequence[Axis] = ()) -> Floats:
    array = array_of(given, what, sides)
    if np.count_nonzero(np.isfinite(array)) < array.size:
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ModelError(f"{what} must be finite, but has {array[tuple(place)]}{f' at {place}' if place else ''}.")
    return frozen(array)


def shaped(array: Floats, shape: tuple[int, ...], what: str, reason: str) -> Floats:
    if array.shape != shape:
        raise ModelError(f"{what} has shape {array.shape}, but needs shape {shape} {reason}.")
    return array


def variance_of(given: Any, size: int | None, what: str, reason: str = "", stacked: bool = False) -> Floats:
    """A square matrix, or if `stacked` perhaps several. A scalar is 1×1, and a vector is the diagonal."""
    array = finite_array(given, what)
    if size is None:
        size = array.shape[-1] if array.ndim else 1
        reason = "to be square"
    require_clique_size(size, what)
    if array.ndim < 2 and array.size == size:
        return frozen(np.diag(array.ravel()))
    return shaped(array, (len(array), size, size) if stacked and array.ndim == 3 else (size, size), what, reason)


def prior_array(given: Any, what: str, sides: Sequence[Axis] = ()) -> Floats:
    """Variances in which inf says that nothing is known."""
    array = array_of(given, what, sides)
    if np.count_nonzero(array > -np.inf) < array.size:
        finite_array(np.where(array == np.inf, 0.0, array), what)
    return array


def prior_variance_of(given: Any, size: int, what: str, reason: str) -> Floats:
    """As `variance_of`, but the diagonal may have inf for a variable that has no covariances."""
    array = prior_array(given, what)
    if array.shape == (size, size) and np.count_nonzero(array) == np.count_nonzero(array.diagonal()):
        return frozen(array)
    variance = variance_of(np.where(array == np.inf, 0.0, array), size, what, reason)
    infinite = variance_of(array == np.inf, size, what, reason) > 0
    unknown = infinite.diagonal()
    linked = (infinite | (variance != 0)) & ~np.eye(size, dtype=bool)
    for place in np.argwhere(linked & (infinite | unknown | unknown[:, None]))[:1].tolist():
        raise ModelError(
            f"{what} has {array[tuple(place)]} at {place}. An infinite variance belongs on the diagonal, with "
            "zeros in the rest of its row and column."
        )
    return frozen(np.where(infinite, np.inf, variance))


def checked_roots(variances: Floats, describe: Callable[[int], tuple[str, Sequence[str]]], total: int = 0) -> Floats:
    """Factor a stack of variances, of a `total` like them. `describe` gives the title and variables of one at fault."""
    sd = np.sqrt(np.abs(variances.diagonal(axis1=1, axis2=2)))
    transposed = variances.transpose(0, 2, 1)
    for which, i, j in np.argwhere(np.abs(variances - transposed) > TYPING * sd[:, :, None] * sd[:, None, :])[:1]:
        what, names = describe(which)
        raise ModelError(
            f"{what} is not symmetric: Cov({names[i]}, {names[j]}) is {variances[which, i, j]}, "
            f"but Cov({names[j]}, {names[i]}) is {variances[which, j, i]}."
        )
    with np.errstate(all="ignore"):
        factors, faults = square_roots(variances / 2 + transposed / 2, total)
    for which in np.flatnonzero(faults >= 0)[:1]:
        what, names = describe(int(which))
        row = faults[which]
        cause = (
            f"Var({names[row]}) is negative, {variances[which, row, row]}"
            if variances[which, row, row] < 0
            else f"the covariances of {names[row]!r} are too large for the variances"
        )
        raise ModelError(f"{what} is indefinite: {cause}. A variance must be positive semi-definite.")
    return factors


def diagonal_sds(variance: Floats) -> Floats | None:
    """The sds of one matrix that is plainly a variance, with nothing off its diagonal. It needs no factoring."""
    entries = variance.diagonal()
    is_plain = variance.ndim == 2 and np.count_nonzero(variance) == np.count_nonzero(entries > 0)
    return np.sqrt(entries) if is_plain else None


def each_root(variances: Sequence[Floats], describe: Callable[[int], tuple[str, Sequence[str]]]) -> list[Floats]:
    """`checked_roots` for matrices of any sizes; each factor has as many columns as its rank."""
    by_size: dict[int, list[int]] = {}
    for place, variance in enumerate(variances):
        by_size.setdefault(len(variance), []).append(place)
    roots = list(variances)
    for places in by_size.values():
        factors = checked_roots(np.stack([variances[k] for k in places]), lambda k, p=places: describe(p[k]))  # type: ignore[misc]
        for place, factor, rank in zip(places, factors, factors.any(axis=1).sum(axis=1).tolist(), strict=True):
            roots[place] = factor[:, :rank]
    return roots
