"""Things to pass as `on_round`: pictures saved to files, or shown as the rounds go."""

import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..values.errors import DataError
from ..values.files import local_path
from ..values.history import History, graph_of, numbers_of
from .canvas import Picture, rounds_until
from .layout import moral_layout
from .moral import plot_moral

log = logging.getLogger("bayeslin")

FORMATS = ("png", "svg", "pdf", "eps")
_KINDS = ("partial", "global")


def save_picture(figure: Figure, stem: Path, formats: Sequence[str]) -> None:
    dots = min(150.0, 16_000 / max(figure.get_size_inches()))
    for suffix in formats:
        figure.savefig(f"{stem}.{suffix}", dpi=dots, facecolor="white")


class Snapshots:
    """For `on_round`: saves both moral plots into a `folder`, as round-001-partial.png and so on.

    `formats` are any of png, svg, pdf and eps.
    """

    def __init__(self, folder: str | os.PathLike[str], formats: Sequence[str] = ("png",)) -> None:
        self._folder = local_path(folder)
        self._formats = [str(each).lower().lstrip(".") for each in ([formats] if isinstance(formats, str) else formats)]
        for unknown in set(self._formats) - set(FORMATS):
            raise DataError(f"There is no picture format {unknown!r}. Choose from {', '.join(FORMATS)}.")

    def __call__(self, history: History) -> None:
        figures = {kind: plot_moral(history, kind) for kind in _KINDS}
        self._folder.mkdir(parents=True, exist_ok=True)
        for kind, figure in figures.items():
            save_picture(figure, self._folder / f"round-{numbers_of(history).stop - 1:03d}-{kind}", self._formats)


class LivePlot:
    """Redraws both moral plots after every round, in a notebook's output or in a window.

    `options` go to `plot_moral`. Without a display, or once its window is closed, it draws nothing.
    """

    def __init__(self, **options: Any) -> None:
        self._options = options
        self._output: Any = None
        self._window: Figure | None = None
        self._finished = False

    def __call__(self, history: History) -> None:
        if self._finished:
            return
        rounds_until(history, None)
        _, _, width, height = moral_layout(graph_of(history))
        shape = (2, 1) if width > 1.6 * height else (1, 2)
        width = shape[1] * max(width, 5.5)
        height = shape[0] * (height + 1.1)
        shrink = min(1.0, 13 / width, 8.5 / height)
        size = shrink * width, shrink * height
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if hasattr(shell, "kernel"):
            from IPython.display import Image, display

            image = Image(self._drawn(Picture(figsize=size), history, shape)._repr_png_())
            if self._output is None:
                self._output = display(image, display_id=True)
            else:
                self._output.update(image)
        elif window := self._open_window(size):
            self._drawn(window, history, shape).canvas.draw_idle()
            window.canvas.flush_events()

    def close(self) -> None:
        """Close the window, and draw no more."""
        window = self._window
        self._window = None
        self._finished = True
        if window is not None:
            sys.modules["matplotlib.pyplot"].close(window)

    def _drawn(self, figure: Any, history: History, shape: tuple[int, int]) -> Any:
        figure.clear()
        grid = {"left": 0.01, "right": 0.99, "bottom": 0.01, "top": 0.93, "hspace": 0.15, "wspace": 0.02}
        for kind, ax in zip(_KINDS, figure.subplots(*shape, gridspec_kw=grid), strict=True):
            plot_moral(history, kind, ax=ax, **self._options)
        return figure

    def _open_window(self, size: tuple[float, float]) -> Figure | None:
        from matplotlib import pyplot

        if self._window is None:
            try:
                self._window = pyplot.figure(figsize=size)
            except Exception as problem:  # Each toolkit has its own error for a display that is not there.
                log.debug("No window could be opened: %s", problem)
            if self._window is None or self._window.canvas.required_interactive_framework is None:
                log.warning(
                    "There is no display, so LivePlot draws nothing. Snapshots saves the same pictures to files."
                )
                self.close()
                return None
            self._window.show()
        if not pyplot.fignum_exists(self._window.number):
            self.close()
        return self._window
