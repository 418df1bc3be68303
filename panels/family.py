"""A family: models of one series that differ only in some variances, compiled once for the loops over many series."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.chain.layout import Layout
from ..beliefs.chain.likelihood import room_for
from ..beliefs.factors import square_roots
from ..beliefs.kernels.dense import with_slack
from ..beliefs.kernels.thresholds import WIDE_PRIOR
from ..fitting.kernels import ascent
from ..models.series.chain import Chain
from ..models.series.spec import Spec, stacks_of
from ..models.series.units import state_changes, typical
from ..values.arrays import Floats, Ints
from ..values.errors import DataError, ModelError
from ..values.limits import require_memory
from .exact import ExactSeries
from .kernels import errors as panel_errors
from .kernels import fits as panel_fits
from .kernels import reads as panel_reads
from .kernels.filter import Batch, Form, Workspace
from .kernels.fits import Hints
from .kernels.reads import Moments

# A constant series is taken to change by this share of its value, or of 1 if that is zero.
CONSTANT_SCALE = 1e-9
_NO_HINTS = Hints(*np.empty((5, 0)))


class Fitted(NamedTuple):
    """For each series. `filter.log_likelihood` says why one may not be finite."""

    values: Floats
    log_likelihood: Floats
    score: Floats
    converged: Floats


def state_units(spec: Spec) -> Floats:
    """A typical change in each state, for a series whose own is 1."""
    F, G = (typical(each.reshape(-1, *each.shape[-2:])) for each in (spec.F, spec.G))
    units = state_changes(F, G, np.ones(1))
    return np.where(units > 0, units, 1.0)


class Family:
    """`spec_at` gives the model for values of the parameters with these `names`. Its matrices are linear in them.

    If all the series have one `scale`, a prior that is narrow beside it needs no columns of the mean.
    """

    def __init__(
        self, spec_at: Callable[[Floats], Spec], names: Sequence[str], hints: Hints, scale: float = 0.0
    ) -> None:
        self._scale = scale
        self.spec_at = spec_at
        self.names = names
        self.spec = spec_at(np.ones(len(names)))
        self.hints = hints._replace(given=_with_slack(hints.given))

    def fit(self, batch: Batch, searches: bool = True) -> Fitted:
        """Unless it `searches`, the batch's values stay as they are."""
        size = len(self.names)
        results = np.empty((len(batch.spans), panel_fits.RESULTS))
        batch = batch._replace(values=_with_slack(batch.values))
        hints = self.hints if searches else _NO_HINTS
        climb = ascent.Climb(np.empty((ascent.VECTORS, size)), np.empty((size, size)), np.empty(ascent.MARKS))
        panel_fits.fit(self._form, _workspace(self._form, batch), batch, hints, climb, with_slack(3, size), results)
        if not searches and self.hints.precisions.any():
            logs = np.log(batch.values / self.hints.typical / batch.scales[:, None] ** 2)
            results[:, panel_fits.SCORE] = (
                results[:, panel_fits.LIKELIHOOD] - (logs**2 * self.hints.precisions).sum(axis=1) / 2
            )
        return Fitted(batch.values, *results.T)

    def smooth(self, batch: Batch, kind: int, states: slice = slice(None)) -> Moments:
        """One of the kinds in `reads`, with these `states` marked. It is NaN where there is no likelihood."""
        form = self._form
        d = len(self.spec.states)
        if kind < panel_reads.NOISES:
            form = form._replace(entries=form.entries._replace(tracked=np.arange(d), places=np.arange(d)))
        width = {panel_reads.THETA: d, panel_reads.NOISES: 1 + d, panel_reads.RESOLVED: 1 + d}.get(kind, 1)
        marks = np.zeros(d)
        marks[states] = 1.0
        out = Moments(*np.full((2, int(np.diff(batch.spans).sum()), width), np.nan))
        panel_reads.smooth(form, _workspace(form, batch), batch, kind, marks, out)
        return out

    def seasons(self, batch: Batch) -> Floats:
        """What the seasons add at each step."""
        spans = [span for name, span in self.spec.spans.items() if name.startswith("seasonal")]
        if not spans:
            return np.zeros(int(np.diff(batch.spans).sum()))
        return np.nan_to_num(self.smooth(batch, panel_reads.PART, slice(spans[0][0], spans[-1][1])).means[:, 0])

    def signal(self, batch: Batch) -> Floats:
        """What each step's value is expected to be, but for its own noise."""
        return self.smooth(batch, panel_reads.SIGNAL).means[:, 0]

    def whitened(self, batch: Batch) -> tuple[Floats, Floats]:
        """For data y with the variance S, two vectors whose product is y' inv(S) y. The batch has no other data."""
        data = np.nan_to_num(batch.data[:, 0])
        residuals = batch.data[:, 0] - self.signal(batch)
        return data, np.nan_to_num(residuals) / batch.values[:, 0].repeat(np.diff(batch.spans)[:, 0])

    def forecast(self, batch: Batch, horizon: int, damping: Floats | None = None) -> Moments:
        """`damping` (series, horizon) is the share of any trend's slope that each step keeps."""
        out = Moments(*np.full((2, len(batch.spans), horizon), np.nan))
        if damping is None or "slope" not in self.spec.states[:2]:
            damping = np.empty((len(batch.spans), 0))
        panel_reads.forecast(self._form, _workspace(self._form, batch), batch, damping, out)
        return out

    def sum_variances(self, batch: Batch, sds: Floats, periods: Ints) -> Floats:
        """Those of the sums of forecast errors in each of the steps' `periods`, if the errors had these `sds`."""
        out = np.full((len(sds), periods[-1] + 1), np.nan)
        panel_errors.sum_variances(self._form, _workspace(self._form, batch), batch, sds, periods, out)
        return out

    def correlated(self, batch: Batch, normals: Floats) -> Floats:
        """Independent standard normals (series, steps, draws), made to go together as forecast errors do."""
        paths = normals.copy()
        room = np.empty((2, len(self.spec.states), paths.shape[2]))
        panel_errors.from_innovations(self._form, _workspace(self._form, batch), batch, paths, room)
        return paths / np.sqrt(self.forecast(batch, paths.shape[1]).variances)[..., None]

    def exactly(self, batch: Batch, has_failed: Any, ask: Callable[[ExactSeries], Any]) -> Iterator[tuple[int, Any]]:
        """The place and the answer of each series that the kernels fail on, or cannot be trusted with.

        The answer is NaN if there is none.
        """
        for k in np.flatnonzero(has_failed | (not self.has_fresh_noise)).tolist():
            start, stop = batch.spans[k]
            answer = np.nan
            with suppress(DataError, ModelError):
                answer = ask(ExactSeries(self.spec_at(batch.values[k]), batch.data[start:stop]))
            yield k, answer

    @cached_property
    def has_fresh_noise(self) -> bool:
        """Without it, rounding may pass for the variance of a value that earlier ones fix."""
        given, typical = self.hints[:2]
        return Chain(self.spec_at(given if len(given) else typical)).has_fresh_noise

    @cached_property
    def _form(self) -> Form:
        size = len(self.names)
        d = len(self.spec.states)
        stacks = [dict(stacks_of(self.spec_at(values))) for values in np.eye(1 + size, size, -1)]
        prior = stacks[0]["C0"][0]
        is_diffuse = np.isinf(stacks[0]["C0"][0].diagonal())
        finite = np.where(np.isinf(prior), 0.0, prior)
        units = state_units(self.spec)
        if not (finite.diagonal() > (WIDE_PRIOR * self._scale * units) ** 2).any():
            finite[:] = 0.0
        for each in stacks:  # What no value changes goes into the initialisation.
            each["C0"] = np.where(np.isinf(each["C0"]), 0.0, each["C0"]) - finite
        masks = {name: np.any([each[name].any(axis=0) for each in stacks], axis=0) for name in stacks[0]}
        layout = Layout(masks, {name: len(stack) for name, stack in stacks[0].items()}, np.arange(0))
        base, *others = map(layout.gathered, stacks)
        changes = np.reshape(others, (size, len(base))) - base
        sources, targets = changes.nonzero()
        roots = square_roots(finite[None])[0][0].T
        roots = roots[roots.any(axis=1)].reshape(-1, d)
        reaches = np.append(np.zeros(np.count_nonzero(is_diffuse)), np.abs(roots / units).max(axis=1))
        roots = np.vstack((np.diag(units)[is_diffuse], roots))
        return Form(layout.entries, base, targets.copy(), sources.copy(), changes[sources, targets], roots, reaches)


def _workspace(form: Form, batch: Batch) -> Workspace:
    q, d = form.roots.shape
    steps = int(np.diff(batch.spans).max(initial=0))
    require_memory(8 * steps * (d + q + 2) * (1 + len(form.entries.tracked)), f"A series of {steps:,} steps")
    return Workspace(form.base.copy(), np.empty(len(form.base)), *room_for(form.entries, q, steps, 1))


def _with_slack(array: Floats) -> Floats:
    result = with_slack(*array.shape)
    result[:] = array
    return result
