"""The parts of a report that only a DLM has, each as HTML."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..coordinator.coordinator import Coordinator
from ..coordinator.inspection import Inspection
from ..coordinator.rounds.evidence import Step
from ..models.series.dlm import DLM, chain_of
from ..values.display import counted, rounded
from ..values.errors import DataError, ModelError, listing
from ..values.limits import MAX_STEPS
from ..values.results import SeriesBeliefs, first_columns
from ..viz import outlook
from ..viz import series as series_plots
from ..viz.canvas import FAINT
from . import pages, residuals
from .events import at_time
from .findings import labels_of, time_of
from .pictures import picture
from .replays import Nowcast, Replays

_MOST_COLUMNS, _HORIZON = 12, 10
_FEW_ROWS = "The table has only the first steps, and with few series the last."
_MEANINGS = {
    "signal": "The signal, which is the series without its noise, with the data",
    "theta": "The states, theta: the hidden quantities, such as a level, behind the series",
    "nu": "The observation noise, nu",
    "omega": "The changes in the states from step to step, omega",
    "x": "The series",
}


class SeriesStory:
    """Forecasts reach the step `last`, or a few past the data. The model may be `in_logs`."""

    def __init__(self, coordinator: Coordinator, model: DLM, last: int, in_logs: bool) -> None:
        self._c, self._model, self._in_logs = coordinator, model, in_logs
        self._inspection = inspection = Inspection(coordinator)
        self._first = max(inspection.first_shown, 1)
        self._reach = max(inspection.last_step, 1)
        self._data = inspection.rows(self._first, self._reach)
        self._names = [""] if model.series == ("1",) else list(model.series[:_MOST_COLUMNS])
        self._last = last if last > self._reach else min(self._reach + _HORIZON, chain_of(model).last or MAX_STEPS)
        self.replays = Replays(coordinator, model, self._data, self._first)

    def data_in_words(self) -> str:
        first = max(self._inspection.first_step, 1)
        size = (self._reach - first + 1) * len(self._model.series)
        is_whole = first == self._first
        count = int(np.isfinite(self._data).sum()) if is_whole else min(self._inspection.absorbed.present(), size)
        span = [time_of(self._model, t) for t in (first, self._reach)]
        of = f" of {listing(self._model.series)}" if self._names != [""] else ""
        words = f"{counted(count, 'value')}{of}, from {span[0]} to {span[1]}"
        if count < size:
            words += f", with {size - count:,} missing"
        if first > 1:
            words += f". The steps before {first:,} have been forgotten, but their data still count"
        if not is_whole:
            words += f". All count, but the residuals, weights and plots are of the last {len(self._data):,} steps"
        return words

    def forecast(self) -> str:
        """Each series goes on from its own last value."""
        first = max(self._first, self._reach - max(5 * (self._last - self._reach), 60) + 1)
        try:
            ahead = first_columns(
                self._c.series("x", Step(first), Step(self._last), full_variance=False), _MOST_COLUMNS
            )
        except DataError as error:
            return pages.heading("Forecast") + pages.paragraph(str(error))
        times = series_plots.time_axis(ahead)
        forecasts = {}
        rows = []
        for k, name in enumerate(self._names):
            data = self._data[first - self._first :, k]
            known = int(np.append(-1, np.flatnonzero(data == data))[-1]) + 1
            means = np.where(ahead.sd[known:, k] < np.inf, ahead.expectation[known:, k], np.nan)
            figures = means + np.outer([0, -outlook.Z95, outlook.Z95], ahead.sd[known:, k])
            forecasts[name] = outlook.Forecast(times, data[:known], figures[0], (figures[1], figures[2]))
            due = self._nowcast.step - first - known if self._nowcast and self._nowcast.series == k else 0
            soon = range(due, len(means))[: max(4 // len(self._names), 1)]
            for t in sorted({*soon, *range(len(means))[-1:]} if len(self._names) < 4 else soon):
                rows.append((*filter(None, [name]), time_of(self._model, first + known + t), *figures[:, t].tolist()))
        if not rows:
            return pages.heading("Forecast") + pages.paragraph(
                "The model's matrices end with the data, so there is none."
            )
        header = (*(["series"] if self._names != [""] else []), "time", "forecast", "95% from", "to")
        drawing = picture(outlook.drawn_forecasts(forecasts), self._caption("The latest data, and what is to come"))
        return pages.heading("Forecast") + drawing + pages.table(header, rows) + pages.note(_FEW_ROWS)

    def releases(self) -> str:
        if (nowcast := self._nowcast) is None:
            return ""
        releases = nowcast.releases
        target = self._called(nowcast.step, nowcast.series)
        largest = max(releases, key=lambda each: abs(each.impact))
        words = (
            f"The value of {target} is not in yet. The {counted(len(releases), 'value')} below took its expectation "
            f"from {rounded(nowcast.start[0], 3)} to {rounded(releases[-1].expectation, 3)}. The largest move, "
            f"{rounded(largest.impact, 2)}, came with {largest.name}."
        )
        figure = outlook.drawn_releases(releases, nowcast.start)
        rows = [(name, *(float(f"{each:.3g}") for each in figures)) for name, *figures in releases]
        table = pages.table(("release", "value", "expected", "impact", "expectation after", "sd after"), rows)
        drawing = picture(figure, "They are taken in order of time, and then of the series.")
        return pages.heading(f"How each release moved {target}") + pages.paragraph(words) + drawing + table

    def influence(self) -> str:
        """Weights of several series are for one typical error of each, so that they can be compared."""
        step, series = self._nowcast[:2] if self._nowcast else (self._last, 0)
        if step <= self._reach and self._nowcast is None:
            return ""
        target = f"x[{step}].{self._model.series[series]}"
        try:
            found = self._inspection.explanations.influence(target, self._first if self._first > 1 else 0)["weight"]
        except DataError:  # The forecast says that it is undetermined.
            return ""
        is_known = self._data == self._data
        weights = np.zeros_like(self._data)
        weights[is_known] = (
            found if len(found) == is_known.sum() else found[found.index.str.startswith("x[")]
        ).to_numpy()
        if len(self._model.series) > 1:
            weights *= np.nan_to_num(np.median(self._forecasts.sd, axis=0), posinf=0.0)
        sizes = np.abs(weights)
        if not sizes.any():
            return ""
        shares = sizes.sum(axis=1)[::-1].cumsum() / sizes.sum()
        most = int(shares.searchsorted(0.9)) + 1
        shown = min(max(3 * int(shares.searchsorted(0.8)), 12), len(shares))
        chosen = np.sort(np.argsort(-sizes.sum(axis=0), kind="stable")[:_MOST_COLUMNS])
        t, k = np.unravel_index(sizes.argmax(), sizes.shape)
        by_series = sizes.sum(axis=0) / sizes.sum()
        words = (
            f"The forecast of {self._called(step, series)} is a weighted sum of the data. Nine tenths of the weight "
            f"is on the last {counted(most, 'step')}, and the most on {self._called(self._first + int(t), int(k))}."
        )
        caption = "A revision of 1 in a value would move the forecast by its weight"
        if len(by_series) > 1:
            leading = np.argsort(-by_series, kind="stable")[:4]
            words += f" By series: {', '.join(f'{self._model.series[j]} {by_series[j]:.0%}' for j in leading)}."
            caption = "Each bar is what a revision of one typical forecast error in that value would do"
        times = series_plots.drawable(labels_of(self._model, self._reach - shown + 1, self._reach))
        names = [self._model.series[j] for j in chosen] if len(by_series) > 1 else self._names
        drawing = picture(
            outlook.drawn_weights(names, times, weights[-shown:, chosen]), self._caption(caption, 0, True)
        )
        return pages.heading("What the forecast rests on") + pages.paragraph(words) + drawing

    def residuals(self) -> str:
        forecasts = self._forecasts
        panels = series_plots.new_panels(len(self._names))
        sds = np.where((forecasts.sd > 0) & (forecasts.sd < np.inf), forecasts.sd, np.nan)
        times = series_plots.time_axis(forecasts)
        errors = ((self._data - forecasts.expectation) / sds)[:, :_MOST_COLUMNS]
        for ax, name, own in zip(panels, self._names, errors.T, strict=True):
            ax.axhspan(-2, 2, color=FAINT, linewidth=0, label="± 2 sd")
            series_plots.points(ax, times, own, "error")
            series_plots.dress(ax, name, times)
        series_plots.finish(figure := series_plots.figure_of(panels[0]), "", times)
        drawing = picture(figure, self._caption("Each value's error one step ahead, in sds"))
        table = residuals.checks([each or "x" for each in self._names], errors)
        return pages.heading("Checks of the residuals") + table + self._cut(len(self._names)) + drawing

    def plots(self, plots: Sequence[SeriesBeliefs]) -> str:
        pictures = []
        for each in plots:
            data = self._data[:, :_MOST_COLUMNS] if each.name == "signal" else None
            figure = series_plots.drawn_series(
                first_columns(each, _MOST_COLUMNS), data, None, self._first, is_titled=False
            )
            meaning = _MEANINGS.get(each.name, f"The contribution of {each.name}")
            pictures.append(picture(figure, self._caption(meaning, len(each.columns), True)))
        return pages.heading("The series and its parts") + "".join(pictures) if pictures else ""

    @cached_property
    def _nowcast(self) -> Nowcast | None:
        found = None
        with suppress(DataError, ModelError):
            found = self.replays.nowcast()
        return found if found and found.step <= self._last else None

    @cached_property
    def _forecasts(self) -> SeriesBeliefs:
        return self._c.filtered("x", Step(self._first), Step(self._reach), full_variance=False)

    def _cut(self, shown: int) -> str:
        count = len(self._model.series)
        return pages.note(f"These are the first {shown} of the {count:,} series." if count > shown else "")

    def _called(self, step: int, series: int) -> str:
        name = "the value" if self._names == [""] else self._model.series[series]
        return name + at_time(time_of(self._model, step))

    def _caption(self, text: str, columns: int | None = None, is_of_model: bool = False) -> str:
        columns = len(self._model.series) if columns is None else columns
        more = f" (the first {_MOST_COLUMNS} of {columns:,} columns)" if columns > _MOST_COLUMNS else ""
        units = ", in logarithms" if self._in_logs and is_of_model else ""
        return f"{text}{units}{more}."


def variances_of(model: DLM) -> list[tuple[str, float]]:
    """Those on the diagonals that are not zero, where they do not vary with time."""
    rows = []
    for name, matrix, labels in ("V", model.V, model.series), ("W", model.W, model.states):
        entries = list(zip(labels, matrix.diagonal().tolist(), strict=True)) if matrix.ndim == 2 else []
        for part, (start, stop) in reversed(list(chain_of(model).spec.spans.items())) if name == "W" else ():
            if stop - start > 2 and len({value for _, value in entries[start:stop]}) == 1:
                entries[start:stop] = [(f"each state of {part}", entries[start][1])]
        rows += [(name if labels == ("1",) else f"{name}[{label}]", value) for label, value in entries if value]
    return rows
