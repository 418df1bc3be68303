"""Reads beliefs about the variables of a few of a DLM's steps."""

from collections.abc import Sequence

import numpy as np

from ...values.arrays import Ints
from ..blocks import Block
from ..joint import Carried, Piece, carry
from .readings import chunk_length, smoothed_blocks
from .trajectory import Trajectory


def latest(trajectory: Trajectory, rows: Ints) -> Block:
    """Rows of the last block, whose next port is still unit noise."""
    segment = trajectory.holding(step := trajectory.stop - 1)
    means, factors = segment.expand(trajectory.system, np.array([step]))
    return Block(means[0].take(rows, 1).T, factors[0].take(rows, 1).T)


def marginals(trajectory: Trajectory, steps: Ints, stop: int, port: Block) -> dict[int, Block]:
    """The variables in the blocks of these ascending steps, given the port before step `stop`."""
    found = dict[int, Block]()
    gaps = np.flatnonzero(np.diff(steps) > chunk_length(trajectory.system))
    for run in reversed(np.split(steps, gaps + 1) if len(steps) else []):
        port = trajectory.port_before(run.item(-1) + 1, stop, port)
        stop = run.item(-1) + 1
        found |= smoothed_blocks(trajectory, run, port)
    return found


def joint(
    trajectory: Trajectory, wanted: Sequence[tuple[int, Ints, Ints]], carried: Carried | None, reached: int, stop: int
) -> tuple[Carried, list[Piece]]:
    """Carry any rows from step `reached`, and then the wanted ones, forward to step `stop`."""
    d = trajectory.system.states
    port = slice(trajectory.system.rows.port, None)
    pieces = list[Piece]()
    for step, rows, places in wanted:
        if carried is not None and reached < step:
            carried = carry([carried.through(trajectory.link(reached, step))], pieces)
        (mean,), (factor,) = trajectory.holding(step).expand(trajectory.system, np.array([step]))
        parts = [(places, Block(mean.take(rows, 1).T, factor.take(rows, 1).T, d))]
        if carried is not None:
            parts.append(carried.through(Block(mean[:, port].T, factor[:, port].T, d)))
        carried = carry(parts, pieces)
        reached = step + 1
    assert carried is not None
    return carry([carried.through(trajectory.link(reached, stop))], pieces) if reached < stop else carried, pieces
