"""Fitting the Mauna Loa model, beside statsmodels' UnobservedComponents with the same prior of 1e7."""

import warnings
from typing import Any

import numpy as np
from common import CONFIGS, medians, show
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl


def run() -> None:
    parts = [bl.Trend(2, [1.0, 1.0]), bl.Seasonal(52.1775, 1.0, 3)]
    model, diffuse = (bl.DLM.from_components(parts, V=1.0, diffuse=each) for each in (False, True))
    data = bl.read_table(CONFIGS / "co2.csv")["co2"].to_numpy()

    def theirs() -> Any:
        peer = UnobservedComponents(data, "local linear trend", freq_seasonal=[{"period": 52.1775, "harmonics": 3}])
        # Its prior is for our theta[1], and W is nothing beside so vague a one.
        peer.ssm.initialize_known(np.zeros(8), model.G @ model.C0 @ model.G.T)
        peer.loglikelihood_burn = 0
        with warnings.catch_warnings(action="ignore"):
            return peer.fit(disp=False, maxiter=500, cov_type="none")

    fitted, reached = bl.fit(model, data), theirs().llf
    own, exact, peer = medians(lambda: bl.fit(model, data), lambda: bl.fit(diffuse, data), theirs)
    show(
        "CO2 log-likelihood, ours and statsmodels'",
        f"{fitted.log_likelihood:.4f}, {reached:.4f}",
        "as high",
        fitted.log_likelihood >= reached - 1e-4,
    )
    show("CO2 fit", f"{own:.2f} s against {peer:.2f} s: {peer / own:.1f}x", "1x", own < peer)
    show("CO2 fit with a diffuse start", f"{exact:.2f} s: {peer / exact:.1f}x")
