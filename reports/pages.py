"""The parts of which reports are made. All text is escaped here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template

from matplotlib.figure import Figure

from ..values.display import rounded
from ..viz.canvas import BLUE, DARK, FAINT, GREY, RED
from ..viz.tree import CARRIED, RECEIVED

_COLOURS = {
    "red": RED,
    "blue": BLUE,
    "dark": DARK,
    "grey": GREY,
    "faint": FAINT,
    "carried": CARRIED,
    "received": RECEIVED,
}
# Those of the pictures, for style sheets.
COLOURS = f":root {{ {' '.join(f'--{name}: {colour};' for name, colour in _COLOURS.items())} }}\n"


def asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def page(title: str, body: str) -> str:
    """One file that needs no network."""
    return Template(asset("page.html")).substitute(title=escape(title), body=body, style=COLOURS + asset("report.css"))


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    return f"<dl>{''.join(f'<dt>{escape(name)}</dt><dd>{escape(text)}</dd>' for name, text in pairs)}</dl>"


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A column is set to the right if its first cell is a number."""
    rows = list(rows)
    styles = [(' class="number"' if isinstance(cell, int | float) else "") for cell in (rows[0] if rows else header)]

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (
            rounded(cell, 6 if abs(cell) >= 100 else 4) if isinstance(cell, int | float) else str(cell)
            for cell in cells
        )
        tagged = (f"<{tag}{own}>{escape(text)}</{tag}>" for own, text in zip(styles, texts, strict=True))
        return f"<tr>{''.join(tagged)}</tr>"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def picture(figure: Figure, caption: str) -> str:
    buffer = io.BytesIO()
    caption = escape(caption)
    figure.savefig(buffer, format="png", dpi=110, facecolor="white")
    source = base64.b64encode(buffer.getvalue()).decode()
    return (
        f'<figure><figcaption>{caption}</figcaption><img alt="{caption}" src="data:image/png;base64,{source}"></figure>'
    )
