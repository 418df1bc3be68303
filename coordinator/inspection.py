"""What reports, commands and the editor may know of a coordinator beyond its public interface."""

import numpy as np

from ..models.series.chain import Chain
from ..values.arrays import Floats
from .coordinator import Coordinator
from .explaining.explanations import Explanations
from .questions.priors import warn_of_undetermined
from .rounds.evidence import Evidence

_SHOWN_NUMBERS, _FEWEST_SHOWN = 400_000, 200


class Inspection:
    """It changes nothing."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._analysis = coordinator._analysis

    @property
    def absorbed(self) -> Evidence:
        """What all the rounds amount to."""
        return self._analysis.engine.absorbed()

    def rows(self, first: int, last: int) -> Floats:
        """The absorbed values of a DLM's x at these steps."""
        series = self._analysis.chain("rows").rows.nu
        own = self._analysis.engine.read(self.absorbed.between(first, last + 1))
        table = np.full((last - first + 1, series), np.nan)
        table[own.first - first :][: len(own.series), : own.series.shape[1]] = own.series
        blocks, rows, values = own.singles()
        is_x = rows < series
        table[blocks[is_x] - first, rows[is_x]] = values[is_x]
        return table

    @property
    def first_shown(self) -> int:
        """The first step that a report can take the data from. Of a long scan it has only the latest."""
        engine = self._analysis.engine
        if not engine.has_scans:
            return self.first_step
        rows = self._analysis.chain("first_shown").rows
        passed_over = engine.extent - max(_SHOWN_NUMBERS // rows.following, _FEWEST_SHOWN)
        return max(self.first_step, passed_over + 1) if passed_over > 0 else self.first_step

    @property
    def first_step(self) -> int:
        """The first of a DLM that has not been forgotten."""
        return self._analysis.window.first_step

    @property
    def last_step(self) -> int:
        """The last of a DLM that an absorbed round names, with or without a value."""
        return self._analysis.engine.extent

    @property
    def explanations(self) -> Explanations:
        self._analysis.require()
        return self._analysis.explanations

    def warn_of_undetermined(self) -> None:
        """Name any states of a DLM that the data leave undetermined."""
        if isinstance(self._analysis.compiled, Chain):
            warn_of_undetermined(self._analysis.compiled, self._analysis.engine)
