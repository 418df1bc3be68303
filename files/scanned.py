"""Data that a config or a command names, and that are scanned instead of read."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..models.series.ticks import evenly_spaced
from ..scans.scan import Scan, scan
from ..scans.stores import is_uri, opened
from ..values.errors import DataError
from ..values.frames import plain_labels
from ..values.limits import require_gatherable
from .tables.labels import times_of
from .tables.options import TableOptions


def is_scanned(data: str | Path, is_asked: bool) -> bool:
    return is_asked or is_uri(data) or Path(data).is_dir()


def local_inputs(*places: str | Path | None) -> list[Path]:
    """Those that are on a disk."""
    paths = [opened(str(each))[1] if str(each).startswith("file://") else each for each in places]
    return [Path(each).expanduser() for each in paths if each is not None and not is_uri(each)]


def scan_with(data: str | Path, options: TableOptions, columns: Sequence[str] | None) -> Scan:
    """Of the reader's options, only the names of columns mean anything to a scan."""
    for key, field in TableOptions.model_fields.items():
        if key not in ("time", "columns") and getattr(options, key) != field.default:
            raise DataError(f"The option {key} is for a file that is read whole. Leave it out for a scan.")
    time = options.time or None
    return scan(data, time=time, columns=columns or options.columns)  # type: ignore[arg-type]


def first_rows(data: Scan, rows: int, columns: Sequence[str]) -> pd.DataFrame:
    """Indexed by time, if the scan has one."""
    require_gatherable(min(rows, len(data)) * max(len(columns), 1), "This config", "Use constant matrices.")
    data.require_numbers(columns)
    frame = data.head(rows, [*columns, *filter(None, [data.time])])
    if data.time is None:
        return frame
    times = times_of(plain_labels(pd.Index(frame.pop(data.time))), f"The column {data.time!r}", None)
    return frame.set_axis(times)


def regular_start(times: pd.Index) -> pd.Index | None:
    """An index that starts with these times and goes on as most of them do, if there is one."""
    try:
        return evenly_spaced(times)
    except DataError:
        return None
