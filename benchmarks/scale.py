"""How cost grows with the length of a series, and with the distance that a round must go."""

import itertools
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from common import bind, medians, sales, show, soft_drinks

import bayeslin as bl

_PEAK = """
import scale
scale.smooth(scale.sales(1_000_000))
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def absorbed(data: Any, **options: Any) -> bl.Coordinator:
    c = bl.Coordinator(soft_drinks(len(data)), **options)
    c.observe_series(data)
    c.absorb()
    return c


def smooth(data: Any) -> None:
    with absorbed(data) as c:
        c.series("theta")


def length() -> None:
    data = sales(1_000_000)
    short, long = medians(partial(smooth, data[:100_000]), partial(smooth, data))
    show(
        "1,000,000 steps against 100,000",
        f"{long:.2f} s, {short:.3f} s: {long / short:.1f}x",
        "12x",
        long <= 12 * short,
    )
    child = subprocess.run([sys.executable, "-c", _PEAK], cwd=Path(__file__).parent, capture_output=True, check=True)
    peak = int(child.stdout) / 2**20
    show("Peak memory of a process on 1,000,000 steps", f"{peak:.2f} GiB", "2 GiB", peak <= 2)


def streaming() -> None:
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    data, rounds = sales(510_000), 100

    class Peer(MLEModel):
        def __init__(self, endog: Any, **_: Any) -> None:
            super().__init__(endog, k_states=6)
            bind(self.ssm, model)

        def clone(self, endog: Any, **_: Any) -> "Peer":
            return Peer(endog)

    def ours(c: bl.Coordinator, steps: Any) -> None:
        for t in itertools.islice(steps, rounds):
            c.observe({f"x[{t}]": data[t - 1]})
            c.absorb()
            c.beliefs(f"theta[{t}]")

    def theirs() -> None:
        results = start
        for t in range(1000, 1000 + rounds):
            results = results.extend(data[t : t + 1])

    model = soft_drinks(1)
    start = Peer(data[:1000]).filter([])
    tasks = (partial(ours, absorbed(data[:done]), itertools.count(done + 1)) for done in (1000, 500_000))
    early, late, peer = (1e6 * each / rounds for each in medians(*tasks, theirs, runs=41))
    show(
        "Streaming round after 500,000 steps, and 1,000",
        f"{late:.0f} us, {early:.0f} us: {late / early:.2f}x",
        "1.5x",
        late <= 1.5 * early,
    )
    show(
        "Streaming round against statsmodels' extend",
        f"{late:.0f} us against {peer:.0f}: {late / peer:.2f}",
        "0.25",
        4 * late <= peer,
    )


def distance() -> None:
    data = sales(500_000)
    data[[999, 498_999]] = float("nan")

    def trial(c: bl.Coordinator, step: int) -> None:
        c.observe({f"x[{step}]": data[step - 2]})
        c.discard()

    c = absorbed(data)
    for step, seconds in zip(
        (499_000, 1000), medians(partial(trial, c, 499_000), partial(trial, c, 1000), runs=15), strict=True
    ):
        show(f"A value {500_000 - step:,} steps late", f"{1e3 * seconds:.1f} ms")


def run() -> None:
    length()
    streaming()
    distance()
