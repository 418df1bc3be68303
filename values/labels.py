"""Reads the labels of pandas, polars, Arrow and xarray data, and matches them by name. None of those is imported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats
from .errors import BayesLinError, listing, suggestion, warn
from .frames import from_columnar, is_a, plain_labels


class Labelled(NamedTuple):
    """`values` with a pandas index, or None, for each axis; and the `name` of a lone column."""

    values: Any
    axes: tuple[Any, ...] = ()
    name: Any = None

    def axis(self, place: int) -> Any:
        return self.axes[place] if self.axes else None

    def rows(self, chosen: Any) -> "Labelled":
        if isinstance(chosen, slice):
            return self
        return Labelled(np.asarray(self.values)[chosen], (self.axes[0][chosen], *self.axes[1:]), self.name)

    def transposed(self) -> "Labelled":
        return Labelled(self.values.T, self.axes[::-1], self.name)


def labelled(given: Any, row_labels: Any = None) -> Labelled:
    """In a table without an index, the rows are labelled by the column named `row_labels`, or by times or text."""
    if isinstance(given, np.ndarray | float | int | list):
        return Labelled(given)
    if is_a(given, "xarray", "Dataset"):
        given = given.to_dataarray("variable").T
    if is_a(given, "xarray", "DataArray"):
        return Labelled(given.to_numpy(), tuple(given.indexes.get(name) for name in given.dims), given.name)
    if is_a(given, "pandas", "Series") or is_a(given, "pandas", "DataFrame"):
        return Labelled(given, tuple(map(plain_labels, given.axes)), given.name if given.ndim == 1 else None)
    if is_a(given, "polars", "Series"):
        return Labelled(given.to_numpy(), (None,), given.name or None)
    if (converted := from_columnar(given)) is None:
        return Labelled(given)
    return Labelled(converted.to_numpy()) if converted.ndim == 1 else without_index(converted, row_labels)


def without_index(frame: Any, row_labels: Any = None) -> Labelled:
    """A table from `from_columnar`. Unless it has an index after all, one of its columns may label the rows."""
    import pandas as pd

    rows, labelling = None, None
    for place, (name, kind) in enumerate(frame.dtypes.items()):
        is_first_of_several = place == 0 and frame.shape[1] > 1 and len(frame) > 0
        if (
            name == row_labels
            or kind.kind in "mM"
            or isinstance(kind, pd.PeriodDtype)
            or (is_first_of_several and isinstance(frame.iloc[0, 0], str))
        ):
            labelling = name
        if labelling is not None:
            break
    if any(frame.index.names) or (labelling is None and not is_positional(frame.index)):
        rows = plain_labels(frame.index)
    elif labelling is not None:
        rows = plain_labels(pd.Index(frame[labelling]))
        frame = frame.drop(columns=labelling)
    is_unnamed = list(frame.columns) == [f"column_{k}" for k in range(frame.shape[1])]
    return Labelled(frame, (rows, None if is_unnamed else frame.columns))


def by_time(given: Any, index: Any = None, series: "Axis | None" = None) -> Labelled:
    """As `labelled`, with time down the rows. Only in xarray can it run across them."""
    table = labelled(given, getattr(index, "name", None))
    if len(table.axes) != 2 or not isinstance(table.values, np.ndarray):
        return table
    is_text = [axis is not None and axis.inferred_type == "string" for axis in table.axes]
    is_time = [axis is not None and axis.dtype.kind in "mM" for axis in table.axes]
    has_series = [series is not None and series.fits(axis) for axis in table.axes]
    clues = has_series[0] - has_series[1], is_time[1] - is_time[0], is_text[0] - is_text[1]
    return table.transposed() if next(filter(None, clues), 0) > 0 else table


def is_positional(labels: Any) -> bool:
    """Whether these only count from zero, as they do when nobody chose them."""
    return labels is None or (labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels))))


def matched(given: Sequence[Any], wanted: Sequence[str], what: str, error: type[BayesLinError]) -> list[int]:
    """The place of each wanted name among the given labels, which must be those names and no others."""
    labels = list(map(str, given))
    known = set(wanted)
    places = {label: place for place, label in enumerate(labels)}
    missing = [name for name in wanted if name not in places]
    extra = [name for name in labels if name not in known]
    if missing:
        raise error(
            f"{what} are matched by name, and lack {listing(missing)}; they are {listing(labels)}."
            f"{suggestion(missing[0], extra)} To go by position, pass an array."
        )
    if len(labels) > len(wanted):
        fault = f"the model has no {listing(extra)}" if extra else "one name is repeated"
        raise error(f"{what} are matched by name, and {fault}. Pass only {listing(wanted)}.")
    return [places[name] for name in wanted]


class Axis:
    """What runs along one side of a model's arrays: its `names`, which may also be given with a `prefix`.

    If the user named nothing, the first labels that are met set the order for all later ones.
    """

    def __init__(self, names: Sequence[str] | None, prefix: str = "", learned: Sequence[str] | None = None) -> None:
        self.names, self.learned, self._prefix = names, learned, prefix

    def fits(self, labels: Any) -> bool:
        return labels is not None and set(self._texts(labels)) == set(self.names or self.learned or ())

    def order(self, labels: Any, what: str, error: type[BayesLinError]) -> list[int] | slice:
        """How to index an array with these labels."""
        if labels is None or (is_positional(labels) and not self.fits(labels)):
            return slice(None)
        texts = self._texts(labels)
        if self.names is not None:
            numbered = labels.dtype.kind in "iu" and not set(texts) & set(self.names)
            return slice(None) if numbered else matched(texts, self.names, what, error)
        if len(texts) == 1 or len(set(texts)) < len(texts):
            return slice(None)
        self.learned = self.learned or tuple(texts)
        if set(texts) & set(self.learned):
            return matched(texts, self.learned, what, error)
        warn(
            f"{what} are {listing(texts)}, unlike the model's other labels, {listing(self.learned)}. "
            "They go by position."
        )
        return slice(None)

    def _texts(self, labels: Any) -> list[str]:
        return [str(label).removeprefix(self._prefix) for label in labels]


def arranged(
    array: Floats, axes: Sequence[Any], sides: Sequence[Axis], what: str, error: type[BayesLinError]
) -> Floats:
    """Put an array, whose `axes` have labels, in the order of the `sides`. Those belong to its last axes."""
    if not axes or not array.ndim:
        return array
    axes = list(axes[-len(sides) :])
    sides = sides[-array.ndim :]
    if len(sides) == 2 and sides[0] is sides[1] and array.shape[-1] == array.shape[-2] and is_positional(axes[0]):
        axes[0] = axes[1]  # A square table that names only its columns.
    elif len(sides) == 2 and not sides[1].fits(axes[1]) and sides[1].fits(axes[0]) and sides[0].fits(axes[1]):
        array = array.swapaxes(-1, -2)
        axes = axes[::-1]
    for place, (side, labels) in enumerate(zip(sides, axes, strict=True), array.ndim - len(sides)):
        array = array[(*[slice(None)] * place, side.order(labels, f"The labels of {what}", error))]
    return np.ascontiguousarray(array)
