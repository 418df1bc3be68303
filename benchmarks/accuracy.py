"""The worst error in smoothed states and signal, in sds, against the tests' 260-digit smoother."""

import sys
import warnings
from typing import Any

import numpy as np
from common import CONFIGS, show
from statsmodels.datasets import macrodata
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import bayeslin as bl

sys.path.append(str(CONFIGS.parent / "tests"))

from examples import slow_waves
from kalman_oracle import smoothed

# Prior variances, as multiples of the noise in each state's own units.
RATIOS = 1e8, 1e12, 1e16, 1e20, 1e24


def problems(ratio: float) -> dict[str, tuple[bl.DLM, Any]]:
    macro, nile = macrodata.load_pandas().data, bl.read_table(CONFIGS / "nile.csv").to_numpy().ravel()
    gdp = np.column_stack((np.ones(len(macro)), macro.realgdp * 1e9))
    vague = {"prior_variance": ratio}
    parts = {
        "the Nile x 1e6": ([bl.Trend(1, 1469.1e12, prior_variance=ratio * 15099e12)], 15099e12, nile * 1e6),
        "constant, GDP in dollars, AR(1)": (
            [bl.Regression(gdp, prior_variance=[ratio, ratio * 1e-26]), bl.ARMA([0.95], variance=0.1)],
            0,
            macro.unemp.to_numpy(),
        ),
        "seasons of 4 and 8 that overlap": (
            [bl.Seasonal(4, 0.1, **vague), bl.Seasonal(8, 0.1, **vague)],
            1,
            np.random.default_rng(0).normal(size=400),
        ),
    }
    return {name: (bl.DLM.from_components(*own[:2]), own[2]) for name, own in parts.items()} | slow_waves(ratio)


def ours(model: bl.DLM, data: Any) -> tuple[Any, Any]:
    with bl.Coordinator(model, watch=[]) as c:
        c.observe_series(data)
        c.absorb()
        both = c.series("theta"), c.series("signal")
    return np.hstack([each.expectation for each in both]), np.hstack([each.sd for each in both])


def theirs(model: bl.DLM, data: Any) -> tuple[Any, Any]:
    """statsmodels' exact diffuse smoother. The other states here are stationary, so theta[1] has their prior."""
    d, F = len(model.G), np.broadcast_to(model.F, (len(data), *model.F.shape[-2:]))
    peer, start = KalmanSmoother(1, d), Initialization(d)
    peer.bind(data[:, None].copy())
    peer["design"], peer["transition"], peer["selection"] = F.transpose(1, 2, 0), model.G, np.eye(d)
    peer["obs_cov"], peer["state_cov"] = model.V, model.W
    for k, variance in enumerate(model.C0.diagonal()):
        start.set(k, "diffuse") if variance == np.inf else start.set(k, "known", stationary_cov=[[variance]])
    peer.initialize(start)
    found, rows = peer.smooth(), np.concatenate((np.broadcast_to(np.eye(d), (len(F), d, d)), F), axis=1)
    variances = np.einsum("tij,jkt,tik->ti", rows, found.smoothed_state_cov, rows)
    return np.einsum("tij,jt->ti", rows, found.smoothed_state), np.sqrt(np.abs(variances))


def errors(model: bl.DLM, data: Any, *smoothers: Any) -> list[float]:
    """Over the variables that the data determine and do not fix, at five steps."""
    truth = smoothed(model, data, {1, 2, 10, len(data) // 2, len(data)})
    means, sds = np.array([(mean, np.sqrt(np.abs(variance.diagonal()))) for mean, variance in truth.values()]).swapaxes(
        0, 1
    )
    counted = (sds < 1e25) & (sds > 1e-40)
    with warnings.catch_warnings(action="ignore"):
        found = [[part[[t - 1 for t in truth]] for part in smoother(model, data)] for smoother in smoothers]
    return [(np.maximum(abs(mean - means), abs(sd - sds))[counted] / sds[counted]).max() for mean, sd in found]


def run() -> None:
    for name, problem in problems(np.inf).items():
        own, peer = errors(*problem, ours, theirs)
        show(f"Diffuse: {name}", f"{own:.0e}, statsmodels {peer:.0e}", "1e-9", own <= 1e-9)
    finite = [problems(ratio) for ratio in RATIOS]
    show("Finite priors of", "  ".join(f"{ratio:.0e}" for ratio in RATIOS))
    for name in finite[0]:
        show(name, "  ".join(f"{errors(*each[name], ours)[0]:.0e}" for each in finite))
