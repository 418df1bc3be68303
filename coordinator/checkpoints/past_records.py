"""What a checkpoint holds in the place of forgotten rounds. docs/checkpoints.md gives the format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...beliefs.chain.diffuse import Information
from ...beliefs.chain.kernels.support import Support
from ...beliefs.chain.origin import Origin
from ...beliefs.chain.segment import State
from ...models.series.chain import Chain
from ..rounds.evidence import Evidence
from ..rounds.log import Past


def past_record(past: Past) -> dict[str, Any]:
    origin, values, extent = past
    return {
        "step": origin.step,
        "extent": extent,
        "state": [*origin.state, origin.support and origin.support[1:]],
        "prior": [*origin.prior_state, origin.prior_support and origin.prior_support[1:]],
        "information": origin.information,
        "score": origin.score,
        "singles": [values.blocks.tolist(), values.rows.tolist(), values.values],
        "series": [values.first, values.series],
    }


def restored_past(chain: Chain, record: Mapping[str, Any]) -> Past:
    """The kernels check no bounds, so every shape is checked here."""
    step = int(record["step"])
    extent = int(record["extent"])
    d = len(chain.spec.states)
    q = chain.unknowns

    def state(mean: Any, factor: Any, support: Any) -> tuple[State, Support | None]:
        sides = 1 + q if len(mean) > 1 else 1
        own = State(mean.reshape(sides, d), factor.reshape(d, d))
        return own, Support(step, support[0].reshape(d, d), support[1].reshape(2, d)) if step else None

    upper, terms, sizes = record["information"]
    information = Information(upper.reshape(q + 1, q + 1), terms.reshape(q), sizes.reshape(q))
    origin = Origin(step, *state(*record["state"]), information, record["score"].reshape(3), *state(*record["prior"]))
    blocks, rows, singles = record["singles"]
    first, series = record["series"]
    blocks, rows = np.array([blocks, rows], np.int64)
    series = series.reshape(len(series), chain.rows.nu)
    values = Evidence((), blocks, rows, singles.reshape(len(rows)), int(first), series)
    is_inside = (blocks >= step) & (rows >= 0) & (rows < chain.rows.following)
    if not (is_inside.all() and 0 <= step <= min(first, extent) and first > 0 and values.extent <= extent):
        raise ValueError("its kept values lie outside the kept steps")
    chain.require_step(extent, "Its last step", 0)
    return Past(origin, values, extent)
