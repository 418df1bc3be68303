"""BFGS, uphill, one trial at a time: whoever drives it measures the hill at TRIAL, and asks what comes next.

scipy's costs more for each step than a small likelihood does, cannot back away from a point, and cannot run in a
compiled loop over many series.
"""

import math
from typing import NamedTuple

from ...beliefs.kernels.compiling import Floats1, Floats2, helper, kernel
from ...beliefs.kernels.dense import dot
from ...beliefs.kernels.simd import Pointer, address, at

# The rows of `vectors`. The driver reads TRIAL, and writes the slope there into FOUND.
POINT, TRIAL, FOUND, _SLOPE, _DIRECTION, _BEST, _TURNED, VECTORS = range(8)
# The `marks`. The driver writes the height REACHED at the trial and whether it HAS_SLOPE, which is wanted only if
# the height is at least FLOOR. The height is a sum of about COUNT terms.
HEIGHT, REACHED, HAS_SLOPE, FLOOR, COUNT, _TRIALS, _GAIN, _ROUNDING, _LOW, _HIGH = range(10)
_LENGTH, _LONGEST, _BEST_LENGTH, _BEST_HEIGHT, MARKS = range(10, 15)
ONWARD, LEVEL, STUCK = range(3)

# The top is reached when no more than this gain is foreseen, and no slope is steeper than this.
_LEAST_GAIN, _LEAST_SLOPE = 1e-8, 1e-2
# The rounding in a height, for each value.
_ROUNDED = 1e-13
_LONGEST_STEP, _MOST_TRIALS = 2.5, 25


class Climb(NamedTuple):
    """It starts at TRIAL with all marks zero but COUNT, and a FLOOR of -inf. `spread` is the inverse curvature."""

    vectors: Floats2
    spread: Floats2
    marks: Floats1


@helper
def _times(target: Pointer, symmetric: Pointer, vector: Pointer, size: int) -> None:
    for i in range(size):
        target[i] = 0.0
    for j in range(size):
        row, weight = at(symmetric, j * size), vector[j]
        for i in range(size):
            target[i] += row[i] * weight


@helper
def _propose(vectors: Pointer, marks: Pointer, size: int, length: float) -> int:
    for i in range(size):
        vectors[TRIAL * size + i] = vectors[POINT * size + i] + length * vectors[_DIRECTION * size + i]
    marks[_LENGTH], marks[FLOOR] = length, marks[HEIGHT] + 1e-4 * length * marks[_GAIN] - marks[_ROUNDING]
    marks[_TRIALS] += 1
    return ONWARD


@helper
def _aim(vectors: Pointer, spread: Pointer, marks: Pointer, size: int) -> int:
    slope, direction, steepest, furthest = at(vectors, _SLOPE * size), at(vectors, _DIRECTION * size), 0.0, 0.0
    _times(direction, spread, slope, size)
    for i in range(size):
        steepest, furthest = max(steepest, abs(slope[i])), max(furthest, abs(direction[i]))
    marks[_GAIN] = gain = dot(slope, direction, size)
    if gain < marks[_ROUNDING] / 10 or (gain < _LEAST_GAIN and steepest < _LEAST_SLOPE):
        return LEVEL
    marks[_TRIALS], marks[_LOW], marks[_HIGH], marks[_BEST_LENGTH] = 0.0, 0.0, math.inf, 0.0
    marks[_LONGEST] = _LONGEST_STEP / furthest
    return _propose(vectors, marks, size, min(1.0, marks[_LONGEST]))


@helper
def _next_length(vectors: Pointer, marks: Pointer, size: int) -> float:
    """Zero once a step gains and flattens the slope, or no better one is likely. The best so far is kept."""
    length, gain, rise, found = marks[_LENGTH], marks[_GAIN], marks[REACHED] - marks[HEIGHT], at(vectors, FOUND * size)
    left = dot(found, at(vectors, _DIRECTION * size), size) if marks[HAS_SLOPE] else -math.inf
    # Within rounding, only the slope can tell that a step has gone too far.
    if left > -math.inf and (rise > marks[_ROUNDING] or left > -0.9 * gain):
        marks[_BEST_LENGTH], marks[_BEST_HEIGHT] = length, marks[REACHED]
        for i in range(size):
            vectors[_BEST * size + i] = found[i]
        if left < 0.9 * gain or length >= marks[_LONGEST] or marks[_HIGH] < math.inf:
            return 0.0
        marks[_LOW] = length
        return float(min(4 * length, marks[_LONGEST]))
    if marks[_LOW]:
        return 0.0
    marks[_HIGH], shortfall = length, length * gain - rise
    return float(length * min(max(length * gain / (2 * shortfall) if shortfall > 0 else 0.5, 0.1), 0.5))


@helper
def _learn(vectors: Pointer, spread: Pointer, marks: Pointer, size: int) -> None:
    """Take the best step, and bring the spread into line with the change of slope along it."""
    step, change, turned = at(vectors, _DIRECTION * size), at(vectors, FOUND * size), at(vectors, _TURNED * size)
    slope, onward = at(vectors, _SLOPE * size), at(vectors, _BEST * size)
    for i in range(size):
        step[i] *= marks[_BEST_LENGTH]
        vectors[POINT * size + i] += step[i]
        change[i], slope[i] = slope[i] - onward[i], onward[i]
    marks[HEIGHT], bend = marks[_BEST_HEIGHT], dot(step, change, size)
    if not bend > 0:
        return
    _times(turned, spread, change, size)
    foreseen = dot(change, turned, size)
    # BFGS is slow to learn that a hill is flatter than it thought.
    excess = bend / foreseen if bend > 1.5 * foreseen else 1.0
    for i in range(size):
        turned[i] = ((0.5 + excess * foreseen / (2 * bend)) * step[i] - excess * turned[i]) / bend
    for i in range(size):
        row, own_step, own_turn = at(spread, i * size), step[i], turned[i]
        for j in range(size):
            row[j] = row[j] * excess + (own_step * turned[j] + own_turn * step[j])


@helper
def consider(vectors: Pointer, spread: Pointer, marks: Pointer, size: int) -> int:
    """ONWARD to a new trial; or else POINT and HEIGHT are final, and it is LEVEL there or the climb is STUCK."""
    if marks[_TRIALS] == 0:
        marks[HEIGHT], marks[_ROUNDING] = marks[REACHED], _ROUNDED * (marks[COUNT] + abs(marks[REACHED]))
        for i in range(size):
            vectors[POINT * size + i], vectors[_SLOPE * size + i] = vectors[TRIAL * size + i], vectors[FOUND * size + i]
        return _aim(vectors, spread, marks, size) if marks[HAS_SLOPE] else STUCK
    length = _next_length(vectors, marks, size)
    if length > 0 and marks[_TRIALS] < _MOST_TRIALS:
        return _propose(vectors, marks, size, length)
    if marks[_BEST_LENGTH] == 0:
        return LEVEL if marks[_GAIN] < 100 * max(_LEAST_GAIN, marks[_ROUNDING]) else STUCK
    _learn(vectors, spread, marks, size)
    return _aim(vectors, spread, marks, size)


@kernel
def proceed(climb: Climb) -> int:
    return consider(address(climb.vectors), address(climb.spread), address(climb.marks), len(climb.spread))
