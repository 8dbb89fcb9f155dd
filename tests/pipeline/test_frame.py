"""What every command shares: help, exit statuses, pipes and the terminal's safety."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bytewax_mousse.cli import detect
from bytewax_mousse.cli.app import COMMANDS, main
from bytewax_mousse.errors import RunError, UsageError
from mousse_connectors.errors import InputError, TransportError
from mousse_connectors.printable import safe
from mousse_core import StateError
from tests.command import mousse


def test_help_lists_every_command_and_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bytewax_mousse", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in COMMANDS)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "pyarrow", "bytewax", "confluent_kafka"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(name):
    printed = mousse(name, "-h").out
    assert f"Usage: mousse {name}" in printed
    assert "<bool>" not in printed
    assert "[[" not in printed


def test_version_and_a_mistyped_command():
    assert mousse("--version").out.startswith("bytewax-mousse ")
    assert "'detect'" in mousse("detetc", status=2).err


@pytest.mark.parametrize(
    ("kind", "status"),
    [(UsageError, 2), (InputError, 2), (RunError, 1), (TransportError, 1), (StateError, 1)],
)
def test_a_known_failure_is_one_line_even_when_wrapped(monkeypatch, kind, status):
    def fail():
        raise RuntimeError from kind("it [b]broke\x1b[2J")

    monkeypatch.setattr(detect, "command", fail)
    assert mousse("detect", status=status).err == "error: it [b]broke\\x1b[2J\n"


def test_a_bug_keeps_its_traceback(monkeypatch):
    monkeypatch.setattr(detect, "command", lambda: {}["key"])
    with pytest.raises(KeyError):
        main(["detect"])


@given(st.text() | st.binary(), st.integers(1, 20))
def test_safe_text_is_printable_and_bounded(text, limit):
    assert safe(text).isprintable()
    assert len(safe(text, limit)) <= limit
