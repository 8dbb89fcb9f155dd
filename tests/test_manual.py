"""What holds for the manual as a whole. Each area's tests run the snippets of its own pages."""

import doctest
import importlib
import json
import re

import pyarrow.parquet as pq
import pytest

from bytewax_mousse.settings import load_settings
from tests.command import mousse
from tests.manual import ROOT, snippets

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
MODULES_WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in ROOT.glob("mousse_core/**/*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_settings_on_a_page_load(page, tmp_path):
    for snippet in snippets(page, "toml"):
        (tmp_path / "mousse.toml").write_text(snippet)
        assert load_settings(tmp_path / "mousse.toml") != load_settings()


@pytest.mark.parametrize(
    ("page", "place", "setting", "features"),
    [
        ("inputs.md", 0, None, {"cpu.user", "cpu.system"}),
        ("inputs.md", 1, "records", {"in{port=p1}", "in{port=p2}"}),
        ("concepts.md", 0, None, {"cpu", "latency_ms"}),
    ],
)
def test_a_sample_message_gives_the_features_named(tmp_path, page, place, setting, features):
    """The residual vector names them, once the message has been repeated through the warm-up."""
    message = json.loads(snippets(f"docs/{page}", "json")[place])
    time = "ts" if "ts" in message else "time"
    lines = (json.dumps(message | {time: 1_700_000_000 + row}) for row in range(40))
    (data := tmp_path / "messages.jsonl").write_text("\n".join(lines))
    shown = [each for each in snippets(f"docs/{page}", "toml") if f"\n{setting} =" in each]
    config, saved = tmp_path / "mousse.toml", tmp_path / "residuals.parquet"
    config.write_text("".join(shown) + "[output]\nresidual_vector = true\n")
    mousse("detect", data, "--config", config, "--residuals", saved)
    assert set(dict(pq.read_table(saved).to_pylist()[-1]["residual_vector"])) == features


def test_the_readmes_snippet_prints_what_it_says(capsys):
    snippet, _ = run_python("README.md")
    assert capsys.readouterr().out == snippet.rsplit("# ", 1)[1]


def test_the_snippet_on_limits_runs():
    assert run_python("docs/choosing-arl.md")[1]["detector"].config.arl == 100_000


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_the_cores_docstring_examples_hold(module):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted > 0 == outcome.failed
