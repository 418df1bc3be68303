import datetime
import sys
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.files.tables.options import TableOptions
from bayeslin.files.tables.reading import read_columns, read_observations
from tables_read import advice_in, outcome

NAN = np.nan
VALUES = [[1.5, 1200], [NAN, -3], [2.25, 4]]
CLEAN = "a,b\n1.5,1200\n,-3\n2.25,4\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n,", f"\n{marker},") for marker in ("NA", "NaN", "N/A", "#N/A", "null", ".", "-", " na ")),
        "  a    b\n  1.5  1200\n  NA   -3\n 2.25   4\n",
        "a b\n1,5 1200\nNA -3\n2,25 4\n",
        "a;b\n1,5;1.200\n;-3\n2,25;4\n",
        "a;b\n1,5;1\u00a0200\n;\u22123\n2,25;4\n",
        "a;b\n1.5;1'200\n;-3\n2.25;4\n",
        'a,b\n1.5,"1,200"\n,-3\n2.25,4\n',
        '"a","b"\n"1,5","1200"\n"","-3"\n"2,25","4"\n',
        "sep=;\na;b\n1.5;1.2e3\n;-3\n2.25;+4\n",
        "Weekly sales\n" + CLEAN,
        "Weekly sales, by pack; 2024\n\n" + CLEAN,
        "Weekly sales,\n,\n" + CLEAN + ",\n,\n",
        "# It's a \"comment\na,b\n1.5,1200\n# more, of, them\n,-3\n2.25,4\n# end",
        ",a,,b\n,1.5,,1200\n,,,-3\n,2.25,,4\n",
    ],
)
def test_ordinary_forms_read_like_the_clean_one(content, saved):
    with warnings.catch_warnings(action="error"):
        pd.testing.assert_frame_equal(
            bl.read_table(saved(content)), pd.DataFrame(VALUES, columns=["a", "b"], dtype=float)
        )


def test_commas_that_can_only_be_guessed_to_mark_thousands_are_announced(saved):
    with pytest.warns(UserWarning, match="thousands.*decimal"):
        assert bl.read_table(saved('a,b\n"1,234",5\n'))["a"].tolist() == [1234]


def test_a_windows_code_page(saved):
    with pytest.warns(UserWarning, match="read as cp1252.*set encoding"):
        assert list(bl.read_table(saved("Größe;€\n1;2\n".encode("cp1252")))) == ["Größe", "€"]
    assert list(bl.read_table(saved("Łódź;b\n1;2\n".encode("cp1250")), encoding="cp1250")) == ["Łódź", "b"]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1 2\n3 4\n", {}, [[1, 2], [3, 4]]),
        ("NA,2\n3,4\n", {}, [[NAN, 2], [3, 4]]),
        ("flow\n1,5\n2,5\n", {}, [[1.5], [2.5]]),
        ("Nile flow\n1 500\n2 500\n", {"delimiter": ";"}, [[1500], [2500]]),
        ("1,5\n2,5\n", {"decimal": ","}, [[1.5], [2.5]]),
        ("a;b\n1.234;5\n", {"decimal": ","}, [[1234, 5]]),
        ("a,A\n1,2\n", {}, [[1, 2]]),
        ("1,2\n3,4\n", {"header": True}, [[3, 4]]),
        ("a,b\n-999.0,?\n1,2\n", {"missing": [-999, "?"]}, [[NAN, NAN], [1, 2]]),
        ("a\n1\n\n3\n", {"empty_rows": "skip"}, [[1], [3]]),
        ("a\n1\nNA\n", {}, [[1], [NAN]]),
        ("year,b\n2000,1\n2002,2\n2003,3\n", {"time": False}, [[2000, 1], [2002, 2], [2003, 3]]),
        ("a;b\n" + "1;2\n" * 400 + "1,5;2\n", {}, [[1, 2]] * 400 + [[1.5, 2]]),
    ],
)
def test_headerless_single_column_and_settled_forms(content, options, expected, saved):
    np.testing.assert_array_equal(bl.read_table(saved(content), **options).to_numpy(), expected)


@pytest.mark.parametrize("content", ["a\n1\n\n3\n\n", "a\n1\n# note\n\n3\n", "a,b\n1,1\n,\n3,3\n"])
def test_an_empty_row_among_steps_is_a_missing_step_and_is_announced(content, saved):
    with pytest.warns(UserWarning, match="step with missing values.*empty_rows"):
        np.testing.assert_array_equal(bl.read_table(saved(content))["a"], [1, NAN, 3])


@pytest.mark.filterwarnings("ignore:.*(sorted by time|two digits)")
@pytest.mark.parametrize(
    ("times", "second"),
    [
        (["2024-01-13", "2024-01-15", "2024-01-16"], "2024-01-14"),
        (["13/01/2024", "15/01/2024", "16/01/2024"], "2024-01-14"),
        (["1/13/24", "1/15/24", "1/16/24"], "2024-01-14"),
        (["13.01.2024", "15.01.2024", "16.01.2024"], "2024-01-14"),
        (["13 Jan 2024", "15 Jan 2024", "16 Jan 2024"], "2024-01-14"),
        (['"January 13, 2024"', '"January 15, 2024"', '"January 16, 2024"'], "2024-01-14"),
        (["13-Jan-24", "15-Jan-24", "16-Jan-24"], "2024-01-14"),
        (["2024/01/13", "2024/01/15", "2024/01/16"], "2024-01-14"),
        (["45304", "45306", "45307"], "2024-01-14"),
        (["20240113", "20240115", "20240116"], "2024-01-14"),
        (["2024-01-31", "2024-03-31", "2024-04-30"], "2024-02-29"),
        (["2024-01-01", "2024-07-01", "2024-10-01"], "2024-04-01"),
        (["2024-01-13 08:00", "2024-01-13 10:00", "2024-01-13 11:00"], "2024-01-13 09:00:00"),
        (["2024-01-13T08:00+01:00", "2024-01-13T09:00Z", "2024-01-13T10:00Z"], "2024-01-13 08:00:00+00:00"),
        (["2024-W01", "2024-W03", "2024-W04"], "2024-01-08"),
        (["2024-01", "2024-03", "2024-04"], "2024-02"),
        (["2024M01", "2024M03", "2024M04"], "2024-02"),
        (["Jan 2024", "Mar 2024", "Apr 2024"], "2024-02"),
        (["2023Q4", "2024Q2", "2024Q3"], "2024Q1"),
        (["Q4 2023", "Q2 2024", "Q3 2024"], "2024Q1"),
        (["1871", "1873", "1874"], "1872"),
    ],
)
def test_times_are_sorted_and_a_skipped_period_becomes_a_step(times, second, saved):
    frame = bl.read_table(saved(f"a,Date\n4,{times[2]}\n1,{times[0]}\n,\n3,{times[1]}\n"))
    np.testing.assert_array_equal(frame["a"], [1, NAN, 3, 4])
    assert frame.index.astype(str)[1] == second


def test_business_days_and_split_periods(saved):
    days = pd.bdate_range("2024-01-01", periods=15)
    assert bl.read_table(saved(pd.Series(1.0, days.delete(3), name="a").to_csv())).index.equals(days)
    assert bl.read_table(saved("year,quarter,a\n2020,4,1\n2021,1,2\n")).index.astype(str).tolist() == [
        "2020Q4",
        "2021Q1",
    ]
    assert bl.read_table(saved("d,a\n01/02/2024,1\n01/03/2024,2\n"), dayfirst=True).index[1] == pd.Timestamp(
        "2024-03-01"
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,2\n# note\n3,oops\n5,6\n", r"data.csv, line 4, column 2 \(b\): 'oops' is not a finite number"),
        ("a,b\n1,oops\n3,4\n5,6\n", r"line 2, column 2 \(b\): 'oops'"),
        ("a,b\n1,2\n3,inf\n", "line 3, column 2.*'inf'"),
        ('a,b,note\n1,2,"two\nlines"\n3,4,x\n#VALUE!,6,y\n', r"line 5, column 1 \(a\): '#VALUE!'"),
        ("1,oops\n3,4\n5,6\n", "line 1, column 2: 'oops'.*header = true"),
        ("a;b\n1,5;2\n2,5;3\n2.5;4\n", "line 4.*'2.5'.*decimal mark"),
        ("a;b\n1.234;5\n", "'1.234' may have decimals or thousands. Set decimal"),
        ("a\tb\n1,234\t5\n", "'1,234' may have decimals or thousands"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "line 3: there are 2 of 3 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3: there are 3 cells"),
        ("a,b\n" + "1,2\n" * 400 + "3,4,5\n", "line 402: there are 3 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n7,8\n', "quotation mark"),
        ("a,a\n1,2\n", "2 columns named 'a'"),
        ("date,a\n2024-01-01,1\n2024-01-02,2\n2024-01-01,3\n", "lines 2 and 4.*repeated"),
        ("date,a\n01/02/2024,1\n01/03/2024,2\n", "lines 2 and 3.*day and month.*dayfirst"),
        ("date,a\n2024-01-01,1\n,2\n2024-01-03,2\n", "line 3.*time is missing"),
        ("date,a\n2024-01-01,1\n2024-02-30,2\n", "line 3.*'2024-02-30' is not a time"),
        ("date,a\n2024-01-01,1\n2024-01-08,2\n2024-01-16,2\n", "lines 3 and 4.*not evenly spaced"),
        ("date,a\n1700-01-01,1\n1700-01-02,2\n1700-01-03,2\n1990-01-04,2\n", "typing error"),
        ("", "no data"),
        ("a,b\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04broken", "xlsx"),
        (b"\xd0\xcf\x11\xe0", "xls or ods workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place(content, cause, saved):
    with pytest.raises(bl.DataError, match=cause) as refusal:
        bl.read_table(saved(content))
    if advice_in(str(refusal.value)):
        assert len(outcome(saved(content))[0])


def test_series_are_matched_by_name_and_by_position_only_without_a_header(saved):
    def read(content):
        return read_columns(saved(content), TableOptions(), ["a", "b"]).frame.to_numpy().tolist()

    with pytest.warns(UserWarning, match="Unused columns: 'note'"):
        assert read(" B ,note,A\n1,fine,2\n3,4,5\n") == [[2, 1], [5, 3]]
    assert read("1,2\n") == [[1, 2]]
    assert read("# b a\n1 2\n") == [[2, 1]]
    with pytest.raises(bl.DataError, match=r"no column 'b'.*Did you mean 'bb'"):
        read("a,bb\n1,2\n")
    with pytest.raises(bl.DataError, match="3 columns of values, and the model has 2"):
        read("1,2,3\n")


def test_a_table_of_variables(saved):
    def read(content):
        return read_observations(saved(content), TableOptions(), lambda _: None).rounds

    assert read("Round;Variable;Value\n10;x2;-1,5\n2;x1;3\n10;x3;0\n") == [{"x1": 3}, {"x2": -1.5, "x3": 0}]
    assert read("A title,\n,\nvariable,value\nx1,3\nx2,1\n") == [{"x1": 3, "x2": 1}]
    assert read("x1,3\nx2,-1\n") == read("variable value\nx1 3\nx2 -1\n") == [{"x1": 3, "x2": -1}]
    with pytest.raises(bl.DataError, match=r"lines 1 and 2.*twice"):
        read("x1,3\nx1,4\n")


def test_a_workbook_with_a_title_dates_and_several_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    for row in (
        ["Sales"],
        [],
        [None, "date", "a", "b"],
        *(
            [None, datetime.date(2024, 1, k + 1), *row]
            for k, row in enumerate([[1.5, 1200], ["#N/A", -3], ["2.25", 4]])
        ),
    ):
        book.active.append(row)
    book.save(path)
    frame = bl.read_table(path)
    np.testing.assert_array_equal(frame.to_numpy(), VALUES)
    assert frame.index.equals(pd.date_range("2024-01-01", periods=3))
    book.create_sheet("Other").append(["c"])
    for cell in 1, "=1+1", 3:
        book["Other"].append([cell])
    book.save(path)
    with pytest.raises(bl.DataError, match="Set sheet"):
        bl.read_table(path)
    with pytest.raises(bl.DataError, match=r"row 3.*'=1\+1'"):
        bl.read_table(path, sheet="Other")


@pytest.mark.parametrize(
    "index", [None, pd.date_range("2024", periods=3, name="day"), pd.period_range("2024", periods=3, freq="Q")]
)
def test_parquet(index, tmp_path):
    frame = pd.DataFrame(VALUES, index, ["a", "b"], dtype=float)
    frame.to_parquet(tmp_path / "data.parquet")
    pd.testing.assert_frame_equal(bl.read_table(tmp_path / "data.parquet"), frame, check_names=False)


def test_a_missing_library_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(bl.DataError, match="pip install pyarrow"):
        bl.read_table(saved(b"PAR1"))


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("seed", range(300))
def test_a_random_table_in_a_random_dialect_reads_back(seed, saved):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows, columns = int(rng.integers(3, 12)), int(rng.integers(1, 5))
    values = rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-3, 7, columns)
    values[1:-1][rng.random((rows - 2, columns)) < 0.2] = NAN
    delimiter, decimal, grouped = pick(",", ";", "\t", " "), pick(".", ","), pick(True, False)
    marker = pick("NA", "NaN", "N/A", "#N/A", "null", ".", "-", *[""] * (delimiter != " "))
    dated, named = pick(None, "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y"), rng.random() < 0.7 or columns == 1

    def cell(value):
        text = (
            marker
            if np.isnan(value)
            else format(value, "," * grouped).translate(str.maketrans(".,", ".," if decimal == "." else ",."))
        )
        return f'"{text}"' if delimiter in text or (text and rng.random() < 0.1) else text

    days = pd.date_range("2023-12-20", periods=rows, freq=pick("D", "7D"))
    lines = [
        [day.strftime(dated), *map(cell, row)] if dated else list(map(cell, row))
        for day, row in zip(days, values, strict=True)
    ]
    lines = [lines[k] for k in rng.permutation(rows)] if dated else lines
    names = [f"séries{k}" for k in range(columns)]
    top = [pick("A title\n\n", "# comment\n", "") + delimiter.join(["date"] * bool(dated) + names)] * named
    text = "\n".join([*top, *map(delimiter.join, lines)]) + pick("", "\n", "\n\n")
    content = text.replace("\n", pick("\n", "\r\n", "\r")).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    frame = bl.read_table(saved(content), empty_rows="missing")
    np.testing.assert_array_equal(frame.to_numpy(), values)
    assert not named or list(frame) == names
    assert not dated or frame.index.equals(days)


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.filterwarnings("ignore:.*taken for a note")
def test_odd_rows_are_found_in_every_part_of_a_long_file(tmp_path, delimiter):
    values, path = np.arange(600_000).reshape(-1, 2) / 4, tmp_path / "long.txt"
    lines = [f"a{delimiter}b", *(f'{a}{delimiter}"{b}"' for a, b in values.tolist())]
    lines.insert(280_000, "The sensor was replaced")
    lines.insert(130_000, f'# A comment{delimiter}with a " in it')
    path.write_text("\n".join(lines))
    with pytest.warns(UserWarning, match="The text on line 280002 is taken for a note"):
        assert np.array_equal(bl.read_table(path), values)
    lines[200_000] = "7.5"
    path.write_text("\n".join(lines))
    with pytest.raises(bl.DataError, match="line 200001: there are 1 of 2 cells"):
        bl.read_table(path)
