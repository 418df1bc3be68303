import warnings

import numpy as np
import pytest

import bayeslin as bl
from examples import ROOT, absorbed, sharded, slow_waves
from oracle import dlm_oracle, series_evidence

NILE = bl.read_table(ROOT / "configs" / "nile.csv").to_numpy()

pytestmark = pytest.mark.filterwarnings("error")


def nile(unit=1.0, **options):
    return bl.DLM.from_components([bl.Trend(1, 1469.1 * unit**2, **options)], 15099 * unit**2)


@pytest.mark.parametrize("unit", [1, 100, 1e9, 1e-9])
def test_a_diffuse_fit_of_the_nile_only_changes_its_units(unit):
    fitted = bl.fit(bl.DLM.from_components([bl.Trend()], V=1, diffuse=True), NILE * unit)
    assert fitted.converged
    assert (fitted.model.V.item() / unit**2, fitted.model.W.item() / unit**2) == pytest.approx((15099, 1469.1), 0.005)


@pytest.mark.parametrize("unit", [100, 1000, 1e9])
def test_a_fit_goes_over_to_a_diffuse_start_and_says_so(unit):
    with pytest.warns(UserWarning, match="default prior.*diffuse start") as caught:
        fitted = bl.fit(bl.DLM.from_components([bl.Trend()], V=1), NILE * unit)
    assert [each.filename for each in caught] == [__file__]
    assert (fitted.model.V.item() / unit**2, fitted.model.W.item() / unit**2) == pytest.approx((15099, 1469.1), 0.005)
    assert fitted.log_likelihood == pytest.approx(absorbed(bl.Coordinator(fitted.model), NILE * unit).log_likelihood)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_harmless_default_prior_is_kept(unit):
    assert bl.fit(bl.DLM.from_components([bl.Trend()], V=1), NILE * unit).model.C0.item() == 1e7


def test_a_prior_that_the_user_gave_is_never_questioned():
    assert bl.fit(nile(100, prior_variance=1e7), NILE * 100).model.C0.item() == 1e7
    absorbed(bl.Coordinator(nile(100, prior_variance=1e7)), NILE * 100)


def test_a_fit_of_several_series_only_changes_their_units():
    data = bl.read_table(ROOT / "configs" / "us-macro.csv").to_numpy()[:, :2]
    regressor, units = np.random.default_rng(0).normal(size=len(data)), np.array([1e12, 1e-12])

    def fitted(units, regressor):
        parts = [bl.Regression(regressor), bl.Trend(1, [[1, 0.1], [0.1, 1]]), bl.ARMA([0.5], [0.3])]
        return bl.fit(bl.DLM.from_components(parts, V=[0, 0], diffuse=True), data * units)

    plain, scaled = fitted(1, regressor), fitted(units, regressor * 1e9)
    assert (plain.converged, scaled.converged) == (True, True)
    assert scaled.model.W.diagonal() / np.tile(units, 4) ** 2 == pytest.approx(plain.model.W.diagonal(), 1e-2, 1e-6)


@pytest.mark.parametrize("unit", [1, 2, 3, 5, 100])
@pytest.mark.parametrize("shards", [1, 2])
def test_a_coordinator_warns_once_if_the_oracle_says_that_a_state_moves(unit, shards):
    data, model = NILE[:20] * unit, nile(unit)
    (mean, _), (right, variance) = (
        dlm_oracle(each, 20).condition(series_evidence(each, data)).beliefs("theta[0]")
        for each in (model, nile(unit, prior_variance=np.inf))
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        c = absorbed(sharded(model, shards), data)
        c.observe_series(NILE[20:] * unit, 21)
        c.absorb()
    assert len(caught) == (abs(mean - right).item() > 0.05 * variance.item() ** 0.5) == (unit > 2)
    assert all("diffuse=True" in str(each.message) for each in caught)
    assert c.model.C0.item() == 1e7


def test_a_series_that_joins_a_stream_late_is_noticed_at_once(tmp_path):
    c = bl.Coordinator(bl.DLM.from_components([bl.Trend(1, [1, 1e8])], V=[1, 1e8]), watch=[])
    for t in range(1, 70):
        absorbed(c, {f"x[{t}].1": 3.0})
    with pytest.warns(UserWarning, match="level_2"):
        absorbed(c, {"x[70].2": 1e6})
    c.save(tmp_path / "run")
    with pytest.warns(UserWarning, match="level_2"):
        bl.Coordinator.load(tmp_path / "run")


def test_a_default_prior_so_vague_that_its_rounding_moves_a_state_is_noticed():
    data = slow_waves()["level and 10 yearly harmonics"][1] * 1e-14
    model = bl.DLM.from_components([bl.Trend(1, 1e-30), bl.Seasonal(365.25, 1e-33, 10)], 1e-28)
    with pytest.warns(UserWarning, match="default prior"):
        absorbed(bl.Coordinator(model), data)


def test_a_fit_names_undetermined_states():
    parts = [bl.Trend(), bl.Regression(np.ones(100), names=["constant"]), bl.ARMA([0.5])]
    with pytest.warns(UserWarning, match="determine the states 'level', 'constant',"):
        assert bl.fit(bl.DLM.from_components(parts, V=1, diffuse=True), NILE).converged
