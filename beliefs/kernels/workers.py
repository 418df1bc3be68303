"""Compiles kernels into the cache on all cores. LLVM holds one lock for a whole process, so each core needs its own."""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from importlib import import_module
from queue import SimpleQueue

from ...values.limits import free_memory

_WORKER_BYTES, _MOST_WORKERS = 500 * 2**20, 8


def worker_count(kernels: int) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(kernels, cores, free_memory() // _WORKER_BYTES, _MOST_WORKERS)


def compiled_by_workers(names: Sequence[str], count: int) -> Iterator[str]:
    """Each kernel's name once it is done. One that a worker fails on is left for its first use."""
    waiting, done = deque(names), SimpleQueue[str | None]()

    def feed(worker: "subprocess.Popen[str]") -> None:
        assert worker.stdin
        assert worker.stdout
        with suppress(IndexError, OSError, ValueError):  # There are no more names, or the worker has gone.
            while True:
                print(name := waiting.popleft(), file=worker.stdin, flush=True)
                if not worker.stdout.readline():
                    break
                done.put(name)
        done.put(None)

    with ThreadPoolExecutor(count) as threads, ExitStack() as workers:
        started = 0
        with suppress(OSError):
            while started < count:
                threads.submit(feed, worker := _new_worker())
                workers.callback(_end, worker)
                started += 1
        for _ in range(started):
            yield from iter(done.get, None)


def serve() -> None:
    """A worker's life. It ends with its input, and so with the process that started it."""
    for line in sys.stdin:
        module, _, name = line.strip().rpartition(".")
        _ = getattr(import_module(module), name).compiled
        print(name, flush=True)


def _new_worker() -> "subprocess.Popen[str]":
    source = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
    command, pipe = [sys.executable, "-c", source, *sys.path], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True)


def _end(worker: "subprocess.Popen[str]") -> None:
    with suppress(OSError), worker:
        worker.kill()
