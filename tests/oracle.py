"""Plain conditioning in 200-digit arithmetic. It shares no code, and no method, with the product."""

import sys

import numpy as np
from mpmath import mp, mpf

mp.dps = 200
sys.setrecursionlimit(20_000)


class Oracle:
    def __init__(self):
        self.groups, self._number, self._mean, self._parents, self._noise, self._covariances = ({}, {}, {}, {}, {}, {})
        self.condition({})

    def add(self, group, names, mean, noise, parents=(), slopes=None):
        """names = mean + slopes @ parents + noise of this variance."""
        self.groups[group] = list(names)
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
        self.log_likelihood = 0.0
        for name, value in values.items():
            variance = self._covariance(name, name)
            if not np.isnan(value) and variance > mpf(10) ** -150 * self._prior(name, name):
                self._errors.append((mpf(float(value)) - self._expectation(name)) / mp.sqrt(variance))
                self._observed.append((name, mp.sqrt(variance)))
                self.log_likelihood -= float(mp.log(2 * mp.pi * variance) + self._errors[-1] ** 2) / 2
        self.discrepancy, self.rank = float(mp.fdot(self._errors, self._errors)), len(self._errors)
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
        """Errors are relative to the adjusted sds, or to 1e-5 of the prior ones where a value is fixed.

        With V = 0 an sd can decay smoothly to nothing. A double holds the expectation to only so many of
        its own digits, so on the way there the same floor applies, but capped by the expectation's size.
        """
        mean, expected = self.beliefs(what)
        prior = np.sqrt(self.prior_variance(what).diagonal())
        sd = np.sqrt(np.abs(expected.diagonal()))
        sd = np.where(sd > 1e-12 * prior, sd, np.where(prior > 1e-60, 1e-5 * prior, 1e-5))
        held = np.maximum(sd, 1e-5 * np.minimum(prior, np.abs(mean)))
        errors = np.abs(expectation - mean) / held, np.abs(variance - expected) / np.outer(sd, sd)
        assert max(each.max() for each in errors) <= tolerance, f"{what}: errors {[each.max() for each in errors]}"

    def check_coordinator(self, coordinator, what):
        beliefs = coordinator.beliefs(what)
        assert list(beliefs.variables) == self.variables(what)
        self.check(what, beliefs.expectation, beliefs.variance)

    def diagnostics(self, what, before, after):
        """The definitions of the diagnostics, for a round that takes the evidence from `before` to `after`."""
        (origin, prior), (start, earlier), (end, later) = (
            self.condition(each).exact(what) for each in ({}, before, after)
        )
        values, vectors = mp.eigsy(mp.matrix(prior.tolist()))
        kept = [k for k, value in enumerate(values) if value > mpf(10) ** -100]
        basis = np.array(vectors.tolist(), dtype=object)[:, kept]
        inverse = basis / np.array([values[k] for k in kept], dtype=object) @ basis.T
        transform, shift = inverse @ (earlier - later), end - start
        trace, whole = transform.trace(), (inverse @ (prior - later)).trace()
        size, global_size = shift @ inverse @ shift, (end - origin) @ inverse @ (end - origin)
        resolves = trace > mpf(10) ** -100
        spread = 2 * (transform @ transform).trace() / trace**2 if resolves else None
        figures = {
            "resolution": trace / len(kept),
            "size": size,
            "size_ratio": size / trace if resolves else np.nan,
            "tail_probability": mp.gammainc(1 / spread, size / trace / spread, regularized=True)
            if resolves
            else np.nan,
            "global_resolution": whole / len(kept),
            "global_size": global_size,
            "global_size_ratio": global_size / whole if whole > mpf(10) ** -100 else np.nan,
            "transform": transform,
            "bearing": inverse @ shift,
            "resolved_variance": earlier - later,
        }
        return {name: np.array(value, dtype=object).astype(float) for name, value in figures.items()}


def dlm_oracle(model, steps=None):
    def at(matrix, t):
        return matrix[t - 1] if matrix.ndim == 3 else matrix

    def add(kind, t, parts, noise, mean=None, parents=(), slope=None):
        sources = oracle.variables(list(parents))
        slopes = None if slope is None else np.hstack([slope, np.eye(len(parts))])
        names = [f"{kind}[{t}].{part}" for part in parts]
        oracle.add(f"{kind}[{t}]", names, np.zeros(len(parts)) if mean is None else mean, noise, sources, slopes)

    oracle = Oracle()
    add("theta", 0, model.states, model.C0, model.m0)
    for t in range(1, (steps or model.steps) + 1):
        add("omega", t, model.states, at(model.W, t))
        add("theta", t, model.states, 0 * model.C0, None, [f"theta[{t - 1}]", f"omega[{t}]"], at(model.G, t))
        add("nu", t, model.series, at(model.V, t))
        add("x", t, model.series, 0 * at(model.V, t), None, [f"theta[{t}]", f"nu[{t}]"], at(model.F, t))
    return oracle


def series_evidence(model, data, first=1):
    rows = np.reshape(data, (-1, len(model.series)))
    return {
        f"x[{first + t}].{name}": value
        for t, row in enumerate(rows)
        for name, value in zip(model.series, row, strict=True)
    }
