"""A shard's part of a DLM: a range of steps. States pass to the next shard, and ports back to the previous."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..beliefs.blocks import Block, substitute
from ..beliefs.chain import readings, walks
from ..beliefs.chain.diffuse import Information, combined
from ..beliefs.chain.origin import Origin
from ..beliefs.chain.readings import Reading
from ..beliefs.chain.running_totals import RunningTotals
from ..beliefs.chain.segment import State, advance, score_of
from ..beliefs.chain.sweep import Summary, Sweep
from ..beliefs.chain.system import Stacks, SystemMatrices
from ..beliefs.chain.trajectory import Trajectory
from ..beliefs.chain.values import Values
from ..beliefs.joint import Carried, Piece
from ..values.arrays import Floats, Ints
from .chain_sums import Draw, Place, Weigh, draw, weigh
from .messages import Send, Work


class Span(NamedTuple):
    """The shards in a read: the one with the last data, and those of the first and last steps needed.

    `stop` is the step after the last one needed; the port before it is still unit noise.
    """

    frontier: int
    low: int
    high: int
    stop: int


class ChainLoad(NamedTuple):
    """Steps `start` to `stop`, and the matrices for them. Only the first shard has an `origin`."""

    start: int
    stop: int
    stacks: Stacks
    origin: Origin | None

    def part(self, index: int, send: Send) -> "ChainPart":
        return ChainPart(index, send, self)


class Adjust(NamedTuple):
    """Sweep the steps from `start` to `stop`, which shards `first` to `last` hold, with this shard's `values`."""

    values: Values
    start: int
    stop: int
    first: int
    last: int
    is_scanned: bool = False


class Adjusted(NamedTuple):
    """The change in the score, and what the shard tells of a diffuse start if that has changed."""

    score: Floats
    information: Information | None = None


class Latest(NamedTuple):
    """Rows of the last block with data. Its next port is still unit noise, so it needs nothing from others."""

    rows: Ints


class Marginals(NamedTuple):
    """Beliefs about the variables in the blocks of these ascending steps."""

    span: Span
    steps: Ints


class Slopes(NamedTuple):
    """The same given the port after the last data, with a further column of means for each of its coordinates."""

    steps: Ints


class Reducer(Protocol):
    """A record that makes something small of a reading given all the data, without ever holding the whole."""

    def reduce(self, trajectory: Trajectory, reading: Reading, parts: Iterator[tuple[int, Floats, Floats]]) -> Any:
        """The `parts` are as from `readings.in_parts`."""


class Series(NamedTuple):
    """This shard's share of a reading, or what a `reducer` makes of it.

    `information` on a diffuse start is from all shards, or all earlier ones.
    """

    span: Span
    reading: Reading
    information: Information | None
    reducer: Reducer | None = None


class Joint(NamedTuple):
    """Carry rows forward to the focus. `wanted` has steps in order, with rows and their places in the answer."""

    span: Span
    wanted: Sequence[tuple[int, Ints, Ints]]


class Passed(NamedTuple):
    """What this shard's blocks before `step` leave to later ones."""

    span: Span
    step: int


class Remains(NamedTuple):
    """Their score and information, and the state at that step from the shard that has the one before."""

    score: Floats
    information: Information
    state: State | None


class Focus(NamedTuple):
    """The state after the last block with data."""


class Summed(NamedTuple):
    """A walk of weighted sums."""

    span: Span
    walk: Weigh | Draw


Question: TypeAlias = Focus | Latest | Marginals | Slopes | Series | Joint | Passed | Summed


class Version(NamedTuple):
    trajectory: Trajectory
    totals: RunningTotals
    changed_from: int = 0


class ChainPart:
    """Once steps have been forgotten, what is built on the prior is built on the origin, which has their data."""

    def __init__(self, index: int, send: Send, load: ChainLoad) -> None:
        self._index = index
        self._send = send
        self._start = load.start
        self._stop = load.stop
        self._system = SystemMatrices(load.stacks, load.start)
        origin = load.origin
        nothing = Information.none(self._system.unknowns)
        self.prior = self._version(origin and origin.prior_state, nothing)
        self._origin = self._version(origin.state, origin.information) if origin and origin.step else self.prior
        self._prior_so_far = self.prior.trajectory

    def _version(self, state: State | None, information: Information) -> Version:
        system = self._system
        q = self._system.unknowns
        nothing = np.empty((0, 1 + q, system.series))
        segments = [] if state is None else [advance(system, self._start, state, nothing, keep_errors=q > 0)[0]]
        return Version(Trajectory(system, segments), RunningTotals(((self._start, information),)))

    def settle(self, version: Version) -> Version:
        version = self._origin if version is self.prior else version
        return Version(version.trajectory.tidied(version.changed_from), version.totals.settled())

    def adjust(self, version: Version, request: Adjust) -> Work[tuple[Version, Adjusted]]:
        values, start, stop, first, last, self._system.is_scanned = request
        version = self._origin if version is self.prior else version
        if not first <= self._index <= last:
            return version, Adjusted(np.zeros(3))
        start = max(start, self._start)
        stop = min(stop, self._stop)
        sweep = Sweep(version.trajectory, values, stop)
        onward = self._index < last
        if self._index == first:
            state = version.trajectory.state(start)
        else:
            yield from self._speculate(sweep, start, onward)
            state = yield "state"
        trajectory, score = sweep.run(start, state)
        if onward:
            if self._index == first:
                self._send(self._index + 1, "guess", trajectory.state(stop))
            self._send(self._index + 1, "state", trajectory.state(stop))
        totals = version.totals.redone(trajectory, start, trajectory.stop) if self._system.unknowns else version.totals
        return Version(trajectory, totals, start), Adjusted(
            score, None if totals.total is version.totals.total else totals.total
        )

    def _speculate(self, sweep: Sweep, start: int, onward: bool) -> Work[None]:
        """Work ahead while the previous shard is busy, and pass on a guess at the last state."""
        reduced = sweep.speculate_unknown(start) if sweep.is_large(start) else None
        guess = (yield "guess") if isinstance(reduced, Summary) else None
        if isinstance(reduced, Summary):
            reduced = None if guess is None else reduced.applied(guess)
        if onward:
            self._send(self._index + 1, "guess", reduced)
        if guess is not None:
            sweep.speculate_from(start, guess)

    def answer(self, version: Version, request: Question) -> Work[Any]:
        if self._system.is_scanned:  # Each question finds out whether the files have changed.
            self._system.recalled = None
        match request:
            case Focus():
                return version.trajectory.state(version.trajectory.stop)
            case Latest(rows):
                return walks.latest(version.trajectory, rows)
            case Marginals(span, steps):
                trajectory, stop, port = yield from self._reach(version, span, backward=True)
                return walks.marginals(trajectory, steps, stop, port)
            case Slopes(steps):
                d = self._system.states
                sides = 1 + self._system.unknowns
                port = Block(np.eye(d, sides + d, sides), np.zeros((d, d)))
                return walks.marginals(version.trajectory, steps, version.trajectory.stop, port)
            case Series():
                return (yield from self._series(version, request))
            case Joint():
                return (yield from self._joint(version, request))
            case Summed(span, walk):
                trajectory, stop, port = yield from self._reach(version, span, backward=isinstance(walk, Draw))
                if self._index < span.low:
                    return None
                place = Place(
                    self._index,
                    self._send,
                    trajectory,
                    self._start,
                    stop,
                    self._index == span.low,
                    self._index == span.high,
                )
                return (yield from draw(place, walk, port) if isinstance(walk, Draw) else weigh(place, walk))
            case Passed(span, step):
                return self._remains(version, (yield from self._reach(version, span, backward=False))[0], step)

    def _remains(self, version: Version, trajectory: Trajectory, step: int) -> Remains | None:
        if step <= self._start:
            return None
        stop = min(step, self._stop)
        information = version.totals.until(trajectory, stop).total if self._system.unknowns else version.totals.total
        state = State._make(map(np.array, trajectory.state(step))) if step == stop else None
        return Remains(score_of(trajectory.between(self._start, stop)).copy(), information, state)

    def _series(self, version: Version, request: Series) -> Work[Any]:
        span, reading, information, reducer = request
        trajectory, end, port = yield from self._reach(version, span, backward=reading.given == "all")
        reading = reading._replace(start=max(reading.start, self._start), stop=min(reading.stop, self._stop))
        if reading.start >= reading.stop:
            return None
        if reading.given == "all":
            port = trajectory.port_before(reading.stop, end, port)
            if reducer is None:
                return readings.given_all(trajectory, reading, port, information)
            return reducer.reduce(trajectory, reading, readings.in_parts(trajectory, reading, port, information))
        if information is not None:
            information = combined((information, version.totals.until(trajectory, reading.start).total))
        return readings.given_earlier(trajectory, reading, information)

    def _joint(self, version: Version, request: Joint) -> Work[tuple[Carried | None, list[Piece]]]:
        span, wanted = request
        trajectory, stop, _ = yield from self._reach(version, span, backward=False)
        if self._index < span.low:
            return None, []
        arrived = (yield "rows") if self._index > span.low else None
        carried, pieces = walks.joint(trajectory, wanted, arrived, self._start, stop)
        if self._index == span.high:
            return carried, pieces
        self._send(self._index + 1, "rows", carried)
        return None, pieces

    def _reach(self, version: Version, span: Span, backward: bool) -> Work[tuple[Trajectory, int, Any]]:
        """Extend the trajectory, without data, as far as the read needs. Returns it, its stop, and the port there."""
        is_prior = version is self.prior
        trajectory = self._prior_so_far if is_prior else version.trajectory
        stop = min(span.stop, self._stop)
        state = (yield "state") if self._index > span.frontier else None
        if trajectory.stop < stop:
            start = max(trajectory.stop, self._start)
            state = trajectory.state(start) if trajectory.segments else state
            assert state is not None
            sides = len(state.mean)
            trajectory = Sweep(trajectory, Values.none(sides if sides > 1 + self._system.unknowns else 1), stop).run(
                start, state
            )[0]
            if is_prior:  # Diagnostics ask for the prior of each new step in turn.
                self._prior_so_far = trajectory = trajectory.tidied(stop)
        if span.frontier <= self._index < span.high:
            self._send(self._index + 1, "state", trajectory.state(stop))
        if not backward or self._index < span.low:
            return trajectory, stop, None
        # The link is ready before the port arrives, so the previous shard need not wait for this one's read.
        link = trajectory.link(self._start, stop) if self._index > span.low else None
        d = self._system.states
        port = (yield "port") if self._index < span.high else Block(np.zeros((d, 1)), np.eye(d))
        if link is not None:
            self._send(self._index - 1, "port", substitute(link, port).narrowed())
        return trajectory, stop, port
