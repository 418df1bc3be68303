"""Plays a few of a DLM's steps again, from beliefs just before them: around an event, or as new values come in."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coordinator.coordinator import Coordinator
from ..coordinator.inspection import Inspection
from ..coordinator.rounds.evidence import Step
from ..models.series.dlm import DLM, chain_of
from ..values.arrays import Floats
from ..values.history import History, relabelled
from ..viz.outlook import Release
from .findings import time_of

_BEFORE, _AFTER, _MOST_RELEASES = 2, 3, 40


class Nowcast(NamedTuple):
    """A value that is due, the expectation and sd that it `start`ed from, and the `releases` since its series' last."""

    step: int
    series: int
    start: tuple[float, float]
    releases: Sequence[Release]


class Replays:
    """`data` are the rows of x from step `first`."""

    def __init__(self, coordinator: Coordinator, model: DLM, data: Floats, first: int) -> None:
        self._c, self._model, self._data, self._first = coordinator, model, data, first

    def around(self, step: int) -> History | None:
        """A round for each step, with every node watched and called by its own name."""
        inspection = Inspection(self._c)
        start = max(step - _BEFORE - 1, inspection.first_step)
        rows = inspection.rows(start + 1, max(min(step + _AFTER, inspection.last_step), start))
        if not len(rows) or (model := self._from(start, len(rows))) is None:
            return None
        with Coordinator(model, watch="all") as c:
            for t, row in enumerate(rows, 1):
                c.observe({f"x[{t}]": row})
                c.absorb()

        def rename(name: str) -> str:
            return re.sub(r"\[(\d+)\]", lambda found: f"[{int(found[1]) + start}]", name)

        times = (time_of(self._model, t) for t in range(start + 1, start + len(rows) + 1))
        labels = [
            f"x[{t}]" + (f", {time}" if not time.startswith("step") else "") for t, time in enumerate(times, start + 1)
        ]
        return relabelled(c.history, rename, labels)

    def nowcast(self) -> Nowcast | None:
        """For the series that lags the others most, if any does and is not long overdue."""
        seen = [np.flatnonzero(own == own)[-9:] for own in self._data.T]
        due = {k: (own[-1], int(np.median(np.diff(own)))) for k, own in enumerate(seen) if len(own) > 1}
        lagging = [(last, gap, k) for k, (last, gap) in due.items() if last < len(self._data) - 1 <= last + 2 * gap]
        if not lagging:
            return None
        last, gap, series = min(lagging)
        start = self._first + int(last)
        rows = self._data[last + 1 :]
        places = np.argwhere(rows == rows)[-_MOST_RELEASES:].tolist()
        if not places or (model := self._from(start, max(gap, len(rows)))) is None:
            return None
        earlier = rows.copy()
        target = f"x[{gap}].{model.series[series]}"
        releases = []
        earlier[tuple(np.transpose(places))] = np.nan
        with Coordinator(model, watch=[]) as c:
            c.observe_series(earlier)
            c.absorb()
            before = c.beliefs(target)
            for t, k in places:
                c.observe({f"x[{t + 1}].{model.series[k]}": rows.item(t, k)})
                value, expected, _, impact = c.news(target).iloc[0]
                c.absorb()
                name = f"{model.series[k]}, {time_of(self._model, start + t + 1)}"
                after = c.beliefs(target)
                releases.append(Release(name, value, expected, impact, after.expectation.item(), after.sd.item()))
        return Nowcast(start + gap, series, (before.expectation.item(), before.sd.item()), releases)

    def _from(self, start: int, steps: int) -> DLM | None:
        """The model of the steps after this one, given the data up to it.

        There is none while those leave a state undetermined, or if later values are not of x.
        """
        model = self._model
        blocks, rows, _ = Inspection(self._c).absorbed.singles()
        state = self._c.filtered("theta", Step(start), Step(start))
        assert state.variance is not None
        mean, variance = (state.expectation[0], state.variance[0]) if start else (model.m0, model.C0)
        is_direct = (rows >= len(model.series)) & (blocks >= start) & (blocks <= start + steps)
        if is_direct.any() or (start and np.isinf(variance).any()) or start + steps > (chain_of(model).last or np.inf):
            return None
        own = slice(start, start + steps)
        F, G, V, W = (each[own] if each.ndim == 3 else each for each in (model.F, model.G, model.V, model.W))
        x, theta = (
            each if each is None or each.ndim == 1 else each[own]
            for each in (model.series_intercept, model.state_intercept)
        )
        return DLM(
            F, G, V, W, mean, variance, steps, model.series, model.states, series_intercept=x, state_intercept=theta
        )
