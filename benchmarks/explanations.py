"""Each question on 1,000,000 steps beside smoothing them, and the impacts of revisions beside statsmodels' news."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import medians, sales, show, soft_drinks
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl

_STEPS = 1_000_000


def absorbed(model: bl.DLM, data: Any) -> bl.Coordinator:
    c = bl.Coordinator(model, watch=[])
    c.observe_series(data)
    c.absorb()
    return c


def questions(what: str, model: bl.DLM, data: Any) -> None:
    c, target = absorbed(model, data), f"x[{_STEPS + 1}].1"
    spread = {f"theta[{t}].1": 1.0 for t in range(1, _STEPS, 100)}
    candidates = [f"theta[{t}].1" for t in range(1, _STEPS, 1000)]

    def news() -> None:
        c.observe_series(data[:100], _STEPS + 1)
        c.news(f"theta[{_STEPS}].1")
        c.discard()

    tasks: dict[str, Callable[[], object]] = {
        "smoothing": lambda: absorbed(model, data).series(),
        "surprises": c.surprises,
        "news of 100 steps": news,
        "influence on the next step": lambda: c.influence(target),
        "influence on a sum of 10,000 steps": lambda: c.influence(spread),
        "combination of those": lambda: c.combination(spread),
        "design for it, of 1,000 candidates": lambda: c.design(spread, candidates),
        "one draw of theta": lambda: c.draws("theta", 1, 0),
    }
    smoothing, *times = medians(*tasks.values(), runs=3)
    show(f"{what}: smoothing", f"{smoothing:.2f} s")
    for name, own in zip(list(tasks)[1:], times, strict=True):
        show(f"{what}: {name}", f"{own:.2f} s: {own / smoothing:.2f}x", "5x", own <= 5 * smoothing)


def revisions() -> None:
    rng = np.random.default_rng(0)
    old = pd.Series(rng.normal(size=1000).cumsum() + rng.normal(size=1000))
    new, revised = old.copy(), np.sort(rng.permutation(1000)[:500])
    new[revised] += rng.normal(size=500)
    peer = UnobservedComponents(old, "llevel").smooth([10.0, 0.1])
    model = bl.DLM(1, 1, 10.0, 0.1, 0, 1e6)

    def ours() -> Any:
        return (absorbed(model, old.to_numpy()).influence("x[1001]")["weight"].to_numpy() * (new - old))[revised]

    def theirs() -> Any:
        found = peer.news(new, impact_date=1000, comparison_type="updated", revisions_details_start=True, tolerance=-1)
        return found.revision_details_by_impact["impact"]

    assert np.abs(ours().to_numpy() - theirs().to_numpy()).max() < 1e-8
    own, other = medians(ours, theirs, runs=3)
    figure = f"{1e3 * own:.1f} ms against {1e3 * other:,.0f}: {other / own:,.0f}x"
    show("The impacts of 500 revisions among 1,000 steps", figure, "10x", other >= 10 * own)


def run() -> None:
    data = sales(_STEPS)
    questions("Six states", soft_drinks(_STEPS), data)
    questions("One state", bl.DLM(1, 1, 1000, 50, 50, 1e4, _STEPS), data[:, 0])
    with warnings.catch_warnings(action="ignore"):
        revisions()
