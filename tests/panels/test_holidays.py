"""Holidays and the lengths of months. The truth is that of the simulation."""

import warnings
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
import pytest

import bayeslin as bl

CASES = Path(__file__).parent / "cases"


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def days_off(times, code):
    dates = holidays.country_holidays(code, years=range(2015, 2027))
    return times.tz_localize(None).normalize().isin(pd.to_datetime(list(dates)))


def ahead(past, horizon, **options):
    return bl.Panel(past, **options).forecast(horizon).set_index("time")


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_holiday_on_a_saturday_is_not_subtracted_twice(unit):
    days = pd.date_range("2017-01-01", "2021-12-20")
    data = pd.Series(np.where((days.day_of_week > 4) | days_off(days, "US"), 100, 200) + 3 * noise(len(days)), days)
    found = ahead(data * unit, 8, holidays="US")["expectation"] / unit
    assert found["2021-12-23":"2021-12-27"].tolist() == pytest.approx([200, 100, 100, 100, 200], abs=5)


def test_a_holiday_that_has_never_been_on_a_saturday_has_a_wide_band_there():
    days = pd.date_range("2019-01-01", "2021-12-20")
    data = pd.Series(np.where((days.day_of_week > 4) | (days.strftime("%m%d") == "1225"), 100, 200), days)
    found = ahead(data + 3 * noise(len(days)), 7, holidays={"feast": ["2019-12-25", "2020-12-25", "2021-12-25"]})
    assert found["expectation"]["2021-12-25"] == pytest.approx(100, abs=8)
    assert found["sd"]["2021-12-25"] > 3 * found["sd"]["2021-12-26"]


def test_a_shop_that_shuts_sells_nothing(tmp_path):
    bl.Panel(pd.read_csv(CASES / "shut.csv", index_col=0, parse_dates=True), holidays="DE").save(tmp_path / "saved")
    found = bl.Panel.load(tmp_path / "saved").forecast(15).set_index("time")
    assert found.loc[["2023-12-25", "2023-12-26", "2024-01-01"], "upper"].max() < 10
    assert found["expectation"]["2023-12-27"] == pytest.approx(300, abs=10)


@pytest.mark.parametrize(
    ("code", "first", "last", "day"),
    [
        ("US", "2018-12-01", "2020-06-30", "2020-07-03"),  # The first day in lieu.
        ("CN", "2021-01-01", "2024-04-30", "2024-05-03"),  # It is named by the Saturday that is worked for it.
        ("US", "2019-01-01", "2021-06-10", "2021-06-18"),  # In lieu of a new holiday.
        ("GB", "2021-02-01", "2021-12-20", "2021-12-27"),
    ],
)
def test_a_day_off_without_a_past_borrows_from_the_others(code, first, last, day):
    days = pd.date_range(first, last)
    data = pd.Series(np.where(days_off(days, code), 120, 200) + 3 * noise(len(days)), days)
    found = ahead(data, 20, holidays=code)
    assert found["expectation"][day] == pytest.approx(120, abs=8)
    assert found["sd"][day] > (1.0 if code == "CN" else 1.2) * found["sd"].min()


def test_with_no_past_holiday_at_all_only_the_band_changes():
    data = pd.Series(100 + 10 * noise(90), pd.date_range("2023-09-01", periods=90))
    given, plain = ahead(data, 30, holidays="GB").loc["2023-12-25"], ahead(data, 30).loc["2023-12-25"]
    assert given["expectation"] == pytest.approx(plain["expectation"], rel=1e-3)
    assert given["sd"] > 2 * plain["sd"]


@pytest.mark.parametrize("given", ["AE", holidays.AE(language="ar")])
def test_lunar_holidays_whose_dates_are_estimated(given):
    days = pd.date_range("2025-01-01", "2029-03-01")
    known = holidays.AE(years=range(2025, 2030), language="en_US")
    assert "estimated" in known["2029-02-14"]
    truth = pd.Series([100.0 + 80 * ("Eid" in known.get(day, "")) for day in days], days)
    found = ahead(truth[:-30] + 3 * noise(len(days) - 30), 30, holidays=given)
    assert found["expectation"].to_numpy() == pytest.approx(truth[-30:], abs=10)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_holiday_takes_the_hours_of_a_weekend(zone):
    hours = pd.date_range("2023-03-06", "2023-05-30 23:00", freq="h", tz=zone)
    is_off = (hours.day_of_week > 4) | days_off(hours, "DE")
    truth = pd.Series(20.0 + np.where(is_off, 30 * (hours.hour == 14), 90 * hours.hour.isin(range(9, 17))), hours)
    found = ahead(truth[:-72] + 2 * noise(len(hours) - 72), 72, holidays="DE")
    assert found["expectation"].to_numpy() == pytest.approx(truth[-72:], abs=6)


def test_in_business_days_the_eve_of_a_monday_is_the_friday():
    days = pd.bdate_range("2020-01-01", "2023-09-08")
    is_off = days_off(days, "US")
    truth = pd.Series(100.0 - 50 * is_off + 40 * (np.roll(is_off, -1) & ~is_off), days)
    found = ahead(truth[:-10] + 2 * noise(len(days) - 10), 10, holidays="US")["expectation"]
    assert found["2023-08-31":"2023-09-05"].tolist() == pytest.approx([100, 140, 50, 100], abs=5)


@pytest.mark.parametrize("labels", ["gathered", "last day", "first day", "periods"])
def test_a_holiday_is_in_its_own_week(labels):
    days = pd.date_range("2018-01-01", "2024-01-14")
    truth = pd.Series(100.0 + 300 * (days.strftime("%m%d") == "1225"), days)
    past = (truth + noise(len(days)))[:"2023-12-03"]
    weeks = past.resample("W").sum()
    options = {"holidays": {"feast": [f"{year}-12-25" for year in range(2018, 2025)]}}
    if labels == "gathered":
        weeks = pd.DataFrame({"day": past.index, "sales": past.to_numpy()})
        options |= {"time": "day", "value": "sales", "period": "W", "repeated": "sum"}
    elif labels != "last day":
        weeks = weeks.to_period() if labels == "periods" else weeks.shift(-6, "D")
    found = ahead(weeks, 6, **options)["expectation"]
    assert found.tolist() == pytest.approx([700, 700, 700, 1000, 700, 700], abs=15)


SHAPES = {
    "none": lambda usual, is_off, t: usual,
    "as at weekends": lambda usual, is_off, t: np.where(is_off, 100, usual),
    "shut, and growing": lambda usual, is_off, t: usual * ~is_off * (1 + t / 1500),
    "a sum": lambda usual, is_off, t: usual + 80 * is_off,
    "a ratio": lambda usual, is_off, t: usual * np.exp(t / 3000) * (1 + 0.4 * is_off),
    "the eve": lambda usual, is_off, t: usual + 60 * np.roll(is_off, -1) * ~is_off,
}


@pytest.mark.parametrize("freq", ["D", "W"])
@pytest.mark.parametrize("shape", SHAPES)
def test_holidays_never_make_it_worse(shape, freq):
    errors = np.zeros(2)
    for seed, code in enumerate(["US", "JP", "BR"]):
        days = pd.date_range("2021-06-07" if freq == "D" else "2018-06-04", "2023-03-26")
        truth = SHAPES[shape](np.where(days.day_of_week > 4, 100.0, 200), days_off(days, code), np.arange(len(days)))
        truth = pd.Series(truth, days)
        past = (truth + 5 * noise(len(days), seed) * (truth > 0))[:"2022-10-30"].resample(freq).sum()
        later = truth["2022-10-31":].resample(freq).sum()
        errors += [(ahead(past, len(later), holidays=h)["expectation"] - later).abs().mean() for h in (code, None)]
    assert errors[0] <= errors[1] * (1.001 if shape == "none" else 0.9)


def test_the_model_and_the_signal_have_the_holidays():
    days = pd.date_range("2022-01-01", "2023-06-30")
    truth = pd.Series(np.where(days_off(days, "FR"), 0, np.where(days.day_of_week > 4, 100.0, 200)), days, name="y")
    p = bl.Panel(truth + 2 * noise(len(days)) * (truth > 0), holidays="FR")
    assert "allowing for holidays" in p.fits["model"]["y"]
    assert p.series("signal")["expectation"].to_numpy() == pytest.approx(truth, abs=4)
    assert p.surprises(1)["z"].abs().max() < 5


@pytest.mark.parametrize(
    "given", [holidays.US(), holidays.US() + holidays.CA(), dict(holidays.US(years=[2022, 2023])), "us-california"]
)
def test_calendars_in_other_forms(given):
    days = pd.date_range("2022-01-01", "2023-07-01")
    count = len(given)
    data = pd.Series(100 + 50 * days_off(days, "US") + noise(len(days)), days)
    assert ahead(data, 3, holidays=given)["expectation"]["2023-07-04"] == pytest.approx(150, abs=5)
    assert len(given) == count


@pytest.mark.parametrize(("code", "count"), [("DE-Augsburg", 0), ("IN", 1)])
def test_a_calendar_warns_at_most_once(code, count):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bl.Panel(pd.Series(noise(50), pd.date_range("2024", periods=50)), holidays=code)
    assert len(caught) == count


@pytest.mark.parametrize("freq", ["MS", "ME"])
@pytest.mark.parametrize("sd", [0, 50])
def test_monthly_sums_allow_for_the_length_of_the_month(freq, sd):
    months = pd.date_range("2019-01-01", periods=60, freq=freq)
    p = bl.Panel(pd.Series(1000.0 * months.days_in_month + sd * noise(60), months, name="y"))
    assert p.forecast(3)["expectation"].tolist() == pytest.approx([31_000, 29_000, 31_000], abs=30)
    assert p.fits["model"]["y"].endswith("allowing for the lengths of the months")
    assert p.series("signal")["expectation"].to_numpy() == pytest.approx(1000 * months.days_in_month, abs=1 + 2 * sd)


def test_known_sums_need_no_earlier_leap_year():
    days = pd.date_range("2021", "2023-12-31")
    table = pd.DataFrame({"day": days, "sales": 1000 + 200 * np.sin(days.month) + 10 * noise(len(days))})
    found = ahead(table, 2, time="day", value="sales", period="MS", repeated="sum")["expectation"]
    assert found.tolist() == pytest.approx((1000 + 200 * np.sin([1, 2])) * [31, 29], rel=0.015)


def test_monthly_readings_are_not_taken_per_day():
    months = pd.date_range("2019-01-01", periods=60, freq="MS")
    assert ahead(pd.Series(1000 + 5 * noise(60), months), 3)["expectation"].to_numpy() == pytest.approx(1000, abs=5)
