"""Writes a run's results: CSV tables, into a folder that takes the place of earlier results only when complete."""

import csv
import logging
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from secrets import token_hex
from typing import Any

import numpy as np
import pandas as pd

from ..values.errors import DataError
from ..values.files import duplicate, replace_all
from .text import with_apostrophe

log = logging.getLogger("bayeslin")

_STAGE, _EARLIER, _REPLACING = ".unfinished-", "earlier", "replacing"
_OURS = re.compile(r"(series-[\w-]+|snapshots/round-\d+-(partial|global))\.(png|svg|pdf|eps)")


def write_csv(path: Path, frames: Iterable[pd.DataFrame]) -> None:
    """Numbers keep every digit. Text that a spreadsheet would take for a formula gets an apostrophe."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for place, frame in enumerate(frames):
            header = list(map(with_apostrophe, frame.columns))
            quoting = csv.QUOTE_MINIMAL
            written = ["".join(header)]
            for name in (name for name, kind in frame.dtypes.items() if _is_text(name, kind)):
                codes, distinct = pd.factorize(frame[name])
                texts = [*(with_apostrophe(str(each)) for each in distinct.tolist()), ""]
                frame = frame.assign(**{name: np.array(texts, object)[codes]})
                written += texts
            if "\r" in "".join(written):  # Python's writer would leave it bare, and so break the row.
                quoting = csv.QUOTE_NONNUMERIC
            frame.to_csv(file, index=False, header=place == 0 and header, lineterminator="\n", quoting=quoting)


def _is_text(name: str, kind: Any) -> bool:
    return name != "time" and kind.kind == "O" and not isinstance(kind, pd.PeriodDtype)


def file_stem(name: str, taken: set[str]) -> str:
    """A user's name, made safe and distinct as part of a file's name."""
    stem = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:60]
    while stem.lower() in taken:
        stem += "_"
    taken.add(stem.lower())
    return stem


def require_space(out: Path, size: int, what: str) -> None:
    free = shutil.disk_usage(next(folder for folder in (out.resolve(), *out.resolve().parents) if folder.exists())).free
    if size > free:
        raise DataError(
            f"{what} would take about {size / 1e9:,.1f} GB, and the disk with {out} has {free / 1e9:,.1f} GB free. "
            "Ask for fewer steps, or choose another --out."
        )


def clear_leftovers(out: Path) -> None:
    """Remove what killed runs left. Only a run that has the folder to itself may call this."""
    for stage in out.glob(f"{_STAGE}*"):
        # One that was killed while it replaced earlier results has left a mixture.
        for name in _files_in(stage / _EARLIER) if (stage / _REPLACING).exists() else ():
            with suppress(OSError):
                (stage / _EARLIER / name).replace(out / name)
        shutil.rmtree(stage, ignore_errors=True)


def write_report(stage: Path, out: Path, page: str, command: str) -> None:
    """Both commands may share a folder. A report that the other wrote is kept, under a name that says so."""
    (stage / "report.html").write_text(f"{page}\n<!-- bayeslin {command} -->\n", "utf-8")
    if (earlier := out / "report.html").is_file():
        signed = re.search(rb"<!-- bayeslin (\w+) -->\s*$", earlier.read_bytes()[-100:])
        author = signed[1].decode() if signed else "earlier"
        if author != command:
            duplicate(earlier, stage / f"report.{author}.html")
            log.warning("The report that was in %s is kept as %s.", out, out / f"report.{author}.html")


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A folder to write into. On success its files move to `out`, and pictures of earlier runs there go.

    If any cannot be replaced, none is, and the folder is kept under a name that the error gives.
    """
    stage = out / f"{_STAGE}{token_hex(4)}"  # On Windows, files would keep the private permissions of mkdtemp.
    (fresh := stage / "fresh").mkdir(parents=True)
    try:
        yield fresh
        try:
            _replace_all(out, stage, fresh)
        except OSError as problem:
            kept = next(path for k in count(1) if not (path := out / f"new-results-{k}").exists())
            fresh.rename(kept)
            raise DataError(
                f"Could not replace {problem.filename}: {problem.strerror}. It may be open in another program. "
                f"The earlier results are as they were, and the new ones are in {kept}."
            ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _replace_all(out: Path, stage: Path, fresh: Path) -> None:
    present = (path.relative_to(out) for path in (*out.glob("*"), *out.glob("snapshots/*")))
    drafts: dict[Path, Path | None] = {out / name: fresh / name for name in _files_in(fresh)}
    drafts |= {out / name: None for name in present if _OURS.fullmatch(name.as_posix()) and out / name not in drafts}
    copies = {path: stage / _EARLIER / path.relative_to(out) for path in drafts if path.exists()}
    for path, copy in copies.items():
        duplicate(path, copy)
    for path in drafts:
        path.parent.mkdir(exist_ok=True)
    (stage / _REPLACING).touch()
    replace_all(drafts, copies)
    (stage / _REPLACING).unlink()


def _files_in(folder: Path) -> list[Path]:
    return [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
