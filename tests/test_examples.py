"""What a reader would copy runs as it is, in an empty folder."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

import wbs_lit as wl
from wbs_lit._book.api import added_example, public_objects
from wbs_lit._course.chapters import read_cells

ROOT = Path(__file__).parents[1]
PUBLIC = {
    f"{module}.{name}": value
    for module, objects in public_objects().items()
    for name, value in objects.items()
}
OWN_DATA = read_cells(ROOT / "nbs/4_practice/10_your_own_data.ipynb")
MARKED = [
    file
    for file in sorted(ROOT.glob("nbs/[1-4]_*/*.ipynb"))
    if '"#| example' in file.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_gives_what_it_shows(name, request):
    if name == "wbs_lit.finance.download":
        request.getfixturevalue("yahoo")
    text = "\n".join([inspect.getdoc(PUBLIC[name]), *added_example(PUBLIC[name])])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, tried = doctest.DocTestRunner(verbose=False).run(example)
    assert tried and not failed


@pytest.mark.filterwarnings("ignore:Dropped row")
@pytest.mark.parametrize(
    "cell", [cell for cell in OWN_DATA if cell.is_code and cell.visible], ids=lambda c: c.id
)
def test_a_cell_of_your_own_data_runs_by_itself(cell):
    exec(cell.source, {"wl": wl})


@pytest.mark.parametrize("file", MARKED, ids=lambda file: file.stem)
def test_a_chapters_examples_need_none_of_its_other_cells(file):
    cells = nbformat.read(file, as_version=4).cells
    examples = [cell for cell in cells if cell.source.startswith("#| example")]
    assert examples and not any(cell.metadata.get("jupyter") for cell in examples)
    exec("\n".join(cell.source for cell in examples), {"wl": wl})


def test_the_readmes_example_runs(capsys):
    (code,) = re.findall("```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    exec(code, {})
    assert "1899" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["nile", "../model.py", "SOURCES.md", None])
def test_an_unknown_example_file_is_refused_with_the_choices(name):
    with pytest.raises((ValueError, TypeError), match="name .*nile.csv"):
        wl.example_file(name)
