"""Files in the shapes that publishers ship, with invented numbers."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import bayeslin as bl
from tables_read import advice_in, described, outcome

PUBLISHED = Path(__file__).parent / "published"
_ = None


def count(first, steps):
    return [first + k for k in range(steps)]


# For each file: its first and last time, some of its columns, and what must be said, if anything.
RIGHT = {
    "code-row.csv": ("1990-01-01", "1991-01-01", {"AAA": count(101.5, 13)}, "line 2 have no time"),
    "compact-hours.csv": ("2023-01-01 22:00:00", "2023-01-02 01:00:00", {"y": count(1, 4)}, ""),
    "compact-minutes.csv": ("2023-01-01", "2023-01-01 02:00:00", {"y": count(1, 5)}, ""),
    "compact-quarters.csv": ("2022Q1", "2023Q2", {"y": count(1, 6)}, ""),
    "compact-weeks.csv": ("2022-12-12", "2023-01-09", {"y": count(1, 5)}, ""),
    "date-and-time.csv": ("2010-12-16 23:58:00", "2010-12-17", {"Power": [1.25, 1.5, 1.75]}, ""),
    "decimal-years.csv": ("1990-01", "1990-04", {"value": count(10, 4)}, ""),
    "fiscal-years.csv": ("2001", "2004", {"y": count(1, 4)}, ""),
    "format-row.rdb": ("2012-09-01", "2012-09-03", {"flow": [11, 12, 14]}, ""),
    "german-years.csv": ("2019", "2023", {"Wert": [1.5, 2.5, _, 4.5, 5.5]}, ""),
    "hour-column.csv": ("2010-01-01 22:00:00", "2010-01-02", {"y": [5, 6, 7]}, ""),
    "last-trading-day.csv": ("2023-01", "2023-06", {"y": count(1, 6)}, ""),
    "local-midnight-clock-change.csv": ("2023-03-06", "2023-03-21", {"Close": count(50, 12)}, ""),
    "local-midnight.csv": ("2023-03-06", "2023-03-21", {"Close": count(50, 12)}, ""),
    "long-counts.csv": ("1", "3", {"A": [5, 6, 7], "B": [500, 600, 700]}, ""),
    "long.csv": ("2020-01-01", "2020-01-02", {"A": [1, 2], "B": [10, 20]}, ""),
    "month-and-two-digits.csv": ("1965-01", "1965-03", {"y": [10, 11, 12]}, "century = 1900"),
    "month-numbers.csv": ("0", "3", {"y": count(1, 4)}, "file's order"),
    "months-across.tsv": ("2023-01", "2023-03", {"M,PC,AA": [4.1, 4.2, 4.4], "M,PC,BB": [5.1, _, 5.4]}, ""),
    "notes-and-footer.csv": ("2019-01", "2019-05", {"KEY.A": [3.5, 3.6, 3.8, 3.7, 3.9]}, ""),
    "percent-comments.txt": ("0", "2", {1: [1, 2, 3], 2: [0.31, 0.12, -0.2]}, "may be a time"),
    "percent.csv": ("2024-01-01", "2024-01-01 00:02:00", {"cpu": [12.5, 13.1, 11.0]}, ""),
    "ragged.csv": ("0", "2", {"b": [2, 5, _]}, "Refused.*line 3: there are 2 of 3 cells"),
    "repeated-hour.csv": ("2023-10-29 01:00:00+02:00", "2023-10-29 03:00:00+01:00", {"y": count(1, 4)}, "timezone = "),
    "second-table.csv": ("2001-11", "2002-02", {"A": [1.5, -0.5, 0.7, 0.9]}, "the rest is not read"),
    "sentinel.csv": ("2001-01", "2001-06", {}, r"missing = \[-99.99\]"),
    "sheet-size-missing.xlsx": ("2001", "2010", {"y": count(10.5, 10)}, ""),
    "sheet-size-stale.xlsx": ("2001", "2010", {"y": count(10.5, 10)}, ""),
    "spaces-and-a-tab.dat": ("0", "2", {1: [2.5, 2.6, 2.7], 3: [4.5, 4.6, 4.7]}, ""),
    "station.txt": ("2017-10", "2018-01", {"tmax": [14.1, 9.9, 7.5, 8.1], "rain": [30.2, _, 61, 55.3]}, ""),
    "temperature-named-t.csv": ("0", "3", {"T": [21, 19, 22, 20]}, "file's order"),
    "ticker-rows.csv": ("2024-01-02", "2024-01-04", {"Close": [10.5, 10.7, 10.6]}, ""),
    "two-date-columns.csv": ("2023-01", "2023-03", {"OBS_VALUE": [4.1, 4.2, 4.4]}, ""),
    "two-digit-years.csv": ("1967-01-01", "1971-01-01", {"y": count(1, 5)}, "century"),
    "units-row.csv": ("2023-01-01", "2023-01-03", {"flow": [1, 2, 3], "temp": [5, 6, 7]}, ""),
    "utc-suffix.csv": ("2020-05-01 10:00:00+00:00", "2020-05-01 10:03:00+00:00", {"v": [1, 2, _, 4]}, ""),
    "years-across-with-footer.csv": ("2001", "2002", {"Aland": [_, _], "Bland": [1.5, _], "Dland": [3.5, 3.6]}, ""),
    "years-across.csv": ("2001", "2003", {"Aland": [1.5, 1.6, 1.7], "Bland": [2.5, _, 2.7]}, ""),
    "years-then-quarters.csv": ("2019Q1", "2019Q4", {"Widgets": count(10, 4)}, 'period = "year"'),
}

MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
TWELVE = ",".join(map(str, range(12)))
# Others of the same kinds: the text, and then as above.
KINDS = {
    "a logger's four header rows": (
        '"TOA5","CR1000","1234","Table1","x"\n"TIMESTAMP","AirT"\n"TS","Deg C"\n"","Avg"\n'
        '"2020-01-01 00:10:00","NAN"\n"2020-01-01 00:20:00",3.5\n',
        ("2020-01-01 00:10:00", "2020-01-01 00:20:00", {"AirT": [_, 3.5]}, ""),
    ),
    "a small table of facts above": (
        "latitude,longitude,zone\n52.5,13.4,GMT\n\ntime,temp\n2024-01-01T00:00,3.1\n2024-01-01T01:00,3.2\n",
        ("2024-01-01", "2024-01-01 01:00:00", {"temp": [3.1, 3.2]}, ""),
    ),
    "prose above a spaced table": (
        "Oxford\nMissing data (more than 2 days in month) is marked by ---.\n yyyy mm rain sun\n    mm hours\n"
        " 1853 1 62.8 ---\n 1853 2 29.3* 12.1#  Provisional\n 1853 3 25.9 9.0#  Provisional\nSite Closed\n",
        ("1853-01", "1853-03", {"rain": [62.8, 29.3, 25.9], "sun": [_, 12.1, 9]}, ""),
    ),
    "a total below, in euros": (
        'Month,Sales\nJan 2024,"1.200,50 €"\nFeb 2024,"1.300,00 €"\nMar 2024,"-900,25 €"\nTotal,"1.600,25 €"\n',
        ("2024-01", "2024-03", {"Sales": [1200.5, 1300, -900.25]}, "last_line = 4"),
    ),
    "dollars and volumes": (
        'Date,Close,Vol\n01/17/2024,"$1,183.63",1.25M\n01/16/2024,($5.00),950K\n',
        ("2024-01-16", "2024-01-17", {"Close": [-5, 1183.63], "Vol": [950e3, 1.25e6]}, "thousands, millions"),
    ),
    "a note and the header again": (
        "date,y\n2024-01-01,1\nlogger restarted\n2024-01-02,2\ndate,y\n2024-01-03,3\n",
        ("2024-01-01", "2024-01-03", {"y": [1, 2, 3]}, "line 3 is taken for a note"),
    ),
    "names that look like numbers": ("1M,3M\n1.5,1.6\n1.6,1.7\n", ("0", "1", {"3M": [1.6, 1.7]}, "")),
    "years by months": (
        f"Means\nYear,{MONTHS},J-D\n1880,{TWELVE},5\n1881,{TWELVE},***\n",
        ("1880-01", "1881-12", {"value": count(0, 12) * 2}, ""),
    ),
    "months by years": (
        "Month,2021,2022\n" + "".join(f"{month},{k},{k + 12}\n" for k, month in enumerate(MONTHS.split(","))),
        ("2021-01", "2022-12", {"value": count(0, 24)}, ""),
    ),
    "years by quarters": (
        "Year,Q1,Q2,Q3,Q4\n2020,1,2,3,4\n2021,5,6,7,8\n",
        ("2020Q1", "2021Q4", {"value": count(1, 8)}, ""),
    ),
    "days across": (
        "State,Country,Lat,1/22/2020,1/23/2020\n,Aland,33.9,0,1\nA,Bland,41.1,3,4\nB,Bland,42.1,5,6\n",
        ("2020-01-22", "2020-01-23", {"Aland": [0, 1], "B Bland": [5, 6]}, ""),
    ),
    "long, with coded periods": (
        "series_id\tyear\tperiod\tvalue\nA\t2020\tM01\t1.5\nA\t2020\tM02\t2.5\nB\t2020\tM02\t3.5\n",
        ("2020-01", "2020-02", {"A": [1.5, 2.5], "B": [_, 3.5]}, ""),
    ),
    "long, by two numbers": (
        "date,store,item,n\n"
        + "".join(f"2020-01-0{d},{s},{i},{100 * s + 10 * i + d}\n" for s in (1, 2) for i in (1, 2) for d in (1, 2)),
        ("2020-01-01", "2020-01-02", {"2 1": [211, 212]}, ""),
    ),
    "long, by a code": (
        "date,dept,n\n2020-01-01,1,5.5\n2020-01-02,1,6.5\n2020-01-01,2,7.5\n2020-01-02,2,8.5\n",
        ("2020-01-01", "2020-01-02", {"2": [7.5, 8.5]}, 'Refused.*series_column = "dept"'),
    ),
    "stacked without times": ("id,y\nA,1\nA,2\nB,5\nB,6\n", ("0", "3", {}, 'end to end.*series_column = "id"')),
    "sixteen years of two digits": (
        "Month,y\n" + "".join(f"{month}-{year},1\n" for year in range(60, 76) for month in MONTHS.split(",")),
        ("1960-01", "1975-12", {"y": [1] * 192}, "century"),
    ),
    "two digits through 2000": ("q,y\nQ4 99,1\nQ1 00,2\n", ("1999Q4", "2000Q1", {"y": [1, 2]}, "century = 1900")),
    "fiscal years through 2000": ("FY,y\n1998-99,1\n1999-00,2\n2000-01,3\n", ("1998", "2000", {"y": [1, 2, 3]}, "")),
    "days of the year": ("YEAR,DOY,y\n2020,366,1\n2021,1,2\n", ("2020-12-31", "2021-01-01", {"y": [1, 2]}, "")),
    "weeks of the year": (
        "year,week,y\n2020,52,1\n2020,53,2\n2021,1,3\n",
        ("2020-12-21", "2021-01-04", {"y": [1, 2, 3]}, ""),
    ),
    "hours that end": (
        "Date,Hour Ending,y\n01/13/2024,23:00,1\n01/13/2024,24:00,2\n01/14/2024,01:00,3\n",
        ("2024-01-13 23:00:00", "2024-01-14 01:00:00", {"y": [1, 2, 3]}, ""),
    ),
    "no clock at midnight": (
        "t,y\n13/01/2024 23:00,1\n14/01/2024,2\n14/01/2024 01:00,3\n",
        ("2024-01-13 23:00:00", "2024-01-14 01:00:00", {"y": [1, 2, 3]}, ""),
    ),
    "French months": (
        "Année;Mois;y\n2020;janvier;1,5\n2020;février;2,5\n",
        ("2020-01", "2020-02", {"y": [1.5, 2.5]}, ""),
    ),
    "a German stamp": (
        "ID;MESS_DATUM;y\n44;2020010100;1.5\n44;2020010101;1.2\n44;2020010102;-999\n",
        ("2020-01-01", "2020-01-01 02:00:00", {}, r"missing = \[-999\]"),
    ),
    "years under an unknown name": ("Vuodet;y\n2020;1\n2021;2\n2023;3\n", ("0", "2", {}, 'time = "Vuodet"')),
    "months as hundredths": ("Date,y\n1871.09,1\n1871.1,2\n1871.11,3\n", ("1871-09", "1871-11", {"y": [1, 2, 3]}, "")),
    "the middles of months": (
        "decimal date,y\n1958.2027,1\n1958.2877,2\n1958.3699,3\n",
        ("1958-03", "1958-05", {}, ""),
    ),
    "tenths of a second": ("time,y\n0.0,1\n0.1,2\n0.3,4\n", ("0.0", "0.3", {"y": [1, 2, _, 4]}, "")),
    "uneven seconds since 1970": (
        "time,y\n1700000000,1\n1700000061,2\n1700000119,3\n",
        ("2023-11-14 22:13:20+00:00", "2023-11-14 22:15:19+00:00", {"y": [1, 2, 3]}, 'epoch = "s" and uneven = true'),
    ),
    "last trading days of weeks": (
        "date,y\n" + "".join(f"2024-03-{day},1\n" for day in ("01", "08", "15", "22", "28")),
        ("2024-03-01", "2024-03-29", {"y": [1] * 5}, "read as weeks"),
    ),
    "an hour that clocks skip": (
        "time,y\n2023-03-26 00:00,1\n2023-03-26 01:00,2\n2023-03-26 03:00,3\n",
        ("2023-03-26", "2023-03-26 03:00:00", {}, "timezone"),
    ),
    "a slip in a year": (
        "date,y\n2024-01-01,1\n2024-01-02,2\n2024-01-03,2\n2025-01-04,2\n",
        ("2024-01-01", "2025-01-04", {}, "leave out 366 steps"),
    ),
    "steps out of order": ("step,y\n2,5\n1,4\n3,6\n", ("1", "3", {"y": [4, 5, 6]}, "sorted")),
    "a rising temperature": ("T,y\n19,40\n21,42\n24,44\n", ("0", "2", {"T": [19, 21, 24]}, "file's order")),
    "a day given twice": (
        "date,y\n2024-01-01,1\n2024-01-02,2\n2024-01-02,2.5\n2024-01-03,3\n",
        ("2024-01-01", "2024-01-03", {"y": [1, 2.5, 3]}, 'Refused.*repeated = "last"'),
    ),
    "a marker of its own": (
        "date,y\n2024-01-01,ND\n2024-01-02,2\n2024-01-03,3\n",
        ("2024-01-01", "2024-01-03", {"y": [_, 2, 3]}, "Refused"),
    ),
    "units and a total in a long table": (
        "shop,date,n\n,,(kg)\nA,2024-01-13,1\nA,2024-01-14,２\nB,2024-01-13,3\nB,2024-01-14,4\nTotal,,10\n",
        ("2024-01-13", "2024-01-14", {"A": [1, 2], "B": [3, 4]}, "last_line = 6"),
    ),
    "a stray quotation mark": ('a,b\n1,2\n3,"4\n5,6\n7,8\n', ("0", "3", {"a": [1, 3, 5, 7]}, "quotes = false")),
}


def check(path, first, last, columns, must_say):
    frame, said = outcome(path)
    ends, found = described(frame)
    assert (ends, {name: found[name] for name in columns}) == ((first, last), columns)
    assert re.search(must_say, said) if must_say else not said, said


@pytest.mark.parametrize("name", sorted(path.name for path in PUBLISHED.iterdir() if path.suffix != ".toml"))
def test_a_published_shape_is_read_right(name):
    check(PUBLISHED / name, *RIGHT[name])


def test_a_config_that_is_not_utf_8_gets_a_warning():
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert bl.load_model(PUBLISHED / "cyrillic-title.toml").steps == 3


@pytest.mark.parametrize("kind", KINDS)
def test_another_of_the_same_kind_is_read_right(kind, saved):
    check(saved(KINDS[kind][0]), *KINDS[kind][1])


@pytest.mark.parametrize(
    ("content", "options", "ends", "values"),
    [
        ("x,9\na,b\n1,2\n3,4\nend,9\n", {"skip": 1, "last_line": 4}, ("0", "1"), [2, 4]),
        ("#YY MM DD b\n2020 1 1 2\n2020 1 2 4\n", {"header": 1}, ("2020-01-01", "2020-01-02"), [2, 4]),
        ("a,b,c\n1,2,x\n3,4,5\n6,7,8\n", {"columns": ["b"], "skip": [4]}, ("0", "1"), [2, 4]),
        ("date,b\n2024-01-01,2 kg\n2024-01-02,4 kg\n", {"strip": ["kg"]}, ("2024-01-01", "2024-01-02"), [2, 4]),
        ("p,q,b\n2020,12,2\n2021,1,4\n", {"time": ["p", 2]}, ("2020-12", "2021-01"), [2, 4]),
        ("date,b\nJan-05,2\nFeb-05,4\n", {"century": 1800}, ("1805-01", "1805-02"), [2, 4]),
        (
            "date,b\n010224,2\n020224,4\n",
            {"date_format": "%d%m%y", "century": 2000},
            ("2024-02-01", "2024-02-02"),
            [2, 4],
        ),
        (
            "ts,b\n1711753200000,2\n1711839600000,3\n1711922400000,4\n",
            {"time": "ts", "epoch": "ms", "timezone": "Europe/Berlin"},
            ("2024-03-30 00:00:00+01:00", "2024-04-01 00:00:00+02:00"),
            [2, 3, 4],
        ),
        ("t,b\n2018,2\n2019,4\n2019Q1,7\n", {"period": "year"}, ("2018", "2019"), [2, 4]),
        ("n,p,q\nb,2,4\n", {"layout": "columns", "columns": ["p"]}, ("0", "0"), [2]),
        ("n,1,2\nb,2,4\n", {"layout": "across"}, ("1", "2"), [2, 4]),
        (f"1948,{TWELVE}\n1949,{TWELVE}\n", {"layout": "grid", "time": 1}, ("1948-01", "1949-12"), count(0, 12) * 2),
        ("id,y\na,1\na,2\nb,2\nb,4\n", {"series_column": "id"}, ("1", "2"), [2, 4]),
        ("year,b\n2001,1\n2001,3\n2009,4\n", {"repeated": "mean", "uneven": True}, ("2001", "2009"), [2, 4]),
    ],
)
def test_each_option_settles_its_doubt(content, options, ends, values, saved):
    frame, said = outcome(saved(content), **options)
    assert (described(frame)[0], frame.iloc[:, -1].tolist(), said) == (ends, values, "")


ROWS = [
    ["Sales"],
    ["date", "a", "b"],
    [dt.date(2024, 1, 1), 1.5, "12%"],
    [dt.date(2024, 1, 2), None, "13%"],
    ["A note"],
]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_each_kind_of_workbook(suffix, tmp_path):
    path = tmp_path / f"data.{suffix}"
    if suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("One")
        for i, row in enumerate(ROWS):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD" if j == 0 else "General"))
        book.save(path)
    else:
        pd.DataFrame([row + [None] * (3 - len(row)) for row in ROWS]).to_excel(path, header=False, index=False)
    check(path, "2024-01-01", "2024-01-02", {"a": [1.5, _], "b": [12, 13]}, "")


def test_a_workbook_with_years_across_and_an_error(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Land", 2001, 2002, 2003], ["A", 1.5, "#DIV/0!", 3.5], ["B", 4.5, 5.5, 6.5]:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    check(tmp_path / "data.xlsx", "2001", "2003", {"A": [1.5, _, 3.5]}, "Refused.*row 2, column 3.*#DIV/0!")


def test_a_long_file_with_a_footer_is_read_in_parts(saved):
    frame = pd.DataFrame({"a": np.arange(120_000.0)}, pd.date_range("2020", periods=120_000, freq="min", name="time"))
    text = frame.to_csv().replace(",100000.0\n", ",100000.0 p\n") + "\nSource: made up, like all of these\n"
    pd.testing.assert_frame_equal(bl.read_table(saved(text)), frame)


def test_a_hundred_thousand_columns(saved):
    names, row = ",".join(f"s{k}" for k in range(100_000)), ",".join(map(str, range(100_000)))
    frame = bl.read_table(saved(f"month,{names}\n2020-01,{row}\n2020-02,{row}\n"))
    assert (frame.shape, frame["s99999"].tolist()) == ((2, 100_000), [99_999] * 2)


SAMPLES = [path.read_text("utf-8") for path in sorted(PUBLISHED.iterdir()) if path.suffix not in (".xlsx", ".toml")]
SAMPLES += [content for content, _ in KINDS.values()]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_file_is_read_or_refused_and_any_advice_works(seed, saved):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        text = SAMPLES[rng.integers(len(SAMPLES))]
        for _ in range(rng.integers(1, 4)):
            place, length = rng.integers(len(text)), rng.choice([0, 1, 1, 4, 20])
            text = (
                text[:place]
                + rng.choice(["", ",", "\n", " ", '"', "x", "9", "-", ";", "\n\n", "NA"])
                + text[place + length :]
                + " "
            )
        try:
            bl.read_table(path := saved(text))
        except bl.DataError as error:
            if advice_in(str(error)):
                assert len(outcome(path)[0]), text
