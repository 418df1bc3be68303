"""Condenses standardised errors into a triangle one step at a time, for beliefs given the data so far."""

import math

from ...kernels.compiling import Floats3, kernel
from ...kernels.simd import address, at


@kernel
def running_triangles(errors: Floats3, triangles: Floats3) -> None:
    """Make `triangles[t + 1]` (K, K) the R of `triangles[t]` above `errors[t]` (rows, K), which is overwritten."""
    steps, rows, size = errors.shape
    for t in range(steps):
        upper = at(address(triangles), (t + 1) * size * size)
        for i in range(size * size):
            upper[i] = upper[i - size * size]
        for k in range(rows):
            row = at(address(errors), (t * rows + k) * size)
            for i in range(size):
                if row[i] != 0.0:
                    length = math.hypot(upper[i * size + i], row[i])
                    cosine, sine = upper[i * size + i] / length, row[i] / length
                    for j in range(i, size):
                        above = upper[i * size + j]
                        upper[i * size + j], row[j] = cosine * above + sine * row[j], cosine * row[j] - sine * above
