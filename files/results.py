"""Writes a run's tables, and names its files."""

import csv
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..values.errors import DataError
from .text import with_apostrophe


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
