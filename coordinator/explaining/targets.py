"""Turns what a user asks about into weights on the rows of blocks."""

from typing import Any

import numpy as np

from ...beliefs.tree.elimination import Entries
from ...models.compiled import Compiled
from ...values.errors import DataError, listing
from ..rounds.evidence import names_in, vector_for


def weights_of(model: Compiled, given: Any) -> Entries:
    """Those of one sum, from a mapping of names to numbers or vectors. A variable that is named twice gets both."""
    if not hasattr(given, "items") or not len(given):
        raise DataError(f"Weights must map at least one name to a number, as in {{'x[1]': 0.5}}, not be {given!r:.60}.")
    names = [name for name, _ in given.items()]
    weights = [weight for _, weight in given.items()]
    variables, blocks, rows = model.locate_all(names_in(names))
    if (
        len(rows) == len(names)
        and set(map(type, weights)) <= {float, int, np.float64}
        and max(map(abs, weights)) < 1e308
    ):
        values = np.array(weights, float)
    else:
        parts = (vector_for(name, model.locate(name).variables, own, "weight") for name, own in given.items())
        values = np.concatenate(list(parts))
    for k in np.flatnonzero(~np.isfinite(values))[:1]:
        raise DataError(f"The weight of {variables[k]!r} must be a finite number, not {values[k]}.")
    return Entries(np.asarray(blocks, np.int64), np.asarray(rows, np.int64), values[:, None])


def target_of(model: Compiled, target: Any) -> Entries:
    """The name of one variable, or weights."""
    if not isinstance(target, str):
        if not hasattr(target, "items"):
            raise DataError(f"The target must be a variable's name, or map names to weights, not be {target!r:.60}.")
        return weights_of(model, target)
    if len(variables := model.locate(target).variables) > 1:
        raise DataError(
            f"The target must be one variable, and {target!r} has {listing(variables, 3)}. Name one, or give weights."
        )
    return weights_of(model, {target: 1.0})
