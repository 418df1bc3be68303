import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from examples import absorbed, local_level

DAYS = pd.DatetimeIndex(["2024-01-01", "2024-01-08", "2024-01-15"])


def pair():
    return bl.Coordinator(bl.DLM(np.eye(2), np.eye(2), [1, 1], [1, 1], [0, 0], [1, 1], series=["a", "b"], index=DAYS))


def test_columns_match_by_name_and_rows_by_label():
    data = pd.DataFrame({"b": [6, 4], "a": pd.array([3, None], "Int64")}, DAYS[[2, 0]])
    c = absorbed(pair(), data)
    assert c.history[0].rank == 3
    frame = c.series("x").to_frame()
    assert frame.index.equals(DAYS)
    assert (frame["expectation"].loc["2024-01-15"].tolist(), frame["expectation"].loc["2024-01-01", "b"]) == ([3, 6], 4)
    assert absorbed(c, {"x[2]": pd.Series({"b": 1.0, "a": 2.0})}).beliefs("x[2]").expectation.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pd.DataFrame({"a": [1], "B": [2]}, DAYS[:1]), "lack 'b'.*Did you mean 'B'"),
        (pd.DataFrame({"a": [1], "b": [2], "c": [3]}, DAYS[:1]), "no 'c'"),
        (pd.DataFrame({"a": [1], "b": [2]}, pd.DatetimeIndex(["2024-01-02"])), "no label '2024-01-02"),
        (pd.DataFrame({"a": [1], "b": [2]}, pd.DatetimeIndex(["2023-12-25"])), "no label"),
        (pd.DataFrame({"a": [1], "b": [2]}), "no label '0'"),
        (pd.DataFrame({"a": [1, 1], "b": [2, 2]}, DAYS[[0, 0]]), "repeat the label"),
        (pd.DataFrame({"a": ["1"], "b": [2]}, DAYS[:1]), "the text '1'"),
    ],
)
def test_a_mismatch_is_an_error(data, cause):
    with pytest.raises(bl.DataError, match=cause):
        pair().observe_series(data)


@pytest.mark.parametrize(
    "labels",
    [
        pd.DatetimeIndex(["2024-01-01", "2024-01-08", "2024-01-15", "2024-01-22", "2024-01-29", "2024-02-05"]),
        pd.DatetimeIndex(["2023-11-30", "2023-12-31", "2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"]),
        pd.DatetimeIndex(["2024-01-15", "2024-02-15", "2024-03-15", "2024-04-15", "2024-05-15", "2024-06-15"]),
        pd.PeriodIndex(["2023Q3", "2023Q4", "2024Q1", "2024Q2", "2024Q3", "2024Q4"], freq="Q"),
        pd.Index([1990, 1995, 2000, 2005, 2010, 2015]),
        pd.Index([0.25, 0.5, 0.75, 1.0, 1.25, 1.5]),
    ],
)
def test_an_index_without_a_stated_frequency_continues(labels):
    c = absorbed(bl.Coordinator(local_level(3, index=labels[:3])), pd.Series([1.0, 2.0, 3.0], labels[:3]))
    absorbed(c, pd.Series([4.0], labels[3:4]))
    assert c.beliefs("x[4]").expectation == [4]
    assert list(c.series("x", first=5, last=6).to_frame().index) == list(labels[4:])


def test_forecasts_can_be_asked_for_by_date():
    assert pair().series("x", first="2024-01-15", last="2024-02-05").expectation.shape == (4, 2)


@pytest.mark.filterwarnings("ignore:The index skips")
def test_an_irregular_index_does_not_continue():
    c = bl.Coordinator(local_level(3, index=pd.DatetimeIndex(["2024-01-01", "2024-01-02", "2024-01-09"])))
    with pytest.raises(bl.DataError, match="not regular"):
        c.series("x", last=4).to_frame()
