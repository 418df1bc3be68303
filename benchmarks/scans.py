"""Series that stay in files: scan, absorb, write and save, with the time and memory of each process."""

import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from common import medians, sales, show, soft_drinks

import bayeslin as bl

_FILE_STEPS, _GIB = 1_000_000, 2**30


class Cost(NamedTuple):
    """Seconds by the clock, CPU seconds, and the most memory: the caller's beyond its start, and any actor's."""

    seconds: float
    caller: float
    actors: float
    caller_bytes: int
    actor_bytes: int


def measured(work: Any, pids: list[int]) -> Cost:
    processes = [psutil.Process(), *map(psutil.Process, pids)]
    start = processes[0].memory_info().rss
    peaks, done = [0] * len(processes), threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            peaks[:] = [max(peak, each.memory_info().rss) for peak, each in zip(peaks, processes, strict=True)]

    before, began = [sum(each.cpu_times()[:2]) for each in processes], time.perf_counter()
    (watcher := threading.Thread(target=watch)).start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    used = [sum(each.cpu_times()[:2]) - earlier for each, earlier in zip(processes, before, strict=True)]
    return Cost(time.perf_counter() - began, used[0], sum(used[1:]), peaks[0] - start, max(peaks[1:], default=0))


def files(folder: Path, rows: Any, steps: int) -> Path:
    """One file under many names, which spares the disk. Each is read and decoded as any other."""
    folder.mkdir()
    table = pa.table({str(k + 1): pa.array(own, from_pandas=True) for k, own in enumerate(rows.T)})
    pq.write_table(table, folder / "part-0.parquet")
    for k in range(1, steps // _FILE_STEPS):
        (folder / f"part-{k}.parquet").hardlink_to(folder / "part-0.parquet")
    return folder


def job(model: bl.DLM, rows: Any, steps: int, actors: int, written: int | None = None) -> tuple[Cost, int]:
    """Also returns the checkpoint's size. With less than all `written`, those are the last steps."""
    with tempfile.TemporaryDirectory() as name, bl.Coordinator(model, actors=actors) as c:
        folder = files(Path(name, "in"), rows, steps)

        def work() -> None:
            c.observe_series(bl.scan(folder))
            c.absorb()
            c.write_series(Path(name, "out"), first=steps + 1 - (written or steps))
            c.save(Path(name, "run"))

        return measured(work, [each.pid for each in c.actors]), Path(name, "run").stat().st_size


def _smooth(model: bl.DLM, rows: Any) -> None:
    with bl.Coordinator(model) as c:
        c.observe_series(rows)
        c.absorb()
        c.series(full_variance=False)


def yearly_files(folder: Path, count: int) -> None:
    """A long table of five years of monthly series, each with a drift and a season."""
    rng = np.random.default_rng(0)
    names = pa.array([f"item{k:07}" for k in range(count)]).take(np.tile(np.arange(count), 12))
    levels, drifts, season = rng.uniform(100, 900, count), rng.normal(size=count), 4 * rng.normal(size=(12, count))
    for year in range(2020, 2025):
        path = levels + (drifts + rng.normal(size=(12, count))).cumsum(axis=0)
        levels, values = path[-1], path + season + 2 * rng.normal(size=path.shape)
        times = (np.datetime64(f"{year}-01") + np.arange(12)).astype("datetime64[D]").repeat(count)
        pq.write_table(pa.table({"series": names, "time": times, "value": values.ravel()}), folder / f"{year}.parquet")


def _panel(folder: Path) -> None:
    """A model is given and fitted, since choosing one for each would take most of an hour on two cores."""
    with bl.Panel(bl.scan(folder), bl.DLM.from_components([bl.Trend(2)], 1.0), actors=2) as p:
        p.write_forecast(folder.with_name("out"), 12)


def many_series() -> None:
    """Each size has a caller of its own, and its time includes starting Ray."""
    found = []
    for count in 100_000, 1_000_000:
        with tempfile.TemporaryDirectory() as name:
            (folder := Path(name, "in")).mkdir()
            yearly_files(folder, count)
            began = time.perf_counter()
            peak = float(subprocess.check_output([sys.executable, __file__, folder]).split()[-1])
            found.append(time.perf_counter() - began)
            assert pq.ParquetDataset(Path(name, "out")).read(["sd"]).num_rows == 12 * count
        show(f"{count:,} series of 60 steps on two actors", f"{found[-1]:.0f} s; the caller's peak is {peak:.2f} GiB")
    show("  The caller's memory", f"{peak:.2f} GiB", "0.5", peak <= 0.5)
    show("  Against 100,000", f"{found[1] / found[0]:.1f}x", "12x", found[1] <= 12 * found[0])


def run() -> None:
    long_series()
    many_series()


def long_series() -> None:
    model, rows, steps = soft_drinks(1), sales(_FILE_STEPS), 20_000_000
    one, (two, size) = job(model, rows, steps, 1)[0], job(model, rows, steps, 2)
    (array,) = medians(lambda: _smooth(model, rows))
    share, ratio = two.caller / two.actors, two.actors / steps / (array / _FILE_STEPS)
    show("20,000,000 steps of six series on two actors", f"{two.seconds:.0f} s; a checkpoint of {size:,} bytes")
    show("  The caller's share of the CPU time", f"{share:.1%}", "2%", share <= 0.02)
    show("  Its further memory", f"{two.caller_bytes / _GIB:.3f} GiB", "0.1", two.caller_bytes <= 0.1 * _GIB)
    show("  An actor's memory", f"{two.actor_bytes / _GIB:.2f} GiB", "1", two.actor_bytes <= _GIB)
    show("  CPU time a step", f"{1e6 * two.actors / steps:.2f} µs: {ratio:.2f}x an array's", "2.5x", ratio <= 2.5)
    show("  Two actors against one", f"{one.seconds / two.seconds:.2f}x", "1.8x", one.seconds >= 1.8 * two.seconds)
    level = bl.DLM(1, 1, 1, 0.1, 0, np.inf)
    for name, own, data, lengths in ("six", model, rows, [10**8]), ("one", level, rows[:, :1], [10**8, 10**9]):
        for length in lengths:
            room = int(0.8 * shutil.disk_usage(tempfile.gettempdir()).free) // (16 * data.shape[1])
            cost = job(own, data, length, 2, min(length, room))[0]
            figures = (
                f"{cost.seconds:.0f} s, {1e6 * cost.actors / length:.2f} µs a step; an actor has "
                f"{cost.actor_bytes / _GIB:.2f} GiB, and the caller gains {cost.caller_bytes / _GIB:.3f}"
            )
            show(f"{length:,} steps of {name}, {min(length, room):,} written", figures)


if __name__ == "__main__":
    _panel(Path(sys.argv[1]))
    with open("/proc/self/status") as status:
        print(next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 2**20)
