"""An incident is one fault: what opens one, what keeps it open, and what its records show."""

import numpy as np
import pytest

from bytewax_mousse.partition.incidents.tracker import MOST_OPEN
from tests.pipeline.incidents.fleets import ONSET, host, latest, stepped, steps


def names(incident):
    return {each["name"] for each in incident["features"]}


def test_a_later_fault_has_its_own_incident_onset_and_end():
    values = stepped(900)
    values[600:700, 3:5] = 0
    records = steps({"a": values})
    first, second = latest(records)
    assert (names(first), first["state"], first["also_open"]) == ({"latency"}, "open", [])
    assert (names(second), second["onset_seq"]) == ({"disk", "errors"}, 600)
    assert (second["state"], second["end_seq"]) == ("recovered", 700)
    assert all(each["also_open"] == [first["id"]] for each in records if each["id"] == second["id"])
    assert first["severity"] == pytest.approx(steps({"a": stepped(900)})[-1]["severity"])


def test_a_small_fault_just_after_a_large_one_is_not_ranked_with_it():
    values = stepped(500, size=900, columns=[0, 1, 2])
    values[:, 5] = np.where(np.arange(500) < 450, 100.5, 101.5)
    assert [each["band"] for each in latest(steps({"a": values}))] == ["critical", "minor"]


def test_the_same_feature_getting_worse_is_the_same_incident():
    values = stepped(900, size=20)
    values[700:, 0] += 800
    (incident,) = latest(steps({"a": values}))
    assert (incident["onset_seq"], incident["band"]) == (ONSET, "critical")


def test_an_entity_has_only_so_many_open_and_the_mildest_gives_way():
    values = host(ONSET + 100 * (MOST_OPEN + 1), width=12)
    for number in range(MOST_OPEN + 1):
        values[ONSET + 100 * number :, number] += 25 if number == 2 else 300
    states = [each["state"] for each in latest(steps({"a": values}))]
    assert states == ["open"] * 2 + ["settled"] + ["open"] * (MOST_OPEN - 2)


def looping(rows, down, up, until=None, since=1000):
    values, row = host(rows), np.arange(rows)
    values[(row >= since) & (row < (until or rows)) & ((row - since) % (down + up) < down), 0] = 5
    return values


@pytest.mark.parametrize(("down", "up"), [(1, 15), (3, 8), (12, 20), (3, 55), (20, 150)])
def test_a_crash_loop_stays_open_until_it_is_over(down, up):
    end = 1000 + 8 * (down + up)
    *early, last = latest(steps({"a": looping(end + 2 * up + 20, down, up, until=end)}))
    assert len(early) <= 2
    assert (last["state"], last["end_seq"]) == ("recovered", end - up)


def test_two_faults_far_apart_each_recover_at_once():
    incidents = latest(steps({"a": looping(1400, 20, 150, until=1300)}))
    assert [each["seq"] - each["end_seq"] < 12 for each in incidents] == [True, True]


def test_a_job_that_has_always_run_is_no_crash_loop():
    incidents = latest(steps({"a": looping(1500, 10, 50, since=40)}))
    assert all(each["state"] == "recovered" and each["seq"] < 500 for each in incidents)


def test_an_incident_expires_when_its_series_is_gone():
    values = stepped(600)
    values[430:, 0] = np.nan
    (incident,) = latest(steps({"a": values}))
    assert (incident["state"], incident["end_seq"]) == ("expired", 489)


def test_a_series_that_always_had_gaps_is_not_taken_for_gone():
    values = stepped(700)
    values[1::2, 0] = values[450:600, 0] = np.nan
    assert [each["state"] for each in latest(steps({"a": values}))] == ["open"]


def test_where_silence_is_reported_a_faulty_series_that_stops_is_missing():
    values = stepped(600)
    values[430:, 0] = np.nan
    (incident,) = latest(steps({"a": values}, {"silence": "10m"}))
    assert (incident["state"], incident["features"][0]["fault"]) == ("open", "missing")


def test_a_trifle_does_not_hold_an_incident_open():
    values = stepped(600, until=450, size=300)
    values[:, 2] = 100 + 0.01 * values[:, 2] + 2 * (np.arange(600) >= ONSET)
    (incident,) = latest(steps({"a": values}))
    assert names(incident) >= {"latency", "memory"}
    assert (incident["state"], incident["end_seq"]) == ("recovered", 450)


@pytest.mark.parametrize(("until", "state"), [(None, "open"), (700, "recovered")])
def test_a_fault_that_rising_load_hides_has_not_recovered(until, state):
    rng = np.random.default_rng(0)
    load = 1 + 0.1 * np.sin(np.arange(800) / 15) * (np.arange(800) < ONSET)
    load += np.clip((np.arange(800) - 450) / 600, 0, 0.33)
    values = 1000 * load[:, None] * rng.normal(1, 0.01, (800, 6))
    values[ONSET:until, 0] *= 0.75
    first = latest(steps({"a": values}))[0]
    assert (first["features"][0]["name"], first["onset_seq"]) == ("latency", ONSET)
    assert first["state"] == state
    assert first["seq"] > 700


def test_a_silent_entity_leaves_no_incident_open():
    fleet = {"a": stepped(900), "b": host(900, 1), "c": host(900, 2)}
    fleet["a"][500:] = np.nan
    incidents = latest(steps(fleet, {"silence": "10m"}, settle_after="4h"))
    assert [(each["kind"] == "silence", each["state"]) for each in incidents] == [
        (False, "settled"),
        (True, "settled"),
    ]


def test_every_record_is_true_to_the_data_and_fresh():
    values = stepped(1500, size=40)
    values[ONSET + 15 :, 1] += 40
    values[777, 1] += 300
    records = steps({"a": values})
    assert np.diff([each["seq"] for each in records] + [1499]).max() <= 32
    for record in records:
        for feature in record["features"]:
            column = values[: record["seq"] + 1, ["latency", "cpu"].index(feature["name"])]
            assert feature["latest"] == column[-1]
            assert feature["observed"] == pytest.approx(column.max())
            assert max(filter(None, feature["plot"])) == pytest.approx(column.max())
    (cpu,) = [each for each in records[-1]["features"] if each["name"] == "cpu"]
    rows, drawn = np.array(
        [it for it in zip(record["plot_seq"], cpu["plot"], strict=True) if it[1]]
    ).T
    lined = np.interp(np.arange(ONSET, 1490), rows, drawn)
    assert np.abs(lined - values[ONSET:1490, 1]).max() < 10
