"""How a joint result is shown, stored, and written by the command."""

import io
import json
import pickle
import pickletools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import wbs_lit as wl
from wbs_lit.__main__ import main
from wbs_lit._recipe import waiting

NAMES = ["=1+1", "<b>$\\nope$</b>", "007"]


def table(columns=3):
    x = np.random.default_rng(1).normal(size=(90, columns))
    x[50:, :2] += [6, -6]
    days = pd.date_range("2024-01-01", periods=90, name="day")
    return pd.DataFrame(x, days, [*NAMES, *map("s{}".format, range(columns - 3))])


def test_names_stay_text():
    joint = wl.segment_jointly(table())
    assert f"2024-02-20: {NAMES[0]}, {NAMES[1]}" in repr(joint)
    assert "<b>" not in joint._repr_html_() and "&lt;b&gt;" in joint._repr_html_()
    assert list(joint.sizes()) == list(joint.fitted) == NAMES


@pytest.mark.parametrize(("columns", "panels", "images"), [(3, 3, 0), (12, 2, 1)])
def test_a_few_columns_get_panels_and_many_a_heat_map(columns, panels, images):
    gappy = table(columns).assign(**{"007": np.nan})
    gappy.iloc[10:20, 0] = np.nan
    figure = wl.segment_jointly(gappy, nan_policy="omit").plot()
    figure.canvas.draw()  # which fails on a name that is taken for mathematics
    assert (len(figure.axes), len(figure.axes[0].images)) == (panels, images)
    plt.close(figure)


def test_a_result_cannot_be_edited_through_what_it_gives():
    joint = wl.segment_jointly(x := table().to_numpy(copy=True))
    before = pickle.dumps(joint)
    x[:] = joint.fitted[:] = joint.changepoints[:] = 0
    joint.changes()["columns"][0].clear()
    assert pickle.dumps(joint) == before


def test_a_pickle_opens_whole_and_has_a_format(monkeypatch):
    joint = wl.segment_jointly(table(), period=7)
    again = pickle.loads(stored := pickle.dumps(joint))
    assert repr(again) == repr(joint) and again.changes().equals(joint.changes())
    assert again.fitted.equals(joint.fitted) and again.sizes().equals(joint.sizes())
    texts = {value for _, value, _ in pickletools.genops(stored) if isinstance(value, str)}
    assert {text for text in texts if "wbs_lit" in text} == {"wbs_lit._pickles"}
    monkeypatch.setattr("wbs_lit._pickles.FORMAT", 2)
    with pytest.raises(ValueError, match="format 4.*Upgrade"):
        pickle.loads(stored)


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_sees_progress(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(waiting, "PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", stream := Stream())
    wl.segment_jointly(table())
    assert ("/3 columns" in stream.getvalue()) == terminal
    assert "moves" not in stream.getvalue()
    wl.segment(np.random.default_rng(0).normal(size=100).cumsum())
    assert ("moves" in stream.getvalue()) == terminal


@pytest.fixture
def file(tmp_path):
    table().assign(town="Leeds").to_csv(path := tmp_path / "shops.csv")
    return str(path)


def test_the_command_writes_text_and_a_figure(file, tmp_path, capsys):
    main([file, "--jointly", "--period", "none", "-o", str(tmp_path / "shops.png")])
    out, err = capsys.readouterr()
    assert "  2024-02-20  p-value <0.001, 95% interval 2024-02-20 to 2024-02-20" in out
    assert NAMES[1] in out and NAMES[2] not in out and "Left out 'town'" in err
    assert plt.imread(tmp_path / "shops.png").std() > 0


def test_csv_and_json_have_the_sizes_that_python_gives(file, capsys):
    with pytest.warns(UserWarning, match="town"):
        sizes = wl.segment_jointly(wl.read_table(file)).sizes().iloc[0, :2].tolist()
    main([file, "--jointly", "--format", "csv"])
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert rows.column.tolist() == ["'=1+1", NAMES[1]] and {*rows.label} == {"2024-02-20"}
    assert rows["size"].tolist() == pytest.approx(sizes)
    main([file, "--jointly", "--format", "json"])
    (change,) = (record := json.loads(capsys.readouterr().out))["changes"]
    assert record["columns"] == NAMES and change["changepoint"] == 50
    assert change["columns"] == [{"column": NAMES[j], "size": sizes[j]} for j in (0, 1)]


@pytest.mark.parametrize("form", ["text", "csv", "json"])
def test_a_bad_column_is_reported_and_the_rest_go_on(form, tmp_path, capsys):
    typed = table()[:50].astype(str)
    typed.iloc[20, 2] = "1.O"
    typed.to_csv(path := tmp_path / "typed.csv")
    with pytest.raises(SystemExit, match="1"):
        main([str(path), "--jointly", "--format", form])
    out, err = capsys.readouterr()
    assert out and "2024" not in out and "'1.O' is not a number" in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--jointly"], "--jointly needs a FILE"),
        (["FILE", "--jointly", "--model", "lines"], "--model is for single columns"),
        (["FILE", "--jointly", "--period", "60"], "--period is 60"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, words, file, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([file if flag == "FILE" else flag for flag in flags])
    assert words in capsys.readouterr().err
