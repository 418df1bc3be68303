"""The parts of which reports are made. All text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template

from ..values.display import rounded
from ..viz.canvas import BLUE, DARK, FAINT, GREY, RED
from ..viz.tree import CARRIED, RECEIVED

_MOST_NARROW_COLUMNS = 4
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


def cautions(warnings: Sequence[str]) -> str:
    listed = "".join(f"<li>{escape(text)}</li>" for text in dict.fromkeys(warnings))
    return f'<ul class="cautions" aria-label="Warnings">{listed}</ul>' if listed else ""


def folded(summary: str, text: str) -> str:
    return f'<details class="note"><summary>{escape(summary)}</summary>{escape(text)}</details>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A column is set to the right if its first cell is a number. In a narrow window, a wide table's rows are lists."""
    rows = list(rows)
    styles = [(' class="number"' if isinstance(cell, int | float) else "") for cell in (rows[0] if rows else header)]

    def line(tag: str, cells: Sequence[object]) -> str:
        tagged = (f"<{tag}{style}>{escape(_cell(cell))}</{tag}>" for style, cell in zip(styles, cells, strict=True))
        return f"<tr>{''.join(tagged)}</tr>"

    names = "".join(f"--name{place}: '{name}';" for place, name in enumerate(header, 1))
    opening = f'<table class="wide" style="{escape(names)}">' if len(header) > _MOST_NARROW_COLUMNS else "<table>"
    return f"{opening}{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def _cell(cell: object) -> str:
    """A large number keeps its units digit."""
    if not isinstance(cell, int | float):
        return str(cell)
    whole_digits = len(f"{abs(cell):.0f}") if abs(cell) < 1e15 else 0
    return rounded(cell, max(6 if abs(cell) >= 100 else 4, whole_digits))
