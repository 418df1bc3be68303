"""What a DLM's prior does that its user may not expect: the default moves a state, or a diffuse one stays unknown."""

from typing import NamedTuple

import numpy as np

from ...beliefs.diagnostics import sds_of
from ...models.series.chain import Chain
from ...models.series.components import VAGUE
from ...values.arrays import Floats
from ...values.errors import DataError, listing, warn
from ..planning.engine import Engine

# A prior that changes an expectation or an sd by more than this, in sds, does harm.
_HARMLESS = 0.05
# A prior sd this many times a state's typical change may do harm by its rounding alone.
_TOO_VAGUE = 1e11
# A state that the data fix exactly is judged beside this share of its typical change.
_LEAST_SD = 1e-6


class Harm(NamedTuple):
    """What the default prior moves most, and by how many sds."""

    what: str
    size: float

    def __str__(self) -> str:
        return (
            f"The default prior variance of 1e7 does not suit these data: it moves {self.what} by {self.size:.3g} sd."
        )


class DefaultPrior:
    """Compares beliefs with those from a diffuse start, as rounds are absorbed.

    The adjusted theta[0] usually shows that there can be no harm. If not, a *twin* with a diffuse start is given
    the data too, until they determine all its states. After that it is enough to look whenever the data have doubled.
    """

    def __init__(self, chain: Chain, engine: Engine) -> None:
        self._chain, self._engine = chain, engine
        self._twin: Engine | None = None
        self._next_rank = 0.0 if chain.spec.vague else np.inf

    def warn_once(self) -> None:
        """Call it after each round."""
        if self._next_rank < np.inf and self._engine.log and (harm := self.harm()):
            self._next_rank = np.inf
            warn(
                f"{harm} Pass diffuse=True to DLM.from_components, or set diffuse = true in a config, to say that "
                "nothing is known of the start. Or give each component a prior_variance."
            )

    def forget_before(self, step: int) -> None:
        """A twin goes on without these steps. No new one can be made."""
        if self._twin is not None:
            self._twin.restore(self._twin.past_at(step), ())

    def close(self) -> None:
        if self._twin is not None:
            self._twin.close()
            self._twin = None

    def harm(self) -> Harm | None:
        engine = self._engine
        twin = self._twin
        entry = engine.log[-1]
        rank = engine.score[2]
        if twin is None and (engine.origin or (entry.kind == "observe" and rank < self._next_rank)):
            return None
        self._next_rank = 2 * rank
        if twin is not None and (entry.kind == "observe" or engine.origin):
            self._twin = None  # One that has missed a round is of no use.
            twin.pending = twin.open(entry, trace=False)
            twin.absorb()
            self._twin = twin
        else:
            self.close()
            if self._is_plainly_harmless():
                return None
            try:
                twin = self._twin = engine.sibling(Chain(self._chain.spec.made_diffuse()))
                twin.take(engine.absorbed())
            except DataError as error:  # As when the series needs a cluster's memory.
                self.close()
                self._next_rank = np.inf
                warn(f"The default prior may not suit these data, and could not be checked. Use diffuse=True. {error}")
                return None
        determined = np.isfinite(_beliefs(self._chain, twin, engine.extent)[1]).all()
        steps = {0, 1, engine.extent} if determined or len(twin.log) == 1 else {engine.extent}
        worst = max((self._harm_at(twin, max(step, engine.origin)) for step in steps), key=lambda each: each.size)
        if determined or worst.size > _HARMLESS:
            self.close()
        return worst if worst.size > _HARMLESS else None

    def _is_plainly_harmless(self) -> bool:
        chain = self._chain
        states = list(self._chain.spec.vague)
        rows = [chain.rows.theta + k for k in states]
        start = self._engine.ask(lambda: self._engine.planner.joint("current", [0] * len(rows), rows))
        shift = start.mean[:, 0] - chain.spec.m0[states]
        return not start.given and is_plainly_harmless(shift, start.factor, chain.units[rows])

    def _harm_at(self, twin: Engine, step: int) -> Harm:
        chain = self._chain
        rows = _rows(self._chain)
        (mean, sd), (right_mean, right_sd) = (_beliefs(chain, each, step) for each in (self._engine, twin))
        known = np.isfinite(right_sd)
        moves = np.maximum(np.abs(mean - right_mean), np.abs(sd - np.where(known, right_sd, 0.0)))
        sizes = np.where(known, moves, 0.0) / np.maximum(right_sd, _LEAST_SD * chain.units[rows])
        names = [*(f"the state {name!r}" for name in chain.spec.states), *["the signal"] * len(chain.spec.series)]
        return Harm(names[int(sizes.argmax())], float(sizes.max()))


def is_plainly_harmless(shift: Floats, factor: Floats, units: Floats) -> bool:
    """Taking the default prior out of beliefs about theta[0] gives a bound on how far it moves anything.

    Those have moved by this `shift` and have this `factor`. The `units` are the states' typical changes.
    """
    directions, shares, _ = np.linalg.svd(factor / VAGUE**0.5, full_matrices=False)
    if shares.max(initial=0.0) ** 2 > _HARMLESS or _TOO_VAGUE * units.min() < VAGUE**0.5:
        return False
    return bool(np.linalg.norm(shift @ directions / VAGUE**0.5 * shares / np.sqrt(1 - shares**2)) <= _HARMLESS)


def warn_of_undetermined(chain: Chain, engine: Engine) -> None:
    if not chain.unknowns:
        return
    first, last = (_beliefs(chain, engine, step)[1] for step in (max(chain.first_kept, 1), max(engine.extent, 1)))
    names = [name for name, unknown in zip(chain.spec.states, np.isinf(first + last), strict=False) if unknown]
    if names:
        warn(
            f"The data do not determine the states {listing(names)}, whose sds are infinite. There may be too few "
            "values, components that overlap, or regressors that are constant or collinear."
        )


def _rows(chain: Chain) -> list[int]:
    """A block's states, then its observation noises, which move when the signal does."""
    rows = chain.rows
    return [*range(rows.theta, rows.following), *range(rows.nu, rows.omega)]


def _beliefs(chain: Chain, engine: Engine, step: int) -> tuple[Floats, Floats]:
    rows = _rows(chain)
    beliefs = engine.ask(lambda: engine.planner.joint("current", [step] * len(rows), rows))
    return beliefs.mean[:, 0], sds_of(beliefs)
