"""`read_series` gives the right series, or says what stands in the way."""

import datetime as dt
import gzip
import os
import threading
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import wbs_lit as wl
from wbs_lit._input import files, workbooks

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2023-12-20", periods=45)
MONTHS = pd.date_range("2022-01-01", periods=30, freq="MS")
VALUES = np.random.default_rng(0).normal(900, 900, 45).round(2)
LINES = [f"{day:%Y-%m-%d},{value}" for day, value in zip(DAYS, VALUES, strict=True)]
BODY = "\n".join(LINES) + "\n"
CSV = "date,sales\n" + BODY


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        file = tmp_path / "data.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return wl.read_series(file, *args, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


def table(times, values=VALUES, header="date;sales"):
    return "\n".join([header, *(f"{a};{b}" for a, b in zip(times, values, strict=False))])


def with_line(row, line):
    lines = CSV.splitlines()
    lines[row - 1] = line
    return "\n".join(lines)


def check(series, index=DAYS, values=VALUES):
    assert list(series.index) == list(index)
    assert series.dtype == float
    np.testing.assert_allclose(series, values[: len(index)], rtol=1e-14)


SAME = {
    "plain": CSV,
    "BOM": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16, no BOM": CSV.encode("utf-16-be"),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "semicolons": CSV.replace(",", ";"),
    "decimal comma": CSV.replace(",", ";").replace(".", ","),
    "bars": CSV.replace(",", " | "),
    "spaces": CSV.replace(",", "   "),
    "spaces, decimal comma": CSV.replace(",", " ").replace(".", ","),
    "header in a comment": "# by the till\n# " + CSV.replace(",", " "),
    "padded": CSV.replace(",", " , "),
    "quoted": '"' + CSV.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "title": "Daily sales, 2024\n\n" + CSV,
    "details": "Shop,17\nExported,2024-03-01\nlat,lon,height\n52.5,13.4,38\n" + CSV,
    "long preamble": "# note 1, of 200\n" * 200 + CSV,
    "groups": "When,Figures\n" + CSV,
    "units": "date,sales\nyyyy-mm-dd,EUR\n" + BODY,
    "blank rows": CSV.replace("\n", "\n\n  \n,\n"),
    "trailing separators": CSV.replace("\n", ",\n") + ",,\n" * 3,
    "separators after the data only": "date,sales\n" + BODY.replace("\n", ",\n"),
    "footnotes": CSV + '\nSource: the till, 2024\n"1) Provisional,\nso far"\n',
    "comment": CSV.replace(LINES[9], "# new till, 2, on trial\n" + LINES[9]),
    "two files joined": CSV.replace(LINES[9], "date,sales\n" + LINES[9]),
    "newest first": "\n".join(["date,sales", *LINES[::-1]]),
    "pandas index": pd.DataFrame({"date": DAYS, "sales": VALUES}).to_csv(),
    "R row names": "date sales\n"
    + "".join(f'"{n}" {line.replace(",", " ")}\n' for n, line in enumerate(LINES, 1)),
    "text and empty columns": "shop,spare,date,sales\n"
    + "".join(f'"A,\nB",,{line}\n' for line in LINES),
    "short rows": "date,sales,remark\n" + BODY.replace(LINES[5], LINES[5] + ",total outage"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_layout_does_not_matter(read, content):
    series = read(content)
    check(series)
    assert (series.name, series.index.name) == ("sales", "date")
    series.iloc[0] = 0  # it is the caller's to change


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d.%m.%y",
        "%m/%d/%y",
        "%y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
    ]
    + ["%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%d%b%Y", "%a, %d %b %Y", "%Y年%m月%d日"]
    + ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%S.%f"],
)
@pytest.mark.parametrize("dates", [DAYS, MONTHS], ids=["daily", "monthly"])
@pytest.mark.parametrize("step", [1, -1])
def test_spellings_of_dates(read, form, dates, step):
    texts = [date.strftime(form) for date in dates]
    check(read(table(texts[::step], VALUES[: len(dates)][::step])), dates)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (MONTHS.strftime("%Y-%m"), MONTHS),
        (MONTHS.strftime("%Y%m"), MONTHS),
        (MONTHS.strftime("%YM%m"), MONTHS),
        (MONTHS.strftime("%b-%y"), MONTHS),
        (MONTHS.strftime("%m/%Y"), MONTHS),
        (MONTHS.delete(4).strftime("%d/%m/%Y"), MONTHS.delete(4)),
        (
            ["Dez 2023", "janv. 2024", "März 2024"],
            pd.to_datetime(["2023-12", "2024-01", "2024-03"]),
        ),
        (["1999 Q4", "2000-Q1", "Q2 2000"], pd.date_range("1999-10", periods=3, freq="QS")),
        (
            ["2020-W52", "2020-W53", "2021-W01"],
            pd.date_range("2020-12-21", periods=3, freq="7D"),
        ),
        (
            ["31/12/59", "31/12/89", "31/12/19"],
            [pd.Timestamp(y, 12, 31) for y in (1959, 1989, 2019)],
        ),
        ((DAYS - pd.Timestamp("1899-12-30")).days, DAYS),
        ((DAYS - pd.Timestamp(0)).days * 86_400, DAYS),
        ((DAYS - pd.Timestamp(0)).days * 86_400_000, DAYS),
        (range(1871, 1900), range(1871, 1900)),
        (["2008-09", "2009-10", "2010-11"], range(2008, 2011)),
        (MONTHS.strftime("%m.%Y"), MONTHS),
        (["23:00", "23:30", "00:00"], pd.to_timedelta([23, 23.5, 24], unit="h")),
        (
            ["2024-10-27T02:30+02:00", "2024-10-27T02:00+01:00"],
            pd.to_datetime(["2024-10-27 00:30Z", "2024-10-27 01:00Z"]),
        ),
        (
            ["2024-10-27 00:00:00+02:00", "2024-10-28 00:00:00+01:00"],
            pd.to_datetime(["2024-10-27", "2024-10-28"]),
        ),
    ],
)
def test_other_kinds_of_time(read, times, expected):
    check(read(table(times)), expected)


@pytest.mark.parametrize(
    ("header", "form", "index"),
    [
        ("Year;Month", "%Y;%b", MONTHS),
        ("year;month;day", "%Y;%m;%d", DAYS),
        ("Date;Time", "%d/%m/%Y;%H:%M", pd.date_range("2024-01-30", periods=45, freq="5h")),
        ("date;hour", "%Y-%m-%d;%H", pd.date_range("2024-01-30", periods=45, freq="5h")),
    ],
)
def test_a_time_in_several_columns(read, header, form, index):
    check(read(table(index.strftime(form), header=f"{header};sales")), index)


def test_one_year_of_months_is_for_the_caller_to_settle(read):
    content = table(MONTHS[:12].strftime("%d/%m/%Y"))
    with pytest.raises(ValueError, match="row 3 .*'01/02/2022' is ambiguous.*dayfirst=True"):
        read(content)
    check(read(content, dayfirst=True), MONTHS[:12])
    check(read(content, dayfirst=False), pd.date_range("2022-01-01", periods=12))
    with pytest.raises(ValueError, match="row 2 .*not a possible date with dayfirst=False"):
        read(table(DAYS.strftime("%d/%m/%Y")), dayfirst=False)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "987", "-2,000"], [1234.5, 987, -2000]),
        (["1.234,5", "987", "−2.000"], [1234.5, 987, -2000]),
        (["1\xa0234,5", "1 000 000", "2'000"], [1234.5, 1e6, 2000]),
        (["12,34,567.5", "1e3", "１２"], [1234567.5, 1000, 12]),
        (["1.234", "987", "12.000"], [1234, 987, 12000]),
        (["1,234", "2,345", "3,456"], [1.234, 2.345, 3.456]),
        (["0.123", "1.234", "2.345"], [0.123, 1.234, 2.345]),
        (["$1,200.50", "($3.00)", "4.5-"], [1200.5, -3, -4.5]),
        (["12,5 %", "-3%", "0"], [12.5, -3, 0]),
        (["1", "NA", "n/a", " NULL ", "-", "..", "#N/A", "", "2"], [1, *[np.nan] * 7, 2]),
    ],
)
def test_spellings_of_numbers(read, cells, expected):
    check(read(table(DAYS.date, cells)), DAYS[: len(cells)], expected)


def test_a_mark_that_could_be_either(read):
    content = table(DAYS.date, ["1.234", "2.345", "3.456"])
    with pytest.raises(ValueError, match=r"row 2 .*ambiguous.*decimal='\.' for 1\.234"):
        read(content)
    assert (
        read(content, decimal=".").iloc[0] == read(content.replace(";", ",")).iloc[0] == 1.234
    )
    assert read(content, decimal=",").iloc[0] == 1234


@pytest.mark.parametrize("row", [2, 20, 46])
@pytest.mark.parametrize(
    "cell",
    ["about 12", "#DIV/0!", "inf", "1e999", '"1,5"', "12²", "1 2", "1\x002", "5%", "<0.1"],
)
def test_a_cell_that_is_not_a_number_is_named(read, row, cell):
    content = "Title\n\n" + with_line(row, f"{DAYS[row - 2].date()},{cell}")
    with pytest.raises(ValueError, match=rf"row {row + 2}\b.*missing="):
        read(content)


def test_missing_codes(read):
    series = read(table(DAYS.date, [1, -999, "ND", "-999.0", 2]), missing=[-999, "ND"])
    check(series, DAYS[:5], [1, np.nan, np.nan, np.nan, 2])
    assert read(table(DAYS.date, [1, "inf", 2]), missing="inf").isna().sum() == 1


@pytest.mark.parametrize("row", [2, 20, 46])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2024-02-30,1.5", "not a possible date"),
        ("2O24-01-01,1.5", "not a date"),
        (",1.5", "not a date"),
        ("2024-01-07,1,234.5", "3 cells"),
    ],
)
def test_a_bad_row_is_named(read, row, line, cause):
    with pytest.raises(ValueError, match=rf"row {row}\b.*{cause}"):
        read(with_line(row, line))


def test_rows_are_counted_as_an_editor_does(read):
    content = 'date,note,x\n2024-01-01,"two\nlines",1\n\n2024-01-02,,2\n2024-01-03,,oops\n'
    with pytest.raises(ValueError, match="row 6 "):
        read(content)


@pytest.mark.parametrize("closed", ["", '"'])
def test_a_stray_quotation_mark_swallows_no_rows(read, closed):
    content = CSV.replace("\n", ",ok\n").replace(LINES[9] + ",", LINES[9] + ',"')
    with pytest.raises(ValueError, match="row 11.*quotation mark"):
        read(content.replace(LINES[14] + ",ok", LINES[14] + ",ok" + closed))


def test_rows_that_are_all_too_long_are_refused(read):
    with pytest.raises(ValueError, match="row 2, there are 3 cells"):
        read(CSV.replace(".", ","))


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (CSV + "Total,123.5\n", 47),
        (CSV + "\nGRAND TOTAL:,123.5\nSource: the till\n", 48),
        (CSV + f",{VALUES.sum():.2f}\n", 47),
        (CSV + f"Yhteensä,{VALUES.sum():.2f}\n", 47),
        ("date,sales\nTotal,123.5\n" + BODY, 2),
        (CSV.replace(LINES[12], "December total,5\n" + LINES[12]), 14),
    ],
    ids=range(6),
)
def test_a_total_is_dropped_with_a_warning(read, content, row):
    with pytest.warns(UserWarning, match=rf"row {row}\b.*total") as caught:
        check(read(content))
    assert [each.filename for each in caught] == [__file__]


def test_totals_without_dates(read):
    with pytest.warns(UserWarning, match="total"):
        check(read(table([*range(1990, 2000), "Total"], header="year;x")), range(1990, 2000))
    with pytest.warns(UserWarning, match="total"):
        check(read(table([*"ABCDEFG", "Total"], header="shop;x")), "ABCDEFG")
    with pytest.warns(UserWarning, match="row 47.*total"):
        check(read("\n".join(map(str, ["x", *VALUES, VALUES.sum()]))), range(45))
    assert read("x\n0\n0\n1\n0\n0\n1\n").size == 6


def test_no_header_or_no_time(read):
    check(read(BODY))
    check(read(pd.Series(VALUES, DAYS).to_csv()))
    check(read(pd.Series(VALUES).to_csv()), range(45))
    column = "\n".join(map(str, VALUES))
    for content in [column, "x\n" + column, "Umsatz\n" + column.replace(".", ",")]:
        check(read(content), range(45))
    with pytest.warns(UserWarning, match="blank rows, the first being row 4.*write NA"):
        check(read("x\n1\nNA\n\n3\nNA\n"), range(4), [1, np.nan, 3, np.nan])
    for cells, row in [("1\noops\n3\n4", 3), ("1\n2\n3\noops", 5)]:
        with pytest.raises(ValueError, match=f"row {row} .*'oops'"):
            read("x\n" + cells)


def test_choosing_columns(read):
    frame = pd.DataFrame(
        {
            "Net Sales ": VALUES,
            "Shipped": DAYS.shift(3),
            "Date": DAYS,
            "2024": 1.0 + np.arange(45) % 2,
        }
    )
    content = frame.to_csv(index=False)
    with pytest.raises(ValueError, match="'Net Sales', '2024'.*column="):
        read(content)
    check(read(content, "net_sales", time=" DATE"))
    check(read(content, 0, time="shipped"), DAYS.shift(3))
    check(read(content, "netsales", time=False), range(45))
    assert read(content, 2024).name == "2024"
    with pytest.raises(ValueError, match="column='profit' matches none of 'Net Sales'"):
        read(content, "profit")
    with pytest.raises(ValueError, match="row 2 .*not a number"):
        read(content, "Date")


def test_a_measurement_is_not_taken_for_the_time(read):
    for name in ["time", "cumulative"]:
        values = abs(VALUES).cumsum() if name == "cumulative" else VALUES
        with pytest.raises(ValueError, match="2 columns of numbers"):
            read(table(values, header=f"{name};x"))


def test_disorder_and_repeats(read):
    with pytest.warns(UserWarning, match="row 12.*out of order"):
        check(read("\n".join(["date,x", *LINES[:9], LINES[10], LINES[9], *LINES[11:]])))
    with pytest.warns(UserWarning, match="row 47.*duplicate of row 46"):
        assert read(CSV + LINES[-1]).size == 46
    shops = "shop,date,x\n" + "".join(f"{shop},{line}\n" for line in LINES for shop in "AB")
    with pytest.raises(ValueError, match="several series, one for each 'shop'.*by='shop'"):
        read(shops)
    with pytest.raises(ValueError, match="several series, one for each 'shop'"):
        read(shops.replace("A", "1").replace("B", "2"), "x")


def test_what_is_not_clearly_a_date_stays_as_it_is(read):
    check(read(table(range(3000, 3045), header="time;x")), range(3000, 3045))
    with pytest.warns(UserWarning, match="not full dates"):
        check(
            read(table(DAYS.strftime("%b %d"), range(45)).replace(";", ",")),
            DAYS.strftime("%b %d"),
            range(45),
        )


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe", "cp1252"), ("Продажи", "cp1251"), ("销售额", "gbk"), ("売上", "cp932")],
)
def test_code_pages(read, name, encoding):
    content = CSV.replace("sales", name).encode(encoding)
    assert read(content, name).name == name
    with warnings.catch_warnings(record=True, action="always") as caught:
        series = read(content)
    check(series)
    assert series.name == name or "encoding" in str(caught[0].message)


ROWS = [["date", "sales"], *zip(DAYS.to_pydatetime(), VALUES, strict=True)]


def test_a_workbook(workbook):
    rows = [["Sales"], [], *([None, *row] for row in ROWS), [None, "Total", 5]]
    with pytest.warns(UserWarning, match="row 49"):
        check(wl.read_series(workbook(Notes=[["Version", 2]], Data=rows)))
    mixed = [[dt.date(2024, 1, 1), 1.234], ["02/01/2024", "1.234,5"], ["2024-01-03", "#N/A"]]
    series = wl.read_series(workbook(Data=mixed))
    check(series, pd.date_range("2024", periods=3), [1.234, 1234.5, np.nan])
    with pytest.raises(ValueError, match="row 47 .*#DIV/0!"):
        wl.read_series(workbook(Data=[*ROWS, [dt.date(2025, 1, 1), "#DIV/0!"]]))


def test_choosing_a_sheet(workbook, read):
    file = workbook(North=[["date", "cost"], *ROWS[1:9]], South=ROWS)
    with pytest.raises(ValueError, match="'North', 'South'.*sheet="):
        wl.read_series(file)
    for choice in [{"sheet": "south "}, {"sheet": 1}, {"column": "Sales"}]:
        check(wl.read_series(file, **choice))
    with pytest.raises(ValueError, match="sheet='East' matches none"):
        wl.read_series(file, sheet="East")
    with pytest.raises(ValueError, match="not a workbook"):
        read(CSV, sheet="North")


def test_size_limits(read, workbook, monkeypatch):
    file = workbook(Data=ROWS)
    book = openpyxl.load_workbook(file)
    book.active["XFD1000000"] = 1
    book.save(file)
    with pytest.raises(ValueError, match="size limit"):
        wl.read_series(file)
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2**21))
    with pytest.raises(ValueError, match="unpacks to 2 MiB"):
        wl.read_series(file)
    monkeypatch.setattr(files, "MAX_BYTES", len(CSV) - 1)
    for content in [CSV, gzip.compress(CSV.encode())]:
        with pytest.raises(ValueError, match="size limit"):
            read(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("date,sales\n", "no rows"),
        ("date,shop\n2024-01-01,A\n2024-01-02,B\n", "No column has numbers"),
        ('[{"date": "2024-01-01", "x": 1}]', "not a table"),
        (np.random.default_rng(0).bytes(5000), "not a table"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\x1f\x8b and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
    ],
    ids=range(8),
)
def test_what_is_not_a_table(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_bad_arguments(read):
    for options in [{"column": ["a"]}, {"dayfirst": "no"}, {"time": True}, {"decimal": ";"}]:
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            read(CSV, **options)
    with pytest.raises(ValueError, match="URL"):
        wl.read_series("file:///data.csv")
    with pytest.raises(FileNotFoundError):
        wl.read_series("no such file.csv")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[CSV], daemon=True).start()
    check(wl.read_series(pipe))


def test_a_long_file_is_judged_by_all_of_it(read):
    times = pd.date_range("2024-01-01", periods=200_000, freq="min")
    values = np.arange(times.size) % 7.0
    content = table(np.datetime_as_string(times.to_numpy(), "s"), values.astype(int))
    np.testing.assert_array_equal(read(content).index, times)
    series = read(content + ".000,5")
    np.testing.assert_array_equal(series, [*values[:-1], 1000 * values[-1] + 0.5])
    with pytest.raises(ValueError, match="row 200001 "):
        read(content + "?")


def test_damaged_files_raise_nothing_but_value_errors(read):
    rng, pieces = (
        np.random.default_rng(0),
        [*'\n\r,;"\t -.:/ex#\0é', "Total", "", "\n\n", "9" * 30],
    )
    for _ in range(300):
        text = list("\n".join(CSV.splitlines()[: rng.integers(1, 8)]))
        for at in rng.integers(len(text), size=rng.integers(1, 6)):
            text[at] = pieces[rng.integers(len(pieces))]
        try:
            with warnings.catch_warnings(action="ignore"):
                assert read("".join(text)).notna().any()
        except ValueError as error:
            assert type(error) is ValueError and str(error).endswith("."), "".join(text)


@pytest.mark.parametrize("cell", ["1,5", "1,2345", "1234,567", "0,123", "1,", "1,234,56.7"])
def test_a_thousands_mark_out_of_place(read, cell):
    lines = [f'{n},"{1000.5 + n:,}"' for n in range(20_000)]
    assert read("\n".join(["t,x", *lines])).iloc[-1] == 20_999.5
    with pytest.raises(ValueError, match="row 20002 .*not a number"):
        read("\n".join(["t,x", *lines, f'20000,"{cell}"']))


@pytest.mark.parametrize("step", ["h", "D"])
@pytest.mark.parametrize("rows", [50, 3000])
def test_summer_time(read, step, rows):
    times = pd.date_range("2024-01-01", periods=rows, freq=step, tz="Europe/Berlin")
    index = read(pd.Series(1.5, times, name="x").to_csv()).index
    assert list(index) == list(times if index.tz else times.tz_localize(None))
    assert step == "h" or list(index.date) == list(times.date)


def test_columns_named_by_numbers(read):
    frame = pd.DataFrame({2022: VALUES, 2023: VALUES + 1, 2024: VALUES + 2})
    check(read(frame.to_csv(index=False), "2022"), range(45))


def test_a_clock_among_spaces(read):
    times = pd.date_range("2024-01-30", periods=45, freq="5h")
    check(read(table(times).replace(";", " ")), times)


@pytest.mark.parametrize(
    "times",
    [[1, 2, "inf", 4], [f"2024-01-0{d}T10:00+{51 if d == 3 else 10}:00" for d in (1, 2, 3)]],
)
def test_an_impossible_time_is_named(read, times):
    with pytest.raises(ValueError, match="row 4 .*is not a"):
        read(table(times))
