"""Gathers what the report shows from a coordinator."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .coordinator.coordinator import Coordinator, absorbed_values, first_step_kept, last_step_reached
from .coordinator.evidence import Step
from .models.series.dlm import DLM
from .values.display import counted
from .values.errors import DataError, listing
from .values.limits import within_memory
from .viz.report import Observed, render

_MOST_PLOTS = 6


@within_memory
def write_report(
    coordinator: Coordinator,
    path: str | os.PathLike[str],
    title: str | None = None,
    series: Sequence[str] | None = None,
    last: Any = None,
) -> Path:
    """Write one HTML file at `path`, which needs no network, on the rounds of a `coordinator`. Returns the path.

    It has this `title`, what was surprising, and the pictures round by round. For a DLM, `series` names up to six
    to draw, by default the signal and each component, as far as the step `last`.
    """
    if not isinstance(coordinator, Coordinator):
        raise DataError(f"write_report needs a Coordinator, not a {type(coordinator).__name__}.")
    model, history = coordinator.model, coordinator.history
    evidence = absorbed_values(coordinator).since(first := first_step_kept(coordinator))
    blocks, rows, values = evidence.singles()
    count, observed = evidence.present(), None
    data = f"{counted(count, 'value')} in {counted(len(history), 'round')}"
    if isinstance(model, DLM):
        reach, n = max(last_step_reached(coordinator), 1), len(model.series)
        first = max(first, 1)
        table = np.full((reach - first + 1, n), np.nan)
        table[evidence.first - first :][: len(evidence.series), : evidence.series.shape[1]] = evidence.series
        table[blocks[rows < n] - first, rows[rows < n]] = values[rows < n]
        names = default_plots(model) if series is None else [series] if isinstance(series, str) else series
        plots = [coordinator.series(name, last=last, full_variance=False) for name in names[:_MOST_PLOTS]]
        observed = Observed(table, coordinator.filtered("x", last=Step(reach), full_variance=False), plots)
        count = int(np.isfinite(table).sum())
        data = (
            f"{counted(count, 'value')} of {listing(model.series)} over {counted(len(table), 'step')}, with "
            f"{table.size - count:,} missing, in {counted(len(history), 'round')}"
        )
        data += f". The steps before {first:,} have been forgotten, but their data still count" * (first > 1)
    facts = [("Model", repr(model)), ("Data", data), ("Log-likelihood", f"{coordinator.log_likelihood:,.4f}")]
    page = render(title or "bayeslin report", facts, history, observed)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(page, encoding="utf-8")
    return Path(path)


def default_plots(model: DLM) -> list[str]:
    return ["signal", *(model.components if len(model.components) > 1 else ())]
