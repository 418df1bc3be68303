"""Changes a plain table of values in place, so that all but the edited cells stay as they were written."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ..files.text import with_apostrophe, without_apostrophe

_LINE = re.compile(r'#[^\r\n]*(?:\r\n?|\n)?|(?:"[^"]*"|[^\r\n])+(?:\r\n?|\n)?|\r\n?|\n')
_CELLS = re.compile(r'((?:"[^"]*")+|[^,"]*),([^,#\r\n]*)(?:,( *-?\d+ *))?(\r\n?|\n|)')
_HEADER = re.compile(r"variable,value(,round)?(\r\n?|\n|)")


@dataclass
class _Row:
    """Its cells as they are written. A table without rounds has none in its rows."""

    variable: str
    value: str
    round: str | None
    ending: str

    @property
    def number(self) -> int:
        return int(self.round or 1)

    def name_among(self, known: Mapping[str, Any]) -> str:
        name = self.variable.strip()
        name = name[1:-1].replace('""', '"') if name.startswith('"') else name
        return bare if (bare := without_apostrophe(name)) in known else name

    def __str__(self) -> str:
        return ",".join(cell for cell in (self.variable, self.value, self.round) if cell is not None) + self.ending


class ValueTable:
    """Its `lines` are rows, or text: the header, comments and blank lines."""

    def __init__(self, lines: Sequence[_Row | str] = ("variable,value,round\n",), mark: str = "") -> None:
        self._lines, self._mark = list(lines), mark
        self._header = next(k for k, line in enumerate(lines) if _HEADER.fullmatch(str(line)))
        header = str(lines[self._header])
        self._has_rounds = "round" in header
        self._ending = header[len(header.rstrip()) :] or "\n"

    @classmethod
    def parsed(cls, content: bytes) -> Self | None:
        """None if it has anything but a header, rows and comments, or is not UTF-8."""
        try:
            text = content.decode()
        except UnicodeDecodeError:
            return None
        mark = "\ufeff" * text.startswith("\ufeff")
        lines: list[_Row | str] = []
        header = None
        for line in _LINE.findall(text.removeprefix(mark)):
            if line.startswith("#") or not line.strip() or (not header and (header := _HEADER.fullmatch(line))):
                lines.append(line)
            elif header and (cells := _CELLS.fullmatch(line)) and bool(cells[3]) == bool(header[1]):
                lines.append(_Row(*cells.groups()))
            else:
                return None
        return cls(lines, mark) if header else None

    def change(
        self, old: Sequence[Mapping[str, float]], new: Sequence[Mapping[str, Any]], names: Mapping[str, str]
    ) -> None:
        """From the rounds that it has, with NaN where a row has no value, to these.

        `names` has the present name of each variable that is still there.
        """
        held = dict(zip(sorted({row.number for row in self._rows()}), old, strict=True))
        given = {
            number: {names.get(name) for name, value in own.items() if value == value} for number, own in held.items()
        }
        wanted = dict(zip(_numbers(given, new), map(dict, new), strict=True))
        for row in self._rows():
            name = row.name_among(held[row.number])
            was = held[row.number][name]
            value = wanted.get(row.number, {}).pop(names.get(name, ""), None)
            if name not in names or (value is None and was == was):
                self._lines = [line for line in self._lines if line is not row]
                continue
            if names[name] != name:
                row.variable = _spelled(names[name])
            if value is not None and value != was:
                row.value = repr(value)
        for number, values in wanted.items():
            for name, value in values.items():
                self._add(name, repr(value), number)

    def _add(self, name: str, value: str, number: int) -> None:
        """After the last row of this round, or else at the end."""
        if number != 1 and not self._has_rounds:
            self._has_rounds = True
            self._lines[self._header] = f"variable,value,round{self._ending}"
            for row in self._rows():
                row.round = "1"
        same = [k for k, line in enumerate(self._lines) if isinstance(line, _Row) and line.number == number]
        place = max(same, default=len(self._lines) - 1) + 1
        if not str(self._lines[place - 1]).endswith(("\r", "\n")):
            self._lines.insert(place, self._ending)
            place += 1
        self._lines.insert(place, _Row(_spelled(name), value, str(number) if self._has_rounds else None, self._ending))

    def __len__(self) -> int:
        return len(self._rows())

    def __bytes__(self) -> bytes:
        return (self._mark + "".join(map(str, self._lines))).encode()

    def _rows(self) -> list[_Row]:
        return [line for line in self._lines if isinstance(line, _Row)]


def _numbers(given: Mapping[int, set[Any]], rounds: Sequence[Mapping[str, Any]]) -> list[int]:
    """A round keeps the number of the next one that had any of its variables. A new one follows the last."""
    numbers: list[int] = []
    for values in rounds:
        later = [number for number in given if not numbers or number > numbers[-1]]
        following = numbers[-1] + 1 if numbers else min(given, default=1)
        numbers.append(next((number for number in later if given[number] & set(values)), following))
    return numbers


def _spelled(name: str) -> str:
    escaped = with_apostrophe(name).replace('"', '""')
    return name if name.replace(".", "_").isidentifier() else f'"{escaped}"'
