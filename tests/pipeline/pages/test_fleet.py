import numpy as np
import pytest

from bytewax_mousse.pages.dashboard.fleet import Capacity, Fleet
from tests.pipeline.pages.records import (
    change,
    changes,
    incident,
    incidents,
    rejects,
    residuals,
    time_of,
)


@pytest.fixture
def fleet():
    return Fleet(Capacity(entities=50, residuals=1_000, changes=10))


def states(fleet, *filters):
    return {entity["name"]: entity["state"] for entity in fleet.overview(*filters)["entities"]}


def test_each_entity_is_in_one_state_and_the_urgent_come_first(fleet):
    fleet.add_residuals(residuals("gone", range(100)))
    fleet.add_residuals(residuals("new", range(5), time=time_of(range(295, 300))))
    for name in ("fine", "mended", "hit", "serviced"):
        fleet.add_residuals(residuals(name, range(280, 300)))
    fleet.add_residuals(residuals("busy", range(200, 300)))
    fleet.add_changes(changes(change("mended", 290)))
    mended = incident("mended", 150, state="recovered", end_seq=290)
    fleet.add_incidents(
        incidents(mended, incident("hit", 50), incident("serviced", 50, muted=True))
    )
    assert list(states(fleet).items()) == [
        ("hit", "alarmed"),
        ("gone", "silent"),
        ("serviced", "muted"),
        ("new", "warming"),
        ("busy", "quiet"),
        ("fine", "quiet"),
        ("mended", "quiet"),
    ]
    assert states(fleet, "NE", "quiet") == {"fine": "quiet"}
    assert fleet.overview("NE")["states"] == {
        "alarmed": 1,
        "silent": 1,
        "unknown": 0,
        "muted": 1,
        "idle": 0,
        "warming": 1,
        "quiet": 3,
    }


def test_groups_come_worst_first_and_an_open_incident_lasts_until_the_latest_row(fleet):
    fleet.add_residuals(residuals(["a", "b", "c", "d"], [78] * 4))
    silence = incident("d", 49, kind="silence", features=[], severity=100)
    fleet.add_incidents(incidents(incident("a", 50), incident("b", 50), silence))
    first, second = fleet.overview()["incidents"]["open"]["groups"]
    assert (first["members"][0]["what"], states(fleet)["d"]) == ("stopped reporting", "silent")
    assert (second["title"], second["onset_seq"]) == ("2 of 4 entities: cpu up", 48)
    assert second["members"][0]["lasted"] == "30 min"


def test_an_entitys_next_incident_ends_one_that_was_never_closed(fleet):
    fleet.add_incidents(incidents(incident("a", 50), incident("a", 500)))
    assert [each["state"] for each in fleet.entity("metrics", "a")["incidents"]] == [
        "open",
        "superseded",
    ]


def test_a_row_dated_a_year_ahead_silences_nobody(fleet):
    fleet.add_residuals(residuals(np.tile(["a", "b"], 100), np.arange(200) // 2))
    fleet.add_residuals(residuals("b", [100], time=time_of([525_600])))
    assert states(fleet) == {"a": "quiet", "b": "quiet"}


def test_one_key_on_two_topics_is_two_entities(fleet):
    fleet.add_residuals(residuals("a", [30, 70], topic=["left", "right"]))
    assert [fleet.entity(topic, "a")["rows"] for topic in ("left", "right")] == [31, 71]


def test_repeated_output_counts_once(fleet):
    for _ in range(2):
        fleet.add_residuals(residuals("a", range(50)))
        fleet.add_changes(changes(change("a", 40)))
    entity = fleet.entity("metrics", "a")
    assert entity["trace"]["row"] == list(range(50))
    assert entity["change_count"] == fleet.overview()["totals"]["change-total"] == 1


def test_the_oldest_is_forgotten_beyond_the_capacity(fleet):
    for number in range(200):
        fleet.add_residuals(residuals(f"once-{number}", [0]))
        fleet.add_residuals(residuals("steady", range(9 * number, 9 * number + 9)))
        fleet.add_changes(changes(change("steady", 9 * number)))
        fleet.add_rejects(rejects(f"reason {number}"))
    overview, steady = fleet.overview(), fleet.entity("metrics", "steady")
    assert overview["matching"] == 50
    assert list(fleet.entity("metrics", "once-0")) == ["similar"]
    assert (steady["trace"]["row"][0], steady["trace"]["row"][-1]) == (900, 1_799)
    assert [found["seq"] for found in overview["changes"]] == list(range(1_791, 1_701, -9))
    assert overview["totals"] == {"change-total": 200, "reject-total": 200}
    assert overview["rejects"][0]["reason"] == "other reasons"
    assert sum(reason["count"] for reason in overview["rejects"]) == 200


def test_an_older_incident_that_is_read_later_ends_no_newer_one(fleet):
    over = incident("a", 50, revision=2, state="recovered", end_seq=60)
    fleet.add_residuals(residuals("a", [500]))
    fleet.add_incidents(incidents(incident("a", 500), incident("a", 50), over))
    assert states(fleet) == {"a": "alarmed"}
