"""A coordinator's surprises, as events in words and as strips to draw."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..coordinator.coordinator import Coordinator
from ..coordinator.explaining.noises import Noises
from ..coordinator.inspection import Inspection
from ..models.series.calendars import in_words
from ..models.series.dlm import DLM, chain_of
from ..values.display import rounded
from ..values.errors import DataError
from ..values.limits import within_memory
from ..viz.series import drawable
from ..viz.strips import WORTH_A_LOOK, Event, Strips, drawn_strips
from . import events

_MOST_LISTED, _MOST_APART = 20, 4
_MOST_LABELS = 2_000_000


@within_memory
def plot_surprises(coordinator: Coordinator, ax: Axes | None = None) -> Figure:
    """Draw how surprising each step of a `coordinator`'s data is, and name the worst events. Returns the figure.

    A DLM has a strip for its noise and for each component, and another model one strip of all its variables. Bars
    are red where the data ask for more than the model allows. Without an `ax` there is a new figure.
    """
    if not isinstance(coordinator, Coordinator):
        raise DataError(f"plot_surprises needs a Coordinator, not a {type(coordinator).__name__}.")
    return Findings(coordinator).drawn(ax)


def labels_of(model: DLM, first: int, last: int) -> pd.Index:
    """Those of these steps, or the steps themselves if the index does not reach them."""
    if timeline := chain_of(model).spec.timeline:
        try:
            return timeline.labels(first, last)
        except DataError:
            pass
    return pd.RangeIndex(first, last + 1, name="step")


def labels_at(model: DLM, steps: list[int]) -> pd.Index:
    """Those that lie between them may be too many to make."""
    if steps[-1] - steps[0] < _MOST_LABELS:
        return labels_of(model, steps[0], steps[-1])[np.subtract(steps, steps[0])]
    last = labels_of(model, steps[-1], steps[-1])
    if last.name == "step":
        return pd.Index(steps, name="step")
    return last[:0].append([labels_of(model, step, step) for step in steps])


def time_of(model: DLM, step: int) -> str:
    label = labels_of(model, step, step)
    return f"step {step:,}" if label.name == "step" else in_words(label, model.index)[0]


class Findings:
    """With `in_logs`, sizes are told as percentages."""

    def __init__(self, coordinator: Coordinator, in_logs: bool = False) -> None:
        explanations = Inspection(coordinator).explanations
        self.coordinator = coordinator
        self._model = coordinator.model
        self._in_logs = in_logs
        with np.errstate(all="ignore"):
            self._terms = explanations.walks.terms()
        self.looks = self._terms.looks
        self.table = explanations.surprises(_MOST_LISTED, self._terms)
        self.table["chance"] = [events.anywhere(tail, self.looks) for tail in self.table["tail_probability"]]

    @cached_property
    def events(self) -> list[Event]:
        """Those that are worth a look."""
        rows = self.table[self.table["chance"] < WORTH_A_LOOK].itertuples()
        return [
            self._of_series(row, self._model) if isinstance(self._model, DLM) else self._of_graph(row) for row in rows
        ]

    def drawn(self, ax: Axes | None = None, allowed: Sequence[Event] | None = None) -> Figure:
        """Events that the model has `allowed` for are named in the place of its own, and are given their bars."""
        if not (isinstance(model := self._model, DLM) and isinstance(terms := self._terms, Noises)):
            sizes = np.abs(np.append(self._terms.z, ([np.nan] if not len(self._terms.z) else [])))[:, None]
            places = pd.RangeIndex(1, len(sizes) + 1, name="variable")
            return drawn_strips(Strips(["noise"], places, sizes, self.looks), self.events, ax)
        sizes = np.column_stack([np.fmax.reduce(terms.peaks[:, own], axis=1) for own in self._strips.values()])
        steps = list(range(terms.first + 1, terms.first + 1 + len(sizes) * terms.width, terms.width))
        named = self.events if allowed is None else allowed
        for event in allowed or ():
            sizes[event.place, event.strip] = abs(event.z)
        for event in reversed(named):  # A bin is drawn where its worst event is.
            if 0 <= (place := (event.step - terms.first - 1) // terms.width) < len(steps):
                steps[place] = event.step
        times = drawable(labels_at(model, steps))
        return drawn_strips(Strips(list(self._strips), times, sizes, self.looks), named, ax)

    @cached_property
    def _strips(self) -> dict[str, range]:
        """Each one's columns among nu and omega."""
        model = self._model
        assert isinstance(model, DLM)
        n = len(model.series)
        d = len(model.states)
        spans = chain_of(model).spec.spans
        noises = {f"noise: {name}": range(k, k + 1) for k, name in enumerate(model.series)}
        states = {f"state: {name}": range(n + k, n + k + 1) for k, name in enumerate(model.states)}
        states = (
            states
            if 1 < d <= _MOST_APART
            else {model.states[0] if d == 1 and model.states[0] != "1" else "states": range(n, n + d)}
        )
        parts = {
            name + (" " if name == "noise" else ""): range(n + start, n + stop) for name, (start, stop) in spans.items()
        }
        return (noises if 1 < n <= _MOST_APART else {"noise": range(n)}) | (parts or states)

    def _of_series(self, row: Any, model: DLM) -> Event:
        match = re.fullmatch(r"\w+\[(\d+)\]\.(.*)", row.Index, re.DOTALL)
        assert match
        assert isinstance(self._terms, Noises)
        step = int(match[1])
        part = match[2]
        time = time_of(model, int(match[1]))
        if row.kind == "outlier":
            column = model.series.index(part)
            subject = "The value" if model.series == ("1",) else part
            text = events.outlier(subject, row.effect, events.at_time(time), self._in_logs)
            short = "outlier"
            short = part if len(model.series) > _MOST_APART else short
        else:
            column = len(model.series) + model.states.index(part)
            owners = model.series * (len(model.series) > 1)
            owner = max((name for name in owners if part.endswith(f"_{name}")), key=len, default="")
            short = part.removesuffix(f"_{owner}") if owner else part
            text = events.shift(
                short, (f" of {owner}" if owner else ""), row.effect, events.at_time(time), self._in_logs
            )
            if step < chain_of(model).spec.first_breaks()[model.states.index(part)]:
                text = f"The data start far from the prior for the state {part}."
            short = "pattern" if short.startswith("seasonal") else "break" if part.isdecimal() else part
        strip = next(k for k, columns in enumerate(self._strips.values()) if column in columns)
        size = (
            "" if short == "pattern" else f" {'+' if row.effect > 0 else '−'}{events.size(row.effect, self._in_logs)}"
        )
        return Event(
            text,
            row.z,
            row.chance,
            f"{time}: {short[:24]}{size}",
            strip,
            (step - self._terms.first - 1) // self._terms.width,
            step,
        )

    def _of_graph(self, row: Any) -> Event:
        text = events.outlier(row.Index, row.effect, "")
        if row.kind == "break":
            side = "above" if row.effect > 0 else "below"
            text = (
                f"The values put {row.Index} about {rounded(abs(row.effect), 2)} {side} what its own equation expects."
            )
        return Event(text, row.z, row.chance, row.Index[:30], 0, self._places[row.Index], 0)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self._terms.names(np.arange(len(self._terms.z))))}
