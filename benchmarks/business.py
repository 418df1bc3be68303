"""Business tables: reconciling beside hierarchicalforecast, counts beside statsforecast, gathering beside pandas."""

import time
import tracemalloc
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import medians, show
from scipy import sparse

import bayeslin as bl
from bayeslin.panels.layouts import Form
from bayeslin.panels.reading import cells_of
from bayeslin.panels.reconciling import reconciled

HORIZON = 12


def hierarchy(count: int) -> tuple[Any, Any, list[Any]]:
    """Three nested levels of totals. Each forecast's variance is its number of series, as in wls_struct."""
    rng = np.random.default_rng(0)
    groupings = []
    for size in count, 1000, 20:
        shape = count // size, HORIZON
        groupings.append((np.arange(count) // size, size * rng.uniform(9, 11, shape), np.full(shape, float(size))))
    return rng.uniform(5, 15, (count, HORIZON)), np.ones((count, HORIZON)), groupings


def reconciling() -> None:
    from hierarchicalforecast.methods import MinTrace, MinTraceSparse

    means, variances, groupings = problem = hierarchy(10_000)
    every = np.arange(len(means))
    sums = sparse.vstack(
        [*(sparse.csr_matrix((variances[:, 0], (own, every))) for own, *_ in groupings), sparse.eye(len(every))]
    )
    bases = np.vstack([*(each[1] for each in groupings), means])
    (own,) = medians(partial(reconciled, *problem))
    for peer, matrix, target in (MinTraceSparse, sums.tocsr(), 1), (MinTrace, sums.toarray(), 10):
        began = time.perf_counter()
        found = peer("wls_struct").fit_predict(S=matrix, y_hat=bases)["mean"][-len(means) :]
        seconds = time.perf_counter() - began
        gap = np.abs(found - reconciled(*problem)).max()
        figure = f"{own:.4f} s against {seconds:.2f}: {seconds / own:,.0f}x (gap {gap:.0e})"
        show(f"Reconcile 10,000 series, beside {peer.__name__}", figure, f"{target}x", seconds >= target * own)
    small, large = medians(partial(reconciled, *problem), partial(reconciled, *hierarchy(100_000)))
    show("  100,000 series", f"{large:.3f} s: {large / small:.1f}x", "12x", large <= 12 * small)


def totals() -> None:
    """With a given model, so that the time is not that of choosing one for each series."""
    seconds = []
    for count in 10_000, 100_000:
        rng, places = np.random.default_rng(0), np.arange(count).repeat(24)
        keys = {"region": places // 1000, "store": places // 20, "item": places}
        table = pd.DataFrame(keys).assign(t=np.tile(np.arange(1, 25), count), sales=rng.normal(10, 1, len(places)))
        p = bl.Panel(table, bl.DLM(1, 1, 1, 0.1, 0, np.inf), keys=list(keys), time="t", value="sales")
        tracemalloc.start()
        ask = partial(p.totals, HORIZON, [[], ["region"], ["region", "store"], list(keys)])
        ask()
        peak = tracemalloc.get_traced_memory()[1] / 2**30
        tracemalloc.stop()
        seconds += medians(ask, runs=3)
    figure = f"{seconds[1]:.1f} s: {seconds[1] / seconds[0]:.1f}x 10,000; {peak:.2f} GiB allocated"
    show("All of totals, for 100,000 series", figure, "12x, 2 GiB", seconds[1] <= 12 * seconds[0] and peak <= 2)


def shared_shock() -> None:
    covered = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        common = rng.normal(size=72) + 0.5 * rng.normal(size=72).cumsum()
        data = 100 + 2 * rng.normal(size=(72, 200)) + common[:, None] * rng.uniform(0.5, 1.5, 200)
        found, actual = bl.Panel(data[:60]).totals(HORIZON), data[60:].sum(axis=1)
        covered.append((found["lower"] <= actual) & (actual <= found["upper"]))
    show(
        "The total of 200 series that share a shock", f"{np.mean(covered):.1%} covered", "88%", np.mean(covered) >= 0.88
    )


def counts() -> None:
    from statsforecast.models import ADIDA, IMAPA, CrostonOptimized

    for steps in 60, 200:
        for kind, sd in ("steady", 0.0), ("drifting", 0.06):
            rng = np.random.default_rng(steps + 1)
            drifts = sd * rng.normal(size=(steps + HORIZON, 1000)).cumsum(axis=0)
            past, actual = np.split(
                rng.poisson(np.exp(rng.uniform(np.log(0.05), np.log(1.5), 1000) + drifts)).T, [steps], axis=1
            )
            found = bl.Panel(past.T).forecast(HORIZON)
            own = np.mean((found["expectation"] - actual.ravel()) ** 2)
            cover = ((found["lower"] <= actual.ravel()) & (actual.ravel() <= found["upper"])).mean()
            best = min(
                np.mean(([peer().forecast(each.astype(float), HORIZON)["mean"] for each in past] - actual) ** 2)
                for peer in (CrostonOptimized, ADIDA, IMAPA)
            )
            figure = f"{own / best:.3f} of the best peer's squared error; {cover:.1%} covered"
            show(f"1,000 sparse series of {steps} steps, {kind}", figure, "1, 93%", own <= best and cover >= 0.93)


def gathering() -> None:
    rng, count = np.random.default_rng(0), 10_000_000
    times = pd.Timestamp("2024") + pd.to_timedelta(np.sort(rng.integers(0, 365 * 86_400, count)), "s")
    items = pd.Index([f"item{k}" for k in range(100)]).take(rng.integers(0, 100, count))
    table = pd.DataFrame(
        {"store": rng.integers(0, 100, count), "item": items, "date": times, "sales": rng.random(count)}
    )
    own, peer = medians(
        partial(cells_of, table, None, (), Form(["store", "item"], "date", "sales", "zero", "sum", "D")),
        lambda: table.groupby(["store", "item", table["date"].dt.floor("D")])["sales"].sum(),
        runs=3,
    )
    options = {"keys": ["store", "item"], "time": "date", "value": "sales", "repeated": "sum", "period": "D"}
    (whole,) = medians(partial(bl.Panel, table, bl.DLM(1, 1, 1, 1, 0, 1), False, **options, absent="zero"), runs=3)
    figure = f"{own:.2f} s, or {whole:.2f} to a Panel, against {peer:.2f}: {whole / peer:.2f}x"
    show("10,000,000 transactions into 10,000 series", figure, "2x", whole <= 2 * peer)


def run() -> None:
    with warnings.catch_warnings(action="ignore"):
        gathering()
        totals()
        shared_shock()
        counts()
        reconciling()
