"""On three brokers with ACLs. TEST_CHAOS=long restarts all three, and adds a truncation."""

import re
import shutil
import signal
from pathlib import Path

import pytest

from mousse_connectors.kafka import Connection, Partition
from mousse_connectors.kafka.transactions import writer_of
from tests.end_to_end.service.harness import KINDS, LONG, Feed, wait_until
from tests.end_to_end.service.three_brokers import Cluster
from tests.kafka_broker import require_java

pytestmark = [pytest.mark.kafka, pytest.mark.timeout(1800)]

MANUAL = (Path(__file__).parents[3] / "docs" / "operating.md").read_text(encoding="utf-8")
RESOURCES = {
    "Input topics": ("TOPIC", "{topic}"),
    "Topics with the prefix `<name>.`": ("TOPIC", "{name}.*"),
    "The group `<name>`": ("GROUP", "{name}"),
    "Transactional ids with the prefix `<name>:`": ("TRANSACTIONAL_ID", "{name}:*"),
}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    require_java()
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def feed(kafka):
    topic = kafka.new_topic(3, replication_factor=3)
    return Feed(kafka.address, topic, entities=(3, 2, 1), features=5)


@pytest.fixture
def service(kafka, new_service, feed):
    service = new_service(feed.topic)
    service.settings |= kafka.login
    return service


def documented_acls(service, repartition=False):
    """From the manual's table, whose last column is for `repartition` alone."""
    acls = []
    for title, (resource, name) in RESOURCES.items():
        always, more = re.search(
            rf"^\| {re.escape(title)} \|(.*?)\|(.*?)\|$", MANUAL, re.M
        ).groups()
        for operation in re.findall(r"\w+", always + more * repartition):
            operation = re.sub(r"\B([A-Z])", r"_\1", operation).upper()
            acls.append((resource, name.format(topic=service.topic, name=service.name), operation))
    return acls


def test_a_killed_leader_a_killed_coordinator_and_a_rolling_restart(
    kafka, service, feed, assert_undisturbed
):
    kafka.grant(documented_acls(service))
    run = service.start(delivery_commit_seconds=0.01, delivery_snapshot_seconds=1)
    writer = writer_of([Partition(feed.topic, number) for number in feed.ends])
    faults = [
        ("kill", lambda: kafka.leader(feed.topic)),
        ("kill", lambda: kafka.coordinator(f"{service.name}:{writer}")),
        *(("stop", lambda node=node: node) for node in range(3 if LONG else 1)),
    ]
    with feed.send(100):
        service.catches_up(feed, run)
        for ending, victim in faults:
            node = kafka.nodes[victim()]
            getattr(node, ending)()
            try:
                rounds = feed.rounds
                wait_until(lambda rounds=rounds: feed.rounds > rounds + 3, "the input goes on")
                service.catches_up(feed, run)
            finally:
                node.start()
            kafka.await_health()
    run.stop()
    shutil.rmtree(service.state)
    feed.send(10).recount()
    assert "rebuilding" not in service.run_to_end()
    assert_undisturbed(service, feed)
    topics = kafka.metadata().topics
    for kind in (*KINDS, "state"):
        assert len(topics[f"{service.name}.{kind}"].partitions[0].replicas) == 3


def test_new_topics_bear_the_loss_of_a_broker_as_the_others_do(kafka, new_service):
    """Two replicas, of which the brokers' default wants both in step, would stop with either."""

    def replication(service, kind):
        name = f"{service.name}.{kind}"
        return connection.config_of(name, "min.insync.replicas"), connection.replicas([name])[name]

    connection = Connection(kafka.address)
    topic = kafka.new_topic(replication_factor=2, config={"min.insync.replicas": "1"})
    fresh, upgraded = new_service(topic), new_service(topic)
    kafka.new_topic(name=f"{upgraded.name}.changes", replication_factor=3)
    for service, replicas, in_step in ((fresh, 2, "1"), (upgraded, 3, "2")):
        service.run_to_end()
        for kind in (*KINDS, "state"):
            assert replication(service, kind) == ({"min.insync.replicas": in_step}, replicas)


def test_the_documented_acls_do_for_repartitioning(kafka, service, feed):
    kafka.grant(documented_acls(service, repartition=True))
    feed.send(10)
    assert "Grant" not in service.run_to_end(delivery_repartition="true")
    assert len(service.rows("residuals")) == feed.sent


def test_fewer_acls_keep_it_running_and_it_says_what_to_grant(kafka, service, feed):
    """Write on each of three topics that an admin has made; then on the prefix, but no Read."""
    own = ("TOPIC", f"{service.name}.*")
    kafka.grant(each for each in documented_acls(service) if each[:2] != own)
    for kind in ("residuals", "changes", "rejects"):
        topic = kafka.new_topic(name=f"{service.name}.{kind}", replication_factor=2)
        kafka.grant([("TOPIC", topic, "WRITE")])
    feed.send(100)
    log = service.run_to_end()
    assert re.search(rf"{service.name}.incidents .* Grant Create and Write", log)
    assert "fewer replicas than the input (2, not 3)" in log

    kafka.grant([(*own, "CREATE"), (*own, "WRITE")])
    feed.send(100)
    logs = [pod.ends_with(0) for pod in service.start_pods(2, "--until-end")]
    assert re.search(rf"{service.name}.state .* Grant Read on it", logs[0])
    assert "rebuilding" not in "".join(logs)
    assert service.rows("incidents")
    assert len(service.rows("residuals")) + len(service.rows("rejects")) == feed.sent


@pytest.mark.parametrize(
    ("resource", "operation"),
    [("TRANSACTIONAL_ID", "WRITE"), ("GROUP", "READ"), ("TOPIC", "WRITE"), ("TOPIC", "READ")],
)
def test_a_revoked_acl_ends_in_an_error(kafka, service, feed, resource, operation):
    acls = documented_acls(service)
    kafka.grant(acls)
    with feed.send(1):
        run = service.start()
        service.catches_up(feed, run)
        acl = next(each for each in acls if (each[0], each[2]) == (resource, operation))
        kafka.revoke(acl)
        assert "uthoriz" in run.ends_with(1).strip().splitlines()[-1]
    kafka.grant([acl])
    service.run_to_end()
    assert service.offsets() == list(range(feed.ends[0]))


@pytest.mark.skipif(not LONG, reason="only in the long form")
def test_an_unclean_election(kafka, new_service):
    config = {"unclean.leader.election.enable": "true", "min.insync.replicas": "1"}
    topic = kafka.new_topic(config=config, replica_assignment=[[0, 1]])
    feed, service = Feed(kafka.address, topic, (3,), 5), new_service(topic)
    for kind in (*KINDS, "state"):
        kafka.new_topic(name=f"{service.name}.{kind}", replication_factor=3)
    run = service.start()
    service.catches_up(feed.send(50), run)
    kafka.nodes[1].stop()
    service.catches_up(feed.send(30), run)
    run.process.send_signal(signal.SIGSTOP)
    kafka.nodes[0].stop()
    kafka.nodes[1].start()
    wait_until(lambda: kafka.leader(topic) == 1, "the replica that lagged leads")
    Feed(kafka.address, topic, (3,), 4).send(60)
    kafka.nodes[0].start()
    run.process.send_signal(signal.SIGCONT)
    assert "cut short" in run.ends_with(1)
    assert "cut short" in service.run_to_end(status=1)
    service.reset()
    (renamed := new_service(topic)).run_to_end("--state-dir", service.state)
    assert renamed.offsets() == list(range(330))
