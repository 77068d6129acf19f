"""The reader acts on no guess as if it were known, and says what it did."""

import ast
import datetime as dt
import gzip
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import wbs_lit as wl
from wbs_lit._input import cells, files

X = np.random.default_rng(0).normal(50, 5, 2000).round(2)
DAYS = pd.date_range("2024-01-20", periods=30)
MONTHS = pd.date_range("2010-01-01", periods=72, freq="MS")
ISO = [*DAYS.strftime("%Y-%m-%d")]


def text(header, *columns, sep=","):
    rows = [sep.join(map(str, row)) for row in zip(*columns, strict=False)]
    return "\n".join([header, *rows] if header else rows) + "\n"


@pytest.fixture
def read(tmp_path):
    """The result for a file's contents, with its warnings joined in attrs["warned"]."""

    def read(content, *args, reader=wl.read_series, **options):
        (file := tmp_path / "data").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = reader(file, *args, **options)
        assert all(
            each.category is UserWarning and each.filename == __file__ for each in caught
        )
        result.attrs["warned"] = " ".join(str(each.message) for each in caught)
        return result

    return read


def check(series, index, values=X, warned=None):
    assert list(series.index) == list(index)
    np.testing.assert_array_equal(series, np.asarray(values, float)[: len(series)])
    assert re.search(warned or "^$", series.attrs["warned"])
    assert series.attrs["warned"] in series.attrs["read"]


# Order


@pytest.mark.parametrize("name", ["stock", "fuel", "days left", "depth"])
def test_a_column_that_counts_down_is_a_measurement(read, name):
    table = read(text(f"{name},x", range(100, 60, -1), X), reader=wl.read_table)
    assert list(table) == [name, "x"]
    check(table.x, range(40))


@pytest.mark.parametrize(
    "header",
    ["id,x", "time remaining,x", "lap time,x", "vintage,x", ""]
    + ["countdown time,x", "stock at month end,x", "data,x"],
)
def test_only_a_name_for_time_turns_the_rows_round(read, header):
    content = text(header, range(2020, 1990, -1), X)
    check(read(content), range(2020, 1990, -1), warned="counts down.*file's order.*time=")
    check(read(content, time=0), range(1991, 2021), X[29::-1], "reversed")


def test_a_falling_x_labels_the_rows(read):
    check(read(text("x,y", range(30, 0, -1), X)), range(30, 0, -1), warned="file's order")


@pytest.mark.parametrize("name", ["year", "seconds", "Time (s)"])
def test_reordering_by_numbers_is_warned_of(read, name):
    check(
        read(text(f"{name},x", range(2020, 1990, -1), X)),
        range(1991, 2021),
        X[29::-1],
        "reversed",
    )
    times = [*range(1990, 2000), 2001, 2000, *range(2002, 2010)]
    check(read(text(f"{name},x", times, X)), sorted(times), X[np.argsort(times)], "sorted")


@pytest.mark.parametrize("options", [{}, {"time": 0}])
@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("week", [*range(41, 53), *range(1, 29)]),
        ("week", [52, *range(1, 29)]),
        ("week", [*range(28, 0, -1), *range(52, 40, -1)]),
        ("month", [*range(1, 13)] * 3),
        ("month", [12] * 12 + [1] * 28),
        ("quarter", [1, 2, 3, 4] * 4),
        ("Wk", [50, 51, 52, 1, 2, 3]),
        ("hour", [*range(24)] * 3),
        ("day", [*range(350, 366), *range(1, 10)]),
        ("seconds", [*np.arange(0.5, 10), *np.arange(0.25, 40)]),
        ("date", [int(day) for day in DAYS.strftime("%d%m%y")]),
    ],
)
def test_a_time_that_wraps_round_keeps_the_files_order(read, name, times, options):
    series = read(text(f"{name},x", times, X), **options)
    check(series, times, warned="starts again")
    assert wl.binseg(series) is not None


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("year", [*range(90, 100), *range(10)]),
        ("time", [f"{h:02}:00:00" for h in range(9, 18)] * 2),
    ],
)
def test_short_years_and_office_hours_become_labels(read, name, times):
    series = read(text(f"{name},x", times, X))
    check(series, map(str, times), warned="starts again")
    assert wl.binseg(series) is not None


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("freq", ["min", "10min", "30min"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [("America/New_York", "2024-11-02 20:00"), ("Europe/London", "2024-10-26 20:00")],
)
def test_a_clock_that_is_put_back(read, zone, start, freq, step):
    times = pd.date_range(start, periods=600, freq=freq, tz=zone)
    named = read(text("time,x", times.strftime("%Y-%m-%d %H:%M %Z")[::step], X[:600][::step]))
    check(named, times)
    local = times.tz_localize(None)
    bare = read(text("time,x", local[::step], X[:600][::step]))
    check(bare, np.maximum.accumulate(local.to_numpy()), warned="clock was put back")
    assert wl.binseg(bare) is not None


def test_whole_files_joined_in_the_wrong_order_are_sorted(read):
    times, order = (
        pd.date_range("2024-01-01", periods=600, freq="min"),
        np.roll(range(600), 300),
    )
    check(read(text("time,x", times[order], X[order])), times, warned="sorted")


# Time

HOURS = pd.date_range("2024-01-30", periods=60, freq="h")
SECONDS = pd.date_range("2024-01-30", periods=60, freq="s")
WEEKS = pd.date_range("2024-11-04", periods=20, freq="7D")
QUARTERS = pd.date_range("2020", periods=12, freq="QS")


def serials(dates):
    return np.round((dates - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), 6)


@pytest.mark.parametrize(
    ("name", "written", "dates"),
    [
        ("date", HOURS.strftime("%Y%m%d%H"), HOURS),
        ("MESS_DATUM", HOURS.strftime("%Y%m%d%H%M"), HOURS),
        ("timestamp", HOURS.strftime("%Y%m%d%H%M%S"), HOURS),
        ("date", DAYS.strftime("%d%m%Y"), DAYS),
        ("date", DAYS.strftime("%m%d%Y"), DAYS),
        ("week", WEEKS.strftime("%G%V"), WEEKS),
        ("YearWeek", WEEKS.strftime("%G%V"), WEEKS),
        ("year,week", WEEKS.strftime("%G,%V"), WEEKS),
        ("quarter", 10 * QUARTERS.year + QUARTERS.quarter, QUARTERS),
        ("quarter", 100 * QUARTERS.year + QUARTERS.quarter, QUARTERS),
        ("quarter", [f"{q.year}-{q.quarter}" for q in QUARTERS], QUARTERS),
        ("week", WEEKS.strftime("%G-%V"), WEEKS),
        ("time", serials(HOURS), HOURS),
        ("time", serials(MONTHS), MONTHS),
        ("time", serials(WEEKS), WEEKS),
        ("time", serials(WEEKS[::2]), WEEKS[::2]),
        ("time", serials(SECONDS), SECONDS),
        ("time_ms", (HOURS - pd.Timestamp(0)) // pd.Timedelta("1ms"), HOURS),
    ],
)
def test_numbers_that_are_plainly_dates(read, name, written, dates):
    check(read(text(f"{name},x", written, X)), dates)


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [
        ("time", 36_000, 1),
        ("time", 36_000, 0.5),
        ("time", 36_000, 2**-12),
        ("seconds", 20_240_101, 1),
        ("elapsed", 1_700_000_000, 60),
        ("time_ms", 400_000_000, 1000),
        ("time", 1_200_000_000, 1_000_000),
        ("invoice", 45_001, 1),
        ("invoice", 202_401, 1),
        ("account", 1_700_000_001, 1),
        ("date", 2_024_013_120, 1),
    ],
)
def test_numbers_that_are_not(read, name, first, step):
    times = first + step * np.arange(12)
    check(read(text(f"{name},x", times, X)), times)


@pytest.mark.parametrize("step", [1, -1])
def test_one_month_of_yyyymmdd_under_any_name(read, step):
    days = DAYS[:12]
    content = text("when,x", days.strftime("%Y%m%d")[::step], X[:12][::step])
    check(read(content), days, warned="as dates")


@pytest.mark.parametrize("name", ["when", "created_at"])
def test_other_names_for_a_date(read, name):
    unix = (SECONDS - pd.Timestamp(0)) // pd.Timedelta("1s")
    check(read(text(f"{name},x", unix, X)), SECONDS, warned="as dates")
    check(read(text(f"{name},x", serials(DAYS)[::-1], X[29::-1])), DAYS, warned="as dates")


def test_seconds_serve_as_time_however_uneven(read):
    times = np.random.default_rng(1).exponential(size=50).cumsum().round(4)
    series = read(text("seconds,x", times, X))
    check(series, times)
    assert series.index.name == "seconds"
    assert read(text("run,seconds", range(50), times)).name == "seconds"


@pytest.mark.parametrize(
    "labels",
    [
        DAYS.strftime("%b-%d"),
        DAYS[:10].strftime("%b/%d"),
        WEEKS.strftime("%b-%d"),
        MONTHS.strftime("%b-%d"),
        DAYS.strftime("%d-%b"),
        DAYS.strftime("%m/%d"),
    ],
)
def test_no_year_is_invented(read, labels):
    check(read(text("date,x", labels, X)), labels, warned="not full dates")


def test_daily_rows_keep_their_local_date(read):
    local = pd.date_range("2024-03-20", periods=20).append(pd.to_datetime(["2024-04-09 15:00"]))
    check(read(text("date,x", local.tz_localize("Europe/Berlin"), X)), local)


# Headers and tables


@pytest.mark.parametrize("title", ["", "Rainfall\n\n"])
@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("month,2022,2023", MONTHS[:12].strftime("%b")),
        ("month,0.5,1.5", MONTHS[:12].strftime("%b")),
        ("region,1990,2000", "ABCDEFGH"),
        ("date,0.5,1.5", ISO),
        ("taken,0.5,1.5", ISO),
        (",0.5,1.5", ISO),
        ("date,1M,3M", ISO),
        ("t,0.1,0.9", range(20)),
    ],
)
def test_a_header_of_numbers(read, title, header, keys):
    table = read(title + text(header, keys, X, X + 1), reader=wl.read_table)
    assert list(table) == header.split(",")[1:]
    np.testing.assert_array_equal(table.iloc[:, 0], X[: len(keys)])


@pytest.mark.parametrize(
    ("upper", "lower"),
    [
        ("date,A,,B,", ",in,out,in,out"),
        (",A,A,B,B", "date,in,out,in,out"),
        (",A,,B", "date,in,out,in,out"),
        ("date,A,A,B,B", ",2022,2023,2022,2023"),
    ],
)
def test_a_header_of_two_rows(read, upper, lower):
    table = read(text(f"{upper}\n{lower}", ISO, X, X, X, X), reader=wl.read_table)
    assert list(table) == [f"{a} {b}" for a in "AB" for b in lower.split(",")[1:3]]
    assert table.index.name == "date"
    check(table.iloc[:, 3], DAYS)


@pytest.mark.parametrize(
    "preamble",
    [
        "Date,2024-03-01\nOperator,7\n",
        "lat,lon\n52.5,13.4\n",
        "Rate,100\nGain,2\n\n",
        "1000,2\n",
        "a,b,c\n1,2,3.5\n4,6,6\n\n",
    ],
)
def test_a_preamble_with_numbers_in_it(read, preamble):
    series = read(preamble + text("year,x", range(1950, 2000), X))
    check(series, range(1950, 2000), warned="^$|preamble")
    assert series.name == "x"


@pytest.mark.parametrize("rows", [30, 1000])
@pytest.mark.parametrize(
    ("between", "columns"),
    [
        ("\ndate,cost", 1),
        ("when,cost", 1),
        ("\nCosts\ndate,x", 1),
        ("\ndate,2023", 1),
        ("\ndate,a,b,c", 3),
    ],
)
def test_a_second_table_is_not_more_of_the_first(read, between, columns, rows):
    days = pd.date_range("2000", periods=rows + 90)
    second = text(between, days[rows:].date, *[X + 900] * columns)
    series = read(text("date,x", days[:rows].date, X) + second)
    check(
        series,
        days[:rows],
        warned=rf"Row {rows + 1 + len(between.splitlines())} is a second header",
    )


@pytest.mark.parametrize(
    ("content", "index"),
    [
        (text("date,x", ISO, X) + text("date,x", ISO, X + 900), DAYS),
        (
            text("year,x", range(1970, 2000), X) + text("year,y", range(2000, 2030), X),
            range(1970, 2000),
        ),
        (text("x", X[:30]) + "\n" + text("y", X[:30]), range(30)),
        (text("x", X[:30]) + text("x", X[:30]), range(30)),
        (text("date x", ISO, X, sep=" ") + text("date y", ISO, X, sep=" "), DAYS),
    ],
    ids=range(5),
)
def test_other_second_tables(read, content, index):
    check(read(content), index, warned="second header")


@pytest.mark.parametrize(
    "title", ["Costs", "Costs by day,", "Shop 2", "Table 2: Costs in 2024\n"]
)
@pytest.mark.parametrize("keys", [pd.date_range("2024", periods=60), range(1950, 2010)])
def test_a_second_table_with_a_title_and_no_header(read, title, keys):
    first, second = text("time,x", keys[:30], X), text("", keys[30:], X + 900)
    check(read(f"{first}\n{title}\n{second}"), keys[:30], warned="Row 33 .* title")


def test_a_title_under_a_column_of_text(read):
    first, second = text("shop,date,x", "A" * 12, ISO, X), text("", "B" * 18, ISO[12:], X)
    check(read(f"{first}\nCosts\n{second}"), DAYS[:12], warned="title")


def test_a_line_of_text_among_the_rows(read):
    first, second = text("date,x", ISO[:12], X), text("", ISO[12:], X[12:])
    check(read(f"{first}New sensor\n{second}"), DAYS, warned="row 14.*file of its own")
    check(read(f"{first}\nNew sensor\n{second}"), DAYS[:12], warned="title")
    for stretch in ["February", "Week 5", "Page 2 of 2"]:
        check(read(f"{first}\n{stretch}\n{second}"), DAYS)


def test_two_tables_side_by_side(read):
    content = text("date,x,,date,y", ISO, X, [""] * 30, MONTHS.date, X + 1)
    assert "time='date (2)'" in read(content, "y").attrs["warned"]
    check(read(content, "y", time="date (2)"), MONTHS[:30], X + 1)
    check(read(content, "x", time="date"), DAYS)
    check(read(text("date,x,date,y", ISO, X, ISO, X), "y"), DAYS)


@pytest.mark.parametrize(
    ("name", "periods", "dates"),
    [
        ("Period", [f"M{month:02}" for month in range(1, 14)], MONTHS[:36]),
        ("Period", [f"Q{quarter:02}" for quarter in range(1, 6)], MONTHS[:36:3]),
        ("Month", [*MONTHS[:12].strftime("%b"), "Annual"], MONTHS[:36]),
    ],
)
def test_periods_that_end_in_the_whole_year(read, name, periods, dates):
    values = np.column_stack([X[: len(dates)].reshape(3, -1), [900] * 3]).ravel()
    years = np.repeat([2010, 2011, 2012], len(periods))
    content = text(f"Year,{name},Value", years, periods * 3, values)
    check(read(content), dates, warned="frequency.* 3 rows")


def test_mm_may_be_rain(read):
    check(read(text("year,mm", range(1990, 2020), X)), range(1990, 2020))
    check(read(text("year,month,mm", MONTHS.year, MONTHS.month, X)), MONTHS)
    assert list(read(text("date,wind,mm", ISO, X, X), reader=wl.read_table)) == ["wind", "mm"]


def test_a_header_on_each_page_is_skipped_and_counted(read):
    series = read(text("date,x", ISO[:15], X) + "Page 2\n" + text("date,x", ISO[15:], X[15:]))
    check(series, DAYS)
    assert "Skipped 2 rows" in series.attrs["read"]


@pytest.mark.parametrize(
    "others",
    [
        [*range(2010, 2016), *(f"{y} Q{q}" for y in range(2010, 2016) for q in range(1, 5))],
        [*range(1990, 2010)],
        [f"{y}-Q{q}" for y in range(2005, 2010) for q in range(1, 5)],
    ],
)
@pytest.mark.parametrize("form", ["%Y %b", "%Y-%m", "%Y-%m-%d"])
def test_one_frequency_is_read(read, others, form):
    details = "Title,A rate\nUnit,%\nRelease date,17-02-2016\nNotes,\n"
    series = read(details + text("", others, X + 900) + text("", MONTHS.strftime(form), X))
    check(series, MONTHS, warned=f"frequency.* {len(others)} rows")
    assert series.name == "A rate"


def test_years_among_months_that_are_numbers(read):
    content = text("date,x", [*MONTHS.strftime("%Y%m"), *range(2010, 2016)], X)
    check(read(content), MONTHS, warned="frequency.* 6 rows")


@pytest.mark.parametrize("start", ["1990", "2000"])
def test_frequencies_that_are_written_alike(read, start):
    years = pd.date_range(start, periods=10 if start == "1990" else 14, freq="YS")
    check(
        read(text("date,x", years.date, X + 900) + text("", MONTHS.date, X)),
        MONTHS,
        warned="frequency",
    )


@pytest.mark.parametrize("provisional", [0, 3, 60])
@pytest.mark.parametrize("word", ["Provisional", "Moved to site 2"])
def test_a_weather_station(read, provisional, word):
    lines = [
        "Anytown",
        "Lat 50.1, Lon -1.2, 10m amsl",
        "Data lost for 2 days in a month are ---",
    ]
    lines += ["   yyyy  mm   tmax    rain", "              degC      mm"]
    for at, month in enumerate(MONTHS):
        rain = "---" if at < 5 else X[at] + 1
        flags = "* "[at % 7 > 0], "# "[at < 40], word * (at >= 72 - provisional)
        lines.append(
            f"   {month.year}  {month.month:2}  {X[at]:5}{flags[0]}  "
            f"{rain:>5.5}{flags[1]}  {flags[2]}"
        )
    table = read("\n".join(lines), reader=wl.read_table)
    assert list(table) == ["tmax", "rain"] and table.rain.isna().sum() == 5
    check(table.tmax, MONTHS)
    assert "flags after numbers in 'tmax', 'rain'" in table.attrs["read"]


def test_a_year_that_is_written_once(read):
    years = [month.year if month.month == 1 else "" for month in MONTHS]
    check(read(text("Year,Month,x", years, MONTHS.strftime("%b"), X)), MONTHS)
    days = [hour.date() if hour.hour == 0 else "" for hour in HOURS]
    check(read(text("date,time,x", days, HOURS.strftime("%H:%M"), X)), HOURS)


@pytest.mark.parametrize("side", "<>")
@pytest.mark.parametrize("gap", [(0, 0), (4, 0), (4, 1), (4, 2), (29, 1)])
@pytest.mark.parametrize("keys", [ISO, [f"site{at}" for at in range(30)]])
def test_a_gap_in_aligned_columns(read, side, gap, keys):
    values = X[:90].reshape(30, 3).copy()
    values[gap] = np.nan
    rows = [
        ["date", *"abc"],
        *([day, *map(str, row)] for day, row in zip(keys, values, strict=True)),
    ]
    lines = ["".join(f"{cell:{side}12}" for cell in row).replace("nan", "   ") for row in rows]
    np.testing.assert_array_equal(read("\n".join(lines), reader=wl.read_table), values)


def test_a_gap_in_columns_that_do_not_line_up(read):
    content = text("date a b", ISO, [1] * 30, X, sep=" ").replace(f"{ISO[4]} 1", ISO[4])
    with pytest.raises(ValueError, match="row 6.*Write NA"):
        read(content, "b")
    check(read(content.replace(ISO[4], f"{ISO[4]} NA"), "b"), DAYS)


@pytest.mark.parametrize(
    "names", [MONTHS[:12].strftime("%b"), MONTHS[:12].strftime("%B"), range(1, 13)]
)
@pytest.mark.parametrize("turn", [lambda t: t, lambda t: t[::-1], lambda t: t.T])
def test_months_across(read, names, turn):
    values = np.append(X[:69], [np.nan] * 3).reshape(6, 12)
    table = pd.DataFrame(values, range(2010, 2016), names).rename_axis(
        index="Year", columns="Month"
    )
    content = turn(table).assign(Annual=1.5).to_csv(na_rep="***")
    with pytest.raises(ValueError, match="across=True"):
        read(content)
    assert "across=True" in read(content, reader=wl.read_table).attrs["warned"]
    series = read(content, across=True)
    check(series, MONTHS[:69], warned="^$|reversed")
    assert "Left out 'Annual'" in series.attrs["read"]


def test_across_needs_such_a_table(read):
    water_year = text("Year,Oct,Nov,Dec,Jan", range(2010, 2016), X, X, X, X)
    for content in [text("date,x", ISO, X), water_year]:
        with pytest.raises(ValueError, match="across=True needs"):
            read(content, across=True)


# Cells


@pytest.mark.parametrize(
    ("written", "values"),
    [
        (
            ["950", "1.5K", "4.1M", "2B", "-3.3k", "$1.1bn"],
            [950, 1500, 4.1e6, 2e9, -3300, 1.1e9],
        ),
        (["606,40K", "1,49 M"], [606_400, 1.49e6]),
        (["1.5*", "2.5#", "3.5 p", "4.5 (e)", "5.5 Provisional"], [1.5, 2.5, 3.5, 4.5, 5.5]),
        (
            ["0.000000000001234511", "0.1234567890123456789"],
            [1.234511e-12, 0.1234567890123456789],
        ),
    ],
)
def test_cells(read, written, values):
    check(read(text("date;x", ISO, written, sep=";")), DAYS[: len(values)], values)


@pytest.mark.parametrize(("name", "form"), [("x", "{} K"), ("air_temp", "{}K")])
def test_kelvin_is_not_thousands(read, name, form):
    content = text(f"date,{name}", ISO, [*map(form.format, X[:29]), "n/a"])
    check(read(content), DAYS, [*X[:29], np.nan], warned="kelvin.*multiply")


@pytest.mark.parametrize("written", [["1.5K", "2K", "3000K"], ["1.5 K", "2 K", "3 M"]])
def test_thousands_are_not_kelvin(read, written):
    check(read(text("date,volume", ISO, written)), DAYS[:3], [1500, 2000, 3e6])


def test_a_letter_that_may_be_a_flag_is_not_millions(read):
    with pytest.raises(ValueError, match="row 3 .*'12.3M'.*flag"):
        read(text("date,x", ISO, [12.1, "12.3M", 12.2]))


def test_valid_files_are_read(read):
    notes = ["ok"] * 4 + ['"Moved to\nUnit 4, 12 High St"', '"a\ndate,cost\nb"'] + ["ok"] * 24
    check(read(text("date,x,note", ISO, X, notes)), DAYS)
    check(read(text("<DATE>\t<CLOSE>", DAYS.strftime("%Y.%m.%d"), X, sep="\t")), DAYS)


@pytest.mark.parametrize("row", range(997, 1003))
def test_a_long_row_at_the_edge_of_a_chunk(read, monkeypatch, row):
    monkeypatch.setattr(cells, "_CHUNK", 1000)
    with pytest.raises(ValueError, match=f"row {row + 2}, there are 3 cells"):
        read(text("t,x", range(2000), [*X[:row], "1,5", *X]))


def test_chunks_that_differ(read, monkeypatch):
    monkeypatch.setattr(cells, "_CHUNK", 1000)
    times = pd.date_range(end="2024-03-31 01:59", periods=1000, freq="min", tz="Europe/Berlin")
    times = pd.date_range(times[0], periods=2000, freq="min")
    values = [*range(1000), *X[:999], "1.5K"]
    check(read(text("time,x", times, values)), times, [*values[:-1], 1500])


@pytest.mark.parametrize(
    ("name", "encoding"), [("Sprzedaż ogółem", "cp1250"), ("Satış", "cp1254")]
)
def test_an_encoding_is_a_guess_until_it_is_named(read, name, encoding):
    content = text(f"date,{name}", ISO, X).encode(encoding)
    check(read(content), DAYS, warned="guessed.*encoding=")
    check(series := read(content, encoding=encoding), DAYS)
    assert series.name == name
    for wrong in ["utf-8", "no such thing", "hex", 5]:
        with pytest.raises(ValueError, match=f"encoding={wrong!r}"):
            read(content, encoding=wrong)


# Archives and workbooks

ROWS = [
    ["date", "x"],
    *([day, x] for day, x in zip(DAYS.to_pydatetime(), X.tolist(), strict=False)),
]


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return file.getvalue()


def xlsx(sheets, hidden=(), from_1904=False, far=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = dt.datetime(1904, 1, 1) if from_1904 else book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    if far:
        book[far]["XFD1000000"] = 1
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(sheets, hidden=(), from_1904=False, far=None):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    book.dates_1904 = from_1904
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name in hidden)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                if str(cell).startswith("#"):
                    sheet.row(i).set_cell_error(j, {"#DIV/0!": 7, "#N/A": 42}[cell])
                elif isinstance(cell, dt.datetime):
                    sheet.write(i, j, cell, dated)
                else:
                    sheet.write(i, j, xlwt.Formula(cell[1:]) if str(cell)[0] == "=" else cell)
        if name == far:
            sheet.write(65_535, 255, 1)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(sheets, hidden=(), from_1904=False, far=None):
    def cell(value):
        if isinstance(value, dt.datetime):
            said = f'office:value-type="date" office:date-value="{value.date()}"'
        elif not isinstance(value, str):
            said = f'office:value-type="float" office:value="{value}"'
        elif value[0] == "=":
            return f'<table:table-cell table:formula="of:{value}"/>'
        else:
            said = 'office:value-type="string"'
            said += ' office:string-value="" table:formula="of:=1/0"' * (value[0] == "#")
        return f"<table:table-cell {said}><text:p>{value}</text:p></table:table-cell>"

    def row(cells, times=1):
        return (
            f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'
        )

    blanks = '<table:table-cell table:number-columns-repeated="1000"/>'
    body = '<table:null-date table:date-value="1904-01-01"/>' * from_1904
    for name, rows in sheets.items():
        body += f'<table:table table:name="{name}" table:style-name="{name in hidden}">'
        body += "".join(row("".join(map(cell, cells)) + blanks) for cells in rows)
        body += (
            row(blanks, 1_000_000) + row(blanks + cell(1)) * (name == far) + "</table:table>"
        )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ["office", "table", "text", "style"]
    )
    content = (
        f"<office:document-content {spaces}><office:automatic-styles>"
        '<style:style style:name="True" style:family="table">'
        '<style:table-properties table:display="false"/></style:style>'
        "</office:automatic-styles>"
        f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body>"
        "</office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


each_format = pytest.mark.parametrize("book", [xlsx, xls, ods])


@each_format
def test_a_workbook_of_each_format(read, book):
    check(read(book({"Notes": [["By the till"]], "Data": [[], ["Sales"], *ROWS]})), DAYS)
    check(read(book({"A": ROWS[:9], "B": ROWS}), sheet="b"), DAYS)
    check(read(zipped({"book": book({"Data": ROWS})})), DAYS)


@each_format
@pytest.mark.parametrize("row", [1, 9, 30])
def test_an_error_cell_is_named(read, book, row):
    def with_cell(cell):
        return book({"Data": [[], *ROWS[:row], [ROWS[row][0], cell], *ROWS[row + 1 :]]})

    with pytest.raises(ValueError, match=f"row {row + 2} .*#DIV/0!"):
        read(with_cell("#DIV/0!"))
    check(read(with_cell("#N/A")), DAYS, np.where(np.arange(2000) == row - 1, np.nan, X))
    with pytest.raises(ValueError, match=f"row {row + 2} .*formula has no saved value"):
        read(with_cell("=1+1"))


@pytest.mark.parametrize(("saved", "expected"), [(b"0", None), (b"7", 7)])
def test_formulas_that_were_all_saved_as_zero(read, saved, expected):
    archive = zipfile.ZipFile(
        io.BytesIO(xlsx({"Data": [[*ROWS[0], "y"], *([*row, "=3+4"] for row in ROWS[1:])]}))
    )
    parts = {name: archive.read(name) for name in archive.namelist()}
    content = zipped(
        {n: re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % saved, p) for n, p in parts.items()}
    )
    check(read(content, "x"), DAYS)
    if expected is None:
        with pytest.raises(ValueError, match="row 2 of column 'y'.*no saved value.*save it"):
            read(content, "y")
    else:
        check(read(content, "y"), DAYS, [expected] * 30)


@each_format
def test_serials_from_1904(read, book):
    rows = [
        ["date", "x"],
        *([day - 1462, x] for day, x in zip(serials(DAYS), X.tolist(), strict=False)),
    ]
    check(read(book({"Data": rows}, from_1904=True)), DAYS)


@each_format
def test_a_hidden_sheet_is_a_last_resort(read, book):
    check(
        read(book({"Cover": [["Report"]], "Data": ROWS}, ["Data"])),
        DAYS,
        warned="hidden sheet 'Data'",
    )
    check(read(book({"Data": ROWS, "Old": ROWS[:9]}, ["Old"])), DAYS)


@each_format
@pytest.mark.slow
def test_a_far_off_cell(read, book):
    check(read(book({"Data": ROWS, "Notes": []}, far="Notes")), DAYS)
    with pytest.raises(ValueError, match="'Data'.*size limit.*stray cells"):
        read(book({"Data": ROWS}, far="Data"))


def test_a_zip_file_with_one_table(read, monkeypatch):
    content = text("date,x", ISO, X)
    beside = {"data/": "", "README.txt": "Version 2", "__MACOSX/data/._a.csv": "1"}
    check(read(zipped(beside | {"data/a.csv": content})), DAYS)
    check(read(zipped({"licenses_issued.csv": content, "LICENSE": "", "a.png": ""})), DAYS)
    for packed in [gzip.compress(content.encode()), zipped({"a.csv": content})]:
        check(read(zipped({"packed": packed})), DAYS)
    with pytest.raises(ValueError, match="'a.csv', 'b.csv'. Unpack"):
        read(zipped({"a.csv": content, "b.csv": content}))
    monkeypatch.setattr(files, "MAX_BYTES", 2000)
    with pytest.raises(ValueError, match="size limit"):
        read(zipped({"a.csv": content * 10}))


# What is said


def test_read_table(read):
    content = text("n,date,shop,Net sales,cost", range(30), ISO, ["A"] * 30, X, X + 1)
    table = read(content, reader=wl.read_table)
    assert (
        list(table) == ["Net sales", "cost"] and "Left out 'n', 'shop'" in table.attrs["read"]
    )
    assert table.attrs["warned"].startswith("Left out 'shop'")
    for columns, names in [
        ("COST", ["cost"]),
        (3, ["Net sales"]),
        ([4, "net_sales"], ["cost", "Net sales"]),
    ]:
        chosen = read(content, columns, reader=wl.read_table)
        pd.testing.assert_frame_equal(chosen, table[names])
        assert chosen.attrs["warned"] == ""
    pd.testing.assert_series_equal(table.cost, read(content, "cost"))
    for columns in ["profit", [], [1.5]]:
        with pytest.raises((TypeError, ValueError), match="columns"):
            read(content, columns, reader=wl.read_table)


def with_cells(column, **replaced):
    return [replaced.get(f"at{at}", cell) for at, cell in enumerate(column)]


GOOD = pd.Series(X[:30], DAYS)
WORDY = "the sensor was being repaired for most of this day"
ADVISED = {
    "two columns": (text("date,n2,x", ISO, X + 1, X), GOOD),
    "two sheets": (xlsx({"A": ROWS, "B": ROWS[:9]}), GOOD),
    "day first": (
        text("date,x", MONTHS[:12].strftime("%d/%m/%Y"), X),
        pd.Series(X[:12], MONTHS[:12]),
    ),
    "packed day first": (
        text("date,x", MONTHS[:12].strftime("%d%m%Y"), X),
        pd.Series(X[:12], MONTHS[:12]),
    ),
    "decimal": (text("date;x", ISO, [f"{x:.3f}" for x in X], sep=";"), GOOD),
    "bad cells": (
        text("date,x", ISO, with_cells(X, at3="ND", at7=WORDY)),
        GOOD.drop(DAYS[[3, 7]]),
    ),
    "bad dates": (
        text("date,x", with_cells(ISO, at3="soon", at7="")[::-1], X[29::-1]),
        GOOD.drop(DAYS[[3, 7]]),
    ),
    "bad year": (
        text("year,month,x", with_cells(MONTHS.year, at5="2O10"), MONTHS.month, X),
        pd.Series(X[:72], MONTHS).drop(MONTHS[5]),
    ),
    "across": (
        text("year,Q1,Q2,Q3,Q4", range(2020, 2023), *X[:12].reshape(3, 4).T),
        pd.Series(X[:12], QUARTERS),
    ),
}


@pytest.mark.parametrize(("content", "expected"), ADVISED.values(), ids=ADVISED)
def test_following_the_advice_gives_the_right_series(read, content, expected):
    options = {}
    for _ in range(3):
        try:
            series = read(content, **options)
            break
        except ValueError as error:
            name, value = re.search(r"(\w+)=('[^']*'|\[.*\]|True|False)", str(error)).groups()
            options[name] = ast.literal_eval(value)
    assert options
    check(series.dropna(), expected.index, expected)
