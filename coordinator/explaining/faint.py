"""What the data say of noises so faint that a difference of variances cannot show what is resolved of them.

The smoother's r and N do not shrink with a noise's variance, and the likelihood's gradient at each step gives them:
it is r in an intercept, and (r rᵀ − N) / 2 in a variance.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...beliefs.chain.layout import Layout
from ...beliefs.chain.likelihood import SegmentLikelihood
from ...beliefs.chain.priors import initialisation_of, undetermined_states, wide_states
from ...values.arrays import Floats, Ints
from ...values.errors import DataError
from ...values.limits import require_memory

_INTERCEPTS = {"V": "series_intercept", "W": "state_intercept"}
# Less than this share of what the data tell of a noise at other steps is rounding.
_UNRESOLVED = 1e-10


class FaintNoises:
    """Its tables are laid out as those of `Noises`. Each term is scaled to be an event of size 1.

    The `stacks` are those of the steps that have `data`, and the `units` are the states' typical changes.
    """

    def __init__(self, stacks: Mapping[str, Floats], units: Floats, data: Floats) -> None:
        steps = len(data)
        prior = stacks["C0"][0]
        masks: dict[str, Any] = {name: stack.any(axis=0) for name, stack in stacks.items()}
        lengths = {name: min(len(stack), steps) for name, stack in stacks.items()}
        self._events: dict[str, Floats] = {}
        for name, intercept in _INTERCEPTS.items():
            variances = stacks[name].diagonal(axis1=1, axis2=2)[..., None]
            self._events[name] = stacks[name] / np.where(variances > 0, variances, np.inf)
            masks[name] = masks[name] @ masks[name]
            masks[intercept] = np.ones_like(masks[intercept])
            lengths[name] = lengths[intercept] = steps
        is_wide = wide_states(prior, units)
        left_out = np.zeros(len(prior), bool)
        masks["C0"][is_wide] = False
        size = sum(lengths[name] * mask.sum() for name, mask in masks.items())
        require_memory(8 * (4 * size + 2 * data.size * len(prior)), "Looking at these noises")
        self._layout = Layout(masks, lengths, np.arange(0))
        self._data = data.copy()
        numbers = self._layout.gathered(stacks)
        while True:
            self._segment = SegmentLikelihood(
                self._layout.entries, numbers, self._data, initialisation_of(prior, units, is_wide, left_out)[0]
            )
            if not self._segment.forward():
                raise DataError("Some values have no variance of their own.")
            if not (is_lost := undetermined_states(prior, left_out, self._segment.triangles[1])).any():
                break
            left_out |= is_lost
        self.scores = self._scores()
        # All else is asked of a model with no means, whose values are zero.
        self._data *= 0.0
        for name in "m0", *_INTERCEPTS.values():
            numbers[self._layout.listed(name).places] = 0.0

    def sds(self) -> Floats:
        """Those of the `scores`, or NaN."""
        self._segment.forward()
        self._segment.backward()
        tables = []
        for name, events in self._events.items():
            rows, columns, places = self._layout.listed(name)
            information = -2 * self._segment.gradient[places]
            table = np.zeros((len(self._data), events.shape[1]))
            for i, is_linked in enumerate(np.asarray(events.any(axis=0))):
                own = np.flatnonzero(is_linked[rows] & is_linked[columns])
                table[:, i] = (events[:, i, rows[own]] * information[:, own] * events[:, i, columns[own]]).sum(axis=1)
            tables.append(table)
        variances = _by_block(*tables)
        return np.asarray(np.sqrt(np.where(variances > _UNRESOLVED * variances.max(axis=0), variances, np.nan)))

    def covariances(self, term: int, others: Ints) -> Floats:
        """Those of the scores at these places in the table. They are the scores of data that hold only that event."""
        series = self._data.shape[1]
        block, column = divmod(term, self.scores.shape[1])
        name, row, column = ("V", block - 1, column) if column < series else ("W", block, column - series)
        places = self._layout.listed(_INTERCEPTS[name]).places[row]
        events = self._events[name]
        self._segment.numbers[places] = -events[row % len(events), column]
        self._segment.forward()
        found = self._scores().ravel()[others]
        self._segment.numbers[places] = 0.0
        return np.asarray(found)

    def _scores(self) -> Floats:
        self._segment.backward()
        slopes = (self._segment.gradient[self._layout.listed(name).places] for name in _INTERCEPTS.values())
        return _by_block(
            *((events @ own[..., None])[..., 0] for events, own in zip(self._events.values(), slopes, strict=True))
        )


def _by_block(of_series: Floats, of_states: Floats) -> Floats:
    """From tables by step. A block has its own step's nu, and the next step's omega."""
    return np.hstack((np.pad(of_series, ((1, 0), (0, 0))), np.pad(of_states, ((0, 1), (0, 0)))))
