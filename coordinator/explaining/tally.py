"""What a shard tells of its steps' noises: the most surprising of them, and little else."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...beliefs.chain.readings import Reading, in_runs
from ...beliefs.chain.trajectory import Trajectory
from ...values.arrays import Floats, Ints
from ...values.progress import meter
from .events import MOST_WEIGHED

# Less than this share of a noise's variance is unresolved.
_UNRESOLVED = 1e-9
# A noise is faint if less than this share of its variance is resolved at most steps, in a sample of so many.
_FAINT, _SAMPLED_STEPS = 1e-6, 500
_NUMBERS_AT_ONCE = 2**19


class Largest(NamedTuple):
    """Noises at some `places` in the table of all, whose rows are blocks: its own step's nu, and the next one's omega.

    Each has a `z`, the `sds` of what is resolved of it, and the `errors` of an event's size there.
    """

    places: Ints
    z: Floats
    sds: Floats
    errors: Floats

    @classmethod
    def largest(cls, parts: Sequence["Largest"]) -> "Largest":
        """As many as can ever be weighed, in order."""
        joined = Largest._make(map(np.concatenate, zip(*parts, strict=True)))
        kept = np.arange(len(joined.z))
        if len(kept) > MOST_WEIGHED:
            kept = np.argpartition(-np.abs(joined.z), MOST_WEIGHED)[:MOST_WEIGHED]
        return joined.part(kept[np.argsort(joined.places[kept])])

    def part(self, chosen: Any) -> "Largest":
        return Largest._make(each[chosen] for each in self)


class Tally(NamedTuple):
    """By noise: the number that have a z, `looks`; the largest |z| in each bin of steps; and two counts of a sample."""

    terms: Largest
    looks: Ints
    peaks: Floats
    moved: Ints
    faint: Ints

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        terms, looks, peaks, moved, faint = zip(*parts, strict=True)
        return cls(Largest.largest(terms), np.sum(looks, 0), np.fmax.reduce(peaks), np.sum(moved, 0), np.sum(faint, 0))

    @property
    def is_faint(self) -> Any:
        """A mask of the noises that the data move, but resolve nearly nothing of."""
        return 2 * self.faint > self.moved


class Tallying(NamedTuple):
    """For the blocks from `first` to `stop`, of a model with so many `series`, in bins of `width` steps."""

    first: int
    stop: int
    series: int
    width: int

    def reduce(self, trajectory: Trajectory, reading: Reading, parts: Iterator[tuple[int, Floats, Floats]]) -> Tally:
        n = self.series

        def with_values() -> Iterator[tuple[Any, ...]]:
            for start, means, sds in parts:
                meter.note("Looking for surprises", reading.stop - start, reading.stop - reading.start)
                yield start, means, sds, _are_seen(trajectory, start, start + len(means))

        found: list[Tally] = []
        for start, means, sds, is_seen in in_runs(with_values(), _NUMBERS_AT_ONCE):
            roots = trajectory.system.roots(start, start + len(means))
            own = [np.square(root).sum(axis=1) for root in roots]
            length = max(map(len, own))
            priors = np.hstack([np.broadcast_to(each, (length, each.shape[1])) for each in own])
            priors = np.broadcast_to(priors, means.shape)
            resolved = np.subtract(priors, np.square(sds, out=sds), out=sds)
            # The noise of a value that is missing is only inferred from that of others.
            is_seen[: max(self.first + 1 - start, 0)] = False
            stride = 1 + (self.stop - self.first) // _SAMPLED_STEPS
            sample = slice((self.first - start) % stride, None, stride)
            is_moved = means[sample] != 0
            is_moved[:, :n] &= is_seen[sample]
            is_faint = is_moved & (resolved[sample] < _FAINT * priors[sample])
            resolved[resolved <= _UNRESOLVED * priors] = np.nan
            resolved[:, :n][~is_seen] = np.nan
            sds = np.sqrt(resolved, out=resolved)
            least = np.abs(found[0].terms.z).min() if found and len(found[0].terms.z) == MOST_WEIGHED else 0.0
            tally = self.of(start, np.divide(means, sds, out=means), sds, priors, least)
            found = [Tally.joined([*found, tally._replace(moved=is_moved.sum(axis=0), faint=is_faint.sum(axis=0))])]
        return found[0]

    def of(self, start: int, z: Floats, sds: Floats, priors: Floats, least: float = 0.0) -> Tally:
        """That of tables from this block on, with the terms whose |z| is at `least` this."""
        sizes = np.abs(z)
        places = np.flatnonzero(sizes >= least)
        if len(places) > MOST_WEIGHED:
            places = places[np.argpartition(-sizes.ravel()[places], MOST_WEIGHED)[:MOST_WEIGHED]]
        chosen = np.divmod(places, z.shape[1])
        terms = Largest(
            places + (start - self.first) * z.shape[1], z[chosen], sds[chosen], priors[chosen] / sds[chosen]
        )
        peaks = np.full((max(-(-(self.stop - self.first - 1) // self.width), 1), z.shape[1]), np.nan)
        for columns, lag in (slice(self.series), 0), (slice(self.series, None), 1):
            first = start + lag - self.first - 1
            own = sizes[max(-first, 0) : self.stop - start - lag, columns]
            if len(own):
                first = max(first, 0)
                edges = np.maximum(np.arange(-(first % self.width), len(own), self.width), 0)
                peaks[first // self.width :][: len(edges), columns] = np.fmax.reduceat(own, edges)
        none = np.zeros(z.shape[1], np.int64)
        return Tally(terms, len(z) - np.isnan(z).sum(axis=0), peaks, none, none)


def _are_seen(trajectory: Trajectory, start: int, stop: int) -> Any:
    """Whether x or nu has a value, for each of these steps and each series."""
    n = trajectory.system.series
    is_seen = np.empty((stop - start, n), bool)
    for each in trajectory.between(start, stop):
        values = each.values[:, 0]
        own = is_seen[each.start - start : each.stop - start]
        own[:] = ~np.isnan(values[:, :n])
        if each.width > n:
            own |= ~np.isnan(values[:, n : 2 * n])
    return is_seen
