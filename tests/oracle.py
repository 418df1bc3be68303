"""Plain conditioning in 200-digit arithmetic. It shares no code, and no method, with the product."""

import sys

import numpy as np
from mpmath import mp, mpf

mp.dps = 200
sys.setrecursionlimit(20_000)

# This variance stands in for an infinite one, and any above UNDETERMINED has come from it.
DIFFUSE, UNDETERMINED = 1e60, 1e45


def worst_error(expectation, variance, true_mean, true_variance, is_diffuse=False):
    """The largest error in adjusted sds, or inf for a NaN or a misplaced infinity. The prior plays no part.

    The model must be in units near 1: a variable with an sd under 1e-12 counts as fixed, and its errors are
    shares of 1e-5. A double holds only so many digits, so a mean's scale is also at least 1e-5 of its size.
    """
    expectation, variance = np.asarray(expectation), np.asarray(variance)
    finite = true_variance.diagonal() < (UNDETERMINED if is_diffuse else np.inf)
    if np.isnan(expectation).any() or np.isnan(variance).any() or (variance.diagonal()[~finite] != np.inf).any():
        return np.inf
    sd = np.sqrt(np.abs(true_variance.diagonal()[finite]))
    sd = np.where(sd > 1e-12, sd, 1e-5)
    means = np.abs(expectation - true_mean)[finite] / np.maximum(sd, 1e-5 * np.abs(true_mean[finite]))
    variances = np.abs(variance - true_variance)[np.ix_(finite, finite)] / np.outer(sd, sd)
    return max(means.max(initial=0.0), variances.max(initial=0.0))


class Oracle:
    def __init__(self):
        self.groups, self._number, self._mean, self._parents, self._noise, self._covariances = ({}, {}, {}, {}, {}, {})
        self.is_diffuse = False
        self.condition({})

    def add(self, group, names, mean, noise, parents=(), slopes=None):
        """names = mean + slopes @ parents + noise of this variance."""
        self.groups[group] = list(names)
        self.is_diffuse |= bool(np.isinf(noise).any())
        noise = np.where(np.isinf(noise), DIFFUSE, noise)
        for i, name in enumerate(names):
            self._number[name] = len(self._number)
            self._parents[name] = [(each, mpf(float(slopes[i][j]))) for j, each in enumerate(parents) if slopes[i][j]]
            self._mean[name] = mpf(float(mean[i])) + sum(
                slope * self._mean[each] for each, slope in self._parents[name]
            )
            self._noise[name] = {other: mpf(float(noise[i][j])) for j, other in enumerate(names)}

    def variables(self, what):
        return [each for name in ([what] if isinstance(what, str) else what) for each in self.groups.get(name, [name])]

    def _prior(self, a, b):
        a, b = (a, b) if self._number[a] >= self._number[b] else (b, a)
        if (a, b) not in self._covariances:
            inherited = sum(slope * self._prior(each, b) for each, slope in self._parents[a])
            self._covariances[a, b] = inherited + self._noise[a].get(b, 0)
        return self._covariances[a, b]

    def condition(self, values):
        """Replace all evidence by these values of variables. Redundant ones are passed over."""
        self._observed, self._errors, self._loadings = [], [], {}
        self.log_likelihood, self.rank = 0.0, 0
        for name, value in values.items():
            variance = self._covariance(name, name)
            if not np.isnan(value) and variance > mpf(10) ** -150 * self._prior(name, name):
                self._errors.append((mpf(float(value)) - self._expectation(name)) / mp.sqrt(variance))
                self._observed.append((name, mp.sqrt(variance)))
                # A value that first meets a diffuse direction only locates it.
                locates = self.is_diffuse and variance > UNDETERMINED
                variance /= DIFFUSE if locates else 1
                self.log_likelihood -= float(mp.log(2 * mp.pi * variance) + self._errors[-1] ** 2) / 2
                self.rank += not locates
        self.discrepancy = float(mp.fdot(self._errors, self._errors))
        return self

    def _loading(self, name):
        """The variable's covariance with each standardised error."""
        known = self._loadings.setdefault(name, [])
        for k in range(len(known), len(self._observed)):
            other, sd = self._observed[k]
            known.append((self._prior(name, other) - mp.fdot(known, self._loadings[other][:k])) / sd)
        return known

    def _expectation(self, name):
        return self._mean[name] + mp.fdot(self._loading(name), self._errors)

    def _covariance(self, a, b):
        return self._prior(a, b) - mp.fdot(self._loading(a), self._loading(b))

    def exact(self, what):
        names = self.variables(what)
        means = np.array([self._expectation(name) for name in names], dtype=object)
        return means, np.array([[self._covariance(a, b) for b in names] for a in names], dtype=object)

    def beliefs(self, what):
        return tuple(each.astype(float) for each in self.exact(what))

    def prior_variance(self, what):
        names = self.variables(what)
        return np.array([[float(self._prior(a, b)) for b in names] for a in names])

    def check(self, what, expectation, variance, tolerance=1e-9):
        error = worst_error(expectation, variance, *self.beliefs(what), self.is_diffuse)
        assert error <= tolerance, f"{what}: an error of {error:.3g} sds"

    def check_coordinator(self, coordinator, what):
        beliefs = coordinator.beliefs(what)
        assert list(beliefs.variables) == self.variables(what)
        self.check(what, beliefs.expectation, beliefs.variance)

    def diagnostics(self, what, before, after, relative_to="prior"):
        """The definitions of the diagnostics, for a round that takes the evidence from `before` to `after`."""
        (origin, prior), (start, earlier), (end, later) = (
            self.condition(each).exact(what) for each in ({}, before, after)
        )
        overall, _ = self._inverse(prior)
        inverse, rank = self._inverse(prior if relative_to == "prior" and overall is not None else earlier)
        figures = dict.fromkeys(("resolution", "size", "size_ratio", "tail_probability"), np.nan)
        figures |= dict.fromkeys(("global_resolution", "global_size", "global_size_ratio"), np.nan)
        if inverse is not None:
            transform, shift = inverse @ (earlier - later), end - start
            trace, size = transform.trace(), shift @ inverse @ shift
            figures |= {"resolution": trace / max(rank, 1), "size": size, "transform": transform}
            figures |= {"bearing": inverse @ shift, "resolved_variance": earlier - later}
            if self._is_something(trace):
                spread = 2 * (transform @ transform).trace() / trace**2
                figures["size_ratio"] = size / trace
                figures["tail_probability"] = mp.gammainc(1 / spread, size / trace / spread, regularized=True)
        if overall is not None:
            whole, size = (overall @ (prior - later)).trace(), (end - origin) @ overall @ (end - origin)
            figures |= {"global_resolution": whole / max(self._inverse(prior)[1], 1), "global_size": size}
            figures["global_size_ratio"] = size / whole if self._is_something(whole) else np.nan
        return {name: np.array(value, dtype=object).astype(float) for name, value in figures.items()}

    def _is_something(self, trace):
        return trace > (1 / UNDETERMINED if self.is_diffuse else mpf(10) ** -100)

    def _inverse(self, variance):
        """The Moore-Penrose inverse and the rank, or None for an infinite variance."""
        if self.is_diffuse and variance.diagonal().max() > UNDETERMINED:
            return None, None
        values, vectors = mp.eigsy(mp.matrix(variance.tolist()))
        kept = [k for k, value in enumerate(values) if value > mpf(10) ** -100]
        basis = np.array(vectors.tolist(), dtype=object)[:, kept]
        return basis / np.array([values[k] for k in kept], dtype=object) @ basis.T + 0 * variance, len(kept)


def dlm_oracle(model, steps=None):
    def at(matrix, t):
        return matrix[t - 1] if matrix.ndim == 3 else matrix

    def add(kind, t, parts, noise, mean=None, parents=(), slope=None):
        sources = oracle.variables(list(parents))
        slopes = None if slope is None else np.hstack([slope, np.eye(len(parts))])
        names = [f"{kind}[{t}].{part}" for part in parts]
        oracle.add(f"{kind}[{t}]", names, np.zeros(len(parts)) if mean is None else mean, noise, sources, slopes)

    def row(intercept, t):
        return intercept if intercept is None or intercept.ndim == 1 else intercept[t - 1]

    oracle = Oracle()
    add("theta", 0, model.states, model.C0, model.m0)
    for t in range(1, (steps or model.steps) + 1):
        for node, noise, parts, variance, slope, intercept, earlier in (
            ("theta", "omega", model.states, at(model.W, t), at(model.G, t), model.state_intercept, t - 1),
            ("x", "nu", model.series, at(model.V, t), at(model.F, t), model.series_intercept, t),
        ):
            add(noise, t, parts, variance)
            add(node, t, parts, 0 * variance, row(intercept, t), [f"theta[{earlier}]", f"{noise}[{t}]"], slope)
    return oracle


def series_evidence(model, data, first=1):
    rows = np.reshape(data, (-1, len(model.series)))
    return {
        f"x[{first + t}].{name}": value
        for t, row in enumerate(rows)
        for name, value in zip(model.series, row, strict=True)
    }
