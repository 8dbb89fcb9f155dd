"""The snippets of docs/files.md and docs/settings.md do what the pages say."""

import json
import re
import shlex
from pathlib import Path

import pytest

from bytewax_mousse.settings import Settings, load_settings
from bytewax_mousse.settings.catalogue import catalogue
from docs import make_settings
from mousse_connectors.kafka import embedded_broker
from tests.command import mousse
from tests.manual import snippets

SETTINGS = make_settings.PAGE.read_text(encoding="utf-8")


def test_the_reference_is_current_and_whole():
    assert make_settings.page() == SETTINGS, "run: python docs/make_settings.py"
    assert [name for name, each in catalogue(Settings).items() if not each.description] == []


def test_the_example_file_loads(tmp_path):
    (path := tmp_path / "mousse.toml").write_text(*snippets("docs/settings.md", "toml"))
    settings = load_settings(path)
    assert (settings.input.entity, settings.kafka["sasl.username"]) == (("host",), "mousse")


@pytest.mark.parametrize(
    ("variable", "value", "toml"), re.findall(r"\| `(MOUSSE_\w+)=(.*?)` \| `(.*?)` \|", SETTINGS)
)
def test_each_variable_sets_what_the_table_says(tmp_path, monkeypatch, variable, value, toml):
    monkeypatch.setenv("MOUSSE_INPUT_SCHEMA_REGISTRY_URL", "https://registry.example")
    (path := tmp_path / "mousse.toml").write_text(toml)
    from_file = load_settings(path)
    assert from_file != load_settings()
    monkeypatch.setenv(variable, value)
    assert load_settings() == from_file


def test_the_commands_of_the_files_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(*snippets("docs/files.md", "python"), {})
    with embedded_broker() as address:
        script = "".join(snippets("docs/files.md", "sh")).replace("localhost:9092", address)
        for line in script.splitlines():
            ran = mousse(*shlex.split(line)[1:])
            assert "Sent 1,200 records" in ran.err if "produce" in line else "web-2" in ran.out
            assert "1 of 1" in ran.err or "--labels" not in line
    assert {"fleet.html", "changes.csv", "residuals.parquet"} < {f.name for f in Path().iterdir()}


def test_the_sample_output_is_that_of_the_files_page(tmp_path, monkeypatch):
    def without_estimates(text):
        """They vary with the detector and the processor."""
        return re.sub(r"\d+\.\d+", "", text).split()

    monkeypatch.chdir(tmp_path)
    exec(*snippets("docs/files.md", "python"), {})
    printed = mousse("detect", "fleet.csv").out
    assert without_estimates(printed) == without_estimates(*snippets("docs/files.md", "text"))

    (change,) = mousse("detect", "fleet.csv", "--json").records
    shown = json.loads(*snippets("docs/outputs.md", "json"))
    assert without_estimates(json.dumps(change)) == without_estimates(json.dumps(shown))
