"""`mousse mute`, `unmute` and `accept`, against a running service."""

import shutil

import pytest

from mousse_connectors.kafka import CheckedProducer, Connection
from tests.command import mousse
from tests.end_to_end.service.harness import Feed

pytestmark = pytest.mark.kafka


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr("bytewax_mousse.service.control._NEXT_RECEIPT_SECONDS", 0.5)
    monkeypatch.setattr("bytewax_mousse.service.control._FIRST_RECEIPT_SECONDS", 60)


def latest(service):
    return {row["entity"]: row for row in service.rows("incidents")}


def test_commands_take_effect_once_and_a_replay_repeats_them(kafka, new_service, monkeypatch):
    feed = Feed(kafka.address, kafka.new_topic(2), entities=(2, 1), features=5)
    service = new_service(feed.topic)
    service.settings["detector_arl"] = 1e7

    def tell(*arguments, status=0):
        ran = mousse(*arguments, "-b", kafka.address, "--name", service.name, status=status)
        return " ".join((ran.out + ran.err).split())

    assert "which `mousse run` creates" in tell("mute", "e0", "--for", "1h", status=2)
    run = service.start()
    service.catches_up(feed.send(80), run)  # All three break at about row 70.
    assert "Muted 2 open incidents. 2 partitions have obeyed" in tell(
        "mute", "e[02]", "--for", "2h"
    )
    assert [latest(service)[name]["muted"] for name in ("e0", "e1", "e2")] == [True, False, True]
    assert tell("mute").startswith("e[02] until 20")
    service.catches_up(feed.send(5), run)
    accepted = latest(service)["e1"]["id"]
    assert "Accepted 1 open incident" in tell("accept", accepted[:12])
    assert "has ended already, as settled" in tell("accept", accepted, status=2)
    assert "has no incident" in tell("accept", "0123456789", status=2)
    service.catches_up(feed.send(5), run)
    before = service.rows("incidents")
    run.kill()

    producer = CheckedProducer(Connection(kafka.address))
    producer.send(f"{service.name}.commands", b"command 1", b"{", partition=0)
    producer.flush()
    shutil.rmtree(service.state)
    assert "not a command" in service.run_to_end()
    assert service.rows("incidents") == before

    monkeypatch.setattr("bytewax_mousse.service.control._FIRST_RECEIPT_SECONDS", 0)
    assert "has not answered" in tell("unmute", "*")
    assert tell("mute") == "No mute is in force."
    for _ in range(2):
        service.run_to_end()
        feed.send(5)
    # Had the replay lost the mute or the acceptance, there would be other records than these.
    new = [row for row in service.rows("incidents") if row not in before]
    assert {(row["entity"], row["muted"]) for row in new} == {("e0", False), ("e2", False)}
    revisions = [(row["id"], row["revision"]) for row in service.rows("incidents")]
    assert len(set(revisions)) == len(revisions)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["db-*"], "give either --for"),
        (["--for", "1h"], "name the entities"),
        (["db-*", "--for", "soon"], "--for is 'soon', not a duration"),
        (["db-*", "--for", "0s"], "longer than 0"),
        (["db-*", "--until", "noon"], "--until is 'noon', not a time"),
        (["db-*", "--until", "9999-01-01"], "between the years"),
    ],
)
def test_a_mistake_in_a_mute_is_explained(arguments, complaint):
    assert complaint in " ".join(mousse("mute", *arguments, status=2).err.split())
