"""The two files that the editor may write: its config, and that config's table of values."""

import csv
import hashlib
import io
import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any

from ..files.configs.loading import beside, read_config
from ..files.configs.schema import DataSection
from ..files.tables.reading import read_observations
from ..files.text import as_utf8, read_bytes, with_apostrophe
from ..values.errors import BayesLinError, DataError, ModelError
from ..values.files import draft_of, duplicate, replace_all
from .document import Document
from .figures import Figures
from .opening import Opened, opened
from .rewriting import rewritten

_HEADERS = ["variable", "value", "round"], ["variable", "value"]


class ChangedError(DataError):
    """The files are not as they were when the page read them."""


class Project:
    """A network in JSON is only read. Its config is the TOML file of the same name."""

    def __init__(self, path: Path) -> None:
        self._network = path if path.suffix.lower() == ".json" else None
        self.config = (path.with_suffix(".toml") if self._network else path).absolute()
        if self._network and self.config.exists():
            raise DataError(f"{path} would be saved as {self.config}, which exists. Edit that, or move it away.")
        if not self.config.parent.is_dir():
            raise DataError(f"There is no folder {self.config.parent} to keep {self.config.name} in.")
        if self._network:
            read_bytes(path, ModelError)

    def read(self) -> tuple[Opened, str]:
        """With the files' version, which is taken first, so that a change meanwhile is noticed."""
        version = self._version()
        return opened(self._network if self._network and not self.config.exists() else self.config), version

    def save(self, document: Document, origins: Mapping[int, str], version: str | None) -> tuple[str, str]:
        """Unless `version` is None, the files must still have it. Returns their new one, and what was done."""
        figures = Figures(document.model_copy(update={"open": [], "target": None}), rings=False)
        if figures.faults or not document.nodes:
            cause = figures.faults[0]["text"] if figures.faults else "The model has no nodes."
            raise ModelError(f"Nothing was saved, since bayeslin run would refuse it. {cause}")
        if version not in (None, self._version()):
            raise ChangedError(f"{self.config.name} or its data changed on disk after this page read them.")
        text, old = self._on_disk()
        data = self._data_file(old, figures.rounds)
        contents = {}
        if data is not None:
            rounds = figures.rounds or [{figures.shown["nodes"][document.nodes[0].id]["variables"][0]: None}]
            contents[data] = _table(rounds, _comments(data) or [])
        is_new = data is not None and (old.data.file is None or data != beside(self.config, old.data.file))
        text = rewritten(text, old, document, origins, data.name if data and is_new else None)
        has_returns = self.config.exists() and b"\r\n" in self.config.read_bytes()
        contents[self.config] = text.replace("\n", "\r\n" if has_returns else "\n").encode()
        with ExitStack() as scratch:
            drafts, copies = dict[Path, Path](), dict[Path, Path]()
            for path, content in ((path.resolve(), content) for path, content in contents.items()):
                drafts[path] = scratch.enter_context(draft_of(path))
                drafts[path].write_bytes(content)
                if path.exists():
                    copies[path] = scratch.enter_context(draft_of(path))
                    duplicate(path, copies[path])
            read_config(drafts[self.config.resolve()])
            if data is not None:
                _require_read_back(drafts[data.resolve()], figures.rounds)
            replace_all(drafts, copies)
        done = f"Saved {' and '.join(path.name for path in reversed(contents))}."
        return self._version(), done + (f" {old.data.file} is left as it was." if is_new and old.data.file else "")

    def _on_disk(self) -> tuple[str, Opened]:
        if not self.config.exists():
            return "", opened(self.config)
        try:
            with warnings.catch_warnings(action="ignore"):
                return as_utf8(read_bytes(self.config, ModelError), self.config, ModelError).content.decode(), opened(
                    self.config
                )
        except BayesLinError as error:
            raise DataError(
                f"Nothing was saved, since what is on disk would be lost. Mend or remove it. {error}"
            ) from None

    def _data_file(self, old: Opened, rounds: list[dict[str, Any]]) -> Path | None:
        """Where the values must go, if anywhere. Only a plain table in the config's folder is written over."""
        if old.data.file is not None:
            path = beside(self.config, old.data.file)
            if path.exists() and [list(each.items()) for each in rounds] == [list(each.items()) for each in old.rounds]:
                return None
            is_inside = path.resolve().is_relative_to(self.config.resolve().parent) and path.parent.is_dir()
            is_plain = old.data == DataSection(file=old.data.file) and path.suffix.lower() == ".csv"
            if is_inside and is_plain and _comments(path) is not None:
                return path
        names = (f"{self.config.stem}{f'-values{k}' if k else ''}.csv" for k in count())
        return next(
            path for name in names if not os.path.lexists(path := self.config.with_name(name)) and path != self.config
        )

    def _version(self) -> str:
        paths = [self.config]
        digest = hashlib.sha256()
        with suppress(BayesLinError), warnings.catch_warnings(action="ignore"):
            paths += [beside(self.config, file) for file in [read_config(self.config).data.file] if file is not None]
        for path in paths:
            digest.update(hashlib.sha256(read_bytes(path, DataError)).digest() if path.exists() else b"none")
        return digest.hexdigest()


def _comments(path: Path) -> list[str] | None:
    """A table's lines of comment, or None if it has anything else that writing it anew would lose."""
    if not path.exists():
        return []
    lines = as_utf8(read_bytes(path, DataError), path, DataError).content.decode().split("\n")
    header, *rows = [*csv.reader(line for line in lines if line.strip() and not line.startswith("#"))] or [[]]
    is_plain = header in _HEADERS and all(len(row) == len(header) and "#" not in row[-1] for row in rows)
    return [line for line in lines if line.startswith("#")] if is_plain else None


def _table(rounds: list[dict[str, Any]], comments: list[str]) -> bytes:
    """A table needs a row, so one without values has a missing one."""
    text = io.StringIO()
    text.writelines(f"{line}\n" for line in [*comments, ",".join(_HEADERS[0])])
    for number, values in enumerate(rounds, 1):
        for name, value in values.items():
            escaped = with_apostrophe(name).replace('"', '""')
            quoted = name if name.replace(".", "_").isidentifier() else f'"{escaped}"'
            text.write(f"{quoted},{'NaN' if value is None else repr(value)},{number}\n")
    return text.getvalue().encode()


def _require_read_back(draft: Path, rounds: list[dict[str, Any]]) -> None:
    found = None
    with suppress(DataError), warnings.catch_warnings(action="ignore"):
        found = read_observations(draft, DataSection(), lambda _: None).rounds
    if found is None or (rounds and found != rounds):
        raise DataError(
            "Nothing was saved, since the table of values would not read back as it is. Rename any node with a value "
            "whose name starts with #."
        )
