import json

import pytest

from bytewax_mousse.cli.app import main
from bytewax_mousse.display.lines import moved_features
from mousse_connectors.kafka import embedded_broker
from tests.pipeline.pages.records import change, outputs, residuals
from tests.pipeline.pages.topics import publish, publish_raw

NASTY = "[red]leaf\x1b[2J\x9b\n7"


@pytest.fixture(scope="module")
def brokers():
    with embedded_broker() as address:
        first = outputs(residuals("a", [19, 20]), change("a", 20), reasons=["not JSON: byte 0"])
        second = outputs(residuals(NASTY, [30], time=[None]), change(NASTY, 30, feature=NASTY))
        publish(address, first, second)
        publish(address, first, name="as-json", changes_format="json")
        yield address


@pytest.fixture
def tail(brokers, capfd):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["tail", *arguments, "--brokers", brokers, "--until-end"])
        printed = capfd.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return run


@pytest.mark.parametrize("topic", ["mousse.changes", "as-json.changes"])
def test_a_change_reads_the_same_in_either_format(tail, topic):
    line = " ".join(tail(topic, "--entity", "a").out.split())
    assert line == "2026-01-01 00:20:00Z a #20 level since #18 cpu 60 (expected 20)"


def test_a_small_move_of_a_large_value_is_not_rounded_away():
    feature = {"name": "bytes", "observed": 5_000_003_000.0, "expected": 5e9}
    line = moved_features({"features": [feature]}, most=1)
    assert line.plain == "bytes 5.000003G (expected 5G)"


def test_residuals_come_one_to_a_line(tail):
    warming, ok, undated = tail("mousse.residuals").out.splitlines()
    assert "warming" in warming
    assert "score 1.00/4.00" in ok
    assert undated.startswith(r"[red]leaf\x1b[2J\x9b\n7")


def test_a_reject_shows_its_place_reason_and_bytes(tail):
    line = tail("mousse.rejects", "--entity", "k").out
    assert line == "metrics:0@0  not JSON: byte 0  key=k  value=\\xff\\x1b[2J\n"


@pytest.mark.parametrize("topic", ["mousse.changes", "mousse.residuals", "mousse.rejects"])
@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_no_record_can_drive_the_terminal(tail, topic, flags):
    printed = tail(topic, *flags).out
    assert printed
    assert printed.replace("\n", "").isprintable()


def test_json_keeps_the_text_exactly(tail):
    lines = tail("mousse.changes", "--json").out.splitlines()
    assert {json.loads(line)["entity"] for line in lines} == {"a", NASTY}


def test_last_skips_the_older_messages(tail):
    assert len(tail("mousse.residuals", "--last", "1").out.splitlines()) == 1
    assert tail("mousse.residuals", "--last", "0").out == ""


def test_a_stray_message_is_skipped_with_a_warning(tail, brokers):
    publish_raw(brokers, "mixed.changes", b"hello")
    publish(brokers, outputs(residuals("a", [20]), change("a", 20)), name="mixed")
    printed = tail("mixed.changes")
    assert "neither Arrow nor a JSON object" in printed.err
    assert "cpu 60" in printed.out


def test_the_wrong_topic_is_explained(tail, brokers):
    publish_raw(brokers, "metrics", *[b'{"cpu": 3}'] * 50)
    assert "not an output topic" in tail("metrics", status=2).err
    assert "did you mean mousse.changes?" in tail("mousse.change", status=2).err
