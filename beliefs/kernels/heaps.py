"""A binary heap of integers, with the largest on top. The caller keeps the count."""

from .compiling import helper
from .simd import Pointer


@helper
def push(heap: Pointer, count: int, key: int) -> None:
    place = count
    while place and heap[(place - 1) // 2] < key:
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = key


@helper
def pop(heap: Pointer, count: int) -> int:
    top, last, place = heap[0], heap[count - 1], 0
    while 2 * place + 2 < count:
        child = 2 * place + 1 + (2 * place + 3 < count and heap[2 * place + 2] > heap[2 * place + 1])
        if heap[child] <= last:
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return int(top)
