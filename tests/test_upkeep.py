"""`make studies` finds the stale studies of a miniature book, and recomputes only those."""

import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import wbs_lit as wl
from wbs_lit._book import studies, upkeep

CHAPTER = """
import pandas as pd
from wbs_lit._book.studies import stored
from wbs_lit._recipe.choices import checked_period

plain = lambda: pd.DataFrame({"x": [1]})
by_recipe = lambda: pd.DataFrame({"x": [len(str(checked_period(None, 50)))]})
stored("same", plain, probe=plain)
stored("other_answers", plain, probe=plain)
stored("other_code", plain, probe=by_recipe)
"""


@pytest.mark.slow
def test_it_lists_accepts_and_recomputes(tmp_path, monkeypatch, capsys):
    def spoil(name, mark):
        file = Path(f"results/{name}.csv")
        file.write_text(file.read_text().replace(mark, f"{mark}0"))

    def tables():
        return {file.stem: file.read_text().split()[-1] for file in Path("results").iterdir()}

    monkeypatch.chdir(tmp_path)
    nbformat.write(new_notebook(cells=[new_code_cell(CHAPTER)]), "a.ipynb")
    with monkeypatch.context() as patch:
        patch.setenv("WBS_LIT_REPRODUCE", "all")
        exec(CHAPTER, {})
    for name in tables():
        spoil(name, "\nx\n")  # a recomputed table is told by losing this 0
    spoil("other_answers", "probe: ")
    spoil("other_code", "code: ")

    with pytest.raises(SystemExit, match="make studies"):
        upkeep.main(["a.ipynb", "--list"])
    assert capsys.readouterr().out.splitlines() == [
        "results/other_answers.csv: its probe gives other answers",
        "results/other_code.csv: the recipe's code has changed",
    ]
    with pytest.raises(SystemExit, match="make studies"):
        upkeep.main(["a.ipynb", "--accept"])
    assert set(tables().values()) == {"01"}
    upkeep.main(["a.ipynb"])
    assert tables() == {"same": "01", "other_answers": "1", "other_code": "01"}
    assert nbformat.read("a.ipynb", 4).cells[0].outputs


def test_the_stamp_follows_the_recipes_code_and_not_its_words(tmp_path, monkeypatch):
    def stamp(search):
        return studies._full_stamp(None, {}, lambda: pd.DataFrame(search(x).changepoints))

    def edit(old, new):
        text = (package / "automatic.py").read_text("utf-8")
        assert old in text
        (package / "automatic.py").write_text(text.replace(old, new), "utf-8")

    x, junk = [0.1, 0.0] * 20 + [5.0, 5.1] * 20, shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(wl.__file__).parent, tmp_path / "wbs_lit", ignore=junk)
    monkeypatch.setattr(wl, "__file__", str(package / "__init__.py"))
    assert studies.CODE_MARK not in stamp(lambda x: wl.ssic(wl.wbs(x)))
    before = stamp(wl.segment)
    edit("    Examples\n", "    Other words\n")
    edit("\ndef segment(", "\n# A comment.\ndef segment(")
    assert stamp(wl.segment) == before
    edit("min_size: int = 1", "min_size: int = 2")
    assert stamp(wl.segment) != before
