"""The peak memory of long seasons, each in a process that imports no peer."""

import subprocess
import sys
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from common import show

import bayeslin as bl

_PEAK = """
import seasons
print(*seasons.long_season({}, {}, {}), next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""


def seasonal_data(period: int, steps: int, slope: float = 0.0) -> Any:
    rng = np.random.default_rng(period)
    season = list(3 * rng.normal(size=period - 1))
    for shock in 0.1 * rng.normal(size=steps):
        season.append(shock - sum(season[1 - period :]))
    level = np.cumsum(0.3 * rng.normal(size=steps) + np.cumsum(slope * rng.normal(size=steps)))
    return level + season[-steps:] + rng.normal(size=steps)


def long_season(period: int, steps: int, diffuse: bool) -> list[float]:
    """The seconds to fit, to smooth and to forecast."""
    data, times = seasonal_data(period, steps), [time.perf_counter()]
    fitted = bl.fit(bl.DLM.from_components([bl.Trend(), bl.Seasonal(period)], 1.0, diffuse=diffuse), data)
    times.append(time.perf_counter())
    with bl.Coordinator(fitted.model) as c:
        c.observe_series(data)
        c.absorb()
        c.series("seasonal")
        times.append(time.perf_counter())
        c.series("x", steps + 1, steps + period)
    assert fitted.converged
    return list(np.diff([*times, time.perf_counter()]))


def run() -> None:
    for (period, steps), diffuse in product(((96, 35_000), (365, 4000)), (True, False)):
        command = [sys.executable, "-c", _PEAK.format(period, steps, diffuse)]
        output = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, check=True).stdout
        *seconds, peak = map(float, output.split())
        figure = f"{peak / 2**20:.2f} GiB; {', '.join(f'{each:.1f}' for each in seconds)} s"
        show(
            f"Fit, smooth and forecast a season of {period}, {steps:,} steps{', diffuse' * diffuse}",
            figure,
            "1 GiB",
            peak <= 2**20,
        )
