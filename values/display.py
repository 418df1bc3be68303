"""Small tables, as text for a terminal and as HTML for a notebook."""

from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 20


class Table(NamedTuple):
    title: str
    header: Sequence[str] = ()
    length: int = 0
    row: Callable[[int], Sequence[object]] = lambda _: ()

    def cells(self) -> list[list[str]]:
        """The rows as text; a long table shows only its ends."""
        half = _MOST_ROWS // 2
        shown = (
            range(self.length) if self.length <= _MOST_ROWS else [*range(half), *range(self.length - half, self.length)]
        )
        rows = [[f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in self.row(k)] for k in shown]
        if self.length > _MOST_ROWS:
            rows.insert(half, ["..."] * len(self.header))
        return rows


class Displayed:
    """Gives a result a readable repr in both places."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        table = self._table()
        rows = [list(table.header), *table.cells()] if table.length else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
        return "\n".join([table.title, *lines])

    def _repr_html_(self) -> str:
        table = self._table()
        rows = [("th", table.header), *(("td", row) for row in table.cells())] if table.length else []
        body = "".join(f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>" for tag, row in rows)
        return f"<div><p>{escape(table.title)}</p><table>{body}</table></div>"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(number: float, digits: int) -> str:
    """To so many significant digits, as a reader would write it. A count keeps all of its own, and NaN is blank."""
    if isinstance(number, int):
        return f"{number:,}"
    value = float(f"{number:.{digits}g}") + 0.0
    return "" if value != value else f"{value:,.15g}" if 1e-4 <= abs(value) < 1e15 else f"{value:.{digits}g}"
