"""The two files that the editor may write: its config, and that config's table of values."""

import hashlib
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
from ..files.text import as_utf8, read_bytes
from ..values.errors import BayesLinError, DataError, ModelError
from ..values.files import draft_of, duplicate, replace_all
from .document import Document
from .figures import Figures
from .opening import Opened, opened, with_values
from .rewriting import rewritten
from .value_table import ValueTable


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
        data, table = self._values(old, origins, figures) or (None, b"")
        contents = {} if data is None else {data: table}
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

    def _values(self, old: Opened, origins: Mapping[int, str], figures: Figures) -> tuple[Path, bytes] | None:
        """The table of values and where it goes, if one must be written.

        Only a plain table in the config's folder is changed. In the place of any other, a new one is made.
        """
        path = None if old.data.file is None else beside(self.config, old.data.file)
        before = read_bytes(path, DataError) if path and path.exists() else None
        table = None
        if path and old.data == DataSection(file=old.data.file) and path.suffix.lower() == ".csv":
            is_inside = path.resolve().is_relative_to(self.config.resolve().parent) and path.parent.is_dir()
            table = None if not is_inside else ValueTable() if before is None else ValueTable.parsed(before)
        names = _new_names(old, origins, figures)
        if path is None or table is None:
            has_its_names = all(names.get(name) == name for own in old.rows for name in own)
            if before is not None and has_its_names and figures.rounds == old.rounds:
                return None
            path, table = self._unused_name(), ValueTable()
        table.change(old.rows if len(table) else [], figures.rounds, names)
        return None if bytes(table) == before and path.exists() else (path, bytes(table))

    def _unused_name(self) -> Path:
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


def _new_names(old: Opened, origins: Mapping[int, str], figures: Figures) -> dict[str, str]:
    """The present name of each variable that is still there."""
    nodes = figures.shown["nodes"]
    variables = {name: nodes[k]["variables"] for k, name in origins.items() if k in nodes}
    found = ((name, variables.get(old.document.nodes[k].name, ()), part) for name, (k, part) in old.parts.items())
    return {name: own[part] for name, own, part in found if part < len(own)}


def _require_read_back(draft: Path, rounds: list[dict[str, Any]]) -> None:
    found = None
    with suppress(DataError), warnings.catch_warnings(action="ignore"):
        found = with_values(read_observations(draft, DataSection(), lambda _: None).rounds)
    if found is None or found != rounds:
        raise DataError(
            "Nothing was saved, since the table of values would not read back as it is. Rename any node with a value "
            "whose name starts with #."
        )
