"""Memory and work grow as the job does."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.panels import backtests
from examples import level_and_slope


def peak(ask):
    tracemalloc.start()
    try:
        ask()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("ask", [lambda p, steps: p.totals(steps, over="MS"), lambda p, steps: p.draws(steps, 1, 0)])
def test_memory_is_linear_in_the_horizon(ask):
    times = pd.date_range("2024", periods=24 * 15, freq="h")
    noise = np.random.default_rng(0).normal(size=(len(times), 2))
    p = bl.Panel(pd.DataFrame(50 + 9 * np.sin(times.hour.to_numpy() / 4)[:, None] + noise, times))
    ask(p, 10)
    assert peak(lambda: ask(p, 8000)) < 12 * peak(lambda: ask(p, 800))


def test_windows_without_data_are_not_visited(monkeypatch):
    visits, visit = [], backtests.Past.of
    monkeypatch.setattr(backtests.Past, "of", lambda *given: visits.append(1) or visit(*given))
    p = bl.Panel(np.random.default_rng(0).normal(size=40), level_and_slope(), fit=False)
    found = p.backtest(5, windows=1000).forecasts
    assert (sorted(set(found["cutoff"])), len(visits)) == ([5, 10, 15, 20, 25, 30, 35], 7)
