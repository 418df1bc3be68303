"""A scan gives what an array of the same values gives, which other tests hold to the oracle."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayeslin as bl
from bayeslin.coordinator import inspection
from examples import ROOT, absorbed, level_and_slope, local_level, random_dlm, sharded, simulate, soft_drinks
from scanned import written

STEPS = 900


def example(name):
    rng = np.random.default_rng(0)
    season = [bl.Trend(1, 0.1), bl.Seasonal(4, 0.0)]
    model, source = {
        "level": lambda: (local_level(), None),
        "six": lambda: (soft_drinks(), None),
        "varying": lambda: (random_dlm(rng, STEPS + 20, varying=True), None),
        "diffuse": lambda: (level_and_slope(C0=[np.inf, np.inf]), level_and_slope()),
        "never forgets": lambda: (bl.DLM.from_components(season, 1, diffuse=True), local_level()),
        "sparse": lambda: (bl.DLM.from_components([bl.Trend(), bl.Seasonal(40, 0.1)], 1, diffuse=True), local_level()),
        "apart": lambda: (bl.DLM(np.eye(20), np.eye(20), np.ones(20), np.ones(20), np.zeros(20), np.ones(20)), None),
        "redundant": lambda: (bl.DLM([[1], [2], [1]], 1, [0, 0, 1], 1, 0, 4), None),
        "no fresh noise": lambda: (level_and_slope(V=0, W=[0, 0.1]), None),
    }[name]()
    data = simulate(source or model, STEPS, rng, 0.1)
    data[400:470] = np.nan
    return model, data


NAMES = ["level", "six", "varying", "diffuse", "never forgets", "sparse", "apart", "redundant", "no fresh noise"]


def scan_of(folder, model, data, **options):
    return bl.scan(written(folder, data, list(model.series), **options))


def require_same(c, expected, last=STEPS + 3):
    assert c.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-10)
    for ask in (
        lambda each: each.series("theta", last=last),
        lambda each: each.series("signal", 390, 480, full_variance=False),
        lambda each: each.filtered("x", 600, 640),
        lambda each: each.beliefs(["theta[3]", "x[420]", "omega[777]", f"x[{last}]"]),
    ):
        found, right = ask(c), ask(expected)
        assert found.expectation == pytest.approx(right.expectation, rel=1e-9, abs=1e-7)
        assert found.sd == pytest.approx(right.sd, rel=1e-8, abs=1e-7)


@pytest.mark.parametrize("shards", [0, 3])
@pytest.mark.parametrize("name", NAMES)
def test_reads_surprises_and_written_results(name, shards, tmp_path):
    model, data = example(name)
    expected = absorbed(bl.Coordinator(model), data)
    c = absorbed(sharded(model, shards), scan_of(tmp_path / "in", model, data))
    require_same(c, expected)
    assert (c.history[0].label, c.history[0].rank) == ("x[1] to x[900]", expected.history[0].rank)
    figures = (each.history.to_frame()[["resolution", "size"]].to_numpy() for each in (c, expected))
    assert next(figures) == pytest.approx(next(figures), rel=1e-6, abs=1e-9, nan_ok=True)
    pd.testing.assert_frame_equal(c.surprises(3), expected.surprises(3), rtol=1e-6)
    for what in "theta", "omega", "signal":
        c.write_series(tmp_path / what, what, 5, STEPS + 3)
        table, right = pd.read_parquet(tmp_path / what), expected.series(what, 5, STEPS + 3, full_variance=False)
        assert list(table) == ["step", *(each + end for each in right.columns for end in ("", "_sd"))]
        assert table["step"].tolist() == list(range(5, STEPS + 4))
        assert table.to_numpy()[:, 1::2] == pytest.approx(right.expectation, rel=1e-9, abs=1e-7)
        assert table.to_numpy()[:, 2::2] == pytest.approx(right.sd, rel=1e-8, abs=1e-7)


@pytest.mark.parametrize("shards", [0, 2])
@pytest.mark.parametrize("name", ["level", "six", "never forgets", "redundant", "no fresh noise"])
def test_earlier_and_later_rounds_revisions_and_a_checkpoint(name, shards, tmp_path):
    model, data = example(name)
    seen = np.flatnonzero(~np.isnan(data).any(axis=1)) + 1
    c, expected = sharded(model, shards, checkpoint=tmp_path / "run"), bl.Coordinator(model)
    first, second = (scan_of(tmp_path / str(k), model, part) for k, part in enumerate((data[:600], data[650:850])))
    for each, one, other in (c, first, second), (expected, data[:600], data[650:850]):
        absorbed(each, {f"x[{seen[5]}]": data[seen[5] - 1]})
        absorbed(each, one).observe_series(other, 651)
        each.absorb()
        each.observe_series(data[850:], 851)
        each.absorb()
        each.observe_series(data[590:660], 591)
        each.absorb()
        absorbed(each, {f"x[{STEPS + 1}]": data[seen[-1] - 1]})
        absorbed(
            each, {f"x[430].{model.series[-1]}": 3.0, f"omega[440].{model.states[name == 'no fresh noise']}": 0.25}
        )
        each.revise({f"x[{seen[100]}].{model.series[-1]}": 7.0})
        each.retract(f"x[{seen[200]}]")
        with pytest.raises(bl.DataError, match="contradicts"):
            each.observe({f"x[{seen[50]}]": data[seen[50] - 1] + 1})
        with pytest.raises(bl.DataError, match="no absorbed value"):
            each.retract("x[410]")
    require_same(c, expected)
    assert [each.rank for each in c.history] == [each.rank for each in expected.history]
    target = f"theta[700].{model.states[0]}"
    pd.testing.assert_frame_equal(c.influence(target), expected.influence(target), atol=1e-8)
    c.close()
    require_same(bl.Coordinator.load(tmp_path / "run"), expected)


def test_a_scan_that_contradicts_an_absorbed_value_is_refused(tmp_path):
    c = absorbed(bl.Coordinator(local_level()), {"x[500]": 2.0})
    with pytest.raises(bl.DataError, match=r"x\[500\].*contradicts"):
        c.observe_series(bl.scan(written(tmp_path / "in", np.ones(STEPS))))


def test_a_folder_that_has_grown_is_scanned_again(tmp_path):
    model, data = example("level")
    c = absorbed(bl.Coordinator(model), bl.scan(written(tmp_path / "in", data[:600], files=2)))
    with pytest.raises(bl.DataError, match="absorbed already"):
        c.observe_series(bl.scan(tmp_path / "in"))
    with pytest.raises(bl.DataError, match="have other rows"):
        c.observe_series(bl.scan(written(tmp_path / "other", data + 1)))
    absorbed(c, bl.scan(written(tmp_path / "in", data, files=3)))
    assert c.history[1].label == "x[601] to x[900]"
    require_same(c, absorbed(bl.Coordinator(model), data))


def test_keep_forgets_the_scan(tmp_path):
    model, data = example("diffuse")
    c = absorbed(bl.Coordinator(model, keep=50), scan_of(tmp_path / "in", model, data))
    c.save(tmp_path / "run")
    (tmp_path / "in").rename(tmp_path / "gone")
    found, expected = bl.Coordinator.load(tmp_path / "run"), absorbed(bl.Coordinator(model), data)
    assert found.series().expectation == pytest.approx(expected.series(first=851).expectation)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood)


@pytest.mark.parametrize("freq", ["h", "B", "MS"])
@pytest.mark.parametrize("shards", [0, 2])
def test_times_are_matched_to_the_index_and_skipped_ones_are_gaps(freq, shards, tmp_path):
    times, data = pd.date_range("1950-01-02", periods=STEPS, freq=freq, tz="UTC"), example("level")[1]
    model, kept = local_level(index=times[:30], series=["y"]), ~np.isnan(data[:, 0])
    folder = written(tmp_path / "in", data[kept], ["y"], at=times[kept])
    (folder / "part-9.parquet").rename(folder / "z.parquet")
    c = absorbed(sharded(model, shards), bl.scan(folder, time="at"))
    require_same(c, absorbed(bl.Coordinator(model), data))
    c.write_series(tmp_path / "out", last=STEPS)
    assert pd.read_parquet(tmp_path / "out")["time"].tolist() == list(times)


def test_without_an_index_the_files_times_are_written_and_gaps_are_named(tmp_path):
    times = pd.date_range("2020", periods=STEPS + 5, freq="min").delete(range(300, 305))
    with pytest.warns(UserWarning, match="part-9.parquet and then .*part-10.parquet skip 5 steps"):
        c = absorbed(sharded(local_level(), 2), bl.scan(written(tmp_path / "in", np.ones(STEPS), at=times)))
    c.write_series(tmp_path / "out", last=STEPS + 700)
    found = pd.read_parquet(tmp_path / "out")["time"]
    assert (found[:STEPS].tolist(), found[STEPS:].isna().all()) == (list(times), True)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_nile_in_any_units_matches_statsmodels(unit, tmp_path):
    flow = bl.read_table(ROOT / "configs/nile.csv")["flow"].to_numpy()
    scan, peer = (
        bl.scan(written(tmp_path / "in", flow * unit)),
        UnobservedComponents(flow, "llevel", use_exact_diffuse=True),
    )
    fitted = bl.fit(bl.DLM.from_components([bl.Trend()], 1, diffuse=True), scan)
    assert fitted.parameters["estimate"].to_numpy() / unit**2 == pytest.approx([15099, 1469.1], rel=1e-3)
    absorbed(bl.Coordinator(fitted.model), scan).write_series(tmp_path / "out")
    expected = peer.smooth(fitted.parameters["estimate"].to_numpy() / unit**2).level.smoothed
    assert pd.read_parquet(tmp_path / "out")["level"].to_numpy() / unit == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The default prior")
@pytest.mark.parametrize(
    ("parts", "V", "shift"),
    [([bl.Trend(), bl.Seasonal(4, 0.0), bl.ARMA([0.5])], 1, 0), ([bl.Trend()], 1, 1e6), ([bl.Trend(2, [0, 1])], 0, 0)],
)
def test_a_fit_finds_the_same_maximum(parts, V, shift, tmp_path):
    model, data = bl.DLM.from_components(parts, V), example("level")[1] + shift
    found, expected = (bl.fit(model, each, free="all") for each in (bl.scan(written(tmp_path / "in", data)), data))
    assert (found.log_likelihood, found.bic) == pytest.approx((expected.log_likelihood, expected.bic), abs=1e-4)
    assert found.parameters.to_numpy() == pytest.approx(expected.parameters.to_numpy(), rel=0.02, abs=1e-3, nan_ok=True)
    assert (np.inf == found.model.C0).tolist() == (np.inf == expected.model.C0).tolist()


def test_the_default_prior_is_questioned(tmp_path):
    with pytest.warns(UserWarning, match="default prior"):
        absorbed(
            sharded(bl.DLM.from_components([bl.Trend(1, 1e8)], 1e8), 2),
            bl.scan(written(tmp_path / "in", np.full(99, 1e7))),
        )


def test_the_report_finds_an_early_outlier_and_says_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.setattr(inspection, "_SHOWN_NUMBERS", 0)
    model, data = example("level")
    data[120] = np.nanmean(data[115:125]) + 30
    page = bl.write_report(absorbed(bl.Coordinator(model), scan_of(tmp_path / "in", model, data)), tmp_path / "r.html")
    text = page.read_text("utf-8")
    assert "at step 121 was about" in text
    assert f"{np.isfinite(data).sum()} values, from step 1 to step 900" in text
    assert "are of the last 200 steps" in text
