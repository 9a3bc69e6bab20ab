"""The manual's links lead somewhere, on GitHub as in a clone, and its commands exist."""

import re
import shlex
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import typer.main
from markdown_it import MarkdownIt

import rtspindle
from rtspindle.cli import _build_app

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


def test_every_command_in_the_manual_has_the_options_that_it_is_given():
    blocks = (token.content for page in PAGES for token in parse(page) if token.info == "sh")
    lines = [line for block in blocks for line in re.findall(r"(?m)^(?:time )?rtspindle (.+)", block)]
    assert len(lines) > 50
    app = typer.main.get_command(_build_app([]))
    for line in lines:
        command, words = app, shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {name for each in command.params for name in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known, line


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {rtspindle.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {rtspindle.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
