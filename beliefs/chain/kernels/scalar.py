"""The chain kernels for one state and one noisy series, with the two rotations of a step written out.

A vector register is wasted on so small a block, and these take a tenth of the time. They read and write
the same records as `chain_walks`, which handles every other case.
"""

import math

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


@kernel
def advance(matrices: Matrices, held: Records, scores: Floats2) -> bool:
    """As `chain_walks.advance`, for one column of means."""
    values, arena, offsets, expected, shifts = held
    steps, record, score = len(values), address(arena), address(scores)
    sd, mean = record[0], address(expected)[0]
    for t in range(steps):
        F, G, V, W = entries(matrices, t)
        value, f, g, v, w = address(values)[t], F[0], G[0], V[0], W[0] if matrices.W.shape[1] else 0.0
        intercepts = intercepts_at(matrices, t)
        z, shift, kept, total = 0.0, 0.0, 1.0, 1.0
        if value == value:
            total = length_of(f * sd, v)
            z, kept = (value - (intercepts[0] + f * mean)) / total, abs(v) / total
            shift = z * (f * sd / total)
        score[t], score[steps + t], score[2 * steps + t] = z * z, math.log(total), value == value
        mean, carried = intercepts[1] + g * (mean + sd * shift), g * sd * kept
        sd = length_of(carried, w)
        record[1], record[2], record[3] = 1.0, kept * (carried / sd) if sd else 0.0, kept * (w / sd) if sd else kept
        record = at(record, _RECORD)
        record[0] = sd
        address(offsets)[t], address(expected)[t + 1], address(shifts)[t] = _RECORD * t, mean, shift
    address(offsets)[steps] = _RECORD * steps
    return is_finite(scores, expected, record)


@kernel
def retreat(held: Records, port: PortArrays, out: Output) -> None:
    """As `chain_walks.retreat`, for one column of means, and any output but NOTHING."""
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
