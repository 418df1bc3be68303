"""Lists of numbers in two flat arrays, which is how the kernels take a graph."""

from collections.abc import Collection, Iterable
from itertools import chain

import numpy as np

from ...values.arrays import Ints
from .kernels import shape as graph_shape
from .kernels.elimination import Lists


def starts_of(lengths: Ints) -> Ints:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def lists_of(lists: Collection[Collection[object]], items: Iterable[int]) -> Lists:
    """Lists as long as these, with these items."""
    starts = starts_of(np.fromiter(map(len, lists), np.int64, len(lists)))
    return Lists(starts, np.fromiter(items, np.int64, starts[-1]))


def flattened(lists: Iterable[Iterable[str]]) -> Iterable[str]:
    return chain.from_iterable(lists)


def one_list(lists: Lists, number: int) -> Ints:
    return lists.items[lists.starts[number] : lists.starts[number + 1]]


def owners(starts: Ints) -> Ints:
    """The list that each item is in."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def runs(firsts: Ints, lengths: Ints) -> Ints:
    """So many numbers from each of the firsts, one run after another."""
    starts = starts_of(lengths)
    return np.repeat(firsts - starts[:-1], lengths) + np.arange(starts[-1])


def inverse(order: Ints) -> Ints:
    """Each number's place in this order."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def grouped_by(keys: Ints, items: Ints, count: int) -> Lists:
    """So many lists, each with the items that have its number as their key, ascending."""
    size = int(items.max(initial=0)) + 1
    return Lists(starts_of(np.bincount(keys, minlength=count)), np.sort(keys * size + items) % size)


def both_ways(one: Ints, other: Ints, count: int) -> Lists:
    """Each vertex's neighbours, given the ends of distinct edges."""
    return grouped_by(np.append(one, other), np.append(other, one), count)


def rooted(neighbours: Lists, first: int = 0) -> tuple[Ints, Ints]:
    """Parents, or -1, in a spanning forest from `first` and then from each vertex left; and the order reached."""
    parents = np.full(len(neighbours.starts) - 1, -2)
    order = np.empty(len(neighbours.starts) - 1, np.int64)
    graph_shape.span(neighbours, first, parents, order)
    return parents, order
