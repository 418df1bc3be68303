"""Carries out a config: its rounds, with a checkpoint as it goes, and then its results."""

import filecmp
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..coordinator.checkpoints import checkpoint, records
from ..coordinator.coordinator import Coordinator
from ..coordinator.inspection import Inspection
from ..coordinator.questions.series import selection_of
from ..coordinator.rounds.evidence import Step
from ..coordinator.rounds.log import Entry
from ..files.configs.loading import Job
from ..files.output_folder import OutputFolder
from ..files.results import file_stem, require_space, write_csv
from ..files.scanned import first_rows, local_inputs
from ..fitting.result import Fit
from ..models.kinds import compiled, model_record
from ..models.series.dlm import DLM, chain_of
from ..reports.findings import Findings
from ..reports.reporting import Background, default_plots, report
from ..scans.folders import MARKER
from ..scans.scan import Scan
from ..values.errors import AbsorbedError, DataError, ModelError
from ..values.files import duplicate
from ..values.history import History, graph_of
from ..values.results import first_columns
from ..viz.callbacks import Snapshots, save_picture
from ..viz.layout import MOST_DRAWN
from ..viz.series import MOST_PANELS, drawn_series
from .belief_tables import BeliefTable, SeriesTable
from .progress import Progress

UNFINISHED, FINISHED, PREVIOUS = "unfinished.msgpack", "checkpoint.msgpack", "checkpoint.previous.msgpack"

# What the shards write for every step of a scan. The tables have only those that the report shows.
WRITTEN_WHOLE = "theta", "signal"

# Parts of a model that grow with the data, that its matrices repeat, or that an older checkpoint lacks.
_MAY_DIFFER = "steps", "index", "gaps", "terms", "vague", "series_labels", "regressor_times"

# The values of one round: by name, or as rows of a DLM's series from a step.
Batch = dict[str, float] | tuple[Any, int | None]


def watched(job: Job) -> Sequence[str] | None:
    """The nodes to watch. A long DLM that keeps its first steps has them watched, so that there is something to see."""
    settings = job.config.run
    model = job.model
    if settings.watch is not None and settings.watch_steps is not None:
        raise ModelError("Give either run.watch or run.watch_steps, not both.")
    if settings.watch is not None or not isinstance(model, DLM) or (settings.keep and not settings.watch_steps):
        return settings.watch
    first, last = settings.watch_steps or (0, model.steps if model.steps <= 12 else 8)
    if not first <= last <= first + MOST_DRAWN:
        raise ModelError(
            f"run.watch_steps must be [first, last], at most {MOST_DRAWN:,} steps apart, not {[first, last]}."
        )
    kinds = "omega", "theta", "nu", "x"
    return [f"{kind}[{step}]" for step in range(first, last + 1) for kind in kinds if step or kind == "theta"]


def check_settings(job: Job) -> None:
    """Refuse now what would otherwise fail only after the rounds."""
    if isinstance(model := job.model, DLM):
        chain_of(model).require_step(model.steps + job.config.run.forecast, "The end of run.forecast")
        for name in job.config.run.plot or ():
            selection_of(chain_of(model), name)


def _is_same(stored: Any, given: Any) -> bool:
    """Another release may have rounded a component's matrices differently."""
    if isinstance(stored, np.ndarray) and isinstance(given, np.ndarray):
        return stored.shape == given.shape and np.allclose(stored, given, rtol=1e-12, atol=0)
    return records.encoded(stored) == records.encoded(given)


class Run:
    """While it runs, `out` has the checkpoint UNFINISHED. That becomes FINISHED with the other results.

    The report has the warnings that have been `said` by the time that it is written.
    """

    def __init__(
        self,
        job: Job,
        out: Path,
        actors: int | str,
        address: str | None,
        rounds: int | None,
        fitted: Fit | None,
        said: Sequence[str],
    ) -> None:
        self._background = Background(fitted, warnings=said)
        self._job, self._out, self._singly = job, out, rounds
        self._where: dict[str, Any] = {"actors": actors, "address": address, "checkpoint": out / UNFINISHED}

    def carry_out(self, resume: bool, progress: Progress) -> tuple[History, int]:
        """Returns the history and the number of actors."""
        if isinstance(model := self._job.model, DLM) and not isinstance(self._job.series, Scan):
            last = model.steps + self._job.config.run.forecast
            keep = self._job.config.run.keep
            series = self._job.series
            first = max(len(series) - keep, 0) if keep and series is not None else 0
            size = BeliefTable(model, first, last).size + SeriesTable(model, first, last).size
            require_space(self._out, size, f"The beliefs about {last - first:,} steps")
        if resume and not any((self._out / name).exists() for name in (UNFINISHED, FINISHED)):
            raise DataError(f"There is no checkpoint in {self._out} to resume. Check --out, or run without --resume.")
        names = ["beliefs.csv", "diagnostics.csv", "surprises.csv", *["series.csv"] * isinstance(model, DLM)]
        names += [f"{name}/{MARKER}" for name in WRITTEN_WHOLE if isinstance(self._job.series, Scan)]
        inputs = local_inputs(self._job.data_path, *self._job.files)
        with OutputFolder(self._out, "run", inputs).held(names) as folder:
            folder.spare([PREVIOUS])
            return self._carry_out(folder, resume, progress)

    def _carry_out(self, folder: OutputFolder, resume: bool, progress: Progress) -> tuple[History, int]:
        unfinished = self._out / UNFINISHED
        finished = self._out / FINISHED
        (c,) = (start() for start in progress.track([self._resumed if resume else self._fresh], "Starting", 1))
        with c:
            try:
                for batch in progress.track(batches := self._batches(c), "Rounds", len(batches)):
                    with suppress(AbsorbedError):
                        c.observe(batch) if isinstance(batch, dict) else c.observe_series(*batch)
                        c.absorb()
            finally:
                if not c.history:
                    unfinished.unlink()
            if not self._job.config.run.fit:  # A fit has said so already.
                Inspection(c).warn_of_undetermined()
            with folder.staged() as stage:
                self._write(c, stage, progress)
                for name in WRITTEN_WHOLE if isinstance(self._job.series, Scan) else ():
                    c.write_series(stage / name, name, last=self._last(c))
                duplicate(unfinished, stage / FINISHED)
                if finished.exists() and not resume and not filecmp.cmp(finished, unfinished, shallow=False):
                    duplicate(finished, stage / PREVIOUS)
            unfinished.unlink()
            return c.history, len(c.actors)

    def _fresh(self) -> Coordinator:
        if (unfinished := self._out / UNFINISHED).exists():
            try:
                self._require_same(unfinished)
            except DataError:
                raise DataError(
                    f"{unfinished} is the checkpoint of an unfinished run with another model or other data. "
                    "Restore those and pass --resume, or remove it to start again."
                ) from None
            checkpoint.remove(unfinished)  # This run will absorb all that it holds.
        return Coordinator(self._job.model, watch=watched(self._job), keep=self._job.config.run.keep, **self._where)

    def _resumed(self) -> Coordinator:
        source = self._out / (UNFINISHED if (self._out / UNFINISHED).exists() else FINISHED)
        self._require_same(source)
        return Coordinator.load(source, **self._where)

    def _require_same(self, source: Path) -> None:
        """The data may have grown since, but what was absorbed must be unchanged."""
        with warnings.catch_warnings(action="ignore"):  # Loading it for real will warn of a torn record.
            stored = checkpoint.Stored(source)
        log = stored.log(compiled_model := compiled(stored.model))
        by_name = self._by_name()
        job = self._job
        advice = "Restore it, or start again with another --out."
        if stored.keep != job.config.run.keep:
            raise DataError(f"run.keep differs from that in {source}, which is {stored.keep or 'not set'}. {advice}")
        theirs, ours = (model_record(model) for model in (stored.model, job.model))
        for key in ours:
            if key not in _MAY_DIFFER and not _is_same(theirs.get(key), ours[key]):
                raise DataError(f"The model differs from the one in {source}, in its {key}. {advice}")
        if isinstance(job.model, DLM) and isinstance(stored.model, DLM):
            old, new = (None if model.index is None else model.index.astype(str) for model in (stored.model, job.model))
            if (old is None) != (new is None) or (
                old is not None and new is not None and not old[: len(new)].equals(new[: len(old)])
            ):
                raise DataError(f"The times in the data differ from those in {source}. {advice}")
        if past := stored.past(compiled_model):  # Forgotten values cannot be compared.
            log = [Entry("observe", past.values), *log]
        for number, (kind, evidence) in enumerate(log):
            if isinstance(job.series, Scan):  # Loading checks its files, and the new scan is checked against them.
                paths = {file.path for file in job.series.files}
                same = all(piece.path in paths for scan in evidence.scans for piece in scan.pieces)
            elif evidence.scans:
                same = False
            elif job.series is not None:
                given = job.series[evidence.first - 1 :][: len(evidence.series)]
                same = np.array_equal(given, evidence.series, equal_nan=True)
            else:
                values = by_name[number : number + 1]
                same = bool(values) and tuple(values[0]) == evidence.names
                same = same and np.array_equal(list(values[0].values()), evidence.values, equal_nan=True)
            if kind != "observe" or not same:
                which = f"from step {evidence.first:,}" if past else f"of round {number + 1}"
                raise DataError(f"The data {which} differ from those in {source}. {advice}")

    def _by_name(self) -> list[dict[str, float]]:
        """A table's rounds, with those after the first few as one."""
        rounds = self._job.rounds
        singly = len(rounds) if self._singly is None else self._singly
        rest: dict[str, float] = {}
        for name, value in (item for values in rounds[singly:] for item in values.items()):
            if value == value and rest.setdefault(name, value) != value:
                raise DataError(f"{name!r} is given two values: {rest[name]} and {value}.")
        return rounds[:singly] + ([rest] if rest else [])

    def _batches(self, c: Coordinator) -> Sequence[Batch]:
        """The rounds that are still to do."""
        if (series := self._job.series) is None:
            return self._by_name()[len(c.history) :]
        done = Inspection(c).last_step
        singly = min(self._singly or 0, len(series))
        if isinstance(series, Scan):
            rows = first_rows(series, singly, series.columns) if len(c.history) < singly else pd.DataFrame()
            each: list[Batch]
            if isinstance(model := self._job.model, DLM) and model.index is None:
                each = [(rows.to_numpy()[k : k + 1], Step(k + 1)) for k in range(len(c.history), len(rows))]
            else:
                each = [(rows.iloc[k : k + 1], None) for k in range(len(c.history), len(rows))]
            is_done = singly == len(series) or (self._job.config.run.keep and done >= len(series))
            return each if is_done else [*each, (series, None)]
        batches: list[Batch] = [(series[step : step + 1], Step(step + 1)) for step in range(done, singly)]
        rest = max(done, singly)
        return batches + ([(series[rest:], Step(rest + 1))] if rest < len(series) else [])

    def _last(self, c: Coordinator) -> Step:
        """A scan that skips times has more steps than rows."""
        assert isinstance(self._job.model, DLM)
        return Step(max(self._job.model.steps, Inspection(c).last_step) + self._job.config.run.forecast)

    def _write(self, c: Coordinator, stage: Path, progress: Progress) -> None:
        job = self._job
        history = c.history
        settings = self._job.config.run
        if settings.formats and 0 < len(history.nodes) <= MOST_DRAWN:
            snapshots = Snapshots(stage / "snapshots", settings.formats)
            for count in progress.track(range(1, len(history) + 1), "Snapshots", len(history)):
                snapshots(History(graph_of(history), history[:count]))
        write_csv(stage / "diagnostics.csv", [history.to_frame()])
        last = None
        if isinstance(model := job.model, DLM):
            first = Inspection(c).first_shown
            last = self._last(c)
            stems = set[str]()
            table = BeliefTable(model, first, last)
            plots = default_plots(model) if settings.plot is None else settings.plot
            write_csv(stage / "beliefs.csv", progress.track(table.frames(c), "Parts of beliefs.csv", len(table)))
            rows = SeriesTable(model, first, last)
            write_csv(stage / "series.csv", progress.track(rows.frames(c), "Parts of series.csv", len(rows)))
            for name in progress.track(plots, "Pictures", len(plots)):
                series = first_columns(c.series(name, Step(max(first, 1)), last, full_variance=False), MOST_PANELS)
                data = Inspection(c).rows(series.first, last)[:, :MOST_PANELS] if name in ("signal", "x") else None
                figure = drawn_series(series, data, None, series.first)
                save_picture(figure, stage / f"series-{file_stem(name, stems)}", settings.formats)
        else:
            write_csv(stage / "beliefs.csv", [c.summary(model.cliques).reset_index().drop_duplicates("variable")])
        for _ in progress.track(range(1), "Report", 1):
            findings = Findings(c)
            write_csv(stage / "surprises.csv", [findings.table.reset_index()])
            page = report(c, findings, job.config.title, settings.plot, last, self._background)
            (stage / "report.html").write_text(page, "utf-8")
