"""Takes regressors and their later values, as each series' own in a long table, or by time for all to share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..values.arrays import Floats, Ints
from ..values.errors import DataError, listing
from ..values.frames import from_columnar
from .cells import Cells
from .design import Design
from .index import PanelIndex
from .part import Plan
from .reading import cells_of, with_known_names
from .rows import runs
from .stored import PanelData


def named(regressors: Any) -> tuple[list[str], Any]:
    """Their names, and their table if they came as one."""
    if regressors is None or isinstance(regressors, str):
        return [regressors] if regressors else [], None
    if isinstance(regressors, list | tuple) and all(isinstance(each, str) for each in regressors):
        return list(dict.fromkeys(regressors)), None
    cells = cells_of(regressors, None)
    return [str(each) for each in (range(cells.series.max() + 1) if cells.names is None else cells.names)], regressors


def shared_values(cells: Cells, names: Sequence[str], index: PanelIndex, first: int) -> Floats:
    """(regressors, steps) from step 1. Rows without times start at the step `first`, and earlier times are left out."""
    given = list(map(str, range(cells.series.max() + 1) if cells.names is None else cells.names))
    if cells.names is None and len(given) == len(names):
        given = list(names)
    if lacking := [name for name in names if name not in given]:
        raise DataError(f"The table of regressors lacks {listing(lacking)}. It has {listing(given)}.")
    if np.isinf(cells.values).any():
        raise DataError(
            f"The regressor {given[cells.series[np.isinf(cells.values).argmax()]]!r} has an infinite value."
        )
    steps = index.steps_from_start(cells, first)
    table = np.full((len(given), max(steps.max(), 0)), np.nan)
    table[cells.series[steps > 0], steps[steps > 0] - 1] = cells.values[steps > 0]
    return table[[given.index(name) for name in names]]


def future_cells(future: Any, plan: Plan, like: pd.Index) -> Cells | None:
    """Those of a long table have the regressors and no values; those of a shared one a series for each regressor."""
    if future is None:
        return None
    if not plan.design.regressors:
        raise DataError("future has the later values of regressors, and this panel has none.")
    table = future if (converted := from_columnar(future)) is None else converted
    form = plan.form
    if not isinstance(table, pd.DataFrame):
        return cells_of(table, like)
    table = with_known_names(table, form)
    for keys, value in (form.keys, form.value or "value"), (["series"], "value"), (["unique_id"], "y"):
        if keys and set(keys) <= set(table.columns):
            return cells_of(table.assign(**{value: np.nan}), like, plan.design.regressors, form)
    times = [name for name in (form.time, "time") if name in table.columns]
    return cells_of(table.set_index(times[0]) if times else table, like)


def ahead(stored: PanelData, design: Design, index: PanelIndex, horizon: int, future: Cells | None) -> Floats | None:
    """Each regressor's value at each series' next steps, (regressors, series, horizon)."""
    if not design.regressors:
        return None
    stops = stored.rows.stops
    series = np.arange(len(stops)).repeat(horizon)
    steps = runs(stops, np.full(len(stops), horizon))
    found = np.array([design.column(j, stored.regressors, series, steps) for j in range(len(design.regressors))])
    given = np.full_like(found, np.nan)
    if future is not None and future.regressors is None:
        table = shared_values(future, design.regressors, index, int(stops.max()))
        given[:, steps <= table.shape[1]] = table[:, steps[steps <= table.shape[1]] - 1]
    elif future is not None and future.regressors is not None:
        own = index.places_of(future)[future.series]
        leads = index.steps_from_start(future, 1) - stops[own]
        is_wanted = (leads >= 0) & (leads < horizon)
        given[:, (own * horizon + leads)[is_wanted]] = future.regressors[:, is_wanted]
    found = np.where(given == given, given, found)
    is_needed = stored.estimates.have_models[series]
    require_known(found[:, is_needed], design, index, series[is_needed], steps[is_needed], "Give it in future.")
    return found.reshape(len(found), -1, horizon)


def require_past(stored: PanelData, design: Design, index: PanelIndex) -> None:
    """Every value needs its regressors."""
    if design.regressors:
        places = np.flatnonzero(stored.rows.values == stored.rows.values)
        series = stored.rows.offsets.searchsorted(places, "right") - 1
        steps = stored.rows.step_at(series, places)
        found = np.array([design.column(j, stored.regressors, series, steps) for j in range(len(design.regressors))])
        require_known(found, design, index, series, steps, "Give it, or leave that value out.")


def require_known(found: Floats, design: Design, index: PanelIndex, series: Ints, steps: Ints, advice: str) -> None:
    for place, j in np.argwhere(~np.isfinite(found.T))[:1].tolist():
        name = index.names[series[place : place + 1]].tolist()[0]
        raise DataError(
            f"The series {name!r} lacks a value of the regressor {design.regressors[j]!r} at "
            f"{index.time(int(steps[place]))}. {advice}"
        )
