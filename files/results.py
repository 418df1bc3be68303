"""Writes a run's results: CSV tables, into a folder that takes the place of earlier results only when complete."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import pandas as pd

from ..values.errors import DataError

_STAGE, _EARLIER, _REPLACING = ".unfinished-", "earlier", "replacing"
_FORMULA = tuple("=+-@\t\r")
_OURS = re.compile(r"(series-[\w-]+|snapshots/round-\d+-(partial|global))\.(png|svg|pdf|eps)")


def write_csv(path: Path, frames: Iterable[pd.DataFrame]) -> None:
    """Numbers keep every digit. Text that a spreadsheet would take for a formula gets an apostrophe."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for place, frame in enumerate(frames):
            for name in frame.columns.intersection(["variable", "node", "label", "series"]):
                texts = frame[name].astype(object).fillna("").astype(str)
                frame = frame.assign(**{name: texts.mask(texts.str.startswith(_FORMULA), "'" + texts)})
            header = ["'" * name.startswith(_FORMULA) + name for name in frame.columns]
            frame.to_csv(file, index=False, header=header if place == 0 else False, lineterminator="\n")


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


def duplicate(source: Path, target: Path) -> None:
    """Give a file a second name, or where the disk cannot, copy it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A folder to write into. On success its files move to `out`, and pictures of earlier runs there go.

    If any cannot be replaced, none is, and the folder is kept under a name that the error gives.
    """
    stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=out))
    (fresh := stage / "fresh").mkdir()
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
    names, earlier, done = _files_in(fresh), stage / _EARLIER, list[Path]()
    present = (path.relative_to(out) for path in (*out.glob("*"), *out.glob("snapshots/*")))
    stale = [name for name in present if _OURS.fullmatch(name.as_posix()) and not (fresh / name).exists()]
    name = Path()
    try:
        for name in (*names, *stale):
            if (out / name).exists():
                duplicate(out / name, earlier / name)
        (stage / _REPLACING).touch()
        for name in names:
            (out / name).parent.mkdir(exist_ok=True)
            duplicate(fresh / name, moving := stage / "moving")
            moving.replace(out / name)
            moving.unlink(missing_ok=True)  # A rename onto the same file does nothing.
            done.append(name)
        for name in stale:
            (out / name).unlink()
            done.append(name)
        (stage / _REPLACING).unlink()
    except BaseException as problem:
        for each in done:
            (earlier / each).replace(out / each) if (earlier / each).exists() else (out / each).unlink()
        if isinstance(problem, OSError):
            raise OSError(problem.errno, problem.strerror or str(problem), str(out / name)) from None
        raise


def _files_in(folder: Path) -> list[Path]:
    return [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
