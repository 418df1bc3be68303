"""Finds the outliers and breaks that are most surprising in a batch of series."""

import heapq
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..beliefs.events import OUTLIER_FIRST, standing
from ..beliefs.kernels import panel_reads
from ..beliefs.kernels.panel_filter import Batch
from ..fitting.unknowns import stacks_of
from ..models.series.spec import Spec
from ..values.arrays import Floats
from .estimates import Modeller
from .family import Family
from .reads import Held

# Less than this share of a term's resolved sd at other steps is rounding.
_UNRESOLVED = 1e-5


class Event(NamedTuple):
    """The `term` is 0 for nu, and else 1 + the place of a state in omega. `size` is that of its z."""

    size: float
    series: int
    step: int
    term: int
    effect: float
    z: float


class Surprises(NamedTuple):
    """At `most` so many events, none of them smaller than `least`."""

    most: int
    least: float

    def of(self, held: Held, modeller: Modeller) -> list[Event]:
        found: list[Event] = []
        for _, family, chosen, batch in held.groups(modeller):
            batch, owns = batch._replace(data=batch.data.copy()), list[Floats]()
            while len(chosen):
                (leading, owns), kept = _leading(family, batch, owns), []
                for k in np.argsort(-np.abs(leading[0]), kind="stable")[: self.most].tolist():
                    (z, sd, left), (row, term) = leading[:3, k].tolist(), leading[3:, k].astype(int).tolist()
                    if not abs(z) > (found[0].size if len(found) == self.most else self.least):
                        break
                    series, (start, stop) = int(chosen[k]), batch.spans[k].tolist()
                    variance = _take_out(
                        family.spec_at(batch.values[k]), batch.data[start:stop, 0], row, term, left / sd
                    )
                    step = int(start + row - held.rows.offsets[series] + held.rows.firsts[series])
                    event = Event(abs(z), series, step, term, z * variance / sd, z)
                    (heapq.heappush if len(found) < self.most else heapq.heapreplace)(found, event)
                    owns[k][row, term] = np.nan
                    kept.append(k)
                chosen, owns = chosen[kept], [owns[k] for k in kept]
                batch = Batch(batch.data, batch.spans[kept], batch.scales[kept], batch.values[kept])
        return found


def _leading(family: Family, batch: Batch, owns: list[Floats]) -> tuple[Floats, list[Floats]]:
    """For each series' next event: its z, its resolved sd, the z that is left of it, its row and its term.

    `owns` has each series' z before any event was taken out, with NaN for those listed. At first it is empty.
    """
    means, resolved = family.smooth(batch, panel_reads.RESOLVED)
    found, ends, known = np.zeros((5, len(batch.spans))), np.diff(batch.spans)[:, 0].cumsum().tolist(), []
    earliest = family.spec.first_breaks()
    for k, (first, last) in enumerate(pairwise([0, *ends])):
        sds = np.sqrt(resolved[first:last])
        left = np.where(sds > _UNRESOLVED * np.fmax.reduce(sds, initial=0.0), means[first:last] / sds, np.nan)
        left[:, 1:][np.arange(1, 1 + last - first)[:, None] < earliest] = np.nan
        known.append(owns[k] if owns else left)
        z = np.where(known[k] == known[k], standing(known[k], left) if owns else left, 0.0)
        sizes = np.abs(z)
        sizes[:, 0] *= OUTLIER_FIRST
        if first < last:
            row, term = divmod(int(sizes.argmax()), z.shape[1])
            found[:, k] = z[row, term], sds[row, term], left[row, term], row, term
    return found, known


def _take_out(spec: Spec, values: Floats, row: int, term: int, share: float) -> float:
    """Subtract from the values what the term does when it is this share of its variance. Returns that variance."""
    F, G, V, W = (stacks_of(spec)[name] for name in "FGVW")
    if term == 0:
        values[row] -= share * (variance := V[row % len(V)].item())
        return float(variance)
    state = share * (covariances := W[row % len(W), term - 1])
    for t in range(row, len(values)):
        values[t] -= F[t % len(F), 0] @ state
        state = G[(t + 1) % len(G)] @ state
    return float(covariances[term - 1])
