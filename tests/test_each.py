"""`segment_each`, and what the command makes of many series."""

import io
import json
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import false_discovery_control

import wbs_lit as wl
from wbs_lit.__main__ import main
from wbs_lit._each import surveys
from wbs_lit._each.ranking import q_values

DAYS = pd.date_range("2024-01-01", periods=120, name="date")
T = np.arange(120)
SLY = "<img src=x onerror=alert(1)>$_$"


def noise(columns, seed=0):
    return np.random.default_rng(seed).normal(size=(120, columns))


def shops():
    """The largest change, in its own units, is the least against its noise."""
    table = pd.DataFrame(20 + noise(8), DAYS).add_prefix("shop ")
    table["shop 1"] = 1000 * (table["shop 1"] + 5 * (T >= 80))
    table["shop 3"] -= 10 * ((T >= 30) & (T < 44))
    table["shop 4"] += 20 * (T >= 60)
    for name, day in [("shop 5", 10), ("shop 6", 50), ("shop 6", 90)]:
        table.loc[DAYS[day], name] += 30
    return table.rename(columns={"shop 4": SLY})


@pytest.fixture(scope="module")
def found():
    return wl.segment_each(shops())


def clear(found):
    return found.changes().query("verdict == 'clear'")


def test_each_column_gets_what_segment_gives():
    found = wl.segment_each(shops(), model="steps", outliers="keep")
    assert [*found] == [*shops()]
    for name, x in shops().items():
        alone = wl.segment(x, model="steps", outliers="keep")
        pd.testing.assert_frame_equal(found[name].changes(), alone.changes())
        assert found[name].notes == alone.notes


def test_the_table_is_ranked_by_size_against_the_noise(found):
    rows = clear(found)
    assert rows.column.tolist() == [SLY, "shop 3", "shop 1"]
    assert rows.label.tolist() == [*DAYS[[60, 30, 80]]]
    # A standard deviation from 44 points or more is good to 11%. Allow three times that.
    np.testing.assert_allclose(rows.strength, [20, 10, 5], rtol=0.33)
    np.testing.assert_allclose(rows.percent, 100 * (rows.after / rows.before - 1))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).changes(), found.changes())


@pytest.mark.parametrize(
    ("levels", "lengths", "kinds"),
    [
        ([0, -9, 0], [40, 14, 66], {40: 14}),
        ([0, 9, 0], [40, 30, 50], {40: 30}),
        ([0, -18, -9], [40, 30, 50], {40: None, 70: None}),
        ([-9, 0, -9, 0], [15, 65, 10, 30], {15: None, 80: 10}),
        ([0, -9, 0, -9, 0], [20, 10, 50, 12, 28], {20: 10, 80: 12}),
    ],
)
def test_a_move_and_its_return_are_one_event(levels, lengths, kinds):
    x = pd.Series(np.repeat(levels, lengths) + noise(1)[:, 0], DAYS)
    rows = clear(wl.segment_each(x)).set_index("changepoint")
    assert sorted(rows.index) == [*kinds]
    for at, length in kinds.items():
        assert rows.kind[at] == ("temporary" if length else "jump")
        assert not length or (rows.length[at], rows.until[at]) == (length, DAYS[at + length])


def test_an_event_is_not_made_of_two_series_and_is_measured_in_time():
    x = noise(3) + 9 * np.column_stack([T >= 50, T < 70, (T >= 40) & (T < 60)])
    table = pd.DataFrame(x, pd.date_range("2024", periods=120, freq="15min"))
    found = wl.segment_each(table.drop(table.index[45:50]))
    assert clear(found).sort_values("column").kind.tolist() == ["jump", "jump", "temporary"]
    assert "temporary: 300 minutes, until 2024-01-01 15:00:00" in repr(found)


def test_the_verdicts_allow_for_the_number_of_series():
    p = np.array([1e-4, 0.004, np.nan, 0.03, 0.5])
    q = q_values(p, np.array([0, 0, 0, 1, 2]), 20)
    np.testing.assert_allclose(
        q[[0, 3, 4]], false_discovery_control([*p[[0, 3, 4]], *[1] * 17])[:3]
    )
    assert q[1] == pytest.approx(0.004 * 20) and np.isnan(q[2])
    x = noise(1)[:, 0] + 3 * (T >= 60)
    many = wl.segment_each({"x": x, **dict(enumerate(noise(9, seed=1).T))}).changes().iloc[0]
    assert many.q_value == pytest.approx(10 * wl.segment(x).changes().p_value.min())


def test_known_dates_keep_their_rows_and_count_as_tests():
    rows = wl.segment_each(shops()[["shop 0", "shop 3"]], known=[30]).changes()
    assert rows.query("column == 'shop 3'").kind.tolist() == ["jump", "jump"]
    assert rows.known.sum() == 2
    least = rows.groupby(["column", "known"]).p_value.min().tolist()
    least += [1] * (4 - len(least))
    assert rows.q_value.min() == pytest.approx(false_discovery_control(least).min())


def test_the_verdict_on_drift_allows_for_the_number_of_series_too(monkeypatch):
    monkeypatch.setattr(wl.Segmentation, "_p_values", np.array([[0.2], [0.01]]))
    few, many = (
        wl.segment_each(shops().iloc[:, columns]) for columns in ([0, 1], [0, 1, 2, 5, 6, 7])
    )
    assert few.changes().verdict.tolist() == ["clear, unless the level drifts"]
    assert "\nClear, unless the level drifts:" in repr(few)
    assert many.changes().verdict.tolist() == ["doubtful"]


def test_a_column_that_fails_costs_the_others_nothing(found, monkeypatch):
    def fragile(x, **options):
        return wl.segment(x, **options) if x.name != "bug" else 1 / 0

    monkeypatch.setattr(surveys, "segment", fragile)
    gappy = shops()["shop 0"].mask(T == 7)
    with pytest.warns(UserWarning, match="4 of 12 columns failed.*'word'"):
        some = wl.segment_each(shops().assign(word="a", none=np.nan, gap=gappy, bug=1.0))
    pd.testing.assert_frame_equal(some.changes(), found.changes())
    assert [*some.errors] == ["word", "none", "gap", "bug"] and "word" not in some
    assert "ZeroDivisionError" in repr(some) and "nan_policy" in some.errors["gap"]
    with pytest.raises(KeyError, match="holds text"):
        some["word"]


def test_a_series_may_start_late():
    table = shops()[["shop 0", SLY]].mask(np.column_stack([T > 100, T < 20]))
    assert clear(wl.segment_each(table)).changepoint.tolist() == [60]
    with pytest.raises(ValueError, match="missing value"):
        wl.segment_each(table, nan_policy="raise")


def test_tables_of_each_kind():
    frame = shops()[["shop 0", SLY]]
    for table in [pl.DataFrame(frame.to_dict("list")), dict(frame), [frame[n] for n in frame]]:
        assert clear(wl.segment_each(table)).column.tolist() == [SLY]
    assert clear(wl.segment_each(frame.to_numpy())).column.tolist() == [1]
    nested = pd.concat({"a": frame}, axis=1)
    assert clear(wl.segment_each(nested)).column.tolist() == [("a", SLY)]
    still = wl.segment_each(np.ones((30, 2)))
    assert still.changes().empty and repr(still) == "2 series: no clear changes."
    assert "<img" not in still.to_html()


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("shops.csv", {}, "read_table"),
        (pd.DataFrame(), {}, "no columns"),
        (pd.DataFrame(noise(2), columns=["a", "a"]), {}, "two columns named 'a'"),
        (noise(2), {"n_jobs": 0}, "n_jobs"),
        (noise(2), {"model": "curves"}, "model must be"),
        (noise(2), {"modle": "steps"}, "modle"),
    ],
)
def test_bad_input_is_explained(table, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        wl.segment_each(table, **options)


def test_only_several_workers_need_joblib(monkeypatch):
    monkeypatch.setitem(sys.modules, "joblib", None)
    assert len(wl.segment_each(noise(2))) == 2
    with pytest.raises(ImportError, match=r"wbs_lit\[study\]"):
        wl.segment_each(noise(2), n_jobs=2)


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_answer(found, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(surveys, "_BATCHES", 2)
    results = [wl.segment_each(shops(), n_jobs=2)]
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        results.append(wl.segment_each(shops()))
        assert cluster.workers[0].state.executed_count >= 2
    for each in results:
        pd.testing.assert_frame_equal(each.changes(), found.changes(), check_exact=True)
        assert repr(each) == repr(found) and [*each] == [*found]


def test_notes_come_once_and_turns_are_not_counted():
    rng = np.random.default_rng(0)
    table = shops().assign(
        **{f"walk {j}": rng.normal(size=120).cumsum() for j in range(6)},
        **{f"loud {j}": rng.normal(size=120) * np.where(T < 60, 1, 4 + j) for j in range(3)},
    )
    found = wl.segment_each(table)
    text, counts = repr(found), found.changes().verdict.value_counts()
    assert counts["turn"] and f"17 series: {counts['clear']} clear changes" in text
    assert "left out of the fit.\n  In shop 5, shop 6" in text
    for words in ["left out of the fit", "turns are descriptive", "noise level varies"]:
        assert text.count(words) == 1


# The command


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = shops().melt(var_name="shop", value_name="sales", ignore_index=False)
    rows.sample(frac=1, random_state=0).to_csv("long.csv")

    def run(*flags):
        try:
            main(["long.csv", *flags])
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run


def test_the_command_advises_by_and_then_ranks(run, found):
    status, _, err = run()
    assert status == 2 and err.endswith("Pass --by shop.\n") and "--time none" not in err
    status, out, err = run("--by", "shop")
    assert status == 0 and "960 observations" in err and "8 names in 'shop'" in err
    assert out.splitlines()[:6] == repr(found).splitlines()[:6]
    outage = out.splitlines()[4]
    assert "2024-01-31" in outage and "%" in outage and "temporary: 14 days" in outage


def test_a_long_table_jointly(run):
    rows = pd.read_csv("long.csv")
    rows[rows.shop.isin(["shop 0", "shop 2", "shop 3"])].to_csv("long.csv", index=False)
    assert "    shop 3" in run("--by", "shop", "--jointly", "-o", "joint.html")[1]
    assert "<img" in Path("joint.html").read_text("utf-8")


def test_csv_and_json_keep_a_row_for_each_change_point(run, monkeypatch):
    released = "column changepoint label kind before after size low high p_value earliest"
    released = [*released.split(), "latest", "verdict", "ratio", "per", "shift"]
    rows = pd.read_csv(io.StringIO(run("--by", "shop", "--format", "csv")[1]))
    assert [*rows][: len(released)] == released
    assert rows.query("column == 'shop 3'").changepoint.tolist() == [30, 44]
    monkeypatch.setattr("wbs_lit._each.ranking.q_values", lambda p, *_: p * 0 + 1)
    records = json.loads(run("--by", "shop", "--format", "json")[1])
    assert len(records) == 8  # and their verdicts are those of the whole table
    assert {row["verdict"] for each in records for row in each["changes"]} == {"doubtful"}


def test_one_bad_cell_spoils_one_series(run):
    with open("long.csv", "a") as file:
        file.write("2025-01-01,shop 0,oops\n2025-01-02,shop 0,20\n")
    status, out, err = run("--by", "shop")
    assert status == 1 and "row 962" in err and out.startswith("7 series: 3 clear")
    status, _, err = run("--by", "shop", "--known", "1999-01-01")
    assert status == 2 and err.count("--known") == 1


def test_the_report_fits_a_phone_and_fetches_nothing(run, page):
    assert "Saved the report" in run("--by", "shop", "-o", "out/report.html")[2]
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(url := Path("out/report.html").resolve().as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.locator("h2").all_inner_texts() == [SLY, "shop 3", "shop 1"]
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert [each for each in asked if not each.startswith("data:")] == [url]
