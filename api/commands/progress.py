"""Shows how far long work has come: as bars on a terminal, and else as a line now and then."""

import time
from collections.abc import Iterable, Iterator
from typing import Self, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

Item = TypeVar("Item")

_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    def __init__(self, console: Console) -> None:
        columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self._bars = Bars(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._console = console

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bars.stop()

    def track(self, items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
        task = self._bars.add_task(description, total=total)
        last_line = time.monotonic()
        for done, item in enumerate(items):
            if not self._console.is_terminal and time.monotonic() > last_line + _SECONDS_BETWEEN_LINES:
                self._console.print(f"{description}: {done:,} of {total:,} ({done / total:.0%})")
                last_line = time.monotonic()
            yield item
            self._bars.advance(task)
        self._bars.remove_task(task)
