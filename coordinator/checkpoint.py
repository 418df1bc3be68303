"""What a checkpoint holds: the model, then each absorbed round's evidence and diagnostics."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from ..models.compiled import Compiled
from ..models.kinds import Model, model_record, restored_model
from ..models.series.chain import Chain
from ..values.errors import BayesLinError, DataError
from ..values.history import FIGURES, Flow, Graph, Round, figures_of, flow_of
from . import records
from .evidence import Step, series_values, unvalued
from .log import Entry

# What a record that passes its checksum can still raise, if something other than bayeslin wrote it.
_MALFORMED = (BayesLinError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


class Run(NamedTuple):
    """All that a checkpoint stores."""

    model: Model
    graph: Graph
    log: Sequence[Entry]
    rounds: Sequence[Round]

    def records(self) -> Iterator[Any]:
        """The rounds so far are sealed: a file with fewer has been cut short, not torn."""
        yield {
            "model": model_record(self.model),
            "watch": [node.name for node in self.graph.nodes],
            "sealed": len(self.log),
        }
        yield from map(_round_record, self.log, self.rounds)


def _evidence_record(entry: Entry) -> list[Any]:
    kind, evidence = entry
    return [kind, evidence.first, evidence.series] if len(evidence.series) else [kind, evidence.names, evidence.values]


def _round_record(entry: Entry, recorded: Round) -> list[Any]:
    figures = figures_of(recorded) if len(figures_of(recorded)) else None
    return [*_evidence_record(entry), recorded.discrepancy, recorded.rank, figures, flow_of(recorded)]


def save(path: Path, run: Run, overwrite: bool) -> None:
    """An existing file is replaced only on request, or if it is an earlier state of this very run."""
    with _lock(path):
        if not overwrite and path.exists() and path.stat().st_size and not _is_earlier_state(path, run):
            raise DataError(
                f"{path} exists, and holds something that this run does not. Pass overwrite=True to replace it."
            )
        records.write(path, run.records())


def remove(path: Path) -> None:
    """Remove a checkpoint, unless it is being written."""
    with _lock(path):
        path.unlink()


def _is_earlier_state(path: Path, run: Run) -> bool:
    try:
        header, *rounds = records.read(path).records
        stored = [model_record(restored_model(header["model"])), *(record[:3] for record in rounds)]
    except _MALFORMED:
        return False
    ours = [model_record(run.model), *map(_evidence_record, run.log[: len(rounds)])]
    return records.encoded(stored) == records.encoded(ours)


class Stored:
    """A checkpoint that has been read and checked as far as its model."""

    def __init__(self, path: Path) -> None:
        self.path = path
        found, self.length, torn = records.read(path)
        if not found:
            raise records.damaged(path, "it is cut short before the end of the model")
        with self._checking():
            header, *self._rounds = found
            self.model = restored_model(header["model"])
            self.watch = list(header["watch"])
            if len(self._rounds) < header["sealed"]:
                raise ValueError(f"it is cut short, with {len(self._rounds)} of its {header['sealed']} rounds")
        if torn:
            warnings.warn(
                f"The last record of {path} is torn, as after a crash while writing, and was dropped. "
                f"The {len(self._rounds)} rounds before it are whole.",
                stacklevel=3,
            )

    def log(self, model: Compiled) -> list[Entry]:
        with self._checking():
            return [_restored_entry(model, number, *record[:3]) for number, record in enumerate(self._rounds, 1)]

    def rounds(self, log: Sequence[Entry], graph: Graph) -> list[Round]:
        with self._checking():
            stored = enumerate(zip(log, self._rounds, strict=True), 1)
            return [_restored_round(graph, number, entry, *record[3:]) for number, (entry, record) in stored]

    @contextmanager
    def _checking(self) -> Iterator[None]:
        try:
            yield
        except _MALFORMED as error:
            raise records.damaged(self.path, error) from error


def _restored_entry(model: Compiled, number: int, kind: str, place: Any, values: Any) -> Entry:
    if isinstance(place, int) and isinstance(model, Chain):
        evidence = series_values(model, values, Step(place))
    else:
        evidence = unvalued(model, list(place))
        evidence = evidence._replace(values=values.reshape(evidence.rows.shape))
    if kind not in (("observe", "revise", "retract") if number > 1 else ("observe",)) or np.isinf(values).any():
        raise ValueError(f"round {number} is not one that could have been absorbed")
    return Entry(kind, evidence)


def _restored_round(
    graph: Graph, number: int, entry: Entry, discrepancy: float, rank: int, figures: Any, flow: Any
) -> Round:
    figures = np.reshape(() if figures is None else figures, (len(graph.nodes), len(FIGURES)))
    if flow is not None:
        sizes = (*[len(graph.cliques)] * 3, len(graph.edges))
        flow = Flow(*(part.reshape(size) for part, size in zip(flow, sizes, strict=True)))
    return Round(number, entry.kind, entry.evidence.label, float(discrepancy), int(rank), graph, figures, flow)


class Journal:
    """A checkpoint that gains a record with each absorbed round. Only one writer can have it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._held = ExitStack()
        self._held.enter_context(_lock(path))
        self._length = 0

    def require_unused(self) -> None:
        if self.path.exists() and self.path.stat().st_size:
            raise DataError(
                f"The checkpoint {self.path} already exists. Carry on from it with "
                "Coordinator.load(path, checkpoint=path) or --resume, or else remove it."
            )

    def start(self, run: Run, stored: Stored | None) -> None:
        """Write the run so far, unless it was `stored` in this very file."""
        if stored is None:
            records.write(self.path, run.records())
        self._length = stored.length if stored else self.path.stat().st_size

    def append(self, entry: Entry, recorded: Round) -> None:
        record = records.framed(_round_record(entry, recorded))
        records.require_size(self._length + len(record), self.path)
        try:
            with self.path.open("r+b", buffering=0) as file:
                try:
                    file.truncate(self._length)  # Whatever follows the last whole record is torn.
                    file.seek(self._length)
                    remaining = memoryview(record)
                    while remaining:
                        remaining = remaining[file.write(remaining) :]
                    os.fsync(file.fileno())
                except OSError:
                    file.truncate(self._length)
                    raise
        except OSError as error:
            raise DataError(
                f"Could not add round {recorded.number} to the checkpoint {self.path}: {error.strerror}. "
                "The round was not absorbed, and the earlier ones are safe."
            ) from error
        self._length += len(record)

    def close(self) -> None:
        self._held.close()


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    """Hold the right to write `path`. The system frees it if this process dies."""
    if not path.parent.is_dir():
        raise DataError(f"Could not write the checkpoint {path}: there is no folder {path.parent}.")
    lock = FileLock(path.with_name(f".{path.name}.lock"), thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise DataError(f"The checkpoint {path} is in use by another coordinator. Close that one first.") from None
    except OSError as error:
        raise DataError(f"Could not write the checkpoint {path}: {error.strerror}.") from error
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()
