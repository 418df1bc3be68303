"""Where a Panel and a Coordinator can both be asked, they agree."""

import numpy as np
import pytest

import bayeslin as bl
from examples import absorbed, local_level
from oracle import dlm_oracle, series_evidence

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_model(rng):
    """Some variances are zero or nearly so, and some states cannot be told apart."""

    def variance():
        return rng.choice([0.0, 1e-13, 0.05, 1.0])

    makers = [
        lambda name: bl.Trend(1, variance(), name=name),
        lambda name: bl.Trend(2, [variance(), variance() / 50], name=name),
        lambda name: bl.Seasonal(4, variance(), name=name),
        lambda name: bl.Seasonal(6, variance(), 2, name=name),
        lambda name: bl.Seasonal(12, variance(), name=name),
        lambda name: bl.ARMA([rng.choice([0.6, 1.0])], variance=0.5, name=name),
        lambda name: bl.Cycle(9, variance=0.3, name=name),
    ]
    parts = [makers[k](f"part{place}") for place, k in enumerate(rng.integers(len(makers), size=rng.integers(1, 4)))]
    return bl.DLM.from_components(parts, rng.choice([0.5, 2.0, 1e-13]), diffuse=True)


def random_data(rng):
    data = rng.normal(size=50) + 0.3 * rng.normal(size=50).cumsum()
    data[rng.integers(15, 40) :] += 9
    data[rng.integers(15, 50, 3)] = np.nan
    return data


def check(model, data):
    panel, c = bl.Panel(data, model, fit=False), absorbed(bl.Coordinator(model), data)
    assert panel.fits["log_likelihood"].iloc[0] == pytest.approx(c.log_likelihood, rel=1e-6)
    size = np.nanmax(np.abs(data))
    for found, expected in (
        (panel.forecast(5), c.series("x", first=len(data) + 1, last=len(data) + 5)),
        (panel.series("signal"), c.series("signal", last=len(data))),
    ):
        assert found["expectation"].to_numpy() == pytest.approx(expected.expectation[:, 0], abs=1e-6 * size)
        assert found["sd"].to_numpy() == pytest.approx(expected.sd[:, 0], rel=1e-5, abs=1e-6 * size)
    found, expected = panel.surprises(3), c.surprises(3)
    assert found[["kind", "time"]].to_numpy().tolist() == expected[["kind", "time"]].to_numpy().tolist()
    assert found[["z", "effect"]].to_numpy() == pytest.approx(expected[["z", "effect"]].to_numpy(), rel=1e-5)


@pytest.mark.parametrize("seed", range(300))
def test_random_components(seed):
    rng = np.random.default_rng(seed)
    check(random_model(rng), random_data(rng))


@pytest.mark.parametrize(
    "parts", [[bl.Trend(), bl.ARMA([1])], [bl.Trend(), bl.Seasonal(4), bl.Seasonal(12, name="year")]]
)
def test_confounded_states_still_have_forecasts(parts):
    model, data = bl.DLM.from_components(parts, 1.0, diffuse=True), random_data(np.random.default_rng(0))
    check(model, data)
    assert np.isfinite(bl.Panel(data, model).forecast(3)[["expectation", "sd"]].to_numpy()).all()


@pytest.mark.parametrize("W", [1e-8, 1e-13, 1e-22])
def test_a_break_is_found_though_the_level_has_nearly_no_variance(W):
    model, data = local_level(24, W=W, C0=np.inf), np.random.default_rng(0).normal(size=24) + 8 * (np.arange(24) > 11)
    mean, variance = dlm_oracle(model).condition(series_evidence(model, data[:, None])).exact(["omega[13].1"])
    z = float(mean[0] / (W - variance[0, 0]) ** 0.5)
    for events in absorbed(bl.Coordinator(model), data).surprises(1), bl.Panel(data, model, fit=False).surprises(1):
        assert events[["kind", "time"]].iloc[0].tolist() == ["break", 13]
        assert events[["z", "effect"]].iloc[0].tolist() == pytest.approx([z, data[12:].mean() - data[:12].mean()], 1e-5)
