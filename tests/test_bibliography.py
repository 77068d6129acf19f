"""Every work that the book cites is in its one bibliography."""

import re
from pathlib import Path

import nbformat

from wbs_lit._book.citations import link_citations

NBS = Path(__file__).parents[1] / "nbs"
# "Yao (1988)", "Kovács et al. (2023)", and either of them inside brackets, after a comma.
CITATION = re.compile(
    r"([A-Z][\w-]+)(?:'s)?(?: et al\.)?(?: \(|, )((?:19[3-9]|20[0-2])\d[ab]?)[);]"
)


def prose(file):
    cells = nbformat.read(file, 4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


BIBLIOGRAPHY = prose(NBS / "reference.ipynb").split("## Bibliography")[1]
ENTRIES = re.findall(
    r"(?:^- |\*\*The paper)([^()]+)\((\d{4}[ab]?)\)", BIBLIOGRAPHY, re.MULTILINE
)
CITED = {
    citation
    for file in NBS.glob("[0-9]_*/**/*.ipynb")
    for citation in CITATION.findall(" ".join(prose(file).split()))
}


def matches(citation, entry):
    return citation[0] in entry[0] and citation[1] == entry[1]


def test_every_citation_has_an_entry():
    assert CITED
    assert not [cited for cited in CITED if not any(matches(cited, e) for e in ENTRIES)]


def test_every_entry_says_what_we_know_of_the_work():
    entries = BIBLIOGRAPHY.split("\n- ")[1:]
    assert entries and all(entry.rstrip().endswith(".]") for entry in entries)


def test_every_citation_links_to_an_entry_with_its_author_and_year():
    reference = NBS / "reference.ipynb"
    labelled = re.findall(
        r"\[([^\[\]]+)\]\{(#cite-.*?)\}", link_citations(BIBLIOGRAPHY, reference)
    )
    entries = {label: words for words, label in labelled}
    assert len(entries) == len(BIBLIOGRAPHY.split("\n- "))  # the paper's comes before the list
    link = re.compile(r"\[([^\[\]]+)\]\((#cite-.*?)\)")
    for file in NBS.glob("[0-9]_*/**/*.ipynb"):
        text = link_citations(prose(file), reference)
        assert not CITATION.findall(" ".join(link.sub("", text).split())), file.name
        for words, label in link.findall(text):
            assert all(each in entries[label] for each in re.findall(r"[A-Z\d]\w+", words))


def test_code_and_other_links_are_not_taken_for_citations():
    text = "`Yao (1988)`, [Yao (1988)](https://example.org), $x_{Yao (1988)}$ and Yao (1990)."
    assert link_citations(text, NBS / "reference.ipynb") == text
