"""The exact linear relations among a graph's variables, which decide what is known. No variance enters them.

A variable with noise of its own is *free*, whatever its parents are. Any other has a *rule* that gives it in terms
of variables with lower numbers. An observed value adds a rule, unless it is redundant.
"""

import heapq
from collections import ChainMap
from collections.abc import Hashable, Mapping, MutableMapping, Sequence
from typing import NamedTuple

import numpy as np

from ...values.arrays import Floats
from ..factors import rotated
from ..kernels.thresholds import AGREEMENT, CANCELLED, STAND_IN, UNTYPED
from ..known import Freedom


class Rule(NamedTuple):
    """`constant + sum(slope * variable)`. `size` is that of the terms in the constant."""

    slopes: dict[int, float]
    constant: float
    size: float


class Relations:
    """A coefficient counts as zero if it is less than `cancelled` of the terms that made it."""

    def __init__(self, cancelled: float = CANCELLED) -> None:
        self._cancelled = cancelled
        # A free variable gets its number when it is first needed. It then comes late, and reductions stay short.
        self._numbers: dict[Hashable, int] = {}
        self._rules: MutableMapping[int, Rule] = {}
        self._scales: dict[int, float] = {}

    def define(
        self, names: Sequence[str], sources: Sequence[str], slope: Floats, level: Floats, noise: Floats, sizes: Floats
    ) -> None:
        """Add `names = level + slope @ sources + noise @ e`, with the `sizes` of the terms in `level`.

        Rounding must have been cleared from the zeros.
        """
        noisy = noise.any(axis=1)
        floors = UNTYPED * np.linalg.norm(noise[noisy], axis=1)
        independent = noisy.sum() <= 1 or rotated(noise, np.flatnonzero(noisy), 0, floors)[1].all()
        # Where the noises are tied together, their coordinates are the free variables.
        shared = [] if independent else [(names[0], k) for k in range(noise.shape[1])]
        for row in np.flatnonzero(~(noisy & independent)).tolist():
            terms = zip([*sources, *shared], [*slope[row].tolist(), *noise[row, : len(shared)].tolist()], strict=True)
            slopes = {self._number(name): each for name, each in terms if each}
            self._rules[self._number(names[row])] = Rule(slopes, float(level[row]), float(sizes[row]))

    def set_scales(self, scales: Mapping[str, float]) -> None:
        """Give the variables' typical sizes, which judge a value only where nothing else has a size."""
        self._scales = {k: scales[name] for name, k in self._numbers.items() if isinstance(name, str)}

    def trial(self) -> "Relations":
        """A copy to observe in, at no cost. `adopt` takes over what it learns."""
        copy = Relations(self._cancelled)
        copy._numbers, copy._scales, copy._rules = self._numbers, self._scales, ChainMap({}, self._rules)
        return copy

    def adopt(self, trial: "Relations") -> None:
        assert isinstance(trial._rules, ChainMap)
        self._rules.update(trial._rules.maps[0])

    def observe(self, name: str, value: float) -> tuple[bool, float | None]:
        """Returns whether the value is news; and if it contradicts what is known, what that is."""
        number, fixed = self._number(name), Rule({}, value, abs(value))
        if number not in self._rules:
            self._rules[number] = fixed
            return True, None
        (slopes, constant, size), lost = self._reduced(number)
        if is_news := bool(slopes):
            leading = max(slopes)
            pivot = slopes.pop(leading)
            others = {k: -each / pivot for k, each in slopes.items()}
            self._rules[leading] = Rule(others, (value - constant) / pivot, max(size, abs(value)) / abs(pivot))
        elif abs(value - constant) > AGREEMENT * ((size or STAND_IN * lost) + abs(value)):
            return False, constant
        else:
            fixed = Rule({}, constant, size or STAND_IN * lost)
        self._rules[number] = fixed  # Later reductions stop here.
        return is_news, None

    def varies(self, name: str) -> bool:
        rule = self._rules.get(number := self._numbers.get(name, -1))
        return rule is None or bool(rule.slopes and self._reduced(number)[0].slopes)

    def freedom(self, names: Sequence[str]) -> Freedom:
        varies = np.array([self.varies(name) for name in names], bool)
        if varies.sum() <= 1:
            return Freedom(int(varies.sum()), varies)
        trial = self.trial()
        return Freedom(sum(trial.observe(name, 0.0)[0] for name in names), varies)

    def _number(self, name: Hashable) -> int:
        return self._numbers.setdefault(name, len(self._numbers))

    def _reduced(self, number: int) -> tuple[Rule, float]:
        """A variable's rule, with rules applied until its latest variable is free; and the size of what cancelled."""
        slopes, terms, waiting = {number: 1.0}, {number: 1.0}, [-number]
        constant = size = lost = 0.0
        while waiting:
            latest = -heapq.heappop(waiting)
            if abs(slopes[latest]) <= self._cancelled * terms[latest]:
                lost = max(lost, terms[latest] * self._scales.get(latest, 1.0))
                del slopes[latest]
                continue
            if (rule := self._rules.get(latest)) is None:
                break
            multiple = slopes.pop(latest)
            constant, size = constant + multiple * rule.constant, max(size, abs(multiple) * rule.size)
            for other, slope in rule.slopes.items():
                if other not in slopes:
                    slopes[other] = terms[other] = 0.0
                    heapq.heappush(waiting, -other)
                slopes[other] += multiple * slope
                terms[other] = max(terms[other], abs(multiple * slope))
        left = {k: each for k, each in slopes.items() if abs(each) > self._cancelled * terms[k]}
        return Rule(left, constant, size), lost
