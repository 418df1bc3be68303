import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayeslin as bl
from bayeslin.coordinator.checkpoints import records
from examples import ROOT, absorbed, local_level
from oracle import dlm_oracle, series_evidence

DAYS = pd.date_range("2024-03-01", periods=40, name="time")
LEVEL = local_level(C0=np.inf)


def wide():
    values = 50 + np.random.default_rng(0).normal(size=(40, 3)).cumsum(axis=0)
    return pd.DataFrame(values, DAYS, pd.Index(["a", "b", "c"], name="series"))


def long(table):
    return table.melt(ignore_index=False).reset_index().dropna()


def by_series(table):
    return table.astype({"series": str}).sort_values(["series", "time"], ignore_index=True)


@pytest.mark.parametrize(
    "form",
    [
        lambda table: long(table).sample(frac=1, random_state=0),
        lambda table: (
            long(table).set_axis(["ds", "unique_id", "y"], axis=1).astype({"ds": str, "unique_id": "category"})
        ),
        lambda table: pl.from_pandas(long(table)),
        lambda table: pl.from_pandas(table.reset_index()),
        lambda table: table.dropna(how="all")[::-1],
    ],
)
def test_every_form_of_the_data_gives_the_same(form):
    table = wide()
    table.iloc[:5, 1] = table.iloc[20:23] = np.nan
    expected, found = (by_series(bl.Panel(each).forecast(3)) for each in (table, form(table)))
    assert found["time"].tolist() == list(pd.date_range("2024-04-10", periods=3)) * 3
    assert found["expectation"].tolist() == expected["expectation"].tolist()


def test_a_long_series_runs_from_its_own_first_row_to_its_own_last():
    table = wide()
    table.iloc[:5, 1] = table.iloc[30:, 1] = np.nan
    p, alone = (bl.Panel(each, local_level(), fit=False) for each in (long(table), table["b"].dropna()))
    assert by_series(p.forecast(2))[2:4].to_numpy().tolist() == alone.forecast(2).to_numpy().tolist()
    assert p.model("b").index.equals(DAYS[5:30])
    assert bl.Panel(table, LEVEL).forecast(1)["time"].nunique() == 1


def test_a_model_with_an_index_and_regressors_matches_rows_by_time():
    prices = pd.Series(np.random.default_rng(1).normal(size=40), DAYS, name="price")
    model, table = (
        bl.DLM.from_components([bl.Trend(), bl.Regression(prices)], 1.0, index=DAYS, diffuse=True),
        wide()[5:35],
    )
    p = bl.Panel(long(table), model, fit=False)
    expected = absorbed(bl.Coordinator(model), table["c"].rename(None)).series("x", first=36)
    assert p.forecast(5)["expectation"][10:].to_numpy() == pytest.approx(expected.expectation[:, 0])
    with pytest.raises(bl.DataError, match="past step 40"):
        p.forecast(6)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.zeros((0, 3)), "at least one of each"),
        (np.zeros((2, 2, 2)), "shape"),
        (wide().assign(note="x"), "column 'note' must be real numbers"),
        (wide().reset_index(), "'time' holds times"),
        (pd.concat([wide(), wide()]), "index repeats"),
        (pd.concat([wide(), wide()], axis=1), "'a' is used for two series"),
        (pd.concat([long(wide()), long(wide())[45:46]]), "'b' has two rows at 2024-03-06"),
        (long(wide()).assign(price=1.0), "Leave out 'price'"),
        (long(wide()).assign(time="03/04/2024"), "must hold dates"),
        (long(wide()).assign(series=None), "no entry in row 1"),
        (wide().set_axis(DAYS + pd.to_timedelta(np.arange(40) ** 2 % 7, "s")), "not evenly spaced"),
    ],
)
def test_data_that_cannot_be_used_are_refused(data, cause):
    with pytest.raises(bl.DataError, match=cause):
        bl.Panel(data)


def test_series_with_another_spacing_get_a_warning():
    table = wide()
    table.iloc[np.arange(40) % 4 > 0, 2] = np.nan
    with pytest.warns(UserWarning, match="'c' have rows only every 4 steps"):
        bl.Panel(long(table), LEVEL)


@pytest.mark.parametrize("form", [lambda rows: rows[["c", "a", "b"]], long, pd.DataFrame.to_numpy])
def test_observing_keeps_the_fits_and_moves_the_forecasts(form):
    table = wide()
    p = bl.Panel(table[:30], LEVEL)
    fits = p.fits
    p.observe(form(table[30:]))
    p.observe(table[25:])  # A daily job may send rows again.
    assert p.fits.equals(fits)
    expected = absorbed(bl.Coordinator(p.model("b")), table["b"].to_numpy()).beliefs("x[41]")
    assert p.forecast(1).iloc[1].tolist()[1:4] == [
        pd.Timestamp("2024-04-10"),
        pytest.approx(expected.expectation[0]),
        pytest.approx(expected.sd[0]),
    ]


def test_one_series_can_gain_a_late_value_and_skip_ahead():
    table = wide()
    p = bl.Panel(table[:30].assign(b=table["b"][:30].mask(DAYS[:30] == DAYS[28])), LEVEL, fit=False)
    p.observe(table["b"].iloc[[28, 35]])
    expected = bl.Panel(table["b"].iloc[[*range(30), 35]], LEVEL, fit=False).forecast(1)
    assert p.forecast(1).iloc[1].tolist() == expected.iloc[0].tolist()
    assert p.forecast(1)["time"][0] == DAYS[30]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.observe(wide()[28:] + 1), "'a' already has .* at 2024-03-29"),
        (lambda p: p.observe((wide()[28:] + 1).rename(columns={"c": "new"})), "'a' already has"),
        (lambda p: p.refit("cc"), "no series 'cc'. Did you mean 'c'"),
        (lambda p: p.observe(np.ones((1, 2))), "2 columns, and the panel has 3"),
        (lambda p: p.observe(wide().shift(-50, "D")), "has no label"),
        (lambda p: p.forecast(0), "horizon"),
        (lambda p: p.forecast(3, level=95), "level must be a probability"),
        (lambda p: p.series("thetaa"), "Did you mean 'theta'"),
        (lambda p: p.surprises(2.5), "whole number"),
        (lambda p: p.model("z"), "no series 'z'"),
        (copy.deepcopy, "Use save"),
    ],
)
def test_a_refused_call_changes_nothing(call, cause):
    p = bl.Panel(wide()[:30])
    before = p.forecast(2)
    with pytest.raises(bl.BayesLinError, match=cause):
        call(p)
    assert p.forecast(2).equals(before)


def test_a_series_that_outgrows_its_model_is_fitted_again():
    table = pd.DataFrame(
        {"grows": np.exp(np.arange(40) / 5 + wide()["a"] / 9), "new": np.nan, "still": 1.0, "other": wide()["b"]}
    )
    with pytest.warns(UserWarning, match="'new'"):
        p = bl.Panel(table[:30])
    before = p.fits
    assert "logarithms" in before["model"]["grows"]
    table.iloc[30:, :3] = wide()[30:].to_numpy() - [60, 0, 0]
    with pytest.warns(UserWarning, match="'grows' is not positive"):
        p.observe(table[30:])
    assert p.forecast(1)[:3].equals(bl.Panel(table).forecast(1)[:3])
    assert p.fits["V"]["other"] == before["V"]["other"]


def test_a_value_that_a_model_cannot_take_gives_nan_with_a_warning():
    p = bl.Panel(wide(), LEVEL)
    p.observe([[1e300, 50, 50]], refit=False)
    with pytest.warns(UserWarning, match="'a' get NaN"):
        assert p.forecast(1)["expectation"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize("model", [None, bl.DLM.from_components([bl.Trend(), bl.Seasonal(7)], 1.0)])
def test_a_daily_job_carries_over(model, tmp_path):
    table, path = wide().tz_localize("Europe/Berlin"), tmp_path / "panel.msgpack"
    with bl.Panel(table[:29], model) as whole:
        whole.save(path)
        for day in range(29, 33):
            with bl.Panel.load(path) as p:
                p.observe(table[day : day + 1])
                p.save(path)
        whole.observe(table[29:33])
        assert bl.Panel.load(path).forecast(3).equals(whole.forecast(3))
    assert p.fits.equals(whole.fits)
    with pytest.raises(bl.RoundError, match="closed"):
        p.forecast(1)


def test_saving_loses_nothing_that_is_there(tmp_path, monkeypatch):
    path, other = tmp_path / "panel.msgpack", tmp_path / "run.msgpack"
    bl.Panel(wide()).save(path)
    bl.Coordinator(LEVEL).save(other)
    kept = path.read_bytes()
    for data, target in (wide()[:39], path), (wide() + 1, path), (wide(), other):
        with pytest.raises(bl.DataError, match="overwrite=True"):
            bl.Panel(data).save(target)
    with monkeypatch.context() as patched:
        patched.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left on device")))
        with pytest.raises(bl.DataError, match="No space"):
            bl.Panel(wide() + 1).save(path, overwrite=True)
    assert (path.read_bytes(), len(list(tmp_path.iterdir()))) == (kept, 2)
    with pytest.raises(bl.DataError, match=r"Open it with Panel\.load"):
        bl.Coordinator.load(path)
    with pytest.raises(bl.DataError, match=r"Open it with Coordinator\.load"):
        bl.Panel.load(other)
    for damaged in kept[:-9], kept[:60], kept[:200] + b"?" + kept[201:]:
        path.write_bytes(damaged)
        with pytest.raises(bl.DataError, match="damaged"):
            bl.Panel.load(path)


def test_the_stored_panel_of_version_2_opens():
    """The expected figures are the oracle's, for the models that docs/checkpoints.md says its recipes stand for."""
    p = bl.Panel.load(ROOT / "tests/fixtures/v2-panel.msgpack")
    assert p.fits["model"].tolist() == [
        "a damped trend, with a season of 4, in logarithms",
        "a level with a steady drift",
    ]
    V, level, slope, size, drift = p.fits.iloc[0][
        ["V", "level_variance", "slope_variance", "seasonal_size", "seasonal_variance"]
    ]
    parts = [
        bl.Trend(2, [level, slope], damping=0.9, prior_variance=[np.inf, slope / 0.19]),
        bl.Seasonal(4, drift / 2, 2, prior_variance=size * np.array([2, 2, 1]) / 3),
    ]
    model, data = bl.DLM.from_components(parts, V, 41), np.log(p.series("x")["expectation"][:40].to_numpy())
    mean, _ = dlm_oracle(model).condition(series_evidence(model, data)).beliefs("x[41]")
    assert p.forecast(1).iloc[0].tolist()[:3] == ["sales", pd.Period("2020Q1"), pytest.approx(np.exp(mean[0]))]


@pytest.mark.parametrize("name", ["v3-panel", "v3-panel-scan"])
def test_the_stored_panels_of_version_3_keep_their_forecasts(name, tmp_path):
    """Between them, their series have every kind of candidate, shock, effect and floor."""
    header, *rest = records.read(ROOT / f"tests/fixtures/{name}.msgpack").records
    if scan := header.get("scan"):
        path = str(ROOT / "tests/fixtures/v3-panel.parquet")
        scan |= {"location": path, "slices": [((path, *piece[1:]), *more) for piece, *more in scan["slices"]]}
    records.write(tmp_path / "saved", [header, *rest])
    found, expected = bl.Panel.load(tmp_path / "saved").forecast(3), pd.read_csv(ROOT / "tests/fixtures/v3-panel.csv")
    assert found["item"].tolist() == expected.pop("item").tolist()
    assert found[list(expected)].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-8)
