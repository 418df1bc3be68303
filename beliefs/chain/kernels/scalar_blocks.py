"""The kernels that rebuild full blocks, for one state and one noisy series, and one column of means.

A block has three coordinates: the next port, the rest of what moves theta on, and the noise of a missing value.
"""

from ...kernels.compiling import Floats2, Floats3, Ints1, inlined, kernel
from ...kernels.simd import Pointer, address, at
from .scalar import ScalarStep, observed
from .step import Matrices
from .sums import Sums, flushed
from .walks import Records

_X, _NU, _OMEGA, _THETA, _FOLLOWING, _PORT, _ROWS = range(7)


@inlined
def _block(matrices: Matrices, held: Records, t: int) -> ScalarStep:
    sd = address(held.arena)[address(held.offsets)[t]]
    return observed(matrices, t, address(held.values)[t], sd, address(held.expected)[t])


@inlined
def _means(own: ScalarStep) -> tuple[float, float, float, float]:
    """Those of x, nu, theta and the port."""
    return own.x, own.z * own.kept * abs(own.v), own.mean + own.sd * own.shift, own.shift


@inlined
def _spread(own: ScalarStep, onward: float, rest: float, noise: float, out: Pointer) -> float:
    """Add what these coordinates do to x, nu, omega and theta. Returns what they do to the port."""
    port = own.kept * (own.cosine * onward + own.sine * rest)
    signal = own.f * own.sd * port
    out[_X] += 0.0 if own.is_seen else signal + own.v * noise
    out[_NU] += -signal if own.is_seen else own.v * noise
    out[_OMEGA] += own.w * (own.sine * onward - own.cosine * rest)
    out[_THETA] += own.sd * port
    return port


@inlined
def _project(own: ScalarStep, weights: Pointer, port: float) -> tuple[float, float, float]:
    """A sum's weights on the three coordinates. It is the transpose of `_spread`."""
    signal = -weights[_NU] if own.is_seen else weights[_X]
    state, omega = own.kept * (port + own.sd * (weights[_THETA] + own.f * signal)), own.w * weights[_OMEGA]
    noise = 0.0 if own.is_seen else own.v * (weights[_X] + weights[_NU])
    return own.cosine * state + own.sine * omega, own.sine * state - own.cosine * omega, noise


@kernel
def expand(matrices: Matrices, held: Records, chosen: Ints1, means: Floats3, factors: Floats3) -> None:
    """As `walks.expand`. Without omega's column, nothing depends on the second coordinate."""
    columns = factors.shape[1]
    for s in range(chosen.size):
        own, mean = _block(matrices, held, chosen[s]), at(address(means), s * _ROWS)
        mean[_X], mean[_NU], mean[_THETA], mean[_PORT] = _means(own)
        mean[_OMEGA], mean[_FOLLOWING] = 0.0, address(held.expected)[chosen[s] + 1]
        for j in range(columns):
            column, is_last = at(address(factors), (s * columns + j) * _ROWS), j == columns - 1
            column[_PORT] = _spread(own, 1.0 * (j == 0), 1.0 * (j == 1 and not is_last), 1.0 * is_last, column)
        address(factors)[s * columns * _ROWS + _FOLLOWING] = own.onward


@kernel
def pull(matrices: Matrices, held: Records, sums: Sums, totals: Floats2) -> None:
    """As `sums.pull`."""
    (steps, count, rows), ports = sums.weights.shape, address(sums.ports)
    for t in range(steps):
        own = _block(matrices, held, t)
        x, nu, theta, shift = _means(own)
        for k in range(count):
            weights, port = at(address(sums.weights), (t * count + k) * rows), ports[t * count + k]
            onward, rest, noise = _project(own, weights, port)
            ports[(t + 1) * count + k], total = flushed(onward), at(address(totals), k * totals.shape[1])
            total[0] += rest * rest + noise * noise
            if totals.shape[1] > 1:
                total[1] += weights[_X] * x + weights[_NU] * nu + weights[_THETA] * theta + port * shift


@kernel
def push(
    matrices: Matrices, held: Records, sums: Sums, shares: Floats2, carried: Floats2, weighs: bool, out: Floats3
) -> None:
    """As `sums.push`."""
    (steps, count, rows), onward = sums.weights.shape, address(carried)
    for t in range(steps - 1, -1, -1):
        own = _block(matrices, held, t)
        x, nu, theta, shift = _means(own)
        for k in range(count):
            weights, found = at(address(sums.weights), (t * count + k) * rows), at(address(out), (t * count + k) * rows)
            port, share = address(sums.ports)[t * count + k], address(shares)[k * shares.shape[1]]
            if weighs:
                slope = weights[_THETA] + own.g * onward[k]
                if own.is_seen:
                    through_state = own.f * own.sd / own.total * (own.sd * slope + port) / own.total
                    found[_X] = weights[_X] + own.kept * own.kept * weights[_NU] + through_state
                onward[k] = flushed(slope + own.f * (weights[_X] - found[_X]))
            else:
                _, rest, noise = _project(own, weights, port)
                found[_X], found[_NU], found[_THETA] = share * x, share * nu, share * theta
                onward[k] = flushed(share * shift + _spread(own, onward[k], rest, noise, found))
