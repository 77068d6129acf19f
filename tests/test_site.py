"""The site and the README of a miniature book. test_real_site.py builds the real one."""

import base64
import io
import zipfile
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import wbs_lit
from wbs_lit._book import api, site, staging


def picture():
    Figure(figsize=(9, 1)).savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()


def write(file, *cells):
    file.parent.mkdir(parents=True, exist_ok=True)
    cells = [new_markdown_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    nbformat.write(new_notebook(cells=cells), file)


def folded(source, *printed):
    outputs = [new_output("stream", text=text) for text in printed]
    return new_code_cell(source, outputs=outputs, metadata={"jupyter": {"source_hidden": True}})


def shown(kind, content):
    return new_code_cell("table", outputs=[new_output("display_data", {kind: content})])


@pytest.fixture
def book(tmp_path):
    png = new_output("display_data", {"image/png": base64.b64encode(picture()).decode()})
    write(
        tmp_path / "nbs/index.ipynb",
        "# Front\n\n[One](1_method/01_one.ipynb), [help](../CONTRIBUTING.md), `f[i](x)`.",
        new_code_cell("#| hide\nsecret = 1", outputs=[new_output("stream", text="secret")]),
        new_code_cell("#| echo: false\nsecret_plot()", outputs=[png]),
        new_code_cell("print(6 * 7)", outputs=[new_output("stream", text="42\n")]),
        folded("plumbing()", "its result\n"),
    )
    write(tmp_path / "nbs/reference.ipynb", "# Notation")
    write(tmp_path / "nbs/1_method/99_solutions.ipynb", "# Solutions")
    write(
        tmp_path / "nbs/1_method/10_wide.ipynb",
        "# Wide things\n\n$" + "\\frac{" + "x + " * 40 + "x}{2}$",
        folded("import first\ndef _helper(): ...\ndef offered(): ..."),
        folded("draw_second()", "a folded cell's output"),
        new_code_cell("check()", outputs=[new_output("stream", text="Not solved yet: try.")]),
        shown("text/markdown", "| Part |\n|---|\n| prose |"),
        shown("text/html", pd.DataFrame([[0.123456] * 30]).to_html()),
        new_code_cell("plot()", outputs=[png]),
    )
    (tmp_path / "nbs/1_method/results").mkdir()
    (tmp_path / "nbs/1_method/results/study.csv").write_text("runs")
    write(
        tmp_path / "nbs/1_method/01_one.ipynb",
        "# First chapter\n\nA zebra, $\\tilde X_{s,e}^b$ and [the licence](../../LICENSE).",
        new_code_cell("#| default_exp one"),
        new_code_cell("#| export\ndef shown(): ..."),
    )
    internals = tmp_path / "nbs/5_internals"
    write(internals / "overview.ipynb", "# Overview\n\n[In](input/zebra.ipynb)")
    write(internals / "input/zebra.ipynb", "# Zebra\n\n> The largest |stripe| of a zebra.")
    write(internals / "engine/heap.ipynb", "# A heap")
    write(internals / "main.ipynb", "# The command")
    (tmp_path / "CONTRIBUTING.md").write_text("# Helping\n\n[Read me](README.md)\n")
    (tmp_path / "LICENSE").write_text("Terms")
    staging.write_readme(tmp_path)
    return tmp_path


def test_the_readme_shows_the_front_page_with_links_from_the_top(book):
    text = (book / "README.md").read_text()
    assert "[One](nbs/1_method/01_one.ipynb), [help](CONTRIBUTING.md), `f[i](x)`." in text
    assert "```python\nprint(6 * 7)\n```\n\n```text\n42\n```" in text
    assert "(nbs/figures/readme_1.png)" in text
    assert (book / "nbs/figures/readme_1.png").read_bytes() == picture()
    assert "secret" not in text and "#|" not in text
    assert "its result" in text and "plumbing" not in text


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("2_evidence/03_rivals.ipynb", "2.3"),
        ("1_method/00_introduction.ipynb", "1.0"),
        ("5_internals/engine/compiling.ipynb", ""),
        ("2_evidence/99_solutions.ipynb", ""),
        ("reference.ipynb", ""),
    ],
)
def test_a_chapter_is_numbered_by_its_folder_and_file(name, number):
    assert staging.chapter_number(Path("nbs", name)) == number


def test_the_reference_lists_each_public_name_once():
    modules = api.public_objects()
    assert set(modules["wbs_lit"]) >= {"wbs", "ssic", "Segmentation"}
    assert set(modules["wbs_lit.finance"]) == {"load_sp500", "download", "garch_residuals"}
    assert not [name for name in modules if "._" in name]
    assert [each for objects in modules.values() for each in objects.values()].count(
        wbs_lit.wbs
    ) == 1


@pytest.fixture
def short_reference(monkeypatch):
    objects = {"wbs": wbs_lit.wbs, "Segmentation": wbs_lit.Segmentation}
    monkeypatch.setattr(api, "public_objects", lambda: {"wbs_lit": objects})


def test_the_site_works_in_a_browser_without_a_network(book, short_reference, page):
    site.build_site(book)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((book / "_site/index.html").as_uri())
    assert "secret" not in page.content()
    assert page.locator("article img").evaluate("image => image.naturalWidth") == 900

    page.locator(".sidebar-tree").get_by_text("First chapter").click()
    page.wait_for_selector("mjx-container mjx-math")
    text = page.inner_text("article")
    assert "def shown" in text and "#|" not in text and "\\tilde" not in text

    for word, title in [("zebra", "First chapter"), ("augment", "wbs_lit")]:
        page.fill(".sidebar-search", word)
        page.press(".sidebar-search", "Enter")
        page.locator("ul.search a", has_text=title).first.wait_for()

    page.goto((book / "_site/api/wbs_lit.html").as_uri())
    text = page.inner_text("article")
    assert "splits the data into x[:b] and x[b:]" in text and " _series" not in text

    entries = page.locator(".sidebar-tree :is(a, .caption):visible").all_inner_texts()
    assert entries[:11] == [
        *["PART 1: METHOD", "1.1 First chapter", "1.10 Wide things", "Solutions"],
        *["PART 5: INTERNALS", "Overview", "Input", "Engine", "The command"],
        *["REFERENCE", "Notation"],
    ]
    check_the_internals(page)
    page.goto((book / "_site/1_method/10_wide.html").as_uri())
    check_folds_and_alignment(page)
    check_downloads(page, book)
    page.set_viewport_size({"width": 375, "height": 700})
    page.reload()
    check_a_phone(page)
    assert all(url.startswith("file:") for url in requests)


def check_the_internals(page):
    page.locator(".sidebar-tree").get_by_text("Input").click()
    page.locator("article td", has_text="The largest |stripe| of a zebra.").wait_for()
    assert page.locator(".sidebar-tree").get_by_text("Zebra").is_visible()
    # A word in a title outranks one in the text, but not if the title is in Part 5.
    page.fill(".sidebar-search", "zebra")
    page.press(".sidebar-search", "Enter")
    page.locator("ul.search a", has_text="Zebra").first.wait_for()
    assert page.locator("ul.search a").first.inner_text() == "1.1 First chapter"


def check_folds_and_alignment(page):
    text = page.inner_text("article")
    assert "a folded cell's output" in text and "draw_second" not in text
    assert "check()" in text and "Not solved yet" not in page.content()
    assert "Show code: offered\n" in text
    page.locator("article summary").click()  # fails unless the two cells share one fold
    assert "import first" in page.inner_text("details")
    assert "draw_second" in page.inner_text("details")
    alignment = "cell => getComputedStyle(cell).textAlign"
    assert page.locator("td", has_text="prose").evaluate(alignment) in ("left", "start")
    assert page.locator(".dataframe td").first.evaluate(alignment) == "right"


def check_downloads(page, book):
    links = page.locator("a[download]").all()
    notebook, archive = (book / "_site/1_method" / link.get_attribute("href") for link in links)
    assert notebook.read_bytes() == (book / "nbs/1_method/10_wide.ipynb").read_bytes()
    with zipfile.ZipFile(archive) as files:
        assert files.read("wbs_lit_book/nbs/1_method/results/study.csv") == b"runs"
        assert files.read("wbs_lit_book/nbs/1_method/10_wide.ipynb") == notebook.read_bytes()


def check_a_phone(page):
    page.wait_for_selector(".wide-formula")
    figure = page.locator("article img")
    assert figure.bounding_box()["width"] < 375
    figure.click()
    assert figure.bounding_box()["width"] == 900
    for box in [".text_html", ".figure-box", ".wide-formula"]:
        assert page.locator(box).evaluate(
            "box => { box.scrollLeft = 50; return box.scrollLeft }"
        )
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.slow
def test_a_link_to_a_missing_chapter_fails_the_build(book, short_reference, capfd):
    write(book / "nbs/1_method/02_two.ipynb", "# Two\n\n[Next](03_absent.ipynb)")
    with pytest.raises(SystemExit, match="faults"):
        site.build_site(book)
    assert "03_absent" in capfd.readouterr().err


def test_the_link_check_follows_files_pictures_and_anchors(tmp_path):
    (tmp_path / "a b.html").write_text('<p id="here">')
    (tmp_path / "index.html").write_text(
        '<a href="a%20b.html#here"></a><a href="#"></a><a href="https://example.org/x"></a>'
        '<a href="a%20b.html#gone"></a><a href="gone.html"></a><img src="gone.png">'
    )
    assert list(site.broken_links(tmp_path)) == [
        "index.html: a%20b.html#gone",
        "index.html: gone.html",
        "index.html: gone.png",
    ]
