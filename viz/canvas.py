"""Figures that leave matplotlib's global state alone, and diagrams that rescale as a whole."""

import io
from functools import cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from ..values.errors import DataError
from ..values.history import History, Round, numbers_of

# They differ in lightness too, for colour-blind readers and grey print, and both stand out from the dark centre.
RED, BLUE = "#c8321a", "#3f9be6"
DARK, GREY, FAINT, INK = "#30343b", "#c9ccd1", "#e6e8eb", "#222222"
LABEL_POINTS = 8.0
# The id of axes whose rows have names.
NAMED_ROWS = "named rows"
_KEY_ROW = 0.2


class Picture(Figure):
    """A figure that pyplot does not track, so that it is freed like any object. A notebook still shows it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


class _Lettering(Text):
    """Text whose size follows the diagram's scale, so that labels never collide in a smaller window."""

    def __init__(self, x: float, y: float, text: str, points: float, **style: Any) -> None:
        super().__init__(x, y, text, fontsize=points, parse_math=False, usetex=False, clip_on=False, **style)
        self._points = points

    def draw(self, renderer: Any) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (1, 0)])
        self.set_fontsize(self._points * (right - left) / renderer.points_to_pixels(72))
        super().draw(renderer)


@cache
def text_width(text: str, points: float = LABEL_POINTS) -> float:
    """In inches, with a little to spare."""
    font = FontProperties(size=points)
    widths = (text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in text.split("\n"))
    return 1.05 * max(widths) / 72


class Diagram:
    """Axes whose unit is an inch at the natural size, with (0, 0) at the bottom left, and a key below that.

    Each row of the `key` is a list of (colour or None, text).
    """

    def __init__(
        self, ax: Axes | None, width: float, height: float, title: str, key: list[list[tuple[str | None, str]]]
    ) -> None:
        title = title if len(title) <= 90 else title[:89] + "…"
        full = max(width, text_width(title, 11) + 0.4, 5.5)
        left = (width - full) / 2
        entries = []
        row = 0
        for line in key:
            across = 0.15
            for colour, text in line:
                length = text_width(text, 7.5) + (0.3 if colour else 0.12)
                if across + length > full and across > 0.15:
                    row = row + 1
                    across = 0.15
                entries.append((left + across, -0.15 - row * _KEY_ROW, colour, text))
                across += length
            row += 1
        below = 0.15 + row * _KEY_ROW
        if ax is None:
            tall = height + below + 0.42
            ax = Picture(figsize=(full, tall)).add_axes((0, 0, 1, (height + below) / tall))
        self.ax = ax
        ax.set(xlim=(left, left + full), ylim=(-below, height), aspect="equal")
        ax.set_axis_off()
        ax.set_title(title, fontsize=11, color=INK, parse_math=False, usetex=False)
        for x, y, colour, text in entries:
            if colour:
                ax.add_artist(
                    Rectangle((x, y - 0.06), 0.12, 0.12, facecolor=colour, edgecolor="#999999", linewidth=0.3)
                )
            self.write(x + (0.17 if colour else 0), y, text, 7.5, ha="left", va="center", color="#555555", gid="key")

    def write(self, x: float, y: float, text: str, points: float = LABEL_POINTS, **style: Any) -> None:
        self.ax.add_artist(_Lettering(x, y, text, points, **{"ha": "center", "va": "top", "color": INK, **style}))

    def label(self, x: float, y: float, text: str) -> None:
        self.write(x, y, text, bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.6}, zorder=4, gid="label")

    @property
    def figure(self) -> Figure:
        figure = self.ax.get_figure(root=True)
        assert figure is not None
        return figure


def rounds_until(history: History, number: int | None) -> list[Round]:
    """The rounds up to the one with this number, by default the latest."""
    if not isinstance(history, History):
        raise DataError(f"Pass a coordinator's history, not a {type(history).__name__}.")
    if not history.nodes:
        raise DataError("No node is watched, so there is nothing to draw. Pass watch=[...] to the Coordinator.")
    numbers = numbers_of(history)
    if number is not None and (not hasattr(number, "__index__") or number not in numbers):
        raise DataError(
            f"There is no round {number!r}. Rounds are numbered from {numbers.start}, and the history has "
            f"{len(history)}."
        )
    return history[: None if number is None else number - numbers.start + 1]
