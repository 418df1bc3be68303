"""A saved panel, in the file format of a checkpoint. docs/checkpoints.md gives its records."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..coordinator.checkpoints import records
from ..coordinator.checkpoints.checkpoint import MALFORMED
from ..models.series import stored_index
from ..values.arrays import Floats
from ..values.errors import DataError
from ..values.files import clear_drafts
from ..values.locks import locked
from . import keys as key_types
from .design import Design, Holiday
from .estimates import Fault, Recipe
from .layouts import Form
from .part import Plan
from .provisional import LATEST, STEP, Provisional
from .rows import Rows, runs
from .state import PanelState
from .stored import PanelData

_RECORD_VALUES = 2**24


def write(path: Path, found: Iterable[Any], overwrite: bool, is_earlier: Callable[[list[Any]], bool]) -> None:
    """Without `overwrite`, a file is replaced only if its records are of an earlier state of the panel."""
    with locked(path, str(path)):
        may_replace = overwrite or not path.exists() or not path.stat().st_size
        with suppress(DataError, *MALFORMED):
            may_replace = may_replace or is_earlier(read(path))
        if not may_replace:
            raise DataError(
                f"{path} exists, and holds something that this panel does not. Pass overwrite=True to replace it."
            )
        clear_drafts(path)
        records.write(path, found)


def read(path: Path) -> list[Any]:
    found = records.read(path).records
    if found and isinstance(found[0], dict) and "watch" in found[0]:
        raise DataError(f"{path} holds a Coordinator. Open it with Coordinator.load.")
    if not found or not isinstance(found[0], dict) or len(found) - 1 != found[0].get("sealed"):
        raise records.damaged(path, "it is cut short")
    return found


def save(path: Path, state: PanelState, overwrite: bool) -> None:
    write(path, _records(state), overwrite, lambda found: _follows(state, restored(found)))


def restored(found: list[Any]) -> PanelState:
    return state_of(found[0]["panel"], np.concatenate([np.empty(0), *found[1:]]))


def plan_record(plan: Plan, times: pd.Index | None) -> dict[str, Any]:
    index = None if times is None else stored_index.stored(times)
    model, fit, periods, design, form, floor = plan
    return {
        "model": model,
        "fit": fit,
        "periods": periods,
        "design": design,
        "form": form,
        "floor": floor,
        "index": index,
    }


def plan_of(record: dict[str, Any]) -> tuple[Plan, pd.Index | None]:
    design = Design(*record.get("design", ()))
    design = design._replace(holidays=[Holiday(*each) for each in design.holidays])
    plan = Plan(record["model"], bool(record["fit"]), record["periods"], design)
    stated = record.get("form", ())
    form = Form(*stated) if len(stated) == len(Form._fields) else Form(*stated)._replace(is_version_3=True)
    plan = plan._replace(form=form, floor=record.get("floor"))
    return plan, record["index"] and stored_index.restored(record["index"])


def series_record(state: PanelState) -> dict[str, Any]:
    """All but the plan and the values."""
    rows, estimates, regressors = state.stored
    is_filled, last_periods = state.provisional
    return {
        "names": state.names.tolist(),
        "keys": None if state.keys is None else {key: key_types.stored(own) for key, own in state.keys.items()},
        "firsts": rows.firsts,
        "lengths": np.diff(rows.offsets),
        "infinite": [(k, state.infinite[k]) for k in np.flatnonzero(state.infinite)],
        "regressors": [(each.values, np.diff(each.offsets)) for each in regressors],
        "filled": np.packbits(is_filled).tobytes() if is_filled.any() else None,
        "last_periods": last_periods if last_periods.any() else None,
        **estimates._asdict(),
    }


def state_of(record: dict[str, Any], values: Floats) -> PanelState:
    plan, times = plan_of(record)
    names = pd.Index(record["names"], name="series")
    firsts, lengths = (record[key].reshape(len(names)).astype(np.int64) for key in ("firsts", "lengths"))
    modeller = plan.modeller()
    rows = Rows(values, np.append(0, lengths.cumsum()), firsts)
    estimates = modeller.blank(len(names))
    estimates.ages[:] = np.column_stack((rows.counts(), np.ones(len(names))))
    for key, array in estimates._asdict().items():
        if key in ("values", "bands") and key in record:  # Earlier versions have fewer columns of these.
            array = array[:, : record[key].size // len(names)]
        if key in record or key in estimates._fields[:5]:
            array[:] = record[key].reshape(array.shape)
    regressors = [
        Rows(own, np.append(0, lengths.cumsum()).astype(np.int64), firsts)
        for own, lengths in record.get("regressors", ())
    ]
    # The kernels check no bounds.
    if lengths.min() < 0 or firsts.min() < 1 or lengths.sum() != len(values):
        raise ValueError("its series do not match their values")
    for recipe, _ in (group for _, own in estimates.candidates() for group in own.groups()):
        modeller.describe(Recipe(*recipe))
        if plan.model and (rows.stops > (modeller.family(recipe).spec.last or np.inf) + 1).any():
            raise ValueError("its series are longer than their model")
    list(map(Fault, np.unique(estimates.faults)))
    infinite = np.zeros(len(names), np.int64)
    for k, step in record["infinite"]:
        infinite[k] = step
    keys = record.get("keys") and pd.DataFrame({key: key_types.restored(*own) for key, own in record["keys"].items()})
    provisional = Provisional.none(rows)
    if record.get("filled"):
        provisional.is_filled[:] = np.unpackbits(np.frombuffer(record["filled"], np.uint8), count=len(values))
    if record.get("last_periods") is not None:
        provisional.last_periods[:] = record["last_periods"]
    return PanelState(plan, names, times, PanelData(rows, estimates, regressors), infinite, provisional, keys)


def are_alike(plan: Plan, other: Plan) -> bool:
    """Whether they were asked for alike. An earlier version found out less about the times."""
    unknown: dict[str, Any] = {"clock": None, "lengths": None}
    if plan.form.is_version_3 != other.form.is_version_3:
        unknown |= {"calendar": {}, "holidays": (), "week": None}
    asked = [each._replace(form=each.form.given, design=each.design._replace(**unknown)) for each in (plan, other)]
    return records.encoded(asked[0]) == records.encoded(asked[1])


def _records(state: PanelState) -> Iterator[Any]:
    values = state.stored.rows.values
    starts = range(0, len(values), _RECORD_VALUES)
    yield {"panel": plan_record(state.plan, state.times) | series_record(state), "sealed": len(starts)}
    yield from (values[start : start + _RECORD_VALUES] for start in starts)


def _follows(state: PanelState, other: PanelState) -> bool:
    """Whether the other has the same plan, and no series or value that this one lacks."""
    rows = state.stored.rows.part(range(min(len(other.names), len(state.names))))
    old = other.stored.rows
    starts = [None if each.times is None else str(each.times[0]) for each in (state, other)]
    is_alike = are_alike(state.plan, other.plan) and starts[0] == starts[1]
    if not (is_alike and state.names[: len(other.names)].equals(other.names) and (old.firsts == rows.firsts).all()):
        return False
    if (old.stops > rows.stops).any():
        return False
    may_differ = np.isnan(old.values) | other.provisional.is_filled
    last_periods = other.provisional.last_periods
    latest = state.provisional.last_periods[: len(last_periods), LATEST]
    continued = np.flatnonzero((last_periods[:, STEP] > 0) & (latest > last_periods[:, LATEST]))
    may_differ[old.places(continued, last_periods[continued, STEP].astype(np.int64))] = True
    return bool(((rows.values[runs(rows.offsets[:-1], np.diff(old.offsets))] == old.values) | may_differ).all())
