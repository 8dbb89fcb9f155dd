"""The dashboard's states as time passes, on a clock of the test's own."""

import pyarrow as pa
import pytest

from bytewax_mousse.display.heartbeat import Heartbeat, MuteStatus, PartitionStatus
from bytewax_mousse.pages.dashboard.fleet import Fleet
from tests.pipeline.pages.records import START_MS, incident, incidents, rejects, residuals

HOSTS = ["a", "b", "c"]


class Scene:
    """Hosts that report in real time."""

    def __init__(self, interval=60):
        self.now, self.seq, self.interval = START_MS / 1000 + 3000, 50, interval
        self.fleet = Fleet(clock=lambda: self.now)

    def run(self, rounds, hosts=HOSTS, topics=("metrics",), each=lambda: None, skew=0, **columns):
        for _ in range(rounds):
            self.now, self.seq = self.now + self.interval, self.seq + 1
            times = [int(self.now + skew * (host == "c")) * 10**9 for host in hosts]
            for topic in topics:
                batch = residuals(hosts, [self.seq] * len(hosts), time=times, topic=topic)
                for name, values in columns.items():
                    place = batch.schema.get_field_index(name)
                    batch = batch.set_column(place, name, pa.array(values, batch[name].type))
                self.fleet.add_residuals(batch)
            each()

    def heartbeat(self, partitions=1, status=None, **fields):
        own = [PartitionStatus(topic="metrics", partition=0, **status or {})]
        self.fleet.add_heartbeat(
            Heartbeat(topics={"metrics": partitions}, partitions=own, **fields)
        )

    def states(self, topic="metrics"):
        listed = sorted(self.fleet.overview()["entities"], key=lambda each: each["name"])
        return [each["state"] for each in listed if each["topic"] == topic]

    def warnings(self):
        return self.fleet.overview()["warnings"]

    def broken(self):
        groups = self.fleet.overview()["incidents"]["open"]["groups"]
        return [card for group in groups for card in group["members"]]


@pytest.fixture
def scene():
    return Scene()


def test_a_fleet_that_reports_once_a_minute_is_live_from_its_first_round_until_it_stops(scene):
    for _ in range(12):
        scene.run(1)
        scene.now += 59
        assert (scene.states(), scene.warnings()) == (["quiet"] * 3, [])
        scene.now -= 59
    scene.now += 160
    assert scene.states() == ["unknown"] * 3
    assert scene.warnings() == ["Nothing has come from metrics for 3 min"]


def test_one_of_two_topics_stops_and_one_outage_hides_no_second():
    scene = Scene(interval=1)
    for _ in range(2):
        scene.run(30, topics=("metrics", "other"))
        assert scene.states("other") == ["quiet"] * 3
        scene.run(12)
        assert (scene.states(), scene.states("other")) == (["quiet"] * 3, ["unknown"] * 3)
        assert scene.warnings() == ["Nothing has come from other for 12 s"]
        scene.run(60)


def test_a_topic_of_rejects_alone_says_so(scene):
    scene.run(10)
    scene.run(3, topics=(), each=lambda: scene.fleet.add_rejects(rejects("not JSON: cut short")))
    assert scene.states() == ["unknown"] * 3
    assert scene.warnings() == [
        "Nothing usable from metrics for 3 min: its messages are rejected (not JSON)"
    ]


@pytest.mark.parametrize("skew", [0, -3600, 3600])
def test_a_host_is_silent_each_time_that_it_dies_whatever_its_clock(scene, skew):
    for _ in range(3):
        scene.run(20, skew=skew)
        assert scene.states() == ["quiet"] * 3
        scene.run(14, ["a", "b"])
        assert scene.states() == ["quiet", "quiet", "silent"]
        assert [(card["entity"], card["what"]) for card in scene.broken()] == [
            ("c", "stopped reporting")
        ]


def test_a_host_that_sends_only_nulls_is_silent(scene):
    scene.run(20)
    scene.run(8, status=["ok", "ok", "sparse"])
    assert scene.states() == ["quiet", "quiet", "silent"]


def test_a_host_that_dies_alone_in_its_partition_is_silent(scene):
    scene.run(20, partition=[0, 0, 1])
    scene.run(8, ["a", "b"])
    assert (scene.states(), scene.warnings()) == (["quiet", "quiet", "silent"], [])


def test_an_alarmed_host_that_stops_is_silent_and_its_incident_goes_on(scene):
    scene.run(20)
    scene.fleet.add_incidents(incidents(incident("c", 70)))
    scene.run(30, ["a", "b"])
    (card,) = scene.broken()
    assert scene.states()[2] == "silent"
    assert (card["lasted"], card["silent"]) in {("31 min", "29 min"), ("32 min", "30 min")}


@pytest.mark.parametrize(
    ("wait", "fields", "warning"),
    [
        (20, {}, "The service does not answer"),
        (0, {"is_last": True}, "The service has been stopped"),
        (0, {"outage": "no broker answers"}, "The service is waiting: no broker answers"),
        (0, {"status": {"behind": 90}}, "The service has fallen behind"),
    ],
)
def test_heartbeats_show_trouble_long_before_the_next_round_is_due(scene, wait, fields, warning):
    scene.run(10, each=scene.heartbeat)
    scene.heartbeat(**fields)
    scene.now += wait
    assert (scene.states(), scene.warnings()) == (["unknown"] * 3, [warning])
    scene.heartbeat()
    assert (scene.states(), scene.warnings()) == (["quiet"] * 3, [])


def test_a_new_service_has_time_to_fill_its_first_bucket_and_no_more(scene):
    beat = {"topics": (), "each": lambda: scene.heartbeat(status={"bucket": 300})}
    scene.run(10, **beat)
    assert scene.warnings() == []
    scene.run(5, **beat)
    assert scene.warnings() == ["Nothing has come from metrics yet"]


def test_a_process_that_never_answered_is_missed(scene):
    scene.run(2, each=lambda: scene.heartbeat(partitions=2))
    assert scene.warnings() == ["Some of the service's processes do not answer"]


def test_a_new_dashboard_learns_from_the_service_who_is_silent_and_who_has_left(scene):
    scene.run(1, ["a", "b"])
    scene.heartbeat(status={"silent": [("c", scene.now - 9000, 9000.0, False)], "departed": ["b"]})
    assert scene.states() == ["quiet", "silent"]
    assert [(card["entity"], card["lasted"]) for card in scene.broken()] == [("c", "2 h 30 min")]
    scene.heartbeat(status={"silent": [("c", scene.now - 9000, 9005.0, True)]})
    assert (scene.states(), scene.broken()) == (["quiet", "muted"], [])
    scene.run(1, ["a", "c"])
    assert scene.states() == ["quiet", "quiet"]


def test_a_host_that_comes_back_with_earlier_times_is_quiet_once_the_service_says_so(scene):
    scene.heartbeat(status={"silent": [("c", scene.now + 9000, 600.0, False)]})
    scene.run(1, each=scene.heartbeat)
    assert scene.states() == ["quiet"] * 3


def test_where_events_may_pause_an_absence_is_idle_and_not_broken(scene):
    scene.run(20)
    scene.run(20, ["a", "b"], each=lambda: scene.heartbeat(status={"least_silence": None}))
    assert (scene.states()[2], scene.broken()) == ("idle", [])


def test_the_readers_own_problem_leaves_everything_unknown(scene):
    scene.run(3)
    overview = scene.fleet.overview(problem="The brokers do not answer")
    assert (overview["states"]["unknown"], overview["warnings"]) == (
        3,
        ["The brokers do not answer"],
    )


def test_a_mute_is_listed_once_for_all_partitions(scene):
    scene.heartbeat(mutes=[MuteStatus(entities=("db-*",), until=end) for end in (5, 7)])
    assert scene.fleet.overview()["mutes"] == [{"entities": ("db-*",), "features": (), "until": 7}]


def test_an_incident_that_expires_with_its_series_leaves_its_entity(scene):
    scene.run(20)
    later = int(scene.now + 9000) * 10**9
    ended = {"revision": 2, "state": "expired", "end_seq": 70}
    scene.fleet.add_incidents(
        incidents(incident("a", 70, **ended), incident("b", 70, **ended, time=later))
    )
    assert {each["name"] for each in scene.fleet.overview()["entities"]} == {"a", "c"}
