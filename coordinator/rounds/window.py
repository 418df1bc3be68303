"""What a coordinator still holds of its run: everything, or with `keep` the last steps of a DLM and their rounds."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

from ...models.compiled import Compiled
from ...models.series.chain import Chain
from ...values.errors import DataError, ModelError
from ...values.history import Graph, History, Round
from ...values.inputs import whole_number
from ...values.limits import MAX_STEPS

# Forgetting costs a replay of the kept steps and a copy of the model, so it waits for at least this many steps,
# and for this share of a model that grows with time.
_FEWEST_STEPS, _SHARE_OF_MODEL = 64, 1 / 16


class Window:
    """The `rounds`, each with the last step that the data had reached by then. Some may be past showing."""

    def __init__(self, model: Compiled, keep: Any) -> None:
        self.keep = None if keep is None else whole_number(keep, "keep", 1, MAX_STEPS, DataError)
        self.rounds: list[Round] = []
        self.reaches: list[int] = []
        if self.keep is not None:
            if not isinstance(model, Chain):
                raise ModelError("keep is for a DLM, whose early steps can be forgotten. A graph has no steps.")
            timeline = model.spec.timeline
            length = max(model.last or 0, len(timeline.index) if timeline else 0)
            self._patience = max(self.keep, _FEWEST_STEPS, _SHARE_OF_MODEL * length)

    @property
    def last_round(self) -> Round | None:
        return self.rounds[-1] if self.rounds else None

    @property
    def first_step(self) -> int:
        """The first that is kept."""
        forgotten = self.reaches[-1] - self.keep if self.keep and self.reaches else 0
        return forgotten + 1 if forgotten > 0 else 0

    def add(self, recorded: Round, extent: int) -> None:
        self.rounds.append(recorded)
        if self.keep:
            self.reaches.append(max([extent, *self.reaches[-1:]]))

    def extend(self, rounds: Iterable[tuple[Round, int]]) -> None:
        for each in rounds:
            self.add(*each)

    def history(self, graph: Graph, recorded: Round | None) -> History:
        return History(graph, self.rounds, recorded, self._first_place())

    def is_due(self, origin: int, logged: int) -> bool:
        """Whether it is time to forget, with blocks from step `origin` on and so many rounds in the log."""
        return bool(self.keep) and (self.first_step - 1 - origin >= self._patience or logged >= 2 * self._patience)

    def trim(self) -> None:
        """The lists are new, since each `History` holds on to the old one."""
        first = self._first_place()
        self.rounds = self.rounds[first:]
        self.reaches = self.reaches[first:]

    def _first_place(self) -> int:
        return max(bisect_left(self.reaches, self.first_step), len(self.rounds) - self.keep) if self.keep else 0
