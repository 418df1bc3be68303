"""Questions about a DLM that have an answer at every step."""

from typing import Any

import numpy as np

from ...beliefs.chain.readings import Chunk, Reading, Selection, moments, with_ports
from ...models.series.chain import Chain
from ...values.arrays import Floats
from ...values.errors import DataError, suggestion
from ...values.limits import require_gatherable, require_memory
from ...values.results import SeriesBeliefs
from ..planning.chain_planner import ChainPlanner
from ..planning.engine import Engine
from ..rounds.evidence import step_of


def read_series(
    chain: Chain, engine: Engine, name: str, first: Any, last: Any, full_variance: bool, filtered: bool
) -> SeriesBeliefs:
    model = chain.spec
    planner = engine.planner
    assert isinstance(planner, ChainPlanner)
    reading, columns, start = reading_of(chain, engine, name, first, last)
    lag = 1 if name == "omega" else 0
    selection = reading.selection
    n = len(columns)
    stop = reading.stop - 1 + lag
    numbers = (stop - start + 1) * n * (n + 1 if full_variance else 2)
    what = f"The series {name!r} up to step {stop:,}"
    if engine.has_scans:
        require_gatherable(numbers, what, "Ask for fewer steps with first and last, or use write_series.")
    require_memory(8 * numbers, what)
    given = "before" if name == "x" else "so far"
    form = "variances" if full_variance else "sds"

    def read() -> tuple[Floats, Floats]:
        if not (filtered and lag):
            return planner.series(reading._replace(given=given if filtered else "all", form=form))
        # omega[t] is in the block before step t, and learns of that step's data through the port.
        earlier = planner.series(Reading(start - 1, stop, selection, given, "factors"))
        ports = Reading(start, stop + 1, Selection(chain.rows.port, chain.rows.total), given, "factors")
        chunk = with_ports(Chunk(start, *earlier), *planner.series(ports))
        if chain.unknowns:  # And through the start, which acts as another port.
            slopes = np.concatenate((chunk.means[:, 1:], chunk.factors), axis=1)
            chunk = with_ports(Chunk(start, chunk.means[:, :1], slopes), *planner.series(ports._replace(form="start")))
        means, spreads = moments(chunk, full_variance)
        return means[:, 0], spreads

    with np.errstate(all="ignore"):
        means, spreads = engine.ask(read)
        # Whatever overflows goes on doing so, and only a forecast has not been checked already.
        sound = ~np.isnan(spreads[-1]) if chain.unknowns else np.isfinite(spreads[-1])
        if not (np.isfinite(means[-1]).all() and sound.all()):
            raise DataError(
                f"Beliefs about {name!r} overflow by step {stop:,}. The model explodes; ask for fewer steps."
            )
    variance, sd = (spreads, None) if full_variance else (None, spreads)
    labels = model.timeline.labels if model.timeline else _step_numbers
    return SeriesBeliefs(name, columns, start, engine.last_observed(), means, variance, sd, labels)


def reading_of(chain: Chain, engine: Engine, name: str, first: Any, last: Any) -> tuple[Reading, tuple[str, ...], int]:
    """That of a series' sds given all the data; with its columns, and its first step."""
    selection, columns = selection_of(chain, name)
    start = max(chain.first_kept, 1) if first is None else step_of(chain, first, "first")
    stop = max(chain.spec.steps, engine.extent, start) if last is None else step_of(chain, last, "last")
    chain.require_step(start, f"first={start if first is None else first!r}", 0 if name == "theta" else 1)
    chain.require_step(stop, f"last={last!r}", 0)
    if stop < start:
        raise DataError(f"last is step {stop:,}, which is before first, step {start:,}.")
    lag = 1 if name == "omega" else 0
    return Reading(start - lag, stop + 1 - lag, selection, "all", "sds"), columns, start


def selection_of(chain: Chain, name: str) -> tuple[Selection, tuple[str, ...]]:
    model = chain.spec
    rows = chain.rows
    parts = {"theta": model.states, "omega": model.states, "x": model.series, "nu": model.series}
    spans = {"signal": (0, len(model.states)), **model.spans}
    if not isinstance(name, str) or name not in parts | spans:
        known = [*parts, *spans]
        raise DataError(f"There is no series {name!r}.{suggestion(str(name), known)} The model has {', '.join(known)}.")
    if name in parts:
        return Selection(getattr(rows, name), getattr(rows, name) + len(parts[name])), parts[name]
    states = np.zeros(len(model.states))
    states[slice(*spans[name])] = 1.0
    return Selection(rows.theta, rows.following, states, name == "signal"), model.series


def _step_numbers(first: int, last: int) -> Any:
    import pandas as pd

    return pd.RangeIndex(first, last + 1, name="step")
