"""Timing, and the models and peer that the benchmarks share."""

import gc
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bayeslin as bl

CONFIGS = Path(__file__).parent.parent / "configs"


def medians(*tasks: Callable[[], object], runs: int = 5) -> list[float]:
    """The median seconds of each task. They take turns, so that the machine's moods affect all alike."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(runs):
        for task, own in zip(tasks, times, strict=True):
            gc.collect()
            start = time.perf_counter()
            task()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def show(what: str, figure: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else f"  [target {target}: {'met' if met else 'MISSED'}]"
    print(f"{what:<56}{figure}{verdict}", flush=True)


def soft_drinks(steps: int) -> bl.DLM:
    model: Any = bl.load_model(CONFIGS / "soft-drinks.toml")
    return bl.DLM(model.F, model.G, model.V, model.W, model.m0, model.C0, steps)


def sales(steps: int) -> Any:
    """Data from the soft drinks model, with 10% missing."""
    model, rng = soft_drinks(1), np.random.default_rng(0)
    data = np.cumsum(rng.multivariate_normal(np.zeros(6), model.W, steps), axis=0)
    data += rng.multivariate_normal(model.m0, model.V, steps)
    data[rng.random(data.shape) < 0.1] = np.nan
    return data


def bind(peer: Any, model: bl.DLM) -> None:
    """Give a statsmodels state space the model. Its first state is our theta[1]."""
    peer["design"], peer["transition"], peer["obs_cov"], peer["state_cov"] = model.F, model.G, model.V, model.W
    peer["selection"] = np.eye(len(model.G))
    peer.initialize_known(model.G @ model.m0, model.G @ model.C0 @ model.G.T + model.W)
