"""The log of absorbed rounds. With the model it is the truth, from which all blocks can be rebuilt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...beliefs.chain.origin import Origin
from ...models.compiled import Compiled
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
    batches = [evidence for _, evidence in log if len(evidence.series)]
    start = min((each.first for each in batches), default=1)
    last = max((each.first + len(each.series) - 1 for each in batches), default=0)
    series = np.full((last - start + 1, batches[0].series.shape[1]), np.nan) if batches else np.empty((0, 0))
    singles: dict[tuple[int, int], float] = {}
    for kind, (_, blocks, rows, values, first, batch) in log:
        if len(batch):
            target = series[first - start : first - start + len(batch)]
            np.copyto(target, batch, where=np.isnan(target))
        for block, row, value in zip(blocks.tolist(), rows.tolist(), values.tolist(), strict=True) if len(rows) else ():
            if kind != "observe":
                singles.pop((block, row), None)
                if start <= block <= last and row < series.shape[1]:
                    series[block - start, row] = np.nan
            if value == value:
                singles.setdefault((block, row), value)
    places = np.array(list(singles), np.int64).reshape(-1, 2)
    return Evidence((), places[:, 0], places[:, 1], np.array(list(singles.values())), start, series)


def require_absorbed(model: Compiled, absorbed: Evidence, names: Sequence[str], verb: str) -> None:
    """Each name must have at least one variable with an absorbed value."""
    blocks, rows, _ = absorbed.singles()
    known = set(zip(blocks.tolist(), rows.tolist(), strict=True))
    steps, width = absorbed.series.shape
    for name in names:
        places = zip(*model.locate(name)[1:], strict=True)
        if not any(
            (block, row) in known
            or (
                0 <= block - absorbed.first < steps
                and row < width
                and not np.isnan(absorbed.series[block - absorbed.first, row])
            )
            for block, row in places
        ):
            raise DataError(f"There is no absorbed value of {name!r} to {verb}. New values go in with observe.")
