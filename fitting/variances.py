"""The free variances of a DLM as one unconstrained vector, such that every vector gives a valid model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.factors import square_roots
from ..models.series.chain import Chain
from ..models.series.components import Noise
from ..models.series.units import state_changes, typical
from ..values.arrays import Floats, Ints
from ..values.errors import ModelError
from ..values.results import SeriesBeliefs, frozen


class _Free:
    """A connected block of a variance: `scale * L @ L.T * scale`, with L lower triangular.

    The parameters are the logs of L's diagonal, then its entries where the block is not zero, each in units
    of its column's diagonal. L's other entries are whatever keeps the zeros. A singular block keeps its
    shape, and has only a size.
    """

    def __init__(self, block: Floats, typical_sds: Floats) -> None:
        self.root = square_roots(block[None])[0][0]
        self.singular = self.root.shape[1] < len(block)
        self.scale = typical_sds
        self._pattern = np.tril(block != 0, -1)
        if self.singular:
            self.root = self.root / np.sqrt(np.mean(block.diagonal() / typical_sds**2))
            self.given = np.array([np.log(np.mean(block.diagonal() / typical_sds**2)) / 2])
        else:
            self.given = self.parameters_of(block)
        self.log_sds = 1 if self.singular else len(block)

    def parameters_of(self, block: Floats) -> Floats:
        lower = np.linalg.cholesky(block / np.outer(self.scale, self.scale))
        return np.concatenate((np.log(lower.diagonal()), (lower / lower.diagonal())[self._pattern]))

    def factor(self, parameters: Any) -> Any:
        """Factors (..., size, rank) for parameters (..., count), which may be complex."""
        if self.singular:
            return np.exp(parameters[..., None]) * self.root
        size = len(self.scale)
        diagonal = np.exp(parameters[..., :size])
        lower = np.zeros((*parameters.shape[:-1], size, size), parameters.dtype) + np.eye(size)
        lower[..., self._pattern] = parameters[..., size:]
        lower *= diagonal[..., None, :]
        for i, j in np.argwhere(np.tri(size, k=-1, dtype=bool) & ~self._pattern):
            lower[..., i, j] = -(lower[..., i, :j] * lower[..., j, :j]).sum(axis=-1) / diagonal[..., j]
        return lower * self.scale[:, None]

    def variance(self, parameters: Floats) -> Floats:
        factor = self.factor(parameters)
        return np.where(self._pattern | self._pattern.T | np.eye(len(factor), dtype=bool), factor @ factor.T, 0.0)

    def score(self, parameters: Floats, moments: Floats, count: int) -> tuple[Floats, Floats]:
        """The gradient, and the EM step, given the sum of `count` second moments of this noise."""
        factor = self.factor(parameters)
        inverse = np.linalg.pinv(factor / self.scale[:, None]) / self.scale if self.singular else np.linalg.inv(factor)
        excess = inverse @ moments @ inverse.T - count * np.eye(len(inverse))
        # A complex step differentiates the factor exactly.
        derivatives = self.factor(parameters + 1e-30j * np.eye(len(parameters))).imag * 1e30
        slope = np.einsum("kij,ij->k", derivatives, inverse.T @ excess)
        if self.singular:
            return slope, parameters + np.log1p(excess.trace() / count / len(excess)) / 2
        return slope, self.parameters_of(moments / count)


class _Part(NamedTuple):
    """Where one free block belongs: which noise, which of its rows, and which parameters."""

    noise: int
    rows: Ints
    parameters: slice
    free: _Free


class Unknowns:
    """The first noise is nu, and the others make up omega. `typical` is a start on the scale of the data."""

    def __init__(self, chain: Chain, data: Floats) -> None:
        from scipy.sparse.csgraph import connected_components

        model = chain.spec
        self._model, parts, count = model, [], 0
        self._noises = [_whole(model.V), *(model.noises or [_whole(model.W)])]
        series_sds = _typical_sds(data, chain.units)
        F, G = (typical(each.reshape(-1, *each.shape[-2:])) for each in (model.F, model.G))
        state_sds = state_changes(F, G, series_sds)
        state_sds = np.where(state_sds > 0, state_sds, chain.units[-len(G) :])
        for place, noise in enumerate(self._noises):
            sds = state_sds if place else series_sds
            scale = 1 / np.maximum((np.abs(noise.loadings) / sds[:, None]).max(axis=(0, 1)), 1e-300)
            groups = connected_components(noise.variance != 0, directed=False)[1]
            for group in np.unique(groups[noise.variance.diagonal() > 0]):
                rows = np.flatnonzero(groups == group)
                free = _Free(noise.variance[np.ix_(rows, rows)], scale[rows])
                parts.append(_Part(place, rows, slice(count, count := count + len(free.given)), free))
        if not parts:
            raise ModelError(
                "There is nothing to fit: V and W are zero or vary with time. Start each unknown variance above zero."
            )
        self._parts = parts
        self.given = np.concatenate([part.free.given for part in parts])
        self.is_log_sd = np.concatenate([np.arange(len(part.free.given)) < part.free.log_sds for part in parts])
        self.typical = np.zeros(count)

    def chain_at(self, point: Floats) -> Chain:
        noises = [noise._replace(variance=np.zeros_like(noise.variance)) for noise in self._noises]
        for place, rows, parameters, free in self._parts:
            noises[place].variance[np.ix_(rows, rows)] = free.variance(point[parameters])
        model, (nu, *omega) = self._model, noises
        V = nu.variance if model.V.ndim == 2 else model.V
        W = sum(noise.spread(noise.loadings) for noise in omega) if model.W.ndim == 2 else model.W
        stationary = np.any([noise.initial.any(axis=(0, 2)) for noise in omega], axis=0)
        C0 = np.where(np.outer(stationary, stationary), sum(noise.spread(noise.initial) for noise in omega), model.C0)
        return Chain(
            model._replace(V=frozen(V), W=frozen(np.asarray(W)), C0=frozen(C0), noises=omega if model.noises else [])
        )

    def score(self, point: Floats, smoothed: Callable[[str], SeriesBeliefs]) -> tuple[Floats, Floats]:
        """The gradient and the EM step. `smoothed` gives "nu" and "omega" over the data, and "theta" at step 0."""
        places = {part.noise for part in self._parts}
        names = {
            "nu": 0 in places,
            "omega": max(places) > 0,
            "theta": any(len(noise.initial) for noise in self._noises),
        }
        sums = {
            name: _second_moments(smoothed(name), self._model.m0 if name == "theta" else 0.0)
            for name, needed in names.items()
            if needed
        }
        slope, onward = np.empty_like(point), np.empty_like(point)
        for place, rows, parameters, free in self._parts:
            noise, moments, count = self._noises[place], np.zeros((len(rows), len(rows))), 0
            for name, loadings in ("omega" if place else "nu", noise.loadings), ("theta", noise.initial):
                if len(loadings):
                    # Different noises load on different states, so each copy can be read back from the sum.
                    recover = _left_inverse(np.concatenate(loadings[:, :, rows], axis=1))
                    recover = recover.reshape(len(loadings), len(rows), -1)
                    moments += (recover @ sums[name][0] @ recover.transpose(0, 2, 1)).sum(axis=0)
                    count += len(loadings) * sums[name][1]
            slope[parameters], onward[parameters] = free.score(point[parameters], moments, count)
        return slope, onward


def _left_inverse(matrix: Floats) -> Floats:
    """Unlike an SVD, elimination keeps zeros, so that no rounding from large units reaches small ones."""
    from scipy.linalg import lu

    rows = np.argsort(lu(matrix, p_indices=True)[0])[: matrix.shape[1]]
    inverse = np.zeros(matrix.shape[::-1])
    inverse[:, rows] = np.linalg.inv(matrix[rows])
    return inverse


def _whole(variance: Floats) -> Noise:
    """A variance as one noise. One that varies with time has nothing free."""
    size = variance.shape[-1]
    return Noise(
        variance if variance.ndim == 2 else np.zeros((size, size)), np.eye(size)[None], np.zeros((0, size, size))
    )


def _second_moments(beliefs: SeriesBeliefs, centre: Floats | float) -> tuple[Floats, int]:
    """No noise loads on an undetermined state, so its infinite variance is left out."""
    assert beliefs.variance is not None
    deviations = beliefs.expectation - centre
    return deviations.T @ deviations + np.nan_to_num(beliefs.variance.sum(axis=0), posinf=0, neginf=0), len(deviations)


def _typical_sds(data: Floats, fallbacks: Floats) -> Floats:
    """Half the root mean square of each series' changes, if it has any."""
    changes = [np.diff(column[~np.isnan(column)]) for column in data.T]
    return np.array([np.sqrt(np.mean(each**2)) / 2 if each.any() else fallbacks[k] for k, each in enumerate(changes)])
