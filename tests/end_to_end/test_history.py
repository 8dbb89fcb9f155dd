"""A new deployment that starts from history, by the commands of docs/calendar.md."""

import re
import shlex
import subprocess
import sys
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.command import mousse
from tests.end_to_end.service.harness import read_topic
from tests.manual import snippets
from tests.pipeline.calendar.shops import ARL, at, row, shop, table

pytestmark = pytest.mark.kafka

FROM_A_TOPIC, FROM_A_FILE = snippets("docs/calendar.md", "sh")
FLEET = {"closed": shop(closed=(0, 24)), "open": shop(1), "was broken": shop(2)}
FLEET["was broken"][row(10, day=18) : row(12, day=18), 2] += 500
ROWS = pa.Table.from_batches([table(FLEET)])[: len(FLEET) * row(12)]
PAST = len(FLEET) * row(9, day=21)


@pytest.fixture
def deploy(kafka, tmp_path, monkeypatch):
    """Runs the service's command on a topic, stopped between its parts. Returns the incidents."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MOUSSE_METRICS_PORT", "0")
    topic, name = kafka.new_topic(3), f"mousse-{uuid.uuid4().hex[:8]}"

    def run(command, parts):
        words = shlex.split(command.replace("localhost:9092", kafka.address))
        words[words.index("metrics")] = topic
        words += ["--name", name, "--arl", str(ARL), "--until-end"]
        for part in parts:
            pq.write_table(part, "part.parquet")
            mousse("produce", "part.parquet", "-b", kafka.address, "-t", topic)
            program = [sys.executable, "-m", "bytewax_mousse", *words[1:]]
            done = subprocess.run(program, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        values = (each.value() for each in read_topic(kafka.address, f"{name}.incidents"))
        return [pa.ipc.open_stream(value).read_all().to_pylist()[0] for value in values]

    return run


def assert_only_the_closed_shop_pages(records):
    paging = [each for each in records if not each["muted"]]
    assert {(it["entity"], it["kind"], it["state"]) for it in paging} == {
        ("closed", "calendar", "open")
    }
    assert row(7) <= paging[0]["seq"] <= row(9)


def test_from_a_topic(deploy):
    assert f"{at(9, day=21)}".startswith(re.search(r"--mute-until (\S+)Z", FROM_A_TOPIC)[1])
    records = deploy(FROM_A_TOPIC, [ROWS[:PAST], ROWS[PAST:]])
    assert_only_the_closed_shop_pages(records)
    assert "critical" in {each["band"] for each in records if each["entity"] == "was broken"}


def test_from_a_file(deploy):
    learning, running = FROM_A_FILE.splitlines()
    pq.write_table(ROWS[:PAST], "history.parquet")
    mousse(*shlex.split(learning)[1:], "--arl", ARL)
    records = deploy(running, [ROWS[PAST : PAST + 2], ROWS[PAST + 2 :]])
    assert_only_the_closed_shop_pages(records)
    assert not any(each["muted"] for each in records)
