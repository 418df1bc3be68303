"""A figure as part of a page: one picture for wide windows and for print, and one for a phone."""

import base64
import io
from functools import cache
from html import escape
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from PIL import Image

from ..viz.canvas import NAMED_ROWS

# In inches. Lettering stays legible when the first is shrunk to A4, and the second fits a window of 390 px.
_WIDE, _NARROW, _NARROW_PANEL = 8.5, 3.6, 1.7
# A longer name would run into the next panel's, or off a narrow picture.
_MOST_LETTERS, _MOST_TICK_LETTERS = 40, 20


def picture(figure: Figure, caption: str) -> str:
    """The figure is changed on the way. Names that it cannot show whole are numbered, and given below it."""
    key = "".join(f"<li>{escape(name)}</li>" for name in _abridge(figure))
    for ax in figure.axes:
        if isinstance(ax.yaxis.get_major_formatter(), ScalarFormatter):
            ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 9))
    figure.set_figwidth(min(figure.get_figwidth(), _WIDE))
    wide = _source(figure, 120)
    _narrow(figure)
    caption = escape(caption)
    return (
        f"<figure><figcaption>{caption}</figcaption><picture>"
        f'<source media="screen and (max-width: 680px)" srcset="{_source(figure, 150)} 1.5x">'
        f'<img alt="{caption}" src="{wide}"></picture><ol class="note">{key}</ol></figure>'
    )


def _source(figure: Figure, dpi: int) -> str:
    """A palette of 256 colours makes it a third of the size."""
    figure.set(dpi=dpi, facecolor="white")
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    image = Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    image.save(buffer := io.BytesIO(), "png")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _abridge(figure: Figure) -> list[str]:
    """Returns the names that have been given numbers."""
    names: list[str] = []

    def shown(name: str, most: int) -> str:
        if len(name) <= most and _fonts_for(name):
            return name
        names.append(name)
        short = name if len(name) <= most else f"{name[: most // 2 - 3]}…{name[3 - most // 2 :]}"
        return f"({len(names)}) {short if _fonts_for(short) else ''}"

    for ax in figure.axes:
        title = shown(ax.get_title("left"), _MOST_LETTERS)
        ax.set_title(title, loc="left", fontsize=9, parse_math=False, usetex=False, family=_fonts_for(title))
        if ax.get_gid() == NAMED_ROWS:
            rows = [shown(each.get_text(), _MOST_TICK_LETTERS) for each in ax.get_yticklabels()]
            ax.set_yticks(ax.get_yticks(), rows, parse_math=False, usetex=False, family=_fonts_for("".join(rows)))
        for text in ax.xaxis.label, *ax.texts:
            text.set(visible=bool(fonts := _fonts_for(text.get_text())), family=fonts or None)
    return names


def _fonts_for(text: str) -> list[str]:
    """The families that have its letters between them, or none if this machine's do not."""
    usual = font_manager.findfont(font_manager.FontProperties())
    fonts = {font_manager.get_font(usual).family_name: _letters(usual)}
    for letter in set(map(ord, text.replace("\n", ""))):
        if not any(letter in letters for letters in fonts.values()):
            others = (each for each in font_manager.fontManager.ttflist if each.weight == 400)
            found = next((each for each in others if "Last" not in each.name and letter in _letters(each.fname)), None)
            if found is None:
                return []
            fonts[found.name] = _letters(found.fname)
    return list(fonts)


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # The font has been removed since matplotlib listed it, or is of another kind.
        return frozenset()


def _narrow(figure: Figure) -> None:
    """One panel to a row, with fewer ticks. The text around the picture tells of the events that it named."""
    count = len(figure.axes)
    height = figure.get_figheight() if figure.axes[0].get_gid() == NAMED_ROWS else 1.0 + _NARROW_PANEL * count
    figure.set_size_inches(_NARROW, height)
    rows = figure.add_gridspec(count, 1)
    for place, ax in enumerate(figure.axes):
        ax.set_subplotspec(rows[place])
        locator: Any = ax.xaxis.get_major_locator()
        if isinstance(locator, AutoDateLocator):
            ax.xaxis.set_major_locator(fewer := AutoDateLocator(minticks=2, maxticks=5))  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_formatter(ConciseDateFormatter(fewer))  # type: ignore[no-untyped-call]
        elif isinstance(locator, MaxNLocator):
            locator.set_params(nbins=4)
        for bars in ax.collections:
            bars.set_linewidth(np.asarray(bars.get_linewidth()) * _NARROW / _WIDE)
        for text in ax.texts:
            text.set_visible(text.get_visible() and not isinstance(text, Annotation))
