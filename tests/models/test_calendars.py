import datetime as dt

import numpy as np
import pandas as pd
import pytest
from dateutil import relativedelta, tz
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

import bayeslin as bl
from examples import ROOT, absorbed, local_level

pytestmark = pytest.mark.filterwarnings("error")


def labels(c, last):
    return c.series("x", last=last).index


def test_skipped_dates_get_a_warning_that_names_the_gaps_and_the_fix():
    days = pd.date_range("2024-01-01", periods=140).delete([10, 11, 50, 99])
    with pytest.warns(UserWarning, match="skips 4 steps.*'2024-01-10', '2024-02-19', '2024-04-08'.*asfreq") as caught:
        bl.DLM.from_components([bl.Seasonal(7)], 1, index=days)
    assert [each.filename for each in caught] == [__file__]
    with pytest.warns(UserWarning, match="data's index skips 4 steps"):
        bl.Coordinator(local_level()).observe_series(pd.Series(0.0, days))


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        ([2020, 2019, 2018], "backward"),
        ([2018, 2020, 2019], "not in order"),
        ([1911, 1912, 1913, 1919], "skips 5 steps"),
        (pd.period_range("2020", periods=9, freq="Q").delete(3), "skips 1 step,"),
        (pd.bdate_range("2024-01-01", periods=20).delete(8), "skips 1 step,"),
    ],
)
def test_other_uneven_indexes_get_a_warning(index, cause):
    with pytest.warns(UserWarning, match=cause):
        local_level(3, index=index)


def test_last_trading_days_and_names_need_no_warning():
    for index in pd.to_datetime(["2024-02-29", "2024-03-28", "2024-04-30", "2024-05-31"]), list("cab"):
        assert local_level(3, index=index).index.equals(pd.Index(index))


def test_a_year_given_as_a_step_gets_a_warning_that_says_how_to_ask():
    c = bl.Coordinator(local_level(100, index=range(1871, 1971)))
    with pytest.warns(UserWarning, match='first="1898"'):
        c.series(first=1898)
    assert list(c.series(first="1898", last="1972").index[[0, -1]]) == [1898, 1972]
    assert c.series(first=28, last=110).index[0] == 1898


@pytest.mark.parametrize(
    "dates",
    [
        ["2023-11-30", "2023-12-30", "2024-01-30", "2024-02-29", "2024-03-30", "2024-04-30"],
        ["2023-01-30", "2023-02-28", "2023-03-30", "2023-04-30", "2023-05-30", "2023-06-30"],
        ["2023-12-15", "2024-01-15", "2024-02-15", "2024-03-15", "2024-04-15", "2024-05-15"],
        ["2021-06-15", "2022-06-15", "2023-06-15", "2024-06-15", "2025-06-15", "2026-06-15"],
    ],
)
def test_a_day_of_the_month_is_kept(dates):
    assert labels(bl.Coordinator(local_level(3, index=pd.to_datetime(dates[:3]))), 6).astype(str).tolist() == dates


CALENDARS = [
    offsets.CustomBusinessDay(holidays=["2024-12-25", "2025-01-01"]),
    offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
    offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()),
    offsets.CustomBusinessMonthBegin(holidays=["2025-05-01"]),
    offsets.BusinessHour(start=["08:00", "13:00"], end=["12:00", "15:00"]),
    offsets.CustomBusinessHour(start="10:00", weekmask="Mon Sat"),
    offsets.FY5253(weekday=5, startingMonth=1),
    offsets.SemiMonthEnd(day_of_month=20),
    offsets.WeekOfMonth(week=2, weekday=4),
    offsets.Easter(),
    pd.DateOffset(months=1, day=1, weekday=relativedelta.FR(3)),
    pd.DateOffset(days=10),
    "B",
    "36h",
]
ZONES = [tz.gettz("America/New_York"), tz.tzutc(), tz.tzlocal(), tz.tzoffset(None, -3600), "Asia/Kolkata", "UTC"]
ZONES += [dt.timezone(dt.timedelta(hours=hours), name) for hours, name in ((5.5, "IST"), (1, "CET"))]


@pytest.mark.parametrize(
    "index",
    [
        *(pd.date_range("2024-12-20", periods=3, freq=freq) for freq in CALENDARS),
        *(pd.date_range("2024-03-07", periods=3, freq=freq, tz=zone) for zone in ZONES for freq in ("D", "19h")),
        pd.period_range("2024", periods=3, freq="Q-MAR"),
        pd.timedelta_range(0, periods=3, freq="90s"),
        pd.RangeIndex(2000, 2001, 5),
    ],
    ids=lambda index: f"{getattr(index, 'freqstr', '')} {getattr(index, 'tz', '')}",
)
def test_an_index_comes_back_from_a_checkpoint_with_its_calendar(index, tmp_path):
    bl.Coordinator(local_level(1, index=index)).save(tmp_path / "run")
    expected = labels(bl.Coordinator(local_level(1, index=index)), 40)
    if isinstance(index, pd.DatetimeIndex):
        assert expected.equals(pd.date_range(index[0], periods=40, freq=index.freq))
    loaded = bl.Coordinator.load(tmp_path / "run")
    assert labels(loaded, 40).astype(str).tolist() == expected.astype(str).tolist()
    loaded.save(tmp_path / "run")


@pytest.mark.parametrize(
    ("name", "offsets"), [("dateutil", (0, 1)), ("tzutc", (0, 0)), ("tzoffset", (5.5, 5.5)), ("named", (2, 2))]
)
def test_the_zones_that_version_1_wrote_open(name, offsets, recwarn):
    c = absorbed(bl.Coordinator.load(ROOT / "tests" / "fixtures" / f"v1-zone-{name}.msgpack"), {"x[4]": 4.0})
    days = labels(c, 6)
    assert np.array_equal(days.tz_localize(None), pd.date_range("2024-03-28", periods=6))
    assert tuple(day.utcoffset() / dt.timedelta(hours=1) for day in days[[0, -1]]) == offsets
    assert ["time zone 'SAST'" in str(each.message) for each in recwarn] == [True] * (name == "named")


@pytest.mark.parametrize("freq", ["s", "B", "bh", "MS", "W-WED", "SMS"])
def test_labels_far_past_the_index_find_their_steps(freq):
    times = pd.date_range("2001-01-03", periods=3000, freq=freq)
    c = bl.Coordinator(bl.DLM(1, 1, 1, 1, 0, 1, index=times[:20]))
    for step in 21, 27, 29, 38, 500, 1777, 2999:
        assert c.series(first=times[step - 1], last=times[step]).first == step
