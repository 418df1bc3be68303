"""Holds back Ctrl-C while the checkpoint, the log and the history must change together."""

import _signal as signal  # type: ignore[import-not-found]  # The wrappers in `signal` cost a tenth of a streaming round.
import threading
from typing import Any


class Uninterrupted:
    """An interrupt that arrives inside the block is delivered at its end."""

    def __enter__(self) -> None:
        self._held: tuple[Any, ...] | None = None
        handler = signal.getsignal(signal.SIGINT) if threading.get_ident() == threading.main_thread().ident else None
        self._handler = handler if callable(handler) else None
        if self._handler:
            signal.signal(signal.SIGINT, self._hold)

    def __exit__(self, *_: object) -> None:
        if self._handler:
            signal.signal(signal.SIGINT, self._handler)
            if self._held:
                self._handler(*self._held)

    def _hold(self, *arguments: Any) -> None:
        self._held = arguments
