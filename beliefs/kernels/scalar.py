"""The chain kernels for one state and one noisy series, with the two rotations of a step written out.

A vector register is wasted on so small a block, and these take a tenth of the time. They read and write
the same records as `chain`, which handles every other case and all later questions about these steps.
"""

import math

from ..arrays import Floats, Ints
from .chain import VARIANCES, Outcome, outcome
from .compiling import INT, floats, ints, kernel
from .simd import address, at
from .step import entry

# A record: peak sd, P, the noise width, B and N.
_RECORD = 5


@kernel(floats(3), floats(3), floats(3), floats(3), INT, floats(3), floats(1), ints(1), floats(3), floats(3), floats(2))
def advance(
    F: Floats,
    G: Floats,
    V: Floats,
    W: Floats,
    first: int,
    values: Floats,
    arena: Floats,
    offsets: Ints,
    expected: Floats,
    shifts: Floats,
    scores: Floats,
) -> Outcome:
    """As `chain.advance`, for one column of means. No value can be redundant, so none contradicts."""
    steps, record, score = len(values), address(arena), address(scores)
    peak, sd, mean = record[0], record[1], address(expected)[0]
    for t in range(steps):
        now, value = first + t, address(values)[t]
        f, g, v = entry(F, address(F), now)[0], entry(G, address(G), now)[0], entry(V, address(V), now)[0]
        w = entry(W, address(W), now)[0] if W.shape[1] else 0.0
        z, shift, kept, total = 0.0, 0.0, 1.0, 1.0
        if value == value:
            total = math.sqrt((f * sd) ** 2 + v * v)
            z, kept = (value - f * mean) / total, abs(v) / total
            shift = z * (f * sd / total)
        score[t], score[steps + t], score[2 * steps + t] = z * z, math.log(total), value == value
        mean, carried = g * (mean + sd * shift), g * sd * kept
        sd = math.sqrt(carried * carried + w * w)
        peak = max(sd, min(peak, abs(g) * peak))
        record[2], record[3], record[4] = 1.0, kept * (carried / sd) if sd else 0.0, kept * (w / sd) if sd else kept
        record = at(record, _RECORD)
        record[0], record[1] = peak, sd
        address(offsets)[t], address(expected)[t + 1], address(shifts)[t] = _RECORD * t, mean, shift
    address(offsets)[steps] = _RECORD * steps
    return outcome(scores, expected, record, (-1, -1, 0.0))


@kernel(floats(1), ints(1), floats(3), floats(3), floats(2), floats(2), INT, floats(3), floats(3))
def retreat(
    arena: Floats,
    offsets: Ints,
    expected: Floats,
    shifts: Floats,
    port_mean: Floats,
    port_factor: Floats,
    output: int,
    means: Floats,
    spreads: Floats,
) -> None:
    """As `chain.retreat`, for one column of means, and VARIANCES or DIAGONALS. Scalars need no square roots."""
    mean, variance = address(port_mean)[0], address(port_factor)[0] ** 2
    for t in range(len(shifts) - 1, -1, -1):
        record = at(address(arena), address(offsets)[t])
        mean, variance = address(shifts)[t] + record[3] * mean, record[3] ** 2 * variance
        for j in range(int(record[2])):
            variance += record[4 + j] ** 2
        address(means)[t] = address(expected)[t] + record[1] * mean
        address(spreads)[t] = record[1] ** 2 * variance if output == VARIANCES else record[1] * math.sqrt(variance)
    address(port_mean)[0], address(port_factor)[0] = mean, math.sqrt(variance)
