"""Beliefs about a run of a DLM's steps, read from a track. Factors here are transposed: (step, column, row)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .blocks import Block, widened
from .kernels import chain
from .stretch import Port, Stretch
from .template import Template
from .track import Track

_CHUNK_BYTES = 4 * 2**20


class Selection(NamedTuple):
    """Rows `start` to `stop` of each block, or F times the theta rows there that `states` marks with a 1."""

    start: int
    stop: int
    states: Floats | None = None


class Chunk(NamedTuple):
    """Steps from `start`: means (S, K, rows) and factors (S, columns, rows)."""

    start: int
    means: Floats
    factors: Floats


def smoothed_states(track: Track, start: int, stop: int, after: Block, full: bool) -> tuple[Floats, Floats]:
    """theta's expectations and its variances, or only its sds, given the port after the last step."""
    d, port = track.template.states, Port(Block(after.mean[:, :1], after.factor))
    means, spreads = np.empty((stop - start, 1, d)), np.empty((stop - start, d if full else 1, d))
    for each in reversed(track.between(start, stop)):
        steps = slice(each.start - start, each.stop - start)
        each.retreat(track.template, port, chain.VARIANCES if full else chain.DIAGONALS, means[steps], spreads[steps])
    return means[:, 0], spreads if full else spreads[:, 0]


def smoothed(track: Track, start: int, stop: int, after: Block, selection: Selection) -> Iterator[Chunk]:
    """Selected rows given all the evidence, from the last step back."""
    stretches = _short_stretches(track, start, stop)
    d, sides = track.template.states, max(after.mean.shape[1], *(each.shifts.shape[1] for each in stretches))
    port = Port(Block(widened(after.mean, sides), after.factor))
    for each in reversed(stretches):
        port_means, port_factors = (
            np.empty((each.stop - each.start, sides, d)),
            np.empty((each.stop - each.start, d, d)),
        )
        each.retreat(track.template, port, chain.PORTS, port_means, port_factors)
        yield with_ports(_expanded(track.template, each, selection), port_means, port_factors)


def filtered(track: Track, start: int, stop: int, selection: Selection) -> Iterator[Chunk]:
    """Selected rows given the evidence up to their own block, when the next port is still unit noise."""
    return (_expanded(track.template, each, selection) for each in _short_stretches(track, start, stop))


def predicted(track: Track, start: int, stop: int) -> Iterator[Chunk]:
    """x given the evidence before its step."""
    for each in _short_stretches(track, start, stop):
        (means, factors), (F, V) = each.predictions(), track.template.observation(each.start, each.stop)
        noise = np.broadcast_to(V, (len(means), *V.shape[1:]))
        yield Chunk(each.start, means[:, None] @ F, np.concatenate((factors @ F, noise), axis=1))


def with_ports(chunk: Chunk, port_means: Floats, port_factors: Floats) -> Chunk:
    """Put beliefs about each step's next port in the place of its coordinates."""
    d = port_means.shape[2]
    slopes = chunk.factors[:, :d]
    means = port_means @ slopes
    means[:, : chunk.means.shape[1]] += chunk.means
    return Chunk(chunk.start, means, np.concatenate((port_factors @ slopes, chunk.factors[:, d:]), axis=1))


def moments(chunk: Chunk, full: bool) -> tuple[Floats, Floats]:
    """Expectations, and variances or only sds."""
    if full:
        return chunk.means[:, 0], chunk.factors.transpose(0, 2, 1) @ chunk.factors
    return chunk.means[:, 0], np.sqrt(np.einsum("tcr,tcr->tr", chunk.factors, chunk.factors))


def _expanded(template: Template, stretch: Stretch, selection: Selection) -> Chunk:
    steps = np.arange(stretch.start, stretch.stop)
    means, factors = (each[:, :, selection.start : selection.stop] for each in stretch.expand(template, steps))
    if selection.states is None:
        return Chunk(stretch.start, means, factors)
    loadings = template.observation(stretch.start, stretch.stop)[0] * selection.states[:, None]
    return Chunk(stretch.start, means @ loadings, factors @ loadings)


def _short_stretches(track: Track, start: int, stop: int) -> list[Stretch]:
    """Full blocks are several times the size of records, so they are made a few at a time."""
    template = track.template
    length = max(1, _CHUNK_BYTES // (8 * template.rows.total * (template.states + template.noises)))
    return [
        each.cut(step, step + length)
        for each in track.between(start, stop)
        for step in range(each.start, each.stop, length)
    ]
