"""Asks the shards until they answer, and has them rebuilt when they are lost."""

import logging
from collections.abc import Callable
from typing import TypeVar

from ...actors.transport import ShardLostError
from ...values.errors import ActorError, DataError

Result = TypeVar("Result")

log = logging.getLogger("bayeslin")

# Rebuilds within one call before it gives up.
MOST_RECOVERIES = 5


class Recovery:
    """While it `is_stale`, the shards must be rebuilt before they are asked anything."""

    is_stale = True

    def ask(self, question: Callable[[], Result], rebuild: Callable[[], None]) -> Result:
        recoveries = 0
        while True:
            try:
                if self.is_stale:
                    rebuild()
                    self.is_stale = False
                return question()
            except ShardLostError as loss:
                self.is_stale = True
                recoveries = recoveries + 1
                if recoveries > MOST_RECOVERIES:
                    raise ActorError(
                        f"Actors died {recoveries} times in one call; last, {loss}. They may be out of memory. "
                        "No absorbed round is lost: save still works, and so may a later call."
                    ) from loss
                log.warning("Recovering: %s. Rebuilding the shards from the model and the data.", loss)
            except DataError:
                raise
            except BaseException:  # Ctrl-C or a failure, at a point unknown.
                self.is_stale = True
                raise
