"""What `make course` and `make pdf` write, used as a teacher and a student would, offline."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pypdfium2
import pytest
from filelock import FileLock

from wbs_lit._book.site import broken_links
from wbs_lit._course import marking
from wbs_lit._course.chapters import prose, title
from wbs_lit._course.plan import PLAN
from wbs_lit._course.printing import write_book
from wbs_lit.exercises import project

ROOT = Path(__file__).parents[1].resolve()
NBS, SECRET = ROOT / "nbs", "thistledown"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("pandoc"), reason="needs `make pandoc`"),
]


def run(*command, cwd, **variables):
    environment = os.environ | variables
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="session")
def course(tmp_path_factory):
    """The course, built once however many workers pytest has."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    with FileLock(shared / "course.lock"):
        if not (shared / "course").exists():
            (shared / "ids.txt").write_text("s1\ns2\n")
            options = ["--students", shared / "ids.txt", "--secret", SECRET]
            script = "from wbs_lit._course.build import main; main()"
            run(sys.executable, "-c", script, "--to", shared / "course", *options, cwd=ROOT)
    return shared / "course"


def pages(file):
    return [page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(file)]


def test_the_public_folder_is_whole_and_holds_no_answers(course):
    public = course / "students"
    faults = broken_links(public)
    assert not [fault for fault in faults if not fault.startswith("slides/_static")]
    for file in public.glob("handouts/*.ipynb"):
        text = file.read_text("utf-8")
        assert not re.search(f'SOLUTION|HIDDEN|{SECRET}|\\n *" +return ', text), file.name
        for cell in nbformat.read(file, 4).cells:
            if cell.cell_type == "markdown" and cell.metadata.get("nbgrader", {}).get(
                "solution"
            ):
                assert cell.source == "*Your answer here.*"
    exam, answers = (pages(course / f"teacher/{name}.pdf") for name in ("exam", "exam_answers"))
    assert "".join(exam).count(" marks)") == "".join(answers).count("Answer.") > 0
    assert "Answer." not in "".join(exam)


# What is wrong with the slide in view. Text inside a formula is sized by the formula.
FAULTS = """() => {
  const slide = Reveal.getCurrentSlide(), faults = [];
  const top = slide.querySelector("h2").getBoundingClientRect().bottom;
  const bottom = slide.querySelector("footer").getBoundingClientRect().top;
  for (const each of slide.querySelectorAll(":not(aside, aside *, svg *, footer, footer *)")) {
    const box = each.getBoundingClientRect(), inBody = !each.closest("h2");
    if (box.left < 0 || box.right > innerWidth || box.bottom > bottom + 3
        || (inBody && box.height && box.top < top - 1)
        || (each.matches("pre") && each.scrollWidth > each.clientWidth + 1))
      faults.push(`${each.tagName} overflows`);
    if (each.textContent.trim() && parseFloat(getComputedStyle(each).fontSize) < 22)
      faults.push(`${each.tagName} is too small`);
    if (each.matches("img")) {
      const scale = Math.min(box.width / each.naturalWidth, box.height / each.naturalHeight);
      const room = slide.matches(".beside") ? box.width : innerWidth;
      if (scale < 1.25 || scale * each.naturalWidth < 0.75 * room)
        faults.push("the figure is too small");
    }
  }
  const notes = slide.querySelector("aside.notes").textContent;
  if (notes.trim().length < 40) faults.push("no notes");
  if (slide.querySelector("[data-mjx-error]") || /[\\\\$]/.test(slide.textContent))
    faults.push("a formula is not typeset");
  if (/\\*|\\. \\. \\./.test([...slide.querySelectorAll("p")].map(p => p.textContent)))
    faults.push("stray Markdown");
  if (slide.innerText.split(/\\s+/).length > 110) faults.push("too many words");
  return faults.map(fault => `${slide.querySelector("h2").textContent}: ${fault}`);
}"""


def test_every_slide_fits_and_is_typeset_with_no_network(course, page):
    page.set_viewport_size({"width": 1280, "height": 720})
    faults, decks = [], sorted(course.glob("students/slides/*.html"))
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(error.message))
    assert len(decks) == 7
    for deck in decks:
        page.goto(deck.as_uri())
        page.wait_for_function("Reveal.isReady()")
        page.evaluate("document.fonts.ready")
        for number in range(page.evaluate("Reveal.getTotalSlides()")):
            faults += page.evaluate(f"Reveal.slide({number}, 0, 99), ({FAULTS})()")
    assert not faults

    # In the last deck, a winner waits for a key, and the speaker's window has typeset notes.
    go_to = """words => Reveal.slide(
        Reveal.getSlides().findIndex(slide => slide.textContent.startsWith(words)), 0, -1)"""
    page.evaluate(go_to, "Predict the winner")
    answer = page.locator("section.present img").last
    assert not answer.is_visible()
    page.keyboard.press("Space")
    assert answer.is_visible()
    page.evaluate(go_to, "One search serves every threshold")
    with page.expect_popup() as speaker:
        page.keyboard.press("s")
    speaker.value.locator(".speaker-controls-notes mjx-container svg").first.wait_for()


def test_the_course_pages_links_stand_out(course, page):
    def luminance(selector, part):
        colour = page.evaluate(f"getComputedStyle(document.querySelector('{selector}')).{part}")
        shares = np.array(re.findall(r"\d+", colour)[:3], float) / 255
        return ((shares + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722] + 0.05

    page.goto((course / "students/index.html").as_uri())
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        link, ground = luminance("a", "color"), luminance("html", "backgroundColor")
        assert max(link / ground, ground / link) > 4.5, scheme  # WCAG's contrast for text


# A kernel that nobody can type to shows still pictures, so we say that someone is there.
EXPLORERS = """
import ipywidgets, wbs_lit._book.widgets
wbs_lit._book.widgets._someone_is_there = lambda: True
for explorer in (explore.interval(), explore.searches(), explore.tuning()):
    display(explorer)
    *sliders, image = explorer.widget.children
    before, sliders[0].value = image.value, (5, 50) if len(sliders) == 1 else 2
    assert image.value != before
print(ipywidgets.__version__, wl.__file__)
"""


def test_the_handouts_install_the_wheel_and_run_with_colabs_widgets(course, tmp_path):
    colab = Path(sys.prefix, "colab")
    if not colab.exists():
        pytest.skip("needs the ipywidgets 7.7 that `make test` installs")
    # A new environment, with the libraries of this one in place of a download, but no wbs_lit.
    venv.create(tmp_path / "env", symlinks=True)
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "wbs_lit" not in entry.name and entry.name != "__pycache__":
            (packages / entry.name).symlink_to(entry)
    folder = shutil.copytree(course / "students/handouts", tmp_path / "folder")

    # One kernel runs them all, and forgets every name between two of them.
    joined = nbformat.v4.new_notebook()
    for file in sorted(folder.glob("*.ipynb")):
        cells = nbformat.reads(file.read_text("utf-8").replace("your-id", "s1"), 4).cells
        sources = ["%reset -f", *(c.source for c in cells if c.cell_type == "code")]
        joined.cells += map(nbformat.v4.new_code_cell, sources)
    joined.cells.append(nbformat.v4.new_code_cell(EXPLORERS))
    nbformat.write(joined, folder / "all.ipynb")
    script = "from nbclient.cli import main; main()"
    python = tmp_path / "env/bin/python"
    run(
        python,
        "-c",
        script,
        "--inplace",
        "all.ipynb",
        cwd=folder,
        PIP_NO_INDEX="1",
        PYTHONPATH=str(colab),
    )
    *shown, printed = nbformat.read(folder / "all.ipynb", 4).cells[-1].outputs
    assert printed.text.startswith(f"7.7.1 {packages}") and len(shown) == 3
    assert all("application/vnd.jupyter.widget-view+json" in each.data for each in shown)


def hand_in(teacher, name, file, answers):
    """Submit the handout, with each cell that starts with a key of `answers` replaced.

    Its last check is copied, too, which must do no harm.
    """
    notebook = nbformat.read(teacher / f"release/{name}/{name}.ipynb", 4)
    for start, answer in answers.items():
        (cell,) = [cell for cell in notebook.cells if cell.source.startswith(start)]
        cell.source = answer
    checks = [c for c in notebook.cells if c.cell_type == "code" and c.metadata.get("nbgrader")]
    notebook.cells.append(nbformat.from_dict(checks[-1] | {"id": "copy"}))
    notebook.cells = [cell for cell in notebook.cells if cell.source != "DELETED"]
    nbformat.write(notebook, teacher / f"submissions/{name}/{file}.ipynb")


def scores(teacher, name):
    marks = pd.read_csv(teacher / "marks.csv").query("assignment == @name")
    return dict(zip(marks.student_id, marks.score, strict=True))


# The test does not wait out the minute. Only the endless check gets less time.
IMPATIENT = """
assert c.Execute.timeout == 60
seen = [""]
def limit(cell):
    seen.append(cell.source)
    return 2 if "while True" in seen[-2] else 600
c.Execute.timeout_func = limit
"""


def test_marking_a_right_a_wrong_an_empty_and_an_endless_submission(course, tmp_path):
    teacher = shutil.copytree(course / "teacher", tmp_path / "teacher")
    right = {
        cell.source.partition("(")[0]: cell.source
        for cell in nbformat.read(teacher / "source/class_1/class_1.ipynb", 4).cells
        if cell.cell_type == "code" and cell.metadata.get("nbgrader", {}).get("solution")
    }
    wrong = {
        "def my_changepoints": "def my_changepoints(v): return np.flatnonzero(np.diff(v))",
        "method.true_changepoints": "print('Correct.')",
        "def my_best_split": "def my_best_split(x): return abs(cusum(x)).argmax() + 1",
        "def my_binseg": "my_binseg = method.binseg_recursion.solution",
        "def my_spaced": "def my_spaced(x, zeta, shortest) oops",
        "method.spaced_recursion": "DELETED",
    }
    endless = {"def my_changepoints": "def my_changepoints(values):\n    while True: pass"}
    for file, answers in {
        "Copy of right_class_1 (1)": right,
        "name_1234_5678_wrong_class_1": right | wrong,
        "Name_4411_assignsubmission_file_empty_class_1": {},
        "never.stops_class_1-1": right | endless,
    }.items():
        hand_in(teacher, "class_1", file, answers)
    with (teacher / "nbgrader_config.py").open("a") as settings:
        settings.write(IMPATIENT)
    assert len(right) == 5
    marking.main([str(teacher)])
    assert scores(teacher, "class_1") == {
        "right": 15,
        "wrong": 3,
        "empty": 0,
        "never.stops": 12,
    }


def test_nbgraders_own_commands_give_the_project_part_marks_for_ones_own_series(
    course, tmp_path
):
    teacher = shutil.copytree(course / "teacher", tmp_path / "teacher")
    x = np.loadtxt(course / "students/handouts/project_s1.csv")
    np.testing.assert_array_equal(x, project.series("s1", course=SECRET))
    half = project.truth("s1", course=SECRET)[:12].tolist()
    answers = {"student =": "student = 's1'", "changepoints =": f"changepoints = {half}"}
    for student in ("s1", "s2"):
        hand_in(teacher, "project", f"{student}_project", answers)
    for command in re.findall(r"^nbgrader .*", prose(NBS / PLAN), re.MULTILINE):
        words = shlex.split(command.replace("class_1", "project"))
        run(sys.executable, "-m", *words, cwd=teacher)
    assert scores(teacher, "project") == {"s1": 20, "s2": 0}  # F1 is 2 * 12 / (24 + 12)


def check_the_links_of_the_pdf(book, texts):
    def reached(words):
        """The text of the page to which the first `words` in the book link."""
        page = book[next(at for at, text in enumerate(texts) if words in text)]
        text, raw = page.get_textpage(), pypdfium2.raw
        left, bottom, right, top = text.get_charbox(text.search(words).get_next()[0])
        link = raw.FPDFLink_GetLinkAtPoint(page, (left + right) / 2, (bottom + top) / 2)
        return texts[raw.FPDFDest_GetDestPageIndex(book, raw.FPDFLink_GetDest(book, link))]

    assert "The problem of the Nile" in reached("Cobb (1978)")
    assert "Dates, day first or month first" in reached("Say whether dates are day first")


def test_the_pdf_has_contents_page_numbers_and_figures_but_no_folded_code(tmp_path):
    write_book(NBS, tmp_path / "book.pdf")
    book, texts = pypdfium2.PdfDocument(tmp_path / "book.pdf"), pages(tmp_path / "book.pdf")
    contents, whole = " ".join(" ".join(texts[1:3]).split()), "".join(texts)
    for file in [*NBS.glob("[1-4]_*/*.ipynb"), NBS / "reference.ipynb"]:
        name = title(file).replace("`", "").replace("'", "’")
        number = re.search(rf"{re.escape(name)}[ .]*(\d+)", contents)[1]
        page = texts[int(number) - 1]
        assert page.startswith(name) and page.split()[-1] == number
    assert "def plain_cusum" in whole and "def contrast_vector" not in whole
    assert not re.search(r"\\(sqrt|frac|log)|\.ipynb\)|<details", whole)

    check_the_links_of_the_pdf(book, texts)

    figures = 0
    for number, page in enumerate(book, 1):
        for thing in page.get_objects(max_depth=1):
            left, bottom, right, _ = thing.get_bounds()
            assert left > 30 and bottom > 30 and right < page.get_width() - 30, number
            figures += thing.type == pypdfium2.raw.FPDF_PAGEOBJ_IMAGE
    saved = sum(
        f.read_text("utf-8").count('"image/png": "') for f in NBS.glob("[1-4]_*/*.ipynb")
    )
    assert figures == saved
