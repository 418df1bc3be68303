"""Sparse elimination on the exact linear relations among a graph's variables. beliefs/tree/relations.py explains it.

A rule's record has its size and its count of terms as integers; its constant and the size of that constant's terms;
and then a symbol and a slope for each term.
"""

from typing import NamedTuple

from ...kernels.compiling import Floats1, Ints1, helper, kernel
from ...kernels.heaps import pop, push
from ...kernels.simd import address, as_integers, at
from ...kernels.thresholds import AGREEMENT, STAND_IN
from .arena import Arena, offset_of, record, reserve, room_in

RULE_HEADER = 3


class Sums(NamedTuple):
    """Scratch by symbol, zero between uses: `slopes`, the largest of their `terms`, and a `heap` of those in hand.

    `scales` are typical sizes. A slope is zero if it is less than `cancelled` of its terms.
    """

    slopes: Floats1
    terms: Floats1
    heap: Ints1
    scales: Floats1
    cancelled: float


class Equations(NamedTuple):
    """`targets[k] = constants[k] + sum(slopes * sources)` over the terms from `starts[k]`. Sources come first."""

    targets: Ints1
    starts: Ints1
    sources: Ints1
    slopes: Floats1
    constants: Floats1
    sizes: Floats1  # Of the terms in each constant.


@kernel
def write_rules(equations: Equations, symbols: Ints1, offsets: Ints1, rules: Floats1) -> None:
    """Give each variable, marked -1 in `symbols`, a symbol when it is first needed, and each target its rule."""
    count, used, number, pool = 0, 0, address(symbols), address(rules)
    for k in range(equations.targets.size):
        first, terms = equations.starts[k], equations.starts[k + 1] - equations.starts[k]
        for j in range(terms + 1):
            variable = equations.sources[first + j] if j < terms else equations.targets[k]
            if number[variable] < 0:
                number[variable], count = count, count + 1
            if j < terms:
                pool[used + RULE_HEADER + 2 * j] = number[variable]
                pool[used + RULE_HEADER + 2 * j + 1] = equations.slopes[first + j]
        header = as_integers(at(pool, used))
        header[0], header[1] = RULE_HEADER + 2 * terms, terms
        pool[used + 1], pool[used + 2] = equations.constants[k], equations.sizes[k]
        address(offsets)[number[equations.targets[k]]], used = used, used + header[0]
    for variable in range(symbols.size):
        if number[variable] < 0:
            number[variable], count = count, count + 1


@helper
def _add(sums: Sums, count: int, symbol: int, term: float) -> int:
    """Returns the number of symbols in the heap, whose top is the latest."""
    heap, slopes, terms = address(sums.heap), address(sums.slopes), address(sums.terms)
    if term == 0.0:
        return count
    if terms[symbol] == 0.0:
        push(heap, count, symbol)
        count += 1
    slopes[symbol], terms[symbol] = slopes[symbol] + term, max(terms[symbol], abs(term))
    return count


@helper
def _pop(sums: Sums, count: int) -> tuple[int, float, float]:
    """Take the latest of so many symbols. Returns it, its slope or zero if that has cancelled, and its terms."""
    symbol = pop(address(sums.heap), count)
    slope, terms = sums.slopes[symbol], sums.terms[symbol]
    address(sums.slopes)[symbol] = address(sums.terms)[symbol] = 0.0
    return symbol, slope if abs(slope) > sums.cancelled * terms else 0.0, terms


@helper
def _reduce(arena: Arena, sums: Sums, symbol: int) -> tuple[int, float, int, float, float]:
    """Apply rules to a symbol until its latest term is free, or none is left.

    Returns that term's symbol or -1, its slope, the number of other terms in the heap, the constant, and its size.
    """
    count, constant, size, lost = _add(sums, 0, symbol, 1.0), 0.0, 0.0, 0.0
    while count:
        (latest, multiple, terms), count = _pop(sums, count), count - 1
        if multiple == 0.0:
            lost = max(lost, terms * sums.scales[latest])
        elif offset_of(arena, latest) < 0:
            return latest, multiple, count, constant, size
        else:
            rule = record(arena, latest)
            constant, size = constant + multiple * rule[1], max(size, abs(multiple) * rule[2])
            for j in range(as_integers(rule)[1]):
                count = _add(sums, count, int(rule[RULE_HEADER + 2 * j]), multiple * rule[RULE_HEADER + 2 * j + 1])
    return -1, 0.0, 0, constant, size if size > 0.0 else STAND_IN * lost


@helper
def _write(arena: Arena, sums: Sums, symbol: int, count: int, divisor: float, constant: float, size: float) -> None:
    """Give a symbol the rule `constant + heap / divisor`, which empties the heap."""
    rule, terms = reserve(arena, symbol, RULE_HEADER + 2 * count), 0
    for left in range(count, 0, -1):
        other, slope, _ = _pop(sums, left)
        rule[RULE_HEADER + 2 * terms], rule[RULE_HEADER + 2 * terms + 1] = other, slope / divisor
        terms += slope != 0.0
    as_integers(rule)[1], rule[1], rule[2] = terms, constant, size


@kernel
def learn(
    arena: Arena, sums: Sums, symbols: Ints1, values: Floats1, is_news: Ints1, first: int
) -> tuple[int, int, int, float]:
    """Add a rule for each value from the `first` on, unless it is redundant.

    Returns where it stopped and the space that it then needs; and the first contradiction, or -1, with what is known.
    """
    conflict, known = -1, 0.0
    for k in range(first, symbols.size):
        value = values[k]
        latest, pivot, count, constant, size = _reduce(arena, sums, symbols[k])
        if room_in(arena) < 2 * (RULE_HEADER + count):
            for left in range(count, 0, -1):
                _pop(sums, left)
            return k, 2 * (RULE_HEADER + count), conflict, known
        address(is_news)[k] = latest >= 0
        if latest >= 0 and latest != symbols[k]:
            _write(arena, sums, latest, count, -pivot, (value - constant) / pivot, max(size, abs(value)) / abs(pivot))
        if latest < 0 and conflict < 0 and abs(value - constant) > AGREEMENT * (size + abs(value)):
            conflict, known = k, constant
        # Later reductions stop here.
        _write(arena, sums, symbols[k], 0, 1.0, value if latest >= 0 else constant, abs(value) if latest >= 0 else size)
    return symbols.size, 0, conflict, known


@kernel
def find_varying(arena: Arena, sums: Sums, symbols: Ints1, varies: Ints1) -> None:
    for k in range(symbols.size):
        latest, _, count, _, _ = _reduce(arena, sums, symbols[k])
        address(varies)[k] = latest >= 0
        for left in range(count, 0, -1):
            _pop(sums, left)
