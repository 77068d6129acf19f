"""`python -m wbs_lit`, called in this process. test_packaging.py runs it as a command."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numba
import numpy as np
import pandas as pd
import pytest

import wbs_lit as wl
from wbs_lit import finance
from wbs_lit.__main__ import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_default_run_is_the_papers_example(capsys):
    main([])
    printed = capsys.readouterr()
    path = wl.wbs(finance.garch_residuals(finance.load_sp500(), end="2012-10-26"))
    heading, by_ssic, by_threshold, _ = printed.out.split("\n\n")
    assert "2004-11-19 to 2012-10-26" in heading
    assert "3.83" in by_threshold
    for text, seg in [(by_ssic, wl.ssic(path)), (by_threshold, wl.threshold(path))]:
        rows = [line.split()[:2] for line in text.splitlines()[2:]]
        assert rows == [
            [str(day.date()), str(b)]
            for day, b in zip(seg.labels, seg.changepoints, strict=True)
        ]
    assert printed.err == ""
    assert matplotlib.image.imread("trends.png").std() > 0


def test_end_days_and_output(capsys, tmp_path):
    main(["--end", "31 Dec 2003", "--days", "250", "--output", "figures/2003.svg"])
    assert "250 daily log-returns, 2003-01-06 to 2003-12-31" in capsys.readouterr().out
    assert "<svg" in (tmp_path / "figures/2003.svg").read_text(encoding="utf-8")
    assert not (tmp_path / "trends.png").exists()


@pytest.mark.parametrize(
    ("flags", "last"), [([], "2013-12-31"), (["--end", "2012"], "2012-12-31")]
)
def test_another_asset(yahoo, capsys, flags, last):
    main(["--ticker", r"$\AB$", "--days", "500", *flags])
    heading = capsys.readouterr().out.splitlines()[0]
    assert heading.startswith(r"$\AB$: 500 daily") and heading.endswith(last)


def test_help_explains_every_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    printed = capsys.readouterr().out
    assert all(
        flag in printed for flag in ["--ticker", "--end", "--days", "--seed", "--output"]
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--days", "9000"], "need 9001 prices"),
        (["--days", "3"], "--days"),
        (["--days", "many"], "--days"),
        (["--seed", "-1"], "seed"),
        (["--end", "soon"], "not a date"),
        (["--end", "2024-01-01"], "--ticker"),
        (["--ticker", "^GSPC"], "Yahoo gave no prices"),
        (["--ticker", ""], "ticker must be one"),
        (["--output", "trends.docx"], "--output"),
        (["--output", "trends"], "--output"),
        (["--output", "a_file/trends.png"], "a_file"),
    ],
)
def test_an_error_is_one_line(yahoo, capsys, tmp_path, flags, cause):
    yahoo.failure = ConnectionError("no route\nto host")
    (tmp_path / "a_file").touch()
    with pytest.raises(SystemExit, match="2"):
        main(flags)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [file.name for file in tmp_path.iterdir()] == ["a_file"]


DAYS = pd.date_range("2024-01-01", periods=200, name="date")
NOISE = np.random.default_rng(0).normal(size=(3, 200))
TABLE = pd.DataFrame(
    {
        "sales": NOISE[0] + 10 * (np.arange(200) >= 120),
        "=1+1": NOISE[1] - 10 * (np.arange(200) >= 50),
        "flat": NOISE[2],
    },
    DAYS,
).round(3)
READ = "wbs_lit: Read 200 observations from rows 2 to 201, timed by 'date' as dates.\n"


@pytest.fixture
def run(capsys):
    TABLE.to_csv("data.csv")

    def run(*flags):
        try:
            main(flags)
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run


def test_a_file_gives_a_dated_table_and_no_figure(run):
    status, out, err = run("data.csv")
    assert (status, err, os.listdir()) == (0, READ, ["data.csv"])
    sales, formula, flat = out.split("\n\n")
    assert sales.splitlines()[2].split()[:2] == ["2024-04-30", "jump"]
    assert "2024-02-20" in formula and "no change" in flat


def test_csv_and_json_hold_the_table_of_changes(run):
    expected = wl.segment(TABLE.sales).changes().iloc[0]
    rows = pd.read_csv(io.StringIO(run("data.csv", "--format", "csv")[1]))
    assert rows.column.tolist() == ["sales", "'=1+1"] and rows["size"][1] < 0
    records = json.loads(run("data.csv", "--format", "json")[1])
    assert [each["column"] for each in records] == list(TABLE)
    for row in [rows.iloc[0], records[0]["changes"][0]]:
        assert row["label"] == row["earliest"] == row["latest"] == "2024-04-30"
        for name in ["changepoint", "before", "after", "size", "low", "high", "p_value"]:
            assert row[name] == pytest.approx(expected[name])


def test_a_bad_column_does_not_stop_the_rest(run):
    table = TABLE.astype(object)
    table.iloc[8, 1], table.iloc[:3, 0] = "oops", None
    table.assign(remark="fine").to_csv("data.csv")
    status, out, err = run("data.csv", "--format", "json")
    sales, bad, flat = json.loads(out)
    assert status == 1 and flat["changes"] == []
    assert (sales["missing"], sales["changes"][0]["label"]) == (3, "2024-04-30")
    assert "row 10 of column '=1+1'" in bad["error"] and bad["error"] in err
    assert "3 missing values" in err and "'remark'" in err
    assert run("data.csv", "--column", "=1+1")[:2] == (2, "")
    assert run("data.csv", "--missing", "oops")[0] == 0


def test_the_flags_for_reading(run):
    months = pd.date_range("2024-01-01", periods=12, freq="MS").strftime("%d/%m/%Y")
    table = pd.DataFrame(
        {"n": range(12), "Month": months, "x": NOISE[0, :12] + np.repeat([0, 50], 6)}
    )
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ["North", "South"]:
            table.to_excel(book, sheet_name=name, index=False)
    assert "--sheet North" in run("book.xlsx")[2]
    assert "Pass --dayfirst" in run("book.xlsx", "--sheet", "south")[2]
    for flag, when in [("--dayfirst", "2024-07-01"), ("--no-dayfirst", "2024-01-07")]:
        assert f"at {when}" in run("book.xlsx", "--sheet", "2", "--column", " X", flag)[1]
    for time in ["n", "none"]:
        assert "at 6" in run("book.xlsx", "--sheet", "North", "--time", time)[1]


def test_the_figure_never_replaces_the_input(run):
    status, out, err = run("data.csv", "-o", "figures/all.png")
    assert status == 0 and "Saved" in err and "Saved" not in out
    assert matplotlib.image.imread("figures/all.png").std() > 0
    os.link("data.csv", "trends.png")
    for flags in [["data.csv", "-o", "./trends.png"], ["--prices", "data.csv"]]:
        status, _, err = run(*flags)
        assert status == 2 and "is the input" in err
    assert Path("data.csv").read_bytes() == TABLE.to_csv().encode()


def test_own_prices_give_the_papers_example(run):
    prices = finance.load_sp500().rename("Close").to_frame().assign(Open=1.0)
    prices.loc[pd.Timestamp("2012-10-27")] = np.nan
    prices.sort_index()[::-1].to_csv("prices.csv", sep=";", decimal=",")
    _, out, err = run("--prices", "prices.csv", "--end", "2012-10-28")
    assert out.split("\n\n")[1:3] == run()[1].split("\n\n")[1:3]
    assert "1 missing value" in err
    status, out, _ = run("--prices", "prices.csv", "--end", "1999", "--format", "json")
    assert [(each["rule"], each["observations"]) for each in json.loads(out)] == [
        ("sSIC", 251),
        ("threshold", 251),
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["nothing.csv"], "nothing.csv: No such file"),
        (["data.csv", "--column", "profit"], "--column profit matches none of 'date'"),
        (["data.csv", "--period", "1"], "--period"),
        (["data.csv", "--period", "7", "--period", "none"], "--period takes"),
        (["data.csv", "--weights", "trials"], "--weights trials matches none"),
        (["data.csv", "--column", "flat", "--regressors", "flat"], "in two ways"),
        (["data.csv", "--jointly", "--known", "60"], "--known is for single columns"),
        (["data.csv", "--n-changepoints", "1", "--min-change", "2"], "--min-change cannot"),
        (["data.csv", "--model", "curves"], "--model"),
        (["data.csv", "--days", "100"], "--days is for prices"),
        (["data.csv", "--ticker", "AAPL"], "--ticker"),
        (["--column", "sales"], "--column needs a FILE"),
        (["--prices", "data.csv"], "Choose it with --column"),
        (["--prices", "data.csv", "--column", "flat"], "non-positive"),
        (["--prices", "data.csv", "--column", "flat", "--time", "none"], "--time"),
    ],
)
def test_an_error_about_a_file_is_one_line(run, flags, cause):
    status, out, err = run(*flags)
    (line,) = err.splitlines()
    assert (status, out) == (2, "") and cause in line


def test_names_cannot_drive_the_terminal(run):
    TABLE[["sales"]].add_prefix("\x1b[2J").to_csv("data.csv")
    assert r"\x1b[2Jsales" in run("data.csv")[1]


def test_standard_input_and_a_closed_pipe():
    read, write = os.pipe()
    os.close(read)
    done = subprocess.run(
        [sys.executable, "-m", "wbs_lit", "-", "-o", "all.svg"],
        input=TABLE.add_suffix(" é").to_csv().encode(),
        stdout=write,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    os.close(write)
    saved = "wbs_lit: Saved the figure as all.svg\n"
    assert (done.returncode, done.stderr.decode()) == (0, READ + saved)


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_hears_of_compiling_and_progress(run, monkeypatch, terminal):
    def compiling(*args, **options):
        numba.njit(lambda: 0)()
        return wl.segment(*args, **options)

    monkeypatch.setattr("wbs_lit._command.columns.segment", compiling)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    err = run("data.csv")[2]
    assert (err.count("Compiling"), "0/3" in err) == (terminal, terminal)


def test_model_period_and_outliers_reach_segment(run):
    x = TABLE.sales + 3 * (np.arange(200) % 7 == 5) + 30 * (np.arange(200) == 60)
    x.rename("x").to_csv("data.csv")

    def result(*flags):
        return json.loads(run("data.csv", "--format", "json", *flags)[1])[0]

    assert (result()["period"], result()["outliers"]) == (7, ["2024-03-01"])
    assert result("--period", "14")["period"] == 14
    assert result("--period", "none")["period"] is None
    assert result("--outliers", "keep")["outliers"] == []
    assert result("--model", "variance")["model"] == "variance"
    status, _, err = run("data.csv", "--period", "500")
    assert status == 2 and "--period" in err


def test_one_line_says_what_was_read(run):
    table = TABLE[["sales"]].add_prefix("sprzedaż ").assign(shop="A")[::-1]
    table.iloc[5, 0] = np.nan
    text = table.to_csv(date_format="%d/%m/%Y") + "Total,5,\n"
    Path("data.csv").write_bytes(text.encode("cp1250"))
    status, _, err = run("data.csv")
    (line,) = err.splitlines()
    said = [
        "200 observations",
        "rows 2 to 201",
        "'date' as dates, day first",
        "Left out 'shop'",
    ]
    said += ["1 missing value", "Reversed", "Dropped row 202", "guessed", "--encoding cp1250"]
    assert status == 0 and [each for each in said if each not in line] == []
    _, out, err = run("data.csv", "--encoding", "cp1250")
    assert "sprzedaż sales" in out and "guessed" not in err


def test_months_across_are_joined_on_request(run):
    months = pd.date_range("2000", periods=12, freq="MS").strftime("%b")
    x = NOISE[0, :120] + 10 * (np.arange(120) >= 66)
    pd.DataFrame(x.reshape(10, 12), range(2000, 2010), months).to_csv("data.csv")
    status, out, err = run("data.csv")
    assert status == 0 and out.startswith("12 series") and "pass --across" in err
    (record,) = json.loads(run("data.csv", "--across", "--format", "json")[1])
    assert [change["label"] for change in record["changes"]] == ["2005-07-01"]


@pytest.mark.parametrize(
    ("where", "error"),
    [
        ("pandas.read_csv", MemoryError()),
        ("pandas.read_csv", pd.errors.ParserError("C error: out of memory")),
        ("wbs_lit._command.columns.segment", MemoryError()),
    ],
)
def test_running_out_of_memory_is_status_2(run, monkeypatch, where, error):
    def failing(*args, **options):
        raise error

    monkeypatch.setattr(where, failing)
    status, out, err = run("data.csv")
    (line,) = err.splitlines()
    assert (status, out) == (2, "") and "not enough memory" in line


def as_json(run, *flags):
    status, out, err = run("data.csv", "--format", "json", *flags)
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("index", "known"),
    [
        (DAYS, "2024-03-01"),
        (DAYS, "60"),
        (pd.date_range("2019", periods=200, freq="MS"), "2024"),
        (pd.RangeIndex(1800, 2000, name="year"), "1860"),
    ],
)
def test_a_known_date(run, index, known):
    TABLE[["sales"]].set_axis(index).to_csv("data.csv")
    (record,) = as_json(run, "--known", known)
    expected = wl.segment(TABLE.sales.set_axis(index), known=[60]).changes()
    assert [row["changepoint"] for row in record["changes"]] == [60, 120]
    for name in ["p_value", "p_steady", "size_low", "size_high"]:
        assert [row[name] for row in record["changes"]] == pytest.approx(
            expected[name].tolist()
        )
    assert "\nKnown, at " in run("data.csv", "--known", known)[1]


def test_regressors_and_weights_are_columns_of_the_file(run):
    table = pd.DataFrame({"Heat": NOISE[1], "n": 1.0 + np.arange(200) % 3}, DAYS)
    shops = {"a": table.assign(x=TABLE.sales + 3 * table.Heat)}
    shops["b"] = table.assign(Heat=NOISE[2], x=TABLE.sales - 2 * NOISE[2])[20:]
    flags = ["--regressors", "heat", "--weights", "n"]
    pd.concat(shops, names=["shop"]).to_csv("data.csv")
    records = as_json(run, "--by", "shop", *flags)
    shops["a"].to_csv("data.csv")
    records += as_json(run, *flags)
    assert [record["column"] for record in records] == ["a", "b", "x"]
    for record, rows in zip(records, [*shops.values(), shops["a"]], strict=True):
        seg = wl.segment(rows.x, regressors=rows[["Heat"]], weights=rows.n)
        assert record["effects"][0]["coefficient"] == pytest.approx(
            seg.effects.coefficient.item()
        )
    assert f"Heat       {seg.effects.coefficient.item():+.4g}" in run("data.csv", *flags)[1]


def test_limits_and_several_periods_reach_segment(run):
    def counts(*flags):
        return [len(record["changes"]) for record in as_json(run, *flags)]

    assert counts("--n-changepoints", "0") == counts("--min-change", "20") == [0, 0, 0]
    assert counts("--n-changepoints", "2") == [2, 2, 2]
    assert "below --min-change" in run("data.csv", "--min-change", "20")[1]
    expected = wl.segment(TABLE.flat, period=[7, 30]).recipe
    for flags in [["--period", "7,30"], ["--period", "7", "--period", "30"]]:
        assert expected in run(*flags, "data.csv", "--column", "flat")[1]


def test_the_print_has_the_percentage_and_the_verdict_on_drift(run, monkeypatch):
    (TABLE[["sales"]] + 50).to_csv("data.csv")
    change = wl.segment(TABLE.sales + 50).changes().iloc[0]
    monkeypatch.setattr(wl.Segmentation, "_p_values", np.array([[0.2], [0.01]]))
    percent = f"{change['size'] / change.before:+.1%}"
    assert f"{percent}, clear, unless the level drifts (p 0.010 if not)" in run("data.csv")[1]
