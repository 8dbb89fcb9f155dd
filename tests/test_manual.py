"""What holds for the manual as a whole. Each area's tests run the snippets of its own pages."""

import doctest
import importlib
import re

import pytest

from tests.manual import ROOT, snippets

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def run_python(page):
    (snippet,) = snippets(page, "python")
    names = {}
    exec(snippet, names)
    return snippet, names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


def test_the_readmes_snippet_prints_what_it_says(capsys):
    snippet, _ = run_python("README.md")
    assert capsys.readouterr().out == snippet.rsplit("# ", 1)[1]


def test_the_snippet_on_limits_runs():
    assert run_python("docs/choosing-arl.md")[1]["detector"].config.arl == 100_000


@pytest.mark.parametrize("module", ["bank", "coverage", "detector", "threshold"])
def test_the_cores_docstring_examples_hold(module):
    outcome = doctest.testmod(importlib.import_module(f"mousse_core.{module}"))
    assert outcome.attempted > 0 == outcome.failed
