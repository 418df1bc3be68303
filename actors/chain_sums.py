"""A shard's part in a walk of weighted sums along a DLM: their ports pass to the next shard, and then back."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..beliefs.blocks import Block
from ..beliefs.chain.draws import NoiseSource
from ..beliefs.chain.sums import Listed, Passage, Picked, Picks
from ..beliefs.chain.trajectory import Trajectory
from ..values.arrays import Floats
from .messages import Send, Work


class Weigh(NamedTuple):
    """Walk sums with this shard's `weights`, from step `start` to the focus, and back if anything `is_wanted`.

    `unknown` is the variance of a diffuse start. The `picks` get covariances, or if it `weighs`, their values' weights.
    """

    start: int
    weights: Listed
    unknown: Floats
    is_wanted: bool
    picks: Picks
    weighs: bool


class Weighed(NamedTuple):
    """Only the last shard has the `totals`: for each sum, its variance given a diffuse start and its mean's columns."""

    totals: Floats | None
    picked: Picked


class Draw(NamedTuple):
    """Draw the steps from `start` to `stop`, given these `shares` of the mean's columns, and take the `picks`."""

    start: int
    stop: int
    source: NoiseSource
    shares: Floats
    picks: Picks


class Place(NamedTuple):
    """A `shard`, its `trajectory` as far as a read needs it, and its steps in that read."""

    shard: int
    send: Send
    trajectory: Trajectory
    start: int
    stop: int
    is_first: bool
    is_last: bool


def weigh(place: Place, request: Weigh) -> Work[Weighed]:
    system = place.trajectory.system
    count = request.weights.values.shape[1]
    weighing = partial(request.weights.table, system.rows.following)
    picked = Picked.zeros(system, request.picks, count)
    passage = Passage(place.trajectory, max(place.start, request.start), place.stop, count, weighing)
    port = np.zeros((count, system.states))
    totals = np.zeros((count, 2 + system.unknowns))
    if not place.is_first:
        port, totals = map(np.array, (yield "onward"))
    port = passage.pull(port, totals)
    if place.is_last:
        totals[:, 0] += np.square(port).sum(axis=1)
    else:
        place.send(place.shard + 1, "onward", (port, totals))
    if request.is_wanted:
        # No later value has a weight, and the last port's covariance with a sum is that sum's weight on it.
        carried = port * (not request.weighs)
        shares = np.pad(totals[:, 2:] @ request.unknown, ((0, 0), (1, 0)))
        if not place.is_last:
            carried, shares = map(np.array, (yield "back"))
        passage.push(carried, shares, request.weighs, request.picks, picked)
        if not place.is_first:
            place.send(place.shard - 1, "back", (carried, shares))
    return Weighed(totals if place.is_last else None, picked)


def draw(place: Place, request: Draw, port: Block) -> Work[Picked | None]:
    """`port` has beliefs about the one after the shard's steps."""
    trajectory, (_, _, source, shares, picks) = (place.trajectory, request)
    system = place.trajectory.system
    start = max(place.start, request.start)
    stop = min(place.stop, request.stop)
    if start >= stop:
        return None
    passage = Passage(trajectory, start, stop, source.size, partial(source.weights, system))
    picked = Picked.zeros(system, picks, source.size)
    first = source.first_port(trajectory.state(start).factor) if start == request.start else (yield "onward")
    last = passage.pull(first, np.zeros((source.size, 1)))
    if stop == request.stop:
        carried = source.last_port(
            trajectory.state(stop).factor, trajectory.port_before(stop, place.stop, port), shares
        )
    else:
        place.send(place.shard + 1, "onward", last)
        carried = np.array((yield "back"))
    passage.push(carried, shares, False, picks, picked)
    if start > request.start:
        place.send(place.shard - 1, "back", carried)
    return picked
