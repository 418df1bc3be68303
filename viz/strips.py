"""The plot of surprises: a strip of bars for the noise and for each component, over the whole series."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..values.arrays import Floats
from . import series as series_plots
from .canvas import INK, NAMED_ROWS, RED, Picture

# A longer series is drawn by the largest z in each of this many runs of steps, which keeps every spike.
_BARS = 700
_MOST_NAMED = 5
# Of a strip's height, the bars have this much. The rest is for the events' names.
_BAR_ROOM = 0.72
_QUIET = "#aab0b8"
# An event is worth a look if chance gives one as rare somewhere in the data less often than this.
WORTH_A_LOOK = 0.5


class Event(NamedTuple):
    """Its `text`, z and `chance`; and for the pictures its `label`, `strip`, `place` along that, and `step`."""

    text: str
    z: float
    chance: float
    label: str = ""
    strip: int = 0
    place: int = 0
    step: int = 0


class Strips(NamedTuple):
    """For each of the `names`, a column of `sizes`: the largest |z| of its terms at each of the `times`, or NaN."""

    names: Sequence[str]
    times: Any
    sizes: Floats
    looks: int


def drawn_strips(strips: Strips, events: Sequence[Event], ax: Axes | None) -> Figure:
    names, times, sizes, looks = strips
    if ax is None:
        ax = Picture(figsize=(9.5, 1.2 + 0.95 * len(names)), layout="constrained").add_subplot()
    limit = -NormalDist().inv_cdf((1 - (1 - WORTH_A_LOOK) ** (1 / max(looks, 1))) / 2)
    top = min(max(1.2 * limit, np.fmax.reduce(sizes, axis=None, initial=0.0)), 3 * limit)
    for row, own in enumerate(sizes.T):
        base = len(names) - 1 - row
        kept = _largest(own)
        ax.axhline(base, color=_QUIET, linewidth=0.6)
        if not len(kept):
            ax.text(
                0.5,
                base + 0.3,
                "no noise that the data can test",
                transform=ax.get_yaxis_transform(),
                ha="center",
                fontsize=8,
                color=INK,
            )
            continue
        ax.axhline(base + _BAR_ROOM * limit / top, color=RED, linewidth=0.5, linestyle=(0, (4, 4)))
        width = float(np.clip(400 / len(times), 0.8, 6))
        for chosen, colour, least in (kept[own[kept] <= limit], _QUIET, 0), (kept[own[kept] > limit], RED, 1.8):
            heights = base + _BAR_ROOM * np.minimum(own[chosen], top) / top
            ax.vlines(times[chosen].to_numpy(), base, heights, color=colour, linewidth=max(width, least))
    _name(ax, strips, events[:_MOST_NAMED], top)
    series_plots.span(ax, times)
    series_plots.dress(ax, f"Surprises: red past {limit:.1f} sds", times)
    ax.set_yticks(np.arange(len(names))[::-1] + 0.35, names, parse_math=False, usetex=False)
    ax.set(ylim=(-0.05, len(names)), gid=NAMED_ROWS)
    ax.tick_params(axis="y", length=0, labelsize=9)
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(str(times.name or "time"), fontsize=8, parse_math=False, usetex=False)
    return series_plots.figure_of(ax)


def _largest(sizes: Floats) -> Any:
    length = -(-len(sizes) // _BARS)
    runs = np.nan_to_num(np.append(sizes, np.zeros(-len(sizes) % length)).reshape(-1, length))
    return (runs.argmax(axis=1) + length * np.arange(len(runs)))[runs.any(axis=1)]


def _name(ax: Axes, strips: Strips, events: Sequence[Event], top: float) -> None:
    """Each name goes beside its bar, on whichever side is free. One that has no room is left out."""
    taken = list[tuple[int, float, float]]()
    for event in events:
        across = event.place / max(len(strips.times) - 1, 1)
        width = 0.0085 * len(event.label) + 0.01
        for side, start in ("left", across), ("right", across - width):
            is_free = all(row != event.strip or start > high or start + width < low for row, low, high in taken)
            if is_free and 0 <= start <= 1 - width:
                taken.append((event.strip, start, start + width))
                base = len(strips.names) - 1 - event.strip
                time = strips.times[[event.place]].to_numpy()[0]
                style: dict[str, Any] = {"fontsize": 8, "color": RED, "parse_math": False, "usetex": False}
                height = base + _BAR_ROOM * min(strips.sizes[event.place, event.strip], top) / top
                ax.annotate(
                    event.label, (time, height), (0, 2), textcoords="offset points", ha=side, va="bottom", **style
                )
                break
