"""docs/quickstart.md, followed from top to bottom against the embedded broker."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from mousse_connectors.kafka import embedded_broker
from tests.command import mousse
from tests.end_to_end.service.harness import wait_until
from tests.manual import ROOT, blocks

PAGE = "docs/quickstart.md"
MOUSSE = [sys.executable, "-m", "bytewax_mousse"]


def run(command):
    """What a command of the page prints."""
    program, *arguments = shlex.split(command)
    assert program == "mousse"
    if arguments[0] == "dashboard":
        return look_at_dashboard(arguments)
    if arguments[0] in ("run", "notify"):  # They take over their process's signals and logging.
        return subprocess.check_output([*MOUSSE, *arguments], text=True)
    return mousse(*arguments).out


def look_at_dashboard(arguments):
    command = [*MOUSSE, *arguments, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = process.stdout.readline()
            (group,) = wait_until(lambda: broken_at(printed.split()[-1]), "it shows an incident")
        finally:
            process.terminate()
    assert [each["entity"] for each in group["members"]] == ["web-2"]
    return printed


def broken_at(address):
    with build_opener(ProxyHandler({})).open(f"{address}api/fleet") as response:
        return json.load(response)["incidents"]["open"]["groups"]


def without_estimates(text):
    """They vary with the detector and the processor."""
    return re.sub(r"[\d.]+ \(expected [^)]+\)", "", text)


def test_the_page_does_what_it_says(tmp_path, monkeypatch, alertmanager):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MOUSSE_METRICS_PORT", "0")
    commands, printed = [], ""
    with embedded_broker() as address:
        for language, written in blocks(PAGE):
            block = written.replace("localhost:9092", address)
            block = block.replace("http://localhost:9093", alertmanager.url)
            if language == "python":
                exec(block, {})
            elif language == "toml":
                Path("mousse.toml").write_text(block)
            elif language == "sh":
                commands.append(block.split()[1])
                printed = run(block)
                if commands[-1] == "notify":
                    (page,) = wait_until(lambda: alertmanager.inbox.bodies, "a page arrives")
                    printed = page["commonAnnotations"]["summary"] + "\n"
            elif language == "text":
                assert without_estimates(printed).endswith(without_estimates(block))
        page = (ROOT / PAGE).read_text(encoding="utf-8")
        state, rejects, reset = re.findall(r"`(mousse \w+ [^`]*mousse\.toml[^`]*)`", page)
        assert "web-2" in run(state)
        assert run(f"{rejects} --until-end") == ""
        run(reset)
    assert commands == ["produce", "check", "check", "run", "tail", "dashboard", "notify"]
