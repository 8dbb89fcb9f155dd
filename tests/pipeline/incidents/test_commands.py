from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bytewax_mousse.partition import commands
from bytewax_mousse.partition.commands import Accept, Mute, Unmute
from bytewax_mousse.partition.detect.maintenance import MaintenanceSchedule
from tests.pipeline.incidents.fleets import (
    ONSET,
    STEP,
    Running,
    host,
    latest,
    rules,
    stepped,
    window,
)

ROW = STEP * 10**9


def muted(records):
    return [(each["entity"], each["muted"]) for each in records]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_mute_holds_at_once_for_its_entities_and_for_its_time(restarts):
    running = Running({"db-1": stepped(600), "web-1": stepped(600)})
    running.until(420)
    told = running.tell(Mute(entities=("db-*",), duration=100 * ROW))
    assert muted(told) == [("db-1", True)]
    assert told[0]["offset"] == running.processor.next_offset
    if restarts:
        running.restart()
    running.until(450)
    assert len(running.processor.mutes()) == 1
    own = [each for each in running.until(600) if each["entity"] == "db-1"]
    assert [each["muted"] for each in own] == [each["seq"] <= 520 for each in own]
    assert 521 in [each["seq"] for each in own]
    assert running.processor.mutes() == []


def test_a_mute_of_features_spares_the_entitys_other_faults_and_its_silence():
    fleet = {"a": stepped(600), "b": host(600, 1), "c": host(600, 2)}
    fleet["a"][450:, 1] += 50
    fleet["a"][550:] = np.nan
    running = Running(fleet, {"silence": "10m"})
    running.tell(Mute(entities=("*",), features=("lat*",), duration=10**4 * ROW))
    assert [each["muted"] for each in latest(running.until(600))] == [True, False, False]


def test_an_unmute_lifts_only_the_patterns_that_it_names():
    running = Running({"db-1": stepped(450), "web-1": stepped(450)})
    running.tell(Mute(entities=("db-*", "web-*"), duration=10**4 * ROW))
    assert all(each["muted"] for each in running.until(420))
    assert muted(running.tell(Unmute(entities=("web-*",)))) == [("web-1", False)]
    assert muted(running.tell(Unmute(entities=("*",)))) == [("db-1", False)]


def test_an_accepted_level_is_normal_and_a_move_from_it_is_a_new_incident():
    values = stepped(900, size=100)
    values[700:, 0] += 200
    running = Running({"a": values})
    (incident,) = latest(running.until(410))
    assert running.tell(Accept(incident="another")) == []
    assert [each["state"] for each in running.tell(Accept(incident=incident["id"]))] == ["settled"]
    assert running.tell(Accept(incident=incident["id"])) == running.until(700) == []
    (later,) = latest(running.until(900))
    assert (later["onset_seq"], later["state"]) == (700, "open")
    assert later["features"][0]["expected"] == pytest.approx(200, abs=5)


def test_a_silence_can_be_accepted():
    fleet = {name: host(700, seed) for seed, name in enumerate("abc")}
    fleet["a"][ONSET:600] = np.nan
    running = Running(fleet, {"silence": "10m"})
    (incident,) = running.until(450)
    assert [each["state"] for each in running.tell(Accept(incident=incident["id"]))] == ["settled"]
    assert running.until(700) == []


@given(st.binary() | st.binary().map(lambda data: b'{"command":"mute",%s}' % data))
def test_other_bytes_are_no_command(data):
    with pytest.raises(ValueError, match="not a command"):
        commands.decode(data)


def test_a_command_survives_its_encoding():
    for command in Mute(entities=("a",), until=5), Unmute(entities=("*",)), Accept(incident="x"):
        assert commands.decode(commands.encode(command)) == command


@pytest.mark.parametrize(
    ("written", "own_zone", "usual_zone", "summer_hour"),
    [
        ("2026-03-24T05:00:00", "Europe/Berlin", None, 5),
        ("2026-03-24T05:00:00+01:00", None, "Europe/Berlin", 5),
        ("2026-03-24T04:00:00Z", None, "Europe/Berlin", 6),
        ("2026-03-24T05:00:00+01:00", "UTC", "Europe/Berlin", 6),
    ],
)
def test_a_weekly_window_follows_its_zone_into_summer(written, own_zone, usual_zone, summer_hour):
    end = written.replace(":00:00", ":59:00")
    given = rules(
        maintenance=[{"start": written, "end": end, "every": "7d", "time_zone": own_zone}]
    )
    schedule = MaintenanceSchedule(given.maintenance, usual_zone)
    hours = int(datetime(2026, 3, 1, tzinfo=UTC).timestamp()) + 3600 * np.arange(24 * 365)
    inside = schedule.covers(pa.array(["a"] * len(hours)), hours * 10**9)
    local = [datetime.fromtimestamp(it, ZoneInfo("Europe/Berlin")) for it in hours[inside].tolist()]
    assert len(local) == 49
    assert {(it.weekday(), it.hour, bool(it.dst())) for it in local} == {
        (1, 5, False),
        (1, summer_hour, True),
    }
    assert all(schedule.at("a", 10**9 * hour)[0] for hour in hours[inside].tolist())


def test_a_snapshot_writes_the_models_of_a_window_only_once():
    running = Running(
        {f"h{seed}": host(200, seed) for seed in range(5)}, maintenance=window(100, 150)
    )
    running.until(110)
    parts, stored = running.processor.spillable_parts(), {}
    parts["aside"].use_spill_reader(lambda slots: [stored[slot] for slot in slots])
    before, spill = len(running.processor.to_bytes()), parts["aside"].spill()
    stored |= {slot: spill.record(slot) for slot in spill.slots}
    assert len(running.processor.to_bytes()) <= before - sum(map(len, stored.values())) + 100
    running.until(120)
    assert (len(stored), parts["aside"].spill().slots) == (5, [])
    running.until(200)
    spill = parts["aside"].spill()
    assert [spill.record(slot) for slot in spill.slots] == [None] * 5
