"""A round's values, checked and located among the blocks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.compiled import Compiled, Places
from ...models.series.chain import Chain
from ...models.series.spec import Spec
from ...scans.pieces import Reader, ScannedRows
from ...scans.scan import Scan, require_one_sequence
from ...scans.survey import planned
from ...values.arrays import Floats, Ints
from ...values.errors import DataError, listing, warn
from ...values.inputs import real_array, whole_number
from ...values.labels import Axis, Labelled, by_time, is_positional, labelled, matched
from ...values.limits import MAX_STEPS, require_memory

_NO_INTS, _NO_VALUES, _NO_SERIES = np.empty(0, np.int64), np.empty(0), np.empty((0, 0))


class Evidence(NamedTuple):
    """Values for the variables of `names`, at `blocks` and `rows`; and rows of a DLM's x.

    Those are the `series` from step `first`, or are in `scans`. NaN is a missing value.
    """

    names: tuple[str, ...] = ()
    blocks: Ints = _NO_INTS
    rows: Ints = _NO_INTS
    values: Floats = _NO_VALUES
    first: int = 1
    series: Floats = _NO_SERIES
    scans: tuple[ScannedRows, ...] = ()

    @property
    def span(self) -> range:
        """The steps of one round's rows."""
        if self.scans:
            return range(self.scans[0].start, self.scans[-1].stop)
        return range(self.first, self.first + len(self.series))

    @property
    def label(self) -> str:
        if self.span:
            first, last = self.span[0], self.span[-1]
            return f"x[{first}]" if last == first else f"x[{first}] to x[{last}]"
        shown = ", ".join(self.names[:3]) or "nothing"
        return shown if len(self.names) <= 3 else f"{shown} and {len(self.names) - 3:,} more"

    @property
    def extent(self) -> int:
        """The last block that is named, with or without a value."""
        last = self.first + len(self.series) - 1 if len(self.series) else 0
        for scan in self.scans:
            last = max(last, scan.stop - 1)
        return max(last, int(self.blocks.max())) if len(self.blocks) else last

    def last_observed(self) -> int:
        """The last block that has a value."""
        rows = (k for k in range(len(self.series) - 1, -1, -1) if not np.isnan(self.series[k]).all())
        named = self.blocks[~np.isnan(self.values)].max(initial=0)
        scanned = (piece.last for scan in self.scans for piece in scan.pieces)
        return max(self.first + next(rows, -self.first), int(named), *scanned)

    def present(self) -> int:
        scanned = sum(scan.present() for scan in self.scans)
        return int((self.values == self.values).sum() + (self.series == self.series).sum()) + scanned

    def singles(self) -> tuple[Ints, Ints, Floats]:
        """The block, row and value of each named variable that has one, sorted and without repeats."""
        if not len(self.values):
            return self.blocks, self.rows, self.values
        present = np.flatnonzero(self.values == self.values)
        chosen = present[np.unique(self.blocks[present] << 16 | self.rows[present], return_index=True)[1]]
        return self.blocks[chosen], self.rows[chosen], self.values[chosen]

    def between(self, start: int, stop: int = MAX_STEPS + 1) -> "Evidence":
        """A copy of the values in these blocks, without names."""
        kept = (self.blocks >= start) & (self.blocks < stop)
        first = max(self.first, start)
        series = self.series[first - self.first : max(stop - self.first, 0)].copy()
        scans = tuple(own for scan in self.scans if (own := scan.between(start, stop)).pieces)
        return Evidence((), self.blocks[kept], self.rows[kept], self.values[kept], first, series, scans)

    def as_singles(self) -> "Evidence":
        """The same evidence with no series. It must have no scans."""
        steps, rows = np.nonzero(self.series == self.series)
        values = np.append(self.values, self.series[steps, rows])
        return Evidence((), np.append(self.blocks, steps + self.first), np.append(self.rows, rows), values)


def names_in(what: Any) -> list[str]:
    """`what` is a name or a list of names."""
    if isinstance(what, str):
        return [what]
    names = list(what) if isinstance(what, Iterable) and not isinstance(what, bytes) else [what]
    for name in () if set(map(type, names)) == {str} else names:
        if not isinstance(name, str):
            raise DataError(f"Names must be strings, not {name!r:.60}.")
    return names


def unvalued(model: Compiled, what: Any) -> Evidence:
    """The variables of `what`, all with missing values."""
    names = names_in(what)
    _, blocks, rows = model.locate_all(names)
    return Evidence(tuple(names), np.array(blocks, np.int64), np.array(rows, np.int64), np.full(len(rows), np.nan))


def named_values(model: Compiled, given: Any) -> Evidence:
    if not hasattr(given, "items"):
        raise DataError(f"Values must map names to numbers, as in {{'x1': 3.0}}, not be a {type(given).__name__}.")
    if isinstance(given, dict) and (quick := _of_variables(model, given)):
        return quick
    names: list[str] = []
    blocks: list[int] = []
    rows: list[int] = []
    parts = [_NO_VALUES]
    for name, value in given.items():
        names += names_in([name])
        located = model.locate(name)
        parts.append(vector_for(name, located.variables, value))
        blocks += located.blocks
        rows += located.rows
    values = np.concatenate(parts)
    if np.isinf(values).any():
        k = int(np.isinf(values).argmax())
        raise _infinite(model.variable(blocks[k], rows[k]))
    if len(names) > 1:
        seen: dict[tuple[int, int], float] = {}
        for place, value in zip(zip(blocks, rows, strict=True), values.tolist(), strict=True):
            if value == value and seen.setdefault(place, value) != value:
                raise DataError(
                    f"{model.variable(*place)!r} is given two values in one round: {seen[place]} and {value}."
                )
    return Evidence(tuple(names), np.array(blocks, np.int64), np.array(rows, np.int64), values)


def _of_variables(model: Compiled, given: dict[Any, Any]) -> Evidence | None:
    """Many values at once, if each is a finite or missing number for one variable."""
    if (
        not set(map(type, given.values())) <= {float, np.float64}
        or (places := model.locate_variables(names := tuple(given))) is None
    ):
        return None
    values = np.fromiter(given.values(), float, len(given))
    return None if np.isinf(values).any() else Evidence(names, *places, values)


def observations(model: Compiled, given: Any) -> Evidence:
    """As `named_values`, but one step's x becomes a row of the series, which the kernels take as it is."""
    if isinstance(model, Chain) and isinstance(given, dict) and len(given) == 1:
        ((name, value),) = given.items()
        if step := model.step_of_x(name):
            row = (
                real_array(value, f"The value of {name!r}", DataError)
                if isinstance(value, np.ndarray | float | list)
                else _NO_VALUES
            )
            if row.ndim < 2 and row.size == model.rows.nu and not any(map(math.isinf, row.ravel().tolist())):
                return Evidence(first=step, series=row.reshape(1, -1))
    return named_values(model, given)


def vector_for(name: str, variables: Sequence[str], value: Any, kind: str = "value") -> Floats:
    table = labelled(value)
    what = f"The {kind}s of {name!r}"
    array = (
        np.full(len(variables), np.nan)
        if value is None
        else real_array(table.values, f"The {kind} of {name!r}", DataError)
    )
    side = Axis([each.removeprefix(f"{name}.") for each in variables], f"{name}.")
    for labels, length in zip(table.axes, array.shape, strict=False):
        is_names = labels is not None and (labels.inferred_type == "string" or side.fits(labels))
        if is_names and length == array.size and (length > 1 or len(table.axes) == 1):
            array = array.ravel()[side.order(labels, what, DataError)]
    if array.size != len(variables) or (array.ndim > 1 and max(array.shape) != array.size):
        raise DataError(
            f"{name!r} needs a {kind} for each of its {len(variables)} variables ({listing(variables, 3)}), "
            f"but the length or shape given is {array.shape or 1}."
        )
    return array.ravel()


def series_values(chain: Chain, data: Any, first: Any) -> Evidence:
    model = chain.spec
    n = len(chain.spec.series)
    if first is not None:
        first = step_of(chain, first, "first")
    if isinstance(data, Scan):
        return Evidence(scans=(_planned(chain, data, first),))
    table = by_time(data, model.timeline.index if model.timeline else None, model.across)
    values = real_array(table.values, "The data", DataError)
    if len(table.axes) == 1 and n > 1 and model.across.fits(table.axis(0)):  # One step, labelled by series.
        table = Labelled(data, (None, table.axis(0)))
        values = values[None]
    if values.ndim == 2:
        values = values[:, _columns(model.across, table.axis(1))]
    elif isinstance(table.name, str) and model.across.names and (n == 1 or table.axis(0) is not None):
        matched([table.name], model.series, "The data's columns", DataError)
    if values.ndim < 2 and not (table.axis(0) is not None and n > 1):
        values = values.reshape((-1, 1) if n == 1 else (1, -1))
    if values.ndim != 2 or values.shape[1] != n or not len(values):
        raise DataError(f"The data have shape {np.shape(data)}, but need (steps, {n}), with at least one step.")
    labels = table.axis(0)
    steps = model.timeline.steps(labels) if model.timeline and labels is not None else None
    if steps is None and not is_positional(labels):
        _check_order(model, labels, 1 if first is None else first)
    if steps is not None:
        if len(np.unique(steps)) < len(steps):
            raise DataError(f"The data repeat the label {labels[labels.duplicated()][0]}.")
        if first not in (None, steps.min()):
            raise DataError(f"first is {first}, but the data's labels start at step {steps.min()}. Leave first out.")
        first = int(steps.min())
        require_memory(8 * n * (steps.max() - first), "Data with these labels")
        rows = values
        values = np.full((steps.max() - first + 1, n), np.nan)
        values[steps - first] = rows
    first = 1 if first is None else first
    chain.require_step(first, f"Step {first}")
    chain.require_step(first + len(values) - 1, "The data's last row")
    if np.isinf(values).any():
        step, row = np.argwhere(np.isinf(values))[0]
        raise _infinite(chain.variable(first + step, row))
    return Evidence(first=first, series=values)


def reader_for(chain: Chain, location: str, columns: Sequence[str], time: str | None) -> Reader:
    return Reader(location, tuple(columns), time, chain.stored_index if time else None)


def _planned(chain: Chain, scan: Scan, first: int | None) -> ScannedRows:
    """Columns that a model with named series lacks are left out."""
    require_one_sequence(scan)
    model = chain.spec
    columns = list(scan.columns)
    if model.across.names is not None:
        unused = [name for name in columns if name not in model.series]
        if len(columns) - len(unused) == len(model.series) and unused:
            warn(f"The scan's columns {listing(unused)} are not series of the model, and are left out.")
            columns = [name for name in columns if name in model.series]
    if model.across.names is not None or model.across.learned:
        import pandas as pd

        columns = np.array(columns, object)[_columns(model.across, pd.Index(columns))].tolist()
    scan.require_numbers(columns)
    if len(columns) != len(model.series):
        raise DataError(
            f"The scan has the columns {listing(columns)}, and the model has {len(model.series)} series. Give scan "
            "those columns, and any of times as its time."
        )
    reader = reader_for(chain, scan.location, columns, scan.time)
    if reader.timeline and first is not None:
        raise DataError("The scan's times and the model's index give the steps. Leave first out.")
    return planned(scan, reader, 1 if first is None else first)


def _columns(series: Axis, labels: Any) -> list[int] | slice:
    if series.names is not None and labels is not None:
        return matched(labels, series.names, "The data's columns", DataError)
    return series.order(labels, "The data's columns", DataError) if series.learned else slice(None)


def _check_order(model: Spec, labels: Any, first: int) -> None:
    """Without an index rows go by position, which their labels must not belie."""
    from ...models.series.calendars import warn_unless_even

    if model.regressor_times is None:
        warn_unless_even(labels, "The data's index")
        return
    times = model.regressor_times.index
    if (labels.dtype.kind in "iuf") != (times.dtype.kind in "iuf"):
        warn("The data and the regressors have different kinds of label, so their rows are matched by position.")
        return
    own = times[first - 1 : first - 1 + len(labels)]
    if not model.regressor_times.comparable(labels[: len(own)]).equals(own):
        raise DataError(
            f"The data, from {labels[0]}, are not at the times of the regressors, whose row for step {first:,} is "
            f"{own[0]}. Give the model an index, such as the data's, so that both are matched to it."
        )


class Step(int):
    """A step that has been worked out, and so cannot be a label in disguise."""


def step_of(chain: Chain, given: Any, what: str) -> int:
    """A whole number is a step; anything else is a label of the model's index."""
    timeline = chain.spec.timeline
    if timeline and not isinstance(given, int | np.integer):
        return int(timeline.steps([given])[0])
    step = whole_number(given, what, 0, MAX_STEPS, DataError)
    if timeline and not isinstance(given, Step) and timeline.could_mean_label(step):
        warn(
            f"{what}={step} is taken as step {step:,}, which is past the index's {len(timeline.index):,} labels. "
            f'To ask for the label, give it as text: {what}="{step}".'
        )
    return step


def _infinite(variable: str) -> DataError:
    return DataError(f"The value of {variable!r} is infinite. Use NaN for a missing value.")


def grouped(blocks: Places, rows: Places) -> Mapping[int, tuple[Ints, Ints]]:
    """For each block, in ascending order, its rows and their places among those given."""
    places: dict[int, list[int]] = {}
    for place, block in enumerate(blocks):
        places.setdefault(int(block), []).append(place)
    return {block: (np.array([rows[k] for k in places[block]]), np.array(places[block])) for block in sorted(places)}
