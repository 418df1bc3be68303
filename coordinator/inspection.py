"""What reports, commands and the editor may know of a coordinator beyond its public interface."""

from ..models.series.chain import Chain
from .coordinator import Coordinator
from .explaining.explanations import Explanations
from .questions.priors import warn_of_undetermined
from .rounds.evidence import Evidence


class Inspection:
    """It changes nothing."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._analysis = coordinator._analysis

    @property
    def absorbed(self) -> Evidence:
        """What all the rounds amount to."""
        return self._analysis.engine.absorbed()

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
