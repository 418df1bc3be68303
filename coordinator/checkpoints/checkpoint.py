"""What a checkpoint holds: the model, then each absorbed round's evidence and diagnostics."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...models.compiled import Compiled
from ...models.kinds import Model, model_record, restored_model
from ...models.series.chain import Chain
from ...scans.pieces import Piece, ScannedRows
from ...scans.stores import without_secrets
from ...values import files
from ...values.errors import BayesLinError, DataError, warn
from ...values.history import FIGURES, Flow, Graph, Round, figures_of, flow_of
from ...values.locks import locked
from ..rounds.evidence import Evidence, Step, reader_for, series_values, unvalued
from ..rounds.log import Entry, Past
from ..rounds.window import Window
from . import records
from .past_records import past_record, restored_past

# What a record that passes its checksum can still raise, if something other than bayeslin wrote it.
MALFORMED = (BayesLinError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


class Run(NamedTuple):
    """All that a checkpoint stores. The window's last rounds are those of the log, and any others are of the past."""

    model: Model
    graph: Graph
    past: Past | None
    log: Sequence[Entry]
    window: Window

    def records(self) -> Iterator[Any]:
        """The rounds so far are sealed: a file with fewer has been cut short, not torn."""
        watch = [node.name for node in self.graph.nodes]
        rounds = self.window.rounds
        header = {"model": model_record(self.model), "watch": watch, "sealed": len(self.log)}
        earlier = len(rounds) - len(self.log)
        if self.window.keep:
            header["keep"] = self.window.keep
        if self.past:
            shown = zip(rounds[:earlier], self.window.reaches, strict=False)
            header["past"] = past_record(self.past)
            header["earlier"] = [
                [reach, each.number, each.kind, each.label, *_diagnostics(each)] for each, reach in shown
            ]
        yield header
        yield from map(_round_record, self.log, rounds[earlier:])


def _evidence_record(entry: Entry) -> list[Any]:
    kind, evidence = entry
    if evidence.scans:
        (scan,) = evidence.scans
        location, columns, time, _ = scan.reader
        place = {"location": without_secrets(location), "columns": columns, "time": time, "pieces": scan.pieces}
        return [kind, place, None]
    return [kind, evidence.first, evidence.series] if len(evidence.series) else [kind, evidence.names, evidence.values]


def _diagnostics(recorded: Round) -> list[Any]:
    figures = figures_of(recorded) if len(figures_of(recorded)) else None
    return [recorded.discrepancy, recorded.rank, figures, flow_of(recorded)]


def _round_record(entry: Entry, recorded: Round) -> list[Any]:
    return [*_evidence_record(entry), *_diagnostics(recorded)]


def save(path: Path, run: Run, overwrite: bool, known: bytes | None) -> None:
    """An existing file is replaced only on request, or if it is an earlier state of this very run.

    Forgotten rounds cannot be compared, so it is also one if it still has the fingerprint that is `known`.
    """
    with locked(path, f"the checkpoint {path}"):
        is_free = overwrite or not path.exists() or not path.stat().st_size
        if not (is_free or (known and known == fingerprint(path)) or _is_earlier_state(path, run)):
            raise DataError(
                f"{path} exists, and holds something that this run does not. Pass overwrite=True to replace it."
            )
        records.write(path, run.records())


def fingerprint(path: Path) -> bytes | None:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
    return None


def remove(path: Path) -> None:
    """Remove a checkpoint, unless it is being written."""
    with locked(path, f"the checkpoint {path}"):
        path.unlink()


def _is_earlier_state(path: Path, run: Run) -> bool:
    try:
        header, *rounds = records.read(path).records
        for place in (record[1] for record in rounds if isinstance(record[1], dict)):
            place["location"] = without_secrets(place["location"])  # Version 3 kept the whole query.
        stored = [model_record(restored_model(header["model"])), header.get("past"), *(record[:3] for record in rounds)]
    except MALFORMED:
        return False
    ours = [model_record(run.model), run.past and past_record(run.past), *map(_evidence_record, run.log[: len(rounds)])]
    return records.encoded(stored) == records.encoded(ours)


class Stored:
    """A checkpoint that has been read and checked as far as its model."""

    def __init__(self, path: Path) -> None:
        self.path = path
        found, cut, zeroed = records.read(path)
        self.is_torn = cut or zeroed
        if not found:
            raise records.damaged(path, "it is cut short before the end of the model")
        if isinstance(found[0], dict) and "panel" in found[0]:
            raise DataError(f"{path} holds a Panel. Open it with Panel.load.")
        with self._checking():
            header, *self._rounds = found
            self.model = restored_model(header["model"])
            self.watch = list(header["watch"])
            self.keep = header.get("keep")
            self._past = header.get("past")
            self._earlier = header.get("earlier", ())
            self._count = self._earlier[-1][1] if self._past else 0
            # A disk that lies about syncing can leave zeros even in a file that was written whole.
            if len(self._rounds) < header["sealed"] - (1 if zeroed else 0):
                raise ValueError(f"it is cut short, with {len(self._rounds)} of its {header['sealed']} rounds")
        if self.is_torn:
            warn(
                f"The last record of {path} is torn, as after a crash while writing, and was dropped. "
                f"The {len(self._rounds)} rounds before it are whole."
            )

    def log(self, model: Compiled) -> list[Entry]:
        with self._checking():
            numbered = enumerate(self._rounds, self._count + 1)
            return [_restored_entry(model, number, *record[:3]) for number, record in numbered]

    def past(self, model: Compiled) -> Past | None:
        with self._checking():
            return restored_past(model, self._past) if self._past and isinstance(model, Chain) else None

    def rounds(self, log: Sequence[Entry], graph: Graph) -> list[tuple[Round, int]]:
        """Each with a step that the data had reached by then."""
        with self._checking():
            found = [(_restored_round(graph, *rest), int(reach)) for reach, *rest in self._earlier]
            for number, ((kind, evidence), record) in enumerate(zip(log, self._rounds, strict=True), self._count + 1):
                found.append((_restored_round(graph, number, kind, evidence.label, *record[3:]), evidence.extent))
            return found

    @contextmanager
    def _checking(self) -> Iterator[None]:
        try:
            yield
        except MALFORMED as error:
            raise records.damaged(self.path, error) from error


def _restored_entry(model: Compiled, number: int, kind: str, place: Any, values: Any) -> Entry:
    if isinstance(place, dict) and isinstance(model, Chain) and kind == "observe":
        return Entry(kind, Evidence(scans=(_restored_scan(model, place),)))
    if isinstance(place, int) and isinstance(model, Chain):
        evidence = series_values(model, values, Step(place))
    else:
        evidence = unvalued(model, list(place))
        evidence = evidence._replace(values=values.reshape(evidence.rows.shape))
    if kind not in (("observe", "revise", "retract") if number > 1 else ("observe",)) or np.isinf(values).any():
        raise ValueError(f"round {number} is not one that could have been absorbed")
    return Entry(kind, evidence)


def _restored_scan(chain: Chain, place: dict[str, Any]) -> ScannedRows:
    pieces = [Piece(str(path), *map(int, numbers)) for path, *numbers in place["pieces"]]
    bounds = [step for piece in pieces for step in (piece.start, piece.stop)]
    is_sound = all(piece.offset >= 0 and 0 < piece.rows <= piece.stop - piece.start for piece in pieces)
    if not is_sound or bounds != sorted(bounds) or len(place["columns"]) != chain.rows.nu:
        raise ValueError("its scan does not fit the model")
    for step in bounds[0], bounds[-1] - 1:
        chain.require_step(step, "A step of its scan")
    reader = reader_for(chain, str(place["location"]), place["columns"], place["time"])
    return ScannedRows(reader, pieces, bounds[0], bounds[-1])


def _restored_round(
    graph: Graph, number: int, kind: str, label: str, discrepancy: float, rank: int, figures: Any, flow: Any
) -> Round:
    figures = np.reshape(() if figures is None else figures, (len(graph.nodes), len(FIGURES)))
    if flow is not None:
        sizes = (*[len(graph.cliques)] * 3, len(graph.edges))
        flow = Flow(*(part.reshape(size) for part, size in zip(flow, sizes, strict=True)))
    return Round(int(number), str(kind), str(label), float(discrepancy), int(rank), graph, figures, flow)


class Journal:
    """A checkpoint that gains a record with each absorbed round. Only one writer can have it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._held = ExitStack()
        self._held.enter_context(locked(path, f"the checkpoint {path}"))
        self._length = 0
        self._owner = os.getpid()

    def require_unused(self) -> None:
        if self.path.exists() and self.path.stat().st_size:
            raise DataError(
                f"The checkpoint {self.path} already exists. Carry on from it with "
                "Coordinator.load(path, checkpoint=path) or --resume, or else remove it."
            )

    def start(self, run: Run, stored: Stored | None) -> None:
        """Write the run so far, unless it was `stored` whole in this very file."""
        files.clear_drafts(self.path)
        if stored is None or stored.is_torn:
            records.write(self.path, run.records())
        self._length = self.path.stat().st_size

    def append(self, entry: Entry, recorded: Round) -> None:
        if self._owner != os.getpid():
            raise DataError(f"The checkpoint {self.path} belongs to the process from which this one was forked.")
        record = records.framed(_round_record(entry, recorded))
        records.require_size(self._length + len(record), self.path)
        try:
            with self.path.open("r+b", buffering=0) as file:
                try:
                    file.truncate(self._length)  # Whatever follows the last whole record is torn.
                    if entry.evidence.scans:
                        records.upgrade(file)
                    file.seek(self._length)
                    remaining = memoryview(record)
                    while remaining:
                        remaining = remaining[file.write(remaining) :]
                    files.sync(file.fileno())
                except OSError:
                    file.truncate(self._length)
                    raise
        except OSError as error:
            raise DataError(
                f"Could not add round {recorded.number} to the checkpoint {self.path}: {error.strerror}. "
                "The round was not absorbed, and the earlier ones are safe."
            ) from error
        self._length += len(record)

    def shorten(self, run: Run) -> None:
        """Put a run that has forgotten some rounds in the place of the file, which holds them and may gain more."""
        before = self.path.stat()
        try:
            records.write(self.path, run.records())
        finally:  # It may have failed only after the new file took the name.
            if not os.path.samestat(before, now := self.path.stat()):
                self._length = now.st_size

    def close(self) -> None:
        self._held.close()
