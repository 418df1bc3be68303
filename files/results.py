"""Writes a run's results: CSV tables, into a folder that takes the place of earlier results only when complete."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

_OURS = re.compile(r"(series-[\w-]+|snapshots/round-\d+-(partial|global))\.(png|svg|pdf|eps)")


def write_csv(path: Path, frames: Iterable[pd.DataFrame]) -> None:
    """Numbers keep every digit. Text that a spreadsheet would take for a formula gets an apostrophe."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for place, frame in enumerate(frames):
            for name in frame.columns.intersection(["variable", "node", "label"]):
                texts = frame[name].fillna("").astype(str)
                frame = frame.assign(**{name: texts.mask(texts.str.startswith(tuple("=+-@\t\r")), "'" + texts)})
            frame.to_csv(file, index=False, header=place == 0, lineterminator="\n")


def file_stem(name: str, taken: set[str]) -> str:
    """A user's name, made safe and distinct as part of a file's name."""
    stem = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:60]
    while stem.lower() in taken:
        stem += "_"
    taken.add(stem.lower())
    return stem


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A folder to write into. On success its files move to `out`, and pictures of earlier runs there go."""
    stage = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    try:
        yield stage
        fresh = [path.relative_to(stage) for path in sorted(stage.rglob("*")) if path.is_file()]
        for name in fresh:
            (out / name).parent.mkdir(exist_ok=True)
            if (out / name).is_dir():
                raise IsADirectoryError(21, "A folder is in the way", str(out / name))
        for name in fresh:
            (stage / name).replace(out / name)
        for path in [*out.glob("*"), *out.glob("snapshots/*")]:
            if _OURS.fullmatch((name := path.relative_to(out)).as_posix()) and name not in fresh:
                path.unlink()
    finally:
        shutil.rmtree(stage, ignore_errors=True)
