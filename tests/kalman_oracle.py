"""The textbook Kalman smoother in 260 digits, for series too long for plain conditioning. It takes one series."""

from decimal import Decimal, localcontext

import numpy as np

from oracle import DIFFUSE

exactly = np.vectorize(lambda value: Decimal(DIFFUSE if value == np.inf else float(value)), otypes=[object])


def times(sparse, dense):
    """sparse @ dense, without the terms that are zero."""
    return np.array([sum((row[j] * dense[j] for j in np.flatnonzero(row)), 0 * dense[0]) for row in sparse])


def smoothed(model, data, steps):
    """For each of these steps, the mean and variance of the states followed by the signal, given all data."""
    with localcontext(prec=260):
        G, W, V, mean, variance = map(exactly, (model.G, model.W, model.V.item(), model.m0, model.C0))
        designs = exactly(np.broadcast_to(model.F, (len(data), *model.F.shape[-2:]))[:, 0])
        passed = []
        for F, value in zip(designs, np.ravel(data), strict=True):
            mean, variance = times(G, mean), times(G, times(G, variance).T) + W
            covariance = variance @ F
            precision = 0 if np.isnan(value) else 1 / (F @ covariance + V)
            error = 0 if np.isnan(value) else Decimal(value) - F @ mean
            passed.append((F, mean, variance, covariance * precision, precision, error))
            mean = mean + covariance * precision * error
            variance = variance - np.outer(covariance, covariance * precision)
        r, N, found = 0 * mean, 0 * variance, {}
        for t in range(len(passed), 0, -1):
            F, mean, variance, gain, precision, error = passed[t - 1]
            r, N = r + F * (precision * error - gain @ r), N - np.outer(N @ gain, F)
            N = N + np.outer(F, F * precision - gain @ N)
            if t in steps:
                rows = np.vstack((exactly(np.eye(len(F))), F))
                beliefs = rows @ (mean + variance @ r), rows @ (variance - variance @ N @ variance) @ rows.T
                found[t] = tuple(each.astype(float) for each in beliefs)
            r, N = times(G.T, r), times(G.T, times(G.T, N).T)
    return found
