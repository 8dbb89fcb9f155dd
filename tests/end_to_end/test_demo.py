import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import pytest

from bytewax_mousse.demo.routers import Routers
from mousse_connectors.kafka import Connection, embedded_broker


@contextmanager
def demo(folder, *arguments):
    """Runs in a process group of its own, as a background job, and must leave nothing behind."""
    (folder / "tmp").mkdir()
    # The user's own settings are not the demo's.
    environment = os.environ | {"TMPDIR": str(folder / "tmp"), "MOUSSE_INPUT_IGNORE": "*"}
    shell = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
    with subprocess.Popen(
        [*shell, sys.executable, "-m", "bytewax_mousse", "demo", "--no-browser", *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
            assert process.wait(60) == 0
        finally:
            process.terminate()
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    assert not list((folder / "tmp").iterdir())


def read_until(process, word):
    seen = ""
    for line in process.stdout:
        if word in line:
            return line
        seen += line
    raise AssertionError(f"no {word!r} in:\n{seen}")


def test_the_demo_finds_its_faults_serves_its_page_and_leaves_a_report(tmp_path):
    with demo(tmp_path, "--seconds", "4") as process:
        address = read_until(process, "Dashboard:").split()[-1]
        with build_opener(ProxyHandler({})).open(address) as page:
            assert b"<title>Simulated routers" in page.read()
        printed = process.stdout.read()
    assert len(re.findall("^planted ", printed, re.MULTILINE)) == 12, printed
    found = len(re.findall("^found ", printed, re.MULTILINE))
    assert found == 12, printed
    assert "(wrong)" not in printed
    assert len(re.findall("^back +.*temperature_c", printed, re.MULTILINE)) == 6
    assert len(re.findall("^false alarm ", printed, re.MULTILINE)) <= 2
    assert f"Found {found} of 12 planted faults" in printed
    groups = re.findall("^(one group|recovered) +6 of 12 entities: temperature_c up", printed, re.M)
    assert groups == ["one group", "recovered"], printed
    assert "in 4,800 observations" in printed
    assert "set aside as rejects: 1" in printed
    assert '["Observations","4,800",' in (tmp_path / "mousse-demo.html").read_text("utf-8")


def test_ctrl_c_ends_a_demo_on_the_users_brokers_in_good_order(tmp_path):
    with embedded_broker() as brokers, demo(tmp_path, "--seconds", "16", "-b", brokers) as process:
        name = re.search(r"mousse-demo-\w+", read_until(process, "Kafka:"))[0]
        read_until(process, "planted ")
        os.killpg(process.pid, signal.SIGINT)
        printed = process.stdout.read()
        assert Connection(brokers).partitions([f"{name}.telemetry", f"{name}.changes"])
    assert "Stopped early" in printed
    assert "Traceback" not in printed


def test_in_a_terminal_the_payments_are_found_and_the_page_stays_live_until_ctrl_c(tmp_path):
    brief = "from bytewax_mousse.cli import app, demo; demo._USUAL_SECONDS = 2; app.main()"
    screen, terminal = pty.openpty()
    environment = os.environ | {"BROWSER": "true", "NO_COLOR": "1", "TERM": "dumb"}
    command = [sys.executable, "-c", brief, "demo", "payments"]
    with (
        subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=terminal) as process,
        os.fdopen(screen) as lines,
    ):
        os.close(terminal)
        try:
            printed = ""
            while "stays up" not in printed:
                printed += lines.readline()
            address = re.search(r"Dashboard: (\S+)", printed)[1]
            with build_opener(ProxyHandler({})).open(f"{address}api/fleet") as answer:
                fleet = json.load(answer)
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert "Found 4 of 4 planted faults. False alarms that were major or critical: 0" in printed
    assert "One group: issuer bank-02" in printed
    assert (fleet["warnings"], fleet["states"]["alarmed"] >= 2) == ([], True)
    assert "issuer=bank-02" in (tmp_path / "mousse-demo.html").read_text("utf-8")


def test_the_summary_owns_up_to_misses_and_false_alarms():
    scenario = Routers(seconds=1, seed=0)
    scorecard = scenario.scorecard
    (first, (fault,)), (second, (other_fault,)), *_ = scorecard.incidents.items()
    alarms = [(first, fault.start + 3), (first, fault.start + 9), (second, other_fault.start - 40)]
    lines = [
        scorecard.classify({"entity": name, "seq": seq, "features": []}) for name, seq in alarms
    ]
    assert [line.plain[:11].strip() for line in lines] == ["found", "late/repeat", "false alarm"]
    assert scorecard.verdict(scenario.steps).splitlines() == [
        "Found 1 of 12 planted faults. Late or repeated alarms: 1.",
        "False alarms: 1 in 4,800 observations; arl=10000 allows 0.5 on average.",
    ]
