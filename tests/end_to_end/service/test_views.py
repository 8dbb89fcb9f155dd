"""Several views of one topic, in the service and in a backtest of that topic."""

import json
import signal
from collections import defaultdict
from datetime import UTC, datetime

import numpy as np
import pyarrow.parquet as pq
import pytest

from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings import load_settings
from mousse_connectors.kafka import CheckedProducer, Connection
from tests.command import mousse
from tests.end_to_end.service.harness import START_MS

VIEWS = """
[input]
include = ["amount", "seconds"]
[views.merchant]
entity = "merchant"
[views.issuer]
entity = "issuer"
include = "amount"
detector.arl = 500
[[incidents.rules]]
entities = ["issuer=i2"]
max_band = "major"
[[incidents.rules]]
entities = ["isuer=*"]
max_band = "major"
"""


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "views.toml").write_text(VIEWS)
    return path


def payments(count):
    random = np.random.default_rng(5)
    for row in range(count):
        merchant, issuer = f"{random.integers(5):03}", f"i{random.integers(3)}"
        amount = random.normal(500 if issuer == "i1" and row > 400 else 50)
        names = {"time": START_MS + 1000 * row, "merchant": merchant, "issuer": issuer}
        yield names | {"amount": round(amount, 3), "seconds": round(random.normal(), 3)}


def scores(rows):
    by_entity = defaultdict(list)
    for row in rows:
        by_entity[row["entity"]].append((row["seq"], row["time"], repr(row["score"])))
    return by_entity


def backtest(folder, *arguments):
    mousse("detect", *arguments, "--residuals", folder / "rows.parquet")
    return pq.read_table(folder / "rows.parquet").to_pylist()


@pytest.mark.kafka
def test_views_give_the_same_in_the_service_a_topic_and_a_file(
    kafka, new_service, config, tmp_path
):
    service, sent = new_service(kafka.new_topic(3)), list(payments(600))
    producer = CheckedProducer(Connection(kafka.address))

    def send(part):
        for each in part:
            producer.send(service.topic, each["merchant"].encode(), json.dumps(each), each["time"])
        producer.flush()

    send(sent[:300])
    service.start(config, crash_at="written-not-committed:4").ends_with(-signal.SIGKILL)
    send(sent[300:])
    log = service.run_to_end(config, "--workers", 2)
    assert (log.count("isuer=*"), log.count("issuer=i2'")) == (1, 0)
    found = scores(service.rows("residuals"))
    assert sum(map(len, found.values())) == 2 * len(sent)
    assert "issuer=i1" in {row["entity"] for row in service.rows("incidents")}

    lines = [",".join(sent[0]), *(",".join(map(str, each.values())) for each in sent)]
    (file := tmp_path / "payments.csv").write_text("\n".join(lines))
    for source in ([file], ["-b", kafka.address, "-t", service.topic]):
        assert scores(backtest(tmp_path, *source, "-c", config)) == found
    assert mousse("detect", file, "-c", config, "--json").err.count("isuer=*") == 1


@pytest.mark.kafka
def test_a_backtest_of_a_span_is_the_services_output_and_writes_nothing(
    kafka, new_service, small_feed, tmp_path
):
    def at(second):
        return datetime.fromtimestamp(START_MS / 1000 + second, UTC).isoformat()

    service = new_service(small_feed.send(120).topic)
    service.run_to_end("--start", at(10))
    topics = set(kafka.admin.list_topics().topics)
    source = ["-b", kafka.address, "-t", service.topic]
    rows = backtest(tmp_path, *source, "--since", at(10), "--until", at(110))
    expected = [row for row in service.rows("residuals") if row["time"].isoformat() < at(110)]
    assert repr(rows) == repr(expected)
    assert set(kafka.admin.list_topics().topics) == topics
    groups = {each.group_id for each in kafka.admin.list_consumer_groups().result().valid}
    assert "mousse-reader" not in groups

    said = mousse("detect", *source, "--since", "2d", "--report", tmp_path / "page.html").err
    assert f"first at {service.topic}:0 offset " in " ".join(said.split())
    said = mousse("detect", *source, "--since", "1h", status=2).err
    assert "no messages in that span" in " ".join(said.split())


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "nothing to read"),
        (["a.csv", "--since", "7d"], "not both"),
        (["-t", "a", "--since", "week"], "--since is 'week'"),
        (["-t", "a", "--since", "1d", "--until", "2d"], "must be earlier"),
        (["-t", "a"], "no brokers"),
    ],
)
def test_a_mistake_in_the_source_is_explained(arguments, complaint):
    assert complaint in " ".join(mousse("detect", *arguments, status=2).err.split())


def test_a_view_is_laid_over_the_shared_tables(config):
    merchant, issuer = load_settings(config, {"detector.arl": 77}).by_view().values()
    assert (merchant.input.include, merchant.detector.arl) == (("amount", "seconds"), 77)
    assert (issuer.input.include, issuer.detector.arl) == (("amount",), 500)
    assert issuer.input.entity_prefix == "issuer="


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[views.a]\nentty = "x"', r"\[views.a\] in .*did you mean input.entity"),
        ('[views.a]\nentity = "x"\nbucket = "often"', r"\[views.a\] in .*not a duration"),
        ('[views."a b"]\nentity = "x"', "only letters"),
        ('[views]\nentity = "x"', "each view is a table"),
        ("[views.a]\n[views.b]", "its own `entity`"),
    ],
)
def test_a_mistake_in_a_view_names_it(tmp_path, text, complaint):
    (path := tmp_path / "bad.toml").write_text(text)
    with pytest.raises(UsageError, match=complaint):
        load_settings(path)
