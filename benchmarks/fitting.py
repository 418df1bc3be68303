"""Fitting the Mauna Loa model, beside statsmodels' UnobservedComponents with the same prior."""

import warnings
from typing import Any

import numpy as np
from common import CONFIGS, medians, show
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl


def run() -> None:
    model: Any = bl.load_model(CONFIGS / "co2.toml")
    data = bl.read_table(CONFIGS / "co2.csv")["co2"].to_numpy()

    def theirs() -> Any:
        peer = UnobservedComponents(data, "local linear trend", freq_seasonal=[{"period": 52.1775, "harmonics": 3}])
        # Its prior is for our theta[1], and W is nothing beside so vague a one.
        peer.ssm.initialize_known(np.zeros(8), model.G @ model.C0 @ model.G.T)
        peer.loglikelihood_burn = 0
        with warnings.catch_warnings(action="ignore"):
            return peer.fit(disp=False, maxiter=500, cov_type="none")

    fitted, reached = bl.fit(model, data), theirs().llf
    own, peer = medians(lambda: bl.fit(model, data), theirs)
    show(
        "CO2 log-likelihood, ours and statsmodels'",
        f"{fitted.log_likelihood:.4f}, {reached:.4f}",
        "as high",
        fitted.log_likelihood >= reached - 1e-4,
    )
    show("CO2 fit", f"{own:.2f} s against {peer:.2f} s: {peer / own:.1f}x", "1x", own < peer)
