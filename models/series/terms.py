"""What a DLM remembers of each component, and how that moves from step to step. A fit changes these."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...values.arrays import Floats
from ...values.errors import ModelError

# Roots any closer to the unit circle count as on it.
_STATIONARY = 1 - 1e-7
# The weights with which a quarter's growth loads on its last five months.
QUARTER = (1.0, 2.0, 3.0, 2.0, 1.0)


class Term(NamedTuple):
    """A component's states lie from `start`, each in so many `copies`: one for each series, or one for all.

    `settings` depend on the `kind`. Each of its noises has one of the `variances`, (copies, copies). If it
    `is_stationary`, it starts from its stationary distribution.
    """

    kind: str
    name: str
    start: int
    copies: int
    settings: Mapping[str, Any]
    variances: Sequence[Floats]
    is_stationary: bool


class Motion(NamedTuple):
    """For one copy, G and the W that each noise gives for a unit of variance. They are stacks if gaps are uneven."""

    G: Floats
    noises: Sequence[Floats]


def motion_of(term: Term, gaps: Floats | None = None) -> Motion:
    """Over one unit of time, or over each of these gaps."""
    motion = _MOTIONS[term.kind](**term.settings)
    if gaps is None:
        return motion
    distinct, places = np.unique(gaps, return_inverse=True)
    is_whole = (distinct == np.round(distinct)).all()
    G, noises = _repeated(motion, distinct.astype(np.int64)) if is_whole else _between(term, motion, distinct)
    return Motion(G[places], [each[places] for each in noises])


def stationary_variance(term: Term) -> Floats | None:
    """That of one copy for a unit of its one noise, if its G lets it have one."""
    G, (noise, *_) = motion_of(term)
    if not np.abs(np.linalg.eigvals(G)).max() < _STATIONARY:
        return None
    sizes = np.ones(len(G))
    if term.kind == "arma":  # Each state is on the scale of the coefficients that feed it, which may be tiny, or zero.
        sizes = np.maximum.accumulate(np.maximum(np.abs(G[:, 0]), np.abs(noise[0]))[::-1])[::-1]
    inverse = 1 / np.where(sizes > 0, sizes, np.inf)
    variance = _lyapunov(inverse[:, None] * G * sizes, inverse[:, None] * noise * inverse)
    return np.asarray(sizes[:, None] * (variance + variance.T) / 2 * sizes)


def _lyapunov(G: Floats, W: Floats) -> Floats:
    """The P that equals G P G' + W. A fit asks for many small ones, for which scipy's checks outweigh the work."""
    if (size := len(G)) < 10:
        square = (G[:, None, :, None] * G[:, None, :]).reshape(size * size, -1)
        return np.asarray(np.linalg.solve(np.eye(size * size) - square, W.ravel()).reshape(size, size), float)
    from scipy.linalg import solve_discrete_lyapunov

    return np.asarray(solve_discrete_lyapunov(G, W))


def _trend(order: int, damping: float) -> Motion:
    G = np.zeros((order, order))
    noises = np.zeros((order, order, order))
    G.flat[:: order + 1] = G.flat[1 :: order + 1] = noises.flat[:: order * order + order + 1] = 1.0
    G[1:2, 1:2] = damping
    return Motion(G, list(noises))


def _dummy(period: int) -> Motion:
    G = np.eye(period - 1, k=-1)
    G[0] = -1.0
    return Motion(G, [np.diag(np.eye(period - 1)[0])])


def _turns(angles: Any) -> Floats:
    """For angles (..., k), matrices (..., 2 k, 2 k) that turn each pair of states."""
    G = np.zeros((*angles.shape[:-1], *[2 * angles.shape[-1]] * 2))
    first = 2 * np.arange(angles.shape[-1])
    G[..., first, first] = G[..., first + 1, first + 1] = np.cos(angles)
    G[..., first, first + 1] = np.sin(angles)
    G[..., first + 1, first] = -np.sin(angles)
    return G


def _angles(period: float, harmonics: int = 1) -> Floats:
    return np.asarray(2 * math.pi * np.arange(1, harmonics + 1) / period)


def _harmonic(period: float, harmonics: int) -> Motion:
    size = 2 * harmonics - (2 * harmonics == period)  # The fastest wave of an even period has no sine.
    return Motion(_turns(_angles(period, harmonics))[:size, :size], [np.eye(size)])


def _cycle(period: float, damping: float) -> Motion:
    return Motion(damping * _turns(_angles(period)), [np.eye(2)])


def _regression(size: int) -> Motion:
    return Motion(np.eye(size), [np.eye(size)])


def _arma(ar: Floats, ma: Floats) -> Motion:
    size = max(len(ar), len(ma) + 1)
    G = np.eye(size, k=1)
    shock = np.eye(size)[0]
    G[: len(ar), 0], shock[1 : len(ma) + 1] = ar, ma
    return Motion(G, [np.outer(shock, shock)])


def _factors(ar: Floats, quarterly: Sequence[int]) -> Motion:
    """`ar` is (count, count * order). The shocks are uncorrelated, with unit variance."""
    count = len(ar)
    size = max(ar.shape[1], count * len(QUARTER) * bool(quarterly))
    G = np.eye(size, k=-count)
    G[:count, : ar.shape[1]] = ar
    return Motion(G, [np.diag(np.arange(size) < count).astype(float)])


_MOTIONS: dict[str, Callable[..., Motion]] = {
    "trend": _trend,
    "dummy": _dummy,
    "harmonic": _harmonic,
    "cycle": _cycle,
    "regression": _regression,
    "arma": _arma,
    "factors": _factors,
    "matrices": Motion,  # All that an older checkpoint tells.
}


def _repeated(motion: Motion, counts: Any) -> Motion:
    """So many steps, by doubling."""
    power = motion.G
    sums = np.array(motion.noises)
    G = np.tile(np.eye(len(power)), (len(counts), 1, 1))
    noises = np.zeros((len(sums), len(counts), *power.shape))
    while counts.any():
        has = counts % 2 == 1
        G[has] = power @ G[has]
        noises[:, has] = power @ noises[:, has] @ power.T + sums[:, None]
        power, sums, counts = power @ power, power @ sums @ power.T + sums, counts // 2
    return Motion(G, list((noises + noises.mT) / 2))


def _between(term: Term, motion: Motion, gaps: Floats) -> Motion:
    """Gaps that are not whole. Two in a row give what one as long as both would."""
    kind = term.kind
    settings = term.settings
    size = len(motion.G)
    k = gaps[:, None, None]
    if kind == "trend" and size == 2 and settings["damping"] == 1 and (gaps.min() >= 1 or not term.variances[1].any()):
        slope = k * np.block([[(k - 1) * (2 * k - 1) / 6, (k - 1) / 2], [(k - 1) / 2, np.ones_like(k)]])
        return Motion(np.eye(2) + k * np.eye(2, k=1), [k * motion.noises[0], slope])
    if kind in ("cycle", "harmonic") and size % 2 == 0:
        turns = _turns(gaps[:, None] * _angles(settings["period"], size // 2))
        rate = settings.get("damping", 1.0)
    elif kind == "regression" or (size == 1 and motion.G[0, 0] > 0):
        turns = np.tile(np.eye(size), (len(gaps), 1, 1))
        rate = motion.G[0, 0]
    else:
        odd = gaps[gaps != np.round(gaps)][0]
        raise ModelError(
            f"The component {term.name!r} has no meaning between whole units of time, and the index has a gap of "
            f"{odd:.6g} units. Choose a time_unit that divides every gap."
        )
    logs = 2 * math.log(rate)
    return Motion(rate**k * turns, [(np.expm1(k * logs) / math.expm1(logs) if logs else k) * np.eye(size)])
