"""Long tables, units in cells, constant columns, and the rarer kinds of file."""

import ast
import bz2
import io
import lzma
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import wbs_lit as wl
from wbs_lit._input import files, pivots, tables

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2024-01-20", periods=30, name="date")
X = np.random.default_rng(0).normal(50, 5, (30, 4)).round(2)
WIDE = pd.DataFrame(X, DAYS, ["North", "South", "East", "West"])


def long(wide=WIDE):
    rows = wide.melt(var_name="shop", value_name="sales", ignore_index=False)
    return rows.dropna().reset_index()


ORDERS = {
    "by name": lambda rows: rows,
    "by time": lambda rows: rows.sort_values(rows.columns[0], kind="stable"),
    "backwards": lambda rows: rows[::-1],
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
}
in_any_order = pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)


@pytest.fixture
def read(tmp_path):
    def read(content, *args, reader=wl.read_table, **options):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / "data").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return reader(tmp_path / "data", *args, **options)

    return read


def check(table, wanted=WIDE):
    assert sorted(table) == sorted(wanted) and [*table.index] == [*wanted.index]
    np.testing.assert_array_equal(table[wanted.columns], wanted)


def advised(read, content, *args):
    with pytest.raises(ValueError, match="several series") as refusal:
        read(content, *args)
    assert "time=False" not in str(refusal.value)
    return ast.literal_eval(re.search(r"by=(.*)\.$", str(refusal.value))[1])


@in_any_order
@pytest.mark.parametrize(
    "names", [[*WIDE], ["101", "7", "20", "3"], ["01234", "NA", "max", "Total"]]
)
def test_series_that_cover_different_dates(read, order, names):
    wide = WIDE.set_axis(names, axis=1)
    wide.iloc[:8, 0] = wide.iloc[20:, 1] = wide.iloc[5, 2] = np.nan
    assert advised(read, order(long(wide))) == "shop"
    for by in [" SHOP", 1, ["shop"]]:
        check(read(order(long(wide)), by=by), wide)


@in_any_order
@pytest.mark.parametrize(
    ("name", "written", "meant"),
    [
        ("year", range(1991, 2021), None),
        ("t", range(30), None),
        ("date", DAYS.strftime("%d/%m/%Y"), DAYS),
        ("date", DAYS.strftime("%Y%m%d"), DAYS),
        ("date", range(45311, 45341), DAYS),
        ("timestamp", DAYS.as_unit("s").asi8, DAYS),
        ("Quarter", [f"{2000 + q // 4} Q{q % 4 + 1}" for q in range(30)], "QS"),
    ],
)
def test_times_of_each_kind(read, order, name, written, meant):
    meant = pd.date_range("2000", periods=30, freq=meant) if isinstance(meant, str) else meant
    wide = WIDE.set_axis(pd.Index(written, name=name)).rename(columns={"West": "Total"})
    rows = order(long(wide))[["shop", name, "sales"]]
    check(read(rows, by="shop"), wide if meant is None else wide.set_axis(meant))


@in_any_order
@pytest.mark.parametrize(("name", "times"), [("date", DAYS), ("year", range(30))])
def test_the_refusal_names_just_the_columns_needed(read, order, name, times):
    rows = long(WIDE.set_axis(pd.Index(times, name=name)))
    places = rows.shop.map({"North": "a", "South": "a", "East": "b", "West": "b"})
    rows = rows.assign(region=places, code=places.str.upper(), open=np.arange(120) // 7 % 2)
    rows = order(rows.assign(shop=np.repeat([1, 2, 1, 2], 30)))
    assert advised(read, rows) == advised(read, rows, "sales") == ["shop", "region"]
    wanted = WIDE.set_axis(["1 / a", "2 / a", "1 / b", "2 / b"], axis=1).set_axis(times)
    check(read(rows, "sales", by=["shop", "region"]), wanted)


def test_a_time_that_only_its_name_gives_away(read):
    rows = ORDERS["shuffled"](long(WIDE.set_axis(pd.Index(range(30), name="day"))))
    with pytest.warns(UserWarning, match="several series, pass by='shop' to read_table"):
        read(rows, "sales", reader=wl.read_series)


def test_several_values_and_a_column_that_only_describes_the_series(read):
    rows = long(WIDE[["North", "South"]]).assign(cost=lambda t: -t.sales)
    rows = rows.assign(height=np.repeat([10, 250], 30), id=np.arange(60) * 7 % 60)
    with pytest.warns(UserWarning, match="Left out 'height': constant"):
        table = read(rows, by="shop")
    assert [*table] == ["North / sales", "North / cost", "South / sales", "South / cost"]
    np.testing.assert_array_equal(table["South / cost"], -WIDE.South)


def test_names_that_are_nearly_alike(read):
    with pytest.warns(UserWarning, match="'North' and 'north' were read as two"):
        read(long().replace("West", "north "), by="shop")


def test_a_dead_series_keeps_its_column(read):
    rows = long(wide := WIDE.assign(East=0.0))
    rows.loc[rows.shop == "West", "sales"] = np.nan
    check(read(rows, by="shop"), wide.assign(West=np.nan))


def test_files_put_end_to_end_and_a_total(read):
    parts = [long(WIDE[[name]]).to_csv(index=False) for name in WIDE]
    with pytest.warns(UserWarning, match="Dropped row 125"):
        check(read("".join(parts) + "Total,,6000\n", by="shop"))


def test_two_rows_for_one_name_and_time_are_shown(read):
    rows = pd.concat([long(), long()[33:34].assign(sales=1.5)])
    shown = f"Rows 35 and 122 .*'South' at 2024-01-23.* {X[3, 1]} and 1.5.*Delete one"
    with pytest.raises(ValueError, match=shown):
        read(rows, by="shop")
    rows = pd.concat([long().assign(item=item) for item in "xy"])
    with pytest.raises(ValueError, match=re.escape("Pass by=['shop', 'item']")):
        read(rows, by="shop")


def test_a_time_that_is_absent_or_starts_again(read):
    with pytest.warns(UserWarning, match="No time column"):
        check(read(long().drop(columns="date"), by="shop"), WIDE.reset_index(drop=True))
    weeks = long(WIDE.set_axis(pd.Index(np.arange(40, 70) % 52 + 1, name="week")))
    with pytest.warns(UserWarning, match="starts again.*time=False"):
        read(weeks, by="shop")
    check(read(weeks, "sales", by="shop", time=False), WIDE.reset_index(drop=True))


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (long(), {"by": "store"}, "by='store' matches none"),
        (long(), {"by": []}, "by is empty"),
        (long(), {"by": "shop", "time": "shop"}, "also names the series"),
        (long(), {"by": "shop", "across": True}, "not for a long table"),
        (
            long().replace({"shop": {"East": ""}}),
            {"by": "shop"},
            "Row 62 has a value, but no name",
        ),
        (long().replace({X[4, 2]: "oops"}), {"by": "shop"}, "row 66 of column 'sales'"),
    ],
)
def test_bad_input_is_explained(read, rows, options, words):
    with pytest.raises(ValueError, match=words):
        read(rows, **options)


def test_a_pivot_that_would_be_vast_is_refused(read, monkeypatch):
    monkeypatch.setattr(pivots, "MAX_TABLE_CELLS", 100)
    with pytest.raises(ValueError, match="4 names by 30 times"):
        read(long(), by="shop")


# Units


def dated(cells):
    return pd.DataFrame({"Time": DAYS[: len(cells)], "x": cells})


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["19.0 °C", "", "-2.5 °C"], [19, np.nan, -2.5], "°C"),
        (["19,5°C", "20,25°C"], [19.5, 20.25], "°C"),
        (["760 ms", "1.26 s", "0", "2 min", "1,500 ms"], [760, 1260, 0, 120_000, 1500], "ms"),
        (["900 µs", "1.5 ms"], [900, 1500], "μs"),
        (["512 B", "1.5 KiB", "2 kB"], [512, 1536, 2000], "B"),
        (["800 kB/s", "1.5 MB/s"], [800, 1500], "kB/s"),
        (["900 req/s", "1.2K req/s"], [900, 1200], "req/s"),
        (["5 mW", "2 MW"], [5, 2e9], "mW"),
        (["15 widgets", "12 widgets"], [15, 12], "widgets"),
    ],
)
@pytest.mark.parametrize("others", [["Time"], []])
def test_units_are_read_and_converted(read, cells, values, unit, others):
    series = read(dated(cells)[[*others, "x"]], reader=wl.read_series)
    np.testing.assert_allclose(series, values, rtol=1e-15)
    assert f"{unit!r} in 'x'" in series.attrs["read"]


@pytest.mark.parametrize(
    "cells",
    [
        ["19 °C", "20 °C", "68 °F"],
        ["5 ms", "6 ms", "7 m"],
        ["5 ms", "6 ms", "7"],
        ["5", "6", "7 s"],
        ["5 MB", "6 MB", "7 KB"],
        ["5 MB", "6 MB", "7 Mb"],
        ["$5", "$6", "€7"],
    ],
)
def test_units_that_do_not_convert_are_refused_and_not_called_missing(read, cells):
    with pytest.raises(ValueError, match="row 4 .*other units.* row 2") as refusal:
        read(dated(cells))
    assert "missing" not in str(refusal.value)


def test_units_beside_years_and_in_cells_of_their_own(read):
    rows = pd.DataFrame({"year": range(1990, 1994), "x": ["5 ms", "9 ms", "1 s", "7 ms"]})
    assert read(rows).x.to_dict() == {1990: 5, 1991: 9, 1992: 1000, 1993: 7}
    with pytest.raises(ValueError, match="several units, 'ms', 's'"):
        read(rows.to_csv(index=False).replace(",", " "))


def test_only_what_may_be_a_code_is_called_missing(read):
    with pytest.raises(ValueError, match="row 3 .*Correct it.$"):
        read(dated(["5", "<0.1", "<0.2"]), "x")
    with pytest.raises(ValueError, match="row 3 .*missing='off'"):
        read(dated(["5 ms", "off", "7 ms"]))
    assert read(dated(["5 ms", "off", "-1 s"]), missing=["off", "-1 s"]).x.sum() == 5


def test_bytes_are_not_billions_and_addresses_are_not_values(read):
    with pytest.warns(UserWarning, match="as bytes"):
        assert read(dated(["512 B", "640 B"])).x.tolist() == [512, 640]
    assert read(dated(["5.1 B", "6 B"])).x.tolist() == [5.1e9, 6e9]
    with pytest.warns(UserWarning, match="Left out 'x': text"):
        assert [*read(dated(["10 Downing", "5 High"]).assign(y=[1, 2]))] == ["y"]


def test_each_series_may_have_its_own_unit(read):
    rows = long()
    rows["sales"] = rows.sales.astype(str) + np.repeat([" °C", "%", " ms", ""], 30)
    check(read(rows, by="shop"))


# Constants, and kinds of file


def test_a_constant_column_is_left_out_unless_it_is_wanted(read):
    rows = WIDE[["North"]].assign(site="01234567").reset_index()
    series = read(rows, reader=wl.read_series)
    assert series.name == "North" and "Left out 'site': constant" in series.attrs["read"]
    assert [*read(rows, ["site", "North"])] == ["site", "North"]
    assert [*read(rows.drop(columns="North"))] == ["site"]
    with pytest.raises(ValueError, match="no saved value"):
        read(rows.assign(site=files.UNSAVED))


@pytest.mark.parametrize("library", [bz2, lzma])
def test_packed_files(read, monkeypatch, library):
    packed = library.compress(WIDE.to_csv().encode())
    check(read(packed))
    for damaged in [packed[:-20], packed[:40] + bytes(40) + packed[80:]]:
        with pytest.raises(ValueError, match="damaged"):
            read(damaged)
    monkeypatch.setattr(files, "MAX_BYTES", len(packed) + 1)
    with pytest.raises(ValueError, match="size limit"):
        read(packed)


def test_parquet(read, monkeypatch):
    exact = (WIDE / 3).set_axis(["1", "2", "3", "4"], axis=1)
    for wide in [exact, exact.rename_axis(None), exact.reset_index(drop=True)]:
        check(read(wide.to_parquet()), wide)
    check(read(ORDERS["shuffled"](long()).astype({"shop": "category"}).to_parquet(), by="shop"))
    with pytest.raises(ValueError, match="Parquet file is damaged"):
        read(WIDE.to_parquet()[:-20])
    with pytest.raises(ValueError, match="empty"):
        read(WIDE[:0].to_parquet())
    monkeypatch.setattr(tables, "MAX_TABLE_CELLS", 100)
    with pytest.raises(ValueError, match="size limit"):
        read(data := WIDE.to_parquet())
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match="^[^\n]*pip install pyarrow$"):
        read(data)


def test_a_strict_workbook(read):
    long().to_excel(usual := io.BytesIO(), index=False)
    with zipfile.ZipFile(usual) as old, zipfile.ZipFile(strict := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<workbook ", b'<workbook conformance="strict" ')
            for kind in (b"spreadsheetml", b"officeDocument", b"drawingml"):
                space = b"schemas.openxmlformats.org/%s/2006/" % kind
                part = part.replace(space, b"purl.oclc.org/ooxml/%s/" % kind)
            new.writestr(name, part)
    check(read(strict.getvalue(), by="shop"))
