"""The course's plan, model answers and exam hold together. test_course_box.py builds it."""

import base64
import builtins
import contextlib
import functools
import io
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from wbs_lit._course import build, printing, slides
from wbs_lit._course.chapters import prose, read_cells
from wbs_lit._course.excerpts import DECKS, with_excerpts
from wbs_lit._course.handouts import handout, project_handout
from wbs_lit._course.plan import PLAN, read_plan
from wbs_lit._course.submissions import grade_id

NBS = Path(__file__).parents[1].resolve() / "nbs"
LESSONS = {lesson.name: lesson for lesson in read_plan(NBS)}
SIX = [f"class_{number}" for number in range(1, 7)]
each_lesson = pytest.mark.parametrize("lesson", LESSONS.values(), ids=LESSONS)


def linked(text, file):
    return {(file.parent / to).resolve() for to in re.findall(r"\]\(([^)#]+\.ipynb)", text)}


def test_there_are_six_classes_and_a_single_one_of_ninety_minutes():
    minutes = {name: sum(t.minutes for t in lesson.topics) for name, lesson in LESSONS.items()}
    assert minutes == dict.fromkeys([*SIX, "one_class"], 90)


@pytest.mark.parametrize("names", [SIX, ["one_class"]])
def test_prerequisites_come_first(names):
    taught = [topic.file for name in names for topic in LESSONS[name].topics]
    for place, chapter in enumerate(taught):
        (needs,) = re.findall(r"\*\*You need\*\*(.*?)\n\n", prose(chapter), re.DOTALL)
        assert linked(needs, chapter) <= set(taught[:place]), chapter.name


def test_the_plans_skip_no_chapter_of_parts_1_and_4():
    page = NBS / PLAN
    planned = linked(prose(page).partition("## The final project")[0], page)
    chapters = {file for file in NBS.glob("[14]_*/*.ipynb") if file.stem != "99_solutions"}
    assert chapters - planned == {page}


@each_lesson
def test_a_deck_finds_its_excerpts_and_follows_the_plan(lesson):
    deck = slides.deck(lesson, NBS)
    assert 18 <= len(deck) <= 30
    chapters = list(dict.fromkeys(slide.chapter for slide in deck[1:-1]))
    assert chapters == [topic.file for topic in lesson.topics if topic.minutes]
    for slide in deck:
        assert "{{" not in slide.body + slide.notes, slide.heading
        assert not re.search(r"\d\.\d{7}|\d{3}\.\d{3}", re.sub("<img.*?>", "", slide.body))


def test_the_code_on_the_slides_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text = "".join(prose(file) for file in (NBS / DECKS).glob("class_*.ipynb"))
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert any("wl.segment(" in block and "wl.read_series(" in block for block in blocks)
    for block in blocks:
        exec(block, {})
    plt.close("all")


@pytest.fixture
def excerpt(tmp_path):
    """Fill in an excerpt from a small chapter 1.2."""
    table = pd.DataFrame({"after": [849.972222], "p": [0.002605], "year": [1899]}).to_html()
    outputs = [
        new_output("stream", text="a <b>: 62% of 10"),
        new_output("display_data", {"text/html": table, "text/plain": ""}),
    ]
    cells = [
        new_markdown_cell("So $$a = 1,$$ and $$b =\n2.$$", id="words"),
        new_code_cell("1", outputs=outputs, id="code"),
    ]
    (tmp_path / "1_part").mkdir()
    nbformat.write(new_notebook(cells=cells), tmp_path / "1_part/02_two.ipynb")
    return lambda asked: with_excerpts(f"{{{{{asked}}}}}", tmp_path, Path("deck.ipynb"))


@pytest.mark.parametrize(
    ("asked", "shown"),
    [
        ("formula 1.2 words", "$$a = 1$$"),
        ("formula 1.2 words b", "$$b = 2.$$"),
        ("number 1.2 code <b>:", "62%"),
        ("printed 1.2 code", "a &lt;b&gt;: 62% of 10"),
        ("table 1.2 code", "after p year 0 850 0.002605 1899"),
        ("table 1.2 code year, after", "after year 850 1899"),
    ],
)
def test_an_excerpt_is_what_the_chapter_has(excerpt, asked, shown):
    assert " ".join(re.sub("<.*?>", " ", excerpt(asked)).split()) == shown


@pytest.mark.parametrize(
    ("asked", "reason"),
    [
        ("figure 1.2 gone", "02_two.ipynb has no cell gone"),
        ("figure 1.3 code", "there is no chapter 1.3"),
        ("figure 1.2 code", "no such figure"),
        ("formula 1.2 words c", "no such formula"),
        ("table 1.2 code before", "no such table"),
        ("number 1.2 code mean", "no such number"),
        ("picture 1.2 code", "one of figure"),
    ],
)
def test_an_excerpt_that_has_gone_is_named(excerpt, asked, reason):
    with pytest.raises(ValueError, match=f"deck.ipynb asks for .*{asked}.*{reason}"):
        excerpt(asked)


def unknown_names(cells):
    """The names in a handout's prose that neither its first cell nor its code defines."""
    first, *code = [cell.source for cell in cells if cell.cell_type == "code"]
    exec(re.sub("%pip .*", "pass", first), known := {})
    text = "\n".join(
        cell.source for cell in cells[1:] if cell.cell_type == "markdown" and not grade_id(cell)
    )
    signatures = "".join(re.findall(r"^def .*|^\w+ =", "\n".join(code), re.MULTILINE))
    # These stand for any position, or are the arguments or the result of a call in the prose.
    own = {"x", "b", "s", "e", "i", "start", "stop", "c", "alpha", "seg", "zeta", "split", "L"}
    own |= {*re.findall(r"\w+", signatures), *dir(builtins)}
    unknown = set()
    for span in re.findall("`([^`\n]+)`", text):
        for name in re.findall(
            r"(?<![\w.])[a-zA-Z_][\w.]*(?![\w.=])", re.sub('".*?"', "", span)
        ):
            head, *attributes = name.split(".")
            if head in known:
                functools.reduce(getattr, attributes, known[head])
            elif head not in own:
                unknown.add(name)
    return unknown


@each_lesson
def test_a_handouts_first_cell_defines_every_name_that_it_mentions(lesson):
    cells = handout(lesson, NBS, "some.whl").cells
    assert cells[2].source.startswith("## Definitions") and r"(m_L - m_R)" in cells[2].source
    assert unknown_names(cells) == set()
    assert unknown_names([*cells, new_markdown_cell("Try `teeth11`.")]) == {"teeth11"}


def test_a_secret_series_is_fetched_from_the_course_page_or_asked_for(tmp_path, monkeypatch):
    def fetch(wheel):
        cells = project_handout(NBS, wheel, "word").cells
        (at,) = [i for i, cell in enumerate(cells) if cell.source.startswith("student =")]
        assert "`project_ID.csv`" in cells[at - 1].source
        exec(cells[at].source.replace("your-id", "s1"), names := {"np": np})
        return names["x"].tolist()

    (tmp_path / "page/handouts").mkdir(parents=True)
    (tmp_path / "page/handouts/project_s1.csv").write_text("1\n2\n")
    monkeypatch.chdir(tmp_path)
    url = (tmp_path / "page/handouts/some.whl").as_uri()
    assert fetch(url) == [1, 2]
    shutil.rmtree(tmp_path / "page")  # the marking has the file, and may have no network
    assert fetch(url) == fetch("some.whl") == [1, 2]


@each_lesson
def test_a_handout_has_every_exercise_and_its_model_answers_pass(lesson):
    cells = handout(lesson, NBS, "some.whl").cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    book = [cell for t in lesson.topics if t.minutes for cell in read_cells(t.file)]
    checks = re.findall(r"exercises(\.\w+\.check\(\w+\))", "".join(c.source for c in book))
    assert checks and all(check in "".join(code) for check in checks)
    exercises = [prose(t.file).partition("## Exercises")[2] for t in lesson.topics if t.minutes]
    numbered = re.compile(r"^\**\d\.", re.MULTILINE)
    asked = [c.source for c in cells if c.cell_type == "markdown" and "marks)*" in c.source]
    assert len(numbered.findall("\n".join(asked))) == len(numbered.findall("".join(exercises)))

    namespace = {"__name__": "__main__"}
    for source in code:  # the hidden tests assert that each answer is right
        exec(re.sub("%pip .*", "pass", source), namespace)


EXAM = read_cells(NBS / build.EXAM)
QUESTIONS = [EXAM[at : at + 3] for at in range(2, len(EXAM), 3)]


@pytest.mark.parametrize("cells", QUESTIONS, ids=[str(n + 1) for n in range(len(QUESTIONS))])
def test_an_exam_answer_is_what_its_code_gives(cells):
    question, answer, check = (cell.source for cell in cells)
    heading, _, parts = question.partition("\n")
    marks = re.findall(r"\[(\d)\]$", parts, re.MULTILINE)
    assert f" {sum(map(int, marks))} marks)" in heading
    assert re.findall(r"\([a-d]\) ", parts)[-1] in answer

    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(f"{EXAM[1].source}\n{check}", {})
    boxed, computed = re.findall(r"\\boxed\{(.*?)\}", answer), printed.getvalue().split()
    for written, value in zip(boxed, computed, strict=True):
        digits = len(written.partition(".")[2])
        assert float(written) == (round(float(value), digits) if digits else float(value))


def test_the_exam_has_about_twenty_questions():
    assert 18 <= len(QUESTIONS) <= 24


@pytest.mark.parametrize(
    ("ids", "arguments", "message"),
    [
        ("a1", ["--secret", "word"], "go together"),
        ("a1", ["--students", "ids.txt"], "go together"),
        ("a1", ["--students", "lost.txt", "--secret", "word"], "lost.txt"),
        ("", ["--students", "ids.txt", "--secret", "word"], "one ID on each line"),
        ("a1\nA Name", ["--students", "ids.txt", "--secret", "word"], "one ID on each line"),
        ("a1", ["--url", "my page"], "plain address"),
        ("a1", ["--to", "."], "holds other files"),
        ("a1", [], "holds students' work"),
        ("a1", ["--to", "new"], "^Install pandoc[^\n]*$"),
    ],
)
def test_the_build_refuses_with_a_reason(ids, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", "")
    Path("ids.txt").write_text(ids)
    work = Path("_course/teacher/submissions/a1_class_1.ipynb")
    work.parent.mkdir(parents=True)
    work.touch()
    with pytest.raises(SystemExit, match=message):
        build.main(arguments)
    assert work.exists()


def test_the_students_notes_have_no_answers():
    book, notes = (printing.book_text(NBS, answers) for answers in (True, False))
    for answer in ["def plain_binseg", "def plain_wbs", "def _best_split", "# Solutions"]:
        assert answer in book and answer not in notes
    assert not re.findall(r"\b(?:folded|[Cc]lick)\b.*", notes + book)


@pytest.mark.slow
def test_redrawing_doubles_the_resolution(tmp_path):
    cells = [new_code_cell("import matplotlib.pyplot as plt\nplt.plot([1, 2]);")]
    nbformat.write(new_notebook(cells=cells), tmp_path / "a.ipynb")
    (figure,) = read_cells(tmp_path / "a.ipynb", redraw=True)[0].outputs
    pixels = int.from_bytes(base64.b64decode(figure.data["image/png"])[16:20])
    assert pixels // 2 == figure.metadata["image/png"]["width"]
