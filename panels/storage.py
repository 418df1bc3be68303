"""A saved panel, in the file format of a checkpoint. docs/checkpoints.md gives its records."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..coordinator.checkpoints import records
from ..coordinator.checkpoints.checkpoint import MALFORMED
from ..coordinator.checkpoints.locks import locked
from ..models.series import stored_index
from ..values.errors import DataError
from ..values.files import clear_drafts
from .estimates import Estimates, Fault, Recipe
from .part import Plan
from .reads import PanelData
from .rows import Rows, runs

_RECORD_VALUES = 2**24


class Saved(NamedTuple):
    """`infinite` has the step of such a value, for each series that was given one."""

    plan: Plan
    names: pd.Index
    times: pd.Index | None
    stored: PanelData
    infinite: dict[int, int]


def save(path: Path, saved: Saved, overwrite: bool) -> None:
    with locked(path):
        if not (overwrite or not path.exists() or not path.stat().st_size or _is_earlier_state(path, saved)):
            raise DataError(
                f"{path} exists, and holds something that this panel does not. Pass overwrite=True to replace it."
            )
        clear_drafts(path)
        records.write(path, _records(saved))


def load(path: Path) -> Saved:
    found = records.read(path).records
    if found and isinstance(found[0], dict) and "watch" in found[0]:
        raise DataError(f"{path} holds a Coordinator. Open it with Coordinator.load.")
    try:
        if not found or len(found) != 1 + found[0]["sealed"]:
            raise ValueError("it is cut short")
        return _restored(found[0]["panel"], np.concatenate([np.empty(0), *found[1:]]))
    except MALFORMED as error:
        raise records.damaged(path, error) from error


def _records(saved: Saved) -> Iterator[Any]:
    rows, estimates = saved.stored
    panel = {
        "model": saved.plan.model,
        "fit": saved.plan.searches,
        "periods": saved.plan.periods,
        "names": saved.names.tolist(),
        "index": None if saved.times is None else stored_index.stored(saved.times),
        "firsts": rows.firsts,
        "lengths": np.diff(rows.offsets),
        "infinite": list(saved.infinite.items()),
        **estimates._asdict(),
    }
    starts = range(0, len(rows.values), _RECORD_VALUES)
    yield {"panel": panel, "sealed": len(starts)}
    yield from (rows.values[start : start + _RECORD_VALUES] for start in starts)


def _restored(panel: dict[str, Any], values: Any) -> Saved:
    plan = Plan(panel["model"], bool(panel["fit"]), panel["periods"])
    names = pd.Index(panel["names"], name="series")
    firsts, lengths = (panel[key].reshape(len(names)).astype(np.int64) for key in ("firsts", "lengths"))
    modeller = plan.modeller()
    rows = Rows(values, np.append(0, lengths.cumsum()), firsts)
    estimates = Estimates.none(len(names), modeller.parameters)
    for key, array in estimates._asdict().items():
        array[:] = panel[key].reshape(array.shape)
    # The kernels check no bounds.
    if lengths.min() < 0 or firsts.min() < 1 or lengths.sum() != len(values):
        raise ValueError("its series do not match their values")
    for recipe, _ in estimates.groups():
        modeller.describe(Recipe(*recipe))
        if (rows.stops > (modeller.family(recipe).spec.last or np.inf) + 1).any():
            raise ValueError("its series are longer than their model")
    list(map(Fault, np.unique(estimates.faults)))
    index = panel["index"] and stored_index.restored(panel["index"])
    return Saved(
        plan,
        names,
        index,
        PanelData(rows, estimates),
        {range(len(names))[k]: int(step) for k, step in panel["infinite"]},
    )


def _is_earlier_state(path: Path, saved: Saved) -> bool:
    """Whether the file has the same series and plan, and no value that the panel lacks."""
    try:
        other = load(path)
    except DataError:
        return False
    rows, _ = saved.stored
    old, _ = other.stored
    lengths = np.diff(other.stored.rows.offsets)
    starts = [None if each.times is None else str(each.times[0]) for each in (saved, other)]
    is_alike = records.encoded(saved.plan) == records.encoded(other.plan) and starts[0] == starts[1]
    if not (is_alike and saved.names.equals(other.names) and (old.firsts == rows.firsts).all()):
        return False
    if (old.stops > rows.stops).any():
        return False
    return bool(((rows.values[runs(rows.offsets[:-1], lengths)] == old.values) | np.isnan(old.values)).all())
