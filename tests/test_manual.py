"""The manual's links lead somewhere, on GitHub as in a clone."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("[!.]*/*.md")])


def parse(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def anchors(page):
    tokens = parse(page)
    titles = [tokens[at + 1].content for at, token in enumerate(tokens) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def relative_links(page):
    """Each as its file and its anchor."""
    for token in parse(page):
        for child in token.children or ():
            if child.type in ("link_open", "image"):
                link = urlsplit(child.attrGet("href") or child.attrGet("src"))
                if not link.scheme:
                    file = page.parent / unquote(link.path) if link.path else page
                    yield file.resolve(), unquote(link.fragment)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in relative_links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    listed = {file for file, _ in relative_links(ROOT / "README.md")}
    assert {page.resolve() for page in PAGES if page.name != "README.md"} <= listed
