"""The geometry of a moral node: rings whose areas are resolutions, and wedges that show surprise."""

import colorsys
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib.colors import to_hex

from ..values.arrays import Floats
from ..values.errors import DataError
from ..values.history import FIGURES, FIXED, Round, figures_of
from .canvas import GREY

SrMap: TypeAlias = Callable[[float], float] | str | None

_TAIL = 0.025
# A thinner ring cannot be seen at any size.
_THINNEST = 1e-7


class Ring(NamedTuple):
    """Radii as shares of the disc's. The wedge spans 180° × |shading|, anticlockwise if that is positive."""

    node: int
    outer: float
    inner: float
    colour: str
    shading: float


def round_colour(number: int) -> str:
    """Pale, and far in hue from the rounds just before and after."""
    return to_hex(colorsys.hls_to_rgb((0.14 + 0.382 * (number - 1)) % 1, (0.82, 0.88, 0.85)[number % 3], 0.62))


def shading(size_ratio: float, tail: float, sr_map: SrMap) -> float:
    if np.isnan(size_ratio):
        return 0.0
    if sr_map is None:
        return 1 - 2 / (size_ratio + 1)
    if isinstance(sr_map, str):
        return max(0.0, 1 - tail / _TAIL) - max(0.0, 1 - (1 - tail) / _TAIL)
    value = float(sr_map(max(size_ratio, 1e-300)))
    if not -1 <= value <= 1:
        raise DataError(f"sr_map must give values from -1 to 1, but takes {size_ratio:.4g} to {value:.4g}.")
    return value


def resolved_so_far(rounds: Sequence[Round]) -> Floats:
    """The share of each node's disc that is resolved after each round, (nodes, rounds).

    That is its global resolution. With an infinite prior variance there is none, and each round takes its own
    resolution's share of what is left. The disc is whole while the node is undetermined.
    """
    partial, overall, marks = (
        np.stack([figures_of(each)[:, FIGURES.index(name)] for each in rounds], axis=1)
        for name in ("resolution", "global_resolution", FIGURES[-1])
    )
    left = np.ones(len(overall))
    for k in range(len(rounds) if np.isnan(overall).any() else 0):
        left = np.fmin(left * (1 - partial[:, k]), 1.0) * (marks[:, k] != FIXED)
        overall[:, k] = np.where(np.isnan(overall[:, k]), 1 - left, overall[:, k])
    return overall


def rings(rounds: Sequence[Round], kind: str, sr_map: SrMap) -> list[Ring]:
    """Every node's rings after these rounds, from the outside in."""
    if not (sr_map is None or sr_map == "tail" or callable(sr_map)):
        raise DataError(f"sr_map must be a function, 'tail' or None, not {sr_map!r}.")
    if not rounds:
        return []
    shown = rounds if kind == "partial" else rounds[-1:]
    so_far = resolved_so_far(rounds)[:, -len(shown) :]
    figures = dict(zip(FIGURES, np.stack([figures_of(each) for each in shown], axis=2).transpose(1, 0, 2), strict=True))
    prefix = "" if kind == "partial" else "global_"
    # A retraction gives variance back, which takes area from the innermost rings before it.
    resolved = np.minimum.accumulate(so_far[:, ::-1], axis=1)[:, ::-1]
    left = np.column_stack((np.ones(len(resolved)), np.where(resolved > 1 - 1e-12, 0.0, 1 - resolved)))
    colours = [round_colour(each.number) if kind == "partial" else GREY for each in shown]
    ratios = figures[prefix + "size_ratio"]
    tails = figures[prefix + "tail_probability"]
    return [
        Ring(
            node,
            left[node, k] ** 0.5,
            left[node, k + 1] ** 0.5,
            colours[k],
            shading(ratios[node, k], tails[node, k], sr_map),
        )
        for node, k in np.argwhere(-np.diff(left) > _THINNEST).tolist()
    ]
