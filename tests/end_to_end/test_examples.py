"""The examples, from raw messages to named alarms, by the commands that the manual gives."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from bytewax_mousse.settings import load_settings
from tests.command import mousse
from tests.manual import snippets

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"


def python(*arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def payments():
    return python(EXAMPLES / "payments/payments.py")


@pytest.fixture
def detect(tmp_path):
    def changes(messages, settings):
        path = tmp_path / "messages.jsonl"
        path.write_text(messages)
        return mousse("detect", path, "--config", EXAMPLES / settings, "--json").records

    return changes


def names(change):
    return [feature["name"] for feature in change["features"]]


def test_routers_by_way_of_telegraf(detect):
    bad_link, silent = detect(python(EXAMPLES / "routers/telegraf.py"), "routers/mousse.toml")
    assert (bad_link["entity"], names(bad_link)[0]) == ("core-1", "net.err_in{interface=eth2}")
    assert bad_link["onset_time"].startswith("2025-01-01T10:40:00")
    assert (silent["entity"], silent["kind"]) == ("core-2", "silence")


def test_the_payments_recipe_prints_what_the_manual_shows(payments, tmp_path):
    (tmp_path / "payments.jsonl").write_text(payments)
    settings = EXAMPLES / "payments/mousse.toml"
    printed = mousse("detect", tmp_path / "payments.jsonl", "--config", settings).out
    (shown,) = snippets("docs/transactions.md", "text")
    for line in filter(None, shown.splitlines()):
        assert " ".join(line.split()).removesuffix(" …") in " ".join(printed.split())


def test_the_view_of_cards_finds_the_one_that_is_taken_over(detect, payments):
    changes = detect(payments, "payments/views.toml")
    (change,) = (each for each in changes if each["entity"].startswith("card="))
    assert (change["entity"], change["time"][:13]) == ("card=card-007", "2025-09-04T21")
    assert set(names(change)) == {"amount.mean", "country=BR"}


def test_the_operator_in_a_dataflow_of_ones_own():
    printed = python("-m", "bytewax.run", "examples.own_dataflow")
    assert printed == "pump-2 changed at reading 300: pressure is 2.7, expected 3.7\n"


@pytest.mark.parametrize("page", ["inputs.md", "network-telemetry.md", "transactions.md"])
def test_the_manuals_settings_load(page, tmp_path):
    for block in snippets(f"docs/{page}", "toml") or [""]:
        (tmp_path / "mousse.toml").write_text(block)
        settings = load_settings(tmp_path / "mousse.toml")
        assert settings != load_settings()


@pytest.mark.parametrize(
    ("page", "files"),
    [("network-telemetry.md", "routers/*.toml"), ("transactions.md", "payments/*.toml")],
)
def test_the_manual_shows_the_examples_own_settings(page, files):
    shown = list(map(tomllib.loads, snippets(f"docs/{page}", "toml")))
    for path in EXAMPLES.glob(files):
        assert tomllib.loads(path.read_text()) in shown


def test_the_operator_page_runs():
    assert python("-c", "\n".join(snippets("docs/operator.md", "python"))) == "".join(
        snippets("docs/operator.md", "text")
    )


@pytest.mark.parametrize(
    ("place", "entity", "feature"),
    [
        (0, "checkout/pod-2", "http.server.request.duration.p"),
        (1, "api-2:9100", "http_requests_total{code=500,job=api}"),
    ],
)
def test_the_quickstarts_of_open_telemetry_and_prometheus(tmp_path, place, entity, feature):
    writing, detecting = snippets("docs/network-telemetry.md", "sh")[place].splitlines()
    _, script, _, name = writing.split()
    assert detecting == f"mousse detect {name}"
    (tmp_path / name).write_text(python(script))
    first = next(
        it for it in mousse("detect", tmp_path / name, "--json").records if it["seq"] >= 299
    )
    assert (first["entity"], first["seq"] < 310) == (entity, True)
    assert names(first)[0].startswith(feature)
