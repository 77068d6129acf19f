"""The real site builds with no fault, and things can be looked up in it."""

import re
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from urllib.parse import quote

import pytest

from wbs_lit._book.site import build_site

OWN_DATA, SEVERAL = "4_practice/10_your_own_data", "4_practice/09_several_series"
QUERIES = {
    "missing values": OWN_DATA,
    "NaN": OWN_DATA,
    "Excel": OWN_DATA,
    "seasonality": OWN_DATA,
    "command line": OWN_DATA,
    "multivariate": SEVERAL,
    "multiple columns": SEVERAL,
    "outliers": "4_practice/05_noise",
    "variance": "4_practice/02_contrasts",
    "confidence interval": "4_practice/08_uncertainty",
    "p-value": "4_practice/08_uncertainty",
    "intervention": "4_practice/11_did_the_law_work",
    "install": "index",
    "read_series": "api/wbs_lit",
}


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def address(tmp_path):
    """Serve the site, since a browser fetches no snippets from files."""
    handler = partial(Quiet, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.slow
def test_the_site_builds_and_serves_as_a_reference(tmp_path, address, request):
    # One test, so that the site is built once. It is built even where there is no browser.
    build_site(Path(__file__).parents[1], site := tmp_path / "site")
    for file in site.rglob("*.html"):
        assert not re.search(r'<img alt="[^"]*\.png"', file.read_text("utf-8")), file.name
    page = request.getfixturevalue("page")
    for check in (check_the_search, check_the_links, check_the_sidebar, check_copying):
        check(page, address)


def results(page, address, query):
    """The pages that a search finds, best first."""
    page.goto(f"{address}/search.html?q={quote(query)}")
    page.get_by_text("Search Results").wait_for()
    links = page.locator("ul.search a").evaluate_all("all => all.map(a => a.pathname)")
    return [link.removeprefix("/").removesuffix(".html") for link in links]


def check_the_search(page, address):
    page.route(re.compile(r"/\d_"), lambda route: route.abort())  # ranks need no snippets
    for query, wanted in QUERIES.items():
        found = results(page, address, query)
        assert wanted in found[:3], (query, found[:3])
    assert "api/wbs_lit.finance" not in results(page, address, "NaN")[:5]
    page.unroute_all()
    # That chapter imports this name in a fold, and its prose has formulas beside "surprise".
    assert SEVERAL not in results(page, address, "checked_period")
    results(page, address, "surprise")
    snippet = page.locator("ul.search li", has_text="Several series").locator("p").first
    assert "surprise" in snippet.inner_text() and "\\" not in snippet.inner_text()


def check_the_links(page, address):
    def follow(words):
        page.locator("article").get_by_role("link", name=words, exact=True).first.click()
        page.wait_for_load_state()

    page.goto(f"{address}/1_method/00_introduction.html")
    follow("Cobb (1978)")
    assert page.locator(":target").inner_text() == "Cobb, G. W. (1978)"
    page.goto(f"{address}/3_proofs/04_noise.html")
    follow("Solutions")
    page.locator(":target h2").get_by_text("How large can the noise be?").click()
    page.wait_for_url("**/04_noise.html#exercises")
    page.goto(f"{address}/{OWN_DATA}.html")
    follow("seg.diagnose()")
    assert page.url.endswith("#wbs_lit.Segmentation.diagnose")
    entry = page.locator("dl:has(> [id='wbs_lit.wbs'])")
    assert entry.get_by_role("link", name="SolutionPath").count()
    entry.get_by_role("link", name="1.4 Wild binary segmentation").click()
    page.wait_for_url("**/04_wild_binary_segmentation.html")


def check_the_sidebar(page, address):
    for name in (OWN_DATA, "5_internals/course/slides"):
        page.goto(f"{address}/{name}.html")
        assert 0 < page.locator(".current-page > a").bounding_box()["y"] < 900
    page.goto(f"{address}/index.html")
    assert page.locator("article p").first.inner_text().startswith("Find when a series changed")


def check_copying(page, address):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.goto(f"{address}/api/wbs_lit.html")
    page.locator("dl:has(> [id='wbs_lit.ssic']) button.copybtn").click()
    exec(page.evaluate("navigator.clipboard.readText()"), names := {})
    assert len(names["flow"]) == 100
