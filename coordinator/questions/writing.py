"""Has each shard write beliefs about its own steps as Parquet."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...beliefs.chain.readings import Reading, in_runs
from ...beliefs.chain.trajectory import Trajectory
from ...models.series.chain import Chain
from ...scans.folders import Draft, Folder
from ...scans.pieces import ScannedRows
from ...values.arrays import Floats, Ints
from ...values.errors import DataError
from ...values.progress import meter
from ..planning.chain_planner import ChainPlanner
from ..planning.engine import Engine
from .series import reading_of

# Of a file, which is in memory whole.
_MOST_NUMBERS = 2**22


def write_series(chain: Chain, engine: Engine, folder: Any, name: str, first: Any, last: Any, overwrite: bool) -> None:
    planner = engine.planner
    assert isinstance(planner, ChainPlanner)
    reading, variables, start = reading_of(chain, engine, name, first, last)
    lag = start - reading.start
    columns = [each for variable in variables for each in (variable, f"{variable}_sd")]
    for column in {each for each in columns if each in ("step", "time") or columns.count(each) > 1}:
        raise DataError(f"Two columns of the results would be called {column!r}. Rename that series or state.")
    if timeline := chain.spec.timeline:
        for step in start, reading.stop - 1 + lag:
            timeline.labels(step, step)
    scans = [scan for _, evidence in engine.log for scan in evidence.scans]
    target = Folder(folder, overwrite, [piece.path for scan in scans for piece in scan.pieces])
    timed = [] if timeline else [scan for scan in scans if scan.reader.time]

    def attempt() -> list[tuple[str, int]]:
        draft = target.attempt()

        def writer(low: int, high: int) -> Writer:
            own = [scan.between(low, high + lag) for scan in timed]
            return Writer(draft, columns, lag, chain.stored_index, own, timed[0] if timed else None)

        return [part for parts in planner.reduced(reading, writer) for part in parts]

    target.filled(lambda: engine.ask(attempt))


class Writer(NamedTuple):
    """A block's rows are of the step `lag` later. Times come from the stored `timeline`, or else from any `scans`."""

    draft: Draft
    columns: Sequence[str]
    lag: int
    timeline: Mapping[str, Any] | None
    scans: Sequence[ScannedRows]
    timed: ScannedRows | None

    def reduce(
        self, trajectory: Trajectory, reading: Reading, parts: Iterator[tuple[int, Floats, Floats]]
    ) -> list[tuple[str, int]]:
        written = []
        times: list[tuple[Ints, Any]] = []

        def noted() -> Iterator[tuple[int, Floats, Floats]]:
            """The times are taken while their piece is at hand."""
            for start, means, sds in parts:
                first = start + self.lag
                times.extend(each for scan in self.scans for each in scan.times(first, first + len(means)))
                meter.note("Writing", reading.stop - start, reading.stop - reading.start)
                yield start, means, sds

        for start, means, sds in in_runs(noted(), _MOST_NUMBERS):
            steps = np.arange(start, start + len(means)) + self.lag
            if not np.isfinite(means).all() or np.isnan(sds).any():
                raise DataError(f"Beliefs overflow by step {steps[-1]:,}. The model explodes; ask for fewer steps.")
            table: dict[str, Any] = {"step": steps}
            if self.timeline or self.timed:
                table["time"] = self._labels(steps, times)
            times.clear()
            for k, column in enumerate(self.columns):
                table[column] = np.ascontiguousarray((sds if k % 2 else means)[:, k // 2])
            written.append(self.draft.write(steps.item(0), table))
        return written

    def _labels(self, steps: Ints, times: list[tuple[Ints, Any]]) -> Any:
        """Without an index, a step that no file has gets a null."""
        import pandas as pd
        import pyarrow as pa

        from ...models.series import stored_index
        from ...models.series.timeline import Timeline

        if self.timeline:
            timeline = Timeline(stored_index.restored(dict(self.timeline)))
            return pa.array(pd.Series(timeline.labels(steps.item(0), steps.item(-1))))
        assert self.timed is not None
        # Even a file without any needs the column's type.
        times = times or [(steps[:0], self.timed.times(self.timed.start, self.timed.start + 1)[0][1][:0])]
        places = np.full(len(steps), -1)
        known = np.concatenate([own for own, _ in times])
        places[known - steps[0]] = np.arange(len(known))
        labels = times[0][1].append([own for _, own in times[1:]])
        return pa.array(pd.Series(labels)).take(pa.array(places, mask=places < 0))
