"""Beliefs about a run of a DLM's steps, read from a trajectory. Factors here are transposed: (step, column, row)."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...values.arrays import Floats, Ints
from ..blocks import Block, widened, with_infinities
from .diffuse import Information, Start
from .kernels import walks as chain
from .recomputed import Recomputed
from .segment import Port
from .system import Rows, SystemMatrices
from .trajectory import Steps, Trajectory

_CHUNK_BYTES = 4 * 2**20


class Selection(NamedTuple):
    """Rows `start` to `stop` of each block, or F times the theta rows there that `states` marks with a 1.

    The signal also has the series' intercepts.
    """

    start: int
    stop: int
    states: Floats | None = None
    is_signal: bool = False

    def units(self, system: SystemMatrices) -> Floats:
        return system.diffuse.units[slice(system.series) if self.states is not None else slice(*self[:2])]


class Reading(NamedTuple):
    """Rows of the blocks from `start` to `stop`, `given` "all" data, those "so far", or those "before".

    The `form` is "variances" or "sds". For the caller to work on, it is "factors" given a diffuse start, the
    means and factors of that "start", or the lower "triangles" of the variances, where the reading `packs`.
    """

    start: int
    stop: int
    selection: Selection
    given: str
    form: str

    def packs(self, rows: Rows) -> bool:
        """Whether triangles could stand for its variances, which then take little over half as long to send."""
        is_theta = self.selection == Selection(rows.theta, rows.following) if self.selection.states is None else False
        return is_theta and (self.given, self.form) == ("all", "variances") and rows.following - rows.theta > 1


class Chunk(NamedTuple):
    """Steps from `start`: means (S, K, rows) and factors (S, columns, rows)."""

    start: int
    means: Floats
    factors: Floats


def smoothed_states(
    trajectory: Trajectory, start: int, stop: int, port: Port, unknown: Start | None, form: str
) -> tuple[Floats, Floats, Port]:
    """theta's expectations and its spreads in this form, given the port after the last step; and the first port."""
    system = trajectory.system
    d = system.states
    is_packed = form == "triangles"
    output, shape = (chain.DIAGONALS, (1, d)) if form == "sds" else (chain.VARIANCES, (d, d))
    means = np.empty((stop - start, 1, d))
    spreads = np.empty((stop - start, *((1, d * (d + 1) // 2) if is_packed else shape)))
    for segment in reversed(trajectory.between(start, stop)):
        if segment.sides > len(port.mean):
            port = port.widened(segment.sides)
        is_direct = len(port.mean) == 1 and not (is_packed and isinstance(segment, Recomputed))
        for each in [segment] if is_direct else reversed(_short(system, segment)):
            steps = slice(each.start - start, each.stop - start)
            count = each.stop - each.start
            if is_direct:
                each.retreat(system, port, chain.TRIANGLES if is_packed else output, means[steps], spreads[steps])
                continue
            columns = np.empty((count, len(port.mean), d))
            own = np.empty((count, *shape))
            each.retreat(system, port, output, columns, own)
            means[steps, 0], own = solved(
                columns, own[:, 0] if form == "sds" else own, unknown, system.diffuse.units[-d:]
            )
            spreads[steps] = (own[:, np.tri(d, dtype=bool)] if is_packed else own).reshape(spreads[steps].shape)
    return means[:, 0], spreads if form == "variances" else spreads[:, 0], port


def smoothed(trajectory: Trajectory, start: int, stop: int, after: Block, selection: Selection) -> Iterator[Chunk]:
    """Selected rows given all the evidence, from the last step back."""
    segments = []
    for each in trajectory.between(start, stop):
        segments += [each] if _unwinds(each, selection) else _short(trajectory.system, each)
    port = _port_after(segments, after)
    sides, d = port.mean.shape
    for each in reversed(segments):
        if isinstance(each, Recomputed) and _unwinds(each, selection):
            yield _with_intercepts(
                trajectory.system, Chunk(each.start, *each.unwound(port, selection.states)), selection
            )
            continue
        means = np.empty((each.stop - each.start + 1, sides, d))
        factors = np.empty((each.stop - each.start + 1, d, d))
        each.retreat(trajectory.system, port, chain.PORTS, means[1:], factors[1:])
        if selection.states is None:
            yield with_ports(_expanded(trajectory.system, each, selection), means[1:], factors[1:])
        else:  # theta depends only on the port before its step, so no rotation need be repeated.
            means[0] = port.mean
            factors[0] = port.factor
            chunk = _loaded(trajectory.system, Chunk(each.start, *each.predictions()), selection)
            yield with_ports(chunk, means[:-1], factors[:-1])


def smoothed_blocks(trajectory: Trajectory, steps: Ints, after: Block) -> dict[int, Block]:
    """The variables at these ascending steps, given the port after the last."""
    system = trajectory.system
    segments = _short_segments(trajectory, steps.item(0), steps.item(-1) + 1)
    port = _port_after(segments, after)
    found = dict[int, Block]()
    sides, d = port.mean.shape
    for each in reversed(segments):
        means = np.empty((each.stop - each.start, sides, d))
        factors = np.empty((each.stop - each.start, d, d))
        each.retreat(system, port, chain.PORTS, means, factors)
        if len(own := steps[slice(*steps.searchsorted((each.start, each.stop)))]):
            chunk = Chunk(each.start, *(part[:, :, : system.rows.port] for part in each.expand(system, own)))
            _, means, factors = with_ports(chunk, means[own - each.start], factors[own - each.start])
            found |= {step: Block(means[k].T, factors[k].T) for k, step in enumerate(own.tolist())}
    return found


def filtered(trajectory: Trajectory, start: int, stop: int, selection: Selection) -> Iterator[Chunk]:
    """Selected rows given the evidence up to their own block, when the next port is still unit noise."""
    return (_expanded(trajectory.system, each, selection) for each in _short_segments(trajectory, start, stop))


def predicted(trajectory: Trajectory, start: int, stop: int) -> Iterator[Chunk]:
    """x given the evidence before its step."""
    for each in _short_segments(trajectory, start, stop):
        means, factors = each.predictions()
        F, V = trajectory.system.observation(each.start, each.stop)
        noise = np.broadcast_to(V, (len(means), *V.shape[1:]))
        means = means @ F
        means[:, 0] += trajectory.system.series_intercepts(each.start, each.stop)
        yield Chunk(each.start, means, np.concatenate((factors @ F, noise), axis=1))


def with_ports(chunk: Chunk, port_means: Floats, port_factors: Floats) -> Chunk:
    """Put beliefs about each step's next port in the place of its coordinates."""
    d = port_means.shape[2]
    slopes, times = chunk.factors[:, :d], np.multiply if d == 1 else np.matmul  # The same, and far quicker.
    means = times(port_means, slopes)
    means[:, : chunk.means.shape[1]] += chunk.means
    return Chunk(chunk.start, means, np.concatenate((times(port_factors, slopes), chunk.factors[:, d:]), axis=1))


def in_form(
    system: SystemMatrices, chunk: Chunk, unknown: Start | None, selection: Selection, form: str
) -> tuple[Floats, Floats]:
    steps = len(chunk.means)
    q = system.unknowns
    if form == "start":
        return (np.zeros((steps, 1, q)), np.zeros((steps, q, q))) if unknown is None else unknown[:2]
    if form == "factors":
        return np.pad(chunk.means, ((0, 0), (0, 1 + q - chunk.means.shape[1]), (0, 0))), chunk.factors
    return solved(*moments(chunk, form == "variances"), unknown, selection.units(system))


def moments(chunk: Chunk, full: bool) -> tuple[Floats, Floats]:
    """Means (S, K, rows), and variances or only sds."""
    if full:
        return chunk.means, chunk.factors.transpose(0, 2, 1) @ chunk.factors
    return chunk.means, np.sqrt(np.einsum("tcr,tcr->tr", chunk.factors, chunk.factors))


def solved(means: Floats, spreads: Floats, unknown: Start | None, units: Floats) -> tuple[Floats, Floats]:
    """Expectations and variances or sds, from those given a diffuse start."""
    if unknown is None or means.shape[1] == 1:
        return means[:, 0], spreads
    means, factors, flat = unknown.applied(means, units)
    if spreads.ndim == 3:
        return means[:, 0], with_infinities(spreads + factors.mT @ factors, flat)
    return means[:, 0], np.where(flat.any(axis=1), np.inf, np.hypot(spreads, np.linalg.norm(factors, axis=1)))


def running_starts(
    trajectory: Trajectory, start: int, stop: int, earlier: Information, lag: int
) -> Iterator[Start | None]:
    """For each chunk of `filtered`, beliefs about a diffuse start given the data up to `lag` before each step."""
    for each in _short_segments(trajectory, start, stop):
        if not each.responds:
            yield None
            continue
        running = earlier.running(each.start_errors(trajectory.system))
        earlier = Information._make(part[-1] for part in running)
        yield Start.given(Information._make(part[1 - lag : len(part) - lag] for part in running))


def _port_after(segments: list[Steps], after: Block) -> Port:
    """With as many columns of means as any of these segments has."""
    sides = max(after.mean.shape[1], *(each.sides for each in segments))
    return Port(widened(after.mean, sides), after.factor)


def _expanded(system: SystemMatrices, segment: Steps, selection: Selection) -> Chunk:
    steps = np.arange(segment.start, segment.stop)
    means, factors = (each[:, :, selection.start : selection.stop] for each in segment.expand(system, steps))
    chunk = Chunk(segment.start, means, factors)
    return chunk if selection.states is None else _loaded(system, chunk, selection)


def _loaded(system: SystemMatrices, states: Chunk, selection: Selection) -> Chunk:
    """What the selected states add to x."""
    assert selection.states is not None
    start = states.start
    stop = states.start + len(states.means)
    loadings = system.observation(start, stop)[0] * selection.states[:, None]
    return _with_intercepts(system, Chunk(start, states.means @ loadings, states.factors @ loadings), selection)


def _with_intercepts(system: SystemMatrices, chunk: Chunk, selection: Selection) -> Chunk:
    if selection.is_signal:
        chunk.means[:, 0] += system.series_intercepts(chunk.start, chunk.start + len(chunk.means))
    return chunk


def _unwinds(segment: Steps, selection: Selection) -> bool:
    return selection.states is not None and isinstance(segment, Recomputed) and segment.unwinds


def _short_segments(trajectory: Trajectory, start: int, stop: int) -> list[Steps]:
    return [part for each in trajectory.between(start, stop) for part in _short(trajectory.system, each)]


def chunk_length(system: SystemMatrices) -> int:
    """Full blocks are several times the size of records, so they are made only so many at a time."""
    return max(1, _CHUNK_BYTES // (8 * system.rows.total * (system.states + system.noises)))


def _short(system: SystemMatrices, segment: Steps) -> list[Steps]:
    length = chunk_length(system)
    return [segment.cut(step, step + length) for step in range(segment.start, segment.stop, length)]


def given_all(
    trajectory: Trajectory, reading: Reading, after: Block, information: Information | None
) -> tuple[Floats, Floats]:
    """A reading given the port after its last step, and all that is known of a diffuse start."""
    start, stop, selection, _, form = reading
    unknown = None if information is None else Start.given(information)
    if selection.start == trajectory.system.rows.theta and selection.states is None:
        return smoothed_states(trajectory, start, stop, Port(after.mean, after.factor), unknown, form)[:2]
    return _gathered(
        trajectory, reading, smoothed(trajectory, start, stop, after, selection), itertools.repeat(unknown)
    )


def in_parts(
    trajectory: Trajectory, reading: Reading, after: Block, information: Information | None
) -> Iterator[tuple[int, Floats, Floats]]:
    """As `given_all`, some steps at a time from the last back, so that no more are ever in memory."""
    start, stop, selection, _, form = reading
    unknown = None if information is None else Start.given(information)
    if selection.start == trajectory.system.rows.theta and selection.states is None:
        port = Port(after.mean, after.factor)
        for each in reversed(trajectory.between(start, stop)):
            means, spreads, port = smoothed_states(trajectory, each.start, each.stop, port, unknown, form)
            yield each.start, means, spreads
    else:
        for chunk in smoothed(trajectory, start, stop, after, selection):
            yield chunk.start, *in_form(trajectory.system, chunk, unknown, selection, form)


def in_runs(parts: Iterator[tuple[Any, ...]], numbers: int) -> Iterator[tuple[Any, ...]]:
    """Join parts such as those of `in_parts`, until their first arrays have about so many numbers."""
    waiting: list[tuple[Any, ...]] = []
    size = 0
    for part in itertools.chain(parts, [None]):
        if part is not None:
            waiting.append(part)
            size += part[1].size
        if waiting and (part is None or size >= numbers):
            starts, *arrays = zip(*reversed(waiting), strict=True)
            joined = starts[0], *map(np.concatenate, arrays)
            waiting.clear()
            size = 0
            del arrays
            yield joined


def given_earlier(trajectory: Trajectory, reading: Reading, information: Information | None) -> tuple[Floats, Floats]:
    """A reading given the data up to or before each step. `information` is that before its first."""
    start, stop, selection, given, _ = reading
    lag = int(given == "before")
    chunks = predicted(trajectory, start, stop) if lag else filtered(trajectory, start, stop, selection)
    unknowns = (
        itertools.repeat(None) if information is None else running_starts(trajectory, start, stop, information, lag)
    )
    return _gathered(trajectory, reading, chunks, unknowns)


def _gathered(
    trajectory: Trajectory, reading: Reading, chunks: Iterator[Chunk], unknowns: Iterator[Start | None]
) -> tuple[Floats, Floats]:
    results: list[Floats] = []
    for chunk, unknown in zip(chunks, unknowns, strict=False):
        parts = in_form(trajectory.system, chunk, unknown, reading.selection, reading.form)
        results = results or [np.empty((reading.stop - reading.start, *part.shape[1:])) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[chunk.start - reading.start :][: len(part)] = part
    return results[0], results[1]
