"""A round's effect on many collections at once, each of which is some rows of one block."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..values.arrays import Floats, Ints
from .blocks import Block, Stack
from .diagnostics import Baseline, Change, Sums, sums_of
from .kernels import changes
from .known import Freedom

# Beyond this LAPACK is quicker than the kernel, however many collections there are.
_MOST_ROWS = 64


class Snapshot:
    """One version of the blocks with these ascending numbers."""

    def __init__(self, blocks: Mapping[int, Block], numbers: Sequence[int]) -> None:
        self._found, self._numbers = blocks, numbers

    @cached_property
    def blocks(self) -> list[Block]:
        return [self._found[number] for number in self._numbers]

    @cached_property
    def packed(self) -> changes.Blocks:
        if isinstance(stack := self._found, Stack):
            count, width, rows = stack.columns.shape
            shapes = np.empty((len(stack), 5), np.int64)
            shapes[:, 0] = np.arange(0, count * width * rows, width * rows)
            shapes[:, 4] = stack.given
            shapes[:, 1:4] = rows, stack.sides, width - stack.sides
            return changes.Blocks(stack.columns.ravel(), shapes)
        shapes = np.array([(0, *each.mean.shape, each.factor.shape[1], each.given) for each in self.blocks])
        shapes[1:, 0] = (shapes[:-1, 1] * (shapes[:-1, 2] + shapes[:-1, 3])).cumsum()
        return changes.Blocks(np.concatenate([part.T for each in self.blocks for part in each[:2]], axis=None), shapes)


class Comparison(NamedTuple):
    """The blocks `before` and `after` a round. `Change` describes the rest."""

    before: Snapshot
    after: Snapshot
    traced: bool
    planned: bool
    corrects: bool


class Monitors:
    """Collections are the `rows` of the blocks at these `places` in each snapshot.

    One is measured against the `prior` once it has been given its freedom there, and else against current beliefs.
    Only the first so many `nodes` are sure to get the figures since the prior, and their true spread.
    """

    def __init__(
        self, places: Sequence[int], rows: Sequence[Sequence[int] | Ints], nodes: int, prior: Snapshot
    ) -> None:
        self._prior = prior
        count = len(places)
        stops = np.cumsum([0, *map(len, rows)])
        self._sizes = sizes = np.diff(stops)
        kept = np.cumsum([0, *np.where(sizes <= _MOST_ROWS, 2 + sizes + sizes**2, 0)])
        table = np.column_stack((places, stops[:-1], stops[1:], np.zeros((count, 2), np.int64), kept[:-1]))
        counts, varies = np.zeros((2, stops[-1]), np.int64)
        self._all = changes.Collections(table, np.concatenate(rows), counts, varies, nodes, np.zeros(kept[-1]))
        self._baselines: dict[int, Baseline] = {}

    @property
    def ranks(self) -> Ints:
        """Those of the baselines."""
        return self._all.table[:, 4]

    @property
    def have_priors(self) -> Ints:
        return self._all.table[:, 3]

    def use_prior(self, k: int, freedom: Freedom) -> None:
        """Measure a collection against its prior, unless that is infinite."""
        block, start, stop = self._all.table[k, :3]
        if not self._prior.blocks[block].rows(self._all.rows[start:stop]).given:
            self._all.table[k, 3:5] = (True, freedom.rank)
            self._all.counts[start:stop] = freedom.varies

    def update(self, k: int, freedom: Freedom) -> None:
        """Note how a collection can vary under current beliefs."""
        _, start, stop, has_prior = self._all.table[k, :4].tolist()
        self._all.varies[start:stop] = freedom.varies
        if not has_prior:
            self._all.table[k, 4] = freedom.rank
            self._all.counts[start:stop] = freedom.varies

    def sums(self, comparison: Comparison, count: int) -> Floats:
        """A row of `Sums` for each of the first so many collections."""
        sums = np.full((count, len(Sums._fields)), np.nan)
        is_small = (self._sizes[:count] <= _MOST_ROWS) & comparison.traced
        if len(small := np.flatnonzero(is_small)):
            prior = self._prior.packed
            before = comparison.before.packed
            after = comparison.after.packed
            rows = int(self._sizes[small].max())
            found = sums[small]
            width = max(rows, prior.shapes[:, 3].max(), before.shapes[:, 3].max())
            space = np.empty((5, rows * width))
            slots = np.empty((3, rows), np.int64)
            wanted = self._all._replace(table=self._all.table[small], nodes=int(small.searchsorted(self._all.nodes)))
            changes.measure(prior, before, after, wanted, space, slots, found)
            if comparison.planned:
                found[self.ranks[small] > 0, 1:4:2] = np.nan  # The two sizes.
            sums[small] = found
        for k in np.flatnonzero(~is_small).tolist():
            sums[k] = self._one(k, comparison)
        return sums

    def _one(self, k: int, comparison: Comparison) -> Sums:
        block, start, stop, has_prior, rank = self._all.table[k, :5].tolist()
        rows, counts, varies = (each[start:stop] for each in self._all[1:4])
        before, after = (each.blocks[block].rows(rows) for each in comparison[:2])
        change = Change(before._replace(mean=before.mean[:, :1]), after, comparison.traced, comparison.planned)
        freedom = Freedom(rank, counts > 0)
        if has_prior and k not in self._baselines:
            self._baselines[k] = Baseline(self._prior.blocks[block].rows(rows), freedom)
        prior = self._baselines.get(k)
        change = change if comparison.corrects else change.only(varies > 0)
        return sums_of(change, prior or Baseline.of(before, freedom), prior, comparison.corrects)
