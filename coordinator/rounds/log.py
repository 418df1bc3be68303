"""The log of absorbed rounds. With the model it is the truth, from which all blocks can be rebuilt."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...beliefs.chain.origin import Origin
from ...beliefs.chain.values import Mask
from ...models.compiled import Compiled
from ...scans.pieces import ScannedRows
from ...values.errors import DataError
from .evidence import Evidence


class Entry(NamedTuple):
    """An absorbed round. In a "revise" or "retract", each value replaces an earlier one, and NaN withdraws it."""

    kind: str
    evidence: Evidence


class Past(NamedTuple):
    """What stands for the rounds before the log once steps have been forgotten.

    That is an `origin`, their `values` from there on, and the last step that they named.
    """

    origin: Origin
    values: Evidence
    extent: int


def merged(log: Sequence[Entry]) -> Evidence:
    """What the log amounts to, as the evidence of one round."""
    if len(log) == 1:
        return log[0].evidence
    # One table of all the rows in memory must not span a scan.
    scanned = max((scan.stop for _, evidence in log for scan in evidence.scans), default=0)
    if scanned:
        log = [_apart_from_scans(entry, scanned) for entry in log]
    scans: list[ScannedRows] = []
    batches = [evidence for _, evidence in log if len(evidence.series)]
    start = min((each.first for each in batches), default=1)
    last = max((each.first + len(each.series) - 1 for each in batches), default=0)
    series = np.full((last - start + 1, batches[0].series.shape[1]), np.nan) if batches else np.empty((0, 0))
    singles: dict[tuple[int, int], float] = {}
    for kind, (_, blocks, rows, values, first, batch, own) in log:
        scans += own
        if len(batch):
            target = series[first - start : first - start + len(batch)]
            np.copyto(target, batch, where=np.isnan(target))
        for block, row, value in zip(blocks.tolist(), rows.tolist(), values.tolist(), strict=True) if len(rows) else ():
            if kind != "observe":
                singles.pop((block, row), None)
                scans = [_withdrawn(scan, block, row) for scan in scans]
                if start <= block <= last and row < series.shape[1]:
                    series[block - start, row] = np.nan
            if value == value:
                singles.setdefault((block, row), value)
    places = np.array(list(singles), np.int64).reshape(-1, 2)
    scans.sort(key=lambda scan: scan.start)
    return Evidence((), places[:, 0], places[:, 1], np.array(list(singles.values())), start, series, tuple(scans))


def _apart_from_scans(entry: Entry, scanned: int) -> Entry:
    """Rows in memory become single values, if they start before the scans' end."""
    kind, evidence = entry
    if not len(evidence.series) or evidence.first >= scanned:
        return entry
    return Entry(kind, evidence._replace(scans=()).as_singles()._replace(scans=evidence.scans))


def _withdrawn(scan: ScannedRows, step: int, row: int) -> ScannedRows:
    width = len(scan.reader.columns)
    mask = Mask.of(step, np.arange(width)[None] == row)
    return scan if row >= width or mask in scan.masks else scan.without([mask])


def require_absorbed(
    model: Compiled, absorbed: Evidence, read: Callable[[int], Evidence], named: Evidence, verb: str
) -> None:
    """Each name must have at least one variable with an absorbed value. What is in scans is `read` by step."""
    blocks, rows, _ = absorbed.singles()
    singles = set(zip(blocks.tolist(), rows.tolist(), strict=True))

    def has_value(block: int, row: int) -> bool:
        own = read(block) if absorbed.scans else absorbed
        is_in_table = block in own.span and row < own.series.shape[1]
        return (block, row) in singles or (is_in_table and not np.isnan(own.series[block - own.first, row]))

    for name in named.names:
        if not any(map(has_value, *model.locate(name)[1:])):
            raise DataError(f"There is no absorbed value of {name!r} to {verb}. New values go in with observe.")
