"""`make marks` loses nobody. These use a tiny course, and test_course_box.py the real one."""

import json
import os
import shutil
import zipfile

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from nbgrader.api import Gradebook

from wbs_lit._course import marking
from wbs_lit._course.handouts import _hidden, _role
from wbs_lit._course.submissions import grade_id, read_submissions

pytestmark = pytest.mark.slow

RIGHT, WRONG = "def double(x): return 2 * x", "def double(x): return x"


def source(name):
    cells = [
        _role(new_code_cell("import math"), "set_up"),
        new_markdown_cell("**1.** Double it. *(3 marks)*"),
        _role(new_code_cell(_hidden("SOLUTION", RIGHT)), name, role="solution"),
        _role(
            new_code_cell(_hidden("HIDDEN TESTS", "assert double(2) == 4")), f"{name}_check", 3
        ),
    ]
    for label in ("why", "how"):
        cells.append(new_markdown_cell(f"Say {label}. *(2 marks)*"))
        answer = new_markdown_cell(_hidden("SOLUTION", "Because."))
        cells.append(_role(answer, f"{name}_{label}", 2, "solution"))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for name in ("class_1", "class_2"):
        (folder / "source" / name).mkdir(parents=True)
        nbformat.write(source(name), folder / f"source/{name}/{name}.ipynb")
    marking.release(folder)
    return folder


class Teacher:
    def __init__(self, folder, capsys):
        self.folder, self.capsys, self.clock = folder, capsys, 1_700_000_000
        self.handouts = {f.stem: nbformat.read(f, 4) for f in folder.glob("release/*/*.ipynb")}

    def receive(self, file, code=RIGHT, edit=lambda cells: None, handout="class_1", **texts):
        """Put a notebook in submissions/, a minute after the last."""
        notebook = nbformat.read(self.folder / f"release/{handout}/{handout}.ipynb", 4)
        answers = {handout: code} | {f"{handout}_{key}": text for key, text in texts.items()}
        for cell in notebook.cells:
            cell.source = answers.get(grade_id(cell), cell.source)
        edit(notebook.cells)
        path = self.folder / "submissions" / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(notebook))
        self.clock += 60
        os.utime(path, (self.clock, self.clock))
        return path

    def read(self):
        return read_submissions(self.folder / "submissions", self.handouts, [])

    def mark(self, status=0):
        try:
            marking.main([str(self.folder)])
        except SystemExit as stop:
            assert stop.code == status
        else:
            assert status == 0
        self.said = self.capsys.readouterr().out
        self.table = pd.read_csv(self.folder / "marks.csv", dtype={"student_id": str})
        return self.table.dropna().set_index("student_id").score.to_dict()


@pytest.fixture
def teacher(released, tmp_path, capsys):
    return Teacher(shutil.copytree(released, tmp_path / "teacher"), capsys)


@pytest.mark.parametrize("student", ["ab123", "0042", "j.o-e_b"])
@pytest.mark.parametrize(
    "name",
    [
        "class_1/ID_class_1.ipynb",
        "class_2/ID_Class_1.ipynb",
        "ID_class_1 (1).ipynb",
        "ID_class_1-1.ipynb",
        "ID_class_1-Copy1.ipynb",
        "ID_class_1_final.ipynb",
        "Copy of ID_class_1.ipynb",
        "Copy_of_Copy_of_ID_class_1_(2).ipynb",
        "Name_4411_assignsubmission_file_ID_class_1.ipynb",
        "Zoë O'Neil_4411_assignsubmission_file/Copy of ID_class_1.ipynb",
        "name_1234_5678_ID_class_1.ipynb",
        "week_2026_01_30/name_LATE_1234_5678_ID_class_1-2.ipynb",
        "Class 1_jdoe_attempt_2026-01-30-15-00-00_ID_class_1.ipynb",
    ],
)
def test_a_name_with_additions_gives_its_id(teacher, name, student):
    teacher.receive(name.replace("ID", student))
    (work,), replaced, left_out = teacher.read()
    assert (work.student, work.assignment, replaced, left_out) == (student, "class_1", {}, {})


@pytest.mark.parametrize(
    "name",
    [
        "class_1.ipynb",
        "ID_class_1.ipynb",
        "Copy_of_class_1.ipynb",
        "Jane Doe_class_1.ipynb",
        "ab123_class_12.ipynb",
        "name_1234_5678_class_1.ipynb",
        "Name_4411_assignsubmission_file_class_1.ipynb",
    ],
)
def test_a_name_without_an_id_is_not_guessed_at(teacher, name):
    teacher.receive(name)
    latest, _, left_out = teacher.read()
    assert not latest and "Rename it" in left_out[name]


def test_the_newest_file_wins_and_then_the_highest_copy(teacher):
    first, second = teacher.receive("a_class_1 (1).ipynb"), teacher.receive("A_class_1.ipynb")
    assert teacher.read()[1] == {first.name: second.name}
    os.utime(first, (teacher.clock - 1, teacher.clock - 1))
    assert teacher.read()[1] == {second.name: first.name}


def test_an_editors_oddities_are_dropped_and_pasted_pictures_kept(teacher):
    picture = {"proof.png": {"image/png": "AAAA"}}

    def paste(cells):
        cells[5].update(attachments=picture, colour="red")
        cells[3].metadata.tags = ["skip-execution"]

    file = teacher.receive("a_class_1.ipynb", edit=paste)
    file.write_text(
        json.dumps(json.loads(file.read_text()) | {"nbformat_minor": 0}), "utf-8-sig"
    )
    cells = teacher.read()[0][0].notebook.cells
    assert cells[5].attachments == picture and "tags" not in cells[3].metadata


def test_two_senders_of_one_id_do_not_replace_each_other(teacher):
    names = ["ann_1_70_a_class_1.ipynb", "bob_2_71_a_class_1.ipynb"]
    for name in names:
        teacher.receive(name)
    latest, replaced, left_out = teacher.read()
    assert not latest and not replaced and list(left_out) == names


def test_every_file_is_accounted_for_and_a_bad_one_stops_nobody(teacher):
    inbox = teacher.folder / "submissions"
    teacher.receive("a_class_1.ipynb", WRONG)
    with zipfile.ZipFile(inbox / "all.zip", "w") as archive:
        archive.write(file := teacher.receive("name_1234_5678_a_class_1 (1).ipynb"), file.name)
        archive.writestr("__MACOSX/._a_class_1.ipynb", "")
    file.unlink()
    teacher.receive("0_class_1.ipynb", "import os; os._exit(1)")
    teacher.receive("b_class_1.ipynb", handout="class_2")
    teacher.receive("c_class_1.ipynb", edit=list.clear)
    for name, text in {
        "d_class_1.ipynb": "<html>",
        "e_class_1.ipynb": "[]",
        "f.zip": "",
    }.items():
        (inbox / name).write_text(text)
    assert teacher.mark(status=1) == {"a": 3}
    assert set(teacher.table.assignment) == {"class_1"}
    lines = teacher.said.splitlines()
    assert lines[-1] == "2 marked or replaced, 6 left out."
    outcomes = [
        "a_class_1.ipynb: replaced by the newer all.zip/name_1234",
        "(1).ipynb: marked as class_1 of a",
        "0_class_1.ipynb: LEFT OUT: nbgrader could not run it",
        "b_class_1.ipynb: LEFT OUT: it is named for class_1, but holds class_2",
        "c_class_1.ipynb: LEFT OUT: it has none of a handout's cells",
        "d_class_1.ipynb: LEFT OUT: it cannot be read",
        "e_class_1.ipynb: LEFT OUT: it cannot be read",
        "f.zip: LEFT OUT: it is not a notebook",
    ]
    for outcome, line in zip(outcomes, lines[-9:-1], strict=True):
        assert outcome in line


def test_a_late_file_is_marked_and_the_others_are_not_run_again(teacher):
    assert teacher.mark() == {}
    teacher.receive("a_class_1.ipynb")
    assert teacher.mark() == {"a": 3}
    teacher.receive("late_class_1.ipynb")
    assert teacher.mark() == {"a": 3, "late": 3}
    assert teacher.said.count("Marking ") == 1


def test_a_corrected_file_gets_its_new_mark_and_keeps_unchanged_marks_by_hand(teacher):
    teacher.receive("a_class_1.ipynb", WRONG, why="It is so.", how="Somehow.")
    assert teacher.mark() == {"a": 0} and teacher.table.to_mark_by_hand[0] == 2
    with Gradebook(f"sqlite:///{teacher.folder}/gradebook.db", "wbs") as book:
        for name, marks in {"class_1_why": 2, "class_1_how": 0.5}.items():
            grade = book.find_grade(name, "class_1", "class_1", "a")
            grade.manual_score, grade.needs_manual_grade = marks, False  # as Formgrader does
        book.db.commit()
    assert teacher.mark() == {"a": 2.5} and teacher.table.to_mark_by_hand[0] == 0
    teacher.receive("a_class_1.ipynb", RIGHT, why="It is so.", how="By adding.")
    assert teacher.mark() == {"a": 5} and teacher.table.to_mark_by_hand[0] == 1
    assert "1 of its marks by hand cleared" in teacher.said


def test_a_right_answer_that_makes_numpy_warn_has_full_marks(teacher):
    code = "import numpy as np\ndef double(x):\n    np.log(0)\n    return 2 * x"
    teacher.receive("a_class_1.ipynb", code)
    assert teacher.mark() == {"a": 3}


def test_copied_deleted_and_foreign_cells_cost_nothing(teacher):
    def meddle(cells):
        stub = teacher.handouts["class_1"].cells[5]
        cells[3:4] = [cells[2], teacher.handouts["class_2"].cells[5]]  # in place of the check
        cells += [stub, cells[0]]

    teacher.receive("a_class_1.ipynb", edit=meddle, why="It is so.")
    assert teacher.mark() == {"a": 3} and teacher.table.to_mark_by_hand[0] == 1


def test_a_folder_that_is_no_course_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="make course"):
        marking.main([str(tmp_path)])
