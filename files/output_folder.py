"""The folder of a command's results. A run replaces only what a run is known to have written, and all at once.

The last lines of report.html say which command wrote it, and list each command's files with their checksums.
"""

import json
import logging
import os
import re
import shutil
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from secrets import token_hex
from typing import Self

from ..scans.folders import RESULT_FILE
from ..values.errors import DataError, listing
from ..values.files import duplicate, replace_all
from ..values.locks import locked

log = logging.getLogger("bayeslin")

_REPORT = "report.html"
_STAGE, _EARLIER, _REPLACING = ".unfinished-", "earlier", "replacing"
_SIGNATURE = re.compile(rb"(?:<!-- files (\{.*\}) -->\s*)?<!-- bayeslin (\w+) -->\s*\Z")
_PARTS = f"/({RESULT_FILE.pattern})"
# What each command may have written, for a folder from before reports had lists.
_USUAL = {
    "forecast": re.compile(rf"(forecast|totals|backtest|backtest-scores)\.csv|forecast{_PARTS}"),
    "run": re.compile(
        rf"(series-[\w-]+|snapshots/round-\d+-(partial|global))\.(png|svg|pdf|eps)|(theta|signal){_PARTS}"
    ),
}


class OutputFolder:
    """Both commands may share one, though not at the same time. The `inputs` are files or scanned folders."""

    def __init__(self, path: Path, command: str, inputs: Sequence[Path]) -> None:
        self.path, self._command = path, command
        self._inputs = [each for each in inputs if each.exists()]
        self._lists = dict[str, dict[str, int]]()
        self._author: str | None = None
        self._spared = set[str]()
        for folder in (each.resolve() for each in self._inputs if each.is_dir()):
            below = path.resolve().relative_to(folder).parts if path.resolve().is_relative_to(folder) else None
            if below is not None and not any(part.startswith((".", "_")) for part in below):
                raise DataError(f"The results would go to {path}, among the data in {folder}. Choose another --out.")

    @contextmanager
    def held(self, names: Iterable[str]) -> Iterator[Self]:
        """Have the folder to itself, for a run that is going to write at least these files."""
        self._require_no_inputs([_REPORT, *names])
        self.path.mkdir(parents=True, exist_ok=True)
        with locked(self.path / _REPORT, f"the results in {self.path}"):
            self._clear_leftovers()
            with suppress(OSError, ValueError):
                if signature := _SIGNATURE.search((self.path / _REPORT).read_bytes()):
                    self._author = signature[2].decode()
                    self._lists = json.loads(signature[1] or "{}")
            yield self

    def is_input(self, name: str) -> bool:
        path = self.path / name
        places = filter(Path.exists, [path, path.parent])
        return any(place.samefile(each) for place in places for each in self._inputs)

    def spare(self, names: Iterable[str]) -> None:
        """These stay, although this run does not write them."""
        self._spared.update(names)

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A folder to write a report and other results into. On success they take the place of the command's last.

        If any file cannot be replaced, none is, and the folder is kept under a name that the error gives.
        """
        stage = self.path / f"{_STAGE}{token_hex(4)}"  # On Windows, files would keep mkdtemp's private permissions.
        (fresh := stage / "fresh").mkdir(parents=True)
        try:
            yield fresh
            try:
                self._replace(stage, fresh)
            except OSError as problem:
                fresh.rename(kept := self._unused("new-results"))
                raise DataError(
                    f"Could not replace {problem.filename}: {problem.strerror}. It may be open in another program. "
                    f"The earlier results are as they were, and the new ones are in {kept}."
                ) from None
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _replace(self, stage: Path, fresh: Path) -> None:
        written = _files_in(fresh)
        self._require_no_inputs(written)
        known = self._lists.get(self._command, {})
        stale = [name for name in self._stale(written) if name not in self._spared and not self.is_input(name)]
        in_the_way = [name for name in (*written, *stale) if (self.path / name).is_file() and name != _REPORT]
        moved = [name for name in in_the_way if known.get(name) != _checksum(self.path / name)]
        aside = self._unused("earlier").name
        kept = {name: f"{aside}/{name}" for name in moved} | self._kept_report(aside)
        self._sign(fresh, written, kept.get(_REPORT))
        for name, new_name in kept.items():
            duplicate(self.path / name, stage / "kept" / new_name)
        drafts: dict[str, Path | None] = {name: stage / "kept" / name for name in kept.values()}
        drafts |= {name: fresh / name for name in written} | dict.fromkeys(stale)
        self._swap(stage, drafts)
        if moved:
            log.warning(
                "%s in %s had been changed, or was not written by a run. It is kept in %s.",
                *(listing(moved, 3), self.path, self.path / aside),
            )
        if _REPORT in kept:
            log.warning("The report that was in %s is kept as %s.", self.path, self.path / kept[_REPORT])

    def _stale(self, written: Sequence[str]) -> list[str]:
        """The files that would pass for this run's."""
        present = [path.relative_to(self.path).as_posix() for each in ("*", "*/*") for path in self.path.glob(each)]
        known = self._lists.get(self._command, {})
        is_unlisted = self._author == self._command and not self._lists
        folders = {name.partition("/")[0] for name in written if re.search(_PARTS, name)}

        def is_stale(name: str) -> bool:
            is_usual = _USUAL[self._command].fullmatch(name) and (is_unlisted or name.partition("/")[0] in folders)
            return bool(name in known or is_usual) and (self.path / name).is_file()

        return sorted(filter(is_stale, set(present) - set(written)))

    def _kept_report(self, aside: str) -> dict[str, str]:
        """One that the other command wrote, or that none did, gets a name that says so."""
        if self._author == self._command or not (self.path / _REPORT).is_file():
            return {}
        name = f"report.{self._author or 'earlier'}.html"
        return {_REPORT: f"{aside}/{_REPORT}" if os.path.lexists(self.path / name) else name}

    def _sign(self, fresh: Path, written: Sequence[str], other_report: str | None) -> None:
        own = {name: each for name, each in self._lists.get(self._command, {}).items() if name in self._spared}
        own |= {name: _checksum(fresh / name) for name in written if name != _REPORT}
        lists = self._lists | {self._command: own}
        if self._author in lists and other_report == f"report.{self._author}.html":
            lists[self._author] = lists[self._author] | {other_report: _checksum(self.path / _REPORT)}
        listed = json.dumps(lists).replace("--", "-\\u002d")  # Two hyphens could end the comment.
        with (fresh / _REPORT).open("a", encoding="utf-8") as report:
            report.write(f"\n<!-- files {listed} -->\n<!-- bayeslin {self._command} -->\n")

    def _swap(self, stage: Path, drafts: dict[str, Path | None]) -> None:
        """While the stage has the file REPLACING, the folder is a mixture. That file lists the names that are new."""
        copies = {self.path / name: stage / _EARLIER / name for name in drafts if (self.path / name).exists()}
        for path, copy in copies.items():
            duplicate(path, copy)
        folders = {(self.path / name).parent for name in drafts} - {self.path}
        try:
            for folder in folders:
                folder.mkdir(parents=True, exist_ok=True)
            (stage / _REPLACING).write_text(json.dumps([name for name in drafts if self.path / name not in copies]))
            replace_all({self.path / name: draft for name, draft in drafts.items()}, copies)
            (stage / _REPLACING).unlink()
        finally:
            for folder in sorted(folders, reverse=True):
                with suppress(OSError):  # Only an empty one goes.
                    folder.rmdir()

    def _clear_leftovers(self) -> None:
        """Remove what killed runs left, and undo any replacement that they began."""
        for stage in self.path.glob(_STAGE + "[0-9a-f]" * 8):
            if (stage / _REPLACING).exists():
                with suppress(OSError, ValueError):
                    for name in json.loads((stage / _REPLACING).read_text()):
                        (self.path / name).unlink(missing_ok=True)
                for name in _files_in(stage / _EARLIER):
                    with suppress(OSError):
                        (stage / _EARLIER / name).replace(self.path / name)
            shutil.rmtree(stage, ignore_errors=True)

    def _require_no_inputs(self, names: Iterable[str]) -> None:
        for name in filter(self.is_input, names):
            raise DataError(f"{self.path / name} is an input, and a result would replace it. Choose another --out.")

    def _unused(self, stem: str) -> Path:
        return next(path for k in count(1) if not os.path.lexists(path := self.path / f"{stem}-{k}"))


def _checksum(path: Path) -> int:
    """Parquet may be huge, and is not edited by hand, so its size will do."""
    if path.suffix == ".parquet":
        return path.stat().st_size
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _files_in(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*")) if path.is_file()]
