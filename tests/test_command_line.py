"""`python -m wbs_lit`, called in this process. test_packaging.py runs it as a command."""

import matplotlib.image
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
