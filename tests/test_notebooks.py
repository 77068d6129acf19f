"""Every notebook runs from top to bottom, and what it has saved is current and fit to read."""

import json
import os
import re
import shutil
from collections import Counter
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook, new_output
from saved_outputs import stale_outputs

from wbs_lit._book.staging import chapter_number
from wbs_lit._course.chapters import prose

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(set(NBS.rglob("*.ipynb")) - set(NBS.rglob(".*/*.ipynb")))
SOLUTIONS = "99_solutions.ipynb"
each_notebook = pytest.mark.parametrize(
    "file", NOTEBOOKS, ids=[file.relative_to(NBS).as_posix() for file in NOTEBOOKS]
)
CITED_CHAPTER = re.compile(r"(?:\[chapter\s|chapters?\s\[)([\d.]+)\]\(([^)#]+)", re.IGNORECASE)
MACHINE_PATH = re.compile(
    r"(?<![\w.])/(work|root|tmp|home|Users|var|usr|opt)/\w|\b[A-Z]:\\\\\w|site-packages"
)


def check_by_running(file, folder, scratch):
    environment = {k: v for k, v in os.environ.items() if k != "WBS_LIT_REPRODUCE"}
    # The book must run on Python 3.14, where ruptures cannot be installed.
    (scratch / "ruptures.py").write_text(
        'raise ModuleNotFoundError("import ruptures only inside a stored study")'
    )
    folders = [str(scratch), environment.get("PYTHONPATH")]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    environment["PYTHONWARNINGS"] = "error:A stored study is out of date"
    environment["TQDM_DISABLE"] = "1"  # a slow machine would show a bar
    saved, fresh = (nbformat.read(file, as_version=4) for _ in range(2))
    # A kernel that is killed saves half a second, but leaves its temporary files behind.
    environment["TMPDIR"] = str(scratch)
    client = NotebookClient(fresh, timeout=600, shutdown_kernel="immediate")
    client.execute(cwd=str(folder), env=environment)
    stale = "\n".join(stale_outputs(saved, fresh))
    assert not stale, f"run `make notebooks` on {file.name}, and reread its prose:\n{stale}"


@each_notebook
@pytest.mark.slow
def test_it_runs_and_gives_its_saved_outputs(file, tmp_path):
    if all(cell.cell_type != "code" for cell in nbformat.read(file, as_version=4).cells):
        pytest.skip("it has no code")
    # The kernel works in a copy, so a notebook that writes a file leaves the repository alone.
    shutil.copytree(NBS, tmp_path / "nbs")
    shutil.copytree(NBS.parent / "tests/data", tmp_path / "tests/data")
    check_by_running(file, tmp_path / file.parent.relative_to(NBS.parent), tmp_path)


def printing(source, text):
    return new_code_cell(source, outputs=[new_output("stream", text=text)])


@pytest.mark.slow
def test_a_stale_output_fails_and_a_timing_does_not(tmp_path):
    cells = [
        printing("print(16, 'of 16')", "15 of 16\n"),
        printing("#| timing\nprint('3 ms')", "2 ms\n"),
        printing("print(0.1 + 0.2)", "0.3\n"),
    ]
    nbformat.write(new_notebook(cells=cells), file := tmp_path / "stale.ipynb")
    with pytest.raises(AssertionError, match="cell 1 .*'15 of 16'.*'16 of 16'") as failure:
        check_by_running(file, tmp_path, tmp_path)
    assert not re.search("cell [23]", str(failure.value))


@pytest.mark.slow
def test_a_stale_study_fails_its_notebook(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/old.csv").write_text("# settings: {} probe: 000000000000\nx\n1\n")
    source = "from wbs_lit._book.studies import *\nfrom pandas import DataFrame as D\n"
    cell = new_code_cell(source + "table = stored('old', D, probe=D)")
    nbformat.write(new_notebook(cells=[cell]), file := tmp_path / "stale.ipynb")
    with pytest.raises(CellExecutionError, match="out of date"):
        check_by_running(file, tmp_path, tmp_path)


@pytest.mark.parametrize(
    ("saved", "fresh", "same"),
    [
        ("p = 1.504e-05", "p = 1.505e-05", True),
        ("p = 1.504e-05", "p = 1.504e-04", False),
        ("error 2.2e-16", "error -8.9e-16", True),
        ("0.123456789012", "0.123456789345", True),
        ("a   b\n1.5 -0.0", "a b\n1.50 0.0", True),
        ("<Fit at 0x7f3a12bc>", "<Fit at 0x7e00ff10>", True),
        ("share 0.3", "share 0.4", False),
        ("size -247.8", "size 247.8", False),
        ("[1000 2000]", "[1000 2001]", False),
        ("jump", "turn", False),
        ("A change.\nNote: it wanders.", "A change.", False),
        ("", "a new line", False),
    ],
)
def test_outputs_may_differ_only_in_spacing_and_last_digits(saved, fresh, same):
    notebooks = (new_notebook(cells=[printing("", text)]) for text in (saved, fresh))
    assert (not list(stale_outputs(*notebooks))) == same


def test_a_table_is_compared_by_its_cells_and_not_by_its_markup():
    def table(value, name):
        data = {"text/html": f'<style>#{name} {{}}</style><td id="{name}">{value}</td>'}
        return new_notebook(cells=[new_code_cell(outputs=[new_output("display_data", data)])])

    assert not list(stale_outputs(table(15, "a"), table(15, "b")))
    assert list(stale_outputs(table(15, "a"), table(16, "a")))


@each_notebook
def test_its_saved_outputs_are_clean(file):
    cells = nbformat.read(file, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    has_code = any(cell.cell_type == "code" for cell in cells)
    assert outputs or not has_code, "no saved outputs: run `make notebooks`"
    for output in outputs:
        assert output.output_type != "error", f"a saved traceback: {output.evalue}"
        assert output.get("name") != "stderr", f"a saved warning: {output.text}"
        texts = [value for kind, value in output.get("data", {}).items() if kind != "image/png"]
        assert not MACHINE_PATH.search(json.dumps([output.get("text"), *texts]))


@each_notebook
def test_the_chapter_numbers_that_it_cites_are_the_sites(file):
    cells = nbformat.read(file, as_version=4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    for number, target in CITED_CHAPTER.findall(text):
        assert number == chapter_number((file.parent / target).resolve()), target


def test_no_two_chapters_share_a_number():
    numbers = Counter(filter(None, map(chapter_number, NOTEBOOKS)))
    assert [number for number, count in numbers.items() if count > 1] == []


@pytest.mark.parametrize("part", sorted(NBS.glob("[1-4]_*")), ids=lambda part: part.name)
def test_exercises_link_to_their_own_solutions_and_back(part):
    sections = re.findall(r"^## \[(.*)\]\((.*)#Exercises\)", prose(part / SOLUTIONS), re.M)
    chapters = [file for file in part.glob("*.ipynb") if "\n## Exercises" in prose(file)]
    assert {name for _, name in sections} == {file.name for file in chapters} != set()
    for heading, name in sections:
        section = heading.replace("`", "").replace(" ", "-")
        assert f"]({SOLUTIONS}#{section})" in prose(part / name)
