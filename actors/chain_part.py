"""A shard's part of a DLM: a range of steps. States pass to the next shard, and ports back to the previous."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ..beliefs.blocks import Block, substitute
from ..beliefs.chain import readings
from ..beliefs.chain.diffuse import Diffuse, Information, Start, combined
from ..beliefs.chain.ledger import Ledger
from ..beliefs.chain.readings import Reading, Selection
from ..beliefs.chain.stretch import State, advance
from ..beliefs.chain.sweep import Evidence, Summary, Sweep
from ..beliefs.chain.template import Template
from ..beliefs.chain.track import Track
from ..beliefs.joint import Carried, Piece, carry
from ..values.arrays import Floats, Ints
from .messages import Post, Work


class Span(NamedTuple):
    """The shards in a read: the one with the last data, and those of the first and last steps needed.

    `stop` is the step after the last one needed; the port before it is still unit noise.
    """

    frontier: int
    low: int
    high: int
    stop: int


class Version(NamedTuple):
    track: Track
    ledger: Ledger
    changed_from: int = 0


class ChainPart:
    """Steps `start` to `stop`. Only the first shard has an `initial` state."""

    def __init__(
        self, index: int, post: Post, start: int, stop: int, matrices: Sequence[Any], initial: Sequence[Any] | None
    ) -> None:
        self._index, self._post, self._start, self._stop = index, post, start, stop
        F, G, V, W, noisy, diffuse = matrices
        self._template = template = Template(F, G, V, W, start, noisy, Diffuse(*diffuse))
        q = template.unknowns
        nothing = np.empty((0, 1 + q, template.series))
        stretches = [] if initial is None else [advance(template, 0, State(*initial), nothing, keep_errors=q > 0)[0]]
        self.prior = Version(Track(template, stretches), Ledger(((start, Information.none(q)),)))
        self._prior_so_far = self.prior.track

    def settle(self, version: Version) -> Version:
        return Version(version.track.tidied(version.changed_from), version.ledger.settled())

    def adjust(
        self, version: Version, evidence: Sequence[Any], start: int, stop: int, first: int, last: int
    ) -> Work[tuple[Version, tuple[Floats, Information | None]]]:
        """Sweep this shard's share of the steps from `start` to `stop`, which shards `first` to `last` hold.

        The result is the change in the score, and what the shard tells of a diffuse start if that has changed.
        """
        if not first <= self._index <= last:
            return version, (np.zeros(3), None)
        start, stop = max(start, self._start), min(stop, self._stop)
        sweep, onward = Sweep(version.track, Evidence(*evidence), stop), self._index < last
        if self._index == first:
            state = version.track.state(start)
        else:
            yield from self._draft(sweep, start, onward)
            state = State(*(yield "state"))
        track, score = sweep.run(start, state)
        if onward:
            if self._index == first:
                self._post(self._index + 1, "guess", track.state(stop))
            self._post(self._index + 1, "state", track.state(stop))
        ledger = version.ledger.redone(track, start, track.stop) if self._template.unknowns else version.ledger
        return Version(track, ledger, start), (score, None if ledger.total is version.ledger.total else ledger.total)

    def _draft(self, sweep: Sweep, start: int, onward: bool) -> Work[None]:
        """Work ahead while the previous shard is busy, and pass on a guess at the last state."""
        reduced = sweep.draft_unknown(start) if sweep.is_large(start) else None
        guess = (yield "guess") if isinstance(reduced, Summary) else None
        if isinstance(reduced, Summary):
            reduced = None if guess is None else reduced.applied(State(*guess))
        if onward:
            self._post(self._index + 1, "guess", reduced)
        if guess is not None:
            sweep.draft_from(start, State(*guess))

    def latest(self, version: Version, rows: Ints) -> tuple[Floats, Floats]:
        """Rows of the last block with data. Its next port is still unit noise, so it needs nothing from others."""
        stretch = version.track.holding(step := version.track.stop - 1)
        means, factors = stretch.expand(self._template, np.array([step]))
        return means[0].take(rows, 1).T, factors[0].take(rows, 1).T

    def marginals(self, version: Version, span: Span, steps: Ints) -> Work[dict[int, tuple[Floats, Floats]]]:
        """The mean and factor of the variables in the blocks of these ascending steps."""
        track, stop, port = yield from self._reach(version, Span(*span), backward=True)
        found: dict[int, tuple[Floats, Floats]] = {}
        selection = Selection(0, self._template.rows.port)
        for run in reversed(np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else []):
            start, after = int(run[0]), int(run[-1]) + 1
            port, stop = track.port_before(after, stop, port), after
            for first, means, factors in readings.smoothed(track, start, after, port, selection):
                found |= {first + k: (means[k].T, factors[k].T) for k in range(len(means))}
        return found

    def series(
        self, version: Version, span: Span, reading: Reading, information: Sequence[Any] | None
    ) -> Work[tuple[Floats, Floats] | None]:
        """This shard's share of a reading. `information` on a diffuse start is from all shards or all earlier ones."""
        start, stop, selection, given, form = reading
        track, end, port = yield from self._reach(version, Span(*span), backward=given == "all")
        start, stop, selection = max(start, self._start), min(stop, self._stop), Selection(*selection)
        if start >= stop:
            return None
        unknowns: Iterator[Start | None] = repeat(None)
        if given == "all":
            port = track.port_before(stop, end, port)
            unknowns = repeat(None if information is None else Start.given(Information(*information)))
            if selection.start == self._template.rows.theta and selection.states is None:
                return readings.smoothed_states(track, start, stop, port, next(unknowns), form == "variances")
            chunks = readings.smoothed(track, start, stop, port, selection)
        else:
            lag = int(given == "before")
            chunks = readings.predicted(track, start, stop) if lag else readings.filtered(track, start, stop, selection)
            if information is not None:
                earlier = combined((Information(*information), version.ledger.until(track, start).total))
                unknowns = readings.running_starts(track, start, stop, earlier, lag)
        results: list[Floats] = []
        for chunk, unknown in zip(chunks, unknowns, strict=False):
            parts = readings.in_form(self._template, chunk, unknown, selection, form)
            results = results or [np.empty((stop - start, *part.shape[1:])) for part in parts]
            for result, part in zip(results, parts, strict=True):
                result[chunk.start - start :][: len(part)] = part
        return results[0], results[1]

    def joint(
        self, version: Version, span: Span, wanted: Sequence[tuple[int, Ints, Ints]]
    ) -> Work[tuple[Carried | None, list[Piece]]]:
        """Carry rows forward to the focus. `wanted` has steps in order, with rows and their places."""
        span = Span(*span)
        track, stop, _ = yield from self._reach(version, span, backward=False)
        pieces: list[Piece] = []
        if self._index < span.low:
            return None, pieces
        carried = Carried(*(yield "rows")) if self._index > span.low else None
        d, reached, port = self._template.states, self._start, slice(self._template.rows.port, None)
        for step, rows, places in wanted:
            if carried is not None and reached < step:
                carried = carry([carried.through(track.link(reached, step))], pieces)
            means, factors = track.holding(step).expand(self._template, np.array([step]))
            mean, factor = means[0], factors[0]
            parts = [(places, Block(mean.take(rows, 1).T, factor.take(rows, 1).T, d))]
            if carried is not None:
                parts.append(carried.through(Block(mean[:, port].T, factor[:, port].T, d)))
            carried, reached = carry(parts, pieces), step + 1
        assert carried is not None
        if reached < stop:
            carried = carry([carried.through(track.link(reached, stop))], pieces)
        if self._index == span.high:
            return carried, pieces
        self._post(self._index + 1, "rows", carried)
        return None, pieces

    def _reach(self, version: Version, span: Span, backward: bool) -> Work[tuple[Track, int, Any]]:
        """Extend the track, without data, as far as the read needs. Returns it, its stop, and the port there."""
        is_prior = version is self.prior
        track, stop = self._prior_so_far if is_prior else version.track, min(span.stop, self._stop)
        state = State(*(yield "state")) if self._index > span.frontier else None
        if track.stop < stop:
            start = max(track.stop, self._start)
            state = track.state(start) if track.stretches else state
            assert state is not None
            sides = len(state.mean)
            track = Sweep(track, Evidence.none(sides if sides > 1 + self._template.unknowns else 1), stop).run(
                start, state
            )[0]
            if is_prior:  # Diagnostics ask for the prior of each new step in turn.
                self._prior_so_far = track = track.tidied(stop)
        if span.frontier <= self._index < span.high:
            self._post(self._index + 1, "state", track.state(stop))
        if not backward or self._index < span.low:
            return track, stop, None
        # The link is ready before the port arrives, so the previous shard need not wait for this one's read.
        link = track.link(self._start, stop) if self._index > span.low else None
        d = self._template.states
        port = Block(*(yield "port")) if self._index < span.high else Block(np.zeros((d, 1)), np.eye(d))
        if link is not None:
            self._post(self._index - 1, "port", substitute(link, port).narrowed())
        return track, stop, port
