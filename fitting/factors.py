"""Where a fit of common factors starts, and the rotation that identifies them."""

import numpy as np

from ..models.series.spec import Spec
from ..models.series.terms import QUARTER, Term, stationary_variance
from ..values.arrays import Floats, Ints
from ..values.errors import listing
from ..values.results import frozen
from .catalogue import Catalogue

# A start keeps its roots this far inside the unit circle, and leaves each series this share of its variance as noise.
_LARGEST_ROOT, _LEAST_NOISE = 0.97, 0.05


def with_principal_components(values: Floats, catalogue: Catalogue, spec: Spec, data: Floats) -> Floats:
    """The values with a start for free intercepts and factors, from means and principal components."""
    if not catalogue.loadings and "series_intercept" not in catalogue.matrices:
        return values
    is_known = ~np.isnan(data)
    given = values.copy()
    counts = np.maximum(is_known.sum(axis=0), 1)
    means = np.nansum(data, axis=0) / counts
    rest = np.where(is_known, data - means, 0.0)
    sds = np.sqrt(np.square(rest).sum(axis=0) / counts)
    if intercepts := catalogue.matrices.get("series_intercept"):
        values[intercepts.places] = means[intercepts.rows]
    for term in (term for term in spec.terms if term.kind == "factors"):
        factors, ar = _autoregressive(rest / np.where(sds > 0, sds, 1.0), term)
        summed = np.column_stack([np.convolve(each, QUARTER)[: len(each)] for each in factors.T])
        loadings = np.empty((len(means), len(ar)))
        for i, known in enumerate(is_known.T):
            own = (summed if i in term.settings["quarterly"] else factors)[known]
            loadings[i] = np.linalg.lstsq(own, rest[known, i])[0]
            rest[known, i] -= own @ loadings[i]
        turn = _triangulating(loadings)
        values[catalogue.loadings[term.name].places] = (loadings @ turn).ravel()
        if own := catalogue.coefficients.get(term.name):
            values[own["ar"]] = _turned(ar, turn).ravel()
    if catalogue.loadings and (noise := catalogue.matrices.get("V")):
        left = np.maximum(np.square(rest).sum(axis=0) / counts, _LEAST_NOISE * sds**2)[noise.rows]
        values[noise.places] = np.where((noise.rows == noise.columns) & (left > 0), left, values[noise.places])
    return np.where([name in catalogue.held for name in catalogue.names], given, values)


def neglected_means(spec: Spec, data: Floats) -> str:
    """What to say if series are far from zero, and a model with factors has nothing that could allow for that."""
    has_factors = any(term.kind == "factors" for term in spec.terms)
    if not has_factors or spec.series_intercept is not None or not all(term.is_stationary for term in spec.terms):
        return ""
    values = np.ma.masked_invalid(data)
    is_far = np.ma.filled(np.abs(values.mean(axis=0)) > values.std(axis=0) / 2, False)
    if not is_far.any():
        return ""
    return (
        f"Factors have mean zero, and the series {listing(np.array(spec.series)[is_far].tolist(), 3)} are far from "
        'that. Take out their means, or fit with free="series_intercept".'
    )


def sampling_variance(values: Floats, catalogue: Catalogue, term: Term, data: Floats) -> tuple[Ints, Floats] | None:
    """The places of a term's free loadings and VAR and of the noises, and roughly their estimates' variance.

    Were the factors seen, each would come from a regression. What that misses is mainly the factors' size, of which
    only their shocks tell. A change in it moves all the loadings at once, so an unguided search finds it slowly.
    """
    noise = catalogue.matrices.get("V")
    states = stationary_variance(term)
    ar = term.settings["ar"]
    if noise is None or states is None or (noise.rows != noise.columns).any():
        return None
    count, width = ar.shape
    steps = len(data)
    seen = np.maximum(np.count_nonzero(data == data, axis=0), 1)
    places = catalogue.loadings[term.name].places
    loadings = values[places].reshape(-1, count)
    noises = values[noise.places]
    places = np.concatenate((places, catalogue.coefficients[term.name]["ar"], noise.places))
    moves = []
    for i, j in zip(*np.tril_indices(count), strict=True):
        change = np.zeros((count, count))
        change[i, j] = change[j, i] = (steps * (2 if i == j else 4)) ** -0.5
        turn = ar @ np.kron(np.eye(width // count), change) - change @ ar
        moves.append(np.concatenate((loadings @ change, turn, 0 * noises), axis=None))
    variance = np.transpose(moves) @ moves
    first = loadings.size
    last = loadings.size + ar.size
    # Other components may be all of a series' own noise. A loading given no variance here could never move.
    changes = np.ma.masked_invalid(np.diff(data, axis=0))
    own = np.maximum(noises, _LEAST_NOISE * np.ma.filled(changes.var(axis=0), 0.0))
    own = np.where(own > 0, own, _LEAST_NOISE * np.square(loadings).sum(axis=1))
    variance[:first, :first] += np.kron(np.diag(own / seen), np.linalg.inv(states[:count, :count]))
    variance[first:last, first:last] += np.kron(np.eye(count), np.linalg.inv(states[:width, :width])) / steps
    variance[last:, last:] += np.diag(2 * noises**2 / seen)
    return places, variance


def identified(spec: Spec, names: list[str]) -> Spec:
    """The same model, with these terms' factors rotated so that the first series' loadings are lower triangular."""
    F = spec.F.copy()
    terms = list(spec.terms)
    for k, term in enumerate(terms):
        if term.name in names:
            own = F[..., slice(*spec.spans[term.name])]
            count = len(term.settings["ar"])
            turn = _triangulating(own.reshape(-1, *own.shape[-2:])[0, :, :count])
            own[:] = own @ np.kron(np.eye(own.shape[-1] // count), turn)
            own[..., :count, :][..., np.tile(np.tri(count), own.shape[-1] // count) == 0] = 0.0
            terms[k] = term._replace(settings={**term.settings, "ar": _turned(term.settings["ar"], turn)})
    return spec._replace(F=frozen(F), terms=terms)


def _autoregressive(standardised: Floats, term: Term) -> tuple[Floats, Floats]:
    """Principal components, scaled so that their VAR has unit shocks, and its coefficients."""
    count, width = term.settings["ar"].shape
    steps = len(standardised)
    monthly = np.delete(standardised, term.settings["quarterly"], axis=1)
    left = np.linalg.svd(monthly if monthly.shape[1] >= count else standardised, full_matrices=False)[0]
    factors = np.pad(left[:, :count], ((0, 0), (0, max(count - left.shape[1], 0)))) * steps**0.5
    lags = np.hstack([np.pad(factors, ((lag, 0), (0, 0)))[:steps] for lag in range(1, width // count + 1)])
    ar = np.linalg.lstsq(lags, factors)[0].T
    shocks = factors - lags @ ar.T
    root = np.linalg.cholesky(shocks.T @ shocks / steps + 1e-6 * np.eye(count))
    largest = np.abs(np.linalg.eigvals(np.vstack((ar, np.eye(width - count, width))))).max()
    ar = ar * (_LARGEST_ROOT / max(largest, _LARGEST_ROOT)) ** (1 + np.arange(width) // count)
    return np.linalg.solve(root, factors.T).T, np.linalg.solve(root, ar) @ np.kron(np.eye(width // count), root)


def _triangulating(loadings: Floats) -> Floats:
    turn, upper = np.linalg.qr(loadings[: loadings.shape[1]].T)
    return np.asarray(turn * np.where(upper.diagonal() < 0, -1.0, 1.0))


def _turned(ar: Floats, turn: Floats) -> Floats:
    return np.asarray(turn.T @ ar @ np.kron(np.eye(ar.shape[1] // len(turn)), turn))
