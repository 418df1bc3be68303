"""The chain kernels for one state and one noisy series, with the two rotations of a step written out.

A vector register is wasted on so small a block, and these take a tenth of the time. They read and write
the same records as `walks`, which handles every other case.
"""

import math
from typing import NamedTuple

from ...kernels.compiling import Floats2, inlined, kernel
from ...kernels.simd import address, at
from ...kernels.thresholds import NEGLIGIBLE, SMALLEST_SQUARED
from .step import Matrices, entries, intercepts_at
from .walks import PORTS, VARIANCES, Output, PortArrays, Records, is_finite

# A record: P, the noise width, B and N.
_RECORD = 4


@inlined
def length_of(one: float, other: float) -> float:
    """hypot, which is slow, only where squares would underflow."""
    length = math.sqrt(one * one + other * other)
    if length < SMALLEST_SQUARED:
        length = math.hypot(one, other)
    return 0.0 if length < NEGLIGIBLE else length


class ScalarStep(NamedTuple):
    """The matrices and theta's `sd` and `mean` given earlier data; a value's `total` sd, and its error `z`.

    The value moves the port by `shift`, and leaves the share `kept` of theta's sd. The `cosine` and `sine` turn that
    and omega into the next port and the rest. `onward` is the next theta's sd, and `x` the value or its forecast.
    """

    f: float
    g: float
    v: float
    w: float
    sd: float
    mean: float
    is_seen: bool
    total: float
    z: float
    shift: float
    kept: float
    cosine: float
    sine: float
    onward: float
    x: float


@inlined
def observed(matrices: Matrices, t: int, value: float, sd: float, mean: float) -> ScalarStep:
    F, G, V, W = entries(matrices, t)
    f, g, v, w = F[0], G[0], V[0], W[0] if matrices.W.shape[1] else 0.0
    x, total, z, shift, kept = intercepts_at(matrices, t)[0] + f * mean, 1.0, 0.0, 0.0, 1.0
    if value == value:
        total = length_of(f * sd, v)
        x, z, kept = value, (value - x) / total, abs(v) / total
        shift = z * (f * sd / total)
    onward = length_of(g * sd * kept, w)
    cosine, sine = (g * sd * kept / onward, w / onward) if onward else (1.0, 0.0)
    return ScalarStep(f, g, v, w, sd, mean, value == value, total, z, shift, kept, cosine, sine, onward, x)


@kernel
def advance(matrices: Matrices, held: Records, scores: Floats2) -> bool:
    """As `walks.advance`, for one column of means."""
    values, arena, offsets, expected, shifts = held
    steps, record, score = len(values), address(arena), address(scores)
    sd, mean = record[0], address(expected)[0]
    for t in range(steps):
        own = observed(matrices, t, address(values)[t], sd, mean)
        score[t], score[steps + t], score[2 * steps + t] = own.z * own.z, math.log(own.total), own.is_seen
        sd, mean = own.onward, intercepts_at(matrices, t)[1] + own.g * (mean + sd * own.shift)
        record[1], record[2], record[3] = 1.0, own.kept * own.cosine, own.kept * own.sine
        record = at(record, _RECORD)
        record[0] = sd
        address(offsets)[t], address(expected)[t + 1], address(shifts)[t] = _RECORD * t, mean, own.shift
    address(offsets)[steps] = _RECORD * steps
    return is_finite(scores, expected, record)


@kernel
def retreat(held: Records, port: PortArrays, out: Output) -> None:
    """As `walks.retreat`, for one column of means, and any output but NOTHING."""
    (_, arena, offsets, expected, shifts), (port_mean, port_factor), (output, means, spreads) = held, port, out
    mean, variance = address(port_mean)[0], address(port_factor)[0] ** 2
    for t in range(len(shifts) - 1, -1, -1):
        record = at(address(arena), address(offsets)[t])
        if output == PORTS:
            address(means)[t], address(spreads)[t] = mean, math.sqrt(variance)
        mean, variance = address(shifts)[t] + record[2] * mean, record[2] ** 2 * variance
        for j in range(int(record[1])):
            variance += record[3 + j] ** 2
        if output != PORTS:
            address(means)[t] = address(expected)[t] + record[0] * mean
            address(spreads)[t] = record[0] ** 2 * variance if output == VARIANCES else record[0] * math.sqrt(variance)
    address(port_mean)[0], address(port_factor)[0] = mean, math.sqrt(variance)
