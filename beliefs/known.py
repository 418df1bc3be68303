"""What both layouts report about exact values, from the structure of the model alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Conflict(NamedTuple):
    """The value given for this row of a block differs from what is known."""

    block: int
    row: int
    value: float
    known: float


class Freedom(NamedTuple):
    """The rank of some variables' variance, and whether each of them `varies` at all."""

    rank: int
    varies: NDArray[np.bool_]
