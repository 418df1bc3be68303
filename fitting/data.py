"""The data of a fit, and where its likelihood is worked out: here, or on shards."""

import numpy as np

from ..actors.transport import Transport
from ..beliefs.chain.layout import Layout
from ..beliefs.chain.likelihood import Initialisation
from ..coordinator.planning.dispatch import Dispatcher
from ..coordinator.planning.engine import Engine, adjusted
from ..coordinator.planning.likelihood import Likelihood, LocalLikelihood, SharedLikelihood
from ..coordinator.planning.redundancy import counted_rows
from ..coordinator.rounds.evidence import Evidence
from ..models.series.chain import Chain
from ..scans.pieces import ScannedRows
from ..values.arrays import Floats, Ints
from ..values.errors import DataError
from ..values.limits import require_memory

# A shard needs this many steps to be worth its summary.
_FEWEST_STEPS = 16
# What one segment of a scan may keep for the way back; and the size of the sample that a search starts from.
_SEGMENT_BYTES, _SAMPLED_VALUES = 2**26, 2**19


class FitData:
    """The rows of x for so many `steps` from step 1, without redundant values. So many steps are `filled`.

    The `sample` is all of them, or for a scan one run.
    """

    def __init__(self, chain: Chain, evidence: Evidence, shards: int, transport: Transport | None) -> None:
        self._chain, self._shards, self._transport = chain, shards, transport
        self.is_scanned = bool(evidence.scans)
        self._rows: Floats | ScannedRows
        self.steps = evidence.extent
        if self.is_scanned:
            engine = Engine(chain, shards, transport)
            self._transport = engine.transport
            self._evidence = engine.surveyed(evidence)
            self.steps = self._evidence.extent
            (rows,) = counted_rows(chain, self._evidence, engine.fetch).scans
            assert isinstance(rows, ScannedRows)
            self._rows = rows
            self.filled = sum(piece.filled for piece in rows.pieces)
            fullest = max(rows.pieces, key=lambda piece: piece.present)
            first = max(min(fullest.start, rows.stop - _SAMPLED_VALUES // chain.rows.nu), rows.start)
            self.sample = engine.fetch(rows, first, min(first + _SAMPLED_VALUES // chain.rows.nu, rows.stop))
        else:
            self._evidence = evidence
            series = evidence.series
            if not chain.has_fresh_noise:
                series = counted_rows(chain, evidence, Engine(chain, 1).fetch).series
            if evidence.first > 1:
                series = np.concatenate((np.full((evidence.first - 1, series.shape[1]), np.nan), series))
            self._rows = self.sample = np.ascontiguousarray(series)
            self.filled = int(np.count_nonzero((series == series).any(axis=1)))
        if not self.filled:
            raise DataError("Every value is missing, so there is nothing to fit.")

    def likelihood(
        self, layout: Layout, numbers: Floats, initialisation: Initialisation, changing: Ints, is_local: bool
    ) -> Likelihood:
        """It takes the shards over from any earlier one. One that `is_local` needs them only for a scan."""
        columns = layout.states + len(initialisation.sharpness) + 2
        size = 8 * columns * (self._chain.rows.nu + len(layout.entries.tracked))
        if isinstance(self._rows, np.ndarray) and (is_local or self._transport is None):
            require_memory(size * self.steps, "This fit")
            return LocalLikelihood(layout, numbers, self._rows, initialisation)
        # A later segment starts without variance, so its first values need noise of their own.
        shards = segments = 1
        if self._chain.has_fresh_noise:
            shards = segments = min(self._shards, max(self.steps // _FEWEST_STEPS, 1))
            if self.is_scanned:
                later = 8 * (2 * layout.states + 2) * (self._chain.rows.nu + len(layout.entries.tracked))
                segments = shards * -(-self.steps // (shards * max(_SEGMENT_BYTES // later, _FEWEST_STEPS)))
        require_memory(size * self.steps / segments, "This fit")
        assert self._transport is not None
        dispatcher = Dispatcher(self._chain, self._transport)
        bounds = [self.steps * k // segments for k in range(segments + 1)]
        return SharedLikelihood(layout, numbers, self._rows, initialisation, changing, dispatcher, shards, bounds)

    def adjusted(self, chain: Chain) -> Engine:
        """An engine of this model that has absorbed the data. For a scan, it too takes the shards over."""
        if not self.is_scanned:
            return adjusted(chain, self._evidence)
        return Engine(chain, self._shards, self._transport).take(self._evidence)
