"""docs/quickstart.md, followed from top to bottom against the embedded broker."""

import json
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from mousse_connectors.kafka import embedded_broker
from tests.command import mousse

PAGE = Path(__file__).resolve().parents[2] / "docs" / "quickstart.md"
MOUSSE = [sys.executable, "-m", "bytewax_mousse"]


def run(command):
    """What a command of the page prints."""
    program, *arguments = shlex.split(command)
    assert program == "mousse"
    if arguments[0] == "dashboard":
        return look_at_dashboard(arguments)
    if arguments[0] == "run":  # The service takes over its process's signals and logging.
        return subprocess.check_output([*MOUSSE, *arguments], text=True)
    return mousse(*arguments).out


def look_at_dashboard(arguments):
    command = [*MOUSSE, *arguments, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = process.stdout.readline()
            deadline = time.monotonic() + 120
            while not (changes := changes_at(printed.split()[-1])):
                assert time.monotonic() < deadline
                time.sleep(0.2)
        finally:
            process.terminate()
    assert [change["entity"] for change in changes] == ["web-2"]
    return printed


def changes_at(address):
    with build_opener(ProxyHandler({})).open(f"{address}api/fleet") as response:
        return json.load(response)["changes"]


def without_estimates(text):
    """Their last digits may differ between processors."""
    return re.sub(r"\(expected [\d.]+\)", "", text)


def test_the_page_does_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MOUSSE_METRICS_PORT", "0")
    commands, printed = [], ""
    with embedded_broker() as address:
        page = PAGE.read_text(encoding="utf-8").replace("localhost:9092", address)
        for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
            if language == "python":
                exec(block, {})
            elif language == "toml":
                Path("mousse.toml").write_text(block)
            elif language == "sh":
                commands.append(block.split()[1])
                printed = run(block)
            elif language == "text":
                assert without_estimates(printed).endswith(without_estimates(block))
        state, rejects, reset = re.findall(r"`(mousse \w+ [^`]*mousse\.toml[^`]*)`", page)
        assert "web-2" in run(state)
        assert run(f"{rejects} --until-end") == ""
        run(reset)
    assert commands == ["produce", "check", "check", "run", "tail", "dashboard"]
