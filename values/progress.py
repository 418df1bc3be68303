"""Notices of long work. An actor keeps its count, and the caller asks for it."""

import logging
import time

log = logging.getLogger("bayeslin")

SECONDS_BETWEEN_NOTICES = 10.0


class Meter:
    """How many steps of its command this process has done. Some work goes over them more than once."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.what, self.done, self.total = "", 0, 0
        self._due = time.monotonic() + SECONDS_BETWEEN_NOTICES

    def note(self, what: str, done: int, total: int) -> None:
        self.what, self.done, self.total = what, done, total
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + SECONDS_BETWEEN_NOTICES
            announce(what, done, total)


def announce(what: str, done: int, total: int, unit: str = "steps") -> None:
    log.warning("%s: %s of %s %s (%.0f%%).", what, f"{done:,}", f"{total:,}", unit, 100 * done / max(total, 1))


meter = Meter()
