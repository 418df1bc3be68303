"""Each option of the table reader as a flag of the command line."""

import inspect
import json
import re
import shlex
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..values.errors import DataError, warn

if TYPE_CHECKING:
    from ..files.tables.options import TableOptions

# Each option's kind of value and its help. A switch has none, and a kind with dots may be repeated.
FLAGS = {
    "sheet": ("NAME", "The sheet of a workbook."),
    "encoding": ("NAME", "Such as utf-8 or cp1252."),
    "delimiter": ("CHAR", "What parts the cells; \\t for a tab."),
    "quotes": ("", "Whether quotation marks enclose cells."),
    "skip": ("N", "How many lines come before the table; or a list of lines, as in [1,5]."),
    "last_line": ("N", "The table's last line."),
    "header": ("N|true|false", "The line with the names, or whether there is one."),
    "short_rows": ("missing", "Take the cells that a row lacks as missing."),
    "empty_rows": ("missing|skip", "What an empty row is."),
    "columns": ("NAME...", "The columns to read, by name or number."),
    "decimal": (".|,", "The decimal mark."),
    "missing": ("TEXT...", "What marks a missing value."),
    "strip": ("TEXT...", "A unit or mark to take off the numbers."),
    "time": ("NAME...", "The column of times, by name or number, or false for none."),
    "dayfirst": ("", "Whether 03/04 is the third of April."),
    "date_format": ("FORMAT", "Such as %d.%m.%Y."),
    "century": ("YEAR", "That of years with two digits, such as 1900."),
    "epoch": ("s|ms|us|ns", "The unit of times that count from 1970."),
    "timezone": ("NAME", "Such as Europe/Berlin."),
    "period": ("year|quarter|month|week|day", "Read the times as such periods, or with --repeated gather them."),
    "layout": ("columns|long|across|grid", "How the series lie in the table."),
    "series_column": ("NAME...", "What tells a long table's series apart."),
    "repeated": ("first|last|mean|sum|count", "What to take where a time is repeated."),
    "uneven": ("", "Keep only the file's times, and take each row as one step."),
}
# Advice may also have these flags of the command forecast.
_KINDS = {name: kind for name, (kind, _) in FLAGS.items()} | {"key": "NAME...", "value": "NAME", "absent": "zero"}
_SETTING = re.compile(rf'\b({"|".join(_KINDS)}) = ("(?:[^"\\]|\\.)*"|\[(?:"(?:[^"\\]|\\.)*"|[^]"])*\]|\w+)')
_OF_PANEL = re.compile(r"\b(absent|repeated)='(\w+)'")


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the flags in the place of a command's last parameter, which collects them."""
    signature = inspect.signature(command)
    parameters = list(signature.parameters.values())[:-1]
    for key, (kind, text) in FLAGS.items():
        option = typer.Option(help=text, metavar=kind or None, show_default=False, rich_help_panel="Reading the file")
        value: Any = list[str] if kind.endswith("...") else str if kind else bool
        annotation = Annotated[value | None, option]
        parameters.append(inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
        command.__annotations__[key] = annotation
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return command


def table_options(flags: Mapping[str, Any]) -> "TableOptions":
    """Each text is taken in the first of its meanings that the option accepts."""
    from ..files.tables.options import TableOptions

    options = {}
    for key, given in flags.items():
        meanings = [] if given is None or given == [] else _meanings(key, given)
        for value in meanings:
            with suppress(DataError):
                options[key] = getattr(TableOptions.checked({key: value}, "", DataError), key)
                break
        if meanings and key not in options:
            TableOptions.checked({key: meanings[0]}, f"--{key.replace('_', '-')}", DataError)
    return TableOptions(**options)


def _meanings(key: str, given: bool | str | list[str]) -> list[Any]:
    if isinstance(given, bool):
        return [given]
    texts = [given.replace("\\t", "\t") if key == "delimiter" else given] if isinstance(given, str) else given
    values = list(map(_literal, texts))
    return [*values, *texts, values, texts] if len(texts) == 1 else [values, texts]


def _literal(text: str) -> Any:
    """As in a config, or else the text itself."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return value if isinstance(value, int | list | str) else text


@contextmanager
def spoken_as_flags() -> Iterator[Callable[[], list[str]]]:
    """Reword the advice of the reader and of a panel, so that `skip = 2` becomes `--skip 2`.

    It gives a function that lists the warnings so far.
    """
    found: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as found:
            yield lambda: [_reworded(str(each.message)) for each in found if issubclass(each.category, UserWarning)]
    except DataError as error:
        raise DataError(_reworded(str(error))) from None
    finally:
        for each in found:
            warn(_reworded(str(each.message)))


def _reworded(text: str) -> str:
    text = text.replace("Give it in future.", "Add rows that have it and no value, or give a shorter --horizon.")
    return _SETTING.sub(_flag, _OF_PANEL.sub(r"--\1 \2", text))


def _flag(setting: re.Match[str]) -> str:
    key, text = setting.groups()
    flag = setting[1].replace("_", "-")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return setting[0]
    if not _KINDS[key]:
        return f"--{flag}" if value else f"--no-{flag}"
    values = value if isinstance(value, list) and _KINDS[key].endswith("...") else [value]
    return " ".join(f"--{flag} {shlex.quote(_typed(each))}" for each in values)


def _typed(value: Any) -> str:
    """A name such as 2020 keeps its quotation marks, or it would be taken for a column's number."""
    if not isinstance(value, str):
        return str(value).lower()
    return value.replace("\t", "\\t") if _literal(value) == value else json.dumps(value, ensure_ascii=False)
