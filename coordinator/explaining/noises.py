"""The noises of a DLM that could be surprising."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...beliefs.chain.readings import Reading, Selection
from ...beliefs.chain.system import SystemMatrices
from ...models.series.chain import Chain
from ...models.series.spec import stacks_of
from ...values.arrays import Floats, Ints
from ...values.errors import DataError, listing, warn
from ..planning.chain_planner import ChainPlanner
from ..planning.engine import Engine
from .faint import FaintNoises
from .tally import Tally, Tallying

_MOST_BINS = 1400


class Noises:
    """The largest `z` of nu and omega, among so many `looks`.

    `peaks` has a column for each noise, and its largest |z| in each bin of `width` steps after the step `first`.
    """

    def __init__(self, chain: Chain, engine: Engine, planner: ChainPlanner) -> None:
        self._chain, self._engine, self._planner = chain, engine, planner
        rows = chain.rows
        self.first = first = max(chain.first_kept - 1, 0)
        stop = max(engine.last_observed(), first) + 1
        self.width = 1 + (stop - first) // _MOST_BINS
        self._system = SystemMatrices(chain.stacks(first, stop), first)
        self._faint: tuple[FaintNoises, Floats] | None = None
        reading = Reading(first, stop, Selection(rows.nu, rows.theta), "all", "sds")
        tallying = Tallying(first, stop, rows.nu, self.width)
        tally = Tally.joined(engine.ask(lambda: planner.reduced(reading, lambda *_: tallying)))
        if tally.is_faint.any():
            try:
                tally = self._with_faint(tally, tallying)
            except DataError as error:
                names = [f"nu.{name}" for name in chain.spec.series] + [f"omega.{name}" for name in chain.spec.states]
                faint_names = listing(np.array(names)[tally.is_faint].tolist(), 3)
                warn(f"Events in {faint_names} may be missed, since those noises have nearly no variance. {error}")
        self._terms = tally.terms
        self.z = tally.terms.z
        self.looks = int(tally.looks.sum())
        self.peaks = tally.peaks

    def effects(self, chosen: Ints) -> Floats:
        return np.asarray(self.z[chosen] * self._terms.errors[chosen])

    def correlations(self, chosen: Ints) -> Callable[[int], Floats]:
        if self._faint:
            faint, table = self._faint
            places = self._terms.places[chosen]
            sds = table.ravel()[places]
            return lambda k: np.nan_to_num(faint.covariances(int(places[k]), places) / sds / sds[k])
        blocks, rows = self._places(chosen)
        n = self._chain.rows.nu
        resolved = -self._engine.ask(lambda: self._engine.planner.variance(blocks.tolist(), rows.tolist()))[1]
        for block in np.unique(blocks).tolist():
            for root, first in zip(self._system.roots(block, block + 1), (n, 2 * n), strict=True):
                own = np.flatnonzero((blocks == block) & (rows >= first) & (rows < first + root.shape[2]))
                factor = root[0][:, rows[own] - first]
                resolved[np.ix_(own, own)] += factor.T @ factor
        sds = self._terms.sds[chosen]
        return lambda k: resolved[k] / sds / sds[k]

    def are_outliers(self, chosen: Ints) -> Any:
        return self._places(chosen)[1] < self._chain.rows.omega

    def names(self, chosen: Ints) -> Sequence[str]:
        return self._chain.names_at(*self._places(chosen))

    def steps(self, chosen: Ints) -> Ints:
        return np.asarray(self._places(chosen)[0] + np.where(self.are_outliers(chosen), 0, 1))

    def times(self, chosen: Ints) -> Any:
        steps = self.steps(chosen)
        timeline = self._chain.spec.timeline
        with suppress(DataError):  # An uneven index may end before the data do.
            if timeline:
                return timeline.index[:0].append([timeline.labels(step, step) for step in steps.tolist()]).array
        return steps

    def _with_faint(self, tally: Tally, tallying: Tallying) -> Tally:
        """The faint noises' figures are worked out in another way, here."""
        data = self._data(tallying.stop)
        faint = self._faint_noises(data)
        sds = faint.sds()
        sds[:, : tallying.series][np.isnan(data)] = np.nan
        is_faint = tally.is_faint
        own = tallying.of(self.first, np.where(is_faint, faint.scores / sds, np.nan), sds, np.ones_like(sds))
        others = tally.terms.part(~is_faint[tally.terms.places % len(is_faint)])
        peaks = np.where(is_faint, np.nan, tally.peaks)
        self._faint = faint, sds
        return Tally.joined([tally._replace(terms=others, looks=np.where(is_faint, 0, tally.looks), peaks=peaks), own])

    def _data(self, stop: int) -> Floats:
        """The rows of x in the blocks from the first, whose own has gone into the state."""
        n = self._chain.rows.nu
        absorbed = self._engine.read(self._engine.absorbed().between(self.first), "Making up for that")
        blocks, rows, values = absorbed.as_singles().singles()
        if (rows >= n).any():
            raise DataError("That cannot be made up for where other variables than x have values.")
        data = np.full((stop - self.first, n), np.nan)
        data[blocks - self.first, rows] = values
        data[0] = np.nan
        return data

    def _faint_noises(self, data: Floats) -> FaintNoises:
        """For the steps after the first block, from beliefs there given the data up to it."""
        chain, first = self._chain, self.first
        rows = chain.rows
        stop = first + len(data)
        stacks = {
            name: each[first : stop - 1] if len(each) > 1 else each for name, each in stacks_of(chain.spec).items()
        }
        if first:
            reading = Reading(first, first + 1, Selection(rows.theta, rows.following), "so far", "variances")
            means, stacks["C0"] = self._engine.ask(lambda: self._planner.series(reading))
            stacks["m0"] = means[..., None]
            if np.isinf(stacks["C0"]).any():
                raise DataError("That cannot be made up for while forgotten steps leave a state undetermined.")
        return FaintNoises(stacks, chain.units[rows.theta : rows.following], data[1:])

    def _places(self, chosen: Ints) -> tuple[Ints, Ints]:
        steps, columns = np.divmod(self._terms.places[chosen], self.peaks.shape[1])
        return steps + self.first, columns + self._chain.rows.nu
