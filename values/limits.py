"""Sizes past which a request is refused before anything is allocated. docs/api.md lists them."""

import psutil

from .errors import DataError

MAX_STEPS = 100_000_000
MAX_CLIQUE_VARIABLES = 5_000
MAX_JOINT_VARIABLES = 5_000
MAX_FILE_BYTES = 16 * 2**30

_MEMORY = psutil.virtual_memory().total


def require_memory(needed: float, purpose: str) -> None:
    """Refuse work whose arrays could not fit in this machine's memory."""
    if needed > _MEMORY:
        raise DataError(
            f"{purpose} needs about {needed / 2**30:,.0f} GiB, and this machine has {_MEMORY / 2**30:,.0f} GiB. "
            "Ask for fewer steps, or spread the model over a cluster."
        )
