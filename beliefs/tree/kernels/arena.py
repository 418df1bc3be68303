"""Numbered records of any size in flat arrays, in three versions. A record starts with its size as an integer."""

from typing import NamedTuple

from ...kernels.compiling import Floats1, Ints1, helper, inlined, kernel
from ...kernels.simd import Pointer, address, as_integers, at

USED, TOUCHED = range(2)


class Arena(NamedTuple):
    """An offset counts through the `prior` records, which never change, and then through the `pool`; -1 is no record.

    The open version has one more than the offset of each changed record in `changes`, and lists them in `touched`.
    `counts` has how much of the pool is USED, and how many records are TOUCHED.
    """

    prior: Floats1
    pool: Floats1
    offsets: Ints1
    changes: Ints1
    touched: Ints1
    counts: Ints1
    is_open: bool


@inlined
def offset_of(arena: Arena, number: int) -> int:
    change = address(arena.changes)[number] if arena.is_open else 0
    return int(change - 1 if change else address(arena.offsets)[number])


@inlined
def record(arena: Arena, number: int) -> Pointer:
    offset, size = offset_of(arena, number), arena.prior.size
    return at(address(arena.prior), offset) if offset < size else at(address(arena.pool), offset - size)


@inlined
def room_in(arena: Arena) -> int:
    """Half of the free space, since a record that outgrows its own gets twice what it asks for."""
    return int(arena.pool.size - address(arena.counts)[USED]) // 2


@helper
def reserve(arena: Arena, number: int, size: int) -> Pointer:
    """Space for a record in the open version: its own, if it has enough there. The caller has checked for room."""
    changes, counts = address(arena.changes), address(arena.counts)
    if changes[number] and as_integers(record(arena, number))[0] >= size:
        return record(arena, number)
    if changes[number]:
        size *= 2
    else:
        address(arena.touched)[counts[TOUCHED]] = number
        counts[TOUCHED] += 1
    changes[number] = arena.prior.size + counts[USED] + 1
    target = at(address(arena.pool), counts[USED])
    counts[USED] += size
    as_integers(target)[0] = size
    return target


@kernel
def compact(arena: Arena, pool: Floats1) -> int:
    """Copy the records that are in the old pool to a new one, and change their offsets. Returns the space used."""
    used = 0
    for number in range(arena.offsets.size):
        if arena.offsets[number] >= arena.prior.size:
            source = record(arena, number)
            for i in range(as_integers(source)[0]):
                address(pool)[used + i] = source[i]
            address(arena.offsets)[number] = arena.prior.size + used
            used += as_integers(source)[0]
    return used
