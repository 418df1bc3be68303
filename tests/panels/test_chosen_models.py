import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import bayeslin as bl
from bayeslin.panels import weighing
from bayeslin.panels.calendar import periods_of
from bayeslin.panels.estimates import Estimates
from examples import ROOT, absorbed

MONTHS = pd.date_range("2012", periods=120, freq="MS")


def kinds(seed=0):
    rng, t = np.random.default_rng(seed), np.arange(120)
    wave, noise = np.sin(t * np.pi / 6) + (t % 12 == 11), rng.normal(size=(4, 120))
    columns = {
        "a level": 0.3 * noise[0].cumsum() + noise[1],
        "a level with a steady drift": t - 30 + noise[2],
        "a level, with a season of 12": 4 * wave + noise[3],
        "a level with a steady drift, with a season of 12, in logarithms": np.exp(t / 30 + wave / 3 + noise[0] / 50),
    }
    return pd.DataFrame(columns, MONTHS)


def plain(estimates):
    return estimates._replace(bands=Estimates.none(len(estimates.bands), 0).bands)


def test_each_kind_of_series_gets_its_model_in_words():
    fits = bl.Panel(kinds()).fits
    assert fits["model"].tolist() == fits.index.tolist()
    assert fits["converged"].all()
    assert fits["error"].isna().all()


@pytest.mark.parametrize("unit", [1e-12, 1e3, 1e15])
def test_the_choice_and_the_forecasts_follow_the_units(unit):
    data = pd.concat(
        [bl.read_table(ROOT / "configs/us-macro.csv"), bl.read_table(ROOT / "configs/us-macro.csv") + 20], axis=1
    ).set_axis(list("abcdef"), axis=1)
    plain, scaled = bl.Panel(data), bl.Panel(data * unit)
    assert scaled.fits["model"].equals(plain.fits["model"])
    columns = ["expectation", "sd", "lower", "upper"]
    assert scaled.forecast(8)[columns].to_numpy() / unit == pytest.approx(
        plain.forecast(8)[columns].to_numpy(), rel=1e-4
    )


def test_a_coordinator_of_the_weightiest_candidate_gives_the_same_beliefs(monkeypatch):
    """With one candidate and no allowance for doubt, the forecasts are that model's own."""
    monkeypatch.setattr(weighing, "_LEAST_WEIGHT", 1.0)
    weighed = weighing.Weighing.weighed
    monkeypatch.setattr(weighing.Weighing, "weighed", lambda own, *given: plain(weighed(own, *given)))
    data = kinds()
    data.iloc[:7, 1] = data.iloc[40:44] = np.nan
    p = bl.Panel(data, floor=None)
    forecasts, states = p.forecast(5, level=0.9), p.series()
    for name, words in p.fits["model"].items():
        own, in_logs = data[name].loc[data[name].first_valid_index() :], "logarithms" in words
        c = absorbed(bl.Coordinator(p.model(name)), (np.log(own) if in_logs else own).rename(None))
        ahead, found = c.series("x", first=len(own) + 1, last=len(own) + 5), forecasts[forecasts["series"] == name]
        mean, sd = ahead.expectation[:, 0], ahead.sd[:, 0]
        law = lognorm(sd, scale=np.exp(mean))
        expected = (law.median(), law.std(), law.ppf(0.05)) if in_logs else (mean, sd, mean - 1.6448536 * sd)
        assert pytest.approx(np.array(expected), rel=1e-6) == found[["expectation", "sd", "lower"]].to_numpy().T
        assert found["time"].tolist() == ahead.index.tolist()
        assert states[states["series"] == name]["sd"].to_numpy() == pytest.approx(c.series().sd.ravel(), rel=1e-6)
        assert p.fits["log_likelihood"][name] == pytest.approx(c.log_likelihood - (np.log(own).sum() if in_logs else 0))
    assert set(p.series("seasonal")["series"]) == set(data.columns[2:])


def test_without_dates_only_a_clear_season_is_used():
    rng, t = np.random.default_rng(0), np.arange(150)
    plain = np.hstack((rng.normal(size=(150, 100)).cumsum(axis=0), rng.normal(size=(150, 100))))
    patterns = [4 * np.resize(rng.normal(size=7), 150), 3 * np.sin(t * np.pi / 12), t / 5 + 6 * (t % 4 == 0)]
    models = bl.Panel(np.column_stack((plain, np.transpose(patterns) + rng.normal(size=(150, 3))))).fits["model"]
    assert models[:200].str.contains("season").sum() <= 1
    assert models[200:].str.extract(r"season of (\d+)")[0].tolist() == ["7", "24", "4"]


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        *(
            (pd.date_range("2020", periods=60, freq=freq), periods)
            for freq, periods in [
                ("YS", []),
                ("QE", [4]),
                ("MS", [12]),
                ("W", [365.25 / 7]),
                ("B", [5, 365.25 * 5 / 7]),
                ("D", [7, 365.25]),
                ("h", [24, 168]),
                ("15min", [96, 672]),
                ("min", [60, 1440]),
            ]
        ),
        *(
            (pd.period_range("1300", periods=60, freq=freq), periods)
            for freq, periods in [
                ("Y", []),
                ("Q", [4]),
                ("M", [12]),
                ("W", [365.25 / 7]),
                ("D", [7, 365.25]),
                ("h", [24, 168]),
            ]
        ),
        (pd.date_range("2024-03-20", periods=60, freq="D", tz="Europe/Berlin"), [7, 365.25]),
        (pd.RangeIndex(1900, 1960), None),
    ],
)
def test_the_dates_suggest_the_seasons(index, periods):
    assert periods_of(index) == (periods and pytest.approx(periods))


def test_daily_data_get_a_week_and_a_year():
    days, rng = np.arange(830), np.random.default_rng(0)
    truth = 5 * (days % 7 > 4) + 8 * np.sin(days * 2 * np.pi / 365.25)
    p = bl.Panel(pd.Series(truth[:800] + rng.normal(size=800), pd.date_range("2021", periods=800)))
    assert "seasons of 7 and 365.25" in p.fits["model"][0]
    assert p.forecast(30)["expectation"].to_numpy() == pytest.approx(truth[800:], abs=1.5)


def test_bands_cover_about_what_they_say():
    rng = np.random.default_rng(0)
    data = 0.5 * rng.normal(size=(66, 600)).cumsum(axis=0) + rng.normal(size=(66, 600))
    found, actual = bl.Panel(data[:60]).forecast(6), data[60:].T.ravel()
    assert 0.92 < ((found["lower"] < actual) & (actual < found["upper"])).mean() < 0.98


@pytest.mark.parametrize("model", [None, bl.DLM.from_components([bl.Trend(2)], 1.0)])
def test_no_odd_series_stops_or_changes_the_rest(model):
    t, good = np.arange(120), kinds().iloc[:, 0]
    odd = {"constant": 5.0, "zero": 0.0, "empty": np.nan, "one": np.where(t == 9, 3, np.nan), "line": 2.0 * t}
    odd |= {"huge": 1e300 * good, "tiny": 1e-300 * good, "infinite": np.where(t == 9, np.inf, good), "good": good}
    with pytest.warns(UserWarning, match="of 9 series had an error"):
        p = bl.Panel(pd.DataFrame(odd), model)
    fits, ahead = p.fits, p.forecast(2).groupby("series", observed=True)["expectation"].last()
    assert ahead["good"] == bl.Panel(good, model).forecast(2)["expectation"][1]
    assert ahead[["constant", "zero", "line"]].tolist() == pytest.approx([5, 0, 242], abs=1e-4)
    assert fits["error"]["empty"] == "It has no values."
    assert "2012-10" in fits["error"]["infinite"]
    assert fits["error"][["one", "huge", "tiny"]].notna().all()
    assert fits["error"][ahead.isna().to_numpy()].notna().all()
    assert len(p.surprises(3)) == 3
    assert "empty" not in set(p.series()["series"])
    with pytest.raises(bl.DataError, match="'empty' has no model"):
        p.model("empty")
