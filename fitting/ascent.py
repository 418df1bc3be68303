"""Drives the kernels' ascent of a surface that Python measures."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..beliefs.kernels.compiling import bound
from ..values.arrays import Floats
from .kernels import ascent


class Surface(Protocol):
    def height(self, point: Floats) -> float:
        """It is -inf where there is no model."""

    def slope(self) -> Floats | None:
        """At the point whose height was asked for last."""


class Maximum(NamedTuple):
    """Where an ascent ended, whether it `is_level` there, and the inverse curvature that it learnt on the way."""

    point: Floats
    height: float
    is_level: bool
    spread: Floats


def ascend(surface: Surface, point: Floats, spread: Floats, count: float) -> Maximum:
    """The height is a sum of about `count` terms. `spread` is a guess at its inverse curvature, and is written over."""
    vectors = np.zeros((ascent.VECTORS, len(point)))
    marks = np.zeros(ascent.MARKS)
    proceed = bound(ascent.proceed, ascent.Climb(vectors, spread, marks))
    trial = vectors[ascent.TRIAL]
    trial[:] = point
    marks[ascent.COUNT] = count
    marks[ascent.FLOOR] = -math.inf
    outcome = ascent.ONWARD
    while outcome == ascent.ONWARD:
        marks[ascent.REACHED] = height = surface.height(trial)
        slope = surface.slope() if -math.inf < height >= marks.item(ascent.FLOOR) else None
        marks[ascent.HAS_SLOPE] = slope is not None
        if slope is not None:
            vectors[ascent.FOUND] = slope
        outcome = proceed()
    return Maximum(vectors[ascent.POINT], marks.item(ascent.HEIGHT), outcome == ascent.LEVEL, spread)
